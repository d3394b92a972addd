"""Lie-Trotter-Suzuki product formulas for exp(−iHt), with H = H₁ + … + Hₖ.

    S₁(τ) = exp(−iτHₖ) ⋯ exp(−iτH₁)
    S₂(τ) = exp(−iτH₁/2) ⋯ exp(−iτHₖ) ⋯ exp(−iτH₁/2)
    S₄(τ) = S₂(pτ)² · S₂((1 − 4p)τ) · S₂(pτ)²,    p = 1/(4 − ∛4)

The last is from Suzuki, Physics Letters A 146, 319 (1990). Each S₁ or S₂ is a *stage*. It takes a
time-dependent H at the middle of its interval, which keeps it symmetric and so keeps the order.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import cirq
import networkx as nx
import numpy as np

from vqs_cirq.algorithms.trotter.exponentials import Exponentials
from vqs_cirq.algorithms.trotter.splits import Group, Split, candidate_splits
from vqs_cirq.compiler.ir.fusion import fuse
from vqs_cirq.compiler.ir.interactions import interaction_matrix
from vqs_cirq.compiler.ir.operations import Constant, One, Operation, Two
from vqs_cirq.compiler.layout.embedding import embed, fit_as_they_are
from vqs_cirq.compiler.synthesis.counts import native_count
from vqs_cirq.compiler.synthesis.native_blocks import write_emitted
from vqs_cirq.hardware.device import Device
from vqs_cirq.hardware.gates import su2
from vqs_cirq.model.circuits.blocks import FusedGate
from vqs_cirq.model.operators.pauli import bits_of
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.tasks.context import Context
from vqs_cirq.tasks.identity import Identity
from vqs_cirq.tasks.task import Task

_SUZUKI = 1 / (4 - 4 ** (1 / 3))
# For each order, the share of a step that each of its stages takes.
STAGES = {1: [1.0], 2: [1.0], 4: [_SUZUKI, _SUZUKI, 1 - 4 * _SUZUKI, _SUZUKI, _SUZUKI]}


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Trotterisation(Task[cirq.Circuit]):
    """The task of `product_formula`.

    Attributes:
        qubits: The qubit of each wire of the Hamiltonian.
    """

    hamiltonian: WiredOperator
    qubits: Sequence[cirq.Qid]
    duration: float
    steps: int
    order: int
    device: Device | None

    def identity(self) -> Identity:
        arguments = {
            "dynamics": [self.hamiltonian.paulis, self.qubits, self._angles],
            "steps": self.steps,
            "order": self.order,
            "device": self.device,
        }
        return Identity.of_arguments("product_formula", arguments)

    def execute(self, context: Context) -> cirq.Circuit:
        paulis = self.hamiltonian.paulis
        terms = [k for k in np.flatnonzero(self._angles.any(axis=0)).tolist() if paulis[k].support]
        splits = candidate_splits(paulis, terms)
        exponentials = Exponentials(paulis, self._neighbours(terms))
        backwards = self._place(splits[0], exponentials)
        arrangements = [self._arrange(split, exponentials) for split in splits]
        _, groups = min(arrangements, key=lambda arrangement: arrangement[0])

        factors = [(splits[0].central, [self._angles.sum(axis=0)]), *self._factors(groups)]
        operations: list[Operation] = []
        for number, (group, angles) in enumerate(factors, 1):
            for block in group:
                operations += exponentials.operations(block, angles)
            context.report(number, len(factors))
        gates = map(_as_matrix, fuse(operations))
        return write_emitted(gates, self.qubits, self._gate, backwards=backwards)

    @property
    def _gate(self) -> str:
        return self.device.gate if self.device else "cz"

    @functools.cached_property
    def _angles(self) -> np.ndarray:
        """The length of each stage times H's coefficients at its middle, by (stage, term)."""
        lengths = np.tile(STAGES[self.order], self.steps) * self.duration / self.steps
        middles = np.cumsum(lengths) - lengths / 2
        coefficients = [self.hamiltonian.real_coefficients(time) for time in middles.tolist()]
        return lengths[:, None] * np.array(coefficients)

    def _neighbours(self, terms: Iterable[int]) -> nx.Graph | None:
        """Return the pairs of wires that have a coupler on the device, wherever H is put."""
        if self.device is None:
            return None
        graph = nx.empty_graph(len(self.qubits))
        supports = (self.hamiltonian.paulis[term].support for term in terms)
        graph.add_edges_from(tuple(bits_of(mask)) for mask in supports if mask.bit_count() == 2)
        if fit_as_they_are(self.qubits, [], self.device):
            wire_of = {qubit: wire for wire, qubit in enumerate(self.qubits)}
            couplers = self.device.graph.subgraph(self.qubits).edges
            graph.add_edges_from((wire_of[first], wire_of[second]) for first, second in couplers)
        return graph

    def _place(self, split: Split, exponentials: Exponentials) -> set[tuple[int, int]]:
        """Check that H fits the device. Return the (target, control) of each one-way coupler."""
        if self.device is None:
            return set()
        blocks = itertools.chain(split.central, *split.groups)
        bonds = sorted({bond for block in blocks for bond in exponentials.bonds(block)})
        layout = embed(
            self.qubits, [(self.qubits[a], self.qubits[b]) for a, b in bonds], self.device
        )
        wire_at = {layout[qubit]: wire for wire, qubit in enumerate(self.qubits)}
        return {
            (wire_at[target], wire_at[control])
            for control, target in self.device.directions
            if control in wire_at and target in wire_at
        }

    def _arrange(self, split: Split, exponentials: Exponentials) -> tuple[int, list[Group]]:
        """Return the layers that the split takes at most, and its groups as H₁, …, Hₖ."""
        # No coefficient vanishes here that is needed at some time.
        angles = [abs(self._angles).max(axis=0)]
        depths = []
        for group in split.groups:
            gates = [gate for block in group for gate in exponentials.operations(block, angles)]
            depths.append(_count_layers(fuse(gates), self._gate))
        if self.order == 1 or len(depths) < 2:
            return len(self._angles) * sum(depths), [split.fields, *split.groups]

        # Hₖ comes once in a stage, and the halves of H₁ merge: these are the two deepest groups.
        *others, outer, inner = sorted(range(len(depths)), key=depths.__getitem__)
        per_stage = 2 * sum(depths) - depths[outer] - depths[inner]
        groups = [split.groups[number] for number in (outer, *others, inner)]
        # As H₂, the fields part no halves.
        groups.insert(1, split.fields)
        return len(self._angles) * per_stage + depths[outer], groups

    def _factors(self, groups: Sequence[Group]) -> Iterator[tuple[Group, list[np.ndarray]]]:
        """Yield each exponential's group, in time order, with the angles of the halves in it."""
        groups = [group for group in groups if group]
        sweep = [(number, 1.0) for number in range(len(groups))]
        if self.order > 1:
            halves = [(number, 0.5) for number, _ in sweep[:-1]]
            sweep = [*halves, *sweep[-1:], *reversed(halves)]
        pieces = ((number, share * row) for row in self._angles for number, share in sweep)
        for number, run in itertools.groupby(pieces, key=lambda piece: piece[0]):
            yield groups[number], [angles for _, angles in run]


def _count_layers(operations: Iterable[Operation], gate: str) -> int:
    depths: dict[int, int] = defaultdict(int)
    for two in (operation for operation in operations if isinstance(operation, Two)):
        depth = max(depths[two.first], depths[two.second]) + native_count(two.axes, gate)
        depths.update(dict.fromkeys(two.wires, depth))
    return max(depths.values(), default=0)


def _as_matrix(operation: Operation) -> FusedGate:
    if isinstance(operation, Two):
        # An interaction is the same with its wires exchanged.
        matrix = interaction_matrix(angle.offset for angle in operation.axes)
        return FusedGate(tuple(sorted(operation.wires)), matrix)
    assert isinstance(operation, One) and isinstance(operation.factor, Constant)
    return FusedGate((operation.wire,), su2.to_matrix(operation.factor.gate))
