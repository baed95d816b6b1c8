"""Maps for the public and for forecasters who compare them with other things."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from PIL import Image

import gridmos
from gridmos import draw_map
from gridmos.cube.layout import GAP, WRITTEN
from gridmos.geometry.grid import LAT_LON, Grid
from gridmos.plots import backdrop
from gridmos.plots.outlines import has_fine_outlines
from tests.builders import cli, weather
from tests.plots.test_map import colours_at, shading

KNOT = 1852 / 3600
STATIONS = pd.DataFrame({"station": ["A", "B"], "lat": [40.0, 35.0], "lon": [-100.0, -90.0]})


def test_a_fixed_scale_keeps_each_colour_from_day_to_day(make_cube):
    def colours(*knots):
        cube = make_cube(speed=np.resize(knots, 31) * KNOT)
        figure = draw_map(cube, levels=[5, 10, 20, 34, 48], units="kt", style="none")
        assert figure.axes[1].get_yticks().tolist() == [5, 10, 20, 34, 48]
        places = [(-110.3 + k, 42.7) for k in range(len(knots))]
        return dict(zip(knots, map(tuple, colours_at(figure, *places)), strict=True))

    calm, stormy = colours(2, 7, 12), colours(2, 7, 12, 40, 90)
    assert calm.items() <= stormy.items()
    assert len(set(stormy.values())) == 5  # those beyond either end have colours of their own


def test_a_probability_is_in_percent_above_its_threshold_as_written(make_cube, words):
    cube = make_cube(**{"prob_gust_above_34kt": 0.25, "prob_speed_above_12.5": 0.5})
    figure = draw_map(cube, variable="prob_gust_above_34kt", levels=[0, 10, 50, 100])
    assert words(figure).startswith("Chance of gust above 34 kt\n")
    assert figure.axes[1].get_ylabel() == "Chance (%)"
    assert shading(figure).get_array().mean() == 25
    cube["prob_speed_above_12.5"].attrs["height"] = 80
    other = draw_map(cube, variable="prob_speed_above_12.5", units="kt")
    assert words(other).startswith("Chance of wind speed at 80 m above 12.5 m/s\n")


def test_local_time_and_no_hatching(make_cube, words):
    cube = make_cube(support=0.0, leads=(3,))
    cube["speed"][..., 10, 10] = np.nan
    figure = draw_map(cube, timezone="America/Chicago", hatching=False, style="none")
    assert "Valid Sun 2023-12-31 21:00 CST  ·  Run 2024-01-01 00:00 UTC" in words(figure)
    assert "Hatched" not in words(figure) and "Grey: no value" in words(figure)
    assert not figure.axes[0].collections and not figure.axes[0].patches[0].get_hatch()
    meteogram = gridmos.draw_meteogram(
        make_cube(leads=(0, 6, 12)), station="A", stations=STATIONS, display_timezone="Asia/Tokyo"
    )
    meteogram.canvas.draw()
    axes = meteogram.axes[-1]
    labels = {text.get_text(): text.get_position()[0] for text in axes.get_xticklabels()}
    assert labels["12:00"] % 1 == pytest.approx(3 / 24) and "Tokyo" in axes.get_xlabel()


def test_a_picture_for_each_lead_on_one_scale(make_cube, tmp_path):
    speed = np.reshape([2, 99, 18], (3, 1, 1))
    cube = make_cube(leads=(6, 12, 18), status=[[WRITTEN, GAP, WRITTEN]], speed=speed)
    (tmp_path / "f018.png").touch()
    with pytest.warns(gridmos.GridmosWarning, match="no forecast at 12 h"):
        with pytest.raises(gridmos.InputError, match=r"f018\.png already exists"):
            draw_map(cube, out=tmp_path / "f{lead:03}.png")
        first = draw_map(cube, out=tmp_path / "wind_{lead}.png", style="none")
    names = ["f018.png", "wind_12.png", "wind_18.png", "wind_6.png"]
    assert sorted(path.name for path in tmp_path.iterdir()) == names
    x, y = first.axes[0].transData.transform((-99, 47.5))
    with Image.open(tmp_path / "wind_18.png") as last:
        assert last.getpixel((int(x), last.height - int(y))) == shading(first).to_rgba(
            18, bytes=True
        )


PIPELINE = """
common = { stations = "stations.csv", timezone = "Asia/Tokyo" }
stage = [
    { command = "map", cube = "a.zarr", out = "{lead}.png", style = "none" },
    { command = "meteogram", forecasts = "a.zarr", station = "A", out = "a.svg" },
]
"""


def test_a_pipeline_draws_each_lead_once_and_keeps_common_keys_off_its_maps(tmp_path, words):
    gridmos.forecast(weather(1), equations="raw", out=tmp_path / "a.zarr")
    STATIONS.to_csv(tmp_path / "stations.csv", index=False)
    (tmp_path / "a.toml").write_text(PIPELINE)
    drawn = {}
    gridmos.run_pipeline(tmp_path / "a.toml", on_result=drawn.__setitem__)
    assert "stations" not in words(drawn["map"]) and "JST" not in words(drawn["map"])
    assert gridmos.run_pipeline(tmp_path / "a.toml").outcome[0] == "unchanged"
    (tmp_path / "6.png").unlink()
    assert gridmos.run_pipeline(tmp_path / "a.toml", dry_run=True).outcome[0] == "would run"


def test_relief_darkens_the_side_of_a_hill_that_faces_south_east(make_cube):
    axes = {"lat": np.arange(28, 52, 0.1), "lon": np.arange(-112, -78, 0.1)}
    hill = 2000 * np.exp(-((axes["lat"][:, None] - 42.3) ** 2) - (axes["lon"] + 99.3) ** 2)
    terrain = xr.Dataset({"elevation": (tuple(axes), hill, {"units": "m"})}, axes)
    figure = draw_map(make_cube(), relief=terrain, style="none")
    lit, shaded, flat = colours_at(figure, (-99.7, 42.7), (-98.8, 41.8), (-92.3, 47.3))
    assert (lit == flat).all() and (shaded < 0.8 * flat).all()
    with pytest.raises(gridmos.InputError, match="does not reach this map"):
        draw_map(make_cube(), relief=terrain.assign_coords(lon=terrain.lon + 100))


def test_stations_show_their_reports_of_the_maps_time(make_cube, words):
    times = ["2024-01-01 00:10", "2024-01-01 06:00", "2024-01-01 01:00"]  # six hours behind UTC
    reports = pd.DataFrame(
        {"station": ["A", "A", "B"], "time": times, "speed": [12, 1, 3], "direction": 270}
    )
    given = {"observations": reports, "observed_timezone": "UTC-06:00", "speed_units": "kt"}
    figure = draw_map(
        make_cube(), stations=STATIONS, style="none", units="kt", timezone="Asia/Tokyo", **given
    )
    dots, crosses, barbs = figure.axes[0].collections
    assert (dots.get_offsets().tolist(), crosses.get_offsets().tolist()) == (
        [[-100, 40]],
        [[-90, 35]],
    )
    assert dots.get_array()[0] == pytest.approx(12)
    assert dots.norm.boundaries.tolist() == shading(figure).norm.boundaries.tolist()
    assert (barbs.u[0], barbs.v[0]) == pytest.approx((12, 0), abs=0.01)
    assert [text.get_text() for text in figure.axes[0].texts] == ["12"]
    assert "reports, with their speed in kt" in words(figure)


def test_the_difference_from_the_raw_wind(tmp_path, words):
    runs = weather(2)
    runs.to_netcdf(tmp_path / "gfs.nc")
    area = {"grid": (-104, 36, -90, 44), "resolution": 0.4}
    cube = gridmos.forecast(runs, equations="raw", **area).load()
    added = 0.2 * (cube.longitude + 100)
    cube["speed"].values += added.values.astype("f4")
    figure = draw_map(cube, raw=tmp_path / "gfs.nc", lead=6, init="2020-01-01", units="kt")
    shown = shading(figure).get_array()
    np.testing.assert_allclose(shown, np.broadcast_to(added / KNOT, shown.shape), atol=0.03)
    assert "forecast less raw model" in words(figure)
    assert shading(figure).norm.vmin == -shading(figure).norm.vmax
    with pytest.raises(gridmos.InputError):
        draw_map(cube, raw=runs.isel(init_time=[0]), init="2020-01-02")


def test_the_command_takes_the_flags(tmp_path):
    gridmos.forecast(weather(1), equations="raw", out=tmp_path / "a.zarr")
    flags = ["--levels", "-5,0,5", "--no-hatching", "--timezone", "Europe/Oslo", "--lead", 6]
    assert cli("map", tmp_path / "a.zarr", "--out", tmp_path / "{lead}.svg", *flags) == 0
    assert [path.name for path in tmp_path.glob("*.svg")] == ["6.svg"]


@pytest.mark.parametrize("fine", [True, False])
def test_a_fine_map_has_its_small_islands(make_cube, monkeypatch, fine):
    if fine and not has_fine_outlines():
        pytest.skip("basemap-data-hires is not installed")
    monkeypatch.setattr(backdrop, "has_fine_outlines", lambda: fine)
    grid = Grid(LAT_LON, np.arange(-71.8, -71.3, 0.01), np.arange(41.4, 41.05, -0.01))
    lines = draw_map(make_cube(grid), style="none").axes[0].lines
    x, y = next(line for line in lines if line.get_gid() == "coast").get_data()
    block_island = np.hypot(x + 71.58, y - 41.19) < 0.06  # of 25 square kilometres
    assert block_island.sum() > (100 if fine else 4)
