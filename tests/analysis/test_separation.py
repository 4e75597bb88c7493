"""Separable and linear models give their parameters back on SciPy's solutions."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import scm_dsl
from scm_dsl._analysis import analyse
from scm_dsl._analysis.roots import Root
from scm_dsl._expr.nodes import Symbol
from scm_dsl._model.evaluate import starting_values
from tests.analysis.catalogue import SIR, network_of
from tests.analysis.oracle import read, solve, targets
from tests.analysis.separable import DECAY, LANCHESTER, LOGISTIC, MODELS, SATURATING, SIS
from tests.networks import parse


def check_estimates(network, times, overrides=None):
    """Each estimator is right wherever it is defined, which is nearly everywhere."""
    analysis, states = analyse(network, epidemic=False), solve(network, times, overrides)
    values = starting_values(network, overrides) | {"t": times}
    for invariant in analysis.first_integrals:
        along = invariant.evaluate(network, states, values)
        assert along == pytest.approx(along[0], rel=1e-6, abs=1e-6)
    for estimator in analysis.estimators:
        estimates = estimator.evaluate(network, states, values)
        assert np.isnan(estimates[0])
        assert np.isnan(estimates[1:]).sum() <= 1
        assert estimates[~np.isnan(estimates)] == pytest.approx(estimator.truth(values), rel=1e-5)
    return analysis


@pytest.mark.parametrize("name", MODELS)
def test_a_textbook_model_gives_its_parameters_back(name):
    text, *wanted = MODELS[name]
    network = network_of(text)
    analysis = check_estimates(network, network.time.start + np.array([0, 1.5, 4, 7, 11, 16]))
    assert set(targets(analysis.estimators)) == set(wanted)
    assert analysis.skipped == ()
    assert all(each.steps or each.strategy == "ansatz" for each in analysis.first_integrals)
    free = len(network.compartments) - len(analysis.conservation_laws)
    assert len(analysis.invariants) < free


@pytest.mark.parametrize(
    ("text", "overrides"),
    [(SIS, {"b": 0.05}), (SIS, {"g": 0.9, "I": 900}), (SATURATING, {"b": 0.002, "k": 0.03})],
)
def test_a_numerical_estimate_follows_the_data_and_not_the_default(text, overrides):
    check_estimates(network_of(text), np.array([0, 2.0, 5, 9]), overrides)


SHAPES = [
    "{x}", "sqrt({x})", "{x}^2", "{x}^p", "{x}/(K + {x})", "{x}*(K + {x})", "{x}*(1 - {x}/M)",
    "{x}*log(M/{x})", "exp(-{x}/M)", "{x}^2/(K^2 + {x}^2)", "(K + {x})", "sqrt(K + {x})",
]  # fmt: skip
PACES = ["1", "(2 + sin(t))", "exp(-t/K)", "1/(K + t)", "(1 + t^2)", "cos(t)^2", "t*exp(-t)"]
COMMON = ["1", "(X + Y)/M", "X*Y/M", "(2 + sin(t))", "min(X, Y)"]


@pytest.mark.slow
@settings(max_examples=40)
@given(st.data())
def test_random_separable_systems_give_their_parameters_back(data):
    def pick(items):
        return data.draw(st.sampled_from(items))

    a, b, K, p = (data.draw(st.integers(10, 90)) / scale for scale in (2000, 2100, 17, 97))
    head = f"param a = {a}, b = {b}, K = {K}, M = 40, p = {p}\ninit X = 3, Y = 2\n"
    if data.draw(st.booleans()):
        text, wanted = f"-> X @ a*{pick(SHAPES).format(x='X')}*{pick(PACES)}", {"a"}
    else:
        common = pick(COMMON)
        f, g = (pick(SHAPES).format(x=x) for x in "XY")
        text, wanted = f"-> X @ a*{f}*{common}\n-> Y @ b*{g}*{common}", {"a", "b", "a/b", "b/a"}
    network = parse(head + text)
    analysis, times = analyse(network, epidemic=False), np.array([0, 0.2, 0.4])
    states, values = solve(network, times), starting_values(network) | {"t": times}
    assert wanted & set(targets(analysis.estimators))
    for estimator in analysis.estimators:
        estimates = estimator.evaluate(network, states, values)[1:]
        if targets([estimator])[0] not in wanted:  # a shape may fit at two values of its constant
            estimates = estimates[~np.isnan(estimates)]
        assert estimates == pytest.approx(estimator.truth(values), rel=1e-4)


@pytest.mark.parametrize(
    ("residual", "expected"),
    [
        ("x^2 - X", 3),
        ("(x - 3)/(x - 20)", 3),  # a pole is no root
        ("1/(x - 20)", np.nan),
        ("(x - 3)*(x - 20)", np.nan),
        ("(x - 3)^2", np.nan),
        ("if(x < 3, -1, 1)", np.nan),
        ("log(x - 3) + X", 3 + np.exp(-9)),  # at the very edge of its domain
        ("x - 1000*X", np.nan),
        ("x + X - X - x", np.nan),  # rounding error alone
    ],
)
def test_only_a_single_clear_root_is_an_estimate(residual, expected):
    model = "param x = 1\ninit X = 9\nX -> @ x"
    root = Root(read(model, residual), Symbol("x"), (0.001, 1000))
    found = root.evaluate(network_of(model), np.full((2, 3, 1), 9.0), {"X": 9})
    assert found == pytest.approx(np.full((2, 3), expected), rel=1e-9, nan_ok=True)


def test_there_is_no_estimate_across_an_equilibrium():
    network = network_of(LOGISTIC)
    rate = analyse(network).estimators[0]
    states, values = np.array([[400], [500], [510]]), starting_values(network) | {"t": 10}
    expected = [np.log(400 / 100 * 480 / 20) / 10, np.nan, np.nan]
    assert rate.evaluate(network, states, values) == pytest.approx(expected, nan_ok=True)


def test_an_invariant_that_ends_says_when():
    found = scm_dsl.parse(LANCHESTER).derive()
    assert found.to_dict()["until_zero"] == {found.invariants[0]: ["A", "B"]}
    assert {"A == 0", "B == 0"} <= set(found.estimators[0]["undefined_where"])
    assert "It holds until A == 0 or B == 0" in str(found)
    unrelated = scm_dsl.parse(f"{DECAY}\ninit Y = 5\nY -> @ total: 1").derive().to_dict()
    assert "log(X) + g*t" in set(unrelated["time_invariants"]) - set(unrelated["until_zero"])


@pytest.mark.parametrize("event", ["at 5: g = 0.2", "at 5: X = X + 10", "when X < 50: X = 2*X"])
def test_an_event_leaves_no_time_invariant(event):
    assert scm_dsl.parse(f"{DECAY}\n{event}").derive().time_invariants == []


def test_the_steps_are_printed():
    lines = [line.strip() for line in str(scm_dsl.parse(DECAY).derive()).splitlines()]
    assert "Take its equation: dX/dt = -g*X" in lines
    assert "Separate the variables: ∫ (1/X) dX = ∫ (-g) dt" in lines
    assert "Integrate, up to a constant: log(X) = -g*t" in lines
    assert "No invariant reaches g." not in lines
    saturating = " ".join(str(scm_dsl.parse(SATURATING).derive()).split())
    assert "multiply by its integrating factor" in saturating
    assert "k is found numerically from" in saturating


def test_an_integrating_factor_gives_a_final_size():
    end = solve(network_of(SATURATING), [0, 2000])[-1]
    assert scm_dsl.parse(SATURATING).derive().final_size == pytest.approx(end[2], rel=1e-7)


@pytest.mark.parametrize(
    ("rate", "reason"),
    [
        ("X*(a + X)*(b + X)*(c + X)*(d + X)", "a degree above 4"),
        ("X^1000000", "an exponent is above 24"),
        ("X*sin(t)^4*cos(2*t)^3", "more than 4 waves"),
    ],
)
def test_an_integral_past_a_bound_is_named_and_the_others_are_kept(rate, reason):
    head = "param a = 1, b = 2, c = 3, d = 4\ninit X = 1, Y = 5\nY -> @ a\n"
    found = scm_dsl.parse(f"{head}-> X @ {rate}").derive()
    assert found.time_invariants == ["log(Y) + a*t"]
    assert any("for dX/dt" in note and reason in note for note in found.skipped)


@pytest.mark.parametrize("rate", ["exp(-X^2)", "(12*X)^0.123456789 + X^0.7", "X^3 + X + 1"])
def test_what_has_no_integral_here_ends_with_none(rate):
    assert scm_dsl.parse(f"init X = 1\n-> X @ {rate}").derive().time_invariants == []


def test_sympy_can_check_what_it_is_given():
    found = scm_dsl.parse(LOGISTIC).derive()
    data, (X, K, r, t) = found.to_sympy(), sympy.symbols("X K r t")
    assert data.keys() == found.to_dict().keys()
    assert sympy.expand(data["odes"]["X"] - r * X * (1 - X / K)) == 0
    path = K / (1 + (K / sympy.Symbol("X(0)") - 1) * sympy.exp(-r * t))
    capacity = data["estimators"][1]
    assert sympy.simplify(capacity["expression"].subs(X, path)) == capacity["target"] == K
    assert data["time_invariants"][0].has(t)


def test_every_kind_of_expression_has_a_form_in_sympy():
    rate = "if(not t < 1 and t <= 9, steps(0: 1, 2: 3), linear(0: 1, 4: 9))*round(t)*min(t, 7^300)"
    ode = scm_dsl.parse(f"init X = 0\n-> X @ {rate}").derive().to_sympy()["odes"]["X"]
    assert [float(ode.subs("t", t)) for t in (0.5, 1.5, 2.5)] == pytest.approx([1, 3, 22.5])
    sir = scm_dsl.parse(SIR).derive().to_sympy()
    assert sir["final_susceptible"].has(sympy.LambertW)
    assert sir["exact_invariants"][0]["expression"].has(sympy.polygamma)
    assert scm_dsl.parse(SIS).derive().to_sympy()["estimators"][0]["expression"].name == "root"


@pytest.mark.slow
def test_the_text_owes_nothing_to_the_hash_seed_or_the_cache_of_sympy():
    script = (
        "import json, sys, scm_dsl\n"
        "print(json.dumps({text: str(scm_dsl.parse(text).derive()) for text in sys.argv[1:]}))"
    )
    texts = [text for text, *_ in MODELS.values()]
    first, second = (
        json.loads(subprocess.check_output([sys.executable, "-c", script, *order], env=env))
        for order, env in [
            (texts, os.environ | {"PYTHONHASHSEED": "1"}),
            (texts[::-1], os.environ | {"PYTHONHASHSEED": "2", "SYMPY_USE_CACHE": "no"}),
        ]
    )
    assert first == second
