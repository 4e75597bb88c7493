"""`volume` and `alias` statements. `_model.shorthands` gives them their effect."""

from collections.abc import Iterable, Mapping

from scm_dsl._language.checking.scope import Declared, Scope
from scm_dsl._language.parsing import syntax
from scm_dsl._language.source import Mistake


def check_volumes(
    statements: list[syntax.VolumeLine], scope: Scope, assigned: Mapping[str, int]
) -> tuple[tuple[str, str], ...]:
    """Each name that is in a volume, with its size."""
    found: dict[str, str] = {}
    sizes = {node.size.text for node in statements}
    counts = [x.node.target.name for x in scope.variables.values() if x.kind == "init"]
    for node in statements:
        with scope.source.independently():
            value = _fixed_parameter(node.size, scope, assigned).node.value
            if not (isinstance(value, syntax.Numeral) and value.value > 0):
                message = f"`{node.size.text}` is a volume, so its default is a number above zero"
                raise Mistake("wrong-kind", value, message, "write the number here")
            for word in node.names or counts:
                scope.variable(word)
                if word.text in found or word.text in sizes:
                    message = f"`{word.text}` is a volume, or is in one already"
                    at, fix = word if node.names else node, "list each name in one volume only"
                    raise Mistake("duplicate", at, message, fix)
                found[word.text] = node.size.text
    return tuple(found.items())


def check_aliases(
    statements: list[syntax.AliasLine],
    scope: Scope,
    assigned: Mapping[str, int],
    volumes: Iterable[tuple[str, str]],
) -> tuple[tuple[str, str], ...]:
    """Each alias, with its original."""
    found, taken = {}, {name for pair in volumes for name in pair}
    for node in statements:
        with scope.source.independently():
            for word in (node.assignments[0].target.name, node.original):
                if word.text in taken:
                    message = f"`{word.text}` is in another `alias` or a `volume`"
                    raise Mistake("duplicate", word, message, "write `param` for `alias`")
                _fixed_parameter(word, scope, assigned)
                taken.add(word.text)
            found[node.assignments[0].target.name.text] = node.original.text
    return tuple(found.items())


def _fixed_parameter(word: syntax.Word, scope: Scope, assigned: Mapping[str, int]) -> Declared:
    declared = scope.variable(word, fix=f"declare it: `param {word.text} = 1`")
    if declared.kind != "param" or declared.variable.dimensions or word.text in assigned:
        message = f"`{word.text}` is not one number that stays fixed"
        fix = "name a parameter that has no strata, and that no event sets"
        raise Mistake("wrong-kind", word, message, fix)
    return declared
