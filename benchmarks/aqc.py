"""qiskit-addon-aqc-tensor on the workloads of `deep_states`, for as many seconds as we take.

Usage: python benchmarks/aqc.py neel|tilted|neutron SECONDS jax|explicit, where the last names its
gradient. It needs only that package, with its quimb-jax extra. Its target is made beforehand, and
is not timed. Its ansatz comes from a Trotter circuit with as many layers of gates as ours has.
"""

from __future__ import annotations

import functools
import os
import sys
import threading
from typing import Any

import numpy as np
import quimb
import quimb.tensor
import scipy.optimize
from qiskit import QuantumCircuit
from qiskit_addon_aqc_tensor import generate_ansatz_from_circuit
from qiskit_addon_aqc_tensor.objective import MaximizeStateFidelity
from qiskit_addon_aqc_tensor.simulation import tensornetwork_from_circuit
from qiskit_addon_aqc_tensor.simulation.quimb import QuimbSimulator

SITES = 50
# The weights of XX, YY and ZZ, those of X and Z, the duration, and the layers.
WORKLOADS = {
    "neel": ((1, 1, 1), (0, 0), 0.75, 7),
    "tilted": ((0, 0, 1), (0.75, 0.6), 3, 7),
    "neutron": ((0.25, 0.25, 0.25), (0, 0), 6, 13),
}


def target(name: str) -> Any:
    """Return the true state, as the peer takes it."""
    bonds, fields, duration, _ = WORKLOADS[name]
    x, y, z = map(quimb.pauli, "XYZ")
    bond = sum(weight * (spin & spin) for weight, spin in zip(bonds, (x, y, z), strict=True))
    bits = ("10" if name == "neel" else "00") * (SITES // 2)
    start = quimb.tensor.MPS_computational_state(bits, dtype="complex128")
    if name == "neutron":
        solver = quimb.tensor.DMRG2(quimb.tensor.MPO_ham_heis(SITES), bond_dims=[16, 32])
        solver.solve(tol=1e-5)
        start = solver.state.gate(quimb.Rz(np.pi / 2), SITES // 2 - 1, contract=True)
    terms = quimb.tensor.LocalHam1D(SITES, bond, fields[0] * x + fields[1] * z)
    options = {"dt": duration / 15, "progbar": False, "split_opts": {"max_bond": 32}}
    (state,) = quimb.tensor.TEBD(start, terms, **options).at_times([duration], order=4)
    return quimb.tensor.CircuitMPS(psi0=state / state.norm())


def trotter(name: str) -> QuantumCircuit:
    """Return the circuit of second order, from the workload's bit string or from singlets."""
    bonds, fields, duration, layers = WORKLOADS[name]
    circuit = QuantumCircuit(SITES)
    # Qiskit's rotations turn by half of their angle.
    step = 2 * duration / (layers // 2)
    for site in range(0, SITES, 2) if name != "tilted" else ():
        circuit.x(site)
        if name == "neutron":
            circuit.x(site + 1)
            circuit.h(site)
            circuit.cx(site, site + 1)
    if name == "neutron":
        circuit.rz(np.pi / 2, SITES // 2 - 1)
    for layer in range(layers):
        angle = step / 2 if layer in (0, layers - 1) else step
        for site in range((layer + (name == "neutron")) % 2, SITES - 1, 2):
            for gate, weight in zip((circuit.rxx, circuit.ryy, circuit.rzz), bonds, strict=True):
                gate(angle * weight, site, site + 1)
        if any(fields) and layer < layers - 1:
            circuit.rx(step * fields[0] / 2, range(SITES))
            circuit.rz(step * fields[1] / 2, range(SITES))
    return circuit


def infidelity(circuit: QuantumCircuit, true: Any) -> float:
    """Return the infidelity at a wider bond than the peer's, whose truncation can flatter it."""
    wide = QuimbSimulator(functools.partial(quimb.tensor.CircuitMPS, max_bond=96, cutoff=1e-9))
    state = tensornetwork_from_circuit(circuit, wide).psi
    return float(1 - abs(true.H @ state / state.norm()) ** 2)


if __name__ == "__main__":
    workload = sys.argv[1]
    seconds = float(sys.argv[2])
    gradient = sys.argv[3]
    goal = target(workload)
    true = goal.psi.copy()
    tried = []

    def report() -> None:
        """Print what has been reached, and end even in the middle of a compilation."""
        print(f"{workload}: {len(tried)} evaluations in {seconds:.0f} s", flush=True)
        if tried:
            least, angles = min(tried, key=lambda evaluation: evaluation[0])
            checked = infidelity(ansatz.assign_parameters(angles), true)
            print(f"loss {tried[0][0]:.3g} to {least:.3g}, infidelity {checked:.3g}", flush=True)
        os._exit(0)

    threading.Timer(seconds, report).start()
    ansatz, first = generate_ansatz_from_circuit(trotter(workload), qubits_initially_zero=True)
    factory = functools.partial(quimb.tensor.CircuitMPS, max_bond=32, cutoff=1e-8)
    objective = MaximizeStateFidelity(
        goal, ansatz, QuimbSimulator(factory, autodiff_backend=gradient)
    )

    def loss(angles: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the peer's loss and gradient, and note them."""
        value, slope = objective.loss_function(angles)
        tried.append((float(value), angles.copy()))
        return value, slope

    scipy.optimize.minimize(loss, first, jac=True, method="L-BFGS-B", options={"maxiter": 10**6})
    report()
