"""Repeats, transfers, stops, draws and dates in exports, as libRoadRunner runs them."""

from datetime import date

import numpy as np
import pytest
from scipy import stats

from scm_dsl import _sbml
from scm_dsl._base.errors import InputError
from scm_dsl._engine import Simulator
from scm_dsl._expr.distributions import DISTRIBUTIONS, draws_in
from scm_dsl._language import ModelError
from tests.networks import parse
from tests.sbml.common import libsbml, roadrunner_solution

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:(?s).*true-at-start")


def exported(text, stochastic=False):
    sbml = _sbml.to_sbml(parse(text), stochastic=stochastic)
    document = libsbml.readSBMLFromString(sbml)
    document.checkConsistency()
    errors = map(document.getError, range(document.getNumErrors()))
    assert [each.getMessage() for each in errors if each.isError() or each.isFatal()] == []
    return sbml


def imported(sbml, folder):
    (folder / "m.xml").write_text(sbml, encoding="utf-8")
    return _sbml.load(folder / "m.xml").flat


REPEATS = """
    param gap = 0.1
    init A = 0, B = 0, C = 0, D = 0, E = 0, F = 0, X = 0
    -> X @ 1
    every 1: A = A + 1
    every 0.1 from 0.1 until 0.3: B = B + 1
    every 1 from -2: C = C + 1
    every gap until 0.3: D = D + 1
    at 0.3: D = 10*D
    at 0.3: E = 10*E
    every 0.1 until 0.3: E = E + 1
    when A >= 2: F = F + C
"""
TRANSFERS = """
    init S = 10, V = 0, W = 0, P = 7, Q = 0, K = 2, M = 5, N = 0, X = 0
    -> X @ 1
    at 1: S -> V by 6, V -> W by 3, S -> W by 6, -> S by 1, 2 P -> Q by 9, K + M -> K + N by 4
"""
STOPS = """
    init A = 100, B = 0, C = 0
    let half = 0.25 + 0*B
    A -> @ half
    A -> @ half
    every 1: B = B + 1
    when t > 3: C = 1
    stop when A < 50
"""
CASES = {
    # At 0.3, D's third firing comes before its `at`, and E's after. F sees C's firing at 2.
    "repeats": (REPEATS, 2.5, {"A": 2, "B": 3, "C": 3, "D": 30, "E": 21, "F": 3}),
    "transfers": (TRANSFERS, 2, {"S": 1, "V": 6, "W": 4, "P": 0, "Q": 3.5, "K": 2, "M": 3, "N": 2}),
    "a stop": (STOPS, 5.5, {"A": 50, "B": 1, "C": 0}),  # at 2 log 2
    "a stop at the start": (STOPS.replace("< 50", "> 50"), 5.5, {"A": 100, "B": 0, "C": 0}),
    "a stop that an event undoes": (
        "init A = 0, X = 0\n-> X @ 1\nstop when A > 0\nat 1: A = 1\nwhen A > 0: A = 0",
        3,
        {"X": 3},
    ),
    "a start from lets and counts": (
        "let n = 100 + t\ninit S = n - I(0), I = 7, X = 0\n(S, I) -> X @ 1",
        1,
        {"S": 93 / np.e, "I": 7 / np.e},
    ),
}
each_case = pytest.mark.parametrize(("text", "time", "expected"), CASES.values(), ids=CASES)


@each_case
def test_libroadrunner_gives_the_closed_form(text, time, expected):
    found = roadrunner_solution(exported(text), expected, [0, time])[-1]
    assert dict(zip(expected, found, strict=True)) == pytest.approx(expected, rel=1e-6)


@each_case
@pytest.mark.filterwarnings("ignore:.*triggered at one instant")
def test_the_import_of_the_export_gives_the_closed_form(text, time, expected, tmp_path):
    paths = Simulator.of(imported(exported(text), tmp_path)).simulate(method="ode", times=[time])
    assert {name: paths[name][0, 0] for name in expected} == pytest.approx(expected, rel=1e-6)


def test_the_stochastic_cut_rounds_down():
    found = roadrunner_solution(exported(TRANSFERS, stochastic=True), ["P", "Q"], [0, 2])
    assert found[-1].tolist() == [1, 3]


def test_a_repeat_follows_its_period_when_that_is_edited():
    sbml = exported("param gap = 0.1\ninit A = 0, X = 0\n-> X @ 1\nevery gap: A = A + 1")
    edited = sbml.replace('value="0.1"', 'value="0.4"')
    assert [roadrunner_solution(each, ["A"], [0, 1.05])[-1, 0] for each in (sbml, edited)] == [
        10,
        2,
    ]


def test_the_calendar_comes_back_with_the_start_at_zero(tmp_path):
    text = "calendar 2020-03-01\ninit A = 0\n-> A @ 0\nevery 7: A = A + 1\ntime 2020-03-11 to 50"
    with pytest.warns(UserWarning, match="time 10 of this model"):
        sbml = exported(text)
    assert imported(sbml, tmp_path).calendar == date(2020, 3, 11)
    assert roadrunner_solution(sbml, ["A"], [0, 6.9, 7.1])[:, 0].tolist() == [0, 0, 1]
    with pytest.warns(UserWarning) as caught:
        sbml = exported(text.replace("2020-03-11", "0.5"))
    assert "the calendar is left out" in str(caught[1].message)
    assert imported(sbml, tmp_path).calendar is None


def test_the_ode_form_says_what_it_cannot_keep():
    text = "init S = 10, V = 0\nS -> V @ 0\nat 1: S -> V by Binomial(S, 0.25)"
    with pytest.warns(UserWarning, match="each draw on line 3 is written as its mean"):
        assert roadrunner_solution(exported(text), ["V"], [0, 2])[-1, 0] == 2.5
    with pytest.raises(InputError, match="`RoundedNormal` on line 3"):
        exported(text.replace("Binomial(S, 0.25)", "RoundedNormal(mean = 2, sd = 1)"))
    with pytest.warns(UserWarning, match="`stop when` on line 3 tests with =="):
        exported("init I = 3\nI -> @ total: 1\nstop when I == 0")


def test_observations_and_priors_are_left_out_by_name():
    text = "param k = 1\ninit I = 3\nend: I -> @ k\n"
    with pytest.warns(UserWarning) as caught:
        sbml = exported(text + "observe y ~ Poisson(incidence(end))\nprior k ~ Beta(2, 2)")
    assert [str(each.message).split("out ")[1] for each in caught] == ["`observe y`", "`prior k`"]
    assert sbml == exported(text)


def test_an_export_with_draws_is_refused_by_import(tmp_path):
    with pytest.raises(ModelError, match="`distrib` is not supported"):
        imported(exported("init I = Poisson(3)\nI -> @ 1"), tmp_path)


def rounded_normal_cdf(x):
    return stats.norm(1, 2).cdf(np.floor(x) + 0.5) * (x >= 0)


LAWS = {
    "Poisson(4)": stats.poisson(4).cdf,
    "Binomial(10, 0.3)": stats.binom(10, 0.3).cdf,
    "Uniform(1, 3)": stats.uniform(1, 2).cdf,
    "Normal(3, 2)": stats.norm(3, 2).cdf,
    "Beta(2, 5)": stats.beta(2, 5).cdf,
    "NegativeBinomial(mean = 6, size = 2)": stats.nbinom(2, 2 / 8).cdf,
    "BetaBinomial(n = 10, mean = 0.25, size = 4)": stats.betabinom(10, 1, 3).cdf,
    "Gamma(shape = 2, scale = 3)": stats.gamma(2, scale=3).cdf,
    "Gamma(shape = 2, rate = 3)": stats.gamma(2, scale=1 / 3).cdf,
    "Gamma(mean = 6, sd = 3)": stats.gamma(4, scale=1.5).cdf,
    "Exponential(rate = 4)": stats.expon(scale=1 / 4).cdf,
    "Exponential(mean = 4)": stats.expon(scale=4).cdf,
    "LogNormal(meanlog = 1, sdlog = 0.5)": stats.lognorm(0.5, scale=np.e).cdf,
    "RoundedNormal(mean = 1, sd = 2)": rounded_normal_cdf,
}


def seeded_solver(sbml):
    solver = pytest.importorskip("roadrunner").RoadRunner(sbml)
    solver.setSeed(1, False)
    return solver


def test_each_draw_in_an_event_has_its_distribution():
    """By the Dvoretzky-Kiefer-Wolfowitz inequality, at a level of 1e-6 for each."""
    names, size = [f"p{at}" for at in range(len(LAWS))], 2000
    text = f"""
        param {", ".join(f"{name} = 0" for name in names)}, flat = 0
        init S = 1000000, V = 0, X = 0
        -> X @ 1 + 0*({" + ".join(names)} + flat)
        every 1: {", ".join(map(" = ".join, zip(names, LAWS, strict=True)))}
        every 1: S -> V by Poisson(3), flat = if(S > 0, Gamma(mean = 2, sd = 0*S), Poisson(-S))
    """
    assert {each.op for each in draws_in(*parse(text).events[0].values)} == set(DISTRIBUTIONS)
    times, columns = [0, *(np.arange(size) + 1.5)], ["S", "V", "flat", *names]
    solver = seeded_solver(exported(text, stochastic=True))
    s, v, flat, *samples = np.array(solver.simulate(times=times, selections=columns))[1:].T
    assert set(s + v) == {1000000} and set(flat) == {2}
    bound = np.sqrt(np.log(2 / 1e-6) / (2 * size))

    def distance(sample, cdf):
        return np.abs(np.searchsorted(np.sort(sample), sample, "right") / size - cdf(sample)).max()

    for (draw, cdf), sample in zip(LAWS.items(), samples, strict=True):
        assert distance(sample, cdf) < bound, draw
    assert distance(np.diff(v, prepend=0), stats.poisson(3).cdf) < bound
    assert distance(samples[7], stats.gamma(3, scale=2).cdf) > bound  # with its arguments swapped


def test_a_random_start_is_drawn_for_each_run():
    solver = seeded_solver(exported("init I = Poisson(10)\nI -> @ 1"))
    starts = []
    for _ in range(200):
        solver.resetToOrigin()
        starts.append(solver["I"])
    low, high = stats.poisson(2000).interval(1 - 1e-6)
    assert low <= sum(starts) <= high and len(set(starts)) > 1


def test_a_start_that_reads_a_draw_is_written_with_one_draw_and_a_warning():
    with pytest.warns(UserWarning, match="the starting value of `S` reads another that is drawn"):
        sbml = exported("init I = Poisson(10), S = 1000 - I(0)\nS -> I @ 1")
    assert sbml.count("distrib/poisson") == 1
