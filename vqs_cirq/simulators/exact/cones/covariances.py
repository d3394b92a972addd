"""Means and covariances of Pauli strings, from one small state for each string.

Write P̃ = U†PU. Then P̃|0⟩ differs from all-zeros only on the wires of P's backward light cone. So
⟨P̃Q̃⟩ is the overlap of two small states, each taken with zeros on the wires that the other lacks.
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

# Work is counted in cells that one gate passes over. Both numbers are judgements, which affect
# only the speed. What a step or a pair costs in itself:
_OVERHEAD = 4
# Below this much work, waking a second thread costs more than it saves.
_THREADED_WORK = 200_000


class Moments(NamedTuple):
    """The mean ⟨P̃⟩ of each string, and the covariance ⟨P̃Q̃⟩ − ⟨P̃⟩⟨Q̃⟩ of each pair.

    Attributes:
        errors: For each string, an estimate of how far truncation has moved P̃|0⟩.
    """

    means: np.ndarray
    covariances: np.ndarray
    errors: np.ndarray


class _Pass(NamedTuple):
    """The work that is done while one set of states is in memory.

    Attributes:
        cones: The cones whose states are made.
        offsets: Where each cone's state then lies in the buffer.
        pair_indices: The pairs whose overlaps are taken.
        pairs: Their rows, as `kernels.overlaps` reads them.
        thread_jobs: Each thread's jobs for `machine.cone_states`.
        thread_pairs: Each thread's part of `pairs`.
    """

    cones: np.ndarray
    offsets: np.ndarray
    pair_indices: np.ndarray
    pairs: np.ndarray
    thread_jobs: list[np.ndarray]
    thread_pairs: list[slice]


def state_work(reach: Reach) -> int:
    """Return the work of making one cone's state, in cells that one gate passes over."""
    cells = 1 << max(reach.wires.bit_count() - 3, 0)
    return (2 * reach.gates.bit_count() + 2) * (cells + _OVERHEAD)


class Covariances:
    """A function from gate angles to the `Moments` of the strings of `reaches`.

    It covers the pairs (p, q) whose cones share a wire, with p < `rows`, q ≥ p and
    q ≥ `first_column`. The covariance of strings whose cones share no wire is zero.

    Attributes:
        first: The p of each pair.
        second: The q of each pair.
        work: The work of one call, in the unit of `state_work`.
    """

    def __init__(
        self,
        program: Program,
        reaches: Sequence[Reach],
        memory_limit: int,
        rows: int,
        first_column: int = 0,
    ) -> None:
        self._program = program
        self._reaches = reaches
        self._is_truncated = any(reach.edge for reach in reaches)
        widest = max((reach.wires.bit_count() for reach in reaches), default=0)
        check_memory(widest, rows=4, limit=memory_limit)
        # Sizes are in doubles. With truncation, half of the memory is left for jolted states.
        self._room = memory_limit // 8
        if self._is_truncated:
            self._room //= 2
        self._wires = kernels.Lists.of([bits_of(reach.wires) for reach in reaches])
        self._sizes = 2 << np.maximum(np.diff(self._wires.bounds), 3)

        by_wire = np.argsort(self._wires.items, kind="stable")
        self._pairs = kernels.sharing_pairs(self._wires, by_wire, rows, first_column)
        self.first, self.second = self._pairs[:, :2].T.copy()

        shared_wires = np.bitwise_count(self._pairs[:, 2]).astype(np.int64)
        self._pair_work = (1 << shared_wires) + _OVERHEAD
        self._state_work = np.array([state_work(reach) for reach in reaches], np.int64)
        self.work = int(self._state_work.sum() + self._pair_work.sum())

    def __call__(self, angles: np.ndarray) -> Moments:
        means = np.empty(len(self._reaches))
        covariances = np.empty(len(self.first), complex)
        errors = np.zeros(len(self._reaches))
        buffer = self._workspace()
        arguments = self._steps.arguments(angles)

        def make_states(jobs: np.ndarray) -> None:
            machine.cone_states(buffer, jobs, *arguments)

        for one_pass in self._passes:
            cones = one_pass.cones
            offsets = one_pass.offsets
            threads.spread(make_states, one_pass.thread_jobs)
            # The states carry a factor of −i, so a mean is minus the imaginary part of the first
            # amplitude, which lies eight doubles in.
            means[cones] = -buffer[offsets[cones] + 8]
            covariances[one_pass.pair_indices] = _overlaps(buffer, one_pass)
            if self._is_truncated:
                errors[cones] = self._truncation_errors(buffer, cones, offsets, angles)
        return Moments(means, covariances, errors)

    @functools.cached_property
    def _steps(self) -> ConeSteps:
        return ConeSteps(self._program, self._reaches, self._wires)

    @functools.cached_property
    def _jolted_steps(self) -> ConeSteps:
        return ConeSteps(self._program, self._reaches, self._wires, jolted=True)

    @functools.cached_property
    def _workspace(self) -> Workspace:
        return Workspace(min(int(self._sizes.sum()), self._room))

    @functools.cached_property
    def _passes(self) -> list[_Pass]:
        """One pass if all states fit together, and otherwise one for each pair of blocks.

        A block is held in one half of the buffer, while its partners take turns in the other.
        """
        sizes = self._sizes
        if sizes.sum() <= self._room:
            offsets = np.cumsum(sizes) - sizes
            return [self._plan_pass(np.arange(len(sizes)), offsets, np.arange(len(self.first)))]
        half = self._room // 2 // machine.CELL * machine.CELL
        blocks, offsets = self._pack_blocks(half)
        low, high = np.sort([blocks[self.first], blocks[self.second]], axis=0)
        passes = []
        for held in range(blocks.max() + 1):
            for other in np.union1d([held], high[low == held]):
                one_pass = self._plan_pass(
                    cones=np.flatnonzero(blocks == other),
                    offsets=np.where(blocks == held, offsets, offsets + half),
                    pair_indices=np.flatnonzero((low == held) & (high == other)),
                )
                passes.append(one_pass)
        return passes

    def _pack_blocks(self, block_size: int) -> tuple[np.ndarray, np.ndarray]:
        """Put the states in blocks along the wires, and return each one's block and offset."""
        sizes = self._sizes
        blocks = np.zeros(len(sizes), np.int64)
        offsets = np.zeros(len(sizes), np.int64)
        highest_wires = [reach.wires.bit_length() for reach in self._reaches]
        block = 0
        used = 0
        for cone in np.argsort(highest_wires, kind="stable").tolist():
            if used + sizes[cone] > block_size:
                block += 1
                used = 0
            blocks[cone] = block
            offsets[cone] = used
            used += sizes[cone]
        return blocks, offsets

    def _plan_pass(self, cones: np.ndarray, offsets: np.ndarray, pair_indices: np.ndarray) -> _Pass:
        """Return the pass, with its states and its pairs split among the threads."""
        jobs = self._jobs(self._steps, cones, offsets[cones])
        return _Pass(
            cones=cones,
            offsets=offsets,
            pair_indices=pair_indices,
            pairs=self._pairs[pair_indices],
            thread_jobs=[jobs[part] for part in _split_work(self._state_work[cones])],
            thread_pairs=_split_work(self._pair_work[pair_indices]),
        )

    def _jobs(self, steps: ConeSteps, cones: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Return a row (first step, end of steps, offset, length) for each cone."""
        columns = [steps.bounds[cones], steps.bounds[cones + 1], offsets, self._sizes[cones]]
        return np.column_stack(columns)

    def _truncation_errors(
        self, buffer: np.ndarray, cones: np.ndarray, offsets: np.ndarray, angles: np.ndarray
    ) -> list[float]:
        """Return how far each cone's state in `buffer` moves if the gates at its edge jolt it."""
        arguments = self._jolted_steps.arguments(angles)
        jobs = self._jobs(self._jolted_steps, cones, offsets=np.zeros_like(cones))

        def errors_of(part: slice) -> list[float]:
            jolted = Workspace(int(self._sizes.max()))()
            errors = []
            for cone, job in zip(cones[part].tolist(), jobs[part], strict=True):
                if not self._reaches[cone].edge:
                    errors.append(0.0)
                    continue
                machine.cone_states(jolted, job[None], *arguments)
                size = self._sizes[cone]
                change = jolted[:size] - buffer[offsets[cone] : offsets[cone] + size]
                errors.append(float(np.sqrt((change**2).sum())))
            return errors

        by_thread = threads.spread(errors_of, _split_work(self._state_work[cones]))
        return list(itertools.chain.from_iterable(by_thread))


def _overlaps(buffer: np.ndarray, one_pass: _Pass) -> np.ndarray:
    """Return the covariances of a pass's pairs, whose states are in `buffer`."""
    covariances = np.empty(len(one_pass.pairs), complex)

    def fill(part: slice) -> None:
        kernels.overlaps(buffer, one_pass.offsets, one_pass.pairs[part], covariances[part])

    threads.spread(fill, one_pass.thread_pairs)
    return covariances


def _split_work(work: np.ndarray) -> list[slice]:
    """Return runs of about equal work, one for each thread that is worth waking."""
    count = threads.thread_count() if work.sum() > _THREADED_WORK else 1
    ends = np.searchsorted(np.cumsum(work), work.sum() * np.arange(1, count) / count).tolist()
    return [slice(start, stop) for start, stop in itertools.pairwise([0, *ends, len(work)])]
