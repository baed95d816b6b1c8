"""Which runs, leads and members of a live source a selection stands for."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

from gridmos.core.errors import InputError, listing, note, warn
from gridmos.core.times import DAY, HOUR, Case, span
from gridmos.ingest.live.services import ModelService, hours
from gridmos.ingest.selection import Selection
from gridmos.runtime import clock

SEARCH_HOURS = 72  # how far back the latest run is sought
MOST_FILES = 200_000


def with_defaults(service: ModelService, selection: Selection) -> Selection:
    """The selection, with its leads and members filled in and checked."""
    leads, known = selection.leads, range(len(service.members) or 1)
    if leads is None:
        leads = tuple(lead * HOUR for lead in hours(service.default_leads))
        if not service.is_analysis:
            note(
                f"{service.model}: taking leads {service.default_leads} h. --leads chooses others."
            )
    members = tuple(known) if selection.members is None else selection.members
    if not leads or not members:
        raise InputError(f"No lead or no member of {service.model} was asked for. Name one.")
    if absent := [member for member in members if member not in known]:
        has = f"0 to {known[-1]}" if service.members else "a single run, member 0"
        raise InputError(
            f"{service.model} has no member {listing(absent)}, only {has}. Change --members."
        )
    made = {cycle for runs in service.runs for cycle in hours(runs.cycles)}
    if absent := [cycle for cycle in selection.cycles or () if cycle not in made]:
        raise InputError(
            f"{service.model} has no run at {listing(absent)} UTC, only at "
            f"{listing(sorted(made), 24)}. Change --cycles."
        )
    init = selection.init or (None if selection.period else "latest")
    return replace(selection, leads=leads, members=members, init=init)


def starts(service: ModelService, selection: Selection) -> list[int]:
    """The runs that the catalog says have every lead; for "latest", those to be searched."""
    first, end = _bounds(service, selection)
    on_the_hour = range(-(-first // HOUR) * HOUR, end, HOUR)
    cycles = range(24) if selection.cycles is None else selection.cycles
    made = [t for t in on_the_hour if t % DAY // HOUR in cycles and service.runs_at(t)]
    if not made:
        known = sorted({cycle for runs in service.runs for cycle in hours(runs.cycles)})
        raise InputError(
            f"{service.model} has no run at {span([first, max(first, end - 1)])} that fits the "
            f"options. Its runs start at {listing(known, 24)} UTC. Change --init, --period or "
            "--cycles."
        )
    leads = selection.leads or ()
    whole = [t for t in made if all(service.publishes(Case(t, lead)) for lead in leads)]
    if not whole:
        absent = (f"{s / HOUR:g}" for s in leads if not service.publishes(Case(made[-1], s)))
        offered = dict.fromkeys(runs.leads for t in made if (runs := service.runs_at(t)))
        raise InputError(
            f"{service.model} has no lead {listing(absent)} h for {span(made)}, only "
            f"{' or '.join(offered)} h. Change --leads."
        )
    if not selection.init and (short := sorted(set(made) - set(whole))):
        (note if selection.cycles is None else warn)(
            f"{service.model}: {len(short)} runs at "
            f"{listing(sorted({t % DAY // HOUR for t in short}), 24)} UTC do not have every lead "
            "asked for, and are left out."
        )
    return whole


def cases_of(inits: Sequence[int], selection: Selection) -> list[Case]:
    leads, members = selection.leads or (), selection.members or ()
    if (count := (len(selection.only) or len(inits) * len(leads)) * len(members)) > MOST_FILES:
        raise InputError(
            f"The selection spans {count:,} files, and the limit is {MOST_FILES:,}. "
            "Narrow --period, --cycles, --leads or --members."
        )
    pairs = selection.only or [(init, lead) for init in inits for lead in leads]
    return [Case(init, lead, member) for init, lead in pairs for member in members]


def neighbours(
    service: ModelService, cases: Sequence[Case], offsets: Iterable[tuple[int, int]]
) -> list[Case]:
    """The other files that predictors with time offsets read."""
    moved = {case.moved(lead, run) for lead, run in offsets for case in cases}
    return sorted(filter(service.publishes, moved - set(cases)))


def _bounds(service: ModelService, selection: Selection) -> tuple[int, int]:
    """Of run starts; the end is not included."""
    now, oldest = int(clock.now()), min(runs.start for runs in service.runs)
    first, end = selection.period or (0, 2**62)
    if (init := selection.init_seconds) is not None:
        if not first <= init < end:
            raise InputError(f"--init {selection.init} lies outside --period. Give only one.")
        first, end = init, init + 1
    elif selection.init:
        end = min(end, now + 1)
        first = max(first, end - 1 - SEARCH_HOURS * HOUR, oldest)
    if first < oldest and (end <= oldest or oldest - first >= DAY):
        raise InputError(
            f"{service.model} at {service.root} begins at {span([oldest])}, after "
            f"{span([first])}. Choose a later --init or --period."
        )
    if first > now:
        raise InputError(
            f"{service.model} has no run at {span([first])}, which is in the future (it is "
            f"{span([now])} UTC). Change --init or --period."
        )
    if first < oldest or end > now + 1:
        note(f"{service.model}: it has runs only from {span([oldest, now])}, the present.")
    return max(first, oldest), min(end, now + 1)
