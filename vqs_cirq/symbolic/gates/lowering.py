"""Cirq operations become Pauli rotations and fixed gates here, with their exact global phase."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import cirq
import numpy as np
import scipy.linalg
import sympy

from vqs_cirq.model.ansatz import resolver_of, symbol_names
from vqs_cirq.model.circuits.cirq_internals import generator_of
from vqs_cirq.model.operators.pauli import IDENTITY, Pauli, expand_in_paulis
from vqs_cirq.support import limits
from vqs_cirq.support.errors import VqsError
from vqs_cirq.symbolic.gates.fitting import fitted
from vqs_cirq.symbolic.gates.kinds import Channel, Fixed, Gate, Rotation
from vqs_cirq.symbolic.gates.phase import lost_phase

# A matrix on this many qubits takes 16 MB, and each further qubit makes that four times as much.
_WIDEST_MATRIX = 10


def lower(operations: Iterable[cirq.Operation], wire_of: Mapping[cirq.Qid, int]) -> list[Gate]:
    """Return the gates that equal `operations`, in order."""
    gates: list[Gate] = []
    for operation in operations:
        try:
            gates += _lower_one(operation.untagged, wire_of)
        except (AttributeError, TypeError, ValueError) as error:
            gates += _from_matrix(
                operation.untagged, wire_of, f"its code fails on a symbol ({error})"
            )
        _check_count(len(gates))
    return gates


def _from_matrix(
    operation: cirq.Operation, wire_of: Mapping[cirq.Qid, int], why: str
) -> list[Gate]:
    wires = tuple(wire_of[qubit] for qubit in operation.qubits)
    if (fit := fitted(operation)) is None:
        raise VqsError(
            f"The gate {type(operation.gate).__name__} cannot be differentiated: {why}, and its "
            "matrix is no product with one exponential for each angle. Give it a _decompose_ into "
            "Cirq's gates. A channel must have no parameter."
        )
    turns = (_exponential(2 * angle, generator, wires) for angle, generator in fit.turns)
    return [*itertools.chain(*turns), Fixed(fit.last, wires)]


def _check_count(count: int) -> None:
    if count > limits.GATES:
        raise VqsError(f"The ansatz unrolls to more gates than the limit of {limits.GATES:,}.")


def _lower_one(operation: cirq.Operation, wire_of: Mapping[cirq.Qid, int]) -> list[Gate]:
    gate = operation.gate
    wires = tuple(wire_of[qubit] for qubit in operation.qubits)
    if isinstance(operation, cirq.CircuitOperation):
        return _subcircuit(operation, wire_of)
    if isinstance(gate, cirq.IdentityGate):
        return []
    if isinstance(gate, cirq.PauliStringPhasorGate) and all(gate.dense_pauli_string.pauli_mask):
        return _phasor(gate, wires)
    parameterised = bool(symbol_names(operation))
    if not parameterised and cirq.is_parameterized(operation):
        operation = cirq.resolve_parameters(operation, resolver_of({}))
        gate = operation.gate
    if not parameterised and len(wires) <= 3:
        return [_constant(operation, wires)]

    if isinstance(gate, cirq.ControlledGate) and not isinstance(
        operation, cirq.ControlledOperation
    ):
        operation = gate.on(*operation.qubits)
    if isinstance(operation, cirq.ControlledOperation):
        return _controlled(operation, wire_of)
    if (parts := _exact_parts(gate, operation.qubits)) is not None:
        return lower(parts, wire_of)
    if isinstance(gate, cirq.EigenGate):
        return _power(gate, wires)
    if isinstance(gate, cirq.GlobalPhaseGate):
        logarithm = sympy.expand_log(sympy.log(gate.coefficient), force=True)
        return [Rotation(IDENTITY, sympy.expand(2 * sympy.I * logarithm))]
    if isinstance(
        gate, cirq.DiagonalGate | cirq.TwoQubitDiagonalGate | cirq.ThreeQubitDiagonalGate
    ):
        return _diagonal([-2 * angle for angle in gate.diag_angles_radians], wires, IDENTITY)

    pieces = cirq.decompose_once(operation, default=None)
    if pieces is not None and all(set(p.qubits) <= set(operation.qubits) for p in pieces):
        gates = lower(pieces, wire_of)
        return gates + lost_phase(operation, gates, wires)
    if parameterised:
        return _from_matrix(operation, wire_of, "it does not decompose on its own qubits")
    return [_constant(operation, wires)]


def _constant(operation: cirq.Operation, wires: tuple[int, ...]) -> Gate:
    if len(wires) > _WIDEST_MATRIX:
        raise VqsError(f"{operation!s:.80} is too wide for a matrix. Give it a decomposition.")
    matrix = cirq.unitary(operation, None)
    kraus = (matrix,) if matrix is not None else cirq.kraus(operation, None)
    if kraus is None or not np.isfinite(kraus).all():
        raise VqsError(f"{operation!s:.80} is neither a finite unitary nor a channel. Replace it.")
    if matrix is None:
        return Channel(tuple(kraus), wires)
    return Fixed(matrix.astype(complex), wires, operation.gate)


def _subcircuit(operation: cirq.CircuitOperation, wire_of: Mapping[cirq.Qid, int]) -> list[Gate]:
    if cirq.is_parameterized(operation.repetitions):
        raise VqsError(
            f"The repetition count {operation.repetitions} cannot be differentiated. "
            "Make it an integer."
        )
    count = int(operation.repetitions)
    once = operation.replace(repetitions=-1 if count < 0 else 1, repetition_ids=None)
    gates = lower(once.mapped_circuit().all_operations(), wire_of)
    _check_count(len(gates) * abs(count))
    return gates * abs(count) if gates else []


def _exact_parts(gate: Any, qubits: Sequence[cirq.Qid]) -> list[cirq.Operation] | None:
    """Return products that equal Cirq's composite gates.

    Cirq's own decompositions may drop a phase.
    """

    def phases(*half_turns: Any) -> list[cirq.Operation]:
        return [cirq.Z(q) ** t for q, t in zip(qubits, half_turns, strict=True) if t != 0]

    if isinstance(gate, cirq.PhasedXPowGate):
        turn = cirq.XPowGate(exponent=gate.exponent, global_shift=gate.global_shift)(*qubits)
        return [*phases(-gate.phase_exponent), turn, *phases(gate.phase_exponent)]
    if isinstance(gate, cirq.PhasedXZGate):
        axis = gate.axis_phase_exponent
        return [*phases(-axis), cirq.X(*qubits) ** gate.x_exponent, *phases(axis + gate.z_exponent)]
    if isinstance(gate, cirq.PhasedISwapPowGate) and gate.phase_exponent not in (0.25, -0.25):
        phase = gate.phase_exponent
        swap = cirq.ISwapPowGate(exponent=gate.exponent, global_shift=gate.global_shift)(*qubits)
        return [*phases(phase, -phase), swap, *phases(-phase, phase)]
    if isinstance(gate, cirq.FSimGate | cirq.PhasedFSimGate):
        parts = [(cirq.ISWAP, -2 * gate.theta), (cirq.CZ, -gate.phi)]
        core = [base(*qubits) ** (angle / np.pi) for base, angle in parts if angle != 0]
        if isinstance(gate, cirq.FSimGate):
            return core
        zeta, chi, gamma = (angle / (2 * np.pi) for angle in (gate.zeta, gate.chi, gate.gamma))
        before = phases(zeta + chi - gamma, -zeta - chi - gamma)
        return [*before, *core, *phases(zeta - chi - gamma, chi - zeta - gamma)]
    return None


def _phasor(gate: cirq.PauliStringPhasorGate, wires: tuple[int, ...]) -> list[Gate]:
    string = gate.dense_pauli_string
    pauli = Pauli.of({wire: str(string[k]) for k, wire in enumerate(wires)})
    positive, negative = gate.exponent_pos, gate.exponent_neg
    angles = {IDENTITY: -sympy.pi * (positive + negative)}
    angles[pauli] = angles.get(pauli, 0) + sympy.pi * (negative - positive)
    return _rotations(angles)


def _power(gate: cirq.EigenGate, wires: tuple[int, ...]) -> list[Gate]:
    """Return exp(iπ·exponent·G), where G has the gate's eigenspaces."""
    return _exponential(-2 * sympy.pi * gate.exponent, generator_of(gate), wires)


def _exponential(scale: sympy.Expr, generator: np.ndarray, wires: tuple[int, ...]) -> list[Gate]:
    """Return exp(−i·scale·G/2) for a Hermitian matrix G."""
    terms = expand_in_paulis(generator, wires)
    if all(a.commutes(b) for a, b in itertools.combinations(terms, 2)):
        return _rotations({pauli: scale * tidy(c.real) for pauli, c in terms.items()})
    levels, basis = scipy.linalg.eigh(generator)
    turns = _diagonal([scale * tidy(level) for level in levels], wires, IDENTITY)
    return [Fixed(basis.conj().T + 0j, wires), *turns, Fixed(basis + 0j, wires)]


def _diagonal(angles: Sequence[Any], wires: Sequence[int], pauli: Pauli) -> list[Gate]:
    """Return exp(−i·angles[k]·P/2) while `wires` hold the basis state k, as commuting rotations."""
    signs = scipy.linalg.hadamard(len(angles))
    relabel = dict(enumerate(reversed(wires)))
    return _rotations(
        {
            pauli.merged(Pauli(0, z).relabelled(relabel)): sympy.Add(
                *(int(signs[z, k]) * angle for k, angle in enumerate(angles) if angle != 0)
            )
            / len(angles)
            for z in range(len(angles))
        }
    )


def _rotations(angles: Mapping[Pauli, sympy.Expr]) -> list[Gate]:
    # Widest first, so that two-qubit rotations of one gate stay neighbours and can be fused.
    order = sorted(angles, key=lambda pauli: -pauli.support.bit_count())
    return [Rotation(pauli, angles[pauli]) for pauli in order if not angles[pauli].is_zero]


def tidy(number: float | Fraction) -> sympy.Expr:
    """Return a dyadic fraction where the number is one, so that expansions print well."""
    scaled = round(number * 1024)
    exact = abs(scaled / 1024 - number) < 1e-15
    return sympy.Rational(scaled, 1024) if exact else sympy.Float(float(number))


def _controlled(operation: cirq.ControlledOperation, wire_of: Mapping[cirq.Qid, int]) -> list[Gate]:
    controls = tuple(wire_of[qubit] for qubit in operation.controls)
    if len(controls) > _WIDEST_MATRIX:
        raise VqsError(f"A gate has more than {_WIDEST_MATRIX} controls. Decompose it first.")
    active = {cirq.big_endian_bits_to_int(bits) for bits in operation.control_values.expand()}
    states = range(2 ** len(controls))
    gates: list[Gate] = []
    for gate in lower([operation.sub_operation], wire_of):
        if isinstance(gate, Rotation):
            angles = [gate.angle if state in active else 0 for state in states]
            gates += _diagonal(angles, controls, gate.pauli)
        elif isinstance(gate, Fixed):
            idle = np.eye(len(gate.matrix))
            blocks = [gate.matrix if state in active else idle for state in states]
            source = gate.source and cirq.ControlledGate(
                gate.source, control_values=operation.control_values
            )
            gates.append(Fixed(scipy.linalg.block_diag(*blocks), controls + gate.wires, source))
        else:
            raise VqsError(f"{operation!s:.80} controls a channel. Give it as a KrausChannel.")
    return gates
