"""What a row can tell of whether `stop when` has ended its run."""

from scm_dsl._expr.nodes import TIME, Call, Expr, names_in


def stays_true(test: Expr) -> bool:
    """Whether a test that holds goes on holding while the counts and parameters are held.

    A row then shows whether its run has stopped. Any form that is not known to is taken not to.
    """
    if TIME.name not in names_in(test):
        return True
    if not isinstance(test, Call):
        return False
    if test.op in ("and", "or"):
        return all(map(stays_true, test.args))
    if test.op in (">", ">=", "<", "<="):
        larger, smaller = test.args if test.op[0] == ">" else reversed(test.args)
        return larger == TIME and TIME.name not in names_in(smaller)
    return False
