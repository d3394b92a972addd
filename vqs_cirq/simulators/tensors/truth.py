"""The true state that a circuit stands for, as a result keeps it beside the circuit."""

from __future__ import annotations

import dataclasses

import cirq

from vqs_cirq.simulators.tensors.mps import Mps


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class TrueState:
    """The state that a circuit was fitted to, as `State.true_state` holds it.

    Attributes:
        order: The circuit's qubits, with those of its environment, in the order of the chain.
        mps: The state, or None if it was released.
        error: The distance that time steps have left. What truncation has lost is in `mps`.
    """

    order: tuple[cirq.Qid, ...]
    mps: Mps | None
    error: float = 0.0

    def __repr__(self) -> str:
        tensors = "not held" if self.mps is None else f"at the bond {self.mps.bond}"
        return f"<True state of {len(self.order)} sites, {tensors}>"
