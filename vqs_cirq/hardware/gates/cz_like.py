"""CX, ECR and the Mølmer–Sørensen gate, each of which equals a CZ up to one-qubit gates.

A circuit is compiled and mitigated for CZ. As it is written out, those one-qubit gates are
merged into their neighbours, at no further cost.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import cirq
import numpy as np

from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.cz import Cz
from vqs_cirq.hardware.gates.native import Dressing


@cirq.value_equality
class EcrGate(cirq.Gate):
    """The echoed cross-resonance gate (XI − YX)/√2, with the control first, as in Qiskit."""

    def _num_qubits_(self) -> int:
        return 2

    def _unitary_(self) -> np.ndarray:
        x = cirq.unitary(cirq.X)
        y = cirq.unitary(cirq.Y)
        return (np.kron(x, np.eye(2)) - np.kron(y, x)) / math.sqrt(2)

    def _value_equality_values_(self) -> Any:
        return ()

    def __repr__(self) -> str:
        return "ECR"


class CzLike(Cz):
    """A gate that the chip runs where the compiler has a CZ."""

    is_dressed = True

    def __init__(self, name: str, emitted: cirq.Gate, is_directed: bool) -> None:
        self.name = name
        self.is_directed = is_directed
        self._emitted = emitted

    def emit(self, exponent: Any = None) -> cirq.Gate:
        return self._emitted

    @functools.cached_property
    def _dressing(self) -> Dressing:
        # Both gates have the same interaction in the middle of their KAK decompositions.
        cz = cirq.kak_decomposition(self.gate)
        chip = cirq.kak_decomposition(self._emitted)
        cz_before = np.array(cz.single_qubit_operations_before)
        cz_after = np.array(cz.single_qubit_operations_after)
        chip_before = np.array(chip.single_qubit_operations_before)
        chip_after = np.array(chip.single_qubit_operations_after)
        return Dressing(
            before=_as_dressing(chip_before.conj().mT @ cz_before),
            after=_as_dressing(cz_after @ chip_after.conj().mT),
        )

    @property
    def frames(self) -> np.ndarray:
        return np.stack([self._dressing.before, self._dressing.after], axis=1)[:, :, 0, 0]

    def dressing(self, angles: np.ndarray) -> Dressing:
        return self._dressing


def _as_dressing(matrices: np.ndarray) -> np.ndarray:
    """Return one unitary for each qubit on the axes of a `Dressing`, for all rows and gates."""
    gates = np.array([su2.from_matrix(matrix) for matrix in matrices])
    return gates.T[:, None, None]


CX = CzLike("cx", cirq.CX, is_directed=True)
ECR = CzLike("ecr", EcrGate(), is_directed=True)
MS = CzLike("ms", cirq.ms(math.pi / 4), is_directed=False)
