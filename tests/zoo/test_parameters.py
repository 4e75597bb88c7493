"""`report.parameters`, against the values that the zoo's simulators were given."""

import json
from dataclasses import replace

import pytest
from scipy import stats

import scm_dsl
from benchmarks.zoo import coverage, loops
from benchmarks.zoo.simulators import scaled
from scm_dsl._verification.report import ParameterEstimate

slow = pytest.mark.slow
CHAIN = loops.SEASONS[1]


def verified(setting=CHAIN, **factors):
    source = scaled(setting.simulator(), **factors)
    options = {"method": setting.method, "dt": setting.dt}
    report = scm_dsl.verify(setting.model, source, runs=200, seed=1, **options)
    return report, {each.name: each for each in report.parameters}


def holds(estimate, truth):
    return estimate.low <= truth <= estimate.high


def test_an_amplitude_is_named_in_every_form():
    report, found = verified(amp=1.5)
    assert report.diagnosis[0].startswith("amp is about 0.3")
    assert holds(found["amp"], 0.3) and not holds(found["amp"], 0.2)
    assert holds(found["phase"], 10) and holds(found["gamma"], 0.2)
    _, span = found["amp"].figures()
    assert span in str(report) and span in report._repr_html_()
    listed = json.loads(json.dumps(report.to_dict()))["parameters"]
    assert listed == report.to_dict()["parameters"]
    assert [each["name"] for each in listed] == ["beta", "gamma", "N", "amp", "phase"]


def test_a_phase_that_is_far_off_is_not_taken_for_a_negative_amplitude():
    """A third of the period: one Newton step would give a quarter of that."""
    report, found = verified(phase=2.3)
    assert report.diagnosis[0].startswith("phase is about 2")
    assert holds(found["phase"], 23) and holds(found["amp"], 0.2)


def test_parameters_with_one_effect_are_not_chosen_between():
    report, found = verified(loops.DAILY, N=2)
    assert report.diagnosis[-1].endswith("the data cannot tell beta and N apart")
    assert (found["beta"].assumes, found["N"].assumes, found["gamma"].assumes) == (
        ("N",),
        ("beta",),
        (),
    )
    assert holds(found["beta"], 0.2) and holds(found["N"], 1000)


def test_a_parameter_that_does_not_explain_the_failure_does_not_lead():
    """The amplitude is off, but the runs also end on half an interval."""
    setting = replace(loops.STEPS, seasonal=True)
    source = scaled(setting.simulator(last_share=0.5), amp=1.5)
    report = scm_dsl.verify(setting.model, source, method="binomial", dt=0.25, runs=200, seed=1)
    assert report.verdict == "fail"
    assert not any("the data passes" in each for each in report.diagnosis)


@slow
def test_the_phase_of_a_solver_is_named():
    setting = replace(loops.SEASONS[2], dt=0.25, until=15)
    report, found = verified(setting, phase=1.5)
    assert report.diagnosis[0].startswith("phase is about 1")
    assert holds(found["phase"], 15)


@slow
def test_the_day_of_a_change_is_named():
    text = "param k = 0.05, day = 10\ninit X = 200\nX -> @ k*(1 + (t > day))\ntime 0 to 30 step 1"
    model = scm_dsl.parse(text)
    late = model.simulate(runs=100, seed=1, params={"day": 16}).states
    assert scm_dsl.verify(model, late, seed=2).diagnosis[0].startswith("day is about 16 (15 to 17)")


@slow
@pytest.mark.parametrize("row", [coverage.ROWS[at] for at in (1, 5, 6)], ids=lambda row: row.name)
def test_intervals_cover_at_their_level(row):
    """Of 80 intervals at 90%, at a level of 0.001. Intervals half as wide would cover 59%."""
    covered = row.covered(range(20))
    assert len(covered) == 80
    assert stats.binomtest(sum(covered), 80, 1 - coverage.ALPHA).pvalue > 0.001


@pytest.mark.parametrize(
    ("numbers", "figures"),
    [
        ((0.2, 0.3012, 0.2901, 0.3123), ("0.30", "0.29 to 0.32")),
        ((0.2, 0.2203, 0.2012, 0.2394), ("0.220", "0.201 to 0.240")),
        ((1000, 1012.3, 880.1, 1144.5), ("1000", "800 to 1200")),
        ((1e-9, 1.52e-9, 1.31e-9, 1.73e-9), ("1.5e-09", "1.3e-09 to 1.8e-09")),
        ((1, None, None, None), ("", "")),
    ],
)
def test_an_interval_is_rounded_outwards(numbers, figures):
    assert ParameterEstimate("k", *numbers).figures() == figures
