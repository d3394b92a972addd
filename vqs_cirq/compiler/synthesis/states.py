"""This module prepares any state of two qubits from all-zeros, with the native entanglers.

Two states with the same Schmidt coefficients differ only by one-qubit gates. So the first gates
set those coefficients, and the last ones turn the one pair of Schmidt bases into the other.
"""

from __future__ import annotations

import numpy as np

from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.catalogue import native_gate


def prepare(inputs: np.ndarray, angles: np.ndarray, gate: str) -> np.ndarray:
    """Return the gates around the entanglers that prepare what two gates and an interaction do.

    `inputs` has the axes (α and β, qubit, state), `angles` has (axis, state), and the result has
    (α and β, place, state), where a place is twice the layer plus the qubit.
    """
    zeros = np.zeros((inputs.shape[2], 2, 2), complex)
    zeros[:, 0, 0] = 1
    left, schmidt, right = np.linalg.svd(_interacted(_turned(zeros, inputs), angles))
    native = native_gate(gate)
    layers = native.entangling_layers(schmidt[:, 0], schmidt[:, 1])
    made = zeros
    for layer, entangler in zip(layers, native.entanglers, strict=True):
        made = _interacted(_turned(made, layer), np.array(entangler)[:, None])
    own_left, _, own_right = np.linalg.svd(made)
    last = np.array([left @ own_left.conj().mT, right.mT @ own_right.conj()])
    columns = last[..., 0] / np.sqrt(np.linalg.det(last))[..., None]
    return np.concatenate([*layers, np.moveaxis(columns, -1, 0)], axis=1)


def _turned(states: np.ndarray, gates: np.ndarray) -> np.ndarray:
    """Apply one-qubit gates to states, which are matrices with the first qubit's bit as the row."""
    first, second = su2.to_matrix(gates).transpose(2, 3, 0, 1)
    return first @ states @ second.mT


def _interacted(states: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Apply an interaction, which mixes the even states by a − b and the odd ones by a + b."""
    a, b, c = angles[..., None, None]
    parity = np.array([[1, -1], [-1, 1]])
    half = (a - parity * b) / 2
    mixed = np.cos(half) * states - 1j * np.sin(half) * states[:, ::-1, ::-1]
    return np.exp(-0.5j * parity * c) * mixed
