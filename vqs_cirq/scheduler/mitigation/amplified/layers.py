"""A native circuit as a list of layers, which can be cut, inverted and repeated.

A `Shape` has a one-qubit gate only where a two-qubit gate needs one. Here each layer has one on
every qubit that is in use, so that a resting qubit is twirled too and equal layers have equal
noise.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import cirq
import numpy as np

from vqs_cirq.compiler.plan.shape import Placed, Shape
from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.catalogue import native_gate


class Pulses(NamedTuple):
    """One moment of one-qubit gates.

    Attributes:
        gates: The gate of each qubit, by (α and β, qubit).
        is_used: Whether each qubit has a gate here, whatever the angles are.
    """

    gates: np.ndarray
    is_used: np.ndarray

    @classmethod
    def identity(cls, width: int) -> Pulses:
        """Return the moment that does nothing to so many qubits."""
        gates = np.tile(np.array(su2.ONE)[:, None], width)
        return cls(gates, np.zeros(width, bool))

    def then(self, later: Pulses) -> Pulses:
        """Return this moment and a later one, merged."""
        gates = np.array(su2.product(later.gates, self.gates))
        return Pulses(gates, self.is_used | later.is_used)

    def inverse(self) -> Pulses:
        """Return the moment that undoes this one."""
        return self._replace(gates=np.array(su2.inverse(self.gates)))


class Layer(NamedTuple):
    """Native gates that run at once, or else a wait of all qubits.

    Attributes:
        wait_ns: How long the wait lasts, or None in a layer of gates.
        keeps_twirl: Whether it has the same Paulis around it as the layer before. Waits in a row
            do, since other Paulis on either side of an echo would spoil it.
    """

    pairs: tuple[Placed, ...]
    wait_ns: float | None = None
    keeps_twirl: bool = False


@dataclasses.dataclass(frozen=True, eq=False)
class LayeredCircuit:
    """Layers of a Clifford native gate, with a moment of `pulses` before each and one at the end.

    Attributes:
        origin: The shape whose qubits, native gate and final measurement it has.
    """

    origin: Shape
    layers: Sequence[Layer]
    pulses: Sequence[Pulses]

    @classmethod
    def of(cls, shape: Shape, gates: np.ndarray | None = None) -> LayeredCircuit:
        """Return the circuit with these gates at its sites; by default, with identities."""
        pulses = [Pulses.identity(len(shape.qubits)) for _ in range(len(shape.layers) + 1)]
        for number, (moment, qubit) in enumerate(shape.sites):
            pulses[moment].is_used[qubit] = True
            if gates is not None:
                pulses[moment].gates[:, qubit] = gates[:, number]
        waits = dict(shape.waits)
        layers = [
            Layer(pairs, waits.get(number), keeps_twirl=number in waits and number - 1 in waits)
            for number, pairs in enumerate(shape.layers)
        ]
        return cls(shape, layers, pulses)

    @property
    def width(self) -> int:
        """The number of qubits."""
        return len(self.origin.qubits)

    @property
    def gates(self) -> np.ndarray:
        """The one-qubit gates, by (α and β, moment, qubit)."""
        return np.stack([pulses.gates for pulses in self.pulses], axis=1)

    def with_gates(self, gates: np.ndarray) -> LayeredCircuit:
        """Return the circuit of the same shape with these one-qubit `gates`."""
        pulses = [old._replace(gates=gates[:, number]) for number, old in enumerate(self.pulses)]
        return dataclasses.replace(self, pulses=pulses)

    @functools.cached_property
    def is_live(self) -> np.ndarray:
        """By (moment, qubit), whether the qubit has a pulse: from the start to its last operation.

        Before its first gate a qubit only rests, but stray rotations there would add up coherently.
        """
        is_used = np.array([pulses.is_used for pulses in self.pulses])
        for number, layer in enumerate(self.layers):
            is_used[number, [qubit for pair in layer.pairs for qubit in pair]] = True
        is_used[-1, list(self.origin.measured)] = True
        return np.logical_or.accumulate(is_used[::-1])[::-1]

    @functools.cached_property
    def shape(self) -> Shape:
        """The shape with a site wherever `is_live` holds."""
        is_idle = self.is_live.copy()
        for number, layer in enumerate(self.layers):
            is_idle[number, [qubit for pair in layer.pairs for qubit in pair]] = False
        is_idle[-1, list(self.origin.measured)] = False
        waits = [
            (number, layer.wait_ns)
            for number, layer in enumerate(self.layers)
            if layer.wait_ns is not None
        ]
        return dataclasses.replace(
            self.origin,
            layers=tuple(layer.pairs for layer in self.layers),
            idle_sites=tuple((moment, qubit) for moment, qubit in np.argwhere(is_idle).tolist()),
            waits=tuple(waits),
        )

    @property
    def stretches(self) -> list[range]:
        """The layers that share each twirl: a layer of gates, or some waits in a row."""
        starts = [number for number, layer in enumerate(self.layers) if not layer.keeps_twirl]
        return list(map(range, starts, [*starts[1:], len(self.layers)]))

    def part(self, layers: range) -> LayeredCircuit:
        """Return these layers and the pulses between them, with none before or after."""
        nothing = Pulses.identity(self.width)
        between = self.pulses[layers.start + 1 : layers.stop]
        return LayeredCircuit(
            origin=self.origin,
            layers=self.layers[layers.start : layers.stop],
            pulses=[nothing, *between, nothing] if layers else [nothing],
        )

    def only(self, pulses: Pulses) -> LayeredCircuit:
        """Return the circuit of just this moment, on the same qubits."""
        return LayeredCircuit(self.origin, layers=[], pulses=[pulses])

    def then(self, *later: LayeredCircuit) -> LayeredCircuit:
        """Return this circuit followed by others. Moments of pulses that meet are merged."""
        layers = list(self.layers)
        pulses = list(self.pulses)
        for circuit in later:
            first, *others = circuit.pulses
            pulses[-1] = pulses[-1].then(first)
            pulses += others
            layers += circuit.layers
        return LayeredCircuit(self.origin, layers, pulses)

    def inverse(self) -> LayeredCircuit:
        """Return the circuit that undoes this one, with the same native gates in reverse order."""
        layers = []
        pulses = []
        keeps_twirl = False
        for layer, after in zip(self.layers[::-1], self.pulses[::-1], strict=False):
            # G† is G after G², which is a Pauli for every Clifford native gate.
            square = Pulses.identity(self.width)
            for pair in layer.pairs:
                square.gates[:, pair] = _square_of(self.origin.gate)
            pulses.append(after.inverse().then(square))
            layers.append(layer._replace(keeps_twirl=keeps_twirl))
            keeps_twirl = layer.keeps_twirl
        return LayeredCircuit(self.origin, layers, [*pulses, self.pulses[0].inverse()])

    def fold(self, times: Sequence[int]) -> LayeredCircuit:
        """Return the circuit with L·(L†·L)ⁿ for each of its `stretches` L, with n from `times`."""
        parts = []
        for stretch, count in zip(self.stretches, times, strict=True):
            forwards = self.part(stretch)
            parts += [forwards, *[forwards.inverse(), forwards] * count]
            parts.append(self.only(self.pulses[stretch.stop]))
        return self.only(self.pulses[0]).then(*parts)

    def mirror(self) -> LayeredCircuit:
        """Return V·V†, for the second half V of the circuit. It is as deep, and does nothing.

        One delay can outweigh all gates, so each runs once, as in the circuit. Those of the first
        half stand between V† and V.
        """
        stretches = self.stretches
        middle = len(stretches) // 2
        start = stretches[middle].start if stretches else 0
        half = self.part(range(start, len(self.layers))).then(self.only(self.pulses[-1]))
        earlier_delays = []
        for stretch in filter(self._is_delay, stretches[:middle]):
            delay = self.part(stretch)
            earlier_delays += [delay, delay._without_delays().inverse()]
        return half._without_delays().inverse().then(*earlier_delays, half)

    def _is_delay(self, stretch: range) -> bool:
        """Return whether these layers hold a wait that takes time, which a barrier does not."""
        return any(self.layers[number].wait_ns for number in stretch)

    def _without_delays(self) -> LayeredCircuit:
        """Return the circuit that does the same with no delay. Echoes merge into other pulses."""
        layers = []
        pulses = [self.pulses[0]]
        for stretch in self.stretches:
            is_delay = self._is_delay(stretch)
            for number in stretch:
                if is_delay:
                    pulses[-1] = pulses[-1].then(self.pulses[number + 1])
                else:
                    layers.append(self.layers[number])
                    pulses.append(self.pulses[number + 1])
        return LayeredCircuit(self.origin, layers, pulses)


@functools.cache
def _square_of(gate: str) -> np.ndarray:
    """Return the Pauli on each qubit that two of these native gates make, by (α and β, qubit)."""
    unitary = cirq.unitary(native_gate(gate).gate)
    for first in su2.PAULIS.values():
        for second in su2.PAULIS.values():
            pauli = np.kron(su2.to_matrix(first), su2.to_matrix(second))
            if cirq.equal_up_to_global_phase(pauli, unitary @ unitary):
                return np.array([first, second]).T
    raise ValueError(f"The square of {gate} is no Pauli.")
