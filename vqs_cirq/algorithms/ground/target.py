"""What a search for low states is asked for: a Hamiltonian, a symmetry sector and a tolerance."""

from __future__ import annotations

import dataclasses
import fractions
import functools
import math
from collections.abc import Mapping, Sequence

import cirq
import numpy as np

from vqs_cirq.algorithms.ground.sectors.space import Space
from vqs_cirq.algorithms.growth.growth import MAX_PARAMETERS
from vqs_cirq.algorithms.growth.prices import device_of
from vqs_cirq.backend.protocol import Backend
from vqs_cirq.hardware.device import Device, DeviceLike
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.dynamics import ImaginaryTime
from vqs_cirq.model.operators import products, symmetries
from vqs_cirq.model.operators.forms import OperatorLike, as_operator
from vqs_cirq.model.operators.pauli import IDENTITY, bits_of
from vqs_cirq.model.operators.products import Terms
from vqs_cirq.model.operators.spare_levels import (
    true_levels,
    with_harmless_spare_levels,
    with_spare_levels_on_top,
)
from vqs_cirq.model.operators.subsystems import Subsystem
from vqs_cirq.model.operators.sums import Operator, Part
from vqs_cirq.simulators.default import checked_backend
from vqs_cirq.support.checks import positive, whole
from vqs_cirq.support.errors import InputWarning, VqsError, warn
from vqs_cirq.symbolic.problem import Problem
from vqs_cirq.tasks.context import ControlKeywords

# The default tolerance for a molecule, in hartree: within chemical accuracy, which is 1.6·10⁻³.
_MOLECULE_TOLERANCE = 1e-3
# The default for any other H, as a share of its scale. A judgement: less makes longer circuits.
_TOLERANCE = 2e-4
# A judgement: a molecule of a smaller scale is not in hartree, and its tolerance shrinks with it.
_LEAST_HARTREE_SCALE = 0.1
# Terms that add up to this share of the tolerance are taken for noise, and break no symmetry.
# A judgement: a larger share finds more symmetries, and uses up more of the tolerance.
_NEGLIGIBLE = 0.05


class SearchKeywords(ControlKeywords, total=False):
    """The fields of `SearchOptions` and of `Controls`, for a type checker."""

    spin: float | None
    taper: bool
    electrons: int | Sequence[int] | None
    tolerance: float | None
    device: DeviceLike | None
    backend: Backend | None
    observables: Mapping[str, OperatorLike] | None
    max_parameters: int
    depth: int | None


@dataclasses.dataclass(frozen=True, kw_only=True)
class SearchOptions:
    """The keywords that `ground_state` and `lowest_states` share.

    Keyword Args:
        spin: The total spin S that is wanted: of the electrons, or else of the qubits as spins ½.
            If a molecule's S_z is larger than that, it is lowered to it.
        taper: Whether to remove a qubit for each parity that H conserves. The circuit then has only
            the others, and observables are mapped to them, in this verb and in `measure`.
        electrons: Their number, or the numbers with spin up and down, in place of a molecule's.
            With neither, all fillings are searched.
        tolerance: How far the energy may lie above the true one. By default it is 10⁻³ hartree for
            a molecule, and otherwise 2·10⁻⁴ of the size of the terms on a qubit. On a sampler the
            energy's error bar stands in for it, if that is larger.
        device: Prices the rotations by its couplers, as in `evolve_adaptive`.
        backend: `Exact()` by default, or `Sampled(...)`.
        observables: Further operators by name, for the `Minimum`'s `result`.
        max_parameters: Growth stops at so many rotations. It is refused beside `depth`.
        depth: Asks for DMRG in place of growth, and for a circuit of at most so many layers of CZs
            for each state. That is the default, at 45, for a chain of over 24 qubits. With
            `electrons` or `spin`, every gate keeps the numbers of particles.
    """

    spin: float | None = None
    taper: bool = False
    electrons: int | Sequence[int] | None = None
    tolerance: float | None = None
    device: DeviceLike | None = None
    backend: Backend | None = None
    observables: Mapping[str, OperatorLike] | None = None
    max_parameters: int = MAX_PARAMETERS
    depth: int | None = None

    @property
    def chosen_backend(self) -> Backend:
        """The backend, or the default one."""
        return checked_backend(self.backend)

    @functools.cached_property
    def chip(self) -> Device | None:
        """The device, or else the backend's."""
        return device_of(self.device, self.chosen_backend)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Target:
    """A Hamiltonian on `qubits`, with the constraints on its lowest state.

    Attributes:
        hamiltonian: H as the user stated it.
        terms: Those of H, with any spare levels raised above the true ones.
        scale: The root of the summed squares of the terms on a typical qubit.
        filling: How many ones the wires of each mask hold, if that is fixed.
        spin_squared: S², if H is of electrons or `spin` is given, and H conserves it.
    """

    hamiltonian: Operator
    terms: Terms
    qubits: Sequence[cirq.Qid]
    scale: float
    tolerance: float
    filling: dict[int, int]
    spin: float | None
    spin_squared: Terms | None
    has_electrons: bool
    subsystems: tuple[Subsystem, ...] = ()

    @classmethod
    def of(
        cls,
        H: OperatorLike,
        electrons: int | Sequence[int] | None,
        spin: float | None,
        tolerance: float | None,
        raises_spare_levels: bool = True,
    ) -> Target:
        """Return the target of these arguments of `ground_state`, once they are checked."""
        stated = as_operator(H, "The Hamiltonian")
        operator = stated.hermitian()
        if electrons is None:
            electrons = operator.electrons
        has_electrons = electrons is not None
        has_sector = has_electrons or spin is not None
        # A bare number may count flipped spins, or fermions with no spin. An idle mode that
        # completed their last orbital would take some of them.
        is_spinful = spin is not None or isinstance(electrons, Sequence)
        is_of_orbitals = has_electrons and (is_spinful or operator.electrons is not None)
        qubits = operator.modes() if is_of_orbitals else operator.qubits()
        width = len(qubits)
        _check_hamiltonian(operator, width, has_sector)

        terms, scale = _terms_and_scale(operator, qubits, raises_spare_levels)
        if tolerance is None:
            tolerance = _default_tolerance(operator, scale)
        else:
            tolerance = positive("tolerance", tolerance)

        spin_squared = None
        if has_sector and (not has_electrons or qubits == operator.modes()):
            raising = symmetries.spin_raising(width, has_electrons)
            if symmetries.conserves(terms, raising, tolerance):
                spin_squared = symmetries.spin_squared(width, has_electrons)
        filling = {} if electrons is None else _filling(electrons, terms, width, tolerance)
        if spin is not None:
            if spin_squared is None:
                raise VqsError(
                    "The Hamiltonian does not conserve the total spin, so its states have none. "
                    "Leave spin out; or, if its qubits are the modes of electrons, give electrons."
                )
            filling = _filling_with_spin(spin, filling, width)
        return cls(
            hamiltonian=stated,
            terms=terms,
            qubits=qubits,
            scale=scale,
            tolerance=tolerance,
            filling=filling,
            spin=spin,
            spin_squared=spin_squared,
            has_electrons=has_electrons,
            subsystems=operator.wired(qubits).subsystems,
        )

    @functools.cached_property
    def offset(self) -> float:
        """H's constant, if it is so large that a search must do without it; or else 0."""
        return self.stated.hamiltonian.huge_constant

    @functools.cached_property
    def searched(self) -> Terms:
        """The terms of H, less the `offset`."""
        if not self.offset:
            return dict(self.terms)
        return {string: weight for string, weight in self.terms.items() if string.support}

    @property
    def is_padded(self) -> bool:
        """Whether some subsystem has spare levels, which stand for no state."""
        return any(subsystem.is_padded for subsystem in self.subsystems)

    @property
    def dimension(self) -> int:
        """The number of states that meet the constraints."""
        if not self.filling:
            true_share = fractions.Fraction(true_levels(self.subsystems)[IDENTITY].real)
            return round(true_share * 2 ** len(self.qubits))
        if self.spin is None:
            choices = (math.comb(mask.bit_count(), ones) for mask, ones in self.filling.items())
            return math.prod(choices)
        # Each multiplet of a larger spin has one state at either S_z.
        twice_spin = round(2 * self.spin)
        return self._count_states(twice_spin) - self._count_states(twice_spin + 2)

    def _count_states(self, twice_sz: int) -> int:
        """Return how many bit strings have this 2·S_z, and the target's number of electrons."""
        modes = next(iter(self.filling)).bit_count()
        if not self.has_electrons:
            return math.comb(modes, (modes + twice_sz) // 2)
        electrons = sum(self.filling.values())
        up = (electrons + twice_sz) // 2
        if up > electrons:
            return 0
        return math.comb(modes, up) * math.comb(modes, electrons - up)

    def operator(self, terms: Terms) -> Operator:
        """Return these terms as an operator on the qubits."""
        return Operator((Part(dict(terms), tuple(self.qubits)),), "The Hamiltonian")

    @functools.cached_property
    def stated(self) -> Problem:
        """H in imaginary time on idle qubits, by which a checkpoint knows H and its qubits."""
        idle = Ansatz(cirq.Circuit(cirq.I.on_each(self.qubits)))
        return Problem(idle, ImaginaryTime(self.operator(self.terms)))

    def with_energy(
        self, observables: Mapping[str, OperatorLike] | None
    ) -> dict[str, OperatorLike]:
        """Return H as "energy", and after it the other observables."""
        others = dict(observables or {})
        others.pop("energy", None)
        return {"energy": self.operator(self.terms), **others}

    def conserved(self) -> dict[str, Operator]:
        """Return N and S² by name, as far as they have a meaning for H."""
        operators = {}
        if self.has_electrons:
            operators["electrons"] = self.operator(symmetries.number(sum(self.filling)))
        if self.spin_squared is not None:
            operators["spin_squared"] = self.operator(self.spin_squared)
        return operators

    def with_penalties(self, penalty: float) -> Terms:
        """Return H with every other spin than the wanted one raised by at least `penalty`."""
        if self.spin is None:
            return self.searched
        terms = products.combination((1, self.searched), (penalty, self.wrong_spin()))
        return {string: weight.real for string, weight in terms.items()}

    def space(self, penalty: float) -> Space:
        """Return the symmetry sectors to search, with this penalty on a wrong spin."""
        negligible = _NEGLIGIBLE * self.tolerance
        return Space.of(self.with_penalties(penalty), len(self.qubits), negligible, self.filling)

    def wrong_spin(self) -> Terms:
        """Return an operator that is 0 on the wanted spin, and 1 or more on the sector's others."""
        excess, factor, power = self.spin_penalty()
        return products.combination((factor, products.product(*[excess] * power)))

    def spin_penalty(self) -> tuple[Terms, float, int]:
        """Return S² − S(S + 1), and the factor and the power that make `wrong_spin` of it.

        It is linear where S_z leaves no lower spin, and otherwise a square.
        """
        assert self.spin is not None and self.spin_squared is not None
        spin = self.spin
        ones = list(self.filling.values())
        twice_sz = ones[0] - ones[1] if len(ones) == 2 else len(self.qubits) - 2 * ones[0]
        excess = products.combination((1, self.spin_squared), (-spin * (spin + 1), {IDENTITY: 1}))
        if abs(twice_sz) == 2 * spin:
            return excess, 1 / (2 * spin + 2), 1
        return excess, 1 / (2 * spin) ** 2, 2


def _check_hamiltonian(operator: Operator, width: int, has_sector: bool) -> None:
    if not width:
        raise VqsError("The Hamiltonian acts on no qubit. Give it a term.")
    if not operator.is_constant:
        raise VqsError("A ground state needs a Hamiltonian that does not depend on time.")
    if operator.is_padded and has_sector:
        raise VqsError(
            "electrons and spin count qubits, and this Hamiltonian has subsystems of more "
            "levels. Leave them out, and choose the sector by a term in H."
        )


def _terms_and_scale(
    operator: Operator, qubits: Sequence[cirq.Qid], raises_spare_levels: bool
) -> tuple[Terms, float]:
    """Return the terms to minimise, and a scale that the raised spare levels do not inflate."""
    if not (operator.is_padded and raises_spare_levels):
        terms = _terms(operator, qubits)
        return terms, _scale(terms, len(qubits))
    raised = with_spare_levels_on_top(operator)
    levelled = with_harmless_spare_levels(operator, is_cooling=False)
    return _terms(raised, qubits), _scale(_terms(levelled, qubits), len(qubits))


def _terms(operator: Operator, qubits: Sequence[cirq.Qid]) -> Terms:
    wired = operator.wired(qubits)
    weights = wired.real_coefficients(0).tolist()
    return products.total(zip(wired.paulis, weights, strict=True))


def _scale(terms: Terms, width: int) -> float:
    squares = np.zeros(width)
    for string, weight in terms.items():
        squares[list(bits_of(string.support))] += abs(weight) ** 2
    return math.sqrt(np.median(squares[squares > 0])) if squares.any() else 1.0


def _default_tolerance(operator: Operator, scale: float) -> float:
    if operator.electrons is None:
        return _TOLERANCE * scale
    return _MOLECULE_TOLERANCE * min(scale / _LEAST_HARTREE_SCALE, 1)


def _filling(
    electrons: int | Sequence[int], terms: Terms, width: int, tolerance: float
) -> dict[int, int]:
    """Return the number of ones for each mask of wires, and warn if H does not conserve it."""
    up, down = symmetries.spin_masks(width)
    if isinstance(electrons, Sequence) and len(electrons) == 2:
        counts = [whole("electrons", count, least=0, most=width // 2) for count in electrons]
        filling = {up: counts[0], down: counts[1]}
    else:
        filling = {up | down: whole("electrons", electrons, least=0, most=width)}
    numbers = (symmetries.number(mask) for mask in filling)
    if not all(symmetries.conserves(terms, number, tolerance) for number in numbers):
        warn(
            "The Hamiltonian does not conserve these numbers of electrons. The result is its "
            "lowest state among those that have them, which is no eigenstate.",
            InputWarning,
        )
    return filling


def _filling_with_spin(spin: float, filling: dict[int, int], width: int) -> dict[int, int]:
    """Return the filling with the S_z nearest to its present one that this total spin can have."""
    particles = sum(filling.values()) if filling else width
    most_unpaired = min(particles, width - particles) if filling else width
    allowed = range(most_unpaired % 2, most_unpaired + 1, 2)
    twice_spin = 2 * positive("spin", spin, or_zero=True)
    if twice_spin not in allowed:
        spins = ", ".join(f"{unpaired / 2:g}" for unpaired in allowed)
        raise VqsError(f"No state here has the total spin {spin}. Choose from {spins}.")
    if not filling:
        return {2**width - 1: (width - int(twice_spin)) // 2}
    ones = list(filling.values())
    twice_sz = int(twice_spin)
    if len(ones) == 2:
        twice_sz = int(np.clip(ones[0] - ones[1], -twice_spin, twice_spin))
    up, down = symmetries.spin_masks(width)
    return {up: (particles + twice_sz) // 2, down: (particles - twice_sz) // 2}
