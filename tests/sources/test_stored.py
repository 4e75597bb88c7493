"""Files written in each released format open in every later release. Never rewrite them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import scm_dsl
from tests.engine.support import text_of


@pytest.mark.parametrize(("suffix", "library"), [("parquet", "pyarrow"), ("nc", "netCDF4")])
def test_format_1(suffix, library):
    pytest.importorskip(library)
    path = Path(__file__).parent / "stored" / f"format_1.{suffix}"
    report = scm_dsl.verify(scm_dsl.parse(text_of("sir")), path, seed=1)
    assert (report.verdict, report.method, report.dt, report.runs) == ("pass", "binomial", 1, 40)


@pytest.mark.parametrize("suffix", ["parquet", "nc"])
def test_format_1_is_resumed(suffix):
    path = Path(__file__).parent / "stored" / f"format_1.{suffix}"
    last = last_values(path, "S", "I", "R")
    rest = scm_dsl.parse(text_of("sir")).simulate(resume=path, times=[200], params={"beta": 0})
    assert (rest.method, rest.dt, len(rest.states)) == ("binomial", 1, 40)
    assert_array_equal(rest["S"][:, 0], last["S"])


def last_values(path, *names):
    if path.suffix == ".nc":
        data = xr.load_dataset(path).isel(time=-1)
    else:
        data = pd.read_parquet(path).query("time == time.max()")
    return {name: data[name].values for name in names}


FORMAT_2 = """
calendar 2020-03-01
param g = Uniform(0.1, 0.3), b = Uniform(1, 2), k = 0, lift = 1
init X = 100, Y = 0
loss: X -> @ g + k
-> Y @ b
at lift: b = 2*b
stop when X < 50
time 0 to 3
"""


@pytest.mark.parametrize("suffix", ["parquet", "nc"])
def test_format_2_is_resumed(suffix):
    """Four runs of the ODE for each of k = 0 and 0.1, with `lift` at 2 and `loss` counted."""
    path = Path(__file__).parent / "stored" / f"format_2.{suffix}"
    drawn = last_values(path, "drawn(g)", "drawn(b)")
    g, b = (values.reshape(2, 4) for values in drawn.values())
    rest = scm_dsl.parse(FORMAT_2).simulate(resume=path, times=["2020-03-21"])
    hazard = g + np.array([[0], [0.1]])
    end = np.log(2) / hazard
    assert (end < 3).any() and (end > 3).any()
    assert_allclose(rest.stop_time, end, rtol=1e-6)
    assert_allclose(rest["Y"][..., 0], b * (end + np.maximum(end - 2, 0)), rtol=1e-6)
    assert_allclose(rest.cumulative("loss"), 50, rtol=1e-6)
