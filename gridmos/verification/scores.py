"""Every score of every method, as one table."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.verification import metrics
from gridmos.verification.calibration import pit_histogram, reliability
from gridmos.verification.pairs import (
    OCTANT_COLUMNS,
    WIND,
    by_method,
    check,
    common_cases,
    count_scored,
    given,
    grouping,
    has,
    number_groups,
    quantile_columns,
    threshold_columns,
    values,
)

__all__ = ["case_scores", "common_cases", "finish", "pit_histogram", "reliability", "score_table"]

_COUNTED = {"n_vector": "vector_rmse", "n_direction": "direction_mae"}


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
    scores = _wind(pairs) | _uncertainty(pairs) if has(pairs, *WIND) else {}
    if has(pairs, "pressure_change"):
        error = values(pairs, "pressure_change") - values(pairs, "obs_pressure_change")
        scores |= {
            "pressure_change_rmse": error**2,
            "pressure_change_mae": np.abs(error),
            "pressure_change_bias": error,
        }
    return scores


def finish(name: str, total: Array, count: Array) -> Array:
    """A score from the sum and the number of its case values."""
    mean = metrics.ratio(total, count)
    return np.sqrt(mean) if name.endswith("_rmse") else mean


def _sums(cases: Array, group: Array) -> tuple[Array, Array]:
    scored = ~np.isnan(cases)
    return np.bincount(group, np.where(scored, cases, 0)), np.bincount(group, scored)


def _group_scores(pairs: pd.DataFrame, group: Array) -> dict[str, Array]:
    sums = {name: _sums(cases, group) for name, cases in case_scores(pairs).items()}
    table = {"n": count_scored(pairs, group)}
    table |= {name: finish(name, *parts) for name, parts in sums.items()}
    if has(pairs, "pressure_change"):
        table |= _pressure_skill(pairs, group)
    if has(pairs, *WIND):
        speeds = values(pairs, "speed"), values(pairs, "obs_speed")
        for author, edges in metrics.CATEGORIES.items():
            counts = metrics.contingency(*speeds, edges=edges, group=group)
            table[f"percent_correct_{author}"] = metrics.percent_correct(counts)
            table[f"heidke_{author}"] = metrics.heidke(counts)
        table |= {name: sums[score][1].astype(int) for name, score in _COUNTED.items()}
    return table


def _wind(pairs: pd.DataFrame) -> dict[str, Array]:
    u, v, speed, direction = (values(pairs, name) for name in WIND)
    obs_u, obs_v, obs_speed, obs_direction = (values(pairs, f"obs_{name}") for name in WIND)
    error = speed - obs_speed
    angle = metrics.direction_error(direction, speed, obs_direction, obs_speed)
    return {
        "vector_rmse": metrics.squared_vector_error(u, v, obs_u, obs_v),
        "speed_mae": np.abs(error),
        "speed_rmse": error**2,
        "speed_bias": error,
        "direction_mae": angle,
        "direction_rmse": angle**2,
        "direction_within_30": 100 * metrics.within_30_degrees(direction, obs_direction, obs_speed),
        "speed_mean": np.where(np.isnan(error), np.nan, speed),
        "obs_speed_mean": np.where(np.isnan(error), np.nan, obs_speed),
        "uv_speed_bias": np.hypot(u, v) - obs_speed,
    }


def _uncertainty(pairs: pd.DataFrame) -> dict[str, Array]:
    scores, observed = {}, values(pairs, "obs_speed")
    if quantiles := quantile_columns(pairs):
        scores["speed_crps"] = metrics.quantile_crps(
            values(pairs, list(quantiles.values())),
            observed,
            levels=np.array(list(quantiles)) / 100,
        )
    for name in ("u", "v"):
        if given(pairs, f"{name}_sd"):
            columns = values(pairs, [name, f"{name}_sd", f"obs_{name}"]).T
            scores[f"{name}_crps"] = metrics.gaussian_crps(*columns)
    for low, column in quantiles.items():
        if low < 50 and (high := round(100 - low, 9)) in quantiles:
            inside = metrics.covered(
                values(pairs, column), values(pairs, quantiles[high]), observed
            )
            scores[f"coverage_{low:g}_{high:g}"] = 100 * inside
    for threshold, column in threshold_columns(pairs).items():
        happened = metrics.exceeds(observed, threshold)
        scores[column.replace("prob", "brier")] = metrics.brier(values(pairs, column), happened)
    if given(pairs, *OCTANT_COLUMNS):
        happened = metrics.in_octants(values(pairs, "obs_direction"))
        scores["brier_octants"] = metrics.brier(values(pairs, OCTANT_COLUMNS), happened)
    return scores


def _pressure_skill(pairs: pd.DataFrame, group: Array) -> dict[str, Array]:
    """Correlation, and the percent of squared error saved against the mean and against 0."""
    both = values(pairs, ["pressure_change", "obs_pressure_change"])
    both[np.isnan(both).any(axis=1)] = np.nan
    forecast, observed = both.T

    def mean(cases: Array) -> Array:
        return metrics.ratio(*_sums(cases, group))

    f, o = forecast - mean(forecast)[group], observed - mean(observed)[group]
    error, spread = mean((forecast - observed) ** 2), np.sqrt(mean(f * f) * mean(o * o))
    return {
        "pressure_change_correlation": metrics.ratio(mean(f * o), spread * (spread > 1e-12)),
        "pressure_change_variance_explained": 100 * (1 - metrics.ratio(error, mean(o * o))),
        "pressure_change_skill": 100 * (1 - metrics.ratio(error, mean(observed**2))),
    }
