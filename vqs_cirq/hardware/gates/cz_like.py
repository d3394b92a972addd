"""CX, ECR and the Mølmer–Sørensen gate each equal a CZ, up to one-qubit gates.

So a circuit is compiled and mitigated for CZ. As it is written out, those one-qubit gates are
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
    """The echoed cross-resonance gate is (XI − YX)/√2, with the control first, as in Qiskit."""

    def _num_qubits_(self) -> int:
        return 2

    def _unitary_(self) -> np.ndarray:
        x, y = cirq.unitary(cirq.X), cirq.unitary(cirq.Y)
        return (np.kron(x, np.eye(2)) - np.kron(y, x)) / math.sqrt(2)

    def _value_equality_values_(self) -> Any:
        return ()

    def __repr__(self) -> str:
        return "ECR"


class CzLike(Cz):
    """The chip runs `emitted` where the compiler has a CZ."""

    is_dressed = True

    def __init__(self, name: str, emitted: cirq.Gate, is_directed: bool) -> None:
        self.name, self._emitted, self.is_directed = name, emitted, is_directed

    def emitted(self, exponent: Any = None) -> cirq.Gate:
        return self._emitted

    @functools.cached_property
    def _dressing(self) -> Dressing:
        # Both gates have the same interaction in the middle of their KAK decompositions.
        wanted, own = map(cirq.kak_decomposition, (self.gate, self._emitted))
        firsts = np.array([kak.single_qubit_operations_before for kak in (own, wanted)])
        lasts = np.array([kak.single_qubit_operations_after for kak in (own, wanted)])
        before = list(map(su2.from_matrix, firsts[0].conj().mT @ firsts[1]))
        after = list(map(su2.from_matrix, lasts[1] @ lasts[0].conj().mT))
        return Dressing(np.array(before).T[:, None, None], np.array(after).T[:, None, None])

    @property
    def frames(self) -> np.ndarray:
        return np.stack(self._dressing[:2], axis=1)[:, :, 0, 0]

    def dressing(self, angles: np.ndarray) -> Dressing:
        return self._dressing


CX = CzLike("cx", cirq.CX, is_directed=True)
ECR = CzLike("ecr", EcrGate(), is_directed=True)
MS = CzLike("ms", cirq.ms(math.pi / 4), is_directed=False)
