"""The stations' corrections that are carried to other places, and the analysis that does it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridmos.analysis import interpolation
from gridmos.analysis.tuning import Corrections, LeftOut, Tuned, tune
from gridmos.core.arrays import Array
from gridmos.predictors.names import ingredients
from gridmos.regression import products as sums
from gridmos.regression.screening import Selection
from gridmos.training.candidates import DAILY
from gridmos.training.recipe import Recipe
from gridmos.training.stations import Pooled, Solved


@dataclass(frozen=True, eq=False)
class Analysed:
    """The corrections that are carried to other places."""

    terms: list[str]
    values: Array  # (station, term, output); missing for a station that takes no part
    tuned: Tuned
    ratios: Array  # for each output


def analysed_terms(recipe: Recipe, terms: list[str], selections: list[Selection]) -> list[int]:
    """The constant; for `local`, also the leading wind, or else the first terms chosen; and with a
    first guess, the daily cycle."""
    if recipe.method != "local":
        return [0]
    chosen = [terms[column] for column in selections[0].terms]
    leading = [t for t in terms if t in (*recipe.leading_wind, *recipe.raw * recipe.corrects)]
    plain = [t for t in chosen if not ingredients([t], "site", "observed", "time", "blended")]
    daily = [term for term in DAILY if term in terms and recipe.refines]
    return [0, *map(terms.index, (leading or plain[:3]) + daily)]


def analyse(
    recipe: Recipe,
    pooled: Pooled,
    terms: list[str],
    solved: list[Solved],
    used: list[Array],
    parts: list[Array],
    places: Array,
) -> tuple[Analysed, Array, Array]:
    """The analysis; and what each station gets from the others: corrections for each fold, and
    the variance that they leave."""
    sets, weights = [], []
    for k, (group, one) in enumerate(zip(pooled.problem.groups, solved, strict=True)):
        dated = np.count_nonzero(one.gram[:, :, 0, 0].sum(axis=0)) > 1
        values = one.analysed[:, 1:] if dated else one.analysed[:, [0] * one.gram.shape[1]]
        sets.append(Corrections(used[k], values, one.gram, one.right))
        total = parts[k][0].sum(axis=0)
        error = sums.squared_errors(total, pooled.equations[k][0], group.outputs).sum()
        weights.append(float(k < len(recipe.predictand.groups)) / max(error, 1e-12))
    tuned = tune(places, sets, weights)
    kept, from_others, left = [], [], []
    for one, trials, ratio in zip(solved, sets, tuned.ratios, strict=True):
        taken = trials.used & tuned.accepted
        network = LeftOut(places, taken, tuned.scales)
        kept.append(np.where(taken[:, None, None], one.analysed[:, 0], np.nan))
        from_others.append(network.analysis(trials.values, ratio))
        left += [network.error_variance(ratio)] * one.analysed.shape[-1]
    ratios = np.repeat(tuned.ratios, [len(group.outputs) for group in pooled.problem.groups])
    analysed = Analysed(
        [terms[k] for k in pooled.analysed], np.concatenate(kept, -1), tuned, ratios
    )
    return analysed, np.concatenate(from_others, -1), np.transpose(left)


def lean_on_neighbours(
    own: Array,
    share: Array,
    analysed: Analysed,
    from_others: Array,
    terms: list[int],
    places: Array,
) -> None:
    """In place: replace a `share` (station, output) of the corrections by the analysis."""
    values, scales, share = analysed.values, analysed.tuned.scales, share[:, None, None]
    fields, ratios = values.reshape(len(values), -1).T, np.tile(analysed.ratios, values.shape[1])
    weights = interpolation.station_weights(places, fields, ratios, scales)
    there = interpolation.spread(places, weights, scales, places).T.reshape(values.shape)
    own *= 1 - share
    own[:, :, terms] += share * np.concatenate([there[:, None], from_others], axis=1)
