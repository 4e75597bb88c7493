"""Alternative hypotheses for data that failed: another method, or a matrix the other way round.

Each is tried by verifying again. That only words a failure, so it costs none of the error rate.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Protocol

import numpy as np

from scm_dsl._runtime.methods import method_named
from scm_dsl._verification.data.case import EXACT, Case
from scm_dsl._verification.diagnosis.finding import Finding
from scm_dsl._verification.inference.allowances.leap_bias import ON_STEP
from scm_dsl._verification.reference.model import ReferenceModel

_STEPS_PER_ROW = np.array([2, 4, 5, 10, 20, 50, 100])  # wording: those that people choose
_MOST_MATRICES = 3  # cost: each is one more verification
_STEP_ERROR = 0.2  # wording: the most by which fixed steps are taken to lower a rate
_PRECISE = 15  # wording: a standard score from which an error is measured to within 7%
_MANY_FIRINGS = 1e4  # wording: in a step; from here any wrong dt is outside all the draws
_USUAL_SLIPS = (
    "a chain binomial runs a little fast if it takes h*dt for 1 - exp(-h*dt), draws competing exits"
    " separately, or updates one count before it draws the next"
)


class Retry(Protocol):
    def __call__(self, other: Case, /, *, by_steps: bool = False) -> tuple[bool, float]:
        """Whether a case passes, and its largest standard score.

        With `by_steps`, whole runs are not compared, even if that is what the data failed.
        """


def other_methods(case: Case, finding: Finding, retry: Retry) -> tuple[str, ...]:
    """The finding's diagnosis, with any other method under which the data passes."""
    sentences = finding.diagnosis or (finding.detail,)
    if case.paths.events or case.generated or not finding.rates:
        return sentences
    # Fixed steps make rates look a little low, so no other clean error in a rate need be retried.
    errors = [each.estimate - 1 for each in finding.rates if each.estimate is not None]
    worst = max(errors, key=abs, default=0.0) * (-1 if case.method.discrete_time else 1)
    if case.method.discrete_time and -_STEP_ERROR < worst < 0:
        sentences += (_USUAL_SLIPS,)
    if finding.explained and not -_STEP_ERROR < worst <= 0:
        return sentences
    hints: tuple[str, ...] = ()
    if case.method.exact:
        hints = tuple(_fixed_step(case, finding.strength, retry))
    elif case.method.discrete_time and retry(replace(case, method=EXACT, dt=None))[0]:
        hints = ("this looks like an exact method, not a fixed-step one: try --method gillespie",)
    if not (finding.explained and hints):
        return (*hints, *sentences)
    # Both fit. A step that matches a precisely measured error is unlikely to do so by chance.
    if finding.strength > _PRECISE:
        return (*hints, f"or else {sentences[0]}")
    return (*sentences, f"or else {hints[0]}")


def transposed(case: Case, retry: Retry) -> Iterator[str]:
    values, sizes = case.model.values, {d.name: len(d.labels) for d in case.network.dimensions}
    matrices = [
        (array, np.reshape([values[name] for name in array.elements], shape))
        for array in case.network.arrays
        if len(shape := [sizes[each] for each in array.dimensions]) == 2 and shape[0] == shape[1]
        if all(name in case.model.overrides["params"] for name in array.elements)
    ]
    for array, matrix in matrices[:_MOST_MATRICES]:
        if (matrix != matrix.T).any():
            turned = {**values, **dict(zip(array.elements, matrix.T.ravel().tolist(), strict=True))}
            if retry(replace(case, model=ReferenceModel(case.network, turned, case.model.given)))[
                0
            ]:
                yield f"{array.name} looks transposed: the data passes with its transpose"


def _fixed_step(case: Case, strength: float, retry: Retry) -> Iterator[str]:
    spans = case.spans(case.paths.steps)
    gap = float(f"{spans.min():.9g}")
    is_even = np.allclose(spans / gap, (spans / gap).round(), 0, ON_STEP)
    if case.kinetics.sources is None or not is_even:
        return
    chain, dt = method_named("binomial"), gap
    passes, other = retry(replace(case, method=chain, dt=dt))
    # The bias is in proportion to the step, so the two misfits tell how many steps make a row.
    guess = 1 + other / max(strength, 1e-300)
    likely = _STEPS_PER_ROW[np.argsort(np.abs(np.log(_STEPS_PER_ROW / guess)))][:2]
    large = case.firings > _MANY_FIRINGS * len(spans)
    for steps in _STEPS_PER_ROW if large else likely:
        if not passes:
            dt = gap / int(steps)
            passes, _ = retry(replace(case, method=chain, dt=dt))
    if passes:
        yield f"this looks like a fixed-step method: try --method binomial --dt {dt:g}"
