"""The ways to measure a problem that a strategy and a device allow."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from vqs_cirq.compiler.strategies.design import Design
from vqs_cirq.compiler.strategies.hadamard import add_hadamard_circuits
from vqs_cirq.compiler.strategies.probes import ANCILLA, MID_CIRCUIT, OVERLAP, add_probe_circuits
from vqs_cirq.compiler.strategies.two_copies import add_two_copy_circuits
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.symbolic.formulas.formula import Formula
from vqs_cirq.symbolic.formulas.mixed import OneCopyFormula, TwoCopyFormula
from vqs_cirq.symbolic.formulas.pure import PostselectedFormula, PureFormula
from vqs_cirq.symbolic.formulas.terms import Commutator, Covariance, Mean, Overlap, Sandwich
from vqs_cirq.symbolic.gates.program import Program
from vqs_cirq.symbolic.principles import GRADIENT
from vqs_cirq.symbolic.problem import Problem

STRATEGIES = ("auto", "direct", "hadamard")
HADAMARD = "Hadamard tests"
ONE_COPY = "one-copy expectations"
TWO_COPIES = "two-copy overlaps"
EXPECTATIONS = "expectations"
NETWORK = "a Pauli network"
# The search for a network keeps a table with an entry for every set of wires.
_WIDEST_NETWORK = 16
# One copy needs 4ⁿ expectations for each rotation.
MAX_ONE_COPY_QUBITS = 5
# With under one spare qubit for this many of the ansatz's, the paths to the ancillas cross. Fewer
# ancillas then make shallower circuits, but more of them. Both numbers are judgements.
_CROWDED = 4
_CROWDED_ANCILLAS = 6


class Candidate(NamedTuple):
    """A formula, made only if it is tried, and the method that measures it."""

    formula: Callable[[], Formula]
    method: str
    fewest_circuits: int = 0


def candidates(
    problem: Problem, strategy: str, spare: float, mid_circuit: bool
) -> Iterator[Candidate]:
    """List what may be tried with `spare` further qubits, the likeliest to win first."""
    program = problem.program
    pure = PostselectedFormula if program.postselect else PureFormula
    if strategy == "hadamard":
        kind = TwoCopyFormula if problem.is_mixed else pure
        yield Candidate(functools.partial(kind, problem, prune=False), HADAMARD)
        return

    bases = 3**program.system_width
    one_copy = []
    two_copies = []
    if program.system_width <= MAX_ONE_COPY_QUBITS:
        one_copy = [
            Candidate(functools.partial(OneCopyFormula, problem, prune=True), ONE_COPY, bases)
        ]
    if problem.is_mixed:
        if spare >= program.width or not one_copy:
            two_copies = [
                Candidate(functools.partial(TwoCopyFormula, problem, prune=True), TWO_COPIES)
            ]
        is_small = bases <= 2 * len(program.generators) + len(problem.generator.pairs)
        yield from one_copy + two_copies if is_small else two_copies + one_copy
        return

    formula = functools.cache(functools.partial(pure, problem, prune=True))
    needs_ancilla = bool(program.postselect) and problem.principle != GRADIENT
    if strategy == "auto" and spare >= 1 and suits_network(program, problem.hamiltonian.paulis):
        yield Candidate(functools.partial(pure, problem, prune=False), NETWORK)
    if mid_circuit and not needs_ancilla:
        yield Candidate(formula, MID_CIRCUIT)
    if strategy == "auto" and spare >= 1:
        yield Candidate(formula, ANCILLA)
    if not mid_circuit and not needs_ancilla:
        yield Candidate(formula, OVERLAP)
    # Only the phase-corrected equation can be had from the density matrix.
    if needs_ancilla and problem.principle == "mclachlan":
        yield from one_copy


def suits_network(program: Program, read: Iterable[Pauli]) -> bool:
    """Tell whether a network may pay, as a string that is turned or `read` has three wires."""
    is_plain = not (program.is_mixed or program.postselect or program.trials)
    is_long = any(pauli.support.bit_count() > 2 for pauli in (*program.paulis, *read))
    return is_plain and is_long and program.width <= _WIDEST_NETWORK


def fill(design: Design, method: str, spare: float) -> None:
    """Add circuits for every term of the design's table."""
    terms = design.table.index
    if method == HADAMARD:
        add_hadamard_circuits(design, terms)
        return
    add_hadamard_circuits(design, {t: k for t, k in terms.items() if isinstance(t, Sandwich)})
    overlaps = {t: k for t, k in terms.items() if isinstance(t, Overlap)}
    if overlaps:
        add_two_copy_circuits(design, overlaps)
    paulis = {t: k for t, k in terms.items() if isinstance(t, Mean | Covariance | Commutator)}
    if _CROWDED * spare < design.program.width:
        spare = min(spare, _CROWDED_ANCILLAS)
    add_probe_circuits(design, paulis, method, spare)
