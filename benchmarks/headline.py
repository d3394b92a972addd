"""The rows of the README's table, each beside its baseline in the same run.

`python -m benchmarks.headline [ROW …]`. It needs the test extra and qiskit-algorithms.
"""

from __future__ import annotations

import sys
import time
import warnings
from collections.abc import Callable

import cirq
import numpy as np

import vqs_cirq as vqs
from benchmarks import classical, deep_states, lattices, varqte, workloads
from benchmarks.cooling import PEER_SHOTS, Cooling
from benchmarks.lattice_references import spin_model, square, true_infidelity
from benchmarks.shots import sampled


def lattice() -> str:
    trotter, fitted, ours, _ = lattices.willow_infidelities()
    return f"ours {ours:.2g}; Trotter with fitted angles {fitted:.2g}; Trotter {trotter:.2g}"


def chain() -> str:
    figures = deep_states.quench_figures("neel(50), t = 0.75")
    return "; ".join(f"{name} {figure:.3g}" for name, figure in figures.items())


def equation() -> str:
    willow = vqs.load_device("willow_pink")
    workload = workloads.ising(8, 2)
    ours = vqs.compile(*workload, willow).cost
    circuits = varqte.evaluate(workload, 1).circuits
    gates = sum(varqte.on_device(circuits, willow))
    return (
        f"ours {ours.circuits} circuits and {ours.two_qubit_gates} CZs; "
        f"Qiskit {len(circuits)} and {gates}"
    )


def cooling() -> str:
    problem = Cooling(10)
    budget = PEER_SHOTS[10] / 100
    means = []
    for keep_angles in (True, False):
        backends = (sampled(False, seed, budget=budget) for seed in range(5))
        runs = (problem.evolved(backend, keep_angles=keep_angles) for backend in backends)
        means.append(np.mean(list(map(problem.infidelity, runs))))
    return f"from the given angles {means[0]:.2g}; from those searched classically {means[1]:.2g}"


def exchange() -> str:
    hamiltonian = spin_model(square(4, 5), **lattices.XY)
    dynamics = vqs.RealTime(hamiltonian)
    ours = vqs.compress(dynamics, duration=0.6, depth=24, unitary=True).circuit
    trotter = vqs.product_formula(dynamics, duration=0.6, steps=2)
    return "; ".join(
        f"{name} {true_infidelity(circuit, hamiltonian, 0.6):.2g} at the depth {len(circuit) // 2}"
        for name, circuit in (("ours", ours), ("Trotter", trotter))
    )


def solver() -> str:
    observables = {f"z{site}": f"Z{site}" for site in range(8)}
    quench = vqs.RealTime(vqs.ising(8))
    ours = _least_seconds(
        lambda: vqs.evolve_adaptive(
            cirq.Circuit(), quench, duration=3, dt=0.3, observables=observables
        )
    )
    scipy = _least_seconds(lambda: classical.by_state_vector(8, np.linspace(0, 3, 11)))
    return f"ours {ours:.2g} s; SciPy {scipy:.2g} s; {ours / scipy:.0f} times slower"


def _least_seconds(run: Callable[[], object]) -> float:
    """Return the least processor time of three calls, so that compiling kernels does not count."""
    seconds = []
    for _ in range(3):
        began = time.process_time()
        run()
        seconds.append(time.process_time() - began)
    return min(seconds)


ROWS = {row.__name__: row for row in (lattice, chain, equation, cooling, exchange, solver)}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or ROWS:
        print(f"{name}: {ROWS[name]()}", flush=True)
