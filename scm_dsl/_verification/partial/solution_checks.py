"""The findings on an ODE solver's columns: within the bound, and of the order that is claimed."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from scm_dsl._base.wording import counted, joined, percent
from scm_dsl._io.trajectories.observed import Floats
from scm_dsl._verification.data.case import Case
from scm_dsl._verification.data.precision import rounding
from scm_dsl._verification.diagnosis.conclusion import ENOUGH_WITH_FEW_RUNS, ruled_out
from scm_dsl._verification.diagnosis.finding import Finding
from scm_dsl._verification.inference.allowances.solver_error import (
    MARGIN,
    MOST_MATCHED_STEPS,
)
from scm_dsl._verification.partial import wording
from scm_dsl._verification.partial.panel import Panel, other_readings, panels
from scm_dsl._verification.partial.reference_runs import ReferenceRuns
from scm_dsl._verification.partial.solved import SolutionFitter, SolvedRun, is_solvable
from scm_dsl._verification.reference.ode_solvers import BY_ORDER

_FINEST, _FINEST_SEEN = 1e-4, 0.01  # wording: the least that the bound, or the output, rules out
_AS_GOOD = 2  # wording: an account that leaves so many times the best one's miss is named too
_SHOWS_ORDER = 0.6  # validity: halving dt must cut a standard error by this share of 2^order


def solvable_panels(case: Case) -> list[Panel] | str:
    readings = case.once(panels)
    if isinstance(readings, str):
        return readings
    kept = [is_solvable(case, each) for each in readings[0].quantities.values()]
    found = [each.only(np.array(kept)) for each in readings]
    return found if found[0].seen.any() else "no column follows from the solution alone"


def _solved(case: Case) -> list[list[SolvedRun]]:
    """For each reading, the one solution; or a few, if each run has values of its own."""
    readings, last = case.once(solvable_panels), case.paths.runs - 1
    assert not isinstance(readings, str) and case.record is not None
    runs = sorted({0, last // 2, last}) if case.record.by_run else [0]
    return [[SolvedRun(case, panel, run) for run in runs] for panel in readings]


def _misses(solved: SolvedRun) -> Floats:
    """`(runs, times, columns)`, of the runs that this is the solution of."""
    assert solved.case.record is not None
    given = solved.panel.given
    return solved.misses(given[[solved.run]] if solved.case.record.by_run else given)


def _excess(solved: SolvedRun) -> float:
    return float(np.nan_to_num(np.abs(_misses(solved)) / solved.allowed).max())


def _best(case: Case) -> list[SolvedRun]:
    """The reading that is nearest, with its worst run first."""
    reading = min(case.once(_solved), key=lambda runs: max(map(_excess, runs)))
    return sorted(reading, key=_excess, reverse=True)


def within_bound(case: Case, _: float) -> Iterator[Finding]:
    assert case.record is not None
    if isinstance(readings := case.once(solvable_panels), str):
        yield Finding(readings, doubt=readings, diagnosis=(readings,))
        return
    solved, *others = case.once(_best)
    why = ""
    if _excess(solved) > 1 and _is_within_rounding(solved):
        why = "a run is off, but its own values may be rounded: give them with more digits"
    elif _excess(solved) <= 1 and not np.isfinite(solved.bound.exact).all():
        why = f"verify has no reference solution: its own solver {solved.bound.why_short}"
    if why:
        finding = Finding(why, doubt=why, diagnosis=(why,))
    elif _excess(solved) > 1 and case.record.is_retry:
        finding = Finding("a run is off", impossible=True)
    else:
        finding = _failed(solved) if _excess(solved) > 1 else _passed(solved)
    rest = f"the solutions of all but {counted(len(others) + 1, 'run')}, as each has its own values"
    more = (rest,) * bool(case.record.by_run and len(others) + 1 < case.paths.runs)
    more += other_readings(readings)
    yield replace(finding, notes=solved.panel.notes, untested=finding.untested + more)


def _is_within_rounding(solved: SolvedRun) -> bool:
    """Whether a run would do, had its own values been larger or smaller by their last place."""
    record = solved.case.record
    if record is None or not record.by_run:
        return False
    moves = np.vstack([np.zeros(len(record.by_run)), np.eye(len(record.by_run))])
    nudged = {
        name: values[solved.run] + move * rounding(values)[solved.run] * (values % 1).any()
        for (name, values), move in zip(record.by_run.items(), moves.T, strict=True)
    }
    reference = ReferenceRuns(
        replace(solved.case, record=replace(record, by_run=nudged)), solved.panel
    )
    given, *others = reference.draw(np.arange(len(moves)), solved.compared)
    slack = np.abs(np.subtract(others, given)).sum(axis=0) / 2
    return bool((np.abs(_misses(solved)) <= solved.allowed + slack).all())


def _first_miss(solved: SolvedRun, allowed: Floats, whose: str) -> str:
    misses, panel = _misses(solved), solved.panel
    run, row, column = np.argwhere(np.abs(misses) > allowed)[0].tolist()
    exact, run = solved.compared(solved.exact)[row, column], max(run, solved.run)
    name = panel.names[column] + ", added up," * bool(exact != solved.exact[row, column])
    place = f" in run {solved.case.paths.label(run)}" * (len(panel.given) > 1)
    return (
        f"{name} is {solved.compared(panel.given[run])[row, column]:.8g} at"
        f" t = {panel.times[row]:g}{place}, where the solution is {exact:.8g} and {whose} is within"
        f" {allowed[row, column]:.2g} of it"
    )


def _failed(solved: SolvedRun) -> Finding:
    case, fitter = solved.case, SolutionFitter(solved)
    directions, first = fitter.directions, _first_miss(solved, solved.allowed, "a correct solver")
    is_off_at_first = (np.abs(_misses(solved)) > solved.allowed)[:, 0].any()
    if is_off_at_first and solved.panel.times[0] == case.network.time.start:
        advice = "if that start is meant, give the initial counts with --set or init="
        return Finding(f"{first}: {advice}", impossible=True, strength=_excess(solved))
    movable = [k for k, each in enumerate(fitter.slopes) if each.any()]
    parameters = [k for k in movable if not directions[k].is_rate]
    fits = [fitter.fit([k]) for k in movable]
    together, worst = fitter.fit(parameters) if parameters else ({}, np.inf)
    fits = [each for each in fits if each[0]] or [(together, worst)] * bool(together)
    least = min((left for _, left in fits), default=0.0)
    accounts = [each for each, left in fits if left <= _AS_GOOD * least + _FINEST_SEEN]
    found = together or {k: x for each in accounts for k, x in each.items()}
    sentences = [each for each in wording.account_sentences(directions, accounts) if each]
    hint = "if the solver takes fixed steps, give --dt; if it is loose, --rtol"
    return Finding(
        first,
        impossible=True,
        strength=_excess(solved),
        diagnosis=(*sentences, first, *[hint] * (case.dt is None and not sentences)),
        parameters=wording.parameter_records(case, directions, found),
    )


def _passed(solved: SolvedRun) -> Finding:
    case, fitter, bound = solved.case, SolutionFitter(solved), solved.bound

    def hidden_by(error: Floats) -> Floats:
        """The error in each rate that would exceed this, even with as much again against it."""
        return np.asarray(2 / (np.abs(fitter.slopes) / error).max(axis=(1, 2)).clip(1e-300))

    sizes = hidden_by(solved.allowed).clip(_FINEST)
    for each in bound.exact, *bound.standard:
        gaps = np.abs(_misses(solved) - solved.misses(solved.columns(each))).max(axis=(0, 1))
        sizes = np.minimum(sizes, hidden_by(gaps + solved.noise).clip(_FINEST_SEEN))
    rates, shown = wording.rate_records(fitter.directions, {}, sizes), joined(solved.panel.names)
    setting = f"rtol = {case.rtol:g}" if case.dt is None else f"dt = {case.dt:g}"
    finding = Finding(
        f"{shown}: as close to the solution as standard solvers are with {setting}",
        diagnosis=ruled_out({each.name: each.detectable for each in rates if each.detectable}),
        rates=rates,
        parameters=wording.parameter_records(case, fitter.directions, {}),
        untested=wording.unseen_rates(case, shown, rates),
    )
    if sizes[: len(rates)].min() <= ENOUGH_WITH_FEW_RUNS:
        return finding
    doubt = (
        f"in {shown}, a correct solver's error with {setting} could hide an error of"
        f" {percent(ENOUGH_WITH_FEW_RUNS)} in any rate: give more columns, more digits, or output"
        f" made with a smaller {'--rtol' if case.dt is None else '--dt'}"
    )
    return replace(finding, doubt=doubt, diagnosis=(doubt,))


def of_order(case: Case, _: float) -> Iterator[Finding]:
    """It may be as far off as a standard method of its order p is with a step three times as long.

    That is 3^p times that method's error, which covers Adams-Bashforth's larger constants.
    """
    assert case.record is not None and case.record.order and case.dt
    if isinstance(why := case.once(solvable_panels), str):
        yield no_order(why)
        return
    solved, order = case.once(_best)[0], min(case.record.order, max(BY_ORDER))
    if np.ptp(solved.bound.solvers.times) / case.dt > MOST_MATCHED_STEPS:
        yield no_order(f"it takes over {MOST_MATCHED_STEPS:,} steps")
        return
    error, halved = (_standard_error(solved, order, case.dt / parts) for parts in (1, 2))
    noise = solved.noise.max(axis=0)
    if not (halved <= error / (_SHOWS_ORDER * 2**order) + noise).all():
        yield no_order("standard methods lose their order here too, at a jump or a long step")
        return
    allowed = MARGIN**order * error + solved.noise
    if (np.abs(_misses(solved)) > allowed).any():
        whose = f"a method of order {order} with dt = {case.dt:g}"
        yield Finding(_first_miss(solved, allowed, whose), impossible=True)
        return
    most = allowed.max(axis=0)
    alike = [p for p in range(1, order) if (_standard_error(solved, p, case.dt) <= most).all()]
    if alike[:1] == [1]:
        yield no_order("Euler's method would pass too: give more digits, or a smaller dt")
        return
    left = [f"order {order} against {p}, which would pass too at this step" for p in alike[:1]]
    left += [f"an order above {order}"] * (case.record.order > order)
    yield Finding(f"it is as close as methods of order {order} are", untested=tuple(left))


def no_order(why: str) -> Finding:
    return Finding(why, doubt=why, untested=(f"the order: {why}",))


def _standard_error(solved: SolvedRun, order: int, dt: float) -> Floats:
    """The largest in each column."""
    outputs = (solved.bound.solvers.fixed(scheme, dt)[0] for scheme in BY_ORDER[order])
    errors = [np.abs(solved.misses(solved.columns(each))) for each in outputs]
    return np.asarray(np.max(errors, axis=(0, 1)))
