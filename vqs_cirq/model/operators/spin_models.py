"""The transverse-field Ising and Heisenberg XXZ models, and Rydberg atoms, on any lattice."""

from __future__ import annotations

import collections
from collections.abc import Mapping

import cirq

from vqs_cirq.model.lattices import CHAIN, Lattice, Size, Strengths
from vqs_cirq.model.operators.pauli import IDENTITY, Pauli
from vqs_cirq.model.power_laws import power_law_lattice


def _lattice_of(size: Size, lattice: str, exponent: float | None) -> Lattice:
    return (
        Lattice.of(size, lattice)
        if exponent is None
        else power_law_lattice(size, lattice, exponent)
    )


def _spin_model(
    lattice: Lattice,
    *,
    field_axis: str,
    field: Strengths,
    coupling: Strengths,
    anisotropies: Mapping[str, Strengths],
) -> cirq.PauliSum:
    """Return a field on each site, plus on each bond the coupling times a factor for each axis."""
    fields = lattice.on_sites("field", field)
    couplings = lattice.on_bonds("coupling", coupling)
    factors = {axis: lattice.on_bonds("anisotropy", value) for axis, value in anisotropies.items()}
    terms = [(Pauli.of({site: field_axis}), strength) for site, strength in enumerate(fields)]
    for bond, weight in lattice.weights.items():
        for axis, factor in factors.items():
            strength = weight * couplings[bond] * factor[bond]
            terms.append((Pauli.of(dict.fromkeys(bond, axis)), strength))
    qubits = lattice.qubits
    strings = [pauli.on(qubits) * strength for pauli, strength in terms if strength]
    return cirq.PauliSum.from_pauli_strings(strings)


def ising(
    size: Size,
    lattice: str = CHAIN,
    *,
    coupling: Strengths = 1,
    field: Strengths = 1,
    exponent: float | None = None,
) -> cirq.PauliSum:
    """Return the transverse-field Ising Hamiltonian H = Σ hᵢ·Xᵢ + Σ Jᵢⱼ·ZᵢZⱼ, over sites and bonds.

    Args:
        size: The number of sites; (rows, columns) of a grid, numbered row by row; a networkx
            graph; or a `Device`, with its usable qubits and couplers. A graph's nodes that are
            qubits stay those qubits. Other nodes are numbered from 0 in sorted order. An edge's
            `weight` multiplies its coupling.
        lattice: `"chain"`, `"ring"` or `"grid"`. A graph takes none.
        coupling: The coupling J: one number, a mapping from each pair of nodes, or a list. That is
            in the order of `graph.edges`, and otherwise in that of the sorted pairs of sites.
        field: The transverse field h: one number, a mapping from each node, or a list in the
            sorted order of the nodes.
        exponent: With α, every pair of sites is a bond, whose coupling is J/r^α at the distance r,
            as among trapped ions. Neighbours are 1 apart, and a ring is a circle.

    Returns:
        The Hamiltonian on `LineQubit`s, or on the qubits of the graph or the device.

    >>> import networkx as nx
    >>> len(ising((2, 3), "grid"))
    13
    >>> ising(nx.grid_2d_graph(2, 3)) == ising((2, 3), "grid")
    True
    >>> print(ising(2, field=[0.5, 0.25]))
    0.500*X(q(0))+0.250*X(q(1))+1.000*Z(q(0))*Z(q(1))
    """
    return _spin_model(
        _lattice_of(size, lattice, exponent),
        field_axis="X",
        field=field,
        coupling=coupling,
        anisotropies={"Z": 1},
    )


def heisenberg(
    size: Size,
    lattice: str = CHAIN,
    *,
    coupling: Strengths = 1,
    anisotropy: Strengths = 1,
    field: Strengths = 0,
    exponent: float | None = None,
) -> cirq.PauliSum:
    """Return the Heisenberg XXZ Hamiltonian H = Σ hᵢ·Zᵢ + Σ Jᵢⱼ·(XᵢXⱼ + YᵢYⱼ + Δᵢⱼ·ZᵢZⱼ).

    The sums run over the sites and the bonds.

    Args:
        size: The number of sites, (rows, columns), a networkx graph or a `Device`, as in `ising`.
        lattice: `"chain"`, `"ring"` or `"grid"`. A graph takes none.
        coupling: The exchange coupling J: one number, or one for each bond, as in `ising`.
        anisotropy: The anisotropy Δ, likewise. With 0 it is the XY model.
        field: The longitudinal field h: one number, or one for each site.
        exponent: With α, all pairs are coupled by J/r^α, as in `ising`.

    Returns:
        The Hamiltonian on `LineQubit`s, or on the qubits of the graph or the device.

    >>> len(heisenberg(4, "ring"))
    12
    """
    return _spin_model(
        _lattice_of(size, lattice, exponent),
        field_axis="Z",
        field=field,
        coupling=coupling,
        anisotropies={"X": 1, "Y": 1, "Z": anisotropy},
    )


def rydberg(
    size: Size,
    lattice: str = CHAIN,
    *,
    rabi: Strengths = 1,
    detuning: Strengths = 0,
    interaction: Strengths = 1,
    exponent: float = 6,
) -> cirq.PauliSum:
    """Return the Hamiltonian of Rydberg atoms, H = Σ Ωᵢ/2·Xᵢ − Σ Δᵢ·nᵢ + Σ V/r⁶·nᵢnⱼ.

    An atom in the state 1 is excited, so n = (1 − Z)/2. The last sum runs over all pairs.

    Args:
        size: The number of atoms, or (rows, columns) of a grid, numbered row by row.
        lattice: `"chain"`, `"ring"` or `"grid"`. Neighbours are 1 apart, and a ring is a circle.
        rabi: The Rabi frequency Ω: one number, or one for each atom.
        detuning: The detuning Δ, likewise.
        interaction: The energy V of two excited neighbours: one number, or one for each pair.
        exponent: The power of the distance r.

    Returns:
        The Hamiltonian on `LineQubit`s. It is linear in Ω, Δ and V, so a pulse is a sum of such.

    >>> rydberg(2, rabi=0, detuning=1, interaction=5).matrix().diagonal().real
    array([ 0., -1., -1.,  3.])
    """
    atoms = power_law_lattice(size, lattice, exponent)
    terms: dict[Pauli, float] = collections.defaultdict(float)
    for site, frequency in enumerate(atoms.on_sites("rabi", rabi)):
        terms[Pauli.of({site: "X"})] = frequency / 2
    for site, shift in enumerate(atoms.on_sites("detuning", detuning)):
        terms[IDENTITY] -= shift / 2
        terms[Pauli.of({site: "Z"})] += shift / 2
    for pair, strength in atoms.on_bonds("interaction", interaction).items():
        quarter = strength * atoms.weights[pair] / 4
        terms[IDENTITY] += quarter
        terms[Pauli.of(dict.fromkeys(pair, "Z"))] = quarter
        for site in pair:
            terms[Pauli.of({site: "Z"})] -= quarter
    qubits = atoms.qubits
    strings = [pauli.on(qubits) * weight for pauli, weight in terms.items() if weight]
    return cirq.PauliSum.from_pauli_strings(strings)
