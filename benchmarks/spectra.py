"""Correlations, levels, steady states and fermion circuits. Name some of this module's sections."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import cirq
import numpy as np
import openfermion
import qutip
import scipy.linalg

import vqs_cirq as vqs
from benchmarks import molecules
from benchmarks.measure import table, timed
from vqs_cirq.backend.protocol import Query, Workload


def matrix_of(operator: Any, width: int) -> np.ndarray:
    """Any operator's dense matrix."""
    as_jump = vqs.Lindblad(0, [operator]).jump_operators[0]
    return as_jump.pauli_sum().matrix(cirq.LineQubit.range(width))


def true_correlation(
    hamiltonian: np.ndarray,
    state: np.ndarray,
    late: np.ndarray,
    early: np.ndarray,
    times: np.ndarray,
) -> np.ndarray:
    """⟨A(t)·B(0)⟩ of a vector or a density matrix, from dense matrices."""
    density = state if state.ndim == 2 else np.outer(state, state.conj())
    turns = (scipy.linalg.expm(-1j * time * hamiltonian) for time in times)
    return np.array([np.trace(late @ turn @ early @ density @ turn.conj().T) for turn in turns])


def misses(
    result: vqs.Result, H: Any, state: np.ndarray, observables: dict, early: Any
) -> np.ndarray:
    """Each curve less the true one."""
    width = len(state).bit_length() - 1
    hamiltonian = matrix_of(H, width)
    source = matrix_of(early, width)
    rows = []
    for name, late in observables.items():
        true = true_correlation(hamiltonian, state, matrix_of(late, width), source, result.times)
        rows.append(result.expectations[name] - true)
    return np.array(rows)


def correlations() -> None:
    """Against dense matrices, from the circuits of `ground_state` and the true ground states."""
    hubbard = vqs.fermi_hubbard(4, coulomb=4, chemical_potential=2)
    lower = {f"c{k}": openfermion.FermionOperator(f"{2 * k}") for k in range(4)}
    cases = {
        "⟨Zⱼ(t) Z₃⟩, 8 spins, t = 2": (
            vqs.heisenberg(8),
            "Z3",
            {f"z{k}": f"Z{k}" for k in range(8)},
            2,
        ),
        "⟨cⱼ(t) c₀†⟩, 4 sites, t = 5": (hubbard, openfermion.FermionOperator("0^"), lower, 5),
    }
    rows = []
    for name, (H, early, late, duration) in cases.items():
        start = vqs.ground_state(H, tolerance=1e-5).circuit
        options = {"duration": duration, "dt": duration / 20}
        result, seconds = timed(
            functools.partial(
                vqs.correlation, start, vqs.RealTime(H), early, observables=late, **options
            )
        )
        true = np.linalg.eigh(matrix_of(H, 8))[1][:, 0]
        rows.append([name, float(abs(misses(result, H, true, late, early)).max()), seconds])
    table("Correlations", ["curve", "largest error", "seconds"], rows)


def mollow_miss(drive: float = 5, duration: float = 12) -> float:
    """The spectrum of a driven qubit against QuTiP's, as a share of its peak."""
    H = drive / 2 * qutip.sigmax()
    lower = qutip.sigmam()
    lindblad = vqs.Lindblad(H, [lower])
    start = vqs.steady_state(lindblad).state()
    options = {"duration": duration, "dt": 0.05}
    result = vqs.correlation(start, lindblad, lower, observables={"up": lower.dag()}, **options)
    true = qutip.correlation_2op_1t(H, None, result.times, [lower], lower.dag(), lower)
    ours = result.spectrum().values
    theirs = dataclasses.replace(result, expectations={"up": true}).spectrum().values
    return float(abs(ours - theirs).max() / theirs.max())


def mollow() -> None:
    """The Mollow triplet."""
    table("Mollow triplet", ["error over peak", "seconds"], [list(timed(mollow_miss))])


def noisy(seeds: range = range(3)) -> None:
    """⟨Zⱼ(t) Z₁⟩ in the ground state of four spins to t = 1, on noisy Willow."""
    late = {f"z{k}": f"Z{k}" for k in range(4)}
    rows = []
    chains = {
        "Ising": vqs.ising(4),
        "Heisenberg / 4": vqs.heisenberg(4) / 4,
        "Heisenberg": vqs.heisenberg(4),
    }
    for (name, H), classical in itertools.product(chains.items(), (None, vqs.Exact())):
        start = vqs.ground_state(H).circuit
        true = np.linalg.eigh(H.matrix())[1][:, 0]
        found = []
        bars = []
        for seed in seeds:
            sampler = vqs.virtual_sampler("willow_pink", seed=seed)
            backend = vqs.Sampled(sampler, "willow_pink", shots=1e6, seed=seed)
            options = {"observables": late, "duration": 1, "dt": 0.1, "backend": backend}
            result = vqs.correlation(start, vqs.RealTime(H), "Z1", evolved_on=classical, **options)
            found.append(abs(misses(result, H, true, late, "Z1")))
            bars.append(list(result.expectation_errors.values()))
        covered = float(np.mean(np.array(found) <= 2 * np.array(bars)))
        rows.append([name, "exact" if classical else "Willow", float(np.max(found)), covered])
    table("On noisy Willow", ["chain", "evolved on", "largest error", "within two bars"], rows)


def molecule(name: str) -> tuple[vqs.Operator, float]:
    """A molecule in STO-3G, and its full CI energy."""
    known = {entry.name: entry for entry in molecules.MOLECULES}
    known["BeH2 3.0 Å"] = known["HBeH 3.0 Å"]._replace(frozen=0, active=7)
    known["LiH 1.6 Å, frozen"] = known["LiH 1.6 Å"]._replace(frozen=1)
    with tempfile.TemporaryDirectory() as folder:
        energy = molecules.write(known[name], "energy", Path(folder, "m.fcidump"))
        return vqs.load_operator(Path(folder, "m.fcidump")), energy


def levels() -> None:
    """The lowest levels, against the matrix's."""
    lih = molecule("LiH 1.6 Å")[0]
    sparse = lih.pauli_sum().sparse_matrix()
    states = np.arange(2**12)
    has_two_up = np.bitwise_count(states & 0xAAA) == 2
    has_two_down = np.bitwise_count(states & 0x555) == 2
    sector = states[has_two_up & has_two_down]
    cases = {
        "6 spins": (vqs.heisenberg(6), vqs.heisenberg(6).matrix(), 6),
        "LiH": (lih, sparse[sector][:, sector].toarray(), 4),
    }
    rows = []
    for name, (H, matrix, count) in cases.items():
        found, seconds = timed(functools.partial(vqs.lowest_states, H, count))
        error = np.abs([level.energy for level in found] - np.linalg.eigvalsh(matrix)[:count]).max()
        rows.append(
            [name, count, float(error), sum(not level.converged for level in found), seconds]
        )
    table("Levels", ["system", "levels", "largest error", "in doubt", "seconds"], rows)


def driven_chain(sites: int) -> tuple[Any, list[Any], dict[str, Any]]:
    """A driven Ising chain in which each site decays, with its one-site observables."""

    def on(operator: Any, site: int) -> Any:
        return qutip.expand_operator(operator, [2] * sites, site)

    x = [on(qutip.sigmax(), k) for k in range(sites)]
    y = [on(qutip.sigmay(), k) for k in range(sites)]
    z = [on(qutip.sigmaz(), k) for k in range(sites)]
    H = sum(x) + 0.3 * sum(z) + 0.5 * sum(a * b for a, b in zip(z, z[1:], strict=False))
    return (
        H,
        [on(qutip.sigmam(), k) for k in range(sites)],
        {f"o{k}": pauli for k, pauli in enumerate(x + y + z)},
    )


def steady() -> None:
    """Three sites, against QuTiP."""
    H, jumps, observables = driven_chain(3)
    result, seconds = timed(
        lambda: vqs.steady_state(vqs.Lindblad(H, jumps), observables=observables)
    )
    true = qutip.steadystate(H, jumps)
    error = max(
        abs(result.expectations[n][-1] - qutip.expect(o, true)) for n, o in observables.items()
    )
    table(
        "Steady state",
        ["largest error", "parameters", "seconds"],
        [[error, len(result.parameter_names), seconds]],
    )


def cnots(circuit: cirq.Circuit) -> int:
    """A CNOT or CZ is one, and a rotation about w qubits takes 2(w − 1). Nothing is merged."""
    return sum(
        1 if op.gate in (cirq.CNOT, cirq.CZ) else 2 * max(len(op.qubits) - 1, 0)
        for op in circuit.all_operations()
    )


def hubbard() -> None:
    """hubbard_quench at several thresholds."""
    H = vqs.fermi_hubbard((2, 2), "grid", coulomb=0.8)
    rows = []
    true = scipy.linalg.expm(-4j * H.matrix())[:, 0b10010110]
    for threshold in (1e-2, 3e-3, 1e-3, 3e-4):
        circuit = vqs.evolve_adaptive(
            "10010110", vqs.RealTime(H), duration=4, dt=0.1, threshold=threshold
        ).circuit()
        rows.append(
            [
                threshold,
                1 - abs(np.vdot(true, circuit.final_state_vector(dtype=complex))) ** 2,
                cnots(circuit),
            ]
        )
    table("hubbard_quench", ["threshold", "infidelity", "CNOTs"], rows)


def on_willow(result: vqs.Result) -> int:
    """The most CZs in a circuit with which `measure` reads the last state's qubits."""
    backend = vqs.Sampled(cirq.Simulator(), "willow_pink", shots=100, mitigation=())
    qubits = result.ansatz.qubits
    state = result.to_state().without_idle_parameters()
    wired = state.wired({str(qubit): cirq.Z(qubit) for qubit in qubits})
    circuits = backend.session(Workload(1, 1)).circuits(Query(state, wired))
    return max(sum(op.gate == cirq.CZ for op in circuit.all_operations()) for circuit in circuits)


def chemistry() -> None:
    """CNOTs for 1.6 mHa, beside those of CEO-ADAPT-VQE* in a third party's rerun."""
    rows = []
    for name, peer in (
        ("H2 0.74 Å", ""),
        ("LiH 3.0 Å", 107),
        ("BeH2 3.0 Å", 284),
        ("H6 1.5 Å", 812),
    ):
        H, true = molecule(name)
        for taper in (False, True):
            found, seconds = timed(
                functools.partial(vqs.ground_state, H, tolerance=1.6e-3, taper=taper)
            )
            row = [
                len(found.circuit.all_qubits()),
                1e3 * (found.energy - true),
                cnots(found.circuit),
                peer,
            ]
            rows.append([name, *row, on_willow(found.result), seconds])
    table(
        "Ground states",
        ["molecule", "qubits", "mHa", "CNOTs", "peer", "CZs on Willow", "seconds"],
        rows,
    )


def lih(seeds: range = range(2)) -> None:
    """LiH with its core frozen, tapered, and found on noisy Willow in 10⁸ shots."""
    H, true = molecule("LiH 1.6 Å, frozen")
    rows = []
    for seed in seeds:
        backend = vqs.Sampled(
            vqs.virtual_sampler("willow_pink", seed=seed), "willow_pink", budget=1e8, seed=seed
        )
        found, seconds = timed(functools.partial(vqs.ground_state, H, taper=True, backend=backend))
        rows.append(
            [
                seed,
                1e3 * (found.energy - true),
                1e3 * found.energy_error,
                len(found.parameters),
                found.shots,
                seconds,
            ]
        )
    table(
        "LiH on noisy Willow", ["seed", "error, mHa", "bar", "rotations", "shots", "seconds"], rows
    )


SECTIONS = {
    section.__name__: section
    for section in (correlations, mollow, noisy, levels, steady, hubbard, chemistry, lih)
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", vqs.AnsatzWarning)
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
