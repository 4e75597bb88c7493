"""The zoo's faults in draws, repeats, transfers and stops, at alpha = 0.001."""

import pytest

from benchmarks.zoo.events import CASES, EULER, EXACT, TWINS
from benchmarks.zoo.trials import trial

RUNS = 500
QUICK = ("none", "a share of 0.36 for 0.4")
SOLVED = ("none", "the second pulse is missed")  # explaining an ODE's fault takes seconds


def part(cases):
    return [
        pytest.param(
            case,
            id=f"{case.fault}; {case.setting.name}",
            marks=[pytest.mark.slow] * (case.setting != EXACT or case.fault not in QUICK),
        )
        for case in cases
        if case.setting != EULER or case.fault in SOLVED
    ]


@pytest.mark.parametrize("case", part(CASES))
def test_the_fault_is_caught_and_its_line_is_named(case):
    found = trial(case, runs=RUNS, seed=1)
    assert found.explained, found.report


@pytest.mark.parametrize("case", part(TWINS))
def test_the_twin_passes(case):
    report = trial(case, runs=RUNS, seed=1).report
    assert report.verdict == "pass", report
