"""One case at one place, and its forecast's parts as tables."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, listing
from gridmos.core.times import HOUR, span
from gridmos.engine.combining import Combined
from gridmos.engine.observed import values_of
from gridmos.engine.prepare import at_valid_hours, in_domain
from gridmos.engine.rows import Rows
from gridmos.engine.timeline import Timeline
from gridmos.geometry.grid import Grid, wrap
from gridmos.model.forecaster import Forecaster
from gridmos.model.parts import FORECAST, ONE_CASE, parts_of, terms_of
from gridmos.model.stored.station_checks import station_checks
from gridmos.predictors.names import CONSTANT
from gridmos.predictors.values import Values
from gridmos.sites.sites import Sites


def at_cell(forecaster: Forecaster, lon: float, lat: float) -> tuple[Forecaster, Sites]:
    """A grid's forecaster for the cell that holds a point; and that cell's centre."""
    grid = forecaster.sites.where
    assert isinstance(grid, Grid)
    cell = int(forecaster.sites.cells_of(np.array([lon], float), np.array([lat], float))[0])
    if cell < 0:
        raise InputError(f"--lat {lat:g} --lon {lon:g} lies outside the grid, {grid}. Check both.")
    row, column = divmod(cell, grid.x.size)
    east, north = grid.to_lon_lat(grid.x[[column]], grid.y[[row]])
    name = f"the cell at lat {north[0]:.3f}, lon {wrap(east)[0]:.3f}"
    centre = pd.DataFrame({"station": [name], "lat": north, "lon": wrap(east), "elev_m": np.nan})
    return forecaster.band(slice(row, row + 1)).take(np.array([column])), Sites(centre)


def explained(
    forecaster: Forecaster,
    site: Sites,
    source: Combined,
    timeline: Timeline | None,
    bias: Array | None,
) -> dict[str, pd.DataFrame]:
    """`site` is the one place of the `forecaster`, as a station list."""
    assert isinstance(site.where, pd.DataFrame)
    model, place = forecaster.model, str(site.where["station"].iloc[0])
    case = _only_case(source, site, forecaster.terms)
    values = values_of(case, forecaster.places.site, timeline)
    parts = parts_of(forecaster, values, bias)
    unknown = model.stations_only and forecaster.places.station[0] < 0
    if unknown or np.isnan(parts[FORECAST]).all():
        lacking = [term for term in forecaster.terms if np.isnan(values[term]).any()]
        why = f"it lacks {listing(lacking, 3)}" if lacking else "nothing was learnt or given there"
        raise InputError(
            f"{model.name} gives no forecast at {place} then: {why}. Check the place, the input, "
            "and any --observations or --bias."
        )
    outputs = list(model.predictand.outputs)
    table = pd.DataFrame(list(parts.values()), columns=outputs)
    table.insert(0, "part", list(parts))
    table.attrs = {
        "case": f"At {place}, run {span(case.init)}, lead {case.lead[0] / HOUR:g} h",
        "units": model.predictand.units,
        "remarks": _remarks(forecaster, site, values),
    }
    added = terms_of(forecaster, values)
    ranked = sorted(added, key=lambda term: -np.linalg.norm(added[term]))
    ranked = [term for term in ranked if added[term].any()]
    terms = pd.DataFrame([added[term] for term in ranked], columns=outputs)
    terms.insert(0, "term", ranked)
    terms.insert(1, "value", [1.0 if t == CONSTANT else values[t].item() for t in ranked])
    return {"Parts": table, "Terms": terms}


def _only_case(source: Combined, site: Sites, terms: list[str]) -> Rows:
    leads = np.unique(source.main.times[1]) / HOUR
    if leads.size > 1:
        hours = listing((f"{lead:g}" for lead in leads), 12)
        raise InputError(f"{source.name} has leads of {hours} h. Choose one with --lead.")
    parts = source.rows(site, [*terms, *filter(None, [source.spread_of])], strict=True)
    cases = [part[[k]] for part in parts for k in range(len(part))]
    if len(cases) > 1:
        members = listing(int(case.member[0]) for case in cases)
        raise InputError(f"{source.name} has members {members}. Choose one with --member.")
    if not cases:
        raise InputError(f"{source.name} has no row for that station then. Choose another --init.")
    return cases[0]


def _remarks(forecaster: Forecaster, site: Sites, values: Values) -> list[str]:
    """What decided which corrections were made, and how far."""
    assert isinstance(site.where, pd.DataFrame)
    model, said = forecaster.model, []
    _, shares = forecaster.total(values, ONE_CASE)
    used = [equation for equation, share in shares if share.any()]
    if len(model.equations) > 1:
        labels = (model.stratum_labels[model.equations.index(one)] for one in used)
        said.append(f"It comes from the equation for: {listing(labels)}.")
    checks, name = station_checks(model), site.where["station"].iloc[0]
    if checks is not None and name in checks.index and checks.loc[name, "withheld"]:
        said.append(f"The station's reports are not learnt from: {checks.loc[name, 'fault']}.")
    saturation = used[0].saturation
    if saturation and values[saturation.strength].item() > saturation.strongest:
        said.append(
            f"The raw wind is beyond the strongest that training learnt from, "
            f"{saturation.strongest:.1f} {model.predictand.units}, so the corrections are held at "
            "those for that wind."
        )
    support = float(np.ravel(forecaster.support)[0])
    if model.has_support and support < 0.995:
        said.append(f"Its support is {support:.2f}: the model has seen few places like this one.")
    if not (in_domain(model, site) & at_valid_hours(model, values.init + values.lead)).all():
        said.append("It lies beyond the model's area or hours: forecast needs --outside-domain.")
    return said
