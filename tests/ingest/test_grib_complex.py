"""The compiled decoder against ecCodes, on good messages and on damaged ones."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from gridmos.ingest.grib.complex_packing import _integrate, decode_complex, groups_of
from gridmos.ingest.grib.packing import sections_of
from tests.builders import GFS, grib_fields, grib_keys, grib_with
from tests.ingest.gribs import on_lambert

COMPLEX = {"packingType": "grid_complex_spatial_differencing", "orderOfSpatialDifferencing": 2}
WALK = np.random.default_rng(0).normal(-40, 300, 93 * 65).cumsum()


@pytest.fixture(scope="module")
def simple():
    return on_lambert("gh", 850, lambda lon, lat: WALK)


def agrees(message):
    """False if the message is left to ecCodes."""
    (truth,) = grib_keys(message, "values")
    form, _, data = sections_of(message, "test")
    if (ours := decode_complex(form, data, truth.size)) is not None:
        np.testing.assert_allclose(ours, truth, rtol=1e-7, atol=1e-9)
    return ours is not None


def test_every_field_of_the_real_gfs_files_agrees_with_eccodes(data):
    quarter_degree = grib_fields(data / "grids/gfs_0p25_gh500_2020102600_f024.grib2")
    taken = [agrees(message) for message in quarter_degree + grib_fields(data / GFS)]
    assert taken[0]
    assert 250 < sum(taken) < len(taken)  # those with bitmaps are left


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(("bits", "decimals"), [(8, 0), (16, 1), (24, -1)])
def test_orders_and_precisions(simple, order, bits, decimals):
    keys = COMPLEX | {"orderOfSpatialDifferencing": order, "decimalScaleFactor": decimals}
    assert agrees(grib_with(simple, WALK, **keys, bitsPerValue=bits))


def test_other_packings_and_gaps_are_left_to_eccodes(simple):
    assert not agrees(simple)
    assert not agrees(
        grib_with(simple, np.where(WALK > -999, 9999, WALK), **COMPLEX, bitmapPresent=1)
    )


@pytest.mark.parametrize("harm", ["long", "negative", "wide", "few words", "small output"])
def test_the_compiled_loop_keeps_within_its_arrays_whatever_it_is_given(simple, harm):
    form, _, data = sections_of(grib_with(simple, WALK, **COMPLEX), "test")
    groups, size = groups_of(form, data), WALK.size // (2 if harm == "small output" else 1)
    groups.lengths[3] += {"long": 2**40, "negative": -(2**40)}.get(harm, 0)
    groups.widths[3] += 64 * (harm == "wide")
    groups = groups._replace(words=groups.words[:50]) if harm == "few words" else groups
    out = np.full(2 * WALK.size, np.nan, np.float32)
    assert not _integrate(*groups, np.array([1, 2]), 1.0, 0.0, out[:size])
    assert np.isnan(out[size:]).all()


def test_damaged_messages_give_eccodes_s_values_or_a_refusal():
    words = [sys.executable, "-m", "tests.ingest.mutation", "300"]
    done = subprocess.run(words, capture_output=True, text=True, cwd=Path(__file__).parents[2])
    last = done.stdout.splitlines()[-1:]
    assert done.returncode == 0, f"seed {last}: {done.stderr[-2000:]}"
    assert "'read'" in last[0]
    assert "'refused'" in last[0]
