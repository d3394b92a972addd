"""Running a plan's circuits, with those of one shape in one sweep."""

from __future__ import annotations

import dataclasses
import functools
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import cirq
import numpy as np

from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.compiler.plan.shape import Shape, exponent_names
from vqs_cirq.hardware.gates import su2
from vqs_cirq.scheduler.estimation.readings import Reader, Readout, Sample
from vqs_cirq.scheduler.jobs.job import Counts, Job
from vqs_cirq.scheduler.mitigation.twirling import rotations_twirled, twirled
from vqs_cirq.scheduler.mitigation.variants import Variant, variant_of

# A twirl leaves a random coherent error of a few percent, about the noise of this many shots.
_SHOTS_PER_TWIRL = 400
_FEWEST_TWIRLS, _MOST_TWIRLS = 16, 256
# Linear extrapolation from noise scales 1 and 3: (folded, weight, share of the shots).
_EXTRAPOLATION = ((False, 1.5, 0.75), (True, -0.5, 0.25))


def fewest_shots(mitigation: frozenset[str]) -> int:
    """The fewest shots with which a circuit has an estimate and an error bar."""
    return (2 * _FEWEST_TWIRLS if "twirling" in mitigation else 4) * (
        4 if "zne" in mitigation else 1
    )


class Request(NamedTuple):
    """Run the plan's circuit number `circuit` with these gates at its sites."""

    circuit: int
    gates: np.ndarray
    shots: float


@functools.lru_cache(maxsize=4096)
def _template(shape: Shape, active: bytes) -> cirq.FrozenCircuit:
    return shape.template(np.frombuffer(active, bool))


def shape_job(shape: Shape, active: np.ndarray, gates: np.ndarray, repetitions: int) -> Job:
    """The job that runs `shape` with each row of `gates`, whose axes are (α and β, row, site)."""
    values = su2.exponents(gates[:, :, active]).reshape(gates.shape[1], -1)
    names = exponent_names(int(active.sum()))
    return Job(_template(shape, active.tobytes()), names, values, repetitions, shape.keys)


@dataclasses.dataclass
class Batch:
    """Jobs, and for each one the (request, weight, rows) that it holds, in order."""

    jobs: list[Job]
    contents: list[list[tuple[int, float, int]]]


class Sweeps:
    """Turns requests into jobs, and the jobs' counts into samples, under a set of mitigations."""

    def __init__(self, plan: Plan, mitigation: frozenset[str], readout: Readout | None) -> None:
        self._plan, self._mitigation = plan, mitigation
        self._twirling = "twirling" in mitigation
        self._readers = [Reader(native, readout) for native in plan.natives]
        self._variant = functools.cache(self._make_variant)

    def _make_variant(self, shape: Shape, folded: bool) -> tuple[Variant, np.ndarray]:
        variant = variant_of(shape, folded, "decoupling" in self._mitigation)
        used = [native.slots != 0 for native in self._plan.natives if native.shape == shape]
        active = variant.active(np.any(used, axis=0))
        return variant, active | (self._twirling and bool(shape.pairs))

    def batch(
        self,
        requests: Sequence[Request],
        generator: np.random.Generator,
        fewest_twirls: int = _FEWEST_TWIRLS,
    ) -> Batch:
        """One job for each shape. No more shots are spent than the requests ask for."""
        by_shape = defaultdict(list)
        for number, request in enumerate(requests):
            by_shape[self._plan.natives[request.circuit].shape].append(number)
        batch = Batch([], [])
        carried = 0.0
        for shape, numbers in by_shape.items():
            extrapolate = "zne" in self._mitigation and shape.pairs
            twirl = fewest_twirls if self._twirling and shape.pairs else 0
            original = np.stack([requests[k].gates for k in numbers], axis=1)
            for folded, weight, share in _EXTRAPOLATION if extrapolate else [(False, 1.0, 1.0)]:
                shots = share * np.array([requests[k].shots for k in numbers])
                rows = self._rows(shots, twirl)
                repetitions, carried = divmod(shots.sum() + carried + 1e-6, rows.sum())
                repetitions = min(int(repetitions), self._plan.limits.repetitions)
                variant, active = self._variant(shape, folded)
                if twirl:
                    gates = variant.gates(rotations_twirled(shape, original, rows, generator))
                    gates = twirled(variant.shape, gates, generator)
                else:
                    gates = variant.gates(original).repeat(rows, axis=1)
                batch.jobs.append(shape_job(variant.shape, active, gates, repetitions))
                batch.contents.append([(k, weight, n) for k, n in zip(numbers, rows, strict=True)])
        return batch

    def _rows(self, shots: np.ndarray, fewest_twirls: int) -> np.ndarray:
        """Rows of a sweep have equal shots, so a circuit that needs more takes several."""
        mean = shots.mean()
        if fewest_twirls:
            typical = np.clip(mean / _SHOTS_PER_TWIRL, fewest_twirls, _MOST_TWIRLS)
        else:
            typical = 1 if shots.max() < 1.5 * shots.min() or mean < 100 else 4
        typical = max(typical, 2 * mean / self._plan.limits.repetitions)
        return np.maximum(np.round(typical * shots / mean), max(fewest_twirls // 2, 1)).astype(int)

    def samples(
        self, requests: Sequence[Request], batch: Batch, replies: Sequence[Counts]
    ) -> list[Sample]:
        """The sample of each request."""
        found: dict[int, Sample] = {}
        for contents, counts in zip(batch.contents, replies, strict=True):
            ends = np.searchsorted(counts.rows, np.cumsum([0, *(rows for *_, rows in contents)]))
            for (number, weight, _), start, stop in zip(contents, ends, ends[1:], strict=False):
                circuit = requests[number].circuit
                by_rows = self._twirling and bool(self._plan.natives[circuit].shape.pairs)
                own = self._readers[circuit](Counts(*(c[start:stop] for c in counts)), by_rows)
                own = Sample(
                    weight * own.means, weight * own.spread, weight * own.shifts, own.shots
                )
                if other := found.get(number):
                    spread = np.vstack([own.spread, other.spread])
                    shifts, shots = own.shifts + other.shifts, own.shots + other.shots
                    own = Sample(own.means + other.means, spread, shifts, shots)
                found[number] = own
        return [found[number] for number in range(len(requests))]
