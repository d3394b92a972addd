"""A circuit that keeps the numbers of two species: a fermionic swap network of general gates.

On the chain ↑↓↑↓…, no two neighbours are of one species, so no gate could move a particle. In the
order ↑↓ ↓↑ ↑↓ …, each bond between two sites joins two modes of one species. Two layers take turns:

    between the sites    a hop, exp(−iθ·(XX + YY)) with its phases
    on each site         a controlled phase, times the fermionic swap of the two modes

So each species hops on the even and the odd bonds in turn. The last layer swaps only where that
restores the order ↑↓↑↓…. This is the network of Kivlichan et al. (arXiv 1711.04789), with free
angles as in Cade et al. (arXiv 1912.06007).
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from vqs_cirq.algorithms.ground.chain.layers import Allowance
from vqs_cirq.simulators.tensors.bricks import Bricks, LayerKind
from vqs_cirq.simulators.tensors.variational import Trial

_FERMIONIC_SWAP = np.array([[1, 0, 0, 0], [0, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, -1]])
# A layer of hops, and the layer on the sites that follows it.
_ROUND = (LayerKind.PLANAR, LayerKind.GENERAL)


@dataclasses.dataclass(frozen=True, kw_only=True)
class SwapNetwork:
    """The networks within a depth that make this bit string, as long as they are idle.

    Attributes:
        units: The charge of a one on each site, at the circuit's end.
    """

    bits: Sequence[int]
    units: Sequence[int]
    allowance: Allowance

    @property
    def is_affordable(self) -> bool:
        """Whether the depth allows one round."""
        return self.allowance.holds(_ROUND)

    def shallowest(self) -> Trial:
        """Return the idle network from which `deepen` leads to the deepest."""
        pair = self.allowance.depth_of(4 * _ROUND) - self.allowance.depth_of(2 * _ROUND)
        spare = (self.allowance.depth - self.allowance.depth_of(_ROUND)) % pair
        return self._idle(2 if 2 * spare >= pair else 1)

    def deepen(self, trial: Trial) -> Trial | None:
        """Return the same state with two idle rounds in the middle, whose swaps undo each other."""
        old = trial.bricks
        rounds = len(old.kinds) // 2
        if not self.allowance.holds((rounds + 2) * _ROUND):
            return None
        deeper = self._idle(rounds + 2)
        number_at = {place: number for number, place in enumerate(deeper.bricks.places)}
        for (layer, left), factors in zip(old.places, old.factors, strict=True):
            later = layer if layer < rounds else layer + 2 * len(_ROUND)
            deeper.bricks.factors[number_at[later, left]] = factors
        return deeper

    def _idle(self, rounds: int) -> Trial:
        """Return the network whose gates only swap. The modes are followed back from the end."""
        bricks = Bricks.idle(len(self.bits), rounds * _ROUND, parity=1, charge="number")
        bits = list(self.bits)
        units = list(self.units)
        last_layer = len(bricks.kinds) - 1
        for number, (layer, left) in reversed(list(enumerate(bricks.places))):
            is_on_site = layer % 2 == 1
            stays = layer == last_layer and left % 4 == 0
            if is_on_site and not stays and units[left] != units[left + 1]:
                bricks.factors[number, 0] = _FERMIONIC_SWAP
                bits[left : left + 2] = bits[left + 1], bits[left]
                units[left : left + 2] = units[left + 1], units[left]
        return Trial(bricks=bricks, bits=tuple(bits), units=tuple(units))
