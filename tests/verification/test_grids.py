"""Samples on a grid: what passes, what fails, and what the report then says."""

import re

import numpy as np
import pytest

import scm_dsl
from tests.verification.common import SMALL, model, rate, table, verdicts

SIR = model("sir")


def simulated(runs=200, seed=1, **options):
    return SIR.simulate(runs=runs, seed=seed, **options)


def test_a_pass_says_what_it_rules_out():
    report = scm_dsl.verify(SIR, simulated(), seed=1)  # the data's own seed
    assert report
    assert set(verdicts(report).values()) == {"pass"}
    assert {"structure", "restart", "estimator beta/gamma", "exact invariant"} < {*verdicts(report)}
    assert re.search(r"rules out an error of 1\.\d% in infection or 1\.\d%", report.diagnosis[0])
    for each in report.rates:
        assert each.low < 1 < each.high
        # No test can do better than (3.3 + 1.3) standard errors of the count of firings.
        assert 4.6 < each.detectable * np.sqrt(200 * 790) < 6.5


def test_the_same_seed_gives_the_same_report():
    first, again, other = (scm_dsl.verify(SIR, runs=20, seed=seed).to_dict() for seed in (5, 5, 6))
    assert first == again
    assert first["rates"] != other["rates"]


@pytest.mark.parametrize(
    ("params", "says", "multiples"),
    [
        ({"gamma": 0.147}, r"recovery fires 1\.0[456] times as often as the model", (1, 1.05)),
        ({"beta": 0.56}, r"infection fires (1\.9|2\.0)", (2, 1)),
        ({"beta": 0.308, "gamma": 0.154}, r"all rates are (9|10|11)\S* high.*unit", (1.1, 1.1)),
        ({"beta": 0.308, "gamma": 0.126}, r"infection.*\nrecovery|recovery.*\ninfec", (1.1, 0.9)),
    ],
)
def test_a_wrong_rate_is_named_and_measured(params, says, multiples):
    report = scm_dsl.verify(SIR, simulated(params=params), seed=2)
    assert report.verdict == "fail"
    assert not report
    assert re.match(says, "\n".join(report.diagnosis))
    for each, multiple in zip(report.rates, multiples, strict=True):
        assert each.low < multiple < each.high
        assert each.high - each.low < 0.3 * multiple


def test_invariants_see_a_wrong_ratio_and_cannot_see_time():
    ratio = verdicts(scm_dsl.verify(SIR, simulated(params={"beta": 0.31}), seed=2))
    assert ratio["estimator beta/gamma"] == ratio["exact invariant"] == ratio["ensemble"] == "fail"
    fast = simulated(params={"beta": 0.308, "gamma": 0.154})
    time = verdicts(scm_dsl.verify(SIR, fast, seed=2))
    assert time["exact invariant"] == "pass"
    assert time["restart"] == time["estimator gamma by integrals"] == "fail"


@pytest.mark.slow
def test_the_exact_invariant_holds_where_susceptibles_run_out():
    options = {"params": {"beta": 1.5}, "init": {"S": 8, "I": 2}, "times": range(0, 30, 3)}
    assert scm_dsl.verify(SIR, runs=20_000, seed=3, **options)


def test_irregular_times_that_skip_the_start():
    result = simulated(times=[3, 3.5, 11, 30, 31, 70], params={"gamma": 0.154})
    report = scm_dsl.verify(SIR, result, seed=2)
    assert report.diagnosis[0].startswith("recovery")
    assert rate(report, "recovery").low < 1.1 < rate(report, "recovery").high


@pytest.mark.parametrize("keep_last", [True, False])
@pytest.mark.slow
def test_runs_that_stop_at_extinction(keep_last):
    """A loop `while I > 0` may write its row before the step or after it."""

    def judged(**params):
        result = simulated(2000, init={"S": 9, "I": 1}, times=range(0, 60, 3), params=params)
        alive = np.hstack([np.ones((2000, int(keep_last))), result["I"]])[:, :20] > 0
        run, row = np.nonzero(alive)
        rows = np.column_stack([run, result.times[row], result.states[run, row]])
        return scm_dsl.verify(SIR, table(rows), init={"S": 9, "I": 1}, seed=2)

    assert judged()
    assert judged(gamma=0.17).diagnosis[0].startswith("recovery")


@pytest.mark.slow
def test_reactions_that_the_data_cannot_tell_apart():
    text = "param a = 0.1\ninit X = 200\nfirst: X -> @ a\nsecond: X -> @ 0.1\ntime 0 to 9 step 1"
    twins = scm_dsl.parse(text)
    options = {"runs": 100, "seed": 1, "params": {"a": 0.15}}
    for source in (twins.simulate(**options), twins.event_log(**options)):
        report = scm_dsl.verify(twins, source, seed=2)
        assert "cannot tell this apart" in report.diagnosis[1]
        assert [each.estimate for each in report.rates] == [None, None]


@pytest.mark.slow
def test_a_fixed_step_is_recognised_and_so_is_its_absence():
    steps = simulated(500, method="binomial", dt=0.5).states
    report = scm_dsl.verify(SIR, steps, seed=2)
    assert report.diagnosis[0].endswith("fixed-step method: try --method binomial --dt 0.5")
    assert scm_dsl.verify(SIR, steps, method="binomial", dt=0.5, seed=2)
    report = scm_dsl.verify(
        SIR, simulated(init={"I": 50}).states, method="binomial", dt=1, init={"I": 50}, seed=2
    )
    assert "try --method gillespie" in report.diagnosis[0]


def test_steps_are_judged_against_scipy():
    from scipy.stats import binom

    def chain(chance):
        def simulate(*, times, runs, seed, params, init):
            random = np.random.default_rng(seed)
            rows = [np.tile([init["S"], init["I"], init["R"]], (runs, 1))]
            for _ in times[1:]:
                s, i, _ = rows[-1].T
                new = binom.rvs(s, chance(params["beta"] * i / 1000), random_state=random)
                gone = binom.rvs(i, chance(params["gamma"]), random_state=random)
                rows.append(rows[-1] + np.column_stack([-new, new - gone, gone]))
            return np.stack(rows, axis=1)

        return scm_dsl.verify(SIR, simulate, method="binomial", dt=1, runs=100, seed=4)

    assert chain(lambda h: -np.expm1(-h))
    wrong = chain(lambda h: h)
    assert verdicts(wrong)["steps"] == "fail"
    assert any("h*dt" in sentence for sentence in wrong.diagnosis)


@pytest.mark.slow
def test_the_master_equation_sees_one_individual_too_few():
    options = {"init": {"S": 4, "I": 1}, "times": [0, 5, 20], "seed": 1}
    right = scm_dsl.verify(SIR, runs=5000, **options)
    assert verdicts(right)["master equation"] == "pass"
    wrong = SIR.simulate(runs=5000, params={"beta": 0.28 * 5 / 4}, **options)
    assert verdicts(scm_dsl.verify(SIR, wrong, **options))["master equation"] == "fail"


def test_the_master_equation_gives_a_known_distribution():
    from scipy.stats import poisson

    from scm_dsl._verification.reference import finite_state_projection
    from scm_dsl._verification.reference.model import ReferenceModel

    network = scm_dsl.parse("init X = 0\n-> X @ 3\nX -> @ 0.5")._network.flat
    exact = finite_state_projection.solve(ReferenceModel(network, {"X": 0}), np.array([2.0]))
    expected = poisson.pmf(exact.states[:, 0], 6 * (1 - np.exp(-1)))
    np.testing.assert_allclose(exact.chances[0], expected, atol=1e-12)


@pytest.mark.parametrize(
    ("options", "copies", "says"),
    [
        ({}, [*range(100), *range(100)], "runs 100 to 199 repeat runs 0 to 99"),
        ({}, [*range(199), 7], "run 199 repeats run 7"),
        ({}, [0] * 50, "all 50 runs are the same"),
        (
            {"init": {"S": 1, "I": 1}, "times": [0, 5, 10]},
            [*range(100), *range(100)],
            "runs 100 to 199 repeat runs 0 to 99",
        ),
    ],
)
def test_copies_are_named(options, copies, says):
    states = simulated(**options).states[copies]
    assert scm_dsl.verify(SIR, states, seed=2, **options).diagnosis[0].startswith(says)


def test_runs_that_are_alike_by_chance_pass():
    report = scm_dsl.verify(SIR, runs=5000, init={"S": 1, "I": 1}, times=[0, 5, 10], seed=2)
    assert report
    assert "as chance allows" in report.checks[-1].detail


def edited(run, time, change):
    states = simulated(5, times=range(6)).states.astype(float)
    states[run, time:] += change
    return states


@pytest.mark.parametrize(
    ("states", "says"),
    [
        (lambda: edited(1, 2, [0.5, -0.5, 0]), r"S is \d+\.5 in run 1 at t = 2, not a whole"),
        (lambda: edited(1, 2, [np.nan, 0, 0]), "S is nan in run 1 at t = 2"),
        (lambda: edited(1, 2, [100, -100, 0]), r"I is -\d+ in run 1 at t = 2"),
        (lambda: edited(3, 0, [-5, 5, 0]), "run 3 starts with S = 985 and I = 15, but the model"),
        (lambda: edited(2, 4, [0, 0, 1]), r"S \+ I \+ R must stay 1000, but is 1001 in run 2"),
    ],
)
def test_impossible_counts(states, says):
    report = scm_dsl.verify(SIR, states(), times=range(6))
    assert verdicts(report) == {"structure": "fail"}
    assert re.search(says, report.diagnosis[0])


@pytest.mark.parametrize(
    ("rows", "options", "says"),
    [
        ([(1, 40, 9, 1), (2, 41, 8, 1)], {}, "S goes from 40 to 41 .* the reactions cannot do"),
        ([(1, 45, 0, 5), (2, 44, 1, 5)], {}, "though no reaction could fire"),
        ([(1, 40, 3, 7)], {"method": "binomial"}, "7 leave I in the step .* when it holds 5"),
        ([(1, 43, 7, 0)], {"events": True}, "which no one reaction does"),
    ],
)
def test_impossible_changes(rows, options, says):
    source = table([(0, 0, 45, 5, 0), *((0, *row) for row in rows)])
    assert re.search(says, scm_dsl.verify(SIR, source, init=SMALL, **options).diagnosis[0])


@pytest.mark.parametrize(
    "options",
    [
        {"runs": 2},
        {"runs": 100, "times": [0]},
        {"runs": 50, "times": [0, 0.1]},
        {"runs": 100, "init": {"I": 0}},
    ],
)
def test_too_little_data_is_inconclusive(options):
    report = scm_dsl.verify(SIR, seed=1, **options)
    assert report.verdict == "inconclusive"
    assert not report


def poisson_leaps(dt, gamma):
    """Plain tau-leaping for an SIR of 100,000, with an output each day."""
    random = np.random.default_rng(0)
    rows = [np.tile([99_000, 1000, 0], (30, 1))]
    for _ in range(round(40 / dt)):
        s, i, _ = rows[-1].T
        new, gone = random.poisson([0.28 * s * i / 1e5 * dt, gamma * i * dt])
        rows.append(rows[-1] + np.column_stack([-new, new - gone, gone]))
    return np.stack(rows[:: round(1 / dt)], axis=1)


@pytest.mark.slow
@pytest.mark.parametrize("dt", [0.125, None])
def test_leaps_are_allowed_their_own_error_and_no_more(dt):
    options = {"times": range(41), "init": {"S": 99_000, "I": 1000}, "seed": 1}
    assert scm_dsl.verify(SIR, poisson_leaps(0.125, 0.14), method="tau", dt=dt, **options)
    report = scm_dsl.verify(SIR, poisson_leaps(0.125, 0.154), method="tau", dt=dt, **options)
    assert report.diagnosis[0].startswith("recovery fires 1.1")


@pytest.mark.slow
def test_sixty_million_people_are_not_restarted_event_by_event():
    """That would be ten billion firings for each draw."""
    init = {"S": 60_000_000, "I": 1000}
    steps = simulated(100, method="binomial", dt=0.5, init=init).states
    report = scm_dsl.verify(SIR, steps, init=init, seed=2)
    assert "ensemble" not in verdicts(report)
    assert any("--method binomial --dt 0.5" in sentence for sentence in report.diagnosis)


def test_long_leaps_do_not_pass_as_exact():
    options = {"times": range(41), "init": {"S": 99_000, "I": 1000}, "seed": 1}
    assert scm_dsl.verify(SIR, poisson_leaps(0.5, 0.14), **options).verdict == "fail"


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ({"alpha": 0}, "alpha must be"),
        ({"alpha": float("nan")}, "alpha must be"),
        ({"method": "euler"}, "method must be one of"),
        ({"runs": 0}, "runs must be"),
        ({"seed": -1}, "seed must be"),
        ({"dt": 0.5}, "exact method has no dt"),
        ({"dt": -1, "method": "binomial"}, "dt must be"),
        ({"method": "binomial", "dt": 0.3}, "does not fall on a step"),
        ({"method": "tau", "events": True}, "event"),
        ({"rtol": 1e-6}, "rtol is for an adaptive solver"),
        ({"params": {"betta": 1}}, "beta"),
        ({"init": {"I": 1.5}}, "whole"),
    ],
)
def test_bad_options(options, says):
    with pytest.raises(scm_dsl.InputError, match=says):
        scm_dsl.verify(SIR, table([(0, 0, 990, 10, 0), (0, 1, 989, 11, 0)]), **options)
