"""Which runs each file of an archive holds, kept in the cache: a daily job then opens only the
files that are new, and those of its own days."""

from __future__ import annotations

import json
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from gridmos.core.errors import Outage
from gridmos.core.memo import digest
from gridmos.ingest.records import TIMELESS, Scan
from gridmos.ingest.selection import Selection
from gridmos.ingest.vocabulary import STATIC
from gridmos.storage import cache
from gridmos.storage.files import stamp

FEW_FILES = 8  # so few are simply scanned


class Contents(NamedTuple):
    stamp: str
    first: int  # run
    last: int
    static: list[str]  # its fields that do not change with time


class Dates:
    """`facts` are all that the dates in the files depend on, besides the files."""

    def __init__(self, paths: Sequence[str], *facts: object) -> None:
        self._paths = paths
        self._entry = cache.cache_folder() / "files" / f"dates-{digest(*facts)[:24]}"
        self._stamps = {path: _stamp(path) for path in paths}
        self._known: dict[str, Contents] = {}
        with suppress(OSError, Outage, ValueError, TypeError, AttributeError):  # it is made again
            stored = json.loads(self._entry.read_text()) if cache.has(self._entry) else {}
            contents = {path: Contents(*one) for path, one in stored.items()}
            self._known = {
                path: one for path, one in contents.items() if one.stamp == self._stamps.get(path)
            }

    def needed(self, selection: Selection) -> list[str]:
        """The files that may hold the period's runs, or the first copy of a static field."""
        if selection.period is None:
            return list(self._paths)
        runs = [0, *(run for _, run in selection.offsets)]
        start, end = selection.period[0] + min(runs), selection.period[1] + max(runs)
        found, static = [], set[str]()
        for path in self._paths:
            one = self._known.get(path)
            if one is None or (one.last >= start and one.first < end) or set(one.static) - static:
                found.append(path)
                static.update(one.static if one else ())
        return found or list(self._paths[-1:])  # whose runs the error then shows

    def record(self, path: str, scans: Sequence[Scan]) -> None:
        records = [record for scan in scans for record in scan.records]
        static = {one.field for one in records if one.field in STATIC or one.case == TIMELESS}
        runs = [int(one.case.init) for one in records if one.field not in static]
        if runs and self._stamps[path]:
            self._known[path] = Contents(self._stamps[path], min(runs), max(runs), sorted(static))

    def save(self) -> None:
        with suppress(OSError, Outage), cache.new_entry(self._entry) as draft:  # only time is lost
            draft.write_text(json.dumps(self._known))


def _stamp(path: str) -> str:
    """Empty if it cannot be had: the scan then says why."""
    with suppress(OSError, Outage, ValueError):
        return stamp(path)
    return ""
