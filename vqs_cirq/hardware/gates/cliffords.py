"""Paulis as numbers, and what Clifford gates do to them.

A one-qubit Pauli's *code* is its place in IXYZ, so that a product is an exclusive or, up to a
phase. The code of a Pauli on a pair is four times that of the first qubit, plus that of the second.
"""

from __future__ import annotations

import functools

import cirq
import numpy as np
import stim

from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.catalogue import native_gate

LETTERS = "IXYZ"
# The Paulis as gates, by (α and β, code).
PAULI_GATES = np.array([su2.PAULIS[letter] for letter in LETTERS]).T


def anticommute(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return whether one-qubit Paulis anticommute, given their codes."""
    return (first != 0) & (second != 0) & (first != second)


@functools.cache
def stim_name(gate: str) -> str:
    """Return Stim's name for the Clifford gate that circuits of this native gate are made of."""
    tableau = stim.Tableau.from_unitary_matrix(cirq.unitary(native_gate(gate).gate), endian="big")
    return next(
        name for name, data in stim.gate_data().items() if data.is_unitary and _is(data, tableau)
    )


def _is(data: stim.GateData, tableau: stim.Tableau) -> bool:
    return data.is_two_qubit_gate and data.tableau == tableau


@functools.cache
def pauli_images(gate: str) -> np.ndarray:
    """Return the code of G·P·G† for the code of each Pauli P on a pair. It is its own inverse."""
    tableau = stim.Tableau.from_named_gate(stim_name(gate))
    images = [tableau(stim.PauliString(divmod(code, 4))) for code in range(16)]
    return np.array([4 * image[0] + image[1] for image in images], np.uint8)


@functools.cache
def one_qubit_cliffords() -> tuple[list[str], np.ndarray]:
    """Return Stim's names of the 24 one-qubit Cliffords, and the gates by (α and β, Clifford)."""
    names = []
    gates = []
    for name, data in stim.gate_data().items():
        if data.is_unitary and data.is_single_qubit_gate:
            names.append(name)
            gates.append(su2.from_matrix(data.unitary_matrix.astype(complex)))
    # Stim's matrices have single precision. The square of each true part is a multiple of ¼.
    parts = np.array(gates).view(float)
    exact = np.sign(parts) * np.sqrt(np.round(4 * parts**2) / 4)
    return names, exact.view(complex).T


def nearest_cliffords(gates: np.ndarray) -> np.ndarray:
    """Return the place in `one_qubit_cliffords` of the nearest to each gate, by (α and β, …)."""
    _, cliffords = one_qubit_cliffords()
    overlaps = np.tensordot(cliffords.conj(), gates, axes=(0, 0)).real
    return np.abs(overlaps).round(9).argmax(axis=0)
