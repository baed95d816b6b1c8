"""Every score of every method, as one table."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.model.predictands import Predictand
from gridmos.verification import metrics
from gridmos.verification.catalog import coverage_name, error_scores, score_named
from gridmos.verification.pairs import (
    CASE,
    OCTANT_COLUMNS,
    by_method,
    check,
    count_scored,
    given,
    grouping,
    number_groups,
    observed_for_events,
    predictand_of_pairs,
    products_of,
    values,
)


def score_table(pairs: pd.DataFrame, *, by: Sequence[str] = ()) -> pd.DataFrame:
    """One row of scores for each method, and each group of `by` ("station", "lead_hours").

    It scores the rows that it is given, so pass them through `common_cases` to compare methods.
    Speeds are in m s-1, directions in degrees and pressure in hPa; bias is forecast minus
    observed. docs/verification.md defines the columns.
    """
    groups = grouping(by)
    check(pairs, groups)
    tables = []
    for method, rows in by_method(pairs):
        group, keys = number_groups(rows, groups)
        keys.insert(0, "method", method)
        tables.append(keys.join(pd.DataFrame(_group_scores(rows, group))))
    return pd.concat(tables, ignore_index=True)


def case_scores(pairs: pd.DataFrame) -> dict[str, Array]:
    """For one method's rows, each score that is a mean: its value case by case, before `finish`."""
    predictand = predictand_of_pairs(pairs)
    scores = _vector(pairs, predictand) if predictand.vector else {}
    for name in predictand.scalars[bool(predictand.vector) :]:
        scores |= _errors(pairs, predictand, name)
        scores |= {} if predictand.change_hours else _means(pairs, name)
    return scores | _uncertainty(pairs, predictand)


def finish(name: str, total: Array, count: Array) -> Array:
    """A score from the sum and the number of its case values."""
    mean = metrics.ratio(total, count)
    return np.sqrt(mean) if score_named(name).root else mean


def _sums(cases: Array, group: Array) -> tuple[Array, Array]:
    scored = ~np.isnan(cases)
    return np.bincount(group, np.where(scored, cases, 0)), np.bincount(group, scored)


def _group_scores(pairs: pd.DataFrame, group: Array) -> dict[str, Array]:
    predictand = predictand_of_pairs(pairs)
    sums = {name: _sums(cases, group) for name, cases in case_scores(pairs).items()}
    table = {"n": count_scored(pairs, group)}
    table |= {name: finish(name, *parts) for name, parts in sums.items()}
    counted = {f"n_{name}": f"{name}_mae" for name in predictand.scalars[1:]}
    if predictand.change_hours:
        table |= _change_skill(pairs, predictand.scalar, group)
    if predictand.vector:
        speeds = values(pairs, predictand.scalar), values(pairs, f"obs_{predictand.scalar}")
        for author, edges in metrics.CATEGORIES.items():
            counts = metrics.contingency(*speeds, edges=edges, group=group)
            table[f"percent_correct_{author}"] = metrics.percent_correct(counts)
            table[f"heidke_{author}"] = metrics.heidke(counts)
        counted = {"n_vector": "vector_rmse", "n_direction": "direction_mae"} | counted
    return table | {name: sums[score][1].astype(int) for name, score in counted.items()}


def _errors(pairs: pd.DataFrame, predictand: Predictand, name: str) -> dict[str, Array]:
    error = values(pairs, name) - values(pairs, f"obs_{name}")
    sizes = {f"{name}_mae": np.abs(error), f"{name}_rmse": error**2}
    return {key: sizes[key] for key in error_scores(predictand[name])} | {f"{name}_bias": error}


def _means(pairs: pd.DataFrame, name: str) -> dict[str, Array]:
    forecast, observed = values(pairs, name), values(pairs, f"obs_{name}")
    return {f"{name}_mean": forecast + 0 * observed, f"obs_{name}_mean": observed + 0 * forecast}


def _vector(pairs: pd.DataFrame, predictand: Predictand) -> dict[str, Array]:
    names = (*predictand.vector, predictand.scalar, "direction")
    u, v, speed, direction = (values(pairs, name) for name in names)
    obs_u, obs_v, obs_speed, obs_direction = (values(pairs, f"obs_{name}") for name in names)
    angle = metrics.direction_error(direction, speed, obs_direction, obs_speed)
    return {
        "vector_rmse": metrics.squared_vector_error(u, v, obs_u, obs_v),
        **_errors(pairs, predictand, predictand.scalar),
        "direction_mae": angle,
        "direction_rmse": angle**2,
        "direction_within_30": 100 * metrics.within_30_degrees(direction, obs_direction, obs_speed),
        **_means(pairs, predictand.scalar),
        "uv_speed_bias": np.hypot(u, v) - obs_speed,
    }


def _uncertainty(pairs: pd.DataFrame, predictand: Predictand) -> dict[str, Array]:
    scores = {}
    for name in predictand.outputs:
        if (crps := _crps(pairs, predictand, name)) is not None:
            scores[f"{name}_crps"] = crps
    scores = dict(sorted(scores.items(), key=lambda item: item[0] != f"{predictand.scalar}_crps"))
    for name in predictand.scalars:
        columns = {one.number: one.name for one in products_of(pairs, name, "percentile")}
        for low in columns:
            if low < 50 and (high := round(100 - low, 9)) in columns:
                ends = values(pairs, [columns[low], columns[high], f"obs_{name}"]).T
                scores[coverage_name(predictand, name, low, high)] = 100 * metrics.covered(*ends)
        for one in products_of(pairs, name, "probability"):
            happened = metrics.exceeds(observed_for_events(pairs, name), one.number)
            brier = metrics.brier(values(pairs, one.name), happened)
            scores[one.name.replace("prob", "brier", 1)] = brier
    if predictand.vector and given(pairs, *OCTANT_COLUMNS):
        happened = metrics.in_octants(values(pairs, "obs_direction"))
        scores["brier_octants"] = metrics.brier(values(pairs, OCTANT_COLUMNS), happened)
    return scores


def _crps(pairs: pd.DataFrame, predictand: Predictand, name: str) -> Array | None:
    """From a normal distribution, percentiles or members, whichever the forecast has."""
    observed = values(pairs, f"obs_{name}")
    if given(pairs, f"{name}_sd"):
        return metrics.gaussian_crps(values(pairs, name), values(pairs, f"{name}_sd"), observed)
    if found := products_of(pairs, name, "percentile"):
        quantiles = values(pairs, [one.name for one in found])
        levels = np.array([one.number for one in found]) / 100
        return metrics.quantile_crps(quantiles, observed, levels=levels)
    if name in predictand.scalars and given(pairs, "member") and pairs["member"].nunique() > 1:
        case = pairs.groupby(CASE, observed=True).ngroup().to_numpy()
        return metrics.ensemble_crps(values(pairs, name), observed, case=case)
    return None


def _change_skill(pairs: pd.DataFrame, name: str, group: Array) -> dict[str, Array]:
    """Correlation, and the percent of squared error saved against the mean and against 0."""
    both = values(pairs, [name, f"obs_{name}"])
    both[np.isnan(both).any(axis=1)] = np.nan
    forecast, observed = both.T

    def mean(cases: Array) -> Array:
        return metrics.ratio(*_sums(cases, group))

    f, o = forecast - mean(forecast)[group], observed - mean(observed)[group]
    error, spread = mean((forecast - observed) ** 2), np.sqrt(mean(f * f) * mean(o * o))
    return {
        f"{name}_correlation": metrics.ratio(mean(f * o), spread * (spread > 1e-12)),
        f"{name}_variance_explained": 100 * (1 - metrics.ratio(error, mean(o * o))),
        f"{name}_skill": 100 * (1 - metrics.ratio(error, mean(observed**2))),
    }
