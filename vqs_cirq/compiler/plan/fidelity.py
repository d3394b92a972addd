"""An estimate of a native circuit's fidelity from the device's calibration data."""

from __future__ import annotations

import math

from vqs_cirq.compiler.layout.topology import topology_of
from vqs_cirq.compiler.plan.native import NativeCircuit
from vqs_cirq.hardware.device import Device


def estimated_fidelity(native: NativeCircuit, device: Device) -> float:
    """Return the probability of no error in any gate, readout or idle stretch.

    A gate's error already holds the decay during that gate, and a qubit still in |0⟩ has none.
    """
    shape = native.shape
    topology = topology_of(device)
    index = [topology.index[qubit] for qubit in shape.qubits]
    one_qubit_ns, two_qubit_ns, measurement_ns = device.durations
    layer_ns = [
        measurement_ns if any(len(step) == 1 for step in layer) else two_qubit_ns
        for layer in shape.layers
    ]
    for layer, nanoseconds in shape.waits:
        layer_ns[layer] = nanoseconds
    idle_sites = set(shape.idle_sites)

    # The cost is the −log fidelity of everything but the two-qubit gates.
    cost = sum(topology.readout_cost[index[qubit]] for _, qubit in shape.columns)
    idle_ns: dict[int, float] = {}
    for (layer, qubit), is_active in zip(shape.sites, native.active.tolist(), strict=True):
        if qubit < 0:
            break  # The rest are the angles of continuous gates.
        if qubit not in idle_ns:
            # Start from all the time after the qubit's first site, and take its gates off that.
            one_qubit_moments = len(layer_ns) - layer + 1
            idle_ns[qubit] = sum(layer_ns[layer:]) + one_qubit_ns * one_qubit_moments
        has_step = layer < len(layer_ns) and (layer, qubit) not in idle_sites
        busy_ns = two_qubit_ns if has_step else 0
        if is_active:
            busy_ns += one_qubit_ns
            cost += topology.gate_cost[index[qubit]]
        idle_ns[qubit] -= busy_ns
    cost += sum(time * topology.cost_per_ns[index[qubit]] for qubit, time in idle_ns.items())

    couplers = (device.rated((shape.qubits[a], shape.qubits[b])) for _, (a, b) in shape.pairs)
    survival = math.prod(1 - coupler.gate_error for coupler in couplers)
    return survival * math.exp(-cost)
