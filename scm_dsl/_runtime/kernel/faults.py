"""Saying why a kernel stopped, from the workspace as it was left."""

import math

from scm_dsl._base.errors import SimulationError
from scm_dsl._runtime.failures import Moment
from scm_dsl._runtime.grids import Floats, too_fine
from scm_dsl._runtime.kernel.workspace import Fault, Layout
from scm_dsl._runtime.values import MOST_COUNT, draw_problem


def explain(fault: Fault, lane: Floats, layout: Layout, max_events: float) -> SimulationError:
    """`lane` is the run's column of the workspace."""
    model, state = layout.model, lane[layout["state"]]
    now, culprit = lane[layout["now"].start], lane[layout["culprit"].start]
    moment = Moment(model, now, state)
    largest = [list(model.compartments)[int(state[: len(model.compartments)].argmax())]]
    if fault == Fault.RATE:
        rates = lane[layout["rate"]]
        wrong = ~((rates >= 0) & (rates < math.inf))
        index = int(wrong.argmax() if wrong.any() else rates.argmax())
        error = moment.bad_rate(index, rates[index])
    elif model.has.events and fault == Fault.ASSIGNMENT:
        event, effect = model.effects[at := int(culprit)]
        error = moment.bad_effect(event.line, effect, lane[layout["effect"]][at], whole=True)
    elif model.has.event_draws and fault == Fault.DRAW:
        *earlier, draw = list(model.event_draws.values())[: int(culprit) + 1]
        arguments = lane[layout["argument"]][sum(len(each.arguments) for each in earlier) :]
        error = moment.error(draw_problem(draw, arguments), line=draw.line)
    elif model.has.triggers and fault == Fault.CASCADE:
        error = moment.endless_cascade(model.events[model.triggered[int(culprit)]])
    elif model.has.clocked and fault == Fault.RESTLESS:
        lines = dict.fromkeys(str(model.events[model.triggered[at]].line) for at in model.clocked)
        trigger = f"a trigger on time (line {', '.join(lines)})"
        error = moment.error(f"{trigger} turns too often in one step: take a smaller dt")
    elif fault == Fault.COARSE_CLOCK:
        error = moment.error(too_fine("the leap that these rates need", now), largest)
    elif fault == Fault.OVERFLOW:
        error = moment.error(f"a count overflowed: the limit is {MOST_COUNT:.3g}", largest)
    else:
        cause = (
            f"a run passed the limit of {max_events:,.0f} events or steps. If the model is meant"
            " to need so many, raise max_events (--max-events) or try the method tau"
        )
        error = moment.error(cause, largest)
    error.run = int(lane[layout["run"]].view("i8")[0])
    return error.placed(f"run {error.run}")
