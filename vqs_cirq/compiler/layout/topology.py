"""A device's coupling graph and error rates, as arrays over numbered qubits."""

from __future__ import annotations

import functools

import cirq
import numpy as np
import scipy.sparse.csgraph

from vqs_cirq.hardware.device import Device

# A cost added to every two-qubit gate, so that fewer is still better on a device with no
# calibration. A judgement: it is small beside the error of a real gate.
_NOMINAL_ERROR = 1e-4
# A gate's error is capped at this, so that its cost stays finite.
_LARGEST_ERROR = 0.999
# The distance, and the cost, between qubits that no path joins.
UNREACHABLE = 10**6


class Topology:
    """A device in arrays. Its costs are −log fidelities, so that they add.

    Attributes:
        qubits: The device's qubits, sorted. All arrays are in this order.
        index: The position of each qubit in `qubits`.
        coupler_cost: The cost of one gate between two qubits, or 0 where there is no coupler.
        neighbours: The qubits that each is coupled to.
        hops: The number of couplers between two qubits.
        hop_lists: `hops` as lists, which are quicker to index one entry at a time.
        sorted_hops: Each row of `hops` in ascending order.
        path_cost: The cost of one gate on each coupler of the best path between two qubits.
        capacity: The number of qubits in the largest connected part.
        typical_cost: The median cost of a coupler.
        gate_cost: The cost of a one-qubit gate on each qubit.
        readout_cost: The cost of measuring each qubit.
        cost_per_ns: The cost of each qubit's relaxation and dephasing in a nanosecond.
    """

    def __init__(self, device: Device) -> None:
        self.device = device
        self.qubits: list[cirq.Qid] = sorted(device.qubits)
        self.index = {qubit: k for k, qubit in enumerate(self.qubits)}
        self.coupler_cost = _coupler_costs(device, self.index)
        self.neighbours: list[list[int]] = [
            np.flatnonzero(row).tolist() for row in self.coupler_cost
        ]

        graph = scipy.sparse.csr_array(self.coupler_cost)
        hops = scipy.sparse.csgraph.shortest_path(graph, unweighted=True)
        costs = scipy.sparse.csgraph.shortest_path(graph)
        self.hops = np.minimum(hops, UNREACHABLE).astype(int)
        self.hop_lists: list[list[int]] = self.hops.tolist()
        self.sorted_hops = np.sort(self.hops, axis=1)
        self.path_cost = np.where(self.hops == 1, self.coupler_cost, np.minimum(costs, UNREACHABLE))
        self.capacity = int((self.hops < UNREACHABLE).sum(axis=1).max(initial=0))
        self.typical_cost = float(np.median(graph.data)) if graph.nnz else _NOMINAL_ERROR

        ratings = [device.rated(qubit) for qubit in self.qubits]
        gate_error = np.array([rating.gate_error for rating in ratings])
        misread_zero = np.array([rating.readout_error_0 for rating in ratings])
        misread_one = np.array([rating.readout_error_1 for rating in ratings])
        t1 = np.array([rating.t1_ns for rating in ratings], float)
        tphi = np.array([rating.tphi_ns for rating in ratings], float)
        self.gate_cost = -np.log1p(-gate_error)
        self.readout_cost = -np.log1p(-(misread_zero + misread_one) / 2)
        self.cost_per_ns = 1 / (2 * t1) + 1 / (2 * tphi)

    def path(self, first: int, last: int) -> list[int]:
        """Return the qubits along the best of the shortest paths between two that are joined."""
        hops_left = self.hop_lists[last]
        path = [first]
        while path[-1] != last:
            qubit = path[-1]
            nearer = [
                other for other in self.neighbours[qubit] if hops_left[other] < hops_left[qubit]
            ]
            costs = self.coupler_cost[qubit, nearer] + self.path_cost[last, nearer]
            path.append(nearer[int(costs.argmin())])
        return path


def _coupler_costs(device: Device, index: dict[cirq.Qid, int]) -> np.ndarray:
    costs = np.zeros((len(index), len(index)))
    for first, second in device.couplers:
        error = min(max(device.rated((first, second)).gate_error, 0), _LARGEST_ERROR)
        cost = _NOMINAL_ERROR - np.log1p(-error)
        costs[index[first], index[second]] = cost
        costs[index[second], index[first]] = cost
    return costs


@functools.lru_cache(maxsize=8)
def topology_of(device: Device) -> Topology:
    """Return the topology of `device`, which is computed once."""
    return Topology(device)
