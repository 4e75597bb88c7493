"""An SBML model's species, parameters and compartments, as counts, parameters and lets."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import Any, Literal

from scm_dsl._expr.nodes import (
    ONE,
    TIME,
    ZERO,
    Call,
    Expr,
    Number,
    Symbol,
    call,
    names_in,
    product,
    substitute,
    total,
    walk,
)
from scm_dsl._expr.operators import ROUNDINGS, TESTS
from scm_dsl._expr.printing import number_text
from scm_dsl._expr.scalar import value_of
from scm_dsl._sbml.importing.remarks import Remarks, Unsupported, describe, names_in_the_file
from scm_dsl._sbml.importing.symbols import CLASHES, Symbols, finite


@dataclass
class Quantity:
    name: str
    kind: Literal["init", "param", "let"]
    value: Expr | None
    """None if the file gives it none, which matters only if it is used."""
    comments: list[str]
    origin: str = ""
    optional: bool = False
    """Whether it is left out unless something uses it."""
    assumed: float | None = None
    """The value that other simulators supply where the file gives none."""
    size: str = ""
    """If it is an amount whose concentration the maths reads, the size of its compartment."""


class Quantities(Symbols):
    """The value of each id. The later steps read the model through this."""

    def __init__(self, model: Any, remarks: Remarks) -> None:
        super().__init__(model, remarks)
        events = model.getListOfEvents()
        targets = (each.getVariable() for e in events for each in e.getListOfEventAssignments())
        self.assigned = {self._names[id_] for id_ in targets if id_ in self._names}
        """The names that some event sets."""
        self.all: dict[str, Quantity] = {}
        self.laws: dict[str, Expr] = {}
        """Each reaction's kinetic law, by its id."""
        self.defaults: dict[str, float] = {TIME.name: 0.0}
        """Every value at the start. NaN for those that have none."""
        self.constants: set[str] = set()
        """The names whose values never change."""
        self._start_names: dict[str, Symbol] = {}
        laws = (r.getKineticLaw() for r in model.getListOfReactions() if r.isSetKineticLaw())
        self._local_uses = Counter(each.getId() for law in laws for each in _local_parameters(law))
        for element in self._elements.values():
            with remarks.reading(element):
                self._read(element)
        self.event_values = list(self._event_values())
        """Each name that an event sets, with what to."""
        self._define_rates()
        self._settle_start()

    def ruled_rates(self) -> Iterator[tuple[str, Quantity]]:
        """Each name that has a rate rule, with its rate."""
        for id_ in filter(self.has_rate_rule, self.rules):
            if rate := self.all.get(self._rate_names.get(id_, "")):  # or else it was refused
                yield self._names[id_], rate

    def constant(self, expr: Expr) -> float | None:
        """The expression's value, if it is the same throughout a run."""
        return value_of(expr, self.defaults) if names_in(expr) <= self.constants else None

    def at_start(self, expr: Expr) -> Expr:
        """The expression's value at the start, from parameters alone."""
        moving = (self.all[name] for name in sorted(names_in(expr)) if name in self.all)
        starts = {each.name: self._start_of(each) for each in moving if each.kind != "param"}
        return substitute(expr, {TIME.name: ZERO, **starts})

    def reads(self, *exprs: Expr) -> set[str]:
        """The names that the expressions use, themselves or through lets."""
        names, pending = set[str](), names_in(*exprs)
        while pending:
            names |= pending
            used = (self.all[name] for name in pending if name in self.all)
            pending = names_in(*(let.value or ZERO for let in used if let.kind == "let")) - names
        return names

    def needed(self, roots: Iterable[str]) -> list[Quantity]:
        """All that is not optional, and all that it or the `roots` use."""
        pending = [*roots, *(each.name for each in self.all.values() if not each.optional)]
        found: set[str] = set()
        while pending:
            if (name := pending.pop()) in self.all and name not in found:
                found.add(name)
                pending += names_in(self.all[name].value or ZERO)
        kept = [each for each in self.all.values() if each.name in found]
        for each in kept:
            if each.assumed is not None:
                value = number_text(each.assumed)
                self.remarks.caveat(f"{each.origin} has no value, so it is taken to be {value}")
            elif each.value is None:
                self.remarks.refuse(f"{each.origin} is used, but has no finite value: give it one")
        return kept

    def _read(self, element: Any) -> None:
        id_, tag = element.getId(), element.getElementName()
        name = self._names[id_]
        comments = names_in_the_file(element, name)
        quantity = Quantity(name, "param", None, comments, describe(element))
        quantity.optional = tag not in ("species", "parameter")
        self.all[name] = quantity
        rule = None if self.has_rate_rule(id_) else self.rules.get(id_)
        if tag == "reaction":
            quantity.kind, quantity.value = "let", self._law(element)
            quantity.comments = [f"the rate of reaction {id_}"]
            self.laws[id_] = quantity.value
        elif setter := rule or self._starts.get(id_):
            quantity.kind = "let" if rule else "param"
            with self.remarks.reading(setter):
                quantity.value = self.stored(id_, self.convert(setter.getMath()))
        else:
            quantity.value = self._given(element)
            if quantity.value is None and tag == "parameter":
                quantity.optional = True
                if element.isSetValue():
                    self.remarks.caveat(f"{quantity.origin} is not finite, so it is left out")
            if (assumed := _assumed(element)) is not None:
                quantity.value, quantity.assumed = Number(assumed), assumed
        if tag == "speciesReference" and element.isSetStoichiometryMath():
            quantity.kind = "let"  # it holds at all times, as an assignment rule does
        if tag == "compartment":
            comments.append("a compartment's size")
            quantity.optional = quantity.value in (None, ONE) and quantity.name not in self.assigned
        if tag == "species":
            self._place_species(element, quantity)
        if self.has_rate_rule(id_):
            quantity.kind, quantity.optional = "init", False
            self._rate(id_)

    def _given(self, element: Any) -> Expr | None:
        tag = element.getElementName()
        if tag == "compartment":
            return finite(element.getSize()) if element.isSetSize() else None
        if tag == "speciesReference":
            return self.stoichiometry(element, by_id=False)
        if tag != "species":
            return finite(element.getValue()) if element.isSetValue() else None
        if element.isSetInitialAmount():
            return finite(element.getInitialAmount())
        value = finite(element.getInitialConcentration())
        if not element.isSetInitialConcentration() or value is None:
            return None
        return (
            ZERO if value == ZERO else call("*", value, Symbol(self.name(element.getCompartment())))
        )

    def _place_species(self, species: Any, quantity: Quantity) -> None:
        if size := self.size_of(species.getId()):
            quantity.size = size.name
        if quantity.kind == "let" or self.has_rate_rule(species.getId()):
            return
        quantity.kind = "init"
        if species.getBoundaryCondition() or species.getConstant():
            quantity.comments.append("no reaction changes it")
            # A count shows in the results, but a level such as 0.5 would bar stochastic runs.
            value = quantity.value
            whole = isinstance(value, Number) and value.value >= 0 and value.value.is_integer()
            if not whole or quantity.name in self.assigned:
                quantity.kind = "param"

    def _law(self, reaction: Any) -> Expr:
        if reaction.isSetFast() and reaction.getFast():
            raise Unsupported("is a fast reaction, which is not supported: give it a finite rate")
        law = reaction.getKineticLaw()
        if law is None or not law.isSetMath():
            raise Unsupported("has no kinetic law")
        local: dict[str, Expr] = {}
        for parameter in _local_parameters(law):
            id_ = parameter.getId()
            shared = self._local_uses[id_] > 1 or id_ in self._elements or id_ in CLASHES
            name = self.namer.fresh(f"{id_}_{reaction.getId()}" if shared else id_)
            comment = f"`{id_}` in reaction {reaction.getId()}"
            value = self._given(parameter)
            self.all[name] = Quantity(name, "param", value, [comment], comment, value is None)
            local[id_] = Symbol(name)
        return self.convert(law.getMath(), local)

    def _event_values(self) -> Iterator[tuple[str, Expr]]:
        """This reads all of each event, so that every rate of change in one has its let."""
        for event in self.model.getListOfEvents():
            with suppress(Unsupported):  # it is reported when the events are read
                for each in event.getListOfEventAssignments():
                    if each.isSetMath():
                        id_ = each.getVariable()
                        yield self.name(id_), self.stored(id_, self.convert(each.getMath()))
                for part in (event.getTrigger(), event.getDelay(), event.getPriority()):
                    if part is not None and part.isSetMath():
                        self.convert(part.getMath())

    def _define_rates(self) -> None:
        """Defining one rate of change may ask for another."""
        while pending := [id_ for id_, name in self._rate_names.items() if name not in self.all]:
            for id_ in pending:
                name, comment = self._rate_names[id_], f"the rate of change of {self._names[id_]}"
                self.all[name] = rate = Quantity(name, "let", None, [comment], comment, True)
                with self.remarks.reading(self.rules.get(id_) or self._elements[id_]):
                    rate.value = self._rate_of_change(id_)

    def _rate_of_change(self, id_: str) -> Expr:
        quantity = self.all[self._names[id_]]
        if quantity.kind == "let":
            return self.rate_of(quantity.value or ZERO)
        if not self.has_rate_rule(id_):
            return total(self._flows_into(id_))
        rate = self.stored(id_, self.convert(self.rules[id_].getMath()))
        if (size := self.size_of(id_)) is None or (growth := self.rate_of(size)) == ZERO:
            return rate
        if self._may_jump(size):
            raise Unsupported(f"is for a concentration in `{size.name}`, whose size may jump")
        return total([rate, product([self.meaning(id_), growth])])

    def _flows_into(self, id_: str) -> Iterator[Expr]:
        for reaction in self.model.getListOfReactions():
            for reference, sign, number in self.terms(reaction):
                if reference.getSpecies() == id_:
                    flow = product([self.converted(id_, number), self.meaning(reaction.getId())])
                    yield flow if sign > 0 else call("neg", flow)

    def _may_jump(self, size: Symbol) -> bool:
        used = (self.all[name] for name in self.reads(size) if name in self.all)
        parts = walk(*(each.value or ZERO for each in used if each.kind == "let"))
        steps = (x for x in parts if isinstance(x, Call) and x.op in ROUNDINGS | TESTS)
        return any(
            name == TIME.name or (name in self.all and self.all[name].kind == "init")
            for name in self.reads(*steps)
        )

    def _settle_start(self) -> None:
        """Find every starting value, and rewrite those that use counts, lets or time."""
        uses = {name: names_in(each.value or ZERO) for name, each in self.all.items()}
        try:
            order = [name for name in TopologicalSorter(uses).static_order() if name in self.all]
        except CycleError as error:
            self.remarks.fail(f"these define each other: {', '.join(error.args[1][1:])}")
        for each in map(self.all.__getitem__, order):
            self.defaults[each.name] = value_of(each.value or Number(math.nan), self.defaults)
            steady = (
                uses[each.name] <= self.constants if each.kind == "let" else each.kind == "param"
            )
            if steady and each.name not in self.assigned:
                self.constants.add(each.name)
            if each.value and each.kind != "let":
                each.value = self.at_start(each.value)

    def _start_of(self, quantity: Quantity) -> Symbol:
        """A parameter for the starting value of a count or a let."""
        if quantity.name not in self._start_names:
            name = self.namer.fresh(f"{quantity.name}{'_' * quantity.name[-1].isdigit()}0")
            value = quantity.value and self.at_start(quantity.value)
            comment = f"{quantity.name} at the start"
            self.all[name] = Quantity(name, "param", value, [comment], quantity.origin, True)
            self.all[name].size = quantity.size
            self.defaults[name] = self.defaults.get(quantity.name, math.nan)
            self.constants.add(name)
            self._start_names[quantity.name] = Symbol(name)
            if quantity.kind == "init":
                quantity.value = Symbol(name)
        return self._start_names[quantity.name]


def _assumed(element: Any) -> float | None:
    if element.getElementName() == "compartment":
        return None if element.isSetSize() else 1.0
    if element.getElementName() == "species":
        return None if element.isSetInitialAmount() or element.isSetInitialConcentration() else 0.0
    return None


def _local_parameters(law: Any) -> Iterable[Any]:
    return list(law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters())
