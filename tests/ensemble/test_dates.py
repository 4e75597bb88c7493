"""Dates in options, on the command line, in event logs and in pictures."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import scm_dsl
from tests.ensemble.common import SIR, rows_of, run
from tests.ensemble.test_resuming import DAYS, HOW, MODEL, TEXT


@pytest.fixture
def path(tmp_path):
    (tmp_path / "m.scm").write_text(TEXT)
    return tmp_path / "m.scm"


def test_dates_stand_for_times_in_options():
    def culled(**options):
        result = MODEL.simulate(method="ode", start="2 Mar 2020", times=DAYS[1:], **options)
        assert_array_equal(result.dates, DAYS[1:])
        return result.times[(result["A[young]"] == 0).argmax(axis=-1)].ravel().tolist()

    assert culled(params={"cull": "2020-03-04"}) == culled(params={"cull": DAYS[3]}) == [3]
    for days in (DAYS[[2, 5]], DAYS[[2, 5]].values, ["2020-03-03", "6 March 2020"]):
        assert culled(grid={"cull": days}) == [2, 5]
        assert culled(sweep=pd.DataFrame({"cull": days})) == [2, 5]
    with pytest.raises(scm_dsl.InputError, match="day and month cannot be told apart"):
        culled(params={"cull": "04/03/2020"})
    assert SIR.simulate(method="ode").dates is None
    for options in ({"times": DAYS}, {"start": "2020-03-02"}, {"grid": {"beta": DAYS}}):
        with pytest.raises(scm_dsl.InputError, match="calendar 2020-03-0"):
            SIR.simulate(**options)


def test_a_number_is_a_date_where_it_can_be_no_time(tmp_path):
    model = scm_dsl.parse(
        "calendar 2020-03-01\nparam N = 1, a = 1, b = 1, c = 1, d = 1, lift = a + 7\ninit X = N\n"
        "X -> @ steps(0: 1, b: 0)*(t - c > 0)*(t < 20*N)\nat lift: X = 0\nevery 1 until d: X = 1"
    )
    for cell in ("20200323", "43913"):
        (sets := tmp_path / "sets.csv").write_text("N,a,b,c,d\n" + ",".join([cell] * 5))
        swept = model.simulate(method="ode", sweep=sets, times=[0]).sweep
        assert [swept[name][0] for name in "Nabcd"] == [float(cell), 22, 22, 22, 22]
        with pytest.warns(scm_dsl.ModelWarning, match="if it is a date, write 2020-03-23"):
            model.simulate(method="ode", params={"a": float(cell)}, times=[0])
        assert model.simulate(method="ode", params={"N": float(cell)}, times=[0])["X"] == int(cell)
    late = model.simulate(method="ode", start="20200302", times=[20200302, 20200304])
    assert late.times.tolist() == [1, 3]


def test_the_command_takes_dates_and_resumes_with_the_same_method(path, tmp_path):
    (sets := tmp_path / "sets.csv").write_text("cull\n13/03/2020\n04/03/2020\n")
    first = ["--start", "2020-03-02", "--until", "3.3.2020", "--incidence", "death"]
    first += ["--method", "ode", "--rtol", 1e-10, "--atol", 1e-9, "--set", "mu=0.1"]
    done = run(path, *first, "--sweep", sets, "--paired", "-o", file := tmp_path / "a.parquet")
    assert done.exit_code == 0, done.stderr
    done = run(path, "--resume", file, "--until", "2020-03-04", "-o", later := tmp_path / "b.nc")
    assert done.exit_code == 0, done.stderr
    data = xr.load_dataset(later)
    assert_allclose(data["A"][:, 0, -1], 40 * np.exp(-0.2) * np.array([[1, 1], [0, 1]]))
    assert_allclose(data["cumulative(death[A])"][0, 0, -1], -40 * np.expm1(-0.2))
    assert_array_equal(*data["B"])
    record = json.loads(data.attrs["scm_dsl"])
    assert [record[key] for key in ("format", "method", "start", "rtol")] == [2, "ode", 2, 1e-10]
    assert Path(record["resume"]["file"]) == file
    assert "overwrite an input" in run(path, "--resume", file, "-o", file).stderr

    grid = ["--grid", "cull=2020-03-02 to 2020-03-04 step 2", "--until", 0.5]
    header, *rows = rows_of(run(path, "--method", "ode", *grid).stdout)
    assert header[:5] == ["set", "cull", "run", "time", "date"]
    assert rows[-1][:5] == ["1", "3", "0", "0.5", "2020-03-01T12:00:00.000"]
    assert rows_of(run(path, "--method", "ode", "--until", 20200303).stdout)[-1][1] == "2"
    assert run(path, "--until", "soon").exit_code == run(path, "--paired").exit_code == 2


@pytest.mark.slow
def test_an_event_log_can_start_late_and_has_dates():
    log = MODEL.event_log(runs=20, start="2020-03-03", until="2020-03-06", seed=2)
    rest = MODEL.simulate(runs=20, start=2, times=[5], seed=2)
    assert_array_equal(log.states[log.offsets[1:] - 1], rest.states[:, 0])
    assert_array_equal(log.stop_time, rest.stop_time)
    table = log.to_pandas()
    assert_allclose((table["date"] - DAYS[0]) / pd.Timedelta(days=1), table["time"], atol=1e-7)


@pytest.mark.slow
def test_a_picture_has_dates_and_the_ode_from_the_runs_own_start():
    first = MODEL.simulate(times=[3], params={"k": 0}, **HOW)
    (axes,) = MODEL.simulate(resume=first, runs=4, seed=1).plot("A[old]").axes
    (dashed,) = (line for line in axes.lines if line.get_linestyle() != "-")
    assert_array_equal(dashed.get_xdata(), DAYS[3:])
    expected = first["A[old]"][0] * np.exp(-first["mu[old]"][0] * np.arange(6))
    assert_allclose(dashed.get_ydata(), expected, rtol=1e-6)
    assert len(MODEL.simulate(method="ode", runs=3).plot("A[old]").axes[0].lines) == 3
