"""How far an approximate method's mean scores may be from the reference's.

Leaps may be off by three times as much as standard leaps of that length are, which is measured. An
adaptive method may also have each rate off by its tolerance. As for the whole state, this is a
bound by argument and by the false-alarm benchmark, and not a theorem.
"""

from typing import Any

import numpy as np

from scm_dsl._io.trajectories.observed import Floats
from scm_dsl._runtime.methods import METHOD_NAMES, method_named
from scm_dsl._verification.inference.allowances.leap_bias import LEAP_CONDITION
from scm_dsl._verification.inference.allowances.solver_error import MARGIN
from scm_dsl._verification.partial.gaussian import PathModel, is_approximate, observing
from scm_dsl._verification.partial.reference_runs import FINER, ReferenceRuns

_RUNS = 8  # power: so many times the runs of a slope, since the noise is allowed for too
_SOLVER_ERROR = 10  # validity: a solver's error over a whole run, in units of its tolerance


def allowance(reference: ReferenceRuns, model: PathModel) -> Floats:
    """For each score, in one run."""
    case, allowed = reference.case, np.zeros(len(model.at))
    if not is_approximate(reference):
        return allowed
    alike, runs = observing(reference), reference.some(_RUNS * model.ends.shape[2])

    def scores(how: dict[str, Any]) -> Floats:
        return reference.draw(runs, lambda each: model.scores(alike(each)), model.at, how)

    accurate = scores(reference.method) if case.is_leaping else allowed
    for how in _standard_leaps(reference):
        errors = scores(how) - accurate
        error = np.abs(errors.mean(axis=0)) + errors.std(axis=0) / np.sqrt(len(runs))
        allowed = np.maximum(allowed, MARGIN * error * FINER / (FINER - 1))
    if case.dt is None:
        is_rate = [each.is_rate for each in reference.directions]
        tolerance = LEAP_CONDITION if case.is_leaping else _SOLVER_ERROR * case.rtol
        allowed = np.maximum(allowed, tolerance * np.abs(model.slopes[:, is_rate]).sum(axis=1))
    return allowed


def _standard_leaps(reference: ReferenceRuns) -> list[dict[str, Any]]:
    """The engine's own, and with a fixed step, binomial ones if the model allows."""
    case = reference.case
    if not case.is_leaping:
        return []
    names = [case.method.name]
    if case.dt and case.kinetics.sources is not None:
        names += [name for name in METHOD_NAMES if method_named(name).discrete_time]
    return [{"method": name, "dt": case.dt} for name in names]
