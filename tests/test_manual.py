"""The documented examples and the ready pipelines, run as they are written."""

import contextlib
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gridmos
from gridmos.cli.parser import parse
from gridmos.predictors.names import KINDS
from tests import manual
from tests.builders import NAM, cli, network, observe, station_list, weather
from tests.ingest.live.servers import Server, recent_run

pytestmark = pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")
ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def commands(text):
    lines = re.findall(r"^ *((?:gridmos|cd) .*)", text.replace("\\\n", " "), re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]


def follow(text):
    for program, *words in commands(text):
        if program == "cd":
            os.chdir(*words)
        else:
            assert cli(*words) == 0, words


def test_the_tutorial_and_the_examples_that_build_on_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    demo, *steps = blocks("docs/tutorial.md", "sh")
    follow(demo)
    said = "".join(capsys.readouterr())
    assert "warning" not in said
    assert len(said.splitlines()) < 70
    *up_to_the_maps, update = steps
    follow("".join(up_to_the_maps))
    assert "warning" not in "".join(capsys.readouterr())
    follow(update)
    follow("".join(blocks("docs/cube.md", "sh") + blocks("docs/operations.md", "sh")))
    Path("example.toml").write_text(blocks("docs/pipelines.md", "toml")[0])
    assert cli("run", "example.toml") == 0
    assert pd.read_csv("results/latest.csv").speed_p90.notna().all()

    # The demo leaves a CONUS cube, finds the planted local effects, and does nothing twice.
    cube = xr.open_zarr("../wind.zarr")
    assert (cube.speed.shape, cube.source_model) == ((1, 4, 1377, 2145), "SIMULATED weather")
    assert (cube.gust >= cube.speed).where(cube.speed.notnull(), True)[0, 2].all()
    assert cube.prob_gust_above_25kt[0, 2].max() > 0.9
    bias = xr.load_dataset("../bias.nc").speed_bias.sel(latitude=40)
    assert bias.sel(longitude=-100) < bias.sel(longitude=-88) - 0.4
    assert set(gridmos.demo(out="..").outcome) == {"unchanged"}


def test_the_example_catalog_and_equation(data, tmp_path):
    for name, page in (("source", "inputs"), ("equation", "predictors")):
        (tmp_path / f"{name}.toml").write_text(blocks(f"docs/{page}.md", "toml")[0])
    cube = gridmos.forecast(
        data / NAM, equations=tmp_path / "equation.toml", source=tmp_path / "source.toml"
    )
    assert cube.source_model == "My WRF"
    assert 2 < cube.speed.mean() < 10


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with Server() as running:
        for name, value in running.environment(tmp_path / "cache").items():
            monkeypatch.setenv(name, value)
        yield running


def simulate(archive, observations):
    """Small files in the current folder. It returns the runs."""
    runs, stations = weather(35, (6, 12)), network()
    runs.to_netcdf(archive)
    stations.to_csv("stations.csv", index=False)
    reports = observe(gridmos.extract(runs, stations=stations, predictors=["u@10m", "v@10m"]))
    reports.assign(gust=1 + 1.5 * np.hypot(reports.u, reports.v)).to_csv(observations, index=False)
    return runs


def test_the_readme_leads_with_train_forecast_and_map(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulate("archive.nc", "observations.csv").isel(init_time=[-1]).to_netcdf("new-run.nc")
    follow(blocks("README.md", "sh")[0])
    assert {"gust_p90", "prob_gust_above_34kt"} <= set(gridmos.open_cube("wind.zarr"))
    assert Path("wind.png").stat().st_size > 50_000


def test_the_example_of_verification_finds_the_users_own_rows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulate("gfs.nc", "obs.csv")
    gridmos.forecast("gfs.nc", equations="raw", stations="stations.csv", out="forecasts.csv")
    names = {"gridmos": gridmos}
    exec(blocks("docs/verification.md", "python")[0], names)
    assert names["worst"].method.tolist() == ["forecasts"] * 5


def test_the_page_on_gusts_ensembles_and_blends(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runs = simulate("gfs.nc", "obs.csv")
    others = [weather(35, (6, 12), seed=seed) - weather(35, (6, 12), seed=9) for seed in (3, 4, 5)]
    with xr.set_options(keep_attrs=True):
        members = xr.concat(
            [runs + 0.2 * one for one in others], pd.Index([0, 1, 2], name="member")
        )
    members.to_netcdf("gefs.nc")
    members.sel(member=0, lon=slice(-110, -95), drop=True).to_netcdf("hrrr.nc")
    follow("".join(blocks("docs/gusts-ensembles-blends.md", "sh")))
    gusts, ensemble, blend = map(gridmos.open_cube, ("gusts.zarr", "ensemble.zarr", "blend.zarr"))
    assert abs(gusts.gust - 1 - 1.5 * gusts.speed).where(gusts.support == 1).max() < 0.5
    assert "member" not in ensemble.speed_p90.dims
    backup = blend.backup.sel(latitude=40, longitude=[-102, -92])
    assert (backup.values == [0, 1]).all()


def test_the_example_of_hub_height(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulate("gfs.nc", "obs.csv")
    seen = pd.read_csv("obs.csv")
    lidar = seen[["station", "time"]].assign(speed=2 * np.hypot(seen.u, seen.v))
    lidar.to_csv("lidar.csv", index=False)
    follow(blocks("docs/hub-height.md", "sh")[0])
    hub, raw = map(gridmos.open_cube, ("hub.zarr", "raw.zarr"))
    assert hub.height == raw.height == 100
    assert abs(hub.direction - raw.direction).median() < 0.2


TRY_TEMPERATURE = """
from gridmos.model.predictands import PREDICTANDS, Predictand, Variable
{example}
PREDICTANDS[TEMPERATURE.name] = TEMPERATURE

import sys
from gridmos.cli import main
sys.exit(any(main(line.split()) for line in sys.argv[1:]))
"""


def test_the_example_predictand_needs_no_other_code(tmp_path):
    runs, stations = weather(40, (6, 12)), network()
    runs["temperature@2m"] = (285 + runs["v@10m"]).assign_attrs(units="K")
    runs.to_netcdf(tmp_path / "gfs.nc")
    stations.to_csv(tmp_path / "stations.csv", index=False)
    raw = gridmos.extract(runs, stations=stations, predictors=["temperature@2m", "u@10m"])
    truth = raw["temperature@2m"] + 2 + 0.3 * raw["u@10m"]
    celsius = truth - 273.15 + np.random.default_rng(0).normal(0, 0.5, len(raw))
    reports = raw[["station", "valid_time"]].assign(
        **{"T[degC]": celsius.mask(raw.index == 7, 999)}
    )
    reports.to_csv(tmp_path / "obs.csv", index=False)
    observed = "--observations obs.csv --column temperature=T[degC]"
    forecast = "forecast gfs.nc --equations m.nc --quantiles 10,90 --thresholds 15degC"
    lines = [
        f"train gfs.nc --stations stations.csv {observed} --predictand temperature --out m.nc",
        f"update gfs.nc --equations m.nc {observed}",
        f"{forecast} --stations stations.csv --out t.csv",
        f"{forecast} --init latest --out t.zarr",
        f"verify t.csv {observed} --raw gfs.nc --stations stations.csv",
        "map t.zarr --out t.png",
    ]
    script = TRY_TEMPERATURE.format(example=blocks("docs/architecture.md", "python")[0])
    options = {"cwd": tmp_path, "capture_output": True, "text": True}
    done = subprocess.run([sys.executable, "-c", script, *lines], **options)
    assert done.returncode == 0, done.stderr
    assert "impossible temperature: 1" in done.stderr
    table = pd.read_csv(tmp_path / "t.csv")
    assert abs(table.temperature - truth).mean() < 0.1
    assert table["prob_temperature_above_288.15"].corr(truth > 288.15) > 0.9
    assert gridmos.open_cube(tmp_path / "t.zarr").temperature_p90.units == "K"


def test_the_readmes_live_forecast(data, server):
    server.publish_gfs(data, recent_run(), leads=range(0, 49, 3))
    follow(blocks("README.md", "sh")[1])
    assert gridmos.open_cube("today.zarr").speed.shape == (1, 17, 1377, 2145)


def test_the_live_pipeline_and_the_cron_script(data, server):
    stations, days = network(12).assign(station=[f"A{k:02}" for k in range(12)]), range(1, 5)
    for day in days:
        server.publish_gfs(data, f"2025-06-0{day}T00", leads=[6], scale=1 + day / 5)
    server.publish_gfs(data, recent_run(), leads=[6])
    raw = gridmos.extract(
        "gfs",
        stations=stations,
        period="2025-06-01/2025-06-04",
        cycles=0,
        leads=6,
        predictors=["speed@10m"],
    )
    reports = raw.assign(valid=raw.valid_time, drct=270, sknt=np.rint(3 * raw["speed@10m"]))
    server.publish_mesonet("IA_ASOS", stations, reports[["station", "valid", "drct", "sknt"]])
    period = "2025-06-01/2025-06-04"
    variables = {
        "out": "out",
        "runs": period,
        "reports": period,
        "leads": "6",
        "network": "IA_ASOS",
    }
    assert set(
        gridmos.run_pipeline(ROOT / "pipelines/gfs-asos.toml", variables=variables).outcome
    ) == {"ran"}
    assert gridmos.load_model("out/model.nc").correlation.sel(output="speed") > 0.9
    environment = os.environ | {
        "LEADS": "6",
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
    }
    subprocess.run(
        ["bash", ROOT / "pipelines/cycle.sh", "glahn1970", "rolling.zarr"],
        env=environment,
        check=True,
    )


@pytest.mark.parametrize("name", ["wind", "pressure-dynamic", "pressure-statistical"])
def test_ready_pipelines_on_the_french_pairs(data, tmp_path, monkeypatch, name):
    monkeypatch.setattr("gridmos.plots.report.figures.svg", lambda figure: b"")  # slow to lay out
    variables = {"out": tmp_path, "train": "2005-01-01/2005-12-31", "test": "2006-01-01/2006-03-31"}
    variables["data" if name == "wind" else "analyses"] = data / "pairs" / "france"
    if name != "wind":
        variables["stations"] = tmp_path / "points.csv"
        station_list([1, 4, 7, 10], [49.5] * 4).to_csv(variables["stations"], index=False)
    gridmos.run_pipeline(ROOT / "pipelines" / f"{name}.toml", variables=variables)
    for path in tmp_path.glob("*scores.csv"):
        rmse = (
            pd.read_csv(path)
            .query("scope == 'overall'")
            .set_index("method")
            .filter(like="rmse")
            .iloc[:, 0]
        )
        assert rmse.iloc[0] < rmse["persistence"], path
    assert list(tmp_path.glob("*.png"))


@pytest.mark.parametrize(
    "page", [*PAGES, *(ROOT / "pipelines").glob("*.*")], ids=lambda path: path.name
)
def test_every_command_that_is_shown_parses_and_every_link_leads_somewhere(page):
    # A script's optional words, ${NAME:+--flag "$NAME"}, are read with a number for the name.
    text = re.sub(r'\$\{(\w+):\+(\S+) "\$\1"\}', r"\2 1", page.read_text())
    shown = "".join(
        re.findall(r"^(?:    .*\n|gridmos [a-z]+ .*--.*\n)", text.replace('"""', ""), re.MULTILINE)
    )
    for program, *words in commands(shown.replace("[options]", "")) if page != manual.PAGE else ():
        with contextlib.redirect_stderr(None):
            assert program == "cd" or parse(words)
    for link in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / link).exists(), link


def test_the_reference_pages_are_complete():
    assert manual.PAGE.read_text() == manual.page(), "run: python -m tests.manual"
    text = "".join((ROOT / "docs" / f"{name}.md").read_text() for name in ("predictors", "papers"))
    names = {name for name in KINDS if "sector" not in name}
    assert [name for name in names if f"`{name.removeprefix('geostrophic_')}`" not in text] == []
    listed = manual.REFERENCE.read_text() + (ROOT / "docs" / "calc.md").read_text()
    assert [name for name in manual.public() if name.removeprefix("calc.") not in listed] == []
    assert manual.REFERENCE.read_text() == manual.reference(), "run: python -m tests.manual"


def test_every_option_is_on_the_page_of_commands():
    text = manual.page()
    for name, command in manual.COMMANDS.items():
        own = re.search(rf"(?s)## {name}\n.*?\n## ", text)[0]
        for option in manual.ungrouped(command):
            assert option.flag in own
            assert manual.entry(option) in text


def test_the_python_tutorial_finds_what_it_planted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    left = manual.run_python_tutorial()
    plt.close(left["figure"])
    inside = left["ratio"].sel(longitude=slice(-102, -90))
    assert abs(inside - (0.8 - (inside.longitude + 96) / 40)).max() < 0.1
    overall = left["scores"]["Overall"].set_index("method")
    assert 1.35 < overall.vector_rmse["calibrated"] < 1.5 < 2 < overall.vector_rmse["raw model"]
    assert 75 < overall.coverage_10_90["calibrated"] < 85
    assert left["found"][["u", "v"]].iloc[0].tolist() == pytest.approx([2, 0], abs=0.2)
    shown = re.findall(r"img/python-(.*?)\)", (ROOT / "docs/python.md").read_text())
    assert sorted(shown) == sorted(path.name for path in tmp_path.glob("*.png"))


def test_the_site_builds_and_needs_no_network(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    reference = (tmp_path / "reference.html").read_text()
    assert "Smooth the heights to this length" in reference
    assert [name for name in manual.public() if f'id="gridmos.{name}"' not in reference] == []
    for page in tmp_path.glob("*.html"):
        assert not re.search(r'<(script|link|img)[^>]*(src|href)="(https?:)?//', page.read_text())
