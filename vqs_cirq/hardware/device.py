"""The compiler's view of a chip: usable qubits and couplers, errors, native gate and limits."""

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
from vqs_cirq.hardware.runtime import Tariff
from vqs_cirq.model.foreign import QiskitDevice
from vqs_cirq.support.display import Summarised
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import PathLike


class Processor(Protocol):
    """A processor of Google's Engine, real or simulated."""

    def get_device(self) -> cirq.Device: ...


DeviceLike: TypeAlias = PathLike | cirq.Device | Processor | QiskitDevice

# A lifetime in nanoseconds that is long enough to mean "no decay", and finite, which Cirq's
# thermal model needs.
FOREVER_NS = 1e18
# The largest chance of a qubit's error or of a misreading: just below the ½ at which a readout
# tells nothing and its correction is singular.
MAX_ERROR_CHANCE = 0.49
# The largest Pauli error of a two-qubit gate: just below the 15/16 of full depolarisation.
MAX_COUPLER_ERROR = 0.9
# The fields of `QubitData` and `CouplerData` that Google's noise model lacks.
_BEYOND_GOOGLES_MODEL = (
    "over_rotation",
    "detuning_khz",
    "chi_error",
    "zz_khz",
    "readout_correlation",
)
# The names of the errors of a qubit that may be unknown.
_LABELS = {
    "gate_error": "one-qubit error",
    "readout_error_0": "readout error",
    "readout_error_1": "readout error",
    "t1_ns": "T₁",
    "tphi_ns": "T₂",
}

Pair = tuple[cirq.Qid, cirq.Qid]
Part: TypeAlias = cirq.Qid | Pair


def pair_of(first: cirq.Qid, second: cirq.Qid) -> Pair:
    """Return two qubits in sorted order, which is how couplers are keyed."""
    return (first, second) if first < second else (second, first)


def touches(part: Part, others: Collection[Part]) -> bool:
    """Return whether the part, or one of a coupler's qubits, is among the others."""
    if part in others:
        return True
    return isinstance(part, tuple) and any(qubit in others for qubit in part)


def _plain_name(qubit: object) -> str:
    """Return 3_10 for q(3, 10), q3_10 and 3_10 alike, and any other name as it is."""
    numbered = re.fullmatch(r"q?\(?(-?[0-9]+)(?:(?:_|, ?)(-?[0-9]+))?\)?", str(qubit).strip())
    return "_".join(filter(None, numbered.groups())) if numbered else str(qubit)


class QubitData(NamedTuple):
    """The errors of one qubit.

    Attributes:
        gate_error: The Pauli error of a one-qubit gate.
        readout_error_0: P(1|0), the chance that 0 is read as 1.
        readout_error_1: P(0|1), the chance that 1 is read as 0.
        t1_ns: The relaxation time T₁.
        tphi_ns: The pure dephasing time Tφ.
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
        return QubitData(
            gate_error=min(factor * self.gate_error, MAX_ERROR_CHANCE),
            readout_error_0=min(factor * self.readout_error_0, MAX_ERROR_CHANCE),
            readout_error_1=min(factor * self.readout_error_1, MAX_ERROR_CHANCE),
            t1_ns=self.t1_ns / factor,
            tphi_ns=self.tphi_ns / factor,
            over_rotation=factor * self.over_rotation,
            detuning_khz=factor * self.detuning_khz,
        )


class CouplerData(NamedTuple):
    """The errors of one coupler.

    The five angles, in radians, are those of the `PhasedFSimGate` that follows its gate.

    Attributes:
        gate_error: The total Pauli error of its gate, with that coherent part.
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
        return CouplerData(
            gate_error=min(factor * self.gate_error, MAX_COUPLER_ERROR),
            theta_error=factor * self.theta_error,
            phi_error=factor * self.phi_error,
            zeta_error=factor * self.zeta_error,
            gamma_error=factor * self.gamma_error,
            # χ is the direction of the swap error, and θ its size.
            chi_error=self.chi_error,
            zz_khz=factor * self.zz_khz,
            readout_correlation=min(factor * self.readout_correlation, MAX_ERROR_CHANCE),
        )


def radians(khz: float, nanoseconds: float) -> float:
    """Return the phase 2π·f·t."""
    return 2e-6 * math.pi * khz * nanoseconds


class Durations(NamedTuple):
    """The duration of each kind of moment."""

    one_qubit_ns: float = 25.0
    two_qubit_ns: float = 32.0
    measurement_ns: float = 1000.0


class Limits(NamedTuple):
    """The most that one job may hold.

    The defaults are the Engine's, outside a reservation.

    Attributes:
        repetitions: The shots of all its rows together.
        microseconds: How long a circuit may last. Google's processors state 40.
        tariff: How the sampler's service cuts and times its jobs. The scheduler sets it.
    """

    repetitions: int = 1_500_000
    moments: int = 10_000
    bytes: int = 10_000_000
    minutes: float = 5.0
    microseconds: float = math.inf
    tariff: Tariff = Tariff()

    def __repr__(self) -> str:
        # This text identifies a calibration's checkpoint, which the tariff does not change.
        stated = (f"{name}={getattr(self, name)!r}" for name in STATED_LIMITS)
        return f"Limits({', '.join(stated)})"


# The limits that a device states itself.
STATED_LIMITS = tuple(name for name in Limits._fields if name != "tariff")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Device(Summarised, cirq.Device):
    """A processor as the compiler sees it. Make one with `load_device`.

    Attributes:
        qubits: The usable qubits, with their errors.
        couplers: The usable couplers, keyed by sorted pair, with their errors.
        gate: The name of the native two-qubit gate.
        unusable: Qubits that are dead, uncalibrated or excluded.
        specification: The vendor's own description, whose checks also apply.
        published_noise: Google's own noise properties, until a calibration replaces them.
        directions: The (control, target) of each coupler whose gate goes one way only.
        one_qubit_gates: `"phased_xz"`, or the set that it has instead, such as `"rz_sx"`.
        drift: On the virtual device, every error grows by this share with each million shots.
        doubted: The errors that placement assumes for the parts that a calibration passed over.
        unknown: For each qubit or coupler, the names of the errors that its source does not state.
            Its data has a guess for those, which is no better than any that is stated.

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
    unknown: Mapping[Part, tuple[str, ...]] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "gate", native_gate(self.gate).name)

    @property
    def native_gate(self) -> cirq.Gate:
        """The two-qubit gate that circuits are compiled to, at its largest angle."""
        return native_gate(self.gate).emit()

    @property
    def backwards(self) -> frozenset[Pair]:
        """The couplers, as sorted pairs, whose control must be the second qubit."""
        return frozenset(
            (target, control) for control, target in self.directions if target < control
        )

    @functools.cached_property
    def graph(self) -> nx.Graph:
        """The graph of the usable qubits and couplers."""
        graph = nx.Graph()
        graph.add_nodes_from(sorted(self.qubits))
        graph.add_edges_from(sorted(self.couplers))
        return graph

    @property
    def metadata(self) -> cirq.DeviceMetadata:
        """The usable qubits and couplers, in Cirq's form."""
        return cirq.DeviceMetadata(self.qubits, self.graph)

    def rated(self, part: Part) -> Any:
        """Return the errors by which placement rates a qubit or a coupler."""
        stated = self.couplers[part] if isinstance(part, tuple) else self.qubits[part]
        return (self.doubted or {}).get(part, stated)

    def stated(self, part: Part, error: str) -> float:
        """Return an error of a qubit or a coupler, such as its `gate_error`, or NaN if unknown."""
        if error in self.unknown.get(part, ()):
            return math.nan
        return getattr(self.couplers[part] if isinstance(part, tuple) else self.qubits[part], error)

    def stated_readout_error(self, qubit: cirq.Qid) -> float:
        """Return the mean of a qubit's two readout errors, or NaN if one is unknown."""
        return (self.stated(qubit, "readout_error_0") + self.stated(qubit, "readout_error_1")) / 2

    def describe_unknown(self) -> str:
        """Return which errors are unknown, and of how many parts, or nothing if none is."""
        parts: dict[str, set[Part]] = {}
        for part, errors in self.unknown.items():
            for error in errors:
                label = "two-qubit error" if isinstance(part, tuple) else _LABELS[error]
                parts.setdefault(label, set()).add(part)
        phrases = []
        for label, lacking in parts.items():
            is_of_couplers = label == "two-qubit error"
            fellows = (
                f"{len(self.couplers)} couplers" if is_of_couplers else f"{len(self.qubits)} qubits"
            )
            phrases.append(f"{label} of {len(lacking)} of {fellows}")
        return ", ".join(phrases)

    def grown(self, factor: float) -> Device:
        """Return the device with every error multiplied by `factor`."""
        qubits = {qubit: data.grown(factor) for qubit, data in self.qubits.items()}
        couplers = {pair: data.grown(factor) for pair, data in self.couplers.items()}
        return dataclasses.replace(self, qubits=qubits, couplers=couplers, published_noise=None)

    @property
    def errors_text(self) -> str:
        """A text that identifies its errors, without those zeros that Google's model lacks."""
        text = repr((sorted(self.qubits.items()), sorted(self.couplers.items()), self.durations))
        optional = "|".join(_BEYOND_GOOGLES_MODEL)
        text = re.sub(rf", ({optional})=0\.0(?=[,)])", "", text)
        return f"{text}{self.drift}" if self.drift else text

    def _find_part(self, label: Any) -> Part:
        """Return the qubit or the coupler that is meant, also by a name such as Google's 3_10."""
        all_qubits = {*self.qubits, *self.unusable}
        if isinstance(label, tuple | list | set | frozenset) and len(label) == 2:
            is_coordinates = all(type(number) is int for number in label)
            if is_coordinates and cirq.GridQubit(*label) in all_qubits:
                return cirq.GridQubit(*label)
            first, second = map(self._find_part, label)
            if isinstance(first, cirq.Qid) and isinstance(second, cirq.Qid):
                return pair_of(first, second)
        elif isinstance(label, cirq.Qid) and label in all_qubits:
            return label
        elif isinstance(label, cirq.Qid | str | int):
            for qubit in all_qubits:
                if _plain_name(qubit) == _plain_name(label):
                    return qubit
        raise VqsError(
            f"{self.name} has no usable {label!r} to exclude. Name a qubit such as "
            f"{min(all_qubits, default=None)!r}, or a coupler as a pair of them."
        )

    def without(self, parts: Iterable[Part | str]) -> Device:
        """Return the device less some qubits, and less some couplers, given as pairs."""
        dropped = set(map(self._find_part, parts))
        absent = dropped - {*self.qubits, *self.couplers, *self.unusable}
        if absent:
            raise VqsError(f"{self.name} has no usable {absent.pop()!r} to exclude.")
        qubits = {qubit: data for qubit, data in self.qubits.items() if qubit not in dropped}
        couplers = {
            pair: data for pair, data in self.couplers.items() if not touches(pair, dropped)
        }
        unusable = self.unusable | {qubit for qubit in self.qubits if qubit in dropped}
        unknown = {
            part: names for part, names in self.unknown.items() if not touches(part, dropped)
        }
        return dataclasses.replace(
            self, qubits=qubits, couplers=couplers, unusable=unusable, unknown=unknown
        )

    def validate_operation(self, operation: cirq.Operation) -> None:
        """Raise `ValueError`, as Cirq's devices do, for an operation that cannot run."""
        qubits = operation.qubits
        gate = operation.gate
        for qubit in qubits:
            if qubit not in self.qubits:
                raise ValueError(f"{qubit!r} is not a usable qubit of {self.name}.")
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
        used_later: set[cirq.Qid] = set()
        for moment in reversed(circuit.moments):
            for operation in moment:
                self.validate_operation(operation)
                is_measurement = isinstance(operation.gate, cirq.MeasurementGate)
                is_mid_circuit = is_measurement and not used_later.isdisjoint(operation.qubits)
                if is_mid_circuit and not self.mid_circuit_measurement:
                    raise ValueError(f"{self.name} declares no measurement in mid-circuit.")
            used_later |= moment.qubits

    def summary(self) -> tuple[str, dict[str, Any]]:
        """Return a title and the facts that describe the device."""

        def median(values: Iterable[float]) -> str:
            known = [value for value in list(values) or [0] if not math.isnan(value)]
            return f"{np.median(known):.2%}" if known else "unknown"

        def gate_errors(parts: Iterable[Part]) -> list[float]:
            return [self.stated(part, "gate_error") for part in parts]

        facts = {
            "qubits": len(self.qubits),
            "couplers": len(self.couplers),
            "native gate": self.gate,
            "median two-qubit error": median(gate_errors(self.couplers)),
            "median one-qubit error": median(gate_errors(self.qubits)),
            "median readout error": median(map(self.stated_readout_error, self.qubits)),
            "mid-circuit measurement": "yes" if self.mid_circuit_measurement else "no",
        }
        if self.unknown:
            facts["unknown"] = self.describe_unknown()
        return f"Device {self.name}", facts
