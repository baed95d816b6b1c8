"""Checks of a model against the input and the places that it is about to be applied to."""

from __future__ import annotations

import json
from dataclasses import replace

import numpy as np
import xarray as xr

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, listing, warn
from gridmos.core.memo import Memo
from gridmos.core.times import DAY, HOUR, span
from gridmos.engine.grid_rows import GridRows
from gridmos.engine.sources import RowSource
from gridmos.geometry.grid import Box, Grid, inside
from gridmos.model.dataset import predictand_of, texts
from gridmos.model.forecaster import Forecaster
from gridmos.model.names import UNSUPPORTED
from gridmos.model.places import stated_support
from gridmos.predictors.names import ingredients
from gridmos.sites.sites import TERRAIN_CONSTANTS, Sites


def model_terms(model: xr.Dataset) -> list[str]:
    return [*texts(model["term"])[1:], *predictand_of(model).needs]


def calendar_of(valid: Array) -> dict[str, Array]:
    """The hours of the day and the months of the year in which some times fall."""
    months = valid.astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12 + 1
    return {"hours": np.unique(valid % DAY // HOUR), "months": np.unique(months)}


def matched(model: xr.Dataset, source: RowSource) -> RowSource:
    """The input as the model learnt it, with a warning for each way in which it cannot be."""
    learnt, name = model.attrs, model.attrs.get("name", "The model")
    if (
        isinstance(source, GridRows)
        and learnt.get("height_1000") == "sea-level pressure"
        and "pressure@msl" in source.archive.refs
    ):
        source = replace(source, archive=source.archive.without("height@1000"))
    given = source.origin
    models = [str(one.get("source_model", "unknown")) for one in (learnt, given)]
    spacings = [float(one.get("source_spacing_km", "nan")) for one in (learnt, given)]
    both_known = "source_model" in learnt and "source_model" in given
    if (both_known and models[0] != models[1]) or abs(np.log(spacings[0] / spacings[1])) > 0.1:
        was, now = (
            f"{m} at {km:g} km".removesuffix(" at nan km")
            for m, km in zip(models, spacings, strict=True)
        )
        warn(
            f"{name} was trained on source model {was}, but {source.name} is a different one, "
            f"{now}. Its calibration may not hold."
        )
    bases = [one.get("height_1000") for one in (learnt, given)]
    if all(bases) and bases[0] != bases[1] and any("@1000" in term for term in model_terms(model)):
        warn(f"{name} learnt 1000 hPa from the {bases[0]}, but is now given the {bases[1]}.")
    for variable, units in json.loads(learnt.get("own_units", "{}")).items():
        if units and source.own_units.get(variable, units) not in (units, ""):
            raise InputError(
                f"{name} learnt {variable} in {units}, but {source.name} has it in "
                f"{source.own_units[variable]}. Convert it, and set its units attribute."
            )
    init, lead = source.times
    trained = np.atleast_1d(learnt.get("training_leads", lead / HOUR))
    if (
        beyond := np.unique(lead[(lead < trained.min() * HOUR) | (lead > trained.max() * HOUR)])
    ).size:
        warn(
            f"{name} was trained on leads {trained.min():g} to {trained.max():g} h, so "
            f"{listing(f'{s / HOUR:g}' for s in beyond)} h is an extrapolation."
        )
    for what, values in calendar_of(init + lead).items():
        seen = np.atleast_1d(learnt.get(f"training_{what}", values))
        cycle = 24 if what == "hours" else 12
        apart = np.abs((values[:, None] - seen + cycle / 2) % cycle - cycle / 2).min(axis=1)
        if (new := values[apart > (3 if what == "hours" else 1)]).size:
            warn(
                f"{name} was trained on valid {what} {listing(seen, 24)} (UTC), and knows nothing "
                f"of {listing(new, 24)}."
            )
    if "running_time" in model and init.min() < (last := model["running_time"].values.max()):
        warn(
            f"{name} has been updated with errors up to {span([last])}, after the start of some of "
            "these runs. Do not score those."
        )
    return source


def domain_of(model: xr.Dataset) -> Box:
    west, south, east, north = map(float, model.attrs.get("domain", (-180, -90, 180, 90)))
    return west, south, east, north


def in_domain(model: xr.Dataset, sites: Sites) -> Array:
    west, south, east, north = domain_of(model)
    slack = 1e-4  # the sites are in float32 degrees
    box = west - slack, south - slack, east + slack, north + slack
    return inside(box, sites["longitude"], sites["latitude"])


def at_valid_hours(model: xr.Dataset, valid: Array) -> Array:
    """Which times the equation is stated for."""
    if "valid_hours" not in model.attrs:
        return np.ones(valid.shape, bool)
    return np.isin(valid % DAY / HOUR, model.attrs["valid_hours"])


def check_valid_hours(model: xr.Dataset, valid: Array) -> None:
    if (taken := at_valid_hours(model, valid)).all():
        return
    said = (
        f"{model.attrs['name']} holds at {listing(np.ravel(model.attrs['valid_hours']))} UTC only"
    )
    if not taken.any():
        raise InputError(
            f"{said}, and the input is valid {span(valid)}. Give other leads, or --outside-domain."
        )
    warn(f"{said}: other hours are missing, unless you pass --outside-domain.")


def warn_of_ground(model: xr.Dataset, sites: Sites, used: Array) -> None:
    """Where published equations are used on ground that they were not fitted on."""
    unsupported = used & (stated_support(model, sites) < UNSUPPORTED)
    if unsupported.any():
        where, highest = sites.where, model.attrs.get("fitted_highest_m")
        places = f"{unsupported.sum() / used.sum():.0%} of the cells"
        places = (
            places
            if isinstance(where, Grid)
            else f"Stations {listing(where['station'][unsupported])}"
        )
        beyond = ["over the sea"] * ("fitted_surface" in model.attrs)
        beyond += [f"on or beside ground far above {highest:g} m"] if highest is not None else []
        warn(
            f"{places} lie {' or '.join(beyond)}, where {model.attrs['name']} was not fitted and "
            "can be far out. Their `support` is low, and maps hatch them. --equations raw gives "
            "the model's own wind, and gridmos train a calibrated one."
        )


def check_elevation(forecaster: Forecaster, sites: Sites, used: Array) -> None:
    """Warn if elevation matters at places where it is not known."""
    model = forecaster.model
    scales = [
        model[name].values[..., 1] for name in ("analysis_scale", "running_scale") if name in model
    ]
    analysed = any(np.isfinite(height).any() for height in scales)
    site_terms = {site.quantity for site in ingredients(forecaster.terms, "site")}
    if "height_above_model" in site_terms and np.isnan(sites.model_terrain()[used]).any():
        warn(
            "The weather model's own terrain is not known at some places, which are taken to lie "
            "at its level. Add it to the input: as orography, or as a column 'terrain'."
        )
    grounded = site_terms & {"elevation", *TERRAIN_CONSTANTS}
    if not (analysed and forecaster.sites.guess_elevation) and not grounded:
        return
    if np.isnan(replace(sites, guess_elevation=None, memo=Memo())["elevation"][used]).any():
        if not forecaster.sites.guess_elevation:
            raise InputError("The terrain is not known everywhere. Give --terrain FILE.")
        warn(
            "Some places have no known terrain, and are taken to be level and as high as the "
            "stations around them. Give --terrain FILE for the real ground."
        )
