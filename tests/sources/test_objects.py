import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr

from scm_dsl._base.errors import InputError
from scm_dsl._io.trajectories import find_simulator
from tests.networks import parse
from tests.sources.common import AGES, ROWS, STATES, TIMES, read, rows_of

COUNTS = dict(zip("SIR", np.moveaxis(STATES, -1, 0), strict=True))
FRAME = pd.DataFrame(ROWS, columns=["run", "time", "S", "I", "R"])
DATASET = xr.Dataset({k: (("run", "time"), v) for k, v in COUNTS.items()}, {"time": TIMES})
OWN_TIMES = {
    "mapping with times": {"t": TIMES, **COUNTS},
    "mapping with each run's times": {"time": [TIMES, TIMES], **COUNTS},
    "mapping of columns": FRAME.to_dict("list"),
    "records": FRAME.to_dict("records"),
    "structured array": FRAME.to_records(index=False),
    "DataFrame": FRAME,
    "DataFrame with an index": FRAME.set_index(["run", "time"]),
    "nullable DataFrame": FRAME.convert_dtypes(),
    "DataFrame of text": FRAME.astype(str),
    "long DataFrame": FRAME.melt(["run", "time"]).astype({"variable": "category"}),
    "a DataFrame for each run": [each.drop(columns="run") for _, each in FRAME.groupby("run")],
    "Arrow": pa.Table.from_pandas(FRAME),
    "Dataset": DATASET,
    "Dataset transposed": DATASET.transpose().rename(run="replicate", time="t"),
    "Dataset of a table": FRAME.to_xarray(),
    "Dataset of one set": DATASET.expand_dims("set"),
    "DataArray": DATASET[["R", "S", "I"]].to_dataarray("species"),
}
NO_TIMES = {
    "array": STATES,
    "lists": STATES.tolist(),
    "mapping": COUNTS,
    "mapping without R": {"I": COUNTS["I"], "S": COUNTS["S"], "seed": 1},
    "DataArray without labels": xr.DataArray(STATES, dims=["run", "time", "compartment"]),
}


@pytest.mark.parametrize("kind", OWN_TIMES)
def test_a_source_keeps_its_own_times(kind):
    assert rows_of(read(OWN_TIMES[kind], times=[0, 1, 2])) == ROWS


@pytest.mark.parametrize("kind", NO_TIMES)
def test_a_source_without_times_takes_those_asked_for(kind):
    assert rows_of(read(NO_TIMES[kind])) == ROWS
    assert rows_of(read(lambda **_: NO_TIMES[kind])) == ROWS


@pytest.mark.parametrize(
    "source",
    [STATES[0], STATES[0].tolist(), DATASET.isel(run=0), {k: v[0] for k, v in COUNTS.items()}],
)
def test_one_run(source):
    assert rows_of(read(source)) == ROWS[:3]


def test_parquet_and_netcdf(tmp_path):
    FRAME.to_parquet(tmp_path / "a")
    DATASET.assign_coords(time=("time", TIMES, {"units": "days"})).to_netcdf(tmp_path / "b")
    assert rows_of(read(tmp_path / "a")) == rows_of(read(tmp_path / "b")) == ROWS


def test_runs_of_unequal_length():
    padded = STATES.astype(float)
    padded[1, 2] = np.nan
    ragged = {name: [block[0], block[1, :2]] for name, block in COUNTS.items()}
    for source in (padded, np.ma.masked_invalid(padded), [STATES[0], STATES[1, :2]], ragged):
        assert rows_of(read(source)) == ROWS[:5]
    assert rows_of(read(ragged | {"t": [TIMES, TIMES[:2]]}, times=[7, 8, 9])) == ROWS[:5]
    assert np.isnan(read(lambda **_: padded).states[-1]).all()  # from a simulator, it is a finding


def test_strata_as_axes():
    s, i = np.array([[[28, 38]]]), np.array([[[3, 4]]])
    axes = ("run", "time", "age")
    data = xr.Dataset(
        {"S": (axes, s), "I": (axes, i), "V": (axes[:2], [[5]])},
        {"time": [1], "age": ["young", "old"]},
    )
    shuffled = data.sortby("age").transpose()
    for source in ({"S": s, "I": i, "V": [[5]]}, data, shuffled, shuffled.to_dataframe()):
        assert rows_of(read(source, AGES, times=[1])) == [(0, 1, 28, 38, 3, 4, 5)]


def test_two_dimensions_are_matched_by_name():
    network = parse(
        "dim a = 1..2\ndim b = 1..2\ninit X[a, b] = 0\nm[i in a, j in b]: -> X[i, j] @ 1"
    )
    data = xr.Dataset({"X": (("b", "time", "a"), [[[11, 21]], [[12, 22]]])}, {"time": [1]})
    assert read(data, network).states.tolist() == [[11, 12, 21, 22]]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (STATES[:, :2], "it has 2 times.*times="),
        (STATES[..., :2], "give a mapping"),
        (STATES.transpose(1, 2, 0), "another order"),
        (STATES.astype(str), "not an array of plain numbers"),
        (STATES[:0], "holds no runs"),
        (FRAME[:0], "holds no runs"),
        (COUNTS | {"I": COUNTS["I"].T}, r"I has shape \(3, 2\)"),
        ({"ill": COUNTS["I"]}, "Not in the model: ill. Say what a column means"),
        ({}, "no counts of S, I, R"),
        (FRAME.assign(time=pd.to_datetime(FRAME.time)), "has no calendar"),
        (DATASET.rename(time="x"), "no dimension named time"),
        (DATASET.expand_dims(chain=2), "S has the dimensions chain, run, time"),
        (DATASET.expand_dims(set=2), "is a sweep"),
        ("no such file.csv", "cannot read no such file.csv"),
        (42, "expected an array"),
        (lambda **_: None, "output is None"),
        (lambda times: STATES, r"must take \(\*, times, runs, seed, params, init\)"),
        (lambda **_: np.concatenate([STATES, STATES]), "asked for 2 runs and gave 4"),
        (lambda **given: given["params"]["mu"], r"raised KeyError: 'mu' \(test_objects.py, line"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(source, message):
    with pytest.raises(InputError, match=message):
        read(source)


def test_a_simulator_cannot_change_the_request():
    def simulator(*, times, runs, seed, params, init):
        assert (times.tolist(), runs, seed, params, init) == (TIMES, 2, 7, {"beta": 0.3}, {"I": 10})
        times += 1
        return STATES

    assert rows_of(read(simulator)) == ROWS


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "sub").mkdir()
    (tmp_path / "mine_a.py").write_text("x = 1\ndef go(): return 'a'")
    (tmp_path / "sub" / "mine b.py").write_text("def go(): return 'b'")
    (tmp_path / "mine_c.py").write_text("\nimport not_installed")
    (tmp_path / "sub" / "json.py").write_text("")
    yield
    for name in ("mine_a", "mine b"):
        sys.modules.pop(name, None)


def test_simulators_are_found_by_module_or_file(folder):
    assert find_simulator("mine_a:go")() + find_simulator("sub/mine b.py:go")() == "ab"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("mine_a", "module:function"),
        ("mine_a:run", "no function run: it defines go"),
        ("mine_a:x", "not a function"),
        ("mine_z:go", "no module mine_z"),
        ("mine_z.py:go", "cannot find"),
        ("mine_c:go", r"not_installed.*mine_c.py, line 2"),
        ("sub/json.py:go", "already named json"),
    ],
)
def test_simulators_that_cannot_be_found(folder, name, message):
    with pytest.raises(InputError, match=message):
        find_simulator(name)
