"""A model's bias field, on any grid."""

from __future__ import annotations

import numpy as np
import xarray as xr

from gridmos.core.errors import InputError, note, suggestion
from gridmos.core.version import __version__
from gridmos.cube.layout import map_coordinates
from gridmos.engine.prepare import check_elevation, domain_of
from gridmos.equations.files import Equations, load_model, save_netcdf
from gridmos.ingest.targets import Target, target_grid
from gridmos.ingest.terrain import Terrain, read_surface
from gridmos.model.dataset import fingerprint, predictand_of, stations_of, texts
from gridmos.model.forecaster import Forecaster
from gridmos.model.places import sites_for
from gridmos.model.products import Products
from gridmos.predictors.names import CONSTANT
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
    model = load_model(equations)
    if "analysed_correction" not in model and "running_bias" not in model:
        raise InputError(
            f"{model.attrs['name']} has no corrections to analyse. "
            "Train with --method local or bias-field."
        )
    if stratum not in (labels := texts(model["stratum"])):
        raise InputError(f"The model has no stratum '{stratum}'. {suggestion(stratum, labels)}")
    number, predictand = labels.index(stratum), predictand_of(model)
    target = target_grid(domain_of(model) if grid is None else grid, None, resolution)
    sites = sites_for(model, target, read_surface(terrain), Surface())
    forecaster = Forecaster.at(model, sites, Products(), smooth=True)
    check_elevation(forecaster, sites, np.ones(sites.size, bool))
    one, count = forecaster.model.isel(stratum=number), len(predictand.outputs)
    field = np.zeros((count, sites.size), np.float32)
    for term, values in forecaster.corrector.corrections(number).items():
        field -= values[:count] * (
            1 if term == CONSTANT else one["term_mean"].sel(term=term).item()
        )
    for equation in (e for e in forecaster.equations if e.number == number and e.guess):
        field *= equation.elsewhere[:count, None] * forecaster.corrector.support()
    if "running_bias" in model:
        field += forecaster.corrector.running_bias()[:count]
    left = forecaster.corrector.remoteness(number)
    dim, at_stations = _station_biases(one)
    stations = stations_of(model, dim)
    result = xr.Dataset(
        coords=map_coordinates(target) | {"station": stations["station"].to_numpy(str)}
    )
    for axis in ("lat", "lon"):
        result[f"station_{axis}"] = "station", stations[axis].to_numpy()
    for k, name in enumerate(predictand.outputs):
        own = at_stations.sel(output=name).values
        ratio = one["analysis_error_ratio"].sel(output=name).item() if dim == "station" else 0
        if np.isinf(ratio) and not field[k].any():
            note(f"Left-out stations did best with no correction of {name}, so its field is zero.")
        signal = np.nanmean(own**2) / (1 + np.nan_to_num(ratio, posinf=0))
        described = {
            f"{name}_bias": (field[k], f"bias of {name}: forecast minus observed"),
            f"{name}_bias_error": (
                np.sqrt(signal * left[k]),
                f"standard error of the bias of {name}",
            ),
        }
        for key, (values, title) in described.items():
            attrs = {"long_name": title, "units": predictand.units, "grid_mapping": "spatial_ref"}
            result[key] = target.dims, np.float32(values).reshape(target.shape), attrs
        result[f"station_{name}_bias"] = "station", own, {"units": predictand.units}
    result.attrs = {
        "Conventions": "CF-1.10",
        "title": f"Bias field of {model.attrs['name']}",
        "equations": model.attrs["name"],
        "source_model": model.attrs.get("source_model", "unknown"),
        "model_hash": fingerprint(model, updates=False),
        "stratum": stratum,
        "gridmos_version": __version__,
    }
    if out is not None:
        save_netcdf(result, out, overwrite=overwrite)
    return result


def _station_biases(one: xr.Dataset) -> tuple[str, xr.DataArray]:
    if "analysed_correction" not in one:
        return "running_station", one["running_bias"]
    means = one["term_mean"].sel(term=one["analysed_term"])
    biases = -(one["analysed_correction"] * means).sum("analysed_term", skipna=False)
    if "running_bias" in one:
        running = one["running_bias"].rename(running_station="station")
        biases += running.reindex(station=one["station"], fill_value=0)
    return "station", biases
