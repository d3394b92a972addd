"""The interface of an error mitigation. Each of its hooks has a default that does nothing.

A mitigation is first calibrated. Its other hooks are then called in this order:

    making jobs     variants, randomise_circuit, randomise_variant, retune, adjust_job
    reading counts  post_select, correct_tables, correct_means
"""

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
    """The inputs of a mitigation's calibration for one plan.

    Attributes:
        name: What the names of its batches of jobs start with.
        shots: The size of the evaluations to come.
        weight: How many evaluations' shots a calibration that errs alike in all of them is worth.
        saved: An earlier calibration, whose values need not be measured again.
        damping: What `saved` has for this plan, if it was measured under these mitigations.
        rows: The rule that gives circuits their rows.
        memory: Shared by all the plans of one calibration period, for what serves several.
        earlier: The mitigations before this one in the list, calibrated.
        is_checked: Whether what the mitigations leave is to be measured, and watched for drift.
        around: The parameters near which known points are drawn; by default zeros.
        doubts: A mitigation adds a warning here if it finds `saved` outdated.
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
    doubts: list[str] = dataclasses.field(default_factory=list)

    @property
    def quarters(self) -> tuple[int, ...]:
        """The plan's angles at `around`, rounded to whole quarter turns."""
        angles = self.plan.angles
        if not self.around:
            return (0,) * len(angles.expressions)
        values = np.array([self.around.get(name, 0.0) for name in angles.names])
        quarter_turns = angles(values)[0] / (np.pi / 2)
        return tuple(np.rint(quarter_turns).astype(int).tolist())


class KnownPoint(NamedTuple):
    """One of a plan's circuits, at angles where its readings with no noise are known.

    Attributes:
        circuit: The circuit's number in the plan.
        gates: The one-qubit gate at each of its sites.
        answers: Its readings with no noise.
    """

    circuit: int
    gates: np.ndarray
    answers: np.ndarray


class Mitigation:
    """A method that changes circuits, calibrates, corrects readings, and says what that costs.

    Attributes:
        name: The name by which users ask for it.
        synonyms: Other names that are accepted.
        includes: The mitigations whose work it does itself.
        excludes: The mitigations that it cannot be combined with.
        shot_factor: It multiplies the fewest shots with which a circuit has an error bar.
        leaves: About the share of a device's bias that is left after it, as
            `python -m benchmarks.noise` shows.
        least_angle: Closer than this to a multiple of π, a rotation is mitigated less well. Known
            points keep that far away, so that they err as most points of a run do.
        discards: Whether `post_select` may leave shots out, so that a result says how many.
        changes_jobs: Whether its calibration decides later jobs, and not only their analysis.
        has_sentinels: Whether `sentinel` gives any.
        changes_damping: Whether a damping that was measured without it is another with it.
    """

    name: str
    synonyms: tuple[str, ...] = ()
    includes: tuple[str, ...] = ()
    excludes: tuple[str, ...] = ()
    shot_factor = 1
    leaves = 1.0
    least_angle = 0.0
    discards = False
    changes_jobs = False
    has_sentinels = False
    changes_damping = True

    def is_automatic(self, gate: NativeGate) -> bool:
        """Return whether "auto" includes it. benchmarks/noise.py has the comparison."""
        return False

    def suits(self, plan: Plan) -> bool:
        """Return whether "auto" adds it for this plan alone. It must then cost no circuit."""
        return False

    @property
    def ties_angles(self) -> bool:
        """Whether it holds only at the angles of some θ, and not at free ones."""
        return False

    def variants(self, variant: Variant) -> list[Variant]:
        """Return the shapes that run in place of this one."""
        return [variant]

    def randomises(self, shape: Shape) -> bool:
        """Return whether a circuit's rows differ at random, so that their scatter is an error."""
        return False

    def randomise_circuit(
        self, shape: Shape, gates: np.ndarray, rows: np.ndarray, generator: np.random.Generator
    ) -> np.ndarray:
        """Randomise the plan's gates, which are `rows` copies of each circuit of `shape`."""
        return gates

    def randomise_variant(
        self,
        shape: Shape,
        gates: np.ndarray,
        blocks: np.ndarray,
        generator: np.random.Generator,
        through_echoes: bool = True,
    ) -> np.ndarray:
        """Randomise the gates of the variant that really runs.

        Args:
            blocks: Divides up the rows.
            through_echoes: Whether a random frame lasts through both halves of an echo.
        """
        return gates

    def balanced_rows(self, shape: Shape) -> int:
        """Return how many rows it can randomise so that their errors cancel to first order."""
        return 1

    def retunes(self, shape: Shape) -> bool:
        """Return whether `retune` may put a gate on any site."""
        return False

    def retune(self, shape: Shape, gates: np.ndarray) -> np.ndarray:
        """Return the variant's gates with their last change, which follows all that is random."""
        return gates

    def adjust_job(
        self, job: Job, shape: Shape, active: np.ndarray, generator: np.random.Generator
    ) -> Job:
        """Return the job with the exponents that the chip is to get for its `active` sites."""
        return job

    def sentinel(self, number: int) -> KnownPoint | None:
        """Return the point that shows, with this measurement, whether its calibration holds."""
        return None

    def prepare(self, setting: CalibrationSetting) -> Mitigation:
        """Return this mitigation with all that its jobs need, while its counts are pending."""
        return self

    def run_calibration(self, setting: CalibrationSetting, dispatcher: Dispatcher) -> Mitigation:
        """Measure what it needs for the setting's plan, and return the mitigation that holds it."""
        return self

    def calibration_usage(self, setting: CalibrationSetting) -> Usage:
        """Return what calibrating it would cost.

        What is priced is noted in the setting's memory, so that no other plan is charged for it.
        """
        return Usage()

    def post_select(self, native: NativeCircuit, counts: Counts) -> Counts:
        """Return the counts that are to be averaged."""
        return counts

    def checked_columns(self, native: NativeCircuit) -> list[int]:
        """Return the bits whose flip alone makes `post_select` discard a shot."""
        return []

    def correct_tables(
        self, native: NativeCircuit, tables: FactorTables, checked: Sequence[int]
    ) -> FactorTables:
        """Return the functions of bits that are to be averaged.

        Post-selection has already removed the readout errors of the `checked` bits.
        """
        return tables

    def correct_means(self, circuit: int, means: Means) -> Means:
        """Return the corrected means of the plan's circuit of this number."""
        return means
