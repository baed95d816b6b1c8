"""The times and members of a NetCDF or Zarr variable."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Hashable, Mapping

import numpy as np
import xarray as xr

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError
from gridmos.core.times import DAY
from gridmos.ingest.cf_dates import as_dates, is_date, origin_of, seconds_since_1970
from gridmos.ingest.sources import Axis
from gridmos.ingest.vocabulary import unpacked

# role -> the names, standard names and long names that mark it
ROLES = {
    "init": r"forecast_reference_time|init_time|ref_?time\d*|initial_time\w*|run"
    r"|analysis_time|base_time|issue_time",
    "lead": r"forecast_period|lead_time|lead|lead_hours|step|frtime|forecast_time\d*"
    r"|prediction_timedelta|leadtime|forecast_hour",
    "member": r"realization|member|number|ensemble\d*|ensemble_member|ens\d*"
    r"|realisation|sample|members|member_id|ens_member|mem",
}
SECONDS = {"nanosecond": 1e-9, "microsecond": 1e-6, "millisecond": 1e-3, "second": 1, "s": 1}
SECONDS |= {"sec": 1, "minute": 60, "min": 60, "hour": 3600, "hr": 3600, "h": 3600}
SECONDS |= {"day": DAY, "d": DAY}
# A catalog's role for a coordinate -> the name that says so
NAMES = {"run": "init_time", "lead": "forecast_period", "valid": "valid_time", "member": "member"}
# These count from `time`, as WeatherBench, earth2studio and cfgrib write them.
COUNTED_FROM_TIME = ("prediction_timedelta", "lead_time", "step")
# A cube has this date beside each map, but it says when a model was updated.
NOT_LABELS = ("model_update",)
LONGEST_LEAD = 50 * DAY
Found = Mapping[str, xr.Variable]


def coordinates(
    dataset: xr.Dataset, name: str, map_dims: tuple[str, str], axes: Mapping[str, Axis], where: str
) -> Found:
    """The variables that label the maps of variable `name`; its own dimensions come first.

    `axes` is what a catalog says of them.
    """
    variable = dataset.variables[name]
    sizes = {dim: size for dim, size in variable.sizes.items() if dim not in map_dims}
    listed = str(variable.encoding.get("coordinates", "")).split()
    found = {}
    for key, other in dataset.variables.items():
        label = str(key)
        if axis := axes.get(label.lower()):
            label, other = NAMES[axis.role], _as_catalogued(other, axis, sizes)
        if key != name and label not in NOT_LABELS and set(other.dims) <= sizes.keys():
            found[label] = as_dates(label, unpacked(other))
    for dim, size in sizes.items():  # members that have no numbers are counted
        numbered = with_role(found, "member")
        stated = axes.get(str(dim).lower())
        members = stated.role == "member" if stated else re.fullmatch(ROLES["member"], str(dim))
        if members and size > 1 and not numbered:
            found["member" if stated else str(dim)] = xr.Variable(dim, np.arange(size))
    found = _with_true_leads(found, where)
    return dict(sorted(found.items(), key=lambda item: (not item[1].ndim, item[0] not in listed)))


def _as_catalogued(stored: xr.Variable, axis: Axis, sizes: Mapping[Hashable, int]) -> xr.Variable:
    stored = unpacked(stored)
    dims, values = stored.dims, stored.values
    attrs = {key: value for key, value in stored.attrs.items() if key != "standard_name"}
    if stored.ndim == 1 and dims[0] not in sizes and sizes.get(axis.along) == stored.size:
        dims = (axis.along,)
    if axis.units and stored.dtype.kind in "iuf":
        steps = re.fullmatch(r"(\d+) *(\D+)", axis.units)
        values, attrs["units"] = (
            (values * int(steps[1]), steps[2]) if steps else (values, axis.units)
        )
    return xr.Variable(dims, values, attrs, stored.encoding)


def _with_true_leads(found: dict[str, xr.Variable], where: str) -> dict[str, xr.Variable]:
    """A lead whose units are "hours since" some date, as THREDDS writes it, is still a lead.
    If there is no other date, that one is the start of the run."""
    dates = [name for name, axis in found.items() if is_date(axis)]
    leads = (n for n in dates if "forecast_period" in (n, found[n].attrs.get("standard_name")))
    if (name := next(leads, None)) is None:
        return found
    axis, others = found[name], {key: one for key, one in found.items() if key != name}
    origin = origin_of(axis, where)
    seconds = None if origin is None else seconds_since_1970(axis, where).values - origin
    if origin is None or seconds is None or not 0 <= seconds.min() <= seconds.max() <= LONGEST_LEAD:
        return others if dates[1:] else others | {"valid_time": axis}
    others["forecast_period"] = xr.Variable(axis.dims, seconds, {"units": "s"})
    return (
        others if dates[1:] else others | {"init_time": xr.Variable((), np.datetime64(origin, "s"))}
    )


def case_axes(
    found: Found, init: int | None, where: str, say: Callable[[str], None] = lambda text: None
) -> tuple[xr.Variable, xr.Variable, xr.Variable | None]:
    """Run start and lead in seconds, and the member.

    A plain time axis is a series of analyses. `init` dates a variable that has no date at all.
    """
    dates = {name: seconds_since_1970(v, where) for name, v in found.items() if is_date(v)}
    others = {name: v for name, v in found.items() if name not in dates}
    start, lead = with_role({n: found[n] for n in dates}, "init"), lead_among(found, dates)
    if lead and not start and found[lead].ndim:  # a time that is the same at every lead
        apart = (n for n in dates if n != "valid_time" and found[lead].dims[0] not in dates[n].dims)
        start = next(apart, None)
    elif lead and not start and list(dates) == ["time"]:  # one lead was selected
        labels = str([found["time"].attrs.get(key) for key in ("standard_name", "long_name")])
        said_valid = "valid" in labels.lower() or found["time"].attrs.get("standard_name") == "time"
        if lead == "prediction_timedelta" or (lead in COUNTED_FROM_TIME and not said_valid):
            start = "time"
        if lead != "prediction_timedelta" and not said_valid and found[lead].values.astype(bool):
            role = "the start of the run" if start else "the valid time"
            say(f"Beside the single lead '{lead}', 'time' is taken as {role}.")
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
    member = with_role(others, "member")
    if member == "sample" and found[member].ndim and set(found[member].dims) <= set(starts.dims):
        member = None  # each is a run of its own
    return starts, leads, found[member].astype(np.int64) if member else None


def case_dims(dataset: xr.Dataset) -> set[Hashable]:
    """The dimensions along which times, leads and members run."""
    axes = {str(name): axis for name, axis in dataset.variables.items() if axis.ndim == 1}
    timed = (axis for axis in axes.values() if is_date(axis) or _is_duration(axis))
    roles = (axes[name] for role in ROLES if (name := with_role(axes, role)))
    return {axis.dims[0] for axis in (*timed, *roles)}


def is_dated(found: Mapping[str, xr.Variable]) -> bool:
    return any(map(is_date, found.values()))


def only_date(dataset: xr.Dataset, found: Found) -> Found:
    """For a variable with no date, the file's single date, though that has an axis of its own."""
    if is_dated(found):
        return {}
    dates = {str(name): axis for name, axis in dataset.variables.items() if is_date(axis)}
    lone = len(dates) == 1 and all(axis.size == 1 for axis in dates.values())
    return {name: unpacked(axis).squeeze() for name, axis in dates.items()} if lone else {}


def at_ends(dataset: xr.Dataset, found: Found) -> Found:
    """The same coordinates, with each time or lead that has bounds moved to its upper one."""
    moved = dict(found)
    for name, axis in found.items():
        if (bounds := _bounds(dataset, axis)) is not None and (is_date(axis) or _is_duration(axis)):
            moved[name] = xr.Variable(axis.dims, bounds.max(axis=-1), axis.attrs)
    return moved


def period_seconds(dataset: xr.Dataset, found: Found, where: str) -> int:
    """The span of a mean: from the bounds of its times or, if they are months, from their steps."""
    for axis in filter(is_date, found.values()):
        if (bounds := _bounds(dataset, axis)) is not None:
            ends = xr.Variable((*axis.dims, "end"), bounds, axis.attrs)
            return int(np.ptp(seconds_since_1970(ends, where).values, axis=-1).max())
        steps = np.diff(np.unique(seconds_since_1970(axis, where).values))
        if steps.size and steps.min() >= 28 * DAY:
            return int(steps.min())
    return 0


def _bounds(dataset: xr.Dataset, axis: xr.Variable) -> Array | None:
    bounds = dataset.variables.get(axis.attrs.get("bounds", axis.encoding.get("bounds")))
    fits = bounds is not None and bounds.shape == (*axis.shape, 2)
    alike = bounds is not None and (bounds.dtype.kind in "mM") == (axis.dtype.kind in "mM")
    return unpacked(bounds).values if bounds is not None and fits and alike else None


def lead_among(found: Found, dates: Collection[str]) -> str | None:
    """By its name; or else an axis of durations, such as GraphCast's `time`."""
    others = {name: axis for name, axis in found.items() if name not in dates}
    axes = (n for n, v in others.items() if (v.dims == (n,) or n == "time") and _is_duration(v))
    return with_role(others, "lead") or next(axes, None)


def _is_duration(axis: xr.Variable) -> bool:
    units = str(axis.attrs.get("units", "")).lower().removesuffix("s")
    return axis.dtype.kind == "m" or (axis.dtype.kind in "iuf" and units in SECONDS)


def with_role(found: Mapping[str, xr.Variable], role: str) -> str | None:
    for name, axis in found.items():
        labels = (name, str(axis.attrs.get("standard_name", "")))
        if axis.dtype.kind in "iufmM" and any(re.fullmatch(ROLES[role], s.lower()) for s in labels):
            return name
    return None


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
