"""A run's start and a lead that a file states outside its coordinates."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridmos.core.errors import InputError
from gridmos.ingest.cf_axes import LONGEST_LEAD, Found, lead_among, with_role
from gridmos.ingest.cf_dates import is_date, seconds_since_1970
from gridmos.ingest.selection import parse_time

Attrs = Mapping[str, Any]
STARTS = (
    "forecast_reference_time",
    "reference_time",
    "init_time",
    "initial_time",
    "analysis_time",
    "model_initialization_time",
    "initialization_time",
    "base_date",  # with base_time
)
OF_A_VARIABLE = ("initial_time", "forecast_time", "forecast_time_units")  # as NCL writes them


def axes_in_attributes(
    found: Found, of_file: Attrs, own: Attrs, where: str, say: Callable[[str], None]
) -> dict[str, xr.Variable]:
    """The coordinates to add to those `found`. `own` are those `OF_A_VARIABLE`."""
    dates = {name: axis for name, axis in found.items() if is_date(axis)}
    has_start, has_lead = bool(with_role(dates, "init")), bool(lead_among(found, dates))
    added = {}
    if not has_lead and "forecast_time" in own and len(dates) == has_start:
        units = {"units": own.get("forecast_time_units", "")}
        added["forecast_period"] = xr.Variable((), np.ravel(own["forecast_time"])[0], units)
        has_lead = True
    if len(dates) > 1 or has_start or bool(dates) == has_lead:
        return added
    if {"base_date", "base_time"} <= found.keys():  # these survive the joining of several runs
        day, clock = found["base_date"], found["base_time"]
        if (starts := _of_digits(day.values, clock.values)) is not None:
            return added | {"init_time": xr.Variable(day.dims, starts)}
    time = next(iter(dates.values()), None)
    said = {key.lower(): value for key, value in of_file.items()}
    said |= {**own, **({} if time is None else time.attrs)}
    key = next((key for key in STARTS if key in said), None)
    if key is None or (start := _start(key, said)) is None:
        return added
    leads = 0 if time is None else seconds_since_1970(time, where).values - start
    if not 0 <= np.min(leads) <= np.max(leads) <= LONGEST_LEAD:
        say(f"The attribute '{key}' does not fit the times, which are taken as analyses.")
        return added
    say(f"The start of the run is taken from the attribute '{key}'.")
    return added | {"init_time": xr.Variable((), np.datetime64(start, "s"))}


def _start(key: str, said: Attrs) -> int | None:
    """In seconds; None if the attribute is no date, or not that of one run."""
    value = said[key]
    if said.get("reference_time_type", 3) != 3:  # wgrib2's code for one run
        return None
    if key == "base_date":
        start = _of_digits(value, said.get("base_time"))
        return int(start.astype(np.int64).item()) if start is not None and start.size == 1 else None
    if not isinstance(value, str):
        return int(value) if "reference_date" in said else None
    text = re.sub(r"^(\d\d)/(\d\d)/(\d{4}) \((.+)\)$", r"\3-\1-\2 \4", value)  # NCL's order
    try:
        return parse_time(re.sub(r"(?<=\d)_| ?UTC$", " ", text), key)
    except InputError:
        return None


def _of_digits(day: Any, clock: Any) -> np.ndarray[Any, Any] | None:
    """Dates from yyyymmdd and hhmm, as the Australian Bureau writes them."""
    try:
        digits = np.asarray(day).astype(np.int64) * 10_000 + np.asarray(clock).astype(np.int64)
        times = pd.to_datetime(digits.ravel().astype(str), format="%Y%m%d%H%M")
        return np.asarray(times, "datetime64[s]").reshape(np.shape(day))
    except (ValueError, TypeError):
        return None
