"""The functions of the language, and what to write for those of R, Julia, Python and the like."""

import re

from scm_dsl._expr import operators
from scm_dsl._expr.distributions import DISTRIBUTIONS, Distribution

SIGNATURES = {
    **{name: f"{name}({', '.join('xyz'[:n])})" for name, n in operators.FUNCTIONS.items()},
    "if": "if(test, a, b)",
    "mod": "mod(a, b)",
}
"""Those with a fixed number of arguments: the table of operators' own, and two forms of syntax."""
REDUCTIONS = {"sum": "+", "prod": "*", "min": "min", "max": "max"}
FUNCTIONS = (
    *SIGNATURES,
    *REDUCTIONS,
    "size",
    *(name for name in operators.OPERATORS if name in operators.TABLES),
    "csv",
)
DRAWS = {
    name: [row for row in DISTRIBUTIONS.values() if row.name == name]
    for name in dict.fromkeys(row.name for row in DISTRIBUTIONS.values())
}
"""Each distribution's name, with a row for each way of giving its arguments."""

# Each key lists names in lower case.
FORMS = {
    "ln": "log(x)",
    "log10": "log(x)/log(10)",
    "log2": "log(x)/log(2)",
    "logb": "log(x)/log(base)",
    "log1p": "log(1 + x)",
    "expm1": "exp(x) - 1",
    "exp2": "2^x",
    "exp10": "10^x",
    "pow power": "x^y",
    "square abs2": "x^2",
    "cbrt": "x^(1/3)",
    "nthroot root": "x^(1/n)",
    "inv reciprocal": "1/x",
    "hypot": "sqrt(x^2 + y^2)",
    "plogis logistic sigmoid invlogit inv_logit ilogit antilogit": "expit(x)",
    "qlogis": "logit(p)",
    "softplus log1pexp": "log(1 + exp(x))",
    "hill": "x^n/(K^n + x^n)",
    "sinh": "(exp(x) - exp(-x))/2",
    "cosh": "(exp(x) + exp(-x))/2",
    "arcsin": "asin(x)",
    "arccos": "acos(x)",
    "arctan": "atan(x)",
    "asinh arcsinh": "log(x + sqrt(x^2 + 1))",
    "acosh arccosh": "log(x + sqrt(x^2 - 1))",
    "atanh arctanh": "log((1 + x)/(1 - x))/2",
    "sec": "1/cos(x)",
    "csc": "1/sin(x)",
    "cot": "1/tan(x)",
    "sinpi": "sin(pi*x)",
    "cospi": "cos(pi*x)",
    "sind": "sin(pi*x/180)",
    "cosd": "cos(pi*x/180)",
    "dnorm normpdf": "exp(-((x - mean)/sd)^2/2)/(sd*sqrt(2*pi))",
    "pexp": "1 - exp(-rate*x)",
    "fabs absolute": "abs(x)",
    "sign sgn": "(x > 0) - (x < 0)",
    "heaviside": "if(x >= 0, 1, 0)",
    "relu": "max(x, 0)",
    "pmin minimum fmin": "min(a, b)",
    "pmax maximum fmax": "max(a, b)",
    "clip clamp": "min(max(x, low), high)",
    "ifelse if_else iif piecewise where case_when": "if(test, a, b)",
    "ceiling": "ceil(x)",
    "rint nint": "round(x)",
    "trunc fix int integer": "if(x < 0, ceil(x), floor(x))",
    "fld floor_divide": "floor(a/b)",
    "modulo": "mod(a, b)",
    "len length numel nrow ncol dim": "size(dimension)",
    "mean average avg": "sum(x)/size(dimension)",
    "dot matmul crossprod sumproduct rowsums colsums": "sum(M[a, b]*x[b] for b in dimension)",
    "cumsum": "sum(x[b] for b in dimension if b <= a)",
    "product": "prod(x[a] for a in dimension)",
    "stepfun": "steps(0: 1, 30: 0.4)",
    "read_csv readcsv readtable readmatrix csvread loadtxt": 'csv("file.csv")',
}
_TABLE = '`linear(0: 1, 30: 0.4)` or `linear(csv("file.csv"))`'
DATE_FIX = "write the date alone, with no quotes, as in 2020-03-23; it needs a `calendar` line"
_ADVICE = {
    **{names: f"write `{form}`" for names, form in FORMS.items()},
    "choose binom comb nchoosek": "write it out: `n*(n - 1)/2` is the number of pairs",
    "rem fmod remainder": "write `mod(a, b)`, which has the sign of `b`",
    "step": "write `steps(0: 1, 30: 0.4)` for a table over time, or `if(x >= 0, 1, 0)`",
    "pulse": "write `if(start <= t < end, height, 0)`, or use an event: `at 10: X = X + 5`",
    "approx approxfun interp interp1 interp1d interpolate linearinterpolation "
    "linear_interpolation lookup": f"write {_TABLE} for a table over time, or `steps` likewise",
    "spline splines splinefun cubicspline pchip bs ns": (
        f"there are no splines: give points on the curve to {_TABLE}"
    ),
    "rand random unif_rand": (
        "write `Uniform(0, 1)`, or a distribution alone, as in `Poisson(3)`: that is a draw"
    ),
    "randn standard_normal norm_rand std_normal": "write `Normal(0, 1)`",
    "bernoulli rbern bernoulli_rng": "write `Binomial(1, p)`",
    "geometric rgeom": "write `NegativeBinomial(mean = (1 - p)/p, size = 1)` for the failures",
    "randint randi discreteuniform sample": "write `floor(Uniform(low, high + 1))`",
    "rgammawn": "write `Gamma(mean = dt, sd = sigma*sqrt(dt))`, with `dt` the period of `every`",
    "rmultinom multinomial reulermultinom": (
        "write a reaction for each outcome; or draw the shares in turn, with `Binomial(n, p)` "
        "in one event after another"
    ),
    "delay lag": "there are no delays: pass through a chain of stages, as in `dim stage = 1..4`",
    "deriv diff derivative": "write each term of a derivative as a reaction: `I -> R @ gamma`",
    "user parameter": "give the default itself, as in `param beta = 0.3`: a run can override it",
    "c array vector list": "write a list in square brackets: `param x[age] = [1, 2, 3]`",
    "rep zeros ones fill": "one number fills an array: `param x[age] = 0`",
    "date datetime datetime64 timestamp to_datetime as_date posixct strptime ymd dmy mdy": DATE_FIX,
    "float double numeric": "leave it out: every number is real",
}
_FIXES = {name: fix for names, fix in _ADVICE.items() for name in names.split()}

# Besides these, each name may have R's `r` or `d` before it, or Stan's `_rng` or the like after it.
_OTHER_DRAWS = {
    "Poisson": "pois poissrnd",
    "Binomial": "binom binornd",
    "Uniform": "unif unifrnd",
    "Normal": "norm normrnd gauss gaussian",
    "Beta": "betarnd",
    "NegativeBinomial": "nbinom nbinommu negbin negbinom negbinomial negbinomial2 nbinrnd",
    "BetaBinomial": "betabinom",
    "Gamma": "gamrnd",
    "Exponential": "exp expon exprnd",
    "LogNormal": "lnorm lognorm lognrnd",
}
_DRAW_NAMES = {
    other: name for name in DRAWS for other in (name.lower(), *_OTHER_DRAWS.get(name, "").split())
}
_OTHER_ARGUMENTS = {
    "mean": "lambda lam λ mu μ loc rate prob p scale",
    "sd": "sigma σ std stddev scale",
    "n": "size trials",
    "p": "prob probability theta",
    "low": "min lower a",
    "high": "max upper b",
    "a": "alpha α shape1",
    "b": "beta β shape2",
    "size": "k r phi theta",
    "shape": "alpha α k",
    "scale": "theta θ",
    "rate": "lambda λ beta β",
    "meanlog": "mu μ",
    "sdlog": "sigma σ",
}
# Where another tool's argument is none of ours under another name.
_CONVERSIONS = {
    "NegativeBinomial": (
        "prob p rate scale", "the mean is `size*(1 - prob)/prob` for a chance `prob` of success"
    ),
    "LogNormal": ("mean sd", "`meanlog` and `sdlog` are the mean and sd of the logarithm"),
    "Gamma": ("loc prob p mu μ lambda lam λ", "the mean is `shape*scale`, or `shape/rate`"),
    "Exponential": ("lambda lam λ loc", "the mean is `1/rate`"),
    "BetaBinomial": ("a b alpha beta", "the mean is `a/(a + b)`, and the size is `a + b`"),
}  # fmt: skip

DAYS_IN = {"hour": "1/24", "day": "1", "week": "7", "month": "365.25/12", "year": "365.25"}

WITH_TWO_ARGUMENTS = {
    "log": ", or `log(x)/log(base)`",
    "round": ", or `round(100*x)/100` for two decimals",
}


def function_fix(name: str) -> str:
    """What to write for a name that is no function of ours."""
    name = name.lower()
    if name in _FIXES:
        return _FIXES[name]
    if meant := draw_meant(name):
        return draw_fix(meant)
    if meant := next((each for each in FUNCTIONS if _is_slip(name, each)), None):
        return f"did you mean `{meant}`?"
    if meant := next((each for each in DRAWS if _is_slip(name, each.lower())), None):
        return draw_fix(meant)
    return f"use one of: {', '.join(FUNCTIONS)}; or draw from {', '.join(DRAWS)}"


def draw_meant(name: str) -> str | None:
    """Our name for a distribution of another tool's: `rpois`, `poisson_rng` or `neg_binomial_2`."""
    plain = re.sub("_(rng|lpmf|lpdf)$|_", "", name.lower())
    if plain in FUNCTIONS or plain == "norm":
        return None
    return _DRAW_NAMES.get(plain) or _DRAW_NAMES.get(re.sub("^[rd]", "", plain))


def draw_fix(name: str) -> str:
    return f"write {' or '.join(f'`{_form(row)}`' for row in DRAWS[name])}"


def argument_fix(name: str, argument: str) -> str:
    """What to write for an argument that a distribution does not have."""
    others, conversion = _CONVERSIONS.get(name, ("", ""))
    if argument in others.split():
        return f"{draw_fix(name)}; {conversion}"
    ours = (each for row in DRAWS[name] for each in row.arguments)
    meant = next((each for each in ours if argument in _OTHER_ARGUMENTS[each].split()), None)
    return draw_fix(name) + (f", with `{meant}` for `{argument}`" if meant else "")


def _form(row: Distribution) -> str:
    names = (name if row.by_position else f"{name} = ..." for name in row.arguments)
    return f"{row.name}({', '.join(names)})"


def _is_slip(name: str, meant: str) -> bool:
    """Whether letters were doubled or swapped, or one was dropped from a long enough name.

    Names this short are too alike for any looser test: `sort`, `mode` and `sinc` are no slips.
    """
    places = range(len(meant))
    swapped = (meant[: at - 1] + meant[at] + meant[at - 1] + meant[at + 1 :] for at in places[1:])
    dropped = (meant[:at] + meant[at + 1 :] for at in places if len(meant) > len("sin"))
    return name in (*swapped, *dropped) or _undoubled(name) == _undoubled(meant)


def _undoubled(name: str) -> str:
    return re.sub(r"(.)\1+", r"\1", name)
