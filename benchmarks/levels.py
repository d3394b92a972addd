"""Levels and fillings by compression, against exact diagonalisation and free fermions.

    python -m benchmarks.levels hubbard --sites 12 --electrons 4 4 --depth 45
    python -m benchmarks.levels ising --sites 40 --field 2 --depth 45

Each circuit is simulated again by quimb, and its energy is taken from that simulation.
"""

from __future__ import annotations

import argparse
import itertools
import time
import warnings

import cirq
import numpy as np
import quimb.tensor as qtn
import scipy.sparse
import scipy.sparse.linalg

import vqs_cirq as vqs


def hubbard_energy(sites: int, electrons: tuple[int, int], coulomb: float) -> float:
    """Return the ground energy of an open Hubbard chain, by Lanczos's method in its sector."""
    up_strings, up_hopping = _hopping(sites, electrons[0])
    down_strings, down_hopping = _hopping(sites, electrons[1])
    repulsion = coulomb * np.bitwise_count(up_strings[:, None] & down_strings).astype(float)

    def apply(vector: np.ndarray) -> np.ndarray:
        amplitudes = vector.reshape(repulsion.shape)
        kinetic = up_hopping @ amplitudes + amplitudes @ down_hopping
        return (kinetic + repulsion * amplitudes).ravel()

    hamiltonian = scipy.sparse.linalg.LinearOperator((repulsion.size,) * 2, apply, dtype=float)
    return float(scipy.sparse.linalg.eigsh(hamiltonian, 1, which="SA", tol=1e-8)[0][0])


def _hopping(sites: int, particles: int) -> tuple[np.ndarray, scipy.sparse.csr_array]:
    """Return the bit strings of one species, and the matrix of its hops between neighbours."""
    choices = itertools.combinations(range(sites), particles)
    strings = [sum(1 << site for site in occupied) for occupied in choices]
    row_of = {string: row for row, string in enumerate(strings)}
    matrix = scipy.sparse.lil_array((len(strings), len(strings)))
    for string, bond in itertools.product(strings, range(sites - 1)):
        hopped = string ^ (0b11 << bond)
        if hopped in row_of:
            matrix[row_of[string], row_of[hopped]] = -1
    return np.array(strings), matrix.tocsr()


def ising_levels(sites: int, field: float, count: int) -> np.ndarray:
    """Return the lowest levels of an open Ising chain, from the energies of its free fermions."""
    modes = 2 * np.linalg.svd(field * np.eye(sites) + np.eye(sites, k=1), compute_uv=False)
    levels = np.array([-modes.sum() / 2])
    for mode in modes:
        levels = np.sort(np.concatenate([levels, levels + mode]))[:count]
    return levels


def simulate(circuit: cirq.Circuit) -> qtn.MatrixProductState:
    """Return the state of a circuit on `LineQubit`s, by quimb."""
    simulation = qtn.CircuitMPS(len(circuit.all_qubits()), max_bond=128, cutoff=1e-10)
    for operation in cirq.merge_k_qubit_unitaries(circuit, k=2).all_operations():
        simulation.apply_gate_raw(cirq.unitary(operation), [qubit.x for qubit in operation.qubits])
    return simulation.psi / simulation.psi.norm()


def mean_of_product(state: qtn.MatrixProductState, factors: dict[int, np.ndarray]) -> complex:
    """Return the expectation of a product of one-qubit matrices, by site."""
    image = state.copy()
    for site, matrix in factors.items():
        image.gate_(matrix, site, contract=True)
    return complex(state.H @ image)


def energy_of(state: qtn.MatrixProductState, hamiltonian: cirq.PauliSum) -> float:
    """Return ⟨H⟩, string by string."""
    energy = 0j
    for string in hamiltonian:
        factors = {qubit.x: cirq.unitary(pauli) for qubit, pauli in string.items()}
        energy += string.coefficient * mean_of_product(state, factors)
    return energy.real


def run_hubbard(arguments: argparse.Namespace) -> None:
    """Print a Hubbard chain's energies, and how exactly the circuit keeps the electrons."""
    sites = arguments.sites
    electrons = tuple(arguments.electrons)
    hamiltonian = vqs.fermi_hubbard(sites, coulomb=arguments.coulomb)
    start = time.process_time()
    found = vqs.ground_state(hamiltonian, electrons=electrons, depth=arguments.depth)
    print(f"{time.process_time() - start:.0f} s of CPU, at the depth {len(found.circuit) // 2}")

    exact = hubbard_energy(sites, electrons, arguments.coulomb)
    state = simulate(found.circuit)
    energy = energy_of(state, hamiltonian)
    print(f"exact {exact:.6f}; DMRG {found.true_energy:.6f} ± {found.true_energy_error:.1g}")
    print(f"circuit {found.energy:.6f}, by quimb {energy:.6f}: {1 - energy / exact:.2%} too high")
    print(f"fidelity {found.fidelity:.3f}; ⟨S²⟩ = {found.spin_squared:.3f}")
    for spin, count in enumerate(electrons):
        # ⟨exp(i·(N − count))⟩ is 1 only if the number is the same in every shot.
        phases = dict.fromkeys(range(spin, 2 * sites, 2), np.diag([1, np.exp(1j)]))
        defect = abs(1 - np.exp(-1j * count) * mean_of_product(state, phases))
        print(f"{count} electrons of the spin {'↑↓'[spin]}, up to {defect:.1g}")


def run_ising(arguments: argparse.Namespace) -> None:
    """Print an Ising chain's levels, their gaps, and the overlaps of their circuits."""
    hamiltonian = vqs.ising(arguments.sites, field=arguments.field)
    start = time.process_time()
    levels = vqs.lowest_states(hamiltonian, arguments.count, depth=arguments.depth)
    print(f"{time.process_time() - start:.0f} s of CPU")

    exact = ising_levels(arguments.sites, arguments.field, arguments.count)
    states = [simulate(level.circuit) for level in levels]
    energies = [energy_of(state, hamiltonian) for state in states]
    for number, level in enumerate(levels):
        repeated = sum(abs(lower.H @ states[number]) ** 2 for lower in states[:number])
        print(
            f"level {number}: exact {exact[number]:.6f}, DMRG {level.true_energy:.6f}, circuit "
            f"{level.energy:.6f}, by quimb {energies[number]:.6f}; gap "
            f"{energies[number] - energies[0]:.5f} for {exact[number] - exact[0]:.5f}; depth "
            f"{len(level.circuit) // 2}, fidelity {level.fidelity:.3f}, overlap² {repeated:.1g}"
        )
    print(*levels.warnings, sep="\n")


def main() -> None:
    """Run the benchmark that the command line names."""
    parser = argparse.ArgumentParser(description=__doc__)
    models = parser.add_subparsers(required=True)
    hubbard = models.add_parser("hubbard")
    hubbard.add_argument("--sites", type=int, default=12)
    hubbard.add_argument("--electrons", type=int, nargs=2, default=(4, 4))
    hubbard.add_argument("--coulomb", type=float, default=4)
    hubbard.add_argument("--depth", type=int, default=45)
    hubbard.set_defaults(run=run_hubbard)
    ising = models.add_parser("ising")
    ising.add_argument("--sites", type=int, default=40)
    ising.add_argument("--field", type=float, default=2)
    ising.add_argument("--count", type=int, default=2)
    ising.add_argument("--depth", type=int, default=45)
    ising.set_defaults(run=run_ising)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", vqs.AnsatzWarning)
    arguments.run(arguments)


if __name__ == "__main__":
    main()
