"""What a failure of some columns is put down to. Seeded, at a level of 0.001.

The simulators are the zoo's, and SciPy's solver.
"""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import scm_dsl
from benchmarks import parts
from benchmarks.zoo import cases as zoo
from tests.verification.common import SMALL, model, sir_log, table

MODEL, INFECTED, TIMES = zoo.SIR.model, parts.only("I"), np.arange(101.0)
STEPS = {"method": "binomial", "dt": zoo.SIR_STEPS.dt}
slow = pytest.mark.slow


def judged(data, model=MODEL, **options):
    return scm_dsl.verify(model, data, seed=1, **options)


def assert_says(report, verdict, words):
    assert (report.verdict, words in report.diagnosis[0]) == (verdict, True), report


@pytest.fixture(scope="module")
def right():
    return parts.run(zoo.SIR, 500, 1)


def solved(infected):
    def slope(_, y):
        return np.array([[-1, 0], [1, -1]]) @ [0.28 * y[0] * y[1] / 1000, 0.14 * y[1]]

    start = [1000 - infected, infected]
    return solve_ivp(slope, (0, 100), start, t_eval=TIMES, rtol=1e-8, atol=1e-9).y[1]


def test_a_column_that_is_never_updated(right):
    assert_says(judged({"R": 0 * right["R"]}), "fail", "R is never updated")


def test_the_state_before_the_last_event(right):
    report = judged({"I": right["I"].clip(1)})
    assert_says(report, "fail", "the state from before the last event is held")


@pytest.mark.slow
def test_a_last_row_that_holds_part_of_a_week(right):
    new = -np.diff(right["S"][:, [0, 7, 14, 21, 28, 31]])
    report = judged({"time": [7, 14, 21, 28, 35], parts.NEW: new})
    assert_says(report, "fail", "the last row covers only part of its interval")


@slow
def test_times_that_are_counted_from_1(right):
    assert_says(judged({"time": TIMES + 1, "I": right["I"]}), "fail", "counted from 1")


@slow
def test_one_step_too_many():
    options = {"runs": 200, "seed": 1, "params": MODEL.params, "init": MODEL.init}
    states = zoo.SIR_STEPS.simulator()(times=1.25 * TIMES, **options)
    assert_says(judged({"I": states[..., 1]}, **STEPS), "fail", "the data fits 5 steps of 0.25")


def test_a_week_may_go_by_its_last_day(right):
    new = -np.diff(right["S"][:, ::7])
    report = judged({"time": TIMES[6::7], parts.NEW: new})
    assert report.verdict == "pass"
    assert any("whose last day is each time" in note for note in report.notes)
    assert any(each.startswith("which interval each row stands for") for each in report.untested)


def test_rows_that_are_far_apart_do_not_tell_the_step(right):
    with pytest.raises(scm_dsl.InputError, match=r"the rows are 7 apart.*--dt"):
        judged({"time": TIMES[::7], "I": right["I"][:, ::7]}, method="binomial")


@slow
def test_a_cumulative_count_may_include_the_first_cases(right):
    data = {"time": TIMES[7::7], "cumulative(infection)": 1000 - right["S"][:, 7::7]}
    assert_says(judged(data), "inconclusive", "If it includes the cases that were there")
    assert judged(data, params={"gamma": 0.12}).verdict == "fail"


@slow
def test_cases_per_100_000_are_told_their_scale(right):
    data = {parts.NEW: 100 * parts.daily(right)[parts.NEW]}
    assert_says(judged(data), "inconclusive", "--scale 0.01 ")
    assert judged(data, scale=0.01).verdict == "pass"


@slow
def test_the_first_cases_may_be_taken_from_the_susceptibles():
    data, options = {"I": np.array([*map(solved, (5, 20, 60))])}, {"method": "ode"}
    report = judged(data, from_data="init", **options)
    assert report.verdict == "pass"
    assert any("S was taken to make up the model's total" in note for note in report.notes)
    assert judged(data, from_data="init", params={"gamma": 0.15}, **options).verdict == "fail"


def test_a_solution_from_too_few_cases_is_no_proportion():
    assert_says(judged({"I": solved(2)}, method="ode"), "fail", "if that start is meant")


@slow
def test_a_large_error_is_no_sweep():
    report = judged(INFECTED(parts.run(zoo.SIR, 300, 1, params={"beta": 0.21})))
    assert_says(report, "fail", "beta is about 0.2")


@slow
def test_posterior_draws_that_lie_close_are_no_fault():
    betas = np.random.default_rng(1).normal(0.28, 0.012, 300)
    made = [parts.run(zoo.SIR, 1, at, params={"beta": beta}) for at, beta in enumerate(betas)]
    data = {name: np.vstack([each[name] for each in made]) for name in "SIR"}
    assert_says(judged(data), "inconclusive", "--from-data")
    with pytest.raises(scm_dsl.InputError, match=r"is a sweep.*--from-data beta"):
        judged(data | {"beta": betas})


@slow
def test_a_log_of_posterior_draws_is_no_fault():
    gammas = np.random.default_rng(1).uniform(0.07, 0.21, 400)
    rows = [sir_log(1, gamma=x, seed=at) + at * np.eye(5)[0] for at, x in enumerate(gammas)]
    report = judged(table(np.vstack(rows)), model("sir"), init=SMALL, events=True)
    assert_says(report, "inconclusive", "--from-data")


@slow
def test_a_log_that_lacks_its_last_events_is_told_so():
    rows = sir_log(100)
    held = rows + np.outer(rows[:, 3] == 0, [0, 0, 0, 1, -1])
    for kept, is_told in (rows, False), (held, True):
        report = judged(table(kept), model("sir"), init=SMALL, events=True)
        assert any(each.startswith("the last event") for each in report.untested) == is_told


@pytest.mark.slow
def test_an_empty_column_is_not_taken_for_random_starts():
    decay = scm_dsl.parse("dim a = 1..2\ninit X[a] = 200\nout[i in a]: X[i] -> @ 0.1")
    left = np.random.default_rng(1).binomial(400, np.exp(-0.15), 200)
    gone = np.column_stack([0 * left, 400 - left])
    data = {"time": [0, 1], "cumulative(out)": gone, "sum(X)": np.full(gone.shape, np.nan)}
    assert_says(judged(data, decay), "fail", "times as often")
