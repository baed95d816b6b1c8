"""Winds that a product gives in another form: as speed and direction, or as parts of gusts."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.errors import warn
from gridmos.core.times import Case
from gridmos.geometry.grid import Grid, Window
from gridmos.ingest.records import Reader, Record, Ref, read_maps
from gridmos.ingest.unwritten import LARGE_MAP

GUST, GUST_PARTS = "gust@10m", ("gust_u@10m", "gust_v@10m")
# Of a case's gusts the maximum over the shortest period is taken, whose rank is its seconds.
INSTANT, EMPTY_PERIOD = 10**8, 10**9
FROM_PARTS = 30  # and for the same period, a gust itself goes before its components
PARTNERS = {"u": "v", "v": "u", "grid_u": "grid_v", "grid_v": "grid_u"}
PARTNERS |= {"speed": "speed", "gust": "gust"}


def is_gust(field: str) -> bool:
    return field in (GUST, *GUST_PARTS)


def partner_of(field: str) -> str | None:
    """The field that makes a whole wind with this one, which may be itself."""
    quantity, _, level = field.partition("@")
    return f"{PARTNERS[quantity]}@{level}" if level and quantity in PARTNERS else None


def is_blank(components: Sequence[Ref | None]) -> bool:
    """Whether a large map's wind is zero in every cell, as it is only if it was never written."""
    refs = [ref for ref in components if ref]
    grid = refs[0].reader.grid
    if grid.size < LARGE_MAP or np.nan_to_num(read_maps(refs, Window.whole(grid))).any():
        return False
    warn(
        f"{refs[0].reader.path} has a map whose wind is zero in every cell. It is taken as missing."
    )
    return True


def is_spare(field: str, fields: Collection[str]) -> bool:
    """Whether a speed or direction adds nothing: there are components, or it has no speed."""
    quantity, _, level = field.partition("@")
    if quantity not in ("speed", "direction") or not level:
        return False
    components = any(f"{u}@{level}" in fields for u in ("u", "grid_u"))
    return components or f"speed@{level}" not in fields


def with_whole_gusts(records: Sequence[Record]) -> list[Record]:
    """The same records, with a gust in place of each pair of its components."""
    whole = [record for record in records if record.field not in GUST_PARTS]
    northward: dict[tuple[Case, int], list[Ref]] = defaultdict(list)
    for record in records:
        if record.field == GUST_PARTS[1]:
            northward[record.case, record.rank].append(record.ref)
    readers: dict[Reader, Magnitude] = {}
    for record in records:
        if record.field == GUST_PARTS[0] and (partners := northward[record.case, record.rank]):
            own = record.ref.reader
            if not own.grid.matches(partners[0].reader.grid):
                continue
            reader = readers.setdefault(own, Magnitude(own.path, own.grid))
            ref = Ref(reader, (record.ref, partners.pop(0)))
            whole.append(record._replace(field=GUST, ref=ref, rank=record.rank + FROM_PARTS))
    return whole


@dataclass(frozen=True, eq=False)
class Magnitude:
    """Positions are the two components."""

    path: str
    grid: Grid

    def read(self, positions: Sequence[tuple[Ref, Ref]], window: Window) -> Array:
        u, v = (read_maps(refs, window) for refs in zip(*positions, strict=True))
        return np.asarray(np.hypot(u, v))


def best_gusts(records: Sequence[Record], others: Collection[Case]) -> list[Record]:
    """One form of gust for each case.

    An analysis has no gust of its own. Where the `others` are all analyses, as in ERA5, it takes
    that of the shortest forecast for its time.
    """
    analyses = bool(others) and not any(case.lead for case in others)
    by_case: dict[Case, list[Record]] = defaultdict(list)
    for record in records:
        valid = Case(record.case.valid, 0, record.case.member)
        by_case[valid if analyses else record.case].append(record)
    chosen = []
    for case, found in by_case.items():
        best = min((record.rank, record.case.lead) for record in found)
        chosen += [r._replace(case=case, rank=0) for r in found if (r.rank, r.case.lead) == best]
    return chosen


def with_components(refs: dict[str, dict[Case, Ref]]) -> dict[str, dict[Case, Ref]]:
    """The same fields, with u and v in place of each speed that has a direction."""
    refs = dict(refs)
    for quantity, _, level in [name.partition("@") for name in refs]:
        if quantity == "direction" and level:
            speeds, directions = refs.pop(f"speed@{level}"), refs.pop(f"direction@{level}")
            pairs = {
                case: (ref, directions[case]) for case, ref in speeds.items() if case in directions
            }
            first = next(iter(speeds.values())).reader
            for name in "uv":
                reader = Component(name, first.path, first.grid)
                refs[f"{name}@{level}"] = {case: Ref(reader, pair) for case, pair in pairs.items()}
    return refs


@dataclass(frozen=True, eq=False)
class Component:
    """u or v. Positions are a speed, and the true direction from which the wind blows."""

    name: str
    path: str
    grid: Grid

    def read(self, positions: Sequence[tuple[Ref, Ref]], window: Window) -> Array:
        speed, direction = (read_maps(refs, window) for refs in zip(*positions, strict=True))
        share = (np.sin if self.name == "u" else np.cos)(np.deg2rad(direction))
        return np.where(speed == 0, np.float32(0), -speed * share)  # a calm has no direction
