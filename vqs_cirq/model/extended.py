"""Rotations are appended to an ansatz here, without touching Cirq."""

from __future__ import annotations

import functools
from collections.abc import Mapping

import cirq
import sympy

from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.rotations import Axis


class ExtendedAnsatz(Ansatz):
    """This is `earlier`, then exp(−iθG/2) for each θ and G of `added`.

    Wire k is entry k of `qubits`.
    """

    def __init__(self, earlier: Ansatz, added: Mapping[sympy.Symbol, Axis]) -> None:
        self.environment, self.postselect = earlier.environment, earlier.postselect
        self.system, self.qubits = earlier.system, earlier.qubits
        self.parameters = (*earlier.parameters, *added)
        self.names = (*earlier.names, *(symbol.name for symbol in added))
        is_extended = isinstance(earlier, ExtendedAnsatz)
        self._start: Ansatz = vars(earlier)["_start"] if is_extended else earlier
        self._added: dict[sympy.Symbol, Axis] = vars(earlier).get("_added", {}) | dict(added)

    @functools.cached_property
    def circuit(self) -> cirq.FrozenCircuit:  # type: ignore[override]
        """The circuit is made when it is first asked for."""
        turns = (axis.operations(angle, self.qubits) for angle, axis in self._added.items())
        return self._start.circuit + cirq.Circuit(turns).freeze()

    def plain(self) -> Ansatz:
        """Return the same state as a plain `Ansatz`."""
        return Ansatz(self.circuit, parameters=self.parameters, environment=self.environment)
