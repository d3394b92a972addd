"""FCIDUMP files: the integrals of restricted, real orbitals, in chemists' order (ij|kl)."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.text.typography import NUMBER, plain_text

# The table of (ij|kl) then takes 100 MB.
_MOST_ORBITALS = 60
_END = re.compile(r"[&$]\s*+END\b|/", re.IGNORECASE)
_VALUE = re.compile(rf"[-+]?{NUMBER}")
# Two lines for one integral may differ by their rounding.
_ROUNDING = 1e-7


class Integrals(NamedTuple):
    """H = constant + Σ one[i, j]·a†ᵢaⱼ + ½ Σ two[i, j, k, l]·a†ᵢa†ₖaₗaⱼ, summed over the spins.

    Attributes:
        electrons: How many have spin up, and how many down.
    """

    constant: float
    one: np.ndarray
    two: np.ndarray
    electrons: tuple[int, int]


def read_fcidump(text: str) -> Integrals:
    """An integral stands for all that its symmetries make equal to it."""
    text = plain_text(text)
    end = _END.search(text)
    if end is None:
        raise VqsError("line 1: the header has no &END or /. Is the file cut short?")
    orbitals, electrons = _header(text[: end.start()])
    tables = {rank: np.full((orbitals,) * rank, np.nan) for rank in (0, 2, 4)}
    first = text.count("\n", 0, end.end()) + 1
    for line, value, indices in _lines(text[end.end() :], first, orbitals):
        table = tables[len(indices)]
        if abs(table[indices] - value) > _ROUNDING:
            raise VqsError(
                f"line {line}: this integral was given before, as {table[indices]:.10g}. Orbitals "
                "must be real and the same for both spins; write the file from a restricted run."
            )
        for equal in _equals(indices):
            table[equal] = value
    if np.isnan(tables[2].diagonal()).any():
        raise VqsError(
            f"line {text.rstrip().count(chr(10)) + 1}: the file ends, and an orbital has no "
            "one-electron integral. Is it cut short, or NORB too large?"
        )
    constant, one, two = map(np.nan_to_num, tables.values())
    return Integrals(float(constant), one, two, electrons)


def _header(text: str) -> tuple[int, tuple[int, int]]:
    def setting(name: str, default: int | None = None) -> tuple[int, int]:
        """Its value and its line."""
        found = re.search(rf"\b{name}\s*+=\s*+([-+]?[0-9]{{1,6}})(?![0-9.])", text, re.IGNORECASE)
        if found:
            return int(found.group(1)), text.count("\n", 0, found.start()) + 1
        if default is None or re.search(rf"\b{name}\b", text, re.IGNORECASE):
            raise VqsError(f"line 1: the header has no whole number for {name}. Add it.")
        return default, 1

    if found := re.search(r"\bI?UHF\s*+=\s*+\.?[T1]", text, re.IGNORECASE):
        line = text.count("\n", 0, found.start()) + 1
        raise VqsError(f"line {line}: the orbitals are unrestricted. Write restricted ones.")
    (orbitals, line), (count, count_line) = setting("NORB"), setting("NELEC")
    spin = setting("MS2", count % 2)[0]
    if not 0 < orbitals <= _MOST_ORBITALS:
        raise VqsError(f"line {line}: NORB must be from 1 to {_MOST_ORBITALS}; it is {orbitals}.")
    up, down = (count + spin) // 2, (count - spin) // 2
    if (count + spin) % 2 or not 0 <= min(up, down) <= max(up, down) <= orbitals:
        raise VqsError(
            f"line {count_line}: NELEC = {count} and MS2 = {spin} do not fit each other and "
            f"NORB = {orbitals}. Correct the header."
        )
    return orbitals, (up, down)


def _lines(text: str, first: int, orbitals: int) -> Iterator[tuple[int, float, tuple[int, ...]]]:
    """Each integral's line, value and orbitals from 0. Orbital energies are passed over."""
    for line, content in enumerate(text.split("\n"), first):
        words = content.replace(",", " ").split()
        if not words:
            continue
        value = words[0].lower().replace("d", "e")
        is_whole = all(re.fullmatch("[0-9]{1,6}", word) for word in words[1:])
        if (
            len(words) != 5
            or not is_whole
            or not _VALUE.fullmatch(value)
            or abs(float(value)) > 1e12
        ):
            raise VqsError(
                f"line {line}: {content.strip()[:60]!r} is not a real number and four orbitals."
            )
        numbers = list(map(int, words[1:]))
        used = tuple(number - 1 for number in numbers if number)
        if max(numbers) > orbitals:
            raise VqsError(f"line {line}: orbital {max(numbers)} is beyond NORB = {orbitals}.")
        if len(used) == 3 or any(numbers[len(used) :]):
            raise VqsError(f"line {line}: the orbitals {numbers} are those of no integral.")
        if len(used) != 1:
            yield line, float(value), used


def _equals(indices: tuple[int, ...]) -> list[tuple[int, ...]]:
    left, right = indices[:2], indices[2:]
    sides = [(a, b) for a in (left, left[::-1]) for b in (right, right[::-1])]
    return [a + b for a, b in sides] + [b + a for a, b in sides]
