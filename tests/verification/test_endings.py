"""Runs whose rows depend on their future, and counts with rounding error. Level 0.001."""

from functools import cache

import numpy as np
import pytest

import scm_dsl
from tests.verification.common import model, table, verdicts

FLIPS = scm_dsl.parse("init S = 3, I = 0\nS <-> I @ 0.05, 0.1\ntime 0 to 20 step 1")
TIMES = np.arange(21.0)


def flips(speed):
    """For each run, the times of its events and the count of I after each."""
    random = np.random.default_rng(1)
    for _ in range(1000):
        times, counts = [0.0], [0]
        while True:
            up, down = 0.05 * (3 - counts[-1]), 0.1 * counts[-1]
            time = times[-1] + random.exponential() / (speed * (up + down))
            if time > 20:
                break
            times.append(time)
            counts.append(counts[-1] + (1 if random.random() * (up + down) < up else -1))
        yield np.array(times), np.array(counts)


def written(choose, speed=1, **options):
    rows = []
    for run, (times, counts) in enumerate(flips(speed)):

        def at(when, times=times, counts=counts):
            return counts[np.searchsorted(times, when, "right") - 1]

        rows += [(run, t, 3 - at(t), at(t)) for t in choose(times, at(TIMES))]
    return scm_dsl.verify(FLIPS, table(rows, "SI"), seed=1, **options)


def changes(counts):
    return np.flatnonzero(np.diff(counts, prepend=-1))


WRITERS = {
    "one row after the last event": lambda times, _: TIMES[times[-1] + 1 > TIMES],
    "two rows after": lambda times, _: TIMES[times[-1] + 2 > TIMES],
    "with the last event": lambda times, _: np.union1d(TIMES[times[-1] >= TIMES], times[-1:]),
    "no trailing constant rows": lambda _, counts: TIMES[: changes(counts)[-1] + 1],
    "no constant rows": lambda _, counts: TIMES[changes(counts)],
}


@pytest.mark.slow
@pytest.mark.parametrize("writer", WRITERS)
def test_an_end_that_looks_ahead_is_named_and_not_failed(writer):
    report = written(WRITERS[writer])
    assert report.verdict == "inconclusive"
    assert "depend on its future" in report.diagnosis[0]
    assert "a row at each output time" in report.diagnosis[0]
    assert "fail" not in verdicts(report).values()


def test_runs_that_stop_short_of_their_last_event():
    """Each of three individuals dies at a rate of 0.05, and the last death is never written."""
    decay = scm_dsl.parse("init X = 3\nX -> @ 0.05\ntime 0 to 20 step 1")
    rows = [
        (run, t, (deaths > t).sum())
        for run, deaths in enumerate(np.random.default_rng(1).exponential(20, (2000, 3)))
        for t in TIMES[deaths[deaths < 20].max(initial=0) >= TIMES]
    ]
    report = scm_dsl.verify(decay, table(rows, "X"), seed=1)
    assert report.verdict == "inconclusive"
    assert "depend on its future" in report.diagnosis[0]


def test_whole_runs_pass():
    assert written(lambda *_: TIMES)


@pytest.mark.slow
def test_cut_runs_of_a_wrong_simulator_fail_with_a_caution():
    report = written(WRITERS["one row after the last event"], speed=2)
    assert report.verdict == "fail"
    assert "depend on its future" in report.diagnosis[-1]


def test_a_log_that_is_closed_just_after_its_last_event():
    report = written(lambda times, _: [*times, min(np.floor(times[-1]) + 1, 20)], events=True)
    assert report.verdict == "inconclusive"
    assert "fixed beforehand" in report.diagnosis[0]


@cache
def counts():
    return model("sir").simulate(runs=30, seed=1, times=range(0, 60, 3)).states


def judged(states):
    return scm_dsl.verify(model("sir"), states, times=range(0, 60, 3), seed=2)


@pytest.mark.parametrize(
    "blur",
    [
        lambda x: x / 10000 * 10000,
        lambda x: (1 - (1000 - x) / 1000) * 1000,
        lambda x: x.astype(np.float32) / np.float32(1000) * np.float32(1000),
        lambda x: (x / 1000).astype(np.float32).astype(float) * 1000,
    ],
)
def test_rounding_error_in_counts_changes_nothing(blur):
    assert (blur(counts()) != counts()).any()
    report = judged(blur(counts()))
    assert report
    assert report.rates == judged(counts()).rates
    assert "read as whole" in report.notes[0]


@pytest.mark.parametrize("fraction", [0.5, 1e-4, 1e-7])
def test_a_true_fraction_is_the_cell_that_is_named(fraction):
    states = counts() / 10000 * 10000
    states[20, 3, 0] += fraction
    report = judged(states)
    assert report.verdict == "fail"
    _, _, shown, place = report.diagnosis[0].split(maxsplit=3)
    assert place.startswith("in run 20 at t = 9, not a whole number")
    assert float(shown) % 1 == pytest.approx(fraction, rel=0.01)


def test_a_fraction_of_a_large_count_is_shown():
    large = scm_dsl.parse("init X = 2e12\nX -> @ 1e-12\ntime 0 to 1 step 1")
    report = scm_dsl.verify(large, [[[2e12], [2e12 - 1.25]]])
    assert "1999999999998.75" in report.diagnosis[0]


def leaps_with_a_trigger(recovery, runs=200, dt=0.25):
    """Poisson leaps of an SIR, in which `beta` halves whenever a leap takes I past 60."""
    random, beta = np.random.default_rng(1), np.full(runs, 0.4)
    rows = [np.tile([490, 10, 0], (runs, 1))]
    for _ in range(160):
        s, i, r = rows[-1].T
        new = np.minimum(random.poisson(dt * beta * s * i / 500), s)
        gone = np.minimum(random.poisson(dt * recovery * i), i)
        rows.append(np.column_stack([s - new, i + new - gone, r + gone]))
        beta[(i <= 60) & (i + new - gone > 60)] /= 2
    return np.stack(rows[::4], axis=1)


@pytest.mark.slow
@pytest.mark.parametrize(("recovery", "verdict"), [(0.15, "inconclusive"), (0.19, "fail")])
def test_leaps_that_see_fewer_crossings_than_exact_runs_are_not_accused(recovery, verdict):
    """An exact run wobbles across the threshold, and halves `beta` each time. Level 0.001."""
    model = scm_dsl.parse("""
        param beta = 0.4
        init S = 490, I = 10, R = 0
        S -> I @ beta*I/500
        I -> R @ 0.15
        when I > 60: beta = beta/2
        time 0 to 40 step 1
    """)
    report = scm_dsl.verify(model, leaps_with_a_trigger(recovery), method="tau", dt=0.25, seed=1)
    assert report.verdict == verdict
    assert ("test on line 6" in report.diagnosis[0]) == (verdict == "inconclusive")


@pytest.mark.slow
def test_a_wrong_rate_in_runs_that_stop_is_not_taken_for_a_sweep():
    """A chain binomial that recovers at 0.19, and not 0.15. Level 0.001."""
    model = scm_dsl.parse("""
        init S = 498, I = 2, R = 0
        S -> I @ 0.4*I/500
        recovery: I -> R @ 0.15
        stop when R > 200
        time 0 to 40 step 1
    """)
    random, rows = np.random.default_rng(1), [np.tile([498, 2, 0], (400, 1))]
    for _ in range(40):
        s, i, r = rows[-1].T
        new = random.binomial(s, -np.expm1(-0.4 * i / 500)) * (r <= 200)
        gone = random.binomial(i, -np.expm1(-0.19)) * (r <= 200)
        rows.append(np.column_stack([s - new, i + new - gone, r + gone]))
    report = scm_dsl.verify(model, np.stack(rows, axis=1), method="binomial", dt=1, seed=1)
    assert report.verdict == "fail" and "recovery fires 1.2" in report.diagnosis[0], report
