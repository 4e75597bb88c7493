"""Families written out element by element. The front end has made sure that this cannot fail."""

from collections import defaultdict
from collections.abc import Callable, Collection, Container, Iterable, Iterator
from dataclasses import replace

from scm_dsl._expr.arrays import Element, element_name, names_used
from scm_dsl._expr.nodes import Expr, Number, names_in, substitute, total
from scm_dsl._model.families import Declaration, EventFamily, Packed, ReactionFamily, Side
from scm_dsl._model.flat import Counts, Definition, Event, Reaction, Repeat, Transfer, incidence_of
from scm_dsl._model.indexing import Indices, Origins, label, members, offset, written


def elements(declaration: Declaration, origins: Origins | None = None) -> dict[str, Expr]:
    """Each element's expression, by its name."""
    names = (each.name for each in declaration.target.variable.elements)
    if isinstance(declaration.value, Packed):
        return dict(zip(names, map(Number, declaration.value.numbers), strict=True))
    values = (written(formula, indices, origins) for formula, indices in declaration.each({}))
    return dict(zip(names, values, strict=True))


def in_file_order(
    declarations: Iterable[Declaration], origins: Origins | None = None
) -> tuple[Definition, ...]:
    return tuple(
        Definition(name, value, declaration.line)
        for declaration in declarations
        for name, value in elements(declaration, origins).items()
    )


def definitions(
    declarations: Collection[Declaration], origins: Origins | None = None
) -> tuple[Definition, ...]:
    """In the order of the file, except that each comes after those of them that it uses."""
    found = {each.name: each for each in in_file_order(declarations, origins)}
    arrays = {each.target.variable.name for each in declarations}
    if arrays.isdisjoint(names_used(*(f for each in declarations for f in each.formulas))):
        return tuple(found.values())
    return in_order(found.values())


def in_order(given: Iterable[Definition]) -> tuple[Definition, ...]:
    found = {each.name: each for each in given}
    order = DependencyOrder(found, lambda name: names_used(found[name].value))
    return tuple(found[name] for name in order.place(found))


def reactions(family: ReactionFamily) -> Iterator[Reaction]:
    for at, member in enumerate(members(family.over, {})):
        labels = [*family.group, *(label(index, member) for index in family.over.indices)]
        for way in family.directions:
            row = way.multiplies[at % len(way.multiplies)]
            reactants = multipliers = counts(way.reactants, member)
            if not all(row):
                kept = tuple(term for term, flag in zip(way.reactants, row, strict=True) if flag)
                multipliers = counts(kept, member)
            yield Reaction(
                element_name(way.name, labels),
                reactants,
                counts(way.products, member),
                written(way.rate, member),
                multipliers,
                family.line,
                family.labelled,
                family.net,
            )


def events(family: EventFamily) -> Iterator[Event]:
    for member in members(family.over, {}):
        assignments = tuple(
            (name_of(assignment.target, indices), written(formula, indices))
            for assignment in family.assignments
            for formula, indices in assignment.each(member)
        )
        transfers = tuple(
            Transfer(counts(each.reactants, at), counts(each.products, at), written(each.count, at))
            for each in family.transfers
            for at in members(each.over, member)
        )
        if assignments or transfers or family.stops:
            condition, repeat = written(family.condition, member), _repeat(family, member)
            yield Event(
                family.timed, condition, assignments, family.line, transfers, repeat, family.stops
            )


def _repeat(family: EventFamily, member: Indices) -> Repeat | None:
    if not (repeat := family.repeat):
        return None
    until = None if repeat.until is None else written(repeat.until, member)
    return Repeat(written(repeat.period, member), repeat.first, until)


def assigned(each: Declaration) -> Iterator[Definition]:
    """For one that may cover only some elements."""
    for formula, indices in each.each({}):
        yield Definition(name_of(each.target, indices), written(formula, indices), each.line)


def firings_of(label: str, group: tuple[str, ...] = ()) -> str:
    """What a formula calls the incidence of a label. Its strata are that array's elements."""
    return " ".join(["firings of", label, *group])


def observations(
    declarations: Collection[Declaration], families: Iterable[ReactionFamily]
) -> tuple[Definition, ...]:
    """With each incidence as a sum over single reactions."""
    terms: defaultdict[str, list[Expr]] = defaultdict(list)
    for family in families if declarations else ():
        for member in members(family.over, {}):
            labels = [label(index, member) for index in family.over.indices]
            for way in family.directions:
                own = incidence_of(element_name(way.name, [*family.group, *labels]))
                arrays = {firings_of(way.name), firings_of(way.name, family.group)}
                for name in {*arrays, *(element_name(array, labels) for array in arrays)}:
                    terms[name].append(own)
    found = in_file_order(declarations)
    read = (n for n in names_in(*(each.value for each in found)) if n.startswith(firings_of("")))
    sums = {name: total(terms[name]) for name in read}
    return tuple(replace(each, value=substitute(each.value, sums)) for each in found)


def name_of(element: Element, indices: Indices) -> str:
    return element.variable.elements[offset(element, indices)].name


def counts(side: Side, indices: Indices) -> Counts:
    found: dict[str, int] = {}
    for element, number in side:
        name = name_of(element, indices)
        found[name] = found.get(name, 0) + number
    return tuple(found.items())


class DependencyOrder:
    """A topological sort by depth-first search, with its own stack, since a chain can be long."""

    def __init__(self, names: Container[str], uses: Callable[[str], Iterator[str]]) -> None:
        self._names, self._uses = names, uses
        self._placed: set[str] = set()
        self.circular: set[str] = set()
        """The names that lie on a cycle, or lead to one. They are never placed."""
        self.cycles: list[list[str]] = []

    def place(self, roots: Iterable[str]) -> list[str]:
        """The roots and all that they use, each after what it uses, but for any placed before."""
        order: list[str] = []
        path: dict[str, Iterator[str]] = {}
        for root in roots:
            if root in self._names and root not in self._placed and root not in self.circular:
                path[root] = self._uses(root)
            while path:
                name = next(reversed(path))
                for used in path[name]:
                    if used in self._names and used not in self._placed:
                        self._follow(path, used)
                        break
                else:
                    self._placed.add(name)
                    order.append(path.popitem()[0])
        return order

    def _follow(self, path: dict[str, Iterator[str]], used: str) -> None:
        if used in path:
            self.cycles.append([*list(path)[list(path).index(used) :], used])
        if used in path or used in self.circular:
            self.circular.update(path)
            path.clear()
        else:
            path[used] = self._uses(used)
