"""Which parameter or rate is off, and by how much. This words a verdict, and never decides one.

The estimate is by simulated moments (McFadden 1989): it moves the model until the reference's mean
scores are the data's. With u their difference, C its covariance and J its slopes, a Gauss-Newton
step is (J' C^-1 J)^-1 J' C^-1 u. C takes in the noise of the slopes and any bias allowance. After a
long step, the Gaussian model is fitted again.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from scm_dsl._base.errors import Error
from scm_dsl._io.trajectories.observed import Floats
from scm_dsl._verification.partial.gaussian import PathModel, fit, is_linear, observing
from scm_dsl._verification.partial.reference_runs import ReferenceRuns

_MOST_REFITS = 6  # cost: an estimate that has not settled by then is not reported
_LONGEST_MOVE = 0.5  # wording: the share of a value by which one step may move it
_LINEAR, _SETTLED = 1.0, 0.2  # wording: in a slope's steps, how far it is trusted; and if searching
_ENOUGH_RUNS, _MOST_RUNS = 2000, 5000  # cost: of the reference; and of the data, that are used
_PRIOR_RUNS = 10  # wording: the weight of the model's covariance beside that of the data
_SAME = 1e-6  # rounding: scores with so little variance of their own repeat the others
_TRIED = 2  # cost: the parameters that are followed alone, beside the likeliest rate
_INVOLVED = 0.3  # wording: a smaller part in another's slope is put down to noise

Interval = tuple[float, float, float]
"""An estimate, and its lowest and highest value."""


@dataclass(frozen=True)
class Fitted:
    """Some directions that were estimated together, with the others as the model has them."""

    intervals: dict[int, Interval]
    left: float
    """The sum of squares that remains, which is about the number of scores if all is explained."""
    at: Floats


class ScoreGaps:
    """The data's mean scores less the reference's, where a Gaussian model was fitted."""

    def __init__(self, reference: ReferenceRuns, model: PathModel, allowed: Floats) -> None:
        assert reference.case.record is not None
        self.model, alike = model, observing(reference)
        ours = model.scores(alike(reference.panel.given[:_MOST_RUNS]))
        runs, each = len(ours), reference.case.record.mean_of
        enough = max(min(2 * each * runs, 2 * _MOST_RUNS), _ENOUGH_RUNS)
        copies = max(2, reference.affordable(enough) // runs)
        wanted = np.tile(np.arange(runs), copies)
        theirs = reference.draw(wanted, lambda x: model.scores(alike(x)), model.at)
        gaps = ours - theirs.reshape(copies, runs, -1).mean(axis=0)
        self._gap = gaps.mean(axis=0)
        expected = model.covariance * (1 / each + 1 / copies)
        seen = (gaps - self._gap).T @ (gaps - self._gap)
        covariance = (seen + _PRIOR_RUNS * expected) / (runs - 1 + _PRIOR_RUNS)
        self._covariance = (expected if is_linear(reference) else covariance) / runs
        self._allowed = allowed

    def solve(self, free: Sequence[int], z: float) -> Fitted:
        model, move = self.model, np.zeros(len(free))
        slopes, steps = model.slopes[:, free], model.steps[list(free)]
        for _ in range(2):  # the slopes' noise counts for as much as the move is long
            noise = model.covariance * model.noise**2 * ((move / steps) ** 2).sum()
            whitening = _inverse_root(self._covariance + noise + np.diag(self._allowed**2) / z**2)
            influence = np.linalg.pinv(whitening @ slopes * steps) * steps[:, None]
            move = influence @ whitening @ self._gap
        reaches = z * np.linalg.norm(influence, axis=1)
        reaches += np.abs(influence @ whitening) @ self._allowed
        at = model.at.copy()
        at[list(free)] += move
        left = np.linalg.norm(whitening @ (self._gap - slopes @ move)) ** 2
        ends = np.column_stack([at[list(free)] + side * reaches for side in (0, -1, 1)]).tolist()
        return Fitted(dict(zip(free, map(tuple, ends), strict=True)), float(left), at)

    def is_near(self, fitted: Fitted, steps: float) -> bool:
        """Whether the move is within so many steps, or is lost in its own noise."""
        moves, near = np.abs(fitted.at - self.model.at), steps * self.model.steps
        for k, (estimate, low, _) in fitted.intervals.items():
            near[k] = max(near[k], min((estimate - low) / 2, _LINEAR * self.model.steps[k]))
        return bool((moves <= near).all())

    @cached_property
    def _shifts(self) -> Floats:
        """Of a step in each direction, in units in which each entry has the model's `noise`."""
        return _inverse_root(self.model.covariance) @ self.model.slopes * self.model.steps

    def mixture(self, direction: int, of: Sequence[int]) -> tuple[Floats, bool]:
        """The mix of some directions that is most like this one, and whether it differs from it."""
        mix = np.linalg.lstsq(self._shifts[:, of], self._shifts[:, direction])[0]
        own = np.linalg.norm(self._shifts[:, direction] - self._shifts[:, of] @ mix)
        chance = self.model.noise * np.sqrt(1 + mix @ mix) * (np.sqrt(len(self._shifts)) + 2)
        return np.asarray(mix, float), bool(own > chance)

    def distinct(self, order: Sequence[int]) -> list[int]:
        """Those whose effect is not that of a mix of the ones before them."""
        kept: list[int] = []
        for each in order:
            kept += [each] * (each not in kept and self.mixture(each, kept)[1])
        return kept


def _inverse_root(covariance: Floats) -> Floats:
    variances, axes = np.linalg.eigh(covariance)
    kept = variances > _SAME * variances.max(initial=0)
    return np.asarray((axes[:, kept] / np.sqrt(variances[kept])).T)


class MomentFitter:
    def __init__(
        self, reference: ReferenceRuns, model: PathModel, allowed: Floats, level: float
    ) -> None:
        self._reference, self._allowed = reference, allowed
        self._z = float(-special.ndtri(level / 2))
        self._null = ScoreGaps(reference, model, allowed)
        self._fits = [self._null]
        self.rates = [k for k, each in enumerate(reference.directions) if each.is_rate]
        self.parameters = [k for k in range(len(model.at)) if k not in self.rates]

    def estimates(self, *, search: bool) -> dict[int, Interval]:
        """Without `search`, only those that the first fit can give. A rate has no `assumed`."""
        rates = self._together(self.rates, search)
        known = {k: each for k, each in rates.items() if not self.confounded(k, self.rates)}
        return known | self._together(self.parameters, search)

    @property
    def nearest(self) -> PathModel:
        """Of the Gaussian models that were fitted so far, the one whose mean is most the data's."""
        return min(self._fits, key=lambda each: each.solve([], self._z).left).model

    @property
    def assumed(self) -> dict[int, list[int]]:
        """For each parameter, those that its estimate takes to be right."""
        return {k: self.confounded(k, self.parameters) for k in self.parameters}

    def _together(self, among: Sequence[int], search: bool) -> dict[int, Interval]:
        """Each is fitted with as many of the others as the data can tell from it."""
        found: dict[int, Interval] = {}
        for each in among:
            free = self._null.distinct([each, *among])
            if each in free and each not in found and (fitted := self._settled(free, search)):
                found = fitted.intervals | found
        return found

    def confounded(self, direction: int, among: Sequence[int]) -> list[int]:
        """Those whose error would pass for this one's."""
        free = self._null.distinct([direction, *among])
        held = (each for each in among if each not in free and direction in free)
        return [each for each in held if abs(self._null.mixture(each, free)[0][0]) > _INVOLVED]

    def accounts(self) -> list[Fitted]:
        """Single directions that explain the scores; or else a set of them. The best is first.

        Among many strata one always fits well, so they come after what holds for them all.
        """
        singles = [k for k in range(len(self._null.model.at)) if self._null.distinct([k])]
        first = {k: self._null.solve([k], self._z) for k in singles}
        ranked = sorted(singles, key=lambda k: (self._is_local([k]), first[k].left))
        tried = [k for k in ranked if k in self.parameters][:_TRIED]
        tried += [k for k in ranked if k in self.rates][:1]
        tried += [k for k in ranked if k in self.parameters and self._is_local([k])][:1]
        found = [self._settled([k], k in tried) for k in ranked]
        for among in self.parameters, self.rates:
            if not any(map(self._explains, found)) and (free := self._null.distinct(among)):
                found.append(self._settled(free, True))
        good = sorted((x for x in found if x and self._explains(x)), key=lambda each: each.left)
        groups = ([x for x in good if self._is_local(x.intervals) == so] for so in (False, True))
        return [x for each in groups for x in each if x.left <= each[0].left + self._z**2]

    def _is_local(self, free: Iterable[int]) -> bool:
        return any("[" in self._reference.directions[k].name for k in free)

    def _explains(self, fitted: Fitted | None) -> bool:
        values = self._reference.values
        if fitted is None or fitted.left > special.chdtri(len(values), special.ndtr(-self._z)):
            return False
        return any(not low <= values[k] <= high for k, (_, low, high) in fitted.intervals.items())

    def _settled(self, free: Sequence[int], search: bool) -> Fitted | None:
        """It starts from the last fit that moved no other direction."""
        values = self._reference.values
        others = ~np.isin(np.arange(len(values)), free)
        usable = [each for each in self._fits if (each.model.at == values)[others].all()]
        moments = min(usable, key=lambda each: each.solve([], self._z).left)
        with suppress(Error, np.linalg.LinAlgError):  # the model may not run where the step lands
            for refits_left in reversed(range(_MOST_REFITS * search + 1)):
                fitted, at = moments.solve(free, self._z), moments.model.at
                if moments.is_near(fitted, _SETTLED if refits_left else _LINEAR):
                    return fitted
                if refits_left:
                    most = _LONGEST_MOVE * np.where(values == 0, np.maximum(1, abs(at)), abs(at))
                    share = min(1.0, float((most / (np.abs(fitted.at - at) + 1e-300)).min()))
                    model = fit(self._reference, at + share * (fitted.at - at), moments.model.steps)
                    self._fits.append(moments := ScoreGaps(self._reference, model, self._allowed))
        return None
