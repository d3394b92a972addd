"""A bound on how much of the McLachlan residual one local observable can show.

The residual measures the error of the whole state, and so grows with the system, while that of a
local observable need not. The diagnostics use the ratio of the two.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vqs_cirq.backend.protocol import Backend
from vqs_cirq.model.operators.pauli import bits_of, expand_in_paulis, mask_of
from vqs_cirq.simulators.exact.circuits import partial_circuit
from vqs_cirq.simulators.exact.dense import apply_generator
from vqs_cirq.simulators.exact.kernels import machine
from vqs_cirq.simulators.exact.kernels.tangents import END, Insertion, Tangents
from vqs_cirq.simulators.exact.states import States
from vqs_cirq.symbolic.formulas.terms import Point
from vqs_cirq.symbolic.gates.program import Program
from vqs_cirq.symbolic.problem import Problem

# Beyond these limits the bound is not computed. Both are judgements: it would cost more than the
# run. The most qubits of a density matrix that is expanded in Pauli strings:
_WIDEST_DENSITY = 8
# The most amplitudes times gates, summed over the windows of a pure state.
_MOST_WORK = 1 << 29


class _Window(NamedTuple):
    """The part of a circuit that decides the residual on some sites.

    Attributes:
        points: The indices of the inserted strings whose light cones reach those sites.
        wires: A mask of the wires of those cones.
        gates: A mask of their gates.
    """

    sites: list[int]
    points: tuple[int, ...]
    wires: int
    gates: int


def local_share(
    problem: Problem, backend: Backend, values: np.ndarray, time: float, velocity: np.ndarray
) -> float | None:
    """Return the share of the residual's root that one local observable can show, if known."""
    memory = backend.capabilities.memory_bytes
    if not memory or not problem.has_circuit:
        return None
    if problem.is_mixed:
        return pauli_share(problem, values, time, velocity, memory)
    if problem.program.postselect:
        return None
    on_worst_site = site_residual(problem, values, time, velocity, memory)
    evaluator = backend.prepare(problem.distance or problem)
    equation = evaluator.equation(values, time)
    squared_speed = evaluator.observe(values, time, {}, True).squared_speed
    residual = squared_speed + ((equation.matrix @ velocity - 2 * equation.vector) @ velocity).real
    if on_worst_site is None or residual <= 0:
        return None
    return min(math.sqrt(on_worst_site / residual), 1.0)


def pauli_share(
    problem: Problem, values: np.ndarray, time: float, velocity: np.ndarray, memory_limit: int
) -> float | None:
    """Return max |Tr PR| over Pauli strings P, as a share of √d·‖R‖₂, for R = θ̇·∂ρ − 𝓛(ρ)."""
    width = len(problem.system)
    if width > _WIDEST_DENSITY:
        return None
    ket, bra, tangents, _ = States(problem.program, memory_limit, tangents=True)(values)
    half = np.tensordot(velocity, tangents, 1) @ bra.conj().T
    missed = half + half.conj().T - apply_generator(problem.generator, time, ket @ bra.conj().T)
    sizes = np.abs(list(expand_in_paulis(missed, range(width)).values()))
    return float(sizes.max() / np.linalg.norm(sizes)) if len(sizes) else None


def site_residual(
    problem: Problem, values: np.ndarray, time: float, velocity: np.ndarray, memory_limit: int
) -> float | None:
    """Return the part of a pure state's residual that lies on its worst site.

    Carried back through the circuit, the state is all-zeros and the missed velocity is a sum of
    flips. A site's part is the weight of those that flip it, which only the strings whose light
    cones reach that site can give.
    """
    program = problem.program
    # The missed velocity is a sum of inserted strings: each rotation's, and then each term of H.
    angles, slopes = program.angles(values)
    turning = -0.5j * (program.angles.jacobian(slopes) @ velocity)
    driving = (1 if problem.imaginary else 1j) * problem.weights(time)
    weights = np.append(turning, driving)
    points = list(map(Point, program.generators, program.paulis))
    points += [Point(len(program.gates), pauli) for pauli in problem.hamiltonian.paulis]

    windows = _windows(program, points)
    work = sum(window.gates.bit_count() << window.wires.bit_count() for window in windows)
    if work > _MOST_WORK:
        return None

    site_parts = []
    for window in windows:
        new_wire = {wire: k for k, wire in enumerate(bits_of(window.wires))}
        new_position = {position: k for k, position in enumerate(bits_of(window.gates))}
        row = []
        for k in window.points:
            position = new_position.get(points[k].position, END)
            row.append(Insertion(position, points[k].pauli.relabelled(new_wire), weight=k))
        circuit = partial_circuit(program, list(new_position), list(new_wire))
        simulator = Tangents(circuit, [row], memory_limit, meet=False, undone=True)
        (flips,) = machine.to_complex(simulator.rows(angles, weights), len(new_wire))
        flip_weights = np.abs(flips) ** 2
        for site in window.sites:
            # The middle axis is the site's bit.
            site_parts.append(flip_weights.reshape(-1, 2, 2 ** new_wire[site])[:, 1].sum())
    return float(max(site_parts, default=0))


def _windows(program: Program, points: Sequence[Point]) -> list[_Window]:
    """Group the sites that the same points' light cones reach, and return each group's window."""
    cones = [program.cones.cone(point.pauli, point.position) for point in points]
    points_by_site = defaultdict(list)
    for k, cone in enumerate(cones):
        for site in bits_of(cone.wires):
            points_by_site[site].append(k)
    sites_by_group = defaultdict(list)
    for site, indices in points_by_site.items():
        sites_by_group[tuple(indices)].append(site)

    windows = []
    for group, sites in sites_by_group.items():
        positions = (points[k].position for k in group)
        gates = mask_of(position for position in positions if position < len(program.gates))
        wires = 0
        for k in group:
            wires |= cones[k].wires
            gates |= cones[k].past
        windows.append(_Window(sites=sites, points=group, wires=wires, gates=gates))
    return windows
