"""Case series in the forms in which people save them."""

import re

import numpy as np
import pandas as pd
import pytest

import scm_dsl
from scm_dsl._fitting.cases import read_cases
from scm_dsl._fitting.problem import problem_of

MODEL = scm_dsl.parse("""
    calendar 2020-03-01
    dim age = child, adult
    init I[age] = 50
    out[a in age]: I[a] -> @ 0.1
    observe cases[a in age] ~ Poisson(incidence(out[a]))
    observe level ~ Normal(sum(I), 5)
""")
NAN = np.nan
TIMES, VALUES = [7, 14, 24], [[3, 4, 1.5], [NAN, 6, NAN], [0, 2, -0.5]]
FORMS = {
    "wide": "time,cases[child],cases[adult],level\n7,3,4,1.5\n14,,6,NA\n24,0,2,-0.5\n",
    "R's names, out of order": "level,cases.adult,cases.child,day,note\n-0.5,2,0,24,x\n"
    "1.5,4,3,7,\nNA,6,NA,14,\n",
    "dates, beside the week's number": "week,date,cases_child,cases_adult,level\n"
    "10,2020-03-08,3,4,1.5\n11,2020-03-15,,6,\n13,2020-03-25,0,2,-0.5\n",
    "European": "Date;Cases child;Cases adult;Level\r\n08.03.2020;3;4;1,5\r\n15.03.2020;;6;\r\n"
    "25.03.2020;0;2;-0,5\r\n",
    "long in strata": "t,age,cases,level\n7,child,3,1.5\n7,adult,4,1.5\n14,adult,6,\n"
    "24,adult,2,-0.5\n24,child,0,\n",
    "long in everything": "t,variable,age,value\n7,cases,child,3\n7,cases,adult,4\n7,level,,1.5\n"
    "14,cases,adult,6\n24,cases,adult,2\n24,cases,child,0\n24,level,,-0.5\n",
}


def read(source, tmp_path=None):
    if isinstance(source, str):
        (tmp_path / "cases.csv").write_text(source, encoding="utf-8-sig", newline="")
        source = tmp_path / "cases.csv"
    return read_cases(MODEL._network.compact, source)


def assert_is_the_series(cases):
    np.testing.assert_array_equal(cases.times, TIMES)
    np.testing.assert_array_equal(cases.values, VALUES)


@pytest.mark.parametrize("form", FORMS)
def test_a_file(form, tmp_path):
    assert_is_the_series(read(FORMS[form], tmp_path))


def test_a_frame_with_dates_as_its_index_and_its_parquet_file(tmp_path):
    dates = pd.Timestamp("2020-03-01") + pd.to_timedelta(TIMES, "D")
    frame = pd.DataFrame(VALUES, dates, ["cases[child]", "cases[adult]", "level"])
    assert_is_the_series(read(frame))
    frame.rename_axis("date").reset_index().to_parquet(tmp_path / "cases.parquet")
    assert_is_the_series(read(tmp_path / "cases.parquet"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,cases[child]\n1,2\n2,2.5\n", r"line 3.*not a whole number, but cases\[child\] is Pois"),
        ("t,cases[child]\n1,2\n2,-1\n", "line 3.*negative"),
        ("t,cases[child]\n1,2\n2,<5\n", "line 3.*<5"),
        ("t,level\n1,2\n1,3\n", "line 3.*an earlier row has level"),
        ("t,level\n1,2\n,3\n", "line 3.*time"),
        ("t,age,cases\n1,child,2\n1,old,3\n", "line 3.*'old' is not among child, adult"),
        ("t,cases\n1,2\n", "no column named age"),
        ("t,deaths\n1,2\n", "no values of cases, level: its columns are t, deaths"),
        ("level\n1\n", "no column of dates"),
        ("t,level\n", "no rows"),
    ],
)
def test_a_fault_is_named_with_its_place(text, message, tmp_path):
    with pytest.raises(scm_dsl.InputError, match=message):
        read(text, tmp_path)


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        ([-1, 2], {}, "before the model's start"),
        ([1, 2.5], {"method": "binomial", "dt": 1}, "2.5"),
        ([1, 2], {"particles": 0}, "particles"),
    ],
)
def test_data_that_does_not_suit_the_options(times, options, message):
    data = {"t": times, "cases[child]": [1, 1], "cases[adult]": [1, 1], "level": [90, 80]}
    with pytest.raises(scm_dsl.InputError, match=message):
        MODEL.filter(data, **options)


@pytest.mark.parametrize(
    ("times", "adults", "message"),
    [
        ([*range(1, 9), 10], [1] * 9, r"2020-03-11 .* 2 units of time since the row before"),
        (range(1, 9), [NAN, 1] * 4, r"cases\[adult\] has a value in every 2 rows"),
        ([1, 2, 4, 7], [1, NAN, 1, 1], None),
    ],
)
def test_counts_that_may_cover_another_interval(times, adults, message, recwarn):
    ones = [1] * len(adults)
    data = {"t": list(times), "cases[child]": ones, "cases[adult]": adults, "level": ones}
    problem_of(MODEL._network.compact, data)
    found = [bool(re.search(message, str(each.message))) for each in recwarn]
    assert found == ([True] if message else [])
