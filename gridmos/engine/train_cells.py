"""A training run on every cell of a gridded analysis, and perhaps then at stations.

1. The maps that are needed are copied to a working folder, decoded.
2. A sample of the cells stands in for stations. The method is tuned and judged on it.
3. Tasks fit bands of rows, and write them into the model's store.
4. Any stations are trained on what the cells leave.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import xarray as xr

from gridmos.core.errors import InputError, note, quietly, warn
from gridmos.core.memo import digest
from gridmos.core.times import Case
from gridmos.core.version import __version__
from gridmos.cube.folder import Folder
from gridmos.cube.staging import Staging
from gridmos.engine.analysis import Analysis, require_overlap
from gridmos.engine.cell_job import LEAST_CHANGE, MAIN, CellJob, Pairs, Read
from gridmos.engine.combining import Combined
from gridmos.engine.grid_rows import GridRows
from gridmos.engine.timeline import Timeline
from gridmos.engine.train_model import Run, describe, sum_at, with_chosen_terms
from gridmos.equations import stores
from gridmos.equations.stores import CellStore, band_rows
from gridmos.geometry.grid import Window, wrap
from gridmos.ingest.copies import Copying, with_copies
from gridmos.ingest.live.fetching import fetch_ahead
from gridmos.ingest.needs import Batch
from gridmos.methods.cells import CellFit, Cells
from gridmos.model.cells import CellMaps
from gridmos.model.stored.reading import Model
from gridmos.model.stored.writing import (
    Description,
    Judged,
    TrainedCells,
    uncorrected_model,
    with_cells,
)
from gridmos.model.support import StatedGround
from gridmos.predictors.names import CONSTANT, ingredients
from gridmos.runtime.parallel import run_tasks
from gridmos.sites.sites import Sites
from gridmos.storage.cache import cache_folder
from gridmos.storage.files import PathLike, make_folder
from gridmos.training.fitting import fit_and_judge
from gridmos.training.recipe import Recipe

SAMPLE_CELLS = 2000
WHOLE_GLOBE = (-180.0, -90.0, 180.0, 90.0)  # beyond the analysis, the forecast is the raw model's
STARTED = -1  # the number of a task that does nothing: its mark keeps the copies for a second try


@dataclass(frozen=True, eq=False)
class CellPlan:
    run: Run  # whose recipe is that of the cells
    analysis: Analysis
    cases: list[Case]  # those that an analysis verifies, in order of valid time
    sample: Sites

    @property
    def job(self) -> str:
        """A hash of all that decides the cells' values."""
        source = self.run.source
        inputs = (self.analysis.source, *_grids(source).values())
        facts = (self.run.recipe, self.cases, source.spread_of, source.issue_delay)
        return digest(__version__, *facts, *(one.archive.fingerprint for one in inputs))[:16]


def _plan(run: Run, analysis: Analysis) -> CellPlan:
    """Anything that is wrong with the inputs is refused here, before any map is read."""
    main = _grids(run.source)[MAIN]
    sample = _sample(analysis, main)
    init, lead = main.times
    seen = np.isin(init + lead, list(analysis.cases))
    predictand = run.recipe.predictand.only(analysis.outputs)
    run = replace(run, recipe=Recipe(predictand, Cells(), corrects=True))
    recipe = with_chosen_terms(run, None, init[seen], lead[seen], offers_all=False)
    if not recipe.corrects:
        raise InputError(
            f"--analysis corrects the weather model's own {predictand.name}, and {main.name} has "
            "none, or --predictor names another wind without it. Add it."
        )
    # A cell's own coefficients stand for all that is constant there, and it has no reports.
    terms = recipe.terms.only(lambda term: not ingredients([term], "site", "observed", "ensemble"))
    recipe = replace(recipe, terms=terms)
    source = run.source.sparing(recipe.optional)
    with quietly(warnings=True):
        _, whole = source.complete(_read_terms(recipe, source))
    cases = [case for case in whole if case.valid in analysis.cases]
    cases.sort(key=lambda case: (case.valid, case))
    if not cases:
        why = main.why_absent(
            recipe.all_terms, next(c for c in main.archive.cases if c.valid in analysis.cases)
        )
        raise InputError(f"{why}. Add the missing input.")
    note(
        f"Learning {analysis.grid.size:,} cells from {len({case.valid for case in cases})} "
        f"analyses, which verify {len(cases)} forecasts."
    )
    return CellPlan(replace(run, recipe=recipe, source=source), analysis, cases, sample)


def _grids(source: Combined) -> dict[str, GridRows]:
    found = {}
    for name, one in {MAIN: source.main, **source.others}.items():
        if not isinstance(one, GridRows):
            raise InputError(
                f"--analysis needs the weather model's grids, and {one.name} is a table at "
                "stations. Give model files."
            )
        found[name] = one
    return found


def _read_terms(recipe: Recipe, source: Combined) -> list[str]:
    return [*recipe.all_terms, *filter(None, [source.spread_of])]


def _sample(analysis: Analysis, main: GridRows) -> Sites:
    """Cells spread evenly over the part of the analysis that the input reaches."""
    grid = analysis.grid
    covered = Sites(grid).positions(main.archive.grid).row >= 0
    require_overlap(analysis, covered, main.name, main.archive.grid)
    if not covered.all():
        note(f"{1 - covered.mean():.0%} of the analysis's cells lie beyond {main.name}.")
    cells = np.flatnonzero(covered)
    if len(cells) > SAMPLE_CELLS:  # one at random from each of so many equal stretches
        edges = np.linspace(0, len(cells), SAMPLE_CELLS + 1).astype(int)
        cells = cells[np.random.default_rng(0).integers(edges[:-1], edges[1:])]
    lon, lat = grid.to_lon_lat(grid.x[cells % grid.x.size], grid.y[cells // grid.x.size])
    columns = {"station": cells.astype(str), "lon": wrap(lon), "lat": lat, "elev_m": 0.0}
    return Sites(pd.DataFrame(columns))


def train_on_analysis(
    run: Run,
    analysis: Analysis,
    at_stations: Callable[[CellMaps], Model] | None,
    out: PathLike | None,
    *,
    overwrite: bool,
) -> xr.Dataset:
    """`at_stations` trains the stations, if there are any. With a Zarr store as `out`, the model
    is written there by the tasks, and is never held whole."""
    plan = _plan(run, analysis)
    if out is None or not stores.is_store_name(out):
        # The cache is the one folder that every worker is known to reach.
        make_folder(cache_folder())
        with TemporaryDirectory(dir=cache_folder()) as folder:
            return _trained(plan, at_stations, f"{folder}/model.zarr", overwrite=False).load()
    return _trained(plan, at_stations, out, overwrite=overwrite)


def _trained(
    plan: CellPlan,
    at_stations: Callable[[CellMaps], Model] | None,
    out: PathLike,
    *,
    overwrite: bool,
) -> xr.Dataset:
    with stores.drafting(out, plan.job, overwrite=overwrite) as draft:
        cells, said = _train_cells(plan, draft)
        model = at_stations(cells.maps) if at_stations else uncorrected_model(said, cells.judged)
        stores.publish(draft, with_cells(model, cells, WHOLE_GLOBE))
    return stores.open_store(out)


def _train_cells(plan: CellPlan, draft: Staging) -> tuple[TrainedCells, Description]:
    """Write the cells' maps into a draft of the model. What an earlier try finished is kept."""
    finished = draft.finished_tasks()
    draft.finish_task(STARTED, b"")
    plan = _copied(plan, draft.own / "maps")
    recipe, runs, judged = _judge(plan)
    equations = [one.equation for one in judged.strata]
    fits = [(e.correction, e.trust.known) for e in equations if isinstance(e.correction, CellFit)]
    terms = tuple(
        dict.fromkeys([CONSTANT, *(term for fit, _ in fits for term in fit.shared.terms)])
    )
    grid, store = plan.analysis.grid, CellStore(draft.cube.path)
    sizes = {"equation": len(fits), "term": len(terms), "output": len(recipe.outputs)}
    store.create(sizes | {"y": grid.y.size, "x": grid.x.size})
    height = band_rows(grid.shape)
    bands = [slice(top, min(top + height, grid.y.size)) for top in range(0, grid.y.size, height)]
    job = CellJob(
        recipe=recipe,
        fits=fits,
        terms=terms,
        reads=_reads(plan),
        analysis=plan.analysis.reader(),
        pairs=_pairs(plan, places=height * grid.x.size),
    )
    left = [(number, rows) for number, rows in enumerate(bands) if number not in finished]
    if len(left) < len(bands):
        note(f"Resuming: {len(bands) - len(left)} of {len(bands)} bands of cells are done.")
    made = run_tasks(_fit_band, (job, draft), left, label="Fitting cells", small=True)
    finished |= {number: mark for (number, _), mark in zip(left, made, strict=True)}
    plan.run.source.confirm()
    plan.analysis.source.archive.confirm()
    assert equations[0].saturation
    maps = CellMaps(
        name=plan.run.name,
        grid=grid,
        terms=terms,
        outputs=recipe.outputs,
        needs=[equation.needs for equation in equations],
        saturation=equations[0].saturation,
        **store.maps(),
    )
    cells = TrainedCells(
        maps=maps,
        checksum=digest(*(finished[number] for number in range(len(bands))))[:16],
        analysis=plan.analysis.source.name,
        judged=judged,
    )
    return cells, describe(plan.run, recipe, runs, WHOLE_GLOBE)


def _fit_band(shared: tuple[CellJob, Staging], task: tuple[int, slice]) -> bytes:
    (job, draft), (number, rows) = shared, task
    band = job(rows)
    CellStore(draft.cube.path).write(band)
    mark = digest(band.coefficients, band.support, band.variance_offsets).encode()
    draft.finish_task(number, mark)
    return mark


def _reads(plan: CellPlan) -> dict[str, Read]:
    source, found = plan.run.source, {}
    terms = _read_terms(plan.run.recipe, source)
    for name, one in _grids(source).items():
        needs = one.require(source.theirs(name, terms) if name else terms)
        found[name] = Read(one.archive.grid, needs.fields, needs.reach)
    return found


def _batches(plan: CellPlan, places: int) -> list[Batch]:
    source = plan.run.source
    with quietly(warnings=True):
        batcher = source.batcher(_read_terms(plan.run.recipe, source), plan.cases, places=places)
    return batcher(plan.cases)


def _pairs(plan: CellPlan, places: int) -> list[Pairs]:
    sharing, found = Counter(case.valid for case in plan.cases), []
    for batch in _batches(plan, places):
        valid = [case.valid for case in batch.cases]
        times, which = np.unique(valid, return_inverse=True)
        shares = np.array([1 / sharing[time] for time in valid], np.float32)
        found.append(Pairs(batch, plan.analysis.batch(times.tolist()), which, shares))
    return found


def _copied(plan: CellPlan, folder: Folder) -> CellPlan:
    """The same plan, reading from copies of its maps."""
    analysis, source, done = plan.analysis, plan.run.source, set(folder.names())
    cells, wanted = Sites(analysis.grid), [r for batch in _batches(plan, 1) for r in batch.refs]
    wanted += analysis.batch(sorted({case.valid for case in plan.cases})).refs
    tasks: list[Copying] = []

    def copied(one: GridRows, window: Window) -> GridRows:
        archive, more = with_copies(one.archive, wanted, folder.path, window, done)
        tasks.extend(more)
        return replace(one, archive=archive)

    reads = _reads(plan)
    grids = {
        name: copied(one, reads[name].to(cells).mesh.window) for name, one in _grids(source).items()
    }
    analysis = replace(analysis, source=copied(analysis.source, Window.whole(analysis.grid)))
    fetch_ahead([ref for task in tasks for ref in task.refs.values()])
    copy = partial(_copy, allow_gaps=grids[MAIN].allow_gaps)
    for failures in run_tasks(copy, folder, tasks, label="Decoding", small=True):
        for why in failures:
            warn(f"Left as a gap: {why}")
    source = replace(source, main=grids.pop(MAIN), others=grids)
    return replace(plan, run=replace(plan.run, source=source), analysis=analysis)


def _copy(folder: Folder, task: Copying, *, allow_gaps: bool) -> list[str]:
    files, failures = task.packed(allow_gaps=allow_gaps)
    folder.put_all(files)
    return failures


def _judge(plan: CellPlan) -> tuple[Recipe, frozenset[tuple[int, int]], Judged]:
    """Tune the method and cross-validate it, with the sample of cells as its stations."""
    run = plan.run
    timeline = _analysed(plan)
    with quietly(warnings=True):  # what would be said is of stations
        sets = sum_at(run.recipe, run.source, plan.sample, timeline, StatedGround())
        judged = fit_and_judge(sets, partial(run_tasks, label="Cross-validating"))
    if any(not one.equation.trust.known.all() for one in judged.strata):
        warn(judged.verdict)
    return sets.recipe, sets.sums.runs, judged


def _analysed(plan: CellPlan) -> Timeline:
    """The analyses at the sample of cells, as if they were reports."""
    analysis, predictand = plan.analysis, plan.run.recipe.predictand
    cases = [analysis.cases[time] for time in sorted({case.valid for case in plan.cases})]
    source = replace(analysis.source, archive=replace(analysis.source.archive, cases=cases))
    parts = list(source.rows(plan.sample, analysis.terms))
    station, time = (
        np.concatenate([getattr(p, key) for p in parts]) for key in ("station", "init")
    )
    columns = {
        predictand[name].column: np.concatenate([part.columns[term] for part in parts])
        for name, term in zip(analysis.outputs, analysis.terms, strict=True)
    }
    size = pd.Series(columns[predictand[predictand.scalar].column]).groupby(station)
    varies = (size.transform("max") - size.transform("min") > LEAST_CHANGE).to_numpy()
    taken = varies & np.isfinite(list(columns.values())).all(axis=0)
    if not taken.any():
        raise InputError(
            f"The analysis {source.name} is missing or never changes on the cells that "
            f"{plan.run.source.name} reaches, at its {len(cases)} times. Give more analyses."
        )
    columns = {name: values[taken] for name, values in columns.items()}
    return Timeline.of(station[taken], time[taken], columns, window=0, delay=0)
