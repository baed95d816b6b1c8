import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gridmos.geometry.grid import LAT_LON, Grid, Window
from gridmos.geometry.lattice import lon_lat
from gridmos.geometry.mesh import Mesh, Reach
from gridmos.geometry.trajectory import upwind_points
from tests.builders import R


def unit(lon, lat):
    lon, lat = np.deg2rad(lon), np.deg2rad(lat)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1)


@pytest.mark.parametrize("tilt", [0, 45, 90])
def test_solid_body_rotation_over_the_seam_and_the_poles(tilt):
    grid = Grid(LAT_LON, np.arange(-180, 180, 2.0), np.arange(90, -91, -2.0))
    mesh = Mesh.around(grid, Window.whole(grid), Reach(everywhere=True))
    lon, lat = lon_lat(mesh.grid)
    spin = unit(30, 90 - tilt) * 25 / R
    velocity = R * np.cross(spin, unit(lon, lat))
    u, v = (
        (velocity * axis).sum(-1)[None].astype("f4")
        for axis in (unit(lon + 90, 0 * lat), unit(lon, lat + 90))
    )
    truth = Rotation.from_rotvec(-spin * 86400).apply(unit(lon, lat).reshape(-1, 3))
    miss = {
        step: R
        / 1e3
        * np.linalg.norm(
            unit(*upwind_points(u, v, mesh, hours=24, step_hours=step))[0] - truth, axis=1
        ).max()
        for step in (6, 1)
    }
    assert miss[1] < 1.5  # km, on a path of up to 2,160
    assert miss[6] < 4


def test_a_path_that_leaves_a_regional_grid_is_missing():
    grid = Grid(LAT_LON, np.arange(0, 41.0), np.arange(5, -6, -1.0))
    ones = np.ones((1, *grid.shape), "f4")
    lon, _ = upwind_points(
        10 * ones, 0 * ones, Mesh(grid, Window.whole(grid)), hours=24, step_hours=6
    )
    equator, moved = lon.reshape(grid.shape)[5], np.rad2deg(864e3 / R)
    assert np.isnan(equator[:7]).all()
    np.testing.assert_allclose(equator[8:], np.arange(8, 41) - moved, atol=0.01)
