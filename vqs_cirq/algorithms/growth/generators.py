"""The generators that fill the pool of an evolution: the user's, or defaults for its dynamics.

In real time the default is the Hamiltonian's terms, as in AVQDS (Yao et al., arXiv 2011.00622).
A molecule in imaginary time gets single and double excitations, as in ADAPT-VQE (Grimsley et al.,
arXiv 1812.11173). Everything else gets Pauli strings on one and two qubits.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterable
from typing import Any

import cirq
import numpy as np

from vqs_cirq.algorithms.growth.pool import Pool
from vqs_cirq.algorithms.growth.prices import Prices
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

# Up to this many qubits the pool joins every pair; beyond, only those that H joins. A judgement:
# all pairs give shorter circuits, and their number grows as the square of the width.
_ALL_PAIRS = 8

_Pair = tuple[int, ...]


def make_pool(problem: Problem, values: np.ndarray | None, asked: Any, pricing: Prices) -> Pool:
    """Return the pool that the user has asked for.

    Args:
        problem: The problem whose ansatz grows.
        values: Its first parameter values, as in `default_strings`.
        asked: None for the default, "excitations", axes, or operators. An operator gives each of
            its strings, but a fermionic one stays whole.
        pricing: The rule for the prices, which also leaves out what the device cannot do.
    """
    if asked is None:
        axes = _default_axes(problem, values)
    elif isinstance(asked, str) and asked.strip().lower() == "excitations":
        axes = _excitations(problem)
    elif isinstance(asked, Pool):
        axes = list(asked)
    else:
        axes = _axes_of_entries(problem, [asked] if is_one_operator(asked) else list(asked))
    return Pool.of(axes, pricing)


def _default_axes(problem: Problem, values: np.ndarray | None) -> list[Axis]:
    is_molecule = problem.imaginary and problem.dynamics.operators()[0].electrons is not None
    if is_molecule and not problem.is_mixed:
        axes = _excitations(problem)
    else:
        axes = [Axis.of(string) for string in default_strings(problem, values)]
    # A state that H joins to no other stands still, and needs but one parameter: a turn about Z.
    return axes or [Axis.of(Pauli(0, 1))]


def _axes_of_entries(problem: Problem, entries: list[Any]) -> list[Axis]:
    if entries and all(isinstance(entry, Axis) for entry in entries):
        return entries
    fermionic = [entry for entry in entries if fermions.is_fermionic(entry)]
    others = [entry for entry in entries if not fermions.is_fermionic(entry)]
    strings = as_operator(others, "The pool").wired(problem.program.qubits).paulis
    excitations = [fermions.axis_of(entry) for entry in fermionic]
    if any(axis.support >> problem.program.width for axis in excitations):
        raise VqsError("The pool acts on a mode that the problem lacks. Drop that entry.")
    single_strings = [Axis.of(string) for string in strings if string.support]
    return single_strings + [_normalise(axis) for axis in excitations]


def _normalise(axis: Axis) -> Axis:
    """Scale an axis so that its parameter counts as an angle."""
    norm = math.hypot(*axis.shares)
    return axis._replace(shares=tuple(share / norm for share in axis.shares))


def _excitations(problem: Problem) -> list[Axis]:
    """Return the single and double excitations out of the filled modes, where H joins those."""
    flips = [gate for gate in problem.program.gates if not is_parameterised(gate)]
    if not flips or not all(isinstance(gate, Fixed) and gate.source == cirq.X for gate in flips):
        raise VqsError(
            "Excitations need a start with filled modes, such as the Hartree-Fock state. Begin the "
            "ansatz with an X gate on each of those."
        )
    filled = functools.reduce(int.__xor__, (1 << gate.wires[0] for gate in flips))
    excitations = []
    for modes in sorted({term.x for term in terms_of(problem)}):
        sources = list(bits_of(modes & filled))
        targets = list(bits_of(modes & ~filled))
        if len(sources) == len(targets) and len(sources) in (1, 2):
            excitations.append(_normalise(fermions.excitation(sources, targets)))
    return excitations


def default_strings(problem: Problem, values: np.ndarray | None) -> list[Pauli]:
    """Return the strings of H in real time, and otherwise strings on one and two qubits too.

    They suit the start at `values`. With None they follow from the dynamics alone.
    """
    program = problem.program
    terms = terms_of(problem)
    if isinstance(problem.dynamics, RealTime):
        return terms
    system = range(program.system_width)
    pairs: set[_Pair] = set()
    for term in terms:
        pairs.update(itertools.combinations(term.letters, 2))
    if values is not None:
        # Cooling or damping one qubit of an entangled pair takes rotations of both.
        pairs |= _entangled_pairs(problem)
    if isinstance(problem.dynamics, NoJump):
        return list(dict.fromkeys([*terms, *_local_strings(system, pairs)]))

    environment = range(program.system_width, program.width)
    strings = _local_strings(system, _widen_pairs(pairs, system, environment))
    if not problem.imaginary:
        return list(dict.fromkeys([*terms, *strings]))
    strings += _excitations_of_long_terms(terms)
    strings += _terms_on_bell_pairs(terms, dict(zip(system, environment, strict=False)))
    # A real H keeps a real state real, so only strings with an odd number of Y's can help.
    has_real_hamiltonian = not any(term.is_imaginary for term in terms)
    stays_real = has_real_hamiltonian and (values is None or is_real_state(program, values))
    return [string for string in dict.fromkeys(strings) if string.is_imaginary or not stays_real]


def _widen_pairs(pairs: set[_Pair], system: range, environment: range) -> set[_Pair]:
    """Return all pairs with a wire of a small system; or these, and some to the environment."""
    width = len(system) + len(environment)
    widened: set[_Pair]
    if width <= _ALL_PAIRS:
        widened = set(itertools.combinations(range(width), 2))
    else:
        # Each qubit of the environment is the partner of one site, and of that site's neighbours.
        sites: list[_Pair] = [(site, site) for site in system]
        near = [*sites, *pairs, *(pair[::-1] for pair in pairs)]
        widened = pairs | {(a, environment[b]) for a, b in near if b < len(environment)}
    return {pair for pair in widened if pair[0] in system}


def _excitations_of_long_terms(terms: list[Pauli]) -> list[Pauli]:
    """Return each term on over two qubits with its first X traded for a Y, or the other way."""
    long_terms = [term for term in terms if term.x and len(term.letters) > 2]
    return [Pauli(term.x, term.z ^ (term.x & -term.x)) for term in long_terms]


def _terms_on_bell_pairs(terms: list[Pauli], partner_of: dict[int, int]) -> list[Pauli]:
    """Return each term times the XX or ZZ of a Bell pair, which acts there as the term does."""
    strings = []
    for term in terms:
        for wire, letter in term.letters.items():
            for other in "XZ":
                if wire in partner_of and other != letter:
                    stabiliser = Pauli.of({wire: other, partner_of[wire]: other})
                    strings.append(term.times(stabiliser)[1])
    return strings


def _entangled_pairs(problem: Problem) -> set[_Pair]:
    """Return the pairs of the system's wires that a gate of the start joins."""
    wire_of = {qubit: wire for wire, qubit in enumerate(problem.system)}
    assert isinstance(problem.ansatz, Ansatz)
    pairs: set[_Pair] = set()
    for operation in problem.ansatz.circuit.all_operations():
        wires = sorted(wire_of[qubit] for qubit in operation.qubits if qubit in wire_of)
        pairs.update(itertools.pairwise(wires))
    return pairs


def terms_of(problem: Problem) -> list[Pauli]:
    """Return the strings of all the operators of the dynamics, each once, but for the identity."""
    strings: list[Pauli] = []
    for operator in problem.dynamics.operators():
        strings += operator.wired(problem.system).paulis
    return [string for string in dict.fromkeys(strings) if string.support]


def _local_strings(wires: Iterable[int], pairs: Iterable[_Pair]) -> list[Pauli]:
    """Return all Pauli strings on each of these wires, and on each of these pairs."""
    singles = [(wire,) for wire in wires]
    strings = []
    for place in [*singles, *sorted(pairs)]:
        for letters in itertools.product("XYZ", repeat=len(place)):
            strings.append(Pauli.of(dict(zip(place, letters, strict=True))))
    return strings
