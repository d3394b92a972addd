"""The entropy, reduced states and overlaps of a result that is one state."""

from __future__ import annotations

from typing import Any

from vqs_cirq.backend.protocol import Estimator
from vqs_cirq.model.ansatz import AnsatzLike
from vqs_cirq.model.state import State
from vqs_cirq.results import analyses


class StateAnalyses:
    """Mixin that gives a result with `to_state` the analyses that a `Result` has for each row."""

    def to_state(self) -> State:
        """Return the result's state."""
        raise NotImplementedError

    def reduced_state(
        self, qubits: Any, *, of: str = "circuit", backend: Estimator | None = None
    ) -> Any:
        """Return the density matrix of these qubits, as `Result.reduced_state` does."""
        estimate = analyses.reduced_state(self.to_state(), qubits, backend, of)
        return estimate.as_answer(backend)

    def entropy(
        self,
        qubits: Any = None,
        *,
        order: float | None = None,
        of: str = "circuit",
        backend: Estimator | None = None,
    ) -> Any:
        """Return the entropy of these qubits, as `Result.entropy` does."""
        return analyses.entropy(self.to_state(), qubits, backend, of, order).as_answer(backend)

    def overlap(
        self, other: AnsatzLike, *, of: str = "circuit", backend: Estimator | None = None
    ) -> Any:
        """Return Tr ρσ with another state, as `Result.overlap` does."""
        return analyses.overlap(self.to_state(), other, backend, of).as_answer(backend)
