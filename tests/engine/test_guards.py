"""What a simulator refuses, and how it stops."""

import signal
import subprocess
import sys

import numpy as np
import pytest

import scm_dsl
from tests.engine.support import EVERY_METHOD, KERNELS, STOCHASTIC, simulator, text_of, with_slow

GROWTH = "param k = 1\ninit X = 10\ngrow: X -> 2 X @ k"


@pytest.mark.parametrize("way", with_slow([*EVERY_METHOD, "tree"], "fixed tau"))
def test_a_negative_rate_names_the_reaction_line_time_and_state(way):
    text = "init X = 0, Y = 0\n-> Y @ 5\nfill: -> X @ 2.5 - Y"
    sim = simulator(text, "tree" if way == "tree" else "lanes")
    message = (
        r"fill \(line 3: -> X\) is negative: it would fire at -.*\n  at t = .*, with X = .*, Y = "
    )
    with pytest.raises(scm_dsl.SimulationError, match=message):
        sim.simulate(runs=70, seed=1, **EVERY_METHOD.get(way, {}))


@pytest.mark.parametrize("kernel", KERNELS)
def test_a_rate_is_looked_at_only_while_its_reaction_could_fire(kernel):
    sim = simulator("param k = 0\ninit X = 0\nX -> @ 1/k", kernel)
    assert not sim.simulate().states.any()
    with pytest.raises(scm_dsl.SimulationError, match=r"not finite: it would fire at inf"):
        sim.simulate(init={"X": 1})


@pytest.mark.parametrize("way", with_slow([*KERNELS, "ode"], "tree"))
@pytest.mark.parametrize("rate", ["0.001*(10 - t)", "0.001*sqrt(10 - t)"])
def test_a_rate_that_goes_wrong_with_time_is_caught_between_events(rate, way):
    sim = simulator(f"init X = 0\n-> X @ {rate}", "tree" if way == "tree" else "lanes")
    method = "ode" if way == "ode" else "gillespie"
    assert sim.simulate(method=method, runs=50, seed=1, times=[9.9]).states.min() >= 0
    with pytest.raises(scm_dsl.SimulationError, match=r"at t = 10\b"):
        sim.simulate(method=method, seed=1, times=[10.1])


def test_a_negative_total_does_not_run_time_backwards():
    sim = simulator("param k = 1\ninit X = 0\n-> X @ k\n-> X @ t/1000")
    with pytest.raises(scm_dsl.SimulationError, match="at t = 0,"):
        sim.simulate(seed=1, params={"k": -0.01})


def test_a_rate_that_ends_at_exactly_zero_is_not_rounded_below_it():
    sim = simulator("param K = 49\ninit X = 1\nX -> 2 X @ 3*(1 - X/K)")
    for size in range(40, 110):
        assert sim.simulate(seed=1, params={"K": size})["X"][0, -1] == size
    assert sim.simulate(method="ode")["X"][0, -1] == pytest.approx(49)


def test_an_explosion_stops_at_the_event_limit():
    with pytest.raises(scm_dsl.SimulationError, match=r"limit of 100,000 events.*max_events"):
        simulator(GROWTH).simulate(runs=200, seed=1, max_events=100_000)


def test_the_event_limit_is_exact():
    sim = simulator("init X = 20\nX -> @ 1")
    assert sim.simulate(seed=1, max_events=20)["X"][0, -1] == 0
    with pytest.raises(scm_dsl.SimulationError, match="limit of 19 events"):
        sim.simulate(seed=1, max_events=19)


@pytest.mark.parametrize("method", with_slow(STOCHASTIC, "fixed tau"))
def test_a_count_cannot_overflow(method):
    with pytest.raises(scm_dsl.SimulationError, match="overflowed"):
        simulator("init X = 0\n-> 1000000000 X @ 1e5").simulate(seed=1, **STOCHASTIC[method])


def test_an_ode_that_blows_up_says_so():
    with pytest.raises(scm_dsl.SimulationError, match=r"at t = (0\.99|1\b)"):
        simulator("init X = 1\nX -> 2 X @ each: X").simulate(method="ode")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "euler"}, "no method 'euler'"),
        ({"method": "binomial"}, "needs a step"),
        ({"dt": 1}, "no fixed step"),
        ({"method": "tau", "dt": 0}, "dt must be a positive"),
        ({"method": "binomial", "dt": 0.3}, r"time 1 does not fall on a step of dt = 0\.3"),
        ({"runs": 0}, "runs must be a whole number, 1 or more"),
        ({"runs": 2.5}, "runs must be a whole number"),
        ({"runs": 10**12}, "needs .* GB .* summaries"),
        ({"seed": -1}, "seed must be"),
        ({"threads": 0}, "threads must be"),
        ({"times": []}, "one or more output times"),
        ({"times": [1, 3, 2]}, "2 follows 3"),
        ({"times": [-1, 3]}, "before the start"),
        ({"times": [1, np.nan]}, "finite"),
        ({"params": {"gama": 1}}, "no parameter gama: did you mean gamma"),
        ({"params": {"S": 1}}, "S belongs in init"),
        ({"init": {"N": 1}}, "N is a let"),
        ({"params": {"q": "1"}}, "must be finite numbers"),
        ({"params": {"q": None}}, "must be finite numbers"),
        ({"params": {"q": [1, 2]}}, "use a sweep"),
        ({"params": {"contact": [1, 2, 3]}}, r"shape \(3, 3\), not \(3,\)"),
        ({"init": {"S[baby]": 1}}, r"named like S\[child\]"),
        ({"init": {"S": {"child": 1}}}, "labels for S must be"),
        ({"init": {"I[child]": -1}}, "cannot be negative"),
        ({"init": {"I[child]": 1e16}}, "past the limit"),
        ({"count": ["infections"]}, "did you mean infection"),
        ({"sweep": {"q": [1], "gamma": [1, 2]}}, "same length"),
        ({"sweep": {"q": [1, np.inf]}}, "finite"),
        ({"sweep": {"q": [1]}, "params": {"q": 1}}, "q is swept"),
    ],
)
def test_a_bad_option_names_its_cause(options, message):
    with pytest.raises(scm_dsl.InputError, match=message):
        simulator(text_of("age_seir")).simulate(**options)


def test_the_chain_binomial_refuses_a_pair_and_points_elsewhere():
    with pytest.raises(scm_dsl.InputError, match=r"2 P -> P2.*gillespie or tau"):
        simulator(text_of("dimerisation")).simulate(method="binomial", dt=1)


def test_overrides_reach_what_is_computed_from_them():
    sim = simulator("param a = 1, b = 2*a\ninit X = 10*b\nX -> @ b")
    assert sim.resolve(params={"a": 3})[1] == {"a": 3, "b": 6, "X": 60}
    assert sim.resolve(params={"a": 3, "b": 1})[1] == {"a": 3, "b": 1, "X": 10}


def test_labelled_arrays_are_matched_by_label():
    pandas = pytest.importorskip("pandas")
    ages = ["senior", "child", "adult"]
    table = pandas.DataFrame(np.arange(9).reshape(3, 3), ages, ages[::-1])
    _, values = simulator(text_of("age_seir")).resolve(
        params={"contact": table}, init={"I[senior]": 8, "I": pandas.Series([1, 2, 3], ages)}
    )
    assert values["contact[senior,child]"] == 1
    assert [values[f"I[{age}]"] for age in ages] == [8, 2, 3]


def test_a_table_whose_times_are_overridden_must_stay_in_order():
    sim = simulator("param end = 9\ninit X = 0\n-> X @ steps(0: 1, 5: 2, end: 1)")
    with pytest.raises(scm_dsl.InputError, match="table on line 3 must increase"):
        sim.simulate(params={"end": 4})


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@pytest.mark.parametrize("threads", with_slow([1, 2], 1))
def test_ctrl_c_ends_a_run_that_would_take_years(threads):
    script = f"""
import scm_dsl, signal, threading
signal.signal(signal.SIGINT, signal.default_int_handler)
model = scm_dsl.parse({GROWTH!r})
model.simulate(times=[0])
threading.Timer(0.2, print, ["running"], {{"flush": True}}).start()
model.simulate(runs=64, threads={threads}, max_events=10**18)
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as process:
        try:
            assert process.stdout.readline() == "running\n"
            process.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()
