"""Which maps are made again, which are partial, and which take the place of a stored one.

One map cannot show whether its missing cells are a mask or a hole in its input. So it is judged
against the fullest map from its model, and judged again when a fuller one comes.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from gridmos.core.errors import listing, warn
from gridmos.core.times import Case
from gridmos.cube import health, makers
from gridmos.cube.appending import Contents
from gridmos.cube.filling import Outcome, Work, missing_if_made
from gridmos.cube.folder import Folder
from gridmos.cube.layout import HAS_MAPS, NO_COUNT, PARTIAL, WRITTEN, CubeLayout
from gridmos.runtime.parallel import run_tasks


class Verdict(NamedTuple):
    written: dict[Case, int]  # the maps to publish, and the input count of each
    states: dict[Case, int]  # of those, and of the stored maps that prove partial
    fullest: float  # the percent of its cells that the model's fullest map now lacks


@dataclass(frozen=True, eq=False, kw_only=True)
class Repairs:
    """In its methods, `before` has the stored state of each case of the new runs."""

    folder: Folder
    old: Contents
    new: CubeLayout
    replace: bool

    def to_make(self, before: Mapping[Case, int], work: Work) -> set[Case]:
        """What the cube lacks, and this model's written maps whose input has since grown.

        To remake every map that has missing cells would repeat all the work of a masked cube. But
        the written ones lack about as many as each other, so the last is tried for them all.
        """
        given = sorted(before.keys() & set(work.cases))
        wanted = {case for case in given if self.replace or before[case] != WRITTEN}
        own = [case for case in given if case not in wanted and self._is_own(case)]
        if own:
            stored = self._stored_missing(own[-1])
            if stored and missing_if_made(self.old.layout, work, own[-1]) < stored:
                return wanted | set(own)
        return wanted | {case for case in own if self._is_more(self.new.input_count_of(case), case)}

    def judge(self, made: Mapping[Case, Outcome], before: Mapping[Case, int]) -> Verdict:
        missing = (one.missing_percent for one in made.values() if not one.unwritten)
        fullest = min([self.old.least_missing(self._model), *missing])
        held = {case for case, state in before.items() if state in HAS_MAPS}
        states = {}
        for case, one in made.items():
            bar = min(fullest, self._bar_in_place_of(case)) if case in held else fullest
            state = PARTIAL if one.is_partial(fullest) or one.is_partial(bar) else WRITTEN
            if case not in held or self._takes_place(case, one, state, before[case]):
                states[case] = state
        written = {case: self._input_count(case, made[case]) for case in states}
        states |= {case: PARTIAL for case in self._outdone(fullest) if case not in written}
        after = {**before, **states}
        if partial := sorted(case for case, state in after.items() if state == PARTIAL):
            warn(
                f"{len(partial)} maps lack part of their input: {listing(partial, 4)}. When the "
                "input is whole, --append repairs them."
            )
        if self.replace and (stay := sorted(held - written.keys())):
            warn(
                f"{len(stay)} maps of these runs stay as they were: {listing(stay, 4)}. The new "
                "ones have fewer cells, or none. If that is meant, write a new cube."
            )
        return Verdict(written=written, states=states, fullest=fullest)

    @cached_property
    def _model(self) -> int | None:
        """The number of the new runs' model, if the cube knows it."""
        return makers.number_in(self.old.models, self.new.attrs)

    def _is_own(self, case: Case) -> bool:
        return self.old.maker_of(case) == self._model

    def _input_count(self, case: Case, made: Outcome) -> int:
        """A member with a hole leaves none in a mean. It counts for less, to be read again."""
        return max(self.new.input_count_of(case) - made.unwritten, NO_COUNT)

    def _is_more(self, input_count: int, case: Case) -> bool:
        return NO_COUNT < self.old.layout.input_count_of(case) < input_count

    def _bar_in_place_of(self, case: Case) -> float:
        """A new model's first maps may all have holes, so they must match the old model's too."""
        known = self.old.least_missing(self.old.maker_of(case))
        return known if known < 100 else self._stored_missing(case)

    def _takes_place(self, case: Case, made: Outcome, state: int, stored_state: int) -> bool:
        """A partial map never takes a fuller one's place, and none is replaced for nothing."""
        preferred = self.replace or self._is_more(self._input_count(case, made), case)
        if state == WRITTEN and (preferred or stored_state == PARTIAL):
            return True
        gain = self._stored_missing(case) - made.missing_percent
        return gain > 0 or (gain == 0 and preferred)

    def _stored_missing(self, case: Case) -> float:
        return health.missing_percent((self.folder, self.old.layout), case)

    def _outdone(self, fullest: float) -> list[Case]:
        """The model's written maps, of any run, that a new `fullest` shows to be partial."""
        if not fullest + health.SLACK < self.old.least_missing(self._model) < 100:
            return []
        old = self.old
        cases = [one for one in old.layout.cases if old.status_of(one) == WRITTEN]
        cases = [case for case in cases if self._is_own(case)]
        found = run_tasks(
            health.missing_percent, (self.folder, old.layout), cases, label="Checking"
        )
        return [
            case
            for case, missing in zip(cases, found, strict=True)
            if Outcome(missing_percent=missing).is_partial(fullest)
        ]
