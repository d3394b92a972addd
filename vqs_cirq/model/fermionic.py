"""These functions build ansätze for fermions, in the conventions of `operators/fermions.py`."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

import cirq
import sympy

from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.operators.fermions import excitation
from vqs_cirq.model.operators.spin_models import bonds
from vqs_cirq.support import limits
from vqs_cirq.support.checks import whole
from vqs_cirq.support.errors import VqsError

# It swaps two neighbouring modes, with the sign that two fermions take.
_FERMIONIC_SWAP = cirq.MatrixGate(cirq.unitary(cirq.SWAP) @ cirq.unitary(cirq.CZ), name="fSWAP")


def filled(modes: int, occupied: Iterable[int]) -> cirq.Circuit:
    """Return the circuit on so many qubits that fills the `occupied` ones."""
    ones = {whole("A filled mode", mode, least=0, most=modes - 1) for mode in occupied}
    return cirq.Circuit((cirq.X if k in ones else cirq.I)(cirq.LineQubit(k)) for k in range(modes))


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
    sources = range(count) if occupied is None else sorted(occupied)
    start, empty = filled(modes, sources), sorted(set(range(modes)) - set(sources))
    if modes - len(empty) != count:
        raise VqsError(f"occupied must name {count} different qubits, one for each electron.")
    doubles = math.comb(count, 2) * math.comb(modes - count, 2)
    whole("The number of gates", 3 * doubles, least=0, most=limits.GATES)
    moves = [
        (left, entered)
        for size in (1, 2)
        for left in itertools.combinations(sources, size)
        for entered in itertools.combinations(empty, size)
        if sum(mode % 2 for mode in left) == sum(mode % 2 for mode in entered)
    ]
    qubits, symbols = cirq.LineQubit.range(modes), sympy.symbols(f"t:{len(moves)}")
    turns = (excitation(*m).operations(s, qubits) for m, s in zip(moves, symbols, strict=True))
    return Ansatz(start + cirq.Circuit(turns))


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
        size: As in `fermi_hubbard`, like `lattice`.
        layers: How often each term is turned.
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
    colours = [sum(divmod(site, columns)) % 2 for site in range(sites)]
    staggered = (2 * site + colour for site, colour in enumerate(colours))
    start = filled(2 * sites, staggered if occupied is None else occupied)
    hops = [(2 * a + spin, 2 * b + spin) for a, b in pairs for spin in (0, 1)]
    line: list[int] = list(range(2 * sites))
    steps: list[_Meeting] = []
    for layer in range(count):
        interactions = [(2 * site, 2 * site + 1) for site in range(sites)]
        # At θ = π the interactions of a bond's two sites cancel, unless a hop comes between them.
        half = [term for term, own in zip(interactions, colours, strict=True) if own == layer % 2]
        for terms in (half, hops) if real else (hops + interactions,):
            steps += _meetings(line, terms)
    qubits = cirq.LineQubit.range(2 * sites)
    symbols, operations = (sympy.Symbol(f"t{k}") for k in itertools.count()), []
    for place, term in [*steps, *_sorting(line)]:
        gate: cirq.Gate = _FERMIONIC_SWAP
        if term is not None and term[0] // 2 == term[1] // 2:
            gate = cirq.CZ if real else cirq.CZ ** (-next(symbols) / sympy.pi)
        elif term is not None:
            gate = cirq.givens(next(symbols)) if real else cirq.FSimGate(next(symbols), 0)
        operations.append(gate.on(*qubits[place : place + 2]))
    return Ansatz(start + cirq.Circuit(operations))


# The first of two neighbouring qubits, and the term that is turned there, or None for a swap.
_Meeting = tuple[int, tuple[int, int] | None]


def _meetings(line: list[int], terms: Sequence[tuple[int, int]]) -> Iterator[_Meeting]:
    """Meet each term once, the nearest first.

    `line` holds the mode on each qubit, and is kept so.
    """
    waiting = list(terms)
    while waiting:
        place = {mode: k for k, mode in enumerate(line)}
        term = min(waiting, key=lambda own: abs(place[own[0]] - place[own[1]]))
        low, high = sorted(place[mode] for mode in term)
        if high - low == 1:
            waiting.remove(term)
            yield low, term
            continue
        # Of the two ends, the one moves whose step brings the other terms nearer.
        spreads = [_spread(_swapped(line, k), waiting) for k in (low, high - 1)]
        moved = low if spreads[0] <= spreads[1] else high - 1
        line[:] = _swapped(line, moved)
        yield moved, None


def _swapped(line: list[int], place: int) -> list[int]:
    return [*line[:place], line[place + 1], line[place], *line[place + 2 :]]


def _spread(line: list[int], terms: Iterable[tuple[int, int]]) -> int:
    place = {mode: k for k, mode in enumerate(line)}
    return sum(abs(place[a] - place[b]) for a, b in terms)


def _sorting(line: list[int]) -> Iterator[_Meeting]:
    """Return the swaps that put every mode back, on even and odd pairs in turn."""
    for sweep in range(len(line)):
        for place in range(sweep % 2, len(line) - 1, 2):
            if line[place] > line[place + 1]:
                line[:] = _swapped(line, place)
                yield place, None
