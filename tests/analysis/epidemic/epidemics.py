"""Random epidemic models, each built beside its disease-free state and next-generation matrix."""

from collections import defaultdict

import numpy as np

# Ways to write a flow whose slope at {x} = 0 is {k}.
FLOWS = [
    "{k}*{x}", "min({k}*{x}, 40)", "min({k}*{x}, 3*{k}*{x})", "min(2*{k}*{x}, 50, {k}*{x})",
    "max({k}*{x}/2, {k}*{x})", "max(0, {k}*{x})", "abs({k}*{x} - 2*{k}*{x})",
    "if({x} > 0, {k}, 5*{k})*{x}", "if({x} > 30, 2*{k}, {k})*{x}", "{k}*{x}/(1 + {x}/50)",
    "if({k}*{x} >= 2*{k}*{x}, 2*{k}*{x}, {k}*{x})", "{k}*{x}*(1 + off*cos(t))",
]  # fmt: skip
# Ways to write a force of infection that is {f} when that is small.
FORCES = [
    "{f}", "{f} + off", "1 - exp(-({f}))", "min({f}, 0.5)", "({f})/(1 + 9*({f}))",
    "log(1 + {f})", "if(off > 0, 0.01, {f})", "({f})*(1 - off)", "max({f}, off)",
]  # fmt: skip


class Epidemic:
    """`text` is the model. `r0` and `state` are known from how it was put together."""

    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        self.start, self.state, self.tallies = {}, {}, {}
        self.lets, self.reactions, self.events = [], [], []
        self.new, self.moves = defaultdict(float), defaultdict(float)
        """Entries of F and of -V, by (to, from)."""
        self.infected, self.infectious, self.hosts = [], [], []
        self.births = self.pick(["", "", "constant", "balanced"])
        self.mu = self.number(0.005, 0.03) if self.births else 0
        self.vaccine = self.pick(["", "", "", "once", "ongoing"])
        self.waning = self.chance(0.25)
        self.plain = self.chance(0.2)
        """Closed and with simple rates, so that there are invariants and a final size."""
        if self.plain:
            self.births, self.mu, self.waning = "", 0, False
            self.vaccine = self.pick(["", "once"])
        groups = range(self.pick([1, 1, 2, 3]))
        for name in ("Beds", "Vents", "Kits", "Tracers"):
            self.start[name] = self.state[name] = self.whole(5, 300)
        for group in groups:
            self.add_group(group)
        self.add_transmission(groups)
        self.closed = not (self.births or self.waning or self.vaccine == "ongoing")
        self.moved = self.add_events()
        self.text = self.write()
        place = {name: at for at, name in enumerate(self.infected)}
        new, moves = np.zeros((2, len(place), len(place)))
        for array, entries in ((new, self.new), (moves, self.moves)):
            for (to, source), value in entries.items():
                if to in place and source in place:
                    array[place[to], place[source]] = value
        self.r0 = np.abs(np.linalg.eigvals(new @ np.linalg.inv(-moves))).max()

    def pick(self, items):
        return items[self.random.integers(len(items))]

    def chance(self, p):
        return self.random.random() < p

    def number(self, low, high):
        return float(f"{self.random.uniform(low, high):.3g}")

    def whole(self, low, high):
        return int(self.random.integers(low, high))

    def react(self, left, right, rate, tally=True):
        if tally and self.chance(0.12):
            name = f"C{self.whole(0, 3)}"
            self.tallies[name] = self.pick([0, 7, 400])
            right = [*right, name]
        sides = (" + ".join(self.random.permutation(side)) for side in (left, right))
        self.reactions.append(f"{' -> '.join(sides)} @ {rate}")

    def move(self, source, to, uses=(), frees=()):
        """A case moves on, at a rate that is proportional to what it uses."""
        rate = self.number(0.05, 0.5)
        slope = f"{rate}"
        if uses and self.chance(0.1):
            self.react([source, *uses], [to, *frees], "off")
            return
        if uses:
            # The resource's disease-free count is complete only once every group is made.
            slope = f"({rate}/full_{uses[0]}*{uses[0]})"
        flow = ("{k}*{x}" if self.plain or self.chance(0.6) else self.pick(FLOWS)).format(
            k=slope, x=source
        )
        self.react([source, *uses], [to, *frees], f"total: {flow}")
        self.moves[to, source] += rate
        self.moves[source, source] -= rate

    def add_group(self, g):
        def make(stem, infected=True, holds=""):
            name = f"{stem}_{g}"
            self.start[name] = self.pick([0, self.whole(1, 30)])
            members.append(name)
            self.infected += [name] if infected else []
            if holds:
                self.state[holds] += self.start[name]
                held[name] = [holds]
            return name

        members, held = [], {}
        s, r = make("S", False), make("R", False)
        chain = [make(f"E{k}") for k in range(self.pick([0, 1, 2]))]
        ill = [make(f"I{k}") for k in range(self.pick([1, 1, 2]))]
        chain += ill
        self.start[s], self.start[ill[0]] = self.whole(500, 3000), self.whole(1, 20)
        for source, to in zip(chain, [*chain[1:], r], strict=True):
            self.move(source, to)
        if self.chance(0.25):
            ill.append(a := make("A"))
            self.move(chain[0], a)
            self.move(a, r)
        source, sick = chain[-1], []
        if self.chance(0.3):
            sick.append(q := make("Q"))
            kit = self.pick(["Kits", "Tracers", ""])
            self.move(source, q, [kit] if kit else [], [kit] if kit == "Tracers" else [])
            self.move(q, r)
            source = self.pick([source, q])
        if self.chance(0.4):
            sick.append(h := make("H", holds="Beds"))
            self.move(source, h, ["Beds"])
            self.move(h, r, frees=["Beds"])
            if self.chance(0.4):
                sick.append(u := make("U", holds="Vents"))
                self.move(h, u, ["Vents"], ["Beds"])
                self.move(u, r, frees=["Vents"])
        ill += [name for name in sick if self.chance(0.4)]
        if self.waning:
            self.react([r], [s], self.number(0.01, 0.05))
        elif self.chance(0.2):
            self.react([r], [self.pick([s, chain[-1]])], "off")
        size = sum(self.start[name] for name in members)
        hosts = {s: 1}
        if self.vaccine:
            v = make("V", False)
            self.start[v] = self.state[v] = self.whole(0, 900)
            hosts[v] = self.pick([0, self.number(0.1, 0.6)])
        self.state[s] = size
        if len(hosts) > 1 and hosts[v]:  # the cases came from both, in proportion to their sizes
            share = (size - self.start[s]) * self.start[v] / (self.start[s] + self.start[v])
            self.state[s], self.state[v] = size - share, self.start[v] + share
        self.add_turnover(g, members, held)
        self.lets.append(f"N_{g} = {' + '.join(members)}")
        self.infectious.append({name: self.number(0.2, 1) for name in ill})
        self.hosts.append((hosts, chain[0], sum(self.state[name] for name in hosts)))

    def add_turnover(self, g, members, held):
        """Births, deaths and vaccination, and where they leave S and V."""
        s, v = f"S_{g}", f"V_{g}"
        size = self.state[s] + self.state.get(v, 0)
        if self.births:
            if self.births == "constant":
                size = self.whole(500, 4000)
            self.react([], [s], f"{self.mu}*{size if self.births == 'constant' else f'N_{g}'}")
            for name in members:
                self.react([name], held.get(name, []), self.mu)
                self.moves[name, name] -= self.mu
        if self.vaccine == "ongoing":
            given, lost = self.number(0.005, 0.05), self.number(0.005, 0.05)
            self.react([s], [v], given)
            self.react([v], [s], lost)
            self.state[v] = size * given / (given + lost + self.mu)
        elif self.vaccine and self.births:
            self.state[v] = 0
        self.state[s] = size - self.state.get(v, 0)

    def add_transmission(self, groups):
        route = self.pick(["direct", "direct", "reservoir", "vector"])
        sizes = [size for *_, size in self.hosts]
        scaling = self.pick(["frequency", "density"])

        def pressure(weights):
            """Its text, and its slope by each infectious compartment."""
            terms, slopes = [], {}
            for g, weight in zip(groups, weights, strict=True):
                cases = " + ".join(f"{k}*{name}" for name, k in self.infectious[g].items())
                below = f"N_{g}" if scaling == "frequency" else 1000
                terms.append(f"{weight}*({cases})/{below}")
                size = sizes[g] if scaling == "frequency" else 1000
                slopes |= {name: weight * k / size for name, k in self.infectious[g].items()}
            return " + ".join(terms), slopes

        if route != "direct":
            text, slopes = pressure([self.number(0.1, 0.5) for _ in groups])
            decay, mass = self.number(0.05, 0.3), self.whole(1000, 5000)
            self.infected.append("W")
            self.start["W"] = self.pick([0, 20])
            self.moves["W", "W"] -= decay
            self.react(["W"], [], decay)
            for name, slope in slopes.items():
                (self.new if route == "vector" else self.moves)["W", name] += mass * slope
            if route == "vector":
                self.start["M"], self.state["M"] = self.whole(500, 9000), mass
                self.react([], ["M"], f"{decay}*{mass}")
                self.react(["M"], [], decay)
                self.react(["M"], ["W"], text)
            else:
                self.react([], ["W"], f"{mass}*({text})")
        for hosts, first, _ in self.hosts:
            text, slopes = pressure([self.number(0.05, 0.9) for _ in groups])
            if route != "direct":
                slopes["W"] = self.number(1e-5, 3e-4)
                text += f" + {slopes['W']}*W"
            force = (self.pick(FORCES) if self.chance(0.5) and not self.plain else "{f}").format(
                f=text
            )
            for host, share in hosts.items():
                self.react([host], [first], f"each: {share or 'off'}*({force})")
                for name, slope in slopes.items():
                    self.new[first, name] += share * self.state[host] * slope

    def add_events(self):
        """Whether they move the disease-free state."""
        when = self.pick(["at 10", "when t > 5", "when I0_0 > 25"])
        parts = [self.pick(["I0_0 = I0_0 + 2", "I0_0 = I0_0 + 2, S_0 = S_0 - 2"])]
        kind = self.pick(["none"] * 7 + ["seeds", "cures", "vaccinates"])
        if kind == "cures":
            parts = ["I0_0 = 0, R_0 = R_0 + I0_0"]
        elif kind == "vaccinates":
            parts = ["I0_0 = I0_0 + 1, S_0 = S_0 - round(S_0/3), R_0 = R_0 + round(S_0/3)"]
        if self.tallies and self.chance(0.5):
            parts.append(f"{min(self.tallies)} = 0")
        if kind != "none":
            self.events.append(f"{when}: {', '.join(parts)}")
        return kind == "vaccinates"

    def write(self):
        resources = ("Beds", "Vents", "Kits", "Tracers")
        counts = [*self.random.permutation(list(self.start)), *self.tallies]
        start = self.start | self.tallies
        return "\n".join(
            [
                "param off = 0, " + ", ".join(f"full_{n} = {self.state[n]}" for n in resources),
                "init " + ", ".join(f"{name} = {start[name]}" for name in counts),
                *(f"let {let}" for let in self.lets),
                *self.random.permutation(self.reactions),
                *self.events,
            ]
        )
