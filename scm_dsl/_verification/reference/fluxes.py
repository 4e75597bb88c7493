"""The rates of the ODE, for a solver that asks for them thousands of times.

Walking the expressions at each call would take seconds on a large network. So operations of one
kind and depth are gathered beforehand, and each such set is one NumPy call.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from scm_dsl._expr.evaluate import applied
from scm_dsl._expr.nodes import TIME, Call, Expr, Number, Symbol, walk
from scm_dsl._io.trajectories.observed import Floats, Ints
from scm_dsl._verification.reference.model import ReferenceModel

Operation = Callable[..., Any]

# The commonest operations take their arguments stacked.
_QUICK: dict[str, Operation] = {
    "+": np.add.reduce,
    "*": np.multiply.reduce,
}
_ALL_BUT_EMPTY = 1e-300  # rounding: the count at which a rate is read as it tends to 0
_NO_FLOW = 1e-30  # rounding: a rate there that tends to 0 with it
_OVERDRAWN = 1 + 1e-13  # rounding: a little more is taken than supplied, so the count stays at 0
_LONGEST_CHAIN = 20  # cost: empty compartments in a row, each of which supplies the next


class _Program:
    """Every node of the rates has a slot. Those that read no input are worked out at once."""

    def __init__(
        self, rates: list[Expr], inputs: tuple[str, ...], given: Mapping[str, float]
    ) -> None:
        self.slots: dict[Expr, int] = {Symbol(name): at for at, name in enumerate(inputs)}
        self.start = [0.0] * len(inputs)
        """What each slot holds before the first step."""
        self._depths = dict.fromkeys(self.slots, 0)
        """Of the nodes that read an input."""
        self._sets: dict[tuple[int, int, str], tuple[Operation, list[list[int]]]] = {}
        for node in walk(*rates):
            if node not in self.slots:
                self.slots[node] = len(self.slots)
                self.start.append(self._add(node, given))

    def _add(self, node: Expr, given: Mapping[str, float]) -> float:
        if not isinstance(node, Call):
            return node.value if isinstance(node, Number) else given[node.name]
        places = [self.slots[each] for each in (node, *node.args)]
        known = np.array([self.start[at] for at in places[1:]])
        varying = [arg for arg in node.args if arg in self._depths]
        if not varying:
            with np.errstate(all="ignore"):
                return float(applied(node.op, list(known)))
        depth = self._depths[node] = 1 + max(self._depths[arg] for arg in varying)
        if node.op == "linear" and varying == [node.args[0]]:
            table = partial(np.interp, xp=known[1::2], fp=known[2::2])
            self._sets[depth, places[0], "table"] = lambda at: table(at[0]), [places[:2]]
        else:
            operation = _QUICK.get(node.op) or partial(applied, node.op)
            self._sets.setdefault((depth, len(places), node.op), (operation, []))[1].append(places)
        return 0.0

    def steps(self) -> list[tuple[Operation, Ints, Ints]]:
        """In order: an operation, the slots that it fills, and by row those of its arguments."""
        return [
            (operation, places[0], places[1:].copy())
            for operation, rows in map(self._sets.__getitem__, sorted(self._sets))
            for places in [np.array(rows).T]
        ]


class Fluxes:
    def __init__(self, model: ReferenceModel) -> None:
        network = model.network
        rates = [network.expand(each.flux) for each in network.reactions]
        inputs = (*network.compartment_names, *model.schedule.varying, TIME.name)
        program = _Program(rates, inputs, model.values)
        self._steps, self._start = program.steps(), np.array(program.start)[:, None]
        self._results = np.array([program.slots[rate] for rate in rates])
        awaited = [
            (index, model.kinetics.column[name])
            for index, each in enumerate(network.reactions)
            for name, _ in network.awaited(each)
        ]
        self._awaited = np.array(awaited, np.int64).reshape(-1, 2).T
        """Reactions, each with a reactant without which it stops."""
        cut_offs = [
            (index, model.kinetics.column[name])
            for index, each in enumerate(network.reactions)
            for name, _ in network.awaited(each)
            if name not in dict(each.multipliers)
        ]
        self._cut_offs = np.array(cut_offs, np.int64).reshape(-1, 2).T
        self.can_run_out = np.isin(np.arange(len(network.compartments)), self._cut_offs[1])
        """By compartment: whether some rate may stay positive as the count falls to 0."""
        changes = model.kinetics.changes[:, self._cut_offs[1]]
        self._gains, self._losses = changes.clip(0), (-changes).clip(0)

    def __call__(self, states: Floats, changing: Floats, time: float) -> Floats:
        """From `(copies, compartments)` to `(copies, reactions)`. NumPy's warnings must be off."""
        values = self._start.repeat(len(states), axis=1)
        width, both = states.shape[1], states.shape[1] + changing.shape[1]
        values[:width], values[width:both], values[both] = states.T, changing.T, time
        for operation, targets, arguments in self._steps:
            values[targets] = operation(values.take(arguments, 0))
        rates: Floats = values.take(self._results, 0).T
        if not states.min() > 0:
            reactions, counts = self._awaited
            copies, pairs = (~(states.take(counts, 1) > 0)).nonzero()
            rates[copies, reactions[pairs]] = 0
        return rates

    def limited(self, factors: Floats, changing: Floats, time: float, states: Floats) -> Floats:
        """The fluxes times `factors`, where an empty compartment passes on just what it receives.

        A `total:` rate does not fall with its reactant, so the count is held at 0 while the demand
        on it exceeds its supply. Each such reaction then runs at the share supply/demand of its
        rate, which is Filippov's solution. Switching it on and off would stall any solver.
        """
        rates = self(states, changing, time) * factors
        reactions, counts = self._cut_offs
        if not (len(counts) and (empty := states[:, counts] <= 0).any()):
            return rates
        nearly = states.copy()
        nearly[:, counts] = np.where(empty, _ALL_BUT_EMPTY, states[:, counts])
        waiting = np.zeros(rates.shape, bool)
        np.logical_or.at(waiting.T, reactions, empty.T)
        wanted = np.where(waiting, self(nearly, changing, time) * factors, 0)
        wanted[~(wanted > _NO_FLOW)] = 0
        demand, flows = wanted @ self._losses, rates
        for _ in range(_LONGEST_CHAIN if wanted.any() else 0):
            supply, gates = flows @ self._gains, np.ones(rates.shape)
            shares = np.where(supply > 0, np.minimum(_OVERDRAWN * supply / demand, 1), 0)
            np.minimum.at(gates.T, reactions, np.where(empty, shares, 1).T)
            before, flows = flows, rates + wanted * gates
            if (flows == before).all():
                break
        return flows
