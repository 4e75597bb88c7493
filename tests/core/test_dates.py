"""Columns of dates, as people and programs write them. 1 March 2020 is day 0."""

from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from scm_dsl import InputError
from scm_dsl._io.tables import MemoryTable, date_in, parse_table

CALENDAR = date(2020, 3, 1)


def both_ways(cells, calendar=CALENDAR):
    """As a model's table is read, and as data is."""
    text = "when,x\n" + "".join(f'"{cell}",1\n' for cell in cells)
    yield lambda: parse_table(text, "f.csv", header=True).time_values(0, calendar)
    yield lambda: parse_table(text, "f.csv", header=True).times(0, calendar).tolist()


@pytest.mark.parametrize(
    "cells",
    [
        ("2020-03-01", "2020-03-23"),
        ("2020/3/1", "2020/3/23"),
        ("01/03/2020", "23/03/2020"),
        ("3/1/20", "3/23/20"),
        ("1.3.2020", "23.3.2020"),
        ("1 Mar 2020", "23rd March 2020"),
        ("Sunday, March 1, 2020", "Mar. 23, 2020"),
        ("01-Mar-20", "23MAR2020"),
        ("2020年3月1日", "2020年3月23日"),
        ("2020-03", "2020-W13"),
        ("20200301", "20200323"),
        ("43891", "43913.0"),
        ("1583020800", "1584921600"),
        ("2020-03-01T00:00:00Z", "2020-03-23 00:00:00.000+01:00"),
        ("3/1/2020 12:00 AM", "3/23/2020 12:00:00 AM"),
        ("0 days", "22 days 00:00:00"),
        ("0", "22"),
    ],
)
def test_spellings(cells):
    for read in both_ways(cells):
        assert read() == [0, 22]


def test_a_time_of_day_is_a_fraction_and_dots_put_the_day_first():
    for read in both_ways(["2020-02-29 6:00 pm", "1.4.2020"]):
        assert read() == [-0.25, 31]


def test_a_late_day_is_not_taken_for_a_date():
    for read in both_ways(["18000", "18001"]):
        assert read() == [18000, 18001]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (("01/01/2020", "01/04/2020"), "line 3.*cannot be told apart.*1 April or 4 January"),
        (("23/03/2020", "03/24/2020"), "line 3.*has the day first"),
        (("2020-02-28", "2020-02-30"), "line 3.*'2020-02-30' is not a date"),
        (("2020-03-01", "soon", "2020-03-03"), "line 3.*'soon' is not a date"),
        (("20-03-01", "20-03-02"), "could start with the year"),
    ],
)
def test_doubt_is_an_error_with_its_place(cells, message):
    for read in both_ways(cells):
        with pytest.raises(InputError, match=message):
            read()


def test_without_a_calendar_the_error_gives_the_line_to_add():
    for read in both_ways(["23 Mar 2020", "1 Mar 2020"], None):
        with pytest.raises(InputError, match=r"line 3.*`calendar 2020-03-01`"):
            read()


def test_columns_in_memory():
    days = pd.to_datetime(["2020-03-01", None, "2020-03-23"])
    columns = [
        days,
        days.tz_localize("Europe/Paris"),
        days - days[0],
        pa.array([CALENDAR, None, date(2020, 3, 23)]),
        [timedelta(0), None, timedelta(22)],
        days.values.astype("M8[D]"),
    ]
    table = MemoryTable("the data", [""] * len(columns), columns)
    for at in range(len(columns)):
        np.testing.assert_equal(table.times(at, CALENDAR), [0, np.nan, 22])


def test_one_date_by_itself():
    assert date_in(" 23 March 2020") == datetime(2020, 3, 23)
    assert date_in("23") is None
    with pytest.raises(InputError, match="cannot be told apart"):
        date_in("01/03/2020")
