"""What `ground_state` is asked for is stated and checked here."""

from __future__ import annotations

import dataclasses
import fractions
import functools
import math
from collections.abc import Mapping, Sequence
from typing import TypedDict

import cirq
import numpy as np

from vqs_cirq.algorithms.ground.sectors.space import Space
from vqs_cirq.algorithms.growth.growth import MAX_PARAMETERS
from vqs_cirq.algorithms.growth.prices import device_of
from vqs_cirq.backend.protocol import Backend, Progress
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
from vqs_cirq.support.files import PathLike
from vqs_cirq.symbolic.problem import Problem
from vqs_cirq.tasks.callback import Callback

# The default tolerance is this many hartree for a molecule, and otherwise this share of H's scale.
_MOLECULE_TOLERANCE, _TOLERANCE = 1e-3, 2e-4
# A molecule whose scale is less than this is in another unit, and its tolerance shrinks with it.
_LEAST_HARTREE_SCALE = 0.1
# Terms that add up to this share of the tolerance are taken for noise, and break no symmetry.
_NEGLIGIBLE = 0.05


class SearchKeywords(TypedDict, total=False):
    """These are the fields of `SearchOptions`, for a type checker."""

    spin: float | None
    taper: bool
    electrons: int | Sequence[int] | None
    tolerance: float | None
    device: DeviceLike | None
    backend: Backend | None
    observables: Mapping[str, OperatorLike] | None
    max_parameters: int
    depth: int | None
    checkpoint: PathLike | None
    progress: Progress | None
    callback: Callback | None


@dataclasses.dataclass(frozen=True, kw_only=True)
class SearchOptions:
    """These are the keywords that `ground_state` and `lowest_states` share.

    Keyword Args:
        spin: The total spin S that is wanted: of the electrons, or else of the qubits as spins ½.
            If a molecule's S_z is larger than that, it is lowered to it.
        taper: Whether to remove a qubit for each parity that H conserves. The circuit then has only
            the others, and observables are mapped to them, here and in `measure`.
        electrons: Their number, or the numbers with spin up and down, in place of a molecule's.
            With neither, all fillings are searched.
        tolerance: How far the energy may lie above the true one. By default it is 10⁻³ hartree for
            a molecule, and otherwise 2·10⁻⁴ of the size of the terms on a qubit. On a sampler the
            energy's error bar stands in for it, if that is larger.
        device: Prices the rotations by its couplers, as in `evolve_adaptive`.
        backend: `Exact()` by default, or `Sampled(...)`.
        observables: Further operators by name, for the `Minimum`'s `result`.
        max_parameters: Growth stops at so many rotations. It is refused beside `depth`.
        depth: Asks for DMRG in place of growth, and for the brick circuit of at most so many layers
            of CZs that `compress` fits to its state. That is the default, at 45, for a chain of
            over 24 qubits.
        checkpoint: A folder. The same call with the same folder goes on where it stopped.
        progress: Called with the rounds that are done, and the fewest that there will be.
        callback: Called with a `Step` after each round, whose `time` is the round's number. It has
            the lowest energy so far. It ends the search by returning True. For DMRG, a
            round is a sweep.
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
    checkpoint: PathLike | None = None
    progress: Progress | None = None
    callback: Callback | None = None

    @property
    def chosen_backend(self) -> Backend:
        """This is the backend, or the default one."""
        return checked_backend(self.backend)

    @functools.cached_property
    def chip(self) -> Device | None:
        """This is the device, or else the backend's."""
        return device_of(self.device, self.chosen_backend)


@dataclasses.dataclass(frozen=True)
class Target:
    """A target is a Hamiltonian on `qubits`, with the constraints on its lowest state.

    Attributes:
        terms: Those of H, with any spare levels raised above the true ones.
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
        """Check the arguments of `ground_state`."""
        operator = as_operator(H, "The Hamiltonian").hermitian()
        electrons = operator.electrons if electrons is None else electrons
        qubits = operator.qubits() if electrons is None else operator.modes()
        if not qubits:
            raise VqsError("The Hamiltonian acts on no qubit. Give it a term.")
        if not operator.is_constant:
            raise VqsError("A ground state needs a Hamiltonian that does not depend on time.")
        if operator.is_padded and (electrons is not None or spin is not None):
            raise VqsError(
                "electrons and spin count qubits, and this Hamiltonian has subsystems of more "
                "levels. Leave them out, and choose the sector by a term in H."
            )
        terms = _terms(operator, qubits)
        scale = _scale(terms, len(qubits))
        if operator.is_padded and raises_spare_levels:
            terms = _terms(with_spare_levels_on_top(operator), qubits)
            levelled = with_harmless_spare_levels(operator, is_cooling=False)
            scale = _scale(_terms(levelled, qubits), len(qubits))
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
        return cls(
            terms=terms,
            qubits=qubits,
            scale=scale,
            tolerance=allowed,
            filling=filling,
            spin=spin,
            spin_squared=square,
            has_electrons=electrons is not None,
            subsystems=operator.wired(qubits).subsystems,
        )

    @functools.cached_property
    def offset(self) -> float:
        """H's constant, if it is so large that a search must do without it; or else 0."""
        return self.stated.hamiltonian.huge_constant

    @functools.cached_property
    def searched(self) -> Terms:
        """The terms of H, less the `offset`."""
        return {s: weight for s, weight in self.terms.items() if s.support or not self.offset}

    @property
    def dimension(self) -> int:
        """How many states meet the constraints."""
        if not self.filling:
            share = fractions.Fraction(true_levels(self.subsystems)[IDENTITY].real)
            return round(share * 2 ** len(self.qubits))
        modes = [mask.bit_count() for mask in self.filling]
        ones = list(self.filling.values())
        if self.spin is None:
            return math.prod(map(math.comb, modes, ones))

        def with_sz(twice: int) -> int:
            if not self.has_electrons:
                return math.comb(modes[0], (modes[0] + twice) // 2)
            up = (sum(ones) + twice) // 2
            return (
                math.comb(modes[0], up) * math.comb(modes[0], sum(ones) - up)
                if up <= sum(ones)
                else 0
            )

        # Each multiplet of a larger spin has one state at either S_z.
        return with_sz(round(2 * self.spin)) - with_sz(round(2 * self.spin) + 2)

    def operator(self, terms: Terms) -> Operator:
        """Return these terms as an operator on the qubits."""
        return Operator((Part(dict(terms), tuple(self.qubits)),), "The Hamiltonian")

    @functools.cached_property
    def stated(self) -> Problem:
        """This is H in imaginary time, on a circuit that does nothing."""
        idle = Ansatz(cirq.Circuit(cirq.I.on_each(self.qubits)))
        return Problem(idle, ImaginaryTime(self.operator(self.terms)))

    def with_energy(
        self, observables: Mapping[str, OperatorLike] | None
    ) -> dict[str, OperatorLike]:
        """Return H as "energy", and after it the other observables."""
        others = {name: o for name, o in (observables or {}).items() if name != "energy"}
        return {"energy": self.operator(self.terms), **others}

    def conserved(self) -> dict[str, Operator]:
        """Return N and S², as far as they have a meaning here."""
        found = {"electrons": symmetries.number(sum(self.filling))} if self.has_electrons else {}
        found |= {} if self.spin_squared is None else {"spin_squared": dict(self.spin_squared)}
        return {name: self.operator(terms) for name, terms in found.items()}

    def penalised(self, penalty: float) -> Terms:
        """Return H with every other spin than the wanted one raised by at least `penalty`."""
        if self.spin is None:
            return self.searched
        terms = products.combination((1, self.searched), (penalty, self.wrong_spin()))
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


def _terms(operator: Operator, qubits: Sequence[cirq.Qid]) -> Terms:
    wired = operator.wired(qubits)
    return products.total(zip(wired.paulis, wired.real_coefficients(0).tolist(), strict=True))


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
