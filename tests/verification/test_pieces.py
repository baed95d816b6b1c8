"""However the forecasts are cut into pieces, every table is the same."""

import numpy as np
import pandas as pd
import pytest

import gridmos
from gridmos.engine import pairs
from tests.builders import network, observe, weather


def awkward_inputs():
    """Calms, gusts that some stations report only when strong, an ensemble for a raw model, days
    with no reports, and a rival that starts late."""
    stations, random = network(6), np.random.default_rng(0)
    raw = gridmos.extract(weather(40), stations=stations, predictors=["u@10m", "v@10m"])
    reports = observe(raw)
    reports.loc[np.hypot(reports.u, reports.v) < 1, ["u", "v"]] = 0
    speed = np.hypot(reports.u, reports.v)
    gust = speed + random.uniform(0, 6, len(speed))
    reports["gust"] = gust.where((reports.station > "S002") | (gust > speed + 3))
    reports = reports[~reports.time.between("2020-01-08", "2020-01-19")]
    raw = raw[raw.init_time > "2020-01-05"]
    u, v = 0.6 * raw["u@10m"], 0.6 * raw["v@10m"]
    speed = np.hypot(u, v)
    mine = raw[["station", "init_time", "lead_hours", "valid_time"]].assign(
        u=u, v=v, speed=speed, gust=speed + 3, u_sd=0.5, v_sd=0.5
    )
    mine = mine.assign(speed_p10=np.maximum(speed - 1, 0), speed_p90=speed + 1)
    mine["prob_speed_above_3"] = np.tanh(speed / 4)
    late = mine[mine.init_time > "2020-01-28"].assign(speed=speed + 1)
    members = [raw.assign(member=k, **{"u@10m": raw["u@10m"] + k}) for k in range(2)]
    given = {"observations": reports, "raw": pd.concat(members), "stations": stations}
    return {"mine": mine, "late": late}, given


@pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")
def test_pieces_give_the_tables_and_notes_of_the_whole(monkeypatch, caplog):
    caplog.set_level("INFO")
    forecasts, given = awkward_inputs()
    caplog.clear()
    whole, notes = gridmos.verify(forecasts, **given), caplog.messages
    caplog.clear()
    monkeypatch.setattr(pairs, "PIECE_ROWS", 250)
    pieced = gridmos.verify(forecasts, **given)
    assert len(whole) == 8 and len(whole["Overall"]) == 6 and list(pieced) == list(whole)
    for title, table in whole.items():
        pd.testing.assert_frame_equal(pieced[title], table, rtol=1e-10, obj=title)
    assert pieced["Overall"].attrs == whole["Overall"].attrs and caplog.messages == notes
