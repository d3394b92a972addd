"""A plan's circuits as mitigated jobs, and those jobs' counts as corrected means.

Circuits of one shape differ only in their one-qubit gates, so they run as the rows of one sweep.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.compiler.plan.shape import Shape
from vqs_cirq.scheduler.estimation.readings import Averager, Means
from vqs_cirq.scheduler.jobs.batches import Load, usage_of
from vqs_cirq.scheduler.jobs.job import Counts, Job, shape_job, shape_template
from vqs_cirq.scheduler.jobs.rows import Rows
from vqs_cirq.scheduler.jobs.sizes import Size
from vqs_cirq.scheduler.mitigation.base import KnownPoint, Mitigation
from vqs_cirq.scheduler.mitigation.variants import Variant
from vqs_cirq.support.errors import VqsError

# The fewest shots of a circuit with no mitigation. A judgement: fewer give no usable variance.
_FEWEST_SHOTS = 4
# The share of the shots that a sentinel takes. A judgement: more would show a drift sooner, and
# add shot noise.
_SENTINEL_SHARE = 0.04
# The fewest shots of a sentinel. A judgement: with fewer it has no usable error bar, and is left
# out.
_FEWEST_SENTINEL_SHOTS = 100
# In shots: added before rounding down, so that a sum that rounding has left just short of a whole
# repetition still fills it.
_ROUNDING_SLACK = 1e-6


def fewest_shots(mitigations: Sequence[Mitigation]) -> int:
    """Return the fewest shots with which a circuit has an estimate and an error bar."""
    return _FEWEST_SHOTS * math.prod(mitigation.shot_factor for mitigation in mitigations)


def check_limits(plan: Plan, shape: Shape, size: Size) -> None:
    """Refuse a circuit that the plan's device cannot take."""
    limits = plan.limits
    # This raises if not even one shot fits in a job.
    size.pieces(rows=1, repetitions=1, limits=limits)
    microseconds = shape.nanoseconds(plan.durations) / 1000
    if microseconds > limits.microseconds:
        raise VqsError(
            f"A circuit would last {microseconds:.3g} µs, and the device allows "
            f'{limits.microseconds:g}. Use a shallower ansatz, leave out "zne" or "folding", '
            "or raise circuit_microseconds if your processor allows more."
        )


class Request(NamedTuple):
    """A request for shots of the plan's circuit number `circuit`, with these gates at its sites."""

    circuit: int
    gates: np.ndarray
    shots: float


class _Sweep(NamedTuple):
    """The layout of one job, before it is split to the device's limits.

    Attributes:
        shape: The shape of the plan's circuits that it serves.
        variant: What runs in their place.
        active: Whether each of the variant's sites holds a gate.
        requests: The numbers of the requests that it serves.
        block: How many consecutive rows balance each other's twirls, or 0 if none is random.
        wanted_shots: The shots that each request wants of this variant.
        rows: The rows of each request, once they are shared out.
        repetitions: The shots of each row, likewise.
    """

    shape: Shape
    variant: Variant
    active: np.ndarray
    requests: list[int]
    block: int
    wanted_shots: np.ndarray
    rows: np.ndarray = np.zeros(0, int)
    repetitions: int = 0

    @property
    def blocks(self) -> np.ndarray:
        """The block of each request. One whose rows fill no whole blocks has independent twirls."""
        fills_blocks = self.rows % max(self.block, 1) == 0
        return np.where(fills_blocks, self.block, 1)

    @property
    def load(self) -> Load:
        """What the job's cost depends on."""
        size = Size.of(self.variant.shape, int(self.active.sum()))
        return Load(size, int(self.rows.sum()), self.repetitions)

    def split_counts(self, counts: Counts) -> list[Counts]:
        """Return the job's counts for each of its requests."""
        first_rows = np.cumsum([0, *self.rows])
        bounds = np.searchsorted(counts.rows, first_rows)
        return [counts.select(slice(start, end)) for start, end in itertools.pairwise(bounds)]


class Batch(NamedTuple):
    """The jobs for some requests, the `layouts` to read them by, and each request's circuit."""

    jobs: list[Job]
    layouts: list[Any]
    circuits: list[int]


class Sweeps:
    """A plan under calibrated mitigations, which turns requests into jobs and counts into means."""

    def __init__(self, plan: Plan, mitigations: Sequence[Mitigation], rows: Rows) -> None:
        self.plan = plan
        self.mitigations = mitigations
        self._rows = rows
        self._variants = functools.cache(self._make_variants)
        self._averager = functools.cache(self._make_averager)

    def batch(self, requests: Sequence[Request], generator: np.random.Generator) -> Batch:
        """Make the jobs. They have no more shots than the requests ask for."""
        circuits = [request.circuit for request in requests]
        sweeps = self._lay_out(circuits, np.array([request.shots for request in requests]))
        jobs = [self._make_job(sweep, requests, generator) for sweep in sweeps]
        return Batch(jobs, sweeps, circuits)

    def means(self, batch: Batch, replies: Sequence[Counts]) -> list[Means]:
        """Return the corrected means of each request, from the counts of the batch's jobs."""
        # Each request's weighted sum over its variants.
        sums: dict[int, Means] = {}
        for sweep, job_counts in zip(batch.layouts, replies, strict=True):
            parts = sweep.split_counts(job_counts)
            for request, counts, block in zip(sweep.requests, parts, sweep.blocks, strict=True):
                means = self._average(batch.circuits[request], counts, block)
                means = means.scaled(sweep.variant.weight)
                sums[request] = sums[request].plus(means) if request in sums else means

        corrected = []
        for request, circuit in enumerate(batch.circuits):
            means = sums[request]
            for mitigation in self.mitigations:
                means = mitigation.correct_means(circuit, means)
            corrected.append(means)
        return corrected

    def _average(self, circuit: int, counts: Counts, block: int) -> Means:
        """Post-select one request's counts of one variant, and average what is left."""
        selected = counts
        for mitigation in self.mitigations:
            selected = mitigation.post_select(self.plan.natives[circuit], selected)
        # Blocks are counted from a request's first row, whether or not a shot of it is left.
        selected = selected._replace(rows=selected.rows - counts.rows[0])
        averager = self._averager(circuit)
        means = averager(selected, block)
        shots = int(counts.counts.sum())
        return means._replace(
            shots=shots, discarded=shots - means.shots, unmitigated=averager.plain_means(counts)
        )

    def usage(self, shots: np.ndarray) -> Usage:
        """Return what `batch` would cost. `shots` has the axes (circuit, point).

        A further row is the sentinel's, which is priced as the middle circuit is.
        """
        count = len(self.plan.natives)
        circuits = np.indices(shots.shape)[0].ravel()
        circuits = np.where(circuits < count, circuits, count // 2)
        sweeps = self._lay_out(circuits.tolist(), shots.ravel())
        return usage_of([sweep.load for sweep in sweeps], self.plan.limits, self._rows.is_batched)

    def outlines(self, shots: np.ndarray) -> list[tuple[cirq.FrozenCircuit, int, int]]:
        """Return the circuit, the rows and the repetitions of each job, given shots by circuit."""
        outlines = []
        for sweep in self._lay_out(range(len(shots)), shots):
            circuit = shape_template(sweep.variant.shape, sweep.active.tobytes())
            outlines.append((circuit, int(sweep.rows.sum()), sweep.repetitions))
        return outlines

    def sentinel(self, number: int) -> KnownPoint | None:
        """Return the known point that goes with a run's measurement of this number, if any does."""
        for mitigation in self.mitigations:
            if point := mitigation.sentinel(number):
                return point
        return None

    def share_with_sentinel(self, shots: np.ndarray) -> np.ndarray:
        """Return each circuit's shots less its part of the sentinel's, and then the sentinel's.

        If that would leave the sentinel too few, return `shots` as they are.
        """
        fewest = fewest_shots(self.mitigations)
        spared = _SENTINEL_SHARE * (shots - fewest)
        if spared.sum() >= max(_FEWEST_SENTINEL_SHOTS, fewest):
            return np.append(shots - spared, spared.sum())
        return shots

    def check(self) -> None:
        """Refuse a plan with a circuit that, once mitigated, the device cannot take."""
        for shape in {native.shape for native in self.plan.natives}:
            for variant, active in self._variants(shape):
                check_limits(self.plan, variant.shape, Size.of(variant.shape, int(active.sum())))

    def _make_averager(self, circuit: int) -> Averager:
        native = self.plan.natives[circuit]
        averager = Averager(native)
        checked = []
        for mitigation in self.mitigations:
            checked += mitigation.checked_columns(native)
        for mitigation in self.mitigations:
            averager.tables = mitigation.correct_tables(native, averager.tables, checked)
        return averager

    def _make_variants(self, shape: Shape) -> list[tuple[Variant, np.ndarray]]:
        """Return what runs in place of `shape`, each with the sites that hold a gate."""
        variants = [Variant.plain(shape)]
        for mitigation in self.mitigations:
            variants = [new for old in variants for new in mitigation.variants(old)]
        gates_by_circuit = [
            native.slots != 0 for native in self.plan.natives if native.shape == shape
        ]
        has_gate = np.any(gates_by_circuit, axis=0)
        fills_every_site = any(
            mitigation.randomises(shape) or mitigation.retunes(shape)
            for mitigation in self.mitigations
        )
        return [(variant, variant.active(has_gate) | fills_every_site) for variant in variants]

    def _randomisers(self, shape: Shape) -> list[Mitigation]:
        """Return the mitigations that make the rows of this shape differ at random."""
        return [mitigation for mitigation in self.mitigations if mitigation.randomises(shape)]

    def _lay_out(self, circuits: Sequence[int], shots: np.ndarray) -> list[_Sweep]:
        """Return a sweep for each variant of each shape, given each request's circuit and shots."""
        requests_by_shape = defaultdict(list)
        for request, circuit in enumerate(circuits):
            requests_by_shape[self.plan.natives[circuit].shape].append(request)
        sweeps = []
        for shape, requests in requests_by_shape.items():
            balanced = [mitigation.balanced_rows(shape) for mitigation in self._randomisers(shape)]
            block = self._rows.block(max(balanced)) if balanced else 0
            for variant, active in self._variants(shape):
                sweep = _Sweep(
                    shape=shape,
                    variant=variant,
                    active=active,
                    requests=requests,
                    block=block,
                    wanted_shots=variant.share * shots[requests],
                )
                sweeps.append(sweep)
        if self._rows.is_batched and sweeps:
            return self._share_rows_jointly(sweeps)
        return self._share_rows_separately(sweeps)

    def _share_rows_separately(self, sweeps: list[_Sweep]) -> list[_Sweep]:
        """Give rows and repetitions to each sweep by itself."""
        sized = []
        # Shots that do not fill a repetition of every row go to the next sweep.
        carried = 0.0
        for sweep in sweeps:
            rows = self._rows.of(sweep.wanted_shots, sweep.variant.shape.runtime, sweep.block)
            available = sweep.wanted_shots.sum() + carried + _ROUNDING_SLACK
            repetitions, carried = divmod(available, rows.sum())
            sized.append(sweep._replace(rows=rows, repetitions=int(repetitions)))
        return sized

    def _share_rows_jointly(self, sweeps: list[_Sweep]) -> list[_Sweep]:
        """Give all sweeps equal repetitions, and rows at the price of the dearest row."""
        runtimes = [sweep.variant.shape.runtime for sweep in sweeps]
        dearest = max(runtimes, key=lambda runtime: runtime.row)
        shots = np.concatenate([sweep.wanted_shots for sweep in sweeps])
        all_rows = self._rows.of(shots, dearest, block=max(sweep.block for sweep in sweeps))
        repetitions = int((shots.sum() + _ROUNDING_SLACK) // all_rows.sum())
        ends = np.cumsum([len(sweep.requests) for sweep in sweeps])
        return [
            sweep._replace(rows=rows, repetitions=repetitions)
            for sweep, rows in zip(sweeps, np.split(all_rows, ends[:-1]), strict=True)
        ]

    def _make_job(
        self, sweep: _Sweep, requests: Sequence[Request], generator: np.random.Generator
    ) -> Job:
        """Take the requests' gates through every mitigation, and return the job that runs them."""
        randomisers = self._randomisers(sweep.shape)
        gates = np.stack([requests[number].gates for number in sweep.requests], axis=1)
        gates = gates.repeat(sweep.rows, axis=1)
        for mitigation in randomisers:
            gates = mitigation.randomise_circuit(sweep.shape, gates, sweep.rows, generator)

        shape = sweep.variant.shape
        gates = sweep.variant.gates(gates)
        for mitigation in randomisers:
            blocks = sweep.blocks.repeat(sweep.rows // sweep.blocks)
            gates = mitigation.randomise_variant(
                shape, gates, blocks, generator, self._rows.twirls_through_echoes
            )
        for mitigation in self.mitigations:
            gates = mitigation.retune(shape, gates)

        job = shape_job(shape, sweep.active, gates, sweep.repetitions)
        for mitigation in self.mitigations:
            job = mitigation.adjust_job(job, shape, sweep.active, generator)
        return job
