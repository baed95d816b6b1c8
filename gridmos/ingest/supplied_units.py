"""Units that a catalog supplied, against the values.

Most wrong units give impossible values, which every read refuses. Two do not: metres taken for
geopotential, and a fraction taken for a percentage.
"""

from __future__ import annotations

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError
from gridmos.core.levels import hectopascals, standard_height
from gridmos.geometry.grid import Window
from gridmos.ingest.files import ChangedInput
from gridmos.ingest.records import Scan, read_maps

TELLING_LEVEL = 925  # hPa. Heights nearer the ground may truly be close to zero.


def check_supplied_units(scan: Scan) -> None:
    """One map tells for all levels of its quantity. If it fails, they become unusable."""
    for quantity in ("height", "humidity"):
        fields = [field for field in scan.supplied if field.startswith(f"{quantity}@")]
        by_pressure = sorted(fields, key=lambda field: _pressure(field) or np.inf)
        if not fields:
            continue
        field = by_pressure[0 if quantity == "height" else -1]  # the highest; the dampest
        try:
            _check(scan, field)
        except ChangedInput:
            raise
        except InputError as error:
            scan.unusable |= dict.fromkeys(fields, str(error))
            scan.records = [record for record in scan.records if record.field not in fields]


def _check(scan: Scan, field: str) -> None:
    ref = next((record.ref for record in scan.records if record.field == field), None)
    values = read_maps([ref], Window.whole(ref.reader.grid)) if ref else np.empty(0)
    values = values[np.isfinite(values)]
    if values.size and not _is_believable(field, values):
        unit = "m" if field.startswith("height") else "%"
        raise InputError(
            f"{scan.path}: in the units that a catalog supplies, {field} is about "
            f"{np.median(values):.3g} {unit}, which cannot be. State its true units in a source "
            "catalog (--source)."
        )


def _is_believable(field: str, values: Array) -> bool:
    pressure = _pressure(field)
    if field.startswith("humidity"):
        return bool(values.max() > 1.5 or (pressure or np.inf) < 300)
    if pressure is None or pressure > TELLING_LEVEL:
        return True
    return bool(1 / 3 < np.median(values) / standard_height(pressure) < 3)


def _pressure(field: str) -> float | None:
    return hectopascals(field.partition("@")[2])
