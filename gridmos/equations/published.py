"""Equation files: TOML that a person can read and write."""

from __future__ import annotations

from pathlib import PurePath
from typing import Any, Literal

import numpy as np
import pydantic

from gridmos.core.errors import InputError
from gridmos.core.units import conversion
from gridmos.ingest.targets import checked_box
from gridmos.model.predictands import PREDICTANDS
from gridmos.model.stored.reading import Model
from gridmos.model.stored.writing import published_model
from gridmos.model.support import StatedGround
from gridmos.numerics.least_squares import Coefficients
from gridmos.predictors.names import CONSTANT, canonical, factors, units_of
from gridmos.storage import catalog


class Term(catalog.Settings):
    """`units` are those that the coefficients expect; by default, gridmos's own."""

    predictor: str
    units: str | None = None


_PREDICTANDS = tuple(name for name, one in PREDICTANDS.items() if not one.lacks_direction)
_OUTPUTS: dict[str, Any] = {o: (float, 0) for one in PREDICTANDS.values() for o in one.outputs}
_TermWithCoefficients = pydantic.create_model("Term", __base__=Term, **_OUTPUTS)


class Inflation(catalog.Settings):
    mean: float = pydantic.Field(ge=0)
    correlation: float = pydantic.Field(gt=0, le=1)


class Domain(catalog.Settings):
    west: float = -180
    south: float = -90
    east: float = 180
    north: float = 90
    valid_hours: list[int] | None = None
    surface: Literal["land"] | None = None  # elsewhere it gives values, but has no support
    highest_m: float | None = None  # likewise


class EquationFile(catalog.Settings):
    format: Literal[1, 2] = 1
    description: str = ""
    source: str = ""
    limits: str = ""
    predictand: Literal[_PREDICTANDS] = "wind"  # type: ignore[valid-type]
    units: str
    issue_delay_hours: float = pydantic.Field(default=0, ge=0)
    domain: Domain = Domain()
    inflation: Inflation | None = None
    terms: list[_TermWithCoefficients] = pydantic.Field(min_length=1, max_length=1000)  # type: ignore[valid-type]


def read_published(path: str) -> Model:
    """The equation in working units. Any inflation is recorded, to be applied by `inflated`."""
    file = catalog.load(path, EquationFile)
    predictand = PREDICTANDS[file.predictand]
    terms: list[Term] = file.terms
    stated = {key for term in terms for key in term.model_fields_set} - {"predictor", "units"}
    if stated != set(predictand.outputs):
        raise InputError(
            f"{path} has coefficients for {sorted(stated)}, but a {predictand.name} equation "
            f"has them for {list(predictand.outputs)}. Give each in at least one term."
        )
    result_scale = conversion(file.units, predictand.units, where=f"{path}: the result")[0]
    rows = {CONSTANT: np.zeros(len(predictand.outputs))}
    for term in terms:
        name, scale, offset = _in_working_units(term, path)
        row = result_scale / scale * np.array([getattr(term, o) for o in predictand.outputs])
        rows[name] = rows.get(name, 0) + row
        rows[CONSTANT] = rows[CONSTANT] - row * offset
    box, inflation = file.domain, file.inflation
    return published_model(
        Coefficients(tuple(rows), predictand.outputs, np.array(list(rows.values()))),
        predictand,
        name=PurePath(path).stem,
        description=file.description,
        references=file.source,
        limits=" ".join(file.limits.split()),
        domain=checked_box([box.west, box.south, box.east, box.north], f"{path}: domain"),
        valid_hours=box.valid_hours,
        ground=StatedGround(land_only=box.surface == "land", highest_m=box.highest_m),
        issue_delay_hours=file.issue_delay_hours,
        inflation=(inflation.mean * result_scale, inflation.correlation) if inflation else None,
    )


def _in_working_units(term: Term, path: str) -> tuple[str, float, float]:
    if term.predictor.lower() == CONSTANT:
        return CONSTANT, 1.0, 0.0
    try:
        name = canonical(term.predictor)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    if term.units is None:
        return name, 1.0, 0.0
    scale, offset = conversion(term.units, units_of(name), where=f"{path}: {name}")
    difference = any(factor.is_difference for factor in factors(name))
    return name, scale, 0.0 if difference else offset
