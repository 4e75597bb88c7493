"""Draws, transfers, repeats and stops in `derive`."""

import numpy as np
import pytest
from scipy.special import lambertw

import scm_dsl

SIR = """
param beta = 0.3, gamma = 0.1
init S = 990, I = 10, R = 0
infection: S -> I @ beta*I/1000
recovery: I -> R @ gamma
"""
FINAL_SIZE = 1000 + lambertw(-2.97 * np.exp(-3)).real / 0.003


def derived(*lines, text=SIR):
    return scm_dsl.parse("\n".join([text, *lines])).derive()


@pytest.mark.parametrize(
    ("event", "laws"),
    [
        ("every 7: S -> R by Binomial(S, 0.1)", ["S + I + R"]),
        ("at 7: S + I -> 2 R by 5", ["S + I + R"]),
        ("every 7: -> I by Poisson(2)", []),
        ("at 7: 2 S -> R by 5", []),
        ("at 7: S = S - Binomial(S, 0.4), R = R + Binomial(S, 0.4)", []),  # two draws
        ("at 7: S = S + round(Normal(0, 1))", []),
    ],
)
def test_a_law_must_survive_every_draw(event, laws):
    assert derived(event).conservation_laws == laws


def test_a_random_start_is_taken_at_its_mean_and_the_output_says_so():
    text = SIR.replace("0.3", "Uniform(0.2, 0.4)").replace(
        "990, I = 10", "1000 - I(0), I = Poisson(10)"
    )
    found = derived(text=text)
    assert (found.r0_value, found.r0_at_start) == pytest.approx((3, 2.97))
    assert found.final_size == pytest.approx(FINAL_SIZE)
    assert "(lines 2, 3) is taken at its mean" in found.to_dict()["notes"][0].replace(" and", ",")
    assert all("taken at its mean" in view for view in (repr(found), found.to_latex()))


def test_no_estimator_takes_a_random_walk_for_a_constant():
    found = derived("every 1: beta = beta*exp(Normal(0, 0.1))")
    assert found.invariants == []
    assert [each["target"] for each in found.to_dict()["integrated_estimators"]] == ["gamma"]


@pytest.mark.parametrize(
    ("event", "reason"),
    [
        ("every 7: S -> R by Binomial(S, 0.1)", "move the disease-free state"),
        ("every 7: I -> R by Binomial(I, 0.5)", "line 7 moves the infected"),
    ],
)
def test_repeated_pulses_leave_only_the_r0_of_the_start(event, reason):
    found = derived(event)
    assert (found.r0_value, found.r0_at_start) == (None, pytest.approx(2.97))
    assert reason in found.to_dict()["why_no_r0"]


@pytest.mark.parametrize("event", ["at 5: S -> I by Poisson(3)", "every 7: -> I by 2"])
def test_seeding_leaves_r0_as_it_is(event):
    assert derived(event).r0_value == pytest.approx(3)


def test_a_stop_leaves_a_final_size_only_if_it_waits_for_the_end():
    assert derived("stop when I == 0").final_size == pytest.approx(FINAL_SIZE)
    early = derived("stop when I > 100").to_dict()
    assert early["final_size"] is None
    assert "line 7 can cut the epidemic short" in early["why_no_final_size"]
