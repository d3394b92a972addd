"""A program is written here as Pauli rotations alone, with each Clifford gate moved past its end.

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


class Signed(NamedTuple):
    """This is a Pauli string with a sign, ±P."""

    sign: int
    pauli: Pauli


class Turned(NamedTuple):
    """This is exp(−i·angle·sign·P/2).

    `position` is that of its gate, if the angle is a variable one.
    """

    string: Signed
    angle: Angle
    position: int | None = None


class Rotations:
    """These are the gates of a program that has no channel.

    Attributes:
        turns: In order. Global phases are left out.
    """

    def __init__(self, program: Program) -> None:
        self._program, self.turns = program, list[Turned]()
        # F†PF for each wire's X and Z, where F is the product of the Clifford gates so far.
        self._images: dict[Pauli, Signed] = {}
        for position, gate in enumerate(program.gates):
            if position in program.angle_index:
                assert isinstance(gate, Rotation)
                angle = Angle(0.0, ((program.angle_index[position], 1.0),))
                if gate.pauli.support:
                    self.turns.append(Turned(self.image(gate.pauli), angle, position))
            elif isinstance(gate, Rotation):
                self._constant(gate.pauli, float(gate.angle))
            else:
                assert isinstance(gate, Fixed)
                self._fixed(gate)

    def image(self, pauli: Pauli) -> Signed:
        """Return the string that stands for `pauli` after all the gates."""
        phase, total = 1j ** (pauli.x & pauli.z).bit_count(), IDENTITY
        for factor in _factors(pauli):
            sign, image = self._images.get(factor, (1, factor))
            turn, total = total.times(image)
            phase *= sign * turn
        return Signed(round(phase.real), total)

    def _constant(self, pauli: Pauli, angle: float) -> None:
        quarters = angle / (math.pi / 2)
        if abs(quarters - round(quarters)) > 1e-11:
            if pauli.support:
                self.turns.append(Turned(self.image(pauli), Angle(angle)))
            return
        for _ in range(round(quarters) % 4):
            flipped = _factors(Pauli(pauli.z, pauli.x))
            products = {factor: pauli.times(factor) for factor in flipped}
            self._relabel({f: Signed(round((1j * c).real), p) for f, (c, p) in products.items()})

    def _relabel(self, conjugates: dict[Pauli, Signed]) -> None:
        images = {factor: (s, self.image(p)) for factor, (s, p) in conjugates.items()}
        self._images |= {f: Signed(s * own.sign, own.pauli) for f, (s, own) in images.items()}

    def _fixed(self, gate: Fixed) -> None:
        if (conjugates := _conjugates(gate)) is not None:
            self._relabel(conjugates)
            return
        builder = Builder(self._program)
        builder.fixed(gate, gate.wires)
        for operation in builder.finish():
            if isinstance(operation, Two):
                for letter, angle in zip("XYZ", operation.axes, strict=True):
                    self._constant(Pauli.of(dict.fromkeys(operation[:2], letter)), angle.offset)
            else:
                assert isinstance(operation, One) and isinstance(operation.factor, Constant)
                for letter, turn in zip("ZYZ", _euler(*operation.factor.gate), strict=True):
                    self._constant(Pauli.of({operation.wire: letter}), turn)


def _factors(pauli: Pauli) -> Iterator[Pauli]:
    yield from (Pauli(1 << wire, 0) for wire in bits_of(pauli.x))
    yield from (Pauli(0, 1 << wire) for wire in bits_of(pauli.z))


@functools.lru_cache(maxsize=4096)
def _conjugates(gate: Fixed) -> dict[Pauli, Signed] | None:
    """Return G†PG for the X and Z of each wire, if the gate is a Clifford gate."""
    everywhere = sum(1 << wire for wire in gate.wires)
    found = {}
    for factor in _factors(Pauli(everywhere, everywhere)):
        matrix = gate.matrix.conj().T @ factor.matrix(gate.wires) @ gate.matrix
        terms = [t for t in expand_in_paulis(matrix, gate.wires).items() if abs(t[1]) > 1e-11]
        if len(terms) > 1:
            return None
        found[factor] = Signed(round(terms[0][1].real), terms[0][0])
    return found


def _euler(alpha: complex, beta: complex) -> tuple[float, float, float]:
    """Return the angles about Z, Y and Z, in order of time."""
    half_sum, half_gap = -cmath.phase(alpha), cmath.phase(beta)
    if abs(beta) < 1e-12:
        half_gap = half_sum
    elif abs(alpha) < 1e-12:
        half_sum = half_gap
    return half_sum - half_gap, 2 * float(np.arctan2(abs(beta), abs(alpha))), half_sum + half_gap
