"""Random draws, and initial counts that use others."""

import numpy as np
import pytest
from scipy import stats

from scm_dsl._expr.distributions import DISTRIBUTIONS, arguments_of, draws_in
from scm_dsl._expr.evaluate import evaluate
from scm_dsl._expr.nodes import Number, call
from scm_dsl._expr.printing import to_text
from scm_dsl._language.vocabulary import DRAWS
from scm_dsl._model.evaluate import starting_values
from tests.language.common import fires_at, mistakes, only_mistake
from tests.networks import parse

pytestmark = pytest.mark.filterwarnings("error")
HEAD = "dim g = a, b, c\nparam p = 1, q[g] = 1\ninit X = 1, Y[g] = 1\n"


@pytest.mark.parametrize("row", DISTRIBUTIONS.values(), ids=DISTRIBUTIONS)
def test_named_arguments_come_in_any_order_and_print_back(row):
    values = [2.0 if name == "n" else (at + 1) / 4 for at, name in enumerate(row.arguments)]
    named = [f"{name} = {value}" for name, value in zip(row.arguments, values, strict=True)]
    draw = parse(f"init X = 1\nparam x = {row.name}({', '.join(named[::-1])})").parameters[0].value
    assert (draw.op, arguments_of(draw)) == (row.op, tuple(map(Number, values)))
    assert parse(f"init X = 1\nparam x = {to_text(draw)}").parameters[0].value == draw
    if not row.by_position:
        found = only_mistake(f"init X = {row.name}({', '.join(map(str, values))})")
        assert f"{row.name}({row.arguments[0]} = " in found.fix


@pytest.mark.parametrize(
    ("line", "count"),
    [
        ("param x = Poisson(3) + Poisson(3)", 2),
        ("param x = mod(Poisson(3), 2) + (0 < Normal(0, 1) < 1)", 2),
        ("param x[g, g] = Poisson(3)", 9),
        ("param x[g] = [Poisson(3), Poisson(3), 1]", 2),
        ("init Z[i in g] = sum(Poisson(3) for j in g if j != i)", 6),
        ("at 1: q = Poisson(3), p = Poisson(Poisson(3))", 5),
        ("at 1 for i in g: q = Poisson(3)", 9),
        ("every 1 for i in g: Y[j in g] -> X by Poisson(3)", 9),
    ],
)
def test_each_element_and_each_term_has_a_draw_of_its_own(line, count):
    network = parse(HEAD + line)
    values = [each.value for each in network.parameters + network.compartments]
    assert len(draws_in(*values, *(v for event in network.events for v in event.values))) == count


def test_a_comment_changes_no_draw():
    assert parse("init X = Poisson(3)").compartments[0].value == (
        parse("# seeded\ninit X = Poisson(3)").compartments[0].value
    )


@pytest.mark.parametrize(
    "line",
    [
        "X -> @ Poisson(1)",
        "let y = Poisson(1)",
        "when X > Poisson(1): p = 2",
        "stop when X > Poisson(1)",
        "at Poisson(1): p = 2",
        "every 1 until Poisson(1): p = 2",
        "time 0 to Poisson(1)",
        "at 1: p = steps(0: Poisson(1))",
        "dim k = 1..2\nparam x[k] = 1, y = x[Poisson(1)]",
        "param x = sum(1 for i in g if Poisson(1) > 0)",
    ],
)
def test_a_draw_stands_nowhere_else(line):
    assert only_mistake(HEAD + line).code == "misplaced-draw"


@pytest.mark.parametrize(
    "line",
    [
        "param x = Normal(-5, 1), y = log(x + 10)\ninit Z = 3 - Poisson(5), W = y",
        "param x = Normal(0, 1), y = 1/x",
        "param x = Normal(-1, 5)\nat x: p = 2\nevery x from x until x: p = 3",
        "param x = Uniform(0, 60)\nlet y = steps(0: 1, x: 2, 30: 3)",
        "param x = Uniform(0, 4)\nwhen X < x: p = 2\nstop when X < x",
    ],
)
def test_no_check_takes_a_random_value_for_its_mean(line):
    assert parse(HEAD + line).starts_at_random


def test_what_is_certain_is_still_checked_beside_what_is_random():
    text = (
        "param x = Uniform(0, 9)\nlet y = steps(5: 1, x: 2, 3: 3)\ninit Z = Poisson(1), W = -X(0)"
    )
    assert [each.code for each in mistakes(HEAD + text)] == ["bad-table", "negative-count"]


@pytest.mark.parametrize("mean", [50, -50])
def test_the_rate_rule_reads_a_random_parameter_as_it_does_its_mean(mean):
    text = "param c = {}, K = 2*c\ninit S = 9, I = 3\nS + I -> 2 I @ min(I, K)^2"
    random, fixed = parse(text.format(f"Normal({mean}, 1)")), parse(text.format(mean))
    assert random.reactions == fixed.reactions
    assert ("I" in dict(random.reactions[0].multipliers)) == (mean < 0)


@pytest.mark.parametrize("name", DRAWS)
def test_a_distributions_name_is_free(name):
    network = parse(f"init {name} = 4, X = {name}(0) + 1\nr: {name} -> X @ 2")
    assert starting_values(network) == {name: 4, "X": 5}
    assert fires_at(network) == {"r": 8}


def test_initial_counts_use_one_another_and_lets_and_keep_their_order():
    network = parse(
        """dim g = a, b
        dim k = 1..3
        let people = 10*linear(0: 100, 10: 200) + t
        init S = people - sum(I(0)) - R(0), R = sum(I[i](0) for i in g if i != a), I[g] = [1, 2]
        init E[j in k] = if(j < 3, 2*E[j + 1](0), I[b](0))
        time 5 to 10"""
    )
    assert list(starting_values(network).items()) == [
        *{"S": 1500, "R": 2, "I[a]": 1, "I[b]": 2, "E[1]": 8, "E[2]": 4, "E[3]": 2}.items()
    ]
    assert starting_values(network, {"I[b]": 100})["S"] == 1304


@pytest.mark.parametrize("sd", [0.01, 0.4, 3, 9.99, 10, 250])
def test_the_mean_of_a_rounded_normal_is_the_sum_over_its_values(sd):
    counts = np.arange(1, 6000)
    for mean in (-3 * sd, -0.2, 0.5, 2 * sd, 1234.3):
        chances = -np.diff(stats.norm.sf(np.append(counts, 6000) - 0.5, mean, sd))
        network = parse(f"init X = RoundedNormal(mean = {mean}, sd = {sd})").at_means
        assert starting_values(network)["X"] == pytest.approx(counts @ chances, rel=1e-10)


def test_the_mean_of_a_rounded_normal_at_the_extremes():
    pairs = [(2.5, 0), (-3, 0), (1e300, 1), (1e300, 20), (-1e300, 20), (1, -1)]
    found = evaluate([call("rounded_mean", *map(Number, pair)) for pair in pairs], {})
    np.testing.assert_array_equal(found, [3, 0, 1e300, 1e300, 0, np.nan])
    assert only_mistake("init X = rounded_mean(1, 1)").code == "unknown-function"
