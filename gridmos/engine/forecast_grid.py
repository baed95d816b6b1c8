"""The plan of a cube: its layout and tasks, and the checks that come before any is run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, note, warn
from gridmos.core.levels import hectopascals
from gridmos.core.memo import digest
from gridmos.core.version import __version__
from gridmos.cube.filling import Work
from gridmos.cube.layout import FLAG, LISTED_INPUTS, NO_COUNT, CubeLayout, Makers
from gridmos.engine.combining import Combined
from gridmos.engine.grid_job import Further, GridJob
from gridmos.engine.grid_rows import GridRows
from gridmos.engine.prepare import check_elevation, in_domain, warn_of_ground
from gridmos.engine.sources import can_give
from gridmos.geometry.grid import Grid
from gridmos.ingest.bias import bias_at
from gridmos.ingest.needs import BATCH_CELLS, Batch
from gridmos.model.forecaster import Forecaster
from gridmos.model.stored.reading import Model
from gridmos.predictors.names import Predictor, factors, ingredients
from gridmos.sites.sites import Sites
from gridmos.sites.surface import Map, Surface

PAIRED_VALUES = 20_000_000  # of one case, in all its variables


def plan_cube(
    forecaster: Forecaster,
    combined: Combined,
    *,
    leads: Sequence[int] | None,
    bias: list[Map] | None,
    terrain: Surface,
    below_ground: bool | None,
    outside_domain: bool,
) -> tuple[CubeLayout, Work]:
    source = combined.main
    assert isinstance(source, GridRows)
    model, archive, terms = forecaster.model, source.archive, forecaster.terms
    target = forecaster.sites.where
    assert isinstance(target, Grid)
    if observed := ingredients(terms, "observed"):
        raise InputError(
            f"{model.name} needs {observed[0]}, which exists only at stations. "
            "Forecast with --stations and --observations."
        )
    if model.stations_only:
        raise InputError(
            f"{model.name} holds single-station equations, which exist only at their "
            "stations. Forecast with --stations, or train with --method local."
        )
    wanted, cases = combined.complete(terms)
    flag = _flag(terms, source, below_ground)
    needs = source.require(terms)
    for text in needs.stand_ins:
        note(text)
    read = [*terms, *([str(flag)] if flag else []), *filter(None, [combined.spread_of])]
    needs, others = source.require(read), _grids(combined)
    further = {
        name: Further(other.archive.grid, theirs.fields, theirs.reach)
        for name, other in others.items()
        for theirs in [other.require(combined.theirs(name, terms))]
    }
    given = archive.grid, target, needs.fields, needs.reach, flag, bias, outside_domain
    job = GridJob(forecaster, *given, further, combined.spread_of)
    _check_cover(job, source.name)
    variables = dict(forecaster.variables)
    if flag:
        variables[FLAG] = {
            "long_name": f"1 where {flag.level} hPa, the lowest level used, is below ground",
            "units": "1",
        }
    absent = set(leads or ()) - {case.lead for case in archive.cases}
    is_smoothed = forecaster.places.smooth and model.constants.support.follows_stations
    made_with = _digest(
        model.fingerprint(updates=False),
        outside_domain,
        *(["smooth"] if is_smoothed else []),
        *(m.values for m in (*(bias or ()), *terrain.maps.values())),
    )
    layout = CubeLayout(
        target,
        tuple(sorted({case.init for case in wanted})),
        tuple(sorted({case.member for case in wanted})) * combined.ensemble,
        tuple(sorted({case.lead for case in wanted} | absent)),
        variables,
        _attrs(model, source, made_with, needs.stand_ins),
        makers=Makers(model_update=model.updated_through or np.nan),
    )
    ground = (one.mark for one in forecaster.sites.surface.maps.values())
    same = (target.definition, target.x, target.y, sorted(variables.items()), layout.leads)
    batches = combined.batcher(read, cases, places=_weight_of_a_case(job, len(variables)))
    if combined.spread_of or model.further_models or source.spare:
        layout = replace(layout, input_count=_input_counts(layout, batches(cases)))
    return layout, Work(
        job,
        batches,
        cases,
        lambda case: source.why_absent(terms, case),
        _digest(
            __version__,
            made_with,
            model.fingerprint(updates=True),
            archive.fingerprint,
            *(f"{name} {other.archive.fingerprint}" for name, other in others.items()),
            *same,
            *ground,
        ),
        source.allow_gaps,
        confirm_inputs=partial(_confirm, [source, *others.values()]),
    )


def _weight_of_a_case(job: GridJob, variables: int) -> int:
    """In cells, of which a task takes BATCH_CELLS. From a coarse input, a trained model's time
    goes to reading each cell's coefficients. So its tasks take two cases, where memory allows."""
    cells, is_coarse = job.target.size, job.source.spacing_km > 2 * job.target.spacing_km
    if job.forecaster.model.is_trained and is_coarse and cells * variables <= PAIRED_VALUES:
        cells = min(cells, BATCH_CELLS // 2)
    return max(cells, job.source.size // 4)


def _input_counts(layout: CubeLayout, batches: Sequence[Batch]) -> Array:
    """By run and lead: how many maps the input holds of those that are read, for the member that
    has the fewest."""
    counts = np.full((len(layout.inits), len(layout.leads)), np.nan)
    for batch in batches:
        further = (member for other in batch.others.values() for member in other)
        read = [
            refs for one in (*(batch.members or [batch]), *further) for refs in one.maps.values()
        ]
        for k, case in enumerate(batch.cases):
            slot = layout.slot(case)
            counts[slot] = np.fmin(counts[slot], sum(refs[k] is not None for refs in read))
    return np.where(np.isnan(counts), NO_COUNT, counts).astype(int)


def _confirm(sources: Sequence[GridRows]) -> None:
    for source in sources:
        source.archive.confirm()


def _grids(combined: Combined) -> dict[str, GridRows]:
    for name, other in combined.others.items():
        if not isinstance(other, GridRows):
            raise InputError(
                f"--with {name}: {other.name} is a table at stations, not a grid. Give model "
                "files, or --stations."
            )
    return cast(dict[str, GridRows], combined.others)


def _flag(terms: Sequence[str], source: GridRows, wanted: bool | None) -> Predictor | None:
    """By default the flag is there when the input can give it."""
    parts = (part for p in ingredients(terms, "gridded") for part in p.level.split("-"))
    levels = [level for level in map(hectopascals, parts) if level]
    if wanted is False or not levels:
        return None
    name = f"{FLAG}@{max(levels):g}"
    return factors(name)[0] if wanted or can_give(source, name) else None


def _check_cover(job: GridJob, name: str) -> None:
    """Say what share of the cells will be missing, from a sample of them."""
    model, target = job.forecaster.model, job.target
    for step in dict.fromkeys((1 + min(target.shape) // 100, 1)):
        sample = Grid(target.definition, target.x[::step], target.y[::step])
        sites = Sites(sample, job.forecaster.sites.surface)
        on_grid = sites.positions(job.source).row >= 0
        stated = in_domain(model, sites) | job.outside_domain
        if (on_grid & stated).any():
            break
    box = ", ".join(f"{edge:.4g}" for edge in model.domain)
    domain = f"the domain of {model.name} (west, south, east, north: {box})"
    if not on_grid.any():
        raise InputError(f"{name} ({job.source}) does not reach the grid {target}. Change --grid.")
    if not (on_grid & stated).any():
        raise InputError(f"{name} has no cell in {domain}. To extrapolate, pass --outside-domain.")
    if not on_grid.all():
        warn(
            f"{1 - on_grid.mean():.1%} of the cells lie outside the input's grid, and are missing."
        )
    if not stated.all():
        note(
            f"{1 - stated.mean():.1%} of the cells lie outside {domain}, and are missing. "
            "To fill them, pass --outside-domain."
        )
    warn_of_ground(model, sites, on_grid & stated)
    if job.bias and np.isnan(bias_at(job.bias, sites)[:, on_grid & stated]).any():
        warn("The bias field does not cover every cell: the forecast is missing where it does not.")
    check_elevation(job.forecaster, sites, on_grid & stated)


def _attrs(
    model: Model, source: GridRows, made_with: str, stand_ins: list[str]
) -> dict[str, object]:
    archive, period = source.archive, model.training.period or ()
    attrs = {
        "title": f"Forecast of {model.predictand.name.replace('-', ' ')} by {model.name}",
        "source": f"gridmos {__version__}, from {archive.model}",
        "history": f"Made by gridmos forecast with equations {model.name}",
        "source_model": archive.model,
        "equations": model.name,
        "equations_method": model.method,
        "equations_first_guess": "none" if model.lacks_first_guess else "",
        "equations_hash": made_with,
        "equations_training_period": "/".join(dict.fromkeys(period)),
        "references": model.references,
        "comment": " ".join([model.stated_limits, *stand_ins]).strip(),
        "inputs": list(archive.stamps)[:LISTED_INPUTS],
        "unreadable_inputs": list(archive.skipped)[:LISTED_INPUTS],
    }
    return {key: value for key, value in attrs.items() if value}


def _digest(*facts: object) -> str:
    return digest(*facts)[:16]
