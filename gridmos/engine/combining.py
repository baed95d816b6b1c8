"""An input as a model reads it: with its members' mean taken, and further models beside it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, note, quietly, warn
from gridmos.core.times import DAY, Case
from gridmos.engine.grid_rows import GridRows
from gridmos.engine.rows import Extraction, Read, Rows, extracted
from gridmos.engine.sources import RowSource, can_give
from gridmos.ingest.needs import Batch
from gridmos.predictors.names import ENSEMBLE_SPREAD, ingredients
from gridmos.sites.sites import Sites

OLDEST_RUN = DAY  # a further model whose newest run is older is late


@dataclass(frozen=True, eq=False)
class Combined:
    main: RowSource
    others: Mapping[str, RowSource] = field(default_factory=dict)
    spread_of: str = ""  # if not empty, members are averaged, and this is the term of their spread
    issue_delay: int = 0

    @property
    def name(self) -> str:
        return self.main.name

    @property
    def ensemble(self) -> bool:
        """Whether each member has rows of its own."""
        return self.main.ensemble and not self.spread_of

    def sparing(self, predictors: Collection[str]) -> Combined:
        """Where a case may lack these predictors."""
        theirs = {str(part.in_its_model) for part in ingredients(predictors, "blended")}
        others = {name: other.sparing(theirs) for name, other in self.others.items()}
        return replace(self, main=self.main.sparing(predictors), others=others)

    def confirm(self) -> None:
        """Refuse if an input has changed since it was scanned."""
        for source in (self.main, *self.others.values()):
            if isinstance(source, GridRows):
                source.archive.confirm()

    def require(self, terms: Sequence[str]) -> None:
        self.main.require(terms)
        for part in ingredients(terms, "blended", "ensemble"):
            if part.model in self.others:
                self.others[part.model].require([str(part.in_its_model)])
            elif str(part) not in self.main.columns and (part.model or not self.spread_of):
                option = f"--with {part.model}=INPUT" if part.model else "--ensemble"
                raise InputError(f"{self.name} alone cannot give {part}. Give {option}.")

    def rows_in_a_case(self, stations: int) -> int:
        """About how many are read for one."""
        init, lead = self.main.times
        if not isinstance(self.main, GridRows):
            stations = 1
        elif not self.spread_of:
            return stations
        keys = [init, lead] if self.spread_of else [init, lead, self.main.table.member]  # type: ignore[union-attr]
        return stations * len(init) // len(pd.MultiIndex.from_arrays(keys).unique())

    def theirs(self, name: str, terms: Sequence[str]) -> list[str]:
        """What the terms read of a further model, as that model names it."""
        parts = (p for p in ingredients(terms, "blended") if p.model == name)
        return [t for p in parts if can_give(self.others[name], t := str(p.in_its_model))]

    def complete(self, terms: Sequence[str]) -> tuple[list[Case], list[Case]]:
        """The cases to forecast, and those that can be: a mean needs only one whole member."""
        assert isinstance(self.main, GridRows)
        wanted, whole = self.main.complete(terms)
        if not self.spread_of:
            return wanted, whole
        sizes = [len(members) for members in _members(whole).values()]
        if sizes and (short := sum(size < max(sizes) for size in sizes)):
            note(
                f"{short} of {len(sizes)} forecasts lack members: as few as {min(sizes)} are left."
            )
        return sorted(_members(wanted)), sorted(_members(whole))

    def matches(
        self, name: str, terms: Sequence[str], cases: Sequence[Case]
    ) -> dict[Case, list[Case]]:
        """For each case that has one, the members of a further model's newest run that had
        started by issue time and holds the same valid time."""
        other, by_valid, found = self.others[name], defaultdict(list), {}
        for run, members in _members(other.whole(self.theirs(name, terms))).items():
            by_valid[run.valid].append((run.init, members))
        for case in cases:
            issued = case.init + self.issue_delay
            runs = [
                one for one in by_valid[case.valid] if case.init - OLDEST_RUN <= one[0] <= issued
            ]
            if runs:
                found[case] = max(runs)[1]
        if lacking := [case for case in cases if case not in found]:
            warn(
                f"{name} has no run by issue time for {len(lacking)} of {len(cases)} cases, such "
                f"as {lacking[0]}. Backup equations serve there."
            )
        return found

    def extraction(self, sites: Sites, terms: Sequence[str], *, strict: bool = False) -> Extraction:
        if not self.spread_of and not self.others:
            return self.main.extraction(sites, terms, strict=strict)
        main = self.main.extraction(sites, terms, strict=strict, any_member=bool(self.spread_of))
        members = _members(main.cases) if self.spread_of else {case: [case] for case in main.cases}
        used = {name: theirs for name in self.others if (theirs := self.theirs(name, terms))}
        with quietly(warnings=True):  # what they lack is left to backup equations
            others = {name: self.others[name].extraction(sites, used[name]) for name in used}
        matches = {name: self.matches(name, terms, list(members)) for name in used}

        def part(cases: Sequence[Case]) -> Any:
            further = {}
            for name, other in others.items():
                pairs = {case: matches[name][case] for case in cases if case in matches[name]}
                if pairs:
                    theirs = sorted({member for run in pairs.values() for member in run})
                    runs = {case[:2]: run[0].init for case, run in pairs.items()}
                    further[name] = other.part(theirs), runs
            return main.part([member for case in cases for member in members[case]]), further

        def fetch(cases: Sequence[Case]) -> None:
            main.fetch([member for case in cases for member in members[case]])
            for name, other in others.items():
                other.fetch([member for case in cases for member in matches[name].get(case, ())])

        readers = {name: (other.read, used[name]) for name, other in others.items()}
        size = max(main.at_once // max(map(len, members.values())), 1)
        return Extraction(
            list(members), part, partial(_read, main.read, readers, self.spread_of), size, fetch
        )

    def rows(self, sites: Sites, terms: Sequence[str], *, strict: bool = False) -> Iterator[Rows]:
        if not self.spread_of and not self.others:
            return self.main.rows(sites, terms, strict=strict)
        return extracted(self.extraction(sites, terms, strict=strict))

    def batcher(
        self, terms: Sequence[str], cases: Sequence[Case], *, places: int
    ) -> Callable[[Sequence[Case]], list[Batch]]:
        """For a forecast on a grid: what makes batches of some of the `cases`."""
        main = self.main
        assert isinstance(main, GridRows)
        runs = _members(main.whole(terms))
        used = [name for name in self.others if self.theirs(name, terms)]
        matches = {name: self.matches(name, terms, cases) for name in used}

        def stack(source: RowSource, terms: Sequence[str], runs: list[list[Case]]) -> list[Batch]:
            """The first member of each run, then the second..."""
            assert isinstance(source, GridRows)
            needs, absent = source.require(terms), Case(0, -1, -1)
            layers = (
                [[*run, absent][min(k, len(run))] for run in runs]
                for k in range(max(map(len, runs)))
            )
            return [needs.batch(source.archive, layer) for layer in layers]

        def joined(batch: Batch) -> Batch:
            others = {
                name: stack(
                    self.others[name],
                    self.theirs(name, terms),
                    [found.get(c, []) for c in batch.cases],
                )
                for name, found in matches.items()
            }
            members = (
                stack(main, terms, [runs[case] for case in batch.cases]) if self.spread_of else []
            )
            return replace(batch, members=members, others=others)

        count = max(map(len, runs.values()), default=1) if self.spread_of else 1
        batches = partial(main.require(terms).batches, main.archive, places=places * count)
        return lambda some: [joined(batch) for batch in batches(some)]


def _members(cases: Sequence[Case]) -> dict[Case, list[Case]]:
    """The members of each run and lead, under the case of their mean."""
    found = defaultdict(list)
    for case in cases:
        found[Case(case.init, case.lead)].append(case)
    return dict(found)


def mean_and_spread(members: Array) -> tuple[Array, Array]:
    """Over the first axis, of the members that are there. One member has no spread."""
    known = np.isfinite(members)
    count = known.sum(axis=0, dtype=np.float32)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.where(known, members, 0).sum(axis=0) / count
        squares = np.where(known, (members - mean) ** 2, 0).sum(axis=0)
        return mean, np.sqrt(squares / np.where(count > 1, count - 1, np.nan))


def _averaged(rows: Rows, spread_of: str = "") -> Rows:
    groups, keys = pd.MultiIndex.from_arrays([rows.init, rows.lead, rows.station]).factorize()
    member = pd.factorize(rows.member)[0]
    stacked, columns = np.full((member.max() + 1, len(keys)), np.nan, np.float32), {}
    for name, values in rows.columns.items():
        stacked[member, groups] = values
        columns[name], spread = mean_and_spread(stacked)
        columns |= {ENSEMBLE_SPREAD: spread} if name == spread_of else {}
    init, lead, station = (keys.get_level_values(k).to_numpy() for k in range(3))
    return Rows(station, init, lead, 0 * init, columns)


def _read(
    main: Read, others: Mapping[str, tuple[Read, list[str]]], spread_of: str, part: Any
) -> tuple[Rows, list[str]]:
    rows, failures = main(part[0])
    rows = _averaged(rows, spread_of) if spread_of and len(rows) else rows
    columns = dict(rows.columns)
    for name, (read, terms) in others.items():
        found, theirs = np.full(len(rows), -1), rows[:0]
        if name in part[1]:
            (theirs, failed), runs = read(part[1][name][0]), part[1][name][1]
            failures += failed
        if len(theirs):
            theirs = _averaged(theirs)
            which = pd.MultiIndex.from_tuples(runs).get_indexer(
                pd.MultiIndex.from_arrays([rows.init, rows.lead])
            )
            init = np.array([*runs.values(), -1])[which]
            wanted = pd.MultiIndex.from_arrays([init, rows.valid, rows.station])
            found = pd.MultiIndex.from_arrays(
                [theirs.init, theirs.valid, theirs.station]
            ).get_indexer(wanted)
        for term in terms:
            columns[f"{name}.{term}"] = np.append(theirs.columns.get(term, []), np.nan).astype(
                np.float32
            )[found]
    return replace(rows, columns=columns), failures
