"""FCIDUMP files (Knowles and Handy, Comput. Phys. Commun. 54, 75) are read here in parts.

A line holds an integral (ij|kl) of real orbitals, and stands for all that its symmetries make equal
to it. Unrestricted ones come in Molpro's five blocks, or with Psi4's numbering of spin orbitals.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vqs_cirq.formats.hamiltonians.molecules import ActiveSpace, Integrals
from vqs_cirq.support import limits
from vqs_cirq.support.errors import InputWarning, VqsError, warn
from vqs_cirq.support.files import text_lines
from vqs_cirq.support.text.typography import plain_text

_END = re.compile(r"[&$]\s*+END\b|/", re.IGNORECASE)
_COMMENT = re.compile(r"[!#].*")
_AS_NUMPY = str.maketrans("dD,", "ee ")
_STRETCH, _LONGEST_HEADER, _LARGEST_VALUE = 50_000, 10_000, 1e30
# Two lines for one integral may differ by this share of the largest, through their rounding.
_ROUNDING = 1e-7
# The orders of (ij|kl) that are equal for any orbitals if it is real; and those for real orbitals.
_ALWAYS = [(0, 1, 2, 3), (1, 0, 3, 2), (2, 3, 0, 1), (3, 2, 1, 0)]
_IF_REAL = [(1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 1, 0), (3, 2, 0, 1)]
# The spins of both electrons in each of Molpro's blocks. A line of zeros ends each.
_BLOCKS = np.array([(0, 0), (1, 1), (0, 1), (0, 0), (1, 1), (0, 0)])
_COMPLEX = (
    "the orbitals are complex, or those of L_z, so that (ij|kl) and (ji|kl) differ. Write the file "
    "from real orbitals."
)


class _Header(NamedTuple):
    """A header has `lines` lines, and `symmetries` entries of ORBSYM."""

    orbitals: int
    electrons: tuple[int, int]
    is_unrestricted: bool
    symmetries: int
    lines: int


class _Lines(NamedTuple):
    """These are lines of integrals. Orbitals count from 0, and are −1 where there is none."""

    numbers: np.ndarray
    values: np.ndarray
    orbitals: np.ndarray

    def where(self, kept: np.ndarray) -> _Lines:
        return _Lines(*(column[kept] for column in self))

    @property
    def ranks(self) -> np.ndarray:
        return (self.orbitals >= 0).sum(axis=1)

    def refuse(self, faulty: np.ndarray, cause: str) -> None:
        if faulty.any():
            raise VqsError(f"line {self.numbers[faulty].min()}: {cause}")


def read_fcidump(path: Path, space: ActiveSpace) -> Integrals:
    """Read the integrals that the active space needs, and pass over the others."""
    header = _header(path)
    count, in_blocks = header.orbitals, False
    if header.is_unrestricted:
        in_blocks = sum(int((part.ranks == 0).sum()) for part in _stretches(path, header)) > 1
        count = count if in_blocks else (count + 1) // 2
    if max(header.electrons) > count:
        raise VqsError(f"line 1: NELEC and MS2 do not fit {count} orbitals. Correct the header.")
    space.chosen(count)
    parts, spins, block = [], [], 0
    for part in _stretches(path, header):
        own = np.zeros((len(part.values), 2), int)
        if in_blocks:
            own, block = _spins_by_block(part, block)
        elif header.is_unrestricted:
            odd = part.orbitals % 2
            cause = "unrestricted integrals must come in five blocks, or number the spin orbitals."
            part.refuse((odd[:, ::2] != odd[:, 1::2]).any(axis=1), cause)
            own, part = odd[:, ::2], part._replace(orbitals=part.orbitals // 2)
        kept = (part.ranks < 4) | space.needs(part.orbitals, count)
        parts.append(part.where(kept))
        spins.append(own[kept])
    if not parts:
        raise VqsError(f"line {header.lines}: no integral follows the header. Is it cut short?")
    lines = _Lines(*map(np.concatenate, zip(*parts, strict=True)))
    constants = lines.where(lines.ranks == 0)
    constants = constants.where(np.arange(len(constants.values)) >= 5 * in_blocks)
    _check_whole(lines, count, header, has_constant=bool(len(constants.values)))
    rounding = _ROUNDING * abs(lines.values[lines.ranks > 0]).max(initial=0)
    constants.refuse(
        abs(constants.values - constants.values[:1]) > rounding, "the core energy was given before."
    )
    one, two = (
        _all_images(lines.where(own), np.concatenate(spins)[own], header.is_unrestricted, rounding)
        for own in (lines.ranks == 2, lines.ranks == 4)
    )
    if not header.is_unrestricted:
        _check_real(lines, count, rounding)
    constant = float(constants.values[0]) if len(constants.values) else 0.0
    return Integrals(count, header.electrons, constant, one, two)


def _header(path: Path) -> _Header:
    text = ""
    for line in itertools.islice(text_lines(path), _LONGEST_HEADER):
        text += _COMMENT.sub("", plain_text(line))
        if _END.search(_COMMENT.sub("", line)):
            break
    else:
        raise VqsError("line 1: the header has no &END or /. Is the file cut short?")

    def line_of(found: re.Match[str]) -> int:
        return text.count("\n", 0, found.start()) + 1

    def setting(name: str, default: int | None = None) -> tuple[int, int]:
        found = re.search(rf"\b{name}\s*+=\s*+([-+]?[0-9]{{1,6}})(?![0-9.])", text, re.IGNORECASE)
        if found:
            return int(found.group(1)), line_of(found)
        if default is None or re.search(rf"\b{name}\b", text, re.IGNORECASE):
            raise VqsError(f"line 1: the header has no whole number for {name}. Add it.")
        return default, 1

    if found := re.search(r"(?i)\b(?:TREL|COMPLEX)\s*+=\s*+\.?[T1]|\bSYMLZ[\s=,0]*+[-1-9]", text):
        raise VqsError(f"line {line_of(found)}: {_COMPLEX}")
    if found := re.search(r"(?i)(?:END|/)[ \t]*+[-+.0-9]", text):
        raise VqsError(f"line {line_of(found)}: an integral follows the header. Give it a line.")
    (orbitals, at), (count, count_at) = setting("NORB"), setting("NELEC")
    spin = setting("MS2", count % 2)[0]
    if not 0 < orbitals <= limits.ORBITALS:
        raise VqsError(f"line {at}: NORB must be from 1 to {limits.ORBITALS:,}; it is {orbitals}.")
    up, down = (count + spin) // 2, (count - spin) // 2
    if (count + spin) % 2 or not 0 <= min(up, down) <= max(up, down) <= orbitals:
        raise VqsError(
            f"line {count_at}: NELEC = {count} and MS2 = {spin} do not fit each other and "
            f"NORB = {orbitals}. Correct the header."
        )
    is_unrestricted = bool(re.search(r"(?i)\bI?UHF\s*+=\s*+\.?[T1]", text))
    listed = re.search(r"(?i)\bORBSYM\s*+=([\s,0-9]*+)(?!\*)", text)
    symmetries = len(re.findall("[0-9]+", listed.group(1))) if listed else 0
    return _Header(orbitals, (up, down), is_unrestricted, symmetries, len(text.splitlines()))


def _stretches(path: Path, header: _Header) -> Iterator[_Lines]:
    """Yield the checked lines after the header, but for orbital energies."""
    lines, first = itertools.islice(text_lines(path), header.lines, None), header.lines + 1
    while written := list(itertools.islice(lines, _STRETCH)):
        rows = _COMMENT.sub("", plain_text("".join(written))).translate(_AS_NUMPY).split("\n")
        places = [k for k, row in enumerate(rows) if row and not row.isspace()]
        table = _table([rows[k] for k in places]) if places else np.zeros((0, 5))
        if table is None:
            place = next(k for k in places if _table([rows[k]]) is None)
            cause = f"{written[place].strip()[:60]!r} is not a real number and four orbitals."
            raise VqsError(f"line {first + place}: {_COMPLEX if '(' in rows[place] else cause}")
        part = _Lines(first + np.array(places, int), table[:, 0], table[:, 1:].astype(int) - 1)
        beyond = part.orbitals.max(axis=1) >= header.orbitals
        part.refuse(beyond, f"an orbital is beyond NORB = {header.orbitals}.")
        has_gap = (np.diff((part.orbitals >= 0).astype(int)) > 0).any(axis=1)
        part.refuse(has_gap | (part.ranks == 3), "these orbitals are those of no integral.")
        yield part.where(part.ranks != 1)
        first += len(written)


def _table(rows: list[str]) -> np.ndarray | None:
    try:
        table = np.loadtxt(rows, ndmin=2, comments=None)
    except ValueError:
        return None
    numbers = table[:, 1:]
    is_fit = table.shape[1] == 5 and (abs(table[:, 0]) < _LARGEST_VALUE).all()
    return table if is_fit and (numbers == np.clip(numbers, 0, 1e6).round()).all() else None


def _spins_by_block(part: _Lines, first: int) -> tuple[np.ndarray, int]:
    """Return each line's two spins, and the number of the block that is open after them."""
    is_end = part.ranks == 0
    blocks = first + np.cumsum(is_end) - is_end
    expected = np.array([4, 4, 4, 2, 2, 0, -1])[np.minimum(blocks, 6)]
    cause = "unrestricted integrals come in the blocks αα, ββ, αβ, α and β, each ended by zeros."
    part.refuse((part.ranks != expected) & (~is_end | (expected < 0)), cause)
    return _BLOCKS[blocks], first + int(is_end.sum())


def _check_whole(lines: _Lines, count: int, header: _Header, has_constant: bool) -> None:
    """Refuse a file that lacks the core energy, which comes last and is never left out."""
    last = lines.numbers.max(initial=header.lines)
    lacks_orbital = len(np.unique(lines.orbitals[lines.ranks == 2][:, :2])) < count
    if lacks_orbital and (0 < header.symmetries < header.orbitals or not has_constant):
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


def _all_images(
    lines: _Lines, spins: np.ndarray, is_unrestricted: bool, rounding: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return every integral that the lines stand for once: its spin orbitals, and its value."""
    rank = int(lines.ranks.max(initial=0)) or 4
    choices = [spins] if is_unrestricted else list(itertools.product((0, 1), repeat=2))
    orders = [*_ALWAYS, *_IF_REAL] if rank == 4 else [(0, 1, 0, 1), (1, 0, 1, 0)]
    modes = [2 * lines.orbitals + np.repeat(own, 2, axis=-1) for own in choices]
    images = np.concatenate([own[:, order] for own in modes for order in orders])
    sources = np.tile(np.arange(len(lines.values)), len(modes) * len(orders))
    keys = images @ (2 * limits.ORBITALS) ** np.arange(4)
    by_key = np.lexsort((sources, keys))
    is_new = np.diff(keys[by_key], prepend=-1) != 0
    sources = sources[by_key]
    earliest = lines.values[sources[is_new]]
    lines.where(sources).refuse(
        abs(lines.values[sources] - earliest[np.cumsum(is_new) - 1]) > rounding,
        "this integral was given before, with another value. Orbitals must be real, and the same "
        "for both spins unless the header has UHF=.TRUE. or IUHF=1.",
    )
    return images[by_key[is_new]], earliest


def _check_real(lines: _Lines, count: int, rounding: float) -> None:
    """Refuse complex orbitals whose zeros are left out, so that no two lines disagree.

    Their file has integrals such as (12|21) with no (12|12). Any order will do for real orbitals,
    so it takes a second sign: all the orders are listed that complex ones allow, or two orbitals
    have the same energy and the same density, as a pair with opposite L_z does.
    """
    two = lines.where((lines.ranks == 4) & (abs(lines.values) > rounding))
    listed, (i, j, k, m) = set(map(tuple, two.orbitals.tolist())), two.orbitals.T

    def are_listed(orders: list[tuple[int, ...]] | list[tuple[int, int, int, int]]) -> np.ndarray:
        images = (map(tuple, two.orbitals[:, order].tolist()) for order in orders)
        return np.array([[image in listed for image in own] for own in images], bool)

    if not (is_crossed := (i - j) * (k - m) < 0).any():
        return
    is_lone = is_crossed & ~are_listed(_IF_REAL).any(axis=0)
    coulomb, energies = np.zeros((count, count)), np.zeros(count)
    is_coulomb, one = (i == j) & (k == m), lines.where(lines.ranks == 2)
    coulomb[i[is_coulomb], k[is_coulomb]] = coulomb[k[is_coulomb], i[is_coulomb]] = two.values[
        is_coulomb
    ]
    one = one.where(one.orbitals[:, 0] == one.orbitals[:, 1])
    energies[one.orbitals[:, 0]] = one.values
    own = coulomb.diagonal()
    gaps = abs(np.add.outer(own, own) - 2 * coulomb) + abs(np.subtract.outer(energies, energies))
    has_twins = np.triu((gaps < 10 * rounding) & (coulomb != 0), 1).any()
    if has_twins or are_listed(_ALWAYS).all():
        two.refuse(is_lone, _COMPLEX)
