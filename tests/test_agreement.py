"""The first of the random models of `benchmarks.agreement`, which runs two thousand."""

import pytest

from benchmarks import agreement
from benchmarks.random_models import FIRST_WITH_TRANSFERS, RandomModel, random_model
from scm_dsl._verification.reference.schedule import Schedule

HARD = (669, 829, 810, 866)


def cases(comparison, quick, slow):
    marks = [[]] * quick + [[pytest.mark.slow]] * slow
    return [pytest.param(comparison, number, marks=each) for number, each in enumerate(marks)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("comparison", "number"),
    [
        *cases(agreement.the_ode, 8, 32),
        *cases(agreement.the_analysis, 8, 32),
        *cases(agreement.the_events, 3, 7),
        *cases(agreement.the_stepped_events, 0, 10),
        *cases(agreement.the_generated_tests, 0, 3),
        *(
            pytest.param(comparison, FIRST_WITH_TRANSFERS + 2 * k, marks=pytest.mark.slow)
            for comparison in agreement.COMPARISONS[:3]
            for k in range(3)
        ),
        # An ODE's count that runs out; leaps with an undefined allowance; a trigger in a quiet log.
        *(pytest.param(agreement.one_generated_trial, n, marks=pytest.mark.slow) for n in HARD),
    ],
)
def test_the_readings_of_a_random_model_agree(comparison, number):
    outcomes = agreement.compare(comparison, random_model(number))
    if "agreed" not in outcomes:
        pytest.skip(outcomes.pop())


@pytest.mark.parametrize("comparison", agreement.COMPARISONS[:3])
def test_a_reference_that_drops_an_event_disagrees(comparison, monkeypatch):
    drawn = RandomModel(["init X = 50", "X -> @ 0.01"], ["when mod(t, 7) == 0: X = X + 5"])
    assert agreement.compare(comparison, drawn) == {"agreed"}
    monkeypatch.setattr(Schedule, "_assign", lambda *_: None)
    with pytest.raises(AssertionError, match="the reference"):
        agreement.compare(comparison, drawn)
