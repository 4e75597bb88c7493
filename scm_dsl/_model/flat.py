"""The checked model with its strata written out, and the rate rule applied.

One element of an array is named `S[child]` or `C[child,adult]`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from graphlib import TopologicalSorter

from scm_dsl._expr.arrays import Dimension as Dimension
from scm_dsl._expr.arrays import Formula, Index, ModelVariable
from scm_dsl._expr.distributions import draws_in, with_means
from scm_dsl._expr.nodes import TIME, Call, Expr, Symbol, names_in, substitute
from scm_dsl._model.families import Declaration, Kind, Packed
from scm_dsl._model.transitions import Counts as Counts
from scm_dsl._model.transitions import Event as Event
from scm_dsl._model.transitions import Reaction as Reaction
from scm_dsl._model.transitions import Repeat as Repeat
from scm_dsl._model.transitions import Sides as Sides
from scm_dsl._model.transitions import Transfer as Transfer


def stem(name: str) -> str:
    """`S` for `S[child]`, and for `S`."""
    return name.partition("[")[0]


def incidence_of(reaction: str) -> Symbol:
    """In an observation: one reaction's firings since the row of data before."""
    return Symbol(f"incidence({reaction})")


@dataclass(frozen=True)
class Definition:
    """A parameter and its default, a compartment and its initial count, or a let."""

    name: str
    value: Expr
    line: int = 0


@dataclass(frozen=True)
class Array:
    """A name with strata. Its elements are listed with the last dimension varying fastest."""

    name: str
    dimensions: tuple[str, ...]
    elements: tuple[str, ...]


@dataclass(frozen=True)
class Matrix:
    """A large parameter or let that no run changes, kept whole. It may have over two indices."""

    name: str
    indices: tuple[Index, ...]
    value: Formula | Packed
    """It holds no sums, and its subscripts are indices and numbers."""
    kind: Kind
    inputs: tuple[str, ...]
    """The parameters that it depends on, arrays by their own names."""

    @cached_property
    def variable(self) -> ModelVariable:
        return ModelVariable(self.name, tuple(each.dimension for each in self.indices))

    @cached_property
    def array(self) -> Array:
        """With a name for every element, which for a large matrix takes a second."""
        dimensions = tuple(each.dimension.name for each in self.indices)
        return Array(self.name, dimensions, tuple(self.variable.offsets))

    def place_of(self, element: str) -> tuple[int, ...]:
        pairs = zip(self.indices, element.partition("[")[2][:-1].split(","), strict=True)
        return tuple(index.dimension.position_of_label[label] for index, label in pairs)


@dataclass(frozen=True)
class TimeGrid:
    """The start time and the default output times."""

    start: float = 0.0
    stop: float = 100.0
    step: float = 1.0


@dataclass(frozen=True)
class FlatNetwork:
    """A checked model."""

    name: str
    compartments: tuple[Definition, ...]
    """In output order. Initial counts use numbers, parameters, draws, lets that read no count (at
    the run's starting time), and other compartments, which stand for their initial counts."""
    parameters: tuple[Definition, ...]
    """Each after those that it uses. Defaults use only numbers, parameters and draws."""
    lets: tuple[Definition, ...]
    """Each after those that it uses. Other expressions refer to them by name."""
    reactions: tuple[Reaction, ...]
    events: tuple[Event, ...] = ()
    observations: tuple[Definition, ...] = ()
    """Each value is one draw, whose arguments may read `incidence_of` a reaction."""
    priors: tuple[Definition, ...] = ()
    """Of parameters. Each value is one draw, whose arguments read only parameters."""
    carried: tuple[str, ...] = ()
    """Parameters that differ from run to run although their defaults draw nothing, as when runs go
    on from a posterior sample."""
    dimensions: tuple[Dimension, ...] = ()
    arrays: tuple[Array, ...] = ()
    """The compartments, parameters, lets and observations that have strata."""
    matrices: tuple[Matrix, ...] = ()
    """Only in `Network.compact`. They are in no other field, though expressions may name their
    elements. The operator `matvec` knows them by their places here."""
    dense_sums: tuple[Declaration, ...] = field(default=(), compare=False, repr=False)
    """The lets that are entries of products, as the sums that they stand for."""
    whole: Callable[[], "FlatNetwork"] | None = field(default=None, compare=False, repr=False)
    """For a compact network: gives `Network.flat`."""
    time: TimeGrid = TimeGrid()
    calendar: date | None = None
    """The date at `t = 0`. With one, the unit of time is a day."""
    signed: bool = False
    """`allow negative`: in the ODE, each reaction is a net flow, and any count may be below 0."""
    shorthands: tuple[str, ...] = ()
    """The parameters that are volumes or aliases. Their effect is written into the expressions."""
    source: str = field(default="", compare=False, repr=False)
    """The model's text."""
    data_files: tuple[tuple[str, str], ...] = field(default=(), compare=False, repr=False)
    """The path as written and the decoded text of each `csv(...)` that the model reads."""

    @cached_property
    def compartment_names(self) -> tuple[str, ...]:
        return tuple(compartment.name for compartment in self.compartments)

    @cached_property
    def assigned(self) -> frozenset[str]:
        """The compartments and parameters that some event sets, or that a transfer changes."""
        return frozenset(name for event in self.events for name in event.targets)

    @cached_property
    def initial_counts(self) -> tuple[Definition, ...]:
        """The compartments with their lets written out, each after those that it uses."""
        found = {each.name: each for each in self.compartments}
        uses = {name: names_in(each.value) for name, each in found.items()}
        if set[str]().union(*uses.values()).isdisjoint([*found, *(x.name for x in self.lets)]):
            return self.compartments
        order = TopologicalSorter(
            {name: sorted(used & found.keys()) for name, used in uses.items()}
        )
        ordered = (found[name] for name in order.static_order())
        return tuple(replace(each, value=self.expand(each.value)) for each in ordered)

    @cached_property
    def drawn_parameters(self) -> tuple[str, ...]:
        """Those whose own default holds a draw, which is made once a run; and those `carried`."""
        formulas = (each for each in self.parameters if isinstance(each.value, Call))
        drawn = [each.name for each in formulas if draws_in(each.value)]
        return tuple(dict.fromkeys([*drawn, *self.carried]))

    @cached_property
    def observed_reactions(self) -> tuple[int, ...]:
        """The places of those whose incidence some observation reads."""
        read = names_in(*(each.value for each in self.observations))
        return tuple(at for at, r in enumerate(self.reactions) if incidence_of(r.name).name in read)

    @cached_property
    def starts_at_random(self) -> bool:
        return bool(self.drawn_parameters or draws_in(*(each.value for each in self.compartments)))

    @cached_property
    def events_draw(self) -> bool:
        return bool(draws_in(*(value for event in self.events for value in event.values)))

    @cached_property
    def at_mean_start(self) -> "FlatNetwork":
        """The model with each draw of a parameter or an initial count replaced by its mean."""
        if not self.starts_at_random:
            return self
        compartments, parameters = (
            tuple(replace(each, value=with_means(each.value)) for each in definitions)
            for definitions in (self.compartments, self.parameters)
        )
        return replace(self, compartments=compartments, parameters=parameters, carried=())

    @cached_property
    def at_means(self) -> "FlatNetwork":
        """The same for the draws in events too."""
        if not self.events_draw:
            return self.at_mean_start
        events = tuple(event.with_values(with_means) for event in self.events)
        return replace(self.at_mean_start, events=events)

    @cached_property
    def changing_parameters(self) -> tuple[str, ...]:
        """The parameters that some event sets, in the order of `parameters`."""
        return tuple(p.name for p in self.parameters if p.name in self.assigned)

    @cached_property
    def _expanded_lets(self) -> Mapping[str, Expr]:
        expanded: dict[str, Expr] = {}
        for let in self.lets:
            expanded[let.name] = substitute(let.value, expanded)
        return expanded

    def awaited(self, reaction: Reaction) -> Counts:
        """The reactants without which it stops in the ODE."""
        return () if reaction.net or self.signed else reaction.reactants

    def expand(self, expr: Expr) -> Expr:
        """The expression with every let written out."""
        return substitute(expr, self._expanded_lets)

    @cached_property
    def _clocks(self) -> frozenset[str]:
        clocks = {TIME.name}
        for let in self.lets:
            if not clocks.isdisjoint(names_in(let.value)):
                clocks.add(let.name)
        return frozenset(clocks)

    def reads_time(self, *exprs: Expr) -> bool:
        """Whether any of the expressions uses `t`, itself or through a let."""
        return not self._clocks.isdisjoint(names_in(*exprs))
