"""Tables over time, and events."""

import pytest

from scm_dsl._expr.printing import to_text
from scm_dsl._language import ModelWarning
from tests.language.common import lets, only_mistake
from tests.networks import parse

pytestmark = pytest.mark.filterwarnings("error")

HEAD = "dim g = a, b\nparam q[g] = 1, C[g, g] = 0, day = 9\ninit S[g] = 5, X = 1\n"


def events(text):
    return [
        (event.timed, to_text(event.condition), {n: to_text(v) for n, v in event.assignments})
        for event in parse(HEAD + text).events
    ]


def test_steps_and_linear():
    network = parse(HEAD + "let s = steps(0: 1, day: 3, 20: day), l = linear(0: 1, 10: 3, 20: 0)")
    values = lets(network, t=[-1, 0, 5, 9, 15, 20, 99])
    assert values["s"] == [1, 1, 1, 3, 3, 9, 9]
    assert values["l"] == pytest.approx([1, 1, 2, 2.8, 1.5, 0, 0])


def test_events_keep_their_order_and_read_before_they_write():
    assert events("when X > 2: X = S[a], S[a] = X\nat 2*day: X = 0") == [
        (False, "X > 2", {"X": "S[a]", "S[a]": "X"}),
        (True, "2*day", {"X": "0"}),
    ]


@pytest.mark.parametrize(
    ("assignment", "expected"),
    [
        ("q = 0", {"q[a]": "0", "q[b]": "0"}),
        ("q[g] = [2, 3]", {"q[a]": "2", "q[b]": "3"}),
        ("S[x in g] = S[x] + 1", {"S[a]": "S[a] + 1", "S[b]": "S[b] + 1"}),
        ("S[x in g if x != a] = 0", {"S[b]": "0"}),
        ("C[b, g] = [4, 5]", {"C[b,a]": "4", "C[b,b]": "5"}),
        ("C[x in g, x] = 1", {"C[a,a]": "1", "C[b,b]": "1"}),
    ],
)
def test_an_event_sets_arrays(assignment, expected):
    assert events(f"at 1: {assignment}") == [(True, "1", expected)]


def test_an_event_for_each_element():
    assert events("when S[x] < 2 for x in g: q[x] = 0") == [
        (False, "S[a] < 2", {"q[a]": "0"}),
        (False, "S[b] < 2", {"q[b]": "0"}),
    ]


def test_a_let_may_hold_the_test():
    assert events("let full = X > 5\nwhen full: X = 0") == [(False, "full != 0", {"X": "0"})]


def test_an_event_may_be_at_the_start_but_not_before():
    assert events("time -2 to 5\nat -2: X = 0") == [(True, "-2", {"X": "0"})]
    assert only_mistake(HEAD + "time 10 to 20\nat day: X = 0").code == "bad-event"


@pytest.mark.parametrize("use", ["param twice = 2*day", "at day: X = 0"])
def test_what_will_not_follow_an_event_is_warned_of(use):
    with pytest.warns(ModelWarning) as caught:
        parse(f"{HEAD}{use}\nwhen X > 5: day = 1")
    ((diagnostic,),) = [each.message.diagnostics for each in caught]
    assert (diagnostic.code, diagnostic.line, diagnostic.severity) == (
        "stale-parameter",
        4,
        "warning",
    )


@pytest.mark.parametrize(
    "line",
    ["at 2020-03-23: X = 0", "at 23/03/2020: X = 0", "param p = 2020-03-23", "time 0 to 2020/3/1"],
)
def test_a_date_is_not_taken_for_arithmetic(line):
    assert "`calendar 2020-03-" in only_mistake(HEAD + line).fix


def test_arithmetic_that_resembles_a_date_is_kept():
    assert events("at 1: q[a] = 2/14/2000") == [(True, "1", {"q[a]": "2/14/2000"})]


def test_a_test_that_starts_true_is_warned_of_only_if_that_matters():
    with pytest.warns(ModelWarning, match="true at the start"):
        parse(HEAD + "when X > 0: day = 1")
    assert len(events("when X > 0: day = 9")) == 1
    assert len(events("when X > 0: day = 1\nat 0: day = 1")) == 2
