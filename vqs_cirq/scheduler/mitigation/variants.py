"""A circuit's shape as mitigation changes it: folded and decoupled."""

from __future__ import annotations

import dataclasses
import functools
import itertools

import cirq
import numpy as np

from vqs_cirq.compiler.plan.shape import Shape, Site, Step
from vqs_cirq.compiler.synthesis.sequences import as_one_native
from vqs_cirq.hardware.device import NATIVE_GATES
from vqs_cirq.hardware.gates import su2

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
    number = shape.site_numbers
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
        for qubit, times in changed.times.items():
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
