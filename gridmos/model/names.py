"""The names of the variables that a forecast carries beside its predictand.

They are part of the stored formats, and all that a table has: here they are written and read.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Literal, NamedTuple

from gridmos.core.units import amount, conversion
from gridmos.model.predictands import Predictand

SUPPORT = "support"  # 1 where the training stations speak for a place, falling to 0
GAIN = "gain"  # the share of the raw error that a forecast removes
UNSUPPORTED = 0.5  # a map hatches the cells whose support is less
BACKUP = "backup"  # in a blend: 1 where the further models played no part, 0 where all did
RAW_PREFIX = "raw_"  # in a table, before a variable's name: the weather model's own value of it


class Product(NamedTuple):
    """A percentile of an output, or the probability that it is above a threshold."""

    name: str
    kind: Literal["percentile", "probability"]
    output: str
    number: float  # the percent; or the threshold, in the output's units


def percentile(output: str, percent: float) -> Product:
    return Product(f"{output}_p{percent:g}", "percentile", output, percent)


def probability(output: str, threshold: str | float, units: str) -> Product:
    """A threshold that is written with other units keeps them, as in prob_gust_above_34kt."""
    number = amount(threshold, units, where="--thresholds")
    written = re.sub(r"^[-+\d.e]+|[^a-z]", "", str(threshold).lower().strip())
    try:
        scale = conversion(written, units, where="")[0]
    except ValueError:
        scale = 1
    text = f"{number / scale:g}{written * (scale != 1)}"
    return Product(f"prob_{output}_above_{text}", "probability", output, number)


def products_in(names: Iterable[object], predictand: Predictand) -> list[Product]:
    """The percentiles and probabilities among the variables of a cube or table."""
    outputs, found = "|".join(predictand.scalars), []
    for name in map(str, names):
        if match := re.fullmatch(rf"({outputs})_p(\d+\.?\d*)", name):
            found.append(percentile(match[1], float(match[2]))._replace(name=name))
        elif match := re.fullmatch(rf"prob_({outputs})_above_(-?\d.*)", name):
            units = predictand[match[1]].units
            found.append(probability(match[1], match[2], units)._replace(name=name))
    return found
