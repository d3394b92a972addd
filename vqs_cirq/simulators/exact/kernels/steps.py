"""Gates become the tables of steps that the kernels run."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from vqs_cirq.model.operators.pauli import mask_of
from vqs_cirq.simulators.exact.kernels import machine
from vqs_cirq.symbolic.gates.kinds import Fixed, Rotation

Instruction = tuple[int, int, int, int]


class StepTable:
    """This has the commuting layers of a circuit, as steps that run forwards and then backwards.

    The diagonal gates of a layer are fused into one table of phases, which every tangent state
    then shares. Tables are kept in the first rows of the workspace, up to `max_tables` of them.

    Attributes:
        forward: The step at which each layer starts, and at last the end.
        backward: The step at which undoing starts, from each of those boundaries.
        tables: The range of steps that makes each table of phases.
        constants: The fixed angles, which follow the variable ones in the array of angles.
    """

    def __init__(
        self,
        gates: Sequence[Rotation | Fixed],
        layers: Sequence[Sequence[int]],
        angle_index: Mapping[int, int],
        angle_count: int,
        max_tables: int,
    ) -> None:
        self._angle_index, self._angle_count = angle_index, angle_count
        self._matrices = MatrixTable()
        self.constants: list[float] = []
        self.tables: list[tuple[int, int]] = []

        steps: list[Instruction] = []
        both_ways: list[list[tuple[Instruction, Instruction]]] = []
        for layer in layers:
            pairs = {position: self._both_ways(position, gates[position]) for position in layer}
            diagonal = [position for position in layer if _is_diagonal(gates[position])]
            fused = []
            if len(diagonal) > 1 and len(self.tables) < max_tables:
                row = len(self.tables)
                self.tables.append((len(steps), len(steps) + len(diagonal)))
                steps += [pairs.pop(position)[0] for position in diagonal]
                fused = [((machine.MULTIPLY, 0, 0, row), (machine.UNMULTIPLY, 0, 0, row))]
            # Low wires together, so that they share a pass through the cache.
            both_ways.append(fused + sorted(pairs.values(), key=lambda pair: pair[0][1]))

        self.forward = list(itertools.accumulate(map(len, both_ways), initial=len(steps)))
        steps += [pair[0] for layer in both_ways for pair in layer]
        steps += [pair[1] for layer in reversed(both_ways) for pair in reversed(layer)]
        self.backward = [2 * self.forward[-1] - start for start in self.forward]
        self.arrays = (np.array(steps, dtype=np.int64).reshape(-1, 4), *self._matrices.arrays)

    def _both_ways(self, position: int, gate: Rotation | Fixed) -> tuple[Instruction, Instruction]:
        if isinstance(gate, Fixed):
            return self._matrices.both_ways(gate.matrix, gate.wires)
        index = self._angle_index.get(position)
        if index is None:
            index = self._angle_count + len(self.constants)
            self.constants.append(float(gate.angle))
        return (machine.ROTATE, *gate.pauli, index), (machine.UNROTATE, *gate.pauli, index)


class MatrixTable:
    """This has the entries and weights that the kernels' steps of kind MATRIX refer to."""

    def __init__(self) -> None:
        self._entries: list[Instruction] = []
        self._weights: list[np.ndarray] = []
        self._matrices: dict[tuple[bytes, tuple[int, ...]], Instruction] = {}

    def both_ways(
        self, matrix: np.ndarray, wires: tuple[int, ...]
    ) -> tuple[Instruction, Instruction]:
        """Return the steps that apply a unitary and undo it."""
        return self._matrix(matrix, wires), self._matrix(matrix.conj().T, wires)

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray]:
        """These are the entries and the weights of all matrices so far."""
        entries = np.array(self._entries, dtype=np.int64).reshape(-1, 4)
        return entries, np.concatenate([np.zeros(0), *self._weights])

    def _matrix(self, matrix: np.ndarray, wires: tuple[int, ...]) -> Instruction:
        key = (matrix.tobytes(), wires)
        if key not in self._matrices:
            first = len(self._entries)
            self._add_entries(matrix, wires)
            self._matrices[key] = (machine.MATRIX, mask_of(wires), first, len(self._entries))
        return self._matrices[key]

    def _add_entries(self, matrix: np.ndarray, wires: tuple[int, ...]) -> None:
        """Split the matrix into lane-wise weights, for each pair of cells and lane exchange."""
        places: np.ndarray = np.zeros(1, dtype=np.int64)
        for wire in wires:
            places = (places[:, None] + [0, 1 << wire]).ravel()
        cells, masks = np.unique(places >> 3), np.unique(places & 7)
        order = np.argsort(places)

        def local(amplitudes: np.ndarray) -> np.ndarray:
            return order[np.searchsorted(places[order], amplitudes & mask_of(wires))]

        lanes = np.arange(8)
        inputs = local(cells[:, None, None] * 8 + (lanes ^ masks[:, None]))
        for cell in cells.tolist():
            weights = matrix[local(cell * 8 + lanes), inputs]
            used = np.argwhere(np.abs(weights).max(axis=2) > 1e-15).tolist() or [[0, 0]]
            for source, mask in used:
                closing = 8 * ([source, mask] == used[-1])
                self._entries.append(
                    (cell, cells[source], masks[mask] + closing, len(self._weights))
                )
                chosen = weights[source, mask]
                self._weights.append(np.concatenate([chosen.real, chosen.imag]))


def _is_diagonal(gate: Rotation | Fixed) -> bool:
    if isinstance(gate, Rotation):
        return not gate.pauli.x
    return not (gate.matrix - np.diag(gate.matrix.diagonal())).any()
