"""Each parameter's estimate, and after a failure, the fewest parameters that may account for it.

After a pass, one Gauss-Newton step from the model's values is enough. After a failure the error may
be large, so the best values are searched for, and the regression is set up again where they lie.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import optimize, special

from scm_dsl._base.errors import Error
from scm_dsl._base.wording import MOST_NAMED
from scm_dsl._io.trajectories.observed import Floats
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.diagnosis.parameters.least_squares import Intervals, Linearisation
from scm_dsl._verification.diagnosis.parameters.regressions import Design, design
from scm_dsl._verification.diagnosis.parameters.variation import (
    free_parameters,
    lowest,
    nudge,
    sets_a_time,
    with_parameters,
)
from scm_dsl._verification.report import ParameterEstimate

_BUDGET, _AFTER_FAILURE = 6e5, 4  # cost: rates worked out, in about 0.1 s; and how many times more
_CANDIDATE = 0.1  # cost: a parameter is searched if its step gains this share of the best one's
_SEARCH = {"xtol": 3e-3, "ftol": None, "diff_step": 1e-4, "max_nfev": 20}  # cost: a step follows
_MOST_SEARCHES = 3  # cost: a fit that has not settled by then is not reported

_TIE = 0.002  # wording: the share by which the gains of two accounts may differ, beyond chance
_MOST_MISS = 1e6  # rounding: what stands for a prediction that has exploded
_LONGEST_MOVE = 40  # cost: in rows, for a parameter that sets a time

Account = tuple[ParameterEstimate, ...]
"""Parameters that are off together, with all the others as the model has them."""


@dataclass(frozen=True)
class ParameterFit:
    estimates: tuple[ParameterEstimate, ...]
    """Of every parameter of the model."""
    accounts: tuple[Account, ...] = ()
    """Of a failure. They fit about equally well, and the best is first."""
    gain: float = 0.0
    """That of the best account, over the model as it stands."""
    gain_of: Callable[[Callable[[Case], Case]], float] | None = None
    """The same for any other change to the case that keeps its rows."""


def fit_parameters(case: Case, alpha: float, *, failed: bool) -> ParameterFit:
    """Each interval misses with a chance of about `alpha`, if only parameters can be off."""
    unknown = unknown_parameters(case)
    if not (failed or case.method.stochastic):  # a solver's error would be all that is measured
        return unknown
    names, budget = free_parameters(case), _BUDGET * (_AFTER_FAILURE if failed else 1)
    if not (names or failed) or not (part := design(case, len(names) + 1, budget)):
        return unknown
    try:
        with np.errstate(all="ignore"):
            fitter = _ParameterFitter(part, names, alpha)
            found = fitter.after_failure() if failed else fitter.after_pass()
    except (Error, np.linalg.LinAlgError):  # the model may not run at the values that were tried
        return unknown
    known = {each.name: each for each in found.estimates}
    return replace(found, estimates=tuple(known.get(x.name, x) for x in unknown.estimates))


def unknown_parameters(case: Case) -> ParameterFit:
    values, names = case.model.values, (each.name for each in case.network.parameters)
    return ParameterFit(tuple(ParameterEstimate(x, values[x], None, None, None) for x in names))


class _ParameterFitter:
    def __init__(self, part: Design, names: Sequence[str], alpha: float) -> None:
        self._design, self._case, self._z = part, part.case, float(-special.ndtri(alpha / 2))
        self._chance = self._z**2 * part.case.method.stochastic
        """The gain that luck may give."""
        self._timing = [name for name in names if sets_a_time(part.case, name)]
        self._names = [name for name in names if name not in self._timing]
        self._values = np.array([part.case.model.values[name] for name in self._names])
        self._lowest = np.array([lowest(part.case, name) for name in self._names])
        self._about, self._alone = cache(self._linearise), cache(self._search_alone)
        self._null = self._about(tuple(self._values))

    def after_pass(self) -> ParameterFit:
        return ParameterFit(tuple(self._estimates(lambda _: self._null)))

    def after_failure(self) -> ParameterFit:
        estimates = tuple(self._estimates(self._settled))
        ranked = sorted([*self._singles(), *self._moved_times()], key=lambda each: -each[0])
        gain = ranked[0][0] if ranked else 0.0
        accounts: list[Account] = [(each,) for other, each in ranked if self._ties(other, gain)]
        if ranked and ranked[0][1].name in self._timing:  # the others were fitted to a wrong time
            estimates = accounts[0]
        elif len(several := self._together(estimates)) > 1:
            joint = self._gain(several)
            accounts, gain = (accounts, gain) if self._ties(gain, joint) else ([several], joint)
        return ParameterFit(estimates, tuple(accounts[:MOST_NAMED]), gain, self._gain_of)

    def _ties(self, gain: float, best: float) -> bool:
        return gain >= best * (1 - _TIE) - self._chance

    def _gain_of(self, change: Callable[[Case], Case]) -> float:
        return self._null.regression.gain(change(self._case))

    def _gain(self, account: Account) -> float:
        moved = {each.name: each.estimate for each in account if each.estimate is not None}
        return self._null.regression.gain(with_parameters(self._case, moved))

    def _together(self, estimates: Account) -> Account:
        """Those that are off, less any that is another way to say the same."""
        off = {self._names.index(each.name): each for each in estimates if each.is_off}
        return tuple(off[at] for at in self._null.distinct(list(off)))

    def _moved(self, values: Floats) -> Case:
        return with_parameters(self._case, dict(zip(self._names, values.tolist(), strict=True)))

    def _linearise(self, values: tuple[float, ...]) -> Linearisation:
        centre = np.array(values)
        regression = self._design.regression(self._moved(centre))
        slopes = np.empty((*regression.predicted.shape, len(centre)))
        for at, name in enumerate(self._names):
            step = nudge(self._case, name)
            ahead = regression.predict(self._moved(centre + step * (np.arange(len(centre)) == at)))
            slopes[..., at] = np.nan_to_num((ahead - regression.predicted) / step)
        return Linearisation(centre, regression, slopes)

    def _estimates(
        self, fitted: Callable[[tuple[int, ...]], Linearisation | None]
    ) -> Iterator[ParameterEstimate]:
        """Each is fitted together with as many of the others as the data can tell from it."""

        @cache
        def solved(free: tuple[int, ...]) -> dict[int, ParameterEstimate]:
            about = fitted(free)
            return self._records(about, about.distinct(free)) if about else {}

        every = range(len(self._names))
        for at in every:
            free = tuple(sorted(self._null.distinct([at, *every])))
            if at in free and (found := solved(free).get(at)):
                others = self._null.confounded(at, free)
                yield replace(found, assumes=tuple(self._names[each] for each in others))

    def _records(self, about: Linearisation, free: Sequence[int]) -> dict[int, ParameterEstimate]:
        if not free:
            return {}
        fit, records = about.solve(free, self._z), {}
        if not self._case.method.stochastic and fit.left > 1:  # no correct solver is so far off
            return {}
        for at, middle, reach in zip(free, fit.estimates, fit.reaches, strict=True):
            value, least = float(self._values[at]), self._lowest[at]
            is_vague = least == 0 < value and reach > max(value, middle)
            if np.isfinite(middle + reach) and reach > 0 and not is_vague:
                best, low, high = np.maximum(middle + reach * np.array([0, -1, 1]), least).tolist()
                records[at] = ParameterEstimate(self._names[at], value, best, low, high)
        return records

    def _candidates(self, among: Sequence[int]) -> list[int]:
        """Those that are worth a search alone."""
        gains = self._null.gains
        least = max(_CANDIDATE * max(gains[list(among)], default=0), self._chance)
        best = sorted(among, key=lambda at: -gains[at])[:MOST_NAMED]
        return [at for at in best if gains[at] > least]

    def _search_alone(self, at: int) -> tuple[float, tuple[float, ...]]:
        """The gain, and all the parameters."""
        best = self._search(self._null, [at], self._null.solve([at], self._z))
        return self._null.regression.gain(self._moved(np.array(best))), best

    def _singles(self) -> Iterator[tuple[float, ParameterEstimate]]:
        """The parameters that fit about best alone, with their gains."""
        searched = {at: self._alone(at) for at in self._candidates(range(len(self._names)))}
        best = max((gain for gain, _ in searched.values()), default=0.0)
        for at, (gain, values) in searched.items():
            if self._ties(gain, best):
                about = self._settle(self._about(values), [at])
                found = self._records(about, about.distinct([at])) if about else {}
                yield from ((gain, each) for each in found.values() if each.is_off)

    def _settled(self, free: Sequence[int]) -> Linearisation | None:
        """Starting from the best single one avoids turning an amplitude round to mend a phase."""
        searched = [self._alone(at) for at in self._candidates(free)]
        return self._settle(self._about(max(searched)[1]) if searched else self._null, free)

    def _settle(self, about: Linearisation, free: Sequence[int]) -> Linearisation | None:
        for searches in range(_MOST_SEARCHES + 1):
            if not (free := about.distinct(free)):
                break
            fit = about.solve(free, self._z)
            move = np.abs(fit.estimates.clip(self._lowest[free]) - about.centre[free])
            if (move <= fit.reaches).all():
                return about
            if searches < _MOST_SEARCHES:
                about = self._about(self._search(about, free, fit))
        return None

    def _search(
        self, about: Linearisation, free: Sequence[int], step: Intervals
    ) -> tuple[float, ...]:
        """All the parameters, with the free ones where the sum of squares is least."""
        data, start = about.regression, about.centre[list(free)]
        scale = np.abs(step.estimates - start) + step.reaches

        def values(moves: Floats) -> Floats:
            result = about.centre.copy()
            result[list(free)] = start + scale * (moves - 1)
            return result

        def misses(moves: Floats) -> Floats:
            moved = data.predict(self._moved(values(moves))) - data.predicted
            bounded = np.nan_to_num(moved, nan=_MOST_MISS).clip(-_MOST_MISS, _MOST_MISS)
            return np.asarray((bounded - data.residuals).ravel())

        bounds = 1 + (self._lowest[list(free)] - start) / scale, np.inf
        best = optimize.least_squares(misses, np.ones(len(free)), bounds=bounds, **_SEARCH)
        return tuple(values(best.x).tolist())

    def _moved_times(self) -> Iterator[tuple[float, ParameterEstimate]]:
        """Parameters that set a time are tried a row apart, for as long as the fit improves."""
        gap = self._case.network.time.step
        if not self._case.paths.events:
            gap = float(np.median(self._case.spans(self._case.paths.steps)))
        for name in self._timing[:MOST_NAMED]:
            value = self._case.model.values[name]
            gains = {0: 0.0}
            for side in (-1, 1):
                for rows in range(side, side * _LONGEST_MOVE, side):
                    moved = with_parameters(self._case, {name: value + rows * gap})
                    gains[rows] = self._null.regression.gain(moved)
                    if gains[rows] < max(gains.values()) - self._chance:
                        break
            best = max(gains, key=gains.__getitem__)
            close = [rows for rows, gain in gains.items() if gain >= gains[best] - self._chance]
            if 0 not in close:
                time, low, high = (value + x * gap for x in (best, min(close) - 1, max(close) + 1))
                yield gains[best], ParameterEstimate(name, value, time, low, high)
