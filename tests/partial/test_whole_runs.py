"""Part of the state of random runs, from the zoo's simulators. Seeded, at a level of 0.001."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import scm_dsl
from benchmarks import false_alarms, parts
from benchmarks.zoo import cases as zoo
from benchmarks.zoo.simulators import Fault
from scm_dsl._cli import cli
from scm_dsl._views.report.page import report_html

MODEL, INFECTED = zoo.SIR.model, parts.only("I")


def judged(data, model=MODEL, **options):
    return scm_dsl.verify(model, data, seed=1, **options)


def covers(report, **true):
    found = {each.name: each for each in report.parameters}
    return all(found[name].low <= value <= found[name].high for name, value in true.items())


@pytest.fixture(scope="module")
def right():
    return parts.run(zoo.SIR, 200, 1)


@pytest.mark.parametrize(
    "keep", [INFECTED, pytest.param(parts.daily, marks=pytest.mark.slow)], ids=["I", "incidence"]
)
@pytest.mark.parametrize(("name", "value"), [("beta", 0.28 * 1.03), ("gamma", 0.14 * 1.03)])
def test_an_error_of_3_percent_is_caught_and_measured(keep, name, value):
    report = judged(keep(parts.run(zoo.SIR, 500, 1, params={name: value})))
    assert report.verdict == "fail"
    assert any(re.match(f"(or )?{name} is about", each) for each in report.diagnosis)
    assert covers(report, **{**MODEL.params, name: value})


def test_a_pass_says_what_it_saw(right):
    report = judged(INFECTED(right))
    assert report.verdict == "pass"
    assert covers(report, **MODEL.params)
    assert "S and R, other than through the columns that the data has" in report.untested
    assert "nan" not in re.findall(r"\w+", report_html(report).lower())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "side"),
    [
        (lambda x: x, "ends"),
        (lambda x: x | {parts.NEW: np.where(x["time"] > 0, x[parts.NEW], np.nan)}, "ends"),
        (lambda x: x | {parts.NEW: np.where(x["time"] > 0, x[parts.NEW], 10)}, "ends"),
        (lambda x: {name: values[..., 1:] for name, values in x.items()}, "ends"),
        (lambda x: {"time": x["time"][:-1], parts.NEW: x[parts.NEW][:, 1:]}, "starts"),
        (lambda x: {"time": x["time"][1:-1], parts.NEW: x[parts.NEW][:, 2:]}, "starts"),
    ],
    ids=["zero", "missing", "seeds", "since the start", "by start", "by start, late"],
)
def test_no_convention_for_an_incidence_is_a_fault(change, side):
    report = judged(change(parts.daily(parts.run(zoo.SIR, 1000, 2))))
    assert report.verdict == "pass"
    assert any(f"the interval that {side} at each time" in note for note in report.notes)


def test_impossible_columns_fail(right):
    rising = right["S"].copy()
    rising[3, 50] += 40
    assert "which the reactions cannot do" in judged({"S": rising}).diagnosis[0]
    assert "starts with I = 11" in judged({"I": right["I"] + 1}).diagnosis[0]


@pytest.mark.slow
def test_a_shared_seed_is_named(right):
    assert "a seed is shared" in judged({"I": np.tile(right["I"], (2, 1))}).diagnosis[0]


def test_a_column_that_sees_nothing_does_not_pass(right):
    assert judged({"N": np.full_like(right["I"], 1000)}).verdict == "inconclusive"


def test_a_value_that_one_run_lacks_is_placed(right):
    data = parts.daily(right)
    data[parts.NEW] = data[parts.NEW].astype(float)
    data[parts.NEW][4, 9] = np.nan
    report = judged(data)
    assert report.verdict == "inconclusive"
    assert "in run 4 at t = 9" in report.diagnosis[0]


@pytest.mark.parametrize("names", [pytest.param("I", marks=pytest.mark.slow), "SIR"])
@pytest.mark.parametrize(
    ("change", "flag", "option"),
    [
        (lambda x: x / 1000, "--scale 1000", {"scale": 1000}),
        (lambda x: x.mean(axis=0), "--mean-of 200", {"mean_of": 200}),
    ],
    ids=["proportions", "means"],
)
def test_data_of_another_kind_is_told_its_option(right, names, change, flag, option):
    data = {name: change(right[name]) for name in names}
    report = judged(data)
    assert report.verdict == "inconclusive"
    assert flag in report.diagnosis[0]
    assert "--method ode" not in str(report)
    if names == "I":
        assert judged(data, **option).verdict == "pass"
        assert judged(data, params={"gamma": 0.155}, **option).verdict == "fail"


@pytest.mark.slow
def test_runs_with_values_of_their_own():
    data, both = parts.posterior(zoo.SIR, 200, 1), ["init", "beta"]
    assert "--from-data init" in judged(INFECTED(data)).diagnosis[0]
    with pytest.raises(scm_dsl.InputError, match=r"is a sweep.*--from-data beta"):
        judged(pd.DataFrame({"time": [0, 0], "run": [0, 1], "I": 10, "beta": [0.2, 0.3]}))
    hidden = judged(INFECTED(data), from_data="init")
    assert (hidden.verdict, "--from-data" in hidden.diagnosis[0]) == ("inconclusive", True)
    assert judged(data, from_data=both).verdict == "pass"
    wrong = judged(parts.posterior(zoo.SIR, 200, 1, gamma=0.15), from_data=both)
    assert wrong.verdict == "fail"
    assert covers(wrong, gamma=0.15)


@pytest.mark.parametrize("method", ["gillespie", "ode"])
def test_a_langevin_method_is_named_and_not_judged(method):
    random, states = np.random.default_rng(1), [np.tile([990.0, 10, 0], (30, 1))]
    for _ in range(100):
        s, i, _ = states[-1].clip(0).T
        means = np.column_stack([0.28 * s * i / 1000, 0.14 * i])
        states.append(states[-1] + random.normal(means, means**0.5) @ [[-1, 1, 0], [0, -1, 1]])
    report = judged({"I": np.stack(states, axis=1)[..., 1]}, method=method)
    assert report.verdict == "inconclusive"
    assert re.search("Langevin.*not judged", report.diagnosis[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"from_data": ["beta"]}, "from_data needs beta"),
        ({"from_data": ["bta"]}, "did you mean beta"),
        ({"from_data": "beta", "params": {"beta": 1}}, "cannot be set as well"),
        ({"scale": 0}, "scale must be a number"),
        ({"mean_of": 1.5}, "mean_of must be a whole number"),
        ({"order": 4}, "order is for a solver with fixed steps"),
        ({"columns": "I"}, "columns must map"),
    ],
)
def test_bad_options(right, options, message):
    with pytest.raises(scm_dsl.InputError, match=message):
        judged(INFECTED(right), **options)


@pytest.mark.slow
def test_the_command_reads_standard_input(right, tmp_path):
    (path := tmp_path / "m.scm").write_text(zoo.TEXTS[zoo.SIR.system].format(**zoo.SIR.numbers))
    table = pd.DataFrame(right["I"].T / 1000).add_prefix("ill.").rename_axis("step").to_csv()
    flags = [
        "--data",
        "-",
        "--column",
        "ill=I,step=time",
        "--scale",
        "1000",
        "--seed",
        "1",
        "--json",
    ]
    result = CliRunner().invoke(cli, ["verify", str(path), *flags], input=table)
    assert result.exit_code == 0, result.output
    assert json.loads(result.stdout)["runs"] == 200


@pytest.mark.slow
@pytest.mark.parametrize("clock", [pd.Timestamp("2020-03-01"), pd.Timedelta(0)])
def test_dates_and_durations(right, clock):
    text = zoo.TEXTS[zoo.SIR.system].format(**zoo.SIR.numbers)
    model = scm_dsl.parse(f"calendar 2020-03-01\n{text}")
    days = clock + pd.to_timedelta(np.tile(right["time"], 200), "D")
    table = pd.DataFrame({"sim": np.repeat(range(200), 101), "when": days, "I": right["I"].ravel()})
    assert judged(table, model, columns={"when": "time"}).verdict == "pass"
    table["when"] = clock + 1.1 * (days - clock)
    assert judged(table, model, columns={"when": "time"}).verdict == "fail"


@pytest.mark.slow
def test_an_incidence_beside_the_whole_state_is_judged(right):
    assert judged(right | parts.daily(right)).verdict == "pass"
    report = judged(right | {parts.NEW: np.diff(right["R"], prepend=0)})
    assert report.verdict == "fail"
    assert report.diagnosis[0].startswith("incidence(infection) does not fit")


@pytest.mark.slow
def test_runs_that_stop_at_extinction():
    for gamma, verdict in (0.2, "pass"), (0.3, "fail"):
        data = parts.to_extinction(parts.run(zoo.SIR_20, 500, 1, params={"gamma": gamma}))
        assert judged(data, zoo.SIR_20.model).verdict == verdict


@pytest.mark.slow
def test_only_major_outbreaks_are_no_fault():
    paths = parts.run(zoo.SIR, 500, 1, init={"I": 1})
    assert judged(INFECTED(paths), init={"I": 1}).verdict == "pass"
    report = judged({"I": paths["I"][paths["R"][:, -1] > 100]}, init={"I": 1})
    assert (report.verdict, "major outbreaks" in report.diagnosis[0]) == ("inconclusive", True)


@pytest.mark.slow
def test_too_little_spread_is_caught():
    report = judged(parts.daily(parts.run(zoo.SIR, 200, 1, zoo.SIR.simulator(Fault.MEAN_WAIT))))
    assert report.verdict == "fail"
    assert "noise from row to row" in report.diagnosis[0]


@pytest.mark.slow
@pytest.mark.parametrize("setting", [zoo.SIR_STEPS, zoo.SIR.leaping(0.25)], ids=["steps", "leaps"])
def test_methods_with_steps(setting):
    for gamma, verdict in (0.14, "pass"), (0.18, "fail"):
        data = INFECTED(parts.run(setting, 200, 1, params={"gamma": gamma}))
        assert judged(data, method=setting.method, dt=setting.dt).verdict == verdict


@pytest.mark.slow
def test_false_alarms_stay_within_alpha():
    """At level 0.001 for each alpha."""
    designs = [each for each in false_alarms.PARTS if each.repeats >= 80]
    found = np.concatenate([false_alarms.p_values(each, 4) for each in designs])
    for alpha in false_alarms.ALPHAS:
        assert stats.binom.sf((found <= alpha).sum() - 1, len(found), alpha) > 0.001


@pytest.mark.slow
@pytest.mark.parametrize("wrong", [{}, {"rho": 0.56}, {"k": 4}])
def test_an_observation(right, wrong):
    text = zoo.TEXTS[zoo.SIR.system].format(**zoo.SIR.numbers)
    law = "observe cases ~ NegativeBinomial(mean = rho*incidence(infection), size = k)"
    model, true = (
        scm_dsl.parse(f"{text}param rho = 0.5, k = 10\n{law}"),
        {"rho": 0.5, "k": 10} | wrong,
    )
    random, means = np.random.default_rng(1), true["rho"] * parts.daily(right)[parts.NEW]
    report = judged({"cases": random.poisson(random.gamma(true["k"], means / true["k"]))}, model)
    assert report.verdict == ("fail" if wrong else "pass")
    assert all(report.diagnosis[0].startswith(f"{name} is about") for name in wrong)


@pytest.mark.slow
def test_final_sizes_alone(right):
    data = {"time": [100], "R": right["R"][:, -1:]}
    assert "errors that cancel among infection and recovery" in judged(data).untested
    assert judged(data, params={"beta": 0.3}).verdict == "fail"


ARRIVALS = """
    param base = 4, amp = 0.2, phase = 10, mu = 0.5
    dim age = young, old
    init X[age] = 0
    arrival[a in age]: -> X[a] @ base*(1 + amp*sin(2*pi*(t - phase)/50))
    loss[a in age]: X[a] -> @ mu
    time 0 to 100 step 1
"""


@pytest.mark.slow
@pytest.mark.parametrize("wrong", [{}, {"amp": 0.3}, {"phase": 15}])
def test_an_amplitude_and_a_phase_are_named_from_a_total(wrong):
    """Arrivals are Poisson, with the integral of their rate as the mean."""
    true, times = {"amp": 0.2, "phase": 10} | wrong, np.arange(101.0)
    wave = -true["amp"] * 50 / (2 * np.pi) * np.cos(2 * np.pi * (times - true["phase"]) / 50)
    counts = np.random.default_rng(1).poisson(2 * 4 * np.diff(times + wave), (500, 100))
    report = judged({"incidence(arrival)": counts}, scm_dsl.parse(ARRIVALS))
    assert covers(report, **true)
    if wrong:
        assert report.diagnosis[0].startswith(f"{next(iter(wrong))} is about")
    else:
        assert report.verdict == "pass"
        assert re.search(
            r"the rate of loss\[young\] and loss\[old\], which .* cannot see", str(report)
        )
