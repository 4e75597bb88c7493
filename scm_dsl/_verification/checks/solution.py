"""A deterministic solver's output against an accurate solution of the model's ODE.

It fails if it is further off than a correct solver can be. It also fails if it is closer than
that, but is the solution for other rates or other times in a way that no solver's error can mimic.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import lsq_linear

from scm_dsl._base.wording import counted, joined, percent
from scm_dsl._io.trajectories.observed import Floats
from scm_dsl._verification.checks import (
    Check,
    Needs,
)
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.data.solved_runs import (
    doubt_about_runs,
    has_few_digits,
    on_its_own,
    telling_runs,
)
from scm_dsl._verification.diagnosis.conclusion import ENOUGH_WITH_FEW_RUNS, ruled_out
from scm_dsl._verification.diagnosis.event_lines import before_first_miss
from scm_dsl._verification.diagnosis.finding import Finding
from scm_dsl._verification.diagnosis.ode_rates import RateFitter
from scm_dsl._verification.diagnosis.ode_timing import shifts
from scm_dsl._verification.inference.allowances.solver_error import (
    MARGIN,
    MOST_MATCHED_STEPS,
    Bound,
    error_bound,
)
from scm_dsl._verification.reference.ode_solvers import (
    BACKWARD,
    EULER,
    EXPONENTIAL,
    SCHEMES,
    SPLITTINGS,
)
from scm_dsl._verification.report import RateEstimate

_FINEST = 1e-4  # wording: the least error that is claimed to be ruled out by the bound
_FINEST_SEEN = 0.01  # wording: and by the output's own accuracy
_RESEMBLES = 0.3  # power: a discrepancy is a solver's if standard errors leave this share of it
_NEGLIGIBLE = 0.02  # power: a share of the bound, or of the discrepancy, that tells nothing
_SOLUTION = "the solution"


def run(case: Case, _: float) -> Iterator[Finding]:
    if not case.model.randomness.uses:
        yield from _judge(case)
    elif why := doubt_about_runs(case):
        yield Finding(why, doubt=why, diagnosis=(why,))
    else:
        yield _from_own_starts(case)


def _from_own_starts(case: Case) -> Finding:
    runs = telling_runs(case)
    findings = []
    for run in runs:
        findings.append(found := next(_judge(on_its_own(case, run))))
        if found.impossible and has_few_digits(case):
            why = "a run is off, but its drawn values may be rounded: give them with more digits"
            return Finding(why, doubt=why, diagnosis=(why,))
        if found.impossible:
            return replace(
                found,
                diagnosis=(
                    *found.diagnosis,
                    f"that is run {case.paths.label(run)}, solved from its own drawn values",
                ),
            )
    best = min(findings, key=lambda each: bool(each.doubt))
    others = f"the solutions of all but {counted(len(runs), 'run')}, as each has its own start"
    return replace(best, untested=best.untested + (others,) * (len(runs) < case.paths.runs))


def _judge(case: Case) -> Iterator[Finding]:
    bound, states = case.once(error_bound), case.paths.states
    fitter = RateFitter(case, bound)
    beyond = np.abs(states - bound.exact) > bound.allowed
    scheme = _scheme(case, bound)
    if beyond.any() and not scheme:
        cause = _mistimed(case) or fitter.sentences(fitter.fit(states))
        first = _first_miss(case, bound, beyond)
        diagnosis = *cause, first, *_hints(case, bound, beyond, cause)
        yield Finding(first, impossible=True, diagnosis=diagnosis)
    elif len(unsolved := case.paths.times[~np.isfinite(bound.exact).all(axis=1)]):
        why = (
            f"verify has no reference solution from t = {unsolved.min():g} on, so only earlier"
            f" times are judged: its own solver {bound.why_short}"
        )
        yield Finding(why, doubt=why, diagnosis=(why,))
    elif not scheme and (cause := fitter.hidden_cause() or (_mistimed(case) if case.dt else ())):
        yield Finding(cause[0], impossible=True, diagnosis=cause)
    else:
        yield _passed(case, fitter, bound, scheme)


def _outputs(case: Case) -> dict[str, Floats]:
    """The solution, and what each standard method gives with the stated step."""
    bound = case.once(error_bound)
    found = {_SOLUTION: bound.exact}
    if case.dt is None or not bound.standard:
        return found
    found[EULER] = bound.standard[0]
    if np.ptp(case.paths.times) / case.dt <= MOST_MATCHED_STEPS:
        split = (BACKWARD, *SPLITTINGS) if bound.split else ()
        for name in (*list(SCHEMES)[1:], EXPONENTIAL, *split):
            found[name] = bound.solvers.fixed(name, case.dt)[0][bound.index]
    return {name: each for name, each in found.items() if np.isfinite(each).all()}


def _scheme(case: Case, bound: Bound) -> str:
    """The standard method, if any, that gives the data to within rounding."""

    def matches(candidate: Floats) -> bool:
        close = np.abs(case.paths.states - candidate) <= bound.noise
        return bool(close.all() & np.isfinite(bound.noise).all())

    if matches(bound.exact):
        return _SOLUTION
    return next((name for name, each in case.once(_outputs).items() if matches(each)), "")


def _mistimed(case: Case) -> tuple[str, ...]:
    """A sentence on a shift that is a fault, unless one that is allowed fits about as well."""
    found = case.once(shifts)
    excused = min((each.left for each in found if each.is_allowed), default=np.inf)
    faults = (each for each in found if each.is_fault and excused > 2 * each.left + _NEGLIGIBLE)
    return tuple(each.sentence for each in faults)[:1]


def _first_miss(case: Case, bound: Bound, beyond: np.ndarray) -> str:
    row, column = np.unravel_index(beyond.argmax(), beyond.shape)
    return (
        f"{case.network.compartment_names[column]} is {case.paths.states[row, column]:.8g} at"
        f" t = {case.paths.times[row]:g}, where the solution is {bound.exact[row, column]:.8g}"
        f" and a correct solver is within {bound.allowed[row, column]:.2g} of it"
    )


def _hints(case: Case, bound: Bound, beyond: np.ndarray, cause: tuple[str, ...]) -> Iterator[str]:
    row, times = int(beyond.any(axis=1).argmax()), case.paths.times
    knots = case.schedule.discontinuities(float(np.nextafter(times[row], np.inf)))
    yield from (lines := list(before_first_miss(case, row, bound.exact)))
    if len(knots) and knots[-1] >= times[row - 1]:
        yield f"the model changes at t = {knots[-1]:g}, and the solver may do so late"
    elif case.dt is None and not (cause or lines or case.generated or case.paths.method):
        yield "if the solver takes fixed steps, give --dt; if it is loose, --rtol"


def _passed(case: Case, fitter: RateFitter, bound: Bound, scheme: str) -> Finding:
    """A pass, if the bound or the output's own accuracy rules out an error that is small enough."""
    slopes = np.abs(fitter.slopes(np.ones(len(fitter.names))))

    def hidden_by(error: Floats) -> Floats:
        """The error in each rate that would exceed this, even with as much again against it."""
        with np.errstate(all="ignore"):
            return np.asarray(2 / np.nan_to_num(slopes / error).max(axis=(1, 2)))

    effects = hidden_by(bound.allowed).clip(_FINEST)
    outputs = [bound.exact] if scheme == _SOLUTION else case.once(_outputs).values()
    seen = min(
        (hidden_by(np.abs(case.paths.states - each).max(axis=0) + bound.noise) for each in outputs),
        key=np.min,
    )
    # A solution is one run, however often it is repeated.
    enough, setting = ENOUGH_WITH_FEW_RUNS, f"rtol = {case.rtol:g}"
    is_odd = False
    if case.dt is not None:
        setting = f"dt = {case.dt:g}"
        is_odd = effects.min() > enough and not (scheme or _looks_like_a_solver(case, bound))
    if not is_odd:
        effects = np.minimum(effects, seen.clip(_FINEST_SEEN))
    rates = tuple(
        RateEstimate(name, None, None, None, float(size) if size <= 1 else None)
        for name, size in zip(fitter.names, effects, strict=True)
    )
    detail = f"it is as close to the solution as standard solvers are with {setting}"
    if scheme:
        detail = f"it matches {scheme} to within rounding"
    if effects.min() <= enough:
        sizes = dict(zip(fitter.names, effects.tolist(), strict=True))
        untested = (f"the size of an error in {joined(fitter.left_out)}",) * bool(fitter.left_out)
        return Finding(detail, diagnosis=ruled_out(sizes), rates=rates, untested=untested)
    size = "twice as high" if effects.min() >= 1 else f"{percent(effects.min())} off"
    diagnosis = [
        f"a correct solver's error with {setting} could hide a rate that is {size}, and a pass"
        f" must rule out {enough:.0%}: give a longer solution, more digits, or output made with a"
        f" smaller {'--rtol' if case.dt is None else '--dt'}"
    ]
    if is_odd:
        diagnosis.append(
            "the output departs from the solution in a way that no standard solver's does: if that"
            " stays as dt shrinks, it is a fault"
        )
    return Finding(detail, doubt=diagnosis[0], diagnosis=tuple(diagnosis), rates=rates)


def _looks_like_a_solver(case: Case, bound: Bound) -> bool:
    """Whether the discrepancy is a mix of standard methods' errors, or a change a step late.

    Methods of one order have errors of a few shapes: backward Euler's is nearly minus Euler's.
    """
    errors = [
        ((each - bound.exact) / bound.allowed).ravel()
        for each in (case.paths.states, *case.once(_outputs).values())
    ]
    if not np.isfinite(errors).all() or any(each.is_fault for each in case.once(shifts)):
        return False
    mix = lsq_linear(np.transpose(errors[1:]), errors[0], (-MARGIN, MARGIN), "bvls")
    rounding = np.linalg.norm(bound.noise / bound.allowed)
    if np.linalg.norm(mix.fun) <= _RESEMBLES * np.linalg.norm(errors[0]) + rounding:
        return True
    # A method of higher order has an error of another shape, and far under the bound.
    if np.abs(errors[0]).max() <= _NEGLIGIBLE:
        return True
    return any(each.left <= _RESEMBLES and each.is_allowed for each in case.once(shifts))


_NEEDS: Needs = {"a deterministic method": lambda case: not case.method.stochastic}
CHECK = Check("solution", run, _NEEDS, weight=0, decisive=True)
