"""The price of a rotation: what it adds to a circuit, in two-qubit gates of typical quality."""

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

# The price of a parameter, in two-qubit gates: even a rotation with no such gate needs circuits for
# its row of M. A judgement: a lower price gives fewer two-qubit gates and more parameters.
_PARAMETER = 0.2

# For each wire, the commuting rotations on a pair that it ends with, which the compiler fuses.
_Runs = dict[int, list[Pauli]]


@dataclasses.dataclass(frozen=True)
class Prices:
    """The rule that prices rotations. With no `device`, each further qubit costs two CNOTs.

    Attributes:
        layout: The device's qubit for each wire.
        depth_price: What a rotation pays for each layer by which it deepens the circuit.
    """

    device: Device | None = None
    layout: Sequence[cirq.Qid] = ()
    depth_price: float = 0.0

    def allows(self, axis: Axis) -> bool:
        """Return whether the rotation needs no SWAP.

        An excitation is always allowed, and is left to the compiler's SWAP network.
        """
        if not self.device or len(axis.strings) != 1:
            return True
        qubits = [self.layout[wire] for wire in axis.strings[0].letters]
        return all(self.device.graph.has_edge(a, b) for a, b in itertools.pairwise(qubits))

    def __call__(self, axes: Sequence[Axis], earlier: Sequence[Axis]) -> np.ndarray:
        """Price each axis as if it came straight after the rotations about `earlier`."""
        runs = _final_runs(earlier) if self.device else {}
        # Each further string of an axis shares the ladder of the first, but for about one gate.
        gates = [self._gates(axis.strings[0], runs) + len(axis.strings) - 1 for axis in axes]
        added_depths = _added_depths(axes, earlier) if self.depth_price else 0
        return np.array(gates) + _PARAMETER + self.depth_price * added_depths

    def _gates(self, string: Pauli, runs: _Runs) -> float:
        if self.device is None:
            return 2 * (string.support.bit_count() - 1)
        topology = topology_of(self.device)
        gate = native_gate(self.device.gate)
        places = [topology.index[self.layout[wire]] for wire in string.letters]
        path_cost = sum(topology.path_cost[pair] for pair in itertools.pairwise(places))

        def count_native_gates(rotations: int) -> int:
            # Each rotation of a run takes up one of the interaction's three coefficients.
            return gate.count([0.0] * (3 - rotations)) if rotations else 0

        length = len(_run_ending_with(string, runs))
        added = count_native_gates(length) - count_native_gates(length - 1)
        return float(added * path_cost / topology.typical_cost)


# The prices of an all-to-all machine, on which depth is free.
WITHOUT_DEVICE = Prices()


def _added_depths(axes: Sequence[Axis], earlier: Sequence[Axis]) -> np.ndarray:
    """Return the layers of two-qubit gates that each axis would add after those `earlier`."""
    depths: dict[int, int] = defaultdict(int)

    def last_layer(axis: Axis) -> int:
        wires = list(bits_of(axis.support))
        return max(depths[wire] for wire in wires) + 2 * (len(wires) - 1)

    for axis in earlier:
        depths.update(dict.fromkeys(bits_of(axis.support), last_layer(axis)))
    last_layers = np.array([last_layer(axis) for axis in axes])
    return np.maximum(last_layers - max(depths.values(), default=0), 0)


def _final_runs(axes: Sequence[Axis]) -> _Runs:
    runs: _Runs = {}
    for axis in axes:
        for string in axis.strings:
            runs.update(dict.fromkeys(string.letters, _run_ending_with(string, runs)))
    return runs


def _run_ending_with(string: Pauli, runs: _Runs) -> list[Pauli]:
    """Return its wires' run with this string, if it fuses with that; or else the string alone."""
    run = runs.get(min(string.letters), [])
    is_pair = string.support.bit_count() == 2
    if not is_pair or string in run or any(runs.get(wire) is not run for wire in string.letters):
        return [string]
    fuses = all(other.support == string.support and other.commutes(string) for other in run)
    return [*run, string] if fuses else [string]


def device_of(device: DeviceLike | None, backend: Backend) -> Device | None:
    """Return the device whose couplers set the prices: the user's, or else the backend's."""
    source = device or backend.capabilities.device
    if source is None:
        return None
    # Not at the top: with no device, a run does without cirq_google.
    from vqs_cirq.hardware.loading import load_device

    return load_device(source)
