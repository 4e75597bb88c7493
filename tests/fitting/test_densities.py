"""Each observation's density, and each prior's, against SciPy."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import scm_dsl
from scm_dsl._expr.distributions import DISTRIBUTIONS
from scm_dsl._fitting.likelihood.densities import DENSITIES, log_densities
from scm_dsl._fitting.mcmc.priors import Priors
from scm_dsl._fitting.problem import problem_of

COUNTS = np.array([0, 1, 2, 7, 8, 9, 30, 400, 10**4, 10**6])
REALS = np.array([-3, 1e-9, 0.01, 0.3, 0.999, 1.7, 25, 4e3])


def rounded_normal(y, mean, sd):
    """On the side where the tails do not cancel."""
    low, high = np.where(y == 0, -np.inf, (y - 0.5 - mean) / sd), (y + 0.5 - mean) / sd
    low, high = np.where(low > 0, [-high, -low], [low, high])
    return special.log_ndtr(high) + np.log(
        -np.expm1(special.log_ndtr(low) - special.log_ndtr(high))
    )


def binomial(y, n, p):
    """For a large n, SciPy's `pmf` keeps more digits than its `logpmf`."""
    mass = stats.binom.pmf(y, n, p)
    return np.where(mass > 1e-300, np.log(mass.clip(1e-300)), stats.binom.logpmf(y, n, p))


def gamma(y, shape, scale):
    return stats.gamma.logpdf(y, shape, scale=scale)


CASES = {
    "Poisson(mean)": (stats.poisson.logpmf, [0], [1e-9], [3.5], [9e5]),
    "Binomial(n, p)": (binomial, [0, 0.5], [9, 0], [9, 1], [30, 0.3], [10**7, 1e-3]),
    "NegativeBinomial(mean, size)": (
        lambda y, m, k: stats.nbinom.logpmf(y, k, k / (k + m)),
        *([0, 2], [5, 0.01], [30, 7.9], [1e4, 300]),
    ),
    "BetaBinomial(n, mean, size)": (
        lambda y, n, p, k: stats.betabinom.logpmf(y, n, p * k, (1 - p) * k),
        *([9, 0.3, 0.5], [400, 0.9, 40], [10**4, 0.01, 1e3]),
    ),
    "RoundedNormal(mean, sd)": (rounded_normal, [-40, 2], [0.2, 0.1], [8.5, 3], [1e4, 900]),
    "Uniform(low, high)": (lambda y, a, b: stats.uniform.logpdf(y, a, b - a), [0, 2], [-5, 30]),
    "Normal(mean, sd)": (stats.norm.logpdf, [0, 1], [20, 1e-3]),
    "Beta(a, b)": (stats.beta.logpdf, [0.3, 0.5], [2, 9], [500, 3]),
    "Gamma(shape, scale)": (gamma, [0.1, 3], [1, 2], [60, 0.4]),
    "Gamma(shape, rate)": (lambda y, k, r: gamma(y, k, 1 / r), [2.5, 4]),
    "Gamma(mean, sd)": (lambda y, m, sd: gamma(y, (m / sd) ** 2, sd**2 / m), [20, 6]),
    "Exponential(rate)": (lambda y, r: stats.expon.logpdf(y, scale=1 / r), [0.2]),
    "Exponential(mean)": (lambda y, m: stats.expon.logpdf(y, scale=m), [7]),
    "LogNormal(meanlog, sdlog)": (
        lambda y, m, sd: stats.lognorm.logpdf(y, sd, scale=np.exp(m)),
        *([-1, 0.5], [3, 2]),
    ),
}


def test_every_distribution_has_a_density():
    assert DENSITIES.keys() == DISTRIBUTIONS.keys() == CASES.keys()


@pytest.mark.parametrize("op", CASES)
def test_a_density_is_scipy_s_far_into_its_tails(op):
    expected, *rows = CASES[op]
    values = COUNTS if DISTRIBUTIONS[op].whole else REALS
    arguments = np.array(rows, float).T[:, :, None]
    found = log_densities(op, values, *arguments)
    np.testing.assert_allclose(found, expected(values, *arguments), rtol=1e-9, atol=2e-8)


def test_a_negative_binomial_of_huge_size_is_a_poisson():
    found = log_densities("NegativeBinomial(mean, size)", COUNTS[:8], 20.0, 1e15)
    np.testing.assert_allclose(found, stats.poisson.logpmf(COUNTS[:8], 20), rtol=1e-9)


def priors_of(lines, *names):
    text = "param a = 0.5, b = 0.5, c = 2*a\ninit X = 1\nX -> @ a\nobserve y ~ Poisson(X)\n"
    network = scm_dsl.parse(text + lines)._network.compact
    problem = problem_of(network, {"t": [1], "y": [1]})
    return Priors(type(problem)(problem.job, problem.cases, names))


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("Uniform(2, 7)", stats.uniform(2, 5)),
        ("Normal(3, 0.5)", stats.norm(3, 0.5)),
        ("Beta(0.7, 4)", stats.beta(0.7, 4)),
        ("Gamma(shape = 3, scale = 2)", stats.gamma(3, scale=2)),
        ("Gamma(shape = 3, rate = 2)", stats.gamma(3, scale=0.5)),
        ("Gamma(mean = 6, sd = 3)", stats.gamma(4, scale=1.5)),
        ("Exponential(rate = 4)", stats.expon(scale=0.25)),
        ("Exponential(mean = 4)", stats.expon(scale=4)),
        ("LogNormal(meanlog = -1, sdlog = 0.5)", stats.lognorm(0.5, scale=np.exp(-1))),
    ],
)
def test_a_prior_keeps_its_mass_on_the_unbounded_scale(text, law):
    priors, grid = priors_of(f"prior a ~ {text}", "a"), np.linspace(-30, 10, 40_001)
    values, logs = priors.at(grid[:, None])
    mass = integrate.cumulative_trapezoid(np.exp(logs), grid, initial=0)
    np.testing.assert_allclose(mass, law.cdf(values[:, 0]), atol=1e-5)
    np.testing.assert_allclose(priors.positions(values)[25_000:], grid[25_000:, None], atol=1e-6)


def test_a_prior_whose_bound_is_computed_from_another_estimate():
    """With a ~ U(0, 1) and b ~ U(0, 2a), E[b] = 1/2 and E[ab] = 1/3."""
    priors = priors_of("prior b ~ Uniform(0, c)\nprior a ~ Uniform(0, 1)", "b", "a")
    axis = np.linspace(-20, 20, 201)
    values, logs = priors.at(np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2))
    (b, a), mass = values.T, np.exp(logs) * 0.2**2
    assert [mass.sum(), mass @ b, mass @ (a * b)] == pytest.approx([1, 1 / 2, 1 / 3], abs=1e-6)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("prior a ~ Normal(b, 1)\nprior b ~ Normal(c, 1)", "depend on themselves"),
        ("prior a ~ Normal(1, 0)\nprior b ~ Normal(0, 1)", r"a \(line 5\) has no spread"),
        ("param d = Beta(1, 1)\nprior a ~ Normal(d, 1)\nprior b ~ Beta(1, 1)", "d, which is drawn"),
    ],
)
def test_priors_that_give_no_density_are_refused(lines, message):
    with pytest.raises(scm_dsl.InputError, match=message):
        priors_of(lines, "a", "b")
