"""A plan's circuits run under mitigations here, with those of one shape in one sweep."""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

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

# Fewer shots than this give no usable variance.
_FEWEST_SHOTS = 4
# A sentinel takes this share of the shots. More would show a drift sooner, and add shot noise.
_SENTINEL_SHARE = 0.04
# With fewer shots it has no usable error bar, and is left out.
_FEWEST_SENTINEL_SHOTS = 100


def fewest_shots(mitigations: Sequence[Mitigation]) -> int:
    """Return the fewest shots with which a circuit has an estimate and an error bar."""
    return _FEWEST_SHOTS * math.prod(mitigation.shot_factor for mitigation in mitigations)


class Request(NamedTuple):
    """A request asks for the plan's circuit number `circuit`, with these gates at its sites."""

    circuit: int
    gates: np.ndarray
    shots: float


class _Sweep(NamedTuple):
    """This is one job before it is split, with the requests that it serves and the rows of each.

    Attributes:
        block: How many rows in a row balance each other's twirls, or 0 if none is random.
    """

    shape: Shape
    variant: Variant
    active: np.ndarray
    requests: list[int]
    rows: np.ndarray
    repetitions: int
    block: int

    @property
    def blocks(self) -> np.ndarray:
        """This is the block of each request.

        One with too few rows for a block has independent ones.
        """
        return np.where(self.rows % max(self.block, 1), 1, self.block)


class Batch(NamedTuple):
    """A batch has jobs, with the sweep that each one is and the circuit of each request."""

    jobs: list[Job]
    sweeps: list[_Sweep]
    circuits: list[int]


class Sweeps:
    """This turns requests into jobs, and counts into means, under calibrated mitigations."""

    def __init__(self, plan: Plan, mitigations: Sequence[Mitigation], rows: Rows) -> None:
        self.plan, self.mitigations, self._rows = plan, mitigations, rows
        self._variants = functools.cache(self._make_variants)
        self._averager = functools.cache(self._make_averager)

    def batch(self, requests: Sequence[Request], generator: np.random.Generator) -> Batch:
        """Make the jobs. They have no more shots than the requests ask for."""
        circuits = [request.circuit for request in requests]
        sweeps = self._sweeps(circuits, np.array([request.shots for request in requests]))
        return Batch([self._job(sweep, requests, generator) for sweep in sweeps], sweeps, circuits)

    def means(self, batch: Batch, replies: Sequence[Counts]) -> list[Means]:
        """Return the corrected means of each request, from the counts of the batch's jobs."""
        sweeps, circuits = batch.sweeps, batch.circuits
        found: dict[int, Means] = {}
        for sweep, counts in zip(sweeps, replies, strict=True):
            ends = np.searchsorted(counts.rows, np.cumsum([0, *sweep.rows]))
            for k, (number, block) in enumerate(zip(sweep.requests, sweep.blocks, strict=True)):
                own = Counts(*(column[ends[k] : ends[k + 1]] for column in counts))
                means = self._means(circuits[number], own, block)
                means = means.scaled(sweep.variant.weight)
                found[number] = means.plus(found[number]) if number in found else means
        for mitigation in self.mitigations:
            found = {k: mitigation.corrected_means(circuits[k], found[k]) for k in found}
        return [found[number] for number in range(len(circuits))]

    def _means(self, circuit: int, counts: Counts, block: int) -> Means:
        kept = counts
        for mitigation in self.mitigations:
            kept = mitigation.kept(self.plan.natives[circuit], kept)
        # Blocks are counted from a request's first row, whether or not a shot of it is left.
        means = self._averager(circuit)(kept._replace(rows=kept.rows - counts.rows[0]), block)
        shots = int(counts.counts.sum())
        return means._replace(shots=shots, discarded=shots - means.shots)

    def usage(self, shots: np.ndarray) -> Usage:
        """Return what `batch` would cost. `shots` has the axes (circuit, point).

        A further row is the sentinel's, which is priced as the middle circuit is.
        """
        circuits, count = np.indices(shots.shape)[0].ravel(), len(self.plan.natives)
        numbers = np.where(circuits < count, circuits, count // 2).tolist()
        sweeps = self._sweeps(numbers, shots.ravel())
        loads = (
            Load(Size.of(s.variant.shape, int(s.active.sum())), int(s.rows.sum()), s.repetitions)
            for s in sweeps
        )
        return usage_of(loads, self.plan.limits, self._rows.is_batched)

    def outlines(self, shots: np.ndarray) -> list[tuple[cirq.FrozenCircuit, int, int]]:
        """Return the circuit, the rows and the repetitions of each job, given shots by circuit."""
        return [
            (shape_template(s.variant.shape, s.active.tobytes()), int(s.rows.sum()), s.repetitions)
            for s in self._sweeps(range(len(shots)), shots)
        ]

    def sentinel(self, number: int) -> KnownPoint | None:
        """Return the known point that goes with a run's measurement of this number, if any does."""
        return next(filter(None, (own.sentinel(number) for own in self.mitigations)), None)

    def shared_with_sentinel(self, shots: np.ndarray) -> np.ndarray:
        """Return each circuit's shots less the sentinel's, and then those if they are enough."""
        fewest = fewest_shots(self.mitigations)
        given = _SENTINEL_SHARE * (shots - fewest)
        is_enough = given.sum() >= max(_FEWEST_SENTINEL_SHOTS, fewest)
        return np.append(shots - given, given.sum()) if is_enough else shots

    def check(self) -> None:
        """Refuse a plan with a circuit that, once mitigated, the device cannot take."""
        plan = self.plan
        for shape in {native.shape for native in plan.natives}:
            for variant, active in self._variants(shape):
                Size.of(variant.shape, int(active.sum())).pieces(1, 1, plan.limits)
                length = variant.shape.nanoseconds(plan.durations) / 1000
                if length > plan.limits.microseconds:
                    raise VqsError(
                        f"A circuit would last {length:.3g} µs, and the device allows "
                        f'{plan.limits.microseconds:g}. Use a shallower ansatz, leave out "zne", '
                        "or raise circuit_microseconds if your processor allows more."
                    )

    def _make_averager(self, circuit: int) -> Averager:
        native = self.plan.natives[circuit]
        averager = Averager(native)
        checked = [column for m in self.mitigations for column in m.checked_columns(native)]
        for mitigation in self.mitigations:
            averager.tables = mitigation.corrected_tables(native, averager.tables, checked)
        return averager

    def _make_variants(self, shape: Shape) -> list[tuple[Variant, np.ndarray]]:
        """Return what runs in place of `shape`, each with the sites that hold a gate."""
        variants = [Variant.plain(shape)]
        for mitigation in self.mitigations:
            variants = [new for old in variants for new in mitigation.variants(old)]
        used = [native.slots != 0 for native in self.plan.natives if native.shape == shape]
        is_filled = any(m.randomises(shape) or m.retunes(shape) for m in self.mitigations)
        return [(v, v.active(np.any(used, axis=0)) | is_filled) for v in variants]

    def _sweeps(self, circuits: Sequence[int], wanted: np.ndarray) -> list[_Sweep]:
        by_shape = defaultdict(list)
        for number, circuit in enumerate(circuits):
            by_shape[self.plan.natives[circuit].shape].append(number)
        sweeps, shots = [], []
        for shape, numbers in by_shape.items():
            balanced = [m.balanced_rows(shape) for m in self.mitigations if m.randomises(shape)]
            block = self._rows.block(max(balanced)) if balanced else 0
            for variant, active in self._variants(shape):
                sweeps.append(_Sweep(shape, variant, active, numbers, np.zeros(0), 0, block))
                shots.append(variant.share * wanted[numbers])
        if self._rows.is_batched and sweeps:
            return self._with_equal_shots(sweeps, shots)
        # Shots that do not fill a repetition of every row go to the next sweep.
        carried = 0.0
        for k, (sweep, own) in enumerate(zip(sweeps, shots, strict=True)):
            rows = self._rows.of(own, sweep.variant.shape.runtime, sweep.block)
            repetitions, carried = divmod(own.sum() + carried + 1e-6, rows.sum())
            sweeps[k] = sweep._replace(rows=rows, repetitions=int(repetitions))
        return sweeps

    def _with_equal_shots(self, sweeps: list[_Sweep], shots: list[np.ndarray]) -> list[_Sweep]:
        """Give rows to the circuits of all sweeps together, at the price of the dearest row."""
        runtime = max((sweep.variant.shape.runtime for sweep in sweeps), key=lambda own: own.row)
        joined = np.concatenate(shots)
        rows = self._rows.of(joined, runtime, max(sweep.block for sweep in sweeps))
        repetitions = int((joined.sum() + 1e-6) // rows.sum())
        parts = np.split(rows, np.cumsum([len(own) for own in shots])[:-1])
        pairs = zip(sweeps, parts, strict=True)
        return [sweep._replace(rows=own, repetitions=repetitions) for sweep, own in pairs]

    def _job(
        self, sweep: _Sweep, requests: Sequence[Request], generator: np.random.Generator
    ) -> Job:
        shape, variant, rows = sweep.shape, sweep.variant, sweep.rows
        randomisers = [m for m in self.mitigations if m.randomises(shape)]
        gates = np.stack([requests[k].gates for k in sweep.requests], axis=1).repeat(rows, axis=1)
        for mitigation in randomisers:
            gates = mitigation.randomise_circuit(shape, gates, rows, generator)
        gates = variant.gates(gates)
        for mitigation in randomisers:
            blocks = sweep.blocks.repeat(rows // sweep.blocks)
            gates = mitigation.randomise_variant(variant.shape, gates, blocks, generator)
        for mitigation in self.mitigations:
            gates = mitigation.retuned(variant.shape, gates)
        job = shape_job(variant.shape, sweep.active, gates, sweep.repetitions)
        for mitigation in self.mitigations:
            job = mitigation.sent(job, variant.shape, sweep.active, generator)
        return job
