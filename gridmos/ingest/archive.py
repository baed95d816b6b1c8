"""An archive: every field of every input on one grid, indexed but not yet read."""

from __future__ import annotations

import hashlib
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.errors import AbsentInput, InputError, listing, note, warn
from gridmos.core.levels import level_order
from gridmos.core.times import HOUR, Case, span
from gridmos.geometry.grid import Grid, Window
from gridmos.ingest.files import InputFile, InputFolder
from gridmos.ingest.records import TIMELESS, Record, Ref, Scan
from gridmos.ingest.selection import Selection
from gridmos.ingest.staggered import on_the_winds_grid
from gridmos.ingest.vocabulary import STATIC
from gridmos.ingest.winds import (
    GUST,
    GUST_PARTS,
    best_gusts,
    is_spare,
    with_components,
    with_whole_gusts,
)
from gridmos.runtime.outages import retried

Refs = Mapping[str, Mapping[Case, Ref]]
NEGATIVE = 100


@dataclass(frozen=True, eq=False)
class Archive:
    """`cases` are those selected. `refs` keeps the others too, for offsets and trends."""

    grid: Grid
    cases: list[Case]
    refs: Refs
    static: Mapping[str, Ref]
    model: str
    ensemble: bool
    stamps: Mapping[str, str]  # input -> a text that changes when its content does
    unusable: Mapping[str, str] = field(default_factory=dict)
    ignored: Mapping[str, int] = field(default_factory=dict)
    skipped: Sequence[str] = ()  # why each unreadable input was left out
    own_units: Mapping[str, str] = field(default_factory=dict)  # of `Selection.variables`
    other_variables: tuple[str, ...] = ()  # not recognised, but could be among those
    chunks: tuple[int, int] | None = None  # runs and leads in one chunk of a Dask-backed input
    declined: Mapping[str, str] = field(default_factory=dict)  # field or quantity -> why not used
    notes: Sequence[str] = ()  # what was recognised, mended or assumed
    watched: Sequence[InputFile | InputFolder] = ()

    @property
    def name(self) -> str:
        return listing(self.stamps, 2)

    @cached_property
    def fields(self) -> list[str]:
        """The recognised fields that vary in time."""

        def order(name: str) -> tuple[str, tuple[int, float]]:
            quantity, _, level = name.partition("@")
            return quantity, level_order(level)

        return sorted(self.refs.keys() - self.own_units.keys(), key=order)

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(repr(sorted(self.stamps.items())).encode()).hexdigest()

    def confirm(self) -> None:
        """Refuse if an input has changed since it was scanned. Call it before publishing."""
        for one in self.watched:
            retried(one.confirm, one.path)

    def without(self, name: str) -> Archive:
        refs = {key: value for key, value in self.refs.items() if key != name}
        unusable = {key: value for key, value in self.unusable.items() if key != name}
        return replace(self, refs=refs, unusable=unusable)

    def read_static(self, name: str) -> Array:
        reader, position = self.static[name]
        maps = retried(lambda: reader.read([position], Window.whole(self.grid)), reader.path)
        return np.asarray(maps[0])


def merge(scans: Sequence[Scan], selection: Selection, skipped: Sequence[str] = ()) -> Archive:
    records = _members_apart([record for scan in scans for record in scan.records])
    unusable = {name: why for scan in scans for name, why in scan.unusable.items()}
    ignored: Counter[str] = sum((scan.ignored for scan in scans), Counter())
    inputs = listing((scan.path for scan in scans), 2)
    own_units = {name: units for scan in scans for name, units in scan.own_units.items()}
    if _means_beside_members(records, any(scan.ensemble for scan in scans)):
        means = [record for record in records if record.mean]
        warn(f"The ensemble mean in {means[0].ref.reader.path} is no member, and is left out.")
        ignored.update(f"{record.field} (an ensemble mean beside members)" for record in means)
        records = [record for record in records if not record.mean]
    elif any(record.mean for record in records):
        note("The input is an ensemble's mean, and is read as a single forecast.")
    fields = {record.field for record in records}
    declined = {name: why for scan in reversed(scans) for name, why in scan.declined.items()}
    if not {*fields, *unusable}.isdisjoint(GUST_PARTS):
        records = with_whole_gusts(records)
        fields = {record.field for record in records}
        reasons = [unusable.pop(part) for part in GUST_PARTS if part in unusable]
        lone = f"{inputs} has no two components of the gust for one time and grid. Add the other."
        declined.setdefault(GUST, next(iter(reasons), lone))
    if spare := {name for name in {*fields, *unusable} if is_spare(name, fields)}:
        unusable = {name: why for name, why in unusable.items() if name not in spare or not fields}
        ignored.update(f"{r.field} (not needed for the wind)" for r in records if r.field in spare)
        records = [record for record in records if record.field not in spare]
    static = {*STATIC, *(r.field for r in records if r.field in own_units and r.case == TIMELESS)}
    timed = [record for record in records if record.field not in static]
    main = {r.case for r in timed if r.field != GUST and r.field not in own_units}
    if GUST in fields:
        gusts = best_gusts([record for record in records if record.field == GUST], main)
        records = [record for record in records if record.field != GUST] + gusts
    if not records:
        reasons = [*unusable.values(), *(why for name, why in declined.items() if name)]
        advice = "Name its variables in a source catalog (--source)."
        raise InputError(
            next(iter(reasons), "")
            or f"{inputs} holds no map that gridmos can use (it has: {listing(ignored)}). "
            + (advice if any(scan.nameable for scan in scans) else "Give another file.")
        )
    cases = _select(sorted(main or {record.case for record in timed}), selection, inputs)
    if len(_grids(records)) > 1:  # the times asked for may still share one, as in a moving nest
        chosen = set(cases)
        records = [r for r in records if r.case in chosen or r.case == TIMELESS] or records
        records = on_the_winds_grid(records) if len(_grids(records)) > 1 else records
    grid = _one_grid(_grids(records))
    models = sorted({scan.model for scan in scans if scan.records} - {"unknown"})
    if len(models) > 1:
        warn(f"The inputs come from different models: {listing(models)}.")
    indexed = _index((r for r in records if r.field not in STATIC), exact=own_units)
    return Archive(
        grid=grid,
        cases=cases,
        refs=with_components({name: maps for name, maps in indexed.items() if name not in static}),
        static={record.field: record.ref for record in reversed(records) if record.field in STATIC}
        | {name: maps[TIMELESS] for name, maps in indexed.items() if name in static},
        model="+".join(models) or "unknown",
        ensemble=any(scan.ensemble for scan in scans) or len({case.member for case in cases}) > 1,
        stamps={scan.path: scan.stamp for scan in scans},
        unusable=unusable,
        ignored=ignored,
        skipped=skipped,
        own_units=own_units,
        other_variables=tuple(dict.fromkeys(name for scan in scans for name in scan.others)),
        chunks=next((scan.chunks for scan in scans if scan.chunks), None),
        declined=declined,
        notes=list(dict.fromkeys(text for scan in scans for text in scan.notes + scan.warnings)),
        watched=[scan.watched for scan in scans if scan.watched],
    )


def _members_apart(records: list[Record]) -> list[Record]:
    """Some centres, such as Japan's, give a positive and a negative member the same number."""
    negative = {record.case.member for record in records if record.negative}
    if not negative or not any(r.case.member in negative and not r.negative for r in records):
        return records
    note(f"Negative members share the positive ones' numbers, so {NEGATIVE} is added to theirs.")
    return [
        r._replace(case=r.case._replace(member=r.case.member + NEGATIVE)) if r.negative else r
        for r in records
    ]


def _means_beside_members(records: Sequence[Record], ensemble: bool) -> bool:
    """Alone, an ensemble's mean is a forecast like any other."""
    means = {(record.field, record.case) for record in records if record.mean}
    others = (record for record in records if not record.mean)
    return bool(means) and (ensemble or any(r.case.member or r[:2] in means for r in others))


def _select(cases: list[Case], selection: Selection, inputs: str) -> list[Case]:
    if not cases:
        return []
    init, lead, member = np.array(cases).T
    taken = selection.takes(init, lead, member)
    absent = sorted(set(selection.leads or ()) - set(lead.tolist()))
    leads = listing(f"{seconds / HOUR:g}" for seconds in np.unique(lead))
    if absent and not selection.allow_gaps:
        raise InputError(
            f"{inputs} has no lead {listing(f'{s / HOUR:g}' for s in absent)} h, only {leads} h. "
            "Add the missing files, change --leads, or pass --allow-gaps."
        )
    if unknown := sorted(set(selection.members or ()) - set(member.tolist())):
        said = f"{inputs} has no member {listing(unknown)}, only {listing(np.unique(member))}."
        if not selection.allow_gaps:
            raise InputError(f"{said} Add the missing files, or change --members.")
        warn(said)
    if not taken.any():
        asked = "those asked for"
        if selection.period:
            asked = f"those from {span([selection.period[0], selection.period[1] - 1])}"
        raise AbsentInput(
            f"{inputs} holds runs from {span(init)} at leads {leads} h, and none of {asked}. "
            "Change --period, --init, --leads or --members."
        )
    return [case for case, take in zip(cases, taken, strict=True) if take]


def _grids(records: Iterable[Record]) -> list[tuple[Grid, Record]]:
    """Each different grid, and a record that lies on it."""
    seen = {id(record.ref.reader.grid): record for record in reversed(list(records))}
    grids: list[tuple[Grid, Record]] = []
    for record in seen.values():
        if not any(grid.matches(record.ref.reader.grid) for grid, _ in grids):
            grids.append((record.ref.reader.grid, record))
    return grids


def _one_grid(grids: list[tuple[Grid, Record]]) -> Grid:
    if len(grids) > 1:
        first, second = (
            f"{record.ref.reader.path} ({record.field}, {record.case}) is {grid}"
            for grid, record in grids[:2]
        )
        raise InputError(
            f"The inputs are on different grids: {first}, but {second}. Give files on one grid; "
            "for a moving nest, choose one time with --leads."
        )
    return grids[0][0]


def _index(records: Iterable[Record], exact: Collection[str]) -> dict[str, dict[Case, Ref]]:
    """Each file's best form of each field, by case."""
    by_field: dict[str, list[Record]] = defaultdict(list)
    for record in records:
        by_field[record.field].append(record)
    refs: dict[str, dict[Case, Ref]] = {}
    for name, found in by_field.items():
        best: dict[str, int] = {}
        for record in found:
            path = record.ref.reader.path
            best[path] = min(record.rank, best.get(path, record.rank))
        maps = refs.setdefault(name, {})
        for _, case, ref, rank, *_ in found:
            if rank == best[ref.reader.path] and maps.setdefault(case, ref) is not ref:
                maps[case] = Ref(_Twins(maps[case], ref, name, case, name in exact), 0)
    return refs


@dataclass(frozen=True, eq=False)
class _Twins:
    """A map that the inputs hold twice. It is read only if the two agree."""

    first: Ref
    second: Ref
    name: str
    case: Case
    exact: bool  # its scale is unknown, so no difference is small

    @property
    def path(self) -> str:
        return self.first.reader.path

    @property
    def grid(self) -> Grid:
        return self.first.reader.grid

    def read(self, positions: Sequence[Any], window: Window) -> Array:
        a, b = (reader.read([position], window) for reader, position in (self.first, self.second))
        if not np.allclose(a, b, rtol=1e-6, atol=0 if self.exact else 0.1, equal_nan=True):
            raise InputError(
                f"{self.path} and {self.second.reader.path} hold different values of {self.name} "
                f"for {'all times' if self.case == TIMELESS else self.case}. Give only one of them."
            )
        return np.repeat(a, len(positions), axis=0)
