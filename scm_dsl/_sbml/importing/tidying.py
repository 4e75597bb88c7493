"""Rewrites that change no value, so that an import reads as a modeller would have written it."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from functools import partial

from scm_dsl._expr.nodes import (
    ONE,
    TIME,
    ZERO,
    Call,
    Expr,
    Number,
    Symbol,
    call,
    fold,
    names_in,
    substitute,
)
from scm_dsl._expr.products import factors, quotient
from scm_dsl._expr.zeros import Zeros
from scm_dsl._model.shorthands import rate_powers
from scm_dsl._sbml.importing.draft import Draft
from scm_dsl._sbml.importing.quantities import Quantities
from scm_dsl._sbml.importing.remainders import with_mod

_COPASI_ALIAS = re.compile(r"(ModelValue|Compartment)_[\d_]+")
_MOST_VOLUMES = 20  # each is tried on the whole model
_HIGHEST_POWER = 8  # of a size that is taken out of a power, and then written as a product
_SAME_UNITS = ("+", "neg", "min", "max", "abs")  # their arguments and their value


def tidy(draft: Draft, quantities: Quantities) -> None:
    _find_aliases(draft, quantities)
    draft.rewrite(lambda expr: _fewest_sizes(expr, quantities.sizes))
    _find_volumes(draft, quantities)
    fixed = {name for name in quantities.constants if quantities.defaults[name] >= 0}
    signs = Zeros(signed=names_in(*draft.expressions()) - fixed - {TIME.name})
    draft.rewrite(lambda expr: with_mod(expr, signs))


def _find_aliases(draft: Draft, quantities: Quantities) -> None:
    """COPASI reads a parameter's initial value through a copy, such as `ModelValue_6`.

    Where all reads go through the copy, they take the parameter's own name. An override of either
    name then does what it does in SBML.
    """
    readers = Counter(name for expr in draft.expressions() for name in names_in(expr))
    kinds = {each.name: each.kind for each in draft.definitions}
    for each in draft.definitions:
        if _COPASI_ALIAS.fullmatch(each.name) and isinstance(original := each.value, Symbol):
            pair = {each.name, original.name}
            fixed = pair <= quantities.constants and {kinds[name] for name in pair} == {"param"}
            plain = not _COPASI_ALIAS.fullmatch(original.name)
            if fixed and plain and readers[original.name] == 1:
                draft.aliases[each.name] = original.name
    draft.definitions = [each for each in draft.definitions if each.name not in draft.aliases]
    originals = {alias: Symbol(name) for alias, name in draft.aliases.items()}
    draft.rewrite(lambda expr: substitute(expr, originals))


def _find_volumes(draft: Draft, quantities: Quantities) -> None:
    """Write in concentrations where a compartment has size 1, if that names the size less often."""
    kept = {each.name: each for each in draft.definitions}
    units = [name for name, each in kept.items() if name in quantities.sizes and each.value == ONE]
    for size in units[:_MOST_VOLUMES]:
        if kept[size].kind != "param" or size in quantities.assigned:
            continue
        if size in draft.aliases.values():
            continue
        volumes = {name: size for name, each in kept.items() if each.size == size}
        trial = _in_concentrations(draft, draft.volumes | volumes, quantities.sizes)
        if volumes and _mentions(trial, {size}) < _mentions(draft, {size}):
            draft.volumes |= volumes
    written = _in_concentrations(draft, draft.volumes, quantities.sizes)
    draft.definitions, draft.reactions = written.definitions, written.reactions
    draft.events = written.events


def _in_concentrations(draft: Draft, volumes: Mapping[str, str], sizes: Collection[str]) -> Draft:
    """The draft that `volume` lines turn back into this one."""
    if not volumes:
        return draft
    draft = draft.copy()
    amounts = {name: call("*", Symbol(name), Symbol(size)) for name, size in volumes.items()}
    draft.rewrite(lambda expr: substitute(expr, amounts))

    def per_volume(name: str, value: Expr) -> Expr:
        return call("/", value, Symbol(volumes[name])) if name in volumes else value

    for each in draft.definitions:
        each.value = per_volume(each.name, each.value or ZERO)
    for event in draft.events:
        event.assignments = {name: per_volume(name, x) for name, x in event.assignments.items()}
    for line in draft.reactions:
        for at, (reactants, (mode, rate)) in enumerate(list(line.directions)):
            multipliers = reactants.items() if mode in ("", "each") else ()
            powers = rate_powers([*line.left, *line.right], multipliers, volumes)
            for size, power in powers.items():
                rate = _times(rate, size, -power)
            line.rates[at] = mode, rate
    draft.rewrite(lambda expr: _fewest_sizes(expr, sizes))
    return draft


def _mentions(draft: Draft, names: Collection[str]) -> int:
    return sum(_count(expr, names) for expr in draft.expressions())


def _count(expr: Expr, names: Collection[str]) -> int:
    return fold(expr, lambda x, args: sum(args) + (isinstance(x, Symbol) and x.name in names))


def _fewest_sizes(expr: Expr, sizes: Collection[str]) -> Expr:
    """`cell*(a*X/cell + b*Y/cell)` as `a*X + b*Y`. A size is above zero, so it can be moved."""
    for size in sorted(names_in(expr).intersection(sizes)):
        rest, power = fold(expr, partial(_taken_out, size))
        moved = _times(rest, size, power)
        if _count(moved, {size}) < _count(expr, {size}):
            expr = moved
    return expr


def _taken_out(size: str, node: Expr, args: list[tuple[Expr, int]]) -> tuple[Expr, int]:
    """The node as something times a power of the size, given its arguments in that form."""
    if not isinstance(node, Call):
        return (ONE, 1) if node == Symbol(size) else (node, 0)
    rests, powers = [rest for rest, _ in args], [power for _, power in args]
    if node.op in ("*", "/") and (any(powers) or tuple(rests) != node.args):
        power = sum(powers) if node.op == "*" else powers[0] - powers[1]
        above, below = factors(Call(node.op, tuple(rests)))
        return quotient(above, [each for each in below if each != ONE]), power
    match node:
        case Call("^", (_, Number(k))) if k.is_integer() and abs(k * powers[0]) <= _HIGHEST_POWER:
            return (ONE if rests[0] == ONE else call("^", *rests)), int(k) * powers[0]
    alike = args if node.op in _SAME_UNITS else args[1:] if node.op == "if" else []
    votes = Counter(power for rest, power in alike if rest != ZERO)
    common = max(votes, key=lambda power: (votes[power], -abs(power)), default=0)
    others = [_times(x, size, p) for x, p in args[: len(args) - len(alike)]]
    return call(node.op, *others, *(_times(x, size, p - common) for x, p in alike)), common


def _times(expr: Expr, size: str, power: int) -> Expr:
    if not power or expr == ZERO:
        return expr
    above, below = factors(expr)
    copies: list[Expr] = [Symbol(size)] * abs(power)
    return quotient(above + copies, below) if power > 0 else quotient(above, below + copies)
