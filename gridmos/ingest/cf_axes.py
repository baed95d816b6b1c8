"""The times, members and levels of a NetCDF or Zarr variable."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np
import xarray as xr

from gridmos.core.errors import InputError

# role -> the names, standard names and long names that mark it
ROLES = {
    "init": r"forecast_reference_time|init_time|ref_?time\d*|initial_time\w*|run"
    r"|analysis_time|base_time|issue_time",
    "lead": r"forecast_period|lead_time|lead|lead_hours|step|frtime|forecast_time\d*"
    r"|prediction_timedelta|leadtime|forecast_hour",
    "member": r"realization|member|number|ensemble|ensemble_member|ens\d*",
}
SECONDS = {"nanosecond": 1e-9, "microsecond": 1e-6, "millisecond": 1e-3, "second": 1, "s": 1}
SECONDS |= {"minute": 60, "min": 60, "hour": 3600, "hr": 3600, "h": 3600, "day": 86400, "d": 86400}
HECTOPASCALS = {"pa": 0.01, "hpa": 1, "mb": 1, "mbar": 1, "millibar": 1, "millibars": 1}
GRIB_LEVELS = {"1": "surface", "101": "msl", "surface": "surface", "meanSea": "msl"}
PLAIN_LEVELS = (*GRIB_LEVELS, "100", "103", "isobaricInhPa", "isobaricInPa", "heightAboveGround")


def coordinates(
    dataset: xr.Dataset, name: str, map_dims: tuple[str, str]
) -> dict[str, xr.Variable]:
    """The variables that label the maps of variable `name`; its own dimensions come first."""
    variable = dataset.variables[name]
    dims = set(variable.dims) - set(map_dims)
    listed = str(variable.encoding.get("coordinates", "")).split()
    found = {
        str(key): other
        for key, other in dataset.variables.items()
        if key != name and set(other.dims) <= dims
    }
    return dict(sorted(found.items(), key=lambda item: (not item[1].ndim, item[0] not in listed)))


def case_axes(
    found: Mapping[str, xr.Variable], init: int | None, where: str
) -> tuple[xr.Variable, xr.Variable, xr.Variable | None]:
    """Run start and lead in seconds, and the member.

    A plain time axis is a series of analyses. `init` dates a variable that has no date at all.
    """
    dates = {name: _seconds_since_1970(v, where) for name, v in found.items() if _is_date(v)}
    others = {name: v for name, v in found.items() if name not in dates}
    start, lead = _with_role({n: found[n] for n in dates}, "init"), _with_role(others, "lead")
    if lead and not start and found[lead].ndim:  # a time that is the same at every lead
        apart = (n for n in dates if n != "valid_time" and found[lead].dims[0] not in dates[n].dims)
        start = next(apart, None)
    starts = dates.pop(start) if start else None
    valid = dates.get("valid_time", next(iter(dates.values()), None))
    leads = _duration(found[lead], f"{where}: '{lead}'") if lead else None
    if starts is None and valid is None:
        if init is None:
            raise InputError(f"{where} has no date. Give the start of its run with --init.")
        starts = xr.Variable((), init)
    if starts is None and valid is not None:
        starts = valid if leads is None else valid - leads
    assert starts is not None
    if leads is None:
        leads = xr.Variable((), 0) if valid is None else valid - starts
    for name, date in dates.items():
        if (date != starts + leads).any() and (date != starts).any():
            raise InputError(
                f"{where} has times that do not fit together, such as '{name}'. Name them "
                "init_time, lead_time and valid_time, with valid = init + lead."
            )
    if (leads < 0).any():
        raise InputError(f"{where} has maps from before the start of their run. Check its times.")
    member = _with_role(others, "member")
    return starts, leads, found[member].astype(np.int64) if member else None


def is_dated(found: Mapping[str, xr.Variable]) -> bool:
    return any(map(_is_date, found.values()))


def level_axis(variable: xr.Variable, found: Mapping[str, xr.Variable]) -> xr.Variable | None:
    """Level names such as "850" or "10m"; None where the variable has no level that is used."""
    kind = str(variable.attrs.get("Grib2_Level_Type", variable.attrs.get("GRIB_typeOfLevel", "")))
    if kind in GRIB_LEVELS:
        return xr.Variable((), GRIB_LEVELS[kind])
    if kind and kind not in PLAIN_LEVELS:
        return None
    for name, axis in found.items():
        units = str(axis.attrs.get("units", "")).lower()
        label = f"{name} {axis.attrs.get('standard_name', '')}".lower()
        if axis.dtype.kind not in "iuf" or axis.ndim > 1 or "difference" in label:
            continue
        if not units and name in ("level", "isobaricInhPa") and 100 <= axis.values.max() <= 1100:
            units = "hpa" if axis.values.max() % 25 == 0 else ""  # not model-level numbers
        if units in HECTOPASCALS:
            names = [f"{value * HECTOPASCALS[units]:g}" for value in axis.values.flat]
        elif units == "m" and "height" in label and "sea" not in label:
            names = [f"{value:g}m" for value in axis.values.flat]
        else:
            continue
        return xr.Variable(axis.dims, np.reshape(names, axis.shape))
    return None


def _with_role(found: Mapping[str, xr.Variable], role: str) -> str | None:
    for name, axis in found.items():
        labels = (name, str(axis.attrs.get("standard_name", "")))
        if axis.dtype.kind in "iufmM" and any(re.fullmatch(ROLES[role], s.lower()) for s in labels):
            return name
    return None


def _is_date(axis: xr.Variable) -> bool:
    return axis.dtype.kind == "M" or " since " in str(axis.attrs.get("units", ""))


def _seconds_since_1970(axis: xr.Variable, where: str) -> xr.Variable:
    if axis.dtype.kind != "M":
        units = re.sub(r"^\w+", lambda word: word[0].lower(), axis.attrs["units"])
        axis = xr.Variable(axis.dims, axis.values, axis.attrs | {"units": units})
        try:
            axis = xr.coders.CFDatetimeCoder(use_cftime=False, time_unit="s").decode(axis).load()
        except (ValueError, OverflowError):
            axis = _through_cftime(axis, where)
    if np.isnat(axis.values).any():
        raise InputError(f"{where} has missing times. Remove those maps, or give them times.")
    nearest = (axis.values + np.timedelta64(500, "ms")).astype("datetime64[s]")
    return xr.Variable(axis.dims, nearest.astype(np.int64))


def _through_cftime(axis: xr.Variable, where: str) -> xr.Variable:
    """For reference dates before 1582, as in the NCEP reanalysis."""
    import cftime

    calendar = axis.attrs.get("calendar", "standard")
    try:
        if calendar not in ("standard", "gregorian", "proleptic_gregorian"):
            raise ValueError(f"the calendar is '{calendar}'")
        dates = np.ravel(cftime.num2date(axis.values, axis.attrs["units"], calendar))
        values = np.array([date.isoformat() for date in dates], "datetime64[ms]")
    except (ValueError, OverflowError) as error:
        raise InputError(
            f"{where} has times that are not real dates ({error}). Convert them to CF times "
            "on the standard calendar."
        ) from error
    return xr.Variable(axis.dims, values.reshape(axis.shape))


def _duration(axis: xr.Variable, where: str) -> xr.Variable:
    if axis.isnull().any():
        raise InputError(f"{where} has missing leads. Remove those maps, or give them leads.")
    if axis.dtype.kind == "m":
        return xr.Variable(axis.dims, axis.values.astype("timedelta64[s]").astype(np.int64))
    units = str(
        axis.attrs.get("units", "hours" if "hour" in where.rpartition(":")[2] else "")
    ).lower()
    seconds = SECONDS.get(units) or SECONDS.get(units.removesuffix("s"))
    if not seconds:
        raise InputError(f"{where} has unknown units '{units}'. Give leads in hours.")
    return xr.Variable(axis.dims, np.rint(axis.values * float(seconds)).astype(np.int64))
