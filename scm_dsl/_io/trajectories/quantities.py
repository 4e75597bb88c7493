"""What a column may hold, by the names that `scm-dsl run` gives its own columns."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Literal

from scm_dsl._model.flat import FlatNetwork, stem

ObservableKind = Literal["count", "let", "incidence", "cumulative", "observation", "parameter"]


@dataclass(frozen=True)
class Observable:
    """The sum of some compartments, lets or observations, or of some reactions' firings."""

    kind: ObservableKind
    terms: tuple[str, ...]

    @property
    def is_firings(self) -> bool:
        return self.kind in ("incidence", "cumulative")

    @property
    def counts_individuals(self) -> bool:
        return self.kind == "count" or self.is_firings


def quantities_of(network: FlatNetwork, parameters: tuple[str, ...] = ()) -> dict[str, Observable]:
    """By name. Of the parameters, only those that are asked for."""
    found = {name: Observable("parameter", (name,)) for name in parameters}
    for name in set(network.drawn_parameters).intersection(parameters):
        found[f"drawn({name})"] = found[name]  # as the run started
    declared: dict[ObservableKind, tuple[str, ...]] = {
        "count": network.compartment_names,
        "let": tuple(each.name for each in network.lets),
        "observation": tuple(each.name for each in network.observations),
    }
    for kind, names in declared.items():
        found |= {name: Observable(kind, (name,)) for name in names}
        found |= {
            f"sum({name})": Observable(kind, terms) for name, terms in _by_stem(names).items()
        }
    reactions = tuple(each.name for each in network.reactions)
    firings: tuple[ObservableKind, ...] = ("incidence", "cumulative")
    for kind in firings:
        found |= {f"{kind}({name})": Observable(kind, (name,)) for name in reactions}
        for label, terms in _by_stem(reactions).items():
            found[f"{kind}({label})"] = found[f"sum({kind}({label}))"] = Observable(kind, terms)
    return found


def _by_stem(names: tuple[str, ...]) -> dict[str, tuple[str, ...]]:
    elements = defaultdict(list)
    for name in names:
        if "[" in name:
            elements[stem(name)].append(name)
    return {name: tuple(each) for name, each in elements.items()}


def in_stratum(name: str, labels: str) -> str:
    """`incidence(infection[child])` for `incidence(infection)`, and `cases[child]` for `cases`."""
    return f"{name[:-1]}[{labels}])" if name.endswith(")") else f"{name}[{labels}]"
