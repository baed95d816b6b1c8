import csv

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from gridmos.core import limits
from gridmos.core.errors import GridmosWarning, InputError
from gridmos.tables.table import check_table_path, is_table, read_table, write_table

SUFFIXES = ["csv", "csv.gz", "parquet", "nc"]


def sample(stations=("07005", "=1+1")):
    init = pd.to_datetime(["2020-01-01", "2020-01-02"]).as_unit("ns")
    return pd.DataFrame(
        {
            "station": stations,
            "init_time": init,
            "lead_hours": [6, 24],
            "valid_time": init + pd.to_timedelta([6, 24], unit="h"),
            "member": [0, 1],
            "geostrophic_u@850:smooth5:+6h": [-1 / 3, np.nan],
            "u@10m*cos_doy": [1.234, 2.0],
            "-a/b": [np.nan, np.nan],
        }
    )


def read(tmp_path, text, **options):
    (tmp_path / "t.csv").write_text(text)
    return read_table(tmp_path / "t.csv", **options)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("remote", [False, True])
def test_round_trip(tmp_path, suffix, remote):
    frame, path = sample(), f"{'memory://' if remote else ''}{tmp_path}/t.{suffix}"
    frame.attrs = {"source": "gfs", "counts": {"a": 1}}
    write_table(frame, path)
    back = read_table(path)
    assert is_table(path)
    pd.testing.assert_frame_equal(back, frame, check_exact=True)
    assert back.attrs == ({} if "csv" in suffix else {"source": "gfs"})
    with pytest.raises(InputError, match="already exists"):
        write_table(frame, path)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_any_frame_can_be_written(tmp_path, suffix):
    scores = pd.DataFrame(
        {"method": ["a", None], "n": pd.array([1, None]), "ok": [True, False], "lead": [6, "all"]}
    ).set_index("method")
    write_table(scores, tmp_path / f"s.{suffix}")
    write_table(sample().iloc[:0], tmp_path / f"empty.{suffix}")
    if suffix == "nc":
        back = xr.load_dataset(tmp_path / "s.nc").to_dataframe()
    else:
        back = (pd.read_parquet if suffix == "parquet" else pd.read_csv)(tmp_path / f"s.{suffix}")
    assert list(back.iloc[0]) == ["a", 1, True, "6"]


@settings(derandomize=True, database=None, deadline=None, max_examples=30)
@given(st.text("=+-@'#\",; aé", min_size=1, max_size=5).map(str.strip).filter(bool))
def test_no_csv_cell_is_a_formula_and_text_reads_back(tmp_path_factory, name):
    path = tmp_path_factory.mktemp("formula") / "t.csv"
    write_table(sample([name, name]), path)
    header, *rows = csv.reader(path.read_text(encoding="utf-8").splitlines())
    assert not any(cell[0] in "=+-@" for cell in header + [row[0] for row in rows])
    assert list(read_table(path)["station"]) == [name, name]


def test_real_table(data):
    path = data / "pairs/champaign_gfs/forecasts.csv.gz"
    table, plain = read_table(path), pd.read_csv(path)
    assert list(table.columns[:4]) == ["station", "init_time", "lead_hours", "valid_time"]
    assert table["valid_time"][0] == pd.Timestamp("2010-01-02 06:00")
    assert table["lead_hours"].equals(plain["lead_h"])
    pd.testing.assert_frame_equal(table.iloc[:, 4:], plain.iloc[:, 4:])


def test_only_tables_are_tables(data):
    paths = [*data.rglob("*"), data / "missing.csv"]
    tables = [path for path in paths if is_table(path)]
    assert {"forecasts.csv.gz", "rea6.csv.gz", "ensemble.csv.gz"} <= {path.name for path in tables}
    assert all("pairs" in path.parts and path.name.endswith(".csv.gz") for path in tables)
    assert not any(path.name.startswith(("obs", "stations")) for path in tables)


@pytest.mark.parametrize("absent", ["init_time", "lead_hours", "valid_time"])
def test_a_missing_time_column_is_derived(tmp_path, absent):
    write_table(sample().drop(columns=absent), tmp_path / "t.csv")
    pd.testing.assert_frame_equal(read_table(tmp_path / "t.csv"), sample())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("station,init_time,lead_h,valid_time\nA,2020-01-01,6,2020-01-02", "line 2: lead_h '6'"),
        ("station,init_time,x\nA,2020-01-01,6", "two of init_time"),
        ("station,init_time,lead_h\nA,2020-01-01,-6", "before the start"),
        ("station,init_time,lead_h,x\nA,2020-01-01,6,1\nA,2020-01-01,6,2", "line 3 repeats"),
        ("station,init_time,lead_h,x,x\nA,2020-01-01,6,1,2", "more than one column named x"),
        ("station,init_time,lead_h\n", "no rows"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_options_words_and_fill_values(tmp_path):
    text = "Station;Init Time;Lead (h);x;name\nA;01/02/2020 06:00;1,5;-9999;Here\n"
    with pytest.warns(GridmosWarning) as caught:
        table = read(tmp_path, text, date_order="dmy", timezone="UTC+1")
    assert table["valid_time"][0] == pd.Timestamp("2020-02-01 06:30")
    assert np.isnan(table["x"][0]) and "name" not in table and len(caught) == 2


def test_netcdf_with_a_dimension_for_each_key(tmp_path):
    coords = {
        "station": ["A", "B"],
        "init_time": pd.to_datetime(["2020-01-01"]),
        "lead_time": ("lead_time", [30, 60], {"units": "minutes"}),
    }
    values = (list(coords), [[[1.0, 2.0]], [[3.0, 4.0]]])
    xr.Dataset({"x": values}, coords).to_netcdf(tmp_path / "t.nc")
    rows = read_table(tmp_path / "t.nc")[["station", "lead_hours", "x"]].to_numpy().tolist()
    assert rows == [["A", 0.5, 1], ["A", 1, 2], ["B", 0.5, 3], ["B", 1, 4]]


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    page = book.create_sheet("data")
    for row in (["Title"], [], ["station", "init_time", "lead_h", "x"]):
        page.append(row)
    page.append([7005, pd.Timestamp("2020-01-01 05:59:59.998"), 6, 1.234])
    page["A4"].number_format = "00000"
    book.save(tmp_path / "t.xlsx")
    assert is_table(tmp_path / "t.xlsx")
    row = list(read_table(tmp_path / "t.xlsx").iloc[0])
    assert row == [
        "07005",
        pd.Timestamp("2020-01-01 06:00"),
        6,
        pd.Timestamp("2020-01-01 12:00"),
        1.234,
    ]


@pytest.mark.parametrize("suffix", ["parquet", "nc"])
def test_damaged_and_oversized_files(tmp_path, monkeypatch, suffix):
    path = tmp_path / f"t.{suffix}"
    write_table(pd.concat([sample()] * 5000) if suffix == "parquet" else sample(), path)
    with monkeypatch.context() as patch:
        patch.setattr(limits, "UNPACKED_BYTES", 100_000 if suffix == "parquet" else 100)
        with pytest.raises(InputError, match="more than the limit"):
            read_table(path)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError, match="damaged"):
        read_table(path)


def test_unknown_suffix():
    assert check_table_path("a.CSV") == "CSV"
    with pytest.raises(InputError, match=r"a\.xlsx.*\.parquet"):
        check_table_path("a.xlsx")
