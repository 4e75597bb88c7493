"""Repeats, transfers, stops and dates, and the words that they leave free."""

from datetime import date

import pytest

from scm_dsl._expr.printing import to_text
from scm_dsl._expr.scalar import value_of
from scm_dsl._language import ModelWarning
from tests.language.common import fires_at, lets, only_mistake
from tests.networks import parse

pytestmark = pytest.mark.filterwarnings("error")
HEAD = "dim k = 1..3\nparam p = 2\ninit S = 9, V = 0, E1 = 4, A[k] = 1\n"
WORDS = ["every", "by", "stop", "from", "until", "calendar", "when", "Gamma", "prod", "logit"]


def transfers(network):
    return [(t.equation, to_text(t.count)) for event in network.events for t in event.transfers]


@pytest.mark.parametrize(
    ("head", "expected"),
    [
        ("every 7", [5, 7, 1, None]),
        ("every p from 1", [1, 2, 0, None]),
        ("every 7 until 12", [5, 7, 1, 12]),
        ("every 1/4 from\n 6 until\n 3*p", [6, 0.25, 0, 6]),
    ],
)
def test_a_repeat_has_an_origin_a_period_and_an_end(head, expected):
    (event,) = parse(f"{HEAD}time 5 to 50\n{head}: S = 1").events
    origin, period, until = (
        each and value_of(each, {"p": 2})
        for each in (event.condition, event.repeat.period, event.repeat.until)
    )
    assert event.timed
    assert [origin, period, event.repeat.first, until] == expected


@pytest.mark.parametrize(
    ("actions", "expected"),
    [
        ("S -> V by p, p = 1,\n -> E1 by\n 3", [("S -> V", "p"), ("-> E1", "3")]),
        ("S -> by 1, S -> 0 by 2, S → ∅ by 3", [("S ->", "1"), ("S ->", "2"), ("S ->", "3")]),
        ("2E1 + S -> 3E1 by 2E1", [("2 E1 + S -> 3 E1", "20")]),
        ("A[i in k if i < 3] -> A[i + 1] by i", [("A[1] -> A[2]", "1"), ("A[2] -> A[3]", "2")]),
        ("-> A[i in k if i > 2] by A[i]", [("-> A[3]", "A[3]")]),
        ("A[i in k if i > 1] -> A[j in k if j > i] by 1", [("A[2] -> A[3]", "1")]),
    ],
)
def test_the_forms_of_a_transfer(actions, expected):
    assert transfers(parse(f"{HEAD}at 1: {actions}")) == expected


def test_stops_come_after_the_other_events():
    text = "stop when A[i] > 5 for i in k\nwhen S < 1: p = 1\nstop when S == 0"
    assert [event.stops for event in parse(HEAD + text).events] == [False, True, True, True, True]


@pytest.mark.parametrize(
    ("text", "warned"),
    [
        ("stop when V == 0", True),
        ("stop when V == 0\nevery 7 from 0: S -> V by 1", False),
        ("when S > 5: S -> V by Binomial(S, 0.5)", True),
        ("when S > 5: V -> S by 1", False),
        ("when S > 5: S -> V by 1\nevery 7: S -> V by 1", True),
        ("when S > 5: S -> V by 1\nat 0: S -> V by 1", False),
    ],
)
def test_a_test_that_starts_true(text, warned):
    if warned:
        with pytest.warns(ModelWarning, match="true at the start"):
            parse(HEAD + text)
    else:
        assert parse(HEAD + text).events


@pytest.mark.parametrize(
    "text",
    [
        "every 1e-9: p = 1",
        "dim n = 1..400\nat 1: A[1] -> A[2] by 1, S -> B[i in n] + B[j in n] by 1",
    ],
)
def test_too_many_firings_or_transfers_are_refused(text):
    assert only_mistake(HEAD + text + "\ninit B[n] = 0" * ("dim" in text)).code == "limit"


@pytest.mark.parametrize("word", WORDS)
def test_a_word_is_free_as_a_parameter(word):
    text = """param
        W = 3
        init S = 2*
        W, V = 0
        r: S -> V @ (1 +
        W - 1) +
        W
        let y = (
        W and 1)
        at 1: S = W, W =
        W
        when S >
        W + 9: S -> by W, S -> V by W*2, V -> by W*3""".replace("param\n", "param")
    network = parse((text + "\nstop when W < 0").replace("W", word))
    assert fires_at(network) == {"r": 36}
    assert [count for _, count in transfers(network)] == [word, f"{word}*2", f"{word}*3"]
    (event,) = parse(
        "param W = 3\ninit S = 1\nevery W from W until W: S = W".replace("W", word)
    ).events
    assert {to_text(x) for x in (event.condition, event.repeat.period, event.repeat.until)} == {
        word
    }


@pytest.mark.parametrize("word", [*WORDS, "in", "step"])
def test_a_word_is_free_as_a_compartment(word):
    text = """init S = 1, W = 2
        W -> S @ 1
        W + S ->
        W @ 1
        2 W -> @ 1
        at 1: W -> S by W, S -> W by 1, S -> 2 W by (2), 2 W -> W + S by 3, W -> by 4, S ->
        W by 5
        at 2: W = 1"""
    network = parse(text.replace("W", word))
    assert list(fires_at(network).values()) == [2, 2, 1]
    expected = ["W -> S", "S -> W", "S -> 2 W", "2 W -> W + S", "W ->", "S -> W"]
    assert [sides for sides, _ in transfers(network)] == [e.replace("W", word) for e in expected]


@pytest.mark.parametrize("word", WORDS)
def test_a_word_is_free_as_a_label_a_reaction_a_dimension_and_an_index(word):
    text = """dim g = a,
        W
        dim W = 1..2
        init S[g] = 1, E[W] = 1
        W[W in g]: S[W] -> @ 1
        every 1 for W in W: E[W] -> by W
        at 1: S[W] -> S[a] by 1"""
    network = parse(text.replace("W", word))
    assert list(fires_at(network)) == [f"{word}[a]", f"{word}[{word}]"]
    assert transfers(network) == [("E[1] ->", "1"), ("E[2] ->", "2"), (f"S[{word}] -> S[a]", "1")]
    assert list(fires_at(parse(f"model {word}\ninit S = 1\n{word}: S -> @ 1"))) == [word]


def test_a_date_is_the_days_since_the_calendar():
    network = parse(
        """time 2020-02-27 to 2021-02-28 step 1
        param due = 2020-03-23 + 14, noon = 2020-02-28 12:00, dusk = 2020-02-28T18:00:00
        init S = 1
        let y = steps(2020-02-28: 1, 2020-03-01: 2), late = t >= 2020-03-01
        let a = due, b = noon, c = dusk, d = 2021-01-01-2020-01-01
        calendar 2020-02-28"""
    )
    assert (network.calendar, network.time.start, network.time.stop) == (date(2020, 2, 28), -1, 366)
    assert lets(network, 1.9) == {"y": 1, "late": 0, "a": 38, "b": 0.5, "c": 0.75, "d": 366}
    assert (lets(network, 2)["y"], lets(network, 2)["late"]) == (2, 1)


def test_a_table_in_a_file_has_the_models_calendar():
    text = 'calendar 2020-03-01\ninit S = 1\nlet y = linear(csv("f"))'
    network = parse(text, files={"f": "date,y\n2020-03-01,0\n2020-03-11,20\n"})
    assert lets(network, 3) == {"y": 6}


def test_dates_without_a_calendar_get_one_error_with_the_line_to_add():
    text = "init S = 1\nat 2020-03-23: S = 2\ntime 2020-03-05 to 2020-12-31"
    assert "`calendar 2020-03-05`" in only_mistake(text).fix


@pytest.mark.parametrize("text", ["23/03/2020", "2020/03/01", "2020\u201303\u201323"])
def test_a_date_in_another_form_is_never_arithmetic_in_silence(text):
    model = f"init S = 1\nparam due = {text}"
    with pytest.warns(ModelWarning, match="looks like a date"):
        parse(model)
    assert only_mistake(f"calendar 2020-03-01\n{model}").code == "bad-time"
