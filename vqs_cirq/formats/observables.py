"""The observables of a problem file, with patterns that stand for every site or bond."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import cirq

from vqs_cirq.formats.operators import names_hamiltonian, read_operator
from vqs_cirq.formats.overrides import plain_key
from vqs_cirq.formats.schema import OPERATOR_KEYS, PATTERN_KEYS, SECTIONS
from vqs_cirq.model.operators.forms import operator_of_text
from vqs_cirq.model.operators.pauli import Pauli, bits_of
from vqs_cirq.model.operators.sums import Operator, Part
from vqs_cirq.support.checks import whole
from vqs_cirq.support.errors import InputWarning, VqsError, warn
from vqs_cirq.support.text.tables import Table, locate_errors


def read_observables(
    top: Table, hamiltonian: Operator | None, sites: Sequence[cirq.Qid], folder: Path
) -> dict[str, Operator]:
    """Return each observable by its name. `sites` are the system's qubits, in order."""
    observables: dict[str, Operator] = {}
    for name, data in top.mapping("observables").items():
        if name == "time":
            raise VqsError("An observable cannot be named time, which is the first column.")
        _check_not_misplaced(name, data)
        key = f"observables.{name}"
        table = Table(data if isinstance(data, dict) else {}, OPERATOR_KEYS + PATTERN_KEYS, key)
        if set(table) & set(PATTERN_KEYS):
            added = _expand_pattern(name, table, hamiltonian, sites)
        elif hamiltonian and names_hamiltonian(data):
            added = {name: hamiltonian}
        else:
            added = {name: read_operator(data, key, folder)}
        repeated = added.keys() & observables.keys()
        if repeated:
            raise VqsError(f"Two observables would be named {min(repeated)}. Rename {name}.")
        observables.update(added)
    return observables


def _check_not_misplaced(name: str, data: Any) -> None:
    """Refuse a key that was added at the end of a file, and so fell into this last table."""
    homes = [home for home in ("backend", "evolve", "ansatz") if plain_key(name) in SECTIONS[home]]
    names_a_qubit = re.search(r"(?i)[xyz]_?[0-9]", str(data))
    is_operator = names_a_qubit or names_hamiltonian(data) or isinstance(data, dict)
    if homes and not is_operator:
        raise VqsError(
            f"{name} stands under [observables], and is no operator. It looks like a setting: "
            f"move it under [{homes[0]}]."
        )
    if isinstance(data, int | float):
        warn(
            f"The observable {name} is the constant {data}. Is it in the wrong table?", InputWarning
        )


def _expand_pattern(
    name: str, table: Table, hamiltonian: Operator | None, sites: Sequence[cirq.Qid]
) -> dict[str, Operator]:
    """Return an observable for each place where the pattern fits, or their mean."""
    kind = table.one_of(("each", "mean"))
    table.only([kind, "sites"], f"with {kind}")
    text = table.text(kind)
    with locate_errors(table.path(kind)):
        terms, width = _parse_pattern(text)

    site_numbers = [
        qubit.x if isinstance(qubit, cirq.LineQubit) else wire for wire, qubit in enumerate(sites)
    ]
    chosen = _chosen_sites(table, site_numbers)
    places = [
        place
        for place in _places(width, hamiltonian, sites)
        if all(site_numbers[wire] in chosen for wire in place)
    ]
    if not places:
        raise VqsError(
            f"{table.path(kind)} spans {width} sites, and fits nowhere. Give more sites."
        )
    if kind == "mean":
        return {name: Operator((Part(_mean_over(places, terms), tuple(sites)),), table.name)}

    observables = {}
    for place in places:
        suffix = "_".join(str(site_numbers[wire]) for wire in place)
        qubits = tuple(sites[wire] for wire in place)
        observables[name + suffix] = Operator((Part(terms, qubits),), table.name)
    return observables


def _chosen_sites(table: Table, site_numbers: Sequence[int]) -> set[int]:
    listed = table.items("sites", site_numbers)
    chosen = {whole(table.path("sites"), number, least=0) for number in listed}
    unknown = chosen - set(site_numbers)
    if unknown:
        raise VqsError(f"{table.path('sites')} has {min(unknown)}, which is no site of the system.")
    return chosen


def _mean_over(
    places: Sequence[tuple[int, ...]], terms: Mapping[Pauli, complex]
) -> dict[Pauli, complex]:
    mean: dict[Pauli, complex] = defaultdict(complex)
    for place in places:
        for pauli, weight in terms.items():
            mean[pauli.relabelled(dict(enumerate(place)))] += weight / len(places)
    return dict(mean)


def _parse_pattern(text: str) -> tuple[dict[Pauli, complex], int]:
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
    """Return the Hamiltonian's bonds for two sites, if it has any, and else each run of sites."""
    if hamiltonian and width == 2:
        supports = (pauli.support for pauli in hamiltonian.wired(sites).paulis)
        bonds = {tuple(bits_of(support)) for support in supports if support.bit_count() == 2}
        if bonds:
            return sorted(bonds)
    return [tuple(range(first, first + width)) for first in range(len(sites) - width + 1)]
