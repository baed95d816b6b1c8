"""From an archive's sums to a model: fit every stratum and backup, and judge the result."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridmos.analysis.support import support
from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, listing, note, warn
from gridmos.core.times import DAY
from gridmos.model import strata
from gridmos.model.dataset import with_stations
from gridmos.model.places import station_points
from gridmos.model.uncertainty import fit_uncertainty
from gridmos.predictors.names import OBSERVATIONS, ingredients, optional_inputs
from gridmos.regression.sums import Packed, StationProducts, means_of
from gridmos.training.assembly import equations_dataset, saturation_dataset
from gridmos.training.assessment import Equations, cross_validation, errors_of, verdict
from gridmos.training.recipe import Recipe
from gridmos.training.reduction import Sample, Sums
from gridmos.training.stations import Map
from gridmos.training.stratum import FEWEST_CASES, fit_stratum
from gridmos.training.trust import at_median, trusted, withheld

SHORT_DAYS = 10


def fit_model(
    recipe: Recipe, sums: Sums, stations: pd.DataFrame, run: Map, attrs: Mapping[str, Any]
) -> xr.Dataset:
    training = _Training(recipe, sums, station_points(stations), run)
    fitted: list[Equations] = []
    for inputs in training.choices():
        fitted += training.equations(inputs, fitted)
    if not fitted:
        sparse = min(recipe.terms, key=sums.present.__getitem__)
        raise InputError(
            f"Under {FEWEST_CASES} of the {sums.present[recipe.terms[0]]} cases have every "
            f"predictor and an observation of {listing(recipe.outputs)} ({sparse} has "
            f"{sums.present[sparse]}). Give a longer period, or fewer predictors."
        )
    _report(recipe, sums, fitted, stations["station"])
    table = cross_validation(recipe, fitted)
    model = equations_dataset(recipe, fitted, attrs).assign(cross_validation=table)
    model.attrs |= {"verdict": verdict(recipe, fitted, table), "consistent": int(recipe.consistent)}
    if recipe.corrects:
        model = model.merge(saturation_dataset(recipe, sums.ranges, training.sample, len(stations)))
    errors = errors_of(recipe, fitted, training.support, training.doubt)
    model = model.merge(fit_uncertainty(errors, recipe.predictand, len(stations)))
    return with_stations(model.assign_coords(candidate=list(recipe.candidates)), stations)


@dataclass(frozen=True, eq=False)
class _Training:
    recipe: Recipe
    sums: Sums
    places: Array
    run: Map

    @property
    def sample(self) -> Sample:
        (sample,) = self.sums.samples
        return sample

    @cached_property
    def support(self) -> Array:
        """What each station has from the others."""
        used = np.unique(np.concatenate([part.stations for part in self.sums.products.values()]))
        found = np.ones(self.places.shape[1])
        found[used] = support(self.places[:, used])
        return found

    @cached_property
    def doubt(self) -> float:
        """In a record of a day or two, withheld hours share their weather with the rest, so
        cross-validation flatters the stations' own corrections. This says how much, from 0 to 1."""
        days = np.ptp(self.sample.time) / DAY
        return float(1 / (1 + days**2)) if days < SHORT_DAYS else 0.0

    def choices(self) -> list[frozenset[str]]:
        """The sets of optional inputs that get equations, the fullest first: those that cases had,
        and each of them without the observations, a further model or the model's own gust."""
        optional, first = self.recipe.optional, len(self.recipe.output_groups)
        found = {
            frozenset(name for k, name in enumerate(optional) if key.has >> (first + k) & 1)
            for key in self.sums.products
        }
        blended = ingredients(self.recipe.terms[1:], "blended")
        guesses = self.recipe.raw if self.recipe.corrects else ()  # they may have stand-ins
        for name in {OBSERVATIONS, *(part.model for part in blended), *guesses}:
            found |= {inputs - {name} for inputs in found}
        found = {
            frozenset(n for t in self._terms(one) for n in optional_inputs(t)) for one in found
        }
        return sorted(found, key=lambda inputs: (-len(inputs), sorted(inputs)))

    def equations(self, inputs: frozenset[str], fuller: list[Equations]) -> Iterator[Equations]:
        """Each stratum that has enough cases, and then the equations for all."""
        recipe, terms = self.recipe, self._terms(inputs)
        whole = self._products((), inputs, terms, FEWEST_CASES)
        if whole is None or (recipe.corrects and recipe.guess(terms) is None):
            return
        backup = fuller[-1].backup + 1 if fuller else 0
        cases = self.sample.where(self._have(self.sample.has, inputs))
        first = np.ones(len(cases.has), bool)
        for needs in {one.needs for one in fuller}:
            first &= ~self._have(cases.has, frozenset(needs))
        left, pooled = np.ones(len(cases.has), bool), []
        for key in [*sorted({key.stratum for key in self.sums.products} - {()}), ()]:
            stratum = dict(zip(recipe.strata, key, strict=False))
            least = max(recipe.min_cases, FEWEST_CASES)
            if (products := self._products(key, inputs, terms, least) if key else whole) is None:
                pooled.append(strata.label(stratum, recipe.regions))
                continue
            within = np.asarray(np.equal(cases.strata[: len(key)].T, key).all(axis=1))
            fit = fit_stratum(recipe, terms, products, self.places, self.doubt, self.run)
            trial = withheld(recipe, fit, cases.where(within), self.support)
            fit, trial, trust = trusted(recipe, *at_median(recipe, fit, trial))
            serves, needs = left[within], tuple(sorted(inputs))
            yield Equations(
                stratum, backup, needs, fit, trust, trial, serves, serves & first[within]
            )
            left &= ~within
        if pooled:
            note(
                f"Under {recipe.min_cases} cases, so served by the equation for all: "
                f"{'; '.join(pooled)}."
            )

    def _terms(self, inputs: frozenset[str]) -> list[str]:
        constant, *others = self.recipe.terms
        return [constant, *(term for term in others if inputs.issuperset(optional_inputs(term)))]

    def _have(self, has: Any, inputs: frozenset[str]) -> Any:
        first = len(self.recipe.output_groups)
        bits = sum(1 << (first + self.recipe.optional.index(name)) for name in inputs)
        return has & bits == bits

    def _products(
        self, stratum: tuple[float, ...], inputs: frozenset[str], terms: list[str], least: int
    ) -> list[StationProducts] | None:
        """Each group's products, centred on the means. None if the cases are too few."""
        recipe = self.recipe
        keys = [k for k in self.sums.products if k.stratum == stratum and self._have(k.has, inputs)]
        groups = [
            tuple(sorted(key for key in keys if key.has >> bit & 1))
            for bit in range(len(recipe.output_groups))
        ]
        parts: dict[Any, list[tuple[int, Packed]]] = {
            group: [(key.fold, self.sums.products[key]) for key in group] for group in groups
        }
        cases = [sum(part.reports.sum() for _, part in parts[one]) for one in groups]
        if min(cases) < FEWEST_CASES - 1e-6 or max(cases) < least - 1e-6:
            return None
        centre = means_of(parts[groups[0]])
        for names, group in zip(recipe.output_groups, groups, strict=True):
            outputs = [len(recipe.terms) + recipe.outputs.index(name) for name in names]
            centre[outputs] = means_of(parts[group])[outputs]
        centre[0] = 0
        columns = np.array(
            [*map(recipe.terms.index, terms), *range(len(recipe.terms), len(centre))]
        )
        found = {
            group: StationProducts(one, self.places.shape[1], columns, centre[columns])
            for group, one in parts.items()
        }
        return [found[group] for group in groups]


def _report(recipe: Recipe, sums: Sums, fitted: list[Equations], ids: pd.Series) -> None:
    whole = next(one for one in fitted if not one.stratum)
    fit, counts = whole.fit, sums.present
    needed = [term for term in recipe.terms if not optional_inputs(term)]
    if lost := counts[needed[0]] - min(counts[term] for term in needed):
        note(f"At least {lost} of {counts[needed[0]]} cases lack a predictor, and are not used.")
    if unused := sorted(set(recipe.optional) - {name for one in fitted for name in one.needs}):
        warn(f"Too few cases have {listing(unused)}, so no equation uses it.")
    served = [one for one in fitted if one.first.any()]
    if unchecked := dict.fromkeys(name for one in served for name in one.fit.unchecked):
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
    if recipe.method != "generalized" and (short := ids[~fitted[-1].fit.has_history]).size:
        note(f"Too few cases for corrections of their own, so pooled: {listing(short)}.")
    odd = fit.suspect | (~fit.analysed.tuned.accepted if fit.analysed else False)
    if odd.any():
        warn(
            f"Stations {listing(ids[odd])} fail the buddy check. They keep their own corrections, "
            "but these are not spread to other places."
        )
    slopes = (fit.pooled + fit.corrections * (recipe.method == "single-station"))[:, 1:]
    if not slopes.any():
        warn(
            f"No predictor passed the screening, so the pooled equation for "
            f"{listing(recipe.predictand.outputs)} is nothing but a constant. Give a longer "
            "period, or other predictors."
        )
    elif whole.trust.any() and not (slopes - fit.guess[1:]).any():
        warn("No predictor passed the screening: the pooled correction is nothing but a constant.")
