"""The times and members of a NetCDF or Zarr variable."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError
from gridmos.core.times import DAY
from gridmos.ingest.selection import parse_time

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
ABSOLUTE = "day as %Y%m%d.%f"  # CDO's absolute time axis
# Attributes, of the time axis or of the file, that give the start of the run
STARTS = (
    "forecast_reference_time",
    "reference_time",
    "init_time",
    "initial_time",
    "analysis_time",
    "model_initialization_time",
    "initialization_time",
)
LONGEST_LEAD = 50 * DAY
Found = Mapping[str, xr.Variable]


def coordinates(dataset: xr.Dataset, name: str, map_dims: tuple[str, str]) -> Found:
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
    start, lead = _with_role({n: found[n] for n in dates}, "init"), _lead(found, dates)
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


def case_dims(dataset: xr.Dataset) -> set[Hashable]:
    """The dimensions along which times, leads and members run."""
    axes = {str(name): axis for name, axis in dataset.variables.items() if axis.ndim == 1}
    timed = (axis for axis in axes.values() if _is_date(axis) or _is_duration(axis))
    roles = (axes[name] for role in ROLES if (name := _with_role(axes, role)))
    return {axis.dims[0] for axis in (*timed, *roles)}


def is_dated(found: Mapping[str, xr.Variable]) -> bool:
    return any(map(_is_date, found.values()))


def start_in_attributes(
    found: Found, attrs: Mapping[str, Any], where: str, say: Callable[[str], None]
) -> Found:
    """The run's start as a coordinate, where a file has it only in an attribute."""
    dates = {name: axis for name, axis in found.items() if _is_date(axis)}
    if len(dates) > 1 or _with_role(dates, "init") or bool(dates) == bool(_lead(found, dates)):
        return {}
    time = next(iter(dates.values()), None)
    said = {key.lower(): value for key, value in attrs.items()} | (
        time.attrs if time is not None else {}
    )
    key = next((key for key in STARTS if key in said), None)
    if key is None or said.get("reference_time_type", 3) != 3:  # wgrib2's code for one run
        return {}
    try:
        value = said[key]
        seconds = (
            parse_time(re.sub(r"(?<=\d)_| ?UTC$", " ", value), key)
            if isinstance(value, str)
            else None
        )
    except InputError:
        return {}
    if seconds is None and "reference_date" not in said:
        return {}
    start = np.datetime64(int(value) if seconds is None else seconds, "s")
    leads = 0 if time is None else _seconds_since_1970(time, where).values - start.astype(np.int64)
    if not 0 <= np.min(leads) <= np.max(leads) <= LONGEST_LEAD:
        say(f"The attribute '{key}' does not fit the times, which are taken as analyses.")
        return {}
    say(f"The start of the run is taken from the attribute '{key}'.")
    return {"forecast_reference_time": xr.Variable((), start)}


def at_ends(dataset: xr.Dataset, found: Found) -> Found:
    """The same coordinates, with each time or lead that has bounds moved to its upper one."""
    moved = dict(found)
    for name, axis in found.items():
        if (bounds := _bounds(dataset, axis)) is not None and (
            _is_date(axis) or _is_duration(axis)
        ):
            moved[name] = xr.Variable(axis.dims, bounds.max(axis=-1), axis.attrs)
    return moved


def period_seconds(dataset: xr.Dataset, found: Found, where: str) -> int:
    """The span of a mean: from the bounds of its times or, if they are months, from their steps."""
    for axis in filter(_is_date, found.values()):
        if (bounds := _bounds(dataset, axis)) is not None:
            ends = xr.Variable((*axis.dims, "end"), bounds, axis.attrs)
            return int(np.ptp(_seconds_since_1970(ends, where).values, axis=-1).max())
        steps = np.diff(np.unique(_seconds_since_1970(axis, where).values))
        if steps.size and steps.min() >= 28 * DAY:
            return int(steps.min())
    return 0


def _bounds(dataset: xr.Dataset, axis: xr.Variable) -> Array | None:
    bounds = dataset.variables.get(axis.attrs.get("bounds", axis.encoding.get("bounds")))
    fits = bounds is not None and bounds.shape == (*axis.shape, 2)
    alike = bounds is not None and (bounds.dtype.kind in "mM") == (axis.dtype.kind in "mM")
    return bounds.values if bounds is not None and fits and alike else None


def _lead(found: Found, dates: Collection[str]) -> str | None:
    """By its name; or else an axis of durations, such as GraphCast's `time`."""
    others = {name: axis for name, axis in found.items() if name not in dates}
    axes = (n for n, v in others.items() if (v.dims == (n,) or n == "time") and _is_duration(v))
    return _with_role(others, "lead") or next(axes, None)


def _is_duration(axis: xr.Variable) -> bool:
    units = str(axis.attrs.get("units", "")).lower().removesuffix("s")
    return axis.dtype.kind == "m" or (axis.dtype.kind in "iuf" and units in SECONDS)


def _with_role(found: Mapping[str, xr.Variable], role: str) -> str | None:
    for name, axis in found.items():
        labels = (name, str(axis.attrs.get("standard_name", "")))
        if axis.dtype.kind in "iufmM" and any(re.fullmatch(ROLES[role], s.lower()) for s in labels):
            return name
    return None


def _is_date(axis: xr.Variable) -> bool:
    units = str(axis.attrs.get("units", ""))
    return axis.dtype.kind == "M" or " since " in units or units == ABSOLUTE


def _seconds_since_1970(axis: xr.Variable, where: str) -> xr.Variable:
    if axis.attrs.get("units") == ABSOLUTE:
        days, share = np.divmod(np.ravel(axis.values).astype(float), 1)
        dates = pd.to_datetime(days.astype(int).astype(str), format="%Y%m%d", errors="coerce")
        times = dates + pd.to_timedelta(share, "D")
        axis = xr.Variable(axis.dims, times.to_numpy().reshape(axis.shape))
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
