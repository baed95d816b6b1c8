"""What a pipeline's stage would download, estimated from the catalogs with no request made."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from gridmos.cli.commands import COMMANDS
from gridmos.cli.pipeline_file import Stage
from gridmos.core.errors import InputError, note, warn
from gridmos.core.times import DAY, Case
from gridmos.equations.files import open_model
from gridmos.ingest.inputs import is_live
from gridmos.ingest.live import runs
from gridmos.ingest.live.mesonet import STATION_DAY_BYTES
from gridmos.ingest.live.services import model_service
from gridmos.ingest.needs import requests_of
from gridmos.ingest.selection import Select, Selection, parse_period
from gridmos.ingest.vocabulary import STATIC
from gridmos.predictors.frames import Request
from gridmos.predictors.names import ingredients
from gridmos.storage import cache

STATIONS_PER_NETWORK = 50  # of a state's ASOS network, roughly


def say_downloads(stage: Stage, stages: Sequence[Stage]) -> None:
    """`stages` are the whole pipeline's, one of which may train the model that `stage` applies."""
    options = stage.options
    if stage.command == "mesonet" and options.get("period"):
        _say(stage, *_reports(options))
    command = COMMANDS[stage.command]
    keys = [one.key for one in (command.subject, *command.options) if one and one.path == "live"]
    lists = (options.get(key, ()) for key in keys if key != "analysis")
    given = (str(one) for it in lists for one in (it.values() if isinstance(it, Mapping) else it))
    for name in filter(is_live, (text.rpartition("=")[2] for text in given)):  # as in NAME=INPUT
        try:
            _say(stage, *_fields(name, options, _requests(stage, stages)))
        except InputError as error:
            warn(f"{stage.command} would fetch from {name}, but cannot be sized: {error}")
    for name in filter(is_live, map(str, options.get("analysis", ()))):
        _say(stage, *_analyses(name, options))


def _say(stage: Stage, size: float, what: str) -> None:
    free, amount = cache.free_space(), f"about {cache.in_words(size)}: " if size else ""
    said = f"{stage.command} would fetch {amount}{what}, less what is in the cache."
    if size > free:
        said += f" The disk of {cache.cache_folder()} has only {cache.in_words(free)} free."
    (warn if size >= min(cache.LARGE, free) else note)(said)


def _reports(options: Mapping[str, Any]) -> tuple[float, str]:
    def count(key: str) -> int:
        return len(",".join(options.get(key, ())).replace(",", " ").split())

    start, end = parse_period(options["period"])
    stations, days = (
        count("stations") or STATIONS_PER_NETWORK * count("networks"),
        (end - start) / DAY,
    )
    return stations * days * STATION_DAY_BYTES, f"{days:.0f} days of some {stations:,} stations"


def _analyses(name: str, options: Mapping[str, Any]) -> tuple[float, str]:
    """One is fetched for each time at which a forecast is valid."""
    service, fields = model_service(name), 2 + bool(options.get("gust"))
    main = next(filter(is_live, map(str, options.get("inputs", ()))), None)
    if main is None:
        size = cache.in_words(fields * service.field_megabytes * 1e6)
        return 0, f"{size} of {service.model} for each valid time"
    count = fields * len({case.valid for case in _cases(main, options)})
    return count * service.field_megabytes * 1e6, f"{count:,} fields of {service.model}"


def _cases(name: str, options: Mapping[str, Any]) -> list[Case]:
    service = model_service(name)
    asked = Selection.of(**{key: options[key] for key in Select.__annotations__ if key in options})
    selection = runs.with_defaults(service, replace(asked, source=None))
    starts = runs.starts(service, selection)
    return runs.cases_of(starts[-1:] if selection.init else starts, selection)


def _fields(name: str, options: Mapping[str, Any], read: set[Request] | None) -> tuple[float, str]:
    service, cases = model_service(name), _cases(name, options)
    count = len(cases) * service.most_fields
    if read is not None:
        moving = [one for one in read if one.field not in STATIC]
        count = len({(one.field, c.moved(one.lead, one.run)) for one in moving for c in cases})
    what = f"{'up to ' * (read is None)}{count:,} fields of {service.model}"
    return count * service.field_megabytes * 1e6, what


def _requests(stage: Stage, stages: Sequence[Stage]) -> set[Request] | None:
    """What the stage reads for each case; None if it may be anything that the source has."""
    options = stage.options
    terms = [*options.get("predictors", ["auto"]), *options.get("force", ())]
    if equations := options.get("equations"):
        earlier = stages[: stages.index(stage)]
        if makers := [one for one in earlier if equations in one.writes]:
            return _requests(makers[-1], stages)
        terms = open_model(equations).terms
    if "auto" in terms:
        return None
    try:
        return requests_of(ingredients(terms, "gridded"))
    except InputError:  # the name of a set of predictors, or of another model's
        return None
