"""The result of `gibbs_state`."""

from __future__ import annotations

import dataclasses
from typing import Any

import cirq
import numpy as np
import pandas as pd

from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.state import State
from vqs_cirq.results.analyses import check_density_matrix, cirq_order
from vqs_cirq.results.curves import unused_name
from vqs_cirq.results.result import Result
from vqs_cirq.results.state_analyses import StateAnalyses, recorded_columns, recorded_facts
from vqs_cirq.simulators.exact.states import exact_state
from vqs_cirq.support.display import Summarised
from vqs_cirq.support.saving import Saveable, record
from vqs_cirq.symbolic.gates.program import program_of


@record("gibbs state")
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class GibbsState(StateAnalyses, Summarised, Saveable):
    """A thermal state, which `circuit` prepares on `system` once `environment` is traced out.

    Attributes:
        temperature: T.
        result: The evolution in imaginary time that found the circuit.

    >>> import vqs_cirq as vqs
    >>> vqs.gibbs_state("Z0", temperature=1).density_matrix().real.diagonal().round(3)
    array([0.119, 0.881])
    """

    temperature: float
    circuit: cirq.Circuit
    system: tuple[cirq.Qid, ...]
    environment: tuple[cirq.Qid, ...]
    result: Result

    @property
    def warnings(self) -> tuple[str, ...]:
        """Why the state may be wrong, if it may."""
        return self.result.warnings

    def to_state(self) -> State:
        """Return the thermal `State` of the system. Every verb takes it."""
        ansatz = Ansatz(self.circuit, environment=self.environment)
        last = self.result.to_state()
        return State(
            ansatz=ansatz,
            subsystems=last.subsystems,
            network=last.network,
            true_state=last.true_state,
        )

    def density_matrix(self) -> np.ndarray:
        """Simulate the state that the circuit prepares, in Cirq's order on `system`."""
        check_density_matrix(len(self.system))
        program = program_of(self.to_state().ansatz)
        ket, bra, *_ = exact_state(program, np.zeros(0))
        order = cirq_order(len(self.system))
        return ket[order] @ bra[order].conj().T

    def to_frame(self) -> pd.DataFrame:
        """Return a table of one row: the temperature, and the last row of `result`."""
        frame = self.result.select([-1]).to_frame().drop(columns="time")
        frame.insert(0, unused_name("temperature", frame.columns), self.temperature)
        for name, value in recorded_columns(self.result).items():
            frame[unused_name(name, frame.columns)] = value
        return frame

    def summary(self) -> tuple[str, dict[str, Any]]:
        """Return a title and the facts of the evolution."""
        title = f"Gibbs state of {len(self.system)} qubits at T = {self.temperature:g}"
        return title, self.result.summary()[1] | recorded_facts(self.result)
