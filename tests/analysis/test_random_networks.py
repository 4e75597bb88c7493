"""Properties over random small networks."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scm_dsl._analysis import analyse
from scm_dsl._analysis.values import on_states
from scm_dsl._expr.nodes import Symbol, substitute
from scm_dsl._io.files import bundled
from scm_dsl._model.evaluate import propensities, starting_values, stoichiometry
from tests.analysis.catalogue import CASES, network_of
from tests.analysis.oracle import gradients, rank, velocity
from tests.networks import parse

COUNTS = "ABCDE"
VALUES = {"a": 0.31, "b": 0.73, "c": 1.37, "d": 0.53, "K": 2.9}
SHAPES = [
    "{x} -> {y} @ each: {k}", "{x} -> {y} @ each: {k}*{z}", "{x} -> {y} @ each: {k}*{z}/N",
    "{x} -> @ each: {k}", "{x} -> 2 {x} @ each: {k}", "{x} + {y} -> 2 {y} @ each: {k}",
    "{x} + {y} -> {z} @ each: {k}", "{x} + {y} -> {y} @ each: {k}", "2 {x} -> {y} @ each: {k}",
    "-> {x} @ {k}", "{x} -> {x} + {y} @ each: {k}", "{x} -> {y} @ each: {k}*{z}/(K + {x})",
    "{x} -> {y} @ each: {k}*{z}/({x} + {z})", "{x} -> {y} @ total: {k}*{x}^d*{z}",
    "{x} -> {y} @ each: {k}*exp(-{z}/K)", "{x} -> {y} @ each: {k}*min({z}, K)",
    "{x} -> {y} @ total: {k}*sqrt({x})", "{x} -> {y} @ each: {k}*(2 + sin(t))",
    "{x} -> {y} @ each: 0.25", "{x} -> {y} @ each: {k}*(9 - {x})",
]  # fmt: skip


def model_text(choose):
    """A model, from a function that picks one item of a list."""
    counts = COUNTS[: choose([2, 3, 4, 5])]
    lines = [
        "param " + ", ".join(f"{name} = {value}" for name, value in VALUES.items()),
        "init " + ", ".join(f"{name} = {2 + at}" for at, name in enumerate(counts)),
        f"let N = {' + '.join(counts)}",
    ]
    for _ in range(choose([1, 2, 2, 3, 3, 4, 5])):
        x = choose(counts)
        y, z = choose(counts.replace(x, "")), choose(counts)
        lines.append(choose(SHAPES).format(x=x, y=y, z=z, k=choose("abc")))
    return "\n".join(lines)


@st.composite
def models(draw):
    return model_text(lambda items: draw(st.sampled_from(items)))


def check_claims(network):
    """Everything claimed, at an arbitrary state, with no use of the analysis's own algebra."""
    analysis, values = analyse(network), starting_values(network) | {"t": 0.7}
    state = np.sqrt([2.0, 11.0, 5.0, 19.0, 7.0])[: len(network.compartments)]
    changes = stoichiometry(network)
    claims = [each.expression for each in (*analysis.conservation_laws, *analysis.invariants)]
    assert len(analysis.conservation_laws) == len(state) - np.linalg.matrix_rank(changes)
    assert not any(law.evaluate(network, changes).any() for law in analysis.conservation_laws)
    assert rank(network, claims, state) == len(claims)
    flow = velocity(network, values)(0.7, state)
    if claims:
        assert gradients(network, claims, state) @ (flow / state) == pytest.approx(0, abs=1e-6)
    half = 1e-4 / max(np.abs(flow).max(), 1)  # of a short step from t = 0, by the midpoint rule
    before, after = (state + k * half * velocity(network, values)(half, state) for k in (-1, 1))
    for invariant in analysis.time_invariants:
        ends = [(before, 0), (after, 2 * half), (after, 0), (before + half, 0)]
        first, last, *others = (invariant.evaluate(network, x, values | {"t": t}) for x, t in ends)
        assert not abs(last - first) > 1e-4 * np.abs(np.array(others) - first).max()
    for estimator in analysis.estimators:
        estimate = estimator.evaluate(network, after, values | {"t": 2 * half}, before)
        assert np.isnan(estimate) or estimate == pytest.approx(estimator.truth(values), rel=1e-3)
    for estimator in analysis.integrated_estimators:
        parts = (estimator.ode.exposure, estimator.ode.offset)
        exposure, offset = on_states(network, parts, state, values)
        change = sum(k * flow[network.compartment_names.index(n)] for n, k in estimator.weights)
        assert estimator.truth(values) * exposure + offset == pytest.approx(change)
    for exact in analysis.exact_invariants:
        for counts in (np.arange(len(state)) + 1, np.ones(len(state), int), [3, 0, 1, 0, 2]):
            counts = np.array(counts[: len(state)])
            rates = propensities(network, counts, values)
            weights = on_states(network, [t.coefficient for t in exact.terms], counts, values)
            if np.all(np.isfinite([*rates, *weights])):
                steps = np.stack([counts + 0 * changes, counts + changes], axis=1)[rates != 0]
                low, _ = exact.increments(network, steps, values, events=True)
                assert rates[rates != 0] @ low[:, 0] == pytest.approx(0, abs=1e-8)
    return analysis


def disguised(network, order):
    """The same model with its names permuted and its statements shuffled by `order`."""
    names = [each.name for each in (*network.parameters, *network.compartments, *network.lets)]
    new = dict(zip(names, (f"n{at}" for at in order(range(len(names)))), strict=True))
    symbols = {old: Symbol(name) for old, name in new.items()}

    def counts(side):
        return tuple(order([(new[name], k) for name, k in side]))

    def renamed(definitions):
        return [
            replace(d, name=new[d.name], value=substitute(d.value, symbols)) for d in definitions
        ]

    reactions = [
        replace(
            r,
            name=f"r{at}",
            reactants=counts(r.reactants),
            products=counts(r.products),
            multipliers=counts(r.multipliers),
            rate=substitute(r.rate, symbols),
        )
        for at, r in enumerate(order(network.reactions))
    ]
    return new, replace(
        network,
        parameters=tuple(order(renamed(network.parameters))),
        compartments=tuple(order(renamed(network.compartments))),
        lets=tuple(renamed(network.lets)),
        reactions=tuple(reactions),
    )


def findings(network, state, new):
    """Each result as a number at one state, so that it does not show spelling or order."""
    analysis, values = analyse(network), starting_values(network) | {"t": 0.7}
    old = {name: before for before, name in new.items()}
    point = np.array([state[old.get(name, name)] for name in network.compartment_names])

    def sizes(exprs):
        return sorted(float(f"{abs(v):.7g}") for v in on_states(network, exprs, point, values))

    return {
        "laws": sizes(law.expression for law in analysis.conservation_laws),
        "invariants": sizes(each.expression for each in analysis.invariants),
        "time invariants": sizes(each.expression for each in analysis.time_invariants),
        "targets": sizes(each.target for each in analysis.estimators),
        "unreached": sorted(old.get(name, name) for name in analysis.unreached),
        "integrated": sizes(each.ode.exposure for each in analysis.integrated_estimators),
        "exact": len(analysis.exact_invariants),
        "r0": analysis.r0 and round(analysis.r0.value, 7),
        "final size": analysis.final_size and round(analysis.final_size.value, 5),
    }


def check_disguise(network, seed):
    random = np.random.default_rng(seed)
    new, other = disguised(network, lambda xs: [xs[at] for at in random.permutation(len(xs))])
    state = {name: 1 + 3 * random.random() for name in network.compartment_names}
    assert findings(other, state, new) == findings(network, state, {})


@pytest.mark.slow
@settings(max_examples=120)
@given(models())
def test_nothing_false_is_claimed(text):
    check_claims(parse(text))


@settings(max_examples=50)
@given(models(), st.integers(0, 1000))
@pytest.mark.slow
def test_renaming_and_reordering_change_nothing(text, seed):
    check_disguise(parse(text), seed)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_textbook_models_in_disguise(name):
    check_disguise(network_of(CASES[name].text), 1)


@pytest.mark.slow
def test_networks_of_which_many_have_invariants():
    random = np.random.default_rng(0)
    texts = [model_text(lambda items: items[random.integers(len(items))]) for _ in range(400)]
    assert sum(bool(check_claims(parse(text)).invariants) for text in texts) > 80


@pytest.mark.slow
def test_the_output_does_not_depend_on_the_hash_seed():
    script = (
        "import sys, scm_dsl\n"
        "for text in sys.argv[1:]: print(ascii(scm_dsl.parse(text).derive().to_dict()))"
    )
    texts = [case.text for case in CASES.values()][::3]
    texts += [(bundled("models") / f"{name}.scm").read_text() for name in ("age_seir", "patches")]
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", script, *texts], env=os.environ | {"PYTHONHASHSEED": seed}
        )
        for seed in ("1", "2")
    )
    assert first == second
    assert first.count(b"log(") > 10
