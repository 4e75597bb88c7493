"""The fix for a function that the language lacks."""

import numpy as np
import pytest
from scipy import special, stats

from scm_dsl._language.vocabulary import FORMS
from tests.language.common import lets, only_mistake
from tests.networks import parse


def fix_for(name):
    found = only_mistake(f"init X = 1\nlet y = {name}(X)")
    assert found.code == "unknown-function"
    return found.fix


@pytest.mark.parametrize(
    ("name", "function"),
    [
        ("plogis", special.expit),
        ("qlogis", special.logit),
        ("LN", np.log),
        ("softplus", special.softplus),
        ("dnorm", lambda x: stats.norm.pdf(x, 1, 2)),
        ("sind", special.sindg),
        ("cosd", special.cosdg),
        ("acosh", None),
        *((name, getattr(np, name)) for name in ("log1p", "expm1", "sign", "trunc", "cbrt")),
        *((name, getattr(np, name)) for name in ("sinh", "cosh", "arctan", "arcsinh", "arctanh")),
    ],
)
def test_the_form_that_is_offered_computes_the_function(name, function):
    x, function = (0.3, function) if function else (1.3, np.arccosh)
    form = fix_for(name).split("`")[1]
    network = parse(f"init X = 1\nparam x = {x}, p = x, mean = 1, sd = 2\nlet y = {form}")
    assert lets(network)["y"] == pytest.approx(function(x), rel=1e-12)


def test_each_name_is_offered_its_own_form():
    for names, form in FORMS.items():
        assert {fix_for(name) for name in names.split()} == {f"write `{form}`"}


@pytest.mark.parametrize("name", ["spline", "approxfun", "interp1", "interpolate"])
def test_interpolation_points_to_a_table(name):
    assert "`linear(0: 1, 30: 0.4)`" in fix_for(name)


@pytest.mark.parametrize("name", ["sort", "mode", "asec", "atan2", "sinc", "erf", "lgamma", "line"])
def test_another_function_is_not_taken_for_a_slip(name):
    assert fix_for(name).startswith("use one of: ")


@pytest.mark.parametrize(
    ("name", "meant"), [("Exp", "exp"), ("sqr", "sqrt"), ("sqtr", "sqrt"), ("flor", "floor")]
)
def test_a_slip_is_mended(name, meant):
    assert fix_for(name) == f"did you mean `{meant}`?"


def test_a_logarithm_with_a_base_gets_its_form():
    assert "log(x)/log(base)" in only_mistake("init X = 1\nlet y = log(X, 10)").fix


@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("np.exp", "exp(...)"),
        ("exp.", "exp(...)"),
        ("stats::plogis", "expit(x)"),
        ("scipy.special.expit", "expit(...)"),
        ("np.random.poisson", "Poisson(mean)"),
    ],
)
def test_a_function_with_its_package_gets_the_same_fix(name, form):
    assert only_mistake(f"init X = 1\nlet y = {name}(X)").fix == f"write `{form}`"
