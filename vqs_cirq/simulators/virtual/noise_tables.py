"""Google's noise model is held here as transfer matrices, to be looked up and not searched for.

Cirq builds it from four models. After each gate come its depolarising error, its coherent error,
and the decay of every qubit for the moment's duration. A readout error comes before a measurement.
"""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Sequence

import cirq
import cirq_google
import numpy as np
from cirq.devices.noise_utils import PHYSICAL_GATE_TAG

from vqs_cirq.hardware.device import Device
from vqs_cirq.hardware.noise import noise_properties
from vqs_cirq.simulators.virtual.algebras import Expectations


class NoiseTables:
    """These are the channels of one device."""

    def __init__(self, device: Device) -> None:
        self._properties = noise_properties(device)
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


def is_virtual(operation: cirq.Operation) -> bool:
    """Tell whether this is a Z rotation done in software, which takes no time and has no error."""
    is_z = isinstance(operation.gate, cirq.ZPowGate)
    return is_z and cirq_google.PhysicalZTag() not in operation.tags
