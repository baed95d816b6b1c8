"""Typed parts as a stored model."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError
from gridmos.core.times import span
from gridmos.core.version import __version__
from gridmos.geometry.grid import Box
from gridmos.model import strata
from gridmos.model.cell_learning import CellLearning
from gridmos.model.cells import CellMaps
from gridmos.model.equation import Equation, Trust
from gridmos.model.learning import Learning
from gridmos.model.linear import LinearCorrection
from gridmos.model.network import Network
from gridmos.model.predictands import Predictand
from gridmos.model.saturation import Saturation
from gridmos.model.stored import formats, names
from gridmos.model.stored.cell_learning import stored_cell_learning
from gridmos.model.stored.learning import stored_learning
from gridmos.model.stored.meanings import described
from gridmos.model.stored.reading import Model, Running, Training
from gridmos.model.stored.station_checks import with_station_checks
from gridmos.model.support import StatedGround
from gridmos.model.uncertainty import Spread
from gridmos.numerics.least_squares import Coefficients
from gridmos.predictors.names import CONSTANT, units_of
from gridmos.sites.surface import Surface


class Statistics(NamedTuple):
    """For each output, of the training cases. The fields are named as they are stored."""

    mean: Array
    standard_deviation: Array
    standard_error: Array  # of the shared equation
    station_error: Array  # with the stations' own corrections
    correlation: Array


@dataclass(frozen=True, eq=False)
class Trained:
    """One stratum's equation, and what training found of it."""

    equation: Equation
    station_cases: Array
    term_means: Mapping[str, float]
    term_deviations: Mapping[str, float]
    statistics: Statistics | None = None


@dataclass(frozen=True, eq=False)
class Description:
    """What a trained model says of itself."""

    name: str
    method: str
    predictand: Predictand
    outputs: Sequence[str]
    terms: Sequence[str]  # all that were offered, in order
    candidates: Sequence[str]
    leading_wind: Sequence[str]
    regions: Sequence[str]
    vector_model: int | None
    inflated: bool
    consistent: bool
    stations_only: bool
    window_minutes: float
    issue_delay_hours: float
    ensemble_of: str
    domain: Box
    inputs: str
    training: Training


@dataclass(frozen=True, eq=False)
class Judged:
    """A model's equations, and what their withheld forecasts showed."""

    strata: Sequence[Trained]
    raises_speed: bool
    spread: Spread
    scores: xr.DataArray  # by forecast, cases and score
    verdict: str
    case_errors: pd.DataFrame  # `station`, and the `error` and `raw_error` of the main scalar


@dataclass(frozen=True, eq=False)
class TrainedCells:
    maps: CellMaps
    checksum: str  # of their values
    analysis: str  # its name
    judged: Judged  # at a sample of the cells


def trained_model(
    said: Description, judged: Judged, network: Network, surface: Surface, margins: Array
) -> Model:
    """`margins` are those by which each station's gusts must pass its mean wind to be reported."""
    equations = [one.equation for one in judged.strata]
    stored = _equations(equations, said.terms, said.outputs, said.regions, said.training.own_units)
    terms = stored["term"].values.tolist()
    means = [[one.term_means.get(term, 0.0) for term in terms] for one in judged.strata]
    stored["term_mean"] = ("stratum", "term"), means
    deviations = [[one.term_deviations.get(term, 0.0) for term in terms] for one in judged.strata]
    stored["term_deviation"] = ("stratum", "term"), deviations
    statistics = [one.statistics for one in judged.strata if one.statistics]
    for name, by_stratum in zip(Statistics._fields, zip(*statistics, strict=True), strict=False):
        stored[name] = ("stratum", "output"), list(by_stratum)
    cases = [np.ceil(one.station_cases - 1e-6).astype(int) for one in judged.strata]
    stored["station_cases"] = ("stratum", "station"), cases
    stored["cross_validation"] = _scores(judged)
    stored.coords["candidate"] = list(said.candidates)
    stored.coords["site_constant"] = list(network.constants)
    stored["station_constant"] = (
        ("station", "site_constant"),
        np.transpose(list(network.constants.values())),
    )
    if np.isfinite(margins).any():
        stored["station_reporting_margin"] = "station", margins
    parts = [
        _screenings(equations, said.predictand),
        _saturation(equations[0].saturation),
        _spread(judged.spread),
        _stations(network, "station"),
        _surface(surface),
    ]
    for part in parts:
        stored = stored.merge(part, combine_attrs="override")
    stored.attrs |= _attributes(said, judged, network)
    of_stations = ("constant", "sea_fraction", *network.rule.site_constants)
    ground = [*surface.maps, *(f"station_{name}" for name in of_stations)]
    stored.attrs["ground_variables"] = " ".join(name for name in ground if name in stored)
    return Model(described(stored, said.predictand))


def uncorrected_model(said: Description, judged: Judged) -> Model:
    """What holds the cells' maps where there are no stations: the first guess and the spread."""
    nothing = LinearCorrection(Coefficients.none(said.outputs))
    full = Trust.full(said.outputs)
    equations = [replace(one.equation, correction=nothing, trust=full) for one in judged.strata]
    stored = _equations(equations, said.terms, said.outputs, (), said.training.own_units)
    stored["cross_validation"] = _scores(judged)
    for part in (_saturation(equations[0].saturation), _spread(judged.spread)):
        stored = stored.merge(part.drop_dims("station", errors="ignore"), combine_attrs="override")
    stored.attrs |= _attributes(said, judged, Network.empty(formats.CURRENT.support))
    return Model(described(stored, said.predictand))


def with_cells(model: Model, cells: TrainedCells, domain: Box) -> xr.Dataset:
    """All but the cells' maps themselves, which are in the store already."""
    maps, judged = cells.maps, cells.judged
    limits = _saturation(maps.saturation)
    limits = limits.rename({name: f"cell_{name}" for name in ("factor", *limits.data_vars)})
    stored = model.dataset.merge(limits, combine_attrs="override").assign_coords(
        cell_term=list(maps.terms),
        cell_output=list(maps.outputs),
        cell_y=maps.grid.y,
        cell_x=maps.grid.x,
    )
    stored["cell_needs"] = "cell_equation", [" ".join(sorted(needs)) for needs in maps.needs]
    trust = [one.equation.trust.known for one in judged.strata]
    stored["cell_trust"] = ("cell_equation", "cell_output"), trust
    stored.attrs |= {
        "cell_crs": maps.grid.definition,
        "cell_checksum": cells.checksum,
        "training_analysis": cells.analysis,
        "domain": list(domain),
    }
    if model.network.size:
        renamed = {"scored_forecast": "cell_scored_forecast", "score": "cell_score"}
        stored["cell_cross_validation"] = _scores(judged).rename(renamed)
        stored.attrs["verdict"] = f"{judged.verdict} {model.verdict}"
    return described(stored, model.predictand)


def _scores(judged: Judged) -> xr.DataArray:
    return judged.scores.rename(forecast="scored_forecast", cases="scored_cases")


def published_model(
    coefficients: Coefficients,
    predictand: Predictand,
    *,
    name: str,
    description: str,
    references: str,
    limits: str,
    domain: Box,
    valid_hours: list[int] | None,
    ground: StatedGround,
    issue_delay_hours: float,
    inflation: tuple[float, float] | None,
) -> Model:
    """`inflation` is the mean and correlation, which `inflated` applies."""
    equation = Equation(LinearCorrection(coefficients), None, Trust.full(predictand.outputs))
    stored = _equations([equation], coefficients.terms, predictand.outputs, (), {}, keep_all=True)
    attrs = {
        "gridmos_model_format": formats.PUBLISHED_FORMAT,
        "gridmos_version": __version__,
        "name": name,
        "method": formats.PUBLISHED,
        "predictand": predictand.name,
        "height": predictand.hub_height,
        "description": description,
        "references": references,
        "limits": limits,
        "domain": list(domain),
        "valid_hours": valid_hours,
        "fitted_surface": "land" if ground.land_only else None,
        "fitted_highest_m": ground.highest_m,
        "issue_delay_hours": issue_delay_hours,
    }
    if inflation:
        attrs["inflation_mean"], attrs["inflation_correlation"] = inflation
    stored.attrs = {key: value for key, value in attrs.items() if value is not None}
    return Model(described(stored, predictand))


def inflated(model: Model, inflate: bool | None) -> Model:
    """Build speed' = mean + (speed - mean) / R into published equations that state mean and R."""
    attrs = model.dataset.attrs
    if "inflation_mean" not in attrs or attrs.get("inflated"):
        if inflate is not None and inflate != bool(attrs.get("inflated")):
            state, remedy = ("not inflated", "with") if inflate else ("inflated", "without")
            raise InputError(
                f"{model.name} is {state}, and cannot be switched now. Train it {remedy} "
                "--inflate, or in an equation file state [inflation]."
            )
        return model
    if inflate is False:
        return model
    mean, correlation = attrs["inflation_mean"], attrs["inflation_correlation"]
    coefficient = model.dataset["coefficient"].copy()
    coefficient.loc[:, :, "speed"] /= correlation
    coefficient.loc[:, CONSTANT, "speed"] += mean - mean / correlation
    return Model(model.dataset.assign(coefficient=coefficient).assign_attrs(inflated=1))


def with_running(model: Model, running: Running) -> Model:
    dim = "running_station"
    stored = model.without_updates(keep_cells=True).dataset.merge(
        _stations(running.network, dim), combine_attrs="override"
    )
    if isinstance(running, Learning):
        learnt = stored_learning(running, len(model.outputs))
        stored = stored.assign(learnt.data_vars).assign_attrs(learnt.attrs)
        updated = Model(described(stored, model.predictand))
        if running.checks is None:
            return updated
        return with_station_checks(updated, running.checks, updated=True)
    stored.coords["running_lead"] = running.sums.leads
    for part, (name, dims) in names.ERROR_SUMS.items():
        stored[name] = dims, getattr(running.sums, part)
    stored["running_bias"] = (dim, "output"), running.bias
    stored["running_analysed"] = dim, running.is_carried.astype(np.int8)
    stored["running_error_ratio"] = "output", running.ratios
    stored["running_scale"] = "scale", list(astuple(running.scales))
    stored = stored.assign_attrs(
        running_half_life_days=running.half_life_days, running_decays=int(running.decays)
    )
    return Model(described(stored, model.predictand))


def with_cell_learning(model: Model, learning: CellLearning) -> Model:
    learnt = stored_cell_learning(learning)
    stored = model.dataset.drop_vars(list(learnt.variables), errors="ignore")
    return Model(described(stored.assign(learnt.data_vars), model.predictand))


def in_station_order(model: Model, order: Array) -> Model:
    """With its stations as `order` counts through them."""
    stored = model.dataset.isel(station=order)
    if "step_station" in stored:
        renumbered = np.append(np.argsort(order), -1)[stored["step_station"].values]
        stored["step_station"] = stored["step_station"].copy(data=renumbered)
    return Model(stored)


def _equations(
    equations: Sequence[Equation],
    offered: Sequence[str],
    outputs: Sequence[str],
    regions: Sequence[str],
    own_units: Mapping[str, str],
    *,
    keep_all: bool = False,
) -> xr.Dataset:
    used = [CONSTANT, *(term for one in equations for term in one.terms())]
    terms = [term for term in dict.fromkeys([*offered, *used]) if keep_all or term in used]
    guesses = np.array(
        [(one.first_guess or Coefficients.none(outputs)).on(terms).values for one in equations]
    )
    dims = ("stratum", "term", "output")
    coords = {"stratum": _labels(equations, regions), "term": terms, "output": list(outputs)}
    stored = xr.Dataset({"coefficient": (dims, guesses)}, coords)
    if all(isinstance(one.correction, LinearCorrection) for one in equations):
        stored = _with_linear(stored, equations)
    else:
        for number, one in enumerate(equations):
            part, prefix = one.correction.to_dataset(), names.correction_prefix(number)
            own = {*part.variables, *part.dims} - {"output", "station"}
            stored = stored.merge(part.rename({name: f"{prefix}{name}" for name in own}))
        stored.attrs["correction"] = equations[0].correction.kind
    if equations[0].first_guess:
        stored["first_guess"] = dims, guesses
        trust = [[one.trust.known, one.trust.elsewhere] for one in equations]
        stored["trust"] = ("stratum", "place_kind", "output"), trust
    units = ["1" if term == CONSTANT else units_of(term, own_units) for term in terms]
    stored["term_units"] = "term", units
    stored["stratum_backup"] = "stratum", np.array([one.backup for one in equations], np.int8)
    for kind in strata.KINDS:
        if any(kind in one.stratum for one in equations):
            numbers = [one.stratum.get(kind, np.nan) for one in equations]
            stored[f"stratum_{kind}"] = "stratum", numbers
    if any(one.needs for one in equations):
        stored["stratum_needs"] = "stratum", [" ".join(sorted(one.needs)) for one in equations]
    return stored.assign_coords(region=list(regions)) if regions else stored


def _labels(equations: Sequence[Equation], regions: Sequence[str]) -> list[str]:
    several = max(one.backup for one in equations) > 1

    def label(equation: Equation) -> str:
        text = strata.label(equation.stratum, regions)
        if not equation.backup:
            return text
        return f"{text} (backup {equation.backup})" if several else f"{text} (backup)"

    return [label(one) for one in equations]


def _with_linear(stored: xr.Dataset, equations: Sequence[Equation]) -> xr.Dataset:
    """The coefficients include the first guess, and the trust at known stations."""
    parts = []
    for one in equations:
        assert isinstance(one.correction, LinearCorrection)
        parts.append(one.correction.scaled(one.trust.known).to_dataset())
    terms = stored["term"].values.tolist()
    for dim in ("term", "own_term", "carried_term"):
        if dim in parts[0].dims:
            held = {term for part in parts for term in part[dim].values.tolist()}
            common = [term for term in terms if dim == "term" or term in held]
            parts = [part.reindex({dim: common}, fill_value=0) for part in parts]
    linear = xr.concat(parts, "stratum", data_vars="all", combine_attrs="drop")
    linear["shared"] = linear["shared"] + stored["coefficient"].variable
    linear = linear.rename({here: there for here, there in names.LINEAR.items() if here in linear})
    return stored.drop_vars("coefficient").merge(linear)


def _screenings(equations: Sequence[Equation], predictand: Predictand) -> xr.Dataset:
    """Every step of every screening, one row each."""
    rows, explained = [], []
    for number, equation in enumerate(equations):
        for screening in equation.correction.screenings:
            for step in screening.steps:
                rows.append(
                    {
                        "step_stratum": number,
                        "step_station": screening.station,
                        "step_outputs": " ".join(screening.outputs),
                        "step_cases": screening.cases,
                        "step_term": step.term,
                        "step_action": step.action,
                        "step_f": step.f,
                        "step_critical_f": step.critical_f,
                    }
                )
                shares = dict(zip(screening.outputs, step.explained, strict=True))
                explained.append([shares.get(name, np.nan) for name in predictand.outputs])
    if not rows:
        return xr.Dataset()
    steps = xr.Dataset({name: ("step", np.array([row[name] for row in rows])) for name in rows[0]})
    return steps.assign(step_explained=(("step", "variance_output"), explained))


def _saturation(saturation: Saturation | None) -> xr.Dataset:
    if saturation is None:
        return xr.Dataset()
    stored = xr.Dataset(
        {
            "factor_range": (("factor", "bound"), list(saturation.ranges.values())),
            "strongest": ((), saturation.strongest, {"term": saturation.strength}),
        },
        {"factor": list(saturation.ranges), "bound": ["lowest", "highest"]},
    )
    if saturation.station_strongest is not None:
        stored["station_strongest"] = "station", saturation.station_strongest
    return stored


def _spread(spread: Spread) -> xr.Dataset:
    dims = ("variance_output", "covariate")
    return xr.Dataset(
        {
            "variance_coefficient": (dims, spread.coefficients),
            "variance_standard_error": (dims, spread.standard_errors),
            "variance_station_offset": (("variance_output", "station"), spread.station_offsets),
            "variance_largest_size": ("scalar", spread.largest),
            "variance_widest_spread": spread.widest_ensemble,
            "error_quantile": (("scalar", "place_kind", "quantile_level"), spread.quantiles),
        },
        {
            "variance_output": list(spread.predictand.outputs),
            "covariate": spread.covariates,
            "scalar": list(spread.predictand.scalars),
            "place_kind": names.PLACE_KINDS,
            "quantile_level": spread.levels,
        },
    )


def _stations(network: Network, dim: str) -> xr.Dataset:
    def plain(column: pd.Series) -> Array:
        numeric = pd.api.types.is_numeric_dtype(column)
        return np.asarray(column.to_numpy(float) if numeric else column.fillna("").to_numpy(str))

    table = network.table
    columns = (*names.STATION_COLUMNS, *network.rule.site_constants)
    stored = {f"{dim}_{name}": (dim, plain(table[name])) for name in columns if name in table}
    return xr.Dataset(stored, {dim: plain(table["station"])})


def _surface(surface: Surface) -> xr.Dataset:
    stored = {}
    for name, ground in surface.maps.items():
        dims, grid = (f"{name}_y", f"{name}_x"), ground.grid
        coords = dict(zip(dims, (grid.y, grid.x), strict=True))
        values = _narrowest(ground.values)
        stored[name] = xr.DataArray(values, coords, dims, attrs={"crs": grid.definition})
    return xr.Dataset(stored)


def _narrowest(values: Array) -> Array:
    """Heights and masks are mostly whole numbers, and as such are read several times as fast."""
    with np.errstate(invalid="ignore"):
        narrow = (values.astype(kind) for kind in (np.int8, np.int16))
        return next((one for one in narrow if np.array_equal(one, values)), values)


def _attributes(said: Description, judged: Judged, network: Network) -> dict[str, Any]:
    training = said.training
    attrs = {
        "gridmos_model_format": formats.FORMAT,
        "gridmos_version": __version__,
        "name": said.name,
        "method": said.method,
        "predictand": said.predictand.name,
        "height": said.predictand.hub_height,
        "verdict": judged.verdict,
        "vector_model": said.vector_model,
        "inflated": int(said.inflated),
        "consistent": int(said.consistent),
        "raises_speed": int(judged.raises_speed),
        "stations_only": int(said.stations_only),
        "window_minutes": said.window_minutes,
        "issue_delay_hours": said.issue_delay_hours,
        "leading_wind": " ".join(said.leading_wind),
        "domain": list(said.domain),
        "ensemble_of": said.ensemble_of or None,
        "constants": formats.as_text(formats.CURRENT),
        "training_period": "/".join(dict.fromkeys(training.period or ())),
        "training_valid": "/".join(span([time]) for time in training.valid or ()) or None,
        "training_leads": training.leads,
        **{f"training_{what}": found for what, found in training.calendar.items()},
        "training_inputs": said.inputs,
        "further_models": json.dumps(training.further_models) if training.further_models else None,
        "own_units": json.dumps(training.own_units) if training.own_units else None,
        **training.origin,
        **{f"range_of_{name}": list(limits) for name, limits in network.ranges.items()},
    }
    return {key: value for key, value in attrs.items() if value is not None}
