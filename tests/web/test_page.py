"""The web map, used as a visitor would. Every test also fails on an error in the console."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from playwright.sync_api import expect

import gridmos
from tests.builders import weather
from tests.cubes import WIND, made_up
from tests.export.marked import lambert, lat_lon, marked_cube
from tests.export.test_grib import GRIDS
from tests.web.conftest import PATIENCE

pytestmark = [pytest.mark.web, pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")]
FORMATS = Path(__file__).parents[1] / "formats"
PHONE = {"viewport": {"width": 360, "height": 640}, "is_mobile": True, "has_touch": True}
SMALL = {"viewport": {"width": 800, "height": 500}}
GROUND = (228, 230, 233)
KNOT = 1852 / 3600
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    """Five daily runs: the fourth never came, and the last lacks a lead."""
    folder, runs = tmp_path_factory.mktemp("cube"), weather(5, shape=(5, 6))
    for run, lead in [(0, 0), (0, 1), (1, 0), (1, 1), (2, 0), (2, 1), (4, 0)]:
        part = runs.isel(init_time=[run], lead_time=[lead])
        part.to_netcdf(folder / f"{run}-{lead}.nc")
    model = gridmos.load_model(FORMATS / "model-2.nc").assign_attrs(name=MARKUP)
    products = {"quantiles": [10, 90], "thresholds": ["25kt"], "outside_domain": True}
    form = {"out": folder / "wind.zarr", "cycle_hours": 24, "overviews": 1, "allow_gaps": True}
    area = {"grid": (-109, 31, -81, 49), "resolution": 0.25}
    gridmos.forecast(sorted(folder.glob("*.nc")), equations=model, **products, **form, **area)
    return folder / "wind.zarr"


def legend_colour(tab, value):
    """The colour that the legend gives to a value, from its own boxes and first two labels."""
    labels = tab.page.locator(".steps > div").all_text_contents()
    (_, first), (k, second) = [(k, float(text)) for k, text in enumerate(labels[:-1]) if text][:2]
    number = min(int((value - first) / (second - first) * k), len(labels) - 1)
    style = tab.page.locator(".steps > div").nth(number).get_attribute("style")
    return tuple(map(int, re.findall(r"\d+", style)))


def middle(tab, reach=10):
    pixels = tab.pixels()
    row, column = np.array(pixels.shape[:2]) // 2
    return pixels[row - reach : row + reach, column - reach : column + reach]


def share(pixels, colour):
    return (abs(pixels - colour).max(axis=-1) <= 2).mean()


def shaded(tab):
    """The share of the map that is not grey."""
    return (np.ptp(tab.pixels(), axis=-1) > 25).mean()


def click_middle(tab):
    tab.page.locator("#map").click()
    return tab.settle().text("#place-value")


def choose(tab, name, label):
    tab.page.locator(f"#{name}").select_option(label=label)
    return tab.settle()


def test_it_opens_on_the_newest_whole_run_and_says_what_is_missing(tab, host, cube):
    host.publish(cube)
    tab.open()
    assert tab.page.locator("#run option").all_text_contents() == [
        "2020-01-05 00:00 UTC (incomplete)",
        "2020-01-04 00:00 UTC (missing)",
        "2020-01-03 00:00 UTC",
        "2020-01-02 00:00 UTC",
        "2020-01-01 00:00 UTC",
    ]
    assert tab.text("#run option:checked") == "2020-01-03 00:00 UTC"
    assert re.fullmatch(r"Thu,? 2 Jan,? 18:00 (GMT-6|CST) \(\+0.h\)", tab.text("#valid"))
    assert "2020-01-05 00:00 UTC, is incomplete" in tab.text("#notice")
    assert shaded(tab) > 0.2
    assert MARKUP in tab.text("#source") and not tab.page.locator("img").count()

    choose(tab, "run", "2020-01-04 00:00 UTC (missing)")
    assert tab.text("#alert") == "The run of 2020-01-04 00:00 UTC is missing: it has not arrived."
    assert shaded(tab) < 0.02
    assert choose(tab, "run", "2020-01-05 00:00 UTC (incomplete)").text("#alert") == ""
    tab.page.locator("#lead").fill("1")
    assert "is missing: the weather model's output had a gap" in tab.settle().text("#alert")


@pytest.mark.parametrize("tab", [SMALL], indirect=True)
def test_dropped_runs_are_not_offered_and_each_run_names_its_model(tab, host, tmp_path):
    runs, out = weather(4), tmp_path / "a.zarr"
    gridmos.forecast(runs.isel(init_time=[0, 1, 2]), equations="raw", out=out)
    halved = {"equations": FORMATS / "equation-1.toml", "outside_domain": True}
    gridmos.forecast(runs, out=out, append=True, replace=True, init="latest", keep_days=1, **halved)
    host.publish(out)
    assert tab.open().page.locator("#run option").count() == 2
    assert (tab.text("#source"), tab.text("#alert")) == ("Equations: equation-1", "")
    assert choose(tab, "run", "2020-01-03 00:00 UTC").text("#source") == "Equations: raw"
    assert shaded(tab) > 0.2


@pytest.mark.parametrize("tab", [SMALL], indirect=True)
def test_hurried_choices_end_on_the_last_one(tab, host, cube):
    host.publish(cube)
    hurry = """async () => {
        const choices = [["lead", 1], ["variable", "u"], ["run", 3], ["run", 0], ["units", "mph"],
            ["variable", "speed"], ["lead", 0], ["run", 1], ["lead", 1]];
        for (const [k, [id, value]] of choices.entries()) {
            const control = document.getElementById(id);
            control.value = value;
            control.dispatchEvent(new Event(id == "lead" ? "input" : "change", { bubbles: true }));
            await new Promise((done) => setTimeout(done, (k % 3) * 10));
        }
    }"""
    tab.open("#5/40/-95").page.evaluate(hurry)
    hurried = tab.settle().pixels()
    tab.open("?units=mph#5/40/-95").page.locator("#run").select_option("1")
    tab.settle().page.locator("#lead").fill("1")
    assert (abs(tab.settle().pixels() - hurried).max(axis=-1) > 10).mean() < 0.01


@pytest.mark.parametrize("tab", [SMALL], indirect=True)
def test_colours_legend_and_a_click_agree_with_xarray_in_the_users_units(tab, host, cube):
    host.publish(cube)
    cell = gridmos.open_cube(cube).sel(latitude=40, longitude=-95, method="nearest")
    tab.open(f"?variable=gust&units=kt#9/{cell.latitude.item()}/{cell.longitude.item()}")
    click_middle(tab)
    for run, lead in [(2, 0), (2, 1), (0, 1)]:
        tab.page.locator("#run").select_option(str(run))
        tab.page.locator("#lead").fill(str(lead))
        at = cell.isel(init_time=run, lead_time=lead)
        gust, low, high = (at[name].item() / KNOT for name in ("gust", "gust_p10", "gust_p90"))
        assert tab.settle().text("#place-value") == f"{gust:.1f} kt ({low:.1f} to {high:.1f})"
        assert share(middle(tab, 40)[:, :25], legend_colour(tab, gust)) > 0.5
    assert tab.text("#legend p >> nth=0") == "Gust (kt)"
    assert tab.page.locator("#place polygon").count() == 1
    assert tab.page.locator("#place tr").count() == 3

    choose(tab, "variable", "Chance of gusts above 25 kt")
    percent = 100 * at.prob_gust_above_25kt.item()
    assert tab.text("#place-value") == f"{percent:.0f} %"
    assert share(middle(tab, 40)[:, :25], legend_colour(tab, percent)) > 0.5


@pytest.mark.parametrize("tab", [SMALL], indirect=True)
def test_only_cells_without_support_are_hatched(tab, host, cube):
    host.publish(cube)
    maps = gridmos.open_cube(cube).isel(init_time=2, lead_time=0)
    for pick, hatched in ((maps.support.argmin(...), True), (maps.support.argmax(...), False)):
        cell = maps.isel(pick)
        tab.open(f"#11/{cell.latitude.item()}/{cell.longitude.item()}")
        plain = share(middle(tab, 40), legend_colour(tab, cell.speed.item()))
        assert 0.6 < plain < 0.8 if hatched else plain > 0.85
        click_middle(tab)
        assert tab.page.locator(".caution").count() == hatched


@pytest.mark.parametrize("tab", [SMALL], indirect=True)
@pytest.mark.parametrize(("grid", "zarr_format"), [(lambert, 3), (lat_lon, 2)])
def test_a_marked_cell_and_its_arrow(tab, host, tmp_path, grid, zarr_format):
    marked = marked_cube(grid, tmp_path, zarr_format=zarr_format, tile_size=256, codec="zstd")
    host.publish(marked.path)
    pixels = middle(tab.open(f"?zarr={zarr_format}#9/{marked.lat}/{marked.lon}"), 25)
    strongest = np.argwhere(abs(pixels - legend_colour(tab, 85)).max(axis=-1) <= 2)
    assert np.hypot(*(strongest.mean(axis=0) - 24.5)) < 2

    # The arrow's head has more ink than its tail, so its ink lies downwind of its middle.
    down, across = (np.argwhere(pixels.sum(axis=-1) < 130) - 24.5).T
    wind = marked.cube.isel(init_time=0, lead_time=0)
    toward = np.array([wind.u[marked.cell], wind.v[marked.cell]]) / 85
    assert (toward @ [across, -down]).mean() > 1
    assert abs(toward @ [down, across]).mean() < 2.2
    assert click_middle(tab) == "85.0 m/s"


@pytest.mark.parametrize("tab", [SMALL], indirect=True)
@pytest.mark.parametrize("name", ["Mercator", "north polar", "rotated", "date line", "global"])
def test_other_grids_and_an_ensemble(tab, host, tmp_path, name):
    grid = GRIDS[name]
    host.publish(made_up(WIND, grid, members=(3, 7), out=tmp_path / "a.zarr"))
    row, column = 7, grid.x.size - 3
    (lon,), (lat,) = grid.to_lon_lat(grid.x[[column]], grid.y[[row]])
    choose(tab.open(f"#10/{lat}/{(lon + 180) % 360 - 180}"), "member", "7")
    speed = xr.open_zarr(tmp_path / "a.zarr").speed.values[0, 1, 0, row, column]
    assert share(middle(tab, 30), GROUND) < 0.01
    assert click_middle(tab).strip() == f"{speed:.1f}"


@pytest.mark.parametrize("tab", [SMALL], indirect=True)
def test_the_keyboard_reaches_everything(tab, host, cube):
    host.publish(cube)
    keys, page = tab.open().page.keyboard, tab.page

    def tab_to(selector):
        for _ in range(12):
            keys.press("Tab")
            if page.locator(f"{selector}:focus").count():
                return
        pytest.fail(f"Tab does not reach {selector}")

    tab_to("#variable")
    keys.press("ArrowDown")
    assert tab.settle().text("#legend p >> nth=0") == "Gust (m/s)"
    tab_to("canvas")
    keys.press("Enter")
    assert " m/s (" in tab.settle().text("#place-value")
    keys.press("Escape")
    assert page.locator("#place").is_hidden()
    tab_to("#play")
    keys.press("Space")
    for lead in "10":  # on, and round again
        expect(page.locator("#lead")).to_have_value(lead, timeout=PATIENCE)
    keys.press("Space")
    assert tab.text("#play") == "Play"
    tab_to("#lead")
    keys.press("End")
    assert "+6" in tab.settle().text("#valid")


@pytest.mark.parametrize("tab", [PHONE], indirect=True)
def test_it_fits_a_phone(tab, host, cube):
    host.publish(cube)
    tab.open().page.locator("#map").tap()
    expect(tab.page.locator("#place svg")).to_be_visible(timeout=PATIENCE)
    for part in ("#variable", "#run", "#units", "#play", "#lead", "#legend", "#place", "#map"):
        box = tab.page.locator(part).bounding_box()
        assert min(box["x"], box["y"]) >= 0, part
        assert box["x"] + box["width"] <= 360.5 and box["y"] + box["height"] <= 640.5, part
    assert box["height"] > 640 / 2


@pytest.mark.parametrize("tab", [SMALL], indirect=True)
def test_a_chunk_that_cannot_be_had_clears_the_map_until_it_can(tab, host, cube):
    host.publish(cube)
    tab.expected = ["status of 503", "status 503"]
    host.broken = ["/speed/2.1."]
    tab.open().page.locator("#lead").fill("1")
    assert re.search("cannot be loaded: .*speed/2.1.* status 503", tab.settle().text("#alert"))
    assert shaded(tab) < 0.02
    host.broken = []
    assert choose(tab, "units", "kt").text("#alert") == ""
    assert shaded(tab) > 0.1


def test_it_says_why_a_cube_cannot_be_loaded(tab, host):
    tab.expected = ["status of 404"]
    assert "/wind.zarr: there is none at that address" in tab.open().text("#alert")
    shutil.copytree(FORMATS / "cube-2-overviews.zarr", host.folder / "old.zarr")
    assert "forecast --append" in tab.open("?cube=old.zarr").text("#alert")
    elsewhere = host.url.replace("127.0.0.1", "localhost")  # this host, as another origin
    assert "another host" in tab.open(f"?cube={elsewhere}/old.zarr").text("#alert")
