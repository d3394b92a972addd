"""Under a real H in imaginary time a real state stays real, so some rotations never turn.

A rotation about a string with an odd number of Y's is a real matrix. Any other has an imaginary
tangent at the angle 0, which overlaps neither a real tangent nor Hψ. Measuring it would only add
circuits, and noise.
"""

from __future__ import annotations

import numpy as np

from vqs_cirq.symbolic.gates.kinds import Fixed, Gate, Rotation, is_parameterised
from vqs_cirq.symbolic.problem import Problem

_ROUNDING = 1e-12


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
    largest = gate.matrix.flat[np.abs(gate.matrix).argmax()]
    return bool(np.abs((gate.matrix / largest).imag).max() < _ROUNDING)
