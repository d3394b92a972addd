"""The damping of each reading, from the plan's own circuits at points whose answers are known.

The points have every rotation at a multiple of π/2, where most readings are exactly 0 or ±1. They
are drawn at random and owe nothing to the state that is being evolved.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

import numpy as np

from vqs_cirq.compiler.plan.native import NativeCircuit
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.compiler.plan.shape import Shape
from vqs_cirq.hardware.calibration import Damping
from vqs_cirq.hardware.gates import su2
from vqs_cirq.model.operators.pauli import bits_of, mask_of
from vqs_cirq.scheduler.estimation.readings import Sample
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.streams import stream
from vqs_cirq.scheduler.mitigation.sweeps import Request, Sweeps
from vqs_cirq.simulators.virtual.outcomes import Outcomes

_CANDIDATES = 96
POINTS = 12
TWIRLS = 4
_FEWEST_POINT_SHOTS = 200
_WIDEST_CONE = 14
# Dividing by less than this would turn noise into signal.
_LEAST_FACTOR = 0.05


class KnownAnswers:
    """For each circuit, the few points at which its readings together are largest."""

    def __init__(self, plan: Plan) -> None:
        generator = np.random.default_rng(0)
        quarters = generator.integers(4, size=(_CANDIDATES, len(plan.angles.expressions)))
        # Half turns leave every Pauli string as it is, which keeps many readings away from 0.
        quarters[generator.random(quarters.shape) < generator.random((_CANDIDATES, 1))] &= 2
        gates = np.stack([plan.binder(row * np.pi / 2) for row in quarters], axis=1)
        self._gates, self._answers = [], []
        for native in plan.natives:
            answers = _ideal_readings(native, gates[:, :, native.slots])
            chosen = _covering_points(answers)
            self._gates.append(gates[:, chosen][:, :, native.slots])
            self._answers.append(answers[chosen])

    def requests(self, shots: float) -> list[Request]:
        """Every circuit at each of its points, with `shots` for each."""
        return [
            Request(circuit, gates[:, point], shots)
            for circuit, gates in enumerate(self._gates)
            for point in range(POINTS)
        ]

    def damping(self, samples: Sequence[Sample]) -> list[Damping]:
        """The least-squares factor from each known answer to what was measured."""
        fits = [
            _fit(answers, np.array([s.means for s in samples[k * POINTS : (k + 1) * POINTS]]))
            for k, answers in enumerate(self._answers)
        ]
        # A reading that is 0 at every point takes its circuit's mean, or else the plan's.
        known = np.concatenate([np.zeros(0), *(factors[factors > 0] for factors, _ in fits)])
        overall, spread = (known.mean(), known.std()) if len(known) else (1.0, 0.0)
        for factors, errors in fits:
            unknown = factors == 0
            factors[unknown] = overall if unknown.all() else factors[~unknown].mean()
            errors[unknown] = spread
        return fits


def _fit(answers: np.ndarray, measured: np.ndarray) -> Damping:
    """The factor is 0 where no answer is known.

    The error is that of a prediction: damping differs between points, and θ is a new one.
    """
    weights = (answers**2).sum(axis=0)
    covered = weights > 0.5
    slopes = (answers * measured).sum(axis=0) / np.where(covered, weights, 1)
    misfit = (answers**2 * (measured - slopes * answers) ** 2)[:, covered].sum()
    freedom = np.maximum((answers**4).sum(axis=0) - 1, 0)[covered].sum()
    scatter = misfit / freedom if freedom > 0.5 else (1 - slopes) ** 2 / 4
    errors = np.sqrt(scatter * (1 + 1 / np.maximum(weights, 0.5)))
    return Damping(np.maximum(slopes, _LEAST_FACTOR) * covered, errors)


def _covering_points(answers: np.ndarray) -> list[int]:
    strength, coverage = answers**2, np.zeros(answers.shape[1])
    chosen: list[int] = []
    for _ in range(POINTS):
        gains = strength @ 4.0**-coverage
        gains[chosen] = -1
        chosen.append(int(gains.argmax()))
        coverage += strength[chosen[-1]]
    return chosen


def _ideal_readings(native: NativeCircuit, gates: np.ndarray) -> np.ndarray:
    """Each reading with no noise, for each row of gates. It is 0 if its cone is too wide."""
    shape = native.shape
    cone = _cone_finder(shape)
    groups: list[tuple[int, list[int]]] = []
    for number, reading in enumerate(native.readings):
        columns = mask_of(bit for factor in reading for bit in factor.bits)
        for k, (held, members) in enumerate(groups):
            if cone(held | columns).bit_count() <= _WIDEST_CONE:
                groups[k] = (held | columns, [*members, number])
                break
        else:
            if cone(columns).bit_count() <= _WIDEST_CONE:
                groups.append((columns, [number]))

    answers = np.zeros((gates.shape[1], len(native.readings)))
    for columns, members in groups:
        part, sites, kept = _restricted(shape, columns)
        circuit = part.template(np.ones(len(sites), bool))
        chances = Outcomes(circuit, None)(su2.exponents(gates[:, :, sites]))
        bit = {c: np.arange(2 ** len(kept)) >> k & 1 for k, c in enumerate(reversed(kept))}
        for number in members:
            values = np.full(chances.shape[1], native.weights[number])
            for bits, table in native.readings[number]:
                values *= np.reshape(table, (2,) * len(bits))[tuple(bit[b] for b in bits)]
            answers[:, number] = chances @ values.real
    return answers


def _cone_finder(shape: Shape) -> Callable[[int], int]:
    """The function from a mask of columns to the mask of the qubits that can affect them."""
    reach = [1 << qubit for qubit in range(len(shape.qubits))]
    at: dict[tuple[int, int], int] = {}
    for layer, steps in enumerate([*shape.layers, [(qubit,) for qubit in shape.measured]]):
        for step in steps:
            reach[step[0]] = reach[step[-1]] = at[layer, step[0]] = reach[step[0]] | reach[step[-1]]
    cones = [at[site] for site in shape.columns]
    return lambda columns: mask_of(q for k in bits_of(columns) for q in bits_of(cones[k]))


def _restricted(shape: Shape, columns: int) -> tuple[Shape, list[int], list[int]]:
    """The shape's backward cone from `columns`, with its sites and columns in the whole shape."""
    wanted = {shape.columns[k] for k in bits_of(columns)}
    depth = len(shape.layers)
    # A shape always ends in a measurement, even if only earlier bits are wanted.
    measured = tuple(q for q in shape.measured if (depth, q) in wanted) or shape.measured[:1]
    live = set(measured)
    layers = []
    for layer in reversed(range(depth)):
        steps = tuple(s for s in shape.layers[layer] if live & set(s) or (layer, s[0]) in wanted)
        live.update(qubit for step in steps for qubit in step)
        layers.append(steps)
    part = Shape(shape.qubits, tuple(reversed(layers)), measured, shape.gate)
    number = shape.site_numbers
    return part, [number[s] for s in part.sites], [shape.columns.index(c) for c in part.columns]


_known_answers = functools.lru_cache(maxsize=8)(KnownAnswers)


def point_shots(plan: Plan, shots: float) -> float:
    """The shots at each known point. All the points together cost about one evaluation."""
    return max(shots / (POINTS * len(plan.natives)), _FEWEST_POINT_SHOTS)


def measure_damping(
    dispatcher: Dispatcher, name: str, plan: Plan, sweeps: Sweeps, shots: float, seed: int | None
) -> list[Damping]:
    """Run the known points through the same mitigations as the plan itself."""
    known = _known_answers(plan)
    requests = known.requests(point_shots(plan, shots))
    batch = sweeps.batch(requests, stream(seed, name), TWIRLS)
    return known.damping(sweeps.samples(requests, batch, dispatcher.run(name, batch.jobs)))
