"""Dynamical decoupling: a spin echo in every wait, against slow drifts of a qubit's frequency.

X·exp(−iεZ)·X·exp(−iεZ) is the identity for any ε (Viola and Lloyd, arXiv quant-ph/9803057).
"""

from __future__ import annotations

import dataclasses
import itertools

from vqs_cirq.hardware.gates import su2
from vqs_cirq.scheduler.mitigation.base import Mitigation
from vqs_cirq.scheduler.mitigation.variants import Variant


class Decoupling(Mitigation):
    """An echo of one X in the middle of each wait, and a second in the gate that ends the wait."""

    name = "decoupling"
    synonyms = ("dd", "dynamical_decoupling")

    def variants(self, variant: Variant) -> list[Variant]:
        flip = su2.PAULIS["X"]
        extras = dict(variant.extras)
        echo_sites = []
        for qubit, times in variant.shape.times.items():
            for start, end in itertools.pairwise(times):
                if end - start > 1:
                    middle = (start + end + 1) // 2
                    echo_sites.append((middle, qubit))
                    extras[middle, qubit] = flip
                    extras[end, qubit] = su2.product(extras.get((end, qubit), su2.ONE), flip)
        idle_sites = (*variant.shape.idle_sites, *echo_sites)
        shape = dataclasses.replace(variant.shape, idle_sites=idle_sites)
        return [dataclasses.replace(variant, shape=shape, extras=extras)]
