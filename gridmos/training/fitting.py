"""From an archive's sums to a model's equations: fit every stratum and backup, and judge them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, listing, note, warn
from gridmos.methods.method import Method
from gridmos.methods.training_set import Group, RunEach, TrainingSet
from gridmos.model import strata
from gridmos.model.correction import Correction
from gridmos.model.equation import Equation, Trust
from gridmos.model.finishing import Bounds
from gridmos.model.linear import LinearCorrection
from gridmos.model.saturation import Saturation
from gridmos.model.stored.formats import CURRENT
from gridmos.model.stored.writing import Judged, Trained
from gridmos.numerics.least_squares import Coefficients
from gridmos.predictors.names import CONSTANT, optional_inputs
from gridmos.training import limits, scoring
from gridmos.training.recipe import Recipe
from gridmos.training.sets import FEWEST_CASES, TrainingSets
from gridmos.training.spread import Errors, fit_spread
from gridmos.training.statistics import statistics
from gridmos.training.trust import FEWEST_STATIONS, trusted
from gridmos.training.withholding import Withheld, withheld_forecasts


@dataclass(frozen=True, eq=False)
class _Fitted:
    """One stratum, on one choice of the optional inputs."""

    method: Method  # as it was tuned
    trained: Trained
    trial: Withheld
    serves: Array  # the trial's cases that no narrower stratum takes
    serves_first: Array  # of those, the ones that lack what a fuller choice needs
    is_suspect: Array  # for each station

    @property
    def equation(self) -> Equation:
        return self.trained.equation


def fit_and_judge(sets: TrainingSets, run: RunEach, *, judges_terrain: bool = False) -> Judged:
    recipe, sums = sets.recipe, sets.sums
    fitted: list[_Fitted] = []
    if sums.products:
        saturation = None
        if recipe.corrects:
            saturation = limits.saturation(recipe, sums.ranges, sets.sample, sets.network.size)
        for inputs in sets.choices():
            fitted += _fit_strata(sets, inputs, saturation, fitted, run)
    if not fitted:
        sparse = min(recipe.columns, key=sums.present.__getitem__)
        raise InputError(
            f"Under {FEWEST_CASES} of the {sums.present[CONSTANT]} cases have every "
            f"predictor and an observation of {listing(recipe.outputs)} ({sparse} has "
            f"{sums.present[sparse]}). Give a longer period, or fewer predictors."
        )
    _remark_on_cases(sets, fitted)
    _remark_on_equation(sets, next(one for one in fitted if not one.equation.stratum))
    cases = _scored(fitted, recipe.method.places)
    bounds = scoring.best_bounds(Bounds(recipe.predictand, recipe.consistent), cases)
    table = scoring.scores(bounds, cases)
    errors = Errors.joined([part for one in fitted for part in _errors(sets, one, bounds)])
    verdict = _verdict(sets, fitted, bounds, table)
    if judges_terrain:
        verdict += _word_on_terrain(sets, fitted[-1], bounds, run)
    return Judged(
        strata=[one.trained for one in fitted],
        raises_speed=bounds.raises_speed,
        spread=fit_spread(errors, recipe.predictand, CURRENT.widening, sets.network.size),
        scores=table,
        verdict=" ".join(verdict),
        case_errors=_case_errors(sets, fitted, bounds, cases),
    )


def _fit_strata(
    sets: TrainingSets,
    inputs: frozenset[str],
    saturation: Saturation | None,
    fuller: Sequence[_Fitted],
    run: RunEach,
) -> Iterator[_Fitted]:
    """Each stratum that has enough cases, and then the equation for all."""
    if sets.get((), inputs) is None:
        return
    recipe, backup = sets.recipe, fuller[-1].equation.backup + 1 if fuller else 0
    lacks_fuller = np.ones(len(sets.sample), bool)
    for needs in {one.equation.needs for one in fuller}:
        lacks_fuller &= ~sets.have(needs)
    unserved, too_small = np.ones(len(sets.sample), bool), []
    for key in sets.strata:
        stratum, cases = dict(zip(recipe.strata, key, strict=False)), sets.get(key, inputs)
        if cases is None:
            too_small.append(strata.label(stratum, recipe.regions))
            continue
        method = recipe.method.tuned(replace(cases, run=run))
        equation = Equation(
            correction=method.fit(cases),
            first_guess=cases.first_guess,
            trust=Trust.full(cases.outputs, cases.first_guess),
            saturation=saturation,
            stratum=stratum,
            backup=backup,
            needs=inputs,
        )
        trial = withheld_forecasts(method, cases, equation, _raw(recipe, inputs), run)
        equation, trial = trusted(method, cases, equation, trial)
        within = sets.have(inputs) & sets.lie_in(key)
        yield _Fitted(
            method=method,
            trained=_recorded(method, cases, equation),
            trial=trial,
            serves=unserved[within],
            serves_first=(unserved & lacks_fuller)[within],
            is_suspect=_suspects(cases, equation.correction),
        )
        unserved &= ~within
    if too_small:
        note(
            f"Under {recipe.min_cases} cases, so served by the equation for all: "
            f"{'; '.join(too_small)}."
        )


def _suspects(cases: TrainingSet, correction: Correction) -> Array:
    """The stations whose reports may be false."""
    found = cases.reliability < 1
    if isinstance(correction, LinearCorrection) and correction.carried:
        has_own = correction.is_own(np.arange(cases.network.size))
        found |= has_own & ~correction.carried.takes_part
    return found


def _raw(recipe: Recipe, inputs: frozenset[str]) -> Coefficients | None:
    """A raw forecast that is only scored, and is no term of the equations, is always read."""

    def can_read(term: str) -> bool:
        return term not in recipe.all_terms or inputs.issuperset(optional_inputs(term))

    return recipe.raw_forecast(list(filter(can_read, recipe.terms.raw)))


def _recorded(method: Method, cases: TrainingSet, equation: Equation) -> Trained:
    group = cases.predictand.scalar_group
    products = cases.pooled(cases.groups[0], equation.terms())
    plain = replace(method, inflate=False).fit(cases) if method.inflate else equation.correction
    squares = products.xx.diagonal() / products.weight
    deviations = np.sqrt(np.maximum(squares - products.term_means**2, 0))
    return Trained(
        equation=equation,
        station_cases=cases.reports(group),
        term_means=dict(zip(products.terms, products.term_means.tolist(), strict=True)),
        term_deviations=dict(zip(products.terms, deviations.tolist(), strict=True)),
        statistics=statistics(plain, cases) if isinstance(plain, LinearCorrection) else None,
    )


def _scored(fitted: Sequence[_Fitted], known: str) -> scoring.Scored:
    """Each case of the sample, by the equation that would serve it."""
    trials = [one.trial for one in fitted]

    def join(parts: Sequence[Array]) -> Array:
        each = zip(parts, fitted, strict=True)
        return np.concatenate([part[..., one.serves_first] for part, one in each], axis=-1)

    forecasts = {known: join([trial.known for trial in trials])}
    if any(trial.elsewhere is not None for trial in trials):
        # A stratum of one station leaves others to the raw model, or to what it learnt itself.
        forecasts[scoring.LEFT_OUT] = join(
            [
                next(
                    made for made in (trial.elsewhere, trial.start, trial.known) if made is not None
                )
                for trial in trials
            ]
        )
    raws = [trial.raw for trial in trials if trial.raw is not None]
    return scoring.Scored(
        observed=join([trial.observed for trial in trials]),
        raw=join(raws) if len(raws) == len(trials) else None,
        forecasts=forecasts,
        weight=join([trial.cases.weight for trial in trials]),
    )


def _case_errors(
    sets: TrainingSets, fitted: Sequence[_Fitted], bounds: Bounds, cases: scoring.Scored
) -> pd.DataFrame:
    """The `error` and `raw_error` of the main scalar in single cases, with their `station`. No fit
    saw a faulty station, so its cases are forecast by the plainest equation as it stands."""
    predictand, network = sets.recipe.predictand, sets.network
    row, count = predictand.outputs.index(predictand.scalar), len(predictand.outputs)

    def errors(station: Array, made: Array, raw: Array | None, observed: Array) -> pd.DataFrame:
        found = {
            "station": station,
            "error": scoring.bounded(bounds, made[:count])[row] - observed[row],
            "raw_error": np.nan if raw is None else raw[row] - observed[row],
        }
        return pd.DataFrame(found)

    station = np.concatenate([one.trial.cases.station[one.serves_first] for one in fitted])
    known = cases.forecasts[sets.recipe.method.places]
    parts = [errors(station, known, cases.raw, cases.observed)]
    unseen = sets.whole_sample.where(~network.trained[sets.whole_sample.station])
    equations = sets.recipe.raw_forecast(sets.recipe.terms.raw)
    if len(unseen) and equations:
        given = unseen.values(network), unseen.places(network), (1, len(unseen))
        made, raw = fitted[-1].equation(*given)[:, 0], unseen.evaluated(equations, network)
        parts.append(errors(unseen.station, made, raw, unseen.observed))
    return pd.concat(parts, ignore_index=True)


def _errors(sets: TrainingSets, fitted: _Fitted, bounds: Bounds) -> Iterator[Errors]:
    """An equation's errors at the stations that have their own, and at any other place."""
    trial, equation = fitted.trial, fitted.equation
    sample, values = trial.cases, trial.cases.values(sets.network)
    usable = fitted.serves & ~fitted.is_suspect[sample.station]
    is_own = equation.correction.is_own(sample.station)

    def errors(forecast: Array, taken: Array, *, at_own: bool, support: Array) -> Errors:
        made, count = scoring.bounded(bounds, forecast[:, taken]), int(taken.sum())
        covariates = {
            "remoteness": np.full(count, float(not at_own)),
            "backup": np.full(count, float(equation.backup > 0)),
        }
        for name in sets.recipe.covariates:
            covariates[name] = np.broadcast_to(values[name][0], taken.shape)[taken]
        return Errors(
            forecast=made,
            error=trial.observed[:, taken] - made,
            covariates=covariates,
            station=sample.station[taken] if at_own else np.full(count, -1),
            valid=(sample.init + sample.lead)[taken],
            fold=sample.fold[taken],
            support=support[taken],
            weight=sample.weight[taken],
        )

    full = np.ones(len(sample), np.float32)
    yield errors(trial.known, usable & is_own, at_own=True, support=full)
    if trial.elsewhere is None:
        yield errors(trial.known, usable & ~is_own, at_own=False, support=full)
    else:
        yield errors(trial.elsewhere, usable, at_own=False, support=trial.support)


def _verdict(
    sets: TrainingSets, fitted: Sequence[_Fitted], bounds: Bounds, table: xr.DataArray
) -> list[str]:
    recipe, predictand = sets.recipe, sets.recipe.predictand
    trusts = [one.equation.trust for one in fitted if one.serves_first.any()]

    def left_raw(shares: list[Array]) -> list[Group]:
        is_corrected = dict(zip(recipe.outputs, np.any(shares, axis=0), strict=True))
        if bounds.raises_speed:
            is_corrected[predictand.scalar] |= is_corrected[predictand.vector[0]]
        return [group for group in predictand.groups if not is_corrected[group[0]]]

    untouched = {
        recipe.method.places: left_raw([trust.known for trust in trusts]),
        scoring.LEFT_OUT: left_raw([trust.elsewhere for trust in trusts]),
    }
    advice = ". --first-guess auto is safer" if recipe.terms.raw and not recipe.corrects else ""
    stays = "what the cells give" if recipe.cell_needs else "the raw model"
    said = scoring.verdict(bounds, table, untouched, stays=stays, advice=advice)
    places = np.unique(sets.network.neighbourhoods[sets.network.trained]).size
    if places < FEWEST_STATIONS and any(t.known.any() and not t.elsewhere.any() for t in trusts):
        said.append(f"With under {FEWEST_STATIONS} stations, other places stay at {stays}.")
    return said


def _word_on_terrain(
    sets: TrainingSets, fitted: _Fitted, bounds: Bounds, run: RunEach
) -> list[str]:
    """Whether the terrain's terms help at left-out stations, if the method has any."""
    plain, needs = fitted.method.without_terrain(), fitted.equation.needs
    if plain == fitted.method or fitted.trial.elsewhere is None:
        return []
    cases = sets.get((), needs)
    assert cases is not None
    equation = replace(fitted.equation, trust=Trust.full(cases.outputs, cases.first_guess))
    without = withheld_forecasts(plain, cases, equation, _raw(sets.recipe, needs), run)
    _, without = trusted(plain, cases, equation, without)
    assert without.elsewhere is not None
    forecasts = {"without": without.elsewhere, "with": fitted.trial.elsewhere}
    scored = scoring.Scored(without.observed, without.raw, forecasts, without.cases.weight)
    return [scoring.terrain_verdict(scoring.scores(bounds, scored))]


def _remark_on_cases(sets: TrainingSets, fitted: Sequence[_Fitted]) -> None:
    recipe, sums, ids = sets.recipe, sets.sums, sets.network.table["station"]
    total = sums.present[CONSTANT]
    needed = [term for term in recipe.columns if not optional_inputs(term)]
    lost = total - min(sums.present[term] for term in needed)
    if lost:
        note(f"At least {lost} of {total} cases lack a predictor, and are not used.")
    unused = set(recipe.optional).difference(*(one.equation.needs for one in fitted))
    if unused:
        warn(f"Too few cases have {listing(sorted(unused))}, so no equation uses it.")
    served = [one for one in fitted if one.serves_first.any()]
    unchecked = dict.fromkeys(name for one in served for name in one.trial.unchecked)
    if unchecked:
        outcome = "Those cases show no gain" if recipe.corrects else "Their scores flatter them"
        warn(
            f"For some equations of {listing(unchecked)}, nearly all cases lie in one fifth of the "
            f"record, and cannot be checked on other dates. {outcome}. Give a longer record."
        )
    if sums.gross:
        warn(
            f"{sums.gross.total()} cases are left out, as their reports are far beyond any error "
            f"of the weather model: at {listing(ids.iloc[sorted(sums.gross)])}."
        )
    correction = fitted[-1].equation.correction
    if isinstance(correction, LinearCorrection) and correction.has_history is not None:
        short = ids[~correction.has_history & ~sets.withheld]
        if short.size:
            note(f"Too few cases for corrections of their own, so pooled: {listing(short)}.")


def _remark_on_equation(sets: TrainingSets, fitted: _Fitted) -> None:
    """On the fullest equation for all cases."""
    equation, correction, odd = fitted.equation, fitted.equation.correction, fitted.is_suspect
    if not isinstance(correction, LinearCorrection):
        return
    if odd.any():
        warn(
            f"Stations {listing(sets.network.table['station'][odd])} fail the buddy check: their "
            "errors are far unlike their neighbours'. They keep their own corrections, but these "
            "are not spread to other places."
        )
    own = correction.own.used().terms if correction.own and sets.recipe.method.stations_only else ()
    if {*correction.shared.used().terms, *own} - {CONSTANT}:
        return
    if equation.first_guess is None:
        warn(
            f"No predictor passed the screening, so the pooled equation for "
            f"{listing(sets.recipe.predictand.outputs)} is nothing but a constant. Give a longer "
            "period, or other predictors."
        )
    elif equation.trust.known.any():
        warn("No predictor passed the screening: the pooled correction is nothing but a constant.")
