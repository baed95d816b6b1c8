"""Verification of forecasts against observations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Unpack

import pandas as pd

from gridmos.core.errors import InputError, note
from gridmos.engine import pairs as pairing
from gridmos.engine.heights import at_height_of, compare_stations
from gridmos.engine.observed import WINDOW_MINUTES, Observations, Reports
from gridmos.engine.pairs import Forecasts
from gridmos.engine.references import RAW, has_raw, raw_model
from gridmos.engine.scoring import check_outputs, scored, tallied, write_report, write_scores
from gridmos.engine.sources import InputKeywords, StationInputs, Stations, open_grids, selection_of
from gridmos.engine.verify_cells import (
    Lattice,
    analysed_reports,
    by_cell,
    few_cells,
    gain_of,
    stated_inputs,
)
from gridmos.equations.files import Equations, open_model
from gridmos.ingest.inputs import Inputs, as_paths
from gridmos.ingest.selection import Selection
from gridmos.model.stored.tables import tables_of
from gridmos.observations import read_stations
from gridmos.observations.options import takes_reading
from gridmos.sites.sites import Sites
from gridmos.storage.files import PathLike, refuse_existing
from gridmos.verification.events import parse_thresholds
from gridmos.verification.verdict import crps_doubts, unreported


@takes_reading
def verify(
    forecasts: Forecasts,
    *,
    observations: Observations | None = None,
    stations: Stations | None = None,
    analysis: Inputs | None = None,
    analyses: Inputs | None = None,
    raw: StationInputs | None = None,
    equations: Equations | None = None,
    thresholds: Sequence[str | float] | str | float = (),
    window_minutes: float = WINDOW_MINUTES,
    block_days: int | None = None,
    out: PathLike | None = None,
    report: PathLike | None = None,
    gain_map: PathLike | None = None,
    overwrite: bool = False,
    **select: Unpack[InputKeywords],
) -> dict[str, pd.DataFrame]:
    """Score forecasts against observations, beside the raw model, climatology and persistence.

    All the methods are scored on the cases that they share. A METAR gives a gust only when it is
    strong. At such stations, threshold scores take the observed speed for an absent gust, and the
    other gust scores use the reported gusts alone.

    Parameters
    ----------
    forecasts
        A forecast table or cube, as a path, DataFrame or Dataset; a list of them; or a dict of
        them by name. The first is the one that the others are compared with.
    observations
        Files of reports, or a table of them.
    stations
        A station list. A cube, `raw` and `analyses` need it, unless `equations` has the stations.
    analysis
        A gridded analysis, which verifies a cube on its cells in place of observations. If there
        is no `raw`, the inputs that the cube names are looked for beside it and the analysis.
    analyses
        Model analyses that verify a pressure change, in place of observations.
    raw
        The weather model's own output, or a table of predictors from it, to be scored too.
    equations
        The trained model. Its tables go in the report, and forecasts from its training period
        draw a warning.
    thresholds
        Count hits, misses and false alarms above each, such as ``[10, "34kt", "50mph"]``. A bare
        number is in m s-1. By default they are those of the forecast's own probabilities.
    window_minutes
        How far a report may lie from the valid time.
    block_days
        The length of the bootstrap's blocks; by default the cube root of the number of days.
    out
        Write the scores here, as one table (.csv, .parquet or .nc).
    report
        Write a self-contained HTML page here.
    gain_map
        With `analysis`, draw each cell's gain on the raw model here (.png, .pdf or .svg).
    overwrite
        Replace the outputs if they exist.
    init, period, leads, cycles, members
        Score only this run, the runs in ``"FROM/TO"``, these leads in hours, the runs that start
        at these UTC hours, or these ensemble members.
    source
        A source catalog, for `raw` or `analyses` whose metadata is not enough.
    allow_gaps
        Go on past a missing or corrupt file of `raw`.
    columns, missing, layout, units, speed_units, direction_units, elevation_units
        How to read the observations and the station list, as in `read_observations`.
    timezone, date_order, month, station, encoding
        The same, for reports that lack a time zone, a plain date or an id, or are not UTF-8.

    Returns
    -------
    dict of pandas.DataFrame
        "Overall", "By lead" and "By station" have a row of scores for each method. Where they
        apply there are also "Differences" (with confidence intervals), "PIT histogram",
        "Reliability", "Thresholds" and "By raw class". ``["Overall"].attrs["verdict"]`` gives the
        result in a few sentences. With `analysis`, "By cell" takes the place of "By station".

    Examples
    --------
    >>> scores = gridmos.verify(
    ...     "forecasts.csv",
    ...     observations="obs.csv",
    ...     raw="gfs.nc",
    ...     stations="stations.csv",
    ...     thresholds=["10kt"],
    ... )
    >>> scores["Overall"].method.tolist()[:2]
    ['forecasts', 'raw model']
    >>> scores["Thresholds"][["hits", "misses", "false_alarms", "frequency_bias"]].shape[1]
    4
    """
    check_outputs(out, report, overwrite=overwrite)
    if gain_map is not None:
        refuse_existing(gain_map, overwrite=overwrite)
    selection = selection_of(select)
    model = None if equations is None else open_model(equations)
    listed = None if stations is None else read_stations(stations)
    if listed is None and model is not None and model.network.size:
        listed = model.network.table.copy()
    lattice = None
    if analysis is not None:
        lattice = _lattice(forecasts, stations, observations)
        listed = lattice.stations
        raw = stated_inputs(lattice.cube, [forecasts, *as_paths(analysis)]) if raw is None else raw
    elif gain_map is not None:
        raise InputError("--gain-map shows the cells of a cube. Give --analysis too.")
    elif analyses is not None and listed is None and (cube := pairing.first_cube(forecasts)):
        listed = few_cells(*cube)
    tables = pairing.forecast_tables(forecasts, listed, selection)
    predictand = pairing.predictand_of_tables(tables)
    asked = parse_thresholds(thresholds, predictand)
    pairing.caution(tables, predictand, model)
    if listed is None and (raw is not None or analyses is not None):
        raise InputError("--raw and --analyses need the stations' positions. Give --stations FILE.")
    ids = pd.DataFrame({"station": pd.concat([t["station"] for t in tables.values()]).unique()})
    source = None if analyses is None else open_grids(analyses, Selection(selection.source))
    sites = Sites(ids if listed is None else listed)
    predictand = at_height_of(predictand, tables)
    if lattice and analysis is not None:
        first, gaps = next(iter(tables.values())), selection.allow_gaps
        observed = analysed_reports(analysis, lattice, first, predictand, allow_gaps=gaps)
        predictand = pairing.as_observed(predictand, observed)
    else:
        predictand, observed = pairing.verifying(predictand, observations, source, sites)
    compare_stations(predictand, listed)
    reports = Reports(observed, ids, window_minutes)
    raw_table = None
    if raw is not None and listed is not None and has_raw(predictand):
        raw_table = raw_model(raw, listed, selection, predictand)
    tally = tallied(
        tables,
        raw_table,
        reports,
        predictand,
        thresholds=asked,
        charts=report is not None,
        raw_alone=lattice is not None,
    )
    remarks = [*unreported(tally), *crps_doubts(tally)]
    for remark in remarks:
        note(remark)
    results = scored(tally, block_days, "cell" if lattice else "station")
    picture = None
    if lattice:
        results["By cell"] = by_cell(results.pop("By station"), lattice)
        if gain_map is not None or (report is not None and raw_table is not None):
            gain = gain_of(results["By cell"], lattice, predictand, tally.methods[0], RAW)
            from gridmos.stages.draw import draw_map

            picture = draw_map(gain, out=gain_map, overwrite=overwrite)
    if report is not None:
        write_report(
            tally,
            results,
            report,
            extra={} if model is None else tables_of(model),
            stations=listed,
            gain=picture,
            remarks=remarks,
            block_days=block_days,
            overwrite=overwrite,
        )
    write_scores(results, out, overwrite=overwrite)
    return results


def _lattice(
    forecasts: Forecasts, stations: Stations | None, observations: Observations | None
) -> Lattice:
    if stations is not None or observations is not None:
        raise InputError(
            "--analysis and --observations are two truths. Verify against one at a time, and give "
            "--stations only with --observations."
        )
    if (cube := pairing.first_cube(forecasts)) is None:
        raise InputError("--analysis verifies a cube. Verify a table against --observations.")
    return Lattice.of(*cube)
