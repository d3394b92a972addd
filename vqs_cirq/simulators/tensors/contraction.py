"""The overlap of a brick circuit with a matrix product state, and its gradient, are exact here.

The network is swept sideways, from one end of the chain to the other. Its boundary then has one
leg for each layer, so the cost is 2ᴸ·χ for each gate and linear in the length. A short chain is
swept in time instead, as a state vector. Either sweep is a row of matrix products that each take
the boundary's first axes and put new ones last, so that nothing has to be moved in memory.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vqs_cirq.simulators.tensors.mps import Mps
from vqs_cirq.support.kernels import threads

# Below this many entries in a boundary, a second thread costs more than it saves.
_WORTH_A_THREAD = 1 << 13


class _Step(NamedTuple):
    """A step multiplies by a fixed matrix or by these gates; or else it moves one axis of `roll`.

    A positive `roll` is the length of a first axis that goes last, and a negative one the reverse.
    """

    gates: tuple[int, ...] = ()
    matrix: np.ndarray | None = None
    roll: int = 0


def places_of(sites: int, layers: int, parity: int) -> list[tuple[int, int]]:
    """Return the layer and the left site of each gate, in order of time."""
    return [(k, site) for k in range(layers) for site in range((k + parity) % 2, sites - 1, 2)]


def boundary_size(sites: int, layers: int, bond: int, inputs: int) -> tuple[int, bool]:
    """Return about how many entries the cheaper sweep carries, and whether it goes sideways."""
    sideways, in_time = 2 ** (layers - 1) * inputs * bond, (2 * inputs) ** sites
    return min(sideways, in_time), sideways < in_time


class BrickOverlap:
    """⟨target|C|0⟩ as a function of the gates of C, or Tr(target†·C)/2ⁿ for an operator."""

    def __init__(self, target: Mps, layers: int, parity: int, kind: type = np.complex128) -> None:
        self._places = places_of(len(target), layers, parity)
        self._inputs = target.inputs
        self._kind = kind
        sizes = len(target), layers, target.bond, target.inputs
        self.size, self._is_sideways = boundary_size(*sizes)
        self._number = {place: k for k, place in enumerate(self._places)}
        planned = self._sideways if self._is_sideways else self._in_time
        steps, ends = planned(target, layers, parity)
        self._ends: list[np.ndarray] = [np.asarray(end, kind).ravel() for end in ends]
        self._steps = [
            s if s.matrix is None else s._replace(matrix=s.matrix.astype(kind)) for s in steps
        ]
        # A state's first layer has no input to carry sideways.
        starts_narrow = self._is_sideways and target.inputs == 1
        self._is_narrow = [starts_narrow and layer == 0 for layer, _ in self._places]

    def _in_time(
        self, target: Mps, layers: int, parity: int
    ) -> tuple[list[_Step], list[np.ndarray]]:
        sites, inputs, steps = len(target), target.inputs ** len(target), []
        for layer in range(layers):
            skipped = (layer + parity) % 2
            steps += [_Step(roll=2)] * skipped
            steps += _paired([self._number[layer, site] for site in range(skipped, sites - 1, 2)])
            if (rest := 2 ** ((sites - skipped) % 2) * inputs) > 1:
                steps.append(_Step(roll=rest))
        return steps, [np.eye(2**sites, inputs) / math.sqrt(inputs), target.dense().conj()]

    def _sideways(
        self, target: Mps, layers: int, parity: int
    ) -> tuple[list[_Step], list[np.ndarray]]:
        """A site's wire has a leg between each two layers. The gates on its left hold half."""
        steps, inputs = [], target.inputs

        def column(site: int) -> range:
            return range((site + parity) % 2, layers, 2)

        def wires(site: int) -> np.ndarray:
            """Return what stands for a column of gates beyond the chain's end."""
            found: np.ndarray = np.ones(1)
            for layer in column(site):
                found = np.kron(found, np.eye(2 if layer else inputs, 2).ravel())
            return found

        for site, tensor in enumerate(target.tensors):
            has_input, has_output = (end in column(site - 1) for end in (0, layers - 1))
            # The left bond, the output, the input and the right bond are the axes 0 to 3.
            taken = [1] * has_output + [0] + [2] * has_input
            given = [1] * (not has_output) + [3] + [2] * (not has_input)
            matrix = tensor.conj().transpose(taken + given) / math.sqrt(inputs)
            steps += [_Step(roll=-2)] * has_output
            steps.append(_Step(matrix=matrix.reshape(math.prod(matrix.shape[: len(taken)]), -1)))
            steps += [_Step(roll=-2)] * (not has_input and inputs > 1)
            if site < len(target) - 1:
                steps += _paired([self._number[layer, site] for layer in column(site)])
        return steps, [wires(-1), wires(len(target) - 1)]

    def __call__(self, gates: np.ndarray) -> tuple[complex, np.ndarray]:
        """Return the overlap, and its derivative by each entry of each 4 × 4 gate."""
        # A gate's axes are (left out, right out, left in, right in).
        order = (0, 3, 1, 4, 2) if self._is_sideways else (0, 3, 4, 1, 2)
        turned: np.ndarray = (
            gates.astype(self._kind).reshape(-1, 2, 2, 2, 2).transpose(order).reshape(-1, 4, 4)
        )
        pairs = zip(turned, self._is_narrow, strict=True)
        own = [gate[:2, :2] if is_narrow else gate for gate, is_narrow in pairs]
        matrices = [_matrix(step, own) for step in self._steps]
        slopes, count = np.zeros(turned.shape, complex), len(matrices)
        # Two sweeps meet in the middle, and each then finishes against what the other has kept.
        kept: list[np.ndarray] = [self._ends[0], *[np.zeros(0)] * (count - 1), self._ends[1]]
        middle, reached = count // 2, [self._ends[0], self._ends[1]]

        def to_middle(side: int) -> None:
            for k in range(count - 1, middle - 1, -1) if side else range(middle):
                if self._steps[k].gates:
                    kept[k] = reached[side]
                reached[side] = _moved(reached[side], self._steps[k], matrices[k], side)

        def to_end(side: int) -> None:
            boundary = reached[side]
            for k in range(middle - 1, -1, -1) if side else range(middle, count):
                if numbers := self._steps[k].gates:
                    before, after = (kept[k], boundary) if side else (boundary, kept[k])
                    size = len(matrices[k])
                    environment = before.reshape(size, -1) @ after.reshape(-1, size)
                    _share_out(environment, numbers, own, slopes)
                    kept[k] = self._ends[0]  # This frees it.
                boundary = _moved(boundary, self._steps[k], matrices[k], side)

        is_shared = self.size >= _WORTH_A_THREAD and threads.thread_count() > 1
        for sweep in (to_middle, to_end):
            threads.spread(sweep, (0, 1)) if is_shared else list(map(sweep, (0, 1)))
        back = slopes.reshape(-1, 2, 2, 2, 2).transpose(np.argsort(order)).reshape(-1, 4, 4)
        return complex(reached[0].astype(complex) @ reached[1]), back


def _paired(gates: Sequence[int]) -> list[_Step]:
    """Join gates two by two, since BLAS is slow with a matrix of only 4 × 4."""
    return [_Step(tuple(gates[k : k + 2])) for k in range(0, len(gates), 2)]


def _matrix(step: _Step, gates: Sequence[np.ndarray]) -> np.ndarray:
    if len(step.gates) < 2:
        return gates[step.gates[0]] if step.gates else step.matrix  # type: ignore[return-value]
    first, second = (gates[k] for k in step.gates)
    return (first[:, None, :, None] * second[:, None]).reshape(len(first) * len(second), -1)


def _moved(boundary: np.ndarray, step: _Step, matrix: np.ndarray, is_backwards: int) -> np.ndarray:
    if step.roll:
        length = abs(step.roll)
        shape = (length, -1) if (step.roll > 0) != is_backwards else (-1, length)
        return boundary.reshape(shape).T.ravel()
    if is_backwards:
        return (matrix @ boundary.reshape(-1, matrix.shape[1]).T).ravel()
    return (boundary.reshape(len(matrix), -1).T @ matrix).ravel()


def _share_out(
    joint: np.ndarray, numbers: Sequence[int], gates: Sequence[np.ndarray], slopes: np.ndarray
) -> None:
    """Turn the derivative by a step's matrix into those by its gates."""
    if len(numbers) == 1:
        slopes[numbers[0], : len(joint), : len(joint)] = joint
        return
    first, second = (gates[k] for k in numbers)
    size = len(first)
    table = joint.reshape(size, 4, size, 4).swapaxes(1, 2).reshape(-1, 16)
    slopes[numbers[0], :size, :size] = (table @ second.ravel()).reshape(size, size)
    slopes[numbers[1]] = (first.ravel() @ table).reshape(4, 4)
