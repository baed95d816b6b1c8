"""A cube as GRIB2, one message for each map, in WMO's own parameters and templates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, listing, note
from gridmos.core.times import HOUR
from gridmos.cube.choosing import members_of
from gridmos.cube.layout import HAS_MAPS
from gridmos.cube.reading import grid_of, seconds
from gridmos.export.grib_grids import NORTHWARD, Keys, grid_keys
from gridmos.ingest.grib.messages import library
from gridmos.model.heights import stated_height
from gridmos.model.names import Product, products_in
from gridmos.model.predictands import PREDICTANDS, Predictand

MISSING, UNSTATED = 1e30, 255
# Code table 4.0. A member's template is the next after the plain one.
PLAIN, MEMBER, PROBABILITY, PERCENTILE = 0, 1, 5, 6
TIME_UNITS = {HOUR: 1, 60: 0, 1: 13}  # code table 4.4
_AT_10_M = {
    "typeOfFirstFixedSurface": 103,
    "scaleFactorOfFirstFixedSurface": 0,
    "scaledValueOfFirstFixedSurface": 10,
}
# CF standard name -> category and number in code table 4.2, level, and GRIB's units in ours
PARAMETERS: dict[str, tuple[int, int, Keys, float]] = {
    "wind_from_direction": (2, 0, _AT_10_M, 1),
    "wind_speed": (2, 1, _AT_10_M, 1),
    "eastward_wind": (2, 2, _AT_10_M, 1),
    "northward_wind": (2, 3, _AT_10_M, 1),
    "wind_speed_of_gust": (2, 22, _AT_10_M, 1),
    "air_pressure_at_mean_sea_level": (3, 1, {"typeOfFirstFixedSurface": 101}, 100),
}
CONTROL, PERTURBED = 1, 3  # code table 4.6, as NCEP marks member 0 and the others
_FILE = {
    "tablesVersion": 21,
    "localTablesVersion": 0,
    "significanceOfReferenceTime": 1,  # the start of the forecast
    "productionStatusOfProcessedData": UNSTATED,
    "typeOfProcessedData": 1,  # forecasts
}


@dataclass(frozen=True)
class Origin:
    """Who made a product, and which it is. Offices' software tells products apart by it."""

    centre: int = UNSTATED
    subcentre: int = 0
    process: int = UNSTATED

    def __post_init__(self) -> None:
        for name, largest in (("centre", 65535), ("subcentre", 65535), ("process", 255)):
            if getattr(self, name) not in range(largest + 1):
                raise InputError(
                    f"--{name} {getattr(self, name)} does not fit in GRIB2. Give a whole number "
                    f"from 0 to {largest}."
                )


class Field(NamedTuple):
    """How one variable is coded."""

    template: int
    keys: Keys
    scale: float  # GRIB's units in one of the cube's
    later: int  # seconds by which it is valid after its lead


def write_grib(
    cube: xr.Dataset, fields: Mapping[str, Field], path: Path, *, origin: Origin, where: str
) -> None:
    """Maps that are not written get no message, and missing cells are left out by a bitmap."""
    grid, members = grid_of(cube), members_of(cube)
    place = grid_keys(grid, where=where)
    rows = slice(None, None, -1 if place["scanningMode"] == NORTHWARD else 1)
    if members and any(field.template != PLAIN for field in fields.values()):
        # cfgrib cannot open a file in which only some messages of a parameter name a member.
        note(f"Member {members[0]} is written as a single forecast, to go with its percentiles.")
        cube, members = cube.isel(member=0), []
    maker = {"centre": origin.centre, "subCentre": origin.subcentre}
    blank = _message(None, maker | _FILE | place)
    with path.open("wb") as file:
        for run, lead in np.argwhere(np.isin(cube["status"].values, HAS_MAPS)):
            at_time = cube[list(fields)].isel(init_time=run, lead_time=lead)
            for member in members or (None,):
                maps = (at_time if member is None else at_time.sel(member=member)).compute()
                for name, field in fields.items():
                    keys = _product(field, member, len(members), origin) | _times(maps, field.later)
                    values = maps[name].values[rows].astype(float) * field.scale
                    step = maps[name].attrs.get("precision", 0) * field.scale
                    file.write(_message(blank, keys | _packing(values, step), values))


def fields_of(
    cube: xr.Dataset, names: Sequence[str], *, asked: bool, where: str
) -> dict[str, Field]:
    """Those of `names` that GRIB2 can hold. If they were `asked` for, that must be all of them.

    Plain values come first, since cfgrib takes the first message of each parameter and time.
    """
    if not asked:  # a stored cube lists its variables in no set order
        usual = [one.name for predictand in PREDICTANDS.values() for one in predictand.variables]
        names = sorted(names, key=lambda name: ([*usual, name].index(name), name))
    found = {name: _field(name, several=len(members_of(cube)) > 1) for name in names}
    fields = {name: one for name, one in found.items() if isinstance(one, Field)}
    for why in dict.fromkeys(one for one in found.values() if isinstance(one, str)):
        left = listing(name for name, one in found.items() if one == why)
        if asked or not fields:
            raise InputError(f"{where}: {left} cannot be written as GRIB2, {why}")
        note(f"Left out {left} from the GRIB2, {why}")
    fields = {name: _at_its_height(field, cube) for name, field in fields.items()}
    return dict(sorted(fields.items(), key=lambda item: item[1].template))


def _at_its_height(field: Field, cube: xr.Dataset) -> Field:
    """A cube's winds are at 10 m, unless they state another height."""
    height = stated_height(one.attrs for one in cube.data_vars.values())
    if height is None or "scaledValueOfFirstFixedSurface" not in field.keys:
        return field
    digits = 0 if height.is_integer() else 2
    level = {
        "scaleFactorOfFirstFixedSurface": digits,
        "scaledValueOfFirstFixedSurface": round(height * 10**digits),
    }
    return field._replace(keys=field.keys | level)


def _field(name: str, *, several: bool) -> Field | str:
    """Or why there can be none. `several` says whether there are several members."""
    for predictand in PREDICTANDS.values():
        product = next(iter(products_in([name], predictand)), None)
        if plain := _plain_field(product.output if product else name, predictand):
            break
    else:
        return "which has no such parameter. A .nc file holds every variable."
    if product and several:
        return "whose percentiles and probabilities name no member. Choose one with --member."
    if product and product.kind == "percentile" and product.number % 1:
        return "whose percentiles are whole numbers. A .nc file holds every variable."
    return _product_field(plain, product) if product else plain


def _plain_field(name: str, predictand: Predictand) -> Field | None:
    variable = next((one for one in predictand.variables if one.name == name), None)
    if variable is None or variable.standard_name not in PARAMETERS:
        return None
    category, number, level, scale = PARAMETERS[variable.standard_name]
    keys = {"parameterCategory": category, "parameterNumber": number, **level}
    return Field(
        PLAIN, keys | {"typeOfGeneratingProcess": 2}, scale, predictand.change_hours * HOUR
    )


def _product_field(plain: Field, product: Product) -> Field:
    if product.kind == "percentile":
        own = {"percentileValue": round(product.number)}
        return plain._replace(template=PERCENTILE, keys=plain.keys | own)
    own = {
        "typeOfGeneratingProcess": 5,  # a probability forecast
        "forecastProbabilityNumber": UNSTATED,
        "totalNumberOfForecastProbabilities": UNSTATED,
        "probabilityType": 1,  # of a value above the upper limit
        "scaleFactorOfUpperLimit": 3,
        "scaledValueOfUpperLimit": round(product.number * plain.scale * 1000),
    }
    return plain._replace(template=PROBABILITY, keys=plain.keys | own, scale=100)


def _product(field: Field, member: int | None, count: int, origin: Origin) -> Keys:
    template, own = field.template, {"generatingProcessIdentifier": origin.process}
    if member is not None and template == PLAIN:
        if not 0 <= member < UNSTATED:
            raise InputError(f"GRIB2 numbers members from 0 to 254, not {member}. Export as .nc.")
        template = MEMBER
        own |= {"perturbationNumber": member, "numberOfForecastsInEnsemble": count}
        own |= {"typeOfEnsembleForecast": PERTURBED if member else CONTROL}
    return {"productDefinitionTemplateNumber": template, **field.keys, **own}


def _times(maps: xr.Dataset, later: int) -> Keys:
    start, lead = (
        pd.Timestamp(maps["init_time"].values[()]),
        int(seconds(maps["lead_time"])) + later,
    )
    unit = next(unit for unit in TIME_UNITS if not lead % unit)
    parts = ("year", "month", "day", "hour", "minute", "second")
    return {part: getattr(start, part) for part in parts} | {
        "indicatorOfUnitOfTimeRange": TIME_UNITS[unit],
        "forecastTime": lead // unit,
    }


def _packing(values: Array, step: float) -> Keys:
    """As many bits as keep the cube's own precision."""
    there = values[np.isfinite(values)]
    bits = np.log2(np.ptp(there) / step + 1) + 1 if step and there.size else 20
    return {"bitsPerValue": int(np.clip(np.ceil(bits), 8, 24))} | {
        "bitmapPresent": int(there.size < values.size)
    }


def _message(start: bytes | None, keys: Mapping[str, Any], values: Array | None = None) -> bytes:
    """A message like `start`, or like ecCodes's own sample, with these keys and values."""
    eccodes = library()
    handle = (
        eccodes.codes_new_from_message(start)
        if start
        else eccodes.codes_grib_new_from_samples("GRIB2")
    )
    try:
        for key, value in keys.items():
            eccodes.codes_set(handle, key, value)
        if values is not None:
            eccodes.codes_set(handle, "missingValue", MISSING)
            eccodes.codes_set_values(handle, np.where(np.isfinite(values), values, MISSING).ravel())
        return bytes(eccodes.codes_get_message(handle))
    finally:
        eccodes.codes_release(handle)
