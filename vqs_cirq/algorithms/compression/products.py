"""Products of one-site or two-site states that lie near a matrix product state.

A fit begins from them. The pairs find a state's own structure, such as the singlets of a
Heisenberg chain or the Bell pairs of a purification.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from vqs_cirq.model.operators.pauli import MATRICES
from vqs_cirq.simulators.tensors.bricks import Bricks, LayerKind
from vqs_cirq.simulators.tensors.mps import Mps

# The basis states of two sites that have one charge.
_SECTORS = {"number": ([0], [1, 2], [3]), "parity": ([0, 3], [1, 2])}


def product_gates(target: Mps, charge: str | None) -> list[np.ndarray]:
    """Return one-qubit gates that make a product state near the target."""
    gates, _ = _project(target, [1] * len(target), charge)
    return gates


def pair_circuit(target: Mps, parity: int, charge: str | None) -> tuple[Bricks, float]:
    """Return a circuit near the target that entangles only in its first layer, and its loss."""
    pairs, last_singles = divmod(len(target) - parity, 2)
    widths = [1] * parity + [2] * pairs + [1] * last_singles
    gates, loss = _project(target, widths, charge)
    bricks = Bricks.idle(len(target), (LayerKind.GENERAL, LayerKind.LOCAL), parity, charge)
    for number, gate in enumerate(gates[parity : parity + pairs]):
        bricks.factors[number, -1] = gate
    ends = [(0, gates[0])] * parity + [(len(target) - 1, gates[-1])] * last_singles
    return bricks.after(ends), loss


def _project(
    target: Mps, widths: Sequence[int], charge: str | None
) -> tuple[list[np.ndarray], float]:
    """Project block after block on its likeliest state, which has one charge if that is given.

    Returns:
        The gates that make those states of all-zeros, and −log of their product's fidelity.
    """
    state = target.copy()
    state.move_to(0)
    tensors = iter(state.tensors)
    carried = np.ones(1)
    gates = []
    loss = 0.0
    for width in widths:
        for _ in range(width):
            carried = np.tensordot(carried, next(tensors)[:, :, 0], 1)
        rows = carried.reshape(2**width, -1)
        gates.append(_likeliest_gate(rows, charge))
        carried = gates[-1][:, 0].conj() @ rows
        amplitude = np.linalg.norm(carried)
        carried /= amplitude
        loss -= 2 * math.log(amplitude)
    return gates, loss


def _likeliest_gate(rows: np.ndarray, charge: str | None) -> np.ndarray:
    """Return a unitary whose first column is the state with most weight in these amplitudes."""
    if not charge:
        return np.linalg.svd(rows).U
    if len(rows) == 2:
        likeliest_bit = np.linalg.norm(rows, axis=1).argmax()
        return MATRICES["X" if likeliest_bit else "I"]
    sector = max(_SECTORS[charge], key=lambda states: np.linalg.norm(rows[states], 2))
    within = np.zeros_like(rows)
    within[sector] = rows[sector]
    return np.linalg.svd(within).U
