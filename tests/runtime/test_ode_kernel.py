"""The compiled ODE solver against closed forms, with SciPy's path shut off."""

import math

import numpy as np
import pytest
from scipy.linalg import expm

import scm_dsl
from scm_dsl._expr.operators import OPERATORS
from tests.engine.support import simulator


@pytest.fixture
def solve(monkeypatch):
    monkeypatch.delattr("scm_dsl._runtime.methods.ode.solve_with_scipy")
    return lambda text, **options: simulator(text).simulate(method="ode", **options)


FORMULAS = {
    "-A + A*A/3 - A^3 + A^1.7 + 2^A": lambda a: -a + a * a / 3 - a**3 + a**1.7 + 2**a,
    "exp(A) + log(A) + sqrt(A)": lambda a: math.exp(a) + math.log(a) + math.sqrt(a),
    "sin(A) + 2*cos(A) + 3*tan(A)": lambda a: math.sin(a) + 2 * math.cos(a) + 3 * math.tan(a),
    "asin(A/8) + 2*acos(A/8)": lambda a: math.asin(a / 8) + 2 * math.acos(a / 8),
    "atan(A) + 2*tanh(A)": lambda a: math.atan(a) + 2 * math.tanh(a),
    "expit(A) + logit(A/8)": lambda a: 1 / (1 + math.exp(-a)) + math.log(a / (8 - a)),
    "abs(1 - A) + 2*floor(A) + 4*ceil(A)": lambda a: abs(1 - a) + 2 * (a // 1) - 4 * (-a // 1),
    "round(A) + 3*round(-A) + mod(A, 2)": lambda a: -2 * ((a + 0.5) // 1) + a % 2,
    "min(A, 2, 9) + 3*max(A, 2)": lambda a: min(a, 2) + 3 * max(a, 2),
    "if(A < 2 or A >= 3, 1, 0) + if(A > 2 and not A <= 2.5, 2, 0)": lambda a: (
        (a < 2 or a >= 3) + 2 * (a > 2.5)
    ),
    "if(A == 2, 1, 0) + if(A != 3, 2, 0)": lambda a: (a == 2) + 2 * (a != 3),
}


def test_every_function_has_its_value(solve):
    functions = [name for name, row in OPERATORS.items() if row.kind in ("function", "rounding")]
    assert all(f"{name}(" in " ".join(FORMULAS) for name in functions)
    flows = [f"init X{k} = 0\n<-> X{k} @ net: {text}" for k, text in enumerate(FORMULAS)]
    values = [0.3, 2, 2.5, 3, 7.75]
    paths = solve("\n".join(["init A = 1", *flows]), sweep={"A": values}, times=[1])
    expected = [[a, *(formula(a) for formula in FORMULAS.values())] for a in values]
    np.testing.assert_allclose(paths.states[:, 0], expected, rtol=1e-12, atol=1e-12)


def test_outputs_within_long_stiff_steps_are_right(solve):
    """Prothero and Robinson's problem, where a step's end is right however long the step is."""
    text = "param k = 1\ninit X = 2\n-> X @ k*(2 + sin(t))\nX -> @ k"
    k, t = np.array([[1], [1e2], [1e4], [1e7], [1e10]]), np.linspace(0, 20, 401)
    paths = solve(text, sweep={"k": k[:, 0]}, times=t, max_events=3000)
    expected = 2 + k * (k * np.sin(t) - np.cos(t) + np.exp(-k * t)) / (k * k + 1)
    np.testing.assert_allclose(paths["X"], expected, rtol=2e-8)


def test_a_stiff_network_whose_factors_fill_in_follows_the_matrix_exponential(solve):
    rng, n = np.random.default_rng(1), 30
    matrix, lines = np.zeros((n + 1, n + 1)), [f"init X{i} = {i % 3}" for i in range(n)]
    for k in range(3 * n):
        (i, j), rate = rng.choice(n, 2, replace=False), round(10 ** rng.uniform(-1, 5), 2)
        lines.append(f"r{k}: X{i} -> X{j} @ {rate}")
        matrix[[i, j, n], i] += -rate, rate, rate * (k == 0)
    times = [1e-4, 0.01, 1, 30]
    paths = solve("\n".join(lines), times=times, count="r0", max_events=2000)
    expected = [expm(matrix * t) @ [*np.arange(n) % 3, 0] for t in times]
    found = np.concatenate([paths.states[0], paths.firings[0]], axis=1)
    np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-11)


def test_long_tables_are_integrated_exactly_in_each_set(solve):
    values = np.random.default_rng(1).integers(1, 9, 40).astype(float)
    table = ", ".join(["0: a", *(f"{k}: {value}" for k, value in enumerate(values[1:], 1))])
    text = f"param a = 1\ninit X = 0, Y = 0\n-> X @ steps({table})\n-> Y @ linear({table})"
    paths = solve(text, sweep={"a": [1, 5]}, times=[42])
    for first, found in zip([1, 5], paths.states[:, 0], strict=True):
        rates = np.r_[first, values[1:], [values[-1]] * 3]
        np.testing.assert_allclose(found, [rates[:-1].sum(), np.trapezoid(rates)], rtol=1e-12)


def test_a_count_is_followed_through_a_trough_of_1e_minus_87(solve):
    t = np.linspace(0, 800, 9)
    paths = solve("init X = 1\nX -> @ 1\nX -> 2 X @ t/400", times=t)
    np.testing.assert_allclose(paths["X"][0], np.exp(t * t / 800 - t), rtol=1e-7)


def test_a_trigger_that_holds_for_a_moment_fires_at_its_time(solve):
    """Y is t exp(-t), which is above its value at 0.99 until about 1.01."""
    text = """
        init X = 1, Y = 0, fired = 0
        X -> Y @ 1
        Y -> @ 1
        when Y > 0.99*exp(-0.99): fired = fired + t
    """
    assert solve(text, times=[9])["fired"][0, 0] == pytest.approx(0.99, abs=1e-6)


MIXED = """
    param w = 0.1, k = 1, drain = 0
    init S = 990, I = 10, R = 0, A = 5, B = 0
    S -> I @ 2*I/1000
    I -> R @ 1
    R -> S @ w
    -> B @ k*S
    B -> @ k
    A -> @ total: drain
"""


@pytest.mark.filterwarnings("ignore:.*has run out:scm_dsl.ModelWarning")
def test_a_set_s_solution_does_not_depend_on_its_neighbours_or_the_other_outputs():
    """Plain, stiff, in a deep trough, and left to SciPy."""
    sets = {
        "w": [0.1, 0.1, 0.002, 0.1, 0.002],
        "k": [1, 1e6, 1, 1, 1e3],
        "drain": [0, 0, 0, 0.02, 0],
    }
    sim, times = simulator(MIXED), np.linspace(0, 300, 31)
    together = sim.simulate(method="ode", sweep=sets, times=times).states
    for at, states in enumerate(together):
        params = {name: column[at] for name, column in sets.items()}
        alone = sim.simulate(method="ode", params=params, times=times[::10]).states[0]
        np.testing.assert_array_equal(alone, states[::10])


def test_a_bad_rate_is_blamed_on_its_own_set():
    with pytest.raises(scm_dsl.SimulationError, match=r"(?s)negative.*set 5"):
        scm_dsl.parse(MIXED).simulate(method="ode", sweep={"w": [0.1] * 5 + [-0.1, 0.1]})
