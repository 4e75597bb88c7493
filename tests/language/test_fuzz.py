"""Any text gives a sound model or diagnostics that point into the text."""

import random
import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from scm_dsl._expr.distributions import draws_in
from scm_dsl._expr.nodes import Call, names_in, walk
from scm_dsl._expr.operators import TESTS
from scm_dsl._language import ModelError
from tests.language.common import MODELS
from tests.networks import parse

pytestmark = pytest.mark.filterwarnings("ignore::scm_dsl._language.ModelWarning")

RICH = """dim g = a, b, "65+"
dim k = 1..3
param c[g, g] = csv("c"), v[k] = csv("v", "x"), w[i in k] = if(i > 1, w[i - 1], 2), d = 4
init S[g] = [1, 2, 3], E[g, k] = 0, X = d*2
let s = steps(0: 1, d: 2) + linear(csv("v", "x")), n[x in g] = sum(E[x, i] for i in k if i != 2)
r[x in g, i in k if x != b and i < 3]: S[x] + 2 E[x, i] <-> E[x, mod(i, 3) + 1] @ s, total: n[x]
X <-> 0 @ net: max(S) - min(X, v[2])*c[a, "65+"]
at d + i for i in k: E[g, i] = [1, 0, 1], c = 0
when not X > 2 or 1 < t <= 5: X = round(X/2), S[x in g if x > a] = size(k)
calendar 2020-03-01
dim h = csv("v", "k")
param u[g] = Gamma(mean = d, sd = 1), z = sum(Normal(0, u[x]) for x in g) + prod(v)
init Y = s + sum(S(0)) - S[a](0) + Poisson(z^2), Z[h] = Y(0)
lose[x in g]: (S[x], E[x, 1]) -> (X, Y) @ expit(z)
every d from 2020-03-05 until 9*d for x in g: E[x, i in k if i < 3] -> E[x, i + 1] by E[x, i],
    -> Y by Binomial(X, 0.5), z = Normal(z, 1)
stop when Y > 2020-04-01T12:00
"""
FILES = {"c": ",a,b,65+\na,1,2,3\nb,4,5,6\n65+,7,8,9\n", "v": "k,x,y\n1,2,3\n2,4,5\n3,6,7\n"}
BROKEN = sorted((Path(__file__).parent / "broken").glob("*.scm"))
TEXTS = [path.read_text(encoding="utf-8") for path in (*MODELS, *BROKEN)]
SEEDS = [re.sub("#.*", "", text) for text in TEXTS] + [RICH] * len(TEXTS)


def pieces(text):
    return re.findall(r'"\S*"|\d{4}-\d\d-\d\d(?:T[\d:]{5})?|[\w.]+|<?->|\n|\S', text)


VOCABULARY = sorted({piece for text in SEEDS for piece in pieces(text)} | {"1e308", "1e-320"})


def mutated(text, rng, vocabulary):
    parts = pieces(text)
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        at = rng.randrange(len(parts or [""]))
        alike = [part for part in parts if part[0].isalnum() == parts[at][0].isalnum()] or ["1"]
        new = rng.choice([[], [rng.choice(vocabulary)], [rng.choice(alike)], [rng.choice(alike)]])
        parts[at : at + rng.choice([0, 1, 1, 1, 1, 3])] = new
    return parts


def is_sound(text, files=FILES):
    """True for a model and False for diagnostics, having checked whichever it was."""
    try:
        network = parse(text, files=files)
    except ModelError as error:
        assert any(each.severity == "error" for each in error.diagnostics)
        for each in error.diagnostics:
            assert each.message and each.fix and str(each)
            assert 1 <= each.column <= len(each.source_line) + 1
        return False
    known = set()
    for each in network.parameters:
        assert names_in(each.value) <= known
        known.add(each.name)
    known.add("t")
    for each in network.initial_counts:
        assert names_in(each.value) <= known
        known.add(each.name)
    for each in network.lets:
        assert names_in(each.value) <= known
        known.add(each.name)
    numbers = [each.rate for each in network.reactions] + [each.value for each in network.lets]
    numbers += [event.repeat.period for event in network.events if event.repeat]
    numbers += [event.condition for event in network.events if event.timed]
    tests = [event.condition for event in network.events if not event.timed]
    assert not draws_in(*numbers, *tests)
    numbers += [value for event in network.events for value in event.values]
    assert names_in(*numbers, *tests) <= known
    for node in walk(*numbers, *tests):
        if isinstance(node, Call):
            split = len(node.args) if node.op in ("and", "or", "not") else node.op == "if"
            tests += node.args[:split]
            numbers += node.args[split:]
    assert all(isinstance(each, Call) and each.op in TESTS for each in tests)
    assert not any(isinstance(each, Call) and each.op in TESTS for each in numbers)
    assert len({each.name for each in network.reactions}) == len(network.reactions)
    return True


def fuzz(seed, rounds):
    rng, outcomes = random.Random(seed), set()
    for _ in range(rounds):
        text = " ".join(mutated(rng.choice(SEEDS), rng, VOCABULARY))
        outcomes.add(is_sound(text))
        name = rng.choice(list(FILES))
        sheet = "".join(mutated(FILES[name], rng, [*',;\n"-', "1", "a", "x", "\t"]))
        outcomes.add(is_sound(RICH, FILES | {name: sheet}))
    assert outcomes == {True, False}


@pytest.mark.slow
def test_mutated_models_and_files():
    assert is_sound(RICH)
    fuzz(seed=1, rounds=150)


@pytest.mark.slow
def test_many_more_mutations():
    fuzz(seed=2, rounds=400)


@given(
    st.text(st.characters(exclude_categories=())), st.sampled_from(["", "init X = ", "dim g = "])
)
def test_any_characters(text, start):
    is_sound(start + text)
