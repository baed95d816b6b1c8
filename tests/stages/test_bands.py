"""A large grid is worked in bands of rows. No seam may show, and no analysis be made twice."""

import weakref

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import ndimage

import gridmos
from gridmos.engine.grid_job import GridJob
from gridmos.geometry import bands
from gridmos.geometry.bilinear import Interpolator, Positions
from gridmos.geometry.grid import LAT_LON, Grid
from gridmos.geometry.mesh import Reach
from gridmos.numerics import interpolation
from gridmos.predictors.gridded import QUANTITIES
from tests.builders import OMEGA, G, R, lat_lon, network, observe, projected, weather

LAMBERT = "+proj=lcc +lat_1=38.5 +lat_2=38.5 +lat_0=38.5 +lon_0=-97.5 +R=6371229"
LEVELS = {"thickness": "850-500", "pressure": "surface", "gust": "10m"}
LEVELS |= {"shear": "10m-850", "stability": "850-500"}
NEAR = [f"{q}@{LEVELS.get(q, 850)}" for q, it in QUANTITIES.items() if not it.reach.everywhere]
MODIFIED = [
    *("geostrophic_vorticity@850:smooth5:smooth5", "speed@850:smooth5:smooth200km"),
    *("steering_u@500:smooth5:change6h", "u@850:+6h", "vorticity@850*latitude", "unit_u@850"),
]
FIELDS = {  # name -> mean, units, standard name
    "height@850": (1500, "m", "geopotential_height"),
    "height@500": (5500, "m", "geopotential_height"),
    "temperature@850": (280, "K", "air_temperature"),
    "temperature@500": (255, "K", "air_temperature"),
    "humidity@850": (50, "%", "relative_humidity"),
    "pressure@surface": (851, "hPa", "surface_air_pressure"),
    "u@850": (5, "m s-1", "x_wind"),
    "v@850": (0, "m s-1", "y_wind"),
    "speed@10m": (6, "m s-1", "wind_speed"),
    "gust@10m": (10, "m s-1", "wind_speed_of_gust"),
}
GLOBE = xr.Dataset(coords={"lat": np.linspace(-90, 90, 73), "lon": np.arange(0, 360, 2.5)})
GRIDS = {
    "lambert": projected(LAMBERT, (-90, 40), 3e4, (70, 40))[0].drop_vars("time"),
    "global": GLOBE,
}


def noise(grid):
    """Fields with no two rows alike, and a hole where two bands meet."""
    times = {"init_time": pd.date_range("2020", periods=2)}
    times["lead_time"] = pd.to_timedelta([0, 6, 12], "h")
    dims = [*times, *(("y", "x") if "y" in grid.dims else ("lat", "lon"))]
    dataset, random = grid.assign_coords(times), np.random.default_rng(0)
    for name, (mean, units, standard_name) in FIELDS.items():
        values = random.normal(mean, 1, [dataset.sizes[dim] for dim in dims]).astype("f4")
        values[0, :, 17, 20] = np.nan
        attrs = {"units": units, "standard_name": standard_name}
        dataset[name] = dims, values, attrs | ({"grid_mapping": "crs"} if "crs" in grid else {})
    return dataset


def equation(folder, terms):
    rows = (f'{{ predictor = "{term}", u = 1, v = -0.5, speed = 0.25 }},' for term in terms)
    (path := folder / "mine.toml").write_text(f'units = "m s-1"\nterms = [{"".join(rows)}]')
    return path


@pytest.fixture
def counts(monkeypatch):
    """How many bands each forecast used."""
    found = []

    def counted(*given):
        found.append(len(made := bands.bands_of(*given)))
        return made

    monkeypatch.setattr("gridmos.engine.grid_job.bands_of", counted)
    return found


@pytest.fixture
def both_ways(monkeypatch, counts):
    """A forecast in as many bands as the grid allows, and in one."""

    def forecast(*given, several=True, **options):
        whole = gridmos.forecast(*given, **options).compute()
        monkeypatch.setattr(bands, "BAND_CELLS", 1)
        banded = gridmos.forecast(*given, **options).compute()
        monkeypatch.setattr(bands, "SHARED_CELLS", 1)
        xr.testing.assert_allclose(gridmos.forecast(*given, **options), banded, atol=1 / 64, rtol=0)
        assert counts[0] == 1
        assert min(counts[1:]) >= 3 if several else max(counts) == 1
        assert whole.speed.notnull().mean() > 0.2
        return banded, whole

    return forecast


def test_a_grid_that_lies_across_the_input_is_not_cut_so_that_work_repeats(monkeypatch):
    monkeypatch.setattr(bands, "BAND_CELLS", 1)
    monkeypatch.setattr(bands, "SHARED_CELLS", 1)
    grid = Grid(LAT_LON, np.arange(160.0), 80 - np.arange(160.0))
    lon, lat = np.meshgrid(grid.x, grid.y)
    for points, expected in (((lon, lat), 10), ((lon.T, lat.T), 2)):
        to_target = Interpolator.to(grid, Positions.of_points(grid, *points), Reach())
        found = bands.bands_of(grid.shape, to_target, Reach())
        assert len(found) == expected
        parts = [band.to_band(lat[None, band.source_rows]) for band in found]
        np.testing.assert_array_equal(np.hstack(parts)[0], points[1].ravel())


@pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")
@pytest.mark.parametrize("term", [*NEAR, *MODIFIED, "vorticity_measure@500"])
def test_each_predictor_borrows_enough_rows(both_ways, tmp_path, term):
    """One at a time, so that none is saved by the longer reach of another."""
    path = equation(tmp_path, [term])
    given = {"equations": path, "below_ground": False, "several": "measure" not in term}
    xr.testing.assert_identical(*both_ways(noise(GLOBE), **given))


@pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")
@pytest.mark.parametrize("target", [{}, {"grid": "-95,30,-85,50", "resolution": 0.3}])
@pytest.mark.parametrize("grid", GRIDS)
def test_all_predictors_on_the_own_grid_and_another(both_ways, tmp_path, grid, target):
    path = equation(tmp_path, [*NEAR, *MODIFIED, "longitude"])
    banded, whole = both_ways(noise(GRIDS[grid]), equations=path, **target)
    assert "below_ground" in whole
    xr.testing.assert_identical(banded, whole)


@pytest.mark.parametrize("target", [{}, {"grid": "-95,30,-85,50", "resolution": 0.3}])
def test_an_equation_with_no_term_from_the_model(both_ways, tmp_path, target):
    path = equation(tmp_path, ["latitude"])
    for cube in both_ways(noise(GLOBE), equations=path, **target):
        assert np.abs(cube.u - cube.latitude).max(skipna=False) <= 1 / 128


def test_a_grid_of_several_bands_against_plain_numpy(tmp_path, counts):
    lat, lon = np.linspace(50, 25, 1201), np.linspace(-120, -70, 1300)
    z, u, v = np.random.default_rng(0).normal(size=(3, lat.size, lon.size)).astype("f4")
    fields = lat_lon({"height@850": z / 10, "u@850": u, "v@850": v}, lat, lon)
    path = equation(tmp_path, ["geostrophic_u@850:smooth5", "speed@850", "v@850", "latitude"])
    cube = gridmos.forecast(fields, equations=path, out=tmp_path / "a.zarr", overviews=1).squeeze()
    assert counts == [6]

    f = 2 * OMEGA * np.sin(np.deg2rad(lat))[:, None]
    geostrophic = -G / f * np.gradient(z / 10, R * np.deg2rad(lat), axis=0)
    cross = np.array([[0, 1, 0], [1, 1, 1], [0, 1, 0]]) / 5
    truth = ndimage.convolve(geostrophic, cross) + np.hypot(u, v) + v + lat[:, None]
    for name, factor in (("u", 1), ("v", -0.5), ("speed", 0.25)):
        assert np.abs(cube[name].values - factor * truth)[2:-2, 2:-2].max() < 1 / 128 + 1e-3
    halved = xr.open_zarr(tmp_path / "a.zarr", group="overview_2").u.squeeze()
    means = cube.u.coarsen(latitude=2, longitude=2, boundary="pad").mean()
    np.testing.assert_allclose(halved, means, atol=1 / 128 + 1e-4, rtol=0)


@pytest.fixture(scope="module")
def trained():
    """Local equations for each of three speeds in two regions, and the input to apply them to."""
    fields, stations = weather(150, shape=(64, 31)), network(16)
    stations["region"] = np.where(stations.lat > 37, "north", "south")
    table = gridmos.extract(fields, stations=stations)
    factor = table.station.map(stations.set_index("station").lat / 60)
    given = {"stations": stations, "observations": observe(table, factor)}
    predictors = ["u@10m", "v@10m", "speed@10m"]
    model = gridmos.train(fields, predictors=predictors, stratify=["region", "speed"], **given)
    return model, fields.isel(init_time=[0, 1, 2])


@pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")
@pytest.mark.parametrize("target", [{}, {"grid": "-109,29,-84,49", "resolution": 0.3}])
def test_a_trained_model_with_strata_a_domain_and_uncertainty(both_ways, trained, target):
    model, fields = trained
    assert model.sizes["stratum"] > 4
    banded, whole = both_ways(fields, equations=model, quantiles=[10], thresholds=[3], **target)
    assert whole.speed_p10.isnull().any()
    wind = ["u", "v", "speed", "direction"]
    xr.testing.assert_identical(banded[wind], whole[wind])
    xr.testing.assert_allclose(banded, whole, atol=1 / 64, rtol=0)


@pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")
def test_each_stratum_is_analysed_once_for_all_the_tasks(trained, monkeypatch, tmp_path):
    (model, fields), calls, spread = trained, [], interpolation.spread
    monkeypatch.setattr(interpolation, "spread", lambda *a: calls.append(a[1]) or spread(*a))
    monkeypatch.setattr("gridmos.ingest.needs.BATCH_CASES", 1)
    gridmos.forecast(fields, equations=model, quantiles=[10], out=tmp_path / "a.zarr")
    assert len(calls) == len({id(weights) for weights in calls}) > 2


def test_the_sum_of_one_stratum_is_freed_before_the_last_is_made(monkeypatch):
    source, stations = weather(30, leads=range(0, 36, 6)), network()
    observations = observe(gridmos.extract(source, stations=stations))
    observations = observations.drop_duplicates(["station", "time"])
    given = {"stations": stations, "observations": observations, "method": "generalized"}
    model = gridmos.train(source, stratify=["lead"], first_guess="none", **given)
    made, alive, real = [], [], GridJob._sum

    def watched(*given):
        alive.append(sum(one() is not None for one in made))
        made.append(weakref.ref(sums := real(*given)))
        return sums

    monkeypatch.setattr(GridJob, "_sum", watched)
    with gridmos.cluster("synchronous"):
        gridmos.forecast(source, equations=model).compute()
    assert len(alive) >= 6
    assert max(alive) <= 2
