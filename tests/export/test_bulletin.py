import numpy as np
import pandas as pd
import pytest

from gridmos.core.errors import InputError
from gridmos.export.bulletin import wind_code
from gridmos.stages.export import bulletin

KNOT = 1852 / 3600
MAV_LEADS = [*range(6, 61, 3), 66, 72]


def table(station="KDSM", init="2024-09-29 12:00", leads=(6,), knots=10, direction=270):
    start = pd.Timestamp(init)
    valid = start + pd.to_timedelta(leads, "h")
    times = {"station": station, "init_time": start, "lead_hours": leads, "valid_time": valid}
    return pd.DataFrame(times | {"speed": np.multiply(knots, KNOT), "direction": direction})


def test_the_layout_is_that_of_a_real_bulletin(data, tmp_path):
    lines = (data / "observations/gfs_mos_MAV_2014010100.txt").read_text().splitlines()
    real = [x for x in lines if "GUIDANCE" in x or x.startswith(("DT", "HR", "WDR", "WSP"))]
    blocks = [real[k : k + 5] for k in range(0, len(real), 5)]
    assert len(blocks) == 3
    tables = []
    for heading, _, _, *winds in blocks:
        tens, knots = (np.array(line.split()[1:], int) for line in winds)
        tables.append(table(heading[:4], "2014-01-01", MAV_LEADS, knots, tens * 10 % 360))
    pd.concat(tables).to_csv(tmp_path / "table.csv", index=False)
    text = bulletin(tmp_path / "table.csv", out=tmp_path / "mos.txt")
    assert text == "\n\n".join(map("\n".join, blocks)).replace("GFS MOS", "GMS MOS") + "\n"
    assert (tmp_path / "mos.txt").read_text() == text


@pytest.mark.parametrize(
    ("knots", "direction", "code"),
    [
        (0, np.nan, (0, 0)),
        (0.4, 200, (0, 0)),
        (0.6, 4.9, (36, 1)),
        (10, 355, (36, 10)),
        (10, 5, (1, 10)),
        (10, np.nan, (99, 10)),
        (np.nan, np.nan, (99, 99)),
        (98.8, 90, (9, 98)),
        (99.2, 90, (9, 100)),
    ],
)
def test_codes(knots, direction, code):
    assert wind_code(knots * KNOT, direction) == code


@pytest.mark.parametrize(
    ("leads", "line"),
    [
        (MAV_LEADS, "DT /SEPT 29/SEPT 30                /OCT   1                /OCT   2"),
        ([0, 24, 48, 54], "DT /29  /30/1"),
        ([0, 240], "DT /29  /OCT   9"),
        ([6], "DT /SEPT 29"),
    ],
)
def test_dates_stand_over_their_first_hour(leads, line):
    assert bulletin(table(leads=leads)).splitlines()[1] == line


def test_runs_stations_and_members():
    rows = pd.concat([table("A"), table("B", knots=7), table("A", "2024-09-28", knots=3)])
    assert bulletin(rows, stations=["B"]).endswith("WSP  07\n")
    assert bulletin(rows, stations=["A"]).endswith("WSP  10\n")
    assert bulletin(rows, init="2024-09-28").endswith("WSP  03\n")
    members = pd.concat([table().assign(member=k) for k in (1, 2)])
    assert bulletin(members).splitlines()[6].endswith("1200 UTC  MEMBER 2")
    with pytest.raises(InputError, match="no station 'C'"):
        bulletin(rows, stations=["C"])
    with pytest.raises(InputError, match="whole hours"):
        bulletin(table(leads=[0.5]))


def test_gusts_have_a_line_of_their_own():
    rows = table(leads=[6, 9, 12]).assign(gust=[17.5, np.nan, 60])
    assert bulletin(rows).splitlines()[-2:] == ["WSP  10 10 10", "GST  34 99117"]
    alone = bulletin(rows.drop(columns=["speed", "direction"]))
    assert alone.splitlines()[2:] == ["HR   18 21 00", "GST  34 99117"]


def test_a_table_as_xarray_or_with_its_keys_in_the_index():
    rows = pd.concat([table("A", leads=[6, 9]), table("B", leads=[6], knots=7)])
    indexed = rows.set_index(["station", "init_time", "lead_hours"])
    assert bulletin(indexed) == bulletin(indexed.to_xarray()) == bulletin(rows)
