"""Which column has which role: as the user says, the layout says, or a header suggests."""

from __future__ import annotations

import re
import shlex
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gridmos.core.errors import InputError, listing, note, warn
from gridmos.observations import headers, layouts
from gridmos.observations.layouts import Layout, Layouts
from gridmos.observations.options import Options
from gridmos.observations.sources import object_sheet
from gridmos.tables.containers import TableFile
from gridmos.tables.header import is_unit
from gridmos.tables.sheet import Sheet, key

NONE = ("", "none")
Finder = Callable[[str], str | None]  # from what the user calls a column to that column


class Doubt(NamedTuple):
    """A role that is not settled: why, and the headers that may have it, the likeliest first."""

    role: str
    cause: str
    likely: Sequence[str] = ()
    blank: str = ""  # the option to fill in if none is likely, in place of --column ROLE=HEADER


@dataclass
class Table:
    """A sheet and all that is known of it. `taken` says, by role, what was made of it."""

    sheet: Sheet
    layout: Layout
    options: Options
    taken: dict[str, str] = field(default_factory=dict)
    used: set[str] = field(default_factory=set)
    flags: set[str] = field(default_factory=set)  # the columns by which values may have failed
    # What stands in the way
    doubts: list[Doubt] = field(default_factory=list)
    errors: list[InputError] = field(default_factory=list)
    is_trial: bool = False  # of advice, before that is given

    @property
    def source(self) -> str:
        return self.sheet.source

    @property
    def missing(self) -> tuple[str, ...]:
        return (*self.options.missing, *self.layout.missing)

    def stated(self, role: str) -> list[str] | None:
        """The columns that the user or else the layout names: [] for none, None if neither says."""
        if wishes := self.options.columns.get(role):
            is_for_others = self.options.several or (self.options.shared and role == "station")
            found = self._wished(role, wishes, self.sheet.named)
            if found is None and not is_for_others:
                found = self._wished(role, wishes, self.sheet.by_position.get)
            if found is not None:
                self.options.heeded.add(role)
                if len(twins := self._twins(found)) > 1:
                    warn(f"{self.source}: '{found[0]}' was read as the {role}, not '{twins[1]}'.")
                return found
            if not is_for_others:
                raise self.sheet.lacks(f"column '{wishes[0]}'", f"Mend --column {role}=HEADER.")
        for choice in self.layout.columns.get(role, ()):
            found = _columns(choice.split(",") if role == "time" else [choice], self.sheet.named)
            places = [self.sheet.cells.columns.get_loc(name) for name in found or ()]
            if found and (len(found) < 3 or max(places) - min(places) < len(found)):
                if len(twins := self._twins(found)) > 1:
                    self.ask(role, twins)
                return found
        return [] if self.layout.columns.get(role) == [] else None

    def _twins(self, columns: list[str]) -> list[str]:
        """A lone column, and those that repeat its header with other cells."""
        if len(columns) != 1:
            return []
        text = self.sheet.text
        again = (name for name, header in self.sheet.repeats.items() if header == columns[0])
        return columns + [name for name in again if not text(name).equals(text(columns[0]))]

    def _wished(self, role: str, wishes: list[str], named: Finder) -> list[str] | None:
        if all(wish.lower() in NONE for wish in wishes):
            return []
        if role != "time":  # several are alternatives, for the several files of a command
            return next(filter(None, (_columns([wish], named) for wish in wishes)), None)
        found = [
            ([wish] if wish in self.sheet.cells else None)
            or _columns(re.split(" *[,+] *", wish), named)
            or _columns([wish], named)
            or _columns(wish.split(), named)
            for wish in wishes
        ]
        if not (any if self.options.several else all)(found):
            return None
        return [name for names in found for name in names or ()]

    def spelt(
        self, spellings: Sequence[str], qualifies: Callable[[str], bool] = is_unit
    ) -> list[list[str]]:
        """For each of `spellings` that is there, its columns: the bare name before a qualified."""
        groups = []
        for spelling in spellings:
            extras = {
                name: headers.qualifier(self.sheet.header(name), spelling, qualifies)
                for name in self.sheet.cells.columns
                if key(name).startswith(spelling) and name not in self.used
            }
            names = [name for name, extra in extras.items() if extra is not None]
            groups.append(sorted(names, key=lambda name: bool(extras[name])))
        return list(filter(None, groups))

    def column(self, role: str) -> str | None:
        """The column for a role that the first of its usual spellings settles."""
        if (stated := self.stated(role)) is not None:
            return stated[0] if stated else None
        groups = self.spelt(spellings := headers.SPELLINGS.get(role, (key(role),)))
        if role == "station":  # a column that is mostly empty, as ICAO often is, comes last
            groups.sort(key=lambda names: (self.sheet.sample().text(names[0]) == "").mean() > 0.5)
        if not groups:
            return None
        first, *others = groups[0]
        is_bare = key(first) in spellings
        rivals = [n for n in others if not is_bare or key(self.sheet.header(n)) == key(first)]
        if any(not self.sheet.text(name).equals(self.sheet.text(first)) for name in rivals):
            self.ask(role, groups[0])
        return first

    def ask(self, role: str, columns: Sequence[str]) -> None:
        cause = f"more than one column that could be the {role} ({listing(columns, 12)})"
        self.doubts.append(Doubt(role, cause, columns))

    def lack(self, role: str, likely: Sequence[str] = ()) -> None:
        if len(likely) > 1:
            self.ask(role, likely)
        else:
            self.doubts.append(Doubt(role, f"no column known to be the {role}", likely))

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Hold an error back, so that one refusal can name all that the file needs."""
        try:
            yield
        except InputError as error:
            self.errors.append(error)

    def take(self, role: str, columns: Sequence[str], detail: str = "") -> None:
        self.used.update(columns)
        names = " + ".join(f"'{name}'" for name in columns)
        self.taken[role] = f"{names} ({detail})" if detail else names

    def summarise(self) -> None:
        """Say in one line which columns, units and zone were taken."""
        layout = f"layout {self.layout.name}; " if self.layout.name else ""
        if self.flags:
            self.taken["flags"] = listing(f"'{name}'" for name in sorted(self.flags))
        note(f"{self.source}: {layout}" + ", ".join(f"{r} {t}" for r, t in self.taken.items()))


def _columns(names: Sequence[str], named: Finder) -> list[str] | None:
    found = [column for name in names if (column := named(name))]
    return found if len(set(found)) == len(names) else None


def column_option(role: str, header: str) -> str:
    return f"--column {shlex.quote(f'{role}={header}')}"


def open_table(source: TableFile | Any, name: str, choices: Layouts, options: Options) -> Table:
    """The table in a file or an object, with its layout."""
    known, layout = headers.KNOWN | choices.keys, None
    if not isinstance(source, TableFile):
        sheet = object_sheet(source, name, known)
    elif layout := choices.of_lines(source.head):
        sheet = layouts.line_sheet(source.text(), name, str(layout.line))
    else:
        sheet = source.sheet(known, lenient=True)
    sheet = headers.with_units_row(sheet)
    layout = layout or choices.of_sheet(sheet)
    return Table(layouts.with_facts(sheet, layout), layout, options)


def prevailing(table: Table, option: str, stated: str, what: str, *, fixed: bool) -> bool:
    """Whether an option outranks what a file states otherwise. The user is told either way.

    It does, unless the format leaves no choice, or it is there for other files that state nothing.
    """
    options, said = table.options, f"{table.source} gives {what} in {stated}"
    flag = f"--{option.replace('_', '-')} {shlex.quote(getattr(options, option))}"
    if not fixed and (not options.several or option in options.insisted):
        warn(f"{said}, by its header, but {flag} was applied.")
        return True
    if fixed:
        warn(f"{said}, so {flag} was not applied.")
    else:
        options.unheeded.setdefault(option, []).append(f"{said}, so {flag} was not applied.")
    return False
