"""Runs with too many times to hold are made in spans, and what cannot fit is refused at once."""

import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import scm_dsl
from scm_dsl._cli import cli
from scm_dsl._engine import output_times, simulator
from scm_dsl._ensemble import event_logs, job, planning
from scm_dsl._ensemble.job import Job
from tests.ensemble.common import AGES, SIR, SIR_FILE, rows_of, run, small_chunks
from tests.ensemble.test_files import KINDS, assert_holds

METHODS = [("gillespie", None), ("binomial", 0.5), ("tau", 0.5), ("tau", None), ("ode", None)]


def short_spans(monkeypatch):
    """A few times in a span, and fewer in a block."""
    small_chunks(monkeypatch, 200)
    monkeypatch.setattr(planning, "_TIMES_HELD", 2)
    monkeypatch.setattr("scm_dsl._io.writers.layouts._NUMBERS_IN_A_BLOCK", 50)


@given(
    start=st.sampled_from([0, -3, 0.1, 1 / 3, 1.7e9]),
    length=st.floats(1, 50) | st.integers(1, 50),
    step=st.floats(1e-3, 0.3) | st.sampled_from([0.1, 0.01, 1 / 12]),
)
def test_times_that_are_not_held_are_the_engine_s(start, length, step):
    network = scm_dsl.parse(f"init X = 1\nX -> @ 1\ntime {start} to 2e9 step 1e8")._network.flat
    with pytest.MonkeyPatch.context() as patch:
        short_spans(patch)
        times = planning.even_times(network, start + length, step)
    assert not isinstance(times, np.ndarray)
    assert_array_equal(times[:], output_times(start, start + length, step))


@pytest.mark.slow
@pytest.mark.parametrize(("method", "dt"), METHODS)
def test_spans_hold_the_same_paths(method, dt, tmp_path, monkeypatch):
    options = {"method": method, "dt": dt, "runs": 2, "seed": 1, "count": "infection"}
    whole = SIR.simulate(**options).to_xarray()
    short_spans(monkeypatch)
    asked, chunk = [], Job.chunk
    monkeypatch.setattr(Job, "chunk", lambda job, *a: asked.append(job) or chunk(job, *a))
    SIR.simulate_to(tmp_path / "x.nc", **options)
    assert max(len(job.times) for job in asked) < 15 or (method, dt) == ("tau", None)
    compare = xr.testing.assert_equal if method != "ode" else xr.testing.assert_allclose
    slack = {"rtol": 1e-13, "atol": 1e-11} if method == "ode" else {}  # BLAS rounds by shape
    compare(xr.load_dataset(tmp_path / "x.nc"), whole, **slack)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("grid", [None, {"q": [0.03, 0.05]}])
@pytest.mark.slow
def test_spans_add_up_in_every_format(kind, grid, tmp_path, monkeypatch):
    options = {"runs": 2, "seed": 1, "times": range(0, 60, 4), "grid": grid, "count": "infection"}
    result, summary = AGES.simulate(**options), AGES.summarise(**options)
    whole = result.to_xarray()
    short_spans(monkeypatch)
    AGES.simulate_to(tmp_path / f"made{kind}", **options)
    result.save(tmp_path / f"held{kind}")
    summary.save(tmp_path / f"summary{kind}")
    xr.testing.assert_identical(result.to_xarray(), whole)
    monkeypatch.undo()
    for name, source in {"made": result, "held": result, "summary": summary}.items():
        assert_holds(tmp_path / f"{name}{kind}", source)


@pytest.mark.parametrize(
    "content",
    [[], ["--per-run"], ["--per-run", "--method", "tau"], ["--summary"], ["--summary", "--pooled"]],
)
def test_the_command_gives_the_same_text_in_spans(content, monkeypatch):
    kept = ["--keep", "S", "--keep", "I", "--keep", "R", "--keep", "N", "--incidence", "infection"]
    options = [SIR_FILE, "--runs", 3, "--grid", "I=5,10", "--seed", 1, "--step", 0.7, *kept]
    whole = run(*options, *content)
    if "--summary" in content:
        monkeypatch.setattr("scm_dsl._ensemble.summaries._TIMES_SUMMARISED", 50)
    else:
        short_spans(monkeypatch)
    assert len(rows_of(whole.stdout)) > 2
    assert run(*options, *content).stdout == whole.stdout


@pytest.mark.slow
@pytest.mark.parametrize("content", [[], ["--per-run"], ["--summary"], ["--method", "tau"]])
def test_a_cluster_makes_the_same_spans(content, monkeypatch):
    options = [SIR_FILE, "--runs", 2, "--seed", 1, "--incidence", "infection", *content]
    whole = run(*options).stdout
    short_spans(monkeypatch)
    small_chunks(monkeypatch, 800)
    monkeypatch.setattr("scm_dsl._ensemble.summaries._TIMES_SUMMARISED", 50)
    local = {"n_workers": 1, "processes": False, "dashboard_address": None, "protocol": "tcp://"}
    with pytest.importorskip("distributed").LocalCluster(host="127.0.0.1", **local) as cluster:
        assert run(*options, "--scheduler", cluster.scheduler_address).stdout == whole != ""


def test_a_last_time_between_steps_is_refused_before_any_row(monkeypatch):
    short_spans(monkeypatch)
    done = run(SIR_FILE, "--method", "binomial", "--dt", 0.5, "--until", 100.2)
    assert (done.exit_code, done.stdout) == (2, "")
    assert "100.2 does not fall on a step" in done.stderr


@pytest.fixture
def small_machine(monkeypatch):
    """With 1 GB. It gives the number of runs in each call of the engine."""
    for module in ("_runtime.options", "_ensemble.event_logs"):
        monkeypatch.setattr(f"scm_dsl.{module}.usable_memory", lambda: 1e9)
    made = []
    for module, name in ((job, "run"), (event_logs, "log_events"), (simulator, "run")):

        def counting(model, spec, *rest, real=getattr(module, name)):  # noqa: B008
            made.append(spec.runs)
            return real(model, spec, *rest)

        monkeypatch.setattr(module, name, counting)
    return made


@pytest.mark.parametrize(
    "options",
    [
        ["--events", "--runs", 10**6],
        ["--summary", "--method", "tau", "--step", 1e-5],
        ["--method", "tau", "--step", 1e-6, "-o", "x.csv"],
        ["--per-run", "--step", 1e-6, "-o", "x.nc"],
        ["--step", 1e-5, "--incidence", "infection", "--plot", "x.png"],
    ],
    ids=lambda options: " ".join(map(str, options)),
)
def test_what_cannot_fit_is_refused_at_once(options, small_machine, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = run(SIR_FILE, "--seed", 1, *options)
    assert (done.exit_code, done.stdout) == (2, "")
    assert "1.0 GB" in done.stderr
    assert sum(small_machine) < 100
    assert not list(tmp_path.iterdir())


def test_verify_refuses_times_at_which_not_one_run_fits(small_machine):
    done = CliRunner().invoke(cli, ["verify", str(SIR_FILE), "--step", "1e-6"])
    assert (done.exit_code, small_machine) == (2, [])
    assert "1.0 GB" in done.stderr


def test_an_event_log_is_refused_only_if_it_cannot_fit(small_machine):
    with pytest.raises(scm_dsl.InputError, match="fewer runs"):
        SIR.event_log(runs=10**6, seed=1)
    assert sum(small_machine) < 100
    assert len(SIR.event_log(runs=10**5, seed=1, first=2).times) == 3 * 10**5


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
@pytest.mark.parametrize("name", ["x.csv", "x.parquet", "x.nc"])
def test_ten_million_times_take_less_memory_than_their_rows(name, tmp_path):
    script = (
        "import atexit, scm_dsl._cli as cli;"
        "atexit.register(lambda: print(open('/proc/self/status').read())); cli.main()"
    )
    options = [
        "run",
        SIR_FILE,
        "--step",
        "1e-5",
        "--cumulative",
        "infection",
        "-o",
        tmp_path / name,
    ]
    status = subprocess.check_output([sys.executable, "-c", script, *options], text=True)
    assert int(status.partition("VmHWM:")[2].split()[0]) * 1024 < 10**7 * 6 * 8
