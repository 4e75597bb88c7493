"""`observe` and `prior`, which each give a name its distribution; and `incidence`."""

from collections.abc import Sequence
from dataclasses import replace

from scm_dsl._base.wording import closest
from scm_dsl._expr.arrays import ModelVariable, Operation, holds_draw
from scm_dsl._expr.distributions import DISTRIBUTIONS, Distribution
from scm_dsl._expr.nodes import Call, Symbol
from scm_dsl._language.checking import strata
from scm_dsl._language.checking.assignments import check_assignment
from scm_dsl._language.checking.expressions import Expressions
from scm_dsl._language.checking.formulas import Checked
from scm_dsl._language.checking.scope import NOUNS
from scm_dsl._language.checking.strata import Context
from scm_dsl._language.parsing import syntax
from scm_dsl._language.source import Consequence, Mistake
from scm_dsl._model.families import Declaration, Direction, ReactionFamily
from scm_dsl._model.flatten import firings_of, name_of
from scm_dsl._model.indexing import members

_EXAMPLES = {
    "observe": "observe cases ~ Poisson(0.5*incidence(infection))",
    "prior": "prior beta ~ LogNormal(meanlog = -1, sdlog = 0.5)",
}


def check_observations(
    checker: Expressions, reactions: Sequence[ReactionFamily], lines: Sequence[syntax.LawLine]
) -> tuple[Declaration, ...]:
    found, checker.reactions = [], reactions
    for clause in (each for line in lines if line.keyword == "observe" for each in line.clauses):
        with checker.source.independently():
            variable = checker.scope.new_variable(clause)
            found.append(_law(checker, clause, variable, Context(draws=True), "observe")[0])
    checker.reactions = None
    return tuple(found)


def check_priors(checker: Expressions, lines: Sequence[syntax.LawLine]) -> tuple[Declaration, ...]:
    found, given = [], dict[str, int]()
    for clause in (each for line in lines if line.keyword == "prior" for each in line.clauses):
        with checker.source.independently():
            prior = _prior(checker, clause)
            for name in (name_of(prior.target, at) for at in members(prior.over, {})):
                if name in given:
                    message = f"`{name}` already has a prior on line {given[name]}"
                    raise Mistake("duplicate", clause.target, message, "delete one of the two")
                given[name] = prior.line
            found.append(prior)
    return tuple(found)


def _prior(checker: Expressions, clause: syntax.AssignmentClause) -> Declaration:
    word = clause.target.name
    declared = checker.scope.variable(word, fix=f"declare it: `param {word.text} = ...`")
    if declared.kind != "param":
        message = f"`{word.text}` is {NOUNS[declared.kind]}, and only a parameter has a prior"
        fix = "give the prior to a parameter that it uses"
        if declared.kind == "init":
            first = f"{word.text}0"
            fix = f"give it to `param {first} = ...`, and write `init {word.text} = round({first})`"
        raise Mistake("wrong-kind", word, message, fix)
    context = Context(role="a prior", draws=True)
    prior, row = _law(checker, clause, declared.variable, context, "prior")
    if row.whole:
        message = f"`{row.name}` has whole numbers only, and a fit moves a parameter smoothly"
        fix = f"use `Gamma` or `Uniform`, and write `round({word.text})` where it must be whole"
        raise Mistake("bad-law", clause.value, message, fix)
    return prior


def _law(
    checker: Expressions,
    clause: syntax.AssignmentClause,
    variable: ModelVariable,
    context: Context,
    keyword: str,
) -> tuple[Declaration, Distribution]:
    law, obligations = check_assignment(checker, clause, variable, context)
    checker.auditor.meet(obligations, {})
    if not (isinstance(law.value, Call | Operation) and law.value.op in DISTRIBUTIONS):
        fix = f"put any arithmetic in its arguments: `{_EXAMPLES[keyword]}`"
        raise Mistake("bad-law", clause.value, "one distribution must follow `~`", fix)
    if holds_draw(*law.value.args):
        fix = "use a distribution that has the extra noise, such as `NegativeBinomial`"
        if keyword == "prior":
            fix = "make it a parameter with a prior of its own"
        raise Mistake("misplaced-draw", clause.value, "an argument here cannot hold a draw", fix)
    line = checker.source.line(clause)
    return Declaration(law.target, law.over, law.value, "let", line), DISTRIBUTIONS[law.value.op]


def check_incidence(checker: Expressions, node: syntax.Application, context: Context) -> Checked:
    """The firings of a label, of one member of its group, or of one of its strata."""
    if checker.reactions is None or context.role:
        fix = "to count in a run, add a compartment to the reaction's products: `S -> I + Cases`"
        raise Mistake("wrong-kind", node, "`incidence` can stand only in an `observe`", fix)
    if not (len(node.arguments) == 1 and isinstance(wanted := node.arguments[0], syntax.Reference)):
        fix = "write `incidence(infection)`; add several with `+`"
        raise Mistake("bad-arguments", node, "`incidence` takes a reaction's label", fix)
    label, slots = wanted.name.text, wanted.subscript.slots if wanted.subscript else []
    families = [f for f in checker.reactions if any(way.name == label for way in f.directions)]
    if not families:
        raise _no_such_reaction(checker, wanted, checker.reactions)
    group = next(
        (f.group for f in families if slots and f.group == (strata.bare_name(slots[0]),)), ()
    )
    name, slots = firings_of(label, group), slots[len(group) :]
    if not (slots and wanted.subscript):
        return Checked(Symbol(name))
    variable = ModelVariable(label, tuple(index.dimension for index in families[0].over.indices))
    picked = replace(wanted, subscript=replace(wanted.subscript, slots=slots))
    element, checked = checker.element(picked, variable, context)
    return replace(checked, formula=replace(element, variable=replace(variable, name=name)))


def _no_such_reaction(
    checker: Expressions, wanted: syntax.Reference, reactions: Sequence[ReactionFamily]
) -> Exception:
    if checker.source.errors:  # its own line may have failed
        return Consequence()
    name, labels = wanted.name.text, [way.name for f in reactions for way in f.directions]
    making = [w.name for f in reactions for w in f.directions if name in _made(w)]
    meant = next(iter(making), None) or closest(name, labels)
    fix = (
        f"did you mean `{meant}`?"
        if meant
        else "give the reaction a label: `onset: E -> I @ sigma`"
    )
    return Mistake("undeclared-name", wanted.name, f"no reaction is labelled `{name}`", fix)


def _made(way: Direction) -> set[str]:
    return {element.variable.name for element, _ in way.products}
