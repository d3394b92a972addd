"""The Hamiltonian, electrons and spin that `ground_state` is asked for are checked here."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import cirq
import numpy as np

from vqs_cirq.model.operators import products, symmetries
from vqs_cirq.model.operators.forms import OperatorLike, as_operator
from vqs_cirq.model.operators.pauli import IDENTITY, bits_of
from vqs_cirq.model.operators.products import Terms
from vqs_cirq.model.operators.sums import Operator, Part
from vqs_cirq.solve.ground.sectors.space import Space
from vqs_cirq.support.checks import positive, whole
from vqs_cirq.support.errors import InputWarning, VqsError, warn

# The default tolerance is this many hartree for a molecule, and otherwise this share of H's scale.
_MOLECULE_TOLERANCE, _TOLERANCE = 1e-3, 2e-4
# A molecule whose scale is less than this is in another unit, and its tolerance shrinks with it.
_LEAST_HARTREE_SCALE = 0.1
# Terms that add up to this share of the tolerance are taken for noise, and break no symmetry.
_NEGLIGIBLE = 0.05


@dataclasses.dataclass(frozen=True)
class Target:
    """A target is a Hamiltonian on `qubits`, with the constraints on its lowest state.

    Attributes:
        scale: The root of the summed squares of the terms on a typical qubit.
        filling: How many ones the wires of each mask hold, if that is fixed.
        spin_squared: S², if H is of electrons or `spin` is given, and H conserves it.
    """

    terms: Terms
    qubits: Sequence[cirq.Qid]
    scale: float
    tolerance: float
    filling: dict[int, int]
    spin: float | None
    spin_squared: Terms | None
    has_electrons: bool

    @classmethod
    def of(
        cls,
        H: OperatorLike,
        electrons: int | Sequence[int] | None,
        spin: float | None,
        tolerance: float | None,
    ) -> Target:
        """Check the arguments of `ground_state`."""
        operator = as_operator(H, "The Hamiltonian").hermitian()
        electrons = operator.electrons if electrons is None else electrons
        qubits = operator.qubits() if electrons is None else operator.modes()
        if not qubits:
            raise VqsError("The Hamiltonian acts on no qubit. Give it a term.")
        wired = operator.wired(qubits)
        if not operator.is_constant:
            raise VqsError("A ground state needs a Hamiltonian that does not depend on time.")
        terms = products.total(zip(wired.paulis, wired.real_coefficients(0).tolist(), strict=True))
        scale = _scale(terms, len(qubits))
        default = _TOLERANCE * scale
        if operator.electrons is not None:
            default = _MOLECULE_TOLERANCE * min(scale / _LEAST_HARTREE_SCALE, 1)
        allowed = default if tolerance is None else positive("tolerance", tolerance)
        square = None
        if electrons is not None or spin is not None:
            raising = symmetries.spin_raising(len(qubits), electrons is not None)
            if symmetries.conserves(terms, raising, allowed):
                square = symmetries.spin_squared(len(qubits), electrons is not None)
        filling = {} if electrons is None else _filling(electrons, terms, len(qubits), allowed)
        if spin is not None:
            if square is None:
                raise VqsError(
                    "The Hamiltonian does not conserve the total spin, so its states have none. "
                    "Leave spin out; or, if its qubits are the modes of electrons, give electrons."
                )
            filling = _with_spin(spin, filling, len(qubits))
        return cls(terms, qubits, scale, allowed, filling, spin, square, electrons is not None)

    def operator(self, terms: Terms) -> Operator:
        """Return these terms as an operator on the qubits."""
        return Operator((Part(dict(terms), tuple(self.qubits)),), "The Hamiltonian")

    def conserved(self) -> dict[str, Operator]:
        """Return N and S², as far as they have a meaning here."""
        found = {"electrons": symmetries.number(sum(self.filling))} if self.has_electrons else {}
        found |= {} if self.spin_squared is None else {"spin_squared": dict(self.spin_squared)}
        return {name: self.operator(terms) for name, terms in found.items()}

    def penalised(self, penalty: float) -> Terms:
        """Return H with every other spin than the wanted one raised by at least `penalty`."""
        if self.spin is None:
            return self.terms
        terms = products.combination((1, self.terms), (penalty, self.wrong_spin()))
        return {string: weight.real for string, weight in terms.items()}

    def space(self, penalty: float) -> Space:
        """Return where to search."""
        negligible = _NEGLIGIBLE * self.tolerance
        return Space.of(self.penalised(penalty), len(self.qubits), negligible, self.filling)

    def wrong_spin(self) -> Terms:
        """Return an operator that is 0 on the wanted spin, and at least 1 on the sector's others.

        It is linear in S² where S_z leaves no lower spin, and otherwise its square.
        """
        assert self.spin is not None and self.spin_squared is not None
        spin, ones = self.spin, list(self.filling.values())
        twice_along_z = ones[0] - ones[1] if len(ones) == 2 else len(self.qubits) - 2 * ones[0]
        excess = products.combination((1, self.spin_squared), (-spin * (spin + 1), {IDENTITY: 1}))
        if abs(twice_along_z) == 2 * spin:
            return products.combination((1 / (2 * spin + 2), excess))
        return products.combination((1 / (2 * spin) ** 2, products.product(excess, excess)))


def _scale(terms: Terms, width: int) -> float:
    squares = np.zeros(width)
    for string, weight in terms.items():
        squares[list(bits_of(string.support))] += abs(weight) ** 2
    return math.sqrt(np.median(squares[squares > 0])) if squares.any() else 1.0


def _filling(
    electrons: int | Sequence[int], terms: Terms, width: int, tolerance: float
) -> dict[int, int]:
    up, down = symmetries.spin_masks(width)
    if isinstance(electrons, Sequence) and len(electrons) == 2:
        counts = [whole("electrons", n, least=0, most=width // 2) for n in electrons]
        filling = dict(zip((up, down), counts, strict=True))
    else:
        filling = {up | down: whole("electrons", electrons, least=0, most=width)}
    if not all(symmetries.conserves(terms, symmetries.number(m), tolerance) for m in filling):
        warn(
            "The Hamiltonian does not conserve these numbers of electrons. The result is its "
            "lowest state among those that have them, which is no eigenstate.",
            InputWarning,
        )
    return filling


def _with_spin(spin: float, filling: dict[int, int], width: int) -> dict[int, int]:
    """Return the filling with the S_z nearest to the given one that this total spin can have."""
    count = sum(filling.values()) if filling else width
    most = min(count, width - count) if filling else width
    twice = 2 * positive("spin", spin, or_zero=True)
    if twice not in range(most % 2, most + 1, 2):
        possible = ", ".join(f"{own / 2:g}" for own in range(most % 2, most + 1, 2))
        raise VqsError(f"No state here has the total spin {spin}. Choose from {possible}.")
    if not filling:
        return {2**width - 1: (width - int(twice)) // 2}
    ones = list(filling.values())
    excess = int(np.clip(ones[0] - ones[1], -twice, twice) if len(ones) == 2 else twice)
    halves = (count + excess) // 2, (count - excess) // 2
    return dict(zip(symmetries.spin_masks(width), halves, strict=True))
