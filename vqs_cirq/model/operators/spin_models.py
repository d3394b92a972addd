"""These functions build spin Hamiltonians on chains, rings and grids."""

from __future__ import annotations

from collections.abc import Sequence

import cirq

from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.support import limits
from vqs_cirq.support.checks import choice, whole
from vqs_cirq.support.errors import VqsError

LATTICES = ("chain", "ring", "grid")


def bonds(size: int | Sequence[int], lattice: str = "chain") -> tuple[int, list[tuple[int, int]]]:
    """Return the number of sites and their bonds, even bonds first, so that layers are flat.

    A grid's `size` is (rows, columns), and its sites are numbered row by row.
    """
    lattice = choice("lattice", lattice, LATTICES)
    shape = list(size) if isinstance(size, list | tuple) else [size]
    if len(shape) != (2 if lattice == "grid" else 1):
        wanted = "[rows, columns]" if lattice == "grid" else "one number"
        raise VqsError(f"The size of a {lattice} must be {wanted}; got {size!r}.")
    sides = [whole("size", side, most=limits.QUBITS) for side in shape]
    rows, columns = sides if lattice == "grid" else (1, sides[0])
    sites = whole("The number of sites", rows * columns, most=limits.QUBITS)
    across = [(k, k + 1) for k in range(sites) if (k + 1) % columns]
    if lattice == "ring" and sites > 2:
        across.append((sites - 1, 0))
    down = [(k, k + columns) for k in range(sites - columns)]
    across.sort(key=lambda bond: bond[0] % columns % 2)
    down.sort(key=lambda bond: bond[0] // columns % 2)
    return sites, across + down


def _spin_model(
    size: int | Sequence[int], lattice: str, field: tuple[str, float], couplings: dict[str, float]
) -> cirq.PauliSum:
    sites, pairs = bonds(size, lattice)
    qubits = cirq.LineQubit.range(sites)
    terms = [(Pauli.of({site: field[0]}), field[1]) for site in range(sites)]
    terms += [(Pauli.of(dict.fromkeys(p, axis)), c) for p in pairs for axis, c in couplings.items()]
    return cirq.PauliSum.from_pauli_strings([p.on(qubits) * c for p, c in terms if c])


def ising(
    size: int | Sequence[int], lattice: str = "chain", *, coupling: float = 1, field: float = 1
) -> cirq.PauliSum:
    """Return H = h·Σ Xᵢ + J·Σ ZᵢZⱼ, with a term for each site and for each bond.

    Args:
        size: The number of sites, or (rows, columns) of a grid, numbered row by row.
        lattice: `"chain"`, `"ring"` or `"grid"`.
        coupling: J.
        field: h.

    Returns:
        The Hamiltonian on `LineQubit`s.

    >>> len(ising((2, 3), "grid"))
    13
    """
    return _spin_model(size, lattice, ("X", field), {"Z": coupling})


def heisenberg(
    size: int | Sequence[int],
    lattice: str = "chain",
    *,
    coupling: float = 1,
    anisotropy: float = 1,
    field: float = 0,
) -> cirq.PauliSum:
    """Return H = h·Σ Zᵢ + J·Σ (XᵢXⱼ + YᵢYⱼ + Δ·ZᵢZⱼ), over the sites and the bonds.

    Args:
        size: The number of sites, or (rows, columns) of a grid, numbered row by row.
        lattice: `"chain"`, `"ring"` or `"grid"`.
        coupling: J.
        anisotropy: Δ.
        field: h.

    Returns:
        The Hamiltonian on `LineQubit`s.

    >>> len(heisenberg(4, "ring"))
    12
    """
    couplings = {"X": coupling, "Y": coupling, "Z": coupling * anisotropy}
    return _spin_model(size, lattice, ("Z", field), couplings)
