"""All that a method sees of an archive: sums by station and fold, and a sample of single cases."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.memo import Memo
from gridmos.methods.sample import Sample
from gridmos.methods.terms import Terms
from gridmos.model.linear import folded
from gridmos.model.network import Network
from gridmos.model.predictands import Predictand
from gridmos.numerics.least_squares import FLAT, TINY, Coefficients, CrossProducts, numbers_of
from gridmos.numerics.triangles import Triangles, added, pair_numbers, products_with
from gridmos.predictors.names import CONSTANT, ingredients, split_static

FOLDS = 5  # of dates, and of stations
# A station is suspect if its departures pass these multiples of the usual station's.
SUSPECT_VARIANCE, SUSPECT_SQUARES = 12.0, 40.0
JUDGED_CASES, JUDGED_STATIONS = 30, 5  # with fewer, none is suspect
DOUBTFUL_WEIGHT = 0.5  # the reliability of a station whose units are in doubt
EVERY = slice(None)
Group: TypeAlias = tuple[str, ...]  # outputs that are observed together
Parts: TypeAlias = tuple[tuple[int, Triangles], ...]  # each with its fold of dates
# Calls function(shared, item) for each item, perhaps in parallel
RunEach = Callable[[Callable[[Any, Any], Any], Any, Sequence[Any]], Iterable[Any]]


def in_turn(function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]) -> list[Any]:
    return [function(shared, item) for item in items]


def unbroken_folds(reports: Array) -> Array:
    """The fold of each of some ascending times, given how many reports each has. A fold is an
    unbroken block of time, so that no spell of weather lies on both sides."""
    return np.asarray((reports.cumsum() - reports / 2) * FOLDS // max(reports.sum(), 1), int)


@dataclass(frozen=True, eq=False)
class StationSums:
    """Only the part of a term that changes with time is summed. A site constant is the same for
    all of a station's cases, so it multiplies that station's sums afterwards."""

    columns: tuple[str, ...]  # those parts; the outputs follow them
    whole: frozenset[str]  # the terms and site constants that were summed as they are
    parts: Mapping[Group, Parts]  # of the cases in which each group was observed
    _added: Memo = field(default_factory=lambda: Memo(4))

    def on(self, group: Group, dates: frozenset[int], stations: int) -> Array:
        """The triangles of some folds of dates added up, as (station, pair)."""
        parts = tuple(part for fold, part in self.parts[group] if fold in dates)
        given = parts, np.arange(stations), self.parts[group][0][1].values.shape[1]
        return self._added.get(parts, lambda: added(*given).values)

    def reports(self, group: Group, dates: frozenset[int], stations: int) -> Array:
        counts = np.zeros(stations)
        for fold, part in self.parts[group]:
            counts[part.stations] += part.reports * (fold in dates)
        return counts


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """Its outputs are departures: what was observed, less the equations that came `before`."""

    predictand: Predictand
    terms: Terms
    sums: StationSums
    all_cases: Sample  # on every date and station; see `sample`
    network: Network  # a withheld station is in it, but not `trained`
    first_guess: Coefficients | None
    before: Coefficients
    earlier: Coefficients | None = None  # the part of `before` that the cells have corrected
    doubtful: Array | bool = False  # the stations whose speeds may be in other units
    site_terms: tuple[str, ...] = ()  # as `find_site_terms` gave them, on all the cases
    dates: frozenset[int] = frozenset(range(FOLDS))
    run: RunEach = in_turn  # for a method that tries several fits
    _products: Memo = field(default_factory=Memo, init=False)

    @property
    def groups(self) -> list[Group]:
        return list(self.sums.parts)

    @cached_property
    def outputs(self) -> tuple[str, ...]:
        return tuple(output for group in self.groups for output in group)

    def without(self, *, dates: Collection[int] = (), stations: Array | None = None) -> TrainingSet:
        """With some folds of dates withheld; and the stations of a mask, with their close
        neighbours."""
        network = self.network
        if stations is not None:
            network = network.trained_on(network.trained & ~network.with_neighbours(stations))
        return replace(self, dates=self.dates - set(dates), network=network)

    def split(self, fold: int) -> tuple[TrainingSet, TrainingSet]:
        """Without one fold of dates, and with that fold alone."""
        return self.without(dates=[fold]), self.without(dates=self.dates - {fold})

    def after(self, equations: Coefficients) -> TrainingSet:
        """With the errors that some shared equations leave, in place of the outputs."""
        return replace(self, before=self.before + equations)

    @property
    def observed(self) -> TrainingSet:
        """With the observations themselves as the outputs."""
        return replace(self, before=Coefficients.none(self.outputs))

    def reports(self, group: Group) -> Array:
        """How many observations each station has."""
        counts = self.sums.reports(group, self.dates, self.network.size)
        return np.asarray(counts * self.network.trained)

    @cached_property
    def sample(self) -> Sample:
        cases = self.all_cases
        kept = np.isin(cases.fold, list(self.dates)) & self.network.trained[cases.station]
        return cases.where(kept)

    def departures(self) -> Array:
        """Of the cases of the `sample`, as (output, case)."""
        before = self.before.on(self.before.terms, self.outputs)
        return np.asarray(self.sample.observed - self.sample.evaluated(before, self.network))

    def station_folds(self, most: int = FOLDS) -> list[Array]:
        """Masks of the stations that are scored together, when they are withheld."""
        present = self.reports(self.predictand.scalar_group) > 0
        _, number = np.unique(self.network.neighbourhoods[present], return_inverse=True)
        fold = np.full(self.network.size, -1)
        fold[present] = number % most
        return [fold == k for k in range(fold.max() + 1)]

    def find_site_terms(self) -> tuple[str, ...]:
        """The candidates that hold a site constant, or that never change at a station."""

        def is_fixed(term: str) -> bool:
            own = self.by_station(self.predictand.scalar_group, [term])
            squares = own.xx[:, 1, 1].sum()
            return bool(squares - own.xx[:, 0, 1] @ own.term_means[:, 1] <= FLAT * squares)

        return tuple(
            term
            for term in self.terms.candidates
            if ingredients([term], "site") or (ingredients([term], "own") and is_fixed(term))
        )

    @cached_property
    def reliability(self) -> Array:
        """For each station, 1; or less, if its departures from the first guess are so unlike the
        rest that its reports may be false."""
        excess = np.ones(self.network.size)
        if self.first_guess is None:
            return excess
        of_guess = replace(self, before=self.first_guess) if self.earlier else self
        for group in self.predictand.groups:
            judged = self.reports(group) >= JUDGED_CASES
            if judged.sum() < JUDGED_STATIONS:
                continue
            own = of_guess.by_station(group)
            for squares, most in ((own.variation, SUSPECT_VARIANCE), (own.yy, SUSPECT_SQUARES)):
                size = squares.sum(axis=1) / np.maximum(own.weight, TINY)
                usual = max(float(np.median(size[judged])), 1.0)
                excess = np.maximum(excess, judged * size / usual / most)
        return np.asarray(excess**-3.0 * np.where(self.doubtful, DOUBTFUL_WEIGHT, 1))

    def by_station(
        self,
        group: Group,
        terms: Sequence[str] = (),
        outputs: Group | None = None,
        *,
        stations: Array | slice = EVERY,
    ) -> CrossProducts:
        """The products of each of some stations, for the constant and some terms. They are of the
        cases in which the group was observed, but may be for other `outputs`."""
        terms, outputs = tuple(dict.fromkeys([CONSTANT, *terms])), outputs or group
        columns, factors = self._split(terms)
        xx = self._triangles(group)[stations].take(pair_numbers(columns, columns), axis=1)
        xy, yy = self._with_outputs(group, outputs)
        xy, yy, factors = xy[stations].take(columns, axis=1), yy[stations].copy(), factors[stations]
        if (factors != 1).any():
            xx *= factors[:, :, None] * factors[:, None, :]
            xy *= factors[:, :, None]
        withheld = ~self.network.trained[stations]
        xx[withheld] = xy[withheld] = yy[withheld] = 0
        return CrossProducts(terms=terms, outputs=outputs, xx=xx, xy=xy, yy=yy)

    def pooled(
        self,
        group: Group,
        terms: Sequence[str],
        weights: Array | float = 1.0,
        outputs: Group | None = None,
    ) -> CrossProducts:
        """The same products, each times its station's weight, added up."""
        terms, outputs = tuple(dict.fromkeys([CONSTANT, *terms])), outputs or group
        columns, factors = self._split(terms)
        weights, triangles = weights * self.network.trained, self._triangles(group)
        pairs = pair_numbers(columns, columns)
        xx = (weights @ triangles)[pairs]
        weighted, is_static = factors * weights[:, None], (factors != 1).any(axis=0)
        for column in np.unique(columns[is_static]):
            rows = np.flatnonzero(is_static & (columns == column))
            xx[rows] = weighted[:, rows].T @ (triangles[:, pairs[rows[0]]] * factors)
            xx[:, rows] = xx[rows].T
        xy, yy = self._with_outputs(group, outputs)
        xy = np.einsum("st,sto->to", weighted, xy[:, columns])
        return CrossProducts(terms=terms, outputs=outputs, xx=xx, xy=xy, yy=weights @ yy)

    def at_each_station(self, equations: Coefficients) -> Coefficients:
        """Shared equations as each station sees them, on terms with no site constant."""
        by_term = {term: values[:, None] for term, values in equations.by_term().items()}
        found = folded(by_term, self._site, self.sums.whole)
        values = np.zeros((self.network.size, len(found), len(equations.outputs)))
        for k, coefficients in enumerate(found.values()):
            values[:, k] = coefficients.T
        return Coefficients(tuple(found), equations.outputs, values)

    def _triangles(self, group: Group) -> Array:
        return self.sums.on(group, self.dates, self.network.size)

    def _site(self, name: str) -> Array:
        return np.asarray(self.network.constants[name], float)

    def _split(self, terms: Sequence[str]) -> tuple[Array, Array]:
        """The column that was summed for each term, and its factor (station, term)."""
        splits = [split_static(term, self.sums.whole) for term in terms]
        factors = np.ones((len(terms), self.network.size))
        for row, (_, static) in zip(factors, splits, strict=True):
            for name in static:
                row *= self._site(name)
        return numbers_of([changing for changing, _ in splits], self.sums.columns), factors.T

    @cached_property
    def _departures(self) -> Array:
        """Each output as a combination of the summed columns: (station, output, column)."""
        before = self.at_each_station(self.before).on(self.sums.columns, self.outputs)
        observed = np.tile(np.eye(len(self.outputs)), (self.network.size, 1, 1))
        return np.concatenate([-before.values.swapaxes(1, 2), observed], axis=2)

    def _with_outputs(self, group: Group, outputs: Group) -> tuple[Array, Array]:
        """Each station's products of the summed columns with some outputs, and their squares."""

        def compute() -> tuple[Array, Array]:
            departures = self._departures[:, numbers_of(outputs, self.outputs)]
            products = products_with(self._triangles(group), departures)
            return products.swapaxes(1, 2), np.maximum((products * departures).sum(axis=2), 0)

        return self._products.get((group, outputs), compute)
