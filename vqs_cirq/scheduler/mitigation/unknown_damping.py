"""Bound the damping of readings that have no known answer at any point.

Such a reading is divided by the mean factor of the others, or by 1. That serves if readings of its
kind are among those others: ones with as many bits, and as many gates in their light cones. Any
other may have lost far more. Its loss is bounded here, so that its error bar can say so.
"""

from __future__ import annotations

import functools
import itertools
import math
import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vqs_cirq.compiler.plan.native import NativeCircuit
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.hardware.calibration.values import Damping
from vqs_cirq.scheduler.estimation.ideal import is_simulable
from vqs_cirq.scheduler.estimation.readings import Means

# A reading is of the known ones' kind up to this many times their largest exposure.
_ALIKE = 1.5
# Loss grows only roughly as exposure does, so the bound is this many times the extrapolation.
_MARGIN = 2
# Where nothing is measured or stated, a gate is taken to lose no more than a poor one does.
_POOR_GATE = 0.01
# Beyond this loss nothing is left of a reading at any number of shots.
_TOTAL_LOSS = 20


class DampingDoubt(NamedTuple):
    """How far the damping of each reading of a circuit may be from the factor that it is given.

    Attributes:
        least: The smallest factor that the reading may have, or NaN if its own is known.
        ranges: The largest magnitude that the reading can have with no noise.
    """

    least: np.ndarray
    ranges: np.ndarray

    def relative_errors(self, factors: np.ndarray) -> np.ndarray:
        """Return half of the largest share by which each rescaled reading may be off, or 0."""
        return np.nan_to_num(np.maximum(factors / self.least - 1, np.abs(1 - factors)) / 2)

    def applied_to(self, means: Means) -> Means:
        """Return the means with this doubt in place of the errors of their guessed divisors."""
        is_doubted = ~np.isnan(self.least)
        if not is_doubted.any():
            return means
        size = np.hypot(means.values, np.linalg.norm(means.spread, axis=0))
        # No damping can hide more than the reading's range has room for.
        room = np.abs(self.ranges * means.divisors - np.abs(means.values))
        room = np.maximum(room, np.abs(1 - means.divisors) * size)
        doubt = np.minimum(self.relative_errors(means.divisors) * size, room)
        return means._replace(
            divisor_errors=np.where(is_doubted, 0.0, means.divisor_errors),
            doubt=np.copysign(doubt, means.values),
        )


def bound_damping(
    plan: Plan, damping: Sequence[Damping], known: Sequence[np.ndarray]
) -> list[DampingDoubt]:
    """Return the doubt of each circuit. `known` marks the readings whose damping was measured."""
    cones = [_cone_gates(native) for native in plan.natives]
    # A product of bits loses at most what its bits lose together.
    exposures = [np.array([sum(m.bit_count() for m in masks) for masks in cone]) for cone in cones]
    is_known = np.concatenate(known)
    seen = np.concatenate(exposures)[is_known]
    factors, errors = (np.concatenate(column)[is_known] for column in zip(*damping, strict=True))
    doubts = []
    for number, native in enumerate(plan.natives):
        if len(seen):
            unsure = np.linalg.norm(errors / factors) / len(seen)
            rate = (max(-np.log(factors).mean(), 0) + unsure) / seen.mean()
            losses = _MARGIN * rate * exposures[number]
        else:
            losses = _losses_as_stated(native, cones[number], plan.fidelities[number])
        is_alike = is_simulable(native) & (exposures[number] <= _ALIKE * seen.max(initial=0))
        least = np.exp(-np.minimum(losses, _TOTAL_LOSS))
        doubts.append(
            DampingDoubt(np.where(known[number] | is_alike, np.nan, least), _ranges(native))
        )
    return doubts


def _losses_as_stated(
    native: NativeCircuit, cones: Sequence[Sequence[int]], fidelity: float
) -> np.ndarray:
    """Return each reading's loss if every error in its light cone were to flip it."""
    steps = sum(map(len, native.shape.layers)) + len(native.shape.measured)
    each = -np.log(max(fidelity, 1e-300)) / steps if fidelity < 1 else _POOR_GATE
    counts = [functools.reduce(operator.or_, masks, 0).bit_count() for masks in cones]
    return each * np.array(counts)


def _cone_gates(native: NativeCircuit) -> list[list[int]]:
    """Return, for each bit of each reading, the mask of the gates and readouts that can flip it."""
    shape = native.shape
    numbers = itertools.count()
    past = [0] * len(shape.qubits)
    at = {}
    for layer, steps in enumerate([*shape.layers, [(qubit,) for qubit in shape.measured]]):
        for step in steps:
            mask = past[step[0]] | past[step[-1]] | 1 << next(numbers)
            past[step[0]] = past[step[-1]] = at[layer, step[0]] = mask
    return [
        [at[shape.columns[bit]] for bit in {bit for factor in reading for bit in factor.bits}]
        for reading in native.readings
    ]


def _ranges(native: NativeCircuit) -> np.ndarray:
    largest = [math.prod(max(map(abs, f.table)) for f in reading) for reading in native.readings]
    return np.abs(native.weights) * largest
