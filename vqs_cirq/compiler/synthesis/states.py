"""Two-qubit state preparation from |00⟩ with the native entanglers, by the Schmidt decomposition.

Two states with the same Schmidt coefficients differ only by one-qubit gates. So the first gates
set those coefficients, and the last ones turn the one pair of Schmidt bases into the other.

A state is held as a 2 × 2 matrix, whose row is the first qubit's bit.
"""

from __future__ import annotations

import numpy as np

from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.catalogue import native_gate


def prepare(inputs: np.ndarray, angles: np.ndarray, gate: str) -> np.ndarray:
    """Return the one-qubit gates around the entanglers that prepare each of several states.

    Args:
        inputs: The gates that act first on |00⟩ in each state, by (α and β, qubit, state).
        angles: The interaction that follows them, by (axis, state).
        gate: The name of the native gate.

    Returns:
        The gates by (α and β, place, state), where a place is twice the layer plus the qubit.
    """
    zero_states = np.zeros((inputs.shape[2], 2, 2), complex)
    zero_states[:, 0, 0] = 1
    targets = _apply_interaction(_apply_layer(zero_states, inputs), angles)
    target_left, schmidt, target_right = np.linalg.svd(targets)

    native = native_gate(gate)
    layers = native.entangling_layers(schmidt[:, 0], schmidt[:, 1])
    states = zero_states
    for layer, entangler in zip(layers, native.entanglers, strict=True):
        states = _apply_layer(states, layer)
        states = _apply_interaction(states, np.array(entangler)[:, None])

    left, _, right = np.linalg.svd(states)
    basis_changes = np.array([target_left @ left.conj().mT, target_right.mT @ right.conj()])
    # α and β are the first column of a matrix whose determinant is 1.
    last_layer = basis_changes[..., 0] / np.sqrt(np.linalg.det(basis_changes))[..., None]
    return np.concatenate([*layers, np.moveaxis(last_layer, -1, 0)], axis=1)


def _apply_layer(states: np.ndarray, gates: np.ndarray) -> np.ndarray:
    """Apply a one-qubit gate to each qubit of each state."""
    first, second = su2.to_matrix(gates).transpose(2, 3, 0, 1)
    return first @ states @ second.mT


def _apply_interaction(states: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Apply an interaction, which mixes the even states by a − b and the odd ones by a + b."""
    a, b, c = angles[..., None, None]
    parity = np.array([[1, -1], [-1, 1]])
    half_angle = (a - parity * b) / 2
    flipped = states[:, ::-1, ::-1]
    mixed = np.cos(half_angle) * states - 1j * np.sin(half_angle) * flipped
    return np.exp(-0.5j * parity * c) * mixed
