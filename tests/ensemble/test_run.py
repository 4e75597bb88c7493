"""`scm-dsl run`."""

import os
import re
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.ensemble.common import AGES_FILE, SIR, SIR_FILE, rows_of, run

COMMAND = [sys.executable, "-m", "scm_dsl", "run", str(SIR_FILE)]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and a pseudo-terminal")


def table(*arguments):
    done = run(*arguments)
    assert done.exit_code == 0, done.output
    header, *rows = rows_of(done.stdout)
    return ",".join(header), np.array(rows, float)


def test_a_pipe_gets_the_runs_as_csv():
    options = ["--until", 10, "--step", 2.5, "--set", "beta=0.5", "--set", "I=3", "--threads", 2]
    header, rows = table(SIR_FILE, "--runs", 3, "--seed", 7, *options)
    times = [0, 2.5, 5, 7.5, 10]
    result = SIR.simulate(runs=3, seed=7, times=times, params={"beta": 0.5}, init={"I": 3})
    assert header == "run,time,S,I,R"
    assert rows[:, :2].tolist() == [[at, each] for at in range(3) for each in times]
    assert_array_equal(rows[:, 2:], result.states.reshape(-1, 3))


def test_a_fresh_seed_is_reported_on_standard_error_only():
    first = run(SIR_FILE, "--runs", 2)
    again = run(SIR_FILE, "--runs", 2, "--seed", re.fullmatch(r"seed: (\d+)\n", first.stderr)[1])
    assert (again.stdout, again.stderr) == (first.stdout, "")


def test_incidence_and_cumulative_counts_are_told_apart():
    counts = ["--incidence", "infection", "--cumulative", "infection"]
    header, rows = table(SIR_FILE, "--seed", 1, "--step", 10, "--keep", "S", *counts)
    assert header == "run,time,S,incidence(infection),cumulative(infection)"
    assert_array_equal(rows[:, 3], -np.diff(rows[:, 2], prepend=990))
    assert_array_equal(rows[:, 4], 990 - rows[:, 2])


def test_a_table_and_a_grid_are_swept_in_one_command(tmp_path):
    (tmp_path / "sets.csv").write_text("I\n10\n30\n")
    sets = ["--sweep", tmp_path / "sets.csv", "--grid", "gamma=0.1 to 0.3 step 0.1"]
    options = ["--method", "ode", "--set", "beta=0", "--until", 2, "--keep", "I", "--per-run"]
    header, rows = table(SIR_FILE, *sets, *options)
    assert header == "set,I(0),gamma,run,final(I),peak(I),peak_time(I)"
    assert rows[:, 1:3].tolist() == [[i, gamma] for i in (10, 30) for gamma in (0.1, 0.2, 0.3)]
    assert_allclose(rows[:, 4], rows[:, 1] * np.exp(-2 * rows[:, 2]), rtol=1e-5)


def test_a_summary_is_that_of_the_paths():
    options = [AGES_FILE, "--runs", 40, "--seed", 1, "--step", 50, "--grid", "q=0.03,0.05"]
    _, paths = table(*options, "--keep", "I")
    summary = ["--summary", "--pooled", "--quantiles", "0.025", "--keep", "sum(I)"]
    header, rows = table(*options, *summary)
    totals = paths[:, 4:].sum(axis=1).reshape(80, 4)
    assert header == "time,mean(sum(I)),sd(sum(I)),q2.5(sum(I)),quantile_error(sum(I))"
    expected = [totals.mean(0), totals.std(0, ddof=1), np.quantile(totals, 0.025, 0), [0] * 4]
    assert_allclose(rows[:, 1:].T, expected)


def test_an_event_log_has_a_row_for_each_firing():
    header, *rows = rows_of(run(SIR_FILE, "--events", "--seed", 1, "--until", 1e12).stdout)
    assert header == ["run", "time", "S", "I", "R", "reaction"]
    steps = np.diff(np.array([row[2:5] for row in rows], int), axis=0).tolist()
    changes = {"infection": [-1, 1, 0], "recovery": [0, -1, 1], "": [0, 0, 0]}
    assert steps == [changes[row[5]] for row in rows[1:]]
    assert (rows[-1][1], rows[-1][3]) == ("1000000000000", "0")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--method binomial", "needs a step"),
        ("--method binomial --dt 0.3", "does not fall on a step"),
        ("--set betta=1", "did you mean beta"),
        ("--keep X", "no compartment or let X"),
        ("--incidence infect", "did you mean infection"),
        ("--grid beta", "NAME=VALUES"),
        ("--grid beta=0.1:0.5", "0.2 to 0.5 step 0.1"),
        ("--grid I=1,000", "1,000 has a decimal comma or a thousands mark"),
        ("--sweep absent.csv", "cannot read absent.csv"),
        ("--summary --quantiles 5,95", "from 0 to 1"),
        ("--summary --events", "only one of"),
        ("--pooled", "goes with --summary"),
        ("--events --method tau", "needs the method gillespie"),
        ("--events --grid beta=1", "--grid does not go with --events"),
        ("--events -o x.nc", "goes to .csv or .parquet"),
        ("--events --runs 1000000000000", "an event log is held whole"),
        ("--max-events 10", "--max-events"),
        ("--max-events 0.5", "whole number"),
        ("--plot x.gif", ".png, .svg or .pdf"),
        ("--sweep sets.csv -o ./sets.csv", "would overwrite an input"),
    ],
)
def test_bad_input_gives_its_cause_and_no_output(arguments, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sets.csv").write_text("beta\n1\n")
    done = run(SIR_FILE, "--seed", 1, *arguments.split())
    assert (done.exit_code, done.stdout) == (2, "")
    assert cause in done.stderr
    assert [each.read_text() for each in tmp_path.iterdir()] == ["beta\n1\n"]


@pytest.mark.parametrize(
    ("library", "arguments", "extra"),
    [
        ("pyarrow", "-o x.parquet", "data"),
        ("netCDF4", "-o x.nc", "data"),
        ("matplotlib", "--plot x.png", "plot"),
        ("distributed", "--scheduler unused", "dask"),
    ],
)
def test_a_missing_extra_is_one_line(library, arguments, extra, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, library, None)
    done = run(SIR_FILE, "--seed", 1, *arguments.split())
    assert (done.exit_code, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert f'"{extra}" extra' in done.stderr


def test_writing_csv_imports_no_library_that_it_does_not_need(tmp_path):
    SIR.simulate()
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], "-o", tmp_path / "x.csv"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.split()[-1] for line in imports.splitlines()}
    assert "numba" in loaded
    assert not loaded & {"sympy", "pandas", "pyarrow", "matplotlib", "rich", "scipy.integrate"}


@posix_only
def test_ctrl_c_leaves_no_file(tmp_path):
    command = [*COMMAND, "--runs", "1000000", "--seed", "1", "-o", tmp_path / "x.csv.gz"]
    heed = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(command, stderr=subprocess.PIPE, preexec_fn=heed) as process:
        while process.poll() is None and not any(f.stat().st_size for f in tmp_path.iterdir()):
            time.sleep(0.02)
        process.send_signal(signal.SIGINT)
        assert (process.stderr.read(), process.wait()) == (b"interrupted\n", 130)
    assert not list(tmp_path.iterdir())


def test_a_reader_that_stops_early_ends_the_run_quietly():
    command = [*COMMAND, "--runs", "1000000000", "--seed", "1"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"run,time,S,I,R\n"
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


@posix_only
def test_a_terminal_gets_a_short_summary():
    reader, terminal = os.openpty()
    subprocess.run([*COMMAND, "--runs", "101", "--seed", "1"], stdout=terminal, check=True)
    lines = os.read(reader, 4096).decode().splitlines()
    os.close(reader), os.close(terminal)
    final = np.sort(SIR.simulate(runs=101, seed=1)["R"][:, -1])
    assert lines[0].startswith("sir: 101 runs of gillespie, seed 1")
    assert len(lines) < 10
    assert any(line.startswith(f"  R  {final[50]} ({final[5]} to {final[95]})") for line in lines)
