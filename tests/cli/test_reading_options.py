"""The options for reading reach every command, and its function and its pipeline stage."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gridmos
from gridmos.cli.commands import COMMANDS
from gridmos.cli.options import READING
from gridmos.observations import Reading
from gridmos.storage import catalog
from tests.builders import cli, network, observe, weather

pytestmark = pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")
PAGE = (Path(__file__).parents[2] / "docs/observations.md").read_text("utf-8")
COLUMNS = {"station": ["Kennung", "Ort"], "lat": "B", "time": "Zeit", "u": "Ost", "v": "Nord"}
OPTIONS = {"missing": "k.A.", "speed_units": "0.1 m/s", "timezone": "CET"}
FLAGS = shlex.split(
    "--column station=Kennung --column station=Ort --column lat=B --column time=Zeit "
    "--column u=Ost --column v=Nord --missing k.A. --speed-units '0.1 m/s' --timezone CET"
)
PIPELINE = """
[common]
stations = "orte.csv"
observations = "wind.csv"
columns = { station = ["Kennung", "Ort"], lat = "B", time = "Zeit", u = "Ost", v = "Nord" }
missing = "k.A."
speed_units = "0.1 m/s"
timezone = "CET"

[[stage]]
command = "verify"
forecasts = "raw.csv"
out = "piped.csv"
"""


@pytest.fixture
def plain(tmp_path, monkeypatch):
    """Stations and observations, which are also saved in a form that needs every option."""
    monkeypatch.chdir(tmp_path)
    stations = network(6)
    table = gridmos.extract(weather(20), stations=stations, predictors=["u@10m", "v@10m"])
    table.to_csv("table.csv", index=False)
    gridmos.forecast("table.csv", equations="raw", stations=stations, out="raw.csv")
    reports = observe(table)
    stations.rename(columns={"station": "Kennung", "lat": "B"}).to_csv("orte.csv", index=False)
    odd = {"Ort": reports.station, "Zeit": reports.time + pd.Timedelta("1h")}
    odd = pd.DataFrame(odd | {"Ost": 10 * reports.u, "Nord": 10 * reports.v})
    odd.iloc[0, 2] = np.nan
    odd.to_csv("wind.csv", index=False, na_rep="k.A.")
    return {"stations": stations, "observations": reports[1:]}


def test_odd_files_with_options_give_what_plain_tables_do(plain):
    odd = {"stations": "orte.csv", "observations": "wind.csv", "columns": COLUMNS, **OPTIONS}
    words = ["--stations", "orte.csv", "--observations", "wind.csv", *FLAGS]
    assert cli("train", "table.csv", *words, "--out", "model.nc") == 0
    found = gridmos.forecast("table.csv", equations="model.nc", **odd)
    expected = gridmos.forecast("table.csv", equations=gridmos.train("table.csv", **plain), **plain)
    np.testing.assert_allclose(found[["u", "v"]], expected[["u", "v"]], atol=1e-4)

    gridmos.verify("raw.csv", **plain, out="scores.csv")
    Path("job.toml").write_text(PIPELINE)
    gridmos.run_pipeline("job.toml")
    pd.testing.assert_frame_equal(pd.read_csv("piped.csv"), pd.read_csv("scores.csv"), atol=1e-4)
    assert cli("meteogram", "raw.csv", *words, "--station=S001", "--units=kt", "--out=m.svg") == 0


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_that_reads_files_takes_the_options(name):
    command = COMMANDS[name]
    given = {one.key: one for one in command.options}
    reads = any(key in given and given[key].path == "in" for key in ("stations", "observations"))
    assert (reads or name == "observations") == ("columns" in given)
    if reads:
        assert given.keys() >= Reading.__annotations__.keys()
        with pytest.raises(gridmos.InputError, match="'Mars' is not a known time zone"):
            getattr(gridmos, command.function)("absent", timezone="Mars")


def test_the_reading_keywords_are_the_commands_options():
    assert {one.key for one in READING} == set(Reading.__annotations__)


def test_the_manuals_logger(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("csv", "toml"):
        Path(f"logger.{name}").write_text(re.search(f"(?s)```{name}\n(.*?)```", PAGE)[1])
    command = re.search("(?s)gridmos (observations logger.csv.*?)```", PAGE)[1]
    assert cli("observations", "logger.csv", "--out", "no.csv") == 2
    assert cli(*shlex.split(command.replace("\\\n", ""))) == 0
    found = gridmos.read_observations("logger.csv", layout="logger.toml", station="ROOF")
    pd.testing.assert_frame_equal(gridmos.read_observations("checked.csv"), found)
    assert found["time"][0].hour == 12 and found.attrs["dropped"] == {"no wind": 1}
    assert list(found.loc[0, ["speed", "direction", "gust"]]) == pytest.approx([5.2, 270, 8.8])
    assert all(f"`{name}`" in PAGE for name in catalog.names("observations"))
