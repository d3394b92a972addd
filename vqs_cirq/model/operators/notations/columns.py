"""Read tables with delimited columns, as spreadsheets, pandas and R write them."""

from __future__ import annotations

import csv
import re
from typing import NamedTuple

from vqs_cirq.model.operators.notations.algebra import FACTOR
from vqs_cirq.support.errors import InputWarning, VqsError, warn
from vqs_cirq.support.text.expressions import CONSTANTS, FUNCTIONS
from vqs_cirq.support.text.typography import NUMBER, refuse_decimal_comma

DELIMITERS = "\t;,|"
_FACTORS = rf"(?:{FACTOR}[\s*]*+)"
_TERM = re.compile(rf"[IXYZ]++|{_FACTORS}++|\[{_FACTORS}*+\]", re.IGNORECASE)
_COMPLEX = rf"[-+]?{NUMBER}(?:[ij]|\s*+[-+]\s*+{NUMBER}[ij])"
_VALUE = re.compile(rf"[-+]?\s*+{NUMBER}|{_COMPLEX}|\(\s*+{_COMPLEX}\s*+\)", re.IGNORECASE)
_INDEX = re.compile(r"|index|idx|id|no\.?|nr\.?|row|[ikn]|unnamed: 0|x|\.\.\.1", re.IGNORECASE)
_IMAGINARY = re.compile(r"imag|(?<![a-z])im(?![a-z])|(?<![a-z])[ij]$", re.IGNORECASE)
_FRACTION = re.compile(rf"[-+]?{NUMBER}\s*+[*/^]\s*+[-+]?{NUMBER}")
_MISSING_NUMBER = "a row has its term, a number, and maybe an imaginary part. Correct it."


class _Row(NamedTuple):
    """A row has its term in the column `place`, and numbers in its other cells."""

    line: int
    place: int
    cells: list[str]


def as_terms(text: str) -> str:
    """Return a table with each row as a term on its own line, and any other text as it is."""
    lines = text.split("\n")
    for delimiter in (mark for mark in DELIMITERS if mark in text):
        table = [split_cells(line, delimiter) for line in lines]
        rows = {k: row for k, cells in enumerate(table) if (row := _row(k, cells))}
        is_table = bool(rows) or _has_header(table) or any(map(_is_term_and_formula, table))
        for number, cells in enumerate(table):
            if number not in rows:
                _check_line(lines, number, cells, delimiter=delimiter, is_table=is_table)
        if rows:
            return "\n".join(_converted(lines, table, list(rows.values())))
    _doubt_empty_column(lines)
    return text


def _doubt_empty_column(lines: list[str]) -> None:
    """Warn that bare terms beside tabs are summed, but may be a table with no coefficients."""
    bare = [line.strip(" \t\"'") for line in lines]
    if not all(is_term(term) for term in bare if term):
        return
    for number, line in enumerate(lines, start=1):
        if line.strip() and "\t" in (line.strip(" ")[0], line.strip(" ")[-1]):
            warn(
                f"Line {number} of the operator, {line[:60]!r}, is read as a term with the "
                "coefficient 1. If the tab marks an empty cell, fill it. If not, remove it.",
                InputWarning,
            )
            return


def is_term(cell: str) -> bool:
    """Whether the cell holds a Pauli string and nothing else."""
    return bool(_TERM.fullmatch(cell))


def is_number(cell: str) -> bool:
    """Whether the cell holds one real or complex number."""
    return bool(_VALUE.fullmatch(cell))


def is_formula(cell: str) -> bool:
    """Whether the cell holds an expression such as `1/2`, `pi` or `sin(t)`."""
    words = set(re.findall(r"[^\W\d]+", re.sub(NUMBER, " ", cell.lower())))
    if not words:
        return bool(_FRACTION.fullmatch(cell))
    return words <= {"t", "i", "j", *CONSTANTS, *FUNCTIONS} and not is_term(cell)


def _is_term_and_formula(cells: list[str]) -> bool:
    return len(cells) == 2 and is_term(cells[0]) and is_formula(cells[1])


def _has_header(table: list[list[str]]) -> bool:
    """Whether a line of column names stands above the first line that has a term."""
    first = next((k for k, cells in enumerate(table) if any(map(is_term, cells))), 0)
    names = [name for name in find_header(table[:first]) if name]
    return bool(names) and all(re.fullmatch(r"[^\W\d]{2}[^\d()]*+", name) for name in names)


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
        raise refusal(lines, number, "a row has its term and a number. Write I for a constant.")


def split_cells(line: str, delimiter: str) -> list[str]:
    """Return the line's cells, without quotes and without the empty ones at its end."""
    line = line.strip(" ")
    if line.endswith("|") or delimiter != "|":
        line = line.strip(" |")  # The borders of a Markdown table.
    try:
        (found,) = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
    except csv.Error:
        return [line]
    cells = [cell.strip(" \t'") for cell in found]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _row(line: int, cells: list[str]) -> _Row | None:
    places = [k for k, cell in enumerate(cells) if _TERM.fullmatch(cell)]
    numbers = sum(bool(_VALUE.fullmatch(cell)) for cell in cells)
    is_row = len(places) == 1 and numbers and numbers + cells.count("") == len(cells) - 1
    return _Row(line, places[0], cells) if is_row else None


def refusal(lines: list[str], line: int, cause: str) -> VqsError:
    """Return the error for the line of this index."""
    return VqsError(f"Line {line + 1} of the operator, {lines[line].strip()[:60]!r}: {cause}")


def _converted(lines: list[str], cells: list[list[str]], rows: list[_Row]) -> list[str]:
    first, found = rows[0], list(lines)
    header = find_header(cells[: first.line])
    for k, own in enumerate(cells):
        is_wordless = not any(mark.isalnum() for mark in "".join(own))
        if not own or (k < first.line and _is_preamble(own, bool(header))):
            found[k] = ""
        elif is_wordless and any(own):
            raise refusal(lines, k, "a row has its term and a number. Remove this one.")
        elif k < first.line and len(own) > 1 and not any(map(_TERM.fullmatch, own)):
            raise refusal(lines, k, "a row has its term and a number. Write I for a constant.")
    columns = _number_columns(lines, header, rows)
    for row in rows:
        numbers = [row.cells[k] if k < len(row.cells) else "" for k in columns]
        is_too_long = len(row.cells) > max(row.place, *columns) + 1
        if row.place != first.place or not numbers[0] or is_too_long:
            raise refusal(lines, row.line, "this row has other columns than the first. Align it.")
        real, *imaginary = (number.lower().replace("i", "j") for number in numbers if number)
        term = row.cells[row.place].upper()
        found[row.line] = f"({real}{''.join(f' + ({part})*1j' for part in imaginary)}) {term}"
    return found


def _is_preamble(cells: list[str], has_header: bool) -> bool:
    """Tell whether a line above the rows is a title, the header, its units or a rule."""
    if any(_TERM.fullmatch(cell) and cell.isupper() and cell != "X" for cell in cells):
        return False
    if len(cells) > 1:
        return not any(map(_VALUE.fullmatch, cells))
    is_operator = re.search(
        rf"(?i)(?<![a-z]){FACTOR}|(?-i:\b[IXYZ]++\b)|^[^a-z]*[0-9]", "".join(cells)
    )
    return not is_operator and (has_header or not re.fullmatch(r"[-+\s]++|pi|t", "".join(cells)))


def find_header(above: list[list[str]]) -> list[str]:
    """Return the column names: the fullest line of words above the rows, or the first such."""
    words = [sum(any(map(str.isalpha, cell)) for cell in own) for own in above]
    return above[words.index(max(words))] if max(words, default=0) > 1 else []


def _number_columns(lines: list[str], header: list[str], rows: list[_Row]) -> list[int]:
    """Return the column of the real part, and that of the imaginary part if there is one."""
    first, width = rows[0], max(len(row.cells) for row in rows)
    used = {k for row in rows for k, cell in enumerate(row.cells) if cell}
    columns, labels = sorted(used - {first.place}), [row.cells[0] for row in rows]
    is_whole = all(label.isdigit() for label in labels) and len(set(labels)) == len(labels)
    if is_whole and len(header) == width - 1 and len(columns) > 1:
        header = ["", *header]  # R leaves out the name of the rows' numbers.
    names = dict(enumerate(header))
    if is_whole and len(columns) > 1:
        if _INDEX.fullmatch(header[0]) if header else columns[-1] > first.place:
            columns.remove(0)
        elif not header and len(rows) > 1 and labels == sorted(labels, key=int):
            cause = "the first column may number the rows, or be real parts. Add a header row."
            raise refusal(lines, first.line, cause)
    if len(columns) == 1:
        return columns
    marked = [k for k in columns if _IMAGINARY.search(names.get(k, ""))]
    if len(columns) == 2 and len(marked) == 1:
        return sorted(columns, key=marked.__contains__)
    wide = next((row for row in rows if len(row.cells) > len(header)), first)
    if header or len(columns) != 2 or columns[0] < first.place < columns[1]:
        if "." not in lines[wide.line] and len(wide.cells) > len(header):
            refuse_decimal_comma(lines[wide.line])
        cause = "a row has its term, a number, and maybe one under the name imag. Remove the rest."
        raise refusal(lines, wide.line, cause)
    _doubt_decimal_commas(lines, rows, columns)
    return columns


def _doubt_decimal_commas(lines: list[str], rows: list[_Row], columns: list[int]) -> None:
    """Warn that `ZZ,0,5` with no header is 5i, but may have been meant as a half."""
    pairs = [(row, [row.cells[k] for k in columns if k < len(row.cells)]) for row in rows]
    if any("." in number for _, pair in pairs for number in pair):
        return
    for row, pair in pairs:
        if len(pair) == 2 and ",".join(pair) in lines[row.line] and pair[1].strip("0").isdigit():
            warn(
                f"In line {row.line + 1} of the operator, {','.join(pair)} is read as {pair[0]} + "
                f"{pair[1]}i. If that is a decimal comma, write a point. If not, add a header row.",
                InputWarning,
            )
            return
