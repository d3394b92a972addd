"""Lowering of Cirq operations to Pauli rotations and fixed gates, with their exact global phase."""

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
from vqs_cirq.symbolic.gates.fitting import fit_generators
from vqs_cirq.symbolic.gates.kinds import Channel, Fixed, Gate, Rotation
from vqs_cirq.symbolic.gates.phase import lost_phase

# Qubits of the largest matrix. It takes 16 MB, and each further qubit four times as much.
_WIDEST_MATRIX = 10
# Qubits up to which a constant gate stays one matrix. A judgement: a Toffoli stays whole, and a
# wider gate is cheaper in pieces.
_WIDEST_WHOLE = 3
# The largest denominator that `tidy` looks for. A judgement: it covers the Pauli expansion of a
# projector on ten qubits.
_DENOMINATOR = 2**10

_DiagonalGate = cirq.DiagonalGate | cirq.TwoQubitDiagonalGate | cirq.ThreeQubitDiagonalGate


def lower(operations: Iterable[cirq.Operation], wire_of: Mapping[cirq.Qid, int]) -> list[Gate]:
    """Return the gates that equal `operations`, in order."""
    gates: list[Gate] = []
    for operation in operations:
        try:
            gates += _lower_one(operation.untagged, wire_of)
        except (AttributeError, TypeError, ValueError) as error:
            why = f"its code fails on a symbol ({error})"
            gates += _from_matrix(operation.untagged, wire_of, why)
        _check_count(len(gates))
    return gates


def _from_matrix(
    operation: cirq.Operation, wire_of: Mapping[cirq.Qid, int], why: str
) -> list[Gate]:
    """Lower a gate by a fit to its matrix. `why` says what ruled out the other ways."""
    wires = tuple(wire_of[qubit] for qubit in operation.qubits)
    fit = fit_generators(operation)
    if fit is None:
        raise VqsError(
            f"The gate {type(operation.gate).__name__} cannot be differentiated: {why}, and its "
            "matrix is no product with one exponential for each angle. Give it a _decompose_ into "
            "Cirq's gates. A channel must have no parameter."
        )
    gates: list[Gate] = []
    for angle, generator in fit.turns:
        gates += _exponential(2 * angle, generator, wires)
    return [*gates, Fixed(fit.last, wires)]


def _check_count(count: int) -> None:
    if count > limits.GATES:
        raise VqsError(f"The ansatz unrolls to more gates than the limit of {limits.GATES:,}.")


def _lower_one(operation: cirq.Operation, wire_of: Mapping[cirq.Qid, int]) -> list[Gate]:
    """Lower one operation by the first way that suits it, from exact formulas down to a fit."""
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
    if not parameterised and len(wires) <= _WIDEST_WHOLE:
        return [_constant(operation, wires)]

    is_controlled = isinstance(operation, cirq.ControlledOperation)
    if isinstance(gate, cirq.ControlledGate) and not is_controlled:
        operation = gate.on(*operation.qubits)
    if isinstance(operation, cirq.ControlledOperation):
        return _controlled(operation, wire_of)
    parts = _exact_parts(gate, operation.qubits)
    if parts is not None:
        return lower(parts, wire_of)
    if isinstance(gate, cirq.EigenGate):
        return _power(gate, wires)
    if isinstance(gate, cirq.GlobalPhaseGate):
        logarithm = sympy.expand_log(sympy.log(gate.coefficient), force=True)
        return [Rotation(IDENTITY, sympy.expand(2 * sympy.I * logarithm))]
    if isinstance(gate, _DiagonalGate):
        return _diagonal([-2 * angle for angle in gate.diag_angles_radians], wires, IDENTITY)

    pieces = cirq.decompose_once(operation, default=None)
    if pieces is not None and all(set(piece.qubits) <= set(operation.qubits) for piece in pieces):
        gates = lower(pieces, wire_of)
        return gates + lost_phase(operation, gates, wires)
    if parameterised:
        return _from_matrix(operation, wire_of, "it does not decompose on its own qubits")
    return [_constant(operation, wires)]


def _constant(operation: cirq.Operation, wires: tuple[int, ...]) -> Gate:
    """Return an operation with no parameter as one unitary or one channel."""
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
    """Lower a subcircuit once, and repeat its gates."""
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
        exponents = zip(qubits, half_turns, strict=True)
        return [cirq.Z(qubit) ** exponent for qubit, exponent in exponents if exponent != 0]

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
        zeta = gate.zeta / (2 * np.pi)
        chi = gate.chi / (2 * np.pi)
        gamma = gate.gamma / (2 * np.pi)
        before = phases(zeta + chi - gamma, -zeta - chi - gamma)
        after = phases(zeta - chi - gamma, chi - zeta - gamma)
        return [*before, *core, *after]
    return None


def _phasor(gate: cirq.PauliStringPhasorGate, wires: tuple[int, ...]) -> list[Gate]:
    """Return a Pauli string's phasor as a rotation and a global phase."""
    string = gate.dense_pauli_string
    pauli = Pauli.of({wire: str(string[k]) for k, wire in enumerate(wires)})
    positive = gate.exponent_pos
    negative = gate.exponent_neg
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
        return _rotations({pauli: scale * tidy(weight.real) for pauli, weight in terms.items()})
    levels, basis = scipy.linalg.eigh(generator)
    turns = _diagonal([scale * tidy(level) for level in levels], wires, IDENTITY)
    return [Fixed(basis.conj().T + 0j, wires), *turns, Fixed(basis + 0j, wires)]


def _diagonal(angles: Sequence[Any], wires: Sequence[int], pauli: Pauli) -> list[Gate]:
    """Return exp(−i·angles[k]·P/2) while `wires` hold the basis state k, as commuting rotations."""
    # A Walsh-Hadamard transform of the angles gives the coefficient of each string of Zs.
    signs = scipy.linalg.hadamard(len(angles))
    wire_of_bit = dict(enumerate(reversed(wires)))
    angle_of = {}
    for z in range(len(angles)):
        axis = pauli.merged(Pauli(0, z).relabelled(wire_of_bit))
        signed = [int(signs[z, k]) * angle for k, angle in enumerate(angles) if angle != 0]
        angle_of[axis] = sympy.Add(*signed) / len(angles)
    return _rotations(angle_of)


def _rotations(angles: Mapping[Pauli, sympy.Expr]) -> list[Gate]:
    # Widest first, so that two-qubit rotations of one gate stay neighbours and can be fused.
    order = sorted(angles, key=lambda pauli: -pauli.support.bit_count())
    return [Rotation(pauli, angles[pauli]) for pauli in order if not angles[pauli].is_zero]


def tidy(number: float | Fraction) -> sympy.Expr:
    """Return a dyadic fraction where the number is one, so that expansions print well."""
    numerator = round(number * _DENOMINATOR)
    if abs(numerator / _DENOMINATOR - number) < 1e-15:
        return sympy.Rational(numerator, _DENOMINATOR)
    return sympy.Float(float(number))


def _controlled(operation: cirq.ControlledOperation, wire_of: Mapping[cirq.Qid, int]) -> list[Gate]:
    """Lower the controlled operation's target, and control each of its gates."""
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
            source = None
            if gate.source is not None:
                source = cirq.ControlledGate(gate.source, control_values=operation.control_values)
            gates.append(Fixed(scipy.linalg.block_diag(*blocks), controls + gate.wires, source))
        else:
            raise VqsError(f"{operation!s:.80} controls a channel. Give it as a KrausChannel.")
    return gates
