"""From a spooled sample to a model: fit each stratum, and put the results in one Dataset."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridmos.analysis.interpolation import Scales
from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, listing, note, warn
from gridmos.model import strata
from gridmos.model.corrections import station_points
from gridmos.model.dataset import new_model, with_stations
from gridmos.model.uncertainty import TIME_COVARIATES, Errors, fit_uncertainty
from gridmos.predictors.names import CONSTANT, ingredients
from gridmos.regression.sample import Sample, Spool
from gridmos.training.recipe import Recipe, usable_terms
from gridmos.training.stratum import Fit, fit_stratum, station_products

FEWEST_CASES = 10
ERROR_CASES = 100_000  # about as many as the variance is fitted on


@dataclass(frozen=True, eq=False)
class _Fitted:
    stratum: dict[str, float]
    backup: bool
    fit: Fit
    serves: Sample | None  # the cases that no narrower stratum takes


def fit_model(
    recipe: Recipe,
    spool: Spool,
    stations: pd.DataFrame,
    *,
    kinds: Sequence[str],
    regions: Sequence[str],
    min_cases: int,
    attrs: Mapping[str, Any],
) -> xr.Dataset:
    """The spool's keys are tuples of stratum numbers, one for each of `kinds`."""
    places, fitted = station_points(stations), []
    keys = sorted(spool.parts)
    for backup in (False, True)[: 1 + bool(ingredients(recipe.candidates, "observed"))]:
        pooled = []
        for key in keys if kinds else ():
            stratum, sample = dict(zip(kinds, key, strict=True)), spool.sample([key])
            if fit := _fit(recipe, sample, places, backup, max(min_cases, FEWEST_CASES)):
                fitted.append(_Fitted(stratum, backup, fit, sample))
            else:
                pooled.append(key)
        if pooled:
            labels = (strata.label(dict(zip(kinds, key, strict=True)), regions) for key in pooled)
            note(
                f"Under {min_cases} cases, so served by the equation for all: {'; '.join(labels)}."
            )
        whole = spool.sample(keys)
        if fit := _fit(recipe, whole, places, backup, FEWEST_CASES):
            rest = spool.sample(pooled) if pooled else None
            fitted.append(_Fitted({}, backup, fit, rest if kinds else whole))
            _report(recipe, whole, fit, stations, backup=backup)
        else:
            sparse = sorted(recipe.candidates, key=whole.present)[0]
            raise InputError(
                f"Under {FEWEST_CASES} of the {whole.rows} cases have every predictor and an "
                f"observation ({sparse} has {whole.present(sparse)}). Give a longer period, or "
                "fewer predictors."
            )
    model = _dataset(recipe, fitted, regions, attrs)
    errors = _out_of_sample(recipe, fitted, spool)
    model = model.merge(fit_uncertainty(errors, recipe.predictand, len(stations)))
    return with_stations(model.assign_coords(candidate=list(recipe.candidates)), stations)


def _fit(recipe: Recipe, sample: Sample, places: Array, backup: bool, least: int) -> Fit | None:
    terms = usable_terms(recipe, sample, backup=backup)
    stations = station_products(recipe, sample, terms)
    if min(products[:, 0, 0].sum() for products in stations) < FEWEST_CASES:
        return None
    enough = stations[0][:, 0, 0].sum() >= least
    return fit_stratum(recipe, sample, terms, stations, places) if enough else None


def _report(
    recipe: Recipe, sample: Sample, fit: Fit, stations: pd.DataFrame, *, backup: bool
) -> None:
    if backup:
        return
    ids = stations["station"]
    if absent := [term for term in recipe.candidates if term not in fit.terms]:
        warn(
            f"{len(absent)} candidates are left out, as they are missing in over a quarter of the "
            f"cases (points upstream may lie off the grid): {listing(absent)}."
        )
    if lost := sample.present(recipe.outputs[0]) - fit.cases.sum():
        note(f"{lost} of {sample.rows} cases lack a predictor, and are not used.")
    if recipe.method != "generalized" and (short := ids[~fit.has_history]).size:
        note(f"Too few cases for corrections of their own, so pooled: {listing(short)}.")
    if fit.analysed and fit.analysed.rejected.size:
        warn(
            f"Stations {listing(ids.iloc[fit.analysed.rejected])} fail the buddy check. They keep "
            "their own corrections, but these are not spread to other places."
        )


def _dataset(
    recipe: Recipe, fitted: list[_Fitted], regions: Sequence[str], attrs: Mapping[str, Any]
) -> xr.Dataset:
    fits = [one.fit for one in fitted]
    offered = [CONSTANT, *recipe.candidates]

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
    analysed = {term for fit in fits if fit.analysed for term in fit.analysed.terms}
    kept = pooled.any(axis=(0, 2)) | is_local | np.isin(offered, [CONSTANT, *analysed])
    terms = [term for term, keep in zip(offered, kept, strict=True) if keep]
    keys = [(one.stratum, one.backup) for one in fitted]
    model = new_model(terms, recipe.outputs, pooled[:, kept], keys, regions, **attrs)
    means = gather([(fit.terms, fit.means[:, None]) for fit in fits], terms)
    model["term_mean"] = ("stratum", "term"), means[..., 0]
    for name in fits[0].statistics:
        model[name] = ("stratum", "output"), [fit.statistics[name] for fit in fits]
    model["station_cases"] = ("stratum", "station"), [fit.cases for fit in fits]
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
    separate = recipe.separate_speed or recipe.vector_model
    screened = recipe.predictand.groups if separate else (outputs,)
    for stratum, fit in enumerate(fits):
        for station, selections in ({-1: fit.selections} | fit.station_selections).items():
            for names, selection in zip(screened, selections, strict=False):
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


def _out_of_sample(recipe: Recipe, fitted: list[_Fitted], spool: Spool) -> Errors:
    """Forecasts for a share of the cases, without their dates and without their stations."""
    outputs = recipe.predictand.outputs
    clock = [name for name in TIME_COVARIATES if name in spool.columns]
    share = ERROR_CASES / sum(part.rows for part in spool.parts.values())
    random, parts = np.random.default_rng(0), []
    for one in fitted:
        fit, sample = one.fit, one.serves
        if sample is None:
            continue
        alone = np.count_nonzero(fit.cases) < 2  # then no station can be left out
        for rows, station, fold in sample.blocks():
            x = np.insert(rows[:, sample.index(fit.terms[1:])], 0, 1, axis=1)
            taken = np.isfinite(x).all(axis=1) & (random.random(len(rows)) < share)
            known = taken & (fit.has_history[station] | alone)
            elsewhere = taken & (not alone) & (recipe.method != "single-station" or ~known)
            for use, own in ((known, True), (elsewhere, False)):
                at = station[use]
                equations = fit.without_fold[fold[use], at] if own else fit.without_station[at]
                forecast = np.einsum("nt,nto->no", x[use], equations[..., : len(outputs)])
                remoteness = fit.remoteness[at, : len(outputs)] * (not own)
                flags = np.stack([at if own else at * 0 - 1, at * 0 + one.backup], axis=1)
                measured = rows[use][:, sample.index([*outputs, *clock])]
                parts.append(np.hstack([flags, forecast, remoteness, measured], dtype=np.float32))
    columns = iter(np.concatenate(parts).T.astype(float))
    station, backup = next(columns).astype(int), next(columns)
    forecast_, remote, observed, time = (
        {name: next(columns) for name in names} for names in (outputs, outputs, outputs, clock)
    )
    return Errors(forecast_, observed, remote, station, backup, time)
