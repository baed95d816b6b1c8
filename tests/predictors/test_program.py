"""A recorded sum must give, bit for bit, what its predictors give when they run as written."""

import zlib

import numpy as np
import pytest

from gridmos.geometry import stencils
from gridmos.geometry.grid import LAT_LON, Grid, Window
from gridmos.geometry.mesh import Mesh
from gridmos.predictors import program
from gridmos.predictors.frames import Frames
from gridmos.predictors.gridded import QUANTITIES
from gridmos.predictors.names import factors
from gridmos.predictors.program import Program

LAMBERT = "+proj=lcc +lat_1=38.5 +lat_2=38.5 +lat_0=38.5 +lon_0=-97.5 +R=6371229"
GRIDS = {
    "lambert": Grid(LAMBERT, 1e6 + 3e4 * np.arange(23), 1e6 - 3e4 * np.arange(70)),
    # Coarser than 100 km in its first rows only
    "lat_lon": Grid(LAT_LON, np.arange(23) * 1.5, -11.0 - np.arange(70)),
}
WINDS = {"along the grid": ("grid_u@850", "grid_v@850"), "earth": ("u@850", "v@850")}
LEVELS = {"thickness": "850-500", "pressure": "surface"}
LEVELS |= {"shear": "850-500", "stability": "850-500"}
PLAIN = [f"{name}@{LEVELS.get(name, 850)}" for name in QUANTITIES]
MODIFIERS = ["", ":smooth5", ":smooth100km", ":+6h:smooth5:smooth5", ":change6h", ":trend24h"]
TERMS = [name + modifier for name in PLAIN for modifier in MODIFIERS]


@pytest.fixture(autouse=True)
def low_strips(monkeypatch):
    monkeypatch.setattr(program, "STRIP_CELLS", 1)


def noise(grid, fields):
    """Two cases. Every field, lead and run differs, and the first case has a hole."""

    def load(request):
        random = np.random.default_rng(zlib.crc32(repr(request).encode()))
        values = random.normal(size=(2, *grid.shape)).astype("f4")
        values[0, 35, 11] = np.nan
        return values

    return Frames(Mesh(grid, Window.whole(grid)), fields, load)


def compare(terms, frames, rows=slice(0, 70)):
    predictors = [factors(term)[0] for term in terms]
    constant, *weights = np.random.default_rng(0).normal(size=(len(terms) + 1, 3))
    made = Program.of(predictors, np.array(weights), constant, frames)
    maps = np.array([one.on_grid(frames) for one in predictors], float)
    written = np.tensordot(np.transpose(weights), maps, 1) + constant[:, None, None, None]
    assert np.isfinite(written).any()
    within = 1e-6 * np.nanmax(np.abs(maps)) * len(terms)
    np.testing.assert_allclose(
        made(frames, rows), written[:, :, rows], 1e-5, within, True, str(terms)
    )
    return made


@pytest.mark.parametrize("wind", WINDS)
@pytest.mark.parametrize("grid", GRIDS)
def test_each_predictor_alone_and_in_random_company(grid, wind):
    frames = noise(GRIDS[grid], WINDS[wind])
    near = [term for term in TERMS if "measure" not in term]
    for term in near:
        compare([term], frames)
    random = np.random.default_rng(1)
    for count in (2, 3, 5, 8, 13, 13, 13):
        compare(random.choice(near, count, replace=False).tolist(), frames, slice(9, 61))


def test_a_predictor_that_looks_anywhere_beside_many_others():
    made = compare(
        ["u@850:upstream3deg", *(term for term in TERMS[:60] if "measure" not in term)],
        noise(GRIDS["lat_lon"], WINDS["earth"]),
    )
    assert len(made.inputs) > program.LEAST_INPUTS


def test_stencils_are_repeated_once_each_and_share_their_scratch():
    terms = [
        f"geostrophic_{part}@850{end}" for part in ("u", "v", "speed") for end in MODIFIERS[:2]
    ]
    terms += ["space_mean_height@850", "height@850"]
    made = compare(terms, noise(GRIDS["lambert"], ()))
    assert len(made.inputs) == 1
    assert len(made.steps) == 1 + 1 + 3 + 4 + 2  # the wind, its speed, smoothers and additions
    assert made.steps[:, 1:].max() < 5


def test_a_projection_with_no_metrics_serves_predictors_that_need_none():
    grid = Grid("+proj=sinu +R=6371229", 1e6 + 3e4 * np.arange(23), 5e6 - 3e4 * np.arange(70))
    compare(["u@850", "speed@850:smooth5"], noise(grid, WINDS["earth"]))


def test_a_change_in_place_that_would_not_be_repeated_is_refused():
    with stencils.recording():
        smoothed = stencils.five_point(np.ones((1, 3, 3), "f4"))
    with pytest.raises(ValueError, match="read-only"):
        smoothed[smoothed < 0] = 0
