"""The named workloads that benchmarks and tests share."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

import cirq
import numpy as np
import sympy

import vqs_cirq as vqs
from vqs_cirq.hardware.device import CouplerData, QubitData

EXAMPLES = Path(__file__).parent.parent / "examples"


class Workload(NamedTuple):
    """An ansatz with its dynamics."""

    ansatz: vqs.Ansatz
    dynamics: Any

    def angles(self, seed: int = 0) -> np.ndarray:
        """Angles drawn uniformly from (−1, 1)."""
        return np.random.default_rng(seed).uniform(-1, 1, len(self.ansatz.parameters))

    @property
    def zeros(self) -> np.ndarray:
        """The start of a quench."""
        return np.zeros(len(self.ansatz.parameters))


def ising(sites: int, layers: int) -> Workload:
    """H = ΣX + ΣZZ on a chain; each layer turns every X, the even bonds, then the odd bonds."""
    hamiltonian = vqs.ising(sites)
    return Workload(vqs.hamiltonian_ansatz(hamiltonian, layers), vqs.RealTime(hamiltonian))


def mean_z(sites: int) -> cirq.PauliSum:
    """The magnetisation of a chain."""
    return cirq.PauliSum.from_pauli_strings(
        [cirq.Z(q) / sites for q in cirq.LineQubit.range(sites)]
    )


def open_ising() -> Workload:
    """The paper's two damped qubits, with two environment qubits."""
    a, b, first, second = cirq.LineQubit.range(4)
    angle = sympy.symbols("t:6")
    circuit = cirq.Circuit(
        cirq.H.on_each(first, second),
        cirq.rx(2 * angle[0])(a).controlled_by(first),
        cirq.rx(2 * angle[1])(b).controlled_by(second),
        cirq.ZZ(a, b) ** (2 * angle[2] / sympy.pi),
        cirq.rx(2 * angle[3])(a),
        cirq.rx(2 * angle[4])(b),
        cirq.ZZ(a, b) ** (2 * angle[5] / sympy.pi),
    )
    jumps = [(cirq.X(qubit) + 1j * cirq.Y(qubit)) / 2 for qubit in (a, b)]
    dynamics = vqs.Lindblad(vqs.ising(2, coupling=0.25), jumps)
    return Workload(vqs.Ansatz(circuit, environment=[first, second]), dynamics)


def lattice(rows: int = 3, columns: int = 4, layers: int = 2) -> Workload:
    """The same model and layers on an open grid."""
    hamiltonian = vqs.ising((rows, columns), "grid")
    return Workload(vqs.hamiltonian_ansatz(hamiltonian, layers), vqs.RealTime(hamiltonian))


def grid(side: int) -> vqs.Device:
    """A square device with no errors."""
    qubits = cirq.GridQubit.square(side)
    pairs = [(a, b) for a in qubits for b in qubits if a < b and a.is_adjacent(b)]
    parts = dict.fromkeys(qubits, QubitData()), dict.fromkeys(pairs, CouplerData())
    return vqs.Device(f"{side} × {side} grid", *parts)


def heisenberg_ring() -> Workload:
    """Six spins from the Néel state, with two layers."""
    hamiltonian, neel = vqs.heisenberg(6, "ring"), cirq.X.on_each(cirq.LineQubit.range(0, 6, 2))
    return Workload(vqs.hamiltonian_ansatz(hamiltonian, 2, prepare=neel), vqs.RealTime(hamiltonian))


def hardware_efficient(sites: int, layers: int, shared: bool = False) -> Workload:
    """Ry and Rz between layers of CZ, under the Ising chain."""
    ansatz = vqs.hardware_efficient_ansatz(sites, layers, shared=shared)
    return Workload(ansatz, vqs.RealTime(vqs.ising(sites)))


def shared_ising(sites: int, layers: int) -> Workload:
    """ising(sites, layers) with two parameters in each layer."""
    hamiltonian = vqs.ising(sites)
    ansatz = vqs.hamiltonian_ansatz(hamiltonian, layers, shared=True)
    return Workload(ansatz, vqs.RealTime(hamiltonian))


GAUGE_STARTS = {
    17: "11010010100010010",
    25: "1011111000100110010010111",
    33: "111111111010101100111101100100010",
}


def gauge(sites: int) -> tuple[cirq.Circuit, cirq.PauliSum, list[str]]:
    """The start, the Hamiltonian and the pool of the Z₂ gauge chain of arXiv 2407.11949."""
    q = cirq.LineQubit.range(sites)
    x, z = ([axis(qubit) for qubit in q] for axis in (cirq.X, cirq.Z))
    terms = [x[k] * t / 4 for k in range(1, sites - 1) for t in (1, -z[k - 1] * z[k + 1])]
    terms += [-0.35 * z[k] * z[k + 1] for k in range(sites - 1)]
    start = cirq.Circuit(x[k] for k, bit in enumerate(GAUGE_STARTS[sites]) if bit == "1")
    pool = [f"Y{i}" + f" Z{j}" * (i != j) for i in range(sites) for j in range(sites)]
    return start, cirq.PauliSum.from_pauli_strings(terms), pool


def hubbard() -> Workload:
    """The 2 × 2 Hubbard model with U = 4 from a Néel state, with two layers of its own strings."""
    hamiltonian = vqs.fermi_hubbard((2, 2), "grid")
    start = [cirq.X(cirq.LineQubit(mode)) for mode in (0, 3, 5, 6)]
    return Workload(
        vqs.hamiltonian_ansatz(hamiltonian, 2, prepare=start), vqs.RealTime(hamiltonian)
    )


def lih_hamiltonian() -> Any:
    """LiH with its core frozen, from OpenFermion's data set: 10 qubits, spin-up orbitals first."""
    import openfermion

    data = openfermion.MolecularData(
        filename=f"{openfermion.config.DATA_DIRECTORY}/H1-Li1_sto-3g_singlet_1.45"
    )
    active = data.get_molecular_hamiltonian(occupied_indices=[0], active_indices=range(1, 6))
    blocked = openfermion.reorder(
        openfermion.get_fermion_operator(active), openfermion.up_then_down
    )
    hamiltonian = openfermion.jordan_wigner(blocked)
    hamiltonian.compress()
    return hamiltonian


def lih_uccsd() -> Workload:
    """Its 8 singles and 16 doubles, as 144 Pauli rotations in OpenFermion's order."""
    import openfermion

    qubits, ups, downs = cirq.LineQubit.range(10), range(1, 5), range(6, 10)
    excitations = [f"{a}^ 0" for a in ups] + [f"{b}^ 5" for b in downs]
    excitations += [f"{a}^ {b}^ 5 0" for a in ups for b in downs]
    circuit = cirq.Circuit(cirq.X(qubits[0]), cirq.X(qubits[5]))
    for number, text in enumerate(excitations):
        raising = openfermion.FermionOperator(text)
        generator = openfermion.jordan_wigner(raising - openfermion.hermitian_conjugated(raising))
        for term, weight in generator.terms.items():
            string = cirq.PauliString({qubits[k]: letter for k, letter in term})
            turns = weight.imag * sympy.Symbol(f"t{number}") / np.pi
            circuit.append(cirq.PauliStringPhasor(string, exponent_neg=-turns, exponent_pos=turns))
    return Workload(vqs.Ansatz(circuit), vqs.ImaginaryTime(lih_hamiltonian()))


def molecule(rotations: int) -> Workload:
    """LiH in four orbitals, from OpenFermion's data set, in imaginary time.

    That is 8 qubits and 193 terms. The ansatz has the excitations of the largest hopping terms.
    """
    import openfermion

    data = openfermion.MolecularData(
        filename=f"{openfermion.config.DATA_DIRECTORY}/H1-Li1_sto-3g_singlet_1.45"
    )
    active = data.get_molecular_hamiltonian(occupied_indices=[0], active_indices=[1, 2, 3, 5])
    hamiltonian = openfermion.jordan_wigner(openfermion.get_fermion_operator(active))
    hamiltonian.compress()
    excitations = {}
    for term in sorted(hamiltonian.terms, key=lambda term: -abs(hamiltonian.terms[term])):
        if flips := tuple(site for site, letter in term if letter != "Z"):
            letters = dict(term) | dict.fromkeys(flips, "X") | {flips[0]: "Y"}
            excitations[" ".join(f"{letter}{site}" for site, letter in letters.items())] = None
    start = [cirq.X.on_each(cirq.LineQubit.range(2)), cirq.I.on_each(cirq.LineQubit.range(8))]
    ansatz = vqs.hamiltonian_ansatz(list(excitations)[:rotations], 1, prepare=start)
    return Workload(ansatz, vqs.ImaginaryTime(hamiltonian))
