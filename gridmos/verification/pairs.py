"""The table of forecast and observation pairs: its columns, and the cases that methods share.

One row is one method's forecast for one case (station, init_time, lead_hours), or one ensemble
member's. Each observed value has its forecast's name after ``obs_``. Where a value is reported
only when it is large, as a METAR's gust is, ``filled_`` has it with a stand-in for those absent.

A long table comes in pieces, each with all the rows of its cases. So that the pieces agree on the
order of the methods, their `method` is an ordered categorical.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, listing, note, warn
from gridmos.model.names import Product, products_in
from gridmos.model.predictands import OCTANT_OUTPUTS, WIND, Predictand, predictand_in

CASE = ["station", "init_time", "lead_hours"]
RAW_CLASS = "raw_class"
GROUPS = ("station", "lead_hours")
OCTANT_COLUMNS = list(OCTANT_OUTPUTS)
Pieces = Callable[[], Iterable[pd.DataFrame]]  # it gives the same ones at every call


def need_columns(table: pd.DataFrame, names: Iterable[str], *, what: str = "pairs") -> None:
    """Refuse a table that lacks any of these columns."""
    if missing := [name for name in names if name not in table]:
        raise InputError(
            f"The {what} have no column {listing(missing)}; they have "
            f"{listing(table.columns, 20)}. Add what is missing."
        )


def scored_names(predictand: Predictand) -> list[str]:
    """The columns of a forecast that have an observed counterpart."""
    return [*predictand.outputs, *["direction"] * bool(predictand.vector)]


def predictand_of_pairs(pairs: pd.DataFrame) -> Predictand:
    """The fullest predictand that is both forecast and observed."""
    both = [name for name in pairs.columns if f"obs_{name}" in pairs]
    predictand = predictand_in(both) or predictand_in(pairs.columns) or WIND
    names = scored_names(predictand)
    need_columns(pairs, [*names, *(f"obs_{name}" for name in names)])
    return predictand


def check(pairs: pd.DataFrame, keys: Sequence[str] = ()) -> Predictand:
    """What the pairs forecast. Refuse those that are empty, or lack a method or a key."""
    need_columns(pairs, ["method", *keys])
    predictand = predictand_of_pairs(pairs)
    if pairs.empty:
        raise InputError("There are no pairs to score. Give forecasts and observations that meet.")
    if blank := [key for key in ("method", *keys) if pairs[key].isna().any()]:
        raise InputError(f"Some pairs have no {listing(blank)}. Fill it in, or remove those rows.")
    return predictand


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


def methods_of(pairs: pd.DataFrame) -> list[str]:
    """In the order of their categories, if those have one, or else of first appearance."""
    methods = pairs["method"]
    if isinstance(methods.dtype, pd.CategoricalDtype) and methods.cat.ordered:
        return list(methods.cat.categories)
    return list(methods.unique())


def by_method(pairs: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each method's rows, in order of first appearance."""
    codes, methods = pd.factorize(pairs["method"])
    for code, method in enumerate(methods):
        yield method, pairs[codes == code]


def case_numbers(pairs: pd.DataFrame) -> Array:
    return np.asarray(pairs.groupby(CASE, sort=False, observed=True).ngroup().to_numpy())


def given(pairs: pd.DataFrame, *columns: str) -> bool:
    """Whether each of these optional columns is there and holds a value."""
    return all(column in pairs and pairs[column].notna().any() for column in columns)


def products_of(pairs: pd.DataFrame, scalar: str, kind: str) -> list[Product]:
    """A scalar's percentiles, or its probabilities, that hold values, in rising order."""
    found = products_in(pairs.columns, predictand_of_pairs(pairs))
    own = (one for one in found if (one.output, one.kind) == (scalar, kind))
    return sorted((one for one in own if given(pairs, one.name)), key=lambda one: one.number)


def observed_for_events(pairs: pd.DataFrame, name: str) -> Array:
    """What a threshold is tested against."""
    return values(pairs, f"filled_{name}" if f"filled_{name}" in pairs else f"obs_{name}")


def _quantities(predictand: Predictand) -> dict[str, tuple[tuple[str, ...], list[str]]]:
    """Each thing with a sample of its own: the forecasts that it needs, and its observations."""
    found: dict[str, tuple[tuple[str, ...], list[str]]] = {
        name.replace("_", " "): ((name,), [f"obs_{name}", f"filled_{name}"])
        for name in predictand.scalars
    }
    if vector := predictand.vector:
        found["wind vector"] = vector, [f"obs_{name}" for name in (*vector, "direction")]
    return found


def scorable(pairs: pd.DataFrame) -> dict[str, Array]:
    """For each quantity in the table, the rows that have both its forecast and its observation."""
    return {
        quantity: ~np.isnan(sum(values(pairs, n) + observed_for_events(pairs, n) for n in names))
        for quantity, (names, _) in _quantities(predictand_of_pairs(pairs)).items()
    }


def common_cases(pairs: pd.DataFrame) -> pd.DataFrame:
    """As `shared_cases`, for a table in one piece."""
    (shared,) = shared_cases(lambda: [pairs])()
    return shared.astype({"method": "str"})


def shared_cases(pieces: Pieces, *, least_share: float = 0.8) -> Pieces:
    """Cut the pairs down to the cases that the methods share. Call it once, before scoring.

    The sample starts as the first method's cases. The others join, fullest first, while it keeps
    `least_share` of them. A sparser method is scored on its own part of the sample, with a warning;
    one with nothing in the sample is left out. Each scalar and the vector have their own sample,
    since a variable wind has only a speed: a row that is in just one loses its other observations.
    """
    found, methods = [], []
    for pairs in pieces():
        check(pairs, CASE)
        methods = methods_of(pairs)
        found.append(_presence(pairs, methods))
    present = {name: np.hstack([one[name] for one in found]) for name in found[0]}
    ends = np.cumsum([next(iter(one.values())).shape[1] for one in found])
    samples = {name: _shared_sample(has, least_share) for name, has in present.items() if has.any()}
    if not samples:
        raise InputError(
            "No forecast has an observation to score it. Check that the stations and times of the "
            "forecasts and the observations meet."
        )
    scored = _say_what_is_left_out(methods, present, samples)
    parts = {name: np.split(sample, ends[:-1]) for name, sample in samples.items()}

    def shared() -> Iterator[pd.DataFrame]:
        for number, pairs in enumerate(pieces()):
            cut = _cut(pairs, {name: parts[name][number] for name in parts}, scored)
            if len(cut):
                yield cut

    return shared


def _presence(pairs: pd.DataFrame, methods: list[str]) -> dict[str, Array]:
    """For each quantity, by (method, case): whether it can be scored."""
    method, case = pd.Index(methods).get_indexer(pairs["method"]), case_numbers(pairs)
    _refuse_repeats(pairs, method, case)
    found = {}
    for quantity, usable in scorable(pairs).items():
        found[quantity] = np.zeros((len(methods), case.max() + 1), dtype=bool)
        found[quantity][method[usable], case[usable]] = True
    return found


def _say_what_is_left_out(
    methods: list[str], present: Mapping[str, Array], samples: Mapping[str, Array]
) -> list[str]:
    """Return the methods that are not."""
    sparse: dict[str, str] = {}
    scored = np.zeros(len(methods), dtype=bool)
    for quantity, sample in samples.items():
        size, counts = sample.sum(), (present[quantity] & sample).sum(axis=1)
        if lost := present[quantity].any(axis=0).sum() - size:
            note(f"Left out {lost:,} {quantity} cases that some method lacks; {size:,} remain.")
        for name, count in zip(methods, counts, strict=True):
            if 0 < count < size:
                sparse.setdefault(name, f"{count:,} of the {size:,} {quantity} cases")
        scored |= counts > 0
    for name, share in sparse.items():
        warn(f"'{name}' has only {share}. Compare it by its paired differences, not its scores.")
    for number in np.flatnonzero(~scored):
        warn(f"'{methods[number]}' has no values for the cases that are scored, and is left out.")
    matched = np.any([has.any(axis=0) for has in present.values()], axis=0)
    if unmatched := np.count_nonzero(~matched):
        note(f"Left out {unmatched:,} cases that have no observation or no forecast.")
    return [methods[number] for number in np.flatnonzero(scored)]


def _cut(pairs: pd.DataFrame, samples: Mapping[str, Array], methods: list[str]) -> pd.DataFrame:
    """The rows whose cases are in some quantity's sample, by method."""
    quantities, usable = _quantities(predictand_of_pairs(pairs)), scorable(pairs)
    case, keep = case_numbers(pairs), np.zeros(len(pairs), dtype=bool)
    method = pd.Index(methods).get_indexer(pairs["method"])
    changed = {"method": pd.Categorical.from_codes(method, methods, ordered=True)}
    for quantity, sample in samples.items():
        observed = (column for column in quantities[quantity][1] if column in pairs)
        changed |= {column: pairs[column].where(sample[case]) for column in observed}
        keep |= usable[quantity] & sample[case]
    rows = np.flatnonzero(keep)
    rows = rows[np.argsort(method[rows], kind="stable")]
    return pairs.assign(**changed).iloc[rows].reset_index(drop=True)


def count_scored(pairs: pd.DataFrame, group: Array) -> Array:
    """The number of rows in each group that can be scored on any quantity."""
    scored = np.any(list(scorable(pairs).values()), axis=0)
    return np.bincount(group[scored], minlength=group.max() + 1)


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
            f"{row['init_time']} at {row['lead_hours']} h. "
            "Remove the repeats, or give each set of forecasts its own method name."
        )
