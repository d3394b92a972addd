"""Pauli twirls of whole layers and of the readout, with errors put in on purpose.

Each layer, with its resting qubits, stands between a random Pauli and the one that undoes it. Its
noise then acts as a Pauli channel (Wallman and Emerson, arXiv 1512.01098). A last random Pauli
flips bits that are flipped back after the readout, so that a readout error only damps each string
(van den Berg, Minev and Temme, arXiv 2012.09738). All Paulis merge into pulses that are there
anyway.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.cliffords import PAULI_GATES, pauli_images
from vqs_cirq.scheduler.mitigation.amplified.layers import LayeredCircuit

# The codes of the Paulis on a pair that commute with XY. Every other Pauli changes sign under half
# of them, so that its coherent error cancels to first order in rows that take one each.
_BALANCED_ON_PAIRS = np.array([0, 2, 4, 6, 9, 11, 13, 15], np.uint8)
# The same for a qubit by itself.
_BALANCED_ON_QUBITS = np.array([0, 1, 2, 3, 0, 1, 2, 3], np.uint8)
# The number of rows that balance each other.
BALANCED_ROWS = len(_BALANCED_ON_PAIRS)


class Twirled(NamedTuple):
    """The rows of a twirled circuit.

    Attributes:
        gates: The gate at each site of the circuit's shape, by (α and β, row, site).
        flips: Whether each measured bit comes out inverted, by (row, column).
    """

    gates: np.ndarray
    flips: np.ndarray


def twirl(
    circuit: LayeredCircuit,
    rows: int,
    generator: np.random.Generator,
    *,
    is_balanced: bool,
    errors: np.ndarray | None = None,
) -> Twirled:
    """Return random rows that all do what the circuit does, but for the `errors`.

    Args:
        circuit: The circuit.
        rows: How many to draw.
        generator: Draws them.
        is_balanced: Whether they come in blocks of `BALANCED_ROWS`, or are all independent.
        errors: The codes of Paulis to put after the layers, by (row, layer, qubit).
    """
    images = pauli_images(circuit.origin.gate)
    moments = len(circuit.pulses)
    # By (row, moment, qubit): the Paulis that begin and that end each moment of pulses.
    leading = np.zeros((rows, moments, circuit.width), np.uint8)
    trailing = np.zeros_like(leading)

    def draw(balanced: np.ndarray, columns: int) -> np.ndarray:
        return _draw_paulis(balanced if is_balanced else None, rows, columns, generator)

    for number, layer in enumerate(circuit.layers):
        if layer.keeps_twirl:
            after = trailing[:, number - 1]
        else:
            after = draw(_BALANCED_ON_QUBITS, circuit.width) % 4 * circuit.is_live[number]
        before = after.copy()
        if layer.pairs:
            first, second = np.array(layer.pairs).T
            codes = draw(_BALANCED_ON_PAIRS, len(layer.pairs))
            after[:, first], after[:, second] = np.divmod(codes, 4)
            before[:, first], before[:, second] = np.divmod(images[codes], 4)
        trailing[:, number] = before
        leading[:, number + 1] = after
    if errors is not None:
        leading[:, 1:] ^= errors * circuit.is_live[:-1]

    # Codes 0 and 1 are the identity and X.
    flips = draw(_BALANCED_ON_QUBITS, len(circuit.origin.measured)) % 2
    trailing[:, -1, circuit.origin.measured] = flips

    is_site = circuit.is_live
    gates = su2.product(circuit.gates[:, None, is_site], PAULI_GATES[:, leading[:, is_site]])
    gates = su2.product(PAULI_GATES[:, trailing[:, is_site]], gates)
    return Twirled(np.array(gates), flips)


def _draw_paulis(
    balanced: np.ndarray | None, rows: int, columns: int, generator: np.random.Generator
) -> np.ndarray:
    """Draw codes on pairs, by (row, column). A block has one code times all that are `balanced`."""
    if balanced is None:
        return generator.integers(16, size=(rows, columns), dtype=np.uint8)
    blocks = rows // len(balanced)
    shared = generator.integers(16, size=(blocks, 1, columns), dtype=np.uint8)
    return generator.permuted(shared ^ balanced[:, None], axis=1).reshape(rows, columns)
