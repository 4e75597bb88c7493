"""Posteriors against grids and closed forms; and what a fit says, draws and saves."""

import json
import warnings

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats

import scm_dsl
from scm_dsl._cli import cli
from scm_dsl._fitting.convergence import arviz
from scm_dsl._fitting.mcmc import priors, sampling, workers
from tests.fitting import oracle

# Arrivals at rate k, each seen exactly: the posterior is Gamma(2 + 21, rate 1 + 4).
ARRIVALS = """
    param k = 3, twice = 2*k, other = 1
    init X = 0
    arrive: -> X @ k*other
    observe cases ~ Poisson(incidence(arrive))
    prior k ~ Gamma(shape = 2, rate = 1)
    time 0 to 8
"""
DATA, POSTERIOR = {"time": [1, 2, 3, 4], "cases": [5, 7, 3, 6]}, stats.gamma(23, scale=1 / 5)
QUICK = {"chains": 2, "draws": 500, "warmup": 150, "seed": 1, "threads": 1}


def quickly(text=ARRIVALS, data=DATA, **options):
    return scm_dsl.parse(text).fit(data, **{"method": "ode", **QUICK, **options})


@pytest.fixture(scope="module")
def fit():
    return quickly()


def misses(draws, cdf):
    """The worst gap at three quantiles, in standard errors. Over 4.5 has a chance under 1e-4."""
    shares, gaps = cdf(draws), []
    for share in (0.1, 0.5, 0.9):
        below = 1.0 * (shares < share)
        error = np.sqrt(share * (1 - share) / arviz().ess(below, method="mean"))
        gaps.append(abs(below.mean() - share) / error)
    return max(gaps)


def test_a_conjugate_posterior(fit):
    assert fit.converged
    assert list(fit.posterior) == ["k"]
    assert fit.posterior["k"].shape == (2, 500)
    assert misses(fit.posterior["k"], POSTERIOR.cdf) < 4.5
    assert misses(fit.posterior["k"], stats.gamma(23, scale=1 / 4).cdf) > 4.5
    np.testing.assert_array_equal(fit.posterior["twice"], 2 * fit.posterior["k"])
    with pytest.raises(KeyError, match="other was not estimated"):
        fit.posterior["other"]


def grid_marginals(data):
    """The distribution functions of beta and rho, by the midpoint rule."""
    edges = np.linspace(0, 5, 41), np.linspace(0, 1, 26)
    betas, rhos = ((each[1:] + each[:-1]) / 2 for each in edges)
    logs = [
        [oracle.forward(data, oracle.binomial_transitions, beta=b, rho=r)[0] for r in rhos]
        for b in betas
    ]
    mass = np.exp(logs) * np.outer(stats.gamma.pdf(betas, 3, scale=0.4), stats.beta.pdf(rhos, 2, 2))
    totals = (np.append(0, mass.sum(axis=axis).cumsum() / mass.sum()) for axis in (1, 0))
    return [lambda x, e=e, t=t: np.interp(x, e, t) for e, t in zip(edges, totals, strict=True)]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::scm_dsl.ModelWarning")
def test_particle_mcmc_agrees_with_a_grid_and_fails_without_the_jacobian(monkeypatch):
    text = oracle.TEXT + "prior beta ~ Gamma(shape = 3, scale = 0.4)\nprior rho ~ Beta(2, 2)"
    cdfs = grid_marginals(oracle.PREVALENCE)

    def worst():
        found = quickly(
            text, oracle.PREVALENCE, method="binomial", dt=0.5, draws=2500, particles=16
        )
        return max(map(misses, found.posterior.values(), cdfs))

    assert worst() < 4.5
    right = priors._Law.value
    monkeypatch.setattr(priors._Law, "value", lambda law, z: (right(law, z)[0], 0.0))
    assert worst() > 4.5


def test_a_forecast_goes_on_from_each_draw(fit):
    ahead = fit.forecast(runs=1000)
    assert ahead.times.tolist() == [5, 6, 7, 8]
    k = ahead["k"][:, 0]
    np.testing.assert_array_equal(k, fit.posterior["k"].ravel())
    np.testing.assert_allclose(ahead["X"], np.outer(k, ahead.times), rtol=1e-6)
    np.testing.assert_allclose(ahead.incidence("arrive"), np.outer(k, np.ones(4)), rtol=1e-6)
    halved = fit.forecast(times=[6], params={"other": 0.5}, runs=1000)
    np.testing.assert_allclose(halved["X"][:, 0], 5 * k, rtol=1e-6)
    np.testing.assert_allclose(fit.forecast(times=[6], params={"k": 1})["X"][:, 0], 4 * k + 2, 1e-6)


def test_a_forecast_can_be_resumed_from_its_file(fit, tmp_path):
    ahead = fit.forecast(runs=20)
    ahead.save(tmp_path / "ahead.parquet")
    for source in (ahead, tmp_path / "ahead.parquet"):
        later = scm_dsl.parse(ARRIVALS).simulate(resume=source, times=[10])
        np.testing.assert_allclose(later["X"][:, 0], 10 * ahead["k"][:, 0], rtol=1e-6)


@pytest.mark.slow
def test_stochastic_forecasts_have_the_predictive_distribution():
    """Every arrival is seen, so X(4) = 21, and the next day's count is negative binomial."""
    text = ARRIVALS.replace("Poisson(incidence(arrive))", "Binomial(incidence(arrive), 1)")
    found = quickly(text, method="gillespie", draws=3000)
    assert misses(found.posterior["k"], POSTERIOR.cdf) < 4.5
    np.testing.assert_array_equal(found.paths["X"], np.tile([5, 12, 15, 21], (400, 1)))
    assert set(found.paths["k"][:, 0]) <= set(found.posterior["k"].ravel())
    ahead = found.forecast(times=[5], runs=6000)
    np.testing.assert_array_equal(ahead["X"], 21 + ahead["cases"])
    counts, law = ahead["cases"].reshape(2, -1), stats.nbinom(23, 5 / 6)
    spread = np.random.default_rng(1).random(counts.shape)
    assert misses(counts, lambda y: law.cdf(y - 1) + spread * law.pmf(y)) < 4.5


@pytest.mark.slow
def test_it_finds_a_start_far_from_the_model_s_values():
    """The posterior is a thousandth as wide as the prior, and 40 times the default."""
    text = ARRIVALS.replace("Gamma(shape = 2, rate = 1)", "Gamma(shape = 0.001, rate = 0.001)")
    found = quickly(text, {"time": [1000], "cases": [120_000]})
    assert misses(found.posterior["k"], stats.gamma(120_000.001, scale=1 / 1000.001).cdf) < 4.5


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::scm_dsl.ModelWarning")
def test_threads_and_a_cluster_change_no_draw():
    from distributed import Client

    how = {"method": "gillespie", "draws": 60, "warmup": 30}
    one = quickly(**how)
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        others = quickly(**how | {"threads": 2}), quickly(**how, client=client)
    for other in others:
        np.testing.assert_array_equal(other.posterior["k"], one.posterior["k"])


@pytest.mark.filterwarnings("ignore:.*not converged:scm_dsl.ModelWarning")
def test_an_interrupted_fit_keeps_its_draws(fit, monkeypatch):
    monkeypatch.setattr(workers.Workers, "passes_in_a_task", 50)
    blocks = sampling._Sampler.blocks

    def interrupted(self, steps, done):
        for at, block in enumerate(blocks(self, steps, done)):
            if steps == 10**6 and at == 3:
                raise KeyboardInterrupt
            yield block

    monkeypatch.setattr(sampling._Sampler, "blocks", interrupted)
    with pytest.warns(scm_dsl.ModelWarning, match="interrupted after 150 of 1,000,000 draws"):
        part = quickly(draws=10**6)
    np.testing.assert_array_equal(part.posterior["k"], fit.posterior["k"][:, :150])


@pytest.mark.slow
def test_chains_in_two_modes_have_not_converged():
    text = ARRIVALS.replace("k*other", "100*k^2").replace(
        "Gamma(shape = 2, rate = 1)", "Normal(0, 9)"
    )
    with pytest.warns(scm_dsl.ModelWarning, match="have not converged for k .* fix a parameter"):
        found = quickly(text, {"time": [1], "cases": [900]}, chains=8, draws=100)
    assert not found.converged
    assert "Warning: the chains have not converged" in str(found)


def test_values_at_which_the_model_cannot_run_are_reported():
    text = ARRIVALS.replace("Gamma(shape = 2, rate = 1)", "Normal(0, 2)")
    with pytest.warns(scm_dsl.ModelWarning, match=r"could not run at .*with k = -"):
        found = quickly(text, {"time": [1], "cases": [0]}, draws=100, warmup=20)
    assert found.posterior["k"].min() >= 0


@pytest.mark.parametrize(
    ("old", "new", "options", "message"),
    [
        ("prior", "#", {}, "has no prior"),
        ("observe", "#", {}, "does not say how the data arises"),
        ("", "", {"params": {"k": 2}}, "fixes every parameter"),
        ("", "", {"params": {"other": 0}}, r"can explain the row at t = 1 \(cases = 5\)"),
        ("", "", {"params": {"other": -1}}, "could not run at any of the values tried: with k ="),
        ("", "", {"draws": 3}, "draws"),
    ],
)
def test_a_fit_that_cannot_be_made(old, new, options, message):
    with pytest.raises(scm_dsl.InputError, match=message):
        quickly(ARRIVALS.replace(old, new), **options)


def test_the_printout(fit):
    (row,) = (line.split() for line in str(fit).splitlines() if line.startswith("  k "))
    expected = np.quantile(fit.posterior["k"], [0.5, 0.025, 0.975])
    np.testing.assert_allclose(list(map(float, row[1:4])), expected, rtol=1e-3)
    assert float(row[4]) == pytest.approx(arviz().rhat(fit.posterior["k"]), abs=0.006)


def test_the_picture_has_the_data_and_the_prior(fit):
    import matplotlib
    from matplotlib import pyplot

    matplotlib.use("Agg")
    series, posterior = (figure := fit.plot(fit.forecast())).axes
    assert series.lines[-1].get_ydata().tolist() == DATA["cases"]
    assert len(series.collections) == 4
    grid, prior = posterior.lines[0].get_data()
    np.testing.assert_allclose(prior, stats.gamma.pdf(grid, 2))
    pyplot.close(figure)


@pytest.mark.slow
def test_the_command_writes_a_file_that_arviz_opens(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.scm").write_text("""
        calendar 2021-01-01
        dim age = young, old
        param k[age] = 3, draw = 1
        init X[age] = 0
        arrive[a in age]: -> X[a] @ k[a]
        observe cases[a in age] ~ Poisson(draw*incidence(arrive[a]))
        prior k[age] ~ Gamma(shape = 2, rate = 0.1)
        prior draw ~ Uniform(0.99, 1.01)
    """)
    (tmp_path / "d.csv").write_text("date,young,old\n2021-01-08,70,140\n2021-01-15,,135\n")
    command = ["fit", "m.scm", "--data", "d.csv", "--method", "ode", "--seed", "1"]
    more = ["-o", "f.nc", "--plot", "f.svg", "--forecast", "2021-01-29", "--warmup", "200"]
    done = CliRunner().invoke(cli, [*command, *more, "--draws", "400"])
    assert (done.exit_code, done.stderr) == (0, "")
    assert all(word in done.stdout for word in ("k[old]", "2021-01-29", "sum(cases)"))
    assert (tmp_path / "f.svg").stat().st_size > 0
    with warnings.catch_warnings(action="ignore"):
        stored = arviz().from_netcdf("f.nc")
    assert stored.posterior["k"].sel(age="old").mean() == pytest.approx(277 / 14.1, rel=0.03)
    assert stored.posterior["draw_"].shape == (4, 400)
    assert stored.observed_data["cases"].sel(age="old").values.tolist() == [140, 135]
    assert stored.predictions["cases"].shape == (1000, 2, 2)
    assert json.loads(stored.posterior.attrs["scm_dsl"])["seed"] == 1

    exact = stats.poisson.logpmf([70, 140, 135], 21).sum()
    assert f"log-likelihood {exact:.2f}" in CliRunner().invoke(cli, [*command, "--loglik"]).stdout
    assert CliRunner().invoke(cli, [*command, "--draws", "8", "--warmup", "5"]).exit_code == 3
    for wrong, message in (
        (["-o", "f.csv"], "end its name in .nc"),
        (["--forecast", "2021-01-10"], "after the data's last"),
        (["--loglik", "--draws", "9"], "does not go with --loglik"),
    ):
        done = CliRunner().invoke(cli, [*command, *wrong])
        assert done.exit_code == 2
        assert message in done.stderr
