"""The benchmark models, each as our text and as mass-action reactions for the peers."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

import scm_dsl
from scm_dsl._io.files import bundled


class Case(NamedTuple):
    name: str
    text: str
    init: dict[str, int]
    reactions: list[tuple[float | str, list[str], list[str]]]
    """A constant or a whole rate, the reactants and the products."""
    until: int
    other_form: list[tuple[float | str, list[str], list[str]]] | None = None
    """The same model written another way. A peer is timed on both, and keeps its better time."""

    @property
    def model(self):
        return scm_dsl.parse(self.text)

    @property
    def times(self):
        return np.arange(self.until + 1.0)


def _bundled(name):
    return (bundled("models") / f"{name}.scm").read_text(encoding="utf-8")


def _reactions(*rows):
    return [(rate, left.split(), right.split()) for rate, left, right in rows]


def sir():
    reactions = _reactions((0.28 / 1000, "S I", "I I"), (0.14, "I", "R"))
    return Case("SIR", _bundled("sir"), {"S": 990, "I": 10, "R": 0}, reactions, 100)


def lotka_volterra():
    reactions = _reactions(
        (0.2, "x", "x x"), (0.0005, "x y", "y"), (0.0005, "x y", "x y y"), (0.1, "y", "")
    )
    return Case("Lotka–Volterra", _bundled("lotka_volterra"), {"x": 500, "y": 500}, reactions, 100)


def vilar():
    reactions = _reactions(
        (1, "Da A", "Dpa"), (50, "Dpa", "Da A"), (1, "Dr A", "Dpr"), (100, "Dpr", "Dr A"),
        (50, "Da", "Da Ma"), (500, "Dpa", "Dpa Ma"), (0.01, "Dr", "Dr Mr"), (50, "Dpr", "Dpr Mr"),
        (50, "Ma", "Ma A"), (5, "Mr", "Mr R"), (2, "A R", "C"), (1, "C", "R"),
        (10, "Ma", ""), (0.5, "Mr", ""), (1, "A", ""), (0.2, "R", ""),
    )  # fmt: skip
    init = {"Da": 1, "Dr": 1} | dict.fromkeys(["Dpa", "Dpr", "Ma", "Mr", "A", "R", "C"], 0)
    return Case("Vilar", _bundled("vilar"), init, reactions, 200)


GROUPS, Q, SIGMA, GAMMA = 16, 0.04, 0.25, 0.2
_AGES = np.arange(GROUPS)
CONTACT = np.round(0.2 + 3 * np.exp(-abs(_AGES[:, None] - _AGES) / 1.5) + 0.01 * _AGES, 3)


def age_seir(size=1000, until=150, exposed=0, ill=2):
    """Sixteen groups of `size` people, with a dense contact matrix."""
    text = f"""
        dim age = 1..{GROUPS}
        param contact[age, age] = {CONTACT.tolist()}
        param q = {Q}, sigma = {SIGMA}, gamma = {GAMMA}
        init S[age] = {size - exposed - ill}, E[age] = {exposed}, I[age] = {ill}, R[age] = 0
        let N[a in age] = S[a] + E[a] + I[a] + R[a]
        infection[a in age]: S[a] -> E[a] @ q * sum(contact[a, b] * I[b] / N[b] for b in age)
        onset[a in age]: E[a] -> I[a] @ sigma
        recovery[a in age]: I[a] -> R[a] @ gamma
    """
    first = {"S": size - exposed - ill, "E": exposed, "I": ill, "R": 0}
    init = {f"{name}{a}": count for name, count in first.items() for a in _AGES}
    weights = (Q * CONTACT / size).tolist()
    progress = [(SIGMA, f"E{a}", f"I{a}") for a in _AGES] + [
        (GAMMA, f"I{a}", f"R{a}") for a in _AGES
    ]
    pairs = [(weights[a][b], f"S{a} I{b}", f"E{a} I{b}") for a in _AGES for b in _AGES]
    sums = [
        (f"S{a} * ({' + '.join(f'{weights[a][b]:.15f} * I{b}' for b in _AGES)})", f"S{a}", f"E{a}")
        for a in _AGES
    ]
    forms = _reactions(*pairs, *progress), _reactions(*sums, *progress)
    return Case(f"SEIR, {GROUPS} age groups", text, init, forms[0], until, forms[1])


DISTRICT_SIZE, DISTRICT_BETA = 200_000, 0.5


def commuting(count):
    """Where each district's people make their contacts: mostly at home, and then nearby."""
    places = np.random.default_rng(1).random((count, 2))
    away = np.exp(-5 * np.linalg.norm(places[:, None] - places, axis=2))
    return np.round(0.8 * np.eye(count) + 0.2 * away / away.sum(axis=1, keepdims=True), 9)


def districts(count, folder, until=200):
    """SEIR with a dense matrix, which is written to a file in `folder`. It has no peers' form."""
    path = Path(folder) / f"commuting_{count}.csv"
    np.savetxt(path, commuting(count), delimiter=",", fmt="%.9f")
    text = f"""
        dim district = 1..{count}
        param C[district, district] = csv("{path.as_posix()}")
        param beta = {DISTRICT_BETA}, sigma = {SIGMA}, gamma = {GAMMA}
        init S[district] = {DISTRICT_SIZE - 2}, E[district] = 0, I[district] = 2, R[district] = 0
        let N[a in district] = S[a] + E[a] + I[a] + R[a]
        infection[a in district]: S[a] -> E[a] @ beta*sum(C[a, b]*I[b]/N[b] for b in district)
        onset[a in district]: E[a] -> I[a] @ sigma
        recovery[a in district]: I[a] -> R[a] @ gamma
        time 0 to {until}
    """
    return Case(f"SEIR, {count:,} districts", text, {}, [], until)


def ring(patches):
    """SIR in each patch, with the infected moving to both neighbours."""
    text = f"""
        dim patch = 1..{patches}
        param beta = 0.28, gamma = 0.14, m = 0.01, N = 1000
        init S[patch] = 990, I[patch] = 10, R[patch] = 0
        infection[i in patch]: S[i] -> I[i] @ beta*I[i]/N
        recovery[i in patch]: I[i] -> R[i] @ gamma
        move[i in patch]: I[i] <-> I[mod(i, size(patch)) + 1] @ m, m
    """
    first = {"S": 990, "I": 10, "R": 0}
    init = {f"{name}{i}": count for name, count in first.items() for i in range(patches)}
    rows = []
    for i in range(patches):
        rows += [(0.28 / 1000, f"S{i} I{i}", f"I{i} I{i}"), (0.14, f"I{i}", f"R{i}")]
        rows += [(0.01, f"I{i}", f"I{(i + step) % patches}") for step in (1, -1)]
    return Case(f"ring of {patches:,} patches", text, init, _reactions(*rows), 100)
