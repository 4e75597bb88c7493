"""Indices: the loops that bind them, and the subscripts that pick an array's elements."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from scm_dsl._base.wording import closest
from scm_dsl._expr.arrays import Dimension, Formula, Index, IndexSet, ModelVariable
from scm_dsl._expr.printing import number_text
from scm_dsl._language.checking.scope import Scope, refuse_reserved
from scm_dsl._language.parsing import syntax
from scm_dsl._language.source import Mistake, Span
from scm_dsl._model.indexing import Indices, value_at

INITIAL_COUNT = "an initial count"


@dataclass(frozen=True)
class Context:
    """Where an expression stands, which settles the names that it may use."""

    indices: Mapping[str, Dimension] = field(default_factory=dict)
    role: str = ""
    """What the expression is, if it must be known before a run starts: "an initial count"."""
    parameters: bool = True
    """Whether parameters may be used. They may not where an override could not be followed."""
    depth: int = 0
    draws: bool = False
    """Whether a random draw may stand here."""

    @property
    def initial(self) -> bool:
        """Whether it is an initial count, which may use `I(0)`, and lets that read no count."""
        return self.role == INITIAL_COUNT

    def deeper(self) -> "Context":
        return Context(self.indices, self.role, self.parameters, self.depth + 1, self.draws)

    def constant(self, role: str, *, parameters: bool = True) -> "Context":
        return replace(self, role=role, parameters=parameters and self.parameters, draws=False)

    def binding(self, binders: Sequence[syntax.Binder], scope: Scope) -> "Context":
        indices = dict(self.indices)
        for binder in binders:
            name = binder.index.text
            refuse_reserved(binder.index)
            if name in indices:
                message = f"`{name}` is already an index here"
                raise Mistake("duplicate", binder.index, message, "give each index its own name")
            indices[name] = scope.axis(binder.dimension)
        return replace(self, indices=indices)

    def index_in(self, node: syntax.Node | syntax.Binder) -> str | None:
        """The index's name, if the node is an index and nothing more."""
        name = bare_name(node)
        return name if name in self.indices else None

    def describe(self, indices: Indices) -> str:
        """Which element a message is about: ` (where k = 4)`."""
        pairs = [
            f"{name} = {axis.label(indices[name])}"
            for name, axis in self.indices.items()
            if name.isidentifier()  # a dimension that is spread over has an index with no name
        ]
        return f" (where {', '.join(pairs)})" if pairs else ""


def bare_name(node: syntax.Node | syntax.Binder) -> str | None:
    return node.name.text if isinstance(node, syntax.Reference) and not node.subscript else None


@dataclass(frozen=True)
class IndexLoop:
    """An index set, and where it is written."""

    at: Span
    context: Context
    """With the loop's indices in scope."""
    over: IndexSet = field(default_factory=IndexSet)
    condition_cost: int = 1
    """How many combinations one try of the condition counts as."""


def every_index(variable: ModelVariable) -> tuple[Index, ...]:
    """An index for each dimension, with a name that no model can use."""
    return tuple(Index(f"#{variable.name}{at}", d) for at, d in enumerate(variable.dimensions))


def written_label(node: syntax.Node, axis: Dimension, context: Context) -> int | None:
    """The position of a label that is written out: `child`, `"65+"`, or `5` among names."""
    if context.index_in(node):
        return None
    if isinstance(node, syntax.Text):
        text = node.text
    elif axis.numeric:
        return None
    elif isinstance(node, syntax.Numeral):
        text = number_text(node.value)
    elif name := bare_name(node):
        text = name
    else:
        message = f"the labels of {axis} are not numbers, so they take no arithmetic"
        fix = f"use an index or a label as it is, or number the labels: `dim {axis.name} = 1..3`"
        raise Mistake("bad-index", node, message, fix)
    if text in axis.position_of_label:
        return axis.position_of_label[text]
    meant = closest(text, [*axis.labels, *context.indices])
    fix = f"use one of those, or bind an index with `a in {axis.name}`"
    if isinstance(node, syntax.Reference) and text != axis.name:
        fix = f"use one of those, or bind the index: `{text} in {axis.name}`"
    message = f"`{text}` is not a label of {axis}"
    raise Mistake("bad-index", node, message, f"did you mean `{meant}`?" if meant else fix)


def require_fit(node: syntax.Node, index: Index, axis: Dimension, of: ModelVariable) -> None:
    """A bare index ranges over the array's dimension, or over a named subset of it."""
    own = index.dimension
    if own is axis:
        return
    if own.numeric or own in of.dimensions or not set(own.labels) <= set(axis.labels):
        message = f"`{index.name}` ranges over `{own.name}`, but this place is for `{axis.name}`"
        fix = f"follow the declaration, `{of.name}[{', '.join(d.name for d in of.dimensions)}]`"
        raise Mistake("bad-index", node, message, fix)


def require_in_range(
    subscript: Formula, axis: Dimension, context: Context, indices: Indices, at: Span
) -> None:
    """For a subscript such as `k + 1`. One that is a constant is checked with no indices."""
    value = value_at(subscript, indices, {})
    if value not in axis.position_of_value:
        shown = "undefined" if math.isnan(value) else number_text(value)
        message = f"this index is {shown}{context.describe(indices)}, which is not in {axis}"
        fix = "add a condition, such as `if k < 4`, or wrap round with `mod`"
        raise Mistake("index-out-of-range", at, message, fix if indices else "use one of those")
