"""Circuits for the observables of a state: one for each basis in which its strings are read.

Strings share a circuit if they commute qubit by qubit. Finding few such groups is the colouring of
a graph (Verteletskyi, Yen and Izmaylov, arXiv 1907.03358).
"""

from __future__ import annotations

import enum
from collections import defaultdict
from collections.abc import Iterable, Sequence

import networkx as nx

from vqs_cirq.compiler.ir.builder import Builder
from vqs_cirq.compiler.strategies.design import Design, Reading, parity_of
from vqs_cirq.compiler.strategies.packing import Group, assign_frames
from vqs_cirq.model.operators.pauli import Pauli, bits_of, mask_of
from vqs_cirq.symbolic.charges.finding import Charge
from vqs_cirq.symbolic.formulas.terms import Mean
from vqs_cirq.symbolic.gates.cones import Cone

# The most strings on which the colouring DSATUR is tried beside first-fit. A judgement: its time
# grows as the cube of their number where most of them clash, as in a molecule.
_MOST_COLOURED = 300
# A charge is checked unasked if its circuit has no more wires than this, which any simulator holds,
_NARROW = 16
# or on a device at most this many times the wires of the strings' light cone. A judgement: an error
# far outside the cone discards a shot that was good.
_MOST_WIDENING = 5


class Checking(enum.Enum):
    """When the circuit that reads the strings of Zs is widened, so that it shows the charges."""

    NEVER = enum.auto()
    IF_NARROW = enum.auto()
    IF_WORTH_IT = enum.auto()
    ALWAYS = enum.auto()


def add_expectation_circuits(design: Design, charges: Sequence[Charge], checking: Checking) -> None:
    """Add circuits for the design's terms, which are means of strings after the last gate."""
    terms_of: dict[Cone, list[int]] = defaultdict(list)
    for term, index in design.table.index.items():
        assert isinstance(term, Mean)
        if term.point.pauli.support:
            terms_of[design.table.cone(term.point)].append(index)
        else:
            design.constants[index] = 1

    diagonal = [cone for cone in terms_of if not cone.pauli.x]
    checks = _cones_of_charges(design, diagonal, charges, checking)
    if checks:
        # These strings are read in no other circuit, where no shot would be discarded.
        checked_terms = {cone: terms_of.pop(cone) for cone in diagonal}
        _add_circuit(design, Group.of([*diagonal, *checks]), checked_terms, charges)
    for cones in _group_by_basis(terms_of):
        _add_circuit(design, Group.of(cones), terms_of, charges)


def _cones_of_charges(
    design: Design, strings: Sequence[Cone], charges: Sequence[Charge], checking: Checking
) -> list[Cone]:
    """Return the cone of Z on each wire of the charges to be checked beside these strings."""
    if checking is Checking.NEVER:
        return []
    needed = _wires_of(strings)
    # A charge outside the strings' cones says nothing of their errors.
    wires = {wire for charge in charges if mask_of(charge.wires) & needed for wire in charge.wires}
    table = design.table
    cones = [table.cone(table.final(Pauli(z=1 << wire))) for wire in sorted(wires)]
    width = (needed | _wires_of(cones)).bit_count()
    widening = _MOST_WIDENING if checking is Checking.IF_WORTH_IT else 1
    is_cheap = width <= max(_NARROW, widening * needed.bit_count())
    return cones if is_cheap or checking is Checking.ALWAYS else []


def _wires_of(cones: Iterable[Cone]) -> int:
    wires = 0
    for cone in cones:
        wires |= cone.wires
    return wires


def _group_by_basis(strings: Iterable[Cone]) -> list[list[Cone]]:
    """Split the strings into few groups that one circuit each can read."""
    cones = sorted(strings, key=lambda cone: (-cone.pauli.support.bit_count(), cone.pauli))
    frame_of = assign_frames(cones)
    frame_count = len(set(frame_of.values()))
    if frame_count > 2 and len(cones) <= _MOST_COLOURED:
        # DSATUR never takes a third colour where two will do, as for a lattice's stabilisers.
        clashes = nx.empty_graph(len(cones))
        for later, cone in enumerate(cones):
            earlier = (k for k in range(later) if not cones[k].pauli.agrees(cone.pauli))
            clashes.add_edges_from((k, later) for k in earlier)
        colours = nx.greedy_color(clashes, strategy="DSATUR")
        if len(set(colours.values())) < frame_count:
            frame_of = {cone: colours[number] for number, cone in enumerate(cones)}
    groups = defaultdict(list)
    for cone in cones:
        groups[frame_of[cone]].append(cone)
    return list(groups.values())


def _add_circuit(
    design: Design, group: Group, terms_of: dict[Cone, list[int]], charges: Sequence[Charge]
) -> None:
    """Add the group's circuit, with a reading of each of these strings that its bits give."""
    program = design.program
    basis = group.basis
    # A circuit with a barrier or a delay is an experiment, and runs as a whole.
    gates = (1 << len(program.gates)) - 1 if program.waits else group.past
    builder = Builder(program, keeps_cliffords=True)
    for position in bits_of(gates):
        builder.waits_before(position)
        builder.gate(position)
    builder.waits_before(len(program.gates))
    builder.to_z(basis)

    readings = []
    for cone, terms in terms_of.items():
        is_measured = not cone.pauli.support & ~basis.support and cone.pauli.agrees(basis)
        if is_measured and not cone.past & ~gates:
            factors = parity_of(cone.pauli.support)
            readings += [Reading(term, part=0, weight=1, factors=factors) for term in terms]
    experiment = design.add(builder, f"read {basis}", readings)
    experiment.basis = experiment.basis.merged(basis)
    experiment.charges += [charge for charge in charges if _shows(design, basis, gates, charge)]


def _shows(design: Design, basis: Pauli, gates: int, charge: Charge) -> bool:
    """Tell whether a circuit of these gates, read in this basis, has the charge in its bits."""
    wires = mask_of(charge.wires)
    if wires & ~basis.z or wires & basis.x:
        return False
    # The cone of a product may lack a gate that changes the bits, but not their parity.
    strings = [wires] if charge.modulus else [1 << wire for wire in charge.wires]
    table = design.table
    return not any(table.cone(table.final(Pauli(z=mask))).past & ~gates for mask in strings)
