"""Noise amplification by layer folding.

A layer L is run as L·L†·L, with fresh twirls around each of the three. That triples its noise,
whatever the noise is, and nothing has to be learnt. Folding only every k-th layer gives the gain
1 + 2/k, on average over the k ways to choose them. The method is that of Giurgica-Tiron et al.,
arXiv 2005.10921.
"""

from __future__ import annotations

import dataclasses
import fractions

import numpy as np

from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.scheduler.mitigation.amplified.amplifier import Amplifier
from vqs_cirq.scheduler.mitigation.amplified.layers import LayeredCircuit

# The gain 3 is the best for a reading that loses little, and 2 for one that keeps a fifth.
_GAINS = (1.0, 2.0, 3.0)
# The most copies for one gain. Each is a circuit of its own, which a processor must load.
_MOST_COPIES = 4


@dataclasses.dataclass(frozen=True)
class Folding(Amplifier):
    """Zero-noise extrapolation over circuits with folded layers."""

    name = "folding"
    synonyms = ("layer_folding",)

    def obstacle(self, plan: Plan) -> str:
        for gain in self.gains_for(plan):
            if not np.isclose(1 + 2 * float(_folds_per_layer(gain)), gain, atol=0.005):
                return f"folding has only gains in steps of 1/2 or 2/3, and not {gain:g}"
        return super().obstacle(plan)

    def gains_for(self, plan: Plan) -> np.ndarray:
        return np.array(self.gains or _GAINS)

    def copy_count(self, gain: float) -> int:
        return _folds_per_layer(gain).denominator

    def copies(self, circuit: LayeredCircuit, gain: float) -> list[LayeredCircuit]:
        folds, count = _folds_per_layer(gain).as_integer_ratio()
        places = np.arange(len(circuit.stretches) + 1)
        # The folds up to each layer are rounded down, in each copy from another offset.
        return [
            circuit.fold(np.diff((places * folds + offset) // count).tolist())
            for offset in range(count)
        ]


def _folds_per_layer(gain: float) -> fractions.Fraction:
    return fractions.Fraction((gain - 1) / 2).limit_denominator(_MOST_COPIES)
