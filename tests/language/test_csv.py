"""Arrays and tables from csv files, as people and programs save them."""

import pytest

from scm_dsl._model.evaluate import starting_values
from tests.language.common import lets, only_mistake
from tests.networks import load, parse

HEAD = 'init X = 1\ndim age = child, adult, senior\ndim p = 1..2\ndim band = "0-4", "65+"\n'
MATRIX = [8, 3, 1.5, 2, 6, 1, 0.5, 4, 7]


def model(shape, column=""):
    return f'{HEAD}param c[{shape}] = csv("c.csv"{column})'


def values(shape, text, column=""):
    found = starting_values(parse(model(shape, column), files={"c.csv": text}))
    return [value for name, value in found.items() if name != "X"]


@pytest.mark.parametrize(
    "text",
    [
        "8,3,1.5\n2,6,1\n0.5,4,7\n",
        "8 3 1.5\n2 6 1\n0.5 4 7",
        ",child,adult,senior\nchild,8,3,1.5\nadult,2,6,1\nsenior,0.5,4,7\n",
        "age,senior,child,adult\nadult,1,2,6\nsenior,7,0.5,4\nchild,1.5,8,3\n",
        '"adult","child","senior"\n"child",3,8,1.5\n"adult",6,2,1\n"senior",4,0.5,7\n',
        "child,adult,senior\n8,3,1.5\n2,6,1\n0.5,4,7\n",
        "child,8,3,1.5\nadult,2,6,1\nsenior,0.5,4,7\n",
        "\ufeffContacts;;;\r\n\r\n;Child;Adult;Senior\r\nChild;8;3;1,5\r\nAdult;2;6;1\r\nSenior;0,5;4;7\r\n;;;",
        "from,to,n\nadult,child,2\nchild,child,8\nchild,adult,3\nchild,senior,1.5\nadult,adult,6\n"
        "adult,senior,1\nsenior,child,0.5\nsenior,adult,4\nsenior,senior,7\n",
    ],
)
def test_matrices(text):
    assert values("age, age", text) == MATRIX


@pytest.mark.parametrize(
    ("shape", "text"),
    [
        ("p, p", "5,6\n7,8"),
        ("p, p", ",2,1\n2,8,7\n1,6,5"),
        ("p, p", "p,1,2\n1,5,6\n2,7,8"),
        ("p, p", '"","X1","X2"\n"1",5,6\n"2",7,8'),
        ("p, p", "i,j,value\n2,2,8\n1,1,5\n1,2,6\n2,1,7"),
        ("band, band", '"","X65.","X0.4"\n"0-4",6,5\n"65+",8,7'),
        ("band, p", "p,band,value\n1,0-4,5\n1,65+,7\n2,0-4,6\n2,65+,8"),
        ("p, band", ",i,j,n\n0,1,0-4,5\n1,2,0-4,7\n2,1,65+,6\n3,2,65+,8"),
        ("band, p", "2,1\n6,5\n8,7"),
    ],
)
def test_matrices_whose_labels_look_like_numbers(shape, text):
    assert values(shape, text) == [5, 6, 7, 8]


@pytest.mark.parametrize(
    "text",
    [
        "1,2,3", "1\n2\n3\n", "size\n1\n2\n3", "size,1,2,3", "adult,child,senior\n2,1,3",
        "senior,3\nchild,1\nadult,2", "age,size\nsenior,3\nchild,1\nadult,2",
        ",adult,child,senior\nsize,2,1,3", "size,group\n3,senior\n1,child\n2,adult",
        '"","group","size"\n"1","senior",3\n"2","child",1\n"3","adult",2', ",x\n0,1\n1,2\n2,3",
    ],
)  # fmt: skip
def test_vectors(text):
    assert values("age", text) == [1, 2, 3]


def test_one_column_of_several():
    assert values("age", "age,S,I\nadult,20,2\nchild,10,1\nsenior,30,3", ', "I"') == [1, 2, 3]
    assert values("age", "S,I\n10,1\n20,2\n30,3", ', "S"') == [10, 20, 30]
    assert values("p", "patch,S,I\n2,20,2\n1,10,1", ', "S"') == [10, 20]


def test_three_dimensions():
    rows = [f"{i},{j},{k},{i}{j}{k}" for k in (2, 1) for j in (1, 2) for i in (1, 2)]
    assert values("p, p, p", "\n".join(rows)) == [111, 112, 121, 122, 211, 212, 221, 222]


@pytest.mark.parametrize(
    ("shape", "text", "cause"),
    [
        ("age, age", "1,2,3\n4,5,6", "2 rows of 3 numbers, not 3 of 3"),
        ("age, p", "1,2,3\n4,5,6", "not 3 of 2"),
        ("age, age", "1,2,3\n4,5\n7,8,9", "line 2 has 2 cells"),
        ("age, age", "1,2,3\n4,,6\n7,8,9", "line 2, column 2"),
        ("age, age", "1,2,3\n4,NA,6\n7,8,9", "'NA' is not a number"),
        ("age, age", "child,adolt,senior\n1,2,3\n4,5,6\n7,8,9", "'adolt' is not a label"),
        ("age, age", "child,child,senior\n1,2,3\n4,5,6\n7,8,9", "comes twice"),
        ("age, age", "adult,child,senior\n1,2,3\n4,5,6\n7,8,9", "labels only one side"),
        ("age, age", "1,2,3\n4,5,6\n7,8,9\n1,1,1", "is not a label"),
        ("age, age", "a,b,n\nchild,child,1\nchild,adult,2", "nothing for child, senior"),
        ("p, p", ",0,1\n0,5,6\n1,7,8", "'0' is not a label"),
        ("p, p", "1,2\n3,4\n5,6\n7,8", "not 2 of 2"),
        ("age", "child,1\nadult,2", "nothing for senior"),
        ("age", "1\n2\n3\n4", "4 numbers, not 3"),
        ("age", "age,S,I\nchild,1,2\nadult,3,4\nsenior,5,6", "name the one to use"),
        ("age", "age,n\nchild,NA\nadult,2\nsenior,3", "'NA' is not a number"),
        ("age, age", "NA,2,3\n4,5,6\n7,8,9", "line 1, column 1"),
        ("p", "id,n\n0,5\n1,6", "has 2 columns"),
        ("p", ",n\n7,5\n3,6", "'7' is not a label"),
        ("age", "", "is empty"),
    ],
)
def test_a_file_that_does_not_fit_is_refused_with_the_cause(shape, text, cause):
    diagnostic = only_mistake(model(shape), files={"c.csv": text})
    assert diagnostic.code == "bad-csv"
    assert cause in str(diagnostic)


@pytest.mark.parametrize(
    "text",
    [
        "0,1\n10,0.5",
        "day,value\n0,1\n10,0.5",
        "value;t\n1;0\n0,5;10",
        '"","t","v"\n"1",0,1\n"2",10,0.5',
    ],
)
def test_tables_over_time(text):
    network = parse(HEAD + 'let s = steps(csv("s")), l = linear(csv("s"))', files={"s": text})
    assert lets(network, t=[5, 10]) == {"s": [1, 0.5], "l": [0.75, 0.5]}


def test_a_table_takes_its_column_by_name_or_by_index():
    text = HEAD + 'let one = steps(csv("s", "adult")), each[a in age] = steps(csv("s", a))'
    found = lets(parse(text, files={"s": "t,senior,adult,child\n0,3,2,1"}))
    assert found == {"one": 2, "each[child]": 1, "each[adult]": 2, "each[senior]": 3}


@pytest.mark.parametrize(
    ("text", "cause"),
    [("5,1\n3,2", "line 2: the times do not increase"), ("d,v\n2020-03-01,1", "has no calendar"),
     ("1\n2", "one column"), ("t,a,b\n0,1,2", "has 3 columns"),
     ("level,Days\n1,0\n2,30", "either column")],
)  # fmt: skip
def test_a_bad_table_is_refused_with_the_cause(text, cause):
    assert cause in only_mistake(HEAD + 'let s = steps(csv("s"))', files={"s": text}).message


def test_paths_are_relative_to_the_model_and_a_network_can_be_rebuilt_alone(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "c.csv").write_text("1\t2\t3", encoding="utf-16")
    (tmp_path / "m.scm").write_text(model("age").replace("c.csv", "data\\c.csv"))
    network = load(tmp_path / "m.scm")
    assert starting_values(network)["c[senior]"] == 3
    assert parse(network.source, filename="m", files=dict(network.data_files)) == network


def test_thousands_are_not_taken_for_labels_and_values():
    mistake = only_mistake(model("p"), files={"c.csv": "1,000\n2,000\n"})
    assert "line 1: 1,000 could be one number or two" in mistake.message


def test_a_missing_file_is_named(tmp_path):
    assert "c.csv" in only_mistake(model("age"), folder=tmp_path).message
    (tmp_path / "c.csv").write_text("1,2,3")
    assert only_mistake(model("age"), folder=tmp_path, files={}).code == "unreadable-file"
