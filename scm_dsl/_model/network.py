"""The checked model, as the front end gives it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property, partial

from scm_dsl._base.errors import InputError
from scm_dsl._expr.arrays import Dimension, ModelVariable
from scm_dsl._model import flatten
from scm_dsl._model.dense import DenseSums
from scm_dsl._model.families import Declaration, EventFamily, Kind, ReactionFamily
from scm_dsl._model.flat import Array, Definition, FlatNetwork, TimeGrid
from scm_dsl._model.indexing import selected
from scm_dsl._model.shorthands import spelt_out

_MOST_ANALYSED = 10_000  # entries of a matrix; a Jacobian has four terms or so for each


@dataclass(frozen=True)
class Network:
    """It keeps its arrays and its sums over strata. Everything is in the order of the file."""

    name: str
    dimensions: tuple[Dimension, ...]
    declarations: tuple[Declaration, ...]
    reactions: tuple[ReactionFamily, ...]
    events: tuple[EventFamily, ...]
    time: TimeGrid
    source: str = field(compare=False, repr=False)
    """The model's text."""
    data_files: tuple[tuple[str, str], ...] = field(compare=False, repr=False)
    """The path as written and the decoded text of each `csv(...)` that the model reads."""
    calendar: date | None = None
    volumes: tuple[tuple[str, str], ...] = ()
    """Each name that is written as a concentration, with the parameter for its size."""
    aliases: tuple[tuple[str, str], ...] = ()
    """Each with the parameter that it is another name for."""
    signed: bool = False
    observations: tuple[Declaration, ...] = ()
    priors: tuple[Declaration, ...] = ()
    excess: str = ""
    """The limit that `flat` would pass, if only `compact` is within the limits."""

    def declared(self, kind: Kind) -> list[Declaration]:
        return [each for each in self.declarations if each.kind == kind]

    def variables(self, kind: Kind) -> list[ModelVariable]:
        return [each.target.variable for each in self.declared(kind)]

    @cached_property
    def compartment_names(self) -> tuple[str, ...]:
        return tuple(name for variable in self.variables("init") for name in variable.offsets)

    @property
    def reaction_count(self) -> int:
        return sum(len(selected(each.over, {})) * len(each.directions) for each in self.reactions)

    @cached_property
    def flat(self) -> FlatNetwork:
        """The same model with its strata written out."""
        if self.excess:
            raise InputError(
                f"this needs the model's sums written out term by term, which gives {self.excess}."
                " A model so large can be checked, simulated, fitted, derived and compiled"
            )
        flat = self._written_out(self.declarations)
        has_shorthands = self.volumes or self.aliases
        return spelt_out(flat, dict(self.volumes), dict(self.aliases)) if has_shorthands else flat

    @cached_property
    def with_products(self) -> "tuple[Network, DenseSums]":
        """With its large sums rewritten, and what they then read."""
        sums = DenseSums(self.declarations, self.events)
        reactions, events = map(sums.reaction, self.reactions), map(sums.event, self.events)
        rewritten = replace(self, reactions=tuple(reactions), events=tuple(events))
        return replace(rewritten, declarations=tuple(sums.declarations())), sums

    @cached_property
    def compact(self) -> FlatNetwork:
        """As `flat`, but with its large sums as matrix products. If it has none, it is `flat`."""
        rewritten, sums = self.with_products
        if not sums.matrices or self.volumes or self.aliases:
            return self.flat
        flat = rewritten._written_out(rewritten.declarations, sums.lets())
        whole = partial(getattr, replace(self), "flat")  # of a copy, so that there is no cycle
        matrices = tuple(sums.matrices.values())
        return replace(flat, matrices=matrices, dense_sums=tuple(sums.as_written), whole=whole)

    @property
    def for_analysis(self) -> FlatNetwork:
        """`flat`, unless its matrices are so large that the symbolic work would be slow."""
        is_large = any(each.variable.size > _MOST_ANALYSED for each in self.compact.matrices)
        return self.compact if is_large else self.flat

    def _written_out(
        self, declarations: Sequence[Declaration], more_lets: Iterable[Definition] = ()
    ) -> FlatNetwork:
        def defined(kind: Kind) -> tuple[Definition, ...]:
            chosen = [each for each in declarations if each.kind == kind]
            return flatten.in_file_order(chosen) if kind == "init" else flatten.definitions(chosen)

        stops_last = sorted(self.events, key=lambda family: family.stops)
        reactions = tuple(r for family in self.reactions for r in flatten.reactions(family))
        return FlatNetwork(
            name=self.name,
            compartments=defined("init"),
            parameters=defined("param"),
            lets=flatten.in_order((*defined("let"), *more))
            if (more := [*more_lets])
            else defined("let"),
            reactions=reactions,
            events=tuple(event for family in stops_last for event in flatten.events(family)),
            observations=flatten.observations(self.observations, self.reactions),
            priors=tuple(each for prior in self.priors for each in flatten.assigned(prior)),
            dimensions=self.dimensions,
            arrays=tuple(
                Array(each.name, tuple(d.name for d in each.dimensions), tuple(each.offsets))
                for each in (
                    declaration.target.variable
                    for declaration in (*declarations, *self.observations)
                )
                if each.dimensions
            ),
            time=self.time,
            calendar=self.calendar,
            signed=self.signed,
            source=self.source,
            data_files=self.data_files,
        )
