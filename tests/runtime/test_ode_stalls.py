"""Where the ODE kernel stalls, it answers by itself: SciPy would take minutes to stall too."""

import numpy as np
import pytest

import scm_dsl
from scm_dsl._runtime.methods import ode

EVENTS = pytest.mark.parametrize("event", ["", "at 0.5: k = 1"], ids=["no events", "events"])


@pytest.fixture(autouse=True)
def without_scipy(monkeypatch):
    monkeypatch.setattr(ode, "solve_with_scipy", lambda *_: pytest.fail("left to SciPy"))


@EVENTS
def test_a_count_that_is_fed_by_rounding_is_not_followed(event):
    model = scm_dsl.parse(f"""
        param k = 1
        init A = 0.1, B = 0.7, I = 0.2, M = 0, V = 1
        A <-> B @ 0.1*k, 0.2
        I -> A @ 2
        <-> M @ net: 1 - A - B - 3*M
        V -> @ if(t < 10, 5, 0)
        V -> 2 V @ if(t < 10, 0, 0.5)
        {event}
    """)
    with pytest.warns(scm_dsl.ModelWarning, match="later waves may be wrong.*stalls"):
        result = model.simulate(method="ode")
    expected = 0.2 * (np.exp(-2 * result.times) - np.exp(-3 * result.times))
    assert result["M"][0] == pytest.approx(expected, abs=1e-9)


@EVENTS
def test_a_count_that_explodes_is_named(event):
    model = scm_dsl.parse(f"""
        param k = 1
        init x = 1, y = 0, X = 1e99
        X -> 2 X @ k
        <-> x @ net: y*(X/1e99)^3
        <-> y @ net: -x*(X/1e99)^3
        {event}
    """)
    with pytest.raises(scm_dsl.SimulationError, match="stalled: X explodes"):
        model.simulate(method="ode")
