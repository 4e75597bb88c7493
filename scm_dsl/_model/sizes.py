"""About how many terms some statements have once they are written out."""

from collections.abc import Iterable, Iterator

from scm_dsl._expr.arrays import Formula, Index, IndexSet, Operation, Reduction, TableByLabel
from scm_dsl._expr.nodes import Call
from scm_dsl._model.families import Assignment, EventFamily, ReactionFamily
from scm_dsl._model.indexing import combination, selected

_Scope = tuple[Index, ...]


def written_terms(
    declarations: Iterable[Assignment],
    reactions: Iterable[ReactionFamily],
    events: Iterable[EventFamily],
) -> int:
    total = sum(_of_assignment(each, ()) for each in declarations)
    for family in reactions:
        rates = sum(_terms(way.rate, family.over.indices) for way in family.directions)
        total += members_of(family.over, ()) * rates
    for event in events:
        scope = event.over.indices
        each = _terms(event.condition, scope) + sum(_of_actions(event, scope))
        total += members_of(event.over, ()) * each
    return total


def members_of(over: IndexSet, scope: _Scope) -> int:
    """Its most members at the first, the middle and the last values of the outer indices."""
    if over.condition is None:
        return over.size
    outer = IndexSet(scope)
    tried = (combination(outer, at, {}) for at in (0, outer.size // 2, outer.size - 1))
    return max(len(selected(over, each)) for each in tried)


def _of_actions(event: EventFamily, scope: _Scope) -> Iterator[int]:
    yield from (_of_assignment(each, scope) for each in event.assignments)
    for each in event.transfers:
        yield members_of(each.over, scope) * _terms(each.count, (*scope, *each.over.indices))


def _of_assignment(each: Assignment, scope: _Scope) -> int:
    sizes = [_terms(formula, (*scope, *each.over.indices)) for formula in each.formulas]
    return sum(sizes) if sizes[1:] else members_of(each.over, scope) * max(sizes, default=1)


def _terms(node: Formula, scope: _Scope) -> int:
    match node:
        case Call(args=args) | Operation(args=args):
            return 1 + sum(_terms(arg, scope) for arg in args)
        case Reduction(_, over, body):
            return 1 + members_of(over, scope) * _terms(body, (*scope, *over.indices))
        case TableByLabel(size=entries):
            return 2 + entries
    return 1
