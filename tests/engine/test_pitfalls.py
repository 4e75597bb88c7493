"""Faults that users met in other simulators, each with its right answer."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats

import scm_dsl
from tests.engine.support import (
    EVERY_METHOD,
    KERNELS,
    LEVEL,
    STOCHASTIC,
    fit,
    mean_fits,
    simulator,
    text_of,
    with_slow,
)

DECAY = "init X = 1\nX -> @ 0.1"
ARRIVALS = "param k = 2\ninit X = 0\narrive: -> X @ k"
kernels = pytest.mark.parametrize("kernel", KERNELS)
timed_ways = pytest.mark.parametrize(
    ("kernel", "method"),
    [
        ("lanes", "gillespie"),
        ("lanes", "tau"),
        ("tree", "gillespie"),
        pytest.param("tree", "tau", marks=pytest.mark.slow),
    ],
)


@pytest.mark.parametrize("method", with_slow(STOCHASTIC, "fixed tau"))
def test_output_is_the_state_before_the_next_event(method):
    paths = simulator(DECAY).simulate(
        runs=50_000, seed=1, times=[0, 1, 5, 20], **STOCHASTIC[method]
    )
    for column, t in zip(paths["X"].T, paths.times, strict=True):
        assert fit(column, stats.bernoulli(np.exp(-0.1 * t))) > LEVEL


def test_the_test_of_fit_rejects_a_rate_that_is_five_percent_off():
    draws = np.random.default_rng(1).random(50_000) < np.exp(-0.105 * 20)
    assert fit(draws.astype(int), stats.bernoulli(np.exp(-2))) < LEVEL


def test_both_spellings_of_a_pair_give_the_same_paths():
    a, b = (
        simulator(f"init B = 50, C = 0\n{left} -> C @ 0.01").simulate(runs=20, seed=1).states
        for left in ("B + B", "2 B")
    )
    assert a[:, -1, 1].min() > 0
    np.testing.assert_array_equal(a, b)


@kernels
def test_pairs_are_counted_once(kernel):
    sim = simulator("init P = 2, Q = 0\n2 P -> Q @ 1", kernel)
    left = sim.simulate(runs=50_000, seed=1, times=[0.7])["P"] // 2
    assert fit(left, stats.bernoulli(np.exp(-0.7))) > LEVEL


@kernels
def test_a_rate_that_reads_a_non_reactant_is_current(kernel):
    sim = simulator("init A = 0, B = 0\nlet n = A\n-> A @ 1\n-> B @ n", kernel)
    assert mean_fits(sim.simulate(runs=50_000, seed=1, times=[4])["B"], 4**2 / 2)


@pytest.mark.slow
@timed_ways
def test_a_rate_follows_time_between_events_and_from_zero(kernel, method):
    sim = simulator("init X = 0\n-> X @ 2*t", kernel)
    paths = sim.simulate(method=method, runs=50_000, seed=1, times=[0.5, 3, 40])
    for column, t in zip(paths["X"].T, paths.times, strict=True):
        assert fit(column, stats.poisson(t**2)) > LEVEL


@timed_ways
def test_a_short_pulse_is_not_stepped_over(kernel, method):
    sim = simulator("init X = 0\n-> X @ if(t > 50 and t < 50.01, 1000, 0)", kernel)
    paths = sim.simulate(method=method, runs=20_000, seed=1, times=[100])
    assert fit(paths["X"], stats.poisson(10)) > LEVEL


@pytest.mark.parametrize(
    ("rate", "total"),
    [
        ("if(t > 50 and t < 50.01, 1000, 0)", 10),
        ("if(abs(t - 50) < 0.005, 1000, 0)", 10),
        ("if(t - 7*floor(t/7) > 6.999, 1000, 0)", 14),
        ("1000*exp(-((t - 37.3)/0.001)^2)", np.sqrt(np.pi)),
        ("1000*max(0, 1 - 100*abs(t - 61))", 10),
        ("steps(0: 0, 50: 1000, 50.01: 0)", 10),
    ],
)
def test_the_ode_steps_over_no_pulse(rate, total):
    paths = simulator(f"init X = 0\n-> X @ {rate}").simulate(method="ode", times=[100])
    assert paths["X"][0, 0] == pytest.approx(total, rel=1e-6)


@kernels
def test_a_rate_of_minus_zero_stops_nothing(kernel):
    sim = simulator("param k = 1\ninit X = 0, Y = 0\n2 X -> @ 1\n-> Y @ k", kernel)
    assert fit(sim.simulate(runs=20_000, seed=1, times=[5])["Y"], stats.poisson(5)) > LEVEL
    assert not sim.simulate(runs=9, seed=1, params={"k": -0.0}).states.any()


def test_competing_exits_do_not_overdraw():
    sim = simulator("init A = 100, B = 0, C = 0\nA -> B @ 5\nA -> C @ 15")
    paths = sim.simulate(method="binomial", dt=1, runs=20_000, seed=1, times=[1])
    assert (paths.states.sum(axis=2) == 100).all()
    assert fit(paths["B"], stats.binom(100, 0.25 * -np.expm1(-20))) > LEVEL


@pytest.mark.parametrize("method", with_slow(EVERY_METHOD, "fixed tau"))
@pytest.mark.filterwarnings("ignore:.*has run out:scm_dsl.ModelWarning")
def test_removal_at_a_constant_rate_stops_at_zero(method):
    paths = simulator("init X = 3\nX -> @ total: 10").simulate(
        runs=99, **EVERY_METHOD[method], seed=1
    )
    assert paths["X"].min() >= 0
    assert paths["X"][:, -1].max() < 1e-9


@pytest.mark.parametrize("method", with_slow(EVERY_METHOD, "fixed tau"))
def test_extinction_gives_zeros_to_the_end(method):
    sim = simulator("init S = 9, I = 1\nlet N = S + I\nS -> I @ 2*I/N\nS -> @ 1\nI -> @ 1")
    paths = sim.simulate(runs=99, seed=1, times=[0, 500, 1000], **EVERY_METHOD[method])
    np.testing.assert_allclose(paths.states[:, 1:], 0, atol=1e-12)


def test_a_fractional_count_is_refused_and_rounding_error_is_not():
    sim = simulator("param share = 0.015\ninit I = share*100\nI -> @ 1")
    with pytest.raises(scm_dsl.InputError, match=r"count of I is 1\.5.*round"):
        sim.simulate()
    assert sim.simulate(params={"share": 0.07}).states[0, 0, 0] == 7
    assert sim.simulate(method="ode").states[0, 0, 0] == 1.5


@pytest.mark.parametrize("method", ["gillespie", "binomial", "fixed tau"])
@pytest.mark.parametrize("name", with_slow(["sir", "lockdown", "seasonal_sirs"], "lockdown"))
def test_the_output_grid_does_not_change_the_path(name, method):
    coarse, fine = (
        simulator(text_of(name)).simulate(runs=40, seed=1, times=times, **STOCHASTIC[method])
        for times in (np.arange(10, 61, 10), np.arange(0, 100, 0.5))
    )
    np.testing.assert_array_equal(coarse.states, fine.states[:, 20:121:20])


def test_a_long_grid_neither_drifts_nor_is_refused():
    sim = simulator(f"{DECAY}\ntime 0 to 10000 step 0.1")
    times = sim.simulate(method="binomial", dt=0.1).times
    assert times.tolist() == [float(f"{k // 10}.{k % 10}") for k in range(100_001)]


@pytest.mark.parametrize("method", ["gillespie", "ode"])
def test_names_clash_with_nothing(method):
    names = [
        *("beta", "gamma", "lambda", "I", "E", "k", "k1", "k10", "β", "np", "class", "v", "where"),
        *("part", "None", "math", "_", "__debug__", "simulate", "ℌ", "reduce", "propensities"),
    ]
    counts = ", ".join(f"{name} = {1000 + at}" for at, name in enumerate(names))
    reactions = "".join(f"\n{name}: {name} -> @ {at + 1}/20" for at, name in enumerate(names))
    paths = simulator(f"init {counts}{reactions}").simulate(
        method=method, runs=500, seed=1, times=[1]
    )
    for at, name in enumerate(names):
        expected = (1000 + at) * np.exp(-(at + 1) / 20)
        if method == "ode":
            assert paths[name][0, 0] == pytest.approx(expected, rel=1e-8)
        else:
            assert mean_fits(paths[name], expected)


@pytest.mark.slow
def test_a_hundred_million_events_complete_in_little_memory():
    sim = simulator(ARRIVALS)
    sim.simulate()
    tracemalloc.start()
    paths = sim.simulate(seed=1, params={"k": 1e7}, times=range(11))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert abs(paths["X"][0, -1] - 1e8) < stats.norm.isf(LEVEL / 2) * 1e4
    assert peak < 1e6


@pytest.mark.parametrize("method", with_slow(EVERY_METHOD, "fixed tau"))
def test_cumulative_counts_and_incidence_are_told_apart(method):
    paths = simulator(ARRIVALS).simulate(
        runs=5000, seed=1, times=[50, 51, 54], count=["arrive"], **EVERY_METHOD[method]
    )
    total, each = paths.cumulative("arrive"), paths.incidence("arrive")
    np.testing.assert_allclose(total, paths["X"])
    assert not each[:, 0].any()
    if method == "ode":
        np.testing.assert_allclose([*total[0], *each[0]], [100, 102, 108, 0, 2, 6])
    else:
        assert fit(each[:, 2], stats.poisson(6)) > LEVEL
