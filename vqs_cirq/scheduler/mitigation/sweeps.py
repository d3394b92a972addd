"""Running a plan's circuits under mitigations, with those of one shape in one sweep."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.compiler.plan.shape import Shape
from vqs_cirq.scheduler.estimation.readings import Averager, Means
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.job import Counts, Job, shape_job, usage_of
from vqs_cirq.scheduler.mitigation.base import Mitigation
from vqs_cirq.scheduler.mitigation.variants import Variant

# A twirl leaves a random coherent error of a few percent, about the noise of this many shots.
_SHOTS_PER_RANDOM_ROW = 400
_FEWEST_RANDOM_ROWS, _MOST_RANDOM_ROWS = 16, 256
# Plain circuits take several rows each only to follow shots that differ by this factor or more,
# and only if they have this many.
_UNEVEN, _WORTH_SPLITTING, _UNEVEN_ROWS = 1.5, 100, 4
_FEWEST_SHOTS = 4


def fewest_shots(mitigations: Sequence[Mitigation]) -> int:
    """The fewest shots with which a circuit has an estimate and an error bar."""
    return _FEWEST_SHOTS * math.prod(mitigation.shot_factor for mitigation in mitigations)


class Request(NamedTuple):
    """Run the plan's circuit number `circuit` with these gates at its sites."""

    circuit: int
    gates: np.ndarray
    shots: float


@dataclasses.dataclass
class _Sweep:
    """A job, with the number of each request that it serves and how many rows that takes."""

    job: Job
    requests: list[int]
    rows: np.ndarray
    weight: float
    is_random: bool


class Sweeps:
    """Turns requests into jobs, and the jobs' counts into means, under calibrated mitigations."""

    def __init__(self, plan: Plan, mitigations: Sequence[Mitigation]) -> None:
        self.plan, self.mitigations = plan, mitigations
        self._variants = functools.cache(self._make_variants)
        self._averager = functools.cache(self._make_averager)

    def run(
        self,
        dispatcher: Dispatcher,
        name: str,
        requests: Sequence[Request],
        generator: np.random.Generator,
        fewest_rows: int = _FEWEST_RANDOM_ROWS,
    ) -> list[Means]:
        """The corrected means of each request. No more shots are spent than they ask for."""
        sweeps = self._sweeps(requests, generator, fewest_rows)
        replies = dispatcher.run(name, [sweep.job for sweep in sweeps])
        found: dict[int, Means] = {}
        for sweep, counts in zip(sweeps, replies, strict=True):
            ends = np.searchsorted(counts.rows, np.cumsum([0, *sweep.rows]))
            for number, start, stop in zip(sweep.requests, ends, ends[1:], strict=False):
                own = Counts(*(column[start:stop] for column in counts))
                averager = self._averager(requests[number].circuit)
                means = averager(own, sweep.is_random).scaled(sweep.weight)
                found[number] = means.plus(found[number]) if number in found else means
        for mitigation in self.mitigations:
            found = {k: mitigation.corrected_means(requests[k].circuit, found[k]) for k in found}
        return [found[number] for number in range(len(requests))]

    def usage(self, shots: np.ndarray, fewest_rows: int = _FEWEST_RANDOM_ROWS) -> Usage:
        """What `run` would cost. `shots` has the axes (circuit, point)."""
        plan = self.plan
        gates = plan.binder(np.zeros(len(plan.angles.expressions)))
        requests = [
            Request(circuit, gates[:, native.slots], own)
            for circuit, native in enumerate(plan.natives)
            for own in shots[circuit]
        ]
        sweeps = self._sweeps(requests, np.random.default_rng(0), fewest_rows)
        return usage_of((sweep.job for sweep in sweeps), plan.limits)

    def _make_averager(self, circuit: int) -> Averager:
        native = self.plan.natives[circuit]
        averager = Averager(native)
        for mitigation in self.mitigations:
            averager.tables = mitigation.corrected_tables(native, averager.tables)
        return averager

    def _make_variants(self, shape: Shape) -> list[tuple[Variant, np.ndarray]]:
        """What runs in place of `shape`, each with the sites that hold a gate."""
        variants = [Variant.plain(shape)]
        for mitigation in self.mitigations:
            variants = [new for old in variants for new in mitigation.variants(old)]
        used = [native.slots != 0 for native in self.plan.natives if native.shape == shape]
        is_random = any(mitigation.randomises(shape) for mitigation in self.mitigations)
        return [(v, v.active(np.any(used, axis=0)) | is_random) for v in variants]

    def _sweeps(
        self, requests: Sequence[Request], generator: np.random.Generator, fewest_rows: int
    ) -> list[_Sweep]:
        by_shape = defaultdict(list)
        for number, request in enumerate(requests):
            by_shape[self.plan.natives[request.circuit].shape].append(number)
        sweeps = []
        # Shots that do not fill a repetition of every row go to the next sweep.
        carried = 0.0
        for shape, numbers in by_shape.items():
            randomisers = [m for m in self.mitigations if m.randomises(shape)]
            original = np.stack([requests[k].gates for k in numbers], axis=1)
            for variant, active in self._variants(shape):
                shots = variant.share * np.array([requests[k].shots for k in numbers])
                rows = self._rows(shots, fewest_rows if randomisers else 0)
                repetitions, carried = divmod(shots.sum() + carried + 1e-6, rows.sum())
                repetitions = min(int(repetitions), self.plan.limits.repetitions)
                gates = original.repeat(rows, axis=1)
                for mitigation in randomisers:
                    gates = mitigation.randomise_circuit(shape, gates, rows, generator)
                gates = variant.gates(gates)
                for mitigation in randomisers:
                    gates = mitigation.randomise_variant(variant.shape, gates, generator)
                job = shape_job(variant.shape, active, gates, repetitions)
                sweeps.append(_Sweep(job, numbers, rows, variant.weight, bool(randomisers)))
        return sweeps

    def _rows(self, shots: np.ndarray, fewest_random: int) -> np.ndarray:
        """Rows of a sweep have equal shots, so a circuit that needs more takes several."""
        mean = shots.mean()
        if fewest_random:
            typical = np.clip(mean / _SHOTS_PER_RANDOM_ROW, fewest_random, _MOST_RANDOM_ROWS)
        elif shots.max() < _UNEVEN * shots.min() or mean < _WORTH_SPLITTING:
            typical = 1
        else:
            typical = _UNEVEN_ROWS
        typical = max(typical, 2 * mean / self.plan.limits.repetitions)
        return np.maximum(np.round(typical * shots / mean), max(fewest_random // 2, 1)).astype(int)
