import json

import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr
from compliance_checker.runner import CheckSuite

import gridmos
from tests.builders import GFS, NAM, cli, lat_lon, network, weather

FIRST = {  # x, y of the south-west cell's centre, spacing, and shape, from NCEP's headers
    "ndfd": (-2763204.50, -263789.47, 2539.703, (1377, 2145)),
    "nbm": (-3271151.61, -263793.73, 2539.703, (1597, 2345)),
    "hrrr": (-2697520.14, -1587306.15, 3000, (1059, 1799)),
}


@pytest.mark.parametrize("grid", FIRST)
def test_rasterio_finds_the_named_grids(data, tmp_path, grid):
    out = tmp_path / "wind.zarr"
    assert (
        cli("forecast", data / NAM, "--equations", "glahn1970", "--grid", grid, "--out", out) == 0
    )
    x, y, step, shape = FIRST[grid]
    with rasterio.open(f'ZARR:"{out}":/speed:0:0') as raster:
        assert raster.shape == shape
        np.testing.assert_allclose(raster.xy(shape[0] - 1, 0), (x, y), atol=0.05)
        assert (raster.transform.a, raster.transform.e) == pytest.approx((step, -step))
        stations, projection = network(), pyproj.Proj(raster.crs.to_wkt())
        sampled = [
            value
            for (value,) in raster.sample(zip(*projection(stations.lon, stations.lat), strict=True))
        ]
    table = gridmos.forecast(data / NAM, equations="glahn1970", stations=stations)
    np.testing.assert_allclose(sampled, table.speed, atol=0.08)
    assert [path.name for path in tmp_path.iterdir()] == ["wind.zarr"]


@pytest.mark.parametrize("source", [NAM, GFS, "grids/ngm_polarstereo_2004120812_f048.grb"])
def test_the_compliance_checker_finds_no_cf_error(data, tmp_path, source):
    """On a NetCDF copy: the netCDF library cannot see a scalar, such as spatial_ref, in Zarr."""
    gridmos.forecast(data / NAM, equations="glahn1970", grid=data / source, out=tmp_path / "a.zarr")
    stored = xr.open_zarr(tmp_path / "a.zarr", decode_cf=False).drop_encoding()
    for holder in (stored, *stored.variables.values()):
        nested = [k for k, v in holder.attrs.items() if k in ("_CRS", "zarr_conventions")]
        holder.attrs.update({key: json.dumps(holder.attrs[key]) for key in nested})
    stored.to_netcdf(
        tmp_path / "a.nc",
        encoding={
            n: {"_FillValue": None} for n in stored.variables if "_FillValue" not in stored[n].attrs
        },
    )
    suite = CheckSuite()
    suite.load_all_available_checkers()
    results, crashes = suite.run_all(suite.load_dataset(str(tmp_path / "a.nc")), ["cf:1.10"])[
        "cf:1.10"
    ]
    assert not crashes
    assert [
        (r.name, r.children or r.msgs)
        for r in results
        if r.weight == 3 and r.value[0] != r.value[1]
    ] == []


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_what_xarray_reads_is_the_lazy_cube_to_the_stated_precision(
    tmp_path, identity, zarr_format
):
    members = xr.concat([weather(seed=seed) for seed in (0, 1)], xr.Variable("member", [3, 7]))
    gridmos.forecast(members, equations=identity, out=tmp_path / "a.zarr", zarr_format=zarr_format)
    cube = xr.open_zarr(tmp_path / "a.zarr", consolidated=True)
    xr.testing.assert_equal(cube, gridmos.forecast(members, equations=identity))
    assert cube.u.dims == ("init_time", "member", "lead_time", "latitude", "longitude")
    assert (cube.valid_time == cube.init_time + cube.lead_time).all()
    assert cube.direction.standard_name == "wind_from_direction"
    assert (cube.equations, cube.gridmos_cube_format) == ("identity", 3)
    np.testing.assert_allclose(
        cube.v.sel(member=7)[..., ::-1, :], weather(seed=1)["v@10m"], atol=1 / 128
    )


def test_a_chunk_that_is_not_there_reads_as_missing_and_fails_the_check(tmp_path, identity, capsys):
    out = tmp_path / "a.zarr"
    gridmos.forecast(weather(), equations=identity, out=out)
    assert cli("check", out) == 0
    (out / "u" / "0.0.0.0").unlink()
    (out / "v" / "1.1.0.0").write_bytes(b"cut")
    assert xr.open_zarr(out).u[0, 0].isnull().all()
    assert cli("check", out) == 1
    assert capsys.readouterr().out.count("chunks lost or damaged") == 2


@pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")
def test_check_finds_implausible_values_and_missing_cells(tmp_path, identity):
    dataset = weather()
    dataset["u@10m"][0, 1, 3, 3], dataset["v@10m"][2, 0, :5] = 120, np.nan
    gridmos.forecast(dataset, equations=identity, out=tmp_path / "a.zarr")
    problems = gridmos.check(tmp_path / "a.zarr").problem.tolist()
    assert problems == ["", "implausible values", "", "", "too many cells missing", ""]


def test_a_box_a_grid_file_and_a_gaussian_input(tmp_path, identity):
    lat = np.rad2deg(np.arcsin(np.polynomial.legendre.leggauss(48)[0]))
    dataset = lat_lon({"u@10m": lat[:, None] / 10, "v@10m": 1}, lat, np.arange(0, 360, 3.75))
    (tmp_path / "grid.toml").write_text(
        "nx = 5\nny = 3\nspacing = 2\nfirst_latitude = 10\nfirst_longitude = 358"
    )
    for grid, shape in (
        (None, (48, 96)),
        ("170,-10,-170,10", (6, 6)),
        (tmp_path / "grid.toml", (3, 5)),
    ):
        cube = gridmos.forecast(dataset, equations=identity, grid=grid).squeeze()
        assert cube.u.shape == shape
        assert np.ptp(np.diff(cube.latitude)) < 1e-9
        np.testing.assert_allclose(cube.u, cube.latitude.broadcast_like(cube.u) / 10, atol=0.01)


def test_the_cube_says_where_its_level_is_below_ground(data):
    flag = gridmos.forecast(data / GFS, equations="glahn1970").below_ground.squeeze()
    assert (flag.sel(latitude=40, longitude=-105), flag.sel(latitude=30, longitude=-130)) == (1, 0)
    assert "below_ground" not in gridmos.forecast(
        data / GFS, equations="glahn1970", below_ground=False
    )
