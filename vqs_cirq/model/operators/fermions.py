"""Fermionic operators on qubits, by OpenFermion's Jordan-Wigner transform.

Mode k is qubit k, and 1 is filled. Orbital i has the modes 2i, spin up, and 2i + 1, spin down.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import cirq

from vqs_cirq.model.foreign import is_from
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.operators.spin_models import bonds
from vqs_cirq.model.rotations import Axis
from vqs_cirq.support import limits
from vqs_cirq.support.checks import whole
from vqs_cirq.support.errors import VqsError

ON_QUBITS = ("QubitOperator", "IsingOperator")
_KINDS = (
    "FermionOperator",
    "InteractionOperator",
    "MolecularData",
    "DiagonalCoulombHamiltonian",
    "MajoranaOperator",
)


def library() -> Any:
    """OpenFermion, which is an extra."""
    try:
        import openfermion
    except ImportError as error:
        raise VqsError("Fermions need OpenFermion: pip install openfermion.") from error
    return openfermion


def is_fermionic(source: Any) -> bool:
    """Whether this is one of OpenFermion's fermionic objects."""
    return is_from("openfermion", source, *_KINDS)


def electrons_of(source: Any) -> tuple[int, int] | None:
    """If this is a molecule, how many have spin up, and how many down."""
    if not is_from("openfermion", source, "MolecularData"):
        return None
    return int(source.get_n_alpha_electrons()), int(source.get_n_beta_electrons())


def pauli_terms(source: Any) -> dict[Pauli, Any]:
    """The coefficient of each string of any of OpenFermion's operators."""
    terms = (on_qubits(source) if is_fermionic(source) else source).terms
    return {Pauli.of(dict(key)): weight for key, weight in terms.items()}


def on_qubits(source: Any) -> Any:
    """The `QubitOperator` of one of those."""
    if hasattr(source, "get_molecular_hamiltonian"):
        try:
            source = source.get_molecular_hamiltonian()
        except library().chem.molecular_data.MissingCalculationError as error:
            raise VqsError(
                "The MolecularData has no integrals. Run its SCF, or load it."
            ) from error
    return library().jordan_wigner(source)


def axis_of(operator: Any) -> Axis:
    """That of a Hermitian G, or of the G with A = −iG/2 for an anti-Hermitian A."""
    terms = {p: complex(c) for p, c in pauli_terms(operator).items() if p.support and c}
    is_hermitian = all(abs(c.imag) < 1e-12 for c in terms.values())
    shares = [c if is_hermitian else 2j * c for c in terms.values()]
    commutes = all(a.commutes(b) for a, b in itertools.combinations(terms, 2))
    if not terms or not commutes or any(abs(share.imag) > 1e-12 for share in shares):
        raise VqsError(
            f"{operator!s:.60} is no single excitation. Give each as T − T† or T + T†, by itself."
        )
    return Axis(tuple(terms), tuple(share.real for share in shares))


def excitation(sources: Sequence[int], targets: Sequence[int]) -> Axis:
    """The axis of exp(θ(T − T†)), where T moves an electron from each source to a target."""
    openfermion = library()
    ladder = [*((mode, 1) for mode in targets), *((mode, 0) for mode in reversed(sources))]
    raising = openfermion.FermionOperator(tuple(ladder))
    return axis_of(raising - openfermion.hermitian_conjugated(raising))


def fermi_hubbard(
    size: int | Sequence[int],
    lattice: str = "chain",
    *,
    tunneling: float = 1,
    coulomb: float = 4,
    chemical_potential: float = 0,
) -> cirq.PauliSum:
    """H = −t·Σ (a†ᵢ aⱼ + a†ⱼ aᵢ) + U·Σ nᵢ↑nᵢ↓ − μ·Σ nᵢ, with hopping for each bond and spin.

    Args:
        size: The number of sites, or (rows, columns) of a grid, numbered row by row.
        lattice: `"chain"`, `"ring"` or `"grid"`.
        tunneling: t.
        coulomb: U.
        chemical_potential: μ.

    Returns:
        Its Jordan-Wigner form on `LineQubit`s. Site i has qubit 2i for spin up, and 2i + 1.

    >>> len(fermi_hubbard((2, 2), "grid"))
    29
    """
    openfermion, (sites, pairs) = library(), bonds(size, lattice)
    whole("The number of modes", 2 * sites, most=limits.QUBITS)
    total = openfermion.FermionOperator()
    for (a, b), spin in itertools.product(pairs, (0, 1)):
        for target, source in itertools.permutations((2 * a + spin, 2 * b + spin)):
            total += openfermion.FermionOperator(((target, 1), (source, 0)), -tunneling)
    for up in range(0, 2 * sites, 2):
        numbers = [openfermion.FermionOperator(((k, 1), (k, 0))) for k in (up, up + 1)]
        total += coulomb * numbers[0] * numbers[1] - chemical_potential * (numbers[0] + numbers[1])
    qubits = cirq.LineQubit.range(2 * sites)
    terms = pauli_terms(total).items()
    return cirq.PauliSum.from_pauli_strings([pauli.on(qubits) * c for pauli, c in terms])
