"""How much of a CONUS cube the page reads, with the texture of a real 3-km model."""

from collections import Counter

import numpy as np
import pytest
import xarray as xr

import gridmos

pytestmark = [pytest.mark.web, pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")]
FOR_THE_WEB = {"overviews": 3, "tile_size": 256, "codec": "zstd"}  # as docs/maps.md recommends
LEADS = 17


@pytest.fixture(scope="module")
def conus(data, tmp_path_factory):
    """HRRR's u, mirrored out to every cell of the NDFD grid. The same map, turned, is v."""
    import eccodes

    from gridmos.cube.layout import map_coordinates
    from gridmos.ingest.targets import target_grid

    with open(data / "grids/hrrr_u10_2023072206_f01.grib2", "rb") as file:
        message = eccodes.codes_grib_new_from_file(file)
    u = eccodes.codes_get_values(message).reshape(1059, 1799).astype(np.float32)
    eccodes.codes_release(message)
    grid = target_grid("ndfd", None)
    u = np.pad(u, [(0, more) for more in np.subtract(grid.shape, u.shape)], mode="reflect")
    times = {
        "time": [np.datetime64("2023-07-22T06", "ns")],
        "step": np.arange(LEADS) * np.timedelta64(3, "h").astype("m8[ns]"),
    }
    winds = {
        name: (
            (*times, *grid.dims),
            np.broadcast_to(values, (1, LEADS, *grid.shape)),
            {"standard_name": standard, "units": "m s-1", "grid_mapping": "spatial_ref"},
        )
        for name, standard, values in (
            ("u10", "eastward_wind", u),
            ("v10", "northward_wind", u[::-1, ::-1]),
        )
    }
    out = tmp_path_factory.mktemp("conus") / "wind.zarr"
    source = xr.Dataset(winds, times | map_coordinates(grid))
    gridmos.forecast(source, equations="raw", grid="ndfd", out=out, **FOR_THE_WEB)
    return out


def bytes_by_variable(host):
    """Since it was last asked. The axes and the metadata count as "other"."""
    found = Counter()
    for path, size in host.sent:
        if path.startswith("/wind.zarr/"):
            name = path.split("/")[-2]
            found[name if name in ("speed", "direction") else "other"] += size
    host.sent.clear()
    print(dict(found))
    return found


@pytest.mark.parametrize("tab", [{"viewport": {"width": 1920, "height": 1080}}], indirect=True)
def test_the_first_view_and_a_click_are_light(tab, host, conus):
    host.publish(conus)
    tab.open()
    first = bytes_by_variable(host)
    assert all(0 < first[name] + first["other"] < 500_000 for name in ("speed", "direction"))
    assert first["speed"] > 50_000
    tab.page.locator("#map").click()
    assert tab.settle().page.locator("#place circle").count() == LEADS
    click = bytes_by_variable(host)
    assert all(0 < click[name] < 3_000_000 for name in ("speed", "direction"))
    for name in ("speed", "direction"):  # nor is a click anywhere else heavier
        assert LEADS * max(tile.stat().st_size for tile in (conus / name).iterdir()) < 3_000_000
