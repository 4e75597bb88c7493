"""What each name in a model stands for."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from scm_dsl._base.wording import closest, skeleton
from scm_dsl._expr.arrays import INTEGER, Dimension, ModelVariable
from scm_dsl._language import limits
from scm_dsl._language.data.sheets import Sheets, is_csv
from scm_dsl._language.parsing import syntax
from scm_dsl._language.source import Consequence, Mistake, Source, Span, TooLarge
from scm_dsl._model.families import Kind

NOUNS: dict[Kind, str] = {"init": "a compartment", "param": "a parameter", "let": "a let"}

# Labels end up in column names and generated code, so they hold no quotes, commas or brackets.
_LABEL = re.compile(r"\w[\w+.-]{0,99}")


@dataclass(frozen=True, eq=False)
class Declared:
    """A compartment, parameter or let, and where it is declared."""

    variable: ModelVariable
    kind: Kind
    node: syntax.AssignmentClause


class Names:
    """Names that must differ, also to programs that normalise them."""

    def __init__(self, source: Source, noun: str) -> None:
        self._source, self._noun = source, noun
        self._taken: dict[str, syntax.Word] = {}

    def __contains__(self, name: str) -> bool:
        return skeleton(name) in self._taken

    def claim(self, word: syntax.Word) -> None:
        first = self._taken.setdefault(skeleton(word.text), word)
        if first is word:
            return
        where = f"on line {self._source.line(first)}"
        if first.text == word.text:
            message = f"`{word.text}` is already {self._noun} {where}"
            raise Mistake("duplicate", word, message, "rename or delete one of the two")
        message = (
            f"`{word.text}` ({_code_points(word.text)}) is easily taken for "
            f"`{first.text}` ({_code_points(first.text)}) {where}"
        )
        raise Mistake("lookalike-names", word, message, "rename one of the two")


class Scope:
    """The declarations of one model. They may come in any order, so all are read first."""

    def __init__(self, source: Source, file: syntax.File, sheets: Sheets) -> None:
        self.source, self._sheets = source, sheets
        self.axes: dict[str, Dimension] = {}
        self.variables: dict[str, Declared] = {}
        self.names = Names(source, "declared")
        self._doubtful = set(file.doubtful)
        self._elements = self._in_matrices = 0
        self.excess: TooLarge | None = None
        """As the auditor's."""
        for dimension in (
            each for each in file.statements if isinstance(each, syntax.DimensionLine)
        ):
            with source.independently():
                self._claim(dimension.name)
                self.axes[dimension.name.text] = self._axis(dimension)
        for statement in (
            each for each in file.statements if isinstance(each, syntax.DeclarationLine)
        ):
            for assignment in statement.assignments:
                with source.independently():
                    self._declare(statement.keyword, assignment)

    def axis(self, word: syntax.Word) -> Dimension:
        if word.text in self.axes:
            return self.axes[word.text]
        fix = f"declare it: `dim {word.text} = a, b, c` or `dim {word.text} = 1..10`"
        if word.text in self.variables:
            message = f"`{word.text}` is {NOUNS[self.variables[word.text].kind]}, not a dimension"
            raise Mistake("wrong-kind", word, message, "name a dimension that `dim` declares")
        if owner := self._owner_of_label(word.text):
            message = f"`{word.text}` is one label, not a dimension"
            fix = f"give all of `{owner.name}` at once, as a list or `if(a == {word.text}, x, y)`"
            raise Mistake("wrong-kind", word, message, fix)
        raise self._undeclared(word, self.axes, fix)

    def variable(self, word: syntax.Word, indices: Iterable[str] = (), fix: str = "") -> Declared:
        """The variable of that name. `indices` are further names that it may be a slip for."""
        name = word.text
        if name in self.variables:
            return self.variables[name]
        if name in self.axes:
            fix = f"range over it with an index, as in `sum(... for a in {name})`"
            raise Mistake("wrong-kind", word, f"`{name}` is a dimension", fix)
        counts = [each.variable for each in self.variables.values() if each.kind == "init"]
        if name == "N" and counts:
            raise self._undeclared(word, (), f"add the line `{_total(counts)}`")
        if name == "time":
            raise self._undeclared(word, (), "time is `t`")
        if owner := self._owner_of_label(name):
            fix = (
                f"it is a label of `{owner.name}`: use it as an index, or compare an index with it"
            )
            raise self._undeclared(word, (), fix)
        fix = fix or f"declare it with `param {name} = ...`, `init` or `let`"
        raise self._undeclared(word, [*indices, *self.variables], fix)

    def _undeclared(self, word: syntax.Word, options: Iterable[str], fix: str) -> Exception:
        if word.text in self._doubtful:
            return Consequence()
        if meant := closest(word.text, options):
            fix = f"did you mean `{meant}`?"
            if skeleton(meant) == skeleton(word.text):
                fix += f" That has {_code_points(meant)}, and this has {_code_points(word.text)}"
        return Mistake("undeclared-name", word, f"`{word.text}` is not declared", fix)

    def _owner_of_label(self, label: str) -> Dimension | None:
        return next((axis for axis in self.axes.values() if label in axis.position_of_label), None)

    def _claim(self, word: syntax.Word) -> None:
        self._doubtful.add(word.text)  # in case the declaration goes on to fail
        refuse_reserved(word)
        self.names.claim(word)

    def _count(self, elements: int, at: Span, *, matrix: bool = False) -> None:
        self._elements += elements
        self._in_matrices += elements * matrix
        if self._elements > limits.ELEMENTS:
            what = "too many compartments, parameters, lets and labels"
            fix = "use fewer or smaller dimensions"
            self.excess = self.excess or TooLarge(at, what, limits.ELEMENTS, fix)
            if self._elements - self._in_matrices * (1 - 1 / limits.IN_MATRICES) > limits.ELEMENTS:
                raise self.excess

    def _axis(self, dimension: syntax.DimensionLine) -> Dimension:
        if dimension.is_range:
            return Dimension(dimension.name.text, self._range(dimension))
        labels = self._labels_in(dimension.file) if dimension.file else dimension.labels
        self._count(len(labels), dimension)
        seen = Names(self.source, f"a label of `{dimension.name.text}`")
        for label in labels:
            text = label.text
            if not (text.isidentifier() or INTEGER.fullmatch(text) or _LABEL.fullmatch(text)):
                fix = (
                    'use a name, a whole number, or letters, digits and `_ + - .` in quotes: "65+"'
                )
                if dimension.file:
                    fix = "use a column whose cells have only letters, digits and `_ + - .`"
                raise Mistake("bad-dimension", label, f"`{text[:100]}` cannot be a label", fix)
            seen.claim(label)
        return Dimension(dimension.name.text, tuple(label.text for label in labels))

    def _labels_in(self, node: syntax.Application) -> list[syntax.Word]:
        if not is_csv(node):
            message = f"`{node.function.text}` cannot give a dimension's labels"
            fix = 'list them, or write a range, `1..10`, or `csv("districts.csv", "code")`'
            raise Mistake("bad-dimension", node, message, fix)
        labels = [unicodedata.normalize("NFC", text) for text in self._sheets.labels(node)]
        if not labels:
            raise Mistake("bad-dimension", node, "this file has no labels", "give one in each row")
        if repeated := next((text for text, n in Counter(labels).items() if n > 1), None):
            fix = "name a column that has each label once"
            raise Mistake("duplicate", node, f"this file has `{repeated[:100]}` twice", fix)
        return [syntax.Word(node.start, node.end, text) for text in labels]

    def _range(self, dimension: syntax.DimensionLine) -> tuple[str, ...]:
        for end in dimension.labels:
            if not INTEGER.fullmatch(end.text):
                message = "the ends of a range are whole numbers, written out"
                fix = f"write `1..10`, and `size({dimension.name.text})` where the count is needed"
                raise Mistake("bad-dimension", end, message, fix)
        first, last = (int(end.text) for end in dimension.labels)
        whole = Span(dimension.labels[0].start, dimension.end)
        if last < first:
            raise Mistake("bad-dimension", whole, "this range is empty", f"write `{last}..{first}`")
        self._count(last - first + 1, whole)
        return tuple(map(str, range(first, last + 1)))

    def _declare(self, kind: Kind, assignment: syntax.AssignmentClause) -> None:
        variable = self.new_variable(assignment, may_be_matrix=kind != "init")
        self.variables[variable.name] = Declared(variable, kind, assignment)

    def new_variable(
        self, assignment: syntax.AssignmentClause, *, may_be_matrix: bool = False
    ) -> ModelVariable:
        name, subscript = assignment.target.name, assignment.target.subscript
        self._claim(name)
        if subscript and subscript.condition:
            message = "an array has every element, so its declaration takes no condition"
            fix = "move the condition into the value: `if(condition, value, 0)`"
            raise Mistake("bad-index", subscript.condition, message, fix)
        axes = tuple(self._declared_axis(slot) for slot in (subscript.slots if subscript else ()))
        if len(axes) > limits.DIMENSIONS:
            fix = "merge some dimensions"
            raise TooLarge(assignment.target, "too many dimensions", limits.DIMENSIONS, fix)
        variable = ModelVariable(name.text, axes)
        self._count(variable.size, assignment.target, matrix=may_be_matrix and len(axes) > 1)
        return variable

    def _declared_axis(self, slot: syntax.Node | syntax.Binder) -> Dimension:
        if isinstance(slot, syntax.Binder):
            return self.axis(slot.dimension)
        if isinstance(slot, syntax.Reference) and not slot.subscript:
            return self.axis(slot.name)
        fix = "declare `dim stage = 1..4`, then write `E[stage]` or `E[k in stage]`"
        raise Mistake("bad-index", slot, "a declaration names dimensions in its brackets", fix)


def refuse_reserved(word: syntax.Word) -> None:
    if skeleton(word.text) == "t":
        raise Mistake("reserved-name", word, "`t` is time", "choose another name")


def _total(compartments: list[ModelVariable]) -> str:
    terms = (f"sum({each.name})" if each.dimensions else each.name for each in compartments)
    return f"let N = {' + '.join(terms)}"


def _code_points(name: str) -> str:
    return " ".join(f"U+{ord(letter):04X}" for letter in name if not letter.isascii()) or "ASCII"
