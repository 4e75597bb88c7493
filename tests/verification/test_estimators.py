"""Estimators that read the time, end with a count, or are solved numerically.

Each verification is seeded, at the default level of 0.001. The wrong simulators are this project's
with a rate or the clock changed, and the ODE solutions are SciPy's or closed forms.
"""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import scm_dsl
from scm_dsl._analysis import analyse
from scm_dsl._verification.checks.estimator import named
from tests.analysis.separable import DECAY, LANCHESTER, LOGISTIC, SATURATING, SIS

TIMES = np.arange(41.0)
GRID = "\ntime 0 to 40 step 1"
REFILLED = "param a = 3, b = 5\ninit X = 30\n-> X @ a\nX -> @ total: b"
MODELS = {
    "decay": (DECAY, {"g"}),
    "logistic": (LOGISTIC, {"r", "K"}),
    "sis": (SIS, {"b", "g"}),
    "lanchester": (LANCHESTER, {"g/b"}),
    "refilled": (REFILLED, {"b - a"}),
    "saturating": (SATURATING, {"b", "g", "k"}),
}
slow = pytest.mark.slow


def verdicts(name, states, **options):
    text, targets = MODELS[name]
    model = scm_dsl.parse(text + GRID)
    columns = {
        "run": np.repeat(range(len(states)), len(TIMES)),
        "time": np.tile(TIMES, len(states)),
    }
    columns |= {n: states[..., at].ravel() for at, n in enumerate(model.compartments)}
    report = scm_dsl.verify(model, columns, seed=2, **options)
    found = {check.name: check.verdict for check in report.checks}
    return {found[f"estimator {target}"] for target in targets}


def simulated(name, speed=1.0, **options):
    model = scm_dsl.parse(MODELS[name][0] + GRID)
    return model.simulate(runs=200, seed=1, times=speed * TIMES, **options).states


@pytest.mark.parametrize(
    "name", ["decay", *(pytest.param(n, marks=slow) for n in list(MODELS)[1:])]
)
def test_a_right_exact_simulator_passes(name):
    assert verdicts(name, simulated(name)) == {"pass"}


@slow
@pytest.mark.parametrize("name", ["decay", "sis"])
@pytest.mark.parametrize("method", ["binomial", "tau"])
def test_a_right_simulator_with_steps_passes_although_its_estimates_are_biased(name, method):
    model = scm_dsl.parse(MODELS[name][0] + GRID)
    report = scm_dsl.verify(model, method=method, dt=1, runs=200, seed=1)
    found = {check.name: check.verdict for check in report.checks}
    assert {found[f"estimator {target}"] for target in MODELS[name][1]} == {"pass"}


@pytest.mark.parametrize(
    "name", ["decay", *(pytest.param(n, marks=slow) for n in ("logistic", "sis", "refilled"))]
)
def test_an_estimator_with_t_catches_a_fast_clock(name):
    speed = 2 if name == "refilled" else 1.25
    assert verdicts(name, simulated(name, speed)) == {"fail"}


@slow
@pytest.mark.parametrize(("name", "wrong"), [("lanchester", "g"), ("saturating", "b")])
def test_one_without_t_catches_a_wrong_rate(name, wrong):
    value = {"g": 0.055, "b": 0.00066}[wrong]
    assert verdicts(name, simulated(name, params={wrong: value})) == {"fail"}


def solved(name, speed, method, rtol):
    start, velocity = {
        "decay": ([1000], lambda x: [-0.1 * x]),
        "logistic": ([20], lambda x: [0.3 * x * (1 - x / 500)]),
        "sis": ([980, 20], lambda s, i: np.array([-1, 1]) * (0.4 * s * i / 1000 - 0.15 * i)),
    }[name]
    at = speed * TIMES
    return solve_ivp(lambda _, x: velocity(*x), at[[0, -1]], start, method, at, rtol=rtol).y.T[None]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["decay", "logistic", "sis"])
def test_an_ode_solver_is_held_to_the_clock(name):
    for method in ("RK45", "BDF"):
        assert verdicts(name, solved(name, 1, method, 1e-3), method="ode", rtol=1e-3) == {"pass"}
    assert verdicts(name, solved(name, 1.02, "RK45", 1e-8), method="ode", rtol=1e-6) == {"fail"}


@pytest.mark.filterwarnings("ignore::scm_dsl.ModelWarning")
def test_an_ode_solution_is_not_blamed_once_a_count_has_run_out():
    path = np.maximum(30 - 2 * TIMES, 0)[None, :, None]
    assert verdicts("refilled", path, method="ode") == {"pass"}
    assert verdicts("refilled", np.maximum(path - TIMES[:, None] / 5, 0), method="ode") == {"fail"}


def test_a_solution_that_has_settled_is_not_blamed_for_the_logarithm_of_its_error():
    model = scm_dsl.parse(f"{LOGISTIC}\ntime 0 to 400 step 2")
    report = scm_dsl.verify(model, method="ode")
    assert {c.verdict for c in report.checks if c.name in ("estimator r", "estimator K")} == {
        "pass"
    }


def test_a_target_with_two_estimators_has_a_name_for_each():
    model = scm_dsl.parse("param k = 2\ninit X = 50, Y = 0\nX -> @ k\n-> Y @ 3")
    assert {"k", "k against time"} <= set(named(analyse(model._network.flat).estimators))
