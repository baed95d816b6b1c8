"""The reports' own experiments: Best's for wind, and Reilly and Ward's for the pressure change."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd

from gridmos.core.errors import InputError
from gridmos.engine.heights import at_stated_height
from gridmos.engine.observed import Observations
from gridmos.engine.pairs import paired
from gridmos.engine.references import RAW
from gridmos.engine.scoring import check_outputs, scored, write_report, write_scores
from gridmos.engine.sources import StationInputs, Stations, open_rows
from gridmos.ingest.selection import Select, Selection, parse_period
from gridmos.ingest.terrain import Terrain, read_surface
from gridmos.model.predictands import predictand_named
from gridmos.observations import read_stations
from gridmos.observations.options import takes_reading
from gridmos.sites.sites import Sites
from gridmos.storage.files import PathLike
from gridmos.studies.best import best_forecasts, station_folds
from gridmos.studies.reilly_ward import reilly_ward_forecasts
from gridmos.studies.trial import Trial
from gridmos.training.candidates import AUTO, named_terms
from gridmos.verification.pairs import common_cases
from gridmos.verification.references import adequacy
from gridmos.verification.tally import tally_of


@takes_reading
def experiment(
    inputs: StationInputs,
    *,
    stations: Stations,
    period: str,
    test_period: str,
    observations: Observations | None = None,
    test_stations: Sequence[str] = (),
    folds: int = 5,
    predictand: str = "wind",
    first_guess: str = "none",
    predictors: Sequence[str] = (AUTO,),
    terrain: Terrain = None,
    block_days: int | None = None,
    out: PathLike | None = None,
    report: PathLike | None = None,
    overwrite: bool = False,
    **options: Any,
) -> dict[str, pd.DataFrame]:
    """Train on one period and score on another, method against method.

    For wind or gusts this is the experiment of Best (1980). It compares each station's own
    equation with pooled ones that never saw that station. For the pressure change it is that of
    Reilly and Ward (1963): equations by station, for land and ocean, and for all stations.

    Parameters
    ----------
    inputs
        Past runs of the weather model, or a table of predictors at stations, as for `train`.
    stations
        The station list.
    period, test_period
        The runs to train on and to score, each as ``"FROM/TO"``. They must not overlap.
    observations
        Files of reports, or a table of them. A pressure change may use the input's analyses.
    test_stations
        The stations to leave out of the pooled fits and score; by default all, a fold at a time.
    folds
        The number of groups in which stations are left out.
    predictand
        ``"wind"``, ``"gust"`` or ``"pressure-change"``.
    first_guess
        ``"none"`` gives the reports' own free regressions. ``"auto"`` corrects the model's wind, as
        `train` does by default.
    predictors
        The candidates; ``"auto"`` is all that the input can give.
    terrain
        Terrain or a land mask, in place of the model's own.
    block_days
        The length of the bootstrap's blocks; by default the cube root of the number of days.
    out, report
        Write the scores as one table, and as an HTML page.
    overwrite
        Replace `out` and `report` if they exist.
    **options
        The keywords of `train` for fitting (`force`, `max_terms`, `inflate` and so on), for
        choosing the input (`leads`, `source` and so on) and for reading the observations.

    Returns
    -------
    dict of pandas.DataFrame
        The tables of `verify`. Wind adds Best's verdict on each method's adequacy. The pressure
        change adds "Shrinkage" (the skill lost on the test period), "Selection" and "Equations".

    Examples
    --------
    >>> tables = gridmos.experiment(
    ...     "gfs.nc",
    ...     stations="stations.csv",
    ...     observations="obs.csv",
    ...     period="2020-01-01/2020-01-30",
    ...     test_period="2020-01-31/2020-02-09",
    ...     predictors=["u@10m", "v@10m", "speed@10m"],
    ...     leads=12,
    ...     test_stations=["S000", "S001"],
    ... )
    >>> tables["Overall"].method.tolist()[:3]
    ['single-station', 'generalized', 'equivalent single-station']
    """
    check_outputs(out, report, overwrite=overwrite)
    spans = parse_period(period), parse_period(test_period, "--test-period")
    if spans[0][0] < spans[1][1] and spans[1][0] < spans[0][1]:
        raise InputError(
            f"--period {period} overlaps --test-period {test_period}. Keep them apart."
        )
    if options.get("blend"):
        raise InputError(
            "An experiment takes one model. Leave out --with, or use train and verify."
        )
    select = {key: options.pop(key) for key in Select.__annotations__ if key in options}
    what = predictand_named(predictand, *["gust"] * bool(options.get("gust")))
    predictors = [predictors] if isinstance(predictors, str) else predictors
    named = named_terms([*predictors, *(options.get("force") or ())])
    sources = [
        open_rows(inputs, Selection.of(period=p, **select), named) for p in (period, test_period)
    ]
    sites = Sites(read_stations(stations), read_surface(terrain).over(sources[0].surface()))
    assert isinstance(sites.where, pd.DataFrame)
    what = at_stated_height(what, options.get("height"), sites.where)
    options |= {"height": what.height}
    options |= {"predictand": predictand, "predictors": predictors, "first_guess": first_guess}
    trial = Trial.of(what, sources, sites, observations, options)
    what, listed = trial.predictand, trial.reports.stations
    if what.change_hours:
        forecasts, extra = reilly_ward_forecasts(trial)
    else:
        forecasts, extra = best_forecasts(trial, station_folds(listed, test_stations, folds)), {}
    pairs = common_cases(paired(forecasts, trial.reports, what))
    if what.vector:
        extra["Adequacy (within 1 kt and 10 degrees of single-station)"] = adequacy(pairs)
    tally = tally_of(lambda: [pairs], raw=RAW, charts=report is not None)
    results = scored(tally, block_days)
    if report is not None:
        given = {"stations": listed, "block_days": block_days, "overwrite": overwrite}
        write_report(tally, results, report, extra=extra, **given)
    write_scores(results, out, overwrite=overwrite)
    results["Overall"].attrs["study"] = list(extra)[:1]
    return results | extra
