"""Events as the ODE has them, in the one form that the search for R0 reads."""

from dataclasses import replace

from scm_dsl._analysis.algebra.jacobian import linearise
from scm_dsl._analysis.algebra.tidy import add, scaled
from scm_dsl._analysis.epidemic import MeaninglessError
from scm_dsl._analysis.epidemic.roles import Roles
from scm_dsl._expr.nodes import ONE, ZERO, Call, Expr, Number, Symbol, call, names_in
from scm_dsl._model.flat import Event, FlatNetwork


def with_mean_events(network: FlatNetwork) -> FlatNetwork:
    """Each draw is its mean, and each transfer an assignment."""
    if not any(event.transfers for event in network.events):
        return network.at_means
    return replace(network.at_means, events=tuple(map(_as_assignments, network.at_means.events)))


def _as_assignments(event: Event) -> Event:
    """A transfer is cut to its reactants, but not by the others: only who can move matters here."""
    terms: dict[str, list[Expr]] = {}
    for each in event.transfers:
        held = [
            call("/", Symbol(name), Number(k)) if k > 1 else Symbol(name)
            for name, k in each.reactants
        ]
        limits = tuple(dict.fromkeys([each.count, *held]))
        for name, change in each.changes:
            moved = Call("min", limits) if limits[1:] else each.count
            terms.setdefault(name, [Symbol(name)]).append(scaled(change, moved))
    moves = ((name, add(each)) for name, each in terms.items())
    return replace(event, assignments=(*event.assignments, *moves), transfers=())


def check_repeats(roles: Roles) -> None:
    """Culling half the cases every week moves the threshold, which F and V do not see."""
    network, infected = roles.network, set(roles.infected)
    for event in (each for each in network.events if each.repeat):
        values = {name: network.expand(x) for name, x in event.assignments if name in infected}
        linear = linearise(values.values(), roles.empty, infected)
        for name, each in zip(values, linear, strict=True):
            if {by: slope for by, slope in each.slopes.items() if slope != ZERO} != {name: ONE}:
                raise MeaninglessError(f"The `every` on line {event.line} moves the infected.")


def check_stops(roles: Roles) -> None:
    """Only a stop when no case is left lets the epidemic run its course."""
    for event in (each for each in roles.network.events if each.stops):
        match roles.network.expand(event.condition):
            case Call("==" | "<=", (cases, Number(0))) if names_in(cases) == set(roles.infected):
                continue
        raise MeaninglessError(f"The `stop when` on line {event.line} can cut the epidemic short.")
