"""What a mitigation may do. Each step has a default that does nothing."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.compiler.plan.native import NativeCircuit
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.compiler.plan.shape import Shape
from vqs_cirq.hardware.calibration import Calibration, Damping
from vqs_cirq.hardware.gates.native import NativeGate
from vqs_cirq.scheduler.estimation.readings import FactorTables, Means
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.job import Counts
from vqs_cirq.scheduler.jobs.rows import Rows
from vqs_cirq.scheduler.mitigation.variants import Variant


@dataclasses.dataclass(frozen=True)
class CalibrationSetting:
    """What a mitigation is calibrated with.

    Attributes:
        name: What the names of its batches of jobs start with.
        shots: The size of the evaluations to come.
        weight: How many evaluations' shots a calibration that errs alike in all of them is worth.
        damping: What `saved` has for this plan, if it was measured under these mitigations.
        memory: Shared by all the plans of one calibration period, for what serves several.
        earlier: The mitigations before this one in the list, calibrated.
    """

    plan: Plan
    name: str
    shots: float
    weight: float
    seed: int | None
    saved: Calibration | None
    damping: Sequence[Damping]
    rows: Rows
    memory: dict[str, Any]
    earlier: tuple[Mitigation, ...] = ()


class Mitigation:
    """How circuits change, what is calibrated, how readings are corrected, and what that costs.

    Attributes:
        shot_factor: It multiplies the fewest shots with which a circuit has an error bar.
        leaves: About the share of a device's bias that is left after it, as the table of
            mitigations in docs/benchmarks.md shows.
        least_angle: Closer than this to a multiple of π, a rotation is mitigated less well. Known
            points keep that far away, so that they err as most points of a run do.
        discards: Whether `kept` may leave shots out, so that a result says how many.
    """

    name: str
    synonyms: tuple[str, ...] = ()
    shot_factor = 1
    leaves = 1.0
    least_angle = 0.0
    discards = False

    def is_automatic(self, gate: NativeGate) -> bool:
        """Whether "auto" includes it; docs/benchmarks.md has the comparison."""
        return False

    def suits(self, plan: Plan) -> bool:
        """Whether "auto" adds it for this plan alone. It must then cost no circuit of its own."""
        return False

    @property
    def ties_angles(self) -> bool:
        """Whether it holds only where the angles are those of some θ, and not each one free."""
        return False

    def variants(self, variant: Variant) -> list[Variant]:
        """The shapes that run in place of this one."""
        return [variant]

    def randomises(self, shape: Shape) -> bool:
        """Whether the rows of one circuit differ at random, so that their scatter is an error."""
        return False

    def randomise_circuit(
        self, shape: Shape, gates: np.ndarray, rows: np.ndarray, generator: np.random.Generator
    ) -> np.ndarray:
        """The plan's own gates, changed. They are `rows` copies of each circuit of `shape`."""
        return gates

    def randomise_variant(
        self, shape: Shape, gates: np.ndarray, blocks: np.ndarray, generator: np.random.Generator
    ) -> np.ndarray:
        """The gates of the variant that really runs, changed. `blocks` divides up the rows."""
        return gates

    def balanced_rows(self, shape: Shape) -> int:
        """How many rows it can randomise so that their errors cancel to first order."""
        return 1

    def retunes(self, shape: Shape) -> bool:
        """Whether `retuned` may put a gate on any site."""
        return False

    def retuned(self, shape: Shape, gates: np.ndarray) -> np.ndarray:
        """The last change to the variant's gates, after all that is random."""
        return gates

    def calibrated(self, setting: CalibrationSetting, dispatcher: Dispatcher) -> Mitigation:
        """This mitigation, with all that it has to measure for the bench's plan."""
        return self

    def calibration_usage(self, setting: CalibrationSetting) -> Usage:
        """What `calibrated` would cost."""
        return Usage()

    def kept(self, native: NativeCircuit, counts: Counts) -> Counts:
        """The counts that are to be averaged."""
        return counts

    def checked_columns(self, native: NativeCircuit) -> list[int]:
        """The bits whose flip alone makes `kept` discard a shot."""
        return []

    def corrected_tables(
        self, native: NativeCircuit, tables: FactorTables, checked: Sequence[int]
    ) -> FactorTables:
        """The functions of bits that are to be averaged. `checked` bits have lost their errors."""
        return tables

    def corrected_means(self, circuit: int, means: Means) -> Means:
        """The means of the plan's circuit of this number."""
        return means
