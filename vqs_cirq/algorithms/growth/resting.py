"""Under a real H in imaginary time a real state stays real, so some rotations never turn.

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

_ROUNDING = 1e-12
# Up to so many qubits a start is simulated, to see whether complex gates leave it real.
_SIMULATED = 18


def resting(problem: Problem, values: np.ndarray) -> np.ndarray:
    """Return a mask of the parameters that are 0 and stay so, since the state stays real."""
    program, none = problem.program, np.zeros(len(values), bool)
    if not problem.imaginary or any(pauli.is_imaginary for pauli in problem.hamiltonian.paulis):
        return none
    if not all(_is_real(gate) for gate in program.gates if not is_parameterised(gate)):
        return none
    rows, columns = program.angles.rows, program.angles.columns
    keeps_real = np.array([pauli.is_imaginary for pauli in program.paulis])
    is_phase = np.array([not pauli.support for pauli in program.paulis])
    turns_real, turns_complex = (
        np.bincount(columns, kind[rows], len(values)) > 0
        for kind in (keeps_real, ~keeps_real & ~is_phase)
    )
    angles = program.angles(values)[0][~keeps_real & ~is_phase]
    is_turned = np.abs(np.sin(angles)).max(initial=0) > _ROUNDING or values[turns_complex].any()
    if is_turned or (turns_real & turns_complex).any() or not turns_real.any():
        return none
    return turns_complex


def _is_real(gate: Gate) -> bool:
    """Tell whether a gate with no parameter is a real matrix, up to its phase."""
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
    """Tell whether the state at these values is known to be real, up to its phase."""
    is_complex = [not pauli.is_imaginary and bool(pauli.support) for pauli in program.paulis]
    angles = program.angles(values)[0][np.array(is_complex, bool)]
    fixed_gates = (gate for gate in program.gates if not is_parameterised(gate))
    if np.abs(np.sin(angles)).max(initial=0) <= _ROUNDING and all(map(_is_real, fixed_gates)):
        return True
    if program.width * (2 if program.has_channel else 1) > _SIMULATED:
        return False
    return _is_real_but_for_a_phase(exact_state(program, values).ket)
