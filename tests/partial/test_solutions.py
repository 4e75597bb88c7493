"""Part of an ODE's solution, by SciPy and by hand-written Runge-Kutta methods."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import scm_dsl
from tests.verification.common import model, verdicts

pytestmark = pytest.mark.slow
TIMES = np.arange(101.0)


def slope(_, y, beta=0.28, gamma=0.14):
    infections = beta * y[0] * y[1] / 1000
    return np.array([-infections, infections - gamma * y[1], gamma * y[1]])


def solution(beta=0.28, gamma=0.14):
    return solve_ivp(slope, (0, 100), [990, 10, 0], t_eval=TIMES, args=(beta, gamma), rtol=1e-5).y


def stepped(order, dt=0.5):
    path = [np.array([990, 10, 0.0])]
    for _ in range(round(100 / dt)):
        y = path[-1]
        a = slope(0, y)
        b = slope(0, y + dt / 2 * a)
        c = slope(0, y + dt / 2 * b)
        path.append(y + dt * {1: a, 2: b, 4: (a + 2 * b + 2 * c + slope(0, y + dt * c)) / 6}[order])
    return np.array(path[:: round(1 / dt)])


def judged(data, **options):
    return scm_dsl.verify(model("sir"), data, method="ode", seed=1, **options)


@pytest.mark.parametrize(
    "keep",
    [
        lambda y: {"I": y[1]},
        lambda y: {"incidence(infection)": -np.diff(y[0]).round(3)},
        lambda y: {"time": TIMES[:-1], "incidence(infection)": -np.diff(y[0])},
        lambda y: {"cumulative(recovery)": y[2]},
    ],
    ids=["I", "incidence", "by start", "cumulative"],
)
def test_one_column_of_a_solution(keep):
    assert judged(keep(solution())).verdict == "pass"
    report = judged(keep(solution(beta=0.29)))
    assert report.verdict == "fail"
    assert report.diagnosis[0].startswith("beta is about 0.29")


def test_a_pass_says_where_values_are_missing():
    report = judged({"I": np.where(TIMES < 60, solution()[1], np.nan)})
    assert "the times at which I has no value" in report.untested


def test_rounded_proportions():
    data = (TIMES, *(solution() / 1000).round(5))
    assert "--scale 1000" in judged(data).diagnosis[0]
    assert judged(data, scale=1000).verdict == "pass"


def test_a_sweep_of_solutions():
    betas = [0.2, 0.3, 0.4]
    data = {"I": np.array([solution(beta)[1] for beta in betas])}
    assert judged(data).verdict == "inconclusive"
    assert judged(data | {"beta": betas}, from_data="beta").verdict == "pass"
    assert judged(data | {"beta": [0.2, 0.3, 0.42]}, from_data="beta").verdict == "fail"
    rounded = {"I": solution(0.2849)[1][None], "beta": [0.28]}
    assert "more digits" in judged(rounded, from_data="beta").diagnosis[0]


@pytest.mark.parametrize(("order", "claimed"), [(4, 4), (2, 4), (2, 2), (1, 2)])
def test_the_order_that_is_claimed(order, claimed):
    report = judged({"I": stepped(order)[:, 1]}, dt=0.5, order=claimed)
    assert verdicts(report)["order"] == report.verdict == ("pass" if order == claimed else "fail")
