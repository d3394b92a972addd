"""Removal of the columns of remarks from a table of terms.

A remark can hold anything, such as `#`, `a^ b` or `X(0)`, so this comes before any other notation
is looked for. A column that could change the operator is never dropped: one of formulas, of
differing units, of yes and no, or of coefficients of which some are unreadable. No list of units
is complete, so a column of words is dropped in silence only if its name says that they are remarks.
"""

from __future__ import annotations

import csv
import io
import itertools
import re
from typing import NamedTuple

from vqs_cirq.model.operators.notations import columns
from vqs_cirq.model.operators.notations.algebra import FACTOR
from vqs_cirq.support.errors import InputWarning, warn

# The name of a column of remarks, in English, German or French.
_REMARK_NAME = re.compile(
    r"remark|comm?ent|kommentar|bemerk|remarque|\bnotes?\b|descri|beschreib|annotation|meaning"
    r"|erl(?:ä|ae)uter|explanation"
    r"|source|origin|referen|\b(?:name|label|kind|type|category|group|tag|info)s?\b",
    re.IGNORECASE,
)
# The name of a column of coefficients.
_NUMBER_NAME = re.compile(
    r"[ck]oef|weight|value|wert|strength|factor|real|imag|envelope|sign|^(?:re|im|c|w)$",
    re.IGNORECASE,
)
# A unit of energy or frequency.
_UNIT = re.compile(
    r"(?:[kmgtµu]?hz|[kmµu]?ev|ha|hartrees?|ry|a\.?u\.?|k|cm\^?-1|kcal/mol|kj/mol|rad/[mnµu]?s)",
    re.IGNORECASE,
)
# The name of a column of units. A unit cell is none.
_UNIT_NAME = re.compile(
    r"(?<![a-z])(?:units?|einheit(?:en)?|unités?)(?![a-z]| cell)", re.IGNORECASE
)
# A cell that may say whether its row counts.
_SWITCH = re.compile(r"yes|no|on|off|true|false|(?:en|dis)abled|(?:in)?active", re.IGNORECASE)
# A sign of prose: three letters, two short words, or a Chinese, Japanese or Korean character.
_WORD = re.compile(r"[^\W\d_]{3}|[^\W\d_]{2}\W++[^\W\d_]|[\u3040-\ud7a3]")
# A Pauli string of numbered factors, such as X0 Z1.
_NUMBERED_STRING = re.compile(rf"(?i)(?:{FACTOR}\s*+)++")
# A word that stands where a number is missing.
_MISSING = re.compile(r"nan|inf(?:inity)?|none|null|missing|true|false|#.*+", re.IGNORECASE)
# What a spreadsheet shows for a formula that failed, or for a number too wide for its column.
_SPREADSHEET_ERROR = re.compile(r"#(?:N/?[AVD]|#{2,}+|[^\sa-z#]++(?<=[!?]))")
# Python's commas stand inside brackets, as in SparsePauliOp(['XZ', 'IY'], …).
_PRINTED_OBJECT = re.compile(r"\s*+[\w.]*+[(\[{][^)\]},]*+,")
# A quoted cell that its line does not close.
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
    may_have_remarks = _WORD.search(text) or "#" in text
    if _PRINTED_OBJECT.match(text) or not may_have_remarks:
        return text
    lines = _join_quoted_lines(text.split("\n"))
    for delimiter in columns.DELIMITERS:
        if delimiter in text:
            cleaned = _drop_remark_columns(lines, delimiter)
            if cleaned is not None:
                return "\n".join(cleaned)
    return text


def _drop_remark_columns(lines: list[str], delimiter: str) -> list[str] | None:
    """Return the lines without remarks, or None if this delimiter shows no column of them."""
    table = [columns.split_cells(line, delimiter) for line in lines]
    rows = {number: cells for number, cells in enumerate(table) if _is_row(cells)}
    if not rows:
        return None
    above = [cells for cells in table[: min(rows)] if not "".join(cells).startswith("# ")]
    named_columns = _name_columns(columns.find_header(above), list(rows.values()))
    remarks = _find_remark_columns(named_columns)

    cleaned = list(lines)
    for number, cells in enumerate(table):
        data = [cell for place, cell in enumerate(cells) if place not in remarks]
        if any(map(_SPREADSHEET_ERROR.fullmatch, data)) and any(map(columns.is_term, data)):
            raise columns.refusal(lines, number, "this row has an error. Correct it.")
        if remarks and len(cells) > 1 and (number in rows or cells in above):
            cleaned[number] = _join_cells(data, delimiter)
    if not remarks:
        return None
    for place in sorted(remarks):
        _warn_unless_plain(place, named_columns[place])
    return cleaned


def _join_quoted_lines(lines: list[str]) -> list[str]:
    """Move the rest of a quoted cell up to the line that opens it. Lines keep their numbers."""
    joined = list(lines)
    unpaired = [number for number, line in enumerate(lines) if line.count('"') % 2]
    for first, last in zip(unpaired[::2], unpaired[1::2], strict=False):
        if _OPEN_QUOTE.search(lines[first]):
            joined[first] = " ".join(lines[first : last + 1])
            joined[first + 1 : last + 1] = [""] * (last - first)
    return joined


def _is_row(cells: list[str]) -> bool:
    """Return whether a line has a term among several cells, and is no comment."""
    if len(cells) < 2:
        return False
    if cells[0].startswith("#") and not _SPREADSHEET_ERROR.fullmatch(cells[0]):
        return False
    has_number = any(map(columns.is_number, cells))
    # With no number, an x or a z is a column's name.
    return any(columns.is_term(cell) and (has_number or len(cell) > 1) for cell in cells)


def _join_cells(cells: list[str], delimiter: str) -> str:
    line = io.StringIO()
    csv.writer(line, delimiter=delimiter, lineterminator="").writerow(cells)
    return line.getvalue() if any(cells) else ""


def _name_columns(header: list[str], rows: list[list[str]]) -> list[_Column]:
    """Return the table by columns, each with its name from the header."""
    by_column = [list(cells) for cells in itertools.zip_longest(*rows, fillvalue="")]
    width = len(by_column)
    if len(header) == width - 1 and _numbers_the_rows(by_column[0]):
        header = ["", *header]  # R leaves out the name of the rows' numbers.
    names = header + [""] * (width - len(header))
    ends_in_remarks = bool(header and _REMARK_NAME.search(header[-1]))
    return [
        _Column(names[k], cells, is_overflow=ends_in_remarks and k >= len(header))
        for k, cells in enumerate(by_column)
    ]


def _find_remark_columns(table: list[_Column]) -> set[int]:
    """Return the columns that hold remarks, if terms and coefficients remain without them."""
    candidates = [k for k, column in enumerate(table) if all(map(columns.is_term, column.cells))]
    if not candidates:
        return set()
    # A column of labels may look like terms too, so prefer one that is not named as remarks.
    term_place = min(candidates, key=lambda k: bool(_REMARK_NAME.search(table[k].name)))

    remarks: set[int] = set()
    numbers = []
    for place, column in enumerate(table):
        if column.is_overflow and place - 1 in remarks:
            remarks.add(place)
        elif place == term_place:
            continue
        elif _holds_remarks(column.name, column.cells):
            remarks.add(place)
        elif any(column.cells):
            numbers.append(place)

    first = table[0]
    if numbers == [0] and _numbers_the_rows(first.cells) and not _NUMBER_NAME.search(first.name):
        return set()
    return remarks if numbers else set()


def _numbers_the_rows(cells: list[str]) -> bool:
    """Return whether the cells count up from 0 or from 1."""
    from_zero = [str(number) for number in range(len(cells))]
    from_one = [str(number + 1) for number in range(len(cells))]
    return cells in (from_zero, from_one)


def _holds_remarks(name: str, cells: list[str]) -> bool:
    """Return whether a column can be dropped, by its name or else by its cells."""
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
    if not name and any(map(_NUMBERED_STRING.fullmatch, filled)):
        return False
    return any(map(_is_prose, filled))


def _is_prose(cell: str) -> bool:
    return bool(_WORD.search(cell)) and not _MISSING.fullmatch(cell) and not columns.is_term(cell)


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
