"""The one reader of tables. Its users only say what the columns mean.

    sources      a file, a DataFrame, a mapping or records, as a `Table`
    table        `Table`: named columns of numbers or labels, and the place of each cell
    text_table   the `Table` of a text: its header, row names and remarks
    delimited    a text's separator, and the titles and comments around its rows
    cells        what one cell says: a number, nothing, or words
    dates        a column of dates or durations, as days
    spelling     `Matcher`, which finds a name or a label as people spell it

A model's csv files are read here too, so NumPy is imported only by the methods that return arrays.
"""

from scm_dsl._io.tables.cells import is_missing, is_number
from scm_dsl._io.tables.dates import are_dates, date_in, days_since, disguised_days
from scm_dsl._io.tables.delimited import TextRow
from scm_dsl._io.tables.sources import frame_table, read_file, read_table
from scm_dsl._io.tables.spelling import Matcher, key_of
from scm_dsl._io.tables.table import MemoryTable, Table
from scm_dsl._io.tables.text_table import TextTable, parse_table

__all__ = [
    "Matcher", "MemoryTable", "Table", "TextRow", "TextTable", "are_dates", "date_in", "days_since",
    "disguised_days", "frame_table", "is_missing", "is_number", "key_of", "parse_table",
    "read_file", "read_table",
]  # fmt: skip
