"""A replay gives what the daily job would have, and nothing that it could not have known."""

import numpy as np
import pandas as pd
import pytest

import gridmos
from tests.builders import cli, network, observe, weather

pytestmark = pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")

WINDS = ["u@10m", "v@10m", "speed@10m"]
STATIONS, START = network(8), "2020-01-21"
OPTIONS = {"stations": STATIONS, "predictors": WINDS, "method": "bias-field"}


@pytest.fixture(scope="module")
def table():
    table = gridmos.extract(weather(32, leads=range(0, 31, 6)), stations=STATIONS, predictors=WINDS)
    table[WINDS] = table.groupby(["station", "valid_time"])[WINDS].transform("first")
    return table


@pytest.fixture(scope="module")
def reports(table):
    return observe(table, np.where(table.valid_time < START, 0.6, 0.8))


def test_it_gives_the_forecasts_of_train_update_and_forecast(table, reports):
    replayed = gridmos.replay(table, observations=reports, start=START, **OPTIONS)
    model = gridmos.train(table, observations=reports[reports.time < START], **OPTIONS)
    made = []
    for day in pd.date_range(START, "2020-02-01"):
        known = reports[(reports.time >= START) & (reports.time < day)]
        if len(known):
            model = gridmos.update(table, equations=model, observations=known)
        made.append(gridmos.forecast(table, equations=model, init=day, quantiles=[10, 90]))
    pd.testing.assert_frame_equal(replayed, pd.concat(made, ignore_index=True), atol=1e-4)
    scores = pd.DataFrame(replayed.attrs["scores"]).set_index("method").vector_rmse
    assert scores["learning daily"] < scores["frozen model"]


@pytest.mark.parametrize("more", [[], ["observed_speed"]])
def test_changing_later_reports_changes_no_earlier_forecast(table, reports, more):
    """The later ones stay at a station's last wind, which makes that look stuck too."""
    cut = pd.Timestamp("2020-01-27")
    later = reports.time > cut
    last = reports[reports.time == cut - pd.Timedelta(hours=6)].set_index("station")
    stuck = {name: reports.station.map(last[name]) for name in "uv"}
    reports = reports.assign(**{n: reports[n].mask(reports.time == cut, stuck[n]) for n in "uv"})
    other = reports.assign(**{n: reports[n].mask(later, stuck[n]) for n in "uv"})
    options = OPTIONS | {"start": START, "predictors": WINDS + more, "force": more or None}
    first, second = (gridmos.replay(table, observations=one, **options) for one in (reports, other))
    earlier = first.init_time <= cut
    pd.testing.assert_frame_equal(first[earlier], second[earlier], check_exact=True)
    assert not np.allclose(first.speed[~earlier], second.speed[~earlier])


def test_the_command_prints_the_verdict_and_refuses_a_start_outside_the_record(
    table, reports, tmp_path, capsys, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    for name, one in {"runs": table, "obs": reports, "list": STATIONS}.items():
        one.to_csv(f"{name}.csv", index=False)
    words = [
        "replay",
        "runs.csv",
        "--stations",
        "list.csv",
        "--observations",
        "obs.csv",
        "--method",
        "generalized",
    ]
    assert cli(*words, "--start", START, "--thresholds", "5", "--out", "issued.csv") == 0
    said = " ".join(capsys.readouterr().out.split())
    assert all(text in said for text in ("than 'raw model'", "than 'frozen model'", "10-90%"))
    issued = pd.read_csv("issued.csv")
    assert len(issued) == 12 * 6 * len(STATIONS) and "prob_speed_above_5" in issued
    for start, cause in (
        ("2019-01-01", "every report is after"),
        ("2021-01-01", "earlier --start"),
    ):
        assert cli(*words, "--start", start) == 2
        assert cause in capsys.readouterr().err
