"""The verifier's own reading of a model, and generated tests on models that are hard to run."""

import numpy as np
import pytest
from scipy import integrate, special

import scm_dsl
from tests.verification.test_generated import run_here, write

SIR = "init S = 1000, I = 0, R = 0; I -> R @ 0.1; time 0 to 365 step 7; S -> I @ 0.3*I/1000 + "


def parse(text):
    return scm_dsl.parse(text.replace(";", "\n"))


def judged(model, solution):
    return scm_dsl.verify(model, np.asarray(solution, float)[None], method="ode", rtol=1e-6)


@pytest.mark.slow
def test_a_solution_through_a_pulse_passes_and_one_that_misses_it_fails():
    def slope(t, y):
        infection = y[0] * (0.3 * y[1] / 1000 + 0.01 * np.exp(-(((t - 200) / 2) ** 2)))
        return [-infection, infection - 0.1 * y[1], 0.1 * y[1]]

    model = parse(SIR + "0.01*exp(-((t - 200)/2)^2)")
    options = {"t_eval": model.times, "max_step": 0.5, "rtol": 1e-10, "atol": 1e-30}
    solved = integrate.solve_ivp(slope, (0, 365), [1000, 0, 0], first_step=0.5, **options).y.T
    assert solved[-1, 2] == pytest.approx(942.978, abs=1e-3)
    assert judged(model, solved).verdict == "pass"
    assert judged(model, solved[[0] * len(solved)]).verdict == "fail"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pulse", "area"),
    [
        ("1e4*exp(-((t - 40.3)/1e-4)^2)", np.sqrt(np.pi)),
        ("1e3*max(0, 1 - abs(t - 40.3)/1e-3)", 1),
        ("100*exp(-1e4*(t^2 - 81*t + 1640.25))", np.sqrt(np.pi)),
        ("1e3*exp(1e6*(cos(t - 40.3) - 1))*(39 < t < 42)", 2e3 * np.pi * special.i0e(1e6)),
        ("if(sin(t/25.7) > 0.999999, 10, 0)", 10 * 2 * 25.7 * np.arccos(0.999999)),
        ("100*(X + 1)/(1 + exp(1e4*(40.3 - t)))/(X + 1)/(1 + exp(1e4*(t - 40.31)))", 1),
    ],
)
def test_the_reference_integrates_a_narrow_pulse(pulse, area):
    model = parse(f"init X = 0; -> X @ pi*{pulse}")
    assert judged(model, np.pi * area * (model.times > 40.9)[:, None]).verdict == "pass"


@pytest.mark.parametrize(("mean", "verdict"), [(20, "pass"), (22, "fail")])
def test_a_log_of_a_narrow_pulse(mean, verdict):
    """Arrivals at a normal density are a Poisson number of normal times. The level is 0.001."""
    model = parse("init X = 0; -> X @ 20*exp(-((t - 40.3)/1e-3)^2/2)/(1e-3*sqrt(2*pi))")
    random, rows = np.random.default_rng(0), []
    for run, count in enumerate(random.poisson(mean, 400)):
        times = [0, *np.sort(random.normal(40.3, 1e-3, count))]
        rows += [*((run, time, x) for x, time in enumerate(times)), (run, 100, count)]
    table = np.rec.fromarrays(np.array(rows).T, names=["run", "time", "X"])
    assert scm_dsl.verify(model, table, events=True, seed=1).verdict == verdict


def test_a_net_flow_starts_from_an_empty_compartment():
    model = parse("param kf = 1, kr = 0.5; init A = 0, B = 10; A <-> B @ net: kf*A - kr*B")
    a = 10 / 3 * -np.expm1(-1.5 * model.times)
    assert judged(model, np.column_stack([a, 10 - a])).verdict == "pass"


def test_an_empty_compartment_passes_on_what_it_receives():
    model = parse(
        "init A = 10, B = 0; -> A @ 1; A -> B @ total: 3; time 0 to 20 step 0.7071067811865"
    )
    a = (10 - 2 * model.times).clip(0)
    assert judged(model, np.column_stack([a, 10 + model.times - a])).verdict == "pass"


def test_a_wave_returns_from_a_deep_trough():
    def slope(_, y):
        s, i = y[0], np.exp(y[1])
        return [0.002 * (1000 - s - i) - 2 * s * i / 1000, 2 * s / 1000 - 1]

    model = parse(
        "init S = 990, I = 10, R = 0; S -> I @ 2*I/1000; I -> R @ 1; R -> S @ 0.002;"
        "time 0 to 1000 step 100"
    )
    options = {"t_eval": model.times, "max_step": 1, "rtol": 1e-12, "atol": 1e-12}
    s, log_i = integrate.solve_ivp(slope, (0, 1000), [990, np.log(10)], "DOP853", **options).y
    report = judged(model, np.column_stack([s, np.exp(log_i), 1000 - s - np.exp(log_i)]))
    assert report.verdict == "pass"
    assert "matches the solution" in str(report)


def test_a_trigger_that_holds_only_near_a_peak_fires():
    """X = 1 + sin(t) is above the threshold for 0.09 of each turn."""
    model = parse(
        "init X = 1, n = 0; <-> X @ net: cos(t); when X > 1.999: n = n + 1; time 0 to 20 step 1"
    )
    fired = np.floor((model.times - np.arcsin(0.999)) / (2 * np.pi)) + 1
    assert judged(model, np.column_stack([1 + np.sin(model.times), fired])).verdict == "pass"


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("init X = 10; X -> 2 X @ each: X; time 0 to 1 step 0.01", "X explodes"),
        ("init X = 9; -> X @ if(X < 20, 3, 1); X -> @ 0.1", "switches back and forth"),
    ],
)
def test_a_reference_that_ends_early_says_why(text, reason):
    model = parse(text)
    report = scm_dsl.verify(
        model, np.zeros((1, 2, 1)) + model.init["X"], method="ode", times=[0, 50]
    )
    assert report.verdict == "inconclusive"
    assert reason in report.diagnosis[0]


HALVED = (
    "init S = 990, I = 10, R = 0; S -> I @ 0.3*I/1000; I -> R @ 0.1; at 20: S = S/2, R = R + S/2"
)
LOGISTIC = "param r = 0.5, K = 100; init X = 5; X -> 2 X @ r*(1 - X/K); time 0 to 30 step 1"


@pytest.mark.parametrize(
    ("text", "test", "trial", "reason"),
    [
        (LOGISTIC, "test_recording", "binomial", "is negative"),
        (HALVED, "test_recording", "binomial", "whole"),
        (HALVED, "test_recording", "gillespie", "whole"),
        (HALVED, "test_verdict", "gillespie", "whole"),
    ],
)
@pytest.mark.slow
def test_a_model_that_stops_is_skipped_with_the_reason(text, test, trial, reason, tmp_path):
    with pytest.raises(pytest.skip.Exception, match=reason):
        run_here(write(tmp_path, parse(text)._network), test, trial)


@pytest.mark.slow
def test_a_module_that_stops_where_the_model_does_not_fails(tmp_path):
    path = write(tmp_path, parse("init X = 50; X -> @ 0.125")._network, negated)
    with pytest.raises(AssertionError, match="the simulator stopped"):
        run_here(path, "test_verdict", "ode")


def negated(source):
    assert "0.125" in source
    return source.replace("0.125", "-0.125")


@pytest.mark.slow
def test_exponential_growth_is_tested_while_it_is_affordable(tmp_path):
    path = write(tmp_path, parse("init X = 10; X -> 2 X @ 1")._network)
    run_here(path, "test_verdict", "gillespie")


@pytest.mark.slow
def test_a_chaotic_model_of_two_strains_is_judged():
    model = parse(
        "dim s = 1..2; init S = 70000, I[s] = [20, 10], R[s] = 0, P[s] = 10000, J[s] = 0, Z = 9970;"
        "let force[i in s] = 104*(I[i] + 0.7*J[i])/1e5; a[i in s]: S -> I[i] @ force[i];"
        "b[i in s]: I[i] -> R[i] @ 52; c[i in s]: R[i] -> P[i] @ 2; e[i in s]: J[i] -> Z @ 52;"
        "d[i in s]: P[i] -> J[3 - i] @ force[3 - i]; f[i in s]: P[i] -> S @ 1/65; Z -> S @ 1/65;"
        "time 0 to 50 step 0.1"
    )
    assert scm_dsl.verify(model, method="ode").verdict == "pass"


@pytest.mark.parametrize(("test", "acts"), [("t > 3", 3.5), ("t >= 3", 3), ("3.1 < t < 3.2", 3.5)])
def test_between_fixed_steps_an_event_sees_the_end_of_its_step(test, acts):
    """Everybody leaves in the step that starts one unit after the event, and in no other."""
    model = parse(
        f"param since = 99; init X = 50; X -> @ if(since + 1 <= t, 1000, 0);"
        f"when {test}: since = t; time 0 to 6 step 0.5"
    )
    for late, fails in ((0, False), (-0.5, True)):
        counts = np.tile(50 * (model.times <= acts + 1 + late), (40, 1))[..., None]
        report = scm_dsl.verify(model, counts, method="binomial", dt=0.5, seed=1)
        assert (report.verdict == "fail") == fails


def test_a_leaper_whose_rows_fall_between_its_steps_is_not_accused():
    """The row at t = 1 shows the state at 0.9. The level is 0.001."""
    model = parse("init X = 100000; X -> @ 0.01; time 0 to 20 step 1")
    random, counts = np.random.default_rng(0), [np.full(100, 100_000)]
    for _ in range(67):
        counts.append(counts[-1] - random.poisson(0.01 * 0.3 * counts[-1]))
    states = np.array(counts).T[:, np.arange(21) * 10 // 3, None]
    assert scm_dsl.verify(model, states, method="tau", dt=0.3, seed=1).verdict != "fail"


@pytest.mark.parametrize(("rate", "verdict"), [(0.5, "pass"), (0.6, "fail")])
def test_backward_euler_on_growth(rate, verdict):
    model = parse("init X = 0.001; X -> 2 X @ 0.5*(1 - X); time 0 to 30 step 1")
    x = [0.001]
    for _ in range(30):  # y = x + rate*y*(1 - y)
        x.append(2 * x[-1] / (1 - rate + np.sqrt((1 - rate) ** 2 + 4 * rate * x[-1])))
    assert scm_dsl.verify(model, np.array(x)[None, :, None], method="ode", dt=1).verdict == verdict


def test_more_output_than_can_be_judged_is_refused_before_any_is_made():
    with pytest.raises(scm_dsl.InputError, match="give fewer runs or output times"):
        scm_dsl.verify(parse("init X = 9; X -> @ 1"), runs=10**7)
