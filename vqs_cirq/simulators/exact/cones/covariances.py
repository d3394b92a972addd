"""Means and covariances of Pauli strings come from one small state for each string.

U†PU|0⟩ differs from all-zeros only on the wires of P's backward cone. So ⟨P̃Q̃⟩ is the overlap of
two small states, each taken with zeros on the wires that the other lacks.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vqs_cirq.model.operators.pauli import bits_of
from vqs_cirq.simulators.exact.cones import kernels
from vqs_cirq.simulators.exact.cones.reach import Reach
from vqs_cirq.simulators.exact.cones.steps import ConeSteps
from vqs_cirq.simulators.exact.kernels import machine
from vqs_cirq.simulators.exact.kernels.memory import Workspace, check_memory
from vqs_cirq.support.kernels import threads
from vqs_cirq.symbolic.gates.program import Program

# Work is counted in cells that one gate passes over. A step or a pair costs this much in itself.
_OVERHEAD = 4
# Below this much work, waking a second thread costs more than it saves.
_THREADED_WORK = 200_000


class Moments(NamedTuple):
    """These are ⟨P̃⟩ for each string, and ⟨P̃Q̃⟩ − ⟨P̃⟩⟨Q̃⟩ for each pair.

    Attributes:
        errors: For each string, an estimate of how far truncation has moved P̃|0⟩.
    """

    means: np.ndarray
    covariances: np.ndarray
    errors: np.ndarray


class _Pass(NamedTuple):
    """A pass has states to make, says where all states then lie, and lists the pairs among them."""

    made: np.ndarray
    offsets: np.ndarray
    taken: np.ndarray


def state_work(reach: Reach) -> int:
    """Return what it takes to make one cone's state."""
    cells = 1 << max(reach.wires.bit_count() - 3, 0)
    return (2 * reach.gates.bit_count() + 2) * (cells + _OVERHEAD)


class Covariances:
    """These are of the pairs p < `rows`, q ≥ p, `first_column` whose cones share a wire.

    Attributes:
        first: The p of each pair. `second` has its q.
        work: That of one call.
    """

    def __init__(
        self,
        program: Program,
        reaches: Sequence[Reach],
        memory_limit: int,
        rows: int,
        first_column: int = 0,
    ) -> None:
        self._program, self._reaches = program, reaches
        self._is_truncated = any(reach.edge for reach in reaches)
        widest = max((reach.wires.bit_count() for reach in reaches), default=0)
        check_memory(widest, 4, memory_limit)
        self._room = memory_limit // 8 // (1 + self._is_truncated)
        self._wires = kernels.Lists.of([bits_of(reach.wires) for reach in reaches])
        self._sizes = 2 << np.maximum(np.diff(self._wires.bounds), 3)
        by_wire = np.argsort(self._wires.items, kind="stable")
        self._pairs = kernels.sharing_pairs(self._wires, by_wire, rows, first_column)
        self.first, self.second = self._pairs[:, :2].T.copy()
        self._state_work = np.array([state_work(reach) for reach in reaches], np.int64)
        self._pair_work = (1 << np.bitwise_count(self._pairs[:, 2]).astype(np.int64)) + _OVERHEAD
        self.work = int(self._state_work.sum() + self._pair_work.sum())

    def __call__(self, angles: np.ndarray) -> Moments:
        count = len(self._reaches)
        found = Moments(np.empty(count), np.empty(len(self.first), complex), np.zeros(count))
        buffer, arguments = self._workspace(), self._steps.arguments(angles)
        for (made, offsets, taken), jobs, pairs, cuts in self._schedule:
            threads.spread(lambda own: machine.cone_states(buffer, own, *arguments), jobs)
            # The states carry a factor of −i.
            found.means[made] = -buffer[offsets[made] + 8]
            values = np.empty(len(taken), complex)
            threads.spread(functools.partial(_overlaps, buffer, offsets, pairs, values), cuts)
            found.covariances[taken] = values
            if self._is_truncated:
                found.errors[made] = self._errors(buffer, made, offsets, angles)
        return found

    @functools.cached_property
    def _steps(self) -> ConeSteps:
        return ConeSteps(self._program, self._reaches, self._wires)

    @functools.cached_property
    def _jolted(self) -> ConeSteps:
        return ConeSteps(self._program, self._reaches, self._wires, jolted=True)

    @functools.cached_property
    def _workspace(self) -> Workspace:
        return Workspace(min(int(self._sizes.sum()), self._room))

    @functools.cached_property
    def _schedule(self) -> list[tuple[_Pass, list[np.ndarray], np.ndarray, list[slice]]]:
        """These are the passes, each with its jobs and its pairs split among the threads."""
        found = []
        for own in self._passes():
            jobs = self._jobs(self._steps, own.made, own.offsets[own.made])
            shares = [jobs[cut] for cut in _cuts(self._state_work[own.made])]
            found.append((own, shares, self._pairs[own.taken], _cuts(self._pair_work[own.taken])))
        return found

    def _jobs(self, steps: ConeSteps, cones: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        columns = [steps.bounds[cones], steps.bounds[cones + 1], offsets, self._sizes[cones]]
        return np.column_stack(columns)

    def _passes(self) -> list[_Pass]:
        """Put states that do not fit together in blocks along the wires, two blocks at a time."""
        sizes, everything = self._sizes, np.arange(len(self._sizes))
        if sizes.sum() <= self._room:
            return [_Pass(everything, np.cumsum(sizes) - sizes, np.arange(len(self.first)))]
        half = self._room // 2 // machine.CELL * machine.CELL
        blocks, offsets = np.zeros((2, len(sizes)), np.int64)
        block = used = 0
        for k in sorted(range(len(sizes)), key=lambda k: self._reaches[k].wires.bit_length()):
            if used + sizes[k] > half:
                block, used = block + 1, 0
            blocks[k], offsets[k], used = block, used, used + sizes[k]
        low, high = np.sort([blocks[self.first], blocks[self.second]], axis=0)
        return [
            _Pass(
                np.flatnonzero(blocks == other),
                offsets + half * (blocks != held),
                np.flatnonzero((low == held) & (high == other)),
            )
            for held in range(block + 1)
            for other in np.union1d([held], high[low == held])
        ]

    def _errors(
        self, buffer: np.ndarray, cones: np.ndarray, offsets: np.ndarray, angles: np.ndarray
    ) -> list[float]:
        arguments = self._jolted.arguments(angles)
        jobs = self._jobs(self._jolted, cones, 0 * cones)

        def errors(cut: slice) -> list[float]:
            found, jolted = [], Workspace(int(self._sizes.max()))()
            for cone, job in zip(cones[cut].tolist(), jobs[cut], strict=True):
                found.append(0.0)
                if self._reaches[cone].edge:
                    machine.cone_states(jolted, job[None], *arguments)
                    change = jolted[: job[3]] - buffer[offsets[cone] : offsets[cone] + job[3]]
                    found[-1] = float(np.sqrt((change**2).sum()))
            return found

        return list(itertools.chain(*threads.spread(errors, _cuts(self._state_work[cones]))))


def _overlaps(
    buffer: np.ndarray, offsets: np.ndarray, pairs: np.ndarray, values: np.ndarray, cut: slice
) -> None:
    kernels.overlaps(buffer, offsets, pairs[cut], values[cut])


def _cuts(work: np.ndarray) -> list[slice]:
    """Return runs of about equal work, one for each thread that is worth waking."""
    count = threads.thread_count() if work.sum() > _THREADED_WORK else 1
    ends = np.searchsorted(np.cumsum(work), work.sum() * np.arange(1, count) / count).tolist()
    return list(itertools.starmap(slice, itertools.pairwise([0, *ends, len(work)])))
