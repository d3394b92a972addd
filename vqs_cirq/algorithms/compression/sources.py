"""The source of a compression: whatever is to be compressed, or to be evolved from."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import itertools
from collections.abc import Iterator
from typing import Any, Protocol, TypeAlias

import cirq
import numpy as np

from vqs_cirq.algorithms.compression.networks import WHOLE, read_network
from vqs_cirq.algorithms.growth.growth import with_all_qubits
from vqs_cirq.model.ansatz import AnsatzLike, as_ansatz
from vqs_cirq.model.circuits.blocks import FusedGate, blocks_of
from vqs_cirq.model.circuits.starts import is_state, state_qubits, state_vector, subsystems_of_start
from vqs_cirq.model.dynamics import RealTime
from vqs_cirq.model.operators.subsystems import check_subsystems
from vqs_cirq.model.operators.sums import Operator
from vqs_cirq.simulators.tensors.mps import Mps, Truncation
from vqs_cirq.support.errors import VqsError


class TensorNetwork(Protocol):
    """A state of quimb, such as a `MatrixProductState`, or TeNPy's `MPS`."""

    @property
    def L(self) -> int: ...


SourceLike: TypeAlias = AnsatzLike | TensorNetwork


@dataclasses.dataclass(frozen=True, eq=False)
class Source:
    """A circuit on `qubits`, or else a `state` whose site k is the k-th of them.

    Attributes:
        vector: The state's amplitudes with all their digits, if it was given by them.
    """

    qubits: tuple[cirq.Qid, ...]
    circuit: cirq.AbstractCircuit | None = None
    state: Mps | None = None
    vector: np.ndarray | None = None

    @classmethod
    def of(cls, given: Any, hamiltonian: Operator | None = None) -> Source:
        """Read it. A state belongs to the qubits of H, and a circuit gains those that it lacks."""
        named = hamiltonian.qubits() if hamiltonian else []
        vector = None
        state = given if isinstance(given, Mps) else read_network(given)
        if is_state(given) and not isinstance(given, str):
            vector = state_vector(given)
            state = Mps.of_vector(vector, WHOLE)
        if state is not None:
            qubits = tuple(state_qubits(len(state), named))
            if hamiltonian:
                dims = hamiltonian.name, hamiltonian.wired(qubits).subsystems
                check_subsystems([("The start", subsystems_of_start(given)), dims])
            return cls(qubits, state=state, vector=vector)
        ansatz = as_ansatz(given, named)
        if ansatz.parameters or ansatz.environment or ansatz.postselect:
            raise VqsError(
                "Only a pure state with no free parameter can be compressed. Resolve the circuit's "
                "symbols, and drop its environment and its measurements in mid-circuit."
            )
        if hamiltonian:
            ansatz = with_all_qubits(ansatz, RealTime(hamiltonian))
        return cls(ansatz.system, ansatz.circuit)

    @functools.cached_property
    def blocks(self) -> list[FusedGate]:
        """The circuit's gates, fused."""
        return [] if self.circuit is None else blocks_of(self.circuit, self.qubits)

    @property
    def fingerprint(self) -> str:
        """A digest that tells it from any other."""
        arrays = self.state.tensors if self.state else [block.matrix for block in self.blocks]
        sites = [block.sites for block in self.blocks]
        shapes = [array.shape for array in arrays]
        text = repr((self.qubits, sites, shapes))
        numbers = b"".join((array.round(10) + 0j).tobytes() for array in arrays)
        return hashlib.sha256(text.encode() + numbers).hexdigest()[:16]

    def amplitudes(self) -> np.ndarray:
        """Return the state vector of a short chain, which no truncation has blurred."""
        if self.circuit is not None:
            return self.circuit.final_state_vector(qubit_order=self.qubits, dtype=np.complex128)
        assert self.state is not None
        return self.state.dense()[:, 0] if self.vector is None else self.vector

    def stages(
        self, truncation: Truncation, count: int = 1, is_operator: bool = False
    ) -> Iterator[Mps]:
        """Yield the state at up to `count` even stages of the circuit. The last is the whole."""
        if self.state is not None:
            cut = self.state.truncated(truncation)
            cut.lost += self.state.lost
            yield cut
            return
        state = Mps.blank(len(self.qubits), truncation, is_operator)
        layers = max(block.layer for block in self.blocks) + 1
        for _, blocks in itertools.groupby(
            self.blocks, lambda b: max(b.layer, 0) * count // max(layers, 1)
        ):
            for block in blocks:
                _apply(state, block)
            yield state.copy()


def _apply(state: Mps, block: FusedGate) -> None:
    first, last = block.sites[0], block.sites[-1]
    if first == last:
        state.turn(block.matrix, first)
    elif last == first + 1:
        state.apply(block.matrix, first, block.layer % 2 == 0)
    else:
        state.apply_distant(block.matrix, first, last)
