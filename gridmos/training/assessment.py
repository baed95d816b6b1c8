"""Whether training helped: its cross-validated scores beside the raw model's, and its errors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from gridmos.core.arrays import Array
from gridmos.core.errors import listing, warn
from gridmos.model.finishing import bound
from gridmos.model.predictands import Predictand
from gridmos.model.uncertainty import Errors
from gridmos.training.recipe import Recipe
from gridmos.training.stratum import Fit
from gridmos.training.trust import FEWEST_STATIONS, Withheld, losses

PLACES = ("known stations", "left-out stations")
STRONGEST = 0.02
NOTICEABLE = 0.0005  # a smaller gain prints as 0.0%


@dataclass(frozen=True, eq=False)
class Equations:
    """One stratum's fit, on one choice of the optional inputs."""

    stratum: dict[str, float]
    backup: int  # 0 for the fullest choice
    needs: tuple[str, ...]
    fit: Fit
    trust: Array  # (known or elsewhere, output)
    trial: Withheld
    serves: Array  # the trial's cases that no narrower stratum takes
    first: Array  # of those, the ones that lack what a fuller choice needs


def _bounded(predictand: Predictand, forecast: Array, *, consistent: bool) -> Array:
    made = np.array(forecast, np.float32, order="C")
    outputs = dict(zip(predictand.outputs, made, strict=True))
    bound(predictand, outputs, consistent=consistent, steps={})
    return made


def _places(recipe: Recipe, fitted: Sequence[Equations]) -> int:
    """How many of `PLACES` can be scored."""
    alone = max(np.count_nonzero(one.fit.cases) for one in fitted) < 2
    return 1 if alone or recipe.method == "single-station" else 2


def score_name(predictand: Predictand, group: tuple[str, ...]) -> str:
    return "vector RMSE" if group == predictand.vector else f"{group[0]} MAE"


def cross_validation(recipe: Recipe, fitted: Sequence[Equations]) -> xr.DataArray:
    """Where the input has no forecast of its own, the observations' mean is the rival."""
    predictand = recipe.predictand

    def gather(part: str) -> Array:
        return np.concatenate([getattr(one.trial, part)[:, one.first] for one in fitted], axis=1)

    weight = np.concatenate([one.trial.cases.weight[one.first] for one in fitted])
    observed, has_raw = gather("observed"), all(one.trial.raw is not None for one in fitted)
    made = [
        _bounded(predictand, gather(part), consistent=recipe.consistent)
        for part in ("known", "elsewhere")[: _places(recipe, fitted)]
    ]
    rival = gather("raw") if has_raw else np.nanmean(observed, axis=1)[:, None] + 0 * weight
    size = np.abs((rival if has_raw else made[0])[predictand.outputs.index(predictand.scalar)])
    subsets = {"all": size >= 0, "strongest 2%": size >= np.nanquantile(size, 1 - STRONGEST)}

    def score(forecast: Array, cases: Array, group: tuple[str, ...]) -> float:
        each = losses(predictand, group, forecast, observed)
        share = weight * (cases & np.isfinite(each))
        mean = np.nan_to_num(each) @ share / share.sum() if share.any() else np.nan
        return float(np.sqrt(mean) if group == predictand.vector else mean)

    coords = {
        "scored_forecast": ["raw model" if has_raw else "mean observed", *PLACES[: len(made)]],
        "scored_cases": list(subsets),
        "score": [score_name(predictand, group) for group in predictand.groups],
    }
    table = [
        [
            [score(forecast, cases, group) for group in predictand.groups]
            for cases in subsets.values()
        ]
        for forecast in (rival, *made)
    ]
    return xr.DataArray(table, coords, list(coords))


def verdict(recipe: Recipe, fitted: Sequence[Equations], table: xr.DataArray) -> str:
    """The table in a few sentences. What is not as the user would hope is also a warning."""
    predictand, (rival, *places) = recipe.predictand, table["scored_forecast"].values.tolist()
    overall, said = table.values[:, 0], []
    served = [one for one in fitted if one.first.any()]
    for k, place in enumerate(places):
        gains, raw, worse = [], [], []
        for g, group in enumerate(predictand.groups):
            name, output = " and ".join(group), recipe.outputs.index(group[0])
            gain = 1 - overall[k + 1, g] / max(overall[0, g], 1e-12)
            if not any(one.trust[k, output] for one in served):
                raw.append(name)
            elif gain >= NOTICEABLE:
                gains.append(f"{score_name(predictand, group)} by {gain:.1%}")
            else:
                worse.append(name)
        said += [f"At {place} it beats the {rival}: {listing(gains)}."] * bool(gains)
        advice = ". --first-guess auto is safer" * bool(recipe.raw and not recipe.corrects)
        for names, outcome in ((raw, ", so those stay at the raw model"), (worse, advice)):
            if names:
                said.append(
                    f"At {place} it does not beat the {rival} for {listing(names)}{outcome}."
                )
                if k == 0:
                    warn(said[-1])
    few = max(np.count_nonzero(one.fit.cases) for one in fitted) < FEWEST_STATIONS
    if few and any(one.trust[0].any() and not one.trust[1].any() for one in served):
        said.append(f"With under {FEWEST_STATIONS} stations, other places stay at the raw model.")
    return " ".join(said)


def errors_of(recipe: Recipe, fitted: Sequence[Equations], support: Array, doubt: float) -> Errors:
    """Every equation's errors at known stations and elsewhere, for the model of their spread.

    With `doubt`, those at known stations are scaled that far toward the size of the others.
    """
    predictand, parts = recipe.predictand, []
    names, count = [*recipe.terms, *recipe.outputs, *recipe.watched], len(predictand.outputs)
    for one in fitted:
        fit, trial, cases = one.fit, one.trial, one.trial.cases
        alone = np.count_nonzero(fit.cases) < 2  # then no station can be left out
        known = fit.has_history[cases.station] | alone
        elsewhere = ~known if recipe.method == "single-station" or alone else known | True
        misses = [
            np.nanmean((one - trial.observed) ** 2, axis=1)
            for one in (trial.known, trial.elsewhere)
        ]
        wider = np.maximum(misses[1] / np.maximum(misses[0], 1e-9), 1) ** (doubt / 2)
        for own, forecast, taken in (
            (True, trial.known, known),
            (False, trial.elsewhere, elsewhere),
        ):
            taken = taken & one.serves & ~fit.suspect[cases.station]
            station = cases.station[taken]
            parts.append(
                (
                    made := _bounded(predictand, forecast[:, taken], consistent=recipe.consistent),
                    (trial.observed[:, taken] - made) * wider[:, None] ** own,
                    fit.remoteness[station, :count].T * (not own),
                    cases.columns[[names.index(term) for term in recipe.covariates]][:, taken],
                    station if own else np.full_like(station, -1),
                    np.full(station.size, float(one.backup > 0)),
                    np.maximum(support[station], own),
                    cases.weight[taken],
                )
            )
    joined = [np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)]
    parts.clear()
    forecasts, errors, remoteness = (
        dict(zip(predictand.outputs, a, strict=True)) for a in joined[:3]
    )
    covariates = dict(zip(recipe.covariates, joined[3], strict=True))
    return Errors(forecasts, errors, remoteness, covariates, *joined[4:])
