"""A model as the runtime is given it: data, and formulas that are printed as Python."""

import math
import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

Formula = float | Callable[[Any], Any]
"""A number, or a NumPy function of `v`, which maps the model's names to their values."""
Formulas = Callable[[Any], Sequence[Any]]


class ReactionSpec(NamedTuple):
    name: str
    line: int
    equation: str
    needs: dict[str, int]
    changes: dict[str, int]
    cut_off_by: tuple[str, ...] = ()  # reactants that can run out while the rate is above zero
    net: bool = False  # in the ODE, the rate has either sign, and waits for no reactant


class TransferSpec(NamedTuple):
    equation: str
    needs: dict[str, int]
    changes: dict[str, int]
    number: Formula  # of firings that are asked for


class RepeatSpec(NamedTuple):
    """An `every` fires at its event's time plus `k` periods, for `k` from `first`."""

    period: Formula
    first: int
    until: Formula = math.inf


class EventSpec(NamedTuple):
    line: int
    condition: Formula  # the time of an `at` or an `every`, or the test of a `when`
    assignments: dict[str, Formula]
    timed: bool = False
    transfers: Sequence[TransferSpec] = ()
    repeat: RepeatSpec | None = None
    ends_run: bool = False  # a `stop when`; these come last

    @property
    def effects(self) -> list[str | TransferSpec]:
        """The name that each assignment sets, and then each transfer."""
        return [*self.assignments, *self.transfers]


class DrawSpec(NamedTuple):
    """Formulas read a draw by its name, as they do a let."""

    line: int
    distribution: str
    requirement: str  # of its arguments, in words
    sampler: Callable[..., Any]  # of lanes, from `random.distributions`
    arguments: dict[str, Formula]
    mean: Formula = math.nan  # NaN if the arguments are not allowed
    whole: bool = False  # for an observation: whether it is a count
    event: int | None = None  # that draws it at each firing; or else it is drawn once a run
    depth: int = 0  # of the draws within its arguments, which must be made first


class MatrixSpec(NamedTuple):
    """A large array that no run changes. It is held whole, and is in no other field."""

    dimensions: Sequence[str]
    inputs: Sequence[str]  # the parameters that it depends on, arrays by their own names
    settable: bool  # it is a parameter
    value: Formula  # of a `Grid`


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ModelSpec:
    start: float
    stop: float
    step: float
    calendar: str = ""  # the date at t = 0, in ISO's form
    signed: bool = False  # in the ODE, any count may be negative
    two_way: Sequence[int] = ()  # the reactions with a `net:` rate, which only the ODE can follow
    parameters: Mapping[str, Formula]
    compartments: Mapping[str, Formula]
    initial_order: Sequence[str] = ()  # if an initial count reads one that is listed after it
    lets: Mapping[str, Formula]
    matrices: Mapping[str, MatrixSpec] = field(default_factory=dict)
    draws: Mapping[str, DrawSpec] = field(default_factory=dict)
    drawn_parameters: Sequence[str] = ()  # whose own default holds a draw, or that runs carry
    # Their arguments may read "incidence(name)" for each of the observed reactions.
    observations: Mapping[str, DrawSpec] = field(default_factory=dict)
    observed_reactions: Sequence[int] = ()
    observed_tables: int = 0  # the last so many, which only observations read
    reactions: Sequence[ReactionSpec]
    events: Sequence[EventSpec] = ()
    dimensions: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # with their labels
    arrays: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # with their dimensions
    # The line, then the times and values in turn, of each `steps` and `linear`.
    tables: Sequence[tuple[int, Sequence[Formula]]] = ()

    constants: Mapping[str, Formula]  # what no stochastic run changes
    orders: Mapping[str, float]  # how steeply, at most, a rate follows each count that one reads
    # A small model's function of lanes for each block of results in a `Pack`.
    unrolled: Mapping[str, Formulas] = field(default_factory=dict)
    # A large model's formulas: a node sums one of the shapes over one or more sets of arguments.
    # With the shape `-1 - 2n` it is matrix `n` times its arguments, read as "part 7 row 0" and so
    # on; and with one less, the matrix is split by sign.
    nodes: Mapping[str, tuple[int, tuple[str, ...]]] = field(default_factory=dict)
    shapes: Sequence[Callable[..., Any]] = ()
    reads_time: bool = False  # in a rate or a trigger
    breakpoints: Sequence[Formula] = ()  # known times of jumps and bends, besides those of tables
    clocked: Sequence[int] = ()  # triggers with a comparison on the time and on no flowing count

    fluxes: Formulas  # the rates in the ODE
    jacobian: Formulas | None = None  # their derivatives
    jacobian_places: Sequence[tuple[int, int]] = ()  # the reaction and the compartment of each
    jumps: Formulas | None = None  # low and high, over a span, of each step function of time
    forcings: Formulas | None = None  # the same for each function of time that the model reads
    switches: Formulas | None = None  # whether each `if` on a count is between its branches
    equalities: Sequence[int] = ()  # the lines of triggers that test a flowing count with ==

    # Kernels are kept under this name, which must change with the model and with the runtime.
    identity: str = field(default_factory=secrets.token_hex)
    runtime_identity: str = ""  # the same for a kernel that all models share, if they can
    kernel_folder: Path | None = None
    source: str = ""  # the text that built this, from which another process can build it again

    @cached_property
    def has(self) -> "Features":
        return Features(self)

    @cached_property
    def changing_parameters(self) -> list[str]:
        """The parameters that events set."""
        assigned = {name for event in self.events for name in event.assignments}
        return [name for name in self.parameters if name in assigned]

    @cached_property
    def variables(self) -> dict[str, int]:
        """The place in a state of each count, and then of each changing parameter."""
        names = (
            [*self.compartments, *self.changing_parameters]
            if self.has.events
            else self.compartments
        )
        return {name: at for at, name in enumerate(names)}

    @cached_property
    def effects(self) -> list[tuple[EventSpec, str | TransferSpec]]:
        return [(event, each) for event in self.events for each in event.effects]

    @cached_property
    def event_draws(self) -> dict[str, DrawSpec]:
        return {name: draw for name, draw in self.draws.items() if draw.event is not None}

    @cached_property
    def timed(self) -> list[int]:
        return [index for index, event in enumerate(self.events) if event.timed]

    @cached_property
    def triggered(self) -> list[int]:
        return [index for index, event in enumerate(self.events) if not event.timed]

    @property
    def acting_tables(self) -> Sequence[tuple[int, Sequence[Formula]]]:
        return self.tables[: len(self.tables) - self.observed_tables]

    @cached_property
    def n_stops(self) -> int:
        """How many times are known beforehand at which a stochastic run must stop and look."""
        knots = sum(len(entries) // 2 for _, entries in self.acting_tables)
        return len(self.timed) + len(self.breakpoints) + knots

    def shape_of(self, array: str) -> tuple[int, ...]:
        return tuple(map(len, self.labels_of(array)))

    def is_array(self, name: str) -> bool:
        return name in self.arrays or name in self.matrices

    def labels_of(self, array: str) -> list[tuple[str, ...]]:
        """Along each of its dimensions."""
        names = self.arrays[array] if array in self.arrays else self.matrices[array].dimensions
        return [self.dimensions[name] for name in names]

    def is_parameter(self, name: str) -> bool:
        """Whether it is one, or one element of one."""
        if self.has.matrices and (matrix := self.matrices.get(name.partition("[")[0])):
            return matrix.settable and self.place_in_array(name) is not None
        return name in self.parameters

    def place_in_array(self, element: str) -> tuple[int, ...] | None:
        array, _, inside = element.partition("[")
        labels, axes = (
            inside[:-1].split(","),
            self.arrays.get(array) or self.matrices[array].dimensions,
        )
        places = tuple(
            self.places[axis].get(label, -1) for axis, label in zip(axes, labels, strict=False)
        )
        return (
            places
            if inside.endswith("]") and len(labels) == len(axes) and -1 not in places
            else None
        )

    @cached_property
    def places(self) -> dict[str, dict[str, int]]:
        """Of each label, in each dimension."""
        return {
            name: {x: at for at, x in enumerate(labels)} for name, labels in self.dimensions.items()
        }

    def elements_of(self, name: str) -> list[str]:
        """The names of an array's elements, or else just the name."""
        if not self.is_array(name):
            return [name]
        return [f"{name}[{','.join(labels)}]" for labels in product(*self.labels_of(name))]


class Features:
    """What a model uses. A bundle has the value in place of each `....has.feature`."""

    def __init__(self, model: ModelSpec) -> None:
        self.strata = bool(model.arrays or model.matrices)
        self.matrices = bool(model.matrices)
        self.tables = bool(model.tables)
        self.events = bool(model.events)
        self.triggers = bool(model.triggered)
        self.repeats = any(each.repeat for each in model.events)
        self.transfers = any(each.transfers for each in model.events)
        self.stop_rules = any(each.ends_run for each in model.events)
        self.event_draws = bool(model.event_draws)
        self.random_start = len(model.draws) > len(model.event_draws) or bool(
            model.drawn_parameters
        )
        self.observations = bool(model.observations)
        self.calendar = bool(model.calendar)
        self.time = model.reads_time
        self.stops = bool(model.n_stops)
        self.clocked = bool(model.clocked)
        used_up = [[name for name, k in each.changes.items() if k < 0] for each in model.reactions]
        self.arrivals = [] in used_up
        self.competing_exits = len(set(exits := [each[0] for each in used_up if each])) < len(exits)
        self.nodes = bool(model.nodes)
        self.signed = model.signed
        self.net_flows = model.signed or any(each.net for each in model.reactions)
        self.two_way = bool(model.two_way)
        self.cut_offs = any(each.cut_off_by and not each.net for each in model.reactions)
        self.layers = self.cut_offs or model.switches is not None  # where the ODE is very stiff
        self.jacobian = model.jacobian is not None
        self.discontinuities = bool(model.tables or model.jumps or model.forcings)
