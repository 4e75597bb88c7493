"""The particle filter. Each comparison allows 4.5 standard errors, a level of under 1e-5."""

import os
import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import scm_dsl
from scm_dsl._fitting.likelihood import filtering
from tests.fitting import oracle

pytestmark = pytest.mark.filterwarnings("ignore:.*(has no values|dt = ):scm_dsl.ModelWarning")
SIR = scm_dsl.parse(oracle.TEXT)
EXACT, CHAIN = {"method": "gillespie"}, {"method": "binomial", "dt": 0.5}
METHODS = [(EXACT, oracle.exact_transitions), (CHAIN, oracle.binomial_transitions)]
each_method = pytest.mark.parametrize(("how", "transitions"), METHODS, ids=["exact", "binomial"])
each_series = pytest.mark.parametrize(
    "data", [oracle.PREVALENCE, oracle.INCIDENCE], ids=["prevalence", "incidence"]
)


def standard_errors(logliks, exact):
    """How far the mean of the estimates of the likelihood is from the exact one."""
    ratios = np.exp(np.array(logliks) - exact)
    return (ratios.mean() - 1) / stats.sem(ratios)


@each_method
@each_series
@pytest.mark.filterwarnings("ignore:.*no particle can:scm_dsl.ModelWarning")
def test_a_few_particles_give_an_unbiased_likelihood(data, how, transitions):
    found = [SIR.filter(data, particles=11, seed=seed, **how).loglik for seed in range(700)]
    exact, _ = oracle.forward(data, transitions)
    assert abs(standard_errors(found, exact)) < 4.5
    assert abs(standard_errors(found, oracle.forward(data, transitions, gamma=0.8)[0])) > 4.5


@each_method
@each_series
def test_many_particles_tell_apart_rates_that_differ_by_a_twentieth(data, how, transitions):
    found = [SIR.filter(data, particles=20_000, seed=seed, **how).loglik for seed in range(30)]
    assert abs(standard_errors(found, oracle.forward(data, transitions)[0])) < 4.5
    assert abs(standard_errors(found, oracle.forward(data, transitions, beta=1.14)[0])) > 4.5


@each_method
def test_paths_follow_the_smoothing_distribution(how, transitions):
    data = oracle.PREVALENCE | oracle.INCIDENCE
    paths = [SIR.filter(data, particles=5000, seed=seed, **how).paths for seed in range(30)]
    means = np.array([each.states.mean(axis=0) for each in paths])
    expected = oracle.forward(data, transitions)[1] @ oracle.STATES
    assert (abs(means.mean(axis=0) - expected) < 5.5 * stats.sem(means)).all()  # ten of them
    first = paths[0]
    assert first.times.tolist() == data["time"]
    np.testing.assert_array_equal(first.incidence("infection"), -np.diff(first["S"], prepend=12))
    later = SIR.simulate(resume=first, times=[6, 8], seed=1)
    np.testing.assert_array_equal(later.states[:, 0], first.states[:, -1])


def test_a_missing_row_adds_nothing_but_ends_an_interval():
    run = SIR.filter(oracle.INCIDENCE, particles=500, seed=1)
    assert (run.logliks[1], run.ess[1]) == (0, 500)
    assert run.loglik == run.logliks.sum()


# Each feature that a particle must carry from row to row. `c` and `y` are the observations' means.
BASE = "param k = 0.4\ninit X = 30, Y = 0\nout: X -> Y @ k\nY -> @ 0.3\ntime 0 to 6\n"
KNOTS = ", ".join(f"{0.7 * n:.1f}: {3 * (n % 3)}" for n in range(8))
FEATURES = {
    "seasons": BASE + f"-> X @ 6*(1 + sin(2*t)) + steps({KNOTS})\n-> Y @ linear({KNOTS})",
    "repeats": BASE + "every 1.5: k = Gamma(mean = k, sd = 0.1), Y -> X by Binomial(Y, 0.5)",
    "triggers": BASE + "when Y > 11: k = k/2, X = X + 5\nwhen t > 3.1 and X < 12: X = 20",
    "stops": BASE + "stop when Y > 12",
    "random start": BASE.replace("0.4", "Uniform(0.2, 0.6)").replace("30", "Poisson(30)")
    + "param due = Uniform(1, 4)\nat due: X = X + 9\n"
    + f"-> Y @ linear({KNOTS.replace(': 6', ': 3*due')})",
}
OBSERVED = "\nobserve c ~ Poisson(1 + incidence(out))\nobserve y ~ Normal(Y + 10*k, 4)"
HOWS = {
    "exact": EXACT,
    "binomial": CHAIN,
    "fixed tau": {"method": "tau", "dt": 0.5},
    "adaptive tau": {"method": "tau"},
}
# Each compiles two kernels. The two forms of tau share most of their code, and so take turns.
CASES = [
    (feature, method)
    for at, feature in enumerate(FEATURES)
    for method in ("exact", "binomial", "fixed tau" if at % 2 == 0 else "adaptive tau")
]


def by_weighing_whole_runs(model, data, how):
    """The likelihood as a plain mean over runs, with its relative standard error."""
    runs = model.simulate(runs=200_000, seed=1, times=[0, *data["time"]], **how)
    logs = stats.poisson.logpmf(data["c"], 1 + runs.incidence("out")[:, 1:])
    logs += stats.norm.logpdf(data["y"], (runs["Y"] + 10 * runs["k"])[:, 1:], 4)
    weights = np.exp(logs.sum(axis=1))
    return np.log(weights.mean()), stats.sem(weights) / weights.mean()


@pytest.mark.slow
@pytest.mark.parametrize(("feature", "method"), CASES)
def test_a_particle_carries_its_whole_state(feature, method):
    model, how = scm_dsl.parse(FEATURES[feature] + OBSERVED), HOWS[method]
    one = model.simulate(seed=5, times=[0, 1, 3, 3.5, 5], **how)
    data = {"time": one.times[1:], "c": one["c"][0, 1:], "y": one["y"][0, 1:]}
    expected, error = by_weighing_whole_runs(model, data, how)
    found = [model.filter(data, particles=5000, seed=seed, **how).loglik for seed in range(30)]
    ratios = np.exp(np.array(found) - expected)
    allowed = 4.5 * np.hypot(error, stats.sem(ratios))
    assert abs(ratios.mean() - 1) < allowed < 0.15


@pytest.mark.slow
@pytest.mark.parametrize("groups", [2, 52])
def test_strata_that_do_not_mix_have_the_product_of_their_likelihoods(groups):
    """The larger model takes the kernel's loops, and a matrix product."""
    model = scm_dsl.parse(f"""
        dim g = 1..{groups}
        param C[a in g, b in g] = if(a == b, 1.2, 0)
        init S[g] = 12, I[g] = 2
        infection[a in g]: S[a] -> I[a] @ sum(C[a, b]*I[b] for b in g)/14
        recovery[a in g]: I[a] -> @ 0.4
        observe ill[a in g] ~ Binomial(I[a], 0.7)
        observe cases[a in g] ~ Poisson(0.1 + 0.7*incidence(infection[a]))
    """)
    data = {"time": oracle.PREVALENCE["time"], "ill[1]": oracle.PREVALENCE["ill"]}
    data[f"cases[{groups}]"] = oracle.INCIDENCE["cases"]
    for how, transitions in METHODS:
        found = [model.filter(data, particles=64, seed=seed, **how).loglik for seed in range(60)]
        exact = sum(
            oracle.forward(x, transitions)[0] for x in (oracle.PREVALENCE, oracle.INCIDENCE)
        )
        assert abs(standard_errors(found, exact)) < 4.5 < abs(standard_errors(found, exact + 1))


@pytest.mark.parametrize("how", [EXACT, CHAIN], ids=["exact", "binomial"])
def test_threads_change_nothing(how, monkeypatch):
    monkeypatch.setattr(filtering, "_WORTH_THREADS", 0.0)
    one, *others = (
        SIR.filter(oracle.INCIDENCE, particles=3001, seed=3, threads=n, **how) for n in (1, 2, 5)
    )
    for other in others:
        np.testing.assert_array_equal([other.logliks, other.ess], [one.logliks, one.ess])
        np.testing.assert_array_equal(other.paths.states, one.paths.states)


def test_memory_does_not_grow_with_particles_times_rows():
    data = {"time": np.arange(1, 401), "cases": np.zeros(400)}
    SIR.filter(data, particles=5000, seed=1)
    tracemalloc.start()
    SIR.filter(data, particles=5000, seed=1)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 400 * 5000  # a byte for each


@pytest.mark.parametrize("how", [EXACT, {"method": "ode"}], ids=["exact", "ode"])
def test_a_row_that_nothing_explains_is_named(how):
    with pytest.warns(scm_dsl.ModelWarning, match=r"explain the row at t = 2 \(ill = 15\), so"):
        run = SIR.filter({"time": [1, 2, 3], "ill": [2, 15, 2]}, seed=1, **how)
    assert run.loglik == run.logliks[1] == -np.inf
    assert np.isfinite(run.logliks[[0, 2]]).all()
    assert run.ess[1] == 0
    assert np.isfinite(run.paths.states).all()


@pytest.mark.parametrize("how", [EXACT, {"method": "ode"}], ids=["exact", "ode"])
def test_an_observation_with_impossible_arguments_is_an_error(how):
    with pytest.raises(scm_dsl.SimulationError, match=r"line 6 draws from Binomial.*p = 1.5"):
        SIR.filter(oracle.PREVALENCE, params={"rho": 1.5}, **how)


DECAY = "init X = {}\nout: X -> @ 0.3\nobserve c ~ Poisson(incidence(out))"
DECAYED = {"t": [2, 3, 7], "c": [50, 11, 30]}
SHARES = -np.diff(np.exp(-0.3 * np.array([0, 2, 3, 7])))


def test_the_ode_s_likelihood_is_exact():
    run = scm_dsl.parse(DECAY.format(100)).filter(DECAYED, method="ode")
    expected = stats.poisson.logpmf(DECAYED["c"], 100 * SHARES)
    np.testing.assert_allclose(run.logliks, expected, rtol=1e-6)


@pytest.mark.slow
def test_the_ode_s_likelihood_is_averaged_over_a_random_start():
    model, starts = scm_dsl.parse(DECAY.format("Poisson(100)")), np.arange(1, 300)
    given_start = stats.poisson.logpmf(DECAYED["c"], starts[:, None] * SHARES).sum(axis=1)
    exact = special.logsumexp(given_start + stats.poisson.logpmf(starts, 100))
    found = [model.filter(DECAYED, method="ode", seed=seed).loglik for seed in range(30)]
    assert abs(standard_errors(found, exact)) < 4.5 < abs(standard_errors(found, given_start[99]))


def test_observing_changes_no_path_and_draws_from_the_law():
    plain = scm_dsl.parse(oracle.TEXT.replace("observe", "#")).simulate(runs=4000, seed=2)
    result = SIR.simulate(runs=4000, seed=2)
    np.testing.assert_array_equal(result.states, plain.states)
    for name, mean, variance in (
        ("ill", 0.7 * result["I"], 0.21 * result["I"]),
        ("cases", *[0.1 + 0.7 * result.incidence("infection")] * 2),
    ):
        gaps = result[name] - mean
        assert abs(gaps.sum()) < 4.5 * np.sqrt(variance.sum())
        assert np.square(gaps).sum() == pytest.approx(variance.sum(), rel=0.08)


@pytest.mark.slow
@pytest.mark.skipif(not os.environ.get("SCM_DSL_MEASLES"), reason="SCM_DSL_MEASLES is not set")
@pytest.mark.parametrize(
    ("town", "expected"), [("london", -3797.7), ("bristol", -2681.7), ("hastings", -1582.2)]
)
def test_measles_has_the_likelihood_of_an_independent_filter(town, expected, tmp_path):
    """A pass has an sd of up to 2.5 and is low by up to 3. The expected figure's sd is near 1."""
    folder = Path(os.environ["SCM_DSL_MEASLES"], town)
    shutil.copyfile(folder / "demography.csv", tmp_path / "demography.csv")
    model = scm_dsl.load(
        shutil.copy(Path(__file__).parents[2] / "benchmarks/fitting/measles.scm", tmp_path)
    )
    params = pd.read_csv(folder / "parameters.csv").iloc[0].to_dict()

    def loglik(**changes):
        how = {"method": "binomial", "dt": 1, "particles": 6000, "seed": 1}
        return model.filter(folder / "cases.csv", params=params | changes, **how).loglik

    assert -14 < loglik() - expected < 9
    if town == "london":
        assert loglik(amplitude=0.3) < expected - 14
