"""The source of a compression: whatever is to be compressed, or to be evolved from."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, Protocol, TypeAlias

import cirq
import numpy as np

from vqs_cirq.algorithms.compression.networks import WHOLE, read_network
from vqs_cirq.algorithms.growth.growth import with_all_qubits
from vqs_cirq.model.ansatz import Ansatz, AnsatzLike, as_ansatz
from vqs_cirq.model.circuits.blocks import FusedGate, fuse_gates
from vqs_cirq.model.circuits.starts import (
    density_matrix_of,
    is_state,
    state_qubits,
    state_vector,
    subsystems_of_start,
)
from vqs_cirq.model.dynamics import RealTime
from vqs_cirq.model.operators.subsystems import check_subsystems
from vqs_cirq.model.operators.sums import Operator
from vqs_cirq.simulators.tensors.mps import Mps, Truncation
from vqs_cirq.simulators.tensors.truth import TrueState
from vqs_cirq.support.errors import VqsError


class ForeignNetwork(Protocol):
    """A state of quimb, such as a `MatrixProductState`, or TeNPy's `MPS`."""

    @property
    def L(self) -> int: ...


SourceLike: TypeAlias = AnsatzLike | ForeignNetwork | TrueState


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
    def of(cls, start: Any, hamiltonian: Operator | None = None) -> Source:
        """Read a source. A state belongs to the qubits of H, and a circuit gains those it lacks."""
        named_qubits = hamiltonian.qubits() if hamiltonian else []
        if isinstance(start, TrueState):
            return cls._of_true_state(start, named_qubits)
        vector = None
        state = start if isinstance(start, Mps) else read_network(start)
        if _is_vector(start):
            vector = state_vector(start)
            state = Mps.of_vector(vector, WHOLE)
        if state is not None:
            qubits = tuple(state_qubits(len(state), named_qubits))
            if hamiltonian:
                of_start = ("The start", subsystems_of_start(start))
                of_hamiltonian = (hamiltonian.name, hamiltonian.wired(qubits).subsystems)
                check_subsystems([of_start, of_hamiltonian])
            return cls(qubits, state=state, vector=vector)
        ansatz = as_ansatz(start, named_qubits)
        _check_pure_and_fixed(ansatz)
        if hamiltonian:
            ansatz = with_all_qubits(ansatz, RealTime(hamiltonian))
        return cls(ansatz.system, ansatz.circuit)

    @classmethod
    def _of_true_state(cls, true: TrueState, named_qubits: Sequence[cirq.Qid]) -> Source:
        if true.mps is None and true.recompute is not None:
            true = true.recompute()
        if true.mps is None:
            raise VqsError("This true state is no longer held. Run the call that found it again.")
        if not set(named_qubits) <= set(true.order):
            raise VqsError("H acts on qubits that the true state lacks. State H on its qubits.")
        state = true.mps.copy()
        state.lost = true.loss
        return cls(true.order, state=state)

    @functools.cached_property
    def blocks(self) -> list[FusedGate]:
        """The circuit's gates, fused."""
        return [] if self.circuit is None else fuse_gates(self.circuit, self.qubits)

    @property
    def fingerprint(self) -> str:
        """A digest that tells the source from any other."""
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
            truncated = self.state.truncated(truncation)
            truncated.lost += self.state.lost
            yield truncated
            return
        state = Mps.blank(len(self.qubits), truncation, is_operator)
        layers = max(block.layer for block in self.blocks) + 1

        def stage_of(block: FusedGate) -> int:
            return max(block.layer, 0) * count // max(layers, 1)

        for _, blocks in itertools.groupby(self.blocks, stage_of):
            for block in blocks:
                state.apply_gate(block)
            yield state.copy()


def _is_vector(start: Any) -> bool:
    return is_state(start) and not isinstance(start, str) and density_matrix_of(start) is None


def _check_pure_and_fixed(ansatz: Ansatz) -> None:
    if ansatz.environment:
        raise VqsError(
            "Only a pure state can be compressed, and this one is mixed: it is a thermal state or "
            "a density matrix, or has an environment or a measurement in mid-circuit. To compress "
            "its purification, give the circuit on all of its qubits."
        )
    if ansatz.postselect:
        raise VqsError(
            "Only a pure state that a unitary makes can be compressed, and this one is "
            "post-selected. Give its state vector, or the circuit without the post-selection."
        )
    if ansatz.parameters:
        raise VqsError(
            "Only a pure state with no free parameter can be compressed. Resolve the circuit's "
            f"symbols, such as {ansatz.names[0]}."
        )
