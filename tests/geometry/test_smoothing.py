import numpy as np
import pytest
from scipy import ndimage

from gridmos.geometry import stencils
from gridmos.geometry.grid import LAT_LON, Grid, Window
from gridmos.geometry.mesh import Mesh
from tests.builders import R


def mesh(km, shape=(80, 90)):
    step = np.rad2deg(km * 1e3 / R)
    grid = Grid(LAT_LON, step * np.arange(shape[1]), step * (shape[0] / 2 - np.arange(shape[0])))
    return Mesh(grid, Window.whole(grid))


def noise():
    return np.random.default_rng(0).normal(size=(2, 80, 90)).astype("f4")


def test_five_point_is_the_mean_of_a_cell_and_its_neighbours():
    cross = np.array([[[0, 1, 0], [1, 1, 1], [0, 1, 0]]]) / 5
    padded = np.pad(noise(), [(0, 0), (1, 1), (1, 1)], "reflect", reflect_type="odd")
    truth = ndimage.convolve(padded, cross)[:, 1:-1, 1:-1]
    np.testing.assert_allclose(stencils.five_point(noise()), truth, atol=1e-5)


@pytest.mark.parametrize(
    ("km", "box"), [(5, [1] * 5), (4, [0.5, 1, 1, 1, 0.5]), (1.5, [0.25, 1, 0.25])]
)
def test_km_smoothing_is_two_running_means(km, box):
    truth = np.pad(noise(), [(0, 0), (9, 9), (9, 9)], "reflect", reflect_type="odd")
    for axis in (1, 1, 2, 2):
        truth = ndimage.convolve1d(truth, np.array(box) / km, axis)
    np.testing.assert_allclose(
        stencils.smooth(noise(), mesh(1), km), truth[:, 9:-9, 9:-9], atol=1e-3
    )


def test_a_uniform_gradient_survives_to_the_edges():
    plane = np.add.outer(2 * np.arange(80), np.arange(90)).astype("f4")[None]
    np.testing.assert_allclose(stencils.smooth(plane, mesh(3), 100), plane, atol=1e-3)


def test_one_length_means_the_same_on_two_grids():
    kept = []
    for km in (3, 12):
        wave = np.tile(np.cos(2 * np.pi * km * np.arange(401) / 300), (1, 5, 1)).astype("f4")
        kept.append(stencils.smooth(wave, mesh(km, (5, 401)), 100)[0, 2, 100])
    np.testing.assert_allclose(kept, np.sinc(1 / 3) ** 2, atol=0.01)


@pytest.mark.parametrize("shape", [(33, 45), (34, 46), (35, 47), (36, 48)])
def test_values_beside_missing_cells_at_the_edges_and_within(shape):
    values = np.random.default_rng(0).normal(size=shape).astype("f4")
    values[[1, 15, -1], [20, 2, -1]] = np.nan
    truth = np.pad(values, 4, "reflect", reflect_type="odd")
    for axis in (0, 0, 1, 1):
        truth = ndimage.convolve1d(truth, np.array([0.5, 1, 1, 1, 0.5]) / 4, axis)
    ours = stencils.smooth(values[None], mesh(1, shape), 4)[0]
    np.testing.assert_allclose(ours, truth[4:-4, 4:-4], atol=1e-3)


def test_a_missing_cell_spoils_only_what_it_touches():
    values = noise()
    values[0, 40, 40] = np.nan
    missing = np.isnan(stencils.smooth(values, mesh(1), 4))
    assert missing[0, 36:45, 36:45].all()
    assert missing.sum() == 81


def test_a_coarser_grid_is_left_alone():
    assert np.array_equal(stencils.smooth(noise(), mesh(110), 50), noise())
