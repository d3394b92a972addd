"""Zero-noise extrapolation also runs each native gate G as G·G†·G, and extends the line to zero.

The estimate is (3·r₁ − r₃)/2, by Richardson's rule (Temme, Bravyi and Gambetta, arXiv 1612.02058).
"""

from __future__ import annotations

import dataclasses

import cirq

from vqs_cirq.compiler.plan.shape import Placed, Site, angle_site
from vqs_cirq.compiler.synthesis.sequences import as_one_native
from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.catalogue import native_gate
from vqs_cirq.scheduler.mitigation.base import Mitigation
from vqs_cirq.scheduler.mitigation.variants import Variant


class Extrapolation(Mitigation):
    """From the noise scales 1 and 3, the value at 0 is 3/2 of the first less 1/2 of the second."""

    name = "zne"
    synonyms = ("zero_noise_extrapolation",)
    # The folded circuit has a quarter of the shots.
    shot_factor = 4
    leaves = 0.35

    def variants(self, variant: Variant) -> list[Variant]:
        if not variant.shape.pairs:
            return [variant]
        # The variance is least with shots in proportion to the sizes of the weights.
        return [
            dataclasses.replace(own, weight=weight * variant.weight, share=share * variant.share)
            for own, weight, share in ((variant, 1.5, 0.75), (_folded(variant), -0.5, 0.25))
        ]


def _folded(variant: Variant) -> Variant:
    shape, native = variant.shape, native_gate(variant.shape.gate)
    around_inverse = as_one_native(cirq.unitary(native.gate).conj().T, shape.gate)
    if native.is_continuous:
        around_inverse = [(su2.PAULIS["X"], su2.ONE)] * 2
    layers: list[tuple[Placed, ...]] = []
    extras: dict[Site, su2.Su2] = {}
    new_layer = []
    for layer in shape.layers:
        new_layer.append(len(layers))
        layers.append(layer)
        pairs = tuple(step for step in layer if len(step) == 2)
        for gates in around_inverse if pairs else ():
            extras |= {(len(layers), q): g for p in pairs for q, g in zip(p, gates, strict=True)}
            layers.append(pairs)
    new_layer.append(len(layers))
    idle = tuple((new_layer[layer], qubit) for layer, qubit in shape.idle_sites)
    sources = {(new_layer[layer], qubit): k for (layer, qubit), k in variant.sources.items()}
    for old, pair in shape.pairs if native.is_continuous else ():
        own = variant.sources[angle_site(old, pair)]
        sources |= {angle_site(new_layer[old] + later, pair): own for later in (1, 2)}
    return Variant(
        dataclasses.replace(shape, layers=tuple(layers), idle_sites=idle),
        sources,
        extras | {(new_layer[layer], qubit): g for (layer, qubit), g in variant.extras.items()},
    )
