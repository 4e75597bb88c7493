"""The spread of tau-leaping, with leapers that share no code with the engine. Level 0.001."""

from dataclasses import replace

import pytest

import scm_dsl
from benchmarks.zoo import cases as zoo
from benchmarks.zoo.simulators import Fault

FIXED, ADAPTIVE, SMALL = zoo.LEAPS
NATION = replace(FIXED, numbers=FIXED.numbers | {"S": 9_900_000, "I": 100_000})
slow = pytest.mark.slow


def verified(setting, fault=Fault.NONE, runs=60, **variant):
    simulator = setting.simulator(fault, **variant)
    return scm_dsl.verify(setting.model, simulator, method="tau", dt=setting.dt, runs=runs, seed=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("setting", "fault", "says"),
    [
        (FIXED, Fault.ROUNDED_MEAN, "varies too little (under 0.1 times"),
        (FIXED, Fault.TENFOLD_VARIANCE, "varies too much"),
        (FIXED, Fault.DOUBLE_VARIANCE, "varies too much"),
        (FIXED, Fault.HALF_VARIANCE, "varies too little"),
        (SMALL, Fault.ROUNDED_MEAN, "varies too little"),
        (SMALL, Fault.DOUBLE_VARIANCE, "varies too much"),
        pytest.param(NATION, Fault.DOUBLE_VARIANCE, "varies too much", marks=slow),
        pytest.param(ADAPTIVE, Fault.ROUNDED_MEAN, "varies too little", marks=slow),
        pytest.param(ADAPTIVE, Fault.TENFOLD_VARIANCE, "varies too much", marks=slow),
    ],
)
def test_the_right_mean_with_the_wrong_variance_fails(setting, fault, says):
    report = verified(setting, fault)
    assert report.verdict == "fail"
    assert says in report.diagnosis[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("setting", "variant"),
    [
        (FIXED, {}),
        (SMALL, {"binomial": True}),
        (ADAPTIVE, {"to_rows": False}),
        pytest.param(ADAPTIVE, {}, marks=slow),
        pytest.param(NATION, {}, marks=slow),
        pytest.param(zoo.SIR_LARGE.leaping(1), {}, marks=slow),
        pytest.param(zoo.SIR_20.leaping(0.1), {"runs": 2000}, marks=slow),
        pytest.param(zoo.DIMER.leaping(0.25), {"runs": 500}, marks=slow),
    ],
)
def test_right_leaps_pass_and_the_report_limits_the_claim(setting, variant):
    report = verified(setting, **variant)
    assert report
    assert any(phrase.startswith("the spread of the leaps") for phrase in report.untested)
