"""Tables that miss the run, and files with a column of remarks."""

import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scm_dsl._language import ModelError
from tests.language.common import lets, only_mistake
from tests.networks import parse

AGES = 'dim age = child, adult, old\ninit X = 1\nlet x[age] = csv("f.csv"{})'
SERIES = 'init X = 1\nlet x = steps(csv("f.csv"{}))'


def doubts(text, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        parse(f"init X = 1\n{text}", **options)
    return [each for warning in caught for each in warning.message.diagnostics]


@pytest.mark.parametrize("function", ["steps", "linear"])
@pytest.mark.parametrize("inline", [True, False])
@pytest.mark.parametrize(
    ("first", "last", "calendar"),
    [
        (20200301, 20200415, "year, month and day"),
        (43891, 43936, "spreadsheet"),
        (18322, 18367, "as R counts"),
        (1583020800, 1586908800, "Unix seconds"),
        (2019, 2020.5, "years"),
        (100, 300, None),
        (-30, 0, None),
    ],
)
def test_a_table_outside_the_run_is_doubted(function, inline, first, last, calendar):
    entries = f"{first}: 1, {last}: 2" if inline else 'csv("f.csv")'
    files = {"f.csv": f"date,value\n{first},1\n{last},2\n"}
    (found,) = doubts(f"let x = {function}({entries})", files=files)
    assert (found.code, found.severity) == ("table-outside-run", "warning")
    assert f"its {'last' if first < 0 else 'first'} value holds" in found.message
    assert calendar in found.fix if calendar else "dates" not in found.fix


def test_it_may_be_the_run_that_is_in_dates():
    (found,) = doubts("let x = steps(0: 1, 30: 2)\ntime 2020 to 2021")
    assert "the run's times look like dates (years)" in found.fix


@pytest.mark.parametrize(
    "text",
    [
        "let x = steps(0: 1)",
        "let x = linear(-50: 1, 500: 2)",
        "let x = steps(99: 1, 500: 2)",
        "let x = steps(2019: 1, 2021: 2)\ntime 2020 to 2022",
    ],
)
def test_a_table_that_meets_the_run_is_not(text):
    assert doubts(text) == []


@pytest.mark.parametrize(
    "text",
    [
        "time,value,note\n0,1,start\n30,0.4,lockdown\n90,0.8,eased\n",
        "time,note,value\n0,start,1\n30,,0.4\n90,tier 2,0.8\n",
        "note,week,value\nstart,0,1\nlockdown,30,0.4\neased,90,0.8\n",
        "time,value,note\n0,1,\n30,0.4,lockdown\n90,0.8,\n",
        "time,value,note\n0,1,NA\n30,0.4,2nd wave\n90,0.8,NA\n",
        "time,value,note\n0,1,start\n30,0.4,2020\n90,0.8,eased\n",
        'time,value,note\n0,1,start\n30,0.4,"schools, pubs"\n90,0.8,eased\n',
        "time,value,note\n0,1,start\n30,0.4,schools, pubs\n90,0.8,eased\n",
        "time,value\n0,1\n30,0.4,lockdown\n90,0.8\n",
        "0,1,start\n30,0.4,lockdown\n90,0.8,eased\n",
        "time;value;note\n0;1;start\n30;0,4;schools, pubs\n90;0,8;eased\n",
        "date,day,value\n2020-03-01,0,1\n2020-03-31,30,0.4\n2020-05-30,90,0.8\n",
        '"","time","value","note"\n"1",0,1,"a"\n"2",30,0.4,"b"\n"3",90,0.8,"c"\n',
    ],
)
def test_a_time_table_takes_its_one_column_of_numbers(text):
    for column in ("", ', "value"')[: 1 + ("value" in text)]:
        network = parse(SERIES.format(column), files={"f.csv": text})
        assert [lets(network, t)["x"] for t in (29, 30, 90)] == [1, 0.4, 0.8]


@pytest.mark.parametrize(
    "text",
    [
        "age,size,note\nold,3,c\nchild,1,a\nadult,2,b\n",
        "note,group,size\nc,old,3\na,child,1\nb,adult,2\n",
        "group,size,why\nold,3,\nchild,1,from the census\nadult,2,\n",
        "age,size\nold,3\nchild,1,from the census\nadult,2\n",
        "old,3,c\nchild,1,a\nadult,2,b\n",
        "size,source\n1,census\n2,census\n3,a guess\n",
    ],
)
def test_an_array_takes_its_one_column_of_numbers(text):
    assert list(lets(parse(AGES.format(""), files={"f.csv": text})).values()) == [1, 2, 3]


@pytest.mark.parametrize(
    ("model", "text", "words"),
    [
        (SERIES, "time,a,b,note\n0,1,2,x\n5,1,2,y\n", 'csv("f.csv", "b")'),
        (SERIES, "time,id,share\n0,1,40%\n5,2,50%\n", "name the one to use"),
        (SERIES, "time,id,share\n0,1,NA\n5,2,NA\n", "name the one to use"),
        (SERIES, "time,value,note\n0,1,x\n5,oops,y\n9,2,z\n", "line 3, column 2"),
        (SERIES, "time,value,note\n0,1,x\n5,,y\n9,2,z\n", "line 3, column 2"),
        (SERIES, "time,a,b\n0,1,2,x\n5,3,4,y\n", "3 headings for 4 columns"),
        (SERIES, "date,cases,deaths\n2020-03-01,1,0\n2020-03-02,2,1\n", "column"),
        (AGES, "group,size\nkids,1\ngrown,2\nelders,3\n", "'kids' is not a label"),
        (AGES, "age,a,b,note\nchild,1,1,x\nadult,2,2,y\nold,3,3,z\n", 'csv("f.csv", "b")'),
    ],
)
def test_nothing_that_could_be_a_value_or_a_label_is_passed_over(model, text, words):
    assert words in str(only_mistake(model.format(""), files={"f.csv": text}))


COLUMNS = ["1,2,3", "child,adult,old", "a b,c,d", ",x,", "x,,", "NA,NA,NA", "x,4,y", ",,"]


@settings(max_examples=300)
@given(
    st.sampled_from([SERIES, AGES]),
    st.sampled_from(["", ', "value"']),
    st.lists(st.sampled_from(["time", "value", "note", "age", ""]), max_size=4),
    st.lists(st.sampled_from(COLUMNS), min_size=1, max_size=4),
)
def test_any_mix_of_columns_gives_its_numbers_or_an_error(model, column, header, columns):
    rows = [header, *zip(*(each.split(",") for each in columns), strict=True)]
    try:
        network = parse(model.format(column), files={"f.csv": "\n".join(map(",".join, rows))})
    except ModelError as error:
        assert [each.code for each in error.diagnostics] == ["bad-csv"]
    else:
        assert list(lets(network, 2).values()) == ([2] if model is SERIES else [1, 2, 3])


@pytest.mark.parametrize("header", ["", "date,contact\n", "Contacts\ndate,contact\n"])
@pytest.mark.parametrize("cell", ["n/a", "#DIV/0!", "about 1"])
def test_a_dated_first_row_without_a_number_is_no_header(header, cell):
    model = 'calendar 2020-03-01\ninit X = 1\n-> X @ steps(csv("f.csv"))'
    text = f"{header}2020-03-01,{cell}\n2020-03-14,0.75\n2020-04-02,0.4\n"
    line = header.count("\n") + 1
    assert f"line {line}, column 2" in only_mistake(model, files={"f.csv": text}).message


def test_labels_are_read_past_a_gap_in_the_first_row():
    files = {"f.csv": "code,name,size\nN01,North,n/a\nS02,South,800\n"}
    network = parse('dim d = csv("f.csv", "code")\ninit X[d] = 1', files=files)
    assert network.compartment_names == ("X[N01]", "X[S02]")
