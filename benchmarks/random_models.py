"""Small random models that use the whole language. A number names one, on any machine.

Most start from an epidemic, so that there is an R0, and the rest are any network. Counts stay in
the hundreds. A few are unsound on purpose, as real models are: a rate may turn negative, or an
event may leave a fraction. From `FIRST_WITH_TRANSFERS` on they also have repeats, transfers and
stops, and the odd ones have draws.
"""

import random
import re
from dataclasses import dataclass, field, replace

FIRST_WITH_TRANSFERS = 1000


@dataclass
class RandomModel:
    lines: list[str] = field(default_factory=list)
    events: list[str] = field(default_factory=list)
    number: int = 0
    stops: list[str] = field(default_factory=list)

    @property
    def text(self):
        return "\n".join([*self.lines, *self.events, *self.stops]) + "\n"

    @property
    def watched(self):
        """For the ODE: each event also counts its firings, and sums their times."""
        tallies = [f"init fired_{k} = 0, moments_{k} = 0" for k in range(len(self.events))]
        events = [
            f"{event}, fired_{k} = fired_{k} + 1, moments_{k} = moments_{k} + t + 10"
            for k, event in enumerate(self.events)
        ]
        return "\n".join([*self.lines, *tallies, *events, *self.stops]) + "\n"


def random_model(number):
    writer = _Writer(random.Random(number))
    model = writer.write()
    if number >= FIRST_WITH_TRANSFERS:
        _Extras(writer, draws=number % 2 == 1).write()
    return replace(model, number=number)


class _Extras:
    """Adds repeats, transfers, stops and draws to a model that has been written."""

    def __init__(self, writer, *, draws):
        self.writer, self.model, self.pick, self.draws = writer, writer.model, writer.pick, draws

    def write(self):
        writer, count = self.writer, self.writer.element()
        for _ in range(self.pick([1, 1, 2])):
            self.model.events.append(f"{self.when()}: {self.effect()}")
        if writer.chance(0.4):
            tests = [f"{count} < 2.5", f"{count} > 70.5", f"t >= {writer.moment()}"]
            tests += [
                f"{count} < 30.5 and t > {writer.moment()}",
                f"mod(t, 7) > 6 and {count} < 9.5",
            ]
            self.model.stops.append(f"stop when {self.pick(tests)}")
        if self.draws:
            self.model.lines[:] = map(self.drawn, self.model.lines)

    def drawn(self, line):
        found = re.fullmatch(r"(param|init) (\w+) = ([\d.]+)", line)
        if not found or self.writer.chance(0.6):
            return line
        kind, name, value = found.groups()
        counts = [f"Poisson({value})", f"Binomial(2*{value}, 0.5)"]
        factor = self.pick(["Uniform(0.7, 1.3)", "Gamma(mean = 1, sd = 0.2)", "2*Beta(9, 9)"])
        return f"{kind} {name} = {self.pick(counts) if kind == 'init' else f'{value}*{factor}'}"

    def when(self):
        writer, period = self.writer, self.pick([1, 2.5, 4, 0.7, "7/3"])
        return self.pick(
            [
                *[f"every {period}"] * 2,
                f"every {period} from {writer.start}",
                f"every {period} from {writer.moment()} until {writer.start + writer.length - 2}",
                f"at {writer.moment()}",
                f"when {writer.element()} > {writer.rng.randint(8, 60)}.5",
            ]
        )

    def effect(self):
        x, y, parameters = self.writer.element(), self.writer.element(), self.writer.parameters
        if parameters and self.writer.chance(0.3):
            name = self.pick(parameters)
            return f"{name} = {name}*{'exp(Normal(0, 0.1))' if self.draws else 0.95}"
        some = f"Binomial({x}, 0.2)" if self.draws else f"floor({x}/4 + 0.1)"
        arrivals = f"-> {y} by {'Poisson(3)' if self.draws else 3}"
        if x == y:
            return self.pick([arrivals, f"{x} -> by {some}"])
        moves = [f"{x} -> {y} by {some}", f"{x} -> {y} by 9, {y} -> {x} by 4, {x} -> by 2"]
        return self.pick([*moves, f"2 {x} -> {y} by 3", f"{x} -> {y} by {some}, {arrivals}"])


class _Writer:
    def __init__(self, rng):
        self.rng, self.model = rng, RandomModel()
        self.pick, self.add = rng.choice, self.model.lines.append
        self.start, self.length = self.pick([0, 0, 0, 5, -3]), self.pick([12, 18, 30])
        self.labels = self.pick([[], [], [], ["young", "old"], ["1", "2", "3"]])
        self.index = "[a]" if self.labels else ""
        self.parameters, self.counts, self.reactions = [], [], 0
        self.varies = self.chance(0.5)

    def chance(self, p):
        return self.rng.random() < p

    def number(self, low, high):
        return float(f"{self.rng.uniform(low, high):.3g}")

    def moment(self):
        time = self.start + self.rng.uniform(0.1, 0.8) * self.length
        return self.pick([round(time), round(time, 2)])

    def element(self):
        return self.pick(self.counts) + (f"[{self.pick(self.labels)}]" if self.labels else "")

    def parameter(self, low, high):
        name = f"{self.pick(['k', 'β', 'lambda_'])}{len(self.parameters)}"
        value = self.number(low, high)
        if self.chance(0.15):
            return repr(value)
        if self.labels and self.chance(0.3):
            self.add(f"param {name}[g] = {[self.number(low, high) for _ in self.labels]}")
            self.parameters.append(f"{name}[{self.pick(self.labels)}]")
            return f"{name}[a]"
        self.add(f"param {name} = {value}")
        self.parameters.append(name)
        return name

    def declare(self, name, low, high):
        values = [self.rng.randint(low, high) for _ in self.labels or [0]]
        self.add(f"init {name}[g] = {values}" if self.labels else f"init {name} = {values[0]}")
        self.counts.append(name)
        return name + self.index

    def react(self, equation, rate, *, plain=False, over="a in g"):
        """Unless `plain`, the rate may gain a factor that reads the time or a count."""
        if not plain and self.varies and self.chance(0.4):
            rate = f"{rate}*{self.of_time()}"
        if not plain and self.chance(0.15):
            rate = f"{rate if ':' in rate else f'each: {rate}'}*{self.of_state()}"
        self.reactions += 1
        label = f"r{self.reactions}{f'[{over}]' if self.labels else ''}: "
        self.add(f"{label if self.labels or self.chance(0.7) else ''}{equation} @ {rate}")

    def of_time(self):
        at, width = self.moment(), self.pick([2, 0.3, 0.01])
        period = self.pick([7, 2.5, self.length])
        return self.pick(
            [
                f"(1 + {self.number(0.1, 1)}*{self.pick(['sin', 'cos'])}(2*pi*t/{period}))",
                f"steps({self.start}: 1, {at}: {self.pick([0, 0.4, 2])}, {at + width:.6g}: 0.8)",
                f"linear({self.start}: 1, {at}: {self.pick([0, 0.3])}, {at + width:.6g}: 1.5)",
                f"(0.5 + {1 / width:.3g}*exp(-((t - {at})/{width})^2))",
                f"(1 + {1 / width:.3g}*max(0, 1 - abs(t - {at})/{width}))",
                f"if({at} {self.pick(['<', '<='])} t < {at + width:.6g}, {1 / width:.3g}, 0.7)",
                f"if(mod(t, {period}) < {width}, 2, 0.5)",
                f"(0.3 + 1/(1 + exp(({at} - t)/{width})))",
                f"(1 + ceil((t - {self.start})/{period})/10)",
                f"sqrt(1 + log(t - {self.start} + 1))",
                f"(0.5 + sin(pi*t/{period})^20)",
                f"(1 + (t > {at})*tan(0.5))",
            ]
        )

    def of_state(self):
        count, size = self.element(), self.rng.randint(10, 80)
        return self.pick(
            [
                f"{size}/({size} + {count})",
                f"exp(-{count}/{3 * size})",
                f"min(1, {size}/({count} + 1))",
                f"max(0.2, 1 - {count}/{3 * size})",
                f"if({count} > {size} and not {self.element()} < 2, 0.6, 1)",
                f"1/(1 + ({count}/{size})^2)",
                f"sqrt(({count} + 1)/{size})",
            ]
        )

    def write(self):
        if self.labels:
            self.add(f"dim g = {'1..3' if self.labels[0] == '1' else ', '.join(self.labels)}")
        (self.epidemic if self.chance(0.6) else self.network)()
        if self.labels and self.chance(0.4):
            name = self.pick(self.counts)
            pairs = "a in g, b in g if a != b"
            self.react(f"{name}[a] -> {name}[b]", self.parameter(0.01, 0.1), over=pairs)
        for _ in range(self.pick([0, 0, 1, 1, 2, 3])):
            self.event()
        step = self.pick([1, 1, 0.5, 0.3, 3])
        self.add(f"time {self.start} to {self.start + self.length} step {step}")
        return self.model

    def epidemic(self):
        s, i, r = self.declare("S", 60, 150), self.declare("I", 3, 9), self.declare("R", 0, 5)
        first = self.declare("E", 0, 3) if self.chance(0.4) else i
        hosts = list(dict.fromkeys([s, first, i, r]))
        self.add(f"let N{'[a in g]' * bool(self.labels)} = {' + '.join(hosts)}")
        force = f"{i}/N{self.index}"
        if self.labels and self.chance(0.6):
            rows = [[self.number(0.1, 0.8) for _ in self.labels] for _ in self.labels]
            self.add(f"param C[g, g] = {rows}")
            force = "sum(C[a, b]*I[b]/N[b] for b in g)"
        tally = f" + {self.declare('Cases', 0, 9)}" if self.chance(0.2) else ""
        sides = self.pick([f"{s} -> {first}", f"{s} + {i} -> {first} + {i}"])
        if "sum" in force:
            sides = f"{s} -> {first}"
        self.react(sides + tally, f"{self.parameter(0.15, 0.9)}*{force}")
        if first != i:
            self.react(f"{first} -> {i}", self.parameter(0.2, 1))
        self.react(f"{i} -> {r}", self.parameter(0.1, 0.4))
        if self.chance(0.3):
            self.react(f"{r} -> {s}", self.parameter(0.02, 0.2))
        if self.chance(0.25):
            rate = self.parameter(0.01, 0.05)
            self.react(f"-> {s}", f"{rate}*{self.pick([f'N{self.index}', 100])}", plain=True)
            for host in hosts:
                self.react(f"{host} ->", rate, plain=True)
        if self.chance(0.15):
            self.react(f"{s} -> {r}", f"total: {self.parameter(1, 6)}")
        if self.chance(0.15):
            ward, beds = self.declare("H", 0, 0), self.declare("Beds", 5, 20)
            self.react(f"{i} + {beds} -> {ward}", self.parameter(0.002, 0.02))
            self.react(f"{ward} -> {r} + {beds}", self.parameter(0.1, 0.3))

    def network(self):
        size = self.rng.randint(1, 2 if self.labels else 4)
        names = [
            self.declare(name, self.pick([0, 20]), self.pick([20, 120])) for name in "ABXY"[:size]
        ]
        for _ in range(self.rng.randint(1, 3 if self.labels else 5)):
            a, b = self.rng.sample(names, 2) if size > 1 else names * 2
            kind = self.rng.randrange(13 if size > 1 else 6)
            self.react(*self.mechanism(kind, a, b), plain=kind == 11)

    def mechanism(self, kind, a, b):
        slow, fast, pairs = (
            lambda low=low, high=high: self.parameter(low, high)
            for low, high in ((0.05, 0.4), (1, 8), (0.001, 0.008))
        )
        room = self.pick([f"(1 - {a}/150)", f"max(0, 1 - {a}/150)", f"max(0, 1 - {a}/150)"])
        return [
            lambda: (f"-> {a}", fast()),
            lambda: (f"{a} ->", slow()),
            lambda: (f"{a} -> 2 {a}", f"{slow()}*{room}"),
            lambda: (f"-> {self.pick([2, 5])} {a}", slow()),
            lambda: (f"{a} ->", f"each: {pairs()}*{a}"),
            lambda: (f"{a} ->", f"total: {fast()}"),
            lambda: (f"{a} -> {b}", slow()),
            lambda: (f"2 {a} -> {b}", pairs()),
            lambda: (f"{a} + {b} -> 2 {b}", pairs()),
            lambda: (f"{a} -> {b}", f"total: {fast()}*{a}/(15 + {a})"),
            lambda: (f"{a} + {b} ->", pairs()),
            lambda: (f"{a} <-> {b}", self.pick([f"net: 0.3*{a} - 0.2*{b}", *["0.3, 0.2"] * 2])),
            lambda: (f"{a} -> {a} + {b}", f"{slow()}*50/(50 + {b})"),
        ][kind]()

    def event(self):
        count, level, at = self.element(), self.rng.randint(8, 60), self.moment()
        when = self.pick(
            [
                *[f"at {at}"] * 3,
                f"at {self.start}",
                *[f"when {count} {self.pick(['>', '>=', '<', '<='])} {level}.5"] * 3,
                f"when {count} > {level}.5 and t > {at}",
                f"when {count} < 2.5 or t >= {at}",
                f"when t {self.pick(['>', '>=', '=='])} {at}",
                f"when {at} < t < {at + 0.01:.6g}",
                f"when mod(t, {self.pick([4, 7])}) {self.pick(['< 0.01', '>= 2', '== 0'])}",
                f"when sin(t) > {self.pick([0.5, 0.9999])}",
            ]
        )
        self.model.events.append(f"{when}: {self.effect()}")

    def effect(self):
        x, y, kind = self.element(), self.element(), self.rng.random()
        if kind < 0.4 and self.parameters:
            name = self.pick(self.parameters)
            return f"{name} = {name}*{self.pick([0, 0.5, 0.8, 1.2])}"
        if kind < 0.55:
            clock = f"since{len(self.model.events)}"
            self.add(f"param {clock} = -100")
            shape = self.pick([f"if(t < {clock} + 1.5, 4, 0)", f"9*exp(-(t - {clock} - 1)^2/0.1)"])
            self.react(f"-> {self.pick(self.counts)}{self.index}", shape, plain=True)
            return f"{clock} = t"
        if kind < 0.8 and x != y:
            moved = self.pick([f"{x}/2", *[f"floor({x}/3 + 0.1)", f"min({x}, 7)"] * 4])
            return f"{x} = {x} - {moved}, {y} = {y} + {moved}"
        return f"{x} = {self.pick([f'{x} + 5', f'{x} + 5', f'round({x}*0.77)', 33])}"
