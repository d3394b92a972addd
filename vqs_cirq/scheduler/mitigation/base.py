"""This module states what a mitigation may do. Each step has a default that does nothing."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.compiler.plan.native import NativeCircuit
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.compiler.plan.shape import Shape
from vqs_cirq.hardware.calibration.calibration import Calibration
from vqs_cirq.hardware.calibration.values import Damping
from vqs_cirq.hardware.gates.native import NativeGate
from vqs_cirq.scheduler.estimation.readings import FactorTables, Means
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.job import Counts, Job
from vqs_cirq.scheduler.jobs.rows import Rows
from vqs_cirq.scheduler.mitigation.variants import Variant


@dataclasses.dataclass(frozen=True)
class CalibrationSetting:
    """This is what a mitigation is calibrated with.

    Attributes:
        name: What the names of its batches of jobs start with.
        shots: The size of the evaluations to come.
        weight: How many evaluations' shots a calibration that errs alike in all of them is worth.
        damping: What `saved` has for this plan, if it was measured under these mitigations.
        is_checked: Whether what the mitigations leave is to be measured, and watched for drift.
        memory: Shared by all the plans of one calibration period, for what serves several.
        earlier: The mitigations before this one in the list, calibrated.
        around: The parameters near which known points are drawn; by default zeros.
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
    is_checked: bool = True
    around: Mapping[str, float] | None = None

    @property
    def quarters(self) -> tuple[int, ...]:
        """These are the angles at `around`, in whole quarter turns."""
        angles = self.plan.angles
        if not self.around:
            return (0,) * len(angles.expressions)
        values = np.array([self.around.get(name, 0.0) for name in angles.names])
        return tuple(np.rint(angles(values)[0] / (np.pi / 2)).astype(int).tolist())


class KnownPoint(NamedTuple):
    """With these gates at its sites, the plan's circuit of this number has these readings."""

    circuit: int
    gates: np.ndarray
    answers: np.ndarray


class Mitigation:
    """A mitigation changes circuits, calibrates, corrects readings, and says what that costs.

    Attributes:
        shot_factor: It multiplies the fewest shots with which a circuit has an error bar.
        leaves: About the share of a device's bias that is left after it, as the table of
            mitigations in docs/benchmarks.md shows.
        least_angle: Closer than this to a multiple of π, a rotation is mitigated less well. Known
            points keep that far away, so that they err as most points of a run do.
        discards: Whether `kept` may leave shots out, so that a result says how many.
        changes_jobs: Whether its calibration decides later jobs, and not only their analysis.
        has_sentinels: Whether `sentinel` gives any.
        changes_damping: Whether a damping that was measured without it is another with it.
    """

    name: str
    synonyms: tuple[str, ...] = ()
    shot_factor = 1
    leaves = 1.0
    least_angle = 0.0
    discards = changes_jobs = has_sentinels = False
    changes_damping = True

    def is_automatic(self, gate: NativeGate) -> bool:
        """Tell whether "auto" includes it; docs/benchmarks.md has the comparison."""
        return False

    def suits(self, plan: Plan) -> bool:
        """Tell whether "auto" adds it for this plan alone. It must then cost no circuit."""
        return False

    @property
    def ties_angles(self) -> bool:
        """This tells whether it holds only at the angles of some θ, and not at free ones."""
        return False

    def variants(self, variant: Variant) -> list[Variant]:
        """Return the shapes that run in place of this one."""
        return [variant]

    def randomises(self, shape: Shape) -> bool:
        """Tell whether a circuit's rows differ at random, so that their scatter is an error."""
        return False

    def randomise_circuit(
        self, shape: Shape, gates: np.ndarray, rows: np.ndarray, generator: np.random.Generator
    ) -> np.ndarray:
        """Randomise the plan's own gates, which are `rows` copies of each circuit of `shape`."""
        return gates

    def randomise_variant(
        self, shape: Shape, gates: np.ndarray, blocks: np.ndarray, generator: np.random.Generator
    ) -> np.ndarray:
        """Randomise the gates of the variant that really runs. `blocks` divides up the rows."""
        return gates

    def balanced_rows(self, shape: Shape) -> int:
        """Return how many rows it can randomise so that their errors cancel to first order."""
        return 1

    def retunes(self, shape: Shape) -> bool:
        """Tell whether `retuned` may put a gate on any site."""
        return False

    def retuned(self, shape: Shape, gates: np.ndarray) -> np.ndarray:
        """Make the last change to the variant's gates, after all that is random."""
        return gates

    def sent(
        self, job: Job, shape: Shape, active: np.ndarray, generator: np.random.Generator
    ) -> Job:
        """Return the job with the exponents that the chip is to get for its `active` sites."""
        return job

    def sentinel(self, number: int) -> KnownPoint | None:
        """Return the point that shows, with this measurement, whether its calibration holds."""
        return None

    def prepared(self, setting: CalibrationSetting) -> Mitigation:
        """Return this mitigation with all that its jobs need, while its counts are pending."""
        return self

    def calibrated(self, setting: CalibrationSetting, dispatcher: Dispatcher) -> Mitigation:
        """Return this mitigation, with all that it has to measure for the setting's plan."""
        return self

    def calibration_usage(self, setting: CalibrationSetting) -> Usage:
        """Return what `calibrated` would cost."""
        return Usage()

    def kept(self, native: NativeCircuit, counts: Counts) -> Counts:
        """Return the counts that are to be averaged."""
        return counts

    def checked_columns(self, native: NativeCircuit) -> list[int]:
        """Return the bits whose flip alone makes `kept` discard a shot."""
        return []

    def corrected_tables(
        self, native: NativeCircuit, tables: FactorTables, checked: Sequence[int]
    ) -> FactorTables:
        """Return the functions of bits that are to be averaged.

        `checked` bits have lost their errors.
        """
        return tables

    def corrected_means(self, circuit: int, means: Means) -> Means:
        """Return the means of the plan's circuit of this number."""
        return means
