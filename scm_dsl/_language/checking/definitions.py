"""Parameters, compartments and lets: their order, their values and their sizes.

Each is settled for a whole array at once. Elements are written out only where that cannot tell: in
a recurrence such as `w[k] = w[k - 1]/2`, near a limit, or to name the element that is at fault.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

from scm_dsl._base.wording import elided
from scm_dsl._expr.arrays import (
    Element,
    Formula,
    IndexSet,
    ModelVariable,
    Operation,
    Reduction,
    TableByLabel,
    holds_draw,
    names_used,
    parts_of,
)
from scm_dsl._expr.distributions import with_means
from scm_dsl._expr.nodes import TIME, Call, Expr, Symbol
from scm_dsl._expr.printing import number_text
from scm_dsl._expr.scalar import value_of
from scm_dsl._language import limits
from scm_dsl._language.checking.assignments import check_assignment
from scm_dsl._language.checking.expressions import Expressions
from scm_dsl._language.checking.formulas import ROUNDING, require_finite, too_deep
from scm_dsl._language.checking.obligations import Auditor
from scm_dsl._language.checking.scope import Declared
from scm_dsl._language.checking.strata import INITIAL_COUNT, Context
from scm_dsl._language.parsing import syntax
from scm_dsl._language.source import Mistake, Span, TooLarge
from scm_dsl._model import flatten
from scm_dsl._model.families import Declaration, Kind, Packed
from scm_dsl._model.flat import stem
from scm_dsl._model.flatten import DependencyOrder
from scm_dsl._model.indexing import Indices, Known, combination, value_at, written
from scm_dsl._model.sizes import written_terms

_ROLES: dict[Kind, str] = {"param": "a parameter", "init": INITIAL_COUNT, "let": ""}
_MOST_ONE_BY_ONE = 50_000  # terms of a declaration; more are worked out with NumPy

_Extent = tuple[float, float]
"""The size and the depth of an expression with its lets written out."""


class Elements(Mapping[str, Expr]):
    """Declarations, as each element's expression. An array is written out when first asked for."""

    def __init__(self, declarations: Iterable[Declaration], auditor: Auditor) -> None:
        self._auditor = auditor
        self.arrays = {each.target.variable.name: each for each in declarations}
        self._written: dict[str, Expr] = {}
        self._circular: set[str] = set()
        self.whole = self.by_array().place(self.arrays)
        """The arrays that lead to no recurrence, each after those that it uses."""
        self.recurrent = self.arrays.keys() - self.whole
        rest = dict.fromkeys(self._elements_of(a for a in self.arrays if a in self.recurrent))
        order = DependencyOrder(rest, lambda name: names_used(self[name]))
        self.singly = order.place(rest)
        """The elements of the others, likewise."""
        self.cycles, self._circular = order.cycles, order.circular

    def by_array(self) -> DependencyOrder:
        return DependencyOrder(self.arrays, lambda name: names_used(*self.arrays[name].formulas))

    def by_element(self) -> DependencyOrder:
        return DependencyOrder(self, lambda name: names_used(self[name]))

    def readers(self, names: Iterable[str]) -> set[str]:
        """The names, and the arrays that use any of them, themselves or through others."""
        users: dict[str, list[str]] = {}
        for name, each in self.arrays.items():
            for used in set(map(stem, names_used(*each.formulas))):
                users.setdefault(used, []).append(name)
        found, pending = set[str](), list(names)
        while pending:
            if (name := pending.pop()) not in found:
                found.add(name)
                pending += users.get(name, ())
        return found

    def evaluate(self, known: dict[str, Sequence[float]]) -> None:
        """Add their values to those that are known."""
        for name in self.whole:
            each = self.arrays[name]
            if isinstance(each.value, Packed):
                known[name] = each.value.numbers
            elif isinstance(each.value, Expr):
                known[name] = [value_at(each.value, {}, known)] * each.over.size
            elif not isinstance(each.value, tuple) and _suits_numpy(each):
                known[name] = _all_at_once(each.value, each.over, known)
            else:
                self._require_room(each)
                known[name] = [value_at(formula, at, known) for formula, at in each.each({})]
        values = {name: [math.nan] * self.arrays[name].over.size for name in self.recurrent}
        known.update(values)
        for name in self.singly:
            each = self.arrays[stem(name)]
            at = each.target.variable.offsets[name]
            values[stem(name)][at] = value_at(
                each.formula(at), combination(each.over, at, {}), known
            )

    def _require_room(self, each: Declaration) -> None:
        if self._auditor.excess and written_terms([each], (), ()) > _MOST_ONE_BY_ONE:
            self._auditor.require_room()

    def __getitem__(self, name: str) -> Expr:
        if name not in self._written:
            self._require_room(self.arrays[stem(name)])
            self._written.update(flatten.elements(self.arrays[stem(name)]))
        return self._written[name]

    def __contains__(self, name: object) -> bool:
        return stem(str(name)) in self.arrays and name not in self._circular

    def __iter__(self) -> Iterator[str]:
        return (name for name in self._elements_of(self.arrays) if name not in self._circular)

    def __len__(self) -> int:
        return sum(each.over.size for each in self.arrays.values()) - len(self._circular)

    def _elements_of(self, arrays: Iterable[str]) -> Iterator[str]:
        return (name for array in arrays for name in self.arrays[array].target.variable.offsets)


class Definitions:
    """Everything that could be defined. What depends on a mistake is left out in silence."""

    def __init__(self, checker: Expressions, *, signed: bool) -> None:
        """With `signed`, a count may be negative."""
        self._source, self._scope, self.signed = checker.source, checker.scope, signed
        self.declarations = tuple(_declarations(checker))
        self.parameters, self.compartments, self.lets = (
            Elements((each for each in self.declarations if each.kind == kind), checker.auditor)
            for kind in _ROLES
        )
        for cycle in (*self.parameters.cycles, *self.compartments.cycles, *self.lets.cycles):
            self._report_cycle(cycle)
        self.defaults: dict[str, Sequence[float]] = {}
        """NaN for a parameter that is drawn, or that follows one."""
        self.parameters.evaluate(self.defaults)
        self._initial = dict(self.defaults)
        if checker.initial_lets:
            self.lets.evaluate(self._initial)
        self.compartments.evaluate(self._initial)
        self._check_values()
        self._bounds: dict[str, _Extent] = dict.fromkeys(self.lets.recurrent, (math.inf, math.inf))
        self._extents: dict[str, _Extent] = {}
        self._measured = self.lets.by_element()
        for name in self.lets.whole:
            found = (_extent(each, self._bounds) for each in self.lets.arrays[name].formulas)
            sizes, depths = zip((1, 1), *found, strict=True)
            self._bounds[name] = max(sizes), max(depths)
        for name, let in self.lets.arrays.items():
            if not _fits(self._bounds[name]):
                self._measure_lets(let.target.variable.offsets)
        if checker.initial_lets:
            self._check_initial_lets(checker.initial_lets)

    def declared(self, element: str) -> Declared:
        return self._scope.variables[stem(element)]

    def default(self, name: str) -> float:
        """That of one element of a parameter. NaN if it has none, or is something else."""
        return self._value(name, self.defaults)

    def negative_parameters(self) -> set[str]:
        """The elements whose default is below zero, with each draw taken at its mean."""
        arrays, found = self.parameters.arrays, set[str]()
        for name, values in self.defaults.items():
            if any(x < 0 for x in values):
                found.update(
                    n for n, at in arrays[name].target.variable.offsets.items() if values[at] < 0
                )
        drawn = [name for name, each in arrays.items() if holds_draw(*each.formulas)]
        random = self.parameters.readers(drawn) if drawn else ()
        elements = (n for name in random for n in arrays[name].target.variable.offsets)
        means: dict[str, float] = {}
        for name in self.parameters.by_element().place(elements):
            means[name] = value_of(with_means(self.parameters[name]), means)
        return found | {name for name, mean in means.items() if mean < 0}

    def constant(self, expr: Expr) -> float | None:
        """Its value at the defaults. None if it is random, or uses a name that has no value."""
        values = {name: self._value(name, self._initial) for name in names_used(expr)}
        unknown = holds_draw(expr) or any(map(math.isnan, values.values()))
        return None if unknown else value_of(expr, values)

    def at_start(self, time: float) -> Known:
        known: dict[str, Sequence[float]] = {**self._initial, TIME.name: [time]}
        self.lets.evaluate(known)
        return known

    def surely_fit(self, formula: Formula) -> bool:
        """Whether a bound shows it to be within the limits, whatever its indices."""
        return _fits(_extent(formula, self._bounds))

    def require_fit(self, formula: Formula, indices: Indices, at: Span) -> None:
        """Refuse a formula that is past the limits once its lets are written out."""
        if not self.surely_fit(formula):
            self._measure(written(formula, indices), at)

    def _value(self, name: str, known: Known) -> float:
        values = known.get(stem(name))
        return values[self.declared(name).variable.offsets[name]] if values else math.nan

    def _check_initial_lets(self, uses: Sequence[syntax.Reference]) -> None:
        counting = self.lets.readers(self.compartments.arrays)
        for node in uses:
            if (name := node.name.text) in counting:
                message = f"an initial count cannot use `{name}`, a let that reads a count"
                fix = (
                    f"write it out with initial counts such as `I(0)`, or add `param {name}0 = ...`"
                )
                self._source.report(Mistake("not-constant", node, message, fix))
        for name, each in self.compartments.arrays.items():
            if not all(map(self.surely_fit, each.formulas)):
                for formula, indices in each.each({}):
                    self.require_fit(formula, indices, self.declared(name).node.value)

    def _measure(self, expr: Expr, at: Span) -> _Extent:
        self._measure_lets(names_used(expr))
        size, depth = _extent(expr, self._extents)
        if depth > limits.DEPTH:
            raise too_deep(at)
        if size > limits.TERMS:
            what = "too many terms once lets are written out"
            raise TooLarge(at, what, limits.TERMS, "use large lets fewer times in one expression")
        return size, depth

    def _measure_lets(self, names: Iterable[str]) -> None:
        for name in self._measured.place(names):
            self._extents[name] = self._measure(self.lets[name], self.declared(name).node)

    def _report_cycle(self, cycle: list[str]) -> None:
        at = self.declared(cycle[0]).node.target
        message = f"`{cycle[0]}` is defined through itself: {elided(cycle, ' uses ')}"
        fix = "define one of them without the others"
        if len(cycle) == 2:
            fix = "give the new value another name; only an event can change a value"
        self._source.report(Mistake("circular-definition", at, message, fix))

    def _check_values(self) -> None:
        floor = -math.inf if self.signed else -ROUNDING
        for group, least in ((self.parameters, -math.inf), (self.compartments, floor)):
            doubtful = (
                element
                for array, each in group.arrays.items()
                if not all(value >= least for value in self._initial[array])
                for element in each.target.variable.offsets
            )
            for name in group.by_element().place(doubtful):
                value = self.constant(group[name])
                if value is not None and not value >= least:
                    with self._source.independently():
                        at = self.declared(name).node.value
                        require_finite(value, at, f"`{name}`")
                        raise negative_count(name, value, at)


def negative_count(name: str, value: float, at: Span) -> Mistake:
    message = f"`{name}` would be {number_text(value)}, and a count cannot be negative"
    return Mistake("negative-count", at, message, "make it zero or more")


def _declarations(checker: Expressions) -> Iterator[Declaration]:
    for each in checker.scope.variables.values():
        with checker.source.independently():
            context = Context(role=_ROLES[each.kind], draws=each.kind != "let")
            found, obligations = check_assignment(checker, each.node, each.variable, context)
            checker.auditor.meet(obligations, {})
            line = checker.source.line(each.node)
            yield Declaration(found.target, found.over, found.value, each.kind, line)


def _suits_numpy(each: Declaration) -> bool:
    """Whether it is large enough to repay loading NumPy, and holds nothing that has no value."""
    parts = [part for formula in each.formulas for part in parts_of(formula)]
    is_plain = not any(isinstance(part, TableByLabel) for part in parts)
    is_large = is_plain and written_terms([each], (), ()) > _MOST_ONE_BY_ONE
    return is_large and not holds_draw(*each.formulas)


def _all_at_once(formula: Formula, over: IndexSet, known: Known) -> list[float]:
    """As `value_at` for each member."""
    import numpy as np

    from scm_dsl._model.grids import on_grid

    if not all(name in known for name in names_used(formula)):
        return [math.nan] * over.size
    values = on_grid(formula, over.indices, lambda name: np.asarray(known[name]))
    numbers: list[float] = np.where(np.isfinite(values), values, np.nan).ravel().tolist()
    return numbers


def _fits(extent: _Extent) -> bool:
    return extent[0] <= limits.TERMS and extent[1] <= limits.DEPTH


def _extent(formula: Formula, lets: Mapping[str, _Extent]) -> _Extent:
    """Exact for an `Expr`. For any other formula, a bound: as if the indices ruled nothing out."""
    if isinstance(formula, (Call, Operation)):
        sizes, depths = zip(*[_extent(arg, lets) for arg in formula.args], strict=True)
        return 1 + sum(sizes), 1 + max(depths)
    match formula:
        case Symbol(name) | Element(variable=ModelVariable(name)):
            return lets.get(name, (1, 1))
        case Reduction(_, over, body):
            size, depth = _extent(body, lets)
            return 1 + min(over.size, limits.TERMS) * size, 1 + depth
        case TableByLabel(size=entries):
            return 2 + entries, 2
    return 1, 1
