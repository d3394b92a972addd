"""A pool has the rotations from which an ansatz may grow."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import cirq
import numpy as np

from vqs_cirq.algorithms.growth.resting import is_real_state
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.dynamics import NoJump, RealTime
from vqs_cirq.model.operators import fermions
from vqs_cirq.model.operators.forms import as_operator, is_one_operator
from vqs_cirq.model.operators.pauli import Pauli, bits_of
from vqs_cirq.model.rotations import Axis
from vqs_cirq.support.errors import VqsError
from vqs_cirq.symbolic.gates.kinds import Fixed, is_parameterised
from vqs_cirq.symbolic.problem import Problem

# Up to this many qubits the pool joins every pair; beyond, only those that H joins.
_ALL_PAIRS = 8


def pool_of(problem: Problem, values: np.ndarray | None, pool: Any) -> list[Axis]:
    """Make a pool from None, "excitations" or operators' strings. A fermionic one stays whole."""
    if pool is None:
        is_molecule = problem.imaginary and problem.dynamics.operators()[0].electrons is not None
        if is_molecule and not problem.is_mixed:
            # A determinant that H joins to no other stands still, and needs but one parameter.
            return _excitations(problem) or [Axis.of(Pauli(0, 1))]
        return list(map(Axis.of, default_pool(problem, values) or [Pauli(0, 1)]))
    if isinstance(pool, str) and pool.strip().lower() == "excitations":
        return _excitations(problem)
    listed = [pool] if is_one_operator(pool) else list(pool)
    if listed and all(isinstance(item, Axis) for item in listed):
        return listed
    whole = [item for item in listed if fermions.is_fermionic(item)]
    rest = [item for item in listed if not fermions.is_fermionic(item)]
    strings = as_operator(rest, "The pool").wired(problem.program.qubits).paulis
    axes = [fermions.axis_of(item) for item in whole]
    if any(axis.support >> problem.program.width for axis in axes):
        raise VqsError("The pool acts on a mode that the problem lacks. Drop that entry.")
    return [Axis.of(string) for string in strings if string.support] + list(map(_unit, axes))


def _unit(axis: Axis) -> Axis:
    """Scale an axis so that its parameter counts as an angle."""
    return axis._replace(shares=tuple(share / math.hypot(*axis.shares) for share in axis.shares))


def _excitations(problem: Problem) -> list[Axis]:
    """Return the single and double excitations out of the filled modes, where H joins those."""
    flips = [gate for gate in problem.program.gates if not is_parameterised(gate)]
    if not flips or not all(isinstance(g, Fixed) and g.source == cirq.X for g in flips):
        raise VqsError(
            "Excitations need a start with filled modes, such as the Hartree-Fock state. Begin the "
            "ansatz with an X gate on each of those."
        )
    filled = functools.reduce(int.__xor__, (1 << gate.wires[0] for gate in flips))
    found = []
    for modes in sorted({term.x for term in terms_of(problem)}):
        sources, targets = list(bits_of(modes & filled)), list(bits_of(modes & ~filled))
        if len(sources) == len(targets) and len(sources) in (1, 2):
            found.append(_unit(fermions.excitation(sources, targets)))
    return found


def default_pool(problem: Problem, values: np.ndarray | None) -> list[Pauli]:
    """Return H's own strings in real time, and otherwise strings on one and two qubits too.

    These follow the start at `values`. With None they follow the dynamics alone.
    """
    program, terms = problem.program, terms_of(problem)
    if isinstance(problem.dynamics, RealTime):
        return terms
    pairs = {pair for term in terms for pair in itertools.combinations(term.letters, 2)}
    system = range(program.system_width)
    if values is not None:
        # Cooling or damping one qubit of an entangled pair takes rotations of both.
        pairs |= _entangled_pairs(problem)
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
    is_real = is_real and (values is None or is_real_state(program, values))
    return [string for string in dict.fromkeys(strings) if string.is_imaginary or not is_real]


def _entangled_pairs(problem: Problem) -> set[tuple[int, int]]:
    """Return the pairs of the system's wires that a gate of the start joins."""
    wire_of = {qubit: wire for wire, qubit in enumerate(problem.system)}
    assert isinstance(problem.ansatz, Ansatz)
    found: set[tuple[int, int]] = set()
    for operation in problem.ansatz.circuit.all_operations():
        wires = sorted(wire_of[qubit] for qubit in operation.qubits if qubit in wire_of)
        found.update(itertools.pairwise(wires))
    return found


def terms_of(problem: Problem) -> list[Pauli]:
    """Return the strings of all the operators of the dynamics."""
    wired = (operator.wired(problem.system) for operator in problem.dynamics.operators())
    return list(dict.fromkeys(p for operator in wired for p in operator.paulis if p.support))


def _local_strings(wires: Iterable[int], pairs: Iterable[tuple[int, ...]]) -> list[Pauli]:
    places: Sequence[tuple[int, ...]] = [*((wire,) for wire in wires), *sorted(pairs)]
    return [
        Pauli.of(dict(zip(place, letters, strict=True)))
        for place in places
        for letters in itertools.product("XYZ", repeat=len(place))
    ]
