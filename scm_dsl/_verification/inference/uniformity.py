"""Whether draws have the distributions that they should, each with arguments of its own.

Null hypothesis: each draw y has the distribution function F, given the draws before it. With V
uniform, F(y-) + V (F(y) - F(y-)) are then independent and uniform (Rosenblatt 1952; Brockwell
2007). For n of them, the greatest gap D between their distribution function and the uniform one has

    P(D > d) <= 2 exp(-2 n d^2)

at every n (Dvoretzky, Kiefer and Wolfowitz 1956; Massart 1990). n must not depend on the draws.
"""

import math
from dataclasses import dataclass

import numpy as np

from scm_dsl._io.trajectories.observed import Floats

_NOISE_90 = 1.2816 / 2  # wording: the normal quantile for 9 in 10, times the most deviation of D


@dataclass(frozen=True)
class Uniformity:
    draws: int
    quantile: float
    """Where the gap is greatest."""
    share: float
    """Of the draws, those below that quantile."""

    @classmethod
    def of(cls, below: Floats, through: Floats, random: np.random.Generator) -> "Uniformity":
        """From each draw's F(y-) and F(y)."""
        levels = np.sort(below + random.random(len(below)) * (through - below))
        shares = np.array([np.arange(len(levels)), np.arange(1, len(levels) + 1)]) / len(levels)
        side, at = np.unravel_index(np.abs(shares - levels).argmax(), shares.shape)
        return cls(len(levels), float(levels[at]), float(shares[side, at]))

    @property
    def p_value(self) -> float:
        return min(1.0, 2 * math.exp(-2 * self.draws * (self.share - self.quantile) ** 2))

    def detectable(self, level: float) -> float:
        """The gap, averaged over the draws, that is caught 9 times in 10."""
        return (math.sqrt(math.log(2 / level) / 2) + _NOISE_90) / math.sqrt(self.draws)

    @property
    def fault(self) -> str:
        return (
            f"{self.share:.1%} of {self.draws:,} draws lie below their distribution's"
            f" {self.quantile:.1%} point"
        )
