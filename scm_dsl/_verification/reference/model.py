"""A model at given parameters and initial counts, with all that is derived from it."""

from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from scm_dsl._analysis import Analysis, analyse, conservation_laws
from scm_dsl._analysis.records import ConservationLaw
from scm_dsl._expr.distributions import draws_in
from scm_dsl._expr.nodes import TIME
from scm_dsl._io.trajectories.observed import Floats
from scm_dsl._model.flat import Event, FlatNetwork
from scm_dsl._model.shorthands import as_written
from scm_dsl._verification.reference.draws import Random, realise
from scm_dsl._verification.reference.kinetics import Kinetics
from scm_dsl._verification.reference.randomness import Randomness
from scm_dsl._verification.reference.schedule import Schedule


class ReferenceModel:
    def __init__(
        self, network: FlatNetwork, values: Mapping[str, float], given: Collection[str] = ()
    ) -> None:
        """`values` has the mean of each draw. A value that is `given` is fixed, and not drawn."""
        self.network, self.values, self.given = network, values, given
        self.randomness = Randomness(network, given)
        self.kinetics = Kinetics(network)
        self.schedule = Schedule(self.kinetics, values, self.randomness.varying)
        self.overrides: dict[str, Any] = {
            kind: {x.name: values[x.name] for x in declared if x.name not in self.randomness.uses}
            for kind, declared in (("params", network.parameters), ("init", network.compartments))
        }
        """What all runs share, as a simulator takes it."""

    @cached_property
    def analysis(self) -> Analysis:
        return analyse(as_written(self.network.at_means, self.values), epidemic=False)

    @cached_property
    def laws(self) -> list[ConservationLaw]:
        """Data that breaks one fails outright, so each is held to the transfers here too."""
        transfers = [each for event in self.network.events for each in event.transfers]

        def is_kept(weights: Mapping[str, Any]) -> bool:
            return not any(sum(weights.get(x, 0) * k for x, k in t.changes) for t in transfers)

        return [law for law in conservation_laws(self.network) if is_kept(dict(law.coefficients))]

    @cached_property
    def due_at_start(self) -> list[Event]:
        table = self.schedule.timetable
        return [table.events[at] for at in table.until(self.network.time.start)[1]]

    @cached_property
    def set_at_start(self) -> tuple[str, ...]:
        """What the events at the start time may change, before the first row is written."""
        due, events = self.due_at_start, self.network.events
        fired = [*due, *self.schedule.triggers] if due else []
        return tuple(dict.fromkeys(name for e in events if e in fired for name in e.targets))

    def random_at_start(self, *, stochastic: bool = True) -> tuple[str, ...]:
        """The parameters and counts that may differ between the first rows of two runs."""
        values = (v for e in self.network.events for v in e.values if self.set_at_start)
        if not (self.randomness.uses or (stochastic and draws_in(*values))):
            return ()
        return tuple(dict.fromkeys([*self.randomness.uses, *self.set_at_start]))

    def initial_values(
        self, runs: int, known: Mapping[str, Floats], random: Random | None = None
    ) -> dict[str, Any]:
        """Each parameter and count before any event: as `known`, or else drawn, or at its mean."""
        values: dict[str, Any] = {**self.values, TIME.name: self.network.time.start}
        for each in (*self.network.parameters, *self.network.initial_counts):
            if each.name in known:
                values[each.name] = known[each.name]
            elif each.name in self.randomness.uses:
                (values[each.name],) = realise((each.value,), values, runs, random)
        return values

    def starts(
        self, runs: int, known: Mapping[str, Floats], random: Random | None, *, stochastic: bool
    ) -> tuple[Floats, Floats]:
        """The first rows of some runs: their counts, and their varying parameters."""
        values = self.initial_values(runs, known, random)
        states, changing = (
            np.array([np.broadcast_to(values[name], runs) for name in names], float)
            .reshape(len(names), runs)
            .T
            for names in (self.network.compartment_names, self.schedule.varying)
        )
        states = states.round() if stochastic else states
        self.schedule.begin(states, changing, random if stochastic else None)
        return (states.round() if stochastic else states), changing

    def usual_start(self, *, stochastic: bool) -> Floats:
        """The counts of a first row. Those that are not `random_at_start` are every run's."""
        states, _ = self.starts(1, {}, np.random.default_rng(0), stochastic=stochastic)
        return np.asarray(states[0])
