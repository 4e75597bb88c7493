"""Event logs, from a plain Python simulator."""

import numpy as np
import pytest

import scm_dsl
from tests.verification.common import SMALL, model, rate, sir_log, table, verdicts


def verified(rows, events=True):
    return scm_dsl.verify(model("sir"), table(rows), init=SMALL, events=events, seed=1)


@pytest.mark.parametrize(
    ("runs", "limit"),
    [
        (200, {}),
        (200, {"until": 20, "end_row": True}),
        (300, {"first": 20}),
        (300, {"until": 20}),
    ],
)
def test_however_the_runs_end_a_right_log_passes_and_a_wrong_one_fails(runs, limit):
    assert verified(sir_log(runs, **limit))
    report = verified(sir_log(runs, gamma=0.175, **limit))
    assert verdicts(report)["rates"] == "fail"
    assert report.diagnosis[0].startswith("recovery fires 1.")
    assert rate(report, "recovery").low < 1.25 < rate(report, "recovery").high


@pytest.mark.slow
def test_the_silence_after_the_last_event_is_not_held_against_a_log():
    """With two events a run, it is a third of the time. Only a last row can vouch for it."""
    report = verified(sir_log(10_000, until=1))
    assert report.verdict == "inconclusive"
    assert "end each run with a row" in report.diagnosis[0]
    assert verified(sir_log(10_000, until=1, end_row=True))
    assert verified(sir_log(10_000, until=1, gamma=0.16)).verdict == "fail"


def test_the_estimator_is_judged_on_logs_that_are_cut_by_count():
    assert verdicts(verified(sir_log(300, first=40)))["estimator beta/gamma"] == "pass"
    assert verdicts(verified(sir_log(300, first=40, gamma=0.2)))["estimator beta/gamma"] == "fail"


def test_waits_with_the_right_mean_and_the_wrong_shape():
    report = verified(sir_log(100, wait=lambda random: random.gamma(2, 0.5)))
    assert "not exponential" in report.diagnosis[0]


@pytest.mark.parametrize("written", ["{:.1f}", "{:.3g}", "{:.6g}"])
def test_rounded_times_are_no_fault(written):
    rows = sir_log(1000)
    rows[:, 1] = [float(written.format(time)) for time in rows[:, 1]]
    assert verified(rows)


def test_a_log_is_recognised_without_being_named():
    report = verified(sir_log(100), events=False)
    assert verdicts(report)["rates"] == "pass"
    assert "taken as every event" in report.notes[0]


def test_a_repeated_run():
    rows = sir_log(50)
    again = rows[rows[:, 0] == 3] + [47, 0, 0, 0, 0]
    assert verified(np.vstack([rows, again])).diagnosis[0].startswith("run 50 repeats run 3")


def test_a_rate_that_depends_on_time():
    """At the rate 2t, the squares of the times are a Poisson process of rate 1."""
    growing = scm_dsl.parse("init X = 0\narrival: -> X @ 2*t\ntime 0 to 5 step 1")

    def judged(power):
        times = np.random.default_rng(0).exponential(size=(200, 20)).cumsum(axis=1) ** power
        rows = [(run, t, k + 1) for run, each in enumerate(times) for k, t in enumerate(each)]
        return scm_dsl.verify(growing, table(rows, ["X"]), events=True, seed=1)

    assert judged(0.5)
    assert verdicts(judged(0.55))["rates"] == "fail"
