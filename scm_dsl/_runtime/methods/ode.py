"""The rate equations dx/dt = N a(x, t), with the stoichiometric matrix N and the rates a."""

import importlib
import warnings
from contextlib import suppress

import numpy as np

from scm_dsl._base.errors import OptionError, SimulationError
from scm_dsl._runtime.locks import LOCKS
from scm_dsl._runtime.methods import Method
from scm_dsl._runtime.ode.solution import OdeSolution
from scm_dsl._runtime.ode.troughs import TroughError
from scm_dsl._runtime.options import RunSpec
from scm_dsl._runtime.starts import Start


def solve_ode(start: Start, spec: RunSpec) -> OdeSolution:
    model = start.now.model
    if model.has.triggers and model.equalities:
        message = (
            f"the trigger on line {model.equalities[0]} tests a count with ==, and the ODE"
            " passes through a value without stopping on it: write >= or <="
        )
        raise OptionError(message, "method", model.equalities[0])
    with LOCKS.preparing:
        importlib.import_module("scipy.integrate")
    # Warning filters, and LSODA's state before SciPy 1.17, are shared between threads.
    with LOCKS.solving, np.errstate(all="ignore"), warnings.catch_warnings():
        # A solver that fails also says so in its status.
        warnings.filterwarnings("ignore", module=r"scipy\.(integrate|linalg|sparse)")
        if spec.atol:  # the caller has said how small a count is of no account
            return OdeSolution(start, spec, "ignore")
        with suppress(TroughError):
            return OdeSolution(start, spec, "watch")
        try:
            return OdeSolution(start, spec, "follow")
        except SimulationError as error:
            solution = OdeSolution(start, spec, "ignore")
            message = (
                "a count falls under the ODE solver's tolerance and can grow again, so later waves"
                f" may be wrong: with a finer tolerance, {' '.join(str(error).split())}"
            )
            solution.warn("lost-count", message)
            return solution


ODE = Method(
    name="ode",
    title="the ODE",
    prepare=solve_ode,
    tolerances=("rtol", "atol"),
    stochastic=False,
    independent_of_times=False,
)
