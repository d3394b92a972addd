"""A circuit's fidelity is estimated here from calibration data."""

from __future__ import annotations

import math

from vqs_cirq.compiler.layout.topology import topology_of
from vqs_cirq.compiler.plan.native import NativeCircuit
from vqs_cirq.hardware.device import Device


def estimated_fidelity(native: NativeCircuit, device: Device) -> float:
    """Return the probability of no error in any gate, readout or idle stretch.

    A gate's error already holds the decay during that gate, and a qubit still in |0⟩ has none.
    """
    shape, topology = native.shape, topology_of(device)
    index = [topology.index[qubit] for qubit in shape.qubits]
    one_ns, two_ns, measurement_ns = device.durations
    lengths = [measurement_ns if min(map(len, layer)) == 1 else two_ns for layer in shape.layers]
    cost = sum(topology.readout_cost[index[qubit]] for _, qubit in shape.columns)
    idle: dict[int, float] = {}
    for (layer, qubit), active in zip(shape.sites, native.active.tolist(), strict=True):
        if qubit < 0:
            break  # The rest are the angles of continuous gates.
        if qubit not in idle:
            idle[qubit] = sum(lengths[layer:]) + one_ns * (len(lengths) - layer + 1)
        idle[qubit] -= one_ns * active + (two_ns if layer < len(lengths) else 0)
        cost += active * topology.gate_cost[index[qubit]]
    cost += sum(time * topology.cost_per_ns[index[qubit]] for qubit, time in idle.items())
    couplers = (device.rated((shape.qubits[a], shape.qubits[b])) for _, (a, b) in shape.pairs)
    survival = math.prod(1 - coupler.gate_error for coupler in couplers)
    return survival * math.exp(-cost)
