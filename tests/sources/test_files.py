import gzip
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scm_dsl._base.errors import InputError
from scm_dsl._io.tables import parse_table
from tests.networks import parse
from tests.sources.common import AGES, ROWS, SIR, read, rows_of, text

CLEAN = text("run,time,S,I,R")
LONG = [(r, t, name, x) for r, t, *xs in ROWS for name, x in zip("SIR", xs, strict=True)]
FORMS = {
    "clean": CLEAN,
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "German thousands": CLEAN.replace(",", ";").replace(".", ",").replace(";19", ";1.9"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "title and blank rows": "My runs, first try\n\n" + CLEAN.replace("\n", "\n,,,,\n"),
    "comments": "# seed: 1\n" + CLEAN + "# done\n",
    "write.csv": text(
        '"","run","time","S","I","R"', [(f'"{n + 1}"', *r) for n, r in enumerate(ROWS)]
    ),
    "write.table": text(
        '"run" "time" "S" "I" "R"', [(f'"{n + 1}"', *r) for n, r in enumerate(ROWS)], " "
    ),
    "savetxt": text("# My runs\n# run time S I R", [[f"{x:e}" for x in row] for row in ROWS], " "),
    "Julia": text("run,timestamp,S(t),I(t),R(t)"),
    "a separator ends each row": CLEAN.replace("\n", ",\n"),
    "order and case": text("r,i,s,T,Sim", [row[::-1] for row in ROWS]),
    "unit and numbering": text("Replicate ID,Time (days),S,I,R"),
    "floats": text("replicate,t,S,I,R", [map(float, row) for row in ROWS]),
    "named runs": text("run,time,S,I,R", [("ba"[run], *rest) for run, *rest in ROWS]),
    "seeds as runs": text("run,time,S,I,R", [(2**60 + run, *rest) for run, *rest in ROWS]),
    "rows reversed": text("run,time,S,I,R", ROWS[::-1]),
    "no run column": text("time,S,I,R", [row[1:] for row in ROWS]),
    "a row counter": text("id,time,S,I,R", [(n, *row[1:]) for n, row in enumerate(ROWS)]),
    "extra columns": text("run,time,S,I,R,N,who,set", [(*row, 2000, "me", 0) for row in ROWS]),
    "R left out": text("run,time,S,I", [row[:-1] for row in ROWS]),
    "files joined": text("run,time,S,I,R", ROWS[:3]) + text("run,time,S,I,R", ROWS[3:]),
    "a row twice": text("run,time,S,I,R", [*ROWS, ROWS[-1]]),
    "padding": text("run,time,S,I,R", [*ROWS, (1, 3, "NA", "NA", "NA"), (1, 4, "", "", "")]),
    "long": text("run,time,compartment,value", LONG),
    "melted": text("sim,t,variable,count", sorted(LONG, key=lambda row: row[2])),
    "long with a let": text("run,time,name,n", [*LONG, (0, 0, "N", 2000)]),
}


def read_text(content, network=SIR, **options):
    return read(parse_table(content, "f.csv", header=True), network, **options)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_runs(form):
    assert rows_of(read_text(FORMS[form])) == ROWS


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_encodings(tmp_path, encoding, pack):
    path = tmp_path / "runs.dat"
    path.write_bytes(pack(f"Épidémie\n{CLEAN}".replace("\n", "\r\n").encode(encoding)))
    assert rows_of(read(str(path))) == ROWS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("1987", "many"), r"f.csv, line 3, column 'S': 'many' is not a number"),
        (CLEAN.replace("1987", "NA"), "line 3: the count of S is missing"),
        (CLEAN.replace("1,0.5", "1,"), "line 6: the time is missing"),
        (CLEAN.replace("1,0.5", ",0.5"), "line 6: the run is missing"),
        (CLEAN.replace("0.5", "0,5"), "line 3: 6 cells .* decimal commas"),
        (CLEAN[:-5], "line 7: 3 cells .* cut short"),
        ("run;time;S;I;R\n0;0;1.990;10;0\n", "could be 1.99 or 1990"),
        (
            CLEAN.replace("time", "step"),
            "no column named time, t or date.*its columns are run, step",
        ),
        (CLEAN.replace("S,I,R", "ok,ill,well"), "no counts of S.*Not in the model: ok, ill, well"),
        (CLEAN.replace("R", "S"), "has S twice"),
        (CLEAN.replace("0,0.5", "0,2"), "line 4: run 0 has two different states.*--events"),
        (text("run,time,S,I,R,beta", [(*row, row[0]) for row in ROWS]), "2 values of beta"),
        (text("run,time,S,I,R,set", [(*row, row[0]) for row in ROWS]), "is a sweep"),
        (text("run,time,species,value", LONG[:-1]), "line 17: no row for R"),
        (text("time,S,I,R", [row[1:] for row in ROWS[::-1]]), "no column says which run"),
        (CLEAN.replace("R\n", "R\n-,days,n,n,n\n"), "line 2, column 'time': 'days' is not a"),
        (text("run,time,species,y", LONG), "long form, but has no column named value"),
        (text("run,t,S,I,R,note", [(*row, '"x' * (row == ROWS[1])) for row in ROWS]), "3: a quote"),
        (CLEAN.partition("\n")[2], "expected a header"),
        ("run,time,S,I,R\n", "a header and no rows"),
        ("", "is empty"),
    ],
)
def test_refusals_name_the_cause_and_the_place(content, message):
    with pytest.raises(InputError, match=message):
        read_text(content)


def test_bad_counts_are_left_for_the_checks():
    assert read_text("t,S,I,R\n0,1990.5,-1,0\n").states.tolist() == [[1990.5, -1, 0]]


def test_runs_keep_their_labels_and_lengths():
    observed = read_text("run,t,S,I,R\n10,0,1,2,3\n10,1,1,2,3\n9,0,4,5,6\n")
    assert (observed.labels, observed.offsets.tolist()) == (("9", "10"), [0, 1, 3])


def test_what_was_assumed_is_noted():
    observed = read_text("t,s,I,Rec,beta\n0,1990,10,0,0.4\n")
    assert observed.filled == ("R",)
    for words in ("s as S", "not in the model: Rec", "beta = 0.4"):
        assert words in " ".join(observed.notes)


def test_other_parameters_are_noted_in_long_form_and_beside_strata():
    (note,) = read_text(text("run,time,name,n,beta", [(*row, 0.4) for row in LONG])).notes
    assert "beta = 0.4 (not 0.3)" in note
    (note,) = read_text("t,age,S,I,V,V(0)\n1,old,38,4,5,2\n1,young,28,3,5,2\n", AGES).notes
    assert "V = 2 (not 0)" in note


def test_an_event_log_keeps_its_order():
    log = "run,time,S,I,R\n0,0,3,1,0\n0,0.2,2,2,0\n0,0.2,2,1,1\n0,Inf,2,1,1\n"
    assert read_text(log, events=True).states.tolist() == [[3, 1, 0], [2, 2, 0], [2, 1, 1]]
    with pytest.raises(InputError, match=r"line 5: time goes back from 0\.2 to 0\.1"):
        read_text(log.replace("Inf", "0.1"), events=True)


@pytest.mark.parametrize(
    ("names", "header", "row"),
    [
        ("x X", "run,time,X,x", "0,5,2,1"),
        ("T V", "run,T,t,V", "0,1,5,2"),
        ("T V", "Run,Time,t,v", "0,5,1,2"),
        ("run time", "run,time,run,time", "0,5,1,2"),
        ("run time", "time,run,sim,t", "2,1,0,5"),
        ("value state", "t,state,value", "5,2,1"),
        ("day set", "time,set,day", "5,2,1"),
    ],
)
def test_awkward_compartment_names(names, header, row):
    first, second = names.split()
    network = parse(f"init {first} = 1, {second} = 2\n-> {first} @ 1\n-> {second} @ 1")
    assert rows_of(read_text(f"{header}\n{row}\n", network)) == [(0, 5, 1, 2)]


def test_case_is_not_guessed_between_two_compartments():
    network = parse("init Ab = 1, aB = 2\nAb -> aB @ 1")
    with pytest.raises(InputError, match="cannot tell how ab should match Ab, aB"):
        read_text("t,ab\n0,1\n", network)


def test_a_let_is_not_taken_for_a_compartment():
    network = parse("init I = 10, R = 0\nlet i = I/10\nI -> R @ 1")
    assert read_text("t,i,R\n1,0.6,4\n", network).states.tolist() == [[6, 4]]


@pytest.mark.parametrize(
    "content",
    [
        "t,V,I[old],I[young],S[old],S[young]\n1,5,4,3,38,28\n",
        "t,S.young.,S.old.,I_young,I_old,V\n1,28,38,3,4,5\n",
        "t,age,S,I,V\n1,old,38,4,5\n1,young,28,3,5\n",
        "t,age,compartment,value\n1,old,S,38\n1,young,S,28\n1,old,I,4\n1,young,I,3\n1,NA,V,5\n",
    ],
)
def test_strata(content):
    assert rows_of(read_text(content, AGES)) == [(0, 1, 28, 38, 3, 4, 5)]


def test_a_weighted_law_fills_either_side():
    network = parse("init P = 100, D = 0\n3 P <-> D @ 1, 1")
    assert read_text("t,D\n1,7\n", network).states.tolist() == [[79, 7]]
    assert read_text("t,P\n1,79\n", network).states.tolist() == [[79, 7]]


def test_a_law_that_an_event_breaks_fills_nothing():
    network = parse("init A = 5, B = 0\nA -> B @ 1\nat 3: A = 9")
    observed = read_text("t,A\n1,4\n", network)
    assert (observed.filled, observed.missing) == ((), ("B",))


@pytest.mark.parametrize(
    ("start", "kind"), [(b"PAR1", "Parquet"), (b"\x89HDF", "NetCDF"), (b"\x1f\x8b", "gzip")]
)
def test_damaged_files(tmp_path, start, kind):
    (tmp_path / "f").write_bytes(start + b"rubbish")
    with pytest.raises(InputError, match=f"as a {kind} file but is damaged"):
        read(tmp_path / "f")


def test_csv_needs_no_optional_library(tmp_path):
    (tmp_path / "f.csv").write_text(FORMS["melted"])
    code = (
        "import sys; sys.modules.update(pandas=None, pyarrow=None, xarray=None)\n"
        "from tests.sources.common import *\n"
        "print(rows_of(read(sys.argv[1])) == ROWS)"
    )
    root = __file__.rpartition("tests")[0]
    assert (
        subprocess.check_output([sys.executable, "-c", code, tmp_path / "f.csv"], cwd=root).strip()
        == b"True"
    )


@settings(max_examples=400)
@given(
    st.sampled_from(list(FORMS.values())),
    st.integers(0, 400),
    st.integers(0, 6),
    st.text('019.,;\t "\n#-eNA', max_size=3),
)
def test_any_edit_gives_ordered_runs_or_a_message(content, at, cut, inserted):
    at %= len(content)
    try:
        observed = read_text(content[:at] + inserted + content[at + cut :])
    except InputError as error:
        assert "f.csv" in str(error)
    else:
        assert (np.diff(observed.times)[observed.steps] > 0).all()
        assert (np.diff(observed.offsets) > 0).all()
