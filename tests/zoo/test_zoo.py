"""A part of the zoo, at alpha = 0.001. `python -m benchmarks.zoo` runs all of it."""

import re

import numpy as np
import pytest
from scipy import stats

from benchmarks.zoo import cases as zoo
from benchmarks.zoo import loops
from benchmarks.zoo.simulators import System, scaled
from benchmarks.zoo.trials import published_test, trial

QUICK = "none; dimerisation, 10", "two workers share a seed; dimerisation, 10"
SETTINGS = (
    zoo.DIMER_10,
    zoo.SIR_20,
    zoo.SIR_20_STEPS,
    zoo.SEIRS_30,
    zoo.PREY_40,
    zoo.SEIRS_30_STEPS,
    zoo.SEIRS_STEPS,
)


def part(cases):
    return [
        pytest.param(case, id=name, marks=[pytest.mark.slow] * (name not in QUICK))
        for case, name in ((each, f"{each.fault}; {each.setting.name}") for each in cases)
        if case.setting in SETTINGS
    ]


@pytest.mark.parametrize("case", part(zoo.CASES))
def test_the_fault_is_caught(case):
    found = trial(case, runs=2000, seed=1)
    assert found.report.verdict == "fail", found.report
    # A chain binomial that updates its counts in turn does apply one reaction before another.
    others = [each.says for each in loops.CASES if not each.says.startswith("recovery is")]
    assert not re.search("|".join(others), found.report.diagnosis[0])
    assert "sequential" in case.fault or "is applied before" not in found.report.diagnosis[0]


@pytest.mark.parametrize("case", part(zoo.TWINS))
def test_the_twin_passes(case):
    report = trial(case, runs=2000, seed=1).report
    assert report.verdict == "pass", report


def recoveries(simulator, params, runs=4000):
    init = {"S": 0, "I": 20, "R": 0}
    return simulator(times=[0, 3], runs=runs, seed=1, params=params, init=init)[:, 1, 2]


@pytest.mark.parametrize("setting", [zoo.SIR_20, zoo.SIR_20_STEPS], ids=["exact", "binomial"])
def test_the_twins_are_right_by_mathematics(setting):
    """With no susceptibles, each case recovers by t with chance 1 - exp(-gamma*t). Level 0.001."""
    params, chance = {"beta": 0.5, "gamma": 0.2}, -np.expm1(-0.6)
    right, wrong = (
        stats.binomtest(int(recoveries(simulator, params).sum()), 80_000, chance).pvalue
        for simulator in (setting.simulator(), scaled(setting.simulator(), gamma=1.05))
    )
    assert wrong < 0.001 < right


def test_the_published_test_sees_a_ratio_but_not_time():
    params, init = {"beta": 0.28, "gamma": 0.14}, {"S": 990, "I": 10, "R": 0}

    def rejects(**factors):
        simulator = scaled(zoo.SIR.simulator(), **factors)
        states = simulator(times=np.arange(101), runs=200, seed=1, params=params, init=init)
        return published_test(System.SIR, states, params)

    assert rejects(beta=1.1)
    assert not rejects(beta=1.5, gamma=1.5)
