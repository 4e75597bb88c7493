"""One of SciPy's solvers, over one stretch of time with no discontinuity in it."""

import math
from typing import Any

import numpy as np

from scm_dsl._runtime.grids import Floats
from scm_dsl._runtime.ode.equations import Equations


class Solver:
    """SciPy's clock starts at zero, so that a late start leaves room for very short steps."""

    def __init__(
        self, equations: Equations, start: float, y: Floats, stop: float, *, stiff: bool
    ) -> None:
        from scipy.integrate import BDF, LSODA

        inside = math.nextafter(stop, -math.inf)

        def in_model_time(function: Any) -> Any:
            return lambda elapsed, y: function(min(start + elapsed, inside), y)

        # LSODA switches to a stiff method when it must, but its linear algebra is dense. And in
        # a thin layer it may never switch, or keep a stale Jacobian and accept wrong steps.
        self._scipy = (BDF if stiff else LSODA)(
            in_model_time(equations.derivative),
            0.0,
            y,
            stop - start,
            rtol=equations.rtol,
            atol=equations.tolerances,
            jac=in_model_time(equations.jacobian) if equations.model.has.jacobian else None,
        )
        self._start, self._stop, self.first = start, stop, y
        self.t, self.y, self.running, self.has_moved = start, y, True, False

    def step(self) -> str:
        """Take a step, or say why that failed."""
        scipy = self._scipy
        message = scipy.step()
        if scipy.status == "failed" or not np.isfinite(scipy.y).all():
            return str(message or "a count is not finite")
        self.running, self.has_moved = scipy.status == "running", scipy.t > 0
        self.t = min(self._start + scipy.t, self._stop) if self.running else self._stop
        self.y = scipy.y.copy()
        return ""

    def curve(self, times: Any) -> Floats:
        """The solution within the last step, which may be shorter than the rounding of `times`."""
        elapsed = np.clip(times - self._start, self._scipy.t_old, self._scipy.t)
        found: Floats = self._scipy.dense_output()(elapsed)
        return found
