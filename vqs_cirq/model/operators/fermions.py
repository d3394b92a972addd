"""Fermions go on qubits by the Jordan-Wigner transform, in OpenFermion's convention.

Mode k is qubit k, and 1 is filled. Orbital i has the modes 2i, spin up, and 2i + 1, spin down.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import cirq
import numpy as np

from vqs_cirq.model.foreign import is_from
from vqs_cirq.model.operators import products
from vqs_cirq.model.operators.pauli import IDENTITY, Pauli
from vqs_cirq.model.operators.spin_models import bonds
from vqs_cirq.model.rotations import Axis
from vqs_cirq.support import limits
from vqs_cirq.support.checks import extra, whole
from vqs_cirq.support.errors import VqsError

ON_QUBITS = ("QubitOperator", "IsingOperator")
_TENSORS = ("PolynomialTensor", "MolecularData", "DiagonalCoulombHamiltonian")
# The share of a tensor's largest entry that OpenFermion takes for zero, where that entry is 1.
_NOISE = 1e-8
# A largest entry in this range is in a usual unit, such as the hartree.
_USUAL = (0.1, 1e3)


def library() -> Any:
    """Import OpenFermion, which is an extra."""
    return extra("openfermion", "A fermionic object")


def is_fermionic(source: Any) -> bool:
    """Tell whether this is one of OpenFermion's fermionic objects."""
    return is_from("openfermion", source, "FermionOperator", "MajoranaOperator", *_TENSORS)


def electrons_of(source: Any) -> tuple[int, int] | None:
    """Return how many electrons have spin up and how many down, if this is a molecule."""
    if not is_from("openfermion", source, "MolecularData"):
        return None
    return int(source.get_n_alpha_electrons()), int(source.get_n_beta_electrons())


def pauli_terms(source: Any) -> dict[Pauli, Any]:
    """Return the coefficient of each string of any of OpenFermion's operators, at any scale.

    OpenFermion's own transform drops every term below 10⁻⁸, and takes a tensor for Hermitian.
    """
    if not is_fermionic(source):
        return {Pauli.of(dict(key)): weight for key, weight in source.terms.items()}
    if is_from("openfermion", source, "FermionOperator"):
        return jordan_wigner(source.terms.items())
    if is_from("openfermion", source, "MajoranaOperator"):
        terms = ((c, products.product(*map(_majorana, key))) for key, c in source.terms.items())
        return products.combination(*terms)
    if is_from("openfermion", source, "MolecularData"):
        try:
            source = source.get_molecular_hamiltonian()
        except library().chem.molecular_data.MissingCalculationError as error:
            raise VqsError("The MolecularData has no integrals. Run or load its SCF.") from error
    if is_from("openfermion", source, "DiagonalCoulombHamiltonian"):
        return _of_hermitian(type(source), source.constant, source.one_body, source.two_body)
    tensors = {kinds: np.asarray(own) for kinds, own in source.n_body_tensors.items()}
    if is_from("openfermion", source, "InteractionOperator"):
        one, two = source.one_body_tensor, source.two_body_tensor
        if _is_hermitian(one) and _is_hermitian(two):
            make = functools.partial(library().InteractionOperator, 0.0)
            return _of_hermitian(make, source.constant, one, two)
    return jordan_wigner(
        (tuple(zip(modes, kinds, strict=True)), tensor[tuple(modes)].item())
        for kinds, tensor in tensors.items()
        for modes in np.argwhere(tensor).tolist()
    )


def jordan_wigner(terms: Iterable[tuple[Sequence[tuple[int, int]], Any]]) -> dict[Pauli, Any]:
    """Transform products of ladder operators, each a (mode, 1 to raise or 0), with coefficients."""
    ladders = ((c, [products.ladder(k, bool(up), 2**k - 1) for k, up in key]) for key, c in terms)
    return products.combination(*((c, products.product(*factors)) for c, factors in ladders))


def _majorana(index: int) -> dict[Pauli, complex]:
    bit = 1 << index // 2
    return {Pauli(bit, bit - 1 + bit * (index % 2)): 1}


def _is_hermitian(tensor: np.ndarray) -> bool:
    return bool(abs(tensor - tensor.T.conj()).max(initial=0) <= _NOISE * abs(tensor).max(initial=0))


def _of_hermitian(make: Any, constant: Any, one: np.ndarray, two: np.ndarray) -> dict[Pauli, Any]:
    """Use OpenFermion's quick transform, in a unit in which what it drops is the tensors' noise."""
    sizes = [size for size in (abs(own).max(initial=0) for own in (one, two)) if size]
    # A power of two changes no digit. Integrals in hartree keep their unit.
    is_usual = all(_USUAL[0] < size < _USUAL[1] for size in sizes)
    unit = 1.0 if is_usual else 2.0 ** math.floor(math.log2(min(sizes)))
    one, two = (np.where(abs(own) > _NOISE * unit / 2, own / unit, 0) for own in (one, two))
    bare = pauli_terms(library().jordan_wigner(make(one, two)))
    terms = {string: unit * weight for string, weight in bare.items()}
    return {IDENTITY: constant + terms.pop(IDENTITY, 0)} | terms


def axis_of(operator: Any) -> Axis:
    """Return the axis of a Hermitian G, or of the G with A = −iG/2 for an anti-Hermitian A."""
    return _axis(pauli_terms(operator), operator)


def _axis(given: products.Terms, source: object) -> Axis:
    terms = {string: complex(weight) for string, weight in given.items() if string.support}
    rounding = 1e-12 * products.one_norm(terms)
    is_hermitian = all(abs(c.imag) < rounding for c in terms.values())
    shares = [c if is_hermitian else 2j * c for c in terms.values()]
    commutes = all(a.commutes(b) for a, b in itertools.combinations(terms, 2))
    if not terms or not commutes or any(abs(share.imag) > rounding for share in shares):
        raise VqsError(
            f"{source!s:.60} is no single excitation. Give each as T − T† or T + T†, by itself."
        )
    return Axis(tuple(terms), tuple(share.real for share in shares))


def excitation(sources: Sequence[int], targets: Sequence[int]) -> Axis:
    """Return the axis of exp(θ(T − T†)), where T moves an electron from each source to a target."""
    ladders = [*((mode, 1) for mode in targets), *((mode, 0) for mode in reversed(sources))]
    raising = jordan_wigner([(ladders, 1)])
    return _axis(products.combination((1, raising), (-1, products.adjoint(raising))), ladders)


def fermi_hubbard(
    size: int | Sequence[int],
    lattice: str = "chain",
    *,
    tunneling: float = 1,
    coulomb: float = 4,
    chemical_potential: float = 0,
) -> cirq.PauliSum:
    """Return H = −t·Σ (a†ᵢ aⱼ + a†ⱼ aᵢ) + U·Σ nᵢ↑nᵢ↓ − μ·Σ nᵢ, with hopping for each bond and spin.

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
    sites, pairs = bonds(size, lattice)
    whole("The number of modes", 2 * sites, most=limits.QUBITS)
    ladders: list[tuple[Sequence[tuple[int, int]], float]] = []
    for (a, b), spin in itertools.product(pairs, (0, 1)):
        for target, source in itertools.permutations((2 * a + spin, 2 * b + spin)):
            ladders.append(([(target, 1), (source, 0)], -tunneling))
    for up in range(0, 2 * sites, 2):
        numbers = [[(k, 1), (k, 0)] for k in (up, up + 1)]
        ladders.append((numbers[0] + numbers[1], coulomb))
        ladders += [(number, -chemical_potential) for number in numbers]
    qubits, terms = cirq.LineQubit.range(2 * sites), jordan_wigner(ladders).items()
    return cirq.PauliSum.from_pauli_strings([pauli.on(qubits) * c for pauli, c in terms])
