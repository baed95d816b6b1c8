import numpy as np
import pytest

from gridmos.ingest.grib.complex_packing import decode_complex
from tests.builders import GFS, NAM, grib_fields, grib_keys, grib_with


def agrees(message):
    """None if the message is left to ecCodes."""
    (truth,) = grib_keys(message, "values")
    ours = decode_complex(message, "test", truth.size)
    if ours is not None:
        np.testing.assert_allclose(ours, truth, rtol=1e-7, atol=1e-9)
    return ours is not None


def test_every_field_of_the_real_gfs_files_agrees_with_eccodes(data):
    quarter_degree = grib_fields(data / "grids/gfs_0p25_gh500_2020102600_f024.grib2")
    taken = [agrees(message) for message in quarter_degree + grib_fields(data / GFS)]
    assert taken[0]
    assert 250 < sum(taken) < len(taken)  # those with bitmaps are left


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(("bits", "decimals"), [(8, 0), (16, 1), (24, -1)])
def test_orders_and_precisions(data, order, bits, decimals):
    message = grib_fields(data / NAM)[0]
    assert not agrees(message)  # JPEG 2000
    keys = {"packingType": "grid_complex_spatial_differencing", "orderOfSpatialDifferencing": order}
    values = np.random.default_rng(0).normal(-40, 300, 93 * 65).cumsum()
    assert agrees(
        grib_with(message, values, **keys, decimalScaleFactor=decimals, bitsPerValue=bits)
    )


def test_a_damaged_header_never_reads_beyond_the_message(data):
    message, random, left = grib_fields(data / GFS)[0], np.random.default_rng(0), 0
    start = grib_keys(message, "offsetSection5")[0]
    for _ in range(300):
        spoilt = bytearray(message)
        spoilt[start + random.integers(19, 49)] = random.integers(256)
        ours = decode_complex(bytes(spoilt), "test", 144 * 73)
        assert ours is None or ours.size == 144 * 73
        left += ours is None
    assert left > 150
