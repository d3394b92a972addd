"""Bounds on the damping of readings that have no known answer at any point, or that have faded.

A reading has *faded* if its factor is very small. A modest difference between its loss and that at
the known points then changes it severalfold, which the scatter of those points does not show.

A reading with no known answer is divided by the mean factor of the others, or by 1. That serves if
readings of its kind are among those others: ones with as many bits, and as many gates in their
light cones, and if that mean is near what its light cone suggests. Any other may have lost far
more, or far less. Its loss is bounded, so that its error bar can say so.

A reading's *loss* is −ln of its damping factor. Its *exposure* is the number of gates and readouts
that can flip its bits, summed over the bits. A delay counts as gates, by its length. The loss is
taken to grow in proportion to the exposure. The method is our own, and its constants are
judgements: each trades error bars that are needlessly wide against ones that miss the truth.
"""

from __future__ import annotations

import collections
import functools
import math
import operator
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from vqs_cirq.compiler.plan.native import NativeCircuit
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.compiler.plan.shape import Shape
from vqs_cirq.hardware.calibration.values import Damping
from vqs_cirq.scheduler.estimation.ideal import is_simulable
from vqs_cirq.scheduler.estimation.readings import Means

# A reading is of a known one's kind up to this many times its exposure, and with no more bits.
_ALIKE = 1.5
# The most bits of a short string. Longer ones differ so in their damping that one is no guide.
_SHORT_STRING = 4
# The fewest readings of a longer string's kind that must be known.
_FEWEST_OF_A_KIND = 3
# A reading's extrapolated loss may miss that of the readings which lend it their factor by two
# standard errors, or by this much.
_SLIGHT_MISS = 0.03
# Loss grows only roughly as exposure does, so the bound is this many times the extrapolation.
_MARGIN = 2
# A reading has faded below this factor. If it loses half as much again as at the known points,
# it is then left at half of its size.
FADED = 0.25
# The factor that the advice on a faded reading aims at.
_USEFUL_FACTOR = 0.5
# The loss of a poor gate. Where nothing is measured or stated, no gate is taken to lose more.
_POOR_GATE = 0.01
# The loss beyond which nothing is left of a reading at any number of shots: e⁻²⁰ is 2·10⁻⁹.
_TOTAL_LOSS = 20
# The nanoseconds of a delay that count as one gate. A judgement: a qubit that lives for 50 µs loses
# 0.3% in that time, as in a typical gate.
_DELAY_AS_GATE_NS = 150
# The most gates that one delay counts as. They are far more than a total loss takes.
_MOST_GATES_OF_DELAY = 100_000


class DampingDoubt(NamedTuple):
    """How far the damping of each reading of a circuit may be from the factor that it is given.

    Attributes:
        least: The smallest factor that the reading may have, or NaN if its factor is not in doubt.
        ranges: The largest magnitude that the reading can have with no noise.
        advice: What would serve, if a reading has faded.
    """

    least: np.ndarray
    ranges: np.ndarray
    advice: str = ""

    def relative_errors(self, factors: np.ndarray) -> np.ndarray:
        """Return half of the largest share by which each rescaled reading may be off, or 0."""
        if_most_damped = factors / self.least - 1
        if_undamped = np.abs(1 - factors)
        return np.nan_to_num(np.maximum(if_most_damped, if_undamped) / 2)

    def apply_to(self, means: Means) -> Means:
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
            advice=self.advice,
        )


class _Readings(NamedTuple):
    """The light cones of the readings of one circuit.

    Attributes:
        cones: For each bit of each reading, the mask of the gates and readouts that can flip it.
        lengths: The number of bits of each reading.
        exposures: The exposure of each reading.
    """

    cones: list[list[int]]
    lengths: np.ndarray
    exposures: np.ndarray

    @classmethod
    def of(cls, native: NativeCircuit) -> _Readings:
        """Trace the light cone of each bit of each of the circuit's readings."""
        column_cones = _column_cones(native.shape)
        cones = []
        exposures = []
        for reading in native.readings:
            bits = {bit for factor in reading for bit in factor.bits}
            masks = [column_cones[bit] for bit in bits]
            cones.append(masks)
            # A product of bits loses at most what its bits lose together.
            exposures.append(sum(mask.bit_count() for mask in masks))
        lengths = [len(masks) for masks in cones]
        return cls(cones, np.array(lengths), np.array(exposures))


class _Evidence(NamedTuple):
    """What the readings of a plan whose damping was measured say of the others.

    Attributes:
        kinds: How many of them have each number of bits and each exposure.
        mean_exposure: Their mean exposure.
        mean_loss: Their mean loss.
        loss_error: The standard error of that mean.
    """

    kinds: Mapping[tuple[int, int], int]
    mean_exposure: float
    mean_loss: float
    loss_error: float

    @classmethod
    def of(
        cls, circuits: Sequence[_Readings], damping: Sequence[Damping], is_measured: np.ndarray
    ) -> _Evidence:
        """Pool the readings that `is_measured` flags, among those of all circuits in a row."""
        lengths = np.concatenate([readings.lengths for readings in circuits])[is_measured]
        exposures = np.concatenate([readings.exposures for readings in circuits])[is_measured]
        factors = np.concatenate([fit.factors for fit in damping])[is_measured]
        errors = np.concatenate([fit.errors for fit in damping])[is_measured]
        return cls(
            kinds=collections.Counter(zip(lengths, exposures, strict=True)),
            mean_exposure=exposures.mean(),
            mean_loss=max(-np.log(factors).mean(), 0),
            loss_error=float(np.linalg.norm(errors / factors) / len(factors)),
        )

    def largest_losses(self, readings: _Readings) -> np.ndarray:
        """Return the bound on each reading's loss, extrapolated by its exposure."""
        typical_bound = _MARGIN * (self.mean_loss + self.loss_error)
        return typical_bound * readings.exposures / self.mean_exposure

    def is_near_lenders(
        self, readings: _Readings, is_measured: np.ndarray, errors: np.ndarray
    ) -> np.ndarray:
        """Return, for each reading, whether its extrapolated loss is near the one that it borrows.

        It borrows from its circuit's measured readings, or else from the whole plan's.
        """
        if is_measured.any():
            lender_exposure = readings.exposures[is_measured].mean()
        else:
            lender_exposure = self.mean_exposure
        misses = self.mean_loss * np.abs(readings.exposures - lender_exposure) / self.mean_exposure
        return misses <= np.maximum(2 * errors, _SLIGHT_MISS)

    def covers_kind(self, readings: _Readings) -> np.ndarray:
        """Return, for each reading, whether enough measured ones are as long and as exposed."""
        kind_lengths, kind_exposures = np.transpose(list(self.kinds))
        kind_counts = np.array(list(self.kinds.values()))
        # By (reading, kind).
        is_no_longer = readings.lengths[:, None] <= kind_lengths
        is_about_as_exposed = readings.exposures[:, None] <= _ALIKE * kind_exposures
        alike = (is_no_longer & is_about_as_exposed) @ kind_counts
        needed = np.where(readings.lengths > _SHORT_STRING, _FEWEST_OF_A_KIND, 1)
        return alike >= needed


def bound_damping(
    plan: Plan, damping: Sequence[Damping], is_measured: Sequence[np.ndarray]
) -> list[DampingDoubt]:
    """Return each circuit's doubt. `is_measured` flags the readings whose damping was measured."""
    circuits = [_Readings.of(native) for native in plan.natives]
    all_flags = np.concatenate(is_measured)
    evidence = _Evidence.of(circuits, damping, all_flags) if all_flags.any() else None
    doubts = []
    for number, native in enumerate(plan.natives):
        readings = circuits[number]
        is_trusted = is_measured[number]
        if evidence is None:
            losses = _losses_from_fidelity(native, readings, plan.fidelities[number])
        else:
            losses = evidence.largest_losses(readings)
            may_borrow = (
                evidence.is_near_lenders(readings, is_measured[number], damping[number].errors)
                & evidence.covers_kind(readings)
                & is_simulable(native)
            )
            is_trusted = is_trusted | may_borrow
        least = np.exp(-np.minimum(losses, _TOTAL_LOSS))
        least = np.where(is_trusted, np.nan, least)
        factors = damping[number].factors
        least = np.where(factors < FADED, np.fmin(least, factors**_MARGIN), least)
        doubts.append(DampingDoubt(least, _ranges(native), _advise_on_fading(native, factors)))
    return doubts


def _advise_on_fading(native: NativeCircuit, factors: np.ndarray) -> str:
    """Say which depth would keep the circuit's readings from fading, if one has faded."""
    if factors.min() >= FADED:
        return ""
    depth = len(native.shape.layers)
    useful_depth = max(int(depth * math.log(_USEFUL_FACTOR) / math.log(factors.min())), 1)
    return (
        f"Rescaling would take at most about {useful_depth} of its {depth} layers, or observables "
        'on fewer qubits. On a chip with a Clifford gate such as CZ, mitigation="folding" with '
        "more shots reaches further."
    )


def _losses_from_fidelity(
    native: NativeCircuit, readings: _Readings, fidelity: float
) -> np.ndarray:
    """Return each reading's loss if every stated error in its light cone were to flip it."""
    steps = sum(map(len, native.shape.layers)) + len(native.shape.measured)
    steps += sum(sum(delays.values()) for delays in _delays_as_gates(native.shape).values())
    step_loss = -np.log(max(fidelity, 1e-300)) / steps if fidelity < 1 else _POOR_GATE
    joint_cones = [functools.reduce(operator.or_, masks, 0) for masks in readings.cones]
    return step_loss * np.array([cone.bit_count() for cone in joint_cones])


def _column_cones(shape: Shape) -> list[int]:
    """Return, for each measured bit, the mask of the gates and readouts that can flip it."""
    delays = _delays_as_gates(shape)
    step_count = 0
    past = [0] * len(shape.qubits)
    cone_at = {}
    final_measurements = [(qubit,) for qubit in shape.measured]
    for layer, steps in enumerate([*shape.layers, final_measurements]):
        for qubit, count in delays.get(layer, {}).items():
            past[qubit] |= ((1 << count) - 1) << step_count
            step_count += count
        for step in steps:
            cone = past[step[0]] | past[step[-1]] | (1 << step_count)
            step_count += 1
            for qubit in step:
                past[qubit] = cone
            cone_at[layer, step[0]] = cone
    return [cone_at[site] for site in shape.columns]


def _delays_as_gates(shape: Shape) -> dict[int, dict[int, int]]:
    """Return, by layer and qubit, the gates that a delay counts as. A qubit in |0⟩ feels none."""
    times = shape.times
    delays = {}
    for layer, nanoseconds in shape.waits:
        count = min(math.ceil(nanoseconds / _DELAY_AS_GATE_NS), _MOST_GATES_OF_DELAY)
        delays[layer] = {qubit: count for qubit, layers in times.items() if layers[0] <= layer}
    return delays


def _ranges(native: NativeCircuit) -> np.ndarray:
    """Return the largest magnitude that each reading can have."""
    products = []
    for reading in native.readings:
        largest_values = [max(map(abs, factor.table)) for factor in reading]
        products.append(math.prod(largest_values))
    return np.abs(native.weights) * products
