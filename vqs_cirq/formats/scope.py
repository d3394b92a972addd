"""The parts of a problem file that its arguments may refer to, and the states that they name."""

from __future__ import annotations

import functools
from pathlib import Path
from typing import Any

import cirq
import numpy as np

from vqs_cirq.formats.ansatz import builder_of, read_amplitudes, read_ansatz, read_initial
from vqs_cirq.formats.circuits.files import load_circuit
from vqs_cirq.formats.observables import read_observables
from vqs_cirq.formats.operators import read_dynamics, read_hamiltonian
from vqs_cirq.formats.schema import EQUATIONS_OF_MOTION, KINDS, SECTIONS, section
from vqs_cirq.model.ansatz import Ansatz, HasState, as_ansatz
from vqs_cirq.model.circuits.starts import is_bit_string
from vqs_cirq.model.dynamics import Dynamics
from vqs_cirq.model.operators.sums import Operator
from vqs_cirq.model.state import as_state
from vqs_cirq.model.trial_state import TrialState
from vqs_cirq.results.loading import load_result
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import beside, check_exists
from vqs_cirq.support.saving import RESULT_FILE
from vqs_cirq.support.text.expressions import parse_expression
from vqs_cirq.support.text.tables import Table, as_real, locate_errors

# The builders that only choose a verb in a short form, with that verb.
_VERBS_OF_BUILDERS = {"adaptive": "evolve_adaptive", "compressed": "evolve_compressed"}


class Scope:
    """The Hamiltonian, dynamics, ansatz and observables of a file, each read when first needed.

    Attributes:
        folder: Where the file's paths start from.
        used: The top-level keys that have been read, so that any other can be refused.
    """

    def __init__(self, top: Table, folder: Path) -> None:
        self.top = top
        self.folder = folder
        self.used: set[str] = set()
        self._states: list[Any] = []

    @functools.cached_property
    def hamiltonian(self) -> Operator | None:
        """The Hamiltonian, if the file has one."""
        self.used.add("hamiltonian")
        return read_hamiltonian(self.top, self.folder)

    @functools.cached_property
    def dynamics(self) -> Dynamics:
        """The equation of motion; by default, real time under the Hamiltonian."""
        self.used.add("dynamics")
        return self.read_dynamics(section(self.top, "dynamics"))

    @functools.cached_property
    def ansatz(self) -> Ansatz:
        """The circuit of the table [ansatz]."""
        self.used.add("ansatz")
        return self._read_ansatz(section(self.top, "ansatz"))

    @functools.cached_property
    def initial(self) -> np.ndarray:
        """The values of its parameters."""
        return read_initial(section(self.top, "ansatz"), self.ansatz)

    @functools.cached_property
    def observables(self) -> dict[str, Operator]:
        """The observables. Their patterns cover the qubits of all that has been read before."""
        self.used.add("observables")
        return read_observables(self.top, self.hamiltonian, self._sites(), self.folder)

    def read_dynamics(self, table: Table) -> Dynamics:
        """Return the equation of motion in a table with the keys of [dynamics]."""
        kind = table.choice("kind", KINDS, "lindblad" if "jumps" in table else "real_time")
        if kind not in EQUATIONS_OF_MOTION:
            raise VqsError(
                f"{table.path('kind')} = {kind!r} chooses the verb, and this file names its verb. "
                f"Use one of {', '.join(EQUATIONS_OF_MOTION)}."
            )
        return read_dynamics(table, kind, self.hamiltonian, self.folder)

    def read_state(self, value: Any, name: str) -> Any:
        """Read a bit string, the path of a circuit or a saved result, "ansatz", or a table.

        The table has the keys of [ansatz], or else `amplitudes`.
        """
        if isinstance(value, dict):
            state = self._state_in_table(Table(value, ("amplitudes", *SECTIONS["ansatz"]), name))
        elif not isinstance(value, str):
            raise VqsError(
                f"{name} must be a bit string in quotes, a circuit file, the folder of a result or "
                f"a table; got {value!r:.60}."
            )
        elif value.strip().lower() == "ansatz":
            state = self._at_initial_values(section(self.top, "ansatz"), self.ansatz)
        else:
            with locate_errors(name):
                state = load_state(value, self.folder)
        self.add_state(state)
        return state

    def add_state(self, state: Any) -> None:
        """Let the patterns of the observables cover the qubits of this state too."""
        self._states.append(state)

    def _state_in_table(self, table: Table) -> Any:
        if "amplitudes" not in table:
            return self._at_initial_values(table, self._read_ansatz(table))
        table.only(["amplitudes"], "with amplitudes")
        entries = table.items("amplitudes")
        with locate_errors(table.path("amplitudes")):
            return read_amplitudes(entries)

    @staticmethod
    def _at_initial_values(table: Table, ansatz: Ansatz) -> Any:
        """Return the ansatz, or its state if the table gives its parameters values."""
        return as_state(ansatz, read_initial(table, ansatz)) if "initial" in table else ansatz

    def _read_ansatz(self, table: Table) -> Ansatz:
        builder = builder_of(table)
        if builder in _VERBS_OF_BUILDERS:
            raise VqsError(
                f"{table.path('builder')} = {builder!r} chooses the verb. In a file that names its "
                f"verb, use {_VERBS_OF_BUILDERS[builder]}, and give the start under [arguments]."
            )
        if builder is None:
            return read_ansatz(table, [], None, self.folder)
        return read_ansatz(table, self._qubits_of_operators(), self.hamiltonian, self.folder)

    def _qubits_of_operators(self) -> list[cirq.Qid]:
        if "dynamics" in self.used:
            return self.dynamics.qubits()
        return sorted(self.hamiltonian.qubits()) if self.hamiltonian else []

    def _sites(self) -> list[cirq.Qid]:
        sites = set(self._qubits_of_operators())
        if "ansatz" in self.used:
            sites.update(self.ansatz.system)
        for state in self._states:
            for member in state if _is_list_of_results(state) else [state]:
                sites.update(_qubits_of(member))
        return sorted(sites)


def load_state(text: str, folder: Path) -> Any:
    """Return a bit string as it is, or the circuit or the saved result at a path from `folder`."""
    if is_bit_string(text):
        return text
    path = beside(folder, text)
    check_exists(path)
    if path.is_dir() or path.name == RESULT_FILE:
        return load_result(path)
    return load_circuit(path)


def read_trial_state(value: dict[str, Any], name: str) -> TrialState:
    """Read a vector or a matrix of expressions in complex parameters."""
    table = Table(value, ("entries", "parameters"), name)
    entries = table.items("entries")
    parameters = table.items("parameters", None)
    with locate_errors(name):
        return TrialState(_as_expressions(entries), parameters=parameters)


def _as_expressions(entry: Any) -> Any:
    if isinstance(entry, list):
        return list(map(_as_expressions, entry))
    return parse_expression(entry) if isinstance(entry, str) else as_real(entry)


def _is_list_of_results(state: Any) -> bool:
    return isinstance(state, list) and all(isinstance(member, HasState) for member in state)


def _qubits_of(state: Any) -> tuple[cirq.Qid, ...]:
    return state.to_state().qubits if isinstance(state, HasState) else as_ansatz(state).system
