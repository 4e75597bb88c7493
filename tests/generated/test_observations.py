"""The generated tests of `observe` lines. Each statistical check here is at the level 0.001."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import integrate, stats

import scm_dsl
from scm_dsl._expr.distributions import DISTRIBUTIONS
from scm_dsl._expr.nodes import Call, Number
from scm_dsl._model.evaluate import starting_values
from scm_dsl._verification.observations.filtering import judge_filter
from scm_dsl._verification.observations.forward import HiddenChain
from scm_dsl._verification.observations.laws import Law
from scm_dsl._verification.observations.sampling import ObservationDraws, judge_draws
from scm_dsl._verification.reference.draws import realise
from scm_dsl._verification.reference.model import ReferenceModel
from tests.verification.test_generated import write

LEVEL = 0.001
TEXT = """
param beta = 0.6, gamma = 0.25, rho = 0.8, size = 10
init S = 900, I = 100, R = 0
infection: S -> I @ beta*I/(S + I + R)
recovery: I -> R @ gamma
observe cases ~ NegativeBinomial(mean = rho*incidence(infection), size = size)
observe ill ~ Binomial(I, 0.5)
time 0 to 30
"""
MODEL = scm_dsl.parse(TEXT)
EXACT_FILTER = partial(MODEL.filter, method="gillespie")


@pytest.mark.parametrize("op", DISTRIBUTIONS)
def test_scipys_laws_are_those_of_numpys_samplers(op):
    row = DISTRIBUTIONS[op]
    given = [{"n": 9, "high": 3, "size": 4, "sd": 1.5}.get(name, 0.6) for name in row.arguments]
    draw = Call(op, (*map(Number, map(float, given)), Number(0.0)))
    (values,) = realise((draw,), {}, 1000, np.random.default_rng(1))
    law = Law.of(draw, {}, values.shape)
    assert (
        judge_draws([ObservationDraws("y", law, values)], LEVEL / len(DISTRIBUTIONS), 1).p_value
        is None
    )
    assert judge_draws([ObservationDraws("y", law, values + 1)], LEVEL, 1).p_value < LEVEL
    one = law[:1]
    if row.whole:
        mass = np.exp(one.log_density(np.arange(3.0))).sum()
        assert mass == pytest.approx(one.cdf(np.array([2.0]))[0])
    else:
        y = np.linspace(0.7, 0.9, 101)
        mass = integrate.simpson(np.exp(one.log_density(y)), x=y)
        assert mass == pytest.approx(np.diff(one.cdf(y[[0, -1]]))[0])


def test_a_law_with_no_spread_is_its_mean():
    law = Law("RoundedNormal(mean, sd)", np.array([[2.2, 2.2], [0.0, 0.0]]))
    assert law.log_density(np.array([2.0, 3.0])).tolist() == [0, -np.inf]
    assert law.cdf(np.array([1.0, 2.0])).tolist() == [0, 1]


@pytest.mark.parametrize("observed", ["incidence(death)", "X"])
def test_the_forward_algorithm_gives_a_closed_form(observed):
    """Each of 6 lifetimes is exponential, and each individual is counted at most once."""
    text = f"init X = 6\ndeath: X -> @ 0.5\nobserve y ~ Binomial({observed}, 0.7)"
    network = scm_dsl.parse(text)._network.flat
    chain = HiddenChain(ReferenceModel(network, starting_values(network)), np.array([1.0, 2, 3]))
    alive = np.exp(-0.5 * np.arange(4))
    if observed == "X":
        data, expected = [np.nan, 2, np.nan], stats.binom.logpmf(2, 6, 0.7 * alive[2])
    else:
        first, _, third = -0.7 * np.diff(alive)
        data = [2, np.nan, 1]
        expected = stats.multinomial.logpmf([2, 1, 3], 6, [first, third, 1 - first - third])
    data = np.array(data)[:, None]
    assert chain.exact(data).log_likelihood == pytest.approx(expected)
    assert chain.log_likelihood(data) == pytest.approx(expected)


def test_the_filters_variance_is_that_of_importance_sampling_for_one_row():
    network = scm_dsl.parse("init X = 6\nX -> @ 0.5\nobserve y ~ Poisson(X)")._network.flat
    chain = HiddenChain(ReferenceModel(network, starting_values(network)), np.array([1.0]))
    chances, weights = stats.binom.pmf(range(7), 6, np.exp(-0.5)), stats.poisson.pmf(1, range(7))
    expected = chances @ weights**2 / (chances @ weights) ** 2 - 1
    assert chain.exact(np.array([[1.0]])).variance == pytest.approx(expected)


def generated(folder, edit=lambda text: text):
    path = write(folder, MODEL._network, edit)
    scope = {"__file__": str(path)}
    exec(path.read_text(encoding="utf-8"), scope)
    return SimpleNamespace(**scope)


@pytest.mark.slow
def test_the_generated_tests_pass_and_a_wrong_density_fails(tmp_path, monkeypatch):
    tests = generated(tmp_path)
    tests.test_observations("binomial")
    tests.test_densities("binomial")
    tests.test_filter("gillespie")
    assert "rules out an error of" in tests.suite._summary.statements["filter: pass"]
    right = scm_dsl.testing.log_densities

    def wrong(op, y, *arguments):
        return right(op, y, *arguments[:-1], arguments[-1] * 1.001)

    monkeypatch.setattr(scm_dsl.testing, "log_densities", wrong)
    with pytest.raises(AssertionError, match=r"log density of cases = .* where SciPy gives"):
        tests.test_densities("binomial")


@pytest.mark.slow
def test_a_wrong_sampler_fails(tmp_path):
    def edit(text):
        assert '"size": 10.0' in text
        return text.replace('"size": 10.0', '"size": 7.0')

    with pytest.raises(AssertionError, match="cases is not drawn from NegativeBinomial"):
        generated(tmp_path, edit).test_observations("binomial")


def without_empty_rows(data, **options):
    """The row after one with no value then counts the incidence of two intervals."""
    kept = ~np.isnan(data["cases"])
    return EXACT_FILTER({name: each[kept] for name, each in data.items()}, **options)


def over_half_of_each_interval(data, **options):
    halves = {name: np.column_stack([np.nan * x, x]).ravel() for name, x in data.items()}
    halves["t"][::2] = data["t"] - data["t"][0] / 2
    return EXACT_FILTER(halves, **options)


def too_high(data, **options):
    return SimpleNamespace(loglik=EXACT_FILTER(data, **options).loglik + 0.06)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::scm_dsl.ModelWarning")
@pytest.mark.parametrize("wrong", [without_empty_rows, over_half_of_each_interval, too_high])
def test_a_wrong_filter_fails(wrong):
    found = judge_filter(MODEL._network.flat, wrong, LEVEL, 1)
    assert found.p_value <= LEVEL
    assert "where the master equation gives" in found.detail


def test_a_model_that_changes_in_time_is_skipped_with_the_reason():
    network = scm_dsl.parse(TEXT + "at 5: beta = 0.1")._network.flat
    assert "no event" in judge_filter(network, EXACT_FILTER, LEVEL, 1).doubt
