"""A price is what a rotation adds to a circuit, in two-qubit gates of typical quality."""

from __future__ import annotations

import dataclasses
import itertools
from collections import defaultdict
from collections.abc import Sequence

import cirq
import numpy as np

from vqs_cirq.backend.protocol import Backend
from vqs_cirq.compiler.layout.topology import topology_of
from vqs_cirq.hardware.device import Device, DeviceLike
from vqs_cirq.hardware.gates.catalogue import native_gate
from vqs_cirq.model.operators.pauli import Pauli, bits_of
from vqs_cirq.model.rotations import Axis

# A rotation that needs no further gate of two qubits still needs circuits for its row of M.
_PARAMETER = 0.2


@dataclasses.dataclass(frozen=True)
class Prices:
    """These are the prices of rotations. With no `device`, each further qubit costs two CNOTs.

    Attributes:
        layout: The device's qubit for each wire.
        depth_price: What a rotation pays for each layer by which it deepens the circuit.
    """

    device: Device | None = None
    layout: Sequence[cirq.Qid] = ()
    depth_price: float = 0.0

    def allows(self, axis: Axis) -> bool:
        """Tell whether its rotation needs no SWAP.

        An excitation is left to the compiler's network.
        """
        device, places = self.device, self.layout
        pairs = itertools.pairwise(axis.strings[0].letters if len(axis.strings) == 1 else ())
        return not device or all(device.graph.has_edge(places[a], places[b]) for a, b in pairs)

    def __call__(self, axes: Sequence[Axis], earlier: Sequence[Axis]) -> np.ndarray:
        """Price each axis as if it came straight after the rotations about `earlier`."""
        # The commuting rotations that a pair of wires ends with, which the compiler fuses.
        runs: dict[int, list[Pauli]] = {}
        for string in itertools.chain(*(axis.strings for axis in earlier if self.device)):
            run = _joined(runs.get(min(string.letters), []), string, runs)
            runs |= dict.fromkeys(string.letters, run)
        # Each further string of an axis shares the ladder of the first, but for about one gate.
        gates = [self._gates(axis.strings[0], runs) + len(axis.strings) - 1 for axis in axes]
        deepening = _deepening(axes, earlier) if self.depth_price else 0
        return np.array(gates) + _PARAMETER + self.depth_price * deepening

    def _gates(self, string: Pauli, runs: dict[int, list[Pauli]]) -> float:
        if self.device is None:
            return 2 * (string.support.bit_count() - 1)
        topology, gate = topology_of(self.device), native_gate(self.device.gate)
        places = [topology.index[self.layout[wire]] for wire in string.letters]
        quality = sum(topology.path_cost[pair] for pair in itertools.pairwise(places))
        axes = len(_joined(runs.get(min(string.letters), []), string, runs))
        counts = [gate.count([0.0] * (3 - used)) if used else 0 for used in (axes - 1, axes)]
        return float((counts[1] - counts[0]) * quality / topology.typical_cost)


def _deepening(axes: Sequence[Axis], earlier: Sequence[Axis]) -> np.ndarray:
    """Return the layers of two-qubit gates that each axis would add after those `earlier`."""
    depths: dict[int, int] = defaultdict(int)

    def end(axis: Axis) -> int:
        wires = list(bits_of(axis.support))
        return max(depths[wire] for wire in wires) + 2 * (len(wires) - 1)

    for axis in earlier:
        depths |= dict.fromkeys(bits_of(axis.support), end(axis))
    return np.maximum(np.array(list(map(end, axes))) - max(depths.values(), default=0), 0)


def _joined(run: list[Pauli], string: Pauli, runs: dict[int, list[Pauli]]) -> list[Pauli]:
    """Return the run with this string, if it fuses with it; or else the string alone."""
    is_pair = string.support.bit_count() == 2 and all(runs.get(w) is run for w in string.letters)
    fuses = is_pair and all(s.support == string.support and s.commutes(string) for s in run)
    return [*run, string] if fuses and string not in run else [string]


def device_of(given: DeviceLike | None, backend: Backend) -> Device | None:
    """Return the device whose couplers set the prices: the given one, or else the backend's."""
    source = given or backend.capabilities.device
    if source is None:
        return None
    # Not at the top: with no device, a run does without cirq_google.
    from vqs_cirq.hardware.loading import load_device

    return load_device(source)
