"""What the passes of a generated test file rule out, for the end of pytest's output."""

import textwrap
from collections.abc import Iterator
from typing import Any

from scm_dsl._base.wording import counted
from scm_dsl._verification.report import NOT_TESTED, Judgement

_WIDTH = 100  # wording: as in a report


class PowerSummary:
    """A plugin of pytest. A failure is left out, since its test gives the whole report."""

    def __init__(self, simulator: str) -> None:
        self._simulator = simulator
        self.reports: dict[str, Judgement] = {}
        """By trial."""
        self.statements: dict[str, str] = {}
        """Under a heading, what each test that is no trial rules out, or why it could not tell."""

    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        if lines := list(self._lines()):
            terminalreporter.section(f"power of the tests of {self._simulator}")
            terminalreporter.write_line("\n".join(lines))

    def _lines(self) -> Iterator[str]:
        for trial, report in self.reports.items():
            if report.verdict != "fail":
                step = "" if report.dt is None else f", dt = {report.dt:.4g}"
                yield f"{trial}: {report.verdict}, {counted(report.runs, 'run')}{step}"
                yield from map(_indented, report.diagnosis)
                yield from (_indented(NOT_TESTED + phrase) for phrase in report.untested)
        for heading, statement in self.statements.items():
            yield heading
            yield _indented(statement)


def _indented(text: str) -> str:
    return textwrap.fill(text, _WIDTH, initial_indent="  ", subsequent_indent="    ")
