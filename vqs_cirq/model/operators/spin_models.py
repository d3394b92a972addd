"""The transverse-field Ising and the Heisenberg XXZ models, on chains, rings and grids."""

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
    rows, columns = _rows_and_columns(size, lattice)
    sites = whole("The number of sites", rows * columns, most=limits.QUBITS)
    across = [(k, k + 1) for k in range(sites) if (k + 1) % columns]
    if lattice == "ring" and sites > 2:
        across.append((sites - 1, 0))
    down = [(k, k + columns) for k in range(sites - columns)]
    across.sort(key=lambda bond: bond[0] % columns % 2)
    down.sort(key=lambda bond: bond[0] // columns % 2)
    return sites, across + down


def _rows_and_columns(size: int | Sequence[int], lattice: str) -> tuple[int, int]:
    """Return the checked shape of a lattice. A chain or a ring is one row."""
    is_grid = lattice == "grid"
    shape = list(size) if isinstance(size, list | tuple) else [size]
    if len(shape) != (2 if is_grid else 1):
        wanted = "[rows, columns]" if is_grid else "one number"
        raise VqsError(f"The size of a {lattice} must be {wanted}; got {size!r}.")
    sides = [whole("size", side, most=limits.QUBITS) for side in shape]
    rows = sides[0] if is_grid else 1
    return rows, sides[-1]


def _spin_model(
    size: int | Sequence[int],
    lattice: str,
    *,
    field_axis: str,
    field: float,
    couplings: dict[str, float],
) -> cirq.PauliSum:
    """Return a field on each site, plus a coupling along each axis on each bond."""
    sites, pairs = bonds(size, lattice)
    terms = [(Pauli.of({site: field_axis}), field) for site in range(sites)]
    for first, second in pairs:
        for axis, coupling in couplings.items():
            terms.append((Pauli.of({first: axis, second: axis}), coupling))
    qubits = cirq.LineQubit.range(sites)
    strings = [pauli.on(qubits) * weight for pauli, weight in terms if weight]
    return cirq.PauliSum.from_pauli_strings(strings)


def ising(
    size: int | Sequence[int], lattice: str = "chain", *, coupling: float = 1, field: float = 1
) -> cirq.PauliSum:
    """Return the transverse-field Ising Hamiltonian H = h·Σ Xᵢ + J·Σ ZᵢZⱼ, over sites and bonds.

    Args:
        size: The number of sites, or (rows, columns) of a grid, numbered row by row.
        lattice: `"chain"`, `"ring"` or `"grid"`.
        coupling: The coupling J.
        field: The transverse field h.

    Returns:
        The Hamiltonian on `LineQubit`s.

    >>> len(ising((2, 3), "grid"))
    13
    """
    return _spin_model(size, lattice, field_axis="X", field=field, couplings={"Z": coupling})


def heisenberg(
    size: int | Sequence[int],
    lattice: str = "chain",
    *,
    coupling: float = 1,
    anisotropy: float = 1,
    field: float = 0,
) -> cirq.PauliSum:
    """Return the Heisenberg XXZ Hamiltonian H = h·Σ Zᵢ + J·Σ (XᵢXⱼ + YᵢYⱼ + Δ·ZᵢZⱼ).

    The sums run over the sites and the bonds.

    Args:
        size: The number of sites, or (rows, columns) of a grid, numbered row by row.
        lattice: `"chain"`, `"ring"` or `"grid"`.
        coupling: The exchange coupling J.
        anisotropy: The anisotropy Δ.
        field: The longitudinal field h.

    Returns:
        The Hamiltonian on `LineQubit`s.

    >>> len(heisenberg(4, "ring"))
    12
    """
    couplings = {"X": coupling, "Y": coupling, "Z": coupling * anisotropy}
    return _spin_model(size, lattice, field_axis="Z", field=field, couplings=couplings)
