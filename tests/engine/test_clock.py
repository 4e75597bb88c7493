"""Triggers on time that fall between steps, and times near the resolution of a float."""

import numpy as np
import pytest
from scipy import stats

import scm_dsl
from tests.engine.support import LEVEL, mean_fits, simulator, with_slow

pytestmark = pytest.mark.filterwarnings("ignore::scm_dsl.ModelWarning")

WAYS = {
    "gillespie": {},
    "binomial": {"method": "binomial", "dt": 0.3},
    "large binomial": {"method": "binomial", "dt": 0.3},
    "tau": {"method": "tau"},
    "fixed tau": {"method": "tau", "dt": 0.3},
    "ode": {"method": "ode"},
    "large": {},
}


def run(text, way, **options):
    sim = simulator(text, "tree" if "large" in way else "lanes")
    return sim.simulate(**{"seed": 1, "runs": 3, **WAYS[way], **options})


def test_an_instant_between_steps_acts_at_the_later_one():
    text = "param p = 0\ninit A = 0\n-> A @ p\nwhen t == 10: p = 10\nwhen t == 20: p = 0"
    paths = run(text, "binomial", runs=20_000, times=[9.9, 10.2, 30])
    assert paths["p"][0].tolist() == [0, 10, 0]
    assert mean_fits(paths["A"][:, -1], 10 * (20.1 - 10.2))
    assert not mean_fits(paths["A"][:, -1], 10 * 10.2)


BRIEF = """
    param t0 = 10, due = 1
    init I = 1000, a = 0, b = 0, c = 0, never = 0, weekly = 0, window = 0, often = 0, own = 0
    init order = 0
    I -> @ 0.01
    when 10 < t and t < 10.1: a = a + 1
    when t == t0: b = b + 1
    when t == 10 and I > 5: c = c + 1
    when t == 10 and I < 5: never = 1
    when mod(t, 7) == 0: weekly = weekly + 1
    when mod(t, 7) < 0.01: window = window + 1
    when mod(t + 0.0625, 0.125) < 0.01 and t < 3: often = often + 1
    when t >= due and t < 2.99: own = own + 1, due = due + 0.125
    when t == 4.15: order = 10*order + 3
    at 4.1: order = 10*order + 2
    when t >= 4: order = 10*order + 1
"""


@pytest.mark.parametrize("way", with_slow(WAYS, "tau", "fixed tau", "large", "large binomial"))
def test_every_method_fires_a_brief_trigger_once_for_each_turn(way):
    paths = run(BRIEF, way, times=[30])
    assert paths.states[:, 0, 1:].tolist() == [[1, 1, 1, 0, 4, 4, 24, 16, 123]] * 3


def test_each_set_of_a_sweep_has_its_own_instant():
    paths = run(BRIEF, "binomial", runs=1, times=[0.3, 0.6, 0.9], sweep={"t0": [0.7, 0.1, 0.6, 0]})
    assert paths["b"].tolist() == [[0, 0, 1], [1, 1, 1], [0, 1, 1], [0, 0, 0]]


def test_a_count_is_compared_with_the_time_at_steps_only():
    text = "init X = 0, n = 0\n-> X @ 1e6\nwhen X < 1e6*(t - 0.1) or X > 1e6*(t + 0.1): n = n + 1"
    assert not run(text, "binomial", times=[30])["n"].any()


def test_sides_that_stay_equal_do_not_hold_up_a_step():
    text = "init n = 0\nwhen mod(t, 1) < mod(t, 2): n = n + 1"
    assert run(text, "binomial", times=[9.6])["n"].tolist() == [[5]] * 3


LATE = 1_700_000_000
ARRIVALS = {
    "late start": f"init X = 0\n-> X @ 1e7\ntime {LATE} to {LATE + 1} step 1",
    "early start": f"init X = 0\n-> X @ 1e7\ntime -{LATE} to 0 step 1e8",
    "event": f"param k = 0\ninit X = 0\n-> X @ k\nat {LATE}: k = 1e7",
    "ramp": f"init X = 0\n-> X @ linear({LATE}: 0, {LATE} + 1/1024: 2e7)",
}


@pytest.mark.parametrize("way", with_slow(["gillespie", "large", "tau"], "large", "tau"))
@pytest.mark.parametrize("case", with_slow(ARRIVALS, "early start", "event"))
def test_waits_shorter_than_a_float_add_up(case, way):
    start = -LATE if case == "early start" else LATE
    counts = run(ARRIVALS[case], way, runs=200, times=[start, start + 1 / 1024])["X"]
    assert not counts[:, 0].any()
    law = stats.poisson(200 * 1e7 / 1024)
    assert LEVEL < law.cdf(counts[:, 1].sum()) < 1 - LEVEL


def test_a_rate_that_grows_past_the_clock_keeps_its_pace():
    text = f"init X = 100\nX -> 2 X @ 4096\ntime {LATE} to {LATE + 1} step 1"
    assert mean_fits(run(text, "gillespie", runs=500, times=[LATE + 2**-10])["X"], 100 * np.e**4)


def test_a_leap_shorter_than_a_float_is_refused():
    text = f"init X = 1e9\nX -> @ 1e7\ntime {LATE} to {LATE + 1} step 1"
    with pytest.raises(scm_dsl.SimulationError, match=r"too short for the clock.*nearer origin"):
        run(text, "tau")


@pytest.mark.parametrize("method", ["binomial", "tau"])
def test_a_step_of_a_few_floats_is_refused(method):
    with pytest.raises(scm_dsl.InputError, match=r"dt of 1e-07 is too short.*nearer origin"):
        simulator(ARRIVALS["late start"]).simulate(method=method, dt=1e-7)


def test_outputs_far_from_zero_are_distinct_or_refused():
    text = f"init X = 0\n-> X @ 1\ntime {LATE} to {LATE}.7 step 0.1"
    assert run(text, "ode").times.size == 8
    with pytest.raises(scm_dsl.InputError, match="too short for the clock"):
        run(f"init X = 0\n-> X @ 1\ntime {LATE} to {LATE}.001 step 1e-7", "ode")


def test_the_ode_flows_through_a_stretch_of_a_few_floats():
    paths = run(ARRIVALS["late start"], "ode", times=[LATE + 2**-20])
    assert paths["X"][0, 0] == pytest.approx(1e7 * 2**-20)


def test_the_ode_warns_of_a_trigger_that_the_clock_cannot_place():
    with pytest.warns(scm_dsl.ModelWarning, match="too short for the clock"):
        run(ARRIVALS["late start"] + "\nwhen X >= 3: X = 0", "ode", times=[LATE + 1e-5])


def test_a_count_that_leaves_zero_at_a_trigger_is_no_sign_of_a_coarse_clock(recwarn):
    text = "param k = 0\ninit I = 0, A = 0\n-> I @ k\nat 10: k = 500\nwhen I > 0: -> A by 1"
    result = scm_dsl.parse(text).simulate(method="ode", times=[9, 11])
    assert result["A"].tolist() == [[0, 1]] and not recwarn.list
