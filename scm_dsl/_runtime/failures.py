"""The errors that stop a run, in the same words for every method."""

import math
from collections.abc import Iterable
from typing import Any

from scm_dsl._base.errors import SimulationError
from scm_dsl._runtime.grids import Floats
from scm_dsl._runtime.spec import EventSpec, ModelSpec, TransferSpec
from scm_dsl._runtime.values import count_problem

_MOST_SHOWN = 12  # values of a state, which then fit a line or two
_MOST_AT_ONCE = 1000  # triggered events at one instant, besides one of each; more are endless


def most_at_once(model: ModelSpec) -> int:
    return _MOST_AT_ONCE + len(model.triggered)


class Moment:
    """The time and the state at which a run stopped."""

    def __init__(self, model: ModelSpec, time: float, state: Floats) -> None:
        self._model, self._time = model, float(time)
        self._state = dict(zip(model.variables, state.tolist(), strict=False))

    def error(self, cause: str, first: Iterable[str] = (), **culprit: Any) -> SimulationError:
        """If the state is long, the names in `first` are among those shown."""
        time, state, long = self._time, self._state, len(self._state) > _MOST_SHOWN
        shown = list(dict.fromkeys([*first, *state]) if long else state)[:_MOST_SHOWN]
        text = ", ".join(f"{name} = {state[name]:.15g}" for name in shown) + ", ..." * long
        message = f"{cause}\n  at t = {time:.9g}, with {text}"
        return SimulationError(message, time=time, state=state, **culprit)

    def bad_rate(self, index: int, rate: float) -> SimulationError:
        name, line, equation, needs, *_ = self._model.reactions[index]
        problem = "negative" if rate < 0 else "too large" if rate < math.inf else "not finite"
        cause = f"the rate of {name} (line {line}: {equation}) is {problem}"
        return self.error(f"{cause}: it would fire at {rate:.6g}", needs, reaction=name, line=line)

    def bad_effect(
        self, line: int, effect: str | TransferSpec, value: float, *, whole: bool
    ) -> SimulationError:
        """`effect` is the name that an assignment sets, or a transfer."""
        if self._model.has.transfers and isinstance(effect, TransferSpec):
            problem = f"{value:.15g}, but stochastic methods need a whole number: write round(...)"
            problem += " around it, or for a random share, Binomial(count, share)"
            problem = count_problem(value, whole=False) or problem
            cause = f"the event on line {line} moves {effect.equation} by {problem}"
            return self.error(cause, effect.needs, line=line)
        name = str(effect)
        is_count = name in self._model.compartments
        problem = count_problem(value, whole=whole) if is_count else f"{value}, which is not finite"
        return self.error(f"the event on line {line} sets {name} to {problem}", [name], line=line)

    def endless_cascade(self, event: EventSpec) -> SimulationError:
        cause = (
            f"events keep triggering each other: more than {most_at_once(self._model)} fired at"
            f" one instant, the last on line {event.line}"
        )
        return self.error(cause, line=event.line)
