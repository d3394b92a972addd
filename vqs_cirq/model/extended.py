"""An ansatz with rotations appended, for growth, which need not build a Cirq circuit each time."""

from __future__ import annotations

import functools
from collections.abc import Mapping

import cirq
import sympy

from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.rotations import Axis


class ExtendedAnsatz(Ansatz):
    """The ansatz `earlier`, followed by exp(−iθG/2) for each parameter θ and axis G of `added`.

    Wire k of an axis is entry k of `qubits`.
    """

    def __init__(self, earlier: Ansatz, added: Mapping[sympy.Symbol, Axis]) -> None:
        self.environment = earlier.environment
        self.postselect = earlier.postselect
        self.system = earlier.system
        self.qubits = earlier.qubits
        self.parameters = (*earlier.parameters, *added)
        self.names = (*earlier.names, *(symbol.name for symbol in added))

        self._start: Ansatz = earlier
        self._added: dict[sympy.Symbol, Axis] = dict(added)
        if isinstance(earlier, ExtendedAnsatz):
            self._start = earlier._start
            self._added = {**earlier._added, **added}

    @functools.cached_property
    def circuit(self) -> cirq.FrozenCircuit:  # type: ignore[override]
        """The whole circuit, built on first use."""
        rotations = (axis.operations(angle, self.qubits) for angle, axis in self._added.items())
        return self._start.circuit + cirq.Circuit(rotations).freeze()

    @property
    def has_waits(self) -> bool:
        return self._start.has_waits

    def plain(self) -> Ansatz:
        """Return the same state as a plain `Ansatz`."""
        return Ansatz(self.circuit, parameters=self.parameters, environment=self.environment)
