"""Tables of terms with delimited columns, as spreadsheets, pandas and R write them.

A row has a Pauli string, a coefficient, perhaps an imaginary part, and perhaps its own number. A
line that would be read with a wrong coefficient is refused.
"""

from __future__ import annotations

import csv
import re
from typing import NamedTuple

from vqs_cirq.model.operators.notations.algebra import FACTOR
from vqs_cirq.support.errors import InputWarning, VqsError, warn
from vqs_cirq.support.text.expressions import CONSTANTS, FUNCTIONS
from vqs_cirq.support.text.typography import NUMBER, refuse_decimal_comma

# The characters that may separate columns, in the order in which they are tried.
DELIMITERS = "\t;,|"
# One Pauli factor, with the spaces or stars after it.
_FACTORS = rf"(?:{FACTOR}[\s*]*+)"
# A Pauli string: IIZZ, Z2 Z3 or [Z2 Z3].
_TERM = re.compile(rf"[IXYZ]++|{_FACTORS}++|\[{_FACTORS}*+\]", re.IGNORECASE)
# A number with an imaginary part: 2j or 1 + 2i.
_COMPLEX = rf"[-+]?{NUMBER}(?:[ij]|\s*+[-+]\s*+{NUMBER}[ij])"
# A real number, or a complex one with or without brackets.
_VALUE = re.compile(rf"[-+]?\s*+{NUMBER}|{_COMPLEX}|\(\s*+{_COMPLEX}\s*+\)", re.IGNORECASE)
# The name of a column that numbers the rows. It may be empty.
_INDEX = re.compile(r"|index|idx|id|no\.?|nr\.?|row|[ikn]|unnamed: 0|x|\.\.\.1", re.IGNORECASE)
# The name of a column of imaginary parts.
_IMAGINARY = re.compile(r"imag|(?<![a-z])im(?![a-z])|(?<![a-z])[ij]$", re.IGNORECASE)
# Two numbers with an operator between them, such as 1/2.
_FRACTION = re.compile(rf"[-+]?{NUMBER}\s*+[*/^]\s*+[-+]?{NUMBER}")
# A plain name of a column: at least two letters, and no digit or bracket.
_COLUMN_NAME = re.compile(r"[^\W\d]{2}[^\d()]*+")
# What makes a line part of the operator: a factor, capitals such as IIZZ, or a leading number.
_OPERATOR_TEXT = re.compile(rf"(?i)(?<![a-z]){FACTOR}|(?-i:\b[IXYZ]++\b)|^[^a-z]*[0-9]")
# A line that is a title above a header, but may belong to a term where there is none.
_SIGNS_OR_SYMBOL = re.compile(r"[-+\s]++|pi|t")

_MISSING_NUMBER = "a row has its term, a number, and maybe an imaginary part. Correct it."
_MISSING_TERM = "a row has its term and a number. Write I for a constant."


class _Row(NamedTuple):
    """A row of the table: one term, and numbers in its other cells.

    Attributes:
        line: The index of its line, from 0.
        term_column: The index of the cell with the term.
    """

    line: int
    term_column: int
    cells: list[str]

    def cell(self, column: int) -> str:
        """Return a cell, or "" if the row ends before it."""
        return self.cells[column] if column < len(self.cells) else ""


def rewrite_table(text: str) -> str:
    """Return a table with each row as a term on its own line, and any other text as it is."""
    lines = text.split("\n")
    for delimiter in DELIMITERS:
        if delimiter not in text:
            continue
        table = [split_cells(line, delimiter) for line in lines]
        rows = _find_rows(table)
        is_table = bool(rows) or _has_header(table) or any(map(_is_term_and_formula, table))
        row_lines = {row.line for row in rows}
        for number, cells in enumerate(table):
            if number not in row_lines:
                _check_line(lines, number, cells, delimiter=delimiter, is_table=is_table)
        if rows:
            return "\n".join(_rewrite_rows(lines, table, rows))
    _warn_of_empty_column(lines)
    return text


def _warn_of_empty_column(lines: list[str]) -> None:
    """Warn that bare terms beside tabs are summed, but may be a table with no coefficients."""
    bare = [line.strip(" \t\"'") for line in lines]
    if not all(is_term(term) for term in bare if term):
        return
    for number, line in enumerate(lines, start=1):
        trimmed = line.strip(" ")
        has_outer_tab = trimmed.startswith("\t") or trimmed.endswith("\t")
        if line.strip() and has_outer_tab:
            warn(
                f"Line {number} of the operator, {line[:60]!r}, is read as a term with the "
                "coefficient 1. If the tab marks an empty cell, fill it. If not, remove it.",
                InputWarning,
            )
            return


def is_term(cell: str) -> bool:
    """Return whether the cell holds a Pauli string and nothing else."""
    return bool(_TERM.fullmatch(cell))


def is_number(cell: str) -> bool:
    """Return whether the cell holds one real or complex number."""
    return bool(_VALUE.fullmatch(cell))


def is_formula(cell: str) -> bool:
    """Return whether the cell holds an expression such as `1/2`, `pi` or `sin(t)`."""
    without_numbers = re.sub(NUMBER, " ", cell.lower())
    words = set(re.findall(r"[^\W\d]+", without_numbers))
    if not words:
        return bool(_FRACTION.fullmatch(cell))
    return words <= {"t", "i", "j", *CONSTANTS, *FUNCTIONS} and not is_term(cell)


def _is_term_and_formula(cells: list[str]) -> bool:
    return len(cells) == 2 and is_term(cells[0]) and is_formula(cells[1])


def _has_header(table: list[list[str]]) -> bool:
    """Return whether a line of column names stands above the first line that has a term."""
    first = next((k for k, cells in enumerate(table) if any(map(is_term, cells))), 0)
    names = [name for name in find_header(table[:first]) if name]
    return bool(names) and all(map(_COLUMN_NAME.fullmatch, names))


def _check_line(
    lines: list[str], number: int, cells: list[str], *, delimiter: str, is_table: bool
) -> None:
    """Refuse a line that is no proper row, and would be read with a wrong coefficient."""
    others = [cell for cell in cells if cell and not is_term(cell)]
    # Beside words, a lone x or z is a column's name.
    terms = [cell for cell in cells if is_term(cell)]
    has_term = any(len(term) > 1 or term == "I" or not others for term in terms)
    has_factors = any(re.fullmatch(f"(?i){_FACTORS}++", cell) for cell in cells)
    if delimiter == "\t":
        # Tabs may also stand for spaces, between the parts of one term.
        parts = [cell for cell in others if cell not in "+-*"]
        is_readable = bool(parts) and all(is_number(cell) or is_formula(cell) for cell in parts)
        is_wrong = is_table and has_term and not is_readable
    else:
        is_wrong = (has_factors and len(cells) > 1) or (is_table and has_term)
    if is_wrong:
        if delimiter != ",":
            refuse_decimal_comma(lines[number])
        raise refusal(lines, number, _MISSING_NUMBER)
    lacks_term = bool(others) and all(is_number(cell) for cell in cells if cell)
    if is_table and lacks_term and delimiter in lines[number]:
        raise refusal(lines, number, _MISSING_TERM)


def split_cells(line: str, delimiter: str) -> list[str]:
    """Return the line's cells, without quotes and without the empty ones at its end."""
    line = line.strip(" ")
    if line.endswith("|") or delimiter != "|":
        line = line.strip(" |")  # The borders of a Markdown table.
    try:
        (fields,) = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
    except csv.Error:
        return [line]
    cells = [cell.strip(" \t'") for cell in fields]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _find_rows(table: list[list[str]]) -> list[_Row]:
    """Return the lines that have one term, at least one number, and nothing else."""
    rows = []
    for line, cells in enumerate(table):
        term_columns = [column for column, cell in enumerate(cells) if is_term(cell)]
        if len(term_columns) != 1:
            continue
        number_count = sum(map(is_number, cells))
        if number_count > 0 and number_count + cells.count("") == len(cells) - 1:
            rows.append(_Row(line, term_columns[0], cells))
    return rows


def refusal(lines: list[str], line: int, cause: str) -> VqsError:
    """Return the error for the line of this index."""
    return VqsError(f"Line {line + 1} of the operator, {lines[line].strip()[:60]!r}: {cause}")


def _rewrite_rows(lines: list[str], table: list[list[str]], rows: list[_Row]) -> list[str]:
    """Return the lines with each row as operator text, and with the preamble blank."""
    first = rows[0]
    header = find_header(table[: first.line])
    rewritten = _blank_preamble(lines, table, first_row=first.line, has_header=bool(header))
    columns = _find_number_columns(lines, header, rows)
    for row in rows:
        numbers = [row.cell(column) for column in columns]
        is_too_long = len(row.cells) > max(row.term_column, *columns) + 1
        if row.term_column != first.term_column or not numbers[0] or is_too_long:
            raise refusal(lines, row.line, "this row has other columns than the first. Align it.")
        real, *imaginary = (number.lower().replace("i", "j") for number in numbers if number)
        coefficient = f"{real} + ({imaginary[0]})*1j" if imaginary else real
        term = row.cells[row.term_column].upper()
        rewritten[row.line] = f"({coefficient}) {term}"
    return rewritten


def _blank_preamble(
    lines: list[str], table: list[list[str]], *, first_row: int, has_header: bool
) -> list[str]:
    """Return the lines with the preamble and the empty rows blank. Refuse a row with no term."""
    blanked = list(lines)
    for number, cells in enumerate(table):
        is_above = number < first_row
        is_wordless = not any(character.isalnum() for character in "".join(cells))
        if not cells or (is_above and _is_preamble(cells, has_header)):
            blanked[number] = ""
        elif is_wordless and any(cells):
            raise refusal(lines, number, "a row has its term and a number. Remove this one.")
        elif is_above and len(cells) > 1 and not any(map(is_term, cells)):
            raise refusal(lines, number, _MISSING_TERM)
    return blanked


def _is_preamble(cells: list[str], has_header: bool) -> bool:
    """Return whether a line above the rows is a title, the header, its units or a rule."""
    if any(is_term(cell) and cell.isupper() and cell != "X" for cell in cells):
        return False
    if len(cells) > 1:
        return not any(map(is_number, cells))
    line = "".join(cells)
    if _OPERATOR_TEXT.search(line):
        return False
    return has_header or not _SIGNS_OR_SYMBOL.fullmatch(line)


def find_header(above: list[list[str]]) -> list[str]:
    """Return the column names: the fullest line of words above the rows, or the first such."""
    header = max(above, key=_count_words, default=[])
    return header if _count_words(header) > 1 else []


def _count_words(cells: list[str]) -> int:
    """Count the cells that have a letter."""
    return sum(any(map(str.isalpha, cell)) for cell in cells)


def _find_number_columns(lines: list[str], header: list[str], rows: list[_Row]) -> list[int]:
    """Return the column of the real part, and that of the imaginary part if there is one."""
    first = rows[0]
    filled = {column for row in rows for column, cell in enumerate(row.cells) if cell}
    columns = sorted(filled - {first.term_column})
    if len(columns) > 1 and _may_be_numbered(rows):
        width = max(len(row.cells) for row in rows)
        if len(header) == width - 1:
            header = ["", *header]  # R leaves out the name of the rows' numbers.
        if _is_numbered(lines, header, rows, last_column=columns[-1]):
            columns.remove(0)
    if len(columns) == 1:
        return columns

    names = dict(enumerate(header))
    imaginary = [column for column in columns if _IMAGINARY.search(names.get(column, ""))]
    real = [column for column in columns if column not in imaginary]
    if len(real) == 1 and len(imaginary) == 1:
        return real + imaginary

    # With no header, two numbers on the same side of the term are its real and imaginary parts.
    if header or len(columns) != 2 or columns[0] < first.term_column < columns[1]:
        culprit = next((row for row in rows if len(row.cells) > len(header)), first)
        if "." not in lines[culprit.line] and len(culprit.cells) > len(header):
            refuse_decimal_comma(lines[culprit.line])
        cause = "a row has its term, a number, and maybe one under the name imag. Remove the rest."
        raise refusal(lines, culprit.line, cause)
    _warn_of_decimal_commas(lines, rows, columns)
    return columns


def _may_be_numbered(rows: list[_Row]) -> bool:
    """Return whether the first column holds whole numbers that all differ."""
    labels = [row.cells[0] for row in rows]
    return all(label.isdigit() for label in labels) and len(set(labels)) == len(labels)


def _is_numbered(
    lines: list[str], header: list[str], rows: list[_Row], *, last_column: int
) -> bool:
    """Return whether whole numbers in the first column number the rows. Refuse if unclear."""
    if header:
        return bool(_INDEX.fullmatch(header[0]))
    if last_column > rows[0].term_column:
        return True
    labels = [row.cells[0] for row in rows]
    if len(rows) > 1 and labels == sorted(labels, key=int):
        cause = "the first column may number the rows, or be real parts. Add a header row."
        raise refusal(lines, rows[0].line, cause)
    return False


def _warn_of_decimal_commas(lines: list[str], rows: list[_Row], columns: list[int]) -> None:
    """Warn that `ZZ,0,5` with no header is 5i, but may have been meant as a half."""
    if any("." in row.cell(column) for row in rows for column in columns):
        return
    for row in rows:
        real, imaginary = (row.cell(column) for column in columns)
        written = f"{real},{imaginary}"
        if written in lines[row.line] and imaginary.strip("0").isdigit():
            warn(
                f"In line {row.line + 1} of the operator, {written} is read as {real} + "
                f"{imaginary}i. If that is a decimal comma, write a point. If not, add a header "
                "row.",
                InputWarning,
            )
            return
