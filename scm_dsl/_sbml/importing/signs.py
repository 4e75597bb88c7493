"""What can turn negative. SBML lets any rate or amount do so, and we only on request."""

from collections.abc import Iterator
from math import isnan

from scm_dsl._expr.nodes import ZERO, Expr, Number, Symbol, call
from scm_dsl._expr.zeros import Zeros
from scm_dsl._sbml.importing.draft import Draft
from scm_dsl._sbml.importing.quantities import Quantities


class Signs:
    def __init__(self, quantities: Quantities) -> None:
        self._defaults = quantities.defaults
        lets = {q.name: q.value for q in quantities.all.values() if q.kind == "let" and q.value}
        negative = {name for name, value in quantities.defaults.items() if value < 0}
        self.zeros = Zeros(lets, negative)
        """Judges by form alone."""
        settings = _settings(quantities)
        unsettled = (quantities.assigned - settings.keys()) & {
            name for name, each in quantities.all.items() if each.kind == "param"
        }
        self.at_defaults = Zeros(lets | settings, negative)
        """Judges at the parameters' own values, so that `1 - efficacy` is positive."""
        self._cautious = Zeros(lets | settings, negative | unsettled)

    def why_negative(self, draft: Draft) -> str:
        """The first thing that could take a rate or an amount below zero, if there is one."""
        return next(self._reasons(draft), "")

    def _reasons(self, draft: Draft) -> Iterator[str]:
        counts = [each.name for each in draft.definitions if each.kind == "init"]
        yield from (f"{name} starts below 0" for name in counts if self._defaults.get(name, 0) < 0)
        for line in draft.reactions:
            for reactants, (mode, rate) in line.directions:
                if mode == "net" or not self._cautious.never_negative(rate):
                    yield f"the rate of {line.label} may be negative"
                for name in reactants if mode == "total" else ():
                    if not self.zeros.vanishes(rate, name):
                        yield f"{line.label} may go on when {name} has run out"
        for event in draft.events:
            for name, value in event.assignments.items():
                if name in counts and not self._cautious.never_negative(value):
                    yield f"an event may set {name} below 0"


def _settings(quantities: Quantities) -> dict[str, Expr]:
    """Each parameter's value. For one that events set to constants, a choice among them all."""
    values: dict[str, list[float | None]] = {
        name: [quantities.defaults.get(name)]
        for name, each in quantities.all.items()
        if each.kind == "param"
    }
    for name, value in quantities.event_values:
        values.get(name, []).append(quantities.constant(value))
    settings: dict[str, Expr] = {}
    for name, options in values.items():
        numbers = [value for value in options if value is not None and not isnan(value)]
        if len(numbers) == len(options):
            low, high = Number(min(numbers)), Number(max(numbers))
            settings[name] = call("if", call(">", Symbol(f"{name}?"), ZERO), low, high)
    return settings
