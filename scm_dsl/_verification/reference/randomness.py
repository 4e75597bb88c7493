"""What a model leaves to chance besides its reactions, once the user has fixed some values."""

from collections.abc import Collection, Iterable
from functools import cached_property

from scm_dsl._expr.distributions import draws_in
from scm_dsl._expr.nodes import Expr, names_in
from scm_dsl._model.flat import Event, FlatNetwork


class Randomness:
    """Each tuple of names is in the order in which they are worked out."""

    def __init__(self, network: FlatNetwork, given: Collection[str]) -> None:
        self._network = network
        self.uses: dict[str, set[str]] = {}
        """For each parameter and initial count that differs between runs, the others it reads."""
        drawn = []
        for each in (*network.parameters, *network.initial_counts) * network.starts_at_random:
            draws, uses = draws_in(each.value), names_in(each.value) & self.uses.keys()
            if each.name not in given and (draws or uses):
                self.uses[each.name] = uses
                drawn += [each.name] * bool(draws)
        self.drawn = tuple(drawn)
        """Those of them with a draw of their own."""
        counts = set(network.compartment_names)
        self.parameters = tuple(name for name in self.uses if name not in counts)
        self.varying = tuple(dict.fromkeys([*network.changing_parameters, *self.parameters]))
        """The parameters that need not have one value in all the data. Those set come first."""

    @cached_property
    def events_draw_parameters(self) -> bool:
        changing = set(self._network.changing_parameters)
        values = (v for e in self._network.events for name, v in e.assignments if name in changing)
        return bool(draws_in(*values))

    @cached_property
    def lasting(self) -> tuple[str, ...]:
        """The drawn parameters that a run depends on after its start."""
        network = self._network
        exprs = [each.rate for each in network.reactions]
        exprs += [each for event in network.events for each in (*_timing(event), *event.values)]
        read = self._read_by(exprs)
        for name in reversed(self.parameters):
            if name in read:
                read |= self.uses[name]
        return tuple(name for name in self.parameters if name in read and name in self.drawn)

    @cached_property
    def moves_events(self) -> bool:
        """Whether the time at which an event is due, or a test on time turns, is itself drawn."""
        network = self._network
        timed = [each for event in network.events if event.timed for each in _timing(event)]
        tests = [event.condition for event in network.events if not event.timed]
        on_time = self._read_by(test for test in tests if network.reads_time(test))
        uncertain = self.varying if self.events_draw_parameters else self.parameters
        return not (
            self._read_by(timed).isdisjoint(self.parameters) and on_time.isdisjoint(uncertain)
        )

    def _read_by(self, exprs: Iterable[Expr]) -> set[str]:
        return names_in(*map(self._network.expand, exprs))


def _timing(event: Event) -> list[Expr]:
    repeat = (event.repeat.period, event.repeat.until) if event.repeat else ()
    return [each for each in (event.condition, *repeat) if each is not None]
