"""The exact overlap of a brickwork circuit with a matrix product state, and its gradient.

The network is swept sideways, from one end of the chain to the other. Its boundary then has one
leg for each layer, so the cost is 2ᴸ·χ for each gate and linear in the length. A short chain is
swept in time instead, as a state vector. Either sweep is a row of matrix products that each take
the boundary's first axes and put new ones last, so that nothing has to be moved in memory.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from vqs_cirq.simulators.tensors.mps import Mps
from vqs_cirq.support.kernels import threads

# The entries in a boundary from which on a second thread is used. A judgement: below, it costs more
# than it saves.
_WORTH_A_THREAD = 1 << 13

# Arrays for boundaries, by the sweep's direction, a number for the array's use, and the size.
_Buffers = dict[tuple[bool, int, int], np.ndarray]


class _Step(NamedTuple):
    """One step of a sweep: a product with gates or a fixed matrix, or the move of an axis.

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
    sideways = 2 ** (layers - 1) * inputs * bond
    in_time = (2 * inputs) ** sites
    return min(sideways, in_time), sideways < in_time


class BrickOverlap:
    """⟨target|C|0⟩ as a function of the gates of C, or Tr(target†·C)/2ⁿ for an operator.

    Attributes:
        bond: The target's largest bond dimension.
        size: About how many entries a boundary has.
    """

    def __init__(self, target: Mps, layers: int, parity: int, dtype: type = np.complex128) -> None:
        places = places_of(len(target), layers, parity)
        self._number = {place: k for k, place in enumerate(places)}
        self._dtype = dtype
        self.bond = target.bond
        self.size, self._is_sideways = boundary_size(
            len(target), layers, target.bond, target.inputs
        )
        plan = self._plan_sideways if self._is_sideways else self._plan_in_time
        steps, ends = plan(target, layers, parity)
        self._ends: list[np.ndarray] = [np.asarray(end, dtype).ravel() for end in ends]
        self._steps = [
            step if step.matrix is None else step._replace(matrix=step.matrix.astype(dtype))
            for step in steps
        ]
        # A gate's axes are (gate, left out, right out, left in, right in).
        self._order = (0, 3, 1, 4, 2) if self._is_sideways else (0, 3, 4, 1, 2)
        # A state's first layer has no input to carry sideways.
        starts_narrow = self._is_sideways and target.inputs == 1
        self._is_narrow = [starts_narrow and layer == 0 for layer, _ in places]
        # Every call uses the same arrays, since fresh memory takes a third of a deep fit's time.
        self._buffers: _Buffers = {}

    def _plan_in_time(
        self, target: Mps, layers: int, parity: int
    ) -> tuple[list[_Step], list[np.ndarray]]:
        """Return the steps of a state vector through the layers, and its two ends."""
        sites = len(target)
        inputs = target.inputs**sites
        steps = []
        for layer in range(layers):
            first_site = (layer + parity) % 2
            if first_site:
                steps.append(_Step(roll=2))
            lefts = range(first_site, sites - 1, 2)
            steps += _pair_up([self._number[layer, site] for site in lefts])
            idle_last_sites = (sites - first_site) % 2
            untouched_size = 2**idle_last_sites * inputs
            if untouched_size > 1:
                steps.append(_Step(roll=untouched_size))
        return steps, [np.eye(2**sites, inputs) / math.sqrt(inputs), target.dense().conj()]

    def _plan_sideways(
        self, target: Mps, layers: int, parity: int
    ) -> tuple[list[_Step], list[np.ndarray]]:
        """Return the steps of a boundary along the chain, and its two ends.

        A site's wire has a leg between each two layers. The gates on its left hold half of those.
        """
        inputs = target.inputs

        def column(site: int) -> range:
            """Return the layers that have a gate on this site and the next."""
            return range((site + parity) % 2, layers, 2)

        def bare_wires(site: int) -> np.ndarray:
            """Return what stands for a column of gates beyond the chain's end."""
            product: np.ndarray = np.ones(1)
            for layer in column(site):
                product = np.kron(product, np.eye(2 if layer else inputs, 2).ravel())
            return product

        steps = []
        for site, tensor in enumerate(target.tensors):
            has_input = 0 in column(site - 1)
            has_output = layers - 1 in column(site - 1)
            if has_output:
                steps.append(_Step(roll=-2))
            steps.append(_Step(matrix=_site_matrix(tensor, has_input, has_output)))
            if not has_input and inputs > 1:
                steps.append(_Step(roll=-2))
            if site < len(target) - 1:
                steps += _pair_up([self._number[layer, site] for layer in column(site)])
        return steps, [bare_wires(-1), bare_wires(len(target) - 1)]

    def value(self, gates: np.ndarray) -> complex:
        """Return the overlap alone, at a third of the cost."""
        return self._sweep_to_middle(gates).overlap()

    def __call__(self, gates: np.ndarray) -> tuple[complex, np.ndarray]:
        """Return the overlap, and its derivative by each entry of each 4 × 4 gate."""
        sweeps = self._sweep_to_middle(gates)
        overlap = sweeps.overlap()
        self._run_both_ways(sweeps.run_to_end)
        return overlap, _transpose_gates(sweeps.slopes, np.argsort(self._order).tolist())

    def _sweep_to_middle(self, gates: np.ndarray) -> _Sweeps:
        oriented = _transpose_gates(gates.astype(self._dtype), self._order)
        trimmed = [
            gate[:2, :2] if is_narrow else gate
            for gate, is_narrow in zip(oriented, self._is_narrow, strict=True)
        ]
        sweeps = _Sweeps(self._steps, trimmed, self._ends, self._buffers)
        self._run_both_ways(sweeps.run_to_middle)
        return sweeps

    def _run_both_ways(self, sweep: Callable[[bool], None]) -> None:
        if self.size >= _WORTH_A_THREAD and threads.thread_count() > 1:
            threads.spread(sweep, (False, True))
        else:
            sweep(False)
            sweep(True)


class _Sweeps:
    """Two sweeps from either end, which can run at once.

    They meet in the middle, and each then finishes against the boundaries that the other has saved.

    Attributes:
        slopes: The derivative of the overlap by each entry of each gate.
    """

    def __init__(
        self,
        steps: Sequence[_Step],
        gates: Sequence[np.ndarray],
        ends: Sequence[np.ndarray],
        buffers: _Buffers,
    ) -> None:
        self._steps = steps
        self._gates = gates
        self._matrices = [_step_matrix(step, gates) for step in steps]
        self._middle = len(steps) // 2
        self._buffers = buffers
        self._saved: dict[int, np.ndarray] = {}
        # Each sweep's boundary, by whether that goes backwards.
        self._boundaries = {False: ends[0], True: ends[1]}
        self.slopes = np.zeros((len(gates), 4, 4), complex)

    def overlap(self) -> complex:
        """Return the product of the two boundaries, once they have met in the middle."""
        return complex(self._boundaries[False].astype(complex) @ self._boundaries[True])

    def run_to_middle(self, is_backwards: bool) -> None:
        """Sweep the first half, and save the boundary before each step with gates."""
        boundary = self._boundaries[is_backwards]
        last = len(self._steps) - 1
        for k in range(last, self._middle - 1, -1) if is_backwards else range(self._middle):
            if self._steps[k].gates:
                self._saved[k] = boundary
            following = k - 1 if is_backwards else k + 1
            is_kept = bool(self._steps[following].gates)
            boundary = self._take_step(boundary, k, is_backwards, is_kept)
        self._boundaries[is_backwards] = boundary

    def run_to_end(self, is_backwards: bool) -> None:
        """Sweep the second half, and find the derivatives by its gates."""
        boundary = self._boundaries[is_backwards]
        count = len(self._steps)
        for k in range(self._middle - 1, -1, -1) if is_backwards else range(self._middle, count):
            step = self._steps[k]
            if step.gates:
                saved = self._saved[k]
                before, after = (saved, boundary) if is_backwards else (boundary, saved)
                size = len(self._matrices[k])
                environment = before.reshape(size, -1) @ after.reshape(-1, size)
                self._share_out(environment, step.gates)
            boundary = self._take_step(boundary, k, is_backwards, is_kept=False)

    def _take_step(
        self, boundary: np.ndarray, number: int, is_backwards: bool, is_kept: bool
    ) -> np.ndarray:
        """Return the boundary after a step. Unless it is kept, the next but one overwrites it."""
        roll = self._steps[number].roll
        matrix = self._matrices[number]
        size = boundary.size
        if not roll:
            rows, columns = matrix.shape
            size = size // columns * rows if is_backwards else size // rows * columns
        key = (is_backwards, number if is_kept else -1 - number % 2, size)
        out = self._buffers.get(key)
        if out is None:
            out = self._buffers[key] = np.empty(size, boundary.dtype)
        if roll:
            moves_first_axis = (roll > 0) != is_backwards
            moved = boundary.reshape((abs(roll), -1) if moves_first_axis else (-1, abs(roll))).T
            out.reshape(moved.shape)[:] = moved
        elif is_backwards:
            matrix.dot(boundary.reshape(-1, columns).T, out.reshape(rows, -1))
        else:
            boundary.reshape(rows, -1).T.dot(matrix, out.reshape(-1, columns))
        return out

    def _share_out(self, environment: np.ndarray, numbers: Sequence[int]) -> None:
        """Turn the derivative by a step's matrix into those by its gates."""
        first = self._gates[numbers[0]]
        size = len(first)
        if len(numbers) == 1:
            self.slopes[numbers[0], :size, :size] = environment
            return
        second = self._gates[numbers[1]]
        by_gate = environment.reshape(size, 4, size, 4).swapaxes(1, 2).reshape(-1, 16)
        self.slopes[numbers[0], :size, :size] = (by_gate @ second.ravel()).reshape(size, size)
        self.slopes[numbers[1]] = (first.ravel() @ by_gate).reshape(4, 4)


def _site_matrix(tensor: np.ndarray, has_input: bool, has_output: bool) -> np.ndarray:
    """Return a target's tensor as a map from the legs that the boundary has to those it gains."""
    left_axis, output_axis, input_axis, right_axis = range(4)
    consumed = [left_axis]
    produced = [right_axis]
    (consumed if has_output else produced).insert(0, output_axis)
    (consumed if has_input else produced).append(input_axis)
    inputs = tensor.shape[input_axis]
    matrix = tensor.conj().transpose(consumed + produced) / math.sqrt(inputs)
    return matrix.reshape(math.prod(matrix.shape[: len(consumed)]), -1)


def _transpose_gates(gates: np.ndarray, order: Sequence[int]) -> np.ndarray:
    return gates.reshape(-1, 2, 2, 2, 2).transpose(order).reshape(-1, 4, 4)


def _pair_up(gates: Sequence[int]) -> list[_Step]:
    """Join gates two by two, since BLAS is slow with a matrix of only 4 × 4."""
    return [_Step(tuple(gates[k : k + 2])) for k in range(0, len(gates), 2)]


def _step_matrix(step: _Step, gates: Sequence[np.ndarray]) -> np.ndarray:
    if len(step.gates) < 2:
        return gates[step.gates[0]] if step.gates else step.matrix  # type: ignore[return-value]
    first, second = (gates[k] for k in step.gates)
    # The Kronecker product, without the overhead of np.kron.
    return (first[:, None, :, None] * second[:, None]).reshape(len(first) * len(second), -1)
