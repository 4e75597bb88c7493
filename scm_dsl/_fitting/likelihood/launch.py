"""Calling the filter's kernel, in slices short enough for Ctrl-C."""

import math
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from scm_dsl._base.errors import SimulationError
from scm_dsl._fitting.likelihood.kernel import BAD_ARGUMENTS, FilterArguments, filter_rows
from scm_dsl._runtime.failures import Moment
from scm_dsl._runtime.grids import Floats
from scm_dsl._runtime.kernel.faults import explain
from scm_dsl._runtime.kernel.launch import Batch, idle_workspace, kernel_for
from scm_dsl._runtime.kernel.workspace import Fault
from scm_dsl._runtime.methods import Method
from scm_dsl._runtime.values import draw_problem

_SLICE = 2**23  # steps times rows of the workspace
_ARGUMENTS = [each.name for each in fields(FilterArguments) if each.type is not bool]


class FilterThread:
    """One thread's workspace, and its calls of the kernel."""

    def __init__(self, batch: Batch, method: Method, shared: Mapping[str, Any]) -> None:
        self._layout = layout = batch.layout
        self._rows, claim = idle_workspace(layout, batch.stepper.lanes)
        # The rows that no particle carries are the same for all, and are filled once.
        self._rows[layout.setup] = shared["setups"][: layout.setup.stop - layout.setup.start, None]
        own = {"work": self._rows.reshape(-1), "claim": claim, "budget": 1 + _SLICE // layout.size}
        lanes = -1 if batch.stepper.lanes == 64 else (1 << batch.stepper.lanes) - 1
        self._values, self.cancelled = {**shared, **own, "lanes": lanes}, False

        def body(*arguments: Any) -> int:
            args = FilterArguments(*batch.flags, *arguments)
            return filter_rows(batch.stepper, layout, method, args)

        example = self._arguments(0, weighing=True)
        self._kernel = kernel_for(f"filter {batch.variant}", body, example, layout.model)

    def _arguments(self, end_row: int, *, weighing: bool) -> tuple[Any, ...]:
        values = self._values | {"end_row": int(end_row), "weighing": int(weighing)}
        return tuple(values[name] for name in _ARGUMENTS)

    def work(self, end_row: int, *, weighing: bool) -> None:
        """Without `weighing`, until no particle is left to move to the next row."""
        arguments, values = self._arguments(end_row, weighing=weighing), self._values
        due, tries = (self._rows[self._layout[name].start] for name in ("due", "tries"))
        while values["row"][0] < end_row and not self.cancelled:
            lane, fault = divmod(self._kernel(arguments), 256)
            if fault:
                raise self._error(fault, self._rows[:, lane])
            if (busy := due < math.inf).any():
                if tries[lane := int((tries * busy).argmax())] > values["max_events"] + 1:
                    raise self._error(Fault.EVENT_LIMIT, self._rows[:, lane])
            elif not weighing and self._queue_is_empty():
                return

    def _queue_is_empty(self) -> bool:
        (following, end), values = self._values["claim"], self._values
        return bool(following >= end and values["queue"][0] >= values["end_run"])

    def _error(self, fault: int, lane: Floats) -> SimulationError:
        layout, model = self._layout, self._layout.model
        if fault != BAD_ARGUMENTS:
            error = explain(Fault(fault), lane, layout, self._values["max_events"])
            return error.placed(f"particle {error.run}")
        *earlier, law = list(model.observations.values())[: int(lane[layout["culprit"]][0]) + 1]
        arguments = lane[layout["observed"]][1 + sum(1 + len(each.arguments) for each in earlier) :]
        moment = Moment(model, lane[layout["now"].start], lane[layout["state"]])
        return moment.error(draw_problem(law, arguments), line=law.line)
