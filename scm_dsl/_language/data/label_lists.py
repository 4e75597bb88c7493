"""A dimension's labels in a csv file."""

from scm_dsl._base.errors import InputError
from scm_dsl._base.wording import quoted
from scm_dsl._io.tables import is_missing, parse_table
from scm_dsl._io.tables.cells import SPREADSHEET_ERROR


def read_labels(text: str, where: str, column: str | None) -> list[str]:
    """Labels are words too, so only its name can tell a header from the first of them."""
    table = parse_table(text, where, header=False)
    if column is None:
        example = table.rows[0].cells[0] or "column"
        fix = f'give the file a header, and name the column: `csv("{where}", "{example}")`'
        raise InputError(f"nothing says which column of {where} holds the labels", fix)
    table = table.below(column)
    at, lines = table.column_named(column), dict[str, int]()
    for row in table.rows:
        label = row.cell(at)
        if label.lower() in ("total", "totals") and row is table.rows[-1]:
            raise InputError(f"{table.at(row.line)}: a row of totals is no label", "remove it")
        # NA is Namibia's code, and R's gap. It is taken as written, and shows in `check`.
        if (is_missing(label) and label != "NA") or SPREADSHEET_ERROR.fullmatch(label):
            raise InputError(
                f"{table.at(row.line)}: the label is missing", "fill it, or remove the row"
            )
        if lines.setdefault(label, row.line) != row.line:
            message = f"{table.at(row.line)}: {quoted(label)} is also on line {lines[label]}"
            raise InputError(message, "give each label one row")
    return list(lines)
