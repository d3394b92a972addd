"""Google's noise model is held here as transfer matrices, to be looked up and not searched for.

Cirq builds it from four models. After each gate come its depolarising error, its coherent error,
and the decay of every qubit for the moment's duration. A readout error comes before a measurement.
The faults that the model lacks are added: over-rotation, detuning, ZZ and correlated readout.
"""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Collection, Sequence

import cirq
import cirq_google
import numpy as np
from cirq.devices.noise_utils import PHYSICAL_GATE_TAG

from vqs_cirq.hardware.device import Device, Pair, pair_of, radians
from vqs_cirq.hardware.gates.algebras import Expectations
from vqs_cirq.hardware.noise import noise_properties


class NoiseTables:
    """These are the channels of one device."""

    def __init__(self, device: Device) -> None:
        self._device, self._properties = device, noise_properties(device)
        self.zz_khz = {pair: c.zz_khz for pair, c in device.couplers.items() if c.zz_khz}
        chances = {pair: c.readout_correlation for pair, c in device.couplers.items()}
        self.misread_together = {pair: chance for pair, chance in chances.items() if chance}
        self._thermal: cirq.devices.ThermalNoiseModel | None = None
        self._inserted: list[tuple[bool, dict]] = []
        # A later model inserts its channel nearer to the gate, so that it acts earlier.
        for model in reversed(self._properties.build_noise_models()):
            if isinstance(model, cirq.devices.ThermalNoiseModel):
                self._thermal = model
            elif isinstance(model, cirq.devices.InsertionNoiseModel):
                by_qubits = defaultdict(list)
                for key, channel in model.ops_added.items():
                    by_qubits[key.qubits].append((key.gate_type, channel))
                self._inserted.append((model.prepend, by_qubits))
        self.around = functools.cache(self._around)
        self.decay = functools.cache(self._decay)
        self.idling = functools.cache(self._idling)

    def stretch(self, qubit: cirq.Qid) -> float:
        """Return the factor by which the qubit's pulses turn too far."""
        return 1 + self._device.qubits[qubit].over_rotation

    def exceeds_google(self, qubits: Collection[cirq.Qid]) -> bool:
        """Tell whether these qubits have a fault that Google's model lacks."""
        coupled = any(set(pair) & set(qubits) for pair in (*self.zz_khz, *self.misread_together))
        own = any(any(self._device.qubits[qubit][5:]) for qubit in qubits)
        return coupled or own or bool(self._device.drift)

    def _idling(self, qubit: cirq.Qid, nanoseconds: float) -> np.ndarray:
        """Return the decay and the detuning of a qubit that is in no two-qubit gate."""
        angle = radians(self._device.qubits[qubit].detuning_khz, nanoseconds)
        return self.decay(qubit, nanoseconds) @ _phases((0, angle))

    def always_on(self, pair: Pair, nanoseconds: float) -> np.ndarray:
        """Return what the ZZ coupling of a pair does in so long."""
        return _phases((0, 0, 0, -radians(self.zz_khz[pair_of(*pair)], nanoseconds)))

    def _around(self, kind: type, qubits: tuple[cirq.Qid, ...], before: bool) -> np.ndarray:
        """Return the noise just before, or just after, a gate of this type."""
        total = np.eye(4 ** len(qubits))
        for prepend, by_qubits in self._inserted:
            matches = [item for item in by_qubits.get(qubits, ()) if issubclass(kind, item[0])]
            if matches and prepend == before:
                _, channel = max(matches, key=lambda item: len(item[0].__mro__))
                total = Expectations.channel(cirq.kraus(channel)) @ total
        return total

    def _decay(self, qubit: cirq.Qid, nanoseconds: float) -> np.ndarray:
        """Return the decay by T₁ and Tφ over a moment."""
        if self._thermal is None or not nanoseconds:
            return np.eye(4)
        moment = cirq.Moment(cirq.wait(qubit, nanos=nanoseconds).with_tags(PHYSICAL_GATE_TAG))
        *_, channel = cirq.flatten_to_ops(self._thermal.noisy_moment(moment, [qubit]))
        return Expectations.channel(cirq.kraus(channel))

    def duration(self, operations: Sequence[cirq.Operation]) -> float:
        """Return the time of the longest operation."""
        times = self._properties.gate_times_ns
        kinds = {type(operation.gate) for operation in operations}
        known = [next((t for key, t in times.items() if issubclass(k, key)), 0) for k in kinds]
        waits = [op.gate for op in operations if isinstance(op.gate, cirq.WaitGate)]
        return max([0, *known, *(float(gate.duration.total_nanos()) for gate in waits)])


@functools.lru_cache(maxsize=4096)
def _phases(angles: tuple[float, ...]) -> np.ndarray:
    return Expectations.channel([np.diag(np.exp(1j * np.array(angles)))])


def flips(chance: float, qubits: int) -> np.ndarray:
    """Return the channel that flips all of so many qubits together, with this chance."""
    signs = functools.reduce(np.kron, [np.array([1, 1, -1, -1])] * qubits)
    return np.diag(1 - chance + chance * signs)


def stretched(exponent: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """Return the x exponent that a pulse really has. A chip turns the shorter way round."""
    return factor * (exponent - 2 * np.round(exponent / 2))


def is_virtual(operation: cirq.Operation) -> bool:
    """Tell whether this is a Z rotation done in software, which takes no time and has no error."""
    is_z = isinstance(operation.gate, cirq.ZPowGate)
    return is_z and cirq_google.PhysicalZTag() not in operation.tags
