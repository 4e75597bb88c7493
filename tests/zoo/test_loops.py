"""The faults of public code are named, at alpha = 0.001, and their lookalikes are not."""

import pytest

import scm_dsl
from benchmarks.zoo import loops
from benchmarks.zoo.simulators import scaled
from benchmarks.zoo.trials import trial

slow = pytest.mark.slow
QUICK = loops.DAILY, loops.SMALL_DAILY
SLOW = loops.STEPS, loops.SMALL, loops.EXACT, loops.EULER, loops.SEASONS[0]


def part(cases):
    return [
        pytest.param(x, id=f"{x.fault}; {x.setting.name}", marks=[slow] * (x.setting in SLOW))
        for x in cases
        if x.setting in QUICK + SLOW
    ]


def verified(setting, source, runs=300):
    options = {"method": setting.method, "dt": setting.dt}
    return scm_dsl.verify(setting.model, source, runs=runs, seed=1, **options)


@pytest.mark.slow
@pytest.mark.parametrize("case", part(loops.CASES))
def test_the_fault_leads_the_report(case):
    found = trial(case, runs=1 if case.setting.method == "ode" else 500, seed=1)
    assert found.report.verdict == "fail"
    assert found.explained, found.report


@pytest.mark.parametrize("case", part(loops.TWINS))
def test_the_twin_passes(case):
    assert verified(case.setting, case.simulator, 1 if case.setting.method == "ode" else 300)


@pytest.mark.parametrize(
    ("setting", "factors", "says"),
    [
        # The same mean as if recovery came first: exp(-0.2) is 0.82.
        (loops.DAILY, {"beta": 0.82}, "infection fires 0.8"),
        # Half of what one step more would give.
        pytest.param(loops.STEPS, {"beta": 1.12, "gamma": 1.12}, "all rates are 1", marks=slow),
        # Runs stand still, but far from their last event.
        pytest.param(loops.DAILY, {"gamma": 0.01}, "recovery fires 0.0", marks=slow),
    ],
)
def test_a_wrong_rate_is_not_taken_for_a_known_fault(setting, factors, says):
    report = verified(setting, scaled(setting.simulator(), **factors), 500)
    assert report.diagnosis[0].startswith(says)


@pytest.mark.parametrize("case", part(loops.EXCUSED))
def test_major_outbreaks_alone_are_inconclusive(case):
    report = verified(case.setting, case.simulator)
    assert report.verdict == "inconclusive"
    assert report.diagnosis[0].startswith(loops.MAJOR)
    assert "give every run" in report.diagnosis[0]
    assert all(each.verdict != "fail" for each in report.checks)


@pytest.mark.slow
def test_major_outbreaks_do_not_excuse_a_wrong_rate():
    setting = loops.SMALL_DAILY
    report = verified(setting, scaled(setting.simulator(least_cases=20), gamma=1.15))
    assert report.verdict == "fail"
    assert "give every run" in report.diagnosis[-1]
