"""`volume`, `alias` and `allow negative`, against the same models written out by hand."""

import numpy as np
import pytest

import scm_dsl
from tests.language.common import fires_at

SIR = """
param N = 1, b = 0.3, g = 0.1
init S = 0.99, I = 0.01, R = 0
infection: S + I -> 2 I @ b
recovery: I -> R @ g
volume N
alias beta = b
"""


def test_a_volume_scales_counts_and_rates():
    model = scm_dsl.parse("""
        dim a = 1..2
        param V = 10, W = 4, fuel = 0.5
        init A[a] = 3, B = 2, C = 7
        let level = sum(A) + C
        make: -> B @ fuel
        pair: 2 A[1] -> B @ 1
        move: B -> A[2] @ total: level
        tally: C -> @ B
        volume V: A, fuel
        volume W: B
    """)
    assert model.init == {"A[1]": 30, "A[2]": 30, "B": 8, "C": 7}
    assert model.params["fuel"] == 5
    assert fires_at(model._network.flat) == pytest.approx(
        {"make": 4 * 0.5, "pair": 30 * 29 / 2 / 10, "move": 10 * 13, "tally": 7 * 2}
    )


def test_events_in_a_volume_read_and_set_concentrations():
    model = scm_dsl.parse("""
        param V = 100
        init X = 0, Y = 0
        -> X @ 1
        when X > 0.5: Y = 2*X
        at 2: X -> Y by 0.25
        volume V
    """)
    assert model.simulate(method="ode", times=[3]).states[0, 0] == pytest.approx([275, 125])


def test_a_model_of_fractions_runs_with_counts_once_its_volume_is_set():
    by_hand = scm_dsl.parse(
        "init S = 1980, I = 20, R = 0\nS + I -> 2 I @ 0.5/2000\nI -> R @ 0.1"
    ).simulate(method="ode")
    ours = scm_dsl.parse(SIR).simulate(method="ode", params={"N": 2000, "beta": 0.5})
    assert ours.states == pytest.approx(by_hand.states, rel=1e-7)
    assert (ours["b"] == 0.3).all() and (ours["beta"] == 0.5).all()


@pytest.mark.parametrize(
    ("settings", "value"),
    [
        ({}, 3),
        ({"params": {"b": 0.4}}, 4),
        ({"params": {"beta": 0.5}}, 5),
        ({"params": {"N": 1000}, "init": {"S": 1990}}, 6),
    ],
)
def test_r0_follows_every_override(settings, value):
    assert scm_dsl.parse(SIR).derive(**settings).to_dict()["r0_value"] == pytest.approx(value)


@pytest.mark.filterwarnings("error")
def test_allow_negative_lifts_each_bound_in_the_ode():
    model = scm_dsl.parse("""
        init A = 1, B = -2, C = -1, D = 1
        A -> @ total: 1
        B -> @ 1
        -> D @ 1 - t
        at 1: C = -3
        allow negative
    """)
    expected = [-3, -2 * np.exp(-4), -3, -3]
    assert model.simulate(method="ode", times=[4]).states[0, 0] == pytest.approx(expected)
    with pytest.raises(scm_dsl.InputError, match="B is -2, but a count cannot be negative"):
        model.simulate()


def test_the_solvers_error_does_not_take_a_count_that_decays_below_zero():
    model = scm_dsl.parse("""
        init V = 1, I = 1, fired = 0
        V -> @ 50 + 1e4*fired
        -> V @ 5*I
        I -> @ 3
        when V <= 0 or I <= 0: fired = 1
        allow negative
    """)
    assert model.simulate(method="ode")["fired"].max() == 0


def test_the_words_stay_free_as_names():
    text = "init volume = 1, alias = 2, negative = 0\nparam allow = 1\n"
    text += "volume -> alias @ allow\nalias: alias + volume -> negative @ allow*\nallow"
    assert scm_dsl.parse(text).reactions == ("volume_to_alias", "alias")


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("volume X", "`X` is not one number that stays fixed"),
        ("volume k\nat 1: k = 2", "`k` is not one number that stays fixed"),
        ("volume twice", "its default is a number above zero"),
        ("volume k: X, X", "`X` is a volume, or is in one already"),
        ("volume k: k", "`k` is a volume, or is in one already"),
        ("volume k: Y", "`Y` is not declared"),
        ("volume k X", "volume cell: A, B"),
        ("alias a = X", "`X`"),
        ("alias a = k\nalias b = k", "`k` is in another `alias`"),
        ("alias a = k\nat 1: a = 2", "`a` is not one number that stays fixed"),
        ("alias a = 2*k", "alias b = beta"),
        ("allow negatives", "allow negative"),
    ],
)
def test_a_mistake_is_named(lines, cause):
    with pytest.raises(scm_dsl.ModelError, match=cause):
        scm_dsl.parse(f"param k = 1, twice = 2*k\ninit X = 1\n{lines}")
