"""Would daily learning have helped? The daily job, run over an archive."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from gridmos.core.errors import AbsentInput, InputError, note, quietly
from gridmos.core.times import HOUR, span
from gridmos.engine.applying import forecaster_at, reports_for
from gridmos.engine.blending import Blend, as_trained
from gridmos.engine.daily import check_half_life
from gridmos.engine.forecast_stations import labelled, station_forecasts
from gridmos.engine.observed import WINDOW_MINUTES, Observations
from gridmos.engine.past_errors import products_for
from gridmos.engine.prepare import matched
from gridmos.engine.replaying import Replay, joined
from gridmos.engine.rows import as_table
from gridmos.engine.sources import RowSource, StationInputs, Stations, open_rows
from gridmos.equations.files import open_model
from gridmos.ingest.selection import Select, Selection, parse_time
from gridmos.model.heights import HEIGHT_COLUMN
from gridmos.model.products import Products
from gridmos.model.stored.reading import Model
from gridmos.numerics.least_squares import TINY
from gridmos.observations import read_stations
from gridmos.observations.options import takes_reading
from gridmos.observations.reading import History, read_observations
from gridmos.sites.surface import Surface
from gridmos.stages.train import train
from gridmos.stages.verify import verify
from gridmos.storage.files import PathLike
from gridmos.tables.output import check_table_output, saved
from gridmos.verification.catalog import score_named

DAILY, FROZEN = "learning daily", "frozen model"


@takes_reading
def replay(
    inputs: StationInputs,
    *,
    stations: Stations,
    observations: Observations,
    start: str | date,
    half_life_days: float | None = None,
    blend: Blend = None,
    quantiles: Sequence[float] = (10, 90),
    thresholds: Sequence[float | str] = (),
    direction_probabilities: bool | str | None = None,
    outside_domain: bool = False,
    out: PathLike | None = None,
    overwrite: bool = False,
    **training: Any,
) -> pd.DataFrame:
    """Train on what came before a date, and then update and forecast day by day.

    The model is updated once a day, when that day's first run is issued, with the reports that
    had been made by then. No forecast depends on a later report.

    Parameters
    ----------
    inputs
        The weather model's runs, before and after `start`, as for `train`.
    stations, observations
        The station list, and the stations' reports.
    start
        The runs from this time on are forecast. Training uses only what was observed before it.
    half_life_days
        As for `update`.
    blend
        Further models by name, as for `train`.
    quantiles, thresholds, outside_domain
        As for `forecast`.
    direction_probabilities
        Fit and give the probability of each of eight directions: "clipped" (or True), or "raw".
    out, overwrite
        A table file for the forecasts, and whether it may replace one.
    **training
        The other keywords of `train`: the method and its settings, which runs to take, and how to
        read the reports and the list.

    Returns
    -------
    pandas.DataFrame
        The forecasts, as `forecast` gives them at stations. ``attrs["scores"]`` has a record of
        scores for them, for the model that is never updated, and for the raw model.
        ``attrs["verdict"]`` gives the result in a few sentences.

    Examples
    --------
    >>> given = {"stations": "stations.csv", "observations": "obs.csv"}
    >>> table = gridmos.replay("gfs.nc", start="2020-01-25", **given)
    >>> [row["method"] for row in table.attrs["scores"]]
    ['learning daily', 'frozen model', 'raw model']
    """
    check_table_output(out, overwrite=overwrite)
    check_half_life(half_life_days)
    first, listed = parse_time(str(start), "--start"), read_stations(stations)
    select = {key: training[key] for key in Select.__annotations__ if key in training}
    selection = Selection.of(**select)
    if selection.period and not selection.period[0] < first < selection.period[1]:
        raise InputError("--period must hold runs both before and after --start. Widen it.")
    # No report that verifies a run from the start on may be among those of the training.
    trained_to = first - round(60 * training.get("window_minutes", WINDOW_MINUTES)) - 1
    note(f"Training on the reports before {span([first])}.")
    trained = train(
        inputs,
        stations=listed,
        observations=observations,
        blend=blend,
        direction_probabilities=bool(direction_probabilities),
        as_of=str(np.datetime64(trained_to, "s")),
        **training,
    )
    model = open_model(trained)
    form = "clipped" if direction_probabilities is True else direction_probabilities or None
    products = Products(tuple(quantiles), tuple(thresholds), form)
    # Earlier runs still have errors to give.
    assert model.training.leads is not None
    longest = round(model.training.leads.max() * HOUR)
    since, until = selection.period or (0, 2**62)
    selection = replace(selection, period=(max(since, first - longest), until))
    main = _opened(model, inputs, selection, first)
    source, absent = as_trained(model, main, blend, allow_gaps=selection.allow_gaps)
    issuing = forecaster_at(model, listed, source, Surface(), products, absent=absent)
    with quietly(warnings=True):  # training has spoken of the same files
        history = History(observations)
    reports = reports_for(model, read_observations(observations), listed)
    parts = list(
        station_forecasts(issuing, source, reports.timeline(), outside_domain=outside_domain)
    )
    rows, frozen = (joined(some) for some in zip(*parts, strict=True))
    del parts
    job = Replay(
        issuing=issuing,
        hindcasting=forecaster_at(
            model, listed, source, Surface(), products_for(model), absent=absent
        ),
        stations=listed,
        history=history,
        rows=rows,
        served=np.isfinite(frozen.columns[model.predictand.scalar]),
        half_life_days=half_life_days,
    )
    table = as_table(list(job.issued(first, trained_to)), listed, ensemble=source.ensemble)
    unchanged = as_table([frozen[frozen.init >= first]], listed, ensemble=source.ensemble)
    table = labelled(table, model, main.origin.get("source_model", "unknown"))
    saved(table, out, overwrite=overwrite, variables=issuing.variables)
    has_raw = model.equations[0].first_guess or (model.predictand.vector and model.leading_wind)
    with quietly(warnings=True):
        overall = verify(
            {DAILY: table, FROZEN: unchanged.assign(**table.filter([HEIGHT_COLUMN]))},
            observations=reports.observations,
            stations=listed,
            raw=inputs if has_raw else None,
            window_minutes=reports.window_minutes,
            **select,
        )["Overall"]
    table.attrs |= _summary(overall)
    return table


def _opened(model: Model, inputs: StationInputs, selection: Selection, start: int) -> RowSource:
    none_later = InputError(f"No run starts from {span([start])} on. Give an earlier --start.")
    try:
        with quietly(warnings=True):  # of seasons that the training did not see
            main = matched(model, open_rows(inputs, selection, model.terms))
    except AbsentInput as error:
        raise none_later from error
    if main.times[0].max() < start:
        raise none_later
    return main


def _summary(overall: pd.DataFrame) -> dict[str, Any]:
    """As plain data, which pandas can carry along with a table."""
    said, scores = list(overall.attrs["verdict"]), overall.set_index("method")
    for name in overall.attrs["leading"]:
        ours, frozen = scores.loc[DAILY, name], scores.loc[FROZEN, name]
        gain = 1 - ours / max(frozen, TINY)
        way = "better" if gain >= 0 else "WORSE"
        said.append(
            f"{score_named(name).title}: '{DAILY}' is {abs(gain):.1%} {way} than '{FROZEN}'."
        )
    covers = [name for name in overall if "coverage" in name]
    shown = overall.loc[
        ~overall["method"].isin(["climatology", "persistence"]),
        list(dict.fromkeys(["method", "n", *overall.attrs["headline"], *covers])),
    ]
    return {
        "extent": overall.attrs["extent"],
        "scores": shown.dropna(axis=1, how="all").to_dict("records"),
        "verdict": list(dict.fromkeys(said)),
    }
