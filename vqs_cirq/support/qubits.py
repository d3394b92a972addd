"""Qubits as plain data: 3 is a LineQubit, [4, 5] a GridQubit, and "a" a NamedQubit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import cirq

from vqs_cirq.support.errors import VqsError


def decode_qubit(data: Any) -> cirq.Qid:
    """Return the qubit that `data` names."""
    if type(data) is int:
        return cirq.LineQubit(data)
    if isinstance(data, list) and len(data) == 2 and all(type(part) is int for part in data):
        return cirq.GridQubit(*data)
    if isinstance(data, str) and data:
        return cirq.NamedQubit(data)
    raise VqsError(f'{data!r:.60} is no qubit. Write a number, [row, column] or a "name".')


def encode_qubit(qubit: cirq.Qid) -> Any:
    """Return the data that `decode_qubit` reads. Any other type of qubit is stored by name."""
    if isinstance(qubit, cirq.LineQubit):
        return int(qubit.x)
    if isinstance(qubit, cirq.GridQubit):
        return [int(qubit.row), int(qubit.col)]
    return str(qubit)


def encode_layout(layout: Mapping[cirq.Qid, cirq.Qid]) -> list[list[Any]]:
    """Return pairs of an ansatz's qubit and its place on the device."""
    return [[encode_qubit(logical), encode_qubit(physical)] for logical, physical in layout.items()]
