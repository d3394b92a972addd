"""The interface of a way to amplify noise, and the experiments that any such way makes."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import ClassVar, NamedTuple, Self

import numpy as np

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.compiler.plan.native import NativeCircuit
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.hardware.calibration.values import Measured
from vqs_cirq.hardware.gates.catalogue import native_gate
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.mitigation.amplified.decay import curvature_error
from vqs_cirq.scheduler.mitigation.amplified.layers import LayeredCircuit
from vqs_cirq.scheduler.mitigation.amplified.over_rotation import (
    correct_pulses,
    measure_over_rotations,
    usage_of_trains,
)
from vqs_cirq.scheduler.mitigation.amplified.runs import Run
from vqs_cirq.scheduler.mitigation.amplified.twirls import BALANCED_ROWS
from vqs_cirq.scheduler.mitigation.base import CalibrationSetting, Mitigation
from vqs_cirq.scheduler.mitigation.coherent.pulses import PulseCorrection

# The shots of a row. A processor sets a row up in the time of some 10,000 shots, but with fewer
# rows the scatter between twirls would exceed the shot noise. A judgement.
_SHOTS_PER_ROW = 2000
# The size of a reading that nothing is known of, for expected errors.
TYPICAL_READING = 0.5
# The standard deviation of a reading's loss between twirls, over that loss. It is this much if a
# third of the noise is coherent, as on Willow.
_TWIRL_SCATTER = 0.5
# The share by which a reading's loss differs from that in the mirror circuit, with its shot noise.
_MIRROR_MISS = 0.25
# The least that one bit is taken to lose in a layer of gates, since a device's figures may be
# absent, or leave errors out. On Willow it loses about this.
_LEAST_LAYER_LOSS = 0.006
# The loss beyond which nothing is left of a reading at any number of shots: e⁻³⁰ is 10⁻¹³.
_HOPELESS_LOSS = 30
# The share of a measurement's shots with which over-rotations are measured, on top. They are then
# known well enough that what is left of them, over 60 layers, stays below the shot noise.
_PULSES_SHARE = 0.03
# Where a period's memory keeps them.
_OVER_ROTATIONS = "over-rotations from trains"


class Sizing(NamedTuple):
    """How an experiment gets its shots and rows.

    Attributes:
        share: Its share of a circuit's shots.
        block: How many rows balance each other's twirls.
        fewest_rows: The fewest rows at each gain above 1. The gain 1 has twice as many.
        most_rows: The most, likewise.
    """

    share: float
    block: int
    fewest_rows: int
    most_rows: int


# The shares are judgements. The checks only have to show errors that would matter. At their known
# answers coherent errors vanish to first order, so their twirls need no balance.
MAIN = Sizing(share=0.77, block=BALANCED_ROWS, fewest_rows=32, most_rows=256)
MIRROR = Sizing(share=0.11, block=1, fewest_rows=8, most_rows=64)
CLIFFORD = Sizing(share=0.07, block=1, fewest_rows=8, most_rows=64)
READOUT = Sizing(share=0.05, block=BALANCED_ROWS, fewest_rows=32, most_rows=32)


@dataclasses.dataclass(frozen=True)
class Amplifier(Mitigation):
    """A mitigation that measures at several gains of the noise, and extrapolates to none.

    Attributes:
        gains: The gains that the user has asked for, the first being 1; or None.
        pulses: The correction of the over-rotations that it has measured.
        row_factor: How many times more rows it needs at the gains above 1.
    """

    includes = ("readout", "twirling", "pulses")
    excludes = ("zne", "decoupling", "rescaling", "compensation", "folding", "amplification")
    # Every row needs a shot, and the smallest experiment has a twentieth of them.
    shot_factor = 256
    leaves = 0.05
    row_factor: ClassVar[int] = 1
    changes_jobs = True
    gains: tuple[float, ...] | None = None
    pulses: PulseCorrection = PulseCorrection()

    def run_calibration(self, setting: CalibrationSetting, dispatcher: Dispatcher) -> Self:
        measured = setting.memory.setdefault(_OVER_ROTATIONS, {})
        qubits = [qubit for qubit in setting.plan.qubits if qubit not in measured]
        shots = _PULSES_SHARE * setting.shots
        measured.update(measure_over_rotations(dispatcher, setting.name, qubits, shots))
        return dataclasses.replace(self, pulses=correct_pulses(measured, dispatcher.sampler))

    def calibration_usage(self, setting: CalibrationSetting) -> Usage:
        measured = setting.memory.setdefault(_OVER_ROTATIONS, {})
        qubits = [qubit for qubit in setting.plan.qubits if qubit not in measured]
        measured.update(dict.fromkeys(qubits, Measured(0, 0)))
        return usage_of_trains(qubits, _PULSES_SHARE * setting.shots, setting.plan.limits)

    def obstacle(self, plan: Plan) -> str:
        """Return why it cannot serve this plan, or nothing if it can."""
        if not native_gate(plan.gate).is_clifford:
            return f"the native gate {plan.gate} is no Clifford gate, and so cannot be twirled"
        if not all(map(_reads_final_parities, plan.natives)):
            return "the plan measures in mid-circuit, or reads more than parities of bits"
        return ""

    def gains_for(self, plan: Plan) -> np.ndarray:
        """Return the gains at which the plan is measured, from 1 upwards."""
        raise NotImplementedError

    def copies(self, circuit: LayeredCircuit, gain: float) -> list[LayeredCircuit]:
        """Return circuits that do the same, and that on average have this gain."""
        return [circuit]

    def copy_count(self, gain: float) -> int:
        """Return how many `copies` there are."""
        return 1

    def draw_errors(
        self, run: Run, gain: float, generator: np.random.Generator
    ) -> np.ndarray | None:
        """Return the codes of Paulis to put after the layers, by (row, layer, qubit), if any."""
        return None

    @property
    def gain_error(self) -> float:
        """The relative standard error of the noise that it adds."""
        return 0.0

    def lay_out(
        self, copies: list[list[LayeredCircuit]], gains: np.ndarray, sizing: Sizing, shots: float
    ) -> list[list[Run]]:
        """Return the runs by (gain, copy), given the shots of all of a circuit's experiments."""
        by_gain = []
        sizes = self._sizes(gains, sizing, shots)
        for circuits, (rows, repetitions) in zip(copies, sizes, strict=True):
            rows_each = rows // len(circuits)
            by_gain.append([Run(copy, rows_each, repetitions, sizing.block) for copy in circuits])
        return by_gain

    def _sizes(self, gains: np.ndarray, sizing: Sizing, shots: float) -> list[tuple[int, int]]:
        """Return the rows and the repetitions at each gain. The gain 1 has twice the shots."""
        shots_each = sizing.share * shots / (len(gains) + 1)
        multiple = sizing.block * math.lcm(*map(self.copy_count, gains))
        wanted = np.clip(shots_each / _SHOTS_PER_ROW, sizing.fewest_rows, sizing.most_rows)
        # The scatter needs two blocks at least.
        rows = multiple * max(round(wanted / multiple), 2)
        amplified_rows = self.row_factor * rows
        plain = (2 * rows, max(int(shots_each / rows), 1))
        amplified = (amplified_rows, max(int(shots_each / amplified_rows), 1))
        return [plain] + [amplified] * (len(gains) - 1)

    def expected_errors(
        self, gains: np.ndarray, losses: np.ndarray, lengths: np.ndarray, shots: float
    ) -> np.ndarray:
        """Return the errors that readings with these losses and lengths should get from `shots`.

        They are those of a straight line through the readings, each divided by its damping.
        """
        rows, repetitions = np.array(self._sizes(gains, MAIN, shots)).T
        gained_losses = np.minimum(losses[:, None] * gains, _HOPELESS_LOSS)
        between_rows = TYPICAL_READING**2 * self._row_variances(gained_losses, gains)
        weights = rows / (np.exp(2 * gained_losses) / repetitions + between_rows)
        mean_gain = weights @ gains / weights.sum(axis=1)
        leverage = (weights * (gains - mean_gain[:, None]) ** 2).sum(axis=1)
        # The mirror circuit tells the slope too, which counts where the shots are few.
        leverage += (_MIRROR_MISS * TYPICAL_READING * losses + 1e-9) ** -2
        variances = 1 / weights.sum(axis=1) + mean_gain**2 / leverage
        return np.sqrt(variances + curvature_error(losses, lengths, gains[-1]) ** 2)

    def _row_variances(self, gained_losses: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """Return the relative variance of a reading between rows, by (reading, gain)."""
        return (_TWIRL_SCATTER * gained_losses) ** 2


def _reads_final_parities(native: NativeCircuit) -> bool:
    shape = native.shape
    tables = {factor.table for reading in native.readings for factor in reading}
    is_final = len(shape.columns) == len(shape.measured)
    return is_final and tables <= {(1, -1)} and bool((native.weights == 1).all())


def strings_of(native: NativeCircuit) -> np.ndarray:
    """Return whether each reading is a parity of each bit, by (reading, column)."""
    strings = np.zeros((len(native.readings), len(native.shape.columns)), int)
    for number, reading in enumerate(native.readings):
        for factor in reading:
            strings[number, factor.bits] ^= 1
    return strings


def stated_losses(plan: Plan, circuit: int, lengths: Sequence[int] | np.ndarray) -> np.ndarray:
    """Return about what strings of these lengths lose in a circuit, by the device's figures.

    A string is taken to feel the errors of its qubits and of one more. Two thirds of those flip it,
    and a flip with the chance p is a loss of 2p.
    """
    shape = plan.natives[circuit].shape
    width = len(shape.qubits)
    exposed = np.minimum(np.add(lengths, 1), width)
    errors_per_qubit = -math.log(max(plan.fidelities[circuit], 1e-300)) / width
    least_per_qubit = _LEAST_LAYER_LOSS / 2 * len(shape.layers)
    return max(4 / 3 * errors_per_qubit, least_per_qubit) * exposed
