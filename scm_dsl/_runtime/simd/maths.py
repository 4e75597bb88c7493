"""Elementary functions for lanes, within a few units in the last place.

A call to the C library would handle the lanes one at a time.
"""

import math
from collections.abc import Sequence
from functools import reduce

from scm_dsl._runtime.simd.control import Cell, when
from scm_dsl._runtime.simd.lanes import (
    Lanes,
    Operand,
    greater,
    instruction,
    lesser,
    matched,
    top_bits,
    where,
)

# Adding this rounds a float to an integer, and leaves that integer in the low bits.
_ROUNDER = 1.5 * 2.0**52
# Each constant is split into parts whose products with a small integer are exact.
_LN2 = (0.6931471803691238, 1.9082149292705877e-10)
_HALF_PI = (1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33)
# A Chebyshev fit to (log((1 + s)/(1 - s))/s - 2)/s^2 in powers of s^2, for |s| <= 3 - sqrt(8).
_LOG_SERIES = (
    0.666666666666667, 0.39999999999899444, 0.2857142862600327, 0.22222211130259878,
    0.18182889455674947, 0.15331710618210773, 0.14616585424888623,
)  # fmt: skip


def fma(a: Operand, b: Operand, c: Operand) -> Lanes:
    """`a*b + c`, in one instruction where the processor has it."""
    return instruction("fmuladd", a, b, c)


def _horner(x: Lanes, coefficients: Sequence[float]) -> Lanes:
    result = matched(coefficients[-1], x)[0]
    for coefficient in reversed(coefficients[:-1]):
        result = fma(result, x, coefficient)
    return result


def polynomial(x: Lanes, coefficients: Sequence[float]) -> Lanes:
    """Lowest power first. The even and the odd powers make two chains that run side by side."""
    return fma(x, _horner(x * x, coefficients[1::2]), _horner(x * x, coefficients[::2]))


def log_of_normal(x: Lanes) -> Lanes:
    """The logarithm of a float that is known to be positive, finite and not subnormal."""
    # Split x into 2^exponent * mantissa, with the mantissa between sqrt(1/2) and sqrt(2).
    bits = x.as_word() + 0x00095F6200000000
    exponent = top_bits(bits, 12, 2.0**52) - (2.0**52 + 1023.0)
    mantissa = ((bits & 0x000FFFFFFFFFFFFF) + 0x3FE6A09E00000000).as_real()
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return fma(s, polynomial(s * s, (2.0, *_LOG_SERIES)), exponent * math.log(2.0))


def minus_log_of_uniform(u: Lanes) -> Lanes:
    """A shorter `-log(u)` for 0 < u < 1, which is a third of the work of an event.

    It is always positive. Near 0 its error is 1e-16 in absolute terms, like the spacing of `u`.
    """
    return finish_minus_log(*begin_minus_log(u))


def begin_minus_log(u: Lanes) -> tuple[Lanes, Lanes]:
    """`s` and `offset`, such that `-log(u)` is `log((1 + s)/(1 - s)) + offset`."""
    bits, root = u.as_word(), math.sqrt(2.0)
    halvings = (2.0**52 + 1023.0) - top_bits(bits, 12, 2.0**52)
    mantissa = (bits & 0x000FFFFFFFFFFFFF | 0x3FF0000000000000).as_real()
    s = (root - mantissa) / (root + mantissa)
    return s, fma(halvings, math.log(2.0), -0.5 * math.log(2.0))


def finish_minus_log(s: Lanes, offset: Lanes) -> Lanes:
    return fma(s, _horner(s * s, (2.0, *_LOG_SERIES)), offset)


def log(x: Lanes) -> Lanes:
    subnormal = x < 2.0**-1022
    result = log_of_normal(where(subnormal, x * 2.0**54, x))
    result = where(subnormal, result - 54.0 * math.log(2.0), result)
    special = where(x == 0.0, -math.inf, where(x > 0.0, x, math.nan))
    return where((x > 0.0) & (x < math.inf), result, special)


def log1p(x: Lanes) -> Lanes:
    """`log(1 + x)` for finite x > -1. The second term restores what the sum rounded away."""
    total = 1.0 + x
    return log_of_normal(total) + (x - (total - 1.0)) / total


def log1p_remainder(x: Lanes, terms: int) -> Lanes:
    """`log(1 + x)` less the first terms of its series, without their cancellation near 0."""
    series = [(-1) ** n / (n + 1) for n in range(terms + 12)]
    near = _horner(x, [0.0] * (terms + 1) + series[terms:])
    return where(abs(x) < 0.05, near, log1p(x) - x * _horner(x, series[:terms]))


def _split_exp(x: Lanes) -> tuple[Lanes, Lanes]:
    """`shifted`, which is k + _ROUNDER, and `rest`, such that exp(x) = 2^k (1 + rest)."""
    shifted = fma(x, 1.0 / math.log(2.0), _ROUNDER)
    k = shifted - _ROUNDER
    r = fma(k, -_LN2[1], fma(k, -_LN2[0], x))
    return shifted, fma(r * r, polynomial(r, [1 / math.factorial(n) for n in range(2, 14)]), r)


def _power_of_two(shifted: Lanes) -> Lanes:
    return ((shifted.as_word() + 1023) << 52).as_real()


def exp_in_range(x: Lanes) -> Lanes:
    """The exponential of a float that is known to lie between -708 and 709."""
    shifted, rest = _split_exp(x)
    scale = _power_of_two(shifted)
    return fma(rest, scale, scale)


def exp(x: Lanes) -> Lanes:
    shifted, rest = _split_exp(where(x > 710.0, 710.0, where(x < -746.0, -746.0, x)))
    # Two factors reach the subnormal and infinite results that one cannot.
    half = fma(shifted - _ROUNDER, 0.5, _ROUNDER)
    return (1.0 + rest) * _power_of_two(half) * _power_of_two(shifted - half + _ROUNDER)


def expm1(x: Lanes) -> Lanes:
    """`exp(x) - 1` for x <= 709."""
    shifted, rest = _split_exp(greater(x, -100.0))
    scale = _power_of_two(shifted)
    return fma(rest, scale, scale - 1.0)


def _sine(x: Lanes, quarter_turns: int) -> Lanes:
    shifted = fma(x, 2.0 / math.pi, _ROUNDER)
    r = x
    for part in _HALF_PI:
        r = instruction("fma", shifted - _ROUNDER, -part, r)  # this one must not be rounded twice
    square = r * r
    series = [(-1) ** (n // 2) / math.factorial(n) for n in range(18)]
    sine = fma(r * square, polynomial(square, series[3::2]), r)
    cosine = fma(square, polynomial(square, series[2::2]), 1.0)
    quadrant = shifted.as_word() + quarter_turns
    result = where((quadrant & 1) == 0, sine, cosine)
    # Past 2^50 neighbouring floats are a large part of a turn apart, so no answer is meaningful.
    return where(abs(x) < 2.0**50, where((quadrant & 2) == 0, result, -result), math.nan)


def sin(x: Lanes) -> Lanes:
    return _sine(x, 0)


def cos(x: Lanes) -> Lanes:
    return _sine(x, 1)


def tan(x: Lanes) -> Lanes:
    return sin(x) / cos(x)


def atan(x: Lanes) -> Lanes:
    """By Taylor's series, after turning the angle to within pi/8 of 0."""
    size = abs(x)
    steep, middling = size > math.sqrt(2.0) + 1.0, size > math.sqrt(2.0) - 1.0
    rise = where(steep, -1.0, where(middling, size - 1.0, size))
    r = rise / where(steep, size, where(middling, size + 1.0, 1.0))
    series = polynomial(r * r, [(-1) ** n / (2 * n + 1) for n in range(1, 21)])
    turn = where(steep, math.pi / 2, where(middling, math.pi / 4, 0.0))
    angle = turn + fma(r * r * r, series, r)
    return where(x < 0.0, -angle, angle)


def asin(x: Lanes) -> Lanes:
    return atan(x / sqrt((1.0 - x) * (1.0 + x)))


def acos(x: Lanes) -> Lanes:
    return 2.0 * atan(sqrt((1.0 - x) / (1.0 + x)))


def tanh(x: Lanes) -> Lanes:
    drop = expm1(-2.0 * abs(x))
    size = -drop / (2.0 + drop)
    return where(x > 0.0, size, where(x < 0.0, -size, x))


def logit(p: Lanes) -> Lanes:
    """Near one half, the odds less 1 keep the digits that the odds would lose."""
    near = abs(p - 0.5) < 0.25
    return where(near, log1p((2.0 * p - 1.0) / (1.0 - p)), log(p / (1.0 - p)))


def sqrt(x: Lanes) -> Lanes:
    return instruction("sqrt", x)


def floor(x: Lanes) -> Lanes:
    return instruction("floor", x)


def ceil(x: Lanes) -> Lanes:
    return instruction("ceil", x)


def nearest(x: Lanes) -> Lanes:
    """The nearest integer; halves go away from zero."""
    return instruction("round", x)


def power(base: Operand, exponent: Operand) -> Lanes:
    """Within 1e-14, and exact for results such as 2^10 or 0.25^0.5, which a test may meet."""
    if isinstance(base, Lanes) and isinstance(exponent, float) and exponent in (1, 2, 3, 4):
        return reduce(Lanes.__mul__, [base] * int(exponent))
    base, exponent = matched(base, exponent)
    logarithm = exponent * log(base)
    rough = exp_in_range(logarithm)
    stretched = rough * (2.0**23 + 1.0)
    short = stretched - (stretched - rough)  # the first 30 bits
    zero = (base == 0.0) & (exponent > 0.0)
    result = Cell(where(zero, 0.0, where(abs(short - rough) < 1e-14 * rough, short, rough)))
    hard = ~((abs(logarithm) < 20.0) | zero)  # the logarithm's error would show, or it has none
    with when(hard, rare=True):
        result.set(where(hard, instruction("pow", base, exponent), result.value))
    return result.value


def minimum(*values: Operand) -> Lanes:
    """NaN if any is, so that a guard sees it."""
    return reduce(lambda a, b: where(a != a, a, lesser(a, b)), matched(*values))


def maximum(*values: Operand) -> Lanes:
    """NaN if any is, so that a guard sees it."""
    return reduce(lambda a, b: where(a != a, a, greater(a, b)), matched(*values))


def float_before(x: Lanes) -> Lanes:
    return x - greater(abs(x) * (2.0**-53 + 2.0**-105), 1e-300)


def float_after(x: Lanes) -> Lanes:
    return -float_before(-x)
