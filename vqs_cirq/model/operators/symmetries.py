"""Symmetries of a Hamiltonian, found from its Pauli terms: parities, particle numbers and spin.

The parities are the diagonal Z₂ symmetries of Bravyi, Gambetta, Mezzacapo and Temme,
arXiv 1701.08213.
"""

from __future__ import annotations

from collections.abc import Iterable

from vqs_cirq.model.operators import products
from vqs_cirq.model.operators.pauli import IDENTITY, Pauli, bits_of, mask_of
from vqs_cirq.model.operators.products import Terms


def independent(masks: Iterable[int]) -> list[int]:
    """Return a basis of the masks modulo 2, in which each one's highest bit is in no other."""
    basis: list[int] = []
    for mask in masks:
        reduced = remainder(mask, basis)
        if reduced:
            # Gaussian elimination: clear the new highest bit from the earlier masks.
            basis = [min(other, other ^ reduced) for other in basis]
            basis.append(reduced)
    return basis


def remainder(mask: int, basis: Iterable[int]) -> int:
    """Reduce the mask by a basis from `independent`.

    Two bit strings have the same remainder exactly if flips from the basis lead from one to the
    other, so that they agree in every parity that those flips conserve.
    """
    for other in basis:
        mask = min(mask, mask ^ other)
    return mask


def number(mask: int) -> dict[Pauli, complex]:
    """Return the operator that counts the ones on these wires."""
    terms = {IDENTITY: mask.bit_count() / 2 + 0j}
    for wire in bits_of(mask):
        terms[Pauli(0, 1 << wire)] = -0.5 + 0j
    return terms


def spin_masks(width: int) -> tuple[int, int]:
    """Return the masks of the modes with spin up, and of those with spin down."""
    return mask_of(range(0, width, 2)), mask_of(range(1, width, 2))


def spin_raising(width: int, fermions: bool) -> dict[Pauli, complex]:
    """Return S₊ of the electrons in `width` modes, or else of `width` spins ½ with 0 for up."""
    if fermions:
        summands = []
        for up in range(0, width, 2):
            create_up = products.ladder(up, raises=True)
            annihilate_down = products.ladder(up + 1, raises=False)
            summands.append(products.product(create_up, annihilate_down))
    else:
        summands = [products.ladder(wire, raises=False) for wire in range(width)]
    return products.combination(*((1, summand) for summand in summands))


def spin_squared(width: int, fermions: bool) -> dict[Pauli, complex]:
    """Return S² = S₋S₊ + S_z(S_z + 1), for the spins of `spin_raising`."""
    raising = spin_raising(width, fermions)
    lowering = products.adjoint(raising)
    along_z = products.combination((0.5, products.commutator(raising, lowering)))
    return products.combination(
        (1, products.product(lowering, raising)),
        (1, products.product(along_z, along_z)),
        (1, along_z),
    )


def conserves(hamiltonian: Terms, charge: Terms, negligible: float) -> bool:
    """Return whether the commutator of the two has a one-norm of at most `negligible`."""
    return products.one_norm(products.commutator(hamiltonian, charge)) <= negligible


def conserved_numbers(hamiltonian: Terms, width: int, negligible: float) -> tuple[int, ...]:
    """Return the masks whose numbers of ones are conserved: each spin's, all qubits', or none."""
    by_spin = spin_masks(width)
    all_together = (mask_of(range(width)),)
    for masks in (by_spin, all_together):
        if all(mask and conserves(hamiltonian, number(mask), negligible) for mask in masks):
            return masks
    return ()
