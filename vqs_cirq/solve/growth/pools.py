"""The rotations from which an ansatz may grow, where the user names none."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence

from vqs_cirq.model.dynamics import NoJump, RealTime
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.symbolic.problem import Problem

# Up to this many qubits the pool joins every pair; beyond, only those that H joins.
_ALL_PAIRS = 8


def default_pool(problem: Problem) -> list[Pauli]:
    """H's own strings in real time. Otherwise strings on one and two qubits too."""
    program, terms = problem.program, terms_of(problem)
    if isinstance(problem.dynamics, RealTime):
        return terms
    pairs = {pair for term in terms for pair in itertools.combinations(term.letters, 2)}
    system = range(program.system_width)
    if isinstance(problem.dynamics, NoJump):
        return list(dict.fromkeys([*terms, *_local_strings(system, pairs)]))
    environment = range(program.system_width, program.width)
    if program.width <= _ALL_PAIRS:
        pairs = set(itertools.combinations(range(program.width), 2))
    else:
        # Each qubit of the environment is the partner of one site, and of that site's neighbours.
        near = [(a, a) for a in system] + [*pairs, *(pair[::-1] for pair in pairs)]
        pairs |= {(a, environment[b]) for a, b in near if b < len(environment)}
    strings = _local_strings(system, {pair for pair in pairs if pair[0] in system})
    if not problem.imaginary:
        return list(dict.fromkeys([*terms, *strings]))
    # A long term gives the strings that trade one X for a Y or back: its excitations.
    strings += [Pauli(t.x, t.z ^ (t.x & -t.x)) for t in terms if t.x and len(t.letters) > 2]
    # On Bell pairs a term acts as its product with a pair's XX or ZZ.
    partner = dict(zip(system, environment, strict=False))
    strings += [
        term.times(Pauli.of(dict.fromkeys((wire, partner[wire]), other)))[1]
        for term in terms
        for wire, letter in term.letters.items()
        for other in "XZ"
        if wire in partner and other != letter
    ]
    # A real H keeps a real state real, so only strings with an odd number of Y's can help.
    is_real = not any(term.is_imaginary for term in terms)
    return [string for string in dict.fromkeys(strings) if string.is_imaginary or not is_real]


def terms_of(problem: Problem) -> list[Pauli]:
    """The strings of all the operators of the dynamics."""
    wired = (operator.wired(problem.system) for operator in problem.dynamics.operators())
    return list(dict.fromkeys(p for operator in wired for p in operator.paulis if p.support))


def _local_strings(wires: Iterable[int], pairs: Iterable[tuple[int, ...]]) -> list[Pauli]:
    places: Sequence[tuple[int, ...]] = [*((wire,) for wire in wires), *sorted(pairs)]
    return [
        Pauli.of(dict(zip(place, letters, strict=True)))
        for place in places
        for letters in itertools.product("XYZ", repeat=len(place))
    ]
