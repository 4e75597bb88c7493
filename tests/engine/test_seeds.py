"""Run i of a seed is one path, however it is asked for."""

import numpy as np
import pytest

from tests.engine.support import KERNELS, STOCHASTIC, simulator, text_of, with_slow


@pytest.mark.parametrize("method", STOCHASTIC)
@pytest.mark.parametrize("name", with_slow(["sir", "lockdown", "seasonal_sirs"], "lockdown"))
def test_runs_threads_and_selection_change_no_path(name, method):
    def states(**options):
        sim = simulator(text_of(name))
        return sim.simulate(seed=7, times=range(0, 60, 5), **STOCHASTIC[method], **options).states

    whole = states(runs=150, threads=1)
    assert len(np.unique(whole, axis=0)) > 140
    np.testing.assert_array_equal(states(runs=150, threads=3), whole)
    np.testing.assert_array_equal(states(runs=1), whole[:1])
    np.testing.assert_array_equal(states(runs=10**9, select=range(67, 90)), whole[67:90])


def test_runs_that_outlast_their_neighbours_keep_their_paths():
    sim, sweep = simulator(text_of("sir")), {"S": [2e6 if at % 9 == 8 else 50 for at in range(64)]}
    together = sim.simulate(seed=2, sweep=sweep, threads=1, times=[300]).states
    alone = sim.simulate(seed=2, sweep=sweep, select=range(62, 63), times=[300]).states
    assert alone[0, 0, 2] > 10**6
    np.testing.assert_array_equal(together[62], alone[0])


def test_other_seeds_share_no_run():
    sim = simulator(text_of("sir"))
    runs = [sim.simulate(runs=200, seed=seed).states for seed in (0, 1, 2, 2**64, 2**64 + 1)]
    assert len(np.unique(np.concatenate(runs), axis=0)) == 1000


def test_a_fresh_seed_is_reported_and_repeats():
    sim = simulator(text_of("sir"))
    first, second = sim.simulate(runs=3), sim.simulate(runs=3)
    assert first.seed != second.seed
    np.testing.assert_array_equal(sim.simulate(runs=3, seed=first.seed).states, first.states)


@pytest.mark.parametrize("method", ["gillespie", "binomial"])
def test_a_set_of_a_sweep_is_the_same_as_its_own_call(method):
    sim, options = simulator(text_of("sir")), {"seed": 3, **STOCHASTIC[method]}
    sweep = {"beta": [0.1, 0.3, 0.5], "S": [500, 990, 5000]}
    swept = sim.simulate(runs=5, sweep=sweep, **options)
    for at, (beta, size) in enumerate(zip(*sweep.values(), strict=True)):
        runs = range(5 * at, 5 * at + 5)
        alone = sim.simulate(
            runs=15, select=runs, params={"beta": beta}, init={"S": size}, **options
        )
        np.testing.assert_array_equal(swept.states[runs], alone.states)
        assert (swept["beta"][runs] == beta).all()


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("name", with_slow(["lockdown", "seasonal_sirs"], "seasonal_sirs"))
def test_the_log_the_grid_and_the_counts_tell_of_one_path(name, kernel):
    sim = simulator(text_of(name), kernel)
    log = sim.event_log(runs=20, seed=5, until=60)
    grid = sim.simulate(runs=20, seed=5, times=range(61), count=["infection"])
    infection = log.reaction_names.index("infection")
    for run, rows in enumerate(map(slice, log.offsets, log.offsets[1:])):
        in_force = np.searchsorted(log.times[rows], grid.times, side="right") - 1
        np.testing.assert_array_equal(log.states[rows][in_force], grid.states[run])
        so_far = np.cumsum(log.reactions[rows] == infection)
        np.testing.assert_array_equal(so_far[in_force], grid.cumulative("infection")[run])


def test_a_log_can_keep_only_the_first_events():
    sim = simulator(text_of("sir"))
    whole, first = (sim.event_log(runs=9, seed=5, until=np.inf, first=n) for n in (10**4, 8))
    assert np.diff(first.offsets).tolist() == [9] * 9
    np.testing.assert_array_equal(first.times[9:18], whole.times[whole.offsets[1] :][:9])
    np.testing.assert_array_equal(first.ends, first.times[8::9])
    assert not whole.states[whole.offsets[1:] - 1, 1].any()


@pytest.mark.slow
def test_a_stratified_model_is_the_model_written_out():
    strata = """
        dim age = young, old
        param c[age, age] = [[3, 1], [0.5, 2]], gamma = 1
        init S[age] = [90, 200], I[age] = [10, 0]
        infection[a in age]: S[a] -> I[a] @ sum(c[a, b] * I[b] / 300 for b in age)
        recovery[a in age]: I[a] -> @ gamma
    """
    by_hand = """
        init Sy = 90, So = 200, Iy = 10, Io = 0
        Sy -> Iy @ 3*Iy/300 + 1*Io/300
        So -> Io @ 0.5*Iy/300 + 2*Io/300
        Iy -> @ 1
        Io -> @ 1
    """
    for options in ({}, {"method": "binomial", "dt": 0.25}, {"method": "ode"}):
        a, b = (
            simulator(text).simulate(runs=30, seed=1, times=range(9), **options)
            for text in (strata, by_hand)
        )
        np.testing.assert_allclose(a.states, b.states, rtol=1e-8)
        np.testing.assert_allclose(a["S"][..., 1], b["So"], rtol=1e-8)
