"""The translation of gates into the tables of steps that the kernels run."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from vqs_cirq.model.operators.pauli import mask_of
from vqs_cirq.simulators.exact.kernels import machine
from vqs_cirq.symbolic.gates.kinds import Fixed, Rotation

# A row of the table that `machine.advance` reads: (kind, x mask, z mask, reference).
Step = tuple[int, int, int, int]
# A row of the table of a sparse matrix: (output cell, input cell, lane mask, slot of its weights).
_Entry = tuple[int, int, int, int]

# A smaller entry of a gate's matrix is rounding error, a few times 2⁻⁵², and is left out.
_ROUNDING = 1e-15


class StepTable:
    """The commuting layers of a circuit, as steps that run forwards and then backwards.

    The diagonal gates of a layer are fused into one table of phases, which every tangent state
    then shares. Tables are kept in the first rows of the workspace, up to `max_tables` of them.

    Attributes:
        forward: The step at which each layer starts, and at last the end.
        backward: The step at which undoing starts, from each of those boundaries.
        tables: The range of steps that makes each table of phases.
        constants: The fixed angles, which follow the variable ones in the array of angles.
        arrays: The steps, and the entries and weights of their matrices.
    """

    def __init__(
        self,
        gates: Sequence[Rotation | Fixed],
        layers: Sequence[Sequence[int]],
        *,
        angle_index: Mapping[int, int],
        angle_count: int,
        max_tables: int,
    ) -> None:
        self._angle_index = angle_index
        self._angle_count = angle_count
        self._matrices = MatrixTable()
        self.constants: list[float] = []
        self.tables: list[tuple[int, int]] = []

        # The steps that make the tables come first, then the circuit, and then its inverse.
        steps: list[Step] = []
        forward_layers: list[list[Step]] = []
        undoing: list[Step] = []
        for layer in layers:
            pairs = {position: self._both_ways(position, gates[position]) for position in layer}
            diagonal = [position for position in layer if _is_diagonal(gates[position])]
            ordered = []
            if len(diagonal) > 1 and len(self.tables) < max_tables:
                row = len(self.tables)
                self.tables.append((len(steps), len(steps) + len(diagonal)))
                for position in diagonal:
                    step, _ = pairs.pop(position)
                    steps.append(step)
                ordered.append(((machine.MULTIPLY, 0, 0, row), (machine.UNMULTIPLY, 0, 0, row)))
            # Low wires together, so that they share a pass through the cache.
            ordered += sorted(pairs.values(), key=_flipped_wires)
            forward_layers.append([step for step, _ in ordered])
            undoing += [inverse for _, inverse in ordered]

        self.forward = list(itertools.accumulate(map(len, forward_layers), initial=len(steps)))
        self.backward = [2 * self.forward[-1] - start for start in self.forward]
        steps.extend(itertools.chain.from_iterable(forward_layers))
        steps.extend(reversed(undoing))
        self.arrays = (np.array(steps, dtype=np.int64).reshape(-1, 4), *self._matrices.arrays)

    def _both_ways(self, position: int, gate: Rotation | Fixed) -> tuple[Step, Step]:
        """Return the steps that apply the gate and undo it."""
        if isinstance(gate, Fixed):
            return self._matrices.both_ways(gate.matrix, gate.wires)
        index = self._angle_index.get(position)
        if index is None:
            index = self._angle_count + len(self.constants)
            self.constants.append(float(gate.angle))
        return (machine.ROTATE, *gate.pauli, index), (machine.UNROTATE, *gate.pauli, index)


class MatrixTable:
    """The entries and weights that the kernels' steps of kind MATRIX refer to."""

    def __init__(self) -> None:
        self._entries: list[_Entry] = []
        self._weights: list[np.ndarray] = []
        self._matrices: dict[tuple[bytes, tuple[int, ...]], Step] = {}

    def both_ways(self, matrix: np.ndarray, wires: tuple[int, ...]) -> tuple[Step, Step]:
        """Return the steps that apply a unitary and undo it."""
        return self._matrix(matrix, wires), self._matrix(matrix.conj().T, wires)

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray]:
        """The entries and the weights of all matrices so far."""
        entries = np.array(self._entries, dtype=np.int64).reshape(-1, 4)
        return entries, np.concatenate([np.zeros(0), *self._weights])

    def _matrix(self, matrix: np.ndarray, wires: tuple[int, ...]) -> Step:
        key = (matrix.tobytes(), wires)
        if key not in self._matrices:
            first = len(self._entries)
            self._add_entries(matrix, wires)
            self._matrices[key] = (machine.MATRIX, mask_of(wires), first, len(self._entries))
        return self._matrices[key]

    def _add_entries(self, matrix: np.ndarray, wires: tuple[int, ...]) -> None:
        """Split the matrix into lane-wise weights, for each pair of cells and lane exchange."""
        # Where each of the matrix's basis states lies in a state vector whose other wires are 0.
        places: np.ndarray = np.zeros(1, dtype=np.int64)
        for wire in wires:
            places = (places[:, None] + [0, 1 << wire]).ravel()
        cells = np.unique(places >> 3)
        lane_masks = np.unique(places & 7)
        order = np.argsort(places)

        def matrix_index(amplitudes: np.ndarray) -> np.ndarray:
            return order[np.searchsorted(places[order], amplitudes & mask_of(wires))]

        lanes = np.arange(8)
        # The axes are the input cell, the lane mask and the lane.
        columns = matrix_index(cells[:, None, None] * 8 + (lanes ^ lane_masks[:, None]))
        for cell in cells.tolist():
            weights = matrix[matrix_index(cell * 8 + lanes), columns]
            nonzero = np.argwhere(np.abs(weights).max(axis=2) > _ROUNDING).tolist()
            # An output cell needs an entry even if it becomes zero.
            nonzero = nonzero or [[0, 0]]
            for source, exchange in nonzero:
                lane_mask = lane_masks[exchange]
                if [source, exchange] == nonzero[-1]:
                    lane_mask += 8  # Marks the last entry of this output.
                self._entries.append((cell, cells[source], lane_mask, len(self._weights)))
                lane_weights = weights[source, exchange]
                self._weights.append(np.concatenate([lane_weights.real, lane_weights.imag]))


def _flipped_wires(both_ways: tuple[Step, Step]) -> int:
    (_, x_mask, _, _), _ = both_ways
    return x_mask


def _is_diagonal(gate: Rotation | Fixed) -> bool:
    if isinstance(gate, Rotation):
        return not gate.pauli.x
    return not (gate.matrix - np.diag(gate.matrix.diagonal())).any()
