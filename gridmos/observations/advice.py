"""One refusal that names all that a file needs, with options that were tried on its first rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import islice, product
from typing import Any, cast

from gridmos.core.errors import InputError, listing, quietly
from gridmos.observations.options import Options
from gridmos.observations.roles import Doubt, Table, column_option
from gridmos.tables.sheet import Question

_ROWS = 500
_MOST_TRIALS = 24
_MOST_QUESTIONS = 6

# Reads a table. It says whether the result is sound, given the roles that were guessed.
Reader = Callable[[Table, set[str]], bool]


def settle(table: Table, read: Reader) -> None:
    """Refuse the file if anything stands in the way."""
    errors = [error.args[0] for error in table.errors]
    doubts = list({doubt.role: doubt for doubt in table.doubts}.values())
    if table.is_trial and (errors or doubts):
        raise InputError("The options that were tried do not read it.")
    if doubts:
        advice, further = _advice(table, doubts, read)
        causes = ", and ".join(doubt.cause for doubt in doubts)
        columns = listing(table.sheet.cells.columns, 60)
        errors[:0] = [f"{table.source} has {causes}. Its columns are {columns}. {advice}"]
        errors += further
    if errors:
        raise InputError("\n".join(dict.fromkeys(errors)))


def _advice(table: Table, doubts: list[Doubt], read: Reader) -> tuple[str, list[str]]:
    """The first choice of columns that gives sound rows, and what else the file would then need."""
    obstacles: list[str] = []
    headers: list[Sequence[str | None]] = [doubt.likely or (None,) for doubt in doubts]
    for choice in islice(product(*headers), _MOST_TRIALS):
        chosen = {doubt.role: header for doubt, header in zip(doubts, choice, strict=True)}
        with quietly(warnings=True):
            is_sound, further = _tried(table, chosen, read)
        if is_sound:
            options = " ".join(_option(doubt, chosen[doubt.role]) for doubt in doubts)
            return f"These options would probably read it: {options}", further
        obstacles = obstacles or further
    blanks = " ".join(_option(doubt._replace(blank=""), None) for doubt in doubts)
    alone = [doubt.blank for doubt in doubts if doubt.role == "station" and doubt.blank]
    return f"Name them with {blanks}" + (f" (or {alone[0]})" if alone else ""), obstacles


def _option(doubt: Doubt, header: str | None) -> str:
    if header:
        return column_option(doubt.role, header)
    return doubt.blank or column_option(doubt.role, "HEADER")


def _tried(table: Table, chosen: dict[str, str | None], read: Reader) -> tuple[bool, list[str]]:
    """Whether the first rows are sound with these columns, and the refusals met on the way.

    What only the user can know, such as the zone, is guessed so that the trial can go on.
    """
    columns = {role: [header or "none"] for role, header in chosen.items()}
    options = replace(
        table.options, columns=table.options.columns | columns, heeded=set(), unheeded={}
    )
    if "station" in chosen and not chosen["station"]:
        options = replace(options, station=options.station or "ID")
    first_rows = table.sheet.rows(slice(_ROWS))
    said: list[str] = []
    for _ in range(_MOST_QUESTIONS):
        trial = Table(first_rows, table.layout, options, is_trial=True)
        try:
            return read(trial, {role for role in chosen if chosen[role]}), said
        except InputError as error:
            errors = trial.errors if trial.errors or trial.doubts else [error]
        questions = [error for error in errors if isinstance(error, Question)]
        if not questions or len(questions) < len(errors):
            return False, [error.args[0] for error in errors if error not in questions]
        for question in questions:
            options = _answered(options, question.guess)
            if "date_order" not in question.guess:  # which the later rows may show
                said.append(question.args[0])
    return False, []


def _answered(options: Options, guess: dict[str, str]) -> Options:
    if "missing" in guess:
        return replace(options, missing=(*options.missing, guess["missing"]))
    return replace(options, **cast("Any", guess))
