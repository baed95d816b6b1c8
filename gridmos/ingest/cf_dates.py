"""The many ways in which NetCDF and Zarr files write a date."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd
import xarray as xr

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError

ABSOLUTE = "day as %Y%m%d.%f"  # CDO's absolute time axis
RELATIVE = re.compile(r"\s*(\w+)\s+(?:since\s+(.*)|(?:after|from)\s+(\d.*))", re.IGNORECASE)
# The UFS models call the ordinary calendar Julian. The two count alike from 1901 to 2099.
CALENDARS = ("standard", "gregorian", "proleptic_gregorian", "julian")
TEXT_DATES = ("time", "xtime", "datetime", "valid_time", "init_time", "initial_time")


def is_date(axis: xr.Variable) -> bool:
    units = str(axis.attrs.get("units", ""))
    return axis.dtype.kind == "M" or bool(RELATIVE.fullmatch(units)) or units == ABSOLUTE


def as_dates(name: str, axis: xr.Variable) -> xr.Variable:
    """CF times from cftime's objects, or from ISO texts under a time's name; else `axis` itself."""
    if axis.dtype.kind not in "OSUT" or not axis.size:
        return axis
    if hasattr(axis.values.flat[0], "calendar"):
        return xr.coders.CFDatetimeCoder().encode(axis)
    if name.lower() not in TEXT_DATES:
        return axis
    texts = [one.decode() if isinstance(one, bytes) else str(one) for one in axis.values.flat]
    texts = [text.strip().replace("_", "T") for text in texts]
    times = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
    if times.isna().any():
        return axis
    return xr.Variable(
        axis.dims, times.tz_localize(None).to_numpy().reshape(axis.shape), axis.attrs
    )


def origin_of(axis: xr.Variable, where: str) -> int | None:
    """The date from which an axis counts, or did before xarray decoded it, in seconds."""
    attrs = {
        key: value
        for key, value in (axis.encoding | axis.attrs).items()
        if key in ("units", "calendar")
    }
    if not RELATIVE.fullmatch(str(attrs.get("units"))):
        return None
    return int(seconds_since_1970(xr.Variable((), 0, attrs), where))


def seconds_since_1970(axis: xr.Variable, where: str) -> xr.Variable:
    if axis.attrs.get("units") == ABSOLUTE:
        days, share = np.divmod(np.ravel(axis.values).astype(float), 1)
        dates = pd.to_datetime(days.astype(int).astype(str), format="%Y%m%d", errors="coerce")
        times = (dates + pd.to_timedelta(share, "D")).to_numpy().reshape(axis.shape)
    else:
        times = axis.values if axis.dtype.kind == "M" else _decoded(axis, where)
    if np.isnat(times).any():
        raise InputError(f"{where} has missing times. Remove those maps, or give them times.")
    nearest = (times + np.timedelta64(500, "ms")).astype("datetime64[s]")
    return xr.Variable(axis.dims, nearest.astype(np.int64))


def _decoded(axis: xr.Variable, where: str) -> Array:
    found = RELATIVE.fullmatch(axis.attrs["units"])
    assert found is not None
    origin = re.sub(r"(?<=\d)_(?=\d)", " ", found[2] or found[3] or "").strip()
    origin = re.sub(r"^1-", "0001-", origin)  # GrADS's year, which xarray finds ambiguous
    units = f"{found[1].lower()} since {origin}"
    calendar = str(axis.attrs.get("calendar", "standard")).strip().lower()
    plain = xr.Variable(axis.dims, axis.values, {"units": units, "calendar": calendar})
    try:
        return xr.coders.CFDatetimeCoder(use_cftime=False, time_unit="s").decode(plain).values
    except (ValueError, OverflowError):  # such as an origin before 1582, as in GrADS
        import cftime

    try:
        if calendar not in CALENDARS:
            raise ValueError(f"the calendar is '{calendar}'")
        dates = np.ravel(cftime.num2date(axis.values, units, calendar))
        return np.array([date.isoformat() for date in dates], "datetime64[ms]").reshape(axis.shape)
    except (ValueError, OverflowError, TypeError, AttributeError) as error:
        raise InputError(
            f"{where} has times that are not real dates ({error}). Convert them to CF times "
            "on the standard calendar."
        ) from error
