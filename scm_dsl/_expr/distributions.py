"""The distributions of the language, one row for each way of giving their arguments.

A draw is a `Call` whose operator is a row's `op`. Its first arguments are the distribution's. The
rest are numbers that only tell it from other draws: its place in the text, and the value of each
index there. So equal nodes are one draw, and `Poisson(3) + Poisson(3)` holds two.

A draw has no row in `operators`, so a stage that forgets about draws fails and does not guess.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeGuard

from scm_dsl._expr.nodes import ONE, ZERO, Call, Expr, Number, Op, call, fold, walk


class Distribution(NamedTuple):
    name: str
    arguments: tuple[str, ...]
    mean: Callable[..., Expr]
    allows: Callable[..., Expr]
    """A test of finite arguments. An `n` must also be whole, but for in the ODE."""
    requirement: str
    """The same in words."""
    whole: bool = False
    """Whether its values are whole numbers."""
    signed: bool = False
    """Whether it has negative values for some arguments."""
    by_position: bool = False
    """Whether the names may be left out, since other tools agree on the order."""

    @property
    def op(self) -> Op:
        return f"{self.name}({', '.join(self.arguments)})"


def _from_zero(*values: Expr) -> Expr:
    return _all(*(call(">=", value, ZERO) for value in values))


def _positive(*values: Expr) -> Expr:
    return _all(*(call(">", value, ZERO) for value in values))


def _chance(p: Expr) -> Expr:
    return _all(_from_zero(p), call("<=", p, ONE))


def _all(*tests: Expr) -> Expr:
    return call("and", *tests) if len(tests) > 1 else tests[0]


def _half(x: Expr) -> Expr:
    return call("/", x, Number(2.0))


# Where a limit has no spread, as at `sd = 0`, the draw is that limit.
_ROWS = (
    Distribution("Poisson", ("mean",), lambda m: m, _from_zero,
                 "a mean of 0 or more", whole=True, by_position=True),
    Distribution("Binomial", ("n", "p"), lambda n, p: call("*", n, p),
                 lambda n, p: _all(_from_zero(n), _chance(p)),
                 "a whole n of 0 or more, and a p from 0 to 1", whole=True, by_position=True),
    Distribution("Uniform", ("low", "high"), lambda a, b: _half(call("+", a, b)),
                 lambda a, b: call("<=", a, b),
                 "a low that is not above the high", signed=True, by_position=True),
    Distribution("Normal", ("mean", "sd"), lambda m, _: m, lambda _, sd: _from_zero(sd),
                 "an sd of 0 or more", signed=True, by_position=True),
    Distribution("Beta", ("a", "b"), lambda a, b: call("/", a, call("+", a, b)), _positive,
                 "an a and a b above 0", by_position=True),
    Distribution("NegativeBinomial", ("mean", "size"), lambda m, _: m,
                 lambda m, k: _all(_from_zero(m), _positive(k)),
                 "a mean of 0 or more, and a size above 0", whole=True),
    Distribution("BetaBinomial", ("n", "mean", "size"), lambda n, p, _: call("*", n, p),
                 lambda n, p, k: _all(_from_zero(n), _chance(p), _positive(k)),
                 "a whole n of 0 or more, a mean from 0 to 1, and a size above 0", whole=True),
    Distribution("Gamma", ("shape", "scale"), lambda k, s: call("*", k, s), _from_zero,
                 "a shape and a scale of 0 or more"),
    Distribution("Gamma", ("shape", "rate"), lambda k, r: call("/", k, r),
                 lambda k, r: _all(_from_zero(k), _positive(r)),
                 "a shape of 0 or more, and a rate above 0"),
    Distribution("Gamma", ("mean", "sd"), lambda m, _: m, _from_zero,
                 "a mean and an sd of 0 or more"),
    Distribution("Exponential", ("rate",), lambda r: call("/", ONE, r), _positive,
                 "a rate above 0"),
    Distribution("Exponential", ("mean",), lambda m: m, _from_zero, "a mean of 0 or more"),
    Distribution("LogNormal", ("meanlog", "sdlog"),
                 lambda m, s: call("exp", call("+", m, _half(call("*", s, s)))),
                 lambda _, s: _from_zero(s), "an sdlog of 0 or more"),
    Distribution("RoundedNormal", ("mean", "sd"), lambda m, sd: call("rounded_mean", m, sd),
                 lambda _, sd: _from_zero(sd), "an sd of 0 or more", whole=True),
)  # fmt: skip

DISTRIBUTIONS: Mapping[Op, Distribution] = {row.op: row for row in _ROWS}


def is_draw(node: object) -> TypeGuard[Call]:
    return isinstance(node, Call) and node.op in DISTRIBUTIONS


def arguments_of(draw: Call) -> tuple[Expr, ...]:
    return draw.args[: len(DISTRIBUTIONS[draw.op].arguments)]


def draws_in(*roots: Expr) -> list[Call]:
    """Each draw once, after any that its arguments hold."""
    return [node for node in walk(*roots) if is_draw(node)]


def with_means(root: Expr) -> Expr:
    """With each draw replaced by its mean, from the inside out."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if not isinstance(node, Call):
            return node
        rebuilt = Call(node.op, tuple(args))
        return DISTRIBUTIONS[node.op].mean(*arguments_of(rebuilt)) if is_draw(node) else rebuilt

    return fold(root, visit)
