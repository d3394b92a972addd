"""Ansätze for fermions: unitary coupled cluster (UCCSD), and layers for the Fermi-Hubbard model.

UCCSD is Πₖ exp(θₖ(Tₖ − Tₖ†)) on the Hartree-Fock state (Romero et al., arXiv 1701.02691). The
Hubbard layers bring modes together by fermionic swaps (Kivlichan et al., arXiv 1711.04789). Modes
are mapped to qubits as in `operators/fermions.py`.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import cirq
import sympy

from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.lattices import bonds
from vqs_cirq.model.operators.fermions import excitation
from vqs_cirq.support import limits
from vqs_cirq.support.checks import whole
from vqs_cirq.support.errors import VqsError

# The swap of two neighbouring modes, with the sign of the exchange of two fermions.
_FERMIONIC_SWAP = cirq.MatrixGate(cirq.unitary(cirq.SWAP) @ cirq.unitary(cirq.CZ), name="fSWAP")

# A term of the Hubbard model, as the two modes on which it acts.
_Term = tuple[int, int]


class _Step(NamedTuple):
    """One gate of a swap network.

    Attributes:
        place: The first of its two neighbouring qubits.
        term: The term that it evolves, or None if it is a fermionic swap.
    """

    place: int
    term: _Term | None


def _prepare_occupations(modes: int, occupied: Iterable[int]) -> cirq.Circuit:
    """Return the circuit on `modes` qubits that fills the `occupied` ones."""
    ones = {whole("A filled mode", mode, least=0, most=modes - 1) for mode in occupied}
    gates = [cirq.X if mode in ones else cirq.I for mode in range(modes)]
    return cirq.Circuit(gate(cirq.LineQubit(mode)) for mode, gate in enumerate(gates))


def uccsd_ansatz(orbitals: int, electrons: int, *, occupied: Iterable[int] | None = None) -> Ansatz:
    """Build Π exp(θₖ(Tₖ − Tₖ†)) on the Hartree-Fock state, over the single and double excitations.

    Args:
        orbitals: The number of spatial orbitals. Orbital i has qubit 2i for spin up, and 2i + 1.
        electrons: Their number.
        occupied: The qubits that they fill, such as a molecule's `hartree_fock`. By default they
            fill the first ones.

    Returns:
        An ansatz with one parameter for each excitation that keeps the spin along z. The singles
        come first, and excitations out of the same modes follow each other, to share their gates.

    >>> uccsd_ansatz(2, 2)
    <Ansatz: 3 parameters on 4 qubits>
    """
    modes = 2 * whole("orbitals", orbitals, least=2, most=limits.QUBITS // 2)
    count = whole("electrons", electrons, most=modes - 1)
    filled = range(count) if occupied is None else sorted(occupied)
    start = _prepare_occupations(modes, filled)
    empty = sorted(set(range(modes)) - set(filled))
    if modes - len(empty) != count:
        raise VqsError(f"occupied must name {count} different qubits, one for each electron.")
    doubles = math.comb(count, 2) * math.comb(modes - count, 2)
    whole("The number of gates", 3 * doubles, least=0, most=limits.GATES)

    axes = []
    for rank in (1, 2):
        for sources in itertools.combinations(filled, rank):
            for targets in itertools.combinations(empty, rank):
                if _count_spin_down(sources) == _count_spin_down(targets):
                    axes.append(excitation(sources, targets))

    qubits = cirq.LineQubit.range(modes)
    rotations = (
        axis.operations(sympy.Symbol(f"t{number}"), qubits) for number, axis in enumerate(axes)
    )
    return Ansatz(start + cirq.Circuit(rotations))


def _count_spin_down(modes: Iterable[int]) -> int:
    return sum(mode % 2 for mode in modes)


def hubbard_ansatz(
    size: int | Sequence[int],
    lattice: str = "chain",
    *,
    layers: int,
    occupied: Iterable[int] | None = None,
    real: bool = False,
) -> Ansatz:
    """Build layers for `fermi_hubbard` in which every gate is on two neighbouring qubits.

    Fermionic swaps bring the modes of each term together. A site's interaction is exp(−iθ·n↑n↓),
    and a bond's hopping is the Givens rotation exp(−iθ(a†b + b†a)). Each has its own parameter, and
    takes two √iSWAP gates, also where a swap follows it.

    The fermionic swap network is that of Kivlichan et al., arXiv 1711.04789.

    Args:
        size: The number of sites, or (rows, columns) of a grid, numbered row by row.
        lattice: `"chain"`, `"ring"` or `"grid"`.
        layers: The number of layers, each of which evolves every term once.
        occupied: The modes that are filled at first. By default each site has one, in Néel order.
        real: Keep the state real, as imaginary time needs. A bond then turns by exp(θ(a†b − b†a)),
            and half of the sites, in turn, interact at a fixed θ = π.

    Returns:
        The ansatz, with every mode back on its own qubit.

    >>> hubbard_ansatz(2, layers=1)
    <Ansatz: 4 parameters on 4 qubits>
    """
    sites, pairs = bonds(size, lattice)
    count = whole("layers", layers, most=limits.REPETITIONS)
    whole("The number of gates", count * sites * (2 * sites + len(pairs)), most=limits.GATES)
    if isinstance(occupied, str | int):
        raise VqsError("occupied must list the filled modes, such as [0, 3].")

    columns = size[1] if isinstance(size, Sequence) else sites
    sublattices = [(site // columns + site % columns) % 2 for site in range(sites)]
    if occupied is None:
        occupied = [2 * site + sublattice for site, sublattice in enumerate(sublattices)]
    start = _prepare_occupations(2 * sites, occupied)

    qubits = cirq.LineQubit.range(2 * sites)
    symbols = (sympy.Symbol(f"t{number}") for number in itertools.count())
    operations = []
    for place, term in _swap_network(pairs, sublattices, layers=count, real=real):
        gate = _hubbard_gate(term, symbols, real=real)
        operations.append(gate.on(qubits[place], qubits[place + 1]))
    return Ansatz(start + cirq.Circuit(operations))


def _hubbard_gate(term: _Term | None, symbols: Iterator[sympy.Symbol], *, real: bool) -> cirq.Gate:
    """Return the gate of one step, with the next of `symbols` if it has a parameter."""
    if term is None:
        return _FERMIONIC_SWAP
    is_interaction = term[0] // 2 == term[1] // 2
    if is_interaction:
        return cirq.CZ if real else cirq.CZ ** (-next(symbols) / sympy.pi)
    return cirq.givens(next(symbols)) if real else cirq.FSimGate(theta=next(symbols), phi=0)


def _swap_network(
    pairs: Sequence[tuple[int, int]], sublattices: Sequence[int], *, layers: int, real: bool
) -> Iterator[_Step]:
    """Yield the steps of all layers, and then the swaps that put every mode back.

    Args:
        pairs: The two sites of each bond.
        sublattices: Each site's colour on a chessboard, 0 or 1.
        layers: The number of layers.
        real: Whether only one sublattice interacts in each layer, before the hops.
    """
    sites = len(sublattices)
    hops = [(2 * first + spin, 2 * second + spin) for first, second in pairs for spin in (0, 1)]
    interactions = [(2 * site, 2 * site + 1) for site in range(sites)]
    line = list(range(2 * sites))
    for layer in range(layers):
        if real:
            # At θ = π the interactions of a bond's two sites cancel, unless a hop comes between.
            half = [interactions[site] for site in range(sites) if sublattices[site] == layer % 2]
            yield from _route_terms(line, half)
            yield from _route_terms(line, hops)
        else:
            yield from _route_terms(line, hops + interactions)
    yield from _sort_modes(line)


def _route_terms(line: list[int], terms: Sequence[_Term]) -> Iterator[_Step]:
    """Yield each term once, the nearest first, after the swaps that make its modes neighbours.

    `line` holds the mode on each qubit, and is updated with every swap.
    """
    waiting = list(terms)
    while waiting:
        distances = _distances(line, waiting)
        term = waiting[distances.index(min(distances))]
        low, high = sorted(line.index(mode) for mode in term)
        if high - low == 1:
            waiting.remove(term)
            yield _Step(low, term)
            continue
        # Move the end whose step brings the other terms nearer.
        if_low_moves = sum(_distances(_swapped(line, low), waiting))
        if_high_moves = sum(_distances(_swapped(line, high - 1), waiting))
        place = low if if_low_moves <= if_high_moves else high - 1
        line[:] = _swapped(line, place)
        yield _Step(place, term=None)


def _swapped(line: list[int], place: int) -> list[int]:
    """Return a copy of the line, with the modes at `place` and `place + 1` exchanged."""
    return [*line[:place], line[place + 1], line[place], *line[place + 2 :]]


def _distances(line: list[int], terms: Iterable[_Term]) -> list[int]:
    """Return how many qubits apart the two modes of each term are."""
    place_of = {mode: place for place, mode in enumerate(line)}
    return [abs(place_of[first] - place_of[second]) for first, second in terms]


def _sort_modes(line: list[int]) -> Iterator[_Step]:
    """Yield the swaps that put every mode back, by an odd-even transposition sort."""
    for sweep in range(len(line)):
        for place in range(sweep % 2, len(line) - 1, 2):
            if line[place] > line[place + 1]:
                line[:] = _swapped(line, place)
                yield _Step(place, term=None)
