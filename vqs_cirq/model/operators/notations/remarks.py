"""Drop the columns of remarks from a table of terms.

A remark can hold anything, such as `#`, `a^ b` or `X(0)`, so this comes before any other notation
is looked for. A column that could change the operator is never dropped: one of formulas, of
differing units, of yes and no, or of coefficients of which some are unreadable. No list of units
is complete, so a column of words is dropped in silence only if its name says that they are remarks.
"""

from __future__ import annotations

import csv
import io
import re
from typing import NamedTuple

from vqs_cirq.model.operators.notations import columns
from vqs_cirq.model.operators.notations.algebra import FACTOR
from vqs_cirq.support.errors import InputWarning, warn

_REMARK_NAME = re.compile(
    r"remark|comm?ent|kommentar|bemerk|remarque|\bnotes?\b|descri|beschreib|annotation|meaning"
    r"|erl(?:ä|ae)uter|explanation"
    r"|source|origin|referen|\b(?:name|label|kind|type|category|group|tag|info)s?\b",
    re.IGNORECASE,
)
_NUMBER_NAME = re.compile(
    r"[ck]oef|weight|value|wert|strength|factor|real|imag|envelope|sign|^(?:re|im|c|w)$",
    re.IGNORECASE,
)
_UNIT = re.compile(
    r"(?:[kmgtµu]?hz|[kmµu]?ev|ha|hartrees?|ry|a\.?u\.?|k|cm\^?-1|kcal/mol|kj/mol|rad/[mnµu]?s)",
    re.IGNORECASE,
)
_UNIT_NAME = re.compile(
    r"(?<![a-z])(?:units?|einheit(?:en)?|unités?)(?![a-z]| cell)", re.IGNORECASE
)
_SWITCH = re.compile(r"yes|no|on|off|true|false|(?:en|dis)abled|(?:in)?active", re.IGNORECASE)
_WORD = re.compile(r"[^\W\d_]{3}|[^\W\d_]{2}\W++[^\W\d_]|[\u3040-\ud7a3]")
_MISSING = re.compile(r"nan|inf(?:inity)?|none|null|missing|true|false|#.*+", re.IGNORECASE)
# What a spreadsheet shows for a formula that failed, or for a number too wide for its column.
_SPREADSHEET_ERROR = re.compile(r"#(?:N/?[AVD]|#{2,}+|[^\sa-z#]++(?<=[!?]))")
# Python's commas stand inside brackets, as in SparsePauliOp(['XZ', 'IY'], …).
_PRINTED_OBJECT = re.compile(r"\s*+[\w.]*+[(\[{][^)\]},]*+,")
_OPEN_QUOTE = re.compile(rf'(?:^|[{columns.DELIMITERS}])"(?:[^"]|"")*+$')


class _Column(NamedTuple):
    """A column of a table.

    Attributes:
        name: Its name in the header, or "".
        cells: Its cell in each row.
        is_overflow: Whether it lies beyond a last column of remarks. A remark with an unquoted
            delimiter spills into such columns.
    """

    name: str
    cells: list[str]
    is_overflow: bool


def drop_remarks(text: str) -> str:
    """Return a table without its columns of remarks, and any other text as it is.

    Raises:
        VqsError: If a cell beside a term is a spreadsheet's error, which would pass for a comment.
    """
    if _PRINTED_OBJECT.match(text) or not (_WORD.search(text) or "#" in text):
        return text
    lines = _join_quoted_lines(text.split("\n"))
    for delimiter in (mark for mark in columns.DELIMITERS if mark in text):
        table = [columns.split_cells(line, delimiter) for line in lines]
        rows = [number for number, cells in enumerate(table) if _is_row(cells)]
        if not rows:
            continue
        above = [cells for cells in table[: rows[0]] if not "".join(cells).startswith("# ")]
        named = _named_columns(columns.find_header(above), [table[number] for number in rows])
        remarks = _remark_columns(named)
        for number, cells in enumerate(table):
            kept = [cell for place, cell in enumerate(cells) if place not in remarks]
            if any(map(_SPREADSHEET_ERROR.fullmatch, kept)) and any(map(columns.is_term, kept)):
                raise columns.refusal(lines, number, "this row has an error. Correct it.")
            if remarks and len(cells) > 1 and (number in rows or cells in above):
                lines[number] = _join_cells(kept, delimiter)
        if remarks:
            for place in sorted(remarks):
                _warn_unless_plain(place, named[place])
            return "\n".join(lines)
    return text


def _join_quoted_lines(lines: list[str]) -> list[str]:
    """Move the rest of a quoted cell up to the line that opens it. Lines keep their numbers."""
    joined = list(lines)
    unpaired = [number for number, line in enumerate(lines) if line.count('"') % 2]
    for first, last in zip(unpaired[::2], unpaired[1::2], strict=False):
        if _OPEN_QUOTE.search(lines[first]):
            joined[first : last + 1] = [" ".join(lines[first : last + 1]), *[""] * (last - first)]
    return joined


def _is_row(cells: list[str]) -> bool:
    if len(cells) < 2 or (cells[0].startswith("#") and not _SPREADSHEET_ERROR.fullmatch(cells[0])):
        return False
    has_number = any(map(columns.is_number, cells))
    # With no number, an x or a z is a column's name.
    return any(columns.is_term(cell) and (has_number or len(cell) > 1) for cell in cells)


def _join_cells(cells: list[str], delimiter: str) -> str:
    line = io.StringIO()
    csv.writer(line, delimiter=delimiter, lineterminator="").writerow(cells)
    return line.getvalue() if any(cells) else ""


def _named_columns(header: list[str], rows: list[list[str]]) -> list[_Column]:
    width = max(map(len, rows))
    by_column = [[row[k] if k < len(row) else "" for row in rows] for k in range(width)]
    if len(header) == width - 1 and _numbers_the_rows(by_column[0]):
        header = ["", *header]  # R leaves out the name of the rows' numbers.
    names = header + [""] * (width - len(header))
    ends_in_remarks = bool(header and _REMARK_NAME.search(header[-1]))
    return [
        _Column(names[k], cells, is_overflow=ends_in_remarks and k >= len(header))
        for k, cells in enumerate(by_column)
    ]


def _remark_columns(table: list[_Column]) -> set[int]:
    """Return the columns that hold remarks, if terms and coefficients remain without them."""
    width = len(table)
    names = [column.name for column in table]
    by_column = [column.cells for column in table]
    terms = [k for k in range(width) if all(map(columns.is_term, by_column[k]))]
    if not terms:
        return set()
    term = min(terms, key=lambda k: bool(_REMARK_NAME.search(names[k])))
    remarks = {k for k in range(width) if k != term and _holds_remarks(names[k], by_column[k])}
    for k, column in enumerate(table):
        if column.is_overflow and k - 1 in remarks:
            remarks.add(k)
    numbers = [k for k in range(width) if k not in remarks and k != term and any(by_column[k])]
    if numbers == [0] and _numbers_the_rows(by_column[0]) and not _NUMBER_NAME.search(names[0]):
        return set()
    return remarks if numbers else set()


def _numbers_the_rows(cells: list[str]) -> bool:
    return any(cells == [str(first + k) for k in range(len(cells))] for first in (0, 1))


def _holds_remarks(name: str, cells: list[str]) -> bool:
    filled = {cell for cell in cells if cell}
    if _NUMBER_NAME.search(name) and not re.match(_REMARK_NAME, name):
        return False
    if _REMARK_NAME.search(name):
        return True
    if filled and all(map(_UNIT.fullmatch, filled)):
        return len(filled) == 1
    if len(filled) > 1 and (_UNIT_NAME.search(name) or all(map(_SWITCH.fullmatch, filled))):
        return False
    if any(columns.is_number(cell) or columns.is_formula(cell) for cell in filled):
        return False
    if not name and any(re.fullmatch(rf"(?i)(?:{FACTOR}\s*+)++", cell) for cell in filled):
        return False
    is_prose = (
        _WORD.search(cell) and not _MISSING.fullmatch(cell) and not columns.is_term(cell)
        for cell in filled
    )
    return any(is_prose)


def _warn_unless_plain(place: int, column: _Column) -> None:
    """Warn of a dropped column, unless it is named as remarks or gives every row the same unit."""
    filled = list(dict.fromkeys(cell for cell in column.cells if cell))
    if _UNIT_NAME.search(column.name) or all(map(_UNIT.fullmatch, filled)):
        is_plain = len(filled) <= 1
    else:
        is_plain = column.is_overflow or bool(_REMARK_NAME.search(column.name))
    if not is_plain:
        name = f", {column.name[:30]!r}," if column.name else ""
        examples = ", ".join(repr(cell[:30]) for cell in filled[:3])
        warn(
            f"Column {place + 1} of the table{name} is read as remarks and left out: {examples}. "
            "If it holds units, or says which rows count, apply that to the coefficients. If not, "
            "name it 'remark' in a header row.",
            InputWarning,
        )
