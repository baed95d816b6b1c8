"""A pipeline file, read and checked from end to end before any work starts."""

from __future__ import annotations

import datetime
import glob
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from fnmatch import fnmatch
from typing import Any

import pydantic

from gridmos.cli.commands import COMMANDS
from gridmos.cli.options import READING, Option, switch
from gridmos.core.errors import InputError, suggestion
from gridmos.ingest.selection import Select, Selection, parse_period
from gridmos.ingest.targets import BOX
from gridmos.model.predictands import predictand_named
from gridmos.observations import layouts
from gridmos.observations.options import options_of
from gridmos.predictors.names import ingredients, refuse_misspelt
from gridmos.runtime import clock
from gridmos.storage import catalog
from gridmos.storage.files import exists, is_url, locate
from gridmos.tables.table import check_table_path
from gridmos.training.candidates import named_terms

STAGE_COMMANDS = sorted(set(COMMANDS) - {"run", "demo"})
KEEP_GOING = switch("keep_going", "run the later stages even if this one fails")
TODAY = "today"


class _File(catalog.Settings):
    description: str = ""
    variables: dict[str, Any] = pydantic.Field(default_factory=dict)
    common: dict[str, Any] = pydantic.Field(default_factory=dict)
    stage: list[dict[str, Any]] = pydantic.Field(min_length=1)


@dataclass(frozen=True)
class Stage:
    command: str
    options: dict[str, Any]
    reads: list[str]  # paths and globs
    writes: list[str]
    live: bool  # it reads a live source, whose content may change unseen
    keep_going: bool  # the later stages run even if it fails


def read_pipeline(path: str, overrides: Mapping[str, str]) -> list[Stage]:
    """Relative paths count from the file's folder. Those in `overrides` count from here."""
    file = catalog.load(path, _File)
    variables = {name: _text(value) for name, value in file.variables.items()}
    for name, value in overrides.items():
        if name.lower() not in (*variables, TODAY):
            raise InputError(f"{path} has no variable '{name}'. {suggestion(name, variables)}")
        here = value.startswith(".") or os.path.exists(value) or name.lower() == "out"
        variables[name.lower()] = os.path.abspath(value) if here and not is_url(value) else value
    variables.setdefault(
        TODAY, datetime.datetime.fromtimestamp(clock.now(), datetime.UTC).date().isoformat()
    )
    folder = os.path.dirname(path if is_url(path) else os.path.abspath(path))
    stages: list[Stage] = []
    unused = set(file.common)
    for number, table in enumerate(file.stage, 1):
        try:
            stage, taken = _stage(table, file.common, variables, folder)
            _check(stage, [made for earlier in stages for made in earlier.writes])
        except InputError as error:
            command = f" ({table['command']})" if table.get("command") else ""
            raise InputError(f"{path}, stage {number}{command}: {error.args[0]}") from error
        stages.append(stage)
        unused -= taken
    for key in sorted(unused):
        known = (name for stage in stages for name in _options(stage.command))
        raise InputError(f"{path}: no stage takes '{key}' of [common]. {suggestion(key, known)}")
    return stages


def _options(command: str) -> dict[str, Option]:
    """By key, and by the flag's spelling."""
    found = [one for one in (COMMANDS[command].subject, *COMMANDS[command].options) if one]
    return {name: one for one in found for name in (one.spelling, one.key) if name}


def _stage(
    table: dict[str, Any], common: dict[str, Any], variables: dict[str, str], folder: str
) -> tuple[Stage, set[str]]:
    command = str(table.get("command", "")).lower()
    if not command:
        example = 'command = "train"'
        raise InputError(
            f"it has no 'command'. Add one, as in {example}. {suggestion('', STAGE_COMMANDS)}"
        )
    if command not in STAGE_COMMANDS:
        raise InputError(f"'{command}' is not a command. {suggestion(command, STAGE_COMMANDS)}")
    known = _options(command) | {KEEP_GOING.key: KEEP_GOING}
    shared = {name if one.common is None else one.common: name for name, one in known.items()}
    taken = {key for key in common if key.replace("-", "_") in shared}
    inherited = [(shared[key.replace("-", "_")], common[key]) for key in taken]
    options: dict[str, Any] = {}
    for key, value in [*inherited, *table.items()]:
        if key == "command":
            continue
        if (option := known.get(key.replace("-", "_"))) is None:
            raise InputError(f"'{key}' is not one of its options. {suggestion(key, known)}")
        items = [_value(option, item, variables) for item in _items(option, value)]
        if option.path:
            items = [_resolved(option, item, folder) for item in items]
        options[option.key] = items if option.many else items[0]
    for option in known.values():
        if option.required and not options.get(option.key):
            raise InputError(f"'{option.key}' is missing. Add it: {option.help}.")
    named = [
        (known[key].path, item.partition("=")[2] if known[key].named else item)
        for key, value in options.items()
        for item in (value if known[key].many else [value])
        if known[key].path
    ]
    reads = [
        item for kind, item in named if kind != "out" and (os.path.isabs(item) or is_url(item))
    ]
    live = any(
        kind == "live" and (item not in reads or item.endswith(".toml")) for kind, item in named
    )
    keep_going = options.pop(KEEP_GOING.key, False)
    writes = [item for kind, item in named if kind == "out"]
    stage = Stage(command, options, reads=reads, writes=writes, live=live, keep_going=keep_going)
    return stage, taken


def _items(option: Option, value: Any) -> list[Any]:
    if isinstance(value, dict) and (
        option.key == "columns" or option.named
    ):  # { speed = "WS", time = [...] }
        pairs = ((role, one if isinstance(one, list) else [one]) for role, one in value.items())
        return [f"{role}={header}" for role, headers in pairs for header in headers]
    if isinstance(value, list) and option.key in ("leads", "cycles", "members", "grid"):
        return [",".join(map(str, value))]
    if isinstance(value, list) and not option.many:
        raise InputError(f"'{option.key}' is a list. Give one value.")
    if isinstance(value, str) and option.many == "commas":
        return value.split(",")
    return value if isinstance(value, list) else [value]


def _text(value: Any) -> str:
    return value.isoformat() if isinstance(value, datetime.date) else str(value).strip()


def _value(option: Option, value: Any, variables: dict[str, str]) -> Any:
    def variable(match: re.Match[str]) -> str:
        if (name := match[1].lower()) not in variables:
            raise InputError(f"{match[0]} is not in [variables]. {suggestion(name, variables)}")
        return variables[name]

    def day(match: re.Match[str]) -> str:
        try:
            today = datetime.date.fromisoformat(variables[TODAY])
        except ValueError as error:
            raise InputError(f"'{TODAY}' is not a date. Write it as 2024-01-31.") from error
        return str(today - datetime.timedelta(days=int(match[1] or 0)))

    text = re.sub(r"\$\{(\w+)\}", variable, _text(value))
    text = re.sub(rf"\$\{{{TODAY}(?:-(\d{{1,5}}))?\}}", day, text)  # also within a variable's value
    if option.choices and text.lower() not in option.choices:
        raise InputError(f"'{option.key}' cannot be '{text}'. {suggestion(text, option.choices)}")
    try:
        if isinstance(value, dict | list):
            raise ValueError
        if option.kind is bool:
            return {"true": True, "false": False}[text.lower()]
        return option.kind(text.lower() if option.choices else text)
    except (ValueError, KeyError) as error:
        wanted = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
        raise InputError(f"'{option.key}' is {value!r}. Give {wanted[option.kind]}.") from error


def _resolved(option: Option, name: str, folder: str) -> str:
    if option.named and "=" in name:
        label, _, path = name.partition("=")
        return f"{label}={_resolved(option._replace(named=False), path, folder)}"
    shipped = option.path not in ("in", "out") and name.lower() in catalog.names(str(option.path))
    if shipped or is_url(name) or (option.path == "grids" and BOX.fullmatch(name)):
        return name
    joined = os.path.join(folder, os.path.expanduser(name))
    return joined if is_url(joined) else os.path.normpath(joined)


def _check(stage: Stage, made: list[str]) -> None:
    options = stage.options
    Selection.of(**{key: options[key] for key in Select.__annotations__ if key in options})
    known = _options(stage.command)
    reading = options_of({key: value for key, value in options.items() if known[key] in READING})
    for name in reading.layout:
        layouts.load(name)
    if "test_period" in options:
        parse_period(options["test_period"], "test_period")
    predictand_named(options.get("predictand", "wind"))
    from_table = stage.command != "extract"
    terms = named_terms([*options.get("predictors", ()), *options.get("force", ())])
    for own in () if from_table else ingredients(terms, "own"):
        if "@" in own.quantity:  # any other name may be a variable of the input
            refuse_misspelt(own)
    at_stations = stage.command == "forecast" and "stations" in options
    if at_stations and "grid" in options:
        raise InputError("'grid' is for a cube, and 'stations' for a table. Give one.")
    if (options.get("replace") or "keep_days" in options) and not options.get("append"):
        raise InputError("'replace' and 'keep_days' are for a cube that grows. Add append = true.")
    if "out" in options and (at_stations or stage.command in ("extract", "observations", "verify")):
        check_table_path(options["out"])
    for path in stage.reads:
        if path.startswith(("http://", "https://")) or any(
            p == path or fnmatch(p, path) for p in made
        ):
            continue
        system, inner = locate(path)
        if not exists(path) and not (glob.has_magic(inner) and system.glob(inner)):
            raise InputError(
                f"{path} does not exist, and no earlier stage makes it. Check the name."
            )
    for path in stage.writes:
        if path in made and not (options.get("append") or stage.command == "update"):
            raise InputError(f"{path} is written by an earlier stage too. Choose another name.")
