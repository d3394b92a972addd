"""What a Hamiltonian conserves is read here from its Pauli terms alone.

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
        if rest := remainder(mask, basis):
            basis = [min(other, other ^ rest) for other in basis] + [rest]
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
    ones = {Pauli(0, 1 << wire): -0.5 + 0j for wire in bits_of(mask)}
    return {IDENTITY: mask.bit_count() / 2 + 0j} | ones


def spin_masks(width: int) -> tuple[int, int]:
    """Return the masks of the modes with spin up, and of those with spin down."""
    return mask_of(range(0, width, 2)), mask_of(range(1, width, 2))


def spin_raising(width: int, fermions: bool) -> dict[Pauli, complex]:
    """Return S₊ of the electrons in `width` modes, or else of so many spins ½ with 0 for up."""
    if not fermions:
        return products.combination(*((1, products.ladder(k, False)) for k in range(width)))
    moves = ((products.ladder(k, True), products.ladder(k + 1, False)) for k in range(0, width, 2))
    return products.combination(*((1, products.product(*move)) for move in moves))


def spin_squared(width: int, fermions: bool) -> dict[Pauli, complex]:
    """Return S² = S₋S₊ + S_z(S_z + 1), for the spins of `spin_raising`."""
    raising = spin_raising(width, fermions)
    lowering = products.adjoint(raising)
    along_z = products.combination((0.5, products.commutator(raising, lowering)))
    parts = products.product(lowering, raising), products.product(along_z, along_z), along_z
    return products.combination(*((1, part) for part in parts))


def conserves(hamiltonian: Terms, charge: Terms, negligible: float) -> bool:
    """Tell whether the commutator of the two has a one-norm of at most `negligible`."""
    return products.one_norm(products.commutator(hamiltonian, charge)) <= negligible


def conserved_numbers(hamiltonian: Terms, width: int, negligible: float) -> tuple[int, ...]:
    """Return the masks whose numbers of ones are conserved: each spin's, all qubits', or none."""
    for masks in (spin_masks(width), (mask_of(range(width)),)):
        if all(mask and conserves(hamiltonian, number(mask), negligible) for mask in masks):
            return masks
    return ()
