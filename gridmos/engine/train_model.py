"""A training run at stations, from opened inputs to a model that describes itself."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from gridmos.core import limits
from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, listing, note, quietly, warn
from gridmos.core.times import DAY, HOUR, span
from gridmos.engine.combining import Combined
from gridmos.engine.heights import from_input, offered_for, remark_on_derivation
from gridmos.engine.observed import Matching, Observations, as_observed, training_timeline
from gridmos.engine.prepare import calendar_of
from gridmos.engine.sources import RowSource, can_give
from gridmos.engine.timeline import Timeline
from gridmos.engine.train_cases import CellsAtStations, sum_cases
from gridmos.geometry.grid import Box, wrap
from gridmos.model.cells import CellMaps
from gridmos.model.network import Network, levelled, with_ground
from gridmos.model.places import Places
from gridmos.model.stored.formats import CURRENT
from gridmos.model.stored.reading import Model, Training
from gridmos.model.stored.station_checks import with_station_checks
from gridmos.model.stored.writing import Description, in_station_order, trained_model
from gridmos.model.support import SupportRule
from gridmos.predictors.names import ingredients
from gridmos.runtime.parallel import run_tasks
from gridmos.sites.sites import Sites
from gridmos.sites.surface import MODEL_TERRAIN, Surface, above_sea
from gridmos.training.choosing import Asked, Input, with_terms
from gridmos.training.faults.findings import checked_stations, with_errors
from gridmos.training.faults.measures import Winds
from gridmos.training.fitting import fit_and_judge
from gridmos.training.recipe import Recipe
from gridmos.training.reduction import Sums
from gridmos.training.sets import TrainingSets
from gridmos.training.shortlist import room_for, shortlisted, without_sparse

FEW_DAYS = 30
DOMAIN_MARGIN = 5.0  # degrees round the stations


@dataclass(frozen=True, eq=False)
class Run:
    """What `train` was given."""

    name: str
    recipe: Recipe
    asked: Asked
    source: Combined
    matching: Matching
    terrain: Surface
    sound: frozenset[str] = frozenset()  # the stations that the user vouches for


def train_at_stations(
    run: Run,
    stations: pd.DataFrame,
    observations: Observations | None,
    cells: CellMaps | None = None,
) -> Model:
    """With `cells`, on the errors that those leave."""
    if len(stations) > limits.TRAINING_STATIONS:
        raise InputError(
            f"{len(stations)} stations are past the limit of {limits.TRAINING_STATIONS}. Thin the "
            "station list, or split it by area."
        )
    # In one order whatever the list's, so that the same stations give the same model.
    order = np.lexsort([stations[key].to_numpy() for key in ("station", "lon", "lat")])
    sites = training_sites(run, stations.iloc[order].reset_index(drop=True))
    sets, margins = summed(run, sites, observations, cells)
    has_terrain, method = "terrain" in run.terrain.maps, sets.recipe.method
    run_each = partial(run_tasks, label="Cross-validating")
    judged = fit_and_judge(sets, run_each, judges_terrain=has_terrain)
    if not has_terrain and method.without_terrain() != method:
        note(
            "With no --terrain, a map has no ridges or valleys finer than the weather model's "
            "own, and only rough coasts. gridmos terrain fetches it."
        )
    said = describe(run, sets.recipe, sets.sums.runs, _domain(sets.network))
    maps = dict(sites.surface.maps)
    if "terrain" in maps:
        maps["terrain"] = above_sea(maps["terrain"])
    if "height_above_model" not in sets.network.constants:
        maps.pop(MODEL_TERRAIN, None)
    model = trained_model(said, judged, sets.network, Surface(maps).around(said.domain), margins)
    assert sets.checks is not None
    model = with_station_checks(model, with_errors(sets.checks, judged.case_errors))
    return in_station_order(model, np.argsort(order))


def training_sites(run: Run, stations: pd.DataFrame) -> Sites:
    stations = run.source.main.placed(stations)
    sites = levelled(Sites(stations, run.terrain.over(run.source.main.surface())), stations)
    unknown = stations["elev_m"].isna().sum()
    if "terrain" not in sites.surface.maps and 0 < unknown < sites.size:
        note(f"{unknown} stations have no elevation, and take that of the stations around them.")
    if terrain := run.terrain.maps.get("terrain"):
        beyond = stations["station"][np.isnan(sites.sample(terrain))]
        if beyond.size:
            warn(
                f"The terrain ({terrain.grid}) does not reach {listing(beyond)}, where the ground "
                "counts as level. Give terrain that covers every station."
            )
    return sites


def summed(
    run: Run, sites: Sites, observations: Observations | None, cells: CellMaps | None = None
) -> tuple[TrainingSets, Array]:
    """The sums of all the cases, and the stations' margins for reporting gusts."""
    source, stations = run.source, sites.where
    assert isinstance(stations, pd.DataFrame)
    given = run.recipe, observations, source.main, sites, run.asked.named, run.matching
    timeline, none_match, stuck = training_timeline(*given)
    run = replace(run, recipe=as_observed(run.recipe, timeline))
    timeline, margins = timeline.completed(run.recipe.predictand, stations["station"].tolist())
    init, lead = source.main.times
    valid = np.unique(init + lead)
    seen = np.isin(init + lead, valid[timeline.counts(valid) > 0])
    if not seen.any():
        raise none_match
    recipe = with_chosen_terms(run, sites, init[seen], lead[seen])
    sets = sum_at(recipe, source, sites, timeline, CURRENT.support, cells)
    if not sets.sums.present:
        raise none_match
    source.confirm()
    winds, reports_at = Winds.joined(sets.sums.winds), partial(timeline.winds, recipe.predictand)
    checks = checked_stations(winds, reports_at, sites, stuck=stuck, sound=run.sound)
    return sets.checked(checks), margins


def sum_at(
    recipe: Recipe,
    source: Combined,
    sites: Sites,
    timeline: Timeline,
    rule: SupportRule,
    cells: CellMaps | None = None,
) -> TrainingSets:
    constants, earlier = _constants(recipe, sites), None
    unknown = (name for name, values in constants.items() if np.isnan(values).any())
    recipe = replace(recipe, whole=frozenset([*source.main.columns, *unknown]))
    if cells:
        recipe = replace(recipe, cell_needs=tuple(cells.needs), cell_outputs=cells.outputs)
        earlier = CellsAtStations(cells, Places(sites, Network.empty(rule)))
    recipe, sums = _add_up(recipe, source, sites, constants, timeline, earlier)
    return TrainingSets(recipe, sums, _network(recipe, sites, constants, sums, rule))


def with_chosen_terms(
    run: Run, sites: Sites | None, init: Array, lead: Array, *, offers_all: bool = True
) -> Recipe:
    """Unless it `offers_all` the input's predictors, "auto" stands for the raw forecast alone."""
    source, is_auto = run.source, run.asked.is_auto and offers_all

    def as_input(one: RowSource, *, offers: bool = True) -> Input:
        predictand = from_input(run.recipe.predictand, one)
        return Input(
            name=one.name,
            gives=partial(can_give, source if one is source.main else one),
            offered=offered_for(predictand, one) if offers else [],
            predictand=predictand,
        )

    recipe = with_terms(
        run.recipe,
        run.asked,
        as_input(source.main, offers=is_auto),
        {name: as_input(other) for name, other in source.others.items()},
        sites=sites,
        init=init,
        lead=lead,
        has_spread=bool(source.spread_of),
    )
    source.require(recipe.terms.candidates)
    remark_on_derivation(recipe.predictand, source.main)
    own = {part.quantity for part in ingredients(recipe.terms.candidates, "own")}
    unused = [name for name in source.main.unoffered() if name not in own]
    if unused and is_auto:
        note(f"Not offered as predictors, unless --predictor names them: {listing(unused, 20)}.")
    return recipe


def _add_up(
    recipe: Recipe,
    source: Combined,
    sites: Sites,
    constants: dict[str, Array],
    timeline: Timeline,
    cells: CellsAtStations | None,
) -> tuple[Recipe, Sums]:
    """With no more terms than there is room for, and none that are often missing."""
    add_up = partial(
        sum_cases, source=source, sites=sites, constants=constants, timeline=timeline, cells=cells
    )
    room = room_for(recipe, sites.size)
    if room < len(recipe.columns):
        # The pilot sums all stations as one, so it cannot take site constants out of its terms.
        trial = replace(recipe, whole=frozenset(recipe.all_terms), strata=())
        trial = replace(trial, terms=replace(trial.terms, fixed=()))
        with quietly(warnings=True):
            pilot = add_up(trial, pilot=True)
        kept = without_sparse(trial, pilot).terms.candidates
        recipe = replace(recipe, terms=replace(recipe.terms, candidates=kept))
        assert isinstance(sites.where, pd.DataFrame)
        one_station = Network(sites.where[:1], CURRENT.support, np.ones(1, bool))
        recipe = shortlisted(recipe, TrainingSets(trial, pilot, one_station), room)
    sums = add_up(recipe)
    fewer = without_sparse(recipe, sums)
    if fewer == recipe:
        return recipe, sums
    with quietly(warnings=True):
        return fewer, add_up(fewer)


def _constants(recipe: Recipe, sites: Sites) -> dict[str, Array]:
    """The site constants that the terms and the strata read."""
    names = [part.quantity for part in ingredients(recipe.all_terms, "site")]
    found = {name: sites[name] for name in dict.fromkeys([*names, "sea_fraction", "solar_angle"])}
    if recipe.regions:
        assert isinstance(sites.where, pd.DataFrame)
        found["region"] = pd.Index(recipe.regions).get_indexer(sites.where["region"].astype(str))
    return found


def _network(
    recipe: Recipe, sites: Sites, constants: dict[str, Array], sums: Sums, rule: SupportRule
) -> Network:
    assert isinstance(sites.where, pd.DataFrame)
    trained = np.zeros(sites.size, bool)
    for part in sums.products.values():
        trained[part.stations] = True
    ranged = (part.quantity for part in ingredients(recipe.all_terms, "site"))
    network = Network(
        table=with_ground(sites, rule),
        rule=rule,
        trained=trained,
        constants={name: values for name, values in constants.items() if name != "region"},
        ranges=dict.fromkeys(ranged, (-np.inf, np.inf)),
    )
    return network.trained_on(trained)


def describe(
    run: Run, recipe: Recipe, runs: frozenset[tuple[int, int]], domain: Box
) -> Description:
    """What a model records of its training. `runs` are the starts and leads that it used."""
    source, method = run.source, recipe.method
    init, lead = np.array(sorted(runs)).T
    days = np.unique((init + lead) // DAY).size
    if days < FEW_DAYS:
        warn(
            f"The training cases come from only {days} days. The corrections may not hold in other "
            "weather: train again as the archive grows."
        )
    training = Training(
        period=(span([init.min()]), span([init.max()])),
        valid=(int((init + lead).min()), int((init + lead).max())),
        leads=np.unique(lead) / HOUR,
        calendar=calendar_of(init + lead),
        origin=source.main.origin,
        own_units=dict(source.main.own_units),
        further_models={
            name: one.origin.get("source_model", "unknown") for name, one in source.others.items()
        },
    )
    return Description(
        name=run.name,
        method=method.name,
        predictand=recipe.predictand,
        outputs=recipe.outputs,
        terms=[*recipe.columns[:1], *recipe.all_terms],
        candidates=recipe.terms.candidates,
        leading_wind=recipe.terms.leading_wind,
        regions=recipe.regions,
        vector_model=method.vector_model,
        inflated=method.inflate,
        consistent=recipe.consistent,
        stations_only=method.stations_only,
        window_minutes=run.matching.window_minutes,
        issue_delay_hours=run.matching.issue_delay_hours,
        ensemble_of=source.spread_of,
        domain=domain,
        inputs=source.name,
        training=training,
    )


def _domain(network: Network) -> Box:
    """The stations' box and a margin. It crosses the date line where that makes it smaller."""
    stations = network.table[network.trained]
    lon, lat = np.sort(stations["lon"].to_numpy()), stations["lat"].to_numpy()
    gaps = np.diff(lon, prepend=lon[-1] - 360)
    first = int(gaps.argmax())
    west, east = wrap([lon[first] - DOMAIN_MARGIN, lon[first - 1] + DOMAIN_MARGIN]).tolist()
    if gaps.max() <= 4 * DOMAIN_MARGIN:
        west, east = -180.0, 180.0
    south, north = max(lat.min() - DOMAIN_MARGIN, -90), min(lat.max() + DOMAIN_MARGIN, 90)
    return west, float(south), east, float(north)
