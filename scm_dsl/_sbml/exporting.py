"""A network as SBML Level 3 Version 2.

This is written with the standard library, since libSBML keeps only 15 digits of a number.
"""

import warnings
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from scm_dsl._base.errors import InputError
from scm_dsl._base.wording import joined
from scm_dsl._expr.distributions import draws_in, with_means
from scm_dsl._expr.nodes import ZERO, Call, Expr, Number, Symbol, call, names_in, walk
from scm_dsl._expr.printing import number_text
from scm_dsl._expr.zeros import Zeros
from scm_dsl._model.flat import Definition, Event, FlatNetwork, Reaction, stem
from scm_dsl._sbml import annotations, draws
from scm_dsl._sbml.identifiers import Namer, identifier
from scm_dsl._sbml.lowering import CoreEvent, Lowered, all_of
from scm_dsl._sbml.to_mathml import MathWriter

# In the order that SBML asks for.
_LISTS = "Compartments Species Parameters InitialAssignments Rules Reactions Events"


def to_sbml(network: FlatNetwork, *, stochastic: bool = False) -> str:
    """The model with its strata flattened.

    SBML has one law for each reaction, where we have two for `2 A`: `A^2/2` in the ODE, and
    `A*(A - 1)/2` in a stochastic run. `stochastic` writes the second, and the draws in events.
    """
    caveats = _caveats(network, stochastic)
    if not stochastic:
        network = replace(network, events=tuple(map(_as_in_the_ode, network.events)))
    for caveat in caveats:
        warnings.warn(caveat, stacklevel=2)
    root = Element("sbml", xmlns="http://www.sbml.org/sbml/level3/version2/core")
    root.attrib.update(level="3", version="2")
    if network.starts_at_random or network.events_draw:
        root.attrib.update({"xmlns:distrib": draws.NAMESPACE, "distrib:required": "true"})
    root.append(_Exporter(network, stochastic).model)
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'


def _caveats(network: FlatNetwork, stochastic: bool) -> list[str]:
    found = []
    if start := network.time.start:
        found.append(f"SBML's time starts at 0, which is time {number_text(start)} of this model")
    if network.calendar and not _first_date(network):
        found.append(
            "the calendar is left out, since the model does not start at a date's midnight"
        )
    for keyword, laws in (("observe", network.observations), ("prior", network.priors)):
        if names := [f"`{keyword} {name}`" for name in dict.fromkeys(stem(x.name) for x in laws)]:
            found.append(f"SBML has no `{keyword}`, so the file leaves out {joined(names)}")
    if readers := _readers_of_draws(network):
        found.append(
            f"the starting value of {joined(readers)} reads another that is drawn: check that"
            " your simulator makes that draw only once, as libRoadRunner 2.12 does not"
        )
    if stochastic:
        return found
    if drawing := [each for each in network.events if draws_in(*each.values)]:
        found.append(
            f"each draw on {_lines(drawing)} is written as its mean, as in the ODE:"
            " --stochastic writes the draws"
        )
    if exact := [each for each in network.events if each.stops and _uses("==", each.condition)]:
        found.append(
            f"the `stop when` on {_lines(exact)} tests with ==, which an ODE solver can step over:"
            " test with < or >, or use --stochastic"
        )
    return found


def _readers_of_draws(network: FlatNetwork) -> list[str]:
    declared = (*network.parameters, *network.initial_counts) if network.starts_at_random else ()
    drawn = {each.name for each in declared if draws_in(each.value)}
    return [f"`{each.name}`" for each in declared if not drawn.isdisjoint(names_in(each.value))]


def _lines(events: list[Event]) -> str:
    lines = [str(line) for line in sorted({event.line for event in events})]
    return f"line{'s' * (len(lines) > 1)} {joined(lines)}"


def _uses(op: str, *exprs: Expr) -> bool:
    return any(isinstance(node, Call) and node.op == op for node in walk(*exprs))


def _as_in_the_ode(event: Event) -> Event:
    event = event.with_values(with_means)
    if _uses("rounded_mean", *event.values):
        raise InputError(
            f"the `RoundedNormal` on line {event.line} is its mean in the ODE, and SBML has no"
            " formula for that: use --stochastic, which writes the draw"
        )
    return event


def _first_date(network: FlatNetwork) -> str:
    """The date at SBML's time 0, if there is one."""
    if network.calendar and float(network.time.start).is_integer():
        with suppress(OverflowError):
            return (network.calendar + timedelta(network.time.start)).isoformat()
    return ""


class _Exporter:
    def __init__(self, network: FlatNetwork, stochastic: bool) -> None:
        self._stochastic, self._signed = stochastic, network.signed and not stochastic
        self._core = core = Lowered(network, stochastic)
        self._zeros = Zeros({let.name: let.value for let in network.lets})
        self._counts = set(network.compartment_names)
        names = [each.name for each in (*core.compartments, *core.parameters, *core.lets)]
        plain = {name for name in names if identifier(name) == name}
        self._namer = Namer(spoken_for=plain)
        self._ids = {n: self._namer.keep(n) if n in plain else self._id(n) for n in names}
        self._maths = MathWriter(self._ids, network.time.start)
        self._lists = {name: Element(f"listOf{name}") for name in _LISTS.split()}
        self._quantities()
        for reaction in network.reactions:
            self._reaction(reaction)
        for at, event in enumerate(core.events):
            self._event(event, len(core.events) - at if len(core.events) > 1 else None)
        self.model = Element("model", id=self._id(network.name))
        self.model.attrib.update(name=network.name, substanceUnits="item", extentUnits="item")
        time = network.time
        stop, step = number_text(time.stop - time.start), number_text(time.step)
        dated = {"calendar": day} if (day := _first_date(network)) else {}
        _annotate(self.model, annotations.TIMES, stop=stop, step=step, **dated)
        self.model.extend([each for each in self._lists.values() if len(each)])

    def _id(self, name: str) -> str:
        return self._namer.fresh(identifier(name))

    def _quantities(self) -> None:
        core, place = self._core, self._id("population")
        compartment = SubElement(self._lists["Compartments"], "compartment", id=place)
        compartment.attrib.update(size="1", spatialDimensions="3", constant="true")
        for each in core.compartments:
            species = self._declare("Species", "species", each, "initialAmount")
            species.attrib.update(compartment=place, hasOnlySubstanceUnits="true")
            species.attrib.update(boundaryCondition="false", constant="false")
        assigned = {name for event in core.events for name, _ in event.assignments}
        for each in core.parameters:
            parameter = self._declare("Parameters", "parameter", each, "value")
            parameter.set("constant", _flag(each.name not in assigned))
        for each in core.lets:
            self._declare("Parameters", "parameter", each, None).set("constant", "false")
            rule = SubElement(self._lists["Rules"], "assignmentRule", variable=self._ids[each.name])
            self._maths.add(rule, each.value)

    def _declare(self, list_: str, tag: str, each: Definition, attribute: str | None) -> Element:
        """An element with its starting value: in the attribute, or as an initial assignment."""
        id_ = self._ids[each.name]
        element = SubElement(self._lists[list_], tag, id=id_, name=each.name)
        if attribute and isinstance(each.value, Number):
            element.set(attribute, number_text(each.value.value))
        elif attribute:
            start = SubElement(self._lists["InitialAssignments"], "initialAssignment", symbol=id_)
            self._maths.add(start, each.value)
        return element

    def _reaction(self, reaction: Reaction) -> None:
        id_ = self._id(reaction.name)
        element = SubElement(self._lists["Reactions"], "reaction", id=id_, name=reaction.name)
        element.set("reversible", _flag(reaction.net))
        if not self._stochastic and any(count > 1 for _, count in reaction.multipliers):
            _annotate(element, annotations.COMBINATIONS)
        for tag, side in (("Reactants", reaction.reactants), ("Products", reaction.products)):
            references = [
                {"species": self._ids[name], "stoichiometry": str(count), "constant": "true"}
                for name, count in side
            ]
            _add_list(element, tag, "speciesReference", references)
        law = self._law(reaction)
        listed = {name for name, _ in (*reaction.reactants, *reaction.products)}
        modifiers = [
            {"species": self._ids[n]} for n in sorted(names_in(law) & self._counts - listed)
        ]
        _add_list(element, "Modifiers", "modifierSpeciesReference", modifiers)
        self._maths.add(SubElement(element, "kineticLaw"), law)

    def _law(self, reaction: Reaction) -> Expr:
        """Our reactions stop when a reactant runs out. SBML's do only if their laws say so."""
        law = reaction.propensity if self._stochastic else reaction.flux
        if running := self._core.running:
            # A factor, since libRoadRunner cannot compile one let in the pieces of two laws.
            law = call("*", running, law)
        guards: list[Expr] = []
        for name, count in () if reaction.net or self._signed else reaction.reactants:
            if self._stochastic and count > 1 and (name, count) not in reaction.multipliers:
                guards.append(call(">=", Symbol(name), Number(float(count))))
            elif not self._zeros.vanishes(law, name):
                guards.append(call(">", Symbol(name), ZERO))
        return call("if", all_of(guards), law, ZERO) if guards else law

    def _event(self, event: CoreEvent, priority: int | None) -> None:
        element = SubElement(self._lists["Events"], "event", id=self._id(event.name))
        element.set("useValuesFromTriggerTime", "false")
        trigger = SubElement(element, "trigger", initialValue=_flag(not event.fires_at_start))
        trigger.set("persistent", _flag(event.persistent))
        self._maths.add(trigger, event.test)
        if priority:
            self._maths.add(SubElement(element, "priority"), Number(float(priority)))
        assignments = SubElement(element, "listOfEventAssignments")
        for name, value in event.assignments:
            assignment = SubElement(assignments, "eventAssignment", variable=self._ids[name])
            self._maths.add(assignment, value)


def _flag(value: bool) -> str:
    return "true" if value else "false"


def _add_list(parent: Element, name: str, tag: str, items: list[dict[str, str]]) -> None:
    if items:
        SubElement(parent, f"listOf{name}").extend([Element(tag, item) for item in items])


def _annotate(parent: Element, tag: str, **attributes: str) -> None:
    declared = {f"xmlns:{annotations.PREFIX}": annotations.NAMESPACE}
    SubElement(
        SubElement(parent, "annotation"), f"{annotations.PREFIX}:{tag}", declared | attributes
    )
