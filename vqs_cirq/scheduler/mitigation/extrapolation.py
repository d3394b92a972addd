"""Zero-noise extrapolation by gate folding.

Each native gate G is also run as G·G†·G, which triples its noise. The line through the readings r₁
and r₃ at the noise scales 1 and 3 is extended to the scale 0:

    r₀ = (3·r₁ − r₃)/2

That is Richardson extrapolation, as in Temme, Bravyi and Gambetta, arXiv 1612.02058.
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

# Richardson's weights of the readings at the noise scale 1,
_PLAIN_WEIGHT = 1.5
# and at the noise scale 3.
_FOLDED_WEIGHT = -0.5


class Extrapolation(Mitigation):
    """Linear zero-noise extrapolation from the noise scales 1 and 3."""

    name = "zne"
    synonyms = ("zero_noise_extrapolation",)
    # The folded circuit has a quarter of the shots.
    shot_factor = 4
    leaves = 0.35

    def variants(self, variant: Variant) -> list[Variant]:
        if not variant.shape.pairs:
            return [variant]

        def weigh(scaled: Variant, weight: float) -> Variant:
            # The variance is least with shots in proportion to the sizes of the weights.
            share = abs(weight) / (abs(_PLAIN_WEIGHT) + abs(_FOLDED_WEIGHT))
            return dataclasses.replace(
                scaled, weight=weight * variant.weight, share=share * variant.share
            )

        return [weigh(variant, _PLAIN_WEIGHT), weigh(_fold_gates(variant), _FOLDED_WEIGHT)]


def _fold_gates(variant: Variant) -> Variant:
    """Return the variant with G·G†·G in place of each native gate G."""
    shape = variant.shape
    native = native_gate(shape.gate)
    # The chip runs G† as G, between these two layers of one-qubit gates.
    if native.is_continuous:
        around_inverse = [(su2.PAULIS["X"], su2.ONE)] * 2
    else:
        around_inverse = as_one_native(cirq.unitary(native.gate).conj().T, shape.gate)

    layers: list[tuple[Placed, ...]] = []
    extras: dict[Site, su2.Su2] = {}
    new_layer_numbers = []
    for layer in shape.layers:
        new_layer_numbers.append(len(layers))
        layers.append(layer)
        pairs = tuple(step for step in layer if len(step) == 2)
        if not pairs:
            continue
        for first_gate, second_gate in around_inverse:
            for first, second in pairs:
                extras[len(layers), first] = first_gate
                extras[len(layers), second] = second_gate
            layers.append(pairs)
    new_layer_numbers.append(len(layers))  # For the sites before the final measurement.

    def move(site: Site) -> Site:
        layer, qubit = site
        return new_layer_numbers[layer], qubit

    extras.update({move(site): gate for site, gate in variant.extras.items()})
    sources = {move(site): source for site, source in variant.sources.items()}
    if native.is_continuous:
        # Both copies of a gate have its angle.
        for number, pair in shape.pairs:
            source = variant.sources[angle_site(number, pair)]
            for copy in (1, 2):
                sources[angle_site(new_layer_numbers[number] + copy, pair)] = source
    idle_sites = tuple(move(site) for site in shape.idle_sites)
    waits = tuple((new_layer_numbers[layer], length) for layer, length in shape.waits)
    folded = dataclasses.replace(shape, layers=tuple(layers), idle_sites=idle_sites, waits=waits)
    return Variant(folded, sources, extras)
