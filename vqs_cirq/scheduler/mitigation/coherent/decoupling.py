"""Dynamical decoupling puts an echo in every wait, against slow drifts.

X·exp(−iεZ)·X·exp(−iεZ) is the identity for any ε (Viola and Lloyd, arXiv quant-ph/9803057).
"""

from __future__ import annotations

import dataclasses
import itertools

from vqs_cirq.hardware.gates import su2
from vqs_cirq.scheduler.mitigation.base import Mitigation
from vqs_cirq.scheduler.mitigation.variants import Variant


class Decoupling(Mitigation):
    """This puts one X in the middle of a wait, and merges a second into the gate that ends it."""

    name = "decoupling"
    synonyms = ("dd", "dynamical_decoupling")

    def variants(self, variant: Variant) -> list[Variant]:
        flip = su2.PAULIS["X"]
        extras, echoes = dict(variant.extras), []
        for qubit, times in variant.shape.times.items():
            for start, end in itertools.pairwise(times):
                if end - start > 1:
                    echoes.append(((start + end + 1) // 2, qubit))
                    extras[end, qubit] = su2.product(extras.get((end, qubit), su2.ONE), flip)
        extras |= dict.fromkeys(echoes, flip)
        shape = dataclasses.replace(variant.shape, idle_sites=(*variant.shape.idle_sites, *echoes))
        return [dataclasses.replace(variant, shape=shape, extras=extras)]
