"""How much of each species one firing takes or gives, as the sides of reaction statements.

Individuals come in whole numbers, so any other number is said with `net:` flows. Simple fractions
are multiplied out, which keeps the conservation laws: `A -> 1.5 B` at the rate `v` is `2 A <-> 3 B`
at `v/2`. Any other species gets a flow of its own.
"""

from collections import Counter
from dataclasses import dataclass, field
from fractions import Fraction
from math import isnan, lcm
from typing import Any

from scm_dsl._expr.nodes import ZERO, Expr, names_in
from scm_dsl._language.limits import STOICHIOMETRY
from scm_dsl._sbml.importing.draft import Side
from scm_dsl._sbml.importing.quantities import Quantities
from scm_dsl._sbml.importing.remarks import Unsupported

_MOST_FIRINGS = 1000  # taken as one; so three decimal places are multiplied out
_ROUNDING = 1e-15  # a third is written with 15 digits


@dataclass
class ImportedSides:
    left: Side = field(default_factory=Counter)
    right: Side = field(default_factory=Counter)
    firings: int = 1
    """How many of SBML's firings the two sides stand for."""
    apart: list[tuple[str, int, Expr]] = field(default_factory=list)
    """The terms that are on neither side: the species, 1 if it is made or else -1, and how many."""
    comments: list[str] = field(default_factory=list)


def read_sides(reaction: Any, quantities: Quantities) -> ImportedSides:
    sides, fixed = ImportedSides(), []
    for reference, sign, number in quantities.terms(reaction):
        id_ = reference.getSpecies()
        name, value = quantities.name(id_), quantities.constant(number)
        if quantities.species(id_).getConstant() or id_ in quantities.rules:
            raise Unsupported(f"changes `{id_}`, which is constant or set by a rule")
        if value is not None and isnan(value):
            raise Unsupported(f"gives no stoichiometry for `{id_}`")
        computed = _is_computed(reference, number, quantities)
        if value is None or (computed and not value.is_integer()) or _is_converted(id_, quantities):
            sides.apart.append((name, sign, quantities.converted(id_, number)))
            continue
        if computed:
            sides.comments.append(f"the number of {id_} was computed from the parameters' values")
        fixed.append((name, sign, number, value))
    fractions = [_simple_fraction(value) for *_, value in fixed]
    firings = lcm(*(each.denominator for each in fractions if each))
    largest = max((abs(value) for *_, value in fixed), default=0)
    if None not in fractions and firings <= _MOST_FIRINGS and largest * firings <= STOICHIOMETRY:
        sides.firings = firings
    for (name, sign, number, _), fraction in zip(fixed, fractions, strict=True):
        if fraction is None or (count := sign * fraction * sides.firings).denominator > 1:
            sides.apart.append((name, sign, number))
        elif count:
            (sides.right if count > 0 else sides.left)[name] += abs(int(count))
    return sides


def _simple_fraction(value: float) -> Fraction | None:
    near = Fraction(value).limit_denominator(_MOST_FIRINGS)
    close = abs(near - Fraction(value)) <= 2 * _ROUNDING * abs(value)
    return near if close and abs(value) <= STOICHIOMETRY else None


def _is_computed(reference: Any, number: Expr, quantities: Quantities) -> bool:
    """Whether the number comes from parameters."""
    if reference.isSetId():
        return bool(names_in(quantities.all[quantities.name(reference.getId())].value or ZERO))
    return bool(names_in(number))


def _is_converted(id_: str, quantities: Quantities) -> bool:
    factor = quantities.conversion_factor(id_)
    return factor is not None and quantities.constant(factor) != 1
