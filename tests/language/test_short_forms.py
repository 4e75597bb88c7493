"""Groups of compartments, products over strata, and labels from a file."""

import numpy as np
import pytest

import scm_dsl
from scm_dsl._model.evaluate import starting_values
from tests.language.common import fires_at, lets, only_mistake
from tests.networks import parse

HEAD = "dim g = a, b\ninit S = 2, I = 3, V = 5, A[g] = [7, 11], B[g] = 1\n"


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("r: (S, I) -> @ 2", {"r[S]": ("S ->", 4), "r[I]": ("I ->", 6)}),
        ("(S, I) -> V @ 2", {"S_to_V": ("S -> V", 4), "I_to_V": ("I -> V", 6)}),
        ("r: (S, V) + I -> 2 I @ I", {"r[S]": ("S + I -> 2 I", 6), "r[V]": ("V + I -> 2 I", 15)}),
        ("r: (S, I) -> (I, V) @ 1", {"r[S]": ("S -> I", 2), "r[I]": ("I -> V", 3)}),
        ("r: (A[a], A[b]) -> @ 1", {"r[A,a]": ("A[a] ->", 7), "r[A,b]": ("A[b] ->", 11)}),
        (
            "r[i in g if i > a]: (A[i], B[i]) -> @ 1",
            {"r[A,b]": ("A[b] ->", 11), "r[B,b]": ("B[b] ->", 1)},
        ),
        ("r: (S) <-> V @ 1, 2", {"r_forward[S]": ("S -> V", 2), "r_back[S]": ("V -> S", 10)}),
    ],
)
def test_a_group_makes_a_reaction_for_each(line, expected):
    network = parse(HEAD + line)
    rates = fires_at(network)
    assert {each.name: (each.equation, rates[each.name]) for each in network.reactions} == expected


def test_a_groups_label_counts_all_its_reactions():
    model = scm_dsl.parse(HEAD + "death: (S, I, V) -> @ 0.1")
    result = model.simulate(method="ode", times=[0, 10], count="death")
    assert result.incidence("death")[0, 1].sum() == pytest.approx(10 * (1 - np.exp(-1)))


def test_a_product_over_strata():
    text = """param w[i in g] = prod(2 + (j == a) for j in g if j < i), all = prod(w)
        let none = prod(A[i] for i in g if i > b), one = prod(A[i] for i in g if i > a)
        let both = prod(A), twice = prod(2*A[i] for i in g)"""
    network = parse(HEAD + text)
    assert lets(network) == {"none": 1, "one": 11, "both": 77, "twice": 308}
    assert [starting_values(network)[name] for name in ("w[a]", "w[b]", "all")] == [1, 3, 3]
    assert only_mistake(HEAD + "init Z = -prod(2 for i in g if i > b)").code == "negative-count"
    assert only_mistake(HEAD + "let y = prod(S, I)").code == "bad-arguments"


def test_a_count_in_a_product_is_a_factor_of_the_rate():
    assert only_mistake(HEAD + "r[i in g]: A[i] -> @ prod(A)").code == "ambiguous-rate"
    others = "r[i in g]: A[i] -> @ prod(A[j] for j in g if j != i)"
    assert fires_at(parse(HEAD + others)) == {"r[a]": 77, "r[b]": 77}


LABELLED = 'dim d = csv("d", "code")\ninit S[d] = csv("d", "size")'


def test_labels_come_from_a_column():
    network = parse(LABELLED, files={"d": "code,size\nE07,10\nW-1,20\n"})
    assert starting_values(network) == {"S[E07]": 10, "S[W-1]": 20}


@pytest.mark.parametrize(
    ("rows", "code"),
    [
        ("New York,1\nOhio,2", "bad-dimension"),
        ("a,1\na,2", "bad-csv"),
        ("\u00b5,1\n\u03bc,2", "lookalike-names"),
    ],
)
def test_labels_from_a_file_are_checked_as_written_ones_are(rows, code):
    assert only_mistake(LABELLED, files={"d": f"code,size\n{rows}\n"}).code == code
