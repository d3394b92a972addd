"""Compensation of coherent errors: one-qubit gates retuned to the measured native gates.

A *run* is a sequence of native gates on one pair, with a layer of one-qubit gates around each. The
layers are fitted so that the run does with the measured gate what it would do with the ideal one.
Damped Gauss-Newton steps start from the ideal layers, for many runs at once.

A rotation by a small angle lies outside what two faulty gates can make. The nearest would then err
along the rotation's axis, which no twirl reaches, so there only the error's local part is undone.
"""

from __future__ import annotations

import cirq
import numpy as np

from vqs_cirq.hardware.gates import su2

# The matrices of X, Y and Z.
_PAULIS = [cirq.unitary(gate) for gate in (cirq.X, cirq.Y, cirq.Z)]
# The generators of a layer: X, Y and Z on the first qubit, and then on the second.
_GENERATORS = np.array(
    [np.kron(pauli, np.eye(2)) for pauli in _PAULIS]
    + [np.kron(np.eye(2), pauli) for pauli in _PAULIS]
)
# The eigenvalues of Z on the first and on the second qubit, for each basis state.
_Z_SIGNS = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
# The damping of each Gauss-Newton step. A judgement: the first steps must be short, since the
# Jacobian is singular at the ideal gates, and the last ones nearly undamped, to converge.
_DAMPINGS = np.geomspace(0.03, 1e-4, 7)
# A fit must leave under this share of the squared error that local corrections alone would. A
# judgement, whose worth is measured on the workload "mitigated" of the ablations.
_ACCEPTED = 0.1


def retune_layers(
    layers: np.ndarray, ideal: np.ndarray, measured: np.ndarray, is_first: bool
) -> np.ndarray:
    """Return the layers that make up for the error of the measured gates.

    Args:
        layers: The one-qubit gates around the native gates, by (α and β, run, layer, qubit).
        ideal: The matrix of the native gate that `layers` were made for.
        measured: For each run, that of the gate that its coupler really does.
        is_first: Whether both qubits start in 0, so that only that one state has to come out right.
    """
    # The input states, as columns. A single one is scaled to the norm of all four.
    inputs = np.eye(4)[:, :1] * 2 if is_first else np.eye(4)
    target_inverse = _partial_products(layers, ideal)[-1].conj().mT

    def squared_error(trial: np.ndarray) -> np.ndarray:
        error = target_inverse @ _partial_products(trial, measured)[-1]
        return (np.abs(_residual(error, inputs)) ** 2).sum(axis=1)

    corrections = _local_inverse(measured @ ideal.conj().T)
    corrected = layers.copy()
    corrected[:, :, 1:] = su2.product(layers[:, :, 1:], corrections[:, :, None])
    fitted = corrected
    for damping in _DAMPINGS:
        fitted = _gauss_newton_step(
            fitted,
            native=measured,
            target_inverse=target_inverse,
            inputs=inputs,
            damping=damping,
        )
    is_accepted = squared_error(fitted) < _ACCEPTED * squared_error(corrected)
    return np.where(is_accepted[:, None, None], fitted, corrected)


def pair_states(layers: np.ndarray, native: np.ndarray) -> np.ndarray:
    """Return what each run makes of |00⟩, as a matrix whose row is the first qubit's bit."""
    unitaries = _partial_products(layers, native)[-1]
    return unitaries[:, :, 0].reshape(-1, 2, 2)


def _local_inverse(error: np.ndarray) -> np.ndarray:
    """Return the Z rotations that best undo a small error, by (α and β, run, qubit)."""
    phases = np.angle(np.diagonal(error, axis1=1, axis2=2) / error[:, :1, 0])
    angles = phases @ _Z_SIGNS / 2
    return np.array([np.exp(-0.5j * angles), 0 * angles])


def _partial_products(layers: np.ndarray, native: np.ndarray) -> list[np.ndarray]:
    """Return the matrix of each run, up to and including each layer."""
    # Each is by (layer, run, row, column).
    first, second = su2.to_matrix(layers).transpose(4, 3, 2, 0, 1)
    outer = first[..., :, None, :, None] * second[..., None, :, None, :]
    layer_matrices = outer.reshape(*first.shape[:2], 4, 4)
    products = [layer_matrices[0]]
    for layer in layer_matrices[1:]:
        products.append(layer @ native @ products[-1])
    return products


def _residual(error: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """Return how the inverse of `error` moves the input states, up to a phase, by (run, entry)."""
    moved = error.conj().mT @ inputs
    overlaps = (inputs * moved).sum(axis=(1, 2))
    phases = np.exp(-1j * np.angle(overlaps))
    return (moved * phases[:, None, None] - inputs).reshape(len(error), -1)


def _gauss_newton_step(
    layers: np.ndarray,
    *,
    native: np.ndarray,
    target_inverse: np.ndarray,
    inputs: np.ndarray,
    damping: float,
) -> np.ndarray:
    """Return the layers, each followed by the small rotations that reduce the residual most."""
    products = _partial_products(layers, native)
    residual = _residual(target_inverse @ products[-1], inputs)
    runs = len(residual)

    # The Jacobian has a row for each generator after each layer, carried back to the start of the
    # run, and a last row for the global phase.
    partial = np.stack(products, axis=1)[:, :, None]
    pulled_back = partial.conj().mT @ (_GENERATORS @ (partial @ inputs))
    rotation_rows = pulled_back.reshape(runs, -1, inputs.size)
    phase_row = np.broadcast_to(inputs.ravel(), (runs, 1, inputs.size))
    jacobian = -0.5j * np.concatenate([rotation_rows, phase_row], axis=1)

    normal_matrix = (jacobian.conj() @ jacobian.mT).real + damping * np.eye(jacobian.shape[1])
    right_side = (jacobian.conj() @ residual[..., None]).real
    angles = np.linalg.solve(normal_matrix, right_side)[:, :-1, 0]

    # Each rotation is 1 − i(x·X + y·Y + z·Z), normalised.
    x, y, z = np.moveaxis(angles.reshape(*layers.shape[1:], 3), -1, 0) / 2
    norm = np.sqrt(1 + x**2 + y**2 + z**2)
    rotations = ((1 - 1j * z) / norm, (y - 1j * x) / norm)
    return np.array(su2.product(rotations, layers))
