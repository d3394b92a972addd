"""What layers of bricks cost in native gates, and the circuits that a depth allows."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

from vqs_cirq.compiler.synthesis.native_blocks import first_layer_depth
from vqs_cirq.hardware.gates.catalogue import native_gate
from vqs_cirq.simulators.tensors.bricks import LayerKind
from vqs_cirq.simulators.tensors.variational import Trial


@dataclasses.dataclass(frozen=True)
class Allowance:
    """A depth, in layers of the native gate of this name."""

    depth: int
    gate: str

    def depth_of(self, kinds: Sequence[LayerKind]) -> int:
        """Return the depth of these layers. The first has only the states of pairs to prepare."""
        native = native_gate(self.gate)
        depths = {LayerKind.LOCAL: 0, LayerKind.PLANAR: native.count([0.0])}
        layers = [depths.get(kind, native.count([])) for kind in kinds]
        return sum(layers[1:]) + (first_layer_depth(native) if layers[0] else 0)

    def holds(self, kinds: Sequence[LayerKind]) -> bool:
        """Tell whether these layers are within the depth."""
        return self.depth_of(kinds) <= self.depth

    def deepen(self, trial: Trial) -> Trial | None:
        """Return the same state with idle layers at its end, if there is room for any.

        They are at least three, since fewer often find nothing to do, and half as many as the old.
        """
        kinds = trial.bricks.kinds
        counts = range(max(3, len(kinds) // 2), 0, -1)
        additions = [*((LayerKind.GENERAL,) * count for count in counts), (LayerKind.PLANAR,)]
        for addition in additions:
            if self.holds(kinds + addition):
                bricks = trial.bricks.add_idle_layers(kinds + addition)
                return dataclasses.replace(trial, bricks=bricks)
        return None
