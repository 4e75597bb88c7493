"""Large and awkward models end within the bounds, and say what was skipped."""

import re
from pathlib import Path

import numpy as np
import pytest

from scm_dsl._analysis import analyse, bounds
from scm_dsl._analysis.algebra.ratios import UNIT
from scm_dsl._analysis.first_integrals import proof
from scm_dsl._analysis.first_integrals.system import Candidate
from scm_dsl._expr.nodes import Symbol, call
from scm_dsl._io.files import bundled
from scm_dsl._model.evaluate import starting_values
from tests.analysis.catalogue import SIR
from tests.analysis.oracle import solve, texts
from tests.networks import load, parse

MANUAL = (Path(__file__).parents[2] / "docs" / "analysis.md").read_text(encoding="utf-8")


def age_groups(count):
    contact = np.round(np.random.default_rng(0).uniform(0.1, 2, (count, count)), 2)
    return contact, (
        f"dim age = 1..{count}\nparam contact[age, age] = {contact.tolist()}\n"
        "param q = 0.04, sigma = 0.25, gamma = 0.2\n"
        "init S[age] = 1000, E[age] = 0, I[age] = 1, R[age] = 0\n"
        "let N[a in age] = S[a] + E[a] + I[a] + R[a]\n"
        "i[a in age]: S[a] -> E[a] @ q*sum(contact[a, b]*I[b]/N[b] for b in age)\n"
        "e[a in age]: E[a] -> I[a] @ sigma\nr[a in age]: I[a] -> R[a] @ gamma\n"
    )


@pytest.mark.parametrize("path", sorted(bundled("models").glob("*.scm")), ids=lambda p: p.stem)
def test_nothing_is_skipped_in_a_bundled_model(path):
    assert analyse(load(path)).skipped == ()


@pytest.mark.slow
def test_sixteen_groups_are_searched_in_full():
    contact, text = age_groups(16)
    analysis = analyse(parse(text))
    assert len(analysis.invariants) == len(analysis.exact_invariants) == 16
    assert {estimator.invariant for estimator in analysis.estimators} == set(range(16))
    assert analysis.r0.value == pytest.approx(0.2 * np.abs(np.linalg.eigvals(contact)).max())
    assert analysis.skipped == ("The list of estimators was cut short: there are more than 48.",)


@pytest.mark.slow
def test_groups_whose_sizes_change_do_not_multiply_out():
    network = parse(age_groups(6)[1] + "param mu = 0.02\nd[a in age]: I[a] -> @ mu")
    analysis, states = analyse(network), solve(network, [0, 50, 100])
    assert (len(analysis.invariants), analysis.skipped) == (12, ())
    for invariant in analysis.invariants:
        assert np.ptp(invariant.evaluate(network, states, starting_values(network))) < 1e-6


@pytest.mark.slow
def test_a_thousand_patches_keep_their_law_and_r0():
    text = (bundled("models") / "patches.scm").read_text().replace("1..4", "1..1000")
    analysis = analyse(parse(text))
    assert [len(law.coefficients) for law in analysis.conservation_laws] == [3000]
    assert analysis.r0.value == pytest.approx(0.35 / 0.14)
    assert analysis.skipped == (
        "The search for invariants and estimators was skipped: the model has more than 120 "
        "compartments.",
    )


def test_a_polynomial_that_would_never_multiply_out():
    lets = "".join(f"let l{k + 1} = l{k}*l{k} + X\n" for k in range(12))
    text = f"param a = 1\ninit X = 1, Y = 2\nlet l0 = X + a*Y + 1\n{lets}X -> @ each: l12\nY -> @ a"
    analysis = analyse(parse(text))
    assert "more than 2,000 terms" in analysis.skipped[0]
    assert len(analysis.odes) == 2


def test_a_power_of_a_long_total_with_no_name_is_not_opened():
    text = "dim p = 1..20\nparam a = 1\ninit X[p] = 5, Y = 9, Z = 0\n"
    text += "m[i in p if i > 1]: X[i] -> X[i - 1] @ 1 + X[i - 1]\nY -> Z @ a + sum(X)^2"
    (found,) = texts(analyse(parse(text), epidemic=False).time_invariants)
    assert found.startswith("log(Y) + (a + (X[1] + X[2]")


def with_strategy(monkeypatch, search, name):
    monkeypatch.setattr(proof, "STRATEGIES", {"guessing": search, **proof.STRATEGIES})
    return analyse(parse(f"model {name}\n{SIR}"))


def test_a_false_proposal_is_dropped(monkeypatch):
    def search(system):
        yield Candidate({call("log", Symbol("S")): UNIT, Symbol("R"): UNIT})

    analysis = with_strategy(monkeypatch, search, "misled")
    assert texts(analysis.invariants) == ["log(S) + beta*R/(gamma*N)"]


def test_a_strategy_that_never_ends_is_cut_short_and_what_it_found_is_kept(monkeypatch):
    def search(system):
        functions = [call("log", Symbol("S")), Symbol("R")]
        yield from map(Candidate, system.invariants_among(functions))
        while True:
            system.algebra.add([UNIT] * 1000)

    analysis = with_strategy(monkeypatch, search, "endless")
    assert [invariant.strategy for invariant in analysis.invariants] == ["guessing"]
    assert analysis.skipped == (
        "The search by guessing was cut short: it needs more than 400,000 operations on terms.",
    )


def test_the_manual_states_every_bound():
    stated = dict(re.findall(r"^\| `(MAX_\w+)` \| ([\d,]+) \|", MANUAL, re.MULTILINE))
    assert stated == {k: f"{v:,}" for k, v in vars(bounds).items() if k.startswith("MAX_")}


def test_the_strategy_in_the_manual_finds_what_the_others_miss(monkeypatch):
    text = "param k = 1\ninit x = 1, y = 2, z = 3\n-> x @ k\n-> y @ z\n-> z @ k*y + x*z"
    assert analyse(parse(text)).invariants == ()
    module = {}
    exec(re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)[-1], module)
    monkeypatch.setitem(proof.STRATEGIES, "products", module["search"])
    (found,) = texts(analyse(parse(f"model extended\n{text}")).invariants)
    assert found in ("x*y - z", "y*x - z")
