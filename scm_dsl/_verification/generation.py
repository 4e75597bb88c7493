"""The pytest file that `compile` writes beside a simulator."""

import re
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np

from scm_dsl._analysis.formulas import exact_text, integrated_text
from scm_dsl._codegen import MARK
from scm_dsl._codegen.rendering import render
from scm_dsl._core.evaluate import starting_values
from scm_dsl._core.network import Network
from scm_dsl._core.printing import to_text
from scm_dsl._verification import master
from scm_dsl._verification.case import Subject
from scm_dsl._verification.checks.exact_invariant import testable
from scm_dsl._verification.naming import estimators, integrated_estimators
from scm_dsl._verification.preparation import Options, require_fit
from scm_dsl._verification.wording import listed

# Under ruff's default of 88 columns, with room for characters that take two.
_WIDTH = 84
_SMALL_POPULATION = 20
_LOG, _SMALL = "event log", "small"

Trials = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class _Test:
    name: str
    text: tuple[str, ...]
    """The docstring: a summary, and then formulas."""
    call: str
    trials: list[str]


def write_tests(
    network: Network, module: str, simulator: str | None, method: str | None, dt: float | None
) -> str:
    subject = Subject(network, starting_values(network))
    if simulator is None:
        trials = _own_trials(subject)
    else:
        method = method or "gillespie"
        require_fit(subject, method, Options(method, dt), events=False, late=True)
        trials = {method: {"method": method} | ({} if dt is None else {"dt": float(dt)})}
    if "gillespie" in trials and (small := _small(subject)):
        trials[_SMALL] = small
    tests = _tests(subject, trials, generated=simulator is None) if network.reactions else []
    return render(
        "tests.py.j2",
        mark=MARK,
        model=_long_string(network.source),
        files=[(_string(path), _long_string(text)) for path, text in network.data_files],
        simulator=_string(simulator or f"{module}.py"),
        trials=_literal(trials, 0),
        tests=[
            {
                "name": t.name,
                "doc": _docstring(t.text),
                "call": t.call,
                "trials": _marks(t.trials, trials),
            }
            for t in tests
            if t.trials
        ],
    )


def _own_trials(subject: Subject) -> Trials:
    counts = np.array(list(subject.overrides["init"].values()))
    trials: Trials = {}
    if np.allclose(counts, counts.round(), rtol=1e-9, atol=1e-9) and not any(
        reaction.net for reaction in subject.network.reactions
    ):
        trials = {"gillespie": {"method": "gillespie"}, _LOG: {"events": True}}
        if subject.kinetics.sources is not None and _ends_on_a_step(subject.network):
            trials["binomial"] = {"method": "binomial", "dt": float(subject.network.time.step)}
        trials["tau"] = {"method": "tau"}
    return trials | {"ode": {"method": "ode"}}


def _ends_on_a_step(network: Network) -> bool:
    steps = (network.time.stop - network.time.start) / network.time.step
    return abs(steps - round(steps)) < 1e-9


def _small(subject: Subject) -> dict[str, Any] | None:
    """Few individuals for a short time, so that the master equation can be solved."""
    counts = subject.overrides["init"]
    share = min(1.0, _SMALL_POPULATION / max(sum(counts.values()), 1))
    init = {name: max(round(count * share), 1) for name, count in counts.items() if count > 0}
    if len(init) > _SMALL_POPULATION or not master.suits(subject):
        return None
    small = Subject(subject.network, {**subject.values, **init})
    rate = small.kinetics.propensities(small.schedule.start[0], small.values).sum()
    time = subject.network.time
    for firings in (16, 6, 2) if rate > 0 else ():
        gap = float(f"{min(firings / rate, time.stop - time.start) / 4:.1g}")
        times = [float(f"{time.start + k * gap:.12g}") for k in range(1, 5)]
        if master.solve(small, np.array(times)) is not None:
            return {"init": init, "times": times}
    return None


def _tests(subject: Subject, trials: Trials, *, generated: bool) -> list[_Test]:
    def among(*names: str) -> list[str]:
        return [name for name in names if name in trials]

    def check(test: str, name: str, where: list[str], *text: str) -> _Test:
        return _Test(test, text, f"check({_string(name)}, trial)", where)

    analysis, schedule = subject.analysis, subject.schedule
    laws = [to_text(law.expression) for law in analysis.conservation_laws]
    kept = [f"On every path, {listed(laws)} cannot change."] * (0 < sum(map(len, laws)) < 400)
    tests = [
        check(
            "structure",
            "structure",
            list(trials),
            "Counts start right, and change only as the reactions allow.",
            *kept,
        )
    ]
    stochastic = among("gillespie", "binomial", *["tau"] * generated)
    formulas = [
        (name, f"{to_text(each.target)} = {to_text(each.expression)}", stochastic + among("ode"))
        for name, each in estimators(analysis).items()
    ] + [
        (name, f"{to_text(each.target)} = {integrated_text(each)}", stochastic)
        for name, each in integrated_estimators(analysis).items()
    ]
    for name, formula, where in formulas:
        summary = "The estimates are distributed as a correct simulator's are."
        tests.append(check(_identifier(name, tests), f"estimator {name}", where, summary, formula))
    if exact := [exact_text(each) for each in testable(subject, events=_LOG in trials)]:
        where = among(_LOG, *["gillespie"] * bool(testable(subject, events=False)))
        tests.append(
            check(
                "exact_invariant",
                "exact invariant",
                where,
                "On average, these do not change at all.",
                *exact,
            )
        )
    hidden = schedule.follows_state and schedule.sets_counts
    timed = schedule.follows_state and schedule.triggers_read_time
    tests += [
        check(
            "rates",
            "rates",
            among(_LOG) * (not hidden and not timed),
            "Each reaction fires at its rate, after exponential waits.",
        ),
        check(
            "steps",
            "steps",
            among("binomial") * (generated and not hidden),
            "Each step is drawn from the right binomial distributions.",
        ),
        check(
            "master_equation",
            "master equation",
            among(_SMALL),
            "A small population follows its exact distribution.",
        ),
        _Test(
            "recording",
            ("An output is the state of the path at its time.",),
            "check_recording(trial)",
            among("gillespie", "binomial") * generated,
        ),
        _Test(
            "verdict",
            ("Every check passes, as with `scm-dsl verify`.",),
            "verify(trial)",
            list(trials),
        ),
    ]
    return tests


def _identifier(name: str, taken: list[_Test]) -> str:
    words = re.findall("[a-z0-9]+", name.lower().replace("/", " over "))
    found = "_".join(["estimator", *words])[:50].rstrip("_")
    return f"{found}_{len(taken)}" if any(test.name == found for test in taken) else found


def _marks(names: list[str], trials: Trials) -> str:
    return "TRIALS" if names == list(trials) else _literal(names, 0)


def _string(text: str) -> str:
    return '"' + "".join(map(_escaped, text.replace("\\", "\\\\"))).replace('"', "\\x22") + '"'


def _escaped(character: str) -> str:
    return character if character.isprintable() else character.encode("unicode_escape").decode()


def _long_string(text: str) -> str:
    """Any text as a literal that keeps its lines, and cuts long ones with a backslash."""
    lines = []
    for line in text.replace("\r\n", "\n").removesuffix("\n").split("\n"):
        pieces = [{"\\": "\\\\"}.get(each) or _escaped(each) for each in line]
        for index in (match.start() for match in re.finditer('"(?="")', line)):
            pieces[index] = '\\"'
        if line.endswith(" "):
            pieces[-1] = "\\x20"
        width = 0
        for index, piece in enumerate(pieces):
            size = len(piece) if piece.isascii() else 2
            if width + size > _WIDTH + 14:
                pieces[index], width = "\\\n" + piece, 0
            width += size
        lines.append("".join(pieces))
    return '"""\\\n' + "\n".join(lines) + '\n"""'


def _docstring(text: tuple[str, ...]) -> str:
    summary, *formulas = text
    if not formulas:
        return f'"""{summary}"""'
    safe = (each.replace("\\", "/").replace('"', "'") for each in formulas)
    lines = [
        textwrap.fill(each, _WIDTH, initial_indent=" " * 4, subsequent_indent=" " * 8)
        for each in safe
    ]
    return "\n".join([f'"""{summary}', "", *lines, '    """'])


def _literal(value: Any, indent: int) -> str:
    """As ruff would write it at any line length: short on one line, or else an item a line."""
    if isinstance(value, str):
        return _string(value)
    if isinstance(value, dict):
        items = [f"{_string(key)}: {_literal(each, indent + 4)}" for key, each in value.items()]
    elif isinstance(value, list):
        items = [_literal(each, indent + 4) for each in value]
    else:
        return re.sub(r"e\+", "e", repr(value))
    opening, closing = "{}" if isinstance(value, dict) else "[]"
    if len(line := ", ".join(items)) <= 48 and "\n" not in line:
        return opening + line + closing
    inner = "".join(f"{' ' * (indent + 4)}{item},\n" for item in items)
    return f"{opening}\n{inner}{' ' * indent}{closing}"
