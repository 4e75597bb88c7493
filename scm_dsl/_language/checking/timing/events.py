"""From `at`, `when`, `every` and `stop when` statements to families of events."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from scm_dsl._expr.nodes import Expr, Number
from scm_dsl._expr.printing import number_text
from scm_dsl._language import limits
from scm_dsl._language.checking.definitions import Definitions
from scm_dsl._language.checking.expressions import Expressions
from scm_dsl._language.checking.formulas import ROUNDING, Checked, as_test, require_finite
from scm_dsl._language.checking.strata import Context, bare_name
from scm_dsl._language.checking.timing.actions import Actions
from scm_dsl._language.checking.timing.doubts import Doubts
from scm_dsl._language.parsing import syntax
from scm_dsl._language.source import Consequence, Mistake, TooLarge
from scm_dsl._language.vocabulary import DAYS_IN
from scm_dsl._model.families import Assignment, EventFamily, RepeatFamily, TransferFamily
from scm_dsl._model.flat import TimeGrid
from scm_dsl._model.indexing import Indices, members, written


class _Part(NamedTuple):
    """A test, a time or a period in the head of an event."""

    node: syntax.Node
    checked: Checked


class Events:
    def __init__(self, checker: Expressions, definitions: Definitions, run: TimeGrid) -> None:
        """The run starts at minus infinity if a mistake hides its start."""
        self._checker, self._source, self._auditor = checker, checker.source, checker.auditor
        self._definitions, self._run = definitions, run
        self._actions = Actions(checker, definitions)
        self.assigned = self._actions.assigned
        self._doubts = Doubts(checker.source, definitions, self.assigned)

    def build(self, statements: Sequence[syntax.EventLine]) -> tuple[EventFamily, ...]:
        families = []
        for node in statements:
            with self._source.independently():
                families.append(self._family(node))
        self._doubts.warn(families, self._run.start)
        return tuple(families)

    def _family(self, node: syntax.EventLine) -> EventFamily:
        loop = self._checker.loop(node.loop, Context(), node)
        wanted = [each for each in (node.condition, node.first, node.until) if each]
        head, actions = [], []
        for part in wanted:
            with self._source.independently():
                head.append(_Part(part, self._head(part, node, loop.context)))
        for clause in node.actions:
            with self._source.independently():
                actions.append(self._actions.check(clause, loop.context))
        if len(head) < len(wanted) or len(actions) < len(node.actions):
            raise Consequence
        condition, repeat = head[0].checked.formula, None
        if node.keyword == "every":
            until = head[-1].checked.formula if node.until else None
            repeat = RepeatFamily(condition, 0 if node.first else 1, until)
            condition = head[1].checked.formula if node.first else Number(self._run.start)
        family = EventFamily(
            loop.over,
            node.keyword in ("at", "every"),
            condition,
            tuple(each.family for each in actions if isinstance(each.family, Assignment)),
            self._source.line(node),
            tuple(each.family for each in actions if isinstance(each.family, TransferFamily)),
            repeat,
            node.keyword == "stop",
        )
        self._auditor.admit(loop, sum(part.checked.size for part in head))
        for member in members(loop.over, {}):
            self._check_head(node, head, member)
            self._actions.check_member(actions, member, family.line)
            self._auditor.reactions += family.stops
            if not family.timed:
                self._doubts.triggers.append((family, member, node.condition))
        return family

    def _head(self, part: syntax.Node, node: syntax.EventLine, context: Context) -> Checked:
        if node.keyword in ("when", "stop"):
            return self._test(part, node.keyword == "stop", context)
        unit, scope = bare_name(part) or "", self._checker.scope
        if node.keyword == "every" and unit in DAYS_IN and unit not in scope.names:
            fix = f"give the period as a number: `every {DAYS_IN[unit]}`, if time is in days"
            if unit not in context.indices:
                raise Mistake("undeclared-name", part, f"`{unit}` is not declared", fix)
        role = "the time of an `at`" if node.keyword == "at" else "a time in an `every`"
        if self._checker.formula(part, replace(context, draws=True)).is_test:
            message = f"`{node.keyword}` takes a time, not a test"
            fix = f"write `when {self._source.quote(part)}:`"
            if part is not node.condition:
                fix = "give a time; to act only if a test holds, use `if(test, a, b)` in the event"
            raise Mistake("bad-event", part, message, fix)
        return self._checker.formula(part, context.constant(role))

    def _test(self, node: syntax.Node, stops: bool, context: Context) -> Checked:
        formula = self._checker.formula(node, context)
        if formula.is_test:
            return formula
        # A let may hold a test, as 1 or 0.
        name = node.name.text if isinstance(node, syntax.Reference) else ""
        variable = self._checker.scope.variables.get(name)
        if variable and variable.kind == "let":
            return as_test(formula, node)
        text = self._source.quote(node)
        fix = f"compare it with something, as in `when {text} > 0:`; for a time, use `at`"
        if stops:
            fix = f"compare it with something, as in `stop when {text} == 0`"
        raise Mistake("bad-event", node, "`when` takes a test, not a number", fix)

    def _check_head(self, node: syntax.EventLine, head: list[_Part], member: Indices) -> None:
        for part in head:
            self._auditor.meet(part.checked.obligations, member)
            self._definitions.require_fit(part.checked.formula, member, part.node)
        if node.keyword in ("at", "every"):
            times = [self._time(written(p.checked.formula, member), p.node, node) for p in head]
            if node.keyword == "at":
                self._check_time(times[0], node.condition)
            else:
                self._check_repeat(times, node)

    def _time(self, expr: Expr, at: syntax.Node, node: syntax.EventLine) -> float:
        """Its value at the defaults. NaN if it is random, so that no comparison holds."""
        self._doubts.times[expr] = at, node.keyword == "every"
        if (time := self._definitions.constant(expr)) is None:
            return math.nan
        require_finite(time, at)
        return time

    def _check_time(self, time: float, at: syntax.Node) -> None:
        if time < self._run.start:
            start = number_text(self._run.start)
            message = f"time {number_text(time)} is before runs start, at {start}"
            fix = "start earlier with a `time` line, or put this in `init` or `param`"
            raise Mistake("bad-event", at, message, fix)

    def _check_repeat(self, times: list[float], node: syntax.EventLine) -> None:
        period, start = times[0], self._run.start
        if period <= 0:
            message = f"the period is {number_text(period)}, which is not above zero"
            fix = "give the time between firings, as in `every 7:`"
            raise Mistake("bad-event", node.condition, message, fix)
        if not math.isfinite(start):
            return
        first = max(times[1] if node.first else start + period, start)
        until = times[-1] if node.until else math.inf
        if (min(until, self._run.stop) - first) / period > limits.REPEATS:
            what = "too many firings of this event within the `time` line"
            raise TooLarge(node.condition, what, limits.REPEATS, "take a longer period")
        if node.until and first - until > ROUNDING * abs(first):
            message = (
                f"this event never fires: it ends at {number_text(until)}, "
                f"and cannot fire before {number_text(first)}"
            )
            fix = "end it later" + ("" if node.first else ", or give its first time after `from`")
            self._source.warn(Mistake("never-fires", node.until, message, fix))
