"""Cross-entropy benchmarking measures the error of each coupler's native gate.

The random circuits are Cirq's. Its fit gives no error bars and is slow, so a noise model is fitted
here: depolarising errors, and a `PhasedFSimGate` after each gate. The same circuits with no native
gate tell the one-qubit errors apart from the coupler's.

The experiment is that of Boixo et al., arXiv 1608.00263, on pairs of qubits.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence

import cirq
import networkx as nx
import numpy as np
import scipy.optimize
from cirq.experiments import random_quantum_circuit_generation

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.compiler.plan.shape import Shape
from vqs_cirq.hardware.calibration import GateErrors, Measured, PhaseErrors, ReadoutErrors
from vqs_cirq.hardware.device import Limits, Pair
from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.catalogue import native_gate
from vqs_cirq.scheduler.jobs.batches import Load, usage_of
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.job import shape_job
from vqs_cirq.scheduler.jobs.sizes import Size
from vqs_cirq.simulators.virtual.algebras import Expectations
from vqs_cirq.support.errors import together

# Each depth is short enough for the angles from the one before to be unambiguous.
DEPTHS = (1, 4, 10, 24, 48)
# More circuits give better error bars from their scatter, and cost more rows.
CIRCUITS = 24
# About this many circuits share one evaluation's shots.
_CIRCUITS_IN_A_ROUND = 250
# Fewer would not resolve an error of 1%; beyond the most, the scatter between circuits rules.
_REPETITIONS = (200, 20_000)
# A simulator has to hold every outcome of the pairs that run together.
_PAIRS_AT_ONCE = 4
# Added to each outcome's share in its variance, so that an unseen outcome has no infinite weight.
_LEAST_SHARE = 0.02
# The same for a readout error that was measured as exactly 0.
_LEAST_PRIOR_ERROR = 1e-5


@functools.cache
def _library() -> np.ndarray:
    """Return the one-qubit gates of each random circuit.

    The axes are (α and β, circuit, layer, qubit).
    """
    circuits = random_quantum_circuit_generation.generate_library_of_2q_circuits(
        CIRCUITS, cirq.CZ, max_cycle_depth=max(DEPTHS), random_state=0
    )
    gates = [
        [[su2.from_matrix(cirq.unitary(op)) for op in moment] for moment in circuit[::2]]
        for circuit in circuits
    ]
    return np.moveaxis(np.array(gates), -1, 0)


def _rounds(pairs: Sequence[Pair]) -> list[list[Pair]]:
    """Return groups of couplers that share no qubit."""
    graph = nx.line_graph(nx.Graph(pairs))
    colours = {tuple(sorted(pair)): c for pair, c in nx.greedy_color(graph).items()}
    groups = [[p for p in pairs if colours[p] == c] for c in sorted(set(colours.values()))]
    size = _PAIRS_AT_ONCE
    return [group[k : k + size] for group in groups for k in range(0, len(group), size)]


def _repetitions(shots: float) -> int:
    return int(np.clip(shots // _CIRCUITS_IN_A_ROUND, *_REPETITIONS))


def _shapes(
    group: Sequence[Pair], gate: str, backwards: frozenset[Pair] = frozenset()
) -> list[Shape]:
    """Return a shape for each depth with the native gates, and then for each without."""
    qubits = tuple(qubit for pair in group for qubit in pair)
    wires = tuple(range(len(qubits)))
    shapes = []
    for steps in (tuple(zip(wires[::2], wires[1::2], strict=True)), ()):
        for depth in DEPTHS:
            idle = () if steps else tuple((k, wire) for k in range(depth) for wire in wires)
            shapes.append(Shape(qubits, (steps,) * depth, wires, gate, idle, backwards))
    return shapes


def gates_usage(
    pairs: Sequence[Pair], gate: str, shots: float, limits: Limits, is_batched: bool
) -> Usage:
    """Return what `measure_gates` would cost."""
    total = Usage()
    for group in _rounds(pairs):
        sizes = (Size.of(shape, len(shape.sites)) for shape in _shapes(group, gate))
        loads = (Load(size, CIRCUITS, _repetitions(shots)) for size in sizes)
        total = total.plus(usage_of(loads, limits, is_batched))
    return total


def measure_gates(
    dispatcher: Dispatcher,
    name: str,
    pairs: Sequence[Pair],
    gate: str,
    readout: Mapping[cirq.Qid, ReadoutErrors],
    shots: float,
    backwards: frozenset[Pair],
) -> dict[Pair, tuple[GateErrors, PhaseErrors]]:
    """Measure the errors of the native gate on each pair, for evaluations of `shots`."""
    found, repetitions = {}, _repetitions(shots)

    def measure_round(number: int, group: list[Pair]) -> None:
        jobs = []
        for shape in _shapes(group, gate, backwards):
            layers = _library()[:, :, : len(shape.layers) + 1]
            gates = np.tile(layers, len(group)).reshape(2, CIRCUITS, -1)
            # A continuous gate is rated at its largest angle.
            largest = np.reshape(su2.turn("Z", np.pi / 2), (2, 1, 1))
            gates = np.dstack([gates, np.tile(largest, (CIRCUITS, len(shape.angle_sites)))])
            jobs.append(shape_job(shape, np.ones(len(shape.sites), bool), gates, repetitions))
        replies = dispatcher.run(f"{name}-gates{number}", jobs)
        for k, pair in enumerate(group):
            seen = [
                np.bincount(
                    4 * r.rows + 2 * r.bits[:, 2 * k] + r.bits[:, 2 * k + 1], r.counts, 4 * CIRCUITS
                )
                for r in replies
            ]
            shares = np.reshape(seen, (2, len(DEPTHS), CIRCUITS, 4)) / repetitions
            found[pair] = _fit(shares, repetitions, gate, [readout[qubit] for qubit in pair])

    together(functools.partial(measure_round, *own) for own in enumerate(_rounds(pairs)))
    return {pair: found[pair] for pair in pairs}


@functools.cache
def _layers() -> np.ndarray:
    """Return the transfer matrix of each layer of each circuit."""
    single = Expectations.gates(su2.exponents(_library()))
    # c: circuit; l: layer; a, b: the first qubit's row and column; d, e: the second's.
    joint = np.einsum("clab,clde->lcadbe", single[:, :, 0], single[:, :, 1])
    return joint.reshape(*joint.shape[:2], 16, 16)


def _coherent_error(parameters: np.ndarray) -> np.ndarray:
    theta, phi, zeta, gamma = parameters[1:5]
    return cirq.unitary(cirq.PhasedFSimGate(theta=theta, phi=phi, zeta=zeta, gamma=gamma))


def _model(parameters: np.ndarray, gate: str) -> np.ndarray:
    """Return the probabilities of the outcomes.

    The parameters are the gate's depolarising error and four angles, then each qubit's depolarising
    error in a layer, and then its P(1|0) and P(0|1).
    """
    shrink = np.kron(*(np.append(1, np.full(3, 1 - 4 / 3 * e)) for e in parameters[5:7]))
    native = Expectations.channel(
        [_coherent_error(parameters) @ cirq.unitary(native_gate(gate).gate)]
    )
    native[1:] *= 1 - 16 / 15 * parameters[0]
    confusions = [[[1 - zero, one], [zero, 1 - one]] for zero, one in parameters[7:].reshape(2, 2)]
    read = np.kron(*(confusion @ Expectations.read for confusion in confusions))
    found = []
    for between in (native, np.eye(16)):
        state = np.kron(Expectations.start, Expectations.start)
        for depth, layer in enumerate(_layers()):
            state = shrink[:, None] * (layer @ (between @ state if depth else state))
            if depth in DEPTHS:
                found.append(read @ state)
    return np.reshape(found, (2, len(DEPTHS), CIRCUITS, 4))


def _pauli_error(parameters: np.ndarray) -> float:
    return float(parameters[0] + 1 - abs(np.trace(_coherent_error(parameters))) ** 2 / 16)


def _fit(
    shares: np.ndarray, repetitions: int, gate: str, readout: Sequence
) -> tuple[GateErrors, PhaseErrors]:
    noise = np.sqrt((shares + _LEAST_SHARE) / repetitions)
    prior, prior_error = np.array(readout).reshape(4, 2).T

    def misfit(parameters: np.ndarray, depths: int) -> np.ndarray:
        scaled = ((_model(parameters, gate) - shares) / noise)[:, :depths]
        return np.append(scaled, (parameters[7:] - prior) / (prior_error + _LEAST_PRIOR_ERROR))

    # Short circuits first: long ones alone could lock on to a wrong angle.
    parameters = np.append(np.zeros(7), prior)
    for depths in (2, len(DEPTHS)):
        fit = scipy.optimize.least_squares(
            misfit, parameters, args=(depths,), method="lm", ftol=1e-6
        )
        parameters = fit.x
    # The scatter between circuits gives the covariance, so what the model misses counts too.
    bread = np.linalg.pinv(fit.jac.T @ fit.jac)
    scores = (fit.jac * fit.fun[:, None])[:-4].reshape(-1, 4, len(parameters)).sum(axis=1)
    covariance = bread @ (scores.T @ scores + fit.jac[-4:].T @ fit.jac[-4:]) @ bread
    slope = scipy.optimize.approx_fprime(parameters, _pauli_error)
    theta, phi, zeta, gamma = (
        Measured(float(parameters[k]), float(covariance[k, k] ** 0.5)) for k in range(1, 5)
    )
    total = Measured(_pauli_error(parameters), float(np.sqrt(slope @ covariance @ slope)))
    return GateErrors(total, theta, phi), PhaseErrors(zeta, gamma)
