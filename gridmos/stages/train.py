"""Training: from an archive and observations to a model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from datetime import date
from functools import partial
from pathlib import PurePath
from typing import Unpack

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from gridmos.core.errors import InputError, suggestion
from gridmos.cube.folder import Folder
from gridmos.cube.staging import is_left_over
from gridmos.engine.analysis import open_analysis
from gridmos.engine.blending import Blend, for_training
from gridmos.engine.heights import at_stated_height, compare_stations
from gridmos.engine.observed import WINDOW_MINUTES, Matching, Observations
from gridmos.engine.sources import InputKeywords, StationInputs, Stations, open_rows, selection_of
from gridmos.engine.train_cells import train_on_analysis
from gridmos.engine.train_model import Run, train_at_stations
from gridmos.equations.files import save_model
from gridmos.equations.stores import is_store_name
from gridmos.ingest.inputs import Inputs
from gridmos.ingest.selection import parse_as_of
from gridmos.ingest.terrain import Terrain, read_surface
from gridmos.methods import METHODS
from gridmos.methods.local import Local
from gridmos.model import strata
from gridmos.model.predictands import predictand_named
from gridmos.numerics.screening import Rules
from gridmos.observations import read_stations
from gridmos.observations.options import takes_reading
from gridmos.storage.files import PathLike, refuse_existing
from gridmos.training.candidates import AUTO
from gridmos.training.choosing import Asked
from gridmos.training.faults.findings import sound_among
from gridmos.training.recipe import Recipe

FIRST_GUESSES = ("auto", "none")


@takes_reading
def train(
    inputs: StationInputs,
    *,
    stations: Stations | None = None,
    observations: Observations | None = None,
    analysis: Inputs | None = None,
    method: str = "local",
    predictand: str = "wind",
    height: float | None = None,
    gust: bool = False,
    ensemble: bool = False,
    blend: Blend = None,
    first_guess: str = "auto",
    predictors: Sequence[str] = (AUTO,),
    force: Sequence[str] | None = None,
    stratify: Sequence[str] = (),
    max_terms: int | None = None,
    min_gain: float = Rules.min_gain,
    f_enter: float | None = None,
    f_remove: float = Rules.f_remove,
    tolerance: float = Rules.tolerance,
    min_cases: int = 200,
    min_station_cases: int = 30,
    vector_model: int | None = None,
    separate_speed: bool = False,
    direction_difference: bool = False,
    direction_probabilities: bool = False,
    inflate: bool = False,
    sound_stations: Sequence[str] = (),
    terrain: Terrain = None,
    window_minutes: float = WINDOW_MINUTES,
    issue_delay_hours: float = 0.0,
    as_of: str | date | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    **select: Unpack[InputKeywords],
) -> xr.Dataset:
    """Learn from past forecasts and observations how to correct a weather model.

    Where the input has a wind near the ground, the equations give a correction to it. Every
    setting that is chosen is chosen by cross-validation within the training cases, and a correction
    that does not beat the raw model there is not made.

    Parameters
    ----------
    inputs
        Past runs of the weather model: files, folders, globs, a live source or Datasets; or a
        table of predictors at stations, as `extract` gives.
    stations
        The station list: a file, a DataFrame or a Dataset.
    observations
        The stations' reports. A pressure change may do without, and use the input's analyses.
    analysis
        A gridded analysis, in any form that `inputs` may have, or a live source such as "urma".
        Each of its cells then learns a correction, and forecasts lie on its grid. Any stations
        correct what the cells leave.
    method
        How stations differ from the pooled equation: "local", "bias-field", "generalized" or
        "single-station".
    predictand
        What to forecast: "wind", "speed", "gust" or "pressure-change". Where no report has a
        direction, "wind" becomes "speed".
    height
        Of the wind, in metres above ground. By default the station list's ``height_m``, or 10.
    gust
        Add gusts to a wind model.
    ensemble
        Make one forecast from the members' mean and spread. Otherwise each member is corrected.
    blend
        Further models by name, as ``{"hrrr": "hrrr/*.grib2"}``. Their predictors read
        ``hrrr.u@10m``.
    first_guess
        "auto" corrects the model's own value where it has one. "none" is the free regression of
        Glahn (1970) and Best (1980), which is not held back in storms.
    predictors
        The candidates. "auto" is all that can be derived from the input. Any numeric variable or
        column of the input may be named.
    force
        Predictors that must be in the equation. With "auto", the default is the lowest wind.
    stratify
        Fit separate equations by "lead", "cycle", "season", "half_year", "region", "surface" or
        "speed".
    max_terms, min_gain, f_enter, f_remove, tolerance
        Screening's limits: the most terms (20, or 12 for a single station), the least share of
        variance that one adds, the F to enter (Miller's) and to stay, and the least share of a
        candidate that the chosen terms must leave unexplained.
    min_cases, min_station_cases
        A stratum or a station with fewer observations takes the pooled equation.
    vector_model
        One of Glahn's Models 1 to 4 on the lowest wind, in place of screening.
    separate_speed
        Screen the speed's predictors apart from those of u and v.
    direction_difference
        Regress direction as a turn from the lowest wind.
    direction_probabilities
        Also fit the probability of each of eight directions.
    inflate
        Stretch the speeds about their mean until they vary as much as the observed ones.
    sound_stations
        The ids of stations whose reports are right even if they look faulty, or "all".
    terrain
        Terrain or a land mask, in place of the model's own.
    window_minutes
        How far a report may lie from the valid time.
    issue_delay_hours
        From a run's start to the forecast's issue. No later report or run is used.
    as_of
        Use nothing that was observed after this time; a bare date means its 00 UTC. `period`
        cannot do that, as it selects runs, whose long leads meet later reports.
    out, overwrite
        A NetCDF file for the model, and whether it may replace one. With an `analysis`, a name
        that ends in .zarr gives a Zarr store, which workers write and a second try resumes.
    **select
        Which runs to take (`source`, `init`, `period`, `leads`, `cycles`, `members`,
        `allow_gaps`), as in `open_fields`; and how to read the reports and the list (`columns`,
        `missing`, `layout`, `units`, `speed_units`, `direction_units`, `elevation_units`,
        `timezone`, `date_order`, `month`, `station`, `encoding`), as in `read_observations`.

    Returns
    -------
    xarray.Dataset
        The model. Its attribute ``verdict`` and variable ``cross_validation`` say how far it
        beat the raw model, and ``station_fault`` names the faulty stations.

    Examples
    --------
    >>> model = gridmos.train("gfs.nc", stations="stations.csv", observations="obs.csv")
    >>> model.cross_validation.scored_forecast.values.tolist()
    ['raw model', 'known stations', 'left-out stations']
    """
    is_store = analysis is not None and out is not None and is_store_name(out)
    if out is not None and not (is_store and is_left_over(Folder.at(out))):
        refuse_existing(out, overwrite=overwrite)
    if stations is None and (analysis is None or observations is not None):
        raise InputError(
            "Training needs a truth. Give --stations with --observations, or --analysis, or all."
        )
    asked = Asked(_as_list(predictors), None if force is None else _as_list(force))
    if first_guess not in FIRST_GUESSES:
        raise InputError(f"--first-guess '{first_guess}' is not known. Use auto or none.")
    if method.lower() not in METHODS:
        raise InputError(f"Unknown method '{method}'. {suggestion(method, METHODS)}")
    kind = METHODS[method.lower()]
    rules = Rules(
        max_terms=kind.max_terms if max_terms is None else max_terms,
        min_gain=min_gain,
        f_enter=f_enter,
        f_remove=f_remove,
        tolerance=tolerance,
    )
    kinds = tuple(name.lower() for name in _as_list(stratify))
    listed = None if stations is None else read_stations(stations)
    as_published = first_guess == "none" or vector_model is not None
    named = predictand_named(predictand, "gust") if gust else predictand_named(predictand)
    recipe = Recipe(
        predictand=at_stated_height(named, height, listed),
        method=kind(
            rules=rules,
            vector_model=vector_model,
            separate_speed=separate_speed,
            inflate=inflate,
            min_station_cases=min_station_cases,
        ),
        corrects=not as_published,
        consistent=not as_published,
        strata=kinds,
        regions=_regions(listed) if "region" in kinds and listed is not None else (),
        direction_difference=direction_difference,
        direction_probabilities=direction_probabilities,
        min_cases=min_cases,
    )
    matching = Matching(window_minutes, issue_delay_hours, parse_as_of(as_of))
    _check(recipe, matching)
    if listed is not None:
        compare_stations(recipe.predictand, listed)
    if analysis is not None:
        _check_for_cells(recipe, has_stations=listed is not None)
    selection = selection_of(select)
    source = for_training(
        open_rows(inputs, selection, asked.named),
        blend,
        asked.named,
        recipe.predictand,
        ensemble,
        issue_delay_hours,
        selection.allow_gaps,
    )
    run = Run(
        name=PurePath(out).stem if out else kind.name,
        recipe=recipe,
        asked=asked,
        source=source,
        matching=matching,
        terrain=read_surface(terrain),
        sound=sound_among(sound_stations, [] if listed is None else listed["station"]),
    )
    at_stations = None if listed is None else partial(train_at_stations, run, listed, observations)
    with threadpool_limits(1):
        if analysis is None:
            assert at_stations
            model = at_stations().dataset
        else:
            truth = open_analysis(
                analysis,
                recipe.predictand,
                valid=np.add(*source.main.times),
                as_of=matching.as_of,
                of=source.name,
                allow_gaps=selection.allow_gaps,
                every_output=listed is None,
            )
            model = train_on_analysis(run, truth, at_stations, out, overwrite=overwrite)
    if out is not None and not is_store:
        save_model(model, out, overwrite=overwrite)
    return model


def _as_list(names: Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _regions(stations: pd.DataFrame) -> tuple[str, ...]:
    if (stations.get("region", pd.Series([""])).fillna("") == "").any():
        raise InputError("--stratify region needs every station's region. Add a column 'region'.")
    return tuple(sorted(set(stations["region"].astype(str))))


def _check(recipe: Recipe, matching: Matching) -> None:
    method = recipe.method
    for kind in set(recipe.strata) - set(strata.KINDS):
        raise InputError(f"Cannot stratify by '{kind}'. {suggestion(kind, strata.KINDS)}")
    if method.vector_model not in (None, 1, 2, 3, 4):
        raise InputError(f"--vector-model {method.vector_model} is not one of Glahn's. Use 1 to 4.")
    if recipe.needs_vector and not recipe.predictand.vector:
        raise InputError(
            f"Options on speed and direction do not apply to {recipe.predictand.name}."
        )
    counts = {"min_cases": recipe.min_cases, "min_station_cases": method.min_station_cases}
    times = {name: value for name, value in asdict(matching).items() if name != "as_of"}
    for name, value in (asdict(method.rules) | times | counts).items():
        if value is not None and not 0 <= value < np.inf:
            flag = name.replace("_", "-")
            raise InputError(f"--{flag} is {value:g}. Give a number that is 0 or more.")


def _check_for_cells(recipe: Recipe, *, has_stations: bool) -> None:
    method = recipe.method
    if not recipe.corrects or method.inflate or method.stations_only:
        raise InputError(
            "--analysis corrects the weather model's own forecast on every cell, so it does not go "
            "with --first-guess none, --vector-model, --inflate or --method single-station. Leave "
            "those out."
        )
    of_direction = recipe.direction_difference or recipe.direction_probabilities
    if not has_stations and (recipe.strata or of_direction or method != Local()):
        raise InputError(
            "--method, --stratify, and the options of screening and direction are for stations. "
            "Leave them out, or give --stations and --observations too."
        )
