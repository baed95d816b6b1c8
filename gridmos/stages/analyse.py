"""A model's bias field, on any grid."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from gridmos.core.arrays import Array
from gridmos.core.errors import InputError, note, suggestion
from gridmos.core.version import __version__
from gridmos.cube.layout import map_coordinates
from gridmos.engine.applying import sites_for
from gridmos.engine.prepare import check_elevation
from gridmos.equations.files import Equations, open_model, save_netcdf
from gridmos.geometry.grid import Grid
from gridmos.ingest.targets import Target, target_grid
from gridmos.ingest.terrain import Terrain, read_surface
from gridmos.model.equation import Equation
from gridmos.model.forecaster import Forecaster
from gridmos.model.linear import LinearCorrection, StationField
from gridmos.model.products import Products
from gridmos.model.stored.reading import Model
from gridmos.sites.surface import Surface
from gridmos.storage.files import PathLike, refuse_existing


def analyse(
    equations: Equations,
    *,
    grid: Target = None,
    resolution: float | None = None,
    stratum: str = "all",
    terrain: Terrain = None,
    out: PathLike | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """The pooled equations' bias (forecast minus observed) on a grid, with its error estimate.

    For a "local" model it is the bias under the mean wind.

    Parameters
    ----------
    equations
        A trained or updated model, or its file.
    grid, resolution
        As for `forecast`. The default is the model's domain.
    stratum
        Its name, as `describe_model` gives it.
    terrain
        Terrain or a land mask, in place of that of the training.
    out, overwrite
        A NetCDF file for the field, and whether it may replace one.

    Returns
    -------
    xarray.Dataset
        Maps such as ``u_bias`` and ``u_bias_error``, and the stations with their own biases.

    Examples
    --------
    >>> gridmos.analyse("model.nc", resolution=1).speed_bias.dims
    ('latitude', 'longitude')
    """
    if out is not None:
        refuse_existing(out, overwrite=overwrite)
    model = open_model(equations)
    if stratum not in model.stratum_labels:
        hint = suggestion(stratum, model.stratum_labels)
        raise InputError(f"The model has no stratum '{stratum}'. {hint}")
    number = model.stratum_labels.index(stratum)
    if not _carried(model.equations[number]) and not model.running:
        raise InputError(
            f"{model.name} has no corrections to analyse. Train with --method local or bias-field."
        )
    target = target_grid(model.domain if grid is None else grid, None, resolution)
    sites = sites_for(model, target, read_surface(terrain), Surface())
    forecaster = Forecaster.at(model, sites, Products(), smooth=True)
    check_elevation(forecaster, sites, np.ones(sites.size, bool))
    result = _bias_field(forecaster, number, target)
    result.attrs = {
        "Conventions": "CF-1.10",
        "title": f"Bias field of {model.name}",
        "equations": model.name,
        "source_model": model.training.origin.get("source_model", "unknown"),
        "model_hash": model.fingerprint(updates=False),
        "stratum": stratum,
        "gridmos_version": __version__,
    }
    if out is not None:
        save_netcdf(result, out, overwrite=overwrite)
    return result


def _carried(equation: Equation) -> StationField | None:
    correction = equation.correction
    return correction.carried if isinstance(correction, LinearCorrection) else None


def _bias_field(forecaster: Forecaster, number: int, target: Grid) -> xr.Dataset:
    model, predictand = forecaster.model, forecaster.model.predictand
    carried = _carried(model.equations[number])
    biases, (stations, at_stations) = _biases(forecaster, number), _station_biases(model, number)
    unknown = carried.error_variance(forecaster.places) if carried else np.ones_like(biases)
    ids = stations["station"].to_numpy(str)
    result = xr.Dataset(coords=map_coordinates(target) | {"station": ids})
    for axis in ("lat", "lon"):
        result[f"station_{axis}"] = "station", stations[axis].to_numpy()

    def add_map(name: str, values: Array, title: str) -> None:
        attrs = {"long_name": title, "units": predictand.units, "grid_mapping": "spatial_ref"}
        result[name] = target.dims, np.float32(values).reshape(target.shape), attrs

    for k, name in enumerate(predictand.outputs):
        ratio = carried.ratios[k] if carried else 0
        if np.isinf(ratio) and not biases[k].any():
            note(f"Left-out stations did best with no correction of {name}, so its field is zero.")
        signal = np.nanmean(at_stations[:, k] ** 2) / (1 + np.nan_to_num(ratio, posinf=0))
        add_map(f"{name}_bias", biases[k], f"bias of {name}: forecast minus observed")
        error = np.sqrt(signal * unknown[k])
        add_map(f"{name}_bias_error", error, f"standard error of the bias of {name}")
        result[f"station_{name}_bias"] = "station", at_stations[:, k], {"units": predictand.units}
    return result


def _biases(forecaster: Forecaster, number: int) -> Array:
    """(output, cell), with every term at its mean."""
    model, places = forecaster.model, forecaster.places
    equation = model.equations[number]
    found = np.zeros((len(model.outputs), places.sites.size), np.float32)
    if isinstance(equation.correction, LinearCorrection):
        for term, added in equation.correction.added_at(places).items():
            found -= added * model.term_means(number)[term]
    if equation.first_guess:
        found *= equation.weights(places)
    if model.running and forecaster.updated_places:
        found += model.running.at(forecaster.updated_places, places)
    return found


def _station_biases(model: Model, number: int) -> tuple[pd.DataFrame, Array]:
    """The stations, and their biases as (station, output)."""
    carried, running = _carried(model.equations[number]), model.running
    if carried is None:
        assert running
        return running.network.table, running.bias
    stations, means = model.network.table, model.term_means(number)
    biases = -sum(values * means[term] for term, values in carried.at_stations.by_term().items())
    if running:
        by_id = pd.DataFrame(running.bias, running.network.table["station"])
        biases += by_id.reindex(stations["station"], fill_value=0).to_numpy()
    return stations, np.asarray(biases)
