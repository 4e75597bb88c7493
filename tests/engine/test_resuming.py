"""Runs that start late or go on from others, and tolerances. Each assertion has level 1e-6."""

from datetime import date

import numpy as np
import pytest
from scipy import stats

import scm_dsl
from tests.engine.support import EVERY_METHOD, LEVEL, STOCHASTIC, fit, simulator, with_slow

RUNS = 20_000
EPIDEMIC = """
calendar 2020-03-01
param b0 = Uniform(0.4, 0.8), beta = b0, gamma = 0.15, alarm = 12
init I = 1 + Poisson(2), S = 80 - I(0), R = 0, V = 0, alarms = 0
infection: S -> I @ beta*(1 + 0.5*cos(t))*I/80
recovery: I -> R @ gamma
when I > alarm: beta = beta/2, alarms = alarms + 1
every 5: S -> V by Binomial(S, 0.1)
at 10: beta = b0
stop when I == 0
time 0 to 20
"""
ARRIVALS = "param k = 3, h = 0\ninit X = 0, n = 0\nmake: -> X @ k\nX -> @ h\nevery 2: n = n + 1"
NAMES = ("S", "I", "V", "alarms", "beta")


def same_law(first, second):
    return stats.ks_2samp(first, second, method="asymp").pvalue > LEVEL


@pytest.mark.parametrize("case", with_slow(STOCHASTIC, "binomial", "tau", "fixed tau"))
def test_stopping_and_resuming_is_the_same_as_not_stopping(case):
    sim, how = simulator(EPIDEMIC), {"runs": RUNS, "count": "infection", **STOCHASTIC[case]}
    whole = sim.simulate(seed=1, times=[10, 20], **how)
    first = sim.simulate(seed=2, times=[10], **how)
    rest = sim.simulate(seed=2, times=[10, 20], resume=first, count="infection")
    assert (rest.method, rest.dt) == (first.method, first.dt)
    assert (rest.states[:, 0] == first.states[:, 0]).all()  # the events at 10 do not fire again
    assert (rest.drawn == first.drawn).all()
    for name in NAMES:
        assert same_law(rest[name][:, -1], whole[name][:, -1]), name
    assert same_law(*(each.cumulative("infection")[:, -1] for each in (rest, whole)))
    assert same_law(*(np.fmin(each.stop_time, 21) for each in (rest, whole)))
    wrong = sim.simulate(seed=2, times=[20], resume=first, params={"gamma": 0.17})
    assert not same_law(wrong["I"][:, -1], whole["I"][:, -1])


@pytest.mark.parametrize("cut", [4.5, 10])
def test_the_ode_goes_on_as_if_it_had_not_stopped(cut):
    sim, how = simulator(EPIDEMIC), {"seed": 1, "count": "infection"}
    whole = sim.simulate(method="ode", runs=3, times=[20], **how)
    first = sim.simulate(method="ode", runs=3, times=[cut], **how)
    rest = sim.simulate(resume=first, times=[20], **how)
    assert whole["alarms"].any()
    for found, expected in zip(rest.arrays, whole.arrays, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-7)


def test_the_ode_remembers_that_a_count_ran_out():
    sim = simulator("init X = 1, n = 0\nX -> @ total: if(X > 0, 1, 0)\nwhen X <= 0: n = n + 1")
    first = sim.simulate(method="ode", times=[1 + 1e-9])
    assert sim.simulate(resume=first, times=[3])["n"].tolist() == first["n"].tolist() == [[1]]


def test_the_same_seed_gives_the_next_stretch_new_numbers():
    sim = simulator(ARRIVALS)
    rest = sim.simulate(resume=sim.simulate(runs=RUNS, seed=1, times=[1]), seed=1, times=[2])
    assert fit(rest["X"], stats.poisson(6)) > LEVEL


def test_a_scenario_overrides_what_was_drawn_or_set_and_can_turn_a_trigger():
    sim = simulator(EPIDEMIC)
    first = sim.simulate(runs=200, seed=1, times=[6], count="infection")
    going, options = np.isnan(first.stop_time), {"resume": first, "count": "infection"}
    rest = sim.simulate(times=[6, 9, 10], params={"beta": 0, "b0": 0.25}, **options)
    assert (rest.incidence("infection")[:, 1] == 0).all()
    assert (rest["b0"] == 0.25).all()
    assert (rest.states[~going] == first.states[~going]).all()
    assert (rest["beta"][~going] == first["beta"][~going]).all()

    alarmed = sim.simulate(times=[6], params={"alarm": 3}, **options)["alarms"] - first["alarms"]
    assert (alarmed == ((first["I"] > 3) & (first["I"] <= 12))).all()


def test_overrides_and_sweeps_carry_on_and_new_sets_multiply_them():
    sim = simulator(ARRIVALS)
    first = sim.simulate(method="ode", runs=2, times=[1], sweep={"k": [1, 2]}, params={"h": 0})
    assert sim.simulate(resume=first, times=[2])["X"].ravel() == pytest.approx([2, 2, 4, 4])
    rest = sim.simulate(resume=first, times=[2], runs=4, sweep={"X": [0, 10]})
    assert rest["X"].ravel() == pytest.approx(np.repeat([1, 2, 11, 12], 4))
    rest = sim.simulate(resume=first, times=[2], params={"k": 5})
    assert rest["X"].ravel() == pytest.approx([6, 6, 7, 7])


@pytest.mark.parametrize("case", ["ode", *with_slow(STOCHASTIC, "binomial", "tau", "fixed tau")])
def test_a_late_start_passes_over_earlier_events_only(case):
    def counts(start, times):
        options = {"start": start, "times": times, "seed": 1, **EVERY_METHOD[case]}
        return simulator(ARRIVALS).simulate(**options)["n"][0].tolist()

    assert counts(4, [4, 5, 6]) == [1, 1, 2]
    assert counts(4.5, [4.5, 6]) == [0, 1]


def test_an_early_start_runs_for_longer():
    paths = simulator(ARRIVALS).simulate(start=-5, times=[2], runs=RUNS, seed=1)
    assert fit(paths["X"], stats.poisson(21)) > LEVEL
    assert (paths["n"] == 1).all()


def test_dates_stand_for_times():
    days = np.arange("2020-03-05", "2020-03-08", dtype="M8[D]")
    for times in (days, days.astype(str).tolist(), [date(2020, 3, 5), 5, "2020-03-07T00:00"]):
        paths = simulator(EPIDEMIC).simulate(method="ode", start="2020-03-04", times=times)
        assert paths.times.tolist() == [4, 5, 6]
        assert (paths.dates == days).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": 100}, "the model's times end at 100"),
        ({"start": 5, "times": [4]}, "before the start, 5"),
        ({"start": [1, 2]}, "start must be one time"),
        ({"resume": True, "start": 3}, "leave out start"),
        ({"resume": True, "runs": 3}, "2 runs to resume"),
        ({"resume": True, "method": "gillespie", "times": [9]}, "need whole numbers"),
        ({"resume": "runs.csv"}, "what simulate returned"),
        ({"rtol": 1e-3}, "rtol is for tau and ode"),
        ({"method": "tau", "dt": 1, "rtol": 0.1}, "with no fixed step"),
        ({"method": "ode", "rtol": 0}, "rtol must be from 1e-13"),
        ({"method": "binomial", "dt": 0.3}, r"dt = 0\.25 would fit"),
        ({"method": "binomial", "dt": 2, "times": [7, 14]}, r"dt = 1\.75 would fit"),
    ],
)
def test_options_that_cannot_be_met_are_refused(options, message):
    sim = simulator(ARRIVALS)
    if options.get("resume") is True:
        options = {**options, "resume": sim.simulate(method="ode", runs=2, times=[0.5])}
    with pytest.raises(scm_dsl.InputError, match=message):
        sim.simulate(**options)


def test_the_ode_s_error_follows_its_tolerances():
    def error(**tolerances):
        text = "init X = 0\n-> X @ 3\nX -> @ 0.1"
        paths = simulator(text).simulate(method="ode", **tolerances)
        return abs(paths["X"][0] + 30 * np.expm1(-0.1 * paths.times)).max() / 30

    assert error(rtol=1e-12) < 1e-11
    assert 1e-9 < error(rtol=1e-4) < 1e-3
    assert 1e-9 < error(atol=1e-3) < 1e-3


@pytest.mark.slow
def test_the_bias_of_leaps_follows_their_tolerance():
    def bias(rtol):
        options = {"method": "tau", "init": {"X": 10**13}, "params": {"k": 0, "h": 1}, "seed": 1}
        left = simulator(ARRIVALS).simulate(times=[1.9], rtol=rtol, **options)["X"][0, 0]
        return left / (1e13 * np.exp(-1.9)) - 1

    assert bias(0.1) / bias(0.05) == pytest.approx(4, rel=0.15)  # of second order
