"""This module reads a problem file's observables, with patterns that stand for every site."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import cirq

from vqs_cirq.formats.operators import read_operator
from vqs_cirq.formats.schema import OPERATOR_KEYS, PATTERN_KEYS, SECTIONS
from vqs_cirq.model.operators.forms import operator_of_text
from vqs_cirq.model.operators.pauli import Pauli, bits_of
from vqs_cirq.model.operators.sums import Operator, Part
from vqs_cirq.support.checks import whole
from vqs_cirq.support.errors import InputWarning, VqsError, warn
from vqs_cirq.support.text.tables import Table, located


def read_observables(
    top: Table, hamiltonian: Operator | None, sites: Sequence[cirq.Qid], folder: Path
) -> dict[str, Operator]:
    """Return each observable by its name. `sites` are the system's qubits, in order."""
    found: dict[str, Operator] = {}
    for name, data in top.mapping("observables").items():
        if name == "time":
            raise VqsError("An observable cannot be named time, which is the first column.")
        _check_not_misplaced(name, data)
        place = f"observables.{name}"
        table = Table(data if isinstance(data, dict) else {}, OPERATOR_KEYS + PATTERN_KEYS, place)
        if set(table) & set(PATTERN_KEYS):
            named = _of_pattern(name, table, hamiltonian, sites)
        elif hamiltonian and str(data).strip().lower() in ("h", "hamiltonian"):
            named = {name: hamiltonian}
        else:
            named = {name: read_operator(data, place, folder)}
        if twice := named.keys() & found.keys():
            raise VqsError(f"Two observables would be named {min(twice)}. Rename {name}.")
        found |= named
    return found


def _check_not_misplaced(name: str, data: Any) -> None:
    """Refuse a key that was added at the end of a file, and so fell into this last table."""
    key = name.strip().lower().replace("-", "_")
    home = next((own for own in ("backend", "evolve", "ansatz") if key in SECTIONS[own]), None)
    names_a_qubit = re.search(r"(?i)[xyz]_?[0-9]|^\s*h(amiltonian)?\s*$", str(data))
    if home and not (names_a_qubit or isinstance(data, dict)):
        raise VqsError(
            f"{name} stands under [observables], and is no operator. It looks like a setting: "
            f"move it under [{home}]."
        )
    if isinstance(data, int | float):
        warn(
            f"The observable {name} is the constant {data}. Is it in the wrong table?", InputWarning
        )


def _of_pattern(
    name: str, table: Table, hamiltonian: Operator | None, sites: Sequence[cirq.Qid]
) -> dict[str, Operator]:
    kind = table.one_of(("each", "mean"))
    table.only([kind, "sites"], f"with {kind}")
    text = table.text(kind)
    with located(table.path(kind)):
        terms, width = _pattern(text)
    numbers = {k: q.x if isinstance(q, cirq.LineQubit) else k for k, q in enumerate(sites)}
    listed = table.items("sites", numbers.values())
    chosen = {whole(table.path("sites"), number, least=0) for number in listed}
    if unknown := chosen - set(numbers.values()):
        raise VqsError(f"{table.path('sites')} has {min(unknown)}, which is no site of the system.")
    places = [p for p in _places(width, hamiltonian, sites) if {numbers[w] for w in p} <= chosen]
    if not places:
        raise VqsError(
            f"{table.path(kind)} spans {width} sites, and fits nowhere. Give more sites."
        )
    if kind == "each":
        return {
            name + "_".join(str(numbers[wire]) for wire in place): Operator(
                (Part(terms, tuple(sites[wire] for wire in place)),), table.name
            )
            for place in places
        }
    mean: dict[Pauli, complex] = defaultdict(complex)
    for place in places:
        for pauli, weight in terms.items():
            mean[pauli.relabelled(dict(enumerate(place)))] += weight / len(places)
    return {name: Operator((Part(dict(mean), tuple(sites)),), table.name)}


def _pattern(text: str) -> tuple[dict[Pauli, complex], int]:
    """Return a pattern's terms, and the sites that they span. Letters are read from the left."""
    # Letters alone may be in either case, since no number or function can be meant.
    is_letters = re.fullmatch(r"(?i)[xyzi\s+-]*", text)
    part, *others = operator_of_text(text.upper() if is_letters else text, "left").parts
    width = max((pauli.support.bit_length() for pauli in part.terms), default=0)
    if others or part.envelope or part.qubits or not width:
        raise VqsError('A pattern is a constant operator such as "Z", "XX + YY" or "Z0 Z2".')
    return part.terms, width


def _places(
    width: int, hamiltonian: Operator | None, sites: Sequence[cirq.Qid]
) -> list[tuple[int, ...]]:
    """Put two sites on the Hamiltonian's bonds, if it has any. Slide others along the sites."""
    paulis = hamiltonian.wired(sites).paulis if hamiltonian and width == 2 else ()
    bonds = {tuple(bits_of(p.support)) for p in paulis if p.support.bit_count() == 2}
    return sorted(bonds) or [tuple(range(k, k + width)) for k in range(len(sites) - width + 1)]
