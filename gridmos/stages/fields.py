"""Model input as a lazy Dataset, and a description of it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pandas as pd
import xarray as xr

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, listing, warn
from gridmos.core.levels import level_order
from gridmos.core.times import HOUR, span
from gridmos.cube.layout import CubeLayout, Makers
from gridmos.cube.lazy import lazy_cube
from gridmos.engine.grid_rows import GridRows
from gridmos.engine.heights import RAW, from_input
from gridmos.engine.sources import RowSource, StationInputs, can_give, holds_tables, open_grids
from gridmos.engine.table_rows import TableRows
from gridmos.equations.files import open_model
from gridmos.geometry.bilinear import Identity
from gridmos.geometry.grid import Window
from gridmos.geometry.mesh import Mesh, Reach
from gridmos.ingest.archive import Archive
from gridmos.ingest.inputs import Inputs, open_archive
from gridmos.ingest.needs import Batch, Needs
from gridmos.ingest.selection import Select, Selection
from gridmos.ingest.table import PredictorTable, open_table
from gridmos.ingest.vocabulary import unit_of
from gridmos.ingest.winds import GUST
from gridmos.model.predictands import WIND
from gridmos.predictors.frames import Request
from gridmos.predictors.gridded import QUANTITIES
from gridmos.predictors.names import Predictor, canonical, factors, ingredients, units_of
from gridmos.storage import catalog

STANDARD_NAMES = {
    "u": "eastward_wind",
    "v": "northward_wind",
    "grid_u": "x_wind",
    "grid_v": "y_wind",
    "speed": "wind_speed",
    "gust": "wind_speed_of_gust",
}


def open_fields(
    inputs: Inputs, *, predictors: Sequence[str] | None = None, **select: Unpack[Select]
) -> xr.Dataset:
    """Open model output as one lazy Dataset, in gridmos's names and units.

    Whatever the format, north is up and winds point to true east and north. A component along
    the grid that has no partner cannot be turned, and keeps the name ``grid_u`` or ``grid_v``.

    Parameters
    ----------
    inputs
        GRIB, NetCDF, Zarr or WRF files, folders, globs or URLs; a live source such as ``"gfs"``;
        Datasets or DataArrays; or a list of any of these.
    predictors
        Give these in place of the fields: gridded predictors such as ``"geostrophic_u@850"``, or
        the input's other variables under their own names.
    source
        A source catalog, by name or file, for what the input leaves unsaid or says wrongly.
    init
        One run's start, or ``"latest"``. It also dates a file that has no date.
    period
        Only the runs that start in ``"FROM/TO"``.
    leads
        Only these leads in hours, as numbers or as text such as ``"0-48/3"``.
    cycles
        Only the runs that start at these UTC hours.
    members
        Only these ensemble members.
    allow_gaps
        Go on past a missing or corrupt file, with a warning.

    Returns
    -------
    xarray.Dataset
        A variable for each field, such as ``u@10m``, over ``init_time``, ``member`` if there are
        members, ``lead_time`` and the grid. It is read when computed. A chunk is one map, or as
        many runs and leads as a chunk of a Dask-backed input.

    Examples
    --------
    >>> fields = gridmos.open_fields("gfs.nc", leads="6,12")
    >>> fields["u@10m"].dims
    ('init_time', 'lead_time', 'latitude', 'longitude')
    >>> fields["u@10m"].shape[:2]
    (40, 2)
    """
    terms = {name: canonical(name, columns=True) for name in predictors or ()}
    source = (
        open_grids(inputs, Selection.of(**select), list(terms.values()))
        if terms
        else GridRows(open_archive(inputs, Selection.of(**select)))
    )
    archive = source.archive
    for field, why in archive.unusable.items() if predictors is None else ():
        if not _is_extra(field):
            raise InputError(why)
        warn(f"Left out: {why}")
    if predictors is None:
        turned = ((name, name.removeprefix("grid_")) for name in archive.fields)
        terms = {
            (t := new if new == old or can_give(source, new) else old): t for old, new in turned
        }
    else:
        for name, term in terms.items():
            if [factor.kind for factor in factors(term, columns=True)] not in (
                ["gridded"],
                ["own"],
            ):
                raise InputError(f"{name} is computed at places, not on the grid. Use extract.")
    variables, sources = {}, []
    for name, term in terms.items():
        predictor = (
            None
            if predictors is None and term.startswith("grid_")
            else factors(term, columns=True)[0]
        )
        needs = source.require([term]) if predictor else _stored(term)
        mesh = Mesh.around(archive.grid, Window.whole(archive.grid), needs.reach)
        batches = needs.batches(archive, archive.cases, places=archive.grid.size)
        sources.append((_Maps(name, predictor, Identity(mesh), needs.fields), batches, [name]))
        variables[name] = {
            "units": units_of(term, archive.own_units) if predictor else unit_of(term)
        }
        if standard := STANDARD_NAMES.get(term.partition("@")[0]):
            variables[name]["standard_name"] = standard
    inits, leads, members = (tuple(sorted({case[k] for case in archive.cases})) for k in range(3))
    attrs = {"source_model": archive.model}
    layout = CubeLayout(archive.grid, inits, members * archive.ensemble, leads, variables, attrs)
    dataset = lazy_cube(layout, sources, archive.chunks).drop_vars(["status", *Makers._fields])
    for name in archive.static if predictors is None else ():
        static = {"units": unit_of(name), "grid_mapping": "spatial_ref"}
        dataset[name] = xr.Variable(archive.grid.dims, archive.read_static(name), static).chunk()
    return dataset


def _is_extra(field: str) -> bool:
    """Whether a Dataset is still what was asked for without this field."""
    return field == GUST or field.partition("@")[2] in ("100m", "200m")


def _stored(field: str) -> Needs:
    return Needs({Request(field): Predictor("own", field)}, frozenset(), Reach(), [])


@dataclass(frozen=True, eq=False)
class _Maps:
    name: str
    predictor: Predictor | None  # None for a field as it is stored
    crop: Identity
    fields: frozenset[str]

    def __call__(self, batch: Batch) -> dict[str, Array]:
        frames = batch.frames(self.crop.mesh, self.fields)
        values = self.predictor.on_grid(frames) if self.predictor else frames[self.name]
        return {self.name: self.crop(values)}


def inspect(inputs: StationInputs, **select: Unpack[Select]) -> dict[str, pd.DataFrame]:
    """Say what model output holds, what is not used and why, and what it can feed.

    Of a grid, only headers are read, and a map or two where a catalog supplies units.

    Parameters
    ----------
    inputs
        Model output, in any form that `open_fields` takes; or a table of forecasts at stations.
    source
        A source catalog, by name or file, for what the input leaves unsaid or says wrongly.
    init
        One run's start, or ``"latest"``. It also dates a file that has no date.
    period
        Only the runs that start in ``"FROM/TO"``.
    leads
        Only these leads in hours, as numbers or as text such as ``"0-48/3"``.
    cycles
        Only the runs that start at these UTC hours.
    members
        Only these ensemble members.
    allow_gaps
        Go on past a missing or corrupt file, with a warning.

    Returns
    -------
    dict of pandas.DataFrame
        ``"Input"``: the grid, runs and leads, whatever was recognised or assumed, and each
        variable that is not used. ``"Fields"``: what is read. ``"Predictors"``: what can be
        derived, by level. ``"Equations"``: whether each published set can be applied. A table has
        ``"Input"``, ``"Columns"`` and ``"Equations"``.

    Examples
    --------
    >>> tables = gridmos.inspect("gfs.nc")
    >>> list(tables)
    ['Input', 'Fields', 'Predictors', 'Equations']
    >>> tables["Input"].set_index("item").value["leads (h)"]
    '0, 6, 12'
    """
    if holds_tables(inputs):
        rows = TableRows(open_table(inputs, Selection.of(**select)))
        return {
            "Input": _table_summary(rows.table),
            "Columns": _table_columns(rows.table),
            "Equations": _equations(rows),
        }
    archive = open_archive(inputs, Selection.of(**select))
    source = GridRows(archive)
    levels = {"1000", "msl", "bl", *(name.partition("@")[2] for name in archive.refs)}
    ordered = [*sorted(levels, key=level_order), "1000-500"]
    given = {q: [at for at in ordered if can_give(source, f"{q}@{at}")] for q in QUANTITIES}
    held: dict[str, list[str]] = {name: [] for name in archive.static}
    for name in archive.fields:
        quantity, _, level = name.partition("@")
        lacking = sum(case not in archive.refs[name] for case in archive.cases)
        held.setdefault(quantity, []).append(level + f"({lacking} absent)" * bool(lacking))
    return {
        "Input": _summary(archive),
        "Fields": pd.DataFrame(
            [(name, unit_of(name), " ".join(at)) for name, at in held.items()],
            columns=["field", "units", "levels"],
        ),
        "Predictors": pd.DataFrame(
            [(name, QUANTITIES[name].units, " ".join(at)) for name, at in given.items() if at],
            columns=["predictor", "units", "levels"],
        ),
        "Equations": _equations(source),
    }


def _summary(archive: Archive) -> pd.DataFrame:
    inits, leads, members = (sorted({case[k] for case in archive.cases}) for k in range(3))
    facts = {
        "files": f"{len(archive.stamps)}: {archive.name}",
        "model": archive.model,
        "grid": str(archive.grid),
        "runs": inits and f"{len(inits)}: {span(inits)}",
        "leads (h)": leads and listing((f"{lead / HOUR:g}" for lead in leads), 60),
        "members": archive.ensemble and listing(members, 60),
        "winds": any("grid_" in f for f in archive.refs) and "along the grid; turned when read",
        "recognised": " ".join(archive.notes),
        "not used": _by_reason(archive.ignored),
        "usable by name": archive.other_variables and listing(archive.other_variables, 500),
        "unusable": " ".join(dict.fromkeys(archive.unusable.values())),
    }
    return pd.DataFrame([item for item in facts.items() if item[1]], columns=["item", "value"])


def _by_reason(ignored: Iterable[str]) -> str:
    """Each is a name, with any reason after it in brackets."""
    names: dict[str, list[str]] = {}
    for name, _, why in (text.partition(" (") for text in ignored):
        names.setdefault(why[:-1] or "not recognised", []).append(name)
    return "; ".join(f"{listing(found, 500)} ({why})" for why, found in names.items())


def _table_summary(table: PredictorTable) -> pd.DataFrame:
    stations, inits = pd.unique(table.station), np.unique(table.init)
    facts = {
        "table": f"{table.name}, {len(table.init):,} rows",
        "model": table.origin.get("source_model", "unknown"),
        "stations": f"{len(stations)}: {listing(stations)}",
        "runs": f"{len(inits)}: {span(inits)}",
        "leads (h)": listing((f"{lead / HOUR:g}" for lead in np.unique(table.lead)), 60),
        "members": table.ensemble and listing(np.unique(table.member), 60),
    }
    return pd.DataFrame([item for item in facts.items() if item[1]], columns=["item", "value"])


def _table_columns(table: PredictorTable) -> pd.DataFrame:
    """Each under its name as a predictor, in working units."""
    found = []
    for name, values in table.columns.items():
        known = values[np.isfinite(values)]
        extent = f"{known.min():.5g} to {known.max():.5g}" if known.size else ""
        lacking = f" ({values.size - known.size} absent)" if known.size < values.size else ""
        units = units_of(name, table.own_units)
        found.append((name, "" if "unknown" in units else units, extent + lacking))
    return pd.DataFrame(found, columns=["column", "units", "values"])


def _equations(source: RowSource) -> pd.DataFrame:
    fed = [(name, _can_feed(source, name)) for name in catalog.names("equations")]
    return pd.DataFrame(fed, columns=["equations", "can be fed"])


def _can_feed(source: RowSource, name: str) -> str:
    terms = open_model(name).terms
    if lacking := [term for term in terms if not can_give(source, term)]:
        held = [f"{at:g}" for at in from_input(WIND, source).held]
        if name == RAW and held:
            return f"with --height: it has a wind at {listing(held)} m"
        return f"no: it lacks {listing(lacking, 3)}"
    return "yes" + ", with observations" * bool(ingredients(terms, "observed"))
