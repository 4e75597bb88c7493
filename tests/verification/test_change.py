"""Strata, timed events and triggers."""

from functools import cache

import numpy as np
import pytest

import scm_dsl
from tests.verification.common import model, rate, verdicts

CHANGES = {
    "at": ("beta", "at day: beta = beta/2"),
    "steps": ("steps(0: beta, day: 0.1)", ""),
    "counts": ("beta", "at day: S = S - floor(S/2), R = R + floor(S/2)"),
    "cull": ("beta", "when I > 100: I = I - 50, R = R + 50"),
    "halve": ("beta", "when I > 100: beta = beta/2"),
    "all": ("beta", "at 0: S = S - 5, R = 5\nwhen I > 60 and t > day: beta = 0.1, I = I - 5"),
}


@cache
def changing(name):
    contact, event = CHANGES[name]
    return scm_dsl.parse(f"""
        param beta = 0.3, gamma = 0.14, day = 20
        init S = 990, I = 10, R = 0
        infection: S -> I @ {contact}*I/1000
        recovery: I -> R @ gamma
        {event}
        time 0 to 60 step 1
    """)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name != "at")) for name in CHANGES]
)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"events": True},
        {"method": "binomial"},
        {"method": "binomial", "dt": 0.1},
        {"method": "ode"},
    ],
    ids=str,
)
def test_the_generated_simulator_passes(name, options):
    assert scm_dsl.verify(changing(name), runs=100, seed=1, **options)


@pytest.mark.parametrize("name", ["at", "steps", "counts"])
@pytest.mark.parametrize("method", ["gillespie", "ode"])
@pytest.mark.slow
def test_an_intervention_a_day_late(name, method):
    late = changing(name).simulate(method=method, runs=100, seed=1, params={"day": 21})
    report = scm_dsl.verify(changing(name), late, seed=2)
    assert report.verdict == "fail"
    assert any("t = 20" in each and "late" in each for each in report.diagnosis)


def test_a_day_late_in_an_event_log():
    late = changing("at").event_log(runs=50, seed=1, params={"day": 21})
    assert scm_dsl.verify(changing("at"), late, seed=2).diagnosis[0].startswith("just after t = 20")


def test_a_pulse_between_the_rows():
    pulse = scm_dsl.parse("param k = 1000\ninit X = 0\n-> X @ if(t > 50 and t < 50.01, k, 0)")
    assert scm_dsl.verify(pulse, runs=300, seed=1)
    assert scm_dsl.verify(pulse, np.zeros((300, 101, 1)), seed=1).verdict == "fail"


@pytest.mark.slow
def test_a_trigger_that_the_grid_hides():
    lockdown = model("lockdown")
    assert verdicts(scm_dsl.verify(lockdown, runs=100, seed=1))["balances"] == "pass"
    slow = lockdown.simulate(runs=100, seed=1, params={"gamma": 0.133})
    report = scm_dsl.verify(lockdown, slow, seed=2)
    assert report.diagnosis[0].startswith("recovery")
    assert rate(report, "recovery").low < 0.95 < rate(report, "recovery").high


@pytest.mark.slow
def test_a_lockdown_a_day_after_its_trigger():
    lockdown = model("lockdown")
    delay = "param due = 1e9\nwhen I >= high and locked == 0: due = min(due, t + 1)\n"
    text = lockdown._network.flat.source.replace(
        "when I >= high: locked = 1", delay + "when t >= due: locked = 1, due = 1e9"
    )
    late = scm_dsl.parse(text)
    for source in (late.simulate(runs=100, seed=1), late.event_log(runs=30, seed=1)):
        report = scm_dsl.verify(lockdown, source, seed=2)
        assert report.verdict == "fail"
        assert "late" in " ".join(report.diagnosis)


@pytest.mark.slow
def test_a_transposed_contact_matrix():
    ages = model("age_seir")
    turned = np.transpose([[9, 6, 0.5], [2, 7, 1], [0.5, 3, 2.5]])
    times = range(0, 80, 2)
    result = ages.simulate(runs=40, seed=1, times=times, params={"contact": turned})
    assert scm_dsl.verify(ages, result, seed=2).diagnosis[0].startswith("contact looks transposed")
    assert scm_dsl.verify(ages, result, seed=2, params={"contact": turned})


def test_a_function_gets_arrays_for_strata():
    ages, seen = model("age_seir"), {}

    def simulate(**options):
        seen.update(options)
        return ages.simulate(**options)

    scm_dsl.verify(ages, simulate, runs=2, times=[0, 1], init={"I[child]": 3})
    assert seen["params"]["contact"][0].tolist() == [9, 6, 0.5]
    assert seen["init"]["I"].tolist() == [3, 10, 0]


@pytest.mark.slow
def test_a_network_too_large_for_dense_weights():
    ring = scm_dsl.parse(model("patches")._network.flat.source.replace("1..4", "1..30"))
    options = {"runs": 40, "seed": 1, "times": range(30), "init": {"I": 10}}
    assert scm_dsl.verify(ring, **options)
    fast = ring.simulate(params={"gamma": 0.154}, **options)
    report = scm_dsl.verify(ring, fast, init={"I": 10}, seed=2)
    assert report.diagnosis[0].startswith("recovery fires 1.")
    assert "in every stratum" in report.diagnosis[0]
