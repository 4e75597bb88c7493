"""Each row of the table of operators by itself. A new row is covered without a new test.

The columns check one another: the values come from `math` and from NumPy, derivatives from
differences, and the value of the exported MathML from libRoadRunner.
"""

import html
import math
import subprocess
import sys
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import scm_dsl
from scm_dsl import _sbml
from scm_dsl._expr import operators, python
from scm_dsl._expr.differentiate import gradients, partial
from scm_dsl._expr.evaluate import evaluate
from scm_dsl._expr.intervals import WINDOW_END, WINDOW_START, IntervalArithmetic
from scm_dsl._expr.nodes import ONE, TIME, ZERO, Number, Symbol, call, substitute
from scm_dsl._expr.operators import FUNCTIONS, TABLES, TESTS
from scm_dsl._expr.printing import to_text
from scm_dsl._expr.scalar import value_of
from scm_dsl._expr.zeros import Zeros
from scm_dsl._runtime import values as runtime_values
from tests.networks import parse

INTERNAL = ("mean", "matrix")  # the kinds that no model can write
OPERATORS = {op: row for op, row in operators.OPERATORS.items() if row.kind not in INTERNAL}
NAMES = "xyz"
X, Y, Z = map(Symbol, NAMES)
# Ties, halves and zeros, where operators differ most; then points with nothing special about them.
SPECIAL = np.array(list(product([-2.5, -1.0, 0.0, 0.5, 2.0], repeat=3)))
GENERIC = np.random.default_rng(1).uniform(-4, 4, (200, 3))
POINTS = np.vstack([SPECIAL, GENERIC])
FEW = np.abs(GENERIC[:4]) * [[1, 1, 1], [-1, 1, 1], [1, -1, -1], [-1, -1, 1]]
PLAIN = [op for op in OPERATORS if op not in TABLES]


def example(op):
    """A number that uses the operator once, on x, y and z. A table reads the time."""
    row = OPERATORS[op]
    args = [X, Y, Z][: row.arity]
    if op in TABLES:
        return call(op, TIME, Number(-1.0), X, ONE, Y, Number(3.0), Z)
    if row.kind == "logic":
        args = [call(">", arg, ZERO) for arg in args]
    if op == "if":
        args[0] = call(">", X, ZERO)
    return call("if", call(op, *args), ONE, ZERO) if op in TESTS else call(op, *args)


def within(op, points):
    """The points, shrunk so that most of them lie in the operator's domain."""
    low, high = OPERATORS[op].domain
    return points if math.isinf(high) else (low + high) / 2 + points * (high - low) / 7


def named(points, t=0.0):
    return {**dict(zip(NAMES, np.transpose(points), strict=True)), "t": t}


def values(expr, points, t=0.0):
    return np.broadcast_to(evaluate([expr], named(points, t))[0], len(points))


def model(op):
    formula = to_text(example(op))
    return f"param x = 1, y = 2, z = 3\ninit A = 1\nlet f = {formula}\nA -> @ total: f*A"


def test_the_table_loads_no_library():
    code = (
        "import sys, scm_dsl._expr.operators; print(*{'numpy', 'sympy', 'lark'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


@pytest.mark.parametrize("op", PLAIN)
def test_the_value_on_floats_is_the_value_on_arrays(op):
    expected = values(example(op), POINTS)
    found = [
        value_of(example(op), dict(zip(NAMES, point, strict=True))) for point in POINTS.tolist()
    ]
    np.testing.assert_allclose(found, np.where(np.isfinite(expected), expected, np.nan), rtol=1e-14)


@pytest.mark.parametrize(
    ("op", "expected"), [("steps", [1, 1, 1, 2, 2, 4, 4]), ("linear", [1, 1, 1.5, 2, 3, 4, 4])]
)
def test_a_table_holds_its_ends_and_steps_at_its_times(op, expected):
    found = values(example(op), [(1, 2, 4)] * 7, t=[-2, -1, 0, 1, 2, 3, 4])
    assert found.tolist() == expected


@pytest.mark.parametrize("op", [op for op, row in OPERATORS.items() if row.definition])
def test_the_definition_has_the_same_values(op):
    found = values(OPERATORS[op].definition(*example(op).args), POINTS)
    np.testing.assert_allclose(found, values(example(op), POINTS), rtol=1e-13)


@pytest.mark.parametrize("op", OPERATORS)
def test_the_text_parses_back(op):
    assert parse(model(op)).lets[0].value == example(op)


@pytest.mark.parametrize("op", PLAIN)
def test_the_numpy_code_has_the_same_values(op):
    function = eval(python.formula(example(op)), vars(runtime_values).copy())
    with np.errstate(all="ignore"):
        found = function(named(POINTS))
    np.testing.assert_allclose(found, values(example(op), POINTS), rtol=1e-13)


def test_the_kernel_has_the_same_values():
    """One kernel holds them all: an event gives each a parameter of its own."""
    cases = {
        f"p{at}": (op, point)
        for at, (op, point) in enumerate(product(OPERATORS, [*FEW, (2.5, 2.5, 0), (0.3, 1, 1)]))
        if np.isfinite(values(example(op), [point], t=0.5)).all()
    }
    # A table's entries must be constant. All else reads the count, so that the kernel computes it.
    formulas = {}
    for name, (op, point) in cases.items():
        one = ONE if op in TABLES else Symbol("A")
        args = {n: call("*", Number(float(v)), one) for n, v in zip(NAMES, point, strict=True)}
        formulas[name] = to_text(substitute(example(op), args))
    declared = ", ".join(f"{name} = 0" for name in cases)
    assigned = ", ".join(f"{name} = {formula}" for name, formula in formulas.items())
    text = f"param {declared}\ninit A = 1, B = 0\n-> B @ 1\nat 0.5: {assigned}"
    paths = scm_dsl.parse(text).simulate(times=[0.5], seed=1)
    for name, (op, point) in cases.items():
        expected = values(example(op), [point], t=0.5)
        np.testing.assert_allclose(np.ravel(paths[name]), expected, rtol=1e-13, err_msg=op)


@pytest.mark.parametrize("op", OPERATORS)
def test_libroadrunner_gives_the_export_the_same_values(op):
    solver = pytest.importorskip("roadrunner").RoadRunner(_sbml.to_sbml(parse(model(op))))
    for point, expected in zip(POINTS, values(example(op), POINTS), strict=True):
        if np.isfinite(expected):
            for name, value in zip(NAMES, point, strict=True):
                solver[name] = value
            assert solver["f"] == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize("op", OPERATORS)
def test_the_export_imports_with_the_same_values(op, tmp_path):
    pytest.importorskip("libsbml")
    (tmp_path / "m.xml").write_text(_sbml.to_sbml(parse(model(op))), encoding="utf-8")
    again = _sbml.load(tmp_path / "m.xml").flat.lets[0].value
    times = POINTS[::-1, 0]
    expected = values(example(op), POINTS, times)
    np.testing.assert_allclose(values(again, POINTS, times), expected, rtol=1e-13)


@pytest.mark.parametrize("op", FUNCTIONS)
def test_a_function_is_typeset_and_in_the_manual(op):
    rate = f"{op}({', '.join(['k'] * FUNCTIONS[op])})"
    derivation = scm_dsl.parse(f"param k = 1\ninit A = 1\nA -> @ {rate}").derive()
    marks = {"|": "|", "⌊": r"\lfloor", "⌈": r"\lceil", "": op}
    fence = OPERATORS[op].fence[:1]
    assert marks[fence] in derivation.to_latex()
    assert (fence or op) in html.unescape(derivation._repr_html_())
    assert f"`{op}" in (Path(__file__).parents[2] / "docs/language.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("op", PLAIN)
@pytest.mark.parametrize("by", NAMES)
def test_the_derivative_matches_central_differences(op, by):
    expr, step = example(op), 1e-6 * (np.array(list(NAMES)) == by)
    points = within(op, GENERIC)
    difference = (values(expr, points + step) - values(expr, points - step)) / 2e-6
    defined = np.isfinite(difference)
    assert defined.sum() > 50
    slopes = [gradients([expr], {by})[0].get(by, ZERO)]
    if Symbol(by) in expr.args:
        slopes.append(partial(op, expr.args, expr, expr.args.index(Symbol(by)), call))
    for slope in slopes:
        found = values(slope, points)
        np.testing.assert_allclose(found[defined], difference[defined], rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("op", PLAIN)
@pytest.mark.parametrize("width", [0.01, 1.0, 7.0])
def test_the_interval_holds_the_values(op, width):
    speeds = dict(zip(NAMES, [1.0, -0.5, 0.25], strict=True))
    moving = {n: call("+", Symbol(n), call("*", Number(v), TIME)) for n, v in speeds.items()}
    expr = substitute(example(op), moving)
    points = within(op, POINTS)
    window = {**named(points), WINDOW_START.name: 0.0, WINDOW_END.name: width}
    low, high = evaluate(IntervalArithmetic().of(expr)[:2], window)
    found = np.array([values(expr, points, t) for t in np.linspace(0, width, 101)])
    found[~np.isfinite(found)] = np.nan
    slack = 1e-12 * (1 + abs(found))
    assert not ((found < low - slack) | (found > high + slack)).any()
    if width < 1:  # and it is not so wide as to say nothing
        assert np.median((high - low)[(POINTS > 0).all(axis=1) & np.isfinite(found[0])]) < 0.2


@pytest.mark.parametrize("op", OPERATORS)
def test_what_it_does_to_signs_and_zeros(op):
    row, expr, zeros = OPERATORS[op], example(op), Zeros()
    found, of_positives = values(expr, POINTS), values(expr, abs(POINTS))
    at_zero = values(expr, abs(GENERIC) * [0, 1, 1])
    assert not ((found < row.image[0]) | (found > row.image[1])).any()
    assert (row.keeps_sign or row.image[0] >= 0) == (not (of_positives < 0).any())
    assert not (row.keeps_zero and at_zero.any())
    assert not (zeros.never_negative(expr) or zeros.unsigned(expr)) or not (of_positives < 0).any()
    if op in FUNCTIONS:
        widest = values(expr, np.vstack([POINTS, 100 * POINTS, POINTS / 2]))
        assert row.keeps_zero == zeros.vanishes(expr, "x") == (not at_zero.any())
        assert row.image[1] == math.inf or row.image[1] < 1.05 * np.nanmax(widest)
