"""The entropy, reduced states and overlaps of a result that is one state."""

from __future__ import annotations

from typing import Any

from vqs_cirq.backend.protocol import Estimator
from vqs_cirq.model.ansatz import AnsatzLike
from vqs_cirq.model.state import State
from vqs_cirq.results import analyses
from vqs_cirq.results.curves import Curves

# The keys of a run's metadata under which a problem file's [states] leaves a value and its error.
_ENTROPIES = ("entropy", "true_entropy")
_MATRICES = ("reduced_state", "true_reduced_state", "density_matrix", "true_density_matrix")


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


def recorded_columns(run: Curves | None) -> dict[str, float]:
    """Return the entropies that are recorded for the state that a run has found, for a table."""
    columns = {}
    for name in _ENTROPIES:
        if run is not None and name in run.metadata:
            columns[name], columns[f"{name}_error"] = run.metadata[name]
    return columns


def recorded_facts(run: Curves | None) -> dict[str, str]:
    """Return the same entropies for a summary, and where to find any matrices."""
    metadata = {} if run is None else run.metadata
    facts = {}
    for name in _ENTROPIES:
        if name in metadata:
            value, error = metadata[name]
            facts[name] = f"{value:.4f} ± {error:.4f}" if error else f"{value:.6g}"
    if matrices := [name for name in _MATRICES if name in metadata]:
        facts["stored in the metadata"] = ", ".join(matrices)
    return facts
