"""One-qubit gates are retuned here, so that measured native gates do what ideal ones would.

Gauss-Newton steps start from the ideal gates, for many runs at once. A rotation by a small angle
lies outside what two faulty gates can make. The nearest would then err along the rotation's own
axis, which no twirl reaches, so there only the error's local part is undone.
"""

from __future__ import annotations

import cirq
import numpy as np

from vqs_cirq.hardware.gates import su2

_PAULIS = [cirq.unitary(gate) for gate in (cirq.X, cirq.Y, cirq.Z)]
_GENERATORS = np.array(
    [np.kron(p, np.eye(2)) for p in _PAULIS] + [np.kron(np.eye(2), p) for p in _PAULIS]
)
# The damping of each step. It keeps the first steps short, where the ideal gates are singular.
_DAMPINGS = np.geomspace(0.03, 1e-4, 7)
# A solution must leave under this share of the error that local corrections alone would.
_ACCEPTED = 0.1


def retuned(
    layers: np.ndarray, ideal: np.ndarray, measured: np.ndarray, is_first: bool
) -> np.ndarray:
    """Return new `layers` between the native gates, by (α and β, run, layer, qubit).

    Args:
        ideal: The matrix of the native gate that `layers` were made for.
        measured: For each run, that of the gate that its coupler really does.
        is_first: Whether both qubits start in 0, so that only that one state has to come out right.
    """
    start = np.eye(4)[:, :1] * 2 if is_first else np.eye(4)
    undone = _products(layers, ideal)[-1].conj().mT
    fallback = layers.copy()
    undoing = _local_inverse(measured @ ideal.conj().T)
    fallback[:, :, 1:] = su2.product(layers[:, :, 1:], undoing[:, :, None])
    found = fallback
    for damping in _DAMPINGS:
        found = _improved(found, measured, undone, start, damping)
    wholes = (undone @ _products(own, measured)[-1] for own in (found, fallback))
    left, allowed = (_misfit(whole, start)[1] for whole in wholes)
    return np.where((left < _ACCEPTED * allowed)[:, None, None], found, fallback)


def pair_states(layers: np.ndarray, native: np.ndarray) -> np.ndarray:
    """Return what each run makes of all-zeros, as a matrix whose row is the first qubit's bit."""
    return _products(layers, native)[-1][:, :, 0].reshape(-1, 2, 2)


def _local_inverse(error: np.ndarray) -> np.ndarray:
    """Return the Z rotations that best undo a small error, by (α and β, run, qubit)."""
    phases = np.angle(np.diagonal(error, 0, 1, 2) / error[:, :1, 0])
    angles = phases @ [[1, 1], [1, -1], [-1, 1], [-1, -1]] / 2
    return np.array([np.exp(-0.5j * angles), 0 * angles])


def _products(layers: np.ndarray, native: np.ndarray) -> list[np.ndarray]:
    """Return the matrix of each run, up to and with each layer."""
    first, second = su2.to_matrix(layers).transpose(4, 3, 2, 0, 1)
    outer = first[..., :, None, :, None] * second[..., None, :, None, :]
    both = outer.reshape(*first.shape[:2], 4, 4)
    products = [both[0]]
    for layer in both[1:]:
        products.append(layer @ native @ products[-1])
    return products


def _misfit(error: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return how `error`'s inverse moves `start`, its phase aside, and that length squared."""
    moved = error.conj().mT @ start
    phases = np.exp(-1j * np.angle((start * moved).sum(axis=(1, 2))))
    change = (moved * phases[:, None, None] - start).reshape(len(error), -1)
    return change, (np.abs(change) ** 2).sum(axis=1)


def _improved(
    layers: np.ndarray, native: np.ndarray, undone: np.ndarray, start: np.ndarray, damping: float
) -> np.ndarray:
    products = _products(layers, native)
    change, _ = _misfit(undone @ products[-1], start)
    # A turn after a layer, carried back to the start of the run. The last column is the phase.
    partial = np.stack(products, axis=1)[:, :, None]
    pulled_back = partial.conj().mT @ (_GENERATORS @ (partial @ start))
    turns = pulled_back.reshape(len(change), -1, start.size)
    phase = np.broadcast_to(start.ravel(), (len(change), 1, start.size))
    slopes = -0.5j * np.concatenate([turns, phase], axis=1)
    normal = (slopes.conj() @ slopes.mT).real + damping * np.eye(slopes.shape[1])
    angles = np.linalg.solve(normal, (slopes.conj() @ change[..., None]).real)[:, :-1, 0]
    x, y, z = np.moveaxis(angles.reshape(*layers.shape[1:], 3), -1, 0) / 2
    norm = np.sqrt(1 + x**2 + y**2 + z**2)
    return np.array(su2.product(((1 - 1j * z) / norm, (y - 1j * x) / norm), layers))
