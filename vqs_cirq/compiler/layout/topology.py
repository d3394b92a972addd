"""A topology holds a device's graph and errors as arrays over numbered qubits."""

from __future__ import annotations

import functools

import cirq
import numpy as np
import scipy.sparse.csgraph

from vqs_cirq.hardware.device import Device

# What a gate is taken to cost on a device with no calibration, so that fewer is still better.
_NOMINAL_ERROR = 1e-4
UNREACHABLE = 10**6


class Topology:
    """This is a device in arrays. Its costs are −log fidelities, so that they add.

    Attributes:
        hops: The number of couplers between two qubits.
        path_cost: The cost of one gate on each coupler of the best path between two qubits.
        capacity: The number of qubits in the largest connected part.
    """

    def __init__(self, device: Device) -> None:
        self.device = device
        self.qubits: list[cirq.Qid] = sorted(device.qubits)
        self.index = {qubit: k for k, qubit in enumerate(self.qubits)}
        count = len(self.qubits)
        self.coupler_cost = np.zeros((count, count))
        for first, second in device.couplers:
            a, b = self.index[first], self.index[second]
            error = device.rated((first, second)).gate_error
            cost = _NOMINAL_ERROR - np.log1p(-min(max(error, 0), 0.999))
            self.coupler_cost[a, b] = self.coupler_cost[b, a] = cost
        self.neighbours: list[list[int]] = [np.flatnonzero(r).tolist() for r in self.coupler_cost]
        graph = scipy.sparse.csr_array(self.coupler_cost)
        hops = scipy.sparse.csgraph.shortest_path(graph, unweighted=True)
        costs = scipy.sparse.csgraph.shortest_path(graph)
        self.hops = np.minimum(hops, UNREACHABLE).astype(int)
        self.hop_lists: list[list[int]] = self.hops.tolist()
        self.path_cost = np.where(self.hops == 1, self.coupler_cost, np.minimum(costs, UNREACHABLE))
        self.capacity = int((self.hops < UNREACHABLE).sum(axis=1).max(initial=0))
        self.typical_cost = float(np.median(graph.data)) if graph.nnz else _NOMINAL_ERROR

        qubit_data = np.array([device.rated(qubit)[:5] for qubit in self.qubits]).reshape(-1, 5)
        gate_error, zero, one, t1, tphi = qubit_data.T
        self.gate_cost = -np.log1p(-gate_error)
        self.readout_cost = -np.log1p(-(zero + one) / 2)
        self.cost_per_ns = 1 / (2 * t1) + 1 / (2 * tphi)

    def path(self, first: int, last: int) -> list[int]:
        """Return the qubits along the best of the shortest paths between two that are joined."""
        path, left = [first], self.hop_lists[last]
        while (here := path[-1]) != last:
            nearer = [qubit for qubit in self.neighbours[here] if left[qubit] < left[here]]
            costs = self.coupler_cost[here, nearer] + self.path_cost[last, nearer]
            path.append(nearer[int(costs.argmin())])
        return path


@functools.lru_cache(maxsize=8)
def topology_of(device: Device) -> Topology:
    """Return the arrays of `device`, made once."""
    return Topology(device)
