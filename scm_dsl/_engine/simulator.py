"""A model with the runtime's entry points, and a module from `compile` with the same face."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from scm_dsl._base.diagnostics import Diagnostic, ModelWarning
from scm_dsl._base.errors import InputError, SimulationError
from scm_dsl._engine import cache
from scm_dsl._model.flat import FlatNetwork
from scm_dsl._runtime.grids import Floats
from scm_dsl._runtime.options import run_spec
from scm_dsl._runtime.results import EventHistory, Paths, checkpoint_of
from scm_dsl._runtime.simulation import log_events, restart, run
from scm_dsl._runtime.spec import ModelSpec
from scm_dsl._runtime.values import parameter_values, with_counts


def warn_of(diagnostics: Iterable[Diagnostic]) -> None:
    for each in diagnostics:
        warnings.warn(ModelWarning([each]), stacklevel=3)


@dataclass(frozen=True)
class Simulator:
    """For a caller with options, which are those of `run_spec`.

    One that holds a `RunSpec` gives it, and `model`, to `_runtime.simulation`. A model is pickled
    as its source, so a worker needs no compiler.
    """

    model: ModelSpec

    @classmethod
    def of(cls, network: FlatNetwork) -> "Simulator":
        return cls(cache.model_for(network))

    def simulate(self, *, select: Any = None, threads: Any = None, **options: Any) -> Paths:
        if options.get("resume") is not None:
            options["resume"] = checkpoint_of(options["resume"])
        spec = run_spec(self.model, **options)
        paths = Paths.of(self.model, spec, run(self.model, spec, select, threads))
        warn_of(paths.diagnostics)
        return paths

    def event_log(
        self, *, until: Any = None, first: Any = None, threads: Any = None, **options: Any
    ) -> EventHistory:
        spec = run_spec(self.model, times=[options.get("start", self.model.start)], **options)
        return log_events(self.model, spec, until, first, threads)

    def restart(self, *, states: Any, starts: Any, ends: Any, draws: int, **options: Any) -> Any:
        """`(states, draws, compartments)` at `ends`, from each state at its start.

        `changing` gives each state's changing parameters, and `drawn` its random ones as its run
        started. With `count=True`, also the firings.
        """
        count, threads = options.pop("count", None), options.pop("threads", None)
        parameters = options.pop("changing", None), options.pop("drawn", None)
        spec = run_spec(self.model, runs=draws, times=[self.model.start], **options)
        spec = replace(spec, counted=tuple(range(len(self.model.reactions))) if count else ())
        made = restart(self.model, spec, states, parameters, (starts, ends), threads)
        shape = (len(made.runs) // spec.runs, spec.runs)
        found, firings = (a.reshape(*shape, a.shape[2]) for a in (made.states, made.firings))
        return (found, firings) if count else found

    def resolve(self, **options: Any) -> tuple[Floats, dict[str, float]]:
        """The output times, and every parameter and initial count, that the options stand for.

        A draw is taken to be its mean.
        """
        model, spec = self.model, run_spec(self.model, **options)
        given = spec.overrides(0)
        v = with_counts(parameter_values(model, given, spec.start), given, whole=False)
        found = {n: v[n] for n in (*model.parameters, *model.compartments)} | given
        return spec.times, {name: float(value) for name, value in found.items()}


class GeneratedModule:
    """A file that `compile` wrote, in any release, known only by its public names.

    Its errors become the package's. Its warnings are dropped, since it is here to be tested.
    """

    def __init__(self, source: str) -> None:
        self._module = cache.module_from(source)

    def simulate(self, **options: Any) -> Paths:
        paths: Paths = self._call(self._module.simulate, options)
        return paths

    def event_log(self, **options: Any) -> EventHistory:
        log: EventHistory = self._call(self._module.event_log, options)
        return log

    def _call(self, function: Any, options: dict[str, Any]) -> Any:
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                return function(**options)
        except self._module.OptionError as error:
            raise InputError(str(error)) from None
        except self._module.SimulationError as error:
            raise SimulationError(str(error)) from None
