"""Running generated modules from inside the package."""

from scm_dsl._engine.simulator import Simulator, our_errors, output_times

__all__ = ["Simulator", "our_errors", "output_times"]
