"""Bounds, derivatives and printed code against the plain NumPy evaluation of an expression."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import scm_dsl
from scm_dsl._expr import python
from scm_dsl._expr.differentiate import gradients
from scm_dsl._expr.evaluate import evaluate
from scm_dsl._expr.intervals import WINDOW_END, WINDOW_START, IntervalArithmetic
from scm_dsl._expr.nodes import ZERO
from scm_dsl._expr.operators import FUNCTIONS, OPERATORS
from scm_dsl._model.evaluate import starting_values
from scm_dsl._runtime import values
from tests.codegen.strategies import expressions
from tests.engine.support import KERNELS, simulator

STARTS = np.repeat([-3.0, -1.0, 0.0, 0.3, 1.0, 2.0, 5.5], 4)[:, None]
ENDS = STARTS + np.tile([0.0, 0.01, 1.0, 7.0], 7)[:, None]


@pytest.mark.slow
@settings(max_examples=600)
@given(expressions("t", "a"), st.sampled_from([0.0, 1.0, -2.0, 0.7]))
def test_bounds_hold_every_value_in_the_window(expr, a):
    bounds = IntervalArithmetic().of(expr)
    low, high = evaluate(bounds[:2], {WINDOW_START.name: STARTS, WINDOW_END.name: ENDS, "a": a})
    times = np.minimum(STARTS + (ENDS - STARTS) * np.linspace(0, 1, 57), ENDS)
    (found,) = evaluate([expr], {"t": times, "a": a})
    found = np.where(np.isfinite(found), found, np.nan)
    slack = 1e-12 * (1 + abs(found))
    # A bound that is NaN claims nothing: the kernel then narrows its window.
    assert not ((found < low - slack) | (found > high + slack)).any()


@settings(max_examples=300)
@given(expressions("x", "y"))
def test_printed_code_means_what_the_expression_means(expr):
    v = {"x": np.array([-1.5, 0.0, 0.5, 2.0, 3.0]), "y": np.array([2.0, 0.0, 1.0, -1.0, 3.0])}
    scope = vars(values).copy()
    body = python.function([expr], {}, "numpy")
    with np.errstate(all="ignore"):
        exec("\n".join([*body.statements, f"found = {body.results[0]}"]), scope, local := {"v": v})
    np.testing.assert_array_equal(local["found"], evaluate([expr], v)[0])


@settings(max_examples=300)
@given(expressions("x", "y"))
def test_derivatives_match_differences_where_the_function_is_smooth(expr):
    x, y = np.array([0.37, 1.21, 2.83]), np.array([1.77, 0.59, 0.13])
    (slope,) = evaluate([gradients([expr], {"x"})[0].get("x", ZERO)], {"x": x, "y": y})
    below, at, above = (evaluate([expr], {"x": x + h, "y": y})[0] for h in (-1e-6, 0, 1e-6))
    with np.errstate(all="ignore"):
        left, right = (at - below) / 1e-6, (above - at) / 1e-6
        smooth = np.isclose(left, right, rtol=1e-4, atol=1e-4) & (abs(at) < 1e3)
        agrees = np.isclose(slope, left, rtol=1e-3, atol=1e-3) | ~np.isfinite(slope)
    assert (agrees | ~smooth).all()


FORMULAS = [
    *(f"{name}({'x/y' if OPERATORS[name].domain[1] > 1 else 'y/x'})" for name in FUNCTIONS),
    *("round(x/2)", "abs(y - x)", "x^2 + x^y + 2^x + x^0.5 + x^-1", "x - (y - 1) - -x", "-x^2"),
    *("min(x, y, 4) + max(2, 1, x)", "x/y/3*k", "x/(y*k)", "if(k > 1 and x != y, x, 1/k)"),
    *("if(not (x < y) or 1 > 2, 1, 0)", "(x >= 7)*y", "k^2", "3", "0"),
    " + ".join(f"{n}*x/(y + {n})" for n in range(1, 40)),
    "max(" + ", ".join(f"sin({n}*x)" for n in range(1, 20)) + ")",
    "*".join(f"(1 + x/{n}00)" for n in range(1, 20)),
]


@pytest.mark.parametrize("kernel", KERNELS)
def test_a_kernel_evaluates_every_operator_as_numpy_does(kernel):
    declared = ", ".join(f"p{at} = 0" for at in range(len(FORMULAS)))
    assigned = ", ".join(f"p{at} = {formula}" for at, formula in enumerate(FORMULAS))
    text = f"param k = 1.5, {declared}\ninit x = 7, y = 3\nx -> y @ 1\nat 0: {assigned}"
    network = scm_dsl.parse(text)._network.flat
    paths = simulator(text, kernel).simulate(times=[0])
    for name, expr in network.events[0].assignments:
        (expected,) = evaluate([expr], starting_values(network))
        assert paths[name][0, 0] == pytest.approx(expected, rel=1e-14), name
