"""Parameters that never turn, since a real H in imaginary time keeps a real state real.

A rotation about a string with an odd number of Y's is a real matrix. Any other has an imaginary
tangent at the angle 0, which overlaps neither a real tangent nor Hψ. Measuring it would only add
circuits, and noise.
"""

from __future__ import annotations

import numpy as np

from vqs_cirq.simulators.exact.states import exact_state
from vqs_cirq.symbolic.gates.kinds import Fixed, Gate, Rotation, is_parameterised
from vqs_cirq.symbolic.gates.program import Program
from vqs_cirq.symbolic.problem import Problem

# A sine or an imaginary part below this is rounding: some thousands of a float's last digit.
_ROUNDING = 1e-12
# Up to so many qubits a start is simulated, to see whether complex gates leave it real. A
# judgement: such a state vector has 4 MB, and each further qubit doubles the time of the check.
_SIMULATED = 18


def resting(problem: Problem, values: np.ndarray) -> np.ndarray:
    """Return a mask of the parameters that are 0 and stay so, since the state stays real."""
    program = problem.program
    nothing_rests = np.zeros(len(values), bool)
    if not problem.imaginary or any(pauli.is_imaginary for pauli in problem.hamiltonian.paulis):
        return nothing_rests
    if not _has_real_fixed_gates(program):
        return nothing_rests

    def drives_any(rotations: np.ndarray) -> np.ndarray:
        """Return a mask of the parameters on which an angle of these rotations depends."""
        angles = program.angles
        return np.bincount(angles.columns, rotations[angles.rows], len(values)) > 0

    drives_real = drives_any(np.array([pauli.is_imaginary for pauli in program.paulis]))
    drives_complex = drives_any(_complex_rotations(program))
    is_turned = _turns_complex_rotation(program, values) or values[drives_complex].any()
    if is_turned or (drives_real & drives_complex).any() or not drives_real.any():
        return nothing_rests
    return drives_complex


def _complex_rotations(program: Program) -> np.ndarray:
    """Return a mask of the rotations that are neither real matrices nor global phases."""
    is_complex = [not pauli.is_imaginary and bool(pauli.support) for pauli in program.paulis]
    return np.array(is_complex, bool)


def _turns_complex_rotation(program: Program, values: np.ndarray) -> bool:
    angles = program.angles(values)[0][_complex_rotations(program)]
    return bool(np.abs(np.sin(angles)).max(initial=0) > _ROUNDING)


def _has_real_fixed_gates(program: Program) -> bool:
    return all(_is_real(gate) for gate in program.gates if not is_parameterised(gate))


def _is_real(gate: Gate) -> bool:
    """Return whether a gate with no parameter is a real matrix, up to its phase."""
    if isinstance(gate, Rotation):
        is_flip = abs(np.sin(float(gate.angle))) < _ROUNDING
        return gate.pauli.is_imaginary or not gate.pauli.support or is_flip
    if not isinstance(gate, Fixed):
        return False
    return _is_real_but_for_a_phase(gate.matrix)


def _is_real_but_for_a_phase(array: np.ndarray) -> bool:
    largest = array.flat[np.abs(array).argmax()]
    return bool(np.abs((array / largest).imag).max() < _ROUNDING)


def is_real_state(program: Program, values: np.ndarray) -> bool:
    """Return whether the state at these values is known to be real, up to its phase."""
    if not _turns_complex_rotation(program, values) and _has_real_fixed_gates(program):
        return True
    simulated_qubits = 2 * program.width if program.has_channel else program.width
    if simulated_qubits > _SIMULATED:
        return False
    return _is_real_but_for_a_phase(exact_state(program, values).ket)
