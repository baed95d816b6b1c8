"""Opening the further models that `--with NAME=INPUT` names."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import islice
from typing import Any, TypeAlias

import numpy as np

from gridmos.core.errors import AbsentInput, GridmosError, InputError, listing, note, warn
from gridmos.core.times import HOUR, Case
from gridmos.engine.combining import OLDEST_RUN, Combined
from gridmos.engine.heights import from_input
from gridmos.engine.sources import RowSource, StationInputs, can_give, holds_tables, open_rows
from gridmos.ingest.inputs import as_paths, is_live
from gridmos.ingest.selection import Selection
from gridmos.model.predictands import Predictand
from gridmos.model.stored.reading import Model
from gridmos.predictors.names import MODEL_NAME, OBSERVATIONS, factors, ingredients
from gridmos.runtime import clock
from gridmos.training.candidates import leading_wind

Blend: TypeAlias = Mapping[str, StationInputs] | Sequence[str] | None
RUNS_TRIED = 3  # of a live source, whose newest may be late


def named_inputs(blend: Blend) -> dict[str, Any]:
    """From a mapping, or from texts NAME=INPUT. A name may be given several files."""
    found: dict[str, Any] = dict(blend) if isinstance(blend, Mapping) else {}
    for text in [blend] if isinstance(blend, str) else () if found else blend or ():
        name, equals, path = str(text).partition("=")
        if not equals or not path:
            raise InputError(
                f"--with '{text}' has no name. Write NAME=INPUT, as in hrrr=hrrr/*.grib2."
            )
        found.setdefault(name.strip(), []).append(path)
    for name in found:
        if not re.fullmatch(MODEL_NAME, name) or name == OBSERVATIONS:
            raise InputError(f"--with: '{name}' cannot name a model. Use letters, digits and _.")
    return found


def open_further(
    name: str, inputs: StationInputs, main: RowSource, terms: Sequence[str], delay: int, gaps: bool
) -> RowSource:
    """The runs that may serve the main input's."""
    init = main.times[0]
    period = int(init.min()) - OLDEST_RUN, int(init.max()) + delay + 1
    theirs = [str(p.in_its_model) for p in ingredients(terms, "blended") if p.model == name]
    if not (live := live_source(inputs)):
        return open_rows(inputs, Selection(period=period, allow_gaps=gaps), theirs)
    only = _newest_published(live, main, delay)
    leads = tuple(sorted({lead for _, lead in only}))
    selection = Selection(period=period, leads=leads, only=only, allow_gaps=True)
    return open_rows(inputs, selection, theirs)


def live_source(inputs: StationInputs) -> str:
    return "" if holds_tables(inputs) else next(filter(is_live, as_paths(inputs)), "")


def _newest_published(live: str, main: RowSource, delay: int) -> tuple[tuple[int, int], ...]:
    """For each case, the starts and leads of the last runs by issue time that should hold it."""
    from gridmos.ingest.live.services import model_service

    service, found, now = model_service(live), set[tuple[int, int]](), int(clock.now())
    for init, lead in np.unique(main.times, axis=1).T.tolist():
        starts = range(min(init + delay, now) // HOUR * HOUR, init - OLDEST_RUN - 1, -HOUR)
        cases = (Case(start, init + lead - start) for start in starts)
        found.update(case[:2] for case in islice(filter(service.publishes, cases), RUNS_TRIED))
    if not found:
        raise AbsentInput(
            f"{service.model} has no run that starts by issue time and reaches the times of "
            f"{main.name}. Give other leads, or another model."
        )
    return tuple(sorted(found))


def for_training(
    main: RowSource,
    blend: Blend,
    terms: Sequence[str],
    predictand: Predictand,
    ensemble: bool,
    delay_hours: float,
    allow_gaps: bool,
) -> Combined:
    delay, spread_of = round(delay_hours * HOUR), ""
    if ensemble:
        if not main.ensemble:
            raise InputError(f"--ensemble needs members, and {main.name} has none. Leave it out.")
        ways = from_input(predictand, main).first_guesses(predictand.scalar)
        guesses = [term for guess in ways for term in guess]
        wind = leading_wind(main.offered(), partial(can_give, main))[2:] * predictand.follows_wind
        choices = (*guesses, *wind, *predictand.needs, *main.offered())
        spread_of = next(term for term in choices if can_give(main, term))
    given = named_inputs(blend).items()
    others = {name: open_further(name, one, main, terms, delay, allow_gaps) for name, one in given}
    return Combined(main, others, spread_of, delay)


def as_trained(
    model: Model, main: RowSource, blend: Blend, *, allow_gaps: bool
) -> tuple[Combined, set[str]]:
    """The input combined as it was in training, and the optional inputs that it wholly lacks."""
    given, needed, name = named_inputs(blend), model.further_models, model.name
    trained, terms = model.training.further_models, model.terms
    if unknown := sorted(given.keys() - {*needed, *trained}):
        raise InputError(
            f"{name} does not blend in '{unknown[0]}' (it has: {listing(needed)}). Use the names "
            "of its training, or train it with --with."
        )
    delay, others = round(model.issue_delay_hours * HOUR), {}
    held = {p.model for p in ingredients(terms, "blended") if str(p) in main.columns}
    for other in (other for other in needed if other in given):
        try:
            others[other] = open_further(other, given[other], main, terms, delay, allow_gaps)
        except GridmosError as error:
            is_gap = isinstance(error, InputError if allow_gaps else AbsentInput)
            if not (is_gap or live_source(given[other])):
                raise
            warn(f"{other} is late or absent, so backup equations serve: {error}")
            continue
        was, now = (
            trained.get(other, "unknown"),
            others[other].origin.get("source_model", "unknown"),
        )
        if was != now and "unknown" not in (was, now):
            warn(f"{name} was trained with {was} as '{other}', but is now given {now}.")
    for other in sorted(set(needed) - given.keys() - held):
        warn(f"{name} blends in {other}, but has no --with {other}=INPUT: backup equations serve.")
    source = Combined(main, others, model.ensemble_of, delay)
    if source.spread_of and not main.ensemble:
        warn(f"{name} was trained on an ensemble's mean, but {main.name} has no members.")
    absent, needs = set(needed) - others.keys() - held, [one.needs for one in model.equations]
    optional = set().union(*needs) - frozenset.intersection(*needs) - {OBSERVATIONS, *needed}
    for field in sorted(optional):
        if factors(field)[0].model not in absent and not can_give(source, field):
            warn(f"The input has no {field}, so backup equations serve.")
            absent.add(field)
        elif lacking := _without(main, field):
            note(f"{len(lacking)} cases, such as {lacking[0]}, lack {field}: backups serve there.")
    return source.sparing(optional), absent


def _without(source: RowSource, field: str) -> list[Case]:
    """The cases that lack a field which others have."""
    return sorted(set(source.whole([])) - set(source.whole([field])))
