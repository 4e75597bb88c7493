"""`at` and `when`, in every method."""

import numpy as np
import pytest
from scipy import stats

import scm_dsl
from tests.engine.support import EVERY_METHOD, KERNELS, LEVEL, fit, simulator, with_slow

WAYS = [*EVERY_METHOD, "tree"]
ways = pytest.mark.parametrize("way", WAYS)


def run(text, way, **options):
    sim = simulator(text, "tree" if way == "tree" else "lanes")
    return sim.simulate(**{"seed": 1, "runs": 3, **EVERY_METHOD.get(way, {}), **options})


ORDERED = """
    param later = 3, gain = 1
    init A = 1, B = 2, trace = 0, Z = 0
    -> Z @ 1
    at 0: trace = 9
    at 1: A = B, B = A
    when A > 1: trace = 10*trace + 3, gain = 2*gain
    when gain > 1: trace = 10*trace + 4
    when B > 0: trace = 0
    when t >= 2: trace = 10*trace + 5
    when t*t >= 16 and B > 0: trace = 10*trace + 6
    at 1: trace = 10*trace + A
    at later: A = 0
    at 5: A = 7
"""


@ways
def test_the_order_of_events(way):
    paths = run(ORDERED, way, times=range(6))
    # Timed events go first, then triggers in turn. One that is true at the start never turns true.
    assert paths["trace"].tolist() == [[9, 9234, 92345, 92345, 923456, 9234563]] * 3
    assert paths["A"][0].tolist() == [1, 2, 2, 0, 0, 7]
    assert paths["B"][0].tolist() == [2, 1, 1, 1, 1, 1]
    assert paths["gain"][0].tolist() == [1, 2, 2, 2, 2, 4]


@ways
def test_each_set_of_a_sweep_has_its_own_event_time(way):
    paths = run(ORDERED, way, runs=1, times=[2, 3, 4], sweep={"later": [4, 2, 3]})
    assert paths["A"].tolist() == [[2, 2, 0], [0, 0, 0], [2, 0, 0]]


def test_events_within_one_fixed_step_keep_their_order_in_time():
    sim = simulator("init X = 0\nat 1.7: X = 1\nat 1.2: X = 2")
    assert sim.simulate(method="binomial", dt=1, times=[1, 2])["X"].tolist() == [[0, 1]]


RESET = "init X = 0, resets = 0\n-> X @ 1\nwhen X >= 3: X = 0, resets = resets + 1"


@pytest.mark.parametrize("way", with_slow(["gillespie", "tau", "tree"], "tau"))
def test_a_trigger_fires_each_time_it_turns_true(way):
    paths = run(RESET, way, runs=20_000, times=[20])
    assert paths["X"].max() == 2
    assert fit(paths["X"] + 3 * paths["resets"], stats.poisson(20)) > LEVEL


def test_the_ode_finds_each_crossing():
    paths = run(RESET, "ode", times=[2.5, 3.5, 20])
    np.testing.assert_allclose(paths.states[0], [[2.5, 0], [0.5, 1], [2, 6]], atol=1e-9)


@pytest.mark.parametrize("way", with_slow(["gillespie", "tau", "tree", "ode"], "tau"))
def test_a_trigger_on_a_brief_crest_of_time_is_not_missed(way):
    text = "init n = 0, X = 0\n-> X @ 0.1\nwhen sin(t) > 0.999999: n = n + 1"
    assert run(text, way, times=[1.569, 1.57, 100])["n"][0].tolist() == [0, 1, 16]


@pytest.mark.parametrize("kernel", with_slow(KERNELS, "tree"))
def test_a_changed_parameter_changes_the_rate_at_once(kernel):
    sim = simulator("param k = 0\ninit X = 0\n-> X @ k*steps(0: 1, 4: k)\nat 2.5: k = 3", kernel)
    paths = sim.simulate(runs=20_000, seed=1, times=[5])
    assert fit(paths["X"], stats.poisson(1.5 * 3 + 9)) > LEVEL


def test_a_total_that_an_event_changes_is_not_taken_for_constant():
    sim = simulator(
        "init A = 5, B = 0, X = 0\nlet N = A + B\nA -> B @ 1\n-> X @ N\nat 1: A = A + 10"
    )
    assert fit(sim.simulate(runs=20_000, seed=1, times=[2])["X"], stats.poisson(20)) > LEVEL


@pytest.mark.parametrize("way", with_slow(WAYS, "binomial", "tau", "fixed tau", "tree"))
@pytest.mark.filterwarnings("ignore::scm_dsl.ModelWarning")
def test_an_endless_cascade_is_refused(way):
    text = "init X = 0, Z = 0\n-> Z @ 1\nat 1: X = 1\nwhen X > 0: X = 0\nwhen X < 1: X = 1"
    with pytest.raises(scm_dsl.SimulationError, match=r"keep triggering.*line [45]\n  at t = 1,"):
        run(text, way)


@pytest.mark.parametrize(
    ("share", "method", "message"),
    [
        (0.5, "gillespie", r"line 3 sets X to 2\.5.*round"),
        (-1, "gillespie", "line 3 sets X to -5.*negative"),
        (-1, "ode", "line 3 sets X to -5.*negative"),
    ],
)
def test_an_event_cannot_set_an_impossible_count(share, method, message):
    sim = simulator("param share = 1\ninit X = 5\nat 1: X = share*X")
    with pytest.raises(scm_dsl.SimulationError, match=message):
        sim.simulate(method=method, params={"share": share})


def test_the_ode_refuses_a_trigger_that_it_would_pass_through():
    with pytest.raises(scm_dsl.InputError, match="line 3 tests a count with =="):
        run("init X = 0\n-> X @ 1\nwhen X == 3: X = 0", "ode")


def test_a_trigger_that_is_undefined_is_false():
    text = "init S = 0, I = 0, n = 0\nS -> I @ 1\nI -> @ 1\nwhen I/(S + I)*cos(t) > 0.1: n = 1"
    assert not run(text, "gillespie", max_events=1000)["n"].any()


def test_a_trigger_that_is_undefined_at_first_is_neither_missed_nor_waited_on():
    text = "init a = 0, b = 0\nwhen t*log(t) < -0.2: a = 1\nwhen sqrt(t - 5) < 1: b = 1"
    paths = run(text, "gillespie", times=[0.01, 4, 9], max_events=10_000)
    assert paths.states[0].tolist() == [[0, 0], [1, 0], [1, 1]]
