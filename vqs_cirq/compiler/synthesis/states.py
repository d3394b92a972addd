"""Any state of two qubits from all-zeros, with one CZ or √iSWAP, or two Sycamore gates.

Two states with the same Schmidt coefficients differ only by one-qubit gates. So the first gates
set those coefficients, and the last ones turn the one pair of Schmidt bases into the other.
"""

from __future__ import annotations

import math

import numpy as np

from vqs_cirq.compiler.synthesis.counts import NATIVE_ANGLES
from vqs_cirq.hardware.gates import su2

# The interactions to run, each one native gate. One Sycamore gate cannot make a Bell pair.
ENTANGLERS = {
    "cz": [(0.0, 0.0, math.pi / 2)],
    "sqrt_iswap": [(math.pi / 4, math.pi / 4, 0.0)],
    "sycamore": [NATIVE_ANGLES["sycamore"]] * 2,
}


def prepare(inputs: np.ndarray, angles: np.ndarray, gate: str) -> np.ndarray:
    """The gates around `ENTANGLERS` that make the state of two gates and then an interaction.

    `inputs` has the axes (α and β, qubit, state), `angles` has (axis, state), and the result has
    (α and β, place, state), where a place is twice the layer plus the qubit.
    """
    zeros = np.zeros((inputs.shape[2], 2, 2), complex)
    zeros[:, 0, 0] = 1
    left, schmidt, right = np.linalg.svd(_interacted(_turned(zeros, inputs), angles))
    layers, made = _entangling_layers(schmidt[:, 0], schmidt[:, 1], gate), zeros
    for layer, entangler in zip(layers, ENTANGLERS[gate], strict=True):
        made = _interacted(_turned(made, layer), np.array(entangler)[:, None])
    own_left, _, own_right = np.linalg.svd(made)
    last = np.array([left @ own_left.conj().mT, right.mT @ own_right.conj()])
    columns = last[..., 0] / np.sqrt(np.linalg.det(last))[..., None]
    return np.concatenate([*layers, np.moveaxis(columns, -1, 0)], axis=1)


def _entangling_layers(large: np.ndarray, small: np.ndarray, gate: str) -> list[np.ndarray]:
    """The gates before each entangler, which give these Schmidt coefficients."""

    def layer(alpha: np.ndarray, beta: np.ndarray, second: su2.Su2) -> np.ndarray:
        ones = np.ones(len(large), complex)
        return np.array([[alpha * ones, second[0] * ones], [beta * ones, second[1] * ones]])

    if gate == "cz":
        return [layer(large, small, su2.HADAMARD)]
    if gate == "sqrt_iswap":
        # Only |01⟩ is entangled, so its weight is the concurrence.
        return [layer(np.sqrt(2 * large * small), large - small, su2.PAULIS["X"])]
    # Each gate turns |00⟩ towards |11⟩, and a Z rotation between them cancels a part of that.
    a, b, _ = NATIVE_ANGLES[gate]
    phase = np.exp(1j * np.arccos(small / math.sin(a - b)))
    return [layer(np.ones(1), np.zeros(1), su2.ONE), layer(phase, np.zeros(1), su2.ONE)]


def _turned(states: np.ndarray, gates: np.ndarray) -> np.ndarray:
    """States are matrices, with the first qubit's bit as the row."""
    first, second = su2.to_matrix(gates).transpose(2, 3, 0, 1)
    return first @ states @ second.mT


def _interacted(states: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Even states turn into each other by a − b, and odd ones by a + b."""
    a, b, c = angles[..., None, None]
    parity = np.array([[1, -1], [-1, 1]])
    half = (a - parity * b) / 2
    mixed = np.cos(half) * states - 1j * np.sin(half) * states[:, ::-1, ::-1]
    return np.exp(-0.5j * parity * c) * mixed
