"""Fitted equations as the variables of a model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import astuple
from typing import Any

import numpy as np
import xarray as xr

from gridmos.analysis.interpolation import Scales
from gridmos.core.arrays import Array, weighted_quantile
from gridmos.model.dataset import new_model
from gridmos.predictors.names import CONSTANT
from gridmos.training.assessment import Equations
from gridmos.training.recipe import Recipe
from gridmos.training.reduction import Sample
from gridmos.training.stratum import Fit

STRONGEST = 0.999  # of the raw model's winds in training: corrections stop growing there
STATION_DEVIATIONS = 4  # above its mean raw wind, a station's own equation stops growing


def equations_dataset(
    recipe: Recipe, fitted: Sequence[Equations], attrs: Mapping[str, Any]
) -> xr.Dataset:
    fits = [one.fit for one in fitted]
    offered = recipe.terms

    def gather(parts: Sequence[tuple[Sequence[str], Array]], names: list[str]) -> Array:
        """Stack arrays (..., term, output), each on its own terms, on common `names`."""
        shape = parts[0][1].shape
        out = np.zeros((len(parts), *shape[:-2], len(names), shape[-1]))
        for result, (terms, values) in zip(out, parts, strict=True):
            shared = [term for term in terms if term in names]
            result[..., [names.index(term) for term in shared], :] = values[
                ..., [terms.index(term) for term in shared], :
            ]
        return out

    pooled = gather([(fit.terms, fit.pooled) for fit in fits], offered)
    local = gather([(fit.terms, fit.corrections) for fit in fits], offered)
    is_local = np.asarray(local.any(axis=(0, 1, 3)))
    guess = gather([(fit.terms, fit.guess) for fit in fits], offered)
    analysed = {term for fit in fits if fit.analysed for term in fit.analysed.terms}
    kept = (pooled.any(axis=(0, 2)) | guess.any(axis=(0, 2)) | is_local) | np.isin(
        offered, [CONSTANT, *analysed]
    )
    terms = [term for term, keep in zip(offered, kept, strict=True) if keep]
    keys = [(one.stratum, one.backup, one.needs) for one in fitted]
    model = new_model(terms, recipe.outputs, pooled[:, kept], keys, recipe.regions, **attrs)
    if recipe.corrects:
        model["first_guess"] = ("stratum", "term", "output"), guess[:, kept]
        model["trust"] = ("stratum", "place_kind", "output"), [one.trust for one in fitted]
    means = gather([(fit.terms, fit.means[:, None]) for fit in fits], terms)
    model["term_mean"] = ("stratum", "term"), means[..., 0]
    for name in fits[0].statistics:
        model[name] = ("stratum", "output"), [fit.statistics[name] for fit in fits]
    model["station_cases"] = (
        ("stratum", "station"),
        [np.ceil(f.cases - 1e-6).astype(int) for f in fits],
    )
    if any(fit.has_history.any() for fit in fits):
        is_local[0] = True
        model["station_has_history"] = (
            ("stratum", "station"),
            np.array([f.has_history for f in fits], np.int8),
        )
        model["station_correction"] = (
            ("stratum", "station", "local_term", "output"),
            local[:, :, is_local],
        )
        model.coords["local_term"] = np.array(offered)[is_local]
    if analysed:
        names = [term for term in offered if term in analysed]
        nothing = ([CONSTANT], np.full((len(fits[0].cases), 1, len(recipe.outputs)), np.nan))
        found = [fit.analysed for fit in fits]
        values = gather([(one.terms, one.values) if one else nothing for one in found], names)
        off = np.full(len(recipe.outputs), np.inf)
        scales = [astuple(one.tuned.scales if one else Scales()) for one in found]
        model["analysed_correction"] = ("stratum", "station", "analysed_term", "output"), values
        model["analysis_error_ratio"] = (
            ("stratum", "output"),
            [o.ratios if o else off for o in found],
        )
        model["analysis_scale"] = ("stratum", "scale"), scales
        model = model.assign_coords(analysed_term=names, scale=list(vars(Scales())))
    return model.merge(_selections(recipe, fits))


def _selections(recipe: Recipe, fits: list[Fit]) -> xr.Dataset:
    """Every step of every screening, one row each. Station -1 is the pooled equation."""
    rows, outputs = [], recipe.predictand.outputs
    for stratum, fit in enumerate(fits):
        for station, selections in ({-1: fit.selections} | fit.station_selections).items():
            each = zip(map(recipe.screened_on, recipe.predictand.groups), selections, strict=False)
            for names, selection in dict(each).items():
                for step in selection.steps:
                    explained = dict(zip(names, step.explained, strict=True))
                    head = (stratum, station, " ".join(names), selection.cases)
                    facts = (fit.terms[step.column], step.action, step.f, step.critical_f)
                    rows.append((*head, *facts, [explained.get(o, np.nan) for o in outputs]))
    if not rows:
        return xr.Dataset()
    names_ = ("stratum", "station", "outputs", "cases", "term", "action", "f", "critical_f")
    *columns, explained_ = map(np.array, zip(*rows, strict=True))
    steps = {f"step_{name}": ("step", column) for name, column in zip(names_, columns, strict=True)}
    return xr.Dataset(steps).assign(step_explained=(("step", "variance_output"), explained_))


def saturation_dataset(
    recipe: Recipe, ranges: Mapping[str, tuple[float, float]], sample: Sample, stations: int
) -> xr.Dataset:
    """The limits past which a correction is held at what it was."""
    raw = sample.columns[recipe.terms.index(recipe.strength)].astype(float)
    raw, weight, station = (a[np.isfinite(raw)] for a in (raw, sample.weight, sample.station))
    strongest = float(weighted_quantile(raw, weight, STRONGEST))
    # The raw forecast is only scaled: to clip u and v apart would turn it.
    ranges = {k: v if k not in recipe.raw else (-np.inf, np.inf) for k, v in ranges.items()}
    limits = xr.Dataset(
        {
            "factor_range": (("factor", "bound"), list(ranges.values())),
            "strongest": ((), strongest, {"term": recipe.strength}),
        },
        {"factor": list(ranges), "bound": ["lowest", "highest"]},
    )
    if recipe.method == "single-station":
        count, total, squares = (np.bincount(station, raw**k, stations) for k in range(3))
        mean, square = total / count.clip(1), squares / count.clip(1)
        own = mean + STATION_DEVIATIONS * np.sqrt(np.maximum(square - mean**2, 0))
        limits["station_strongest"] = (
            "station",
            np.where(count > 9, own.clip(1, strongest), strongest),
        )
    return limits
