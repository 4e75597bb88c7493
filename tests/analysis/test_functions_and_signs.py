"""The language's smooth functions, and counts that can be negative, in `derive`."""

import numpy as np
import pytest

from scm_dsl._analysis import analyse
from scm_dsl._analysis.algebra.field import Field
from scm_dsl._analysis.algebra.writer import RatioWriter
from scm_dsl._analysis.values import on_states
from scm_dsl._expr.evaluate import evaluate
from scm_dsl._expr.nodes import Symbol, call
from scm_dsl._expr.operators import SMOOTH
from scm_dsl._model.evaluate import starting_values
from tests.analysis.oracle import solve
from tests.networks import parse

TIMES = np.linspace(0, 1, 9)
HEAD = "param a = 0.3, b = 0.2\n"


@pytest.mark.parametrize("op", sorted(SMOOTH))
def test_a_function_s_slope_is_that_of_finite_differences(op):
    expr = call(op, call("*", Symbol("k"), Symbol("X"), Symbol("X")))
    field = Field([expr], {}, states=["X"], constants=["k"], spare=2)
    slope = RatioWriter(field, {}).write(field.gradient(expr)[0])
    (ends,) = evaluate([expr], {"k": 2.0, "X": 0.6 + np.array([-1e-6, 1e-6])})
    assert evaluate([slope], {"k": 2.0, "X": 0.6})[0] == pytest.approx(np.diff(ends)[0] / 2e-6)


# Each model, and how many invariants must be found.
MODELS = {
    "tanh of a count": ("init X = 0.8\nX -> @ total: a*tanh(X)", 1),
    "expit of a count": ("init X = 0.8\nX -> @ total: a*expit(X)", 1),
    "expit of the time": ("init X = 0\n-> X @ a*expit(b*t - 1)", 1),
    "logit of the time": ("init X = 0\n-> X @ a*logit(b*t + 0.6)", 1),
    "no rule for asin": ("init X = 0.8, Y = 0\nX -> @ a\n-> Y @ b*asin(X)", 1),
    "a negative start": ("init A = 2, B = -3\nA -> @ a\nB -> @ b\nallow negative", 3),
    "a negative total": ("init A = 2, B = -3\nB -> A @ a*A\nallow negative", 1),
    "a rise past 0": ("init A = 2, B = -3\n-> B @ 5\n-> A @ sqrt(B^2)\nallow negative", 1),
    "a net flow past 0": ("init X = 1, Y = 0\nX <-> @ net: 3\n-> Y @ sqrt(X^2)", 1),
}  # fmt: skip


@pytest.mark.parametrize("name", MODELS)
def test_invariants_are_constant_on_scipy_s_solution(name):
    text, least = MODELS[name]
    found = analyse(network := parse(HEAD + text), epidemic=False)
    exprs = [each.expression for each in (*found.invariants, *found.time_invariants)]
    assert len(exprs) >= least
    values = starting_values(network) | {"t": TIMES}
    for path in on_states(network, exprs, solve(network, TIMES), values):
        assert np.ptp(path) < 1e-8


def test_allowing_negative_counts_keeps_the_final_size():
    text = HEAD + "init S = 990, I = 10, R = 0\nS -> I @ a*I/1000\nI -> R @ b\n"
    plain, signed = (analyse(parse(text + end)).final_size for end in ("", "allow negative"))
    assert plain is not None and signed == plain
