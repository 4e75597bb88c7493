"""Draws, repeats, transfers and stops, against closed forms. Each assertion has level 1e-6."""

import numpy as np
import pytest
from scipy import stats

import scm_dsl
from tests.engine.support import EVERY_METHOD, LEVEL, STOCHASTIC, fit, simulator, with_slow

RUNS = 20_000
# Parts that do not touch each other, so that one kernel serves many tests.
CHANCE = """
dim g = a, b
param hazard = Uniform(0.1, 0.3), twice = 2*hazard, share = 0.3, period = 2, walk = 0, sd = 0.5
init A = Poisson(10), B = 100 - A(0), X = 50, S = 200, V = 0, M = 0, ticks = 0, G[g] = Poisson(3)
X -> @ hazard
every period: S -> V by Binomial(S, share)
every 1: walk = walk + Normal(0, sd)
every 0.1 from 0.3 until 0.7: ticks = ticks + 1
at 3: -> M by if(sd > 0, Poisson(Gamma(shape = 2, scale = 1/sd)), 0)
time 0 to 10
"""
MOVES = """
dim age = 1..3
param k = 0, wanted = 30, gap = 1
init P[age] = [5, 7, 11], A = 50, B = 0, C = 0, D = 7, E = 0, order = 0, X = 1
X -> @ k
every 2: P[a in age if a < 3] -> P[a + 1] by P[a]
at 1: A -> B by wanted, A -> C by wanted, B -> C by 5, 2 D -> E by 100
at 4: order = 10*order + 1
every gap from 4 until 4: order = 10*order + 2
at 4: order = 10*order + 3
time 0 to 4
"""
DYING = """
param k = 0.5, end = 1e9
init X = 3, Y = 0, Z = 0
X -> @ k
-> Y @ 1
every 1: Z = Z + 1
stop when X == 0
stop when t >= end
time 0 to 8
"""
METHODS = with_slow(STOCHASTIC, "tau", "fixed tau")
CASES = [*METHODS, pytest.param("tree", marks=pytest.mark.slow)]


def run(text, case, **options):
    kernel, how = ("tree", {}) if case == "tree" else ("lanes", EVERY_METHOD[case])
    return simulator(text, kernel).simulate(**{"seed": 1, **how, **options})


def is_uniform(values):
    return stats.kstest(values, "uniform").pvalue > LEVEL


@pytest.mark.parametrize("case", CASES)
def test_draws_have_their_distributions(case):
    paths = run(CHANCE, case, runs=RUNS)
    hazard = paths["hazard"][:, 0]
    assert is_uniform((hazard - 0.1) / 0.2)
    assert (paths["twice"] == 2 * hazard[:, None]).all()
    assert fit(paths["A"][:, 0], stats.poisson(10)) > LEVEL
    assert (paths["A"] + paths["B"] == 100).all()
    assert fit(paths["G"][:, 0].sum(axis=1), stats.poisson(6)) > LEVEL  # two draws, not one twice

    vaccinated = paths["V"][:, -1]
    assert fit(vaccinated, stats.binom(200, 1 - 0.7**5)) > LEVEL
    assert fit(vaccinated, stats.binom(200, 1 - 0.7**4)) < LEVEL  # a missed repeat
    assert fit(vaccinated, stats.binom(200, 1 - 0.702**5)) < LEVEL  # a wrong share
    assert (paths["S"] + paths["V"] == 200).all()
    assert is_uniform(stats.norm.cdf(paths["walk"][:, -1] / (0.5 * 10**0.5)))
    assert fit(paths["M"][:, -1], stats.nbinom(2, 1 / 3)) > LEVEL
    if "tau" not in case:  # each run dies at its own hazard
        law = stats.binom(50, np.exp(-10 * hazard))
        left, jitter = paths["X"][:, -1], np.random.default_rng(1).random(RUNS)
        assert is_uniform(law.cdf(left) - jitter * law.pmf(left))


def test_the_ode_draws_its_start_and_takes_the_mean_of_an_event():
    paths, exact = run(CHANCE, "ode", runs=3), run(CHANCE, "gillespie", runs=3)
    assert (paths["hazard"] == exact["hazard"]).all()
    assert len(set(paths["hazard"][:, 0])) == 3
    assert (paths["A"] == exact["A"]).all()
    np.testing.assert_allclose(paths["X"], 50 * np.exp(-paths["hazard"] * paths.times), rtol=1e-8)
    np.testing.assert_allclose(paths["V"][0], 200 * (1 - 0.7 ** (paths.times // 2)), rtol=1e-12)
    assert (paths["walk"] == 0).all()
    assert (paths["M"][:, -1] == 4).all()


@pytest.mark.parametrize(("mean", "sd"), [(0.3, 1), (-2, 0.7), (2.5, 0), (40, 3), (100, 300)])
def test_the_mean_of_a_rounded_normal_counts_what_is_below_zero_as_zero(mean, sd):
    text = "param m = 0, s = 1\ninit X = 0\nX -> @ 0\nat 0: X = RoundedNormal(mean = m, sd = s)"
    found = run(text, "ode", params={"m": mean, "s": sd}, times=[0])["X"][0, 0]
    k = np.arange(1, 5000)
    expected = k @ np.diff(stats.norm.cdf(np.append(k, 5000) - 0.5, mean, sd)) if sd else 3
    assert found == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("case", METHODS)
def test_draws_keep_the_seed_promise(case):
    whole = run(CHANCE, case, runs=100, threads=2)
    part = run(CHANCE, case, runs=100, select=range(37, 60), threads=1)
    for found, expected in zip(part.arrays, whole.arrays, strict=True):
        np.testing.assert_array_equal(found, expected[37:60])
    if case != "tau":
        assert (run(CHANCE, case, runs=100, times=[10]).states[:, 0] == whole.states[:, -1]).all()


def test_fixing_a_random_value_changes_no_other_draw():
    free = run(CHANCE, "gillespie", runs=50)
    fixed = run(CHANCE, "gillespie", runs=50, params={"hazard": 0.2}, init={"A": 4})
    assert (fixed["twice"] == 0.4).all()
    assert (fixed["B"] == 96).all()
    assert (fixed["G"] == free["G"]).all()


def test_the_event_log_holds_the_same_runs():
    log, paths = simulator(CHANCE).event_log(runs=9, seed=1), run(CHANCE, "gillespie", runs=9)
    assert (log.states[log.offsets[1:] - 1] == paths.states[:, -1]).all()
    assert (log.drawn == paths.drawn).all()


@pytest.mark.parametrize("case", ["gillespie", "binomial", "ode"])
def test_paired_sets_share_their_random_numbers(case):
    options = {"runs": 4, "sweep": {"twice": [1.0, 2.0]}}
    alone = run(CHANCE, case, runs=4).states
    assert (run(CHANCE, case, paired=True, **options).states == [*alone, *alone]).all()
    assert (run(CHANCE, case, **options).states[4:] != alone).any()


@pytest.mark.parametrize("case", ["gillespie", "ode"])
def test_repeats_fall_on_the_times_as_they_are_written(case):
    times = [0.2, 0.3, 0.6, 0.7, 10]  # in floats, 0.3 + 3*0.1 is above 0.6
    assert run(CHANCE, case, times=times)["ticks"].tolist() == [[0, 1, 4, 5, 5]]
    swept = run(CHANCE, case, params={"share": 1}, sweep={"period": [0.7, 3, 11]}, times=times)
    assert (swept["V"] > 0).sum(axis=1).tolist() == [2, 1, 0]


def test_a_fixed_step_makes_every_repeat_within_it():
    assert run(CHANCE, "binomial", times=[0.25, 0.5, 0.75])["ticks"].tolist() == [[0, 3, 5]]


@pytest.mark.parametrize("case", ["ode", *with_slow(STOCHASTIC, "binomial", "tau", "fixed tau")])
def test_transfers_are_cut_to_what_was_there_and_move_nobody_twice(case):
    paths = run(MOVES, case)
    assert paths["P"][0, ::2].tolist() == [[5, 7, 11], [0, 5, 18], [0, 0, 23]]
    pairs = [0, 3.5] if case == "ode" else [1, 3]
    assert [paths[name][0, 1] for name in "ABCDE"] == [0, 30, 20, *pairs]
    assert paths["order"][0, -1] == 123


@pytest.mark.parametrize("case", ["gillespie", "ode"])
def test_a_bad_count_or_draw_or_period_is_named(case):
    with pytest.raises(scm_dsl.SimulationError, match=r"line 7 moves A -> B by -1, but a count"):
        run(MOVES, case, params={"wanted": -1})
    with pytest.raises(scm_dsl.SimulationError, match=r"line 6 .* Binomial\(n = 200, p = 1.5\)"):
        run(CHANCE, case, params={"share": 1.5})
    with pytest.raises(scm_dsl.InputError, match="line 9 needs a period above zero"):
        run(MOVES, case, params={"gap": 0})
    with pytest.raises(scm_dsl.InputError, match=r"line 6 would fire 1e\+10 times"):
        run(CHANCE, case, params={"period": 1e-9})
    assert run(CHANCE, case, params={"sd": 0})["M"].max() == 0  # its branch is not taken


def test_a_fraction_of_an_individual_cannot_move():
    with pytest.raises(scm_dsl.SimulationError, match=r"by 2\.5, .* Binomial\(count, share\)"):
        run(MOVES, "gillespie", params={"wanted": 2.5})


def test_a_bad_argument_at_the_start_is_named():
    with pytest.raises(scm_dsl.InputError, match=r"line 2 draws from Poisson\(mean = -1\)"):
        run("param m = 1\ninit X = Poisson(m)\nX -> @ 1", "ode", params={"m": -1})


@pytest.mark.parametrize("case", CASES)
def test_a_run_stops_when_its_last_individual_dies(case):
    paths = run(DYING, case, runs=RUNS)
    stopped, end = ~np.isnan(paths.stop_time), np.fmin(paths.stop_time, 8)
    assert (stopped == (paths["X"][:, -1] == 0)).all()
    quarters = np.where(stopped, np.ceil(4 * end), 33).astype(int)  # the fixed steps' grid
    masses = np.diff([0, *(-np.expm1(-0.5 * np.arange(33) / 4)) ** 3, 1])
    assert fit(quarters, stats.rv_discrete(values=(np.arange(34), masses))) > LEVEL
    assert (paths["Z"][:, -1] == np.floor(end)).all()  # no event fires after it
    assert stats.poisson(end.sum()).cdf(paths["Y"][:, -1].sum()) == pytest.approx(0.5, abs=0.499999)


@pytest.mark.parametrize("case", ["ode", *METHODS])
def test_a_run_stops_at_its_start_or_at_a_time(case):
    at_once = run(DYING, case, init={"X": 0})
    assert (at_once.stop_time.tolist(), at_once.states.max()) == ([0], 0)
    later = run(DYING, case, params={"k": 0, "end": 2.5})
    assert (later.stop_time.tolist(), later["Z"][0, -1]) == ([2.5], 2)
    assert np.ptp(later["Y"][0, 3:]) == 0


def test_a_log_ends_at_the_stop():
    log, paths = simulator(DYING).event_log(runs=30, seed=1), run(DYING, "gillespie", runs=30)
    assert (log.ends == np.fmin(paths.stop_time, 8)).all()


def test_in_the_ode_a_count_that_decays_never_runs_out_but_one_that_is_drained_does():
    assert np.isnan(run(DYING, "ode", params={"k": 50}).stop_time).all()
    text = "init X = 4\nX -> @ total: {}\nstop when X == 0\ntime 0 to 8"
    for rate, end in (("if(X > 0, 2, 0)", 2), ("sqrt(X)", 4)):
        assert run(text.format(rate), "ode").stop_time == pytest.approx([end], rel=1e-5)


def test_initial_counts_read_lets_at_the_start_and_each_other_in_any_order():
    text = "let pop = linear(0: 100, 10: 200)\ninit S = pop - I(0), I = pop/10\nI -> @ 0"
    assert run(text, "ode", times=[0]).states.tolist() == [[[90, 10]]]
    assert run(text, "ode", times=[5], start=5, init={"I": 1}).states.tolist() == [[[149, 1]]]
