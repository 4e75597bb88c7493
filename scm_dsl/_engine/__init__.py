"""Running generated modules from inside the package."""

from scm_dsl._engine.simulator import Simulator, output_times

__all__ = ["Simulator", "output_times"]
