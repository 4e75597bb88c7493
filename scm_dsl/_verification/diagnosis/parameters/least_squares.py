"""Estimates and intervals from a regression that is linearised about some parameters.

With slopes J and residuals r, a Gauss-Newton step is the sum over the data's steps of H r, for the
influence H = (J'J)^-1 J'. Its variance v is the sum of (H r)^2 (the sandwich estimate of Huber 1967
and White 1980), so the weights need not be right. If a typical firing moves the estimate by b, the
interval reaches z^2 b/2 + z sqrt(v + z^2 b^2/4) to each side. That is the long side of the score
interval for a Poisson count, which still covers when the firings are few, or none. The most by
which the error of a correct leap or solver would move the estimate is added to it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scm_dsl._io.trajectories.observed import Floats
from scm_dsl._verification.diagnosis.parameters.regressions import Regression

_SAME_EFFECT = 1e-4  # wording: the share of a slope's square that is its own, if it is confounded
_INVOLVED = 0.05  # wording: a smaller part in another's slope is put down to rounding


@dataclass(frozen=True)
class Intervals:
    """For some parameters, in their order."""

    estimates: Floats
    reaches: Floats
    """Half of each interval's width."""
    left: float
    """The largest residual at the estimates."""


@dataclass(frozen=True)
class Linearisation:
    centre: Floats
    regression: Regression
    slopes: Floats
    """`(steps, responses, parameters)`."""

    @cached_property
    def _information(self) -> Floats:
        return np.asarray(np.tensordot(self.slopes, self.slopes, ((0, 1), (0, 1))))

    @cached_property
    def _sizes(self) -> Floats:
        return np.asarray(np.sqrt(self._information.diagonal()).clip(1e-150))

    @cached_property
    def _cosines(self) -> Floats:
        return np.asarray(self._information / np.outer(self._sizes, self._sizes))

    @cached_property
    def gains(self) -> Floats:
        """For each parameter alone, by how much one step would lower the sum of squares."""
        scores = np.tensordot(self.regression.residuals, self.slopes, 2)
        return np.asarray((scores / self._sizes) ** 2)

    def distinct(self, order: Sequence[int]) -> list[int]:
        """Those whose effect is not that of a mixture of the ones before them."""
        kept: list[int] = []
        for each in order:
            shared = self._cosines[each, kept] @ self._mixture(each, kept)
            if self._cosines[each, each] - shared > _SAME_EFFECT:
                kept.append(each)
        return kept

    def confounded(self, parameter: int, free: Sequence[int]) -> list[int]:
        """Of the parameters that are not free, those whose error would pass for this one's."""
        held = (each for each in range(len(self.centre)) if each not in free)
        at = list(free).index(parameter)
        return [each for each in held if abs(self._mixture(each, free)[at]) > _INVOLVED]

    def _mixture(self, parameter: int, of: Sequence[int]) -> Floats:
        within, between = self._cosines[np.ix_(of, of)], self._cosines[list(of), parameter]
        return np.asarray(np.linalg.solve(within, between))

    def solve(self, free: Sequence[int], z: float) -> Intervals:
        """With the other parameters held at the centre. The free ones must be `distinct`."""
        data, slopes, sizes = self.regression, self.slopes[..., list(free)], self._sizes[list(free)]
        inverse = np.linalg.inv(self._cosines[np.ix_(free, free)]) / np.outer(sizes, sizes)
        influence = np.tensordot(slopes, inverse, 1)
        move = np.tensordot(data.residuals, influence, 2)
        left = data.residuals - np.tensordot(slopes, move, 1)
        variance = (np.einsum("kip,ki->kp", influence, left) ** 2).sum(axis=0)
        each = np.abs(data.per_firing(influence))
        squares = each * each
        cubes, squares = (np.tensordot(data.firings, x, 2) for x in (squares * each, squares))
        skew = z * cubes / (squares + 1e-300) / 2
        reaches = z * (skew + np.sqrt(variance + skew**2)) + np.tensordot(data.slack, each, 2)
        if data.errors:
            reaches += np.abs(np.tensordot(np.array(data.errors), influence, 2)).max(axis=0)
        return Intervals(self.centre[list(free)] + move, reaches, float(np.abs(left).max()))
