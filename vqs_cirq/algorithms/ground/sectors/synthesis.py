"""The circuit of a ground state, from its start and its rotations in the basis of its sector.

The rotations are mapped to the user's basis, or to the tapered qubits. The compiler's synthesis of
excitations then shortens them by what is known of the state that they meet.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence

import cirq
import sympy

from vqs_cirq.algorithms.ground.sectors.space import Space
from vqs_cirq.compiler.synthesis.excitations import synthesise_excitations
from vqs_cirq.compiler.synthesis.reachable import final_states, simplify_axes, simplify_axis
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.dynamics import Dynamics
from vqs_cirq.model.operators.sums import Operator
from vqs_cirq.model.rotations import Axis
from vqs_cirq.model.tapering import Taper
from vqs_cirq.symbolic.problem import Problem


@dataclasses.dataclass(frozen=True)
class Writing:
    """A writer of circuits that begin in the bit string `bits` of a space.

    Attributes:
        qubits: The user's.
        tapers: Whether the circuits leave out a qubit for each conserved parity.
    """

    space: Space
    qubits: Sequence[cirq.Qid]
    bits: int
    tapers: bool

    @functools.cached_property
    def taper(self) -> Taper | None:
        """The map to fewer qubits, if that is asked for."""
        return self.space.taper(self.bits, self.qubits) if self.tapers else None

    @property
    def start(self) -> cirq.Circuit:
        """The circuit that prepares the bit string."""
        if self.taper:
            return self.taper.preparation(self.bits)
        return self.space.preparation(self.bits, self.qubits)

    def operator(self, operator: Operator) -> Operator:
        """Return an operator of the user's on the circuit's qubits."""
        return self.taper.operator(operator) if self.taper else operator

    def move_to_circuit(self, axes: Sequence[Axis]) -> list[Axis]:
        """Return axes of the space on the circuit's qubits."""
        users_axes = [self.space.users_axis(axis) for axis in axes]
        return [self.taper.axis(axis) for axis in users_axes] if self.taper else users_axes

    def trials(self, axes: Sequence[Axis], pool: Sequence[Axis]) -> dict[int, Axis]:
        """Return by their place in the pool the distinct rotations that act after these axes."""
        states = final_states(self._to_bit_basis(axes), self._first_bits, len(self._wires))
        place_of: dict[Axis, int] = {}
        for place, axis in enumerate(self._to_bit_basis(pool)):
            simple = simplify_axis(axis, states)
            if any(simple.shares):
                place_of.setdefault(simple, place)
        return dict(zip(place_of.values(), self._from_bit_basis(list(place_of)), strict=True))

    def problem(self, dynamics: Dynamics, principle: str, axes: Sequence[Axis]) -> Problem:
        """Return the problem with a rotation about each axis, whose parameters are g0, g1, ….

        The first meets a bit string, so it is a turn of one qubit that CNOTs copy to the others.
        """
        symbols = sympy.symbols(f"g:{len(axes)}")
        first = Ansatz(self.circuit(axes[:1], symbols[:1]))
        rotations = self._from_bit_basis(self._simplify(axes))
        later = dict(zip(symbols[1:], rotations[1:], strict=True))
        return Problem(first, dynamics, principle).extended(later)

    def circuit(self, axes: Sequence[Axis], angles: Sequence[float]) -> cirq.Circuit:
        """Return the whole circuit in CNOTs, CZs and one-qubit gates."""
        turns = synthesise_excitations(self._simplify(axes), angles, self._first_bits, self._wires)
        start = self.start
        if self.taper:
            return start + turns
        # The start's first moment sets the bits, and the rest go over to the user's basis.
        return start[:1] + turns + start[1:]

    # Rotations are simplified in the bit basis, where the start is a bit string. That is the basis
    # of the tapered qubits if there are such, and otherwise that of the space.

    @property
    def _wires(self) -> Sequence[cirq.Qid]:
        return self.taper.kept if self.taper else self.qubits

    @property
    def _first_bits(self) -> int:
        return self.taper.bits(self.bits) if self.taper else self.bits

    def _to_bit_basis(self, axes: Sequence[Axis]) -> Sequence[Axis]:
        return self.move_to_circuit(axes) if self.taper else axes

    def _from_bit_basis(self, axes: Sequence[Axis]) -> Sequence[Axis]:
        return axes if self.taper else self.move_to_circuit(axes)

    def _simplify(self, axes: Sequence[Axis]) -> list[Axis]:
        """Return the axes of a whole circuit in the bit basis, with as few strings as they need."""
        return simplify_axes(self._to_bit_basis(axes), self._first_bits, len(self._wires))
