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
    OCTANT_COLUMNS,
    by_method,
    case_numbers,
    check,
    count_scored,
    given,
    grouping,
    methods_of,
    number_groups,
    observed_for_events,
    predictand_of_pairs,
    products_of,
    values,
)
from gridmos.verification.sums import in_order


def score_table(pairs: pd.DataFrame, *, by: Sequence[str] = ()) -> pd.DataFrame:
    """One row of scores for each method, and each group of `by` ("station", "lead_hours").

    It scores the rows that it is given, so pass them through `common_cases` to compare methods.
    Speeds are in m s-1, directions in degrees and pressure in hPa; bias is forecast minus
    observed. docs/verification.md defines the columns.
    """
    groups = grouping(by)
    predictand = check(pairs, groups)
    return scores_from(score_sums(pairs, groups), predictand, methods_of(pairs), groups)


def score_sums(pairs: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """By method and the columns `by`. Each column of the sums is a kind, and a score or a cell."""
    tables = []
    for method, rows in by_method(pairs):
        group, keys = number_groups(rows, list(by))
        keys.insert(0, "method", method)
        tables.append(pd.DataFrame(_group_sums(rows, group), pd.MultiIndex.from_frame(keys)))
    return pd.concat(tables)


def scores_from(
    sums: pd.DataFrame, predictand: Predictand, methods: Sequence[str], by: Sequence[str] = ()
) -> pd.DataFrame:
    """As `score_table`, from `score_sums` by these groups or by more."""
    sums = sums.groupby(level=["method", *by]).sum(min_count=1)
    totals, counts = sums["total"], sums["count"]
    table = {"n": sums["cases", ""].to_numpy(int)}
    table |= {name: finish(name, totals[name], counts[name]) for name in totals}
    counted = {f"n_{name}": f"{name}_mae" for name in predictand.scalars[1:]}
    if predictand.change_hours:
        table |= _change_skill(sums["moments"], predictand.scalar)
    if predictand.vector:
        for author, edges in metrics.CATEGORIES.items():
            cells = sums[author].to_numpy().reshape(-1, len(edges) + 1, len(edges) + 1)
            table[f"percent_correct_{author}"] = metrics.percent_correct(cells)
            table[f"heidke_{author}"] = metrics.heidke(cells)
        counted = {"n_vector": "vector_rmse", "n_direction": "direction_mae"} | counted
    table |= {name: counts[score].to_numpy(int) for name, score in counted.items()}
    return in_order(pd.DataFrame(table, sums.index).reset_index(), "method", methods)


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


def _group_sums(pairs: pd.DataFrame, group: Array) -> dict[tuple[str, str], Array]:
    predictand = predictand_of_pairs(pairs)
    sums = {("cases", ""): count_scored(pairs, group)}
    for name, cases in case_scores(pairs).items():
        sums["total", name], sums["count", name] = _sums(cases, group)
    forecast, observed = values(pairs, predictand.scalar), values(pairs, f"obs_{predictand.scalar}")
    if predictand.change_hours:
        f, o = forecast + 0 * observed, observed + 0 * forecast
        moments = {"n": 0 * f + 1, "f": f, "o": o, "ff": f * f, "oo": o * o, "fo": f * o}
        moments["error"] = (f - o) ** 2
        sums |= {("moments", name): _sums(cases, group)[0] for name, cases in moments.items()}
    for author, edges in metrics.CATEGORIES.items() if predictand.vector else ():
        cells = metrics.contingency(forecast, observed, edges=edges, group=group)
        sums |= {(author, str(k)): one for k, one in enumerate(cells.reshape(len(cells), -1).T)}
    return sums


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
        return metrics.ensemble_crps(values(pairs, name), observed, case=case_numbers(pairs))
    return None


def _change_skill(moments: pd.DataFrame, name: str) -> dict[str, Array]:
    """Correlation, and the percent of squared error saved against the mean and against 0."""
    mean = {str(key): metrics.ratio(moments[key], moments["n"]) for key in moments}

    def variance(of: str) -> Array:
        """Exactly 0 for a constant, of which rounding leaves a trace."""
        found = mean[of + of] - mean[of] ** 2
        return np.where(found > 1e-12 * mean[of + of], found, 0)

    covariance = mean["fo"] - mean["f"] * mean["o"]
    return {
        f"{name}_correlation": metrics.ratio(covariance, np.sqrt(variance("f") * variance("o"))),
        f"{name}_variance_explained": 100 * (1 - metrics.ratio(mean["error"], variance("o"))),
        f"{name}_skill": 100 * (1 - metrics.ratio(mean["error"], mean["oo"])),
    }
