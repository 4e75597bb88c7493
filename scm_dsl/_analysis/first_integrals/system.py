"""The ODE as exact algebra: what a strategy searches.

Each conservation law removes one compartment and brings in its total as a constant. So
`N = S + I + R` is constant however it is spelled, and identities that need the laws hold outright.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from scm_dsl._analysis.algebra.field import Field, Gradient, NotSmoothError
from scm_dsl._analysis.algebra.linear import (
    ModularSample,
    Products,
    Residues,
    dependencies,
    eliminate,
    relations,
)
from scm_dsl._analysis.algebra.ratios import UNIT, Ratio
from scm_dsl._analysis.algebra.tidy import add, terms_of, times
from scm_dsl._analysis.algebra.writer import Combination, RatioWriter
from scm_dsl._analysis.calculus.bridge import Bridge
from scm_dsl._analysis.conservation.event_directions import event_directions
from scm_dsl._analysis.conservation.laws import Vector, conservation_laws, independent
from scm_dsl._analysis.equations import RateEquations, cancelled, only_if
from scm_dsl._analysis.names import places, read_by
from scm_dsl._analysis.order import canonical_order
from scm_dsl._analysis.steps import Derivative, Step
from scm_dsl._expr.evaluate import evaluate
from scm_dsl._expr.nodes import (
    ONE,
    TIME,
    Call,
    Expr,
    Number,
    Symbol,
    call,
    names_in,
    walk,
)
from scm_dsl._expr.products import signed_factors
from scm_dsl._model.evaluate import starting_values
from scm_dsl._model.flat import Counts, FlatNetwork, Reaction

Moves = list[tuple[Counts, Ratio]]
"""Each way in which the state changes, with its rate."""
_SPARE_SYMBOLS = 40
"""For the functions that integrals bring in: a few for each equation that is not rational."""


class Candidate(NamedTuple):
    """What a strategy proposes: functions of the state, with constant coefficients."""

    terms: Combination
    steps: tuple[Step, ...] = ()


class System:
    def __init__(self, network: FlatNetwork) -> None:
        self.network = network
        self.order = canonical_order(network)
        self.laws = sorted(
            conservation_laws(network),
            key=lambda law: sorted(self.order.rank[name] for name, _ in law.coefficients),
        )
        reactants = {name for r in network.reactions for name, _ in r.reactants}
        self.passive = frozenset(network.compartment_names) - reactants
        """The compartments that only gather, such as the recovered and the dead."""
        equations = RateEquations(network)
        self.switches = [self._switch(equations, reaction) for reaction in self.order.reactions]
        """For each reaction, the reactants without which it stops, though its rate would not."""
        rates = list(map(self._rates, self.order.reactions, self.switches))
        self._propensities = [propensity for _, propensity in rates]
        self._events = sorted(
            event_directions(network), key=lambda v: sorted((self.order.rank[n], k) for n, k in v)
        )
        self._mixing = self._mixing_sums()
        self.coordinates = (*self.order.compartments, *self._mixing, TIME.name)
        """The name of each of the field's states."""
        self.field = self._field([rate for pair in rates for rate in pair])
        self.algebra = self.field.algebra
        self.free, self.writer = self._reduce()
        """The compartments that the laws leave free."""
        self.clock = self.field.number[TIME.name]
        self.positive = self._never_negative()
        self.bridge = Bridge(self.field, self.writer, {self.field.number[n] for n in self.positive})
        self._sample = ModularSample(self.algebra, self.field.moving, 1)
        self.found: list[Residues] = []
        """The gradient of each first integral that has been proved so far."""
        self._flow(flux for flux, _ in rates)

    def unswitched(self) -> "System":
        """The same system for as long as no reactant has run out."""
        other = copy(self)
        other._flow(reaction.flux for reaction in self.order.reactions)
        return other

    def _flow(self, fluxes: Iterable[Expr]) -> None:
        self.fluxes = list(map(self.field.value, fluxes))
        self.velocity = {
            name: self.algebra.add(rate * Ratio.of(k) for rate, k in self._changing(name))
            for name in self.order.compartments
        }
        self._velocity = self.velocity | {
            name: self.algebra.add(self.velocity[member] for member in members)
            for name, members in self._mixing.items()
        }
        self._velocity[TIME.name] = UNIT

    def _mixing_sums(self) -> dict[str, Vector]:
        """Sums of counts that rates divide by and that can change, such as each group's size.

        Each becomes a coordinate in place of one of its counts. A force of infection over n such
        sums then has n terms, where it would otherwise multiply out to exponentially many.
        """
        fluxes = [self.network.expand(reaction.flux) for reaction in self.order.reactions]
        counts = {Symbol(name) for name in self.order.compartments}
        sums = []
        for node in walk(*fluxes):
            for bottom in (
                signed_factors(node)[2] if isinstance(node, Call) and node.op == "/" else ()
            ):
                terms = terms_of(add(terms_of(bottom)))
                if len(terms) == len(counts.intersection(terms)) > 1:
                    names = sorted(names_in(bottom), key=self.order.rank.__getitem__)
                    sums.append(dict.fromkeys(names, 1))
        fresh = independent([*(dict(law.coefficients) for law in self.laws), *sums])
        return {f"sum {at}": members for at, members in enumerate(fresh[len(self.laws) :])}

    def _never_negative(self) -> set[str]:
        """The counts, and sums of them, that neither `allow negative` nor a net flow frees."""
        if self.network.signed:
            return set()
        flowing = {name for r in self.network.reactions if r.net for name, _ in r.changes}
        sums = (name for name, members in self._mixing.items() if flowing.isdisjoint(members))
        return {*self.order.compartments, *sums} - flowing

    def _switch(self, equations: RateEquations, reaction: Reaction) -> set[str]:
        return {*equations.unheeded(reaction), *cancelled(self.network, reaction, self.laws)}

    def _rates(self, reaction: Reaction, loose: set[str]) -> tuple[Expr, Expr]:
        """The flux and the propensity, each times a switch if it would not stop by itself."""
        needs = sorted(reaction.reactants, key=lambda need: self.order.rank[need[0]])
        some = [call(">", Symbol(name), Number(0.0)) for name, _ in needs if name in loose]
        enough = [
            call(">", Symbol(name), Number(k - 1.0))
            for name, k in needs
            if name in loose or (k > 1 and (name, k) not in reaction.multipliers)
        ]
        return (
            times(only_if(some, ONE), reaction.flux),
            times(only_if(enough, ONE), reaction.propensity),
        )

    def _field(self, rates: list[Expr]) -> Field:
        read = read_by(self.network, *rates)
        parameters = [p.name for p in self.network.parameters if p.name in read]
        parameters.sort(key=self.order.rank.__getitem__)
        changing = [name for name in parameters if name in self.network.assigned]
        self._unknown_rates = [f"event {at}" for at in range(len(self._events))]
        self._totals = [f"total {at}" for at in range(len(self.laws))]
        return Field(
            rates,
            {let.name: let.value for let in self.network.lets if let.name in read},
            states=self.coordinates,
            drivers=[*changing, *self._unknown_rates],
            constants=[*(name for name in parameters if name not in changing), *self._totals],
            spare=_SPARE_SYMBOLS,
        )

    def _reduce(self) -> tuple[list[str], RatioWriter]:
        """Replace one compartment of each law, the least read, by the total less the others."""
        field, algebra = self.field, self.algebra
        symbol = {name: field.value(Symbol(name)) for name in field.number}
        reads = Counter(name for r in self.network.reactions for name in names_in(r.flux))
        preferred = sorted(self.order.compartments, key=lambda n: (n not in self.passive, reads[n]))
        rows, totals = [], {}
        sums = [*(dict(law.coefficients) for law in self.laws), *self._mixing.values()]
        for weights, total in zip(sums, [*self._totals, *self._mixing], strict=True):
            row = {name: Ratio.of(weights[name]) for name in preferred if name in weights}
            totals[field.number[total]] = algebra.add(k * symbol[n] for n, k in row.items())
            rows.append(row | {total: -UNIT})
        bound = eliminate(algebra, rows[: len(self.laws)], preferred, choose=preferred.index)
        solved = eliminate(algebra, rows, preferred, choose=preferred.index)
        place = places(self.network)
        writer = RatioWriter(
            field, place | {TIME.name: len(place)}, totals, signed=self.network.signed
        )
        for name, row in solved.items():
            field.define(name, algebra.add(k * symbol[other] for other, k in row.items()))
            writer.name(name, field.value(Symbol(name)))
        field.open_lets()
        self.steady_lets = set[str]()
        self._name_lets(writer)
        return [name for name in self.order.compartments if name not in bound], writer

    def _name_lets(self, writer: RatioWriter) -> None:
        counts = set(self.network.compartment_names)
        for name in sorted(self.field.lets, key=self.order.rank.__getitem__):
            value = self.field.value(Symbol(name))
            if not counts.isdisjoint(read_by(self.network, Symbol(name))):
                writer.name(name, value)
            if self.field.is_constant(value):
                self.steady_lets.add(name)

    def moves(self, rates: Iterable[Ratio]) -> Moves:
        """The reactions at the given rates, and then the events at rates that are unknown."""
        changes = [*(reaction.changes for reaction in self.order.reactions), *self._events]
        unknown = [self.field.value(Symbol(name)) for name in self._unknown_rates]
        return list(zip(changes, [*rates, *unknown], strict=True))

    def jumps(self) -> Moves:
        return self.moves(map(self.field.value, self._propensities))

    def _changing(self, name: str) -> Iterator[tuple[Ratio, int]]:
        for changes, rate in self.moves(self.fluxes):
            yield from ((rate, k) for changed, k in changes if changed == name)

    def rate_of_change(self, gradient: Gradient) -> Products:
        return [(slope, self._velocity[self.coordinates[at]]) for at, slope in gradient.items()]

    def is_invariant(self, expr: Expr) -> bool:
        """The proof: differentiate the expression along the ODE, and get exactly 0."""
        products = self.rate_of_change(self.field.gradient(expr))
        return self.bridge.vanishes(self.algebra.add(slope * v for slope, v in products))

    def slope(self, top: str, bottom: str) -> Ratio:
        """The derivative of one variable by another that moves."""
        return self._velocity[top] / self._velocity[bottom]

    def first_step(self, top: str, bottom: str) -> Step:
        text = "Take its equation" if bottom == TIME.name else "Divide one equation by the other"
        slope = self.writer.write(self.slope(top, bottom))
        return Step(text, Derivative(Symbol(top), Symbol(bottom)), slope)

    def residues(self, gradient: Gradient) -> Residues:
        """A gradient at one arbitrary point, modulo a prime."""
        column = np.zeros(len(self.coordinates), np.int64)
        column[list(gradient)] = [self._sample.at(slope)[0] for slope in gradient.values()]
        return column

    def is_solved(self, *names: str) -> bool:
        """Whether the integrals found so far already tie these variables together."""
        own = [self.residues(self.field.gradient(Symbol(name))) for name in names]
        return any(at >= len(self.found) for at in dependencies([*self.found, *own]))

    def switches_under(self, expr: Expr) -> list[Expr]:
        """The reactants that switch off some reaction which changes the expression."""
        gradient, names = self.field.gradient(expr), set[str]()
        for reaction, switch in zip(self.order.reactions, self.switches, strict=True):
            step = dict(reaction.changes)
            step |= {n: sum(step.get(each, 0) for each in sum_) for n, sum_ in self._mixing.items()}
            moves = (k * Ratio.of(step.get(self.coordinates[at], 0)) for at, k in gradient.items())
            if switch and self.algebra.add(moves):
                names |= switch
        return [Symbol(name) for name in self.network.compartment_names if name in names]

    def starting_value(self, expr: Expr) -> float:
        start = starting_values(self.network) | {TIME.name: self.network.time.start}
        return float(evaluate([self.network.expand(expr)], start)[0])

    def invariants_among(self, functions: Sequence[Expr]) -> Iterator[Combination]:
        """A basis of the combinations that the ODE keeps constant, of those that are free of t."""
        columns = {}
        for function in functions:
            try:
                if (gradient := self.field.gradient(function)) and self.clock not in gradient:
                    columns[function] = self.rate_of_change(gradient)
            except NotSmoothError:
                continue
        return relations(self.algebra, columns, self.field.moving)

    def is_linear(self, function: Expr) -> bool:
        return isinstance(function, Symbol) and function.name in (*self.velocity, TIME.name)
