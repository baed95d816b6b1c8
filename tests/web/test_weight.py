"""How much of a CONUS cube the page reads, with the texture of a real 3-km model."""

from collections import Counter

import pytest

import gridmos
from benchmarks.chunks import LEADS, textured_winds

pytestmark = [pytest.mark.web, pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")]
FOR_THE_WEB = {"overviews": 3, "tile_size": 256, "codec": "zstd"}  # as docs/webmap.md recommends


@pytest.fixture(scope="module")
def conus(data, tmp_path_factory):
    out = tmp_path_factory.mktemp("conus") / "wind.zarr"
    gridmos.forecast(textured_winds(data), equations="raw", grid="ndfd", out=out, **FOR_THE_WEB)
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
