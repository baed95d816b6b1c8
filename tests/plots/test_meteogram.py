import numpy as np
import pandas as pd
import pytest

from gridmos.core.errors import GridmosWarning, InputError
from gridmos.cube.layout import UNFINISHED, WRITTEN
from gridmos.stages.draw import draw_meteogram

SITES = pd.DataFrame({"station": ["A"], "lat": [40.0], "lon": [-100.25], "name": ["$\\oops{$"]})


def table(days, leads):
    rows = pd.MultiIndex.from_product([days, leads], names=["day", "lead_hours"]).to_frame(False)
    rows["init_time"] = pd.Timestamp("2023-12-31") + pd.to_timedelta(rows["day"], "D")
    rows["valid_time"] = rows["init_time"] + pd.to_timedelta(rows["lead_hours"], "h")
    return rows.assign(station="A", speed=rows["day"] + rows["lead_hours"] / 6, direction=270.0)


def speeds(figure, line=0):
    return figure.axes[0].lines[line].get_ydata()


def test_the_latest_run_with_its_interval_and_observations(words, tmp_path):
    forecasts = table([1, 2], [12, 6]).eval("speed_p10 = speed - 1\nspeed_p90 = speed + 2")
    reports = tmp_path / "obs.csv"
    reports.write_text(
        "station,time,wind_dir,wind_speed\nA,2024-01-02 06:00,180,5\n"
        "B,2024-01-02 06:00,90,9\nA,2024-01-05 06:00,90,8\n"
    )
    figure = draw_meteogram(
        forecasts,
        station="A",
        stations=SITES,
        observations=reports,
        units="mph",
        out=tmp_path / "a.png",
    )
    np.testing.assert_allclose(speeds(figure) * 0.44704, [3, 4])
    np.testing.assert_allclose(speeds(figure, 1) * 0.44704, [5])
    band = figure.axes[0].collections[0].get_paths()[0].vertices[:, 1] * 0.44704
    assert set(band.round(6)) == {2, 3, 5, 6}
    west, south = figure.axes[1].collections
    np.testing.assert_allclose([west.u * 0.44704, west.v], [[3, 4], [0, 0]], atol=1e-6)
    np.testing.assert_allclose([south.u, south.v * 0.44704], [[0], [5]], atol=1e-6)
    assert "$\\oops{$ (A)\nRun 2024-01-02 00:00 UTC" in words(figure)
    with pytest.warns(GridmosWarning, match="no wind at A"):
        draw_meteogram(forecasts, station="A", observations=reports, init="2024-01-01")


def test_a_one_lead_archive_runs_over_valid_time_and_breaks_at_gaps():
    figure = draw_meteogram(table([1, 2, 3, 7, 8], [0]), station="A")
    np.testing.assert_array_equal(speeds(figure), [1, 2, 3, np.nan, 7, 8])


def test_a_cube_is_interpolated_and_its_unfinished_maps_are_left_out(make_cube, words):
    status = [[WRITTEN, UNFINISHED, WRITTEN]]
    cube = make_cube(leads=(6, 12, 18), status=status, speed=np.arange(31))
    figure = draw_meteogram(cube, station="A", stations=SITES)
    np.testing.assert_allclose(speeds(figure), [9.75, np.nan, 9.75])
    assert "simulated" in words(figure)
    with pytest.raises(InputError, match="Give stations"):
        draw_meteogram(cube, station="A")


def test_members_are_never_mixed():
    one = table([1], [6, 12])
    both = pd.concat([one.assign(member=0), one.assign(member=1, speed=9.0)])
    assert speeds(draw_meteogram(both, station="A", member=1)).tolist() == [9, 9]
    with pytest.raises(InputError, match="is an ensemble"):
        draw_meteogram(both, station="A")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows.assign(station="B"), "no station 'A'"),
        (lambda rows: rows.assign(speed=np.nan), "no wind at station A"),
        (lambda rows: rows.drop(columns="speed"), "has no speed"),
        (lambda rows: pd.concat([rows, rows]), "repeats"),
    ],
)
def test_bad_tables(change, message):
    with pytest.raises(InputError, match=message):
        draw_meteogram(change(table([1], [6, 12])), station="A")


def test_gusts_beside_the_wind_or_alone(words):
    forecasts = table([1], [6, 12]).eval(
        "gust = speed + 5\ngust_p10 = gust - 1\ngust_p90 = gust + 1"
    )
    reports = pd.DataFrame({"station": "A", "time": forecasts.valid_time, "gust": [np.nan, 11]})
    figure = draw_meteogram(forecasts.assign(support=0.2), station="A", observations=reports)
    drawn = {line.get_label(): line.get_ydata().tolist() for line in figure.axes[0].lines}
    assert drawn == {"Forecast speed": [2, 3], "Forecast gust": [7, 8], "Observed gust": [11]}
    assert set(figure.axes[0].collections[0].get_paths()[0].vertices[:, 1]) == {6, 7, 8, 9}
    assert "Low support" in words(figure)
    alone = draw_meteogram(forecasts.drop(columns=["speed", "direction"]), station="A")
    assert (len(alone.axes), speeds(alone).tolist()) == (1, [7, 8])
