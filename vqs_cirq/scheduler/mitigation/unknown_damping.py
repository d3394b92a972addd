"""Bound the damping of readings that have no known answer at any point.

Such a reading is divided by the mean factor of the others, or by 1. That serves if readings of its
kind are among those others: ones with as many bits, and as many gates in their light cones, and
if that mean is near what its own light cone suggests. Any other may have lost far more, or far
less. Its loss is bounded here, so that its error bar can say so.
"""

from __future__ import annotations

import collections
import functools
import itertools
import math
import operator
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from vqs_cirq.compiler.plan.native import NativeCircuit
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.hardware.calibration.values import Damping
from vqs_cirq.scheduler.estimation.ideal import is_simulable
from vqs_cirq.scheduler.estimation.readings import Means

# A reading is of a known one's kind up to this many times its exposure, and with no more bits.
_ALIKE = 1.5
# Strings of more bits than this differ so in their damping that several of a kind must be known.
_SHORT_STRING = 4
_FEWEST_OF_A_KIND = 3
# A reading's extrapolated loss may miss its lenders' by two error bars, or by this much.
_SLIGHT_MISS = 0.03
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
    lengths = [np.array([len(masks) for masks in cone]) for cone in cones]
    kinds = collections.Counter(zip(np.concatenate(lengths)[is_known], seen, strict=True))
    factors, errors = (np.concatenate(column)[is_known] for column in zip(*damping, strict=True))
    doubts = []
    for number, native in enumerate(plan.natives):
        if len(seen):
            unsure = np.linalg.norm(errors / factors) / len(seen)
            mean_loss = max(-np.log(factors).mean(), 0)
            losses = _MARGIN * (mean_loss + unsure) * exposures[number] / seen.mean()
            lenders = exposures[number][known[number]] if known[number].any() else seen
            misses = mean_loss * np.abs(exposures[number] - lenders.mean()) / seen.mean()
            is_alike = misses <= np.maximum(2 * damping[number].errors, _SLIGHT_MISS)
            is_alike &= is_simulable(native) & _is_of_kinds(
                lengths[number], exposures[number], kinds
            )
        else:
            losses = _losses_as_stated(native, cones[number], plan.fidelities[number])
            is_alike = np.zeros(len(losses), bool)
        least = np.exp(-np.minimum(losses, _TOTAL_LOSS))
        doubts.append(
            DampingDoubt(np.where(known[number] | is_alike, np.nan, least), _ranges(native))
        )
    return doubts


def _is_of_kinds(
    lengths: np.ndarray, exposures: np.ndarray, kinds: Mapping[tuple[int, int], int]
) -> np.ndarray:
    """Return, for each reading, whether enough known ones are as long and about as exposed.

    `kinds` counts the known readings by their number of bits and their exposure.
    """
    known_lengths, known_exposures = np.transpose(list(kinds))
    is_like = (lengths[:, None] <= known_lengths) & (exposures[:, None] <= _ALIKE * known_exposures)
    needed = np.where(lengths > _SHORT_STRING, _FEWEST_OF_A_KIND, 1)
    return is_like @ np.array(list(kinds.values())) >= needed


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
