"""What each id means in an SBML model's maths.

A species is always held as an amount. Where the maths means its concentration, the amount is
divided by the size of its compartment.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any

from scm_dsl._expr.differentiate import gradients
from scm_dsl._expr.nodes import ONE, TIME, Expr, Number, Symbol, call, names_in, product, total
from scm_dsl._expr.products import cancelled
from scm_dsl._sbml.identifiers import Namer
from scm_dsl._sbml.importing.from_mathml import MathReader
from scm_dsl._sbml.importing.remarks import Remarks, Unsupported

CLASHES = ("t", "not", "and", "or", "if", "time", "run")
"""The language's reserved words and operators, and the first columns of a trajectory file."""


class Symbols:
    def __init__(self, model: Any, remarks: Remarks) -> None:
        self.model, self.remarks = model, remarks
        self._maths = MathReader(model, remarks, self.rate_of)
        self._elements = self._index()
        self.namer = Namer(CLASHES, self._elements)
        self._names = {id_: self.namer.keep(id_) for id_ in self._elements}
        self._ids = {name: id_ for id_, name in self._names.items()}
        self.rules = self._targets(model.getListOfRules())
        """The assignment rule or the rate rule of each id that has one."""
        self._starts = self._targets(model.getListOfInitialAssignments())
        self.sizes = {self._names[each.getId()] for each in model.getListOfCompartments()}
        self._rate_names: dict[str, str] = {}
        """The name of a let for each id's rate of change, if that has been asked for."""

    def convert(self, node: Any, local: dict[str, Expr] | None = None) -> Expr:
        expr = self._maths.convert(node, lambda id_: (local or {}).get(id_) or self.meaning(id_))
        return cancelled(expr, self.sizes)

    def name(self, id_: str) -> str:
        if id_ not in self._names:
            raise Unsupported(f"uses `{id_}`, which is not defined")
        return self._names[id_]

    def meaning(self, id_: str) -> Expr:
        """What an id stands for in SBML's maths."""
        symbol, size = Symbol(self.name(id_)), self.size_of(id_)
        return call("/", symbol, size) if size else symbol

    def stored(self, id_: str, value: Expr) -> Expr:
        """What to store so that the id has this value in SBML's maths."""
        size = self.size_of(id_)
        return cancelled(call("*", value, size), self.sizes) if size else value

    def size_of(self, id_: str) -> Symbol | None:
        """Its compartment's size, if the id is of a species that stands for its concentration."""
        species = self.species(id_)
        if species is None or species.getHasOnlySubstanceUnits():
            return None
        compartment = self._elements.get(species.getCompartment())
        if compartment is None or compartment.getElementName() != "compartment":
            raise Unsupported(f"needs the compartment of `{id_}`, which is not defined")
        if compartment.getSpatialDimensionsAsDouble() == 0 and not compartment.isSetSize():
            return None
        return Symbol(self.name(compartment.getId()))

    def species(self, id_: str) -> Any:
        element = self._elements.get(id_)
        return element if element is not None and element.getElementName() == "species" else None

    def terms(self, reaction: Any) -> Iterator[tuple[Any, int, Expr]]:
        """Each reference to a species that changes: 1 if it is made or else -1, and how many."""
        for sign, side in ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts())):
            for reference in side:
                id_ = reference.getSpecies()
                if (species := self.species(id_)) is None:
                    raise Unsupported(f"uses the species `{id_}`, which is not defined")
                if species.getBoundaryCondition():
                    continue
                if (number := self.stoichiometry(reference)) is None:
                    raise Unsupported(f"gives no stoichiometry for `{id_}`")
                yield reference, sign, number

    def stoichiometry(self, reference: Any, *, by_id: bool = True) -> Expr | None:
        if reference.isSetStoichiometryMath():
            return self.convert(reference.getStoichiometryMath().getMath())
        if by_id and reference.isSetId():
            return self.meaning(reference.getId())
        return finite(reference.getStoichiometry() / reference.getDenominator())

    def conversion_factor(self, id_: str) -> Expr | None:
        factor = self.species(id_).getConversionFactor() or self.model.getConversionFactor()
        return self.meaning(factor) if factor else None

    def converted(self, id_: str, number: Expr) -> Expr:
        """The change in a species for a stoichiometry."""
        return product([self.conversion_factor(id_) or ONE, number])

    def rate_of(self, expr: Expr) -> Expr:
        """Its derivative by time, through a let for the rate of each name that moves."""
        moving = {name for name in names_in(expr) if self._moves(self._ids.get(name, ""))}
        found = gradients([expr], moving | {TIME.name})
        if found is None:
            raise Unsupported("takes the rate of change of too large an expression")
        return total(
            slope if name == TIME.name else product([slope, self._rate(self._ids[name])])
            for name, slope in found[0].items()
        )

    def _moves(self, id_: str) -> bool:
        """Whether it may change between events."""
        if (element := self._elements.get(id_)) is None:
            return False
        tag = element.getElementName()
        reacts = tag == "species" and not (element.getBoundaryCondition() or element.getConstant())
        computed = tag == "speciesReference" and element.isSetStoichiometryMath()
        return id_ in self.rules or tag == "reaction" or reacts or computed

    def _rate(self, id_: str) -> Symbol:
        if id_ not in self._rate_names:
            self._rate_names[id_] = self.namer.fresh(f"d{self._names[id_]}_dt")
        return Symbol(self._rate_names[id_])

    def has_rate_rule(self, id_: str) -> bool:
        return id_ in self.rules and self.rules[id_].getElementName() == "rateRule"

    def _index(self) -> dict[str, Any]:
        model, elements = self.model, {}
        reactions = list(model.getListOfReactions())
        references = (
            each for r in reactions for each in (*r.getListOfReactants(), *r.getListOfProducts())
        )
        for element in (
            *model.getListOfSpecies(),
            *model.getListOfCompartments(),
            *model.getListOfParameters(),
            *reactions,
            *(each for each in references if each.isSetId()),
        ):
            if element.getId() in elements:
                self.remarks.refuse(f"the id `{element.getId()}` is used twice", element.getLine())
            elements[element.getId()] = element
        return elements

    def _targets(self, elements: Iterable[Any]) -> dict[str, Any]:
        """Rules or initial assignments, by the id that each sets."""
        found: dict[str, Any] = {}
        for element in elements:
            with self.remarks.reading(element):
                kind = element.getElementName()
                if kind == "algebraicRule":
                    raise Unsupported("is not supported: solve it, and write an assignment rule")
                target = element.getVariable() if kind.endswith("Rule") else element.getSymbol()
                self.name(target)
                if target in found:
                    raise Unsupported("is the second for that id")
                if element.isSetMath():  # without maths, it has no effect
                    found[target] = element
        return found


def finite(value: float) -> Number | None:
    return Number(value + 0.0) if math.isfinite(value) else None
