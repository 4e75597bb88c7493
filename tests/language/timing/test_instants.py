"""Tests of equality that hold only for an instant."""

import re
import warnings

import numpy as np
import pytest

import scm_dsl

HEAD = "param k = 0.1, due = 3\ninit doses = 0, X = 10\nX -> @ 0.01\ntime 0 to 10 step 1\n"


def doubts(text):
    with warnings.catch_warnings(record=True, action="always") as caught:
        scm_dsl.parse(HEAD + text)
    found = (each for warning in caught for each in warning.message.diagnostics)
    return [each for each in found if each.code == "instant-test"]


def marked(diagnostic):
    return diagnostic.source_line[diagnostic.column - 1 :][: diagnostic.length]


@pytest.mark.parametrize(
    "test",
    [
        "mod(t, 1/12) == 1/24",
        "mod(t, 7) != 0",
        "t/7 == floor(t/7)",
        "t == 0.1*floor(t/0.1)",
        "sin(t) == 0",
        "3 == t*0.1",
        "k*t == X",
        "X*exp(-t) == 3",
        "min(t/3, 10) == 1",
        "linear(0: 0, 7: 1) == 0.3",
    ],
)
def test_a_trigger_on_a_computed_instant_is_doubted(test):
    (found,) = doubts(f"when X > 0 and {test}: doses = doses + 1")
    assert (found.severity, marked(found)) == ("warning", test)


@pytest.mark.parametrize(
    "text",
    [
        "when t == 10: doses = 1",
        "when due == t: due = due + 2*k",
        "let now = t\nwhen now == 2*due: doses = 1",
        "when floor(t) == 10: doses = 1",
        "when mod(floor(t), 7) == 1: doses = 1",
        "when steps(0: 0, 3: 1) == 1: doses = 1",
        "when X == 0: doses = 1",
        "when (t > 3) == 1: doses = 1",
        "when min(t, 5) == 5: doses = 1",
        "when 2*linear(0: 0, 5: 1, 7: 1, 9: 3) == 2: doses = 1",
        "when X*exp(-t) == 0: doses = 1",
        "at 5: doses = if(t == 5, 1, 2)",
        "let shown = t == 5",
        "-> X @ if(floor(t) == 3, 5, 0)",
        "-> X @ if(t == 0, 1, abs(sin(t)/t))",
        "let gap = if(t != due, abs(sin(t - due)/(t - due)), 1)\n-> X @ gap",
        "-> X @ if(max(0, t - 5) == 0, 5, 0)",
    ],
)
def test_a_sound_equality_is_not(text):
    assert doubts(text) == []


@pytest.mark.parametrize("rate", ["if(t == 10, 5, 0)", "5*(t == 10)", "pulse"])
def test_an_instant_in_a_rate_is_doubted_and_the_same_test_in_a_trigger_is_not(rate):
    (found,) = doubts(f"when t == 10: doses = 1\nlet pulse = t == 10\n-> X @ {rate}")
    assert "no length of time" in found.message
    assert (marked(found), found.line) == ("t == 10", 6 if rate == "pulse" else 7)


def test_lets_and_strata_are_seen_through():
    text = "dim g = 1..3\nlet due_now[i in g] = if(i > 1, t/i, 0) == 1\nlet now = due_now[2]\n"
    (found,) = doubts(text + "when now: doses = 1")
    assert found.line == 6


@pytest.mark.parametrize(
    ("test", "head"),
    [
        ("mod(t, 7) == 0", "every 7:"),
        ("3 == mod(t, 7)", "every 7 from 3:"),
        ("mod(t - 2, due) == 0", "every due from 2:"),
        ("mod(t + 2, 7) == 0", "every 7 from -2 + 7:"),
        ("t/7 == floor(t/7)", "every 7:"),
        ("t == 7*round(t/7)", "every 7:"),
        ("t == floor(t)", "every 1:"),
        ("weekly", "every 7:"),
        ("mod(t, 7) == 8", None),
        ("mod(t, 7) != 0", None),
        ("mod(t, X) == 0", None),
        ("X > 0 and mod(t, 7) == 0", None),
    ],
)
def test_evenly_spaced_instants_are_pointed_to_every(test, head):
    (found,) = doubts(f"let weekly = mod(t, 7) == 0\nwhen {test}: doses = doses + 1")
    assert f"`{head}`" in found.fix if head else "every" not in found.fix


@pytest.mark.filterwarnings("ignore::scm_dsl.ModelWarning")
@pytest.mark.parametrize(
    ("test", "doses"),
    [
        ("mod(t, 1/12) == 1/24", 120),
        pytest.param("X >= 0 and mod(t, 1/12) == 1/24", 120, marks=pytest.mark.slow),
        pytest.param("phase == 0", 14, marks=pytest.mark.slow),  # 0.7, 1.4, ..., 9.8
        pytest.param("t/0.7 == floor(t/0.7)", 14, marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize(
    "options",
    [
        {"method": "ode"},
        pytest.param({"method": "gillespie"}, marks=pytest.mark.slow),
        pytest.param({"method": "tau"}, marks=pytest.mark.slow),
        pytest.param({"method": "binomial", "dt": 0.01}, marks=pytest.mark.slow),
    ],
    ids=lambda options: options["method"],
)
def test_the_form_that_the_fix_gives_fires_every_time(test, doses, options):
    text = "let phase = mod(t, 0.7)\nwhen {}: doses = doses + 1"
    (found,) = doubts(text.format(test))
    form = re.search("`(.*?)`", found.fix)[1]
    mended = text.replace("when {}:", form) if "every" in form else text.format(form)
    assert doubts(mended) == []
    result = scm_dsl.parse(HEAD + mended).simulate(seed=1, **options)
    np.testing.assert_array_equal(result["doses"][:, -1], doses)
