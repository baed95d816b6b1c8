"""Which maps some predictors need, and batches of cases that carry references to just those."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, listing
from gridmos.core.times import HOUR, Case
from gridmos.geometry.grid import LAT_LON, Grid, Window
from gridmos.geometry.mesh import Mesh, Reach
from gridmos.ingest import unwritten
from gridmos.ingest.archive import Archive
from gridmos.ingest.files import ChangedInput
from gridmos.ingest.live.fetching import fetch_together
from gridmos.ingest.records import Ref, read_maps
from gridmos.ingest.winds import is_blank, partner_of
from gridmos.predictors.frames import Frames, Request
from gridmos.predictors.names import Predictor

BATCH_CELLS, BATCH_CASES = 2**20, 512


@dataclass(frozen=True, eq=False)
class Batch:
    """One task's cases, and for each request where their maps lie."""

    cases: list[Case]
    maps: dict[Request, list[Ref | None]]
    members: Sequence[Batch] = ()  # if the cases are an ensemble's means
    others: Mapping[str, Sequence[Batch]] = field(default_factory=dict)  # further models' members
    partners: Mapping[Request, list[Ref | None]] = field(default_factory=dict)  # see `_load`
    holed: set[int] = field(default_factory=set)  # see `unwritten`

    @property
    def _inner(self) -> list[Batch]:
        return [*self.members, *(one for other in self.others.values() for one in other)]

    @property
    def refs(self) -> list[Ref | None]:
        own = (ref for refs in self.maps.values() for ref in refs)
        return [*own, *(ref for batch in self._inner for ref in batch.refs)]

    def only(self, k: int) -> Batch:
        return Batch(
            cases=self.cases[k : k + 1],
            maps={request: refs[k : k + 1] for request, refs in self.maps.items()},
            members=[member.only(k) for member in self.members],
            others={name: [one.only(k) for one in other] for name, other in self.others.items()},
            partners={request: refs[k : k + 1] for request, refs in self.partners.items()},
        )

    def frames(self, mesh: Mesh, fields: frozenset[str]) -> Frames:
        fetch_together(self.refs)
        return Frames(mesh, fields, lambda request: self._load(request, mesh.window))

    def _load(self, request: Request, window: Window) -> Array:
        """A wind that is zero in every cell is missing. One component alone cannot show that, so
        `partners` has the other where no predictor reads it."""
        with unwritten.listening() as holes:
            maps = read_maps(self.maps[request], window)
        if holes:
            self.holed.update(np.flatnonzero(np.isnan(maps).any(axis=(1, 2))).tolist())
        if (other := partner_of(request.field)) is None:
            return maps
        partner = request._replace(field=other)
        for k in np.flatnonzero(maps[:, 0, 0] == 0).tolist():
            theirs = self.maps.get(partner) or self.partners[partner]
            if not maps[k].any() and is_blank([self.maps[request][k], theirs[k]]):
                maps[k] = np.nan
                self.holed.add(k)
        return maps

    def unwritten(self) -> set[int]:
        """The numbers of the cases in whose maps, as far as they have been read through this
        batch, some cells were never written."""
        return self.holed.union(*(batch.unwritten() for batch in self._inner))

    def attempt(self, work: Callable[[Batch, slice], None], *, allow_gaps: bool) -> dict[int, str]:
        """Call `work(batch, its cases' numbers)`. Where gaps are allowed, a batch with bad input
        is tried again case by case, and the result says why each failure failed."""
        try:
            work(self, slice(0, len(self.cases)))
            return {}
        except InputError as error:
            if not allow_gaps or isinstance(error, ChangedInput):
                raise
        failures = {}
        for k in range(len(self.cases)):
            try:
                work(self.only(k), slice(k, k + 1))
            except ChangedInput:
                raise
            except InputError as error:
                failures[k] = str(error)
        return failures

    @property
    def times(self) -> tuple[Array, Array]:
        """Run starts and leads, as columns."""
        init, lead, _ = np.array(self.cases).T[..., None]
        return init, lead


# Gives some rows at a time, and each variable on them as (case, row, column).
Compute = Callable[[Batch], Iterable[tuple[slice, Mapping[str, Array]]]]


@dataclass(frozen=True, eq=False)
class Needs:
    requests: dict[Request, Predictor]  # and a predictor that asks for each
    fields: frozenset[str]  # all that the input has, which decides the stand-ins
    reach: Reach
    stand_ins: list[str]
    spare: frozenset[Request] = frozenset()  # those that the predictors can do without

    @property
    def lead_offsets(self) -> list[int]:
        return sorted({request.lead for request in self.requests.keys() - self.spare})

    def lacking(self, archive: Archive, case: Case) -> list[Request]:
        """What the case's own run lacks. Earlier runs may be absent: that is a missing value."""
        needed = (r for r in self.requests if not r.run and r not in self.spare)
        return [request for request in needed if not _find(archive, request, case)]

    def describe(self, request: Request, case: Case) -> str:
        there = case.moved(request.lead, request.run)
        return f"{request.field} at {there}, which {self.requests[request]} needs"

    def batches(self, archive: Archive, cases: Sequence[Case], *, places: int) -> list[Batch]:
        size = self.batch_size(places)
        return [self.batch(archive, cases[k : k + size]) for k in range(0, len(cases), size)]

    def batch(self, archive: Archive, cases: Sequence[Case]) -> Batch:
        def refs(requests: Iterable[Request]) -> dict[Request, list[Ref | None]]:
            return {r: [_find(archive, r, case) for case in cases] for r in requests}

        winds = (r._replace(field=other) for r in self.requests if (other := partner_of(r.field)))
        partners = refs(request for request in winds if request not in self.requests)
        return Batch(cases=list(cases), maps=refs(self.requests), partners=partners)

    @staticmethod
    def batch_size(places: int) -> int:
        """As many cases as hold about a million cells."""
        return int(np.clip(BATCH_CELLS // max(places, 1), 1, BATCH_CASES))


def needs_of(predictors: Iterable[Predictor], archive: Archive) -> Needs:
    """What the predictors read. Anything that the archive lacks is refused."""
    fields = frozenset({*archive.refs, *archive.static, *archive.unusable})
    requests: dict[Request, Predictor] = {}
    needed: set[Request] = set()
    stand_ins: list[str] = []
    reach = Reach()
    for predictor in predictors:
        try:
            read, said = _trace(predictor, fields, archive.grid.shape)
        except InputError as error:
            raise InputError(f"{archive.name} cannot give {predictor}: {error}") from error
        for request in read:
            requests.setdefault(request, predictor)
            if not (request.lead and predictor.spares_leads):
                _require(archive, request, predictor)
                needed.add(request)
        stand_ins += said
        reach |= predictor.reach
    return Needs(
        requests=requests,
        fields=fields,
        reach=reach,
        stand_ins=list(dict.fromkeys(stand_ins)),
        spare=frozenset(requests.keys() - needed),
    )


def requests_of(predictors: Iterable[Predictor]) -> set[Request]:
    """What the predictors read, before the input is known."""
    return {request for p in predictors for request in _trace(p, frozenset(), (3, 3))[0]}


def offsets_of(predictors: Iterable[Predictor]) -> tuple[tuple[int, int], ...]:
    """The (lead, run) offsets, in seconds, at which the predictors read any input."""
    read = requests_of(predictor for predictor in predictors if predictor.modifiers)
    return tuple(sorted({(0, 0), *((request.lead, request.run) for request in read)}))


@lru_cache(maxsize=4096)
def _trace(
    predictor: Predictor, fields: frozenset[str], shape: tuple[int, int]
) -> tuple[list[Request], list[str]]:
    """Run a predictor on a tiny blank grid, and note what it reads and which stand-ins it uses."""
    mesh = _tiny_mesh(min(shape[0], 3), min(shape[1], 3))
    read: list[Request] = []
    said: list[str] = []

    def load(request: Request) -> Array:
        read.append(request)
        return np.zeros((1, *mesh.window.shape), np.float32)

    predictor.on_grid(Frames(mesh, fields, load, said.append))
    return read, said


@cache
def _tiny_mesh(rows: int, columns: int) -> Mesh:
    grid = Grid(LAT_LON, np.arange(columns, dtype=float), 45.0 - np.arange(rows))
    return Mesh(grid, Window.whole(grid))


def _find(archive: Archive, request: Request, case: Case) -> Ref | None:
    if request.field in archive.static:
        return archive.static[request.field]
    return archive.refs.get(request.field, {}).get(case.moved(request.lead, request.run))


def _require(archive: Archive, request: Request, predictor: Predictor) -> None:
    name = request.field
    if name in archive.unusable:
        raise InputError(archive.unusable[name])
    if name in archive.static:
        return
    if name not in archive.refs:
        quantity = name.partition("@")[0].removeprefix("grid_")
        if why := archive.declined.get(name.removeprefix("grid_"), archive.declined.get(quantity)):
            raise InputError(f"Predictor {predictor} needs {name}. {why}")
        akin = [f for f in archive.fields if f.removeprefix("grid_").startswith(f"{quantity}@")]
        why = ", without which the wind cannot be turned to true north" * name.startswith("grid_")
        raise InputError(
            f"Predictor {predictor} needs {name}{why}. {archive.name} lacks it, and has "
            f"{listing(akin or archive.fields, 12)}. Add a file that holds it, or name its "
            "variable in a source catalog (--source)."
        )
    shifted = request.lead and not request.run
    if shifted and not any(_find(archive, request, case) for case in archive.cases):
        leads = listing(f"{lead / HOUR:g}" for lead in sorted({c.lead for c in archive.refs[name]}))
        raise InputError(
            f"Predictor {predictor} needs {name} at {request.lead / HOUR:+g} h in the same run, "
            f"and {archive.name} has it only at lead {leads} h. Add the missing leads."
        )
