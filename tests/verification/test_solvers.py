"""Deterministic solvers, written by hand or taken from SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import scm_dsl
from tests.verification.common import model, verdicts

START, TIMES = np.array([990.0, 10, 0]), np.arange(61.0)


def slope(y, beta=0.28, gamma=0.14):
    infection, recovery = beta * y[0] * y[1] / 1000, gamma * y[1]
    return np.array([-infection, infection - recovery, recovery])


def euler(y, dt, **rates):
    return y + dt * slope(y, **rates)


def backward_euler(y, dt):
    after = y
    for _ in range(20):
        after = y + dt * slope(after)
    return after


def in_turn(y, dt):
    return euler(euler(y, dt, gamma=0), dt, beta=0)


def ralston(y, dt, **rates):
    first = slope(y, **rates)
    return y + dt * (first + 3 * slope(y + 2 / 3 * dt * first, **rates)) / 4


def stepped(step, dt, **rates):
    rows = [START]
    for _ in range(round(60 / dt)):
        rows.append(step(rows[-1], dt, **rates))
    return np.array(rows[:: round(1 / dt)])[None]


def adaptive(method, **rates):
    return solve_ivp(lambda _, y: slope(y, **rates), (0, 60), START, method, TIMES).y.T[None]


def verified(states, **options):
    return scm_dsl.verify(model("sir"), states, method="ode", times=TIMES, **options)


@pytest.mark.parametrize("step", [euler, backward_euler, in_turn, ralston])
def test_any_convergent_method_passes(step):
    report = verified(stepped(step, 0.25), dt=0.25)
    assert report
    assert ("matches Euler" in report.checks[1].detail) == (step is euler)


@pytest.mark.parametrize("method", ["RK45", "RK23", "DOP853", "Radau", "BDF", "LSODA"])
def test_scipy_passes_at_its_default_tolerance(method):
    assert verified(adaptive(method))


def test_a_solver_is_held_to_the_tolerance_that_it_claims():
    assert verified(adaptive("RK23"), rtol=1e-8).verdict == "fail"


def test_rounded_output_passes():
    assert verified(stepped(euler, 0.5).round(2), dt=0.5)
    assert verified(stepped(euler, 0.5).astype(np.float32), dt=0.5)


def test_a_wrong_rate_is_found_under_a_larger_error_of_the_method():
    report = verified(stepped(euler, 0.5, gamma=0.1414), dt=0.5)
    assert report.diagnosis[0].startswith("recovery fires about 1.010 times")


@pytest.mark.slow
def test_wrong_rates_are_named():
    report = verified(adaptive("RK45", beta=0.308))
    assert report.diagnosis[0].startswith("infection fires about 1.10")
    assert verdicts(report)["estimator beta/gamma"] == "fail"
    report = verified(stepped(ralston, 0.25, beta=0.42, gamma=0.21), dt=0.25)
    assert report.diagnosis[0].startswith("all rates are about 50% high")


@pytest.mark.slow
def test_a_step_that_is_not_stated_or_is_longer_than_stated():
    assert "give --dt" in verified(stepped(euler, 0.5)).diagnosis[-1]
    assert verified(stepped(euler, 1), dt=0.05).verdict == "fail"


def test_where_a_method_mimics_a_rate_it_is_not_accused():
    """On pure decay, backward Euler is exactly forward Euler with a lower rate."""
    decay = scm_dsl.parse("init X = 100\nX -> @ 0.1\ntime 0 to 60 step 1")
    states = (100 / 1.05 ** (2 * TIMES)).reshape(1, -1, 1)
    assert scm_dsl.verify(decay, states, method="ode", dt=0.5)


def test_a_switch_that_no_plain_solver_can_follow_is_inconclusive():
    """X rises at 5 a day to 60, where it is held."""
    held = scm_dsl.parse("init X = 0\n-> X @ if(X > 60, 0, 6)\nX -> @ total: 1")
    states = np.minimum(5 * TIMES, 60.0).reshape(1, -1, 1) + 1e-9
    report = scm_dsl.verify(held, states, method="ode", times=TIMES)
    assert report.verdict == "inconclusive"
    assert "no reference solution" in report.diagnosis[0]


def test_an_output_too_short_to_show_a_rate_is_inconclusive():
    report = scm_dsl.verify(model("sir"), [[START, START]], method="ode", times=[0, 0.001])
    assert report.verdict == "inconclusive"
