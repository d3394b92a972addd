"""A circuit's shape as mitigation changes it: folded, decoupled and twirled."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections import defaultdict

import cirq
import numpy as np

from vqs_cirq.compiler import su2
from vqs_cirq.compiler.interactions import split
from vqs_cirq.compiler.shape import Shape, Site, Step
from vqs_cirq.compiler.synthesis.sequences import as_one_native, joined
from vqs_cirq.hardware.device import NATIVE_GATES

_X = su2.PAULIS["X"]


@dataclasses.dataclass(frozen=True, eq=False)
class Variant:
    """A shape that does the same as another, ideally.

    The gate at each site is the other's gate number `sources` (the identity for −1), applied after
    the fixed gate `extras`.
    """

    shape: Shape
    sources: np.ndarray
    extras: np.ndarray

    def gates(self, original: np.ndarray) -> np.ndarray:
        """This shape's gates from the other's. The axes are (α and β, row, site)."""
        padded = np.concatenate([original, np.ones_like(original[:, :, :1])], axis=2)
        padded[1, :, -1] = 0
        return np.array(su2.product(padded[:, :, self.sources], self.extras[:, None, :]))

    def active(self, original: np.ndarray) -> np.ndarray:
        """The sites that need a gate, given those of the other shape."""
        fixed = np.array([not su2.is_identity(gate) for gate in self.extras.T.tolist()])
        return self.shape.alternating(np.append(original, False)[self.sources] | fixed)


@functools.lru_cache(maxsize=4096)
def variant_of(shape: Shape, folded: bool, decoupled: bool) -> Variant:
    """`shape`, with each native gate G as G·G†·G if `folded`, and with echoes if `decoupled`."""
    layers: list[tuple[Step, ...]] = []
    sources: dict[Site, int] = {}
    extras: dict[Site, su2.Su2] = {}
    number = {site: k for k, site in enumerate(shape.sites)}
    around = as_one_native(cirq.unitary(NATIVE_GATES[shape.gate]).conj().T, shape.gate)
    for old, layer in enumerate(shape.layers):
        sources |= {(len(layers), q): number[old, q] for step in layer for q in step}
        layers.append(layer)
        pairs = tuple(step for step in layer if len(step) == 2)
        for gates in around if folded and pairs else ():
            extras |= {(len(layers), q): g for p in pairs for q, g in zip(p, gates, strict=True)}
            layers.append(pairs)
    sources |= {(len(layers), q): number[len(shape.layers), q] for q in shape.measured}

    changed = dataclasses.replace(shape, layers=tuple(layers))
    if decoupled:
        # One X in the middle of a wait, and a second merged into the gate that ends it.
        echoes = []
        for qubit, times in _times_by_qubit(changed).items():
            for start, end in itertools.pairwise(times):
                if end - start > 1:
                    echoes.append(((start + end + 1) // 2, qubit))
                    extras[end, qubit] = su2.product(extras.get((end, qubit), su2.ONE), _X)
        extras |= dict.fromkeys(echoes, _X)
        changed = dataclasses.replace(changed, idle_sites=tuple(echoes))
    return Variant(
        changed,
        np.array([sources.get(site, -1) for site in changed.sites]),
        np.array([extras.get(site, su2.ONE) for site in changed.sites]).T,
    )


def _times_by_qubit(shape: Shape) -> dict[int, list[int]]:
    times = defaultdict(list)
    for layer, qubit in shape.sites:
        times[qubit].append(layer)
    return times


@functools.lru_cache(maxsize=4096)
def _twirl_sites(shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    """The sites before and after each qubit of each native gate; −1 where none follows."""
    number = {site: k for k, site in enumerate(shape.sites)}
    following = {
        (start, qubit): number[end, qubit]
        for qubit, times in _times_by_qubit(shape).items()
        for start, end in itertools.pairwise(times)
    }
    sites = [(layer, qubit) for layer, pair in shape.pairs for qubit in pair]
    before, after = [number[s] for s in sites], [following.get(s, -1) for s in sites]
    return np.array(before, int), np.array(after, int)


@functools.cache
def _twirls(gate: str) -> np.ndarray:
    """Paulis before the native gate, and the local gates after it that undo them.

    The axes are (α and β, choice, before or after, qubit). CZ has all 16 choices. The other gates
    keep only the Paulis that they carry to local gates.
    """
    native = cirq.unitary(NATIVE_GATES[gate])
    found = []
    for pair in itertools.product(su2.PAULIS.values(), repeat=2):
        before = np.kron(*map(su2.to_matrix, pair))
        first, axes, second = split(native @ before.conj().T @ native.conj().T)
        if all(angle.is_zero for angle in axes):
            found.append([pair, joined([first], [second])[0]])
    return np.moveaxis(np.array(found), -1, 0)


def twirled(shape: Shape, gates: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """`gates` with a random Pauli before each native gate, undone at each qubit's next site."""
    before, after = _twirl_sites(shape)
    table = _twirls(shape.gate)
    rows = gates.shape[1]
    chosen = table[:, generator.integers(table.shape[1], size=(rows, len(shape.pairs)))]
    paulis, undoing = (chosen[:, :, :, side].reshape(2, rows, len(before)) for side in (0, 1))
    result = gates.copy()
    result[:, :, before] = su2.product(paulis, result[:, :, before])
    kept = after >= 0
    result[:, :, after[kept]] = su2.product(result[:, :, after[kept]], undoing[:, :, kept])
    return result
