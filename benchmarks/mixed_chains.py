"""Thermal states and open systems on long chains, by compression.

`python -m benchmarks.mixed_chains [thermal] [lossy] [thermal_on_willow]`. The references are free
fermions, TeNPy's purification, and the density matrix as a matrix product state of quimb.
"""

from __future__ import annotations

import concurrent.futures
import itertools
import multiprocessing
import sys
import time
import warnings

import numpy as np
import quimb.tensor
import qutip
import scipy.linalg
import tenpy

import vqs_cirq as vqs
from benchmarks.measure import table, timed

LOSS = 0.15
DEPHASING = 0.1


def ising_energy(sites: int, temperature: float) -> float:
    """Return ⟨H⟩ of H = ΣZZ + ΣX, whose modes have twice these singular values as energies."""
    halves = scipy.linalg.svdvals(np.eye(sites) + np.eye(sites, k=1))
    return float(-halves @ np.tanh(halves / temperature))


def heisenberg_energy(sites: int, temperature: float) -> float:
    """Return ⟨H⟩ of H = Σ(XX + YY + ZZ), by TeNPy."""
    model = tenpy.SpinChain({"L": sites, "Jx": 4, "Jy": 4, "Jz": 4, "conserve": "Sz"})
    state = tenpy.networks.purification_mps.PurificationMPS.from_infiniteT(
        model.lat.mps_sites(), unit_cell_width=sites
    )
    options = {"dt": 0.5 / temperature / 20, "trunc_params": {"chi_max": 64, "svd_min": 1e-8}}
    engine = tenpy.algorithms.purification.PurificationTEBD(state, model, options)
    engine.run_imaginary(0.5 / temperature)
    return float(np.sum(model.bond_energies(state)))


def thermal(sites: int = 24, temperature: float = 3.0) -> None:
    rows = []
    for name, H, reference, depth in (
        ("Ising", vqs.ising(sites), ising_energy, 13),
        ("Heisenberg", vqs.heisenberg(sites), heisenberg_energy, 19),
        ("Heisenberg", vqs.heisenberg(sites), heisenberg_energy, 25),
    ):
        began = time.process_time()
        result = vqs.gibbs_state(H, temperature, depth=depth).result
        seconds = time.process_time() - began
        true = reference(sites, temperature)
        errors = [
            abs(curves["energy"][-1] / true - 1) for curves in (result.expectations, result.exact)
        ]
        rows.append([name, depth, true, *errors, result.fidelities[-1], seconds])
    header = [
        "chain",
        "depth",
        "energy",
        "circuit's error",
        "true state's",
        "fidelity",
        "core seconds",
    ]
    table(f"{sites} sites at T = {temperature:g}, with relative errors", header, rows)


def lossy_chain(sites: int, anisotropy: float, loses_fermions: bool) -> vqs.Lindblad:
    """Return H = ½·Σ(XX + YY + Δ·ZZ), with loss and dephasing on every site."""
    bonds = [
        f"0.5 X{k} X{k + 1} + 0.5 Y{k} Y{k + 1} + {anisotropy / 2} Z{k} Z{k + 1}"
        for k in range(sites - 1)
    ]
    jumps = []
    for site in range(sites):
        string = " ".join(f"Z{k}" for k in range(site)) if loses_fermions else ""
        half = LOSS**0.5 / 2
        jumps.append(f"{half} {string} X{site} + {half}j {string} Y{site}")
        jumps.append(f"{DEPHASING**0.5} Z{site}")
    return vqs.Lindblad(" + ".join(bonds), jumps)


def free_fermions(start: str, times: np.ndarray) -> np.ndarray:
    """Return ⟨Z⟩ by time and site, from the closed equation of ⟨c†c⟩ at Δ = 0."""
    one = np.eye(len(start))
    hopping = np.eye(len(start), k=1) + np.eye(len(start), k=-1)
    rates = LOSS + 4 * DEPHASING * (1 - one)
    generator = 1j * (np.kron(hopping, one) - np.kron(one, hopping)) - np.diag(rates.ravel())
    first = np.diag([float(bit) for bit in start]).ravel()
    matrices = [(scipy.linalg.expm(t * generator) @ first).reshape(one.shape) for t in times]
    return 1 - 2 * np.diagonal(matrices, axis1=1, axis2=2).real


def density_matrix_chain(start: str, times: np.ndarray, anisotropy: float) -> np.ndarray:
    """Return ⟨Z⟩ by time and site, by second-order Trotter steps of the density matrix."""
    sites = len(start)
    step = (times[1] - times[0]) / 10
    spins = (qutip.sigmax(), qutip.sigmay(), anisotropy**0.5 * qutip.sigmaz())
    bond = qutip.liouvillian(sum(qutip.tensor(spin, spin) for spin in spins) / 2).full()
    # QuTiP's index is (column, row), and each site is to have its own two side by side.
    bond = bond.reshape((2,) * 8).transpose(0, 2, 1, 3, 4, 6, 5, 7).reshape(16, 16)
    jumps = [LOSS**0.5 * qutip.destroy(2), DEPHASING**0.5 * qutip.sigmaz()]
    noise = scipy.linalg.expm(step / 2 * qutip.liouvillian(0 * jumps[0], jumps).full())
    half_gate = scipy.linalg.expm(step / 2 * bond)
    state = quimb.tensor.MPS_product_state(
        [np.eye(4, dtype=complex)[3 * int(bit)] for bit in start]
    )

    def trace_with_z(place: int | None) -> complex:
        factors = [np.array([1.0, 0, 0, -1 if k == place else 1]) for k in range(sites)]
        return quimb.tensor.MPS_product_state(factors) @ state

    def damp() -> None:
        for site in range(sites):
            state.gate_(noise, site, contract=True)

    rows = []
    for row in range(len(times)):
        for _ in range(10 if row else 0):
            damp()
            for left in itertools.chain(range(sites - 1), reversed(range(sites - 1))):
                state.gate_with_auto_swap_(half_gate, (left, left + 1), max_bond=48, cutoff=1e-12)
            damp()
        rows.append([(trace_with_z(site) / trace_with_z(None)).real for site in range(sites)])
    return np.array(rows)


def lossy(sites: int = 20, trajectories: int = 100) -> None:
    start = "10" * (sites // 2)
    observables = {f"z{site}": f"Z{site}" for site in range(sites)}
    rows = []
    for name, anisotropy in (("XX, losing fermions", 0.0), ("XXZ, losing spins", 0.5)):
        spawning = multiprocessing.get_context("spawn")
        with concurrent.futures.ProcessPoolExecutor(2, spawning) as executor:
            result, seconds = timed(
                lambda anisotropy=anisotropy: vqs.evolve_trajectories(
                    start,
                    lossy_chain(sites, anisotropy, loses_fermions=not anisotropy),
                    trajectories=trajectories,
                    seed=0,
                    duration=0.9,
                    dt=0.3,
                    depth=13,
                    observables=observables,
                    executor=executor,
                )
            )
        if anisotropy:
            true = density_matrix_chain(start, result.times, anisotropy)
        else:
            true = free_fermions(start, result.times)
        errors = (np.transpose(list(result.expectations.values())) - true)[1:]
        bars = np.transpose(list(result.expectation_errors.values()))[1:]
        shift = np.max(list(result.fit_errors.values()))
        rows.append([name, *_coverage(errors, bars), shift, result.fidelities.min(), seconds])
    header = ["chain", *_COVERAGE, "largest shift by the fits", "mean fidelity", "seconds"]
    table(f"⟨Z⟩ of {sites} sites, from {trajectories} trajectories at depth 13", header, rows)


def thermal_on_willow(sites: int = 20, temperature: float = 3.0, shots: float = 1e5) -> None:
    willow = vqs.load_device("willow_pink")
    terms = [f"X{k}" for k in range(sites)] + [f"Z{k} Z{k + 1}" for k in range(sites - 1)]
    found = vqs.gibbs_state(
        vqs.ising(sites),
        temperature,
        depth=13,
        device=willow,
        observables=dict(zip(terms, terms, strict=True)),
    )
    backend = vqs.Sampled(vqs.virtual_sampler(willow, seed=0), willow, shots=shots, seed=0)
    observables = {"energy": vqs.ising(sites)} | dict(zip(terms, terms, strict=True))
    measured, seconds = timed(lambda: vqs.measure(found, observables, backend=backend))
    errors = np.array([measured.expectations[t][0] - found.result.exact[t][-1] for t in terms])
    bars = np.array([measured.expectation_errors[t][0] for t in terms])
    energy = (
        f"{measured.expectations['energy'][0]:.3f} ± {measured.expectation_errors['energy'][0]:.3f}"
    )
    raw_energy = measured.unmitigated["energy"][0]
    row = [ising_energy(sites, temperature), energy, raw_energy, *_coverage(errors, bars), seconds]
    header = ["true energy", "measured", "unmitigated", *_COVERAGE, "seconds"]
    table(f"Ising chain of {sites} sites at T = {temperature:g}, and its terms", header, [row])


_COVERAGE = ["rms error", "rms bar", "within two bars", "beyond three"]


def _coverage(errors: np.ndarray, bars: np.ndarray) -> list[float]:
    sizes = abs(errors / bars)
    rms = [float(np.sqrt(np.mean(values**2))) for values in (errors, bars)]
    return [*rms, float(np.mean(sizes <= 2)), float(np.mean(sizes > 3))]


SECTIONS = {section.__name__: section for section in (thermal, lossy, thermal_on_willow)}

if __name__ == "__main__":
    warnings.simplefilter("ignore", vqs.AnsatzWarning)
    for name in sys.argv[1:] or SECTIONS:
        SECTIONS[name]()
