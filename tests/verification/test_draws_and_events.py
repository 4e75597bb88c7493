"""Draws, repeats, transfers and stops: in the reference, in our own output, and in generated tests.

Verifications are at the default level of 0.001, and each other statistical assertion at 1e-6.
"""

import numpy as np
import pytest
from scipy import stats

import scm_dsl
from benchmarks.zoo.events import EXACT, TEXT
from scm_dsl._codegen import simulator_source
from scm_dsl._expr.distributions import DISTRIBUTIONS
from scm_dsl._expr.nodes import Call, Number
from scm_dsl._model.evaluate import starting_values
from scm_dsl._verification.pytest_file.writer import plan_suite, pytest_files
from scm_dsl._verification.reference.draws import realise
from scm_dsl._verification.reference.model import ReferenceModel
from tests.verification.common import verdicts

LAWS = {
    "Poisson(mean)": ((4,), stats.poisson(4)),
    "Binomial(n, p)": ((9, 0.3), stats.binom(9, 0.3)),
    "Uniform(low, high)": ((-1, 3), stats.uniform(-1, 4)),
    "Normal(mean, sd)": ((1, 2), stats.norm(1, 2)),
    "Beta(a, b)": ((2, 5), stats.beta(2, 5)),
    "NegativeBinomial(mean, size)": ((6, 2), stats.nbinom(2, 0.25)),
    "BetaBinomial(n, mean, size)": ((9, 0.25, 8), stats.betabinom(9, 2, 6)),
    "Gamma(shape, scale)": ((3, 2), stats.gamma(3, scale=2)),
    "Gamma(shape, rate)": ((3, 2), stats.gamma(3, scale=0.5)),
    "Gamma(mean, sd)": ((6, 3), stats.gamma(4, scale=1.5)),
    "Exponential(rate)": ((4,), stats.expon(scale=0.25)),
    "Exponential(mean)": ((4,), stats.expon(scale=4)),
    "LogNormal(meanlog, sdlog)": ((1, 0.5), stats.lognorm(0.5, scale=np.e)),
    "RoundedNormal(mean, sd)": ((1, 2), stats.norm(0.5, 2)),  # at whole numbers from 0
}


def reference(text):
    network = scm_dsl.parse(text)._network.flat
    return ReferenceModel(network, starting_values(network.at_means))


@pytest.mark.parametrize("op", DISTRIBUTIONS)
def test_the_reference_draws_from_each_distribution(op):
    """By the Dvoretzky-Kiefer-Wolfowitz bound, which holds for counts too."""
    (arguments, law), size = LAWS[op], 50_000
    draw = Call(op, tuple(map(Number, arguments)))
    (sample,) = realise((draw,), {}, size, np.random.default_rng(1))
    values, counts = np.unique(sample, return_counts=True)
    gap = np.abs(np.cumsum(counts) / size - law.cdf(values)).max()
    assert gap < np.sqrt(np.log(2e6) / (2 * size))


def test_the_reference_repeats_at_the_times_as_written():
    model = reference("init X = 0\n-> X @ 1\nevery 0.1 from -0.2 until 0.3: X = X + 1")
    assert model.schedule.timetable.until(5)[0].tolist() == [0, 0.1, 0.2, 0.3]


def test_the_reference_cuts_transfers_to_what_was_there():
    model = reference(
        "init A = 50, B = 0, C = 0, D = 7, E = 0\nA -> @ 1\n"
        "at 0: A -> B by 30, A -> C by 30, B -> C by 5, 2 D -> E by 100"
    )
    assert model.usual_start(stochastic=True).tolist() == [0, 30, 20, 1, 3]
    assert model.usual_start(stochastic=False).tolist() == [0, 30, 20, 0, 3.5]


def failures(folder, text, trials):
    """What the tests of `TEXT` say of the module for another text, as an engine's mistake."""
    plan = plan_suite(scm_dsl.parse(TEXT)._network, None)
    module = simulator_source(scm_dsl.parse(text)._network.flat)
    (folder / "m_sim.py").write_text(module, encoding="utf-8")
    scope = {"__file__": str(folder / "test_m_sim.py")}
    exec(pytest_files(plan, "test", "m_sim.py")["test.py"], scope)
    for name, options in scope["TRIALS"].items():
        options["runs"] = 40 if name == "ode" else 300
    found = {}
    for name, test in scope.items():
        for trial in set(test.pytestmark[0].args[1]) & trials if name.startswith("test_") else ():
            try:
                test(trial)
            except AssertionError as failure:
                found[name, trial] = str(failure)
            except pytest.skip.Exception:
                assert text != TEXT, (name, trial)
    return found


@pytest.mark.slow
def test_a_right_module_passes_every_test_and_skips_none(tmp_path):
    assert not failures(tmp_path, TEXT, {"gillespie", "event log", "binomial", "tau", "ode"})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("right", "wrong", "test", "line"),
    [
        ("S, 0.4", "S, 0.36", "events", 5),
        ("every 10", "every 10 until 25", "events", 5),
        ("Poisson(10)", "round(Uniform(10, 10.1))", "start", 2),
        ("Normal(0, 0.1)", "Normal(0, 0.13)", "events", 6),
        ("I <= 3", "I <= 2", "stops", 7),
        ("I <= 3", "I <= 4", "stops", 7),
    ],
)
def test_a_wrong_module_fails_a_test_that_uses_no_engine(tmp_path, right, wrong, test, line):
    found = failures(tmp_path, TEXT.replace(right, wrong), {"event log"})
    assert f"line {line}" in found[f"test_{test}", "event log"].splitlines()[0]


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["parquet", "nc"])
def test_our_own_files_show_what_was_drawn(tmp_path, suffix):
    EXACT.model.simulate(runs=60, seed=1).save(path := tmp_path / f"runs.{suffix}")
    report = scm_dsl.verify(EXACT.model, path, seed=1)
    assert report and {"restart", "start", "events", "stops"} <= verdicts(report).keys(), report


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["parquet", "nc"])
def test_our_own_files_show_a_parameter_that_no_event_sets(tmp_path, suffix):
    model = scm_dsl.parse(
        "dim g = a, b\nparam k[g] = Uniform(0.1, 0.3)\ninit X[g] = 50\n"
        "death[i in g]: X[i] -> @ k[i]\ntime 0 to 10"
    )
    model.simulate(runs=60, seed=1).save(path := tmp_path / f"runs.{suffix}")
    report = scm_dsl.verify(model, path, seed=1)
    assert report and {"restart", "start"} <= verdicts(report).keys(), report


@pytest.mark.slow
def test_counts_alone_pass_with_the_hidden_parameter_untested():
    report = scm_dsl.verify(EXACT.model, EXACT.model.simulate(runs=200, seed=1).states, seed=1)
    assert report and "restart" not in verdicts(report), report
    assert any("beta (line 1 and 6)" in each for each in report.untested)


def test_a_count_that_follows_from_a_draw_is_held_to_it():
    states = EXACT.model.simulate(runs=40, seed=1).states.copy()
    states[:, :, 1] += 1
    assert "line 2 makes it" in scm_dsl.verify(EXACT.model, states, seed=1).diagnosis[0]


def test_runs_that_start_late_are_refused():
    model, later = EXACT.model, np.arange(5, 20)
    first = model.simulate(runs=5, seed=1, times=[0, 5])
    sources = {
        "began at t = 5": model.simulate(runs=5, seed=1, start=5, times=later),
        "resumed at t = 5": model.simulate(resume=first, seed=2, times=later),
        "needs a row at t = 0": model.simulate(runs=5, seed=1, times=later),
    }
    for reason, source in sources.items():
        with pytest.raises(scm_dsl.InputError, match=reason):
            scm_dsl.verify(model, source)
