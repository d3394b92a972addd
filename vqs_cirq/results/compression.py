"""The result of `compress`."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import cirq
import pandas as pd

from vqs_cirq.model.state import State, as_state
from vqs_cirq.results.state_analyses import StateAnalyses
from vqs_cirq.simulators.tensors.truth import TrueState
from vqs_cirq.support.files import PathLike
from vqs_cirq.support.saving import record, save_result


class _Pair(NamedTuple):
    circuit: cirq.Circuit
    fidelity: float


@record("compression")
class Compression(_Pair, StateAnalyses):
    """The `circuit` that `compress` has found, and its `fidelity` to the target.

    Its `entropy`, `reduced_state` and `overlap` are the circuit's, or with `of="true"` the
    target's. A file does not keep the target.

    >>> import vqs_cirq as vqs
    >>> circuit, fidelity = vqs.compress([0.6, 0, 0, 0.8], depth=1)
    >>> round(fidelity, 4)
    1.0
    """

    _target = TrueState()

    def with_target(self, target: TrueState) -> Compression:
        """Return the same pair, which also knows the state that its circuit was fitted to."""
        twin = Compression(*self)
        twin._target = target
        return twin

    def to_state(self) -> State:
        """Return the `State` that the circuit makes from all-zeros. Every verb takes it."""
        return dataclasses.replace(as_state(self.circuit), true_state=self._target)

    @property
    def depth(self) -> int:
        """The number of the circuit's layers of two-qubit gates."""
        return len(self.circuit) // 2

    def to_frame(self) -> pd.DataFrame:
        """Return a table of one row, with the fidelity and the depth."""
        return pd.DataFrame([{"fidelity": self.fidelity, "depth": self.depth}])

    def save(self, folder: PathLike) -> None:
        """Write result.json, which `load_result` reads, and the table as trajectory.csv."""
        save_result(self, folder, self.to_frame())

    def __repr__(self) -> str:
        size = f"{len(self.circuit.all_qubits())} qubits at depth {self.depth}"
        return f"<Compression: {size}, fidelity {self.fidelity:.8g}>"
