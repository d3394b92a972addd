"""A program as Pauli rotations alone, with each Clifford gate commuted past its end.

C·exp(−iθP/2) = exp(−iθ·CPC†/2)·C, so a Clifford gate only relabels the strings that follow it.
"""

from __future__ import annotations

import cmath
import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vqs_cirq.compiler.ir.builder import Builder
from vqs_cirq.compiler.ir.operations import Angle, Constant, One, Two
from vqs_cirq.model.operators.pauli import IDENTITY, Pauli, bits_of, expand_in_paulis
from vqs_cirq.symbolic.gates.kinds import Fixed, Rotation
from vqs_cirq.symbolic.gates.program import Program

# An angle within this many quarter turns of a whole number, or a Pauli coefficient this small, is
# that of a Clifford gate up to rounding.
_CLIFFORD_ROUNDING = 1e-11
# A smaller entry of a one-qubit gate is zero up to rounding, and has no phase.
_ZERO_ENTRY = 1e-12


class Signed(NamedTuple):
    """A Pauli string with a sign, ±P."""

    sign: int
    pauli: Pauli


class PauliRotation(NamedTuple):
    """The rotation exp(−i·angle·sign·P/2).

    Attributes:
        position: That of its gate in the program, if the angle is a variable one.
    """

    string: Signed
    angle: Angle
    position: int | None = None


class Rotations:
    """The gates of a program that has no channel, as Pauli rotations and then one Clifford gate.

    Attributes:
        turns: The rotations, in order. Global phases are left out.
    """

    def __init__(self, program: Program) -> None:
        self.turns: list[PauliRotation] = []
        self._program = program
        # The tableau: F†PF for each wire's X and Z, where F is the product of the Clifford gates so
        # far. Those that F leaves alone may be missing.
        self._tableau: dict[Pauli, Signed] = {}
        for position, gate in enumerate(program.gates):
            if position in program.angle_index:
                assert isinstance(gate, Rotation)
                angle = Angle(terms=((program.angle_index[position], 1.0),))
                self._add_rotation(gate.pauli, angle, position)
            elif isinstance(gate, Rotation):
                self._add_constant_rotation(gate.pauli, float(gate.angle))
            else:
                assert isinstance(gate, Fixed)
                self._add_fixed(gate)

    def image(self, pauli: Pauli) -> Signed:
        """Return F†PF: the string that stands for `pauli` after all the gates."""
        # Each Y is i·X·Z.
        phase = 1j ** (pauli.x & pauli.z).bit_count()
        product = IDENTITY
        for factor in _x_and_z_factors(pauli):
            sign, image = self._tableau.get(factor, (1, factor))
            product_phase, product = product.times(image)
            phase *= sign * product_phase
        return Signed(round(phase.real), product)

    def _add_rotation(self, pauli: Pauli, angle: Angle, position: int | None = None) -> None:
        if pauli.support:
            self.turns.append(PauliRotation(self.image(pauli), angle, position))

    def _add_constant_rotation(self, pauli: Pauli, angle: float) -> None:
        """Add a rotation by a known angle, which is a Clifford gate at multiples of π/2."""
        quarters = angle / (math.pi / 2)
        if abs(quarters - round(quarters)) > _CLIFFORD_ROUNDING:
            self._add_rotation(pauli, Angle(angle))
            return
        for _ in range(round(quarters) % 4):
            self._add_clifford(_quarter_turn_tableau(pauli))

    def _add_clifford(self, tableau: dict[Pauli, Signed]) -> None:
        """Take a Clifford gate G into F, given G†PG for each X and Z that it changes."""
        changes = {}
        for factor, conjugate in tableau.items():
            image = self.image(conjugate.pauli)
            changes[factor] = Signed(conjugate.sign * image.sign, image.pauli)
        self._tableau.update(changes)

    def _add_fixed(self, gate: Fixed) -> None:
        """Add a fixed gate: as a Clifford gate if it is one, and else by its decomposition."""
        tableau = _clifford_tableau(gate)
        if tableau is not None:
            self._add_clifford(tableau)
            return
        builder = Builder(self._program)
        builder.fixed(gate, gate.wires)
        for operation in builder.finish():
            if isinstance(operation, Two):
                for letter, angle in zip("XYZ", operation.axes, strict=True):
                    pauli = Pauli.of({operation.first: letter, operation.second: letter})
                    self._add_constant_rotation(pauli, angle.offset)
            else:
                assert isinstance(operation, One)
                assert isinstance(operation.factor, Constant)
                euler_angles = _euler_angles(*operation.factor.gate)
                for letter, euler_angle in zip("ZYZ", euler_angles, strict=True):
                    self._add_constant_rotation(Pauli.of({operation.wire: letter}), euler_angle)


def _x_and_z_factors(pauli: Pauli) -> Iterator[Pauli]:
    """Yield the one-wire X's and then the Z's whose product is the string, up to a phase."""
    for wire in bits_of(pauli.x):
        yield Pauli(x=1 << wire)
    for wire in bits_of(pauli.z):
        yield Pauli(z=1 << wire)


def _quarter_turn_tableau(pauli: Pauli) -> dict[Pauli, Signed]:
    """Return G†QG = iPQ for G = exp(−iπP/4), and each one-wire X or Z that anticommutes with P."""
    tableau = {}
    for factor in _x_and_z_factors(Pauli(x=pauli.z, z=pauli.x)):
        phase, product = pauli.times(factor)
        tableau[factor] = Signed(round((1j * phase).real), product)
    return tableau


@functools.lru_cache(maxsize=4096)
def _clifford_tableau(gate: Fixed) -> dict[Pauli, Signed] | None:
    """Return G†PG for the X and Z of each wire, or None if the gate is no Clifford gate."""
    wires = sum(1 << wire for wire in gate.wires)
    tableau = {}
    for factor in _x_and_z_factors(Pauli(x=wires, z=wires)):
        matrix = gate.matrix.conj().T @ factor.matrix(gate.wires) @ gate.matrix
        terms = [
            (pauli, coefficient)
            for pauli, coefficient in expand_in_paulis(matrix, gate.wires).items()
            if abs(coefficient) > _CLIFFORD_ROUNDING
        ]
        if len(terms) > 1:
            return None
        pauli, coefficient = terms[0]
        tableau[factor] = Signed(round(coefficient.real), pauli)
    return tableau


def _euler_angles(alpha: complex, beta: complex) -> tuple[float, float, float]:
    """Return a one-qubit gate's Euler angles about Z, Y and Z, in order of time."""
    half_sum = -cmath.phase(alpha)
    half_difference = cmath.phase(beta)
    # Where one phase is free, it is chosen so that the first rotation vanishes.
    if abs(beta) < _ZERO_ENTRY:
        half_difference = half_sum
    elif abs(alpha) < _ZERO_ENTRY:
        half_sum = half_difference
    about_y = 2 * float(np.arctan2(abs(beta), abs(alpha)))
    return half_sum - half_difference, about_y, half_sum + half_difference
