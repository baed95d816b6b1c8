"""The default method: one equation of the wind and the ground, and each place's own part of it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from gridmos.core.arrays import Array, weighted_quantile
from gridmos.methods import pooling
from gridmos.methods.carrying import OptimalInterpolation, StationFits
from gridmos.methods.ground_terms import FAMILIES, OF_TERRAIN, ONE, regressors, size_term
from gridmos.methods.inflation import inflated_at_stations
from gridmos.methods.method import Method
from gridmos.methods.terms import DAILY, Offer, screened_terms
from gridmos.methods.training_set import EVERY, FOLDS, Group, TrainingSet
from gridmos.model.linear import LinearCorrection
from gridmos.numerics.interpolation import Scales
from gridmos.numerics.least_squares import TINY, Coefficients, CrossProducts, uncentred
from gridmos.numerics.ridge import Combination, ridge_regress
from gridmos.numerics.screening import Screening
from gridmos.numerics.shrinkage import best_scale, errors_by_scale, prior_widths, shrunk
from gridmos.predictors.names import CONSTANT, ingredients

PRIOR_STATIONS = 100  # the priors are estimated on no more


@dataclass(frozen=True)
class Local(Method):
    """Three fits, each to the errors that the one before it leaves.

        correction(place) = shared + carried(place) + own(station)

    - shared: one equation for all, on the terms of `ground_terms` under a ridge, and on any other
      predictors that pass the screening.
    - carried: each station's stretch and turn of the wind, and the bias and daily cycle of its
      speed, interpolated to every place.
    - own: a station's equation on every term that changes with time, shrunk toward none by the
      length of its record.
    """

    name = "local"

    families: tuple[str, ...] = FAMILIES  # of the shared terms
    # One station is one sample of the ground, however long its record. So the shared ridge is
    # worth so many stations at which a term was of size 1 and made no difference.
    shared_ridge: float = 3.0
    halving_cases: float = 100.0  # and with so many at a station, each counts half
    bounded_size: float = 0.5  # the mean square of a term that does not grow with the wind
    carried_ridge: float = 3.0  # cases
    interpolation: OptimalInterpolation = field(
        default_factory=lambda: OptimalInterpolation(Scales(length_km=400), ratio=1.0)
    )
    doubling_wind: float = pooling.DOUBLING_WIND
    prior_scales: tuple[float, ...] = (0.25, 0.5, 1.0, 2.0)  # those that `tuned` tries
    at_median: bool = True
    # What `tuned` finds, by group and by output
    prior_scale: Mapping[Group, float] = field(default_factory=dict)
    shift: Mapping[str, float] = field(default_factory=dict)

    def fixed_terms(self, offer: Offer) -> list[str]:
        vector, scalar = regressors(offer, self.families)
        return [term for term in dict.fromkeys([*vector.terms, *scalar.terms]) if term != CONSTANT]

    def without_terrain(self) -> Self:
        return replace(self, families=tuple(one for one in self.families if one not in OF_TERRAIN))

    def candidates(self, offer: Offer) -> list[str]:
        """These are not screened for the shared equation. Only a station's own may use them."""
        return [term for term in screened_terms(offer) if not ingredients([term], "site")]

    def precision(self, raw_speed: Array) -> Array:
        return pooling.precision(raw_speed, self.doubling_wind)

    def fit(self, cases: TrainingSet) -> LinearCorrection:
        correction, shared = self._shared_and_carried(cases)
        assert correction.carried
        own = carried = correction.carried.at_network(cases.network)
        after_shared = cases.after(shared)
        for group in cases.groups:
            left = self._own_products(after_shared, group, carried)
            centre = left.total().term_means
            left = left.about(centre)
            widths = prior_widths(left[_some_stations(cases, group)])
            own += uncentred(shrunk(left, widths * self.prior_scale.get(group, 1.0)), centre)
        has_history = cases.reports(cases.predictand.scalar_group) > 0
        correction = replace(
            correction, own=own * has_history[:, None, None], has_history=has_history
        )
        return inflated_at_stations(correction, cases) if self.inflate else correction

    def fit_elsewhere(self, cases: TrainingSet) -> LinearCorrection:
        return self.fit(cases) if self.inflate else self._shared_and_carried(cases)[0]

    def tuned(self, cases: TrainingSet) -> Self:
        shared, chosen = self._shared(cases)
        fits = self._carried(cases, shared, chosen)
        tuned = replace(self, interpolation=self.interpolation.checked(fits, cases))
        tuned = replace(tuned, prior_scale=tuned._best_prior_scales(cases))
        if not self.at_median or self.inflate or self.vector_model:
            return tuned
        return replace(tuned, shift=_median_errors(tuned.fit(cases), cases))

    def _shared_and_carried(self, cases: TrainingSet) -> tuple[LinearCorrection, Coefficients]:
        """And the shared equation as least squares gives it, before its shift to the median."""
        shared, chosen = self._shared(cases)
        shift = np.array([[self.shift.get(output, 0.0) for output in cases.outputs]])
        correction = LinearCorrection(
            shared=shared + Coefficients((CONSTANT,), cases.outputs, shift),
            carried=self.interpolation.carry(self._carried(cases, shared, chosen)),
            carried_fades=cases.first_guess is None,
            screenings=pooling.distinct(chosen),
        )
        return correction, shared

    # The shared equation

    def _shared(self, cases: TrainingSet) -> tuple[Coefficients, dict[Group, Screening]]:
        terms = cases.terms
        weights = cases.reliability * self._evened(cases)
        weights[list(self.interpolation.rejected)] = 0
        products_of = pooling.pooled_by(cases, weights)
        offered = terms.offer.predictors if terms.offer else terms.candidates
        candidates = [t for t in terms.candidates if t in offered and t not in cases.site_terms]
        chosen = pooling.screen_groups(self, cases, products_of, candidates)
        if self.vector_model:
            return pooling.least_squares(self, cases, products_of, chosen), chosen
        shared = Coefficients.none(cases.outputs)
        for group, screening in chosen.items():
            products = products_of(
                group, [*screening.terms, *cases.site_terms, *terms.fixed], group
            )
            free = self._free(cases, group, screening, products)
            damped, sizes = self._damped(cases, group, screening, products)
            one_station = products.weight / max(np.count_nonzero(cases.reports(group)), 1)
            penalties = np.append(np.zeros(len(free)), self.shared_ridge * one_station * sizes)
            is_vector = group == cases.predictand.vector
            shared += ridge_regress(products, free + damped, penalties, as_vector=is_vector)
        return shared, chosen

    def _evened(self, cases: TrainingSet) -> Array:
        """A weight for each station's cases, with a mean of 1."""
        reports = cases.reports(cases.predictand.scalar_group)
        weights = 1 / (1 + reports / self.halving_cases)
        return np.asarray(weights * reports.sum() / max(weights @ reports, TINY))

    def _free(
        self, cases: TrainingSet, group: Group, screening: Screening, products: CrossProducts
    ) -> list[Combination]:
        """The terms that take no ridge: the constant, and those that the screening chose. But the
        leading wind enters only in a way that turns with the map, unless the user forced it."""
        terms, chosen = cases.terms, screening.terms
        if terms.offer and terms.offer.wind and group in cases.predictand.groups:
            u, v, _ = terms.offer.wind
            tied = {u, v, *terms.usual} if group == cases.predictand.vector else {u, v}
            chosen = [term for term in chosen if term in terms.forced or term not in tied]
            if group == cases.predictand.vector:
                # A constant wind would tie a correction to the compass too.
                constant = [] if cases.first_guess else [ONE]
                return [*constant, {u: 1, v: 1j}, *_about_means(chosen, products)]
        return [ONE, *_about_means(chosen, products)]

    def _damped(
        self, cases: TrainingSet, group: Group, screening: Screening, products: CrossProducts
    ) -> tuple[list[Combination], Array]:
        """The terms that take the ridge, and for each the mean square that counts as size 1."""
        squares = _mean_squares(products)
        named = [term for term in cases.site_terms if term not in screening.terms]
        damped = _about_means(named, products)
        sizes = [
            max(squares[term] - one[CONSTANT].real ** 2, 0)
            for term, one in zip(named, damped, strict=True)
        ]
        offer = cases.terms.offer
        if offer and group in cases.predictand.groups:
            vector, scalar = regressors(offer, self.families)
            kind = vector if group == cases.predictand.vector else scalar
            growing_size = squares.get(size_term(offer), 1.0)
            for some, size in ((kind.growing, growing_size), (kind.bounded, self.bounded_size)):
                there = [one for one in some if squares.keys() >= one.keys()]
                damped += there
                sizes += [size] * len(there)
        return damped, np.array(sizes)

    # What is carried to other places

    def _carried(
        self, cases: TrainingSet, shared: Coefficients, chosen: dict[Group, Screening]
    ) -> dict[Group, StationFits]:
        left, is_sound, fits = cases.after(shared), cases.reliability == 1, {}
        for group in left.groups:
            combinations = _carried_terms(left, group, chosen[group])
            products = left.by_station(group, [term for one in combinations for term in one])
            squares = _mean_squares(products.total())
            sizes = np.array([sum(squares[term] for term in one) for one in combinations])
            is_vector = group == left.predictand.vector
            fitted = ridge_regress(
                products, combinations, self.carried_ridge * sizes, as_vector=is_vector
            )
            fits[group] = StationFits(fitted, products, (products.weight > 0) & is_sound)
        return fits

    # Each station's own

    def _own_products(
        self,
        left: TrainingSet,
        group: Group,
        carried: Coefficients,
        stations: Array | slice = EVERY,
    ) -> CrossProducts:
        offered = dict.fromkeys([*left.terms.candidates, *left.terms.fixed])
        changing = [t for t in offered if t not in left.site_terms and not ingredients([t], "site")]
        products = left.by_station(group, [*carried.terms, *changing], stations=stations)
        return products.after(replace(carried, values=carried.values[stations]))

    def _best_prior_scales(self, cases: TrainingSet) -> dict[Group, float]:
        by_fold = cases.run(self._prior_errors, cases, range(FOLDS))
        errors = zip(cases.groups, np.sum(list(by_fold), axis=0), strict=True)
        return {group: best_scale(theirs, self.prior_scales) for group, theirs in errors}

    def _prior_errors(self, cases: TrainingSet, fold: int) -> list[Array]:
        """For each group and each of the `prior_scales`, on one withheld fold of dates."""
        rest, held = cases.split(fold)
        correction, shared = self._shared_and_carried(rest)
        assert correction.carried
        carried, errors = correction.carried.at_network(cases.network), []
        both = rest.after(shared), held.after(shared)
        for group in cases.groups:
            some = _some_stations(rest, group)
            fitted, scored = (self._own_products(one, group, carried, some) for one in both)
            errors.append(errors_by_scale(fitted, scored, self.prior_scales))
        return errors


def _carried_terms(cases: TrainingSet, group: Group, screening: Screening) -> list[Combination]:
    """Which way the wind is sheltered at one station says little of the places around it. So a
    vector carries only its stretch and turn."""
    terms = cases.terms
    there = {*terms.candidates, *terms.fixed}
    wind = [term for term in terms.leading_wind if term in there]
    if group == cases.predictand.vector and len(wind) >= 2:
        return [{wind[0]: 1, wind[1]: 1j}]
    raw = [term for term in terms.raw if term in there]
    plain = [
        t for t in screening.terms if not ingredients([t], "site", "observed", "time", "blended")
    ]
    sizes = wind[2:] or raw[-1:] or plain[:3]
    return [ONE, *({term: 1} for term in (*sizes, *DAILY) if term in there)]


def _median_errors(correction: LinearCorrection, cases: TrainingSet) -> dict[str, float]:
    """Least squares gives the mean, but a few strong winds pull that above the usual report. So
    each scalar is moved until it is too high as often as too low."""
    sample, network = cases.sample, cases.network
    made = correction.predict(sample.values(network), sample.places(network), (1, len(sample)))
    errors, found = dict(zip(cases.outputs, cases.departures() - made[:, 0], strict=True)), {}
    for name in cases.predictand.scalars:
        seen = np.isfinite(errors[name])
        if seen.any():
            found[name] = float(weighted_quantile(errors[name][seen], sample.weight[seen], 0.5))
    return found


def _some_stations(cases: TrainingSet, group: Group) -> Array:
    sound = np.flatnonzero((cases.reports(group) > 0) & (cases.reliability == 1))
    return sound[:: len(sound) // PRIOR_STATIONS + 1]


def _about_means(terms: list[str], products: CrossProducts) -> list[Combination]:
    means = dict(zip(products.terms, products.term_means.tolist(), strict=True))
    return [{term: 1, CONSTANT: -means[term]} for term in terms]


def _mean_squares(products: CrossProducts) -> dict[str, float]:
    squares = products.xx.diagonal() / max(float(products.weight), TINY)
    return dict(zip(products.terms, squares.tolist(), strict=True))
