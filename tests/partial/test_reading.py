"""The forms in which part of the state is handed over."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from scm_dsl import InputError
from scm_dsl._io.trajectories import observe
from scm_dsl._io.trajectories.observed import Request
from scm_dsl._model.evaluate import starting_values
from tests.sources.common import AGES, ROWS, SIR, STATES, TIMES, rows_of, text

S, INFECTED, R = np.moveaxis(STATES, -1, 0)
NEW = [[0, 3, 7], [0, 1, 4]]


def read(source, network=SIR, **meaning):
    request = Request(np.array(TIMES, float), 2, 7, values=starting_values(network))
    source = io.BytesIO(source.encode()) if isinstance(source, str) else source
    return observe(network, source, replace(request, **meaning))


def wide(name):
    columns = {name(c, run): STATES[run, :, at] for run in (0, 1) for at, c in enumerate("SIR")}
    return pd.DataFrame({"time": TIMES} | columns).to_csv(index=False)


@pytest.mark.parametrize(
    "source",
    [
        wide(lambda name, run: f"{name}.{run + 1}"),
        wide(lambda name, run: f"{name}_{run + 1}"),
        wide(lambda name, run: name + ".1" * run),
        (TIMES, S, INFECTED, R),
        (np.array(TIMES), STATES),
        [(np.array(TIMES), *run.T) for run in STATES],
        [(TIMES, run) for run in STATES],
        tuple(STATES),
    ],
    ids=["dots", "underscores", "bound", "tuple", "pair", "tuples", "pairs", "runs"],
)
def test_wide_forms_and_tuples(source):
    assert rows_of(read(source)) == ROWS


def test_the_rows_of_one_run_are_not_taken_for_a_tuple_of_columns():
    rows = tuple(map(tuple, [*STATES[0], STATES[0, -1]]))
    assert read(rows, times=np.arange(4.0)).states.tolist() == [*map(list, rows)]


def test_strata_that_are_numbers_are_not_runs():
    from tests.networks import parse

    network = parse("dim k = 1, 2\ninit X[k] = 5\nloss[a in k]: X[a] -> @ 1")
    assert read("t,X.1,X.2\n0,5,4\n", network).states.tolist() == [[5, 4]]


@pytest.mark.parametrize(
    ("source", "columns"),
    [
        ({"I": INFECTED, "incidence(infection)": NEW}, {}),
        ({"ill": INFECTED, "new": NEW, "I": S}, {"ill": "I", "new": "incidence(infection)"}),
        (np.stack([INFECTED, NEW], axis=-1), {"0": "I", "1": "incidence(infection)"}),
        (
            xr.Dataset({"I": (("run", "step"), INFECTED), "x": (("run", "step"), NEW)}),
            {"x": "incidence(infection)", "step": "time"},
        ),
        (
            text(
                "run,t,I,incidence.infection.",
                [(*row[:2], row[3], new) for row, new in zip(ROWS, np.ravel(NEW), strict=True)],
            ),
            {},
        ),
        (
            text(
                "run,t,variable,value",
                [
                    (*row[:2], *pair)
                    for row, new in zip(ROWS, np.ravel(NEW), strict=True)
                    for pair in (("I", row[3]), ("new", new))
                ],
            ),
            {"new": "incidence(infection)"},
        ),
    ],
    ids=["mapping", "renamed", "array", "dataset", "from R", "long"],
)
def test_part_of_the_state(source, columns):
    observed = read(source, columns=columns)
    assert observed.missing == ("S", "R")
    assert observed.states[:, 1].tolist() == INFECTED.ravel().tolist()
    assert observed.series["incidence(infection)"].tolist() == np.ravel(NEW).tolist()


def test_names_may_be_swapped():
    source = {"time": TIMES, "I": S[0], "S": INFECTED[0]}
    assert rows_of(read(source, columns={"I": "S", "S": "I"})) == ROWS[:3]


def test_a_scale_comes_before_the_conservation_law():
    observed = read({"S": S / 2000, "I": INFECTED / 2000}, scale=2000)
    assert observed.states == pytest.approx(STATES.reshape(-1, 3))


def test_totals_and_strata_of_firings():
    assert read("t,sum(I)\n0,3\n", AGES).series["sum(I)"].tolist() == [3]
    by_age = read("t,age,incidence(infection)\n1,old,7\n1,young,5\n", AGES).series
    assert {name: x.tolist() for name, x in by_age.items()} == {
        "incidence(infection[young])": [5],
        "incidence(infection[old])": [7],
    }


def test_a_parameter_is_given_once_for_each_run():
    observed = read({"I": INFECTED, "beta": [0.2, 0.4]}, parameters=("beta",))
    assert observed.series["beta"].tolist() == [0.2] * 3 + [0.4] * 3


@pytest.mark.parametrize(
    ("source", "columns", "message"),
    [
        ({"x": S}, {"x": "infection"}, r"write incidence\(infection\)"),
        ({"x": S}, {"y": "S"}, "columns names y, which the data lacks: it has x"),
        ({"x": S, "y": R}, {"x": "S", "y": "S"}, "has S twice"),
        ((TIMES[:2], S[0, :2]), {}, "the times and 1 column.*columns="),
        ("time,S.1,I.1,S.2\n0,1,1,1\n", {}, "run 2 has none for I"),
        ("time,I.1,I.2\n0,1,1\n1,x,1\n", {}, "the data, line 3"),
    ],
)
def test_refusals(source, columns, message):
    with pytest.raises(InputError, match=message):
        read(source, columns=columns)
