"""Barbs and streamlines, as they lie on the page, against closed forms for each projection."""

import numpy as np
import pytest
from matplotlib.collections import LineCollection
from matplotlib.quiver import Barbs

from gridmos.geometry.grid import LAT_LON, Grid
from gridmos.stages.draw import draw_map

METRES = np.linspace(-2.4e6, 2.4e6, 24)
BEARING = np.rad2deg(np.arctan2(3, 4))  # toward which the cubes' wind blows


def conic(definition, cone):
    """On a conformal cone, north is turned by the cone constant times the longitude offset."""
    grid = Grid(f"{definition} +lon_0=-95 +R=6371229", METRES, METRES[::-1])
    return grid, lambda lon, lat: BEARING - cone * ((lon + 95 + 180) % 360 - 180)


def plate(middle):
    grid = Grid(LAT_LON, np.arange(160, 201.0), np.arange(middle + 15.0, middle - 16, -1))
    cos = np.cos(np.deg2rad(middle))
    return grid, lambda lon, lat: np.rad2deg(np.arctan2(3 * cos / np.cos(np.deg2rad(lat)), 4))


MAPS = {
    "Lambert north": conic("+proj=lcc +lat_0=30 +lat_1=30", 0.5),
    "Lambert south": conic("+proj=lcc +lat_0=-30 +lat_1=-30", -0.5),
    "polar north": conic("+proj=stere +lat_0=90 +lat_ts=60", 1),
    "polar south": conic("+proj=stere +lat_0=-90 +lat_ts=-60", -1),
    "lat/lon north": plate(45),
    "lat/lon south": plate(-45),
}


def barbs_of(figure):
    return next(one for one in figure.axes[0].collections if isinstance(one, Barbs))


def misses(step, expected):
    """Degrees between steps on the page and bearings clockwise from its top."""
    return abs((np.rad2deg(np.arctan2(*step.T)) - expected + 180) % 360 - 180)


@pytest.mark.parametrize("name", MAPS)
def test_barbs_point_upwind_with_feathers_toward_low_pressure(make_cube, name):
    grid, expected = MAPS[name]
    barbs = barbs_of(draw_map(make_cube(grid)))
    lon, lat = grid.to_lon_lat(*np.asarray(barbs.get_offsets()).T)
    tail, feather = (np.array([p.vertices[k] for p in barbs.get_paths()]) for k in (1, 2))
    assert len(lon) > 100
    assert misses(-tail, expected(lon, lat)).max() < 0.05
    on_left = tail[:, 1] * feather[:, 0] - tail[:, 0] * feather[:, 1] > 0
    assert (on_left == (lat > 0)).all()


@pytest.mark.parametrize("name", ["Lambert north", "Lambert south", "lat/lon north"])
def test_streamlines_run_downwind(make_cube, name):
    grid, expected = MAPS[name]
    axes = draw_map(make_cube(grid), style="streamlines").axes[0]
    lines = next(one for one in axes.collections if isinstance(one, LineCollection)).get_segments()
    start, end = (np.concatenate([line[cut] for line in lines]) for cut in (np.s_[:-1], np.s_[1:]))
    step = axes.transData.transform(end) - axes.transData.transform(start)
    off = misses(step, expected(*grid.to_lon_lat(*((start + end) / 2).T)))
    assert off[np.hypot(*step.T) > 1].max() < 0.5


@pytest.mark.parametrize(
    ("units", "shown", "full"), [("m/s", 10, 5), ("kt", 19.438, 10), ("mph", 22.369, 10)]
)
def test_barbs_and_shading_show_speed_itself(make_cube, words, units, shown, full):
    figure = draw_map(make_cube(speed=10), units=units)
    barbs = barbs_of(figure)
    np.testing.assert_allclose(np.hypot(barbs.u, barbs.v), shown, atol=1e-3)
    np.testing.assert_allclose(figure.axes[0].images[0].get_array(), shown, atol=1e-3)
    assert barbs.barb_increments["full"] == full
    assert f"Barbs in {units}: half {full / 2:g}, full {full}," in words(figure)


def test_calm_gets_a_circle_and_a_speed_with_no_direction_gets_nothing(make_cube):
    cube = make_cube(u=0.0, v=0.0)
    cube["speed"] = cube["speed"].where(cube["longitude"] < -95, 6)
    barbs = barbs_of(draw_map(cube))
    assert barbs.x.max() < -95
    assert not np.hypot(barbs.u, barbs.v).any()
