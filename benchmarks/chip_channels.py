"""The noisy chips as Pauli transfer matrices, and exact shots of layered circuits on them.

A layered circuit has a one-qubit gate on every wire before each layer of two-qubit gates, and
another before the measurement. That is the shape of the circuits that Qiskit's estimator sends.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import cirq
import numpy as np

from benchmarks.noisy_chips import IBM_PROCESSORS, ibm_processor
from vqs_cirq.hardware.gates.algebras import Expectations
from vqs_cirq.simulators.virtual.exact import ExactWays
from vqs_cirq.simulators.virtual.noise_tables import NoiseTables
from vqs_cirq.simulators.virtual.wiring import Action, Block, Network, Wiring

Wires = tuple[int, ...]
# The pairs of wires that have a gate at the same time.
Layer = tuple[Wires, ...]
# A transfer matrix for each pair of a layer, and for each wire that is in no pair.
Channels = dict[Wires, np.ndarray]

CZ = Expectations.channel([cirq.unitary(cirq.CZ)])
SX = Expectations.channel([cirq.unitary(cirq.X**0.5)])
SWAP = Expectations.channel([cirq.unitary(cirq.SWAP)])


@dataclasses.dataclass(frozen=True, kw_only=True)
class Chip:
    """The channels of some qubits of a chip, which are numbered as wires.

    Attributes:
        gate: The ideal two-qubit gate.
        layer: The channels of a layer, with its gates in them.
        pulses: For each wire, the noise after a pulse.
        readouts: For each wire, the noise before the measurement.
        has_two_pulses: Whether a one-qubit gate is two pulses of √X, and not a single pulse.
    """

    gate: np.ndarray
    layer: Callable[[Layer], Channels]
    pulses: list[np.ndarray]
    readouts: list[np.ndarray]
    has_two_pulses: bool = False

    def one_qubit_noise(self, wire: int) -> np.ndarray:
        """The noise of a one-qubit gate. That of two pulses is averaged over the gate's angles."""
        if not self.has_two_pulses:
            return self.pulses[wire]
        fidelity = np.diag(self.pulses[wire])[1:].mean() ** 2
        return np.diag([1, fidelity, fidelity, fidelity])

    def fidelities(self, layer: Layer) -> dict[Wires, np.ndarray]:
        """The twirled noise of a layer and of the one-qubit gates before it, moved to its end."""
        found = {}
        for wires, channel in self.layer(layer).items():
            before = functools.reduce(np.kron, map(self.one_qubit_noise, wires))
            found[wires] = np.diag(channel @ before @ self._ideal(wires).T)
        return found

    def twirled(self, gain: float) -> Chip:
        """The mean over all Pauli twirls, with the noise of each layer amplified by `gain`."""

        def channels(layer: Layer) -> Channels:
            return {
                wires: np.diag(fidelities**gain) @ self._ideal(wires)
                for wires, fidelities in self.fidelities(layer).items()
            }

        readouts = [
            np.diag(np.diag(readout @ self.one_qubit_noise(wire)))
            for wire, readout in enumerate(self.readouts)
        ]
        return Chip(
            gate=self.gate,
            layer=functools.cache(channels),
            pulses=[np.eye(4)] * len(readouts),
            readouts=readouts,
        )

    def sample(
        self,
        layers: Sequence[Layer],
        angles: np.ndarray,
        shots: int,
        generator: np.random.Generator,
    ) -> np.ndarray:
        """Draw bits by (row, shot, wire).

        `angles` is by (row, layer, wire, 3). It holds those of Rz·√X·Rz·√X·Rz in order of time.
        """
        turns = angles.reshape(len(angles), -1, 3) / np.pi
        if self.has_two_pulses:
            exponents = np.zeros((len(turns), turns[0].size, 3))
            exponents[..., 1] = turns.reshape(len(turns), -1)
        else:
            first, middle, last = np.moveaxis(turns, -1, 0)
            exponents = np.stack([middle - 1, first + last - 1, 0.5 - first], axis=-1)
        ways = ExactWays(self._network(layers))
        way = ways.by_density(shots) if layers else ways.quickest(shots)
        return way.draw(exponents, shots, generator)

    def _ideal(self, wires: Wires) -> np.ndarray:
        return self.gate if len(wires) == 2 else np.eye(4)

    def _one_qubit_gate(self, wire: int, number: int) -> list[Any]:
        if not self.has_two_pulses:
            return [number, self.pulses[wire]]
        pulse = self.pulses[wire] @ SX
        return [3 * number, pulse, 3 * number + 1, pulse, 3 * number + 2]

    def _network(self, layers: Sequence[Layer]) -> Network:
        width = len(self.pulses)
        chains = [[Expectations.start, *self._one_qubit_gate(wire, wire)] for wire in range(width)]
        blocks = []
        for depth, layer in enumerate(layers, start=1):
            for wires, channel in self.layer(layer).items():
                if len(wires) == 1:
                    chains[wires[0]].append(channel)
                    continue
                taken = [chains[wire] for wire in wires]
                blocks.append(Block(wires, taken, channel, outputs=dict.fromkeys(wires, 4)))
                for wire in wires:
                    chains[wire] = []
            for wire in range(width):
                chains[wire] += self._one_qubit_gate(wire, depth * width + wire)
        for wire, chain in enumerate(chains):
            chain.append(self.readouts[wire])
            outputs = {("bit", wire): 2}
            blocks.append(Block((wire,), [chain], Expectations.read, outputs, bit=wire))
        return Network(algebra=Expectations, width=width, blocks=blocks, bits=width)


def google_chip(device: Any, qubits: Sequence[cirq.Qid]) -> Chip:
    """The channels that `vqs.virtual_sampler` applies to these sorted qubits."""
    tables = NoiseTables(device)
    return _read_chip(lambda moment: Wiring(cirq.Circuit(moment), tables), qubits)


def cirq_chip(noise: cirq.NoiseModel, qubits: Sequence[cirq.Qid]) -> Chip:
    """The channels that a noise model adds on these sorted qubits."""
    return _read_chip(
        lambda moment: Wiring(cirq.Circuit(noise.noisy_moment(moment, qubits)), None), qubits
    )


def _read_chip(wire_up: Callable[[cirq.Moment], Wiring], qubits: Sequence[cirq.Qid]) -> Chip:
    """Read the channels of each kind of moment from its wiring."""

    def channels(layer: Layer, idle: Callable[[cirq.Qid], cirq.Operation] = cirq.I) -> Channels:
        gates = [cirq.CZ(qubits[first], qubits[second]) for first, second in layer]
        found = _identities(layer, len(qubits))
        gates += [idle(qubits[wires[0]]) for wires in found if len(wires) == 1]
        for action in wire_up(cirq.Moment(gates)).history:
            if isinstance(action, Action) and isinstance(action.link, np.ndarray):
                (wires,) = [wires for wires in found if set(action.wires) <= set(wires)]
                found[wires] = _widen(action, wires) @ found[wires]
        return found

    pulse = cirq.PhasedXZGate(x_exponent=0.5, z_exponent=0, axis_phase_exponent=0)
    return Chip(
        gate=CZ,
        layer=functools.cache(channels),
        pulses=list(channels((), idle=pulse).values()),
        readouts=list(channels((), idle=cirq.measure).values()),
    )


def _identities(layer: Layer, width: int) -> Channels:
    busy = {wire for pair in layer for wire in pair}
    idle = [(wire,) for wire in range(width) if wire not in busy]
    return {wires: np.eye(4 ** len(wires)) for wires in (*layer, *idle)}


def _widen(action: Action, wires: Wires) -> np.ndarray:
    """The action's matrix on all of these wires, in their order."""
    if action.wires == wires:
        return action.link
    if len(action.wires) == 2:
        return SWAP @ action.link @ SWAP
    factors = [action.link if (wire,) == action.wires else np.eye(4) for wire in wires]
    return np.kron(*factors)


@functools.cache
def _aer_noise(processor_number: int) -> Any:
    from qiskit_aer.noise import NoiseModel

    return NoiseModel.from_backend(ibm_processor(processor_number))


def ibm_chip(seed: int, qubits: Sequence[cirq.LineQubit], gate_name: str) -> Chip:
    """The channels that Aer applies to these qubits of `ibm_processor(seed)`."""
    from qiskit.circuit.library import get_standard_gate_name_mapping
    from qiskit.quantum_info import PTM

    noise = _aer_noise(seed % len(IBM_PROCESSORS))
    # Qiskit counts the first qubit as the least significant.
    gate = SWAP @ PTM(get_standard_gate_name_mapping()[gate_name]).data.real @ SWAP

    def error(name: str, *wires: int) -> np.ndarray:
        places = tuple(qubits[wire].x for wire in wires)
        found = noise._local_quantum_errors.get(name, {}).get(places)
        return PTM(found.to_quantumchannel()).data.real if found else np.eye(4 ** len(wires))

    def channels(layer: Layer) -> Channels:
        gates = {pair: SWAP @ error(gate_name, *pair) @ SWAP @ gate for pair in layer}
        return _identities(layer, len(qubits)) | gates

    def readout(wire: int) -> np.ndarray:
        (_, from_zero), (from_one, _) = noise._local_readout_errors[(qubits[wire].x,)].probabilities
        misreading = np.diag([1, 0, 0, 1 - from_zero - from_one])
        misreading[3, 0] = from_one - from_zero
        return misreading @ error("measure", wire)

    return Chip(
        gate=gate,
        layer=functools.cache(channels),
        pulses=[error("sx", wire) for wire in range(len(qubits))],
        readouts=[readout(wire) for wire in range(len(qubits))],
        has_two_pulses=True,
    )
