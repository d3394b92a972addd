"""A reader of FCIDUMP files (Knowles and Handy, Comput. Phys. Commun. 54, 75).

A line holds an integral (ij|kl) of real orbitals, and stands for all that its symmetries make equal
to it. Unrestricted ones come in Molpro's five blocks, or with Psi4's numbering of spin orbitals.
A file is read in chunks, and only what the active space needs is held in memory.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vqs_cirq.formats.hamiltonians.molecules import ActiveSpace, Integrals, SparseTensor
from vqs_cirq.support import limits
from vqs_cirq.support.errors import InputWarning, VqsError, warn
from vqs_cirq.support.files import text_lines
from vqs_cirq.support.text.typography import plain_text

# The end of the header, which is a Fortran namelist.
_END = re.compile(r"[&$]\s*+END\b|/", re.IGNORECASE)
_COMMENT = re.compile(r"[!#].*")
# The settings of a header that mean relativistic or complex orbitals, or those of L_z.
_COMPLEX_SETTING = re.compile(r"(?i)\b(?:TREL|COMPLEX)\s*+=\s*+\.?[T1]|\bSYMLZ[\s=,0]*+[-1-9]")
# Fortran's exponent letters and commas, as NumPy reads them.
_AS_NUMPY = str.maketrans("dD,", "ee ")
# The lines that are parsed at once. A judgement: enough for NumPy to be quick, in a few megabytes.
_CHUNK_LINES = 50_000
# The most lines of a header. A judgement: room for a line for each orbital, several times over.
_LONGEST_HEADER = 10_000
# The largest size of an integral. A judgement: beyond any unit in use, and far from overflow.
_LARGEST_VALUE = 1e30
# The largest number that is read as an orbital's, before it is compared with NORB.
_LARGEST_INDEX = 1e6
# How far two lines for one integral may differ, as a share of the largest integral. It bounds the
# rounding of a file that has eight digits.
_ROUNDING = 1e-7
# The orders of (ij|kl) that are equal for any orbitals, if the integral is real.
_ALWAYS_EQUAL = [(0, 1, 2, 3), (1, 0, 3, 2), (2, 3, 0, 1), (3, 2, 1, 0)]
# The further orders that are equal for real orbitals.
_EQUAL_IF_REAL = [(1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 1, 0), (3, 2, 0, 1)]
# The orders of hᵢⱼ, each written twice to fill four columns.
_ONE_BODY_ORDERS = [(0, 1, 0, 1), (1, 0, 1, 0)]
# Molpro's blocks are αα, ββ, αβ, α and β. A line of zeros ends each, and the core energy follows.
_BLOCK_COUNT = 5
# The spins of both electrons in each block, and for the core energy.
_BLOCK_SPINS = np.array([(0, 0), (1, 1), (0, 1), (0, 0), (1, 1), (0, 0)])
# The rank of the lines in each block and of the core energy, and −1 for whatever follows that.
_BLOCK_RANKS = np.array([4, 4, 4, 2, 2, 0, -1])
_COMPLEX = (
    "the orbitals are complex, or those of L_z, so that (ij|kl) and (ji|kl) differ. Write the file "
    "from real orbitals."
)


class _Header(NamedTuple):
    """What a file's header says.

    Attributes:
        orbitals: NORB.
        electrons: How many have spin up, and how many down.
        is_unrestricted: Whether the two spins have different orbitals.
        symmetries: The number of entries of ORBSYM.
        lines: The number of lines that the header takes.
    """

    orbitals: int
    electrons: tuple[int, int]
    is_unrestricted: bool
    symmetries: int
    lines: int


class _Lines(NamedTuple):
    """Lines of integrals, with an entry or a row of each array for each line.

    Attributes:
        numbers: Where the line stands in the file, from 1.
        values: Its integral.
        orbitals: Its four orbitals, which count from 0, and are −1 where there is none.
    """

    numbers: np.ndarray
    values: np.ndarray
    orbitals: np.ndarray

    @classmethod
    def concatenate(cls, chunks: Sequence[_Lines]) -> _Lines:
        return cls(
            numbers=np.concatenate([chunk.numbers for chunk in chunks]),
            values=np.concatenate([chunk.values for chunk in chunks]),
            orbitals=np.concatenate([chunk.orbitals for chunk in chunks]),
        )

    def where(self, selection: np.ndarray | slice) -> _Lines:
        """Return the lines that a mask, an array of indices or a slice picks."""
        return _Lines(self.numbers[selection], self.values[selection], self.orbitals[selection])

    @property
    def ranks(self) -> np.ndarray:
        """The number of orbitals on each line: 4 for (ij|kl), 2 for hᵢⱼ and 0 for a constant."""
        return (self.orbitals >= 0).sum(axis=1)

    def refuse(self, is_faulty: np.ndarray, cause: str) -> None:
        """Raise an error for the first faulty line, if there is one."""
        if is_faulty.any():
            raise VqsError(f"line {self.numbers[is_faulty].min()}: {cause}")


def read_fcidump(path: Path, space: ActiveSpace) -> Integrals:
    """Read the integrals that the active space needs, and pass over the others."""
    header = _read_header(path)
    in_blocks = header.is_unrestricted and _count_constants(path, header) > 1
    count = header.orbitals
    if header.is_unrestricted and not in_blocks:
        count = (count + 1) // 2  # NORB counts spin orbitals.
    if max(header.electrons) > count:
        raise VqsError(f"line 1: NELEC and MS2 do not fit {count} orbitals. Correct the header.")
    space.select(count)  # Refuse a wrong choice of orbitals before the long read.

    lines, spins = _read_needed_lines(path, header, space, count=count, in_blocks=in_blocks)
    constants = lines.where(lines.ranks == 0)
    if in_blocks:
        constants = constants.where(slice(_BLOCK_COUNT, None))
    has_constant = len(constants.values) > 0
    _check_complete(lines, count, header, has_constant=has_constant)
    rounding = _ROUNDING * abs(lines.values[lines.ranks > 0]).max(initial=0)
    is_different = abs(constants.values - constants.values[:1]) > rounding
    constants.refuse(is_different, "the core energy was given before.")

    def integrals_of_rank(rank: int) -> SparseTensor:
        has_rank = lines.ranks == rank
        stated_spins = spins[has_rank] if header.is_unrestricted else None
        return _expand_symmetries(lines.where(has_rank), stated_spins, rounding)

    one_body = integrals_of_rank(2)
    two_body = integrals_of_rank(4)
    if not header.is_unrestricted:
        _check_real_orbitals(lines, count, rounding)
    return Integrals(
        orbitals=count,
        electrons=header.electrons,
        constant=float(constants.values[0]) if has_constant else 0.0,
        one_body=one_body,
        two_body=two_body,
    )


def _read_header(path: Path) -> _Header:
    text = _read_header_text(path)
    complex_setting = _COMPLEX_SETTING.search(text)
    if complex_setting:
        raise VqsError(f"line {_line_of(complex_setting)}: {_COMPLEX}")
    stray_integral = re.search(r"(?i)(?:END|/)[ \t]*+[-+.0-9]", text)
    if stray_integral:
        raise VqsError(
            f"line {_line_of(stray_integral)}: an integral follows the header. Give it a line."
        )

    orbitals, orbitals_line = _read_setting(text, "NORB")
    electrons, electrons_line = _read_setting(text, "NELEC")
    spin, _ = _read_setting(text, "MS2", default=electrons % 2)
    if not 0 < orbitals <= limits.ORBITALS:
        raise VqsError(
            f"line {orbitals_line}: NORB must be from 1 to {limits.ORBITALS:,}; it is {orbitals}."
        )
    up = (electrons + spin) // 2
    down = (electrons - spin) // 2
    if (electrons + spin) % 2 or min(up, down) < 0 or max(up, down) > orbitals:
        raise VqsError(
            f"line {electrons_line}: NELEC = {electrons} and MS2 = {spin} do not fit each other "
            f"and NORB = {orbitals}. Correct the header."
        )

    symmetries = re.search(r"(?i)\bORBSYM\s*+=([\s,0-9]*+)(?!\*)", text)
    return _Header(
        orbitals=orbitals,
        electrons=(up, down),
        is_unrestricted=bool(re.search(r"(?i)\bI?UHF\s*+=\s*+\.?[T1]", text)),
        symmetries=len(re.findall("[0-9]+", symmetries.group(1))) if symmetries else 0,
        lines=len(text.splitlines()),
    )


def _read_header_text(path: Path) -> str:
    """Return the lines up to the end of the header, without their comments."""
    text = ""
    for line in itertools.islice(text_lines(path), _LONGEST_HEADER):
        text += _COMMENT.sub("", plain_text(line))
        if _END.search(_COMMENT.sub("", line)):
            return text
    raise VqsError("line 1: the header has no &END or /. Is the file cut short?")


def _read_setting(text: str, name: str, default: int | None = None) -> tuple[int, int]:
    """Return a whole number of the header, and the number of its line."""
    match = re.search(rf"\b{name}\s*+=\s*+([-+]?[0-9]{{1,6}})(?![0-9.])", text, re.IGNORECASE)
    if match:
        return int(match.group(1)), _line_of(match)
    if default is None or re.search(rf"\b{name}\b", text, re.IGNORECASE):
        raise VqsError(f"line 1: the header has no whole number for {name}. Add it.")
    return default, 1


def _line_of(match: re.Match[str]) -> int:
    return match.string.count("\n", 0, match.start()) + 1


def _count_constants(path: Path, header: _Header) -> int:
    """Count the lines with no orbital, of which only a file in blocks has several."""
    return sum(int((chunk.ranks == 0).sum()) for chunk in _read_chunks(path, header))


def _read_needed_lines(
    path: Path, header: _Header, space: ActiveSpace, *, count: int, in_blocks: bool
) -> tuple[_Lines, np.ndarray]:
    """Return the lines that the active space needs, on `count` spatial orbitals.

    With them come the spins of each line's two electrons, which are 0 in a restricted file.
    """
    needed_lines = []
    needed_spins = []
    block = 0
    for chunk in _read_chunks(path, header):
        if in_blocks:
            spins, block = _spins_by_block(chunk, block)
        elif header.is_unrestricted:
            chunk, spins = _split_spin_orbitals(chunk)
        else:
            spins = np.zeros((len(chunk.values), 2), int)
        is_needed = (chunk.ranks < 4) | space.needs(chunk.orbitals, count)
        needed_lines.append(chunk.where(is_needed))
        needed_spins.append(spins[is_needed])
    if not needed_lines:
        raise VqsError(f"line {header.lines}: no integral follows the header. Is it cut short?")
    return _Lines.concatenate(needed_lines), np.concatenate(needed_spins)


def _read_chunks(path: Path, header: _Header) -> Iterator[_Lines]:
    """Yield the checked lines after the header, except for orbital energies."""
    lines = itertools.islice(text_lines(path), header.lines, None)
    first_number = header.lines + 1
    while written := list(itertools.islice(lines, _CHUNK_LINES)):
        chunk = _parse_chunk(written, first_number)
        is_beyond = chunk.orbitals.max(axis=1) >= header.orbitals
        chunk.refuse(is_beyond, f"an orbital is beyond NORB = {header.orbitals}.")
        is_present = chunk.orbitals >= 0
        has_gap = (is_present[:, 1:] & ~is_present[:, :-1]).any(axis=1)
        chunk.refuse(has_gap | (chunk.ranks == 3), "these orbitals are those of no integral.")
        yield chunk.where(chunk.ranks != 1)
        first_number += len(written)


def _parse_chunk(written: list[str], first_number: int) -> _Lines:
    """Parse consecutive lines of the file, of which the first has this number."""
    text = _COMMENT.sub("", plain_text("".join(written)))
    rows = text.translate(_AS_NUMPY).split("\n")
    places = [place for place, row in enumerate(rows) if row and not row.isspace()]
    table = _parse_table([rows[place] for place in places])
    if table is None:
        culprit = next(place for place in places if _parse_table([rows[place]]) is None)
        if "(" in rows[culprit]:
            cause = _COMPLEX
        else:
            cause = f"{written[culprit].strip()[:60]!r} is not a real number and four orbitals."
        raise VqsError(f"line {first_number + culprit}: {cause}")
    return _Lines(
        numbers=first_number + np.array(places, int),
        values=table[:, 0],
        orbitals=table[:, 1:].astype(int) - 1,
    )


def _parse_table(rows: list[str]) -> np.ndarray | None:
    """Return the rows as numbers, or None unless each is a value and four whole numbers."""
    if not rows:
        return np.zeros((0, 5))
    try:
        table = np.loadtxt(rows, ndmin=2, comments=None)
    except ValueError:
        return None
    if table.shape[1] != 5 or not (abs(table[:, 0]) < _LARGEST_VALUE).all():
        return None
    indices = table[:, 1:]
    are_whole = (indices == np.clip(indices, 0, _LARGEST_INDEX).round()).all()
    return table if are_whole else None


def _spins_by_block(chunk: _Lines, first_block: int) -> tuple[np.ndarray, int]:
    """Return each line's two spins, and the number of the block that is open after them."""
    is_end = chunk.ranks == 0
    blocks = first_block + np.cumsum(is_end) - is_end
    expected = _BLOCK_RANKS[np.minimum(blocks, len(_BLOCK_RANKS) - 1)]
    is_past_end = expected < 0
    has_wrong_rank = ~is_end & (chunk.ranks != expected)
    cause = "unrestricted integrals come in the blocks αα, ββ, αβ, α and β, each ended by zeros."
    chunk.refuse(has_wrong_rank | is_past_end, cause)
    return _BLOCK_SPINS[blocks], first_block + int(is_end.sum())


def _split_spin_orbitals(chunk: _Lines) -> tuple[_Lines, np.ndarray]:
    """Return lines that number spin orbitals on spatial orbitals, and each line's two spins."""
    spins = chunk.orbitals % 2
    flips_spin = (spins[:, ::2] != spins[:, 1::2]).any(axis=1)
    cause = "unrestricted integrals must come in five blocks, or number the spin orbitals."
    chunk.refuse(flips_spin, cause)
    return chunk._replace(orbitals=chunk.orbitals // 2), spins[:, ::2]


def _check_complete(lines: _Lines, count: int, header: _Header, *, has_constant: bool) -> None:
    """Refuse, or warn of, a file that seems cut short. A whole one ends with the core energy."""
    last = lines.numbers.max(initial=header.lines)
    one_body_orbitals = lines.orbitals[lines.ranks == 2][:, :2]
    lacks_orbital = len(np.unique(one_body_orbitals)) < count
    lacks_symmetry = 0 < header.symmetries < header.orbitals
    if lacks_orbital and (lacks_symmetry or not has_constant):
        raise VqsError(
            f"line {last}: the file ends, and an orbital has no one-electron integral. Is it cut "
            "short, or NORB too large? If it is whole, end it with the core energy: 0.0 0 0 0 0."
        )
    if not has_constant:
        warn(
            f"The FCIDUMP ends at line {last} with no core energy, which is taken for 0. If the "
            "file is cut short, every energy is wrong. If it is whole, end it with 0.0 0 0 0 0.",
            InputWarning,
        )


def _expand_symmetries(lines: _Lines, spins: np.ndarray | None, rounding: float) -> SparseTensor:
    """Return every integral of spin orbitals that lines of one rank stand for, once each.

    Args:
        lines: One-electron integrals, or two-electron ones.
        spins: The spins of each line's two electrons, or None if it stands for all spins.
        rounding: How far two lines for the same integral may differ.
    """
    is_one_body = lines.ranks.max(initial=0) == 2
    orders = _ONE_BODY_ORDERS if is_one_body else _ALWAYS_EQUAL + _EQUAL_IF_REAL
    choices = list(itertools.product((0, 1), repeat=2)) if spins is None else [spins]
    by_spin = [2 * lines.orbitals + np.repeat(choice, 2, axis=-1) for choice in choices]
    images = np.concatenate([modes[:, order] for modes in by_spin for order in orders])
    sources = np.tile(np.arange(len(lines.values)), len(by_spin) * len(orders))

    # Sort equal images together, with that of the earliest line first.
    keys = images @ (2 * limits.ORBITALS) ** np.arange(4)
    by_key = np.lexsort((sources, keys))
    is_first = np.diff(keys[by_key], prepend=-1) != 0
    sorted_lines = lines.where(sources[by_key])
    values = sorted_lines.values[is_first]
    earliest_values = values[np.cumsum(is_first) - 1]
    sorted_lines.refuse(
        abs(sorted_lines.values - earliest_values) > rounding,
        "this integral was given before, with another value. Orbitals must be real, and the same "
        "for both spins unless the header has UHF=.TRUE. or IUHF=1.",
    )
    return SparseTensor(images[by_key[is_first]], values)


def _check_real_orbitals(lines: _Lines, count: int, rounding: float) -> None:
    """Refuse complex orbitals whose zeros are left out, so that no two lines disagree.

    Their file has integrals such as (12|21) with no (12|12). Any order will do for real orbitals,
    so it takes a second sign: all the orders are listed that complex ones allow, or two orbitals
    have the same energy and the same density, as a pair with opposite L_z does.
    """
    two_body = lines.where((lines.ranks == 4) & (abs(lines.values) > rounding))
    i, j, k, m = two_body.orbitals.T
    is_crossed = (i - j) * (k - m) < 0
    if not is_crossed.any():
        return
    listed = set(map(tuple, two_body.orbitals.tolist()))

    def are_listed(orders: Sequence[tuple[int, ...]]) -> np.ndarray:
        """Return whether the file has each line's image, with a row for each order."""
        rows = []
        for order in orders:
            images = two_body.orbitals[:, order].tolist()
            rows.append([tuple(image) in listed for image in images])
        return np.array(rows, bool)

    is_lone = is_crossed & ~are_listed(_EQUAL_IF_REAL).any(axis=0)
    one_body = lines.where(lines.ranks == 2)
    if _has_twin_orbitals(one_body, two_body, count, rounding) or are_listed(_ALWAYS_EQUAL).all():
        two_body.refuse(is_lone, _COMPLEX)


def _has_twin_orbitals(one_body: _Lines, two_body: _Lines, count: int, rounding: float) -> bool:
    """Return whether two orbitals have the same energy hᵢᵢ and the same density."""
    diagonal = one_body.where(one_body.orbitals[:, 0] == one_body.orbitals[:, 1])
    energies = np.zeros(count)
    energies[diagonal.orbitals[:, 0]] = diagonal.values

    i, j, k, m = two_body.orbitals.T
    is_coulomb = (i == j) & (k == m)
    coulomb = np.zeros((count, count))
    coulomb[i[is_coulomb], k[is_coulomb]] = two_body.values[is_coulomb]
    coulomb[k[is_coulomb], i[is_coulomb]] = two_body.values[is_coulomb]

    # (ii|ii) + (kk|kk) − 2(ii|kk) is the Coulomb energy of the difference of two densities.
    self_repulsion = coulomb.diagonal()
    density_gaps = abs(np.add.outer(self_repulsion, self_repulsion) - 2 * coulomb)
    energy_gaps = abs(np.subtract.outer(energies, energies))
    # Five integrals enter, each with its rounding.
    are_twins = (density_gaps + energy_gaps < 10 * rounding) & (coulomb != 0)
    return bool(np.triu(are_twins, k=1).any())
