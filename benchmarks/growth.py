"""Growing ansätze. Name some of: gauge, driven, wide, open, jumps, device.

The wide chain needs quimb, and the open systems QuTiP.
"""

from __future__ import annotations

import concurrent.futures
import sys
import warnings
from typing import Any

import cirq
import numpy as np

import vqs_cirq as vqs
from benchmarks import isolated, quenches, workloads
from benchmarks.measure import table, timed
from benchmarks.shots import sampled

# Energies and CNOTs from the logs of arXiv 2407.11949; infidelities and CNOTs of arXiv 2307.03229.
GAUGE = {17: (-0.615, 96), 25: (-4.595, 228), 33: (-5.358, 216)}
DRIVEN = {8: (0.041, 220), 11: (0.055, 364)}
RATE = 0.3


def cnots(result: vqs.Result) -> int:
    """Two for each rotation of two qubits that the run ever had."""
    return 2 * sum(len(op.qubits) == 2 for op in result.ansatz.circuit.all_operations())


def grown_gauge(sites: int) -> list[float]:
    """The energy at τ = 1, the CNOTs and the seconds."""
    start, hamiltonian, pool = workloads.gauge(sites)
    options = {"duration": 1, "dt": 0.1, "threshold": 0.01, "observables": {"e": hamiltonian}}
    dynamics = vqs.ImaginaryTime(hamiltonian)
    result, seconds = timed(lambda: vqs.evolve_adaptive(start, dynamics, pool=pool, **options))
    return [result.expectations["e"][-1], cnots(result), seconds]


def gauge() -> None:
    """Print the gauge chain beside the published runs."""
    rows = []
    for sites, (energy, gates) in GAUGE.items():
        (ours, count, seconds), memory = isolated.call("benchmarks.growth.grown_gauge", sites)
        rows.append([sites, f"{ours:.3f}", f"{energy:.3f}", count, gates, seconds, memory])
    header = ["sites", "energy", "published", "CNOTs", "published", "seconds", "peak MB"]
    table("The gauge chain", header, rows)


def driven() -> None:
    """The infidelity is the mean over the output times up to t = 2."""
    rows = []
    for sites, (published, gates) in DRIVEN.items():
        chain = quenches.driven(sites, 1)
        start = cirq.Circuit(quenches.prepared(chain.start))
        for threshold in (0.11 * sites, 0.09 * sites):
            options = {"duration": 2, "dt": 0.1, "threshold": threshold}
            result = vqs.evolve_adaptive(start, chain.dynamics, **options)
            states = [result.circuit(t).final_state_vector(dtype=complex) for t in result.times]
            overlaps = np.sum(np.conj(states) * chain.true_states(result.times), axis=1)
            infidelity = float(np.mean(1 - np.abs(overlaps) ** 2))
            rows.append([sites, threshold, infidelity, published, cnots(result), gates])
    header = ["sites", "threshold", "infidelity", "published", "CNOTs", "published"]
    table("The driven XYZ chain", header, rows)


def wide() -> None:
    """100 Ising sites to t = 1, against a matrix product state."""
    from examples.wide_quench import true_profile

    options = {"duration": 1, "dt": 0.1, "observables": {k: f"Z{k}" for k in range(100)}}
    chain = vqs.RealTime(vqs.ising(100))
    result, seconds = timed(lambda: vqs.evolve_adaptive(cirq.Circuit(), chain, **options))
    curves = np.transpose(list(result.expectations.values()))
    miss = float(np.abs(curves - true_profile(100, result.times)).max())
    row = [len(result.parameter_names), miss, seconds]
    table("A wide chain", ["rotations", "largest error of any ⟨Z⟩", "seconds"], [row])


def open_chain(sites: int, kind: str) -> tuple[vqs.Lindblad, dict[str, cirq.PauliSum]]:
    """An Ising chain, "damped" or "dephased" on each site; and each site's X, Y and Z."""
    qubits = cirq.LineQubit.range(sites)
    jumps = [(cirq.X(q) + 1j * cirq.Y(q)) / 2 if kind == "damped" else cirq.Z(q) for q in qubits]
    axes = {f"{axis}{q.x}": axis(q) + 0 for q in qubits for axis in (cirq.X, cirq.Y, cirq.Z)}
    return vqs.Lindblad(vqs.ising(sites), [RATE**0.5 * jump for jump in jumps]), axes


def qutip_curves(sites: int, kind: str, times: np.ndarray) -> np.ndarray:
    """Those of `open_chain`, from all-zeros, by (observable, time)."""
    import qutip

    def on(operator: Any, site: int) -> Any:
        return qutip.expand_operator(operator, [2] * sites, site)

    x, y, z = axes = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()
    hamiltonian = sum(on(x, k) for k in range(sites))
    hamiltonian += sum(on(z, k) * on(z, k + 1) for k in range(sites - 1))
    jumps = [RATE**0.5 * on((x + 1j * y) / 2 if kind == "damped" else z, k) for k in range(sites)]
    observed = [on(axis, k) for k in range(sites) for axis in axes]
    start = qutip.basis([2] * sites, [0] * sites)
    return np.array(qutip.mesolve(hamiltonian, start, times, jumps, e_ops=observed).expect)


def open_miss(sites: int, kind: str, duration: float = 3) -> tuple[vqs.Result, float]:
    """A grown purification at the default threshold, and its largest error."""
    dynamics, observables = open_chain(sites, kind)
    options = {"duration": duration, "dt": 0.1, "observables": observables}
    result = vqs.evolve_adaptive(cirq.Circuit(), dynamics, **options)
    misses = list(result.expectations.values()) - qutip_curves(sites, kind, result.times)
    return result, float(np.abs(misses).max())


def open_systems() -> None:
    """To t = 3."""
    rows = []
    for kind in ("damped", "dephased"):
        for sites in (2, 3, 4):
            (result, miss), seconds = timed(lambda s=sites, k=kind: open_miss(s, k))
            rows.append([kind, sites, len(result.parameter_names), miss, seconds])
    table("Grown purifications", ["chain", "sites", "rotations", "largest error", "seconds"], rows)


def jumps() -> None:
    """The damped chain of eight sites to t = 1, by 100 trajectories."""
    dynamics, observables = open_chain(8, "damped")
    options = {"duration": 1, "dt": 0.1, "observables": observables, "trajectories": 100, "seed": 0}
    with concurrent.futures.ProcessPoolExecutor() as executor:
        result, seconds = timed(
            lambda: vqs.evolve_trajectories(cirq.Circuit(), dynamics, executor=executor, **options)
        )
    misses = np.abs(list(result.expectations.values()) - qutip_curves(8, "damped", result.times))
    errors = np.array(list(result.expectation_errors.values()))
    count = sum(map(len, result.metadata["jumps"]))
    row = [count, misses.max(), errors.max(), (misses - 3 * errors).max(), seconds]
    header = ["jumps", "largest error", "largest error bar", "beyond three error bars", "seconds"]
    table("Quantum jumps", header, [row])


def _grown_on_willow(shots: float, seed: int) -> list[float]:
    """The rotations, the shots spent, and the largest error of the mean ⟨Z⟩."""
    options = {"duration": 1.5, "dt": 0.05, "observables": {"z": workloads.mean_z(4)}}
    chain, backend = vqs.RealTime(vqs.ising(4)), sampled(True, seed, shots=shots)
    run = vqs.evolve_adaptive(cirq.Circuit(), chain, backend=backend, reference=True, **options)
    miss = np.abs(run.expectations["z"] - run.exact["z"]).max()
    return [len(run.parameter_names), run.shots, miss]


def device() -> None:
    """Four sites to t = 1.5 on noisy Willow, over twenty seeds."""
    rows = []
    for shots in (1_000_000, 4_000_000):
        rotations, spent, misses = np.transpose([_grown_on_willow(shots, k) for k in range(20)])
        figures = [np.median(misses), misses.max(), int((misses <= 0.03).sum())]
        rows.append([shots, rotations.mean(), int(spent.mean()), *figures])
    header = ["shots an evaluation", "rotations", "shots in all", "median error", "worst"]
    table("Growth on a device", [*header, "seeds within 0.03"], rows)


SECTIONS = {
    "gauge": gauge,
    "driven": driven,
    "wide": wide,
    "open": open_systems,
    "jumps": jumps,
    "device": device,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", vqs.AnsatzWarning)
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
