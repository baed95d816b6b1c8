"""Threshold scores, gusts and ensembles, through `verify`."""

import numpy as np
import pandas as pd
import pytest
import scores
import xarray as xr
from pytest import approx

import gridmos
from gridmos.verification import metrics
from tests.builders import KNOT, cli, station_list

STATIONS = station_list([-100, -99, -98], [40, 41, 42])
EVE = pd.Timestamp("2019-12-31 18:00")


def cases(days=30, seed=0):
    """Reports with every gust, a forecast of them, and a raw model that is a third too strong."""
    random = np.random.default_rng(seed)
    axes = [STATIONS.station, pd.date_range("2020-01-01", periods=days), [6, 18]]
    keys = pd.MultiIndex.from_product(axes, names=["station", "init_time", "lead_hours"])
    keys = keys.to_frame(index=False)
    keys["valid_time"] = keys.init_time + pd.to_timedelta(keys.lead_hours, "h")
    speed = 1 + random.gamma(3, 2, len(keys))
    gust = speed * (1 + random.gamma(8, 0.06, len(keys)))
    reports = pd.DataFrame({"station": keys.station, "time": keys.valid_time})
    reports = reports.assign(speed=speed, direction=270.0, gust=gust)
    made = np.abs(speed + random.normal(size=len(keys)))
    forecast = keys.assign(u=made, v=0.0, speed=made, direction=270.0, gust=made + 3.6)
    raw = {f"{name}@10m": 1.33 * forecast[name] for name in ("u", "v", "speed", "gust")}
    return reports, forecast, keys.assign(**raw)


def verified(reports, forecast, raw=None, **options):
    """With a report before the first run, so that persistence has every case."""
    reports = pd.concat([reports.drop_duplicates("station").assign(time=EVE), reports])
    given = {"observations": reports, "raw": raw, "stations": STATIONS}
    return gridmos.verify({"mos": forecast}, **given, **options)


def test_counts_agree_with_the_scores_package():
    reports, forecast, raw = cases()
    table = verified(reports, forecast, raw, thresholds=["20kt", 8])["Thresholds"]
    table = table.set_index(["variable", "threshold", "method"]).sort_index()
    for name, written, threshold in (("gust", "20kt", 20 * KNOT), ("speed", "8 m/s", 8)):
        for method, made in (("mos", forecast[name]), ("raw model", raw[f"{name}@10m"])):
            events = (xr.DataArray(1.0 * (x.to_numpy() > threshold)) for x in (made, reports[name]))
            other = scores.categorical.BinaryContingencyManager(*events)
            row, counts = table.loc[name, written, method], other.get_counts()
            found = row[["hits", "misses", "false_alarms", "correct_negatives"]].tolist()
            assert found == [counts[f"{kind}_count"] for kind in ("tp", "fn", "fp", "tn")]
            assert row.frequency_bias == approx(other.frequency_bias().item())
            assert row.hit_rate == approx(other.hit_rate().item())
            assert row.false_alarm_ratio == approx(other.false_alarm_ratio().item())
            assert row.threat_score == approx(other.threat_score().item())


def test_errors_by_class_of_the_raw_speed():
    reports, forecast, raw = cases()
    table = verified(reports, forecast, raw)["By raw class"].set_index(["method", "raw_class"])
    strength, error = raw["speed@10m"], (forecast.speed - reports.speed).abs()
    for label, inside in (
        ("10 to 15 m/s", strength.between(10, 15)),
        ("strongest 2%", strength >= strength.quantile(0.98)),
    ):
        row = table.loc["mos", label]
        assert (row.n, row.speed_mae) == (inside.sum(), approx(error[inside].mean()))
    assert table.loc["raw model"].n[:-1].sum() == len(raw)


@pytest.mark.filterwarnings("ignore:.persistence. has only")
def test_an_absent_metar_gust_counts_as_the_speed_for_thresholds_only(caplog):
    caplog.set_level("INFO")
    reports, forecast, _ = cases()
    metar, short, never = (reports.station == name for name in STATIONS.station)
    absent = metar & (reports.gust < reports.speed + 5)
    reports.loc[absent | never | (short & (reports.time > "2020-01-10")), "gust"] = np.nan
    forecast["prob_gust_above_20kt"] = 0.3
    for made in (forecast, forecast.drop(columns=["u", "v", "speed", "direction"])):
        found = verified(reports, made, leads=6)
        scored = forecast.lead_hours == 6
        filled = reports.gust.mask(absent, reports.speed)[scored].dropna()
        row, overall = found["Thresholds"].iloc[0], found["Overall"].iloc[0]
        assert (row.threshold, row.absent_as_speed) == ("20kt", (absent & scored).sum())
        assert (row.n, row.observed) == (len(filled), (filled > 20 * KNOT).sum())
        assert row.expected == approx(0.3 * len(filled))
        assert overall.brier_gust_above_20kt == approx(((0.3 - (filled > 20 * KNOT)) ** 2).mean())
        assert overall.gust_mae == approx((forecast.gust - reports.gust)[scored].abs().mean())
    assert "absent gusts count as the observed speed" in caplog.text
    assert "No gust is reported, or scored, at S002" in caplog.text
    assert "At S001, most reports have no gust" in caplog.text


def test_gusts_alone_against_reports_that_have_nothing_else():
    reports, forecast, raw = cases()
    forecast = forecast.drop(columns=["u", "v", "speed", "direction"])
    forecast = forecast.assign(gust_p10=forecast.gust - 3, gust_p90=forecast.gust + 3)
    found = verified(
        reports[["station", "time", "gust"]], forecast, raw, period="2020-01-05/2020-01-25"
    )
    scored = forecast.init_time.between("2020-01-05", "2020-01-25")
    overall, error = found["Overall"].set_index("method"), (forecast.gust - reports.gust)[scored]
    assert list(overall.index) == ["mos", "raw model", "climatology", "persistence"]
    assert overall.gust_coverage_10_90["mos"] == approx(100 * (error.abs() <= 3).mean())
    assert overall.gust_bias["raw model"] == approx((raw["gust@10m"] - reports.gust)[scored].mean())
    assert set(found["PIT histogram"].variable) == {"gust"}
    bias = verified(reports, forecast, raw.drop(columns="gust@10m"))["Overall"].gust_bias[1]
    assert bias == approx((1.4 * raw["speed@10m"] - reports.gust).mean())
    with pytest.raises(gridmos.InputError, match="observations have no gust"):
        verified(reports.drop(columns="gust"), forecast)


@pytest.mark.filterwarnings("ignore:.persistence. has only")
def test_unobserved_gusts_leave_the_wind_to_be_scored():
    reports, forecast, _ = cases(days=3)
    with pytest.warns(gridmos.GridmosWarning, match="no gust, so that is not scored"):
        overall = verified(reports.drop(columns="gust"), forecast, leads=18)["Overall"]
    assert "speed_mae" in overall
    assert "gust_mae" not in overall


def test_the_raw_members_get_their_crps_and_their_mean():
    reports, forecast, raw = cases(days=5)
    noise = np.random.default_rng(1).uniform(0.6, 1.4, (4, len(raw)))
    speeds = raw["speed@10m"].to_numpy() * noise
    members = [raw.assign(member=k, **{"speed@10m": speed}) for k, speed in enumerate(speeds)]
    found = verified(reports, forecast, pd.concat(members), leads=18)["Overall"].set_index("method")
    scored = (raw.lead_hours == 18).to_numpy()
    made, seen = xr.DataArray(speeds[:, scored], dims=("m", "n")), reports.speed.to_numpy()[scored]
    crps = scores.probability.crps_for_ensemble(made, xr.DataArray(seen, dims="n"), "m")
    assert found.speed_crps["raw model"] == approx(crps.item(), rel=1e-5)
    assert found.speed_mae["raw ensemble mean"] == approx(abs(made.mean("m") - seen).mean().item())


def test_a_missing_member_leaves_the_crps_of_the_others():
    members, case = np.array([1, 7, np.nan, 3, 4.0]), np.array([0, 1, 0, 0, 1])
    crps = metrics.ensemble_crps(members, np.array([2, 4, 2, 2, 4.0]), case=case)
    assert [np.nanmean(crps[case == k]) for k in (0, 1)] == approx([1 - 0.5, 1.5 - 0.75])


def test_the_summary_the_table_and_the_report(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("gridmos.plots.report.figures.svg", lambda figure: b"")  # slow to lay out
    for name, table in zip(("obs", "mos", "raw", "st"), (*cases(days=3), STATIONS), strict=True):
        table.to_csv(f"{name}.csv", index=False)
    words = "verify mos.csv --observations obs.csv --raw raw.csv --stations st.csv --leads 18"
    words = [*words.split(), "--thresholds", "20mph"]
    assert cli(*words, "--out", "scores.csv", "--report", "report.html") == 0
    summary = capsys.readouterr().out
    assert len(summary.splitlines()) < 35
    assert "better than 'raw model' (too few days to rule out chance)" in summary
    assert "false_alarms" in summary
    saved = pd.read_csv("scores.csv").query("scope == 'thresholds'")
    assert set(saved.threshold) == {"20mph"}
    page = (tmp_path / "report.html").read_text()
    assert all(text in page for text in ("Gust MAE (m/s)", "False alarms", "strongest 2%"))
    assert cli(*words, "--verbose") == 0
    everything = capsys.readouterr().out
    assert "heidke_glahn" in everything
    assert "too few days" in everything
    assert "False" not in everything
    assert cli(*words[:-1], "34 furlongs") == 2
    assert "unknown units 'furlongs'" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore:.persistence. has only")
def test_a_forecast_may_be_any_table_object():
    reports, forecast, _ = cases(days=3)
    keys = ["station", "init_time", "lead_hours"]
    forms = (
        forecast.drop(columns="valid_time").astype({"init_time": "str"}),
        forecast.set_index(keys),
        forecast.set_index(keys).to_xarray(),
        forecast.to_xarray(),
    )
    overall = gridmos.verify([forecast, *forms], observations=reports, leads=18)["Overall"]
    expected = (forecast.gust - reports.gust)[forecast.lead_hours == 18].abs().mean()
    assert overall.gust_mae[:5].tolist() == approx([expected] * 5)
