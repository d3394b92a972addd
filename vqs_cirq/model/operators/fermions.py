"""The Jordan-Wigner transform, aₖ = Z₀ ⋯ Zₖ₋₁ (Xₖ + iYₖ)/2, in OpenFermion's convention.

Mode k is qubit k, and 1 is filled. Orbital i has the modes 2i, spin up, and 2i + 1, spin down.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import cirq
import numpy as np

from vqs_cirq.model.foreign import is_from
from vqs_cirq.model.lattices import CHAIN, Lattice, Size, Strengths
from vqs_cirq.model.operators import products
from vqs_cirq.model.operators.pauli import IDENTITY, Pauli
from vqs_cirq.model.rotations import Axis
from vqs_cirq.support import limits
from vqs_cirq.support.checks import import_extra, whole
from vqs_cirq.support.errors import VqsError

# OpenFermion's classes that hold Pauli strings already.
ON_QUBITS = ("QubitOperator", "IsingOperator")
# Its classes that hold tensors of coefficients.
_TENSORS = ("PolynomialTensor", "MolecularData", "DiagonalCoulombHamiltonian")
# OpenFermion's tolerance for zero, used as a share of a tensor's largest entry.
_NOISE = 1e-8
# A tensor whose largest entry lies between these two is in a usual unit, such as the hartree, and
# is not rescaled. A judgement: within the range, OpenFermion's fixed tolerance suits the tensor.
_SMALLEST_USUAL = 0.1
_LARGEST_USUAL = 1e3
# A bound on the rounding in an excitation's coefficients, as a share of their one-norm.
_ROUNDING = 1e-12

# A product of ladder operators, and its coefficient.
_LadderTerm = tuple[Sequence[tuple[int, int]], Any]


def import_openfermion() -> Any:
    """Import OpenFermion, which is an extra."""
    return import_extra("openfermion", "A fermionic object")


def is_fermionic(source: Any) -> bool:
    """Return whether it is one of OpenFermion's fermionic objects."""
    return is_from("openfermion", source, "FermionOperator", "MajoranaOperator", *_TENSORS)


def electrons_of(source: Any) -> tuple[int, int] | None:
    """Return a molecule's numbers of electrons with spin up and down, or None for other objects."""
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
        return _transform_majoranas(source.terms.items())
    if is_from("openfermion", source, "MolecularData"):
        try:
            source = source.get_molecular_hamiltonian()
        except import_openfermion().chem.molecular_data.MissingCalculationError as error:
            raise VqsError("The MolecularData has no integrals. Run or load its SCF.") from error
    return _transform_tensors(source)


def _transform_tensors(source: Any) -> dict[Pauli, Any]:
    """Return the Pauli terms of an operator that is held as tensors of coefficients."""
    if is_from("openfermion", source, "DiagonalCoulombHamiltonian"):
        return _transform_hermitian(type(source), source.constant, source.one_body, source.two_body)
    if is_from("openfermion", source, "InteractionOperator"):
        one_body = source.one_body_tensor
        two_body = source.two_body_tensor
        if _is_hermitian(one_body) and _is_hermitian(two_body):
            without_constant = functools.partial(import_openfermion().InteractionOperator, 0.0)
            return _transform_hermitian(without_constant, source.constant, one_body, two_body)
    return jordan_wigner(_ladder_terms(source.n_body_tensors))


def _ladder_terms(tensors: Mapping[tuple[int, ...], Any]) -> Iterator[_LadderTerm]:
    """Yield each entry that is not zero. A tensor's key says which of its indices raise."""
    for actions, entries in tensors.items():
        tensor = np.asarray(entries)
        for modes in np.argwhere(tensor).tolist():
            ladders = tuple(zip(modes, actions, strict=True))
            yield ladders, tensor[tuple(modes)].item()


def jordan_wigner(terms: Iterable[_LadderTerm]) -> dict[Pauli, Any]:
    """Return the Pauli terms of a sum of products of ladder operators.

    Each term is its ladder operators and its coefficient. A ladder operator is (mode, 1) if it
    raises, and (mode, 0) if it lowers.
    """
    summands = []
    for ladders, coefficient in terms:
        factors = [
            products.ladder(mode, raises=bool(action), signs=2**mode - 1)
            for mode, action in ladders
        ]
        summands.append((coefficient, products.product(*factors)))
    return products.combination(*summands)


def _transform_majoranas(terms: Iterable[tuple[Sequence[int], Any]]) -> dict[Pauli, Any]:
    summands = []
    for indices, coefficient in terms:
        factors = [_majorana(index) for index in indices]
        summands.append((coefficient, products.product(*factors)))
    return products.combination(*summands)


def _majorana(index: int) -> dict[Pauli, complex]:
    """Return γ₂ₖ = Z₀ ⋯ Zₖ₋₁ Xₖ, or γ₂ₖ₊₁ = Z₀ ⋯ Zₖ₋₁ Yₖ."""
    bit = 1 << (index // 2)
    return {Pauli(bit, bit - 1 + bit * (index % 2)): 1}


def _is_hermitian(tensor: np.ndarray) -> bool:
    asymmetry = abs(tensor - tensor.T.conj()).max(initial=0)
    return bool(asymmetry <= _NOISE * abs(tensor).max(initial=0))


def _transform_hermitian(
    make_operator: Any, constant: Any, one_body: np.ndarray, two_body: np.ndarray
) -> dict[Pauli, Any]:
    """Use OpenFermion's quick transform, in a unit in which what it drops is the tensors' noise."""
    unit = _working_unit([one_body, two_body])
    threshold = _NOISE * unit / 2
    one_body = np.where(abs(one_body) > threshold, one_body / unit, 0)
    two_body = np.where(abs(two_body) > threshold, two_body / unit, 0)
    scaled_terms = pauli_terms(
        import_openfermion().jordan_wigner(make_operator(one_body, two_body))
    )
    terms = {string: unit * weight for string, weight in scaled_terms.items()}
    identity_weight = constant + terms.pop(IDENTITY, 0)
    return {IDENTITY: identity_weight, **terms}


def _working_unit(tensors: Iterable[np.ndarray]) -> float:
    """Return 1 for tensors of a usual size, such as integrals in hartree, or else their scale."""
    sizes = [abs(tensor).max() for tensor in tensors if tensor.any()]
    if all(_SMALLEST_USUAL < size < _LARGEST_USUAL for size in sizes):
        return 1.0
    # Dividing by a power of two changes no digit.
    return 2.0 ** math.floor(math.log2(min(sizes)))


def axis_of(operator: Any) -> Axis:
    """Return the axis of a Hermitian G, or of the G with A = −iG/2 for an anti-Hermitian A."""
    return _axis(pauli_terms(operator), operator)


def _axis(generator: products.Terms, source: object) -> Axis:
    """Return the axis of these terms without their constant. An error quotes `source`."""
    terms = {string: complex(weight) for string, weight in generator.items() if string.support}
    rounding = _ROUNDING * products.one_norm(terms)
    is_hermitian = all(abs(weight.imag) < rounding for weight in terms.values())
    shares = [weight if is_hermitian else 2j * weight for weight in terms.values()]
    commutes = all(a.commutes(b) for a, b in itertools.combinations(terms, 2))
    if not terms or not commutes or any(abs(share.imag) > rounding for share in shares):
        raise VqsError(
            f"{source!s:.60} is no single excitation. Give each as T − T† or T + T†, by itself."
        )
    return Axis(tuple(terms), tuple(share.real for share in shares))


def excitation(sources: Sequence[int], targets: Sequence[int]) -> Axis:
    """Return the axis of exp(θ(T − T†)), where T moves an electron from each source to a target."""
    creations = [(mode, 1) for mode in targets]
    annihilations = [(mode, 0) for mode in reversed(sources)]
    ladders = creations + annihilations
    raising = jordan_wigner([(ladders, 1)])
    generator = products.combination((1, raising), (-1, products.adjoint(raising)))
    return _axis(generator, ladders)


def fermi_hubbard(
    size: Size,
    lattice: str = CHAIN,
    *,
    tunneling: Strengths = 1,
    coulomb: Strengths = 4,
    chemical_potential: Strengths = 0,
) -> cirq.PauliSum:
    """Return the Fermi-Hubbard Hamiltonian H = −t·Σ (a†ᵢ aⱼ + a†ⱼ aᵢ) + U·Σ nᵢ↑nᵢ↓ − μ·Σ nᵢ.

    There is a hopping term for each bond and spin.

    Args:
        size: The number of sites, (rows, columns), a networkx graph or a `Device`, as in `ising`.
            The nodes are numbered from 0 in sorted order, also if they are qubits.
        lattice: `"chain"`, `"ring"` or `"grid"`. A graph takes none.
        tunneling: The hopping amplitude t: one number, or one for each bond, as in `ising`.
        coulomb: The on-site interaction U: one number, or one for each site.
        chemical_potential: The chemical potential μ, likewise.

    Returns:
        Its Jordan-Wigner form on `LineQubit`s. Site i has qubit 2i for spin up, and 2i + 1.

    >>> len(fermi_hubbard((2, 2), "grid"))
    29
    """
    graph = Lattice.of(size, lattice)
    sites = len(graph.nodes)
    whole("The number of modes", 2 * sites, most=limits.QUBITS)
    amplitudes = graph.on_bonds("tunneling", tunneling)
    interactions = graph.on_sites("coulomb", coulomb)
    potentials = graph.on_sites("chemical_potential", chemical_potential)
    terms: list[_LadderTerm] = []
    for (bond, weight), spin in itertools.product(graph.weights.items(), (0, 1)):
        modes = [2 * site + spin for site in bond]
        for target, source in itertools.permutations(modes):
            terms.append(([(target, 1), (source, 0)], -weight * amplitudes[bond]))
    for site in range(sites):
        number_up = [(2 * site, 1), (2 * site, 0)]
        number_down = [(2 * site + 1, 1), (2 * site + 1, 0)]
        terms.append((number_up + number_down, interactions[site]))
        terms.append((number_up, -potentials[site]))
        terms.append((number_down, -potentials[site]))

    qubits = cirq.LineQubit.range(2 * sites)
    strings = [pauli.on(qubits) * weight for pauli, weight in jordan_wigner(terms).items()]
    return cirq.PauliSum.from_pauli_strings(strings)
