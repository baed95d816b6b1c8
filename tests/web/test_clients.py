"""Browser libraries, given a cube as it is, draw a marked cell's value at its place."""

import os
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

from tests.export.marked import lambert, lat_lon, marked_cube
from tests.web.conftest import PATIENCE, WEBMAP

pytestmark = [pytest.mark.web, pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")]
SIDE = 200
PAGE = f"""<!doctype html><link rel="icon" href="data:,"><body style="margin: 0; background: black">
<div id="map" style="width: {SIDE}px; height: {SIDE}px"></div>
<script type="module" src="client.js"></script>"""


@pytest.fixture(scope="module", params=["zarr-layer", "openlayers"])
def script(request):
    source = Path(__file__).parent / "clients" / f"{request.param}.js"
    command = [WEBMAP / "node_modules/.bin/esbuild", source, "--bundle", "--format=esm"]
    environment = os.environ | {"NODE_PATH": str(WEBMAP / "node_modules")}
    return subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE).stdout


@pytest.fixture(
    scope="module",
    params=[(lambert, 2), (lambert, 3), (lat_lon, 2), (lat_lon, 3)],
    ids=lambda pair: f"{pair[0].__name__}-zarr{pair[1]}",
)
def marked(request, tmp_path_factory):
    grid, zarr_format = request.param
    chunks = {"tile_size": 256, "codec": "zstd"} if zarr_format == 2 else {}
    return marked_cube(grid, tmp_path_factory.mktemp("marked"), zarr_format=zarr_format, **chunks)


def drawn(tab, marked, zoom, ready):
    """Grey levels round the marked cell, once they are `ready`."""
    tab.page.goto(f"{tab.host.url}/client.html")
    proj4 = marked.cube.attrs["proj4"] if "x" in marked.cube.dims else None
    view = {"lon": marked.lon, "lat": marked.lat, "zoom": zoom}
    tab.page.evaluate("view => draw(view)", view | ({"proj4": proj4} if proj4 else {}))
    deadline = time.monotonic() + PATIENCE / 1000
    while not ready(grey := tab.pixels()[..., 0]):
        assert time.monotonic() < deadline, (np.unique(grey), tab.errors, tab.host.sent)
        tab.page.wait_for_timeout(100)
    return grey


def offset(bright):
    """Pixels from the middle of the map to the middle of the bright ones."""
    return np.hypot(*(np.argwhere(bright).mean(axis=0) + 0.5 - SIDE / 2))


def test_the_full_grid_and_an_overview_are_drawn_right(tab, host, script, marked):
    """The second lead has 10 m/s, and 170 in the marked cell, which is about 25 pixels wide."""
    tab.expected = ["status of 404"]  # each library finds the Zarr format by trying both
    host.publish(marked.path)
    (host.folder / "client.html").write_text(PAGE)
    (host.folder / "client.js").write_bytes(script)

    close = drawn(tab, marked, 9, lambda grey: grey.min() == 10 and grey.max() >= 168)
    assert close.max() <= 170
    assert offset(close > 90) < 4
    assert 20**2 < (close > 90).sum() < 36**2

    host.sent.clear()
    far = drawn(tab, marked, 2.5, lambda grey: grey.max() > 11 and np.median(grey[grey > 0]) == 10)
    assert far.max() <= 10 + 160 / 4**2
    assert offset(far > 11) < 2
    chunks = [path for path, _ in host.sent if "/speed/" in path and path[-1].isdigit()]
    assert chunks and all("/overview_4/" in path for path in chunks)
