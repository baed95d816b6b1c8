"""Checks of a model against the input and the places that it is about to be applied to."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, listing, warn
from gridmos.core.memo import Memo
from gridmos.core.times import DAY, HOUR, span
from gridmos.engine.grid_rows import GridRows
from gridmos.engine.sources import RowSource
from gridmos.geometry.grid import Grid, inside
from gridmos.model.forecaster import Forecaster
from gridmos.model.linear import LinearCorrection
from gridmos.model.names import UNSUPPORTED
from gridmos.model.stored.reading import Model
from gridmos.model.support import StatedGround
from gridmos.predictors.names import ingredients
from gridmos.sites import ground
from gridmos.sites.sites import TERRAIN_CONSTANTS, Sites

UNKNOWN = "unknown"  # the name of a weather model that its files do not name


def calendar_of(valid: Array) -> dict[str, Array]:
    """The hours of the day and the months of the year in which some times fall."""
    months = valid.astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12 + 1
    return {"hours": np.unique(valid % DAY // HOUR), "months": np.unique(months)}


def matched(model: Model, source: RowSource) -> RowSource:
    """The input as the model learnt it, with a warning for each way in which it cannot be."""
    if (
        isinstance(source, GridRows)
        and model.training.origin.get("height_1000") == "sea-level pressure"
        and "pressure@msl" in source.archive.refs
    ):
        source = replace(source, archive=source.archive.without("height@1000"))
    _compare_origins(model, source)
    for variable, units in model.training.own_units.items():
        if units and source.own_units.get(variable, units) not in (units, ""):
            raise InputError(
                f"{model.name} learnt {variable} in {units}, but {source.name} has it in "
                f"{source.own_units[variable]}. Convert it, and set its units attribute."
            )
    _compare_times(model, *source.times)
    return source


def _compare_origins(model: Model, source: RowSource) -> None:
    origins = model.training.origin, source.origin
    names = [str(one.get("source_model", UNKNOWN)) for one in origins]
    spacings = [float(one.get("source_spacing_km", "nan")) for one in origins]
    is_another = UNKNOWN not in names and names[0] != names[1]
    if is_another or abs(np.log(spacings[0] / spacings[1])) > 0.1:
        was, now = (
            name if np.isnan(km) else f"{name} at {km:g} km"
            for name, km in zip(names, spacings, strict=True)
        )
        warn(
            f"{model.name} was trained on source model {was}, but {source.name} is a different "
            f"one, {now}. Its calibration may not hold."
        )
    learnt, given = (one.get("height_1000") for one in origins)
    if learnt and given and learnt != given and any("@1000" in term for term in model.terms):
        warn(f"{model.name} learnt 1000 hPa from the {learnt}, but is now given the {given}.")


def _compare_times(model: Model, init: Array, lead: Array) -> None:
    trained, hours = model.training.leads, np.unique(lead) / HOUR
    if trained is not None:
        beyond = hours[(hours < trained.min()) | (hours > trained.max())]
        if beyond.size:
            warn(
                f"{model.name} was trained on leads {trained.min():g} to {trained.max():g} h, so "
                f"{listing(f'{one:g}' for one in beyond)} h is an extrapolation."
            )
    for what, values in calendar_of(init + lead).items():
        seen = model.training.calendar.get(what, values)
        cycle, nearest = (24, 3) if what == "hours" else (12, 1)
        apart = np.abs((values[:, None] - seen + cycle / 2) % cycle - cycle / 2).min(axis=1)
        if (apart > nearest).any():
            warn(
                f"{model.name} was trained on valid {what} {listing(seen, 24)} (UTC), and knows "
                f"nothing of {listing(values[apart > nearest], 24)}."
            )
    if model.updated_through and init.min() < model.updated_through:
        warn(
            f"{model.name} has been updated with errors up to {span([model.updated_through])}, "
            "after the start of some of these runs. Do not score those."
        )


def warn_of_training(model: Model, valid: Array) -> None:
    """By valid time: a run that starts after the last one of the training can share its reports."""
    seen = model.training.saw(valid)
    if seen.any():
        warn(
            f"{seen.sum():,} of {seen.size:,} forecasts are valid within the training period of "
            f"{model.name}, whose reports run to {span([max(model.training.valid or ())])}. Unless "
            "their dates or stations were withheld, scores of them flatter the model."
        )


def in_domain(model: Model, sites: Sites) -> Array:
    west, south, east, north = model.domain
    slack = 1e-4  # the sites are in float32 degrees
    box = west - slack, south - slack, east + slack, north + slack
    return inside(box, sites["longitude"], sites["latitude"])


def at_valid_hours(model: Model, valid: Array) -> Array:
    """Which times the equation is stated for."""
    if model.valid_hours is None:
        return np.ones(valid.shape, bool)
    return np.isin(valid % DAY / HOUR, model.valid_hours)


def check_valid_hours(model: Model, valid: Array) -> None:
    taken = at_valid_hours(model, valid)
    if model.valid_hours is None or taken.all():
        return
    said = f"{model.name} holds at {listing(model.valid_hours)} UTC only"
    if not taken.any():
        raise InputError(
            f"{said}, and the input is valid {span(valid)}. Give other leads, or --outside-domain."
        )
    warn(f"{said}: other hours are missing, unless you pass --outside-domain.")


def warn_of_ground(model: Model, sites: Sites, used: Array) -> None:
    """Where published equations are used on ground that they were not fitted on."""
    stated = model.constants.support
    if not isinstance(stated, StatedGround):
        return
    unsupported = used & (stated(sites, sites) < UNSUPPORTED)
    if not unsupported.any():
        return
    if isinstance(sites.where, Grid):
        places = f"{unsupported.sum() / used.sum():.0%} of the cells"
    else:
        places = f"Stations {listing(sites.where['station'][unsupported])}"
    beyond = ["over the sea"] if stated.land_only else []
    if stated.highest_m is not None:
        beyond.append(f"on or beside ground far above {stated.highest_m:g} m")
    warn(
        f"{places} lie {' or '.join(beyond)}, where {model.name} was not fitted and can be far "
        "out. Their `support` is low, and maps hatch them. --equations raw gives the model's own "
        "wind, and gridmos train a calibrated one."
    )


def check_elevation(forecaster: Forecaster, sites: Sites, used: Array) -> None:
    """Warn if elevation matters at places where it is not known."""
    site_terms = {site.quantity for site in ingredients(forecaster.terms, "site")}
    if "height_above_model" in site_terms and np.isnan(sites.model_terrain()[used]).any():
        warn(
            "The weather model's own terrain is not known at some places, which are taken to lie "
            "at its level. Add it to the input: as orography, or as a column 'terrain'."
        )
    can_guess = forecaster.sites.guess_elevation is not None
    reads_terrain = site_terms & {"elevation", *TERRAIN_CONSTANTS, *ground.RELIEF}
    if not reads_terrain and not (can_guess and _interpolates_by_height(forecaster.model)):
        return
    unknown = np.isnan(replace(sites, guess_elevation=None, memo=Memo())["elevation"][used])
    if unknown.any():
        terrain = sites.surface.maps.get("terrain")
        beyond = f", beyond its {terrain.grid}" if terrain else ""
        lacking = (
            f"Some places have no known terrain ({unknown.sum():,} of {unknown.size:,}{beyond})"
        )
        remedy = "Give --terrain FILE, which gridmos terrain fetches."
        if not can_guess:
            raise InputError(f"{lacking}. {remedy}")
        warn(f"{lacking}, and are taken to be level and as high as the stations around. {remedy}")


def _interpolates_by_height(model: Model) -> bool:
    corrections = (equation.correction for equation in model.equations)
    scales = [
        c.carried.scales for c in corrections if isinstance(c, LinearCorrection) and c.carried
    ]
    if model.running:
        scales.append(model.running.scales)
    return any(np.isfinite(one.height_m) for one in scales)
