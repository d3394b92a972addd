"""The compiled plan: every circuit of one evaluation, and how their bits give the terms."""

from __future__ import annotations

import dataclasses
import functools
from collections import Counter
from collections.abc import Mapping, Sequence, Sized
from typing import Any, NamedTuple, TypeAlias

import cirq
import numpy as np
import scipy.sparse
import sympy

from vqs_cirq.compiler.plan.binding import Binder
from vqs_cirq.compiler.plan.encoding import (
    decode_circuit,
    decode_factor,
    encode_circuit,
    encode_factor,
)
from vqs_cirq.compiler.plan.native import NativeCircuit
from vqs_cirq.compiler.plan.tracing import Sources, trace_sources
from vqs_cirq.hardware.device import Durations, Limits, Pair, pair_of
from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.catalogue import NATIVE_GATES
from vqs_cirq.hardware.gates.one_qubit import (
    FORMS,
    ONE_QUBIT_GATES,
    PHASED_XZ,
    rewrite_one_qubit_gates,
)
from vqs_cirq.model.parameters import Values, value_array
from vqs_cirq.support.checks import choice, suggestion, whole
from vqs_cirq.support.digests import digest
from vqs_cirq.support.display import Summarised
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import PathLike
from vqs_cirq.support.qubits import decode_qubit, encode_layout
from vqs_cirq.support.saving import register_file
from vqs_cirq.support.stored import stored, write_stored
from vqs_cirq.symbolic.formulas.formula import Formula
from vqs_cirq.symbolic.formulas.observation import ObservationFormula
from vqs_cirq.symbolic.gates.angles import AngleMap
from vqs_cirq.symbolic.gates.storage import AngleText

# The version of the plan's file format.
VERSION = 3
# The attributes of a plan that are stored, and read back, as they are.
_TEXTS = ("strategy", "method", "device", "formula_name", "problem")

_Parameter: TypeAlias = int | str | sympy.Symbol


class Cost(NamedTuple):
    """The size of a plan.

    Attributes:
        circuits: The number of circuits.
        qubits: The most qubits in any circuit.
        two_qubit_gates: The number of native two-qubit gates in all circuits together.
        most_two_qubit_gates: The most of those in any circuit.
        depth: The most moments in any circuit.
    """

    circuits: int
    qubits: int
    two_qubit_gates: int
    most_two_qubit_gates: int
    depth: int


class Bit(NamedTuple):
    """One bit that a circuit measures.

    Attributes:
        key: The measurement's key.
        position: The bit's place among those of that key.
        device_qubit: The qubit that is measured.
        qubit: The state's qubit that is there by then, after any SWAPs. It is None where the bit
            stands for no single qubit, as in a Pauli network or the plan of an equation.
        basis: The letter in which that qubit is read, or None. A 0 stands for +1.
    """

    key: str
    position: int
    device_qubit: cirq.Qid
    qubit: cirq.Qid | None = None
    basis: str | None = None

    def __str__(self) -> str:
        meaning = "no single qubit" if self.qubit is None else f"{self.basis} of {self.qubit}"
        return f"{self.key}[{self.position}] is {meaning}"


class Assembly(NamedTuple):
    """The recipe that makes a formula's terms from their measured parts.

    Attributes:
        part_terms: The term to which each part is added.
        constants: A known value to add to each term.
        products: Rows of (term, a, b), for which the product of terms a and b is then subtracted.
    """

    part_terms: np.ndarray
    constants: np.ndarray
    products: np.ndarray

    def terms(self, parts: np.ndarray) -> np.ndarray:
        """Return the terms for each row of parts, with the final zero that formulas expect."""
        part_count = len(self.part_terms)
        constants = np.append(self.constants, 0)
        summation = scipy.sparse.csr_array(
            (np.ones(part_count), (self.part_terms, range(part_count))),
            shape=(len(constants), part_count),
        )
        terms = summation @ parts.T + constants[:, None]
        target, first, second = self.products.T
        terms[target] -= terms[first] * terms[second]
        return terms.T


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Plan(Summarised):
    """The circuits that measure an equation, or a state's observables. Make one with `compile`.

    Attributes:
        method: How the terms are measured, such as "ancilla probes".
        device: The name of the device, or None.
        layout: The device's qubit for each qubit of the ansatz. Every circuit of a state begins
            in it. One of an equation departs from it only where that saves SWAPs and the layout
            was not pinned.
        fidelities: The estimated fidelity of each circuit, from the device's calibration.
        problem: A digest of the gates and terms that the plan was compiled for.
        values: In the plan of one state, its parameter values, which are then the default.
        has_unknown_errors: Whether `fidelities` rest on guesses for errors that the device lacks.

    >>> import vqs_cirq as vqs
    >>> plan = vqs.compile(vqs.hamiltonian_ansatz(vqs.ising(2), 1), vqs.RealTime(vqs.ising(2)))
    >>> len(plan.circuits([0.1, 0.2, 0.3])) == plan.cost.circuits
    True
    """

    strategy: str
    method: str
    device: str | None
    gate: str
    limits: Limits
    layout: Mapping[cirq.Qid, cirq.Qid]
    natives: Sequence[NativeCircuit]
    fidelities: np.ndarray
    angles: AngleMap
    binder: Binder
    assembly: Assembly
    formula_name: str
    problem: str
    # The formula from which `sources` are traced, or the sources themselves if a file held them.
    origin: Formula | Sources
    durations: Durations = Durations()
    one_qubit_gates: str = PHASED_XZ
    values: tuple[float, ...] = ()
    has_unknown_errors: bool = False

    @property
    def cost(self) -> Cost:
        """The numbers of circuits, qubits and two-qubit gates, and the depth."""
        shapes = [native.shape for native in self.natives]
        gate_counts = [len(shape.pairs) for shape in shapes]
        return Cost(
            circuits=len(shapes),
            qubits=max((len(shape.qubits) for shape in shapes), default=0),
            two_qubit_gates=sum(gate_counts),
            most_two_qubit_gates=max(gate_counts, default=0),
            depth=max((shape.depth for shape in shapes), default=0),
        )

    @property
    def qubits(self) -> list[cirq.Qid]:
        """The qubits that some circuit uses."""
        return sorted({qubit for native in self.natives for qubit in native.shape.qubits})

    @property
    def couplers(self) -> list[tuple[cirq.Qid, cirq.Qid]]:
        """The pairs of qubits that some circuit couples."""
        couplers = set()
        for shape in {native.shape for native in self.natives}:
            for _, (first, second) in shape.pairs:
                couplers.add(pair_of(shape.qubits[first], shape.qubits[second]))
        return sorted(couplers)

    @property
    def backwards(self) -> frozenset[Pair]:
        """The couplers whose directed gate has the second qubit for its control."""
        return frozenset(pair for native in self.natives for pair in native.shape.backwards)

    @property
    def layers(self) -> int:
        """The most layers of two-qubit gates in any circuit."""
        most = 0
        for native in self.natives:
            layers_with_gates = {layer for layer, _ in native.shape.pairs}
            most = max(most, len(layers_with_gates))
        return most

    @property
    def labels(self) -> list[str]:
        """What each circuit does, in words."""
        return [native.label for native in self.natives]

    @property
    def bits(self) -> list[list[Bit]]:
        """For each circuit, which bit of which key is which qubit of the state, in which basis."""
        qubits = list(self.layout)
        circuits = []
        for native in self.natives:
            shape = native.shape
            places = [(key, k) for key, count in shape.keys.items() for k in range(count)]
            bits = [
                Bit(key, position, device_qubit=shape.qubits[qubit])
                for (key, position), (_, qubit) in zip(places, shape.columns, strict=True)
            ]
            for column, (wire, letter) in enumerate(native.sources):
                bits[column] = bits[column]._replace(qubit=qubits[wire], basis=letter)
            circuits.append(bits)
        return circuits

    @functools.cached_property
    def fingerprint(self) -> str:
        """A digest of the problem and of the circuits' shapes."""
        shapes = [
            (native.shape.qubits, native.shape.layers, native.shape.measured, native.label)
            for native in self.natives
        ]
        # The waits are part of the problem's digest.
        return digest((self.problem, self.gate, shapes))

    def bind(self, values: Values = ()) -> np.ndarray:
        """Return the (x, z, axis) exponents of each distinct one-qubit gate.

        It runs no sympy or Cirq.
        """
        return su2.exponents(self._gates_at(values))

    def circuits(self, values: Values = ()) -> list[cirq.Circuit]:
        """Return the native circuits at these parameter values, one for each setting.

        In the plan of a state, the measurement has a tag for each of its `bits`, unless the device
        needs other one-qubit gates than `cirq.PhasedXZGate`.
        """
        gates = self._gates_at(values)
        circuits = [native.circuit(gates) for native in self.natives]
        if self.one_qubit_gates in FORMS:
            # These vendors' validators refuse a tag.
            return [
                rewrite_one_qubit_gates(circuit.freeze(), self.one_qubit_gates).unfreeze()
                for circuit in circuits
            ]
        if self.formula_name == ObservationFormula.name:
            for circuit, bits in zip(circuits, self.bits, strict=True):
                (measurement,) = circuit[-1]
                circuit[-1] = cirq.Moment(measurement.with_tags(*map(str, bits)))
        return circuits

    def _gates_at(self, values: Values) -> np.ndarray:
        """Return the one-qubit gates at these parameter values, by (α and β, slot)."""
        if self.values and isinstance(values, Sized) and len(values) == 0:
            values = self.values
        angles = self.angles(value_array(self.angles.names, values))[0]
        return self.binder(angles)

    @functools.cached_property
    def sources(self) -> Sources:
        """The circuits that each entry of M and of V depends on."""
        if isinstance(self.origin, Formula):
            return trace_sources(self.origin, self.natives, self.assembly.terms)
        return self.origin

    def trace(self, row: _Parameter, column: _Parameter | None = None) -> list[int]:
        """Return the numbers of the circuits that measure M[row, column], or V[row] with no column.

        Parameters are given by position, symbol or name. The numbers index `circuits` and
        `labels`. The list is empty for an entry that light cones show to be constant.
        """
        if self.formula_name == ObservationFormula.name:
            raise VqsError("The plan of a state has no M and V to trace. Read its labels instead.")
        entry = tuple(self._position(item) for item in (row, column) if item is not None)
        return list(self.sources.get(entry, ()))

    def _position(self, parameter: _Parameter) -> int:
        names = self.angles.names
        if isinstance(parameter, int | np.integer):
            return whole("A parameter's position", parameter, least=0, most=len(names) - 1)
        if str(parameter) not in names:
            raise VqsError(f"{parameter} is no parameter. {suggestion(parameter, names)}")
        return names.index(str(parameter))

    def device_seconds(self, shots: float) -> float:
        """Return cirq-google's estimate of the processor's time for `shots`, spread evenly."""
        circuit_count = max(len(self.natives), 1)
        shots_each = (whole("shots", shots) + circuit_count - 1) // circuit_count
        # The circuits of one shape are the rows of one sweep.
        sweeps = Counter(native.shape for native in self.natives)
        return sum(shape.runtime.seconds(rows, shots_each) for shape, rows in sweeps.items())

    def save(self, path: PathLike) -> None:
        """Write a JSON file that `load_plan` reads."""
        write_stored(path, "plan", VERSION, self._content())

    def _content(self) -> dict[str, Any]:
        angle_text = AngleText(self.angles.names)
        return {
            **{name: getattr(self, name) for name in _TEXTS},
            "gate": self.gate,
            "one_qubit_gates": self.one_qubit_gates,
            # The limits on time are not stored: a backend states those itself.
            "limits": (self.limits.repetitions, self.limits.moments, self.limits.bytes),
            "layout": encode_layout(self.layout),
            "parameters": self.angles.names,
            "angles": [angle_text.encode(angle) for angle in self.angles.expressions],
            "slots": [list(map(encode_factor, slot)) for slot in self.binder.slots],
            "circuits": list(map(encode_circuit, self.natives)),
            "fidelities": self.fidelities.tolist(),
            "assembly": [array.tolist() for array in self.assembly],
            "sources": list(self.sources.items()),
            "values": self.values,
            "has_unknown_errors": self.has_unknown_errors,
        }

    def summary(self) -> tuple[str, dict[str, Any]]:
        """Return a title and the cost."""
        cost = self.cost
        facts: dict[str, Any] = {
            "method": self.method,
            "circuits": f"{cost.circuits:,}",
            "qubits": f"{cost.qubits} in a circuit at most, {len(self.qubits)} in all",
            "two-qubit gates": f"{cost.two_qubit_gates:,} {self.gate} in all, "
            f"{cost.most_two_qubit_gates} in a circuit at most",
            "depth": f"{cost.depth} moments at most, with {self.layers} layers of two-qubit gates",
        }
        if self.device is not None and cost.circuits:
            facts["estimated fidelity"] = self._describe_fidelities()
        return f"Plan for {self.device or 'no device'}, strategy {self.strategy}", facts

    def _describe_fidelities(self) -> str:
        estimate = f"{self.fidelities.mean():.3f} on average, {self.fidelities.min():.3f} at worst"
        if not self.has_unknown_errors:
            return estimate
        if self.fidelities.min() > 1 - 1e-9:
            return "unknown, as the device's errors are"
        return f"{estimate}; but some errors of its qubits or couplers are unknown"


def load_plan(path: PathLike) -> Plan:
    """Return the plan that `Plan.save` wrote. Give it to `Sampled(plan=...)` to skip compiling.

    Args:
        path: Its file.

    Returns:
        The `Plan`.

    >>> import vqs_cirq as vqs
    >>> plan = vqs.compile(vqs.hamiltonian_ansatz(vqs.ising(2), 1), vqs.RealTime(vqs.ising(2)))
    >>> plan.save("plan.json")
    >>> vqs.load_plan("plan.json").cost == plan.cost
    True
    """
    with stored(path, "plan", VERSION) as content:
        return _decode_checked_plan(content)


def _decode_checked_plan(content: Any) -> Plan:
    plan = _decode_plan(content)
    # Building each circuit once shows any number that points nowhere.
    gates = plan.binder(np.zeros(len(plan.angles.expressions)))
    for native in plan.natives:
        native.circuit(gates)
    return plan


def _decode_plan(content: Any) -> Plan:
    names = content["parameters"]
    gate = choice("gate", content["gate"], NATIVE_GATES)
    angle_text = AngleText(names)
    angles = AngleMap([angle_text.decode(angle) for angle in content["angles"]], names)
    binder = Binder(gate, angle_count=len(angles.expressions))
    slots = [tuple(map(decode_factor, slot)) for slot in content["slots"]]
    binder.slots = {slot: number for number, slot in enumerate(slots)}
    part_terms, constants, products = content["assembly"]
    repetitions, moments, byte_count = map(int, content["limits"])
    return Plan(
        **{name: content[name] for name in _TEXTS},
        gate=gate,
        one_qubit_gates=choice("form", content.get("one_qubit_gates", PHASED_XZ), ONE_QUBIT_GATES),
        limits=Limits(repetitions=repetitions, moments=moments, bytes=byte_count),
        layout={decode_qubit(a): decode_qubit(b) for a, b in content["layout"]},
        natives=[decode_circuit(circuit, gate) for circuit in content["circuits"]],
        fidelities=np.array(content["fidelities"], float),
        angles=angles,
        binder=binder,
        assembly=Assembly(
            part_terms=np.array(part_terms, int),
            constants=np.array(constants, float),
            products=np.array(products, int).reshape(-1, 3),
        ),
        origin={tuple(entry): circuits for entry, circuits in content["sources"]},
        values=tuple(map(float, content.get("values", ()))),
        has_unknown_errors=bool(content.get("has_unknown_errors")),
    )


register_file("plan", Plan, VERSION, encode=Plan._content, decode=_decode_checked_plan)
