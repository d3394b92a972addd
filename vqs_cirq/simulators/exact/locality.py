"""This module bounds how much of a residual one local observable can show."""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from vqs_cirq.backend.protocol import Backend
from vqs_cirq.model.operators.pauli import bits_of, expand_in_paulis, mask_of
from vqs_cirq.simulators.exact.circuits import partial_circuit
from vqs_cirq.simulators.exact.dense import apply_generator
from vqs_cirq.simulators.exact.kernels import machine
from vqs_cirq.simulators.exact.kernels.tangents import END, Insertion, Tangents
from vqs_cirq.simulators.exact.states import States
from vqs_cirq.symbolic.problem import Problem

# Beyond these, the look would cost more than the run: qubits, and amplitudes times gates.
_WIDEST_DENSITY, _MOST_WORK = 8, 1 << 29


def local_share(
    problem: Problem, backend: Backend, values: np.ndarray, time: float, velocity: np.ndarray
) -> float | None:
    """Return the share of the residual's root that one local observable can show, if known."""
    memory = backend.capabilities.memory_bytes
    if not (memory and problem.has_circuit) or (
        problem.program.postselect and not problem.is_mixed
    ):
        return None
    if problem.is_mixed:
        return pauli_share(problem, values, time, velocity, memory)
    part = site_residual(problem, values, time, velocity, memory)
    evaluator = backend.prepare(problem.distance or problem)
    system, seen = evaluator.equation(values, time), evaluator.observe(values, time, {}, True)
    whole = seen.squared_speed + ((system.matrix @ velocity - 2 * system.vector) @ velocity).real
    return None if part is None or whole <= 0 else min(math.sqrt(part / whole), 1.0)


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
    program, hamiltonian = problem.program, problem.hamiltonian
    angles, slopes = program.angles(values)
    turning = -0.5j * (program.angles.jacobian(slopes) @ velocity)
    driving = (1 if problem.imaginary else 1j) * problem.weights(time)
    ends = [(pauli, len(program.gates)) for pauli in hamiltonian.paulis]
    points = [*zip(program.paulis, program.generators, strict=True), *ends]
    cones = [program.cones.cone(*point) for point in points]
    reaching = defaultdict(list)
    for k, cone in enumerate(cones):
        for wire in bits_of(cone.wires):
            reaching[wire].append(k)
    sites_of = defaultdict(list)
    for wire, members in reaching.items():
        sites_of[tuple(members)].append(wire)

    windows = []
    for group, sites in sites_of.items():
        span = 0
        gates = mask_of(points[k][1] for k in group if points[k][1] < len(program.gates))
        for k in group:
            span, gates = span | cones[k].wires, gates | cones[k].past
        windows.append((group, sites, span, gates))
    if sum(gates.bit_count() << span.bit_count() for *_, span, gates in windows) > _MOST_WORK:
        return None

    parts = []
    for group, sites, span, gates in windows:
        wire_of = {wire: k for k, wire in enumerate(bits_of(span))}
        place = {position: k for k, position in enumerate(bits_of(gates))}
        row = [
            Insertion(place.get(points[k][1], END), points[k][0].relabelled(wire_of), k)
            for k in group
        ]
        circuit = partial_circuit(program, list(place), list(wire_of))
        engine = Tangents(circuit, [row], memory_limit, meet=False, undone=True)
        packed = engine.rows(angles, np.append(turning, driving))
        (flips,) = machine.to_complex(packed, len(wire_of))
        weights = np.abs(flips) ** 2
        parts += [weights.reshape(-1, 2, 2 ** wire_of[site])[:, 1].sum() for site in sites]
    return float(max(parts, default=0))
