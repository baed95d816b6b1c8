"""The table of forecast and observation pairs: its columns, and the cases that methods share.

One row is one method's forecast for one case (station, init_time, lead_hours), or one ensemble
member's. Each observed value has its forecast's name after ``obs_``.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from gridmos.core import wind
from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, listing, note, warn

CASE = ["station", "init_time", "lead_hours"]
GROUPS = ("station", "lead_hours")
WIND = ("u", "v", "speed", "direction")
OCTANT_COLUMNS = [f"prob_{octant}" for octant in wind.OCTANTS]

# quantity -> (the forecasts that it needs, the observations that score it)
_QUANTITIES = {
    "speed": (("speed",), ["obs_speed"]),
    "wind vector": (("u", "v"), ["obs_u", "obs_v", "obs_direction"]),
    "pressure change": (("pressure_change",), ["obs_pressure_change"]),
}


def need_columns(table: pd.DataFrame, names: Iterable[str], *, what: str = "pairs") -> None:
    """Refuse a table that lacks any of these columns."""
    if missing := [name for name in names if name not in table]:
        raise InputError(
            f"The {what} have no column {listing(missing)}; they have "
            f"{listing(table.columns, 20)}. Add what is missing."
        )


def has(pairs: pd.DataFrame, *names: str) -> bool:
    """Whether each name has a forecast column and an observed one."""
    return all(name in pairs and f"obs_{name}" in pairs for name in names)


def check(pairs: pd.DataFrame, keys: Sequence[str] = ()) -> None:
    """Refuse pairs that are empty, hold neither wind nor pressure, or lack a method or a key."""
    need_columns(pairs, ["method", *keys])
    if not has(pairs, "pressure_change"):
        need_columns(pairs, [prefix + name for prefix in ("", "obs_") for name in WIND])
    if pairs.empty:
        raise InputError("There are no pairs to score. Give forecasts and observations that meet.")
    if blank := [key for key in ("method", *keys) if pairs[key].isna().any()]:
        raise InputError(f"Some pairs have no {listing(blank)}. Fill it in, or remove those rows.")


def grouping(by: str | Sequence[str]) -> list[str]:
    """The columns to group scores by, checked."""
    names = [by] if isinstance(by, str) else list(dict.fromkeys(by))
    if unknown := [name for name in names if name not in GROUPS]:
        raise InputError(f"Cannot group scores by {listing(unknown)}. Use {listing(GROUPS)}.")
    return names


def number_groups(pairs: pd.DataFrame, by: list[str]) -> tuple[Array, pd.DataFrame]:
    """Each row's group number, and the sorted table of groups that the numbers index."""
    if not by:
        return np.zeros(len(pairs), dtype=int), pd.DataFrame(index=range(1))
    groups = pairs.groupby(by, observed=True)
    return groups.ngroup().to_numpy(), groups.size().index.to_frame(index=False)


def values(pairs: pd.DataFrame, columns: str | list[str]) -> Array:
    """One column (n) or several (n, k) as float64, with NaN for all that is not finite."""
    numbers = pairs[columns].to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def by_method(pairs: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each method's rows, in order of first appearance."""
    codes, methods = pd.factorize(pairs["method"])
    for code, method in enumerate(methods):
        yield method, pairs[codes == code]


def given(pairs: pd.DataFrame, *columns: str) -> bool:
    """Whether each of these optional columns is there and holds a value."""
    return all(column in pairs and pairs[column].notna().any() for column in columns)


def _numbered(pairs: pd.DataFrame, prefix: str) -> dict[float, str]:
    matches = (re.fullmatch(prefix + r"(\d+(?:\.\d+)?)", str(column)) for column in pairs)
    return dict(sorted((float(m[1]), m[0]) for m in matches if m and given(pairs, m[0])))


def quantile_columns(pairs: pd.DataFrame) -> dict[float, str]:
    """The speed quantiles that hold values, by rising percent."""
    return _numbered(pairs, "speed_p")


def threshold_columns(pairs: pd.DataFrame) -> dict[float, str]:
    """The exceedance probabilities that hold values, by rising threshold in m s-1."""
    return _numbered(pairs, "prob_speed_above_")


def scorable(pairs: pd.DataFrame) -> dict[str, Array]:
    """For each quantity in the table, the rows that have both its forecast and its observation."""
    return {
        quantity: ~np.isnan(values(pairs, [*names, *(f"obs_{n}" for n in names)]).sum(axis=1))
        for quantity, (names, _) in _QUANTITIES.items()
        if has(pairs, *names)
    }


def common_cases(pairs: pd.DataFrame, *, least_share: float = 0.8) -> pd.DataFrame:
    """Cut the pairs down to the cases that the methods share. Call it once, before scoring.

    The sample starts as the first method's cases. The others join, fullest first, while it keeps
    `least_share` of them. A sparser method is scored on its own part of the sample, with a warning;
    one with nothing in the sample is left out. Speed and vector have a sample each, since a
    variable wind has only a speed: a row that is in just one loses its other observations.
    """
    check(pairs, CASE)
    method, methods = pd.factorize(pairs["method"])
    case = pairs.groupby(CASE, sort=False, observed=True).ngroup().to_numpy()
    _refuse_repeats(pairs, method, case)
    result, keep = pairs.copy(), np.zeros(len(pairs), dtype=bool)
    sparse: dict[str, str] = {}
    for quantity, usable in scorable(pairs).items():
        if not usable.any():
            continue
        present = np.zeros((len(methods), case.max() + 1), dtype=bool)
        present[method[usable], case[usable]] = True
        sample = _shared_sample(present, least_share)
        size = sample.sum()
        if lost := present.any(axis=0).sum() - size:
            note(f"Left out {lost:,} {quantity} cases that some method lacks; {size:,} remain.")
        for name, count in zip(methods, (present & sample).sum(axis=1), strict=True):
            if 0 < count < size:
                sparse.setdefault(name, f"{count:,} of the {size:,} {quantity} cases")
        for column in _QUANTITIES[quantity][1]:
            if column in result:
                result[column] = result[column].where(sample[case])
        keep |= usable & sample[case]
    if not keep.any():
        raise InputError(
            "No forecast has an observation to score it. Check that the stations and times of the "
            "forecasts and the observations meet."
        )
    for name, share in sparse.items():
        warn(f"'{name}' has only {share}. Compare it by its paired differences, not its scores.")
    for name in methods[np.bincount(method[keep], minlength=len(methods)) == 0]:
        warn(f"'{name}' has no values for the cases that are scored, and is left out.")
    if unmatched := case.max() + 1 - len(np.unique(case[_any_quantity(pairs)])):
        note(f"Left out {unmatched:,} cases that have no observation or no forecast.")
    rows = np.flatnonzero(keep)
    return result.iloc[rows[np.argsort(method[rows], kind="stable")]].reset_index(drop=True)


def count_scored(pairs: pd.DataFrame, group: Array) -> Array:
    """The number of rows in each group that can be scored on any quantity."""
    return np.bincount(group[_any_quantity(pairs)], minlength=group.max() + 1)


def _any_quantity(pairs: pd.DataFrame) -> Array:
    return np.asarray(np.any(list(scorable(pairs).values()), axis=0))


def _shared_sample(present: Array, least_share: float) -> Array:
    sample: Array = present[present.any(axis=1).argmax()]
    least = max(least_share * sample.sum(), 1)
    for cases in present[np.argsort(-(present & sample).sum(axis=1), kind="stable")]:
        if (sample & cases).sum() >= least:
            sample = sample & cases
    return sample


def _refuse_repeats(pairs: pd.DataFrame, method: Array, case: Array) -> None:
    keys = pd.DataFrame({"method": method, "case": case})
    if "member" in pairs:
        keys["member"] = pairs["member"].to_numpy()
    if (repeated := keys.duplicated().to_numpy()).any():
        row = pairs.iloc[repeated.argmax()]
        raise InputError(
            f"'{row['method']}' has more than one forecast for {row['station']} from "
            f"{row['init_time']} at {row['lead_hours']} h ({repeated.sum():,} repeats in all). "
            "Remove the repeats, or give each set of forecasts its own method name."
        )
