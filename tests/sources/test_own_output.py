"""What `scm-dsl run` writes is read back as it was simulated."""

import numpy as np
import pytest
from click.testing import CliRunner

import scm_dsl
from scm_dsl._base.errors import InputError
from scm_dsl._cli import cli
from tests.sources.common import read

TEXT = """
dim age = young, "65+"
param k = 0.3
init X[age, age] = [[5, 6], [7, 8]], time = 0, run = 0
let N = sum(X)
leave[a in age, b in age]: X[a, b] -> time @ k
onward: time -> run @ k
time 0 to 2 step 0.5
"""
MODEL = scm_dsl.parse(TEXT)


@pytest.fixture
def written(tmp_path):
    def write(name, *options):
        (tmp_path / "m.scm").write_text(TEXT)
        arguments = ["run", str(tmp_path / "m.scm"), "--runs", "3", "--seed", "1", *options]
        done = CliRunner().invoke(cli, [*arguments, "-o", str(tmp_path / name)])
        assert done.exit_code == 0, done.output
        return read(tmp_path / name, MODEL._network.flat)

    return write


@pytest.mark.parametrize("name", ["f.csv", "f.csv.gz", "f.parquet", "f.nc"])
def test_files(written, name):
    observed = written(name, "--incidence", "leave")
    result = MODEL.simulate(runs=3, seed=1)
    assert np.array_equal(observed.states, result.states.reshape(15, 6))
    assert observed.times.tolist() == [0, 0.5, 1, 1.5, 2] * 3
    assert observed.notes == ()


def test_objects_bring_their_method_and_values():
    result = MODEL.simulate(runs=3, seed=1, method="binomial", dt=0.5, params={"k": 0.4})
    for source in (result, result.to_pandas(), result.to_xarray()):
        observed = read(source, MODEL._network.flat)
        assert np.array_equal(observed.states, result.states.reshape(15, 6))
        assert (observed.method, observed.dt) == ("binomial", 0.5)
        assert "made with k = 0.4 (not 0.3)" in observed.notes[0]


@pytest.mark.parametrize("name", ["f.csv", "f.parquet"])
def test_event_logs_are_known_as_such(written, name):
    log = MODEL.event_log(runs=3, seed=1)
    direct, observed = read(log, MODEL._network.flat), written(name, "--events")
    assert direct.events and observed.events
    assert direct.ends.tolist() == observed.times[observed.last].tolist() == [2, 2, 2]
    assert np.array_equal(direct.states, log.states)
    assert np.array_equal(np.delete(observed.times, observed.last), log.times)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["f.csv", "f.parquet", "f.nc"])
def test_sweeps_and_summaries_are_refused(written, name):
    with pytest.raises(InputError, match="is a sweep"):
        written(name, "--grid", "k=0.1,0.2")
    with pytest.raises(InputError, match="holds a summary"):
        written(name, "--summary")
    with pytest.raises(InputError, match="is a sweep"):
        read(MODEL.simulate(sweep={"k": [0.1, 0.2]}), MODEL._network.flat)
