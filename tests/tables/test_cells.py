from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridmos.core.errors import GridmosWarning, InputError
from gridmos.tables.delimited import parse_delimited
from gridmos.tables.numbers import numbers
from gridmos.tables.sheet import from_frame
from gridmos.tables.times import times

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=40)


def column(*cells, **others):
    return from_frame(pd.DataFrame({"x": cells, **others}, dtype="str"), "f.csv")


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1.5", "", "M", "n/a", "+2e1"], [1.5, np.nan, np.nan, np.nan, 20]),
        (["1,5", "1,234", "\u22122"], [1.5, 1.234, -2]),
        (["1.234,5", "2.000"], [1234.5, 2000]),
        (["1,234.5", "2,000"], [1234.5, 2000]),
        (["1 234,5", "1'000"], [1234.5, 1000]),
        (["1.234"], [1.234]),
    ],
)
def test_numbers(cells, expected):
    np.testing.assert_array_equal(numbers(column(*cells), "x"), expected)


def test_other_columns_settle_the_decimal_mark():
    assert numbers(column("1,234", y=["0,5"]), "x")[0] == 1.234


@pytest.mark.parametrize(
    ("sheet", "message"),
    [
        (column("7", "1,234"), "row 2: x '1,234' is ambiguous"),
        (column("1.234", y=["0,5"]), "'1.234' is ambiguous"),
        (column("2,5", "1.234"), "'1.234' is ambiguous"),
        (column("2,5", "2.5"), "decimal comma"),
        (column("3", "about 4"), "row 2: x 'about 4' is not a number"),
    ],
)
def test_doubtful_numbers_are_refused(sheet, message):
    with pytest.raises(InputError, match=message):
        numbers(sheet, "x")


@seeded
@given(st.lists(st.floats(-1e9, 1e9), max_size=5), st.sampled_from(".,"))
def test_written_numbers_read_back(values, mark):
    values = [0.5, *values]
    assert list(numbers(column(*(repr(v).replace(".", mark) for v in values)), "x")) == values


@pytest.mark.parametrize(
    "text",
    [
        *("2024-01-31 18:00", "2024-01-31T18:00:00.000Z", "2024-01-31T12:00:00-0600"),
        *("2024-02-01 03:30 +09:30", "31/01/2024 18:00", "1/31/2024 6:00 PM", "31.01.2024 18h00"),
        *("01/31/2024 11:00 MST", "31-Jan-2024 18:00", "Wed, 31 Jan 2024 18:00:00 GMT"),
        *("January 31st, 2024 at 6 pm", "2024013118", "202401311800", "20240131T180000Z"),
        *("1706724000", "2024/1/31 19:00 Europe/Paris", "2024-01-30 24:00 UTC-06:00 "),
    ],
)
def test_time_spellings(text):
    expected = "2024-01-31T06" if "24:00" in text else "2024-01-31T18"
    assert times(column(text), "x")[0] == np.datetime64(expected)


def test_day_and_month_order():
    with pytest.raises(InputError, match=r"'01/02/2024 00:00' is ambiguous.*date_order"):
        times(column("01/02/2024 00:00"), "x")
    assert times(column("01/02/2024"), "x", date_order="mdy")[0] == np.datetime64("2024-01-02")
    assert times(column("01/02/2024", "13/02/2024"), "x")[0] == np.datetime64("2024-02-01")
    with pytest.raises(InputError, match="row 2: x '02/13/2024' does not fit"):
        times(column("13/02/2024", "02/13/2024"), "x")


@pytest.mark.parametrize(
    "text", ["2024-02-30", "2024-01-31 25:00", "0001-01-01", "45322.75", "2024-01-31 18:00 IST"]
)
def test_bad_times_are_refused(text):
    with pytest.raises(InputError, match=r"f\.csv, row 1"):
        times(column(text), "x")


def test_local_times_follow_the_clock_changes():
    sheet = column("2023-07-01 12:00", "2023-12-01 12:00", "2023-11-05 01:30")
    with pytest.warns(GridmosWarning, match="2023-11-05 01:30"):
        found = times(sheet, "x", zone="America/Chicago")
    np.testing.assert_array_equal(found, np.array(["2023-07-01T17", "2023-12-01T18", "NaT"], "M8"))


@seeded
@given(
    st.datetimes(datetime(1900, 1, 1), datetime(2099, 1, 1)),
    st.sampled_from(["%d/%m/%Y %H:%M", "%m-%d-%Y %I:%M %p", "%Y%m%d%H%M", "%d %b %Y %H:%M"]),
)
def test_a_time_is_read_right_or_refused_as_ambiguous(moment, form):
    moment = moment.replace(second=0, microsecond=0)
    try:
        assert times(column(moment.strftime(form)), "x")[0] == np.datetime64(moment)
    except InputError as error:
        assert "ambiguous" in str(error) and moment.day <= 12


@seeded
@given(st.text("ab01,;.-:/\"'#= \t\n", max_size=40))
def test_any_text_gives_values_or_a_refusal(body):
    for read in (numbers, times):
        try:
            sheet = parse_delimited("a,b\n" + body, "f.csv", {"a", "b"})
            assert len(read(sheet, "b")) == len(sheet.cells)
        except InputError as error:
            assert "f.csv" in str(error)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("1,2\n\n3,4,5\n", "line 4 has 3 cells"),
        ("1,2\n3\n", "line 3 has 1 cells"),
        ('1,"2\n3,4\n5,6\n', "line 2: a quotation mark"),
    ],
)
def test_rows_that_may_have_shifted_are_refused(body, message):
    with pytest.raises(InputError, match=message):
        parse_delimited("a,b\n" + body, "f.csv", {"a", "b"})


def test_ids():
    assert list(column('="07005"', "'07015", "725300.0").ids("x")) == ["07005", "07015", "725300"]
    with pytest.raises(InputError, match="spreadsheet has rounded"):
        column("7.253E+10").ids("x")
    with pytest.warns(GridmosWarning, match="07005, 7005 differ only"):
        column("07005", "7005").ids("x")
