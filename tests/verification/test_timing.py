"""Solvers of an SIR whose `beta` falls by a fifth at t = 30, on time and not."""

import re

import numpy as np
import pytest

import scm_dsl

HEAD = "param beta = 0.3\ninit S = 990, I = 10, R = 0\nI -> R @ 0.1\ntime 0 to 60 step 1\n"
EVENT = scm_dsl.parse(HEAD + "S -> I @ beta*I/1000\nat 30: beta = 0.8*beta")
SWITCH = scm_dsl.parse(HEAD + "S -> I @ if(t < 30, 1, 0.8)*beta*I/1000")
slow = pytest.mark.slow


def euler(slope, t, y):
    return y + slope(t, y)


def rk4(slope, t, y):
    a = slope(t, y)
    b = slope(t + 0.5, y + a / 2)
    c = slope(t + 0.5, y + b / 2)
    return y + (a + 2 * b + 2 * c + slope(t + 1, y + c)) / 6


def solved(step, at=30, fall=0.8):
    """A row more than the model asks for."""

    def slope(t, y):
        infection = 0.3 * (fall if t >= at else 1) * y[0] * y[1] / 1000
        return np.array([-infection, infection - 0.1 * y[1], 0.1 * y[1]])

    rows = [np.array([990.0, 10, 0])]
    for t in range(61):
        rows.append(step(slope, t, rows[-1]))
    return np.array(rows)


def verified(rows, model=EVENT):
    return scm_dsl.verify(model, rows[:61], method="ode", dt=1)


@pytest.mark.parametrize("step", [rk4, euler])
@pytest.mark.parametrize("at", [30, pytest.param(30.5, marks=slow)])
def test_a_solver_that_is_within_a_step_passes_by_the_rule(step, at):
    report = verified(solved(step, at))
    assert report
    assert min(rate.detectable for rate in report.rates) <= 0.05


@pytest.mark.parametrize(
    ("step", "at", "model", "says"),
    [
        (rk4, 37, EVENT, r"the change at t = 30 comes late by about (6\.[89]|7)"),
        pytest.param(euler, 37, EVENT, "the change at t = 30 comes late by about 7", marks=slow),
        pytest.param(rk4, 27, EVENT, "the change at t = 30 comes early by about 3", marks=slow),
        pytest.param(rk4, 37, SWITCH, "the change of the rates with time comes late", marks=slow),
    ],
)
def test_a_mistimed_change_is_named(step, at, model, says):
    report = verified(solved(step, at), model)
    assert report.verdict == "fail"
    assert re.match(says, report.diagnosis[0])


@pytest.mark.slow
@pytest.mark.parametrize("step", [rk4, pytest.param(euler, marks=slow)])
def test_shifted_rows_are_named(step):
    rows = solved(step)
    late, early = verified(np.vstack([rows[:1], rows])), verified(np.delete(rows, 1, axis=0))
    assert late.verdict == early.verdict == "fail"
    assert late.diagnosis[0].startswith("every row is late by about 1:")
    assert early.diagnosis[0].startswith("every row is early by about 1:")


@pytest.mark.parametrize("fall", [1, pytest.param(0.6, marks=slow)])
def test_a_change_of_the_wrong_size_does_not_pass(fall):
    assert not verified(solved(rk4, fall=fall))


def test_forcing_that_is_read_at_the_end_of_a_step_is_not_accused():
    """From an equilibrium, this first-order method gives Euler's rows, one step early."""
    text = "init X = 100\n-> X @ 50 + 25*sin(t/4)\nX -> @ 0.5\ntime 0 to 60 step 1"
    rows = [100.0]
    for t in range(1, 61):
        rows.append(rows[-1] / 2 + 50 + 25 * np.sin(t / 4))
    assert verified(np.array(rows)[:, None], scm_dsl.parse(text)).verdict != "fail"
