"""Every real file, against ecCodes or netCDF4 read plainly."""

import dask.array
import netCDF4
import numpy as np
import pyproj
import pytest
import xarray as xr

import gridmos
from gridmos.geometry.grid import Window
from gridmos.ingest.discover import scan_path
from gridmos.ingest.records import Reading
from tests.builders import G, cli, grib_fields, grib_keys

GRIB = [
    "era5_ensemble_3deg_201701.grib",
    "eta211_2004120812_f024_multifield.grb",
    *(f"gdas_nomads_2026072912_f00{lead}.grib2" for lead in (0, 3, 6, 9)),
    "gfs_0p25_gh500_2020102600_f024.grib2",
    "gfs_2p5_2011100800_f072_multifield.grb",
    "hrrr_u10_2023072206_f01.grib2",
    "ifs_5deg_2018040412_f0-36.grib",
    "nam211_2007012400_f012_jpeg.grb2",
    "ngm_polarstereo_2004120812_f048.grb",
]
REFUSED = {
    "eta_grib1_noGDS_1995102400.grb": "no grid section",
    "gfs_wafs_thinned_2007011006_f060.grib2": "thinned",
}
NETCDF = {
    "era5_newcds_2020022316.nc": ("z", (0, 6), "height@850", 1 / G, "latitude", "longitude"),
    "gfs_ncss_2010102612.nc": (
        "Relative_humidity_isobaric",
        (0, 19),
        "humidity@850",
        1,
        "lat",
        "lon",
    ),
    "nmc_multilead_heights.cdf": ("Z", (0, 3), "height@500", 1, "lat", "lon"),
}
WRF = "wrfout_katrina_mercator.nc"


def test_this_file_covers_the_folder(data):
    assert {path.name for path in (data / "grids").iterdir()} == {*GRIB, *REFUSED, *NETCDF, WRF}


@pytest.mark.parametrize("name", GRIB)
def test_each_grib_field_is_read_in_its_place_or_listed_as_unused(data, name):
    path = data / "grids" / name
    messages, scan = grib_fields(path), scan_path(str(path), Reading())[0]
    assert len(scan.records) + sum(scan.ignored.values()) == len(messages)
    records = iter(scan.records)
    record = next(records)
    grid = record.ref.reader.grid
    lon, lat = grib_keys(messages[0], "longitudes", "latitudes")
    x, y = grid.from_lon_lat((lon + 180) % 360 - 180, lat)
    rows, columns = (y - grid.y[0]) / grid.dy, (x - grid.x[0]) / grid.dx
    assert max(np.abs(axis - np.rint(axis)).max() for axis in (rows, columns)) < 0.01
    for message in messages:  # the records are in the file's order
        if record is None:
            break
        values, units, level, lead = grib_keys(message, "values", "units", "level", "endStep")
        scale = {"m**2 s**-2": 1 / G, "Pa": 0.01}.get(units, 1)
        ours = record.ref.reader.read([record.ref.position], Window.whole(grid))[0]
        ours = ours[np.rint(rows).astype(int), np.rint(columns).astype(int)]
        if np.allclose(ours, values * scale, rtol=1e-6, atol=1e-4):
            assert record.case.lead == lead * 3600
            assert not record.field[-1].isdigit() or record.field.endswith(f"@{level}")
            record = next(records, None)
    assert record is None


@pytest.mark.parametrize("name", NETCDF)
def test_netcdf_samples(data, name):
    variable, index, field, scale, lat, lon = NETCDF[name]
    undated = {"init": "1996-01-05"} if name.startswith("nmc") else {}
    ours = gridmos.open_fields(data / "grids" / name, **undated)[field]
    with netCDF4.Dataset(data / "grids" / name) as file:
        file.set_auto_mask(False)
        truth = np.where(file[variable][index] == -9999, np.nan, file[variable][index] * scale)
        at = {"latitude": file[lat][:], "longitude": (file[lon][:] + 180) % 360 - 180}
    assert isinstance(ours.data, dask.array.Array)
    np.testing.assert_allclose(ours[0, 0].sel(at), truth, rtol=1e-6)
    if undated:
        assert (ours.lead_time / np.timedelta64(1, "h")).values.tolist() == [
            0,
            6,
            12,
            24,
            30,
            36,
            48,
        ]
        with pytest.raises(gridmos.InputError, match="with init"):
            gridmos.open_fields(data / "grids" / name)


@pytest.mark.parametrize("name", REFUSED)
def test_refusals_are_one_line(data, name, capfd):
    assert cli("inspect", data / "grids" / name) == 2
    (line,) = capfd.readouterr().err.splitlines()
    assert name in line
    assert REFUSED[name] in line


def test_members_leads_and_a_wind_without_its_partner(data):
    grids = data / "grids"
    assert gridmos.open_fields(grids / GRIB[0])["height@500"].shape == (4, 10, 1, 61, 120)
    assert gridmos.open_fields(f"{grids}/gdas*").sizes["lead_time"] == 4
    assert list(gridmos.open_fields(grids / GRIB[8])) == ["grid_u@10m"]
    with pytest.raises(gridmos.InputError, match="cannot be turned"):
        gridmos.open_fields(grids / GRIB[8], predictors=["u@10m"])


def test_wrf_against_a_column_worked_by_hand(data):
    path = data / "grids" / WRF
    with pytest.raises(gridmos.InputError, match="moving nest"):
        gridmos.open_fields(path)
    ours = gridmos.open_fields(path, leads=15).squeeze()
    wrf, (j, i) = xr.load_dataset(path).isel(Time=1), (10, 20)
    cell = ours.isel(y=-1 - j, x=i)
    place = pyproj.Proj(ours.spatial_ref.crs_wkt)(cell.x.item(), cell.y.item(), inverse=True)
    np.testing.assert_allclose(place, [wrf.XLONG[j, i], wrf.XLAT[j, i]], atol=1e-3)
    pressure = (wrf.P + wrf.PB).values[:, j, i]
    stag = (wrf.PH + wrf.PHB).values[:, j, i] / G
    column = {
        "u": wrf.U.values[:, j, i : i + 2].mean(axis=1),
        "v": wrf.V.values[:, j : j + 2, i].mean(axis=1),
        "height": (stag[1:] + stag[:-1]) / 2,
        "temperature": (wrf["T"].values[:, j, i] + 300) * (pressure / 1e5) ** 0.2857,
    }
    for name, values in column.items():
        truth = np.interp(-np.log(85000), -np.log(pressure), values)
        assert cell[f"{name}@850"].values == pytest.approx(truth, abs=0.01)
    assert cell["pressure@msl"].values == pytest.approx(wrf.PSFC[j, i] / 100, abs=0.5)  # at sea


def test_inspect_names_the_equations_that_an_input_can_feed(data):
    tables = gridmos.inspect(data / "grids" / GRIB[10])
    fed = dict(tables["Equations"].to_numpy())
    assert fed["glahn1970"] == "yes"
    assert "+6h" in fed["best1980"]
    small = gridmos.inspect(data / "grids" / GRIB[2])["Predictors"]
    assert "speed" in set(small.predictor)
    assert "geostrophic_u" not in set(small.predictor)
