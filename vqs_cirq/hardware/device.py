"""A device has usable qubits and couplers, their errors, a native gate and limits."""

from __future__ import annotations

import dataclasses
import functools
import math
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple, Protocol, TypeAlias

import cirq
import networkx as nx
import numpy as np

from vqs_cirq.hardware.gates.catalogue import native_gate
from vqs_cirq.hardware.gates.one_qubit import PHASED_XZ
from vqs_cirq.model.foreign import QiskitDevice
from vqs_cirq.support.display import Summarised
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import PathLike


class Processor(Protocol):
    """This is a processor of Google's Engine, real or simulated."""

    def get_device(self) -> cirq.Device: ...


DeviceLike: TypeAlias = PathLike | cirq.Device | Processor | QiskitDevice

# Long enough to mean "no decay", and finite, which Cirq's thermal model needs.
FOREVER_NS = 1e18

Pair = tuple[cirq.Qid, cirq.Qid]
Part: TypeAlias = cirq.Qid | Pair


def pair_of(first: cirq.Qid, second: cirq.Qid) -> Pair:
    """Return two qubits in sorted order, which is how couplers are keyed."""
    return (first, second) if first < second else (second, first)


def touches(part: Part, others: Collection[Part]) -> bool:
    """Tell whether the part, or one of a coupler's qubits, is among the others."""
    return any(own in others for own in (part, *(part if isinstance(part, tuple) else ())))


def _plain_name(qubit: object) -> str:
    """Return 3_10 for q(3, 10), q3_10 and 3_10 alike, and any other name as it is."""
    numbered = re.fullmatch(r"q?\(?(-?[0-9]+)(?:(?:_|, ?)(-?[0-9]+))?\)?", str(qubit).strip())
    return "_".join(filter(None, numbered.groups())) if numbered else str(qubit)


class QubitData(NamedTuple):
    """A qubit has the Pauli error of a gate, P(1|0) and P(0|1) at readout, T₁ and Tφ.

    Attributes:
        over_rotation: The share by which each pulse turns too far.
        detuning_khz: The f of the exp(−iπf·t·Z) that it feels outside its two-qubit gates.
    """

    gate_error: float = 0.0
    readout_error_0: float = 0.0
    readout_error_1: float = 0.0
    t1_ns: float = FOREVER_NS
    tphi_ns: float = FOREVER_NS
    over_rotation: float = 0.0
    detuning_khz: float = 0.0

    def grown(self, factor: float) -> QubitData:
        """Return the data with every error multiplied by `factor`."""
        chances = (min(factor * chance, 0.49) for chance in self[:3])
        times = self.t1_ns / factor, self.tphi_ns / factor
        return QubitData._make([*chances, *times, *(factor * fault for fault in self[5:])])


class CouplerData(NamedTuple):
    """A coupler has its gate's total Pauli error, and the `PhasedFSimGate` that is part of it.

    Attributes:
        zz_khz: The f of the phase exp(−2πi·f·t) that |11⟩ gathers while the gate is off.
        readout_correlation: The chance that both its qubits are misread together.
    """

    gate_error: float = 0.0
    theta_error: float = 0.0
    phi_error: float = 0.0
    zeta_error: float = 0.0
    gamma_error: float = 0.0
    chi_error: float = 0.0
    zz_khz: float = 0.0
    readout_correlation: float = 0.0

    def grown(self, factor: float) -> CouplerData:
        """Return the data with every error multiplied by `factor`."""
        return CouplerData(*(factor * error for error in self))._replace(
            gate_error=min(factor * self.gate_error, 0.9),
            chi_error=self.chi_error,
            readout_correlation=min(factor * self.readout_correlation, 0.49),
        )


def radians(khz: float, nanoseconds: float) -> float:
    """Return the phase 2π·f·t."""
    return 2e-6 * math.pi * khz * nanoseconds


class Durations(NamedTuple):
    """These say how long each kind of moment takes."""

    one_qubit_ns: float = 25.0
    two_qubit_ns: float = 32.0
    measurement_ns: float = 1000.0


class Limits(NamedTuple):
    """Limits are the most that one job may hold.

    The defaults are the Engine's, outside a reservation.

    Attributes:
        repetitions: The shots of all its rows together.
        microseconds: How long a circuit may last. Google's processors state 40.
    """

    repetitions: int = 1_500_000
    moments: int = 10_000
    bytes: int = 10_000_000
    minutes: float = 5.0
    microseconds: float = math.inf


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Device(Summarised, cirq.Device):
    """A device is a processor as the compiler sees it. Make one with `load_device`.

    Attributes:
        qubits: The usable qubits, with their errors.
        couplers: The usable couplers, keyed by sorted pair, with their errors.
        gate: The name of the native two-qubit gate.
        unusable: Qubits that are dead, uncalibrated or excluded.
        specification: The vendor's own description, whose checks also apply.
        published_noise: Google's own noise properties, until a calibration replaces them.
        directions: The (control, target) of each coupler whose gate goes one way only.
        one_qubit_gates: `"phased_xz"`; or `"phased_x"` or `"euler"` for a device that lacks that.
        drift: On the virtual device, every error grows by this share with each million shots.
        doubted: The errors that placement assumes for the parts that a calibration passed over.

    >>> import vqs_cirq as vqs
    >>> willow = vqs.load_device("willow_pink")
    >>> len(willow.qubits), willow.gate
    (105, 'cz')
    """

    name: str
    qubits: Mapping[cirq.Qid, QubitData]
    couplers: Mapping[Pair, CouplerData]
    gate: str = "cz"
    durations: Durations = Durations()
    limits: Limits = Limits()
    mid_circuit_measurement: bool = False
    unusable: frozenset[cirq.Qid] = frozenset()
    specification: cirq.Device | None = None
    published_noise: cirq.devices.SuperconductingQubitsNoiseProperties | None = None
    directions: frozenset[Pair] = frozenset()
    one_qubit_gates: str = PHASED_XZ
    drift: float = 0.0
    doubted: Mapping[Part, Any] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "gate", native_gate(self.gate).name)

    @property
    def native_gate(self) -> cirq.Gate:
        """This is the two-qubit gate that circuits are compiled to, at its largest angle."""
        return native_gate(self.gate).emitted()

    @property
    def backwards(self) -> frozenset[Pair]:
        """These are the couplers, as sorted pairs, whose control must be the second qubit."""
        return frozenset((b, a) for a, b in self.directions if b < a)

    @functools.cached_property
    def graph(self) -> nx.Graph:
        """This is the graph of the usable qubits and couplers."""
        graph = nx.Graph()
        graph.add_nodes_from(sorted(self.qubits))
        graph.add_edges_from(sorted(self.couplers))
        return graph

    @property
    def metadata(self) -> cirq.DeviceMetadata:
        """These are the usable qubits and couplers, in Cirq's form."""
        return cirq.DeviceMetadata(self.qubits, self.graph)

    def rated(self, part: Part) -> Any:
        """Return the errors by which placement rates a qubit or a coupler."""
        own = self.couplers[part] if isinstance(part, tuple) else self.qubits[part]
        return (self.doubted or {}).get(part, own)

    def grown(self, factor: float) -> Device:
        """Return the device with every error multiplied by `factor`."""
        qubits = {qubit: data.grown(factor) for qubit, data in self.qubits.items()}
        couplers = {pair: data.grown(factor) for pair, data in self.couplers.items()}
        return dataclasses.replace(self, qubits=qubits, couplers=couplers, published_noise=None)

    @property
    def errors_text(self) -> str:
        """This text identifies its errors. It names none that Google's model lacks, if it is 0."""
        text = repr((sorted(self.qubits.items()), sorted(self.couplers.items()), self.durations))
        further = "|".join(QubitData._fields[5:] + CouplerData._fields[5:])
        return re.sub(rf", ({further})=0\.0(?=[,)])", "", text) + f"{self.drift or ''}"

    def _part(self, given: Any) -> Part:
        """Return the qubit or the coupler that is meant, also by a name such as Google's 3_10."""
        known = {*self.qubits, *self.unusable}
        if isinstance(given, tuple | list | set | frozenset) and len(given) == 2:
            if all(type(number) is int for number in given) and cirq.GridQubit(*given) in known:
                return cirq.GridQubit(*given)
            first, second = map(self._part, given)
            if isinstance(first, cirq.Qid) and isinstance(second, cirq.Qid):
                return pair_of(first, second)
        elif isinstance(given, cirq.Qid) and given in known:
            return given
        elif isinstance(given, cirq.Qid | str | int):
            for qubit in known:
                if _plain_name(qubit) == _plain_name(given):
                    return qubit
        raise VqsError(
            f"{self.name} has no usable {given!r} to exclude. Name a qubit such as "
            f"{min(known, default=None)!r}, or a coupler as a pair of them."
        )

    def without(self, parts: Iterable[Part | str]) -> Device:
        """Return the device less some qubits, and less some couplers, given as pairs."""
        dropped = set(map(self._part, parts))
        if unknown := dropped - {*self.qubits, *self.couplers, *self.unusable}:
            raise VqsError(f"{self.name} has no usable {unknown.pop()!r} to exclude.")
        return dataclasses.replace(
            self,
            qubits={q: data for q, data in self.qubits.items() if q not in dropped},
            couplers={p: data for p, data in self.couplers.items() if not touches(p, dropped)},
            unusable=self.unusable | {qubit for qubit in self.qubits if qubit in dropped},
        )

    def validate_operation(self, operation: cirq.Operation) -> None:
        """Raise `ValueError`, as Cirq's devices do, for an operation that cannot run."""
        qubits, gate = operation.qubits, operation.gate
        if missing := [qubit for qubit in qubits if qubit not in self.qubits]:
            raise ValueError(f"{missing[0]!r} is not a usable qubit of {self.name}.")
        if isinstance(gate, cirq.MeasurementGate | cirq.PhasedXZGate | cirq.WaitGate):
            return
        if len(qubits) == 2 and pair_of(*qubits) not in self.couplers:
            raise ValueError(f"{qubits} is not a usable coupler of {self.name}.")
        native = native_gate(self.gate)
        if len(qubits) == 2 and native.is_emitted(gate):
            if native.is_directed and qubits[::-1] in self.directions:
                raise ValueError(f"{operation} goes against the direction of its coupler.")
            return
        if self.specification is not None:
            self.specification.validate_operation(operation)
        elif len(qubits) != 1 or not isinstance(gate, cirq.EigenGate | cirq.PhasedXPowGate):
            raise ValueError(f"{operation} is not a native gate of {self.name}.")

    def validate_circuit(self, circuit: cirq.AbstractCircuit) -> None:
        """Raise `ValueError` for a circuit that cannot run."""
        if len(circuit) > self.limits.moments:
            raise ValueError(f"The circuit has over {self.limits.moments} moments.")
        busy: set[cirq.Qid] = set()
        for moment in reversed(circuit.moments):
            for operation in moment:
                self.validate_operation(operation)
                early = isinstance(operation.gate, cirq.MeasurementGate)
                if early and not self.mid_circuit_measurement and busy & set(operation.qubits):
                    raise ValueError(f"{self.name} declares no measurement in mid-circuit.")
            busy |= moment.qubits

    def summary(self) -> tuple[str, dict[str, Any]]:
        """Return a title and the facts that describe the device."""

        def median(values: Iterable[float]) -> str:
            return f"{np.median(list(values) or [0]):.2%}"

        qubits = self.qubits.values()
        return f"Device {self.name}", {
            "qubits": len(self.qubits),
            "couplers": len(self.couplers),
            "native gate": self.gate,
            "median two-qubit error": median(c.gate_error for c in self.couplers.values()),
            "median one-qubit error": median(q.gate_error for q in qubits),
            "median readout error": median(
                (q.readout_error_0 + q.readout_error_1) / 2 for q in qubits
            ),
            "mid-circuit measurement": "yes" if self.mid_circuit_measurement else "no",
        }
