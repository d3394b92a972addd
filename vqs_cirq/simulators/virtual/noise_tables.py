"""Google's noise model as Pauli transfer matrices, which are looked up and not searched for.

Cirq builds it from four models. After each gate come its depolarising error, its coherent error,
and the decay of every qubit for the moment's duration. A readout error comes before a measurement.
The faults that the model lacks are added: over-rotation, detuning, ZZ and correlated readout.
"""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

import cirq
import cirq_google
import numpy as np
from cirq.devices.noise_utils import PHYSICAL_GATE_TAG

from vqs_cirq.hardware.device import Device, Pair, pair_of, radians
from vqs_cirq.hardware.gates.algebras import Expectations
from vqs_cirq.hardware.noise import noise_properties


class _InsertedNoise(NamedTuple):
    """One of Cirq's models that insert a channel beside each gate.

    Attributes:
        is_before: Whether the channel comes before the gate.
        channels: For each tuple of qubits, pairs of a type of gate and its channel.
    """

    is_before: bool
    channels: dict[tuple[cirq.Qid, ...], list[tuple[type, cirq.Operation]]]


class NoiseTables:
    """The noise channels of one device. `around`, `decay` and `idling` remember their results.

    Attributes:
        zz_khz: The strength of each pair's always-on ZZ coupling, where there is one.
        misread_together: The probability that both bits of a pair flip at readout, if not 0.
    """

    def __init__(self, device: Device) -> None:
        self._device = device
        self._properties = noise_properties(device)
        self.zz_khz: dict[Pair, float] = {}
        self.misread_together: dict[Pair, float] = {}
        for pair, coupler in device.couplers.items():
            if coupler.zz_khz:
                self.zz_khz[pair] = coupler.zz_khz
            if coupler.readout_correlation:
                self.misread_together[pair] = coupler.readout_correlation

        self._thermal: cirq.devices.ThermalNoiseModel | None = None
        self._inserted: list[_InsertedNoise] = []
        # A later model inserts its channel nearer to the gate, so that it acts earlier.
        for model in reversed(self._properties.build_noise_models()):
            if isinstance(model, cirq.devices.ThermalNoiseModel):
                self._thermal = model
            elif isinstance(model, cirq.devices.InsertionNoiseModel):
                channels = defaultdict(list)
                for identifier, channel in model.ops_added.items():
                    channels[identifier.qubits].append((identifier.gate_type, channel))
                self._inserted.append(_InsertedNoise(model.prepend, channels))
        self.around = functools.cache(self._around)
        self.decay = functools.cache(self._decay)
        self.idling = functools.cache(self._idling)

    def stretch(self, qubit: cirq.Qid) -> float:
        """Return the factor by which the qubit's pulses turn too far."""
        return 1 + self._device.qubits[qubit].over_rotation

    def exceeds_google(self, qubits: Collection[cirq.Qid]) -> bool:
        """Tell whether these qubits have a fault that Google's model lacks."""
        linked = {qubit for pair in (*self.zz_khz, *self.misread_together) for qubit in pair}
        for qubit in qubits:
            data = self._device.qubits[qubit]
            if qubit in linked or data.over_rotation or data.detuning_khz:
                return True
        return bool(self._device.drift)

    def always_on(self, pair: Pair, nanoseconds: float) -> np.ndarray:
        """Return the channel of a pair's ZZ coupling over this time."""
        angle = radians(self.zz_khz[pair_of(*pair)], nanoseconds)
        return _diagonal_channel(phases=(0, 0, 0, -angle))

    def duration(self, operations: Sequence[cirq.Operation]) -> float:
        """Return the time of the longest operation, in nanoseconds."""
        gate_types = {type(operation.gate) for operation in operations}
        durations = [self._gate_time(gate_type) for gate_type in gate_types]
        for operation in operations:
            if isinstance(operation.gate, cirq.WaitGate):
                durations.append(float(operation.gate.duration.total_nanos()))
        return max([0, *durations])

    def _gate_time(self, gate_type: type) -> float:
        for listed_type, nanoseconds in self._properties.gate_times_ns.items():
            if issubclass(gate_type, listed_type):
                return nanoseconds
        return 0

    def _around(self, gate_type: type, qubits: tuple[cirq.Qid, ...], *, before: bool) -> np.ndarray:
        """Return the noise just before, or just after, a gate of this type."""
        total = np.eye(4 ** len(qubits))
        for is_before, channels in self._inserted:
            if is_before != before:
                continue
            matches = {
                listed_type: channel
                for listed_type, channel in channels.get(qubits, ())
                if issubclass(gate_type, listed_type)
            }
            if matches:
                most_specific = max(matches, key=lambda listed_type: len(listed_type.__mro__))
                total = Expectations.channel(cirq.kraus(matches[most_specific])) @ total
        return total

    def _decay(self, qubit: cirq.Qid, nanoseconds: float) -> np.ndarray:
        """Return the relaxation (T₁) and dephasing (Tφ) of a qubit over a moment."""
        if self._thermal is None or not nanoseconds:
            return np.eye(4)
        wait = cirq.wait(qubit, nanos=nanoseconds).with_tags(PHYSICAL_GATE_TAG)
        noisy_wait = self._thermal.noisy_moment(cirq.Moment(wait), [qubit])
        *_, channel = cirq.flatten_to_ops(noisy_wait)
        return Expectations.channel(cirq.kraus(channel))

    def _idling(self, qubit: cirq.Qid, nanoseconds: float) -> np.ndarray:
        """Return the decay and the detuning of a qubit that is in no two-qubit gate."""
        angle = radians(self._device.qubits[qubit].detuning_khz, nanoseconds)
        return self.decay(qubit, nanoseconds) @ _diagonal_channel(phases=(0, angle))


@functools.lru_cache(maxsize=4096)
def _diagonal_channel(phases: tuple[float, ...]) -> np.ndarray:
    """Return the channel of the unitary that gives each basis state its phase."""
    return Expectations.channel([np.diag(np.exp(1j * np.array(phases)))])


def joint_bit_flip(probability: float, qubits: int) -> np.ndarray:
    """Return the channel that flips all of so many qubits together, with this probability."""
    # Conjugation by X keeps I and X, and negates Y and Z.
    one_qubit_signs = np.array([1, 1, -1, -1])
    signs = functools.reduce(np.kron, [one_qubit_signs] * qubits)
    return np.diag(1 - probability + probability * signs)


def misreadings(transfer: np.ndarray) -> tuple[float, float]:
    """Return the probabilities that a channel turns |0⟩ into |1⟩, and |1⟩ into |0⟩."""
    shift = transfer[3, 0]
    contrast = transfer[3, 3]
    return (1 - contrast - shift) / 2, (1 - contrast + shift) / 2


def misread(
    bits: np.ndarray, probabilities: np.ndarray, generator: np.random.Generator
) -> np.ndarray:
    """Return Boolean bits by (..., column), flipped with probabilities by (true value, column)."""
    if not probabilities.any():
        return bits
    draws = generator.random(bits.shape, np.float32)
    from_zero, from_one = probabilities.astype(np.float32)
    return (bits & (draws >= from_one)) | (~bits & (draws < from_zero))


def over_rotate(exponent: np.ndarray, stretch: np.ndarray) -> np.ndarray:
    """Return the x exponent that a pulse really has. A chip turns the shorter way round."""
    shortest = exponent - 2 * np.round(exponent / 2)
    return stretch * shortest


def is_virtual(operation: cirq.Operation) -> bool:
    """Tell whether this is a Z rotation done in software, which takes no time and has no error."""
    is_z = isinstance(operation.gate, cirq.ZPowGate)
    return is_z and cirq_google.PhysicalZTag() not in operation.tags
