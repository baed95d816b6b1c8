"""Daily learning: what it learns, and that it does not matter how the reports arrive."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gridmos
from gridmos.ingest import inputs
from tests.builders import cli, errors, network, observe, station_list, weather

pytestmark = pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")

WINDS = ["u@10m", "v@10m", "speed@10m"]
GRIDS, STATIONS = weather(70, leads=(0, 6, 12, 18, 24)), network(12)
LEARNT = ["running_shared", "running_own", "running_bias", "running_width"]


@pytest.fixture(scope="module")
def table():
    """Two runs meet each 00 UTC report, and agree on it."""
    table = gridmos.extract(GRIDS, stations=STATIONS, predictors=WINDS)
    table[WINDS] = table.groupby(["station", "valid_time"])[WINDS].transform("first")
    return table


@pytest.fixture(scope="module")
def model(table):
    given = {"stations": STATIONS, "observations": observe(table), "predictors": WINDS}
    return gridmos.train(table, as_of="2020-01-30T23", **given)


@pytest.fixture(scope="module")
def changed(table):
    """After the training, half the stations' winds are stronger and turned."""
    reports = observe(table, np.where(table.station < "S006", 0.9 * np.exp(0.3j), 0.6))
    return reports[reports.time >= "2020-01-31"]


def days(reports, first, last):
    return reports[reports.time.dt.floor("D").between(f"2020-{first}", f"2020-{last}")]


def fed(table, model, *batches):
    for reports in batches:
        model = gridmos.update(table, equations=model, observations=reports)
    return model


def test_slopes_are_learnt_at_the_stations_that_changed(table, model, changed):
    updated = gridmos.update(table, equations=model, observations=changed, as_of="2020-03-05")
    later = table[table.init_time > "2020-03-05"]
    made = gridmos.forecast(later, equations=updated)
    ours, raw = (made.u + 1j * made.v).values, (later["u@10m"] + 1j * later["v@10m"]).values
    for some, factor in ((made.station < "S006", 0.9 * np.exp(0.3j)), (made.station > "S005", 0.6)):
        found = np.vdot(raw[some], ours[some]) / np.vdot(raw[some], raw[some])
        assert abs(found - factor) < 0.06
    frozen = gridmos.forecast(later, equations=model)
    observed = gridmos.read_observations(changed)
    assert errors(made, observed)[0] < 0.5 * errors(frozen, observed)[0]


def test_late_repeated_and_reordered_reports_give_the_same_model(table, model, changed):
    at_once = fed(table, model, days(changed, "01-31", "02-20"))
    late = changed.station == "S003"
    muddled = fed(
        table,
        model,
        days(changed[~late], "01-31", "02-05"),
        days(changed[late], "01-31", "02-05"),
        days(changed, "02-02", "02-13"),
        days(changed, "02-19", "02-20"),
        days(changed, "02-16", "02-18").assign(u=1.5),  # which are then put right
        days(changed, "02-14", "02-19").sample(frac=1, random_state=0),
    )
    xr.testing.assert_allclose(muddled[LEARNT], at_once[LEARNT], atol=1e-9)
    assert muddled.sizes["running_case"] == 8 * 5 * len(STATIONS)


def test_the_nearer_of_two_reports_counts_whichever_comes_first(table, model, changed):
    exact = days(changed, "02-01", "02-02")
    early = exact.assign(time=exact.time - pd.Timedelta(minutes=20), u=exact.u + 3)
    expected = fed(table, model, exact)[LEARNT]
    for batches in ((exact, early), (early, exact)):
        xr.testing.assert_allclose(fed(table, model, *batches)[LEARNT], expected, atol=1e-9)


def test_reports_that_come_too_late_are_named_and_change_nothing(table, model, changed):
    updated = fed(table, model, days(changed, "01-31", "02-20"))
    with pytest.warns(gridmos.GridmosWarning, match="48 reports from before 2020-02-13.*reset"):
        again = fed(
            table, updated, days(changed, "02-03", "02-03").assign(u=9.0, v=lambda r: r.u + r.v)
        )
    xr.testing.assert_identical(again, updated)


@pytest.mark.parametrize("noise", [0.3, 1.2])
def test_the_interval_follows_errors_that_shrink_or_grow(table, model, noise):
    reports = gridmos.read_observations(observe(table, noise=noise, seed=5))
    updated = fed(table, model, days(reports, "01-31", "02-29"))

    def cover(equations):
        later = table[table.init_time >= "2020-03-01"]
        made = gridmos.forecast(later, equations=equations, quantiles=[10, 90])
        both = made.merge(reports, left_on=["station", "valid_time"], right_on=["station", "time"])
        return both.speed_y.between(both.speed_p10, both.speed_p90).mean()

    assert abs(cover(model) - 0.8) > 0.12
    assert cover(updated) == pytest.approx(0.8, abs=0.06)


def test_a_storm_gets_no_larger_correction_than_the_strongest_known_wind(table, model, changed):
    updated, last = fed(table, model, changed), table[table.init_time == table.init_time.max()]

    def added(speed):
        storm = last.assign(**dict(zip(WINDS, (speed, 0.0, speed), strict=True)))
        new, old = (gridmos.forecast(storm, equations=one).speed for one in (updated, model))
        return (new - old).max()

    assert 1 < added(60.0) < 1.2 * added(30.0)


def test_a_new_station_joins_and_its_cell_agrees_with_it(model):
    newcomer = station_list([-100.0], [37.0], elev_m=200.0).assign(station="NEW")
    there = gridmos.extract(GRIDS, stations=newcomer, predictors=WINDS, leads="0-18/6")
    reports = observe(there, 0.3)
    given = {"stations": pd.concat([STATIONS, newcomer]), "leads": "0-18/6"}
    updated = gridmos.update(GRIDS, equations=model, observations=reports, **given)
    made = gridmos.forecast(GRIDS, equations=updated, stations=newcomer, init="latest")
    assert errors(made, gridmos.read_observations(reports))[0] < 1.0
    cell = gridmos.forecast(GRIDS, equations=updated, init="latest").sel(
        latitude=37, longitude=-100
    )
    np.testing.assert_allclose(cell.speed[0], made.speed, atol=0.3)


def test_an_update_leaves_the_trained_model_as_it_was(table, model, changed, tmp_path):
    gridmos.save_model(fed(table, model, changed), tmp_path / "m.nc")
    updated = gridmos.load_model(tmp_path / "m.nc")
    added = set(updated.variables) - set(model.variables)
    assert all(name.startswith("running_") for name in added)
    xr.testing.assert_equal(updated.drop_vars(added), model)
    with pytest.raises(gridmos.InputError, match="lacks running_xy"):
        gridmos.load_model(updated.drop_vars("running_xy"))
    with pytest.raises(gridmos.InputError, match="already learnt from reports after"):
        gridmos.update(table, equations=updated, observations=changed, as_of="2020-02-10")


def test_as_of_is_the_same_as_not_having_later_reports(table, model, changed):
    """Even where the later ones show that a sensor was stuck."""
    stuck = (changed.station == "S001") & changed.time.between("2020-02-08", "2020-02-14")
    reports = changed.assign(u=changed.u.mask(stuck, 2.0), v=changed.v.mask(stuck, 1.0))
    known = reports[reports.time <= "2020-02-09T06"]
    cut = gridmos.update(table, equations=model, observations=reports, as_of="2020-02-09T06")
    xr.testing.assert_identical(cut, fed(table, model, known))
    given = {"stations": STATIONS, "predictors": WINDS, "method": "generalized"}
    xr.testing.assert_equal(
        gridmos.train(table, observations=reports, as_of="2020-02-09T06", **given),
        gridmos.train(table, observations=known, **given),
    )


def test_forecasts_whose_reports_trained_the_model_draw_a_warning(table):
    given = {"stations": STATIONS, "observations": observe(table), "predictors": WINDS}
    model = gridmos.train(table, period="2020-01-01/2020-01-31", method="generalized", **given)
    said = "12 of 60 forecasts are valid within the training period.*2020-02-01T00:00"
    with pytest.warns(gridmos.GridmosWarning, match=said):
        made = gridmos.forecast(table, equations=model, init="2020-02-01")
    with pytest.warns(gridmos.GridmosWarning, match=said):
        gridmos.verify(made, observations=given["observations"], equations=model)


def test_a_daily_update_opens_only_the_files_of_its_days(model, changed, tmp_path, monkeypatch):
    monkeypatch.setenv("GRIDMOS_CACHE", str(tmp_path / "cache"))
    (archive := tmp_path / "runs").mkdir()

    def add(day):
        GRIDS[WINDS[:2]].isel(init_time=[day]).to_netcdf(archive / f"{day}.nc")

    def update(date):
        days(changed, date, date).to_csv(tmp_path / "obs.csv", index=False)
        given = "--equations", tmp_path / "m.nc", "--observations", tmp_path / "obs.csv"
        assert cli("update", archive, *given) == 0

    for day in range(30, 41):
        add(day)
    gridmos.save_model(model, tmp_path / "m.nc")
    update("02-10")
    add(41)
    opened, scan = [], inputs.scan_path
    monkeypatch.setattr(inputs, "scan_path", lambda *a: opened.append(a[0]) or scan(*a))
    update("02-11")
    assert sorted(path[-5:] for path in opened) == ["40.nc", "41.nc"]
    expected = fed(GRIDS, model, days(changed, "02-10", "02-11"))
    xr.testing.assert_allclose(gridmos.load_model(tmp_path / "m.nc")[LEARNT], expected[LEARNT])
