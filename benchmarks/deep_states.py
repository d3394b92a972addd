"""Compression of deep states of 50 sites, beside Trotter's circuits.

Usage: python -m benchmarks.deep_states [quenches] [neutron] [unitary] [scaling] [kernels] [noisy]
"""

from __future__ import annotations

import dataclasses
import itertools
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np
import quimb.tensor
import scipy.linalg
import scipy.optimize
import scipy.sparse.linalg

import vqs_cirq as vqs
from benchmarks.measure import in_new_process, table, timed
from vqs_cirq.algorithms.compression.sources import Source
from vqs_cirq.model.operators.pauli import MATRICES
from vqs_cirq.simulators.tensors.bricks import Bricks, LayerKind
from vqs_cirq.simulators.tensors.contraction import BrickOverlap
from vqs_cirq.simulators.tensors.evolution import Tebd
from vqs_cirq.simulators.tensors.mps import Truncation

# The length of the chain on which the angles of Trotter's layers are fitted.
SHORT_CHAIN = 12


class Chain(NamedTuple):
    """A uniform chain: the weight of PP on each bond and of P on each site, and a bit string."""

    bonds: dict[str, float]
    fields: dict[str, float]
    start: str

    @property
    def qubits(self) -> list[cirq.LineQubit]:
        """Its qubits."""
        return cirq.LineQubit.range(len(self.start))

    @property
    def dynamics(self) -> vqs.RealTime:
        """Its Hamiltonian, in real time."""
        sites = range(len(self.start))
        bonds = [f"{c} {p}{k} {p}{k + 1}" for p, c in self.bonds.items() for k in sites[:-1]]
        fields = [f"{c} {p}{k}" for p, c in self.fields.items() for k in sites]
        return vqs.RealTime(" + ".join(bonds + fields))

    @property
    def bond_term(self) -> np.ndarray:
        """The matrix of one bond."""
        return sum(c * np.kron(MATRICES[p], MATRICES[p]) for p, c in self.bonds.items())

    @property
    def field_term(self) -> np.ndarray:
        """The matrix of one site."""
        return sum((c * MATRICES[p] for p, c in self.fields.items()), np.zeros((2, 2)))


def neel(sites: int, coupling: float = 1.0) -> Chain:
    """Return the Heisenberg chain from 1010…."""
    return Chain(dict.fromkeys("XYZ", coupling), {}, "10" * (sites // 2))


def tilted(sites: int) -> Chain:
    """Return ΣZZ + 0.75 ΣX + 0.6 ΣZ from all-zeros."""
    return Chain({"Z": 1}, {"X": 0.75, "Z": 0.6}, "0" * sites)


class Layers(NamedTuple):
    """Gates on the even and the odd bonds in turn, with the fields before, between and after.

    Attributes:
        times: How long each of those acts, beginning and ending with the fields.
        parity: The left site of the first bond.
    """

    times: np.ndarray
    parity: int

    def gates(self, chain: Chain) -> Iterator[tuple[np.ndarray, range]]:
        """Yield each matrix, and the first sites of the places where it acts."""
        sites = len(chain.start)
        for number, time in enumerate(self.times):
            layer, is_bond = divmod(number, 2)
            if is_bond:
                lefts = range((layer + self.parity) % 2, sites - 1, 2)
                yield scipy.linalg.expm(-1j * time * chain.bond_term), lefts
            elif chain.fields:
                yield scipy.linalg.expm(-1j * time * chain.field_term), range(sites)

    def circuit(self, chain: Chain) -> cirq.Circuit:
        """Return the circuit, with the chain's start."""
        circuit = vqs.Ansatz(chain.start).circuit.unfreeze()
        qubits = chain.qubits
        for matrix, firsts in self.gates(chain):
            gate = cirq.MatrixGate(matrix)
            circuit.append(gate(*qubits[k : k + gate.num_qubits()]) for k in firsts)
        return circuit

    def vector(self, chain: Chain) -> np.ndarray:
        """Return the state vector of a short chain."""
        state = _start_vector(chain)
        for matrix, firsts in self.gates(chain):
            for first in firsts:
                state = matrix @ state.reshape(2**first, len(matrix), -1)
        return state.ravel()


def _start_vector(chain: Chain) -> np.ndarray:
    return np.eye(1, 2 ** len(chain.start), int(chain.start, 2), dtype=complex)[0]


def trotter_layers(chain: Chain, duration: float, depth: int) -> Iterator[Layers]:
    """Yield the deepest formulas of first and second order that fit, from either kind of bond.

    The first layer acts on a product state, and is counted as one CZ, as ours is.
    """
    gate_depth = 2 if len(chain.bonds) == 1 else 3
    layers = 1 + (depth - 1) // gate_depth
    # Whole layers of bonds, with half of the fields on either side of each two.
    steps = layers // 2
    paired = np.array([1.0, 1.0, 0.0, 1.0] * steps + [0.5]) / steps
    paired[0] /= 2
    # Half of the first layer, whole ones, and half of the last, with the fields between them.
    steps = (layers - 1) // 2
    symmetric = np.array([0.0, 0.5, *[0.5, 1.0] * (2 * steps - 1), 0.5, 0.5, 0.0]) / steps
    for shares, parity in itertools.product((paired, symmetric), (0, 1)):
        yield Layers(duration * shares, parity)


def trotter_circuits(chain: Chain, duration: float, depth: int) -> Iterator[cirq.Circuit]:
    """Yield the circuits of `trotter_layers`."""
    return (layers.circuit(chain) for layers in trotter_layers(chain, duration, depth))


def fitted_trotter_circuits(chain: Chain, duration: float, depth: int) -> Iterator[cirq.Circuit]:
    """Yield those circuits with the time of each layer fitted on a short chain."""
    short = chain._replace(start=chain.start[:SHORT_CHAIN])
    hamiltonian = short.dynamics.hamiltonian.pauli_sum().sparse_matrix()
    true = scipy.sparse.linalg.expm_multiply(-1j * duration * hamiltonian, _start_vector(short))

    def loss(times: np.ndarray, parity: int) -> float:
        return -2 * np.log(abs(np.vdot(true, Layers(times, parity).vector(short))))

    for times, parity in trotter_layers(chain, duration, depth):
        fitted = scipy.optimize.minimize(loss, times, args=(parity,), tol=1e-3)
        yield Layers(fitted.x, parity).circuit(chain)


def quimb_states(
    chain: Chain, times: Sequence[float], start: Any = None, dt: float = 0.025
) -> list[Any]:
    """Return the true states, by quimb's TEBD."""
    if start is None:
        start = quimb.tensor.MPS_computational_state(chain.start, dtype="complex128")
    hamiltonian = quimb.tensor.LocalHam1D(len(chain.start), chain.bond_term, chain.field_term)
    solver = quimb.tensor.TEBD(
        start, hamiltonian, dt=dt, progbar=False, split_opts={"cutoff": 1e-10}
    )
    return [state / state.norm() for state in solver.at_times(times, order=4)]


def quimb_state(circuit: cirq.Circuit) -> Any:
    """Return the circuit's state, in quimb."""
    state = quimb.tensor.CircuitMPS(len(circuit.all_qubits()), max_bond=256, cutoff=1e-10)
    for operation in cirq.merge_k_qubit_unitaries(circuit, k=2).all_operations():
        state.apply_gate_raw(cirq.unitary(operation), [qubit.x for qubit in operation.qubits])
    return state.psi


def fidelity(circuit: cirq.Circuit, state: Any) -> float:
    """Return the circuit's fidelity to a state of quimb's, by quimb."""
    return float(abs(state.H @ quimb_state(circuit)) ** 2)


QUENCHES = {"neel(50), t = 0.75": (neel(50), 0.75), "tilted Ising, t = 3": (tilted(50), 3.0)}


def quench_figures(name: str) -> dict[str, float]:
    """Return our infidelity at the depth 18 for one of `QUENCHES`, and Trotter's at 19."""
    chain, duration = QUENCHES[name]
    options = {"duration": duration, "dt": duration / 3, "depth": 18}
    result, seconds = timed(lambda: vqs.evolve_compressed(chain.start, chain.dynamics, **options))
    (true,) = quimb_states(chain, [duration])

    def least_infidelity(circuits: Iterable[cirq.Circuit]) -> float:
        return min(1 - fidelity(circuit, true) for circuit in circuits)

    return {
        "reported": 1 - result.fidelities[-1],
        "by quimb": least_infidelity([result.circuit()]),
        "seconds": seconds,
        "Trotter, 19": least_infidelity(trotter_circuits(chain, duration, 19)),
        "fitted Trotter, 19": least_infidelity(fitted_trotter_circuits(chain, duration, 19)),
    }


def quenches() -> None:
    """Compare our circuits with Trotter's, by quimb's fidelities."""
    rows = [{"workload": name, **quench_figures(name)} for name in QUENCHES]
    table("Infidelity", list(rows[0]), [list(row.values()) for row in rows])


def kicked_ground_state(sites: int = 50) -> Any:
    """Return the neutron workload's start, by quimb's DMRG."""
    hamiltonian = quimb.tensor.MPO_ham_heis(sites)
    solver = quimb.tensor.DMRG2(hamiltonian, bond_dims=[16, 32, 64], cutoffs=1e-10)
    solver.solve(tol=1e-7)
    return solver.state.gate(cirq.unitary(cirq.rz(np.pi / 2)), sites // 2 - 1, contract=True)


def neutron() -> None:
    """Take ten steps of 0.6 at the depth 40, from quimb's ground state with one spin turned."""
    chain = neel(50, coupling=0.25)
    start = kicked_ground_state()
    result, seconds = timed(
        lambda: vqs.evolve_compressed(start, chain.dynamics, duration=6, dt=0.6, depth=40)
    )
    (true,) = quimb_states(chain, [6], start, dt=0.2)
    row = {
        "depth": result.metadata["depths"][-1],
        "fidelity at t = 0": result.fidelities[0],
        "least": result.fidelities.min(),
        "at t = 6": result.fidelities[-1],
        "by quimb": fidelity(result.circuit(), true),
        "seconds": seconds,
    }
    table("neutron", list(row), [list(row.values())])


def unitary(sites: int = 50, steps: int = 20) -> None:
    """Compress the tilted chain's unitary at t = 2, from a formula of fourth order."""
    chain = tilted(sites)
    qubits = chain.qubits
    outer = 1 / (4 - 4 ** (1 / 3))
    moments = []
    for share in [outer, outer, 1 - 4 * outer, outer, outer] * steps:
        time = 2 * share / steps
        half = cirq.MatrixGate(scipy.linalg.expm(-0.5j * time * chain.field_term))
        gate = cirq.MatrixGate(scipy.linalg.expm(-1j * time * chain.bond_term))
        moments.append(half.on_each(qubits))
        for parity in (0, 1):
            moments.append([gate(*qubits[k : k + 2]) for k in range(parity, sites - 1, 2)])
        moments.append(half.on_each(qubits))
    deep = cirq.Circuit.from_moments(*map(cirq.Moment, moments))
    found, seconds = timed(lambda: vqs.compress(deep, depth=27, unitary=True))
    row = [found.depth, 1 - found.fidelity, seconds]
    table("The unitary", ["depth", "1 − |Tr U†C|²/4ⁿ", "seconds"], [row])


def scaling() -> None:
    """Evolve neel(n) to t = 0.5 at the depth 18, each in a process of its own."""
    code = "H = vqs.RealTime(vqs.heisenberg(2 * {0}))\n"
    code += "vqs.evolve_compressed('10' * {0}, H, duration=0.5, dt=0.5, depth=18)"
    rows = [[sites, *in_new_process(code.format(sites // 2))] for sites in (50, 100, 200)]
    table("Time and memory", ["sites", "seconds", "megabytes"], rows)


def kernels() -> None:
    """Time the true state of neel(50) at t = 0.75, and one gradient at the depth 16."""
    chain = neel(50)
    start = next(Source.of(chain.start).stages(Truncation(128, 1e-10)))
    evolution = Tebd(chain.dynamics.hamiltonian.wired(chain.qubits), False, 1e-3)
    state, our_evolution = timed(lambda: evolution.advance(start, 0, 0.75))
    (true,), their_evolution = timed(lambda: quimb_states(chain, [0.75], dt=evolution.step))

    idle = Bricks.idle(50, [LayerKind.GENERAL] * 6, parity=0, charge=None)
    bricks, _ = idle.rotate(np.random.default_rng(0).normal(0, 0.3, idle.parameter_count))
    overlap = BrickOverlap(state.truncated(Truncation(32, 0)), layers=6, parity=0)
    _, our_gradient = timed(lambda: overlap(bricks.gates))

    network = quimb.tensor.Circuit(50)
    for (_, site), gate in zip(bricks.places, bricks.gates, strict=True):
        network.apply_gate_raw(gate, (site, site + 1))
    true.compress(max_bond=32)
    closed = true.H & network.psi
    tree = closed.contraction_tree(optimize="auto-hq")
    _, their_overlap = timed(lambda: closed.contract(optimize=tree))
    rows = [
        ["evolution", their_evolution / our_evolution],
        ["their overlap, our overlap and gradient", their_overlap / our_gradient],
    ]
    table("quimb's time over ours", ["task", "ratio"], rows)


def noisy(shots: float = 2e5) -> None:
    """Measure ⟨Z⟩ of neel(50) at t = 0.75 on noisy Willow, by our circuit and by Trotter's."""
    chain = neel(50)
    willow = vqs.load_device("willow_pink")
    observables = {f"z{k}": f"Z{k}" for k in range(50)}
    result = vqs.evolve_compressed(
        chain.start, chain.dynamics, duration=0.75, dt=0.75, depth=18, device=willow
    )
    (state,) = quimb_states(chain, [0.75])
    true = [2 * state.magnetization(site).real for site in range(50)]
    circuits = [("compressed", result.circuit())]
    for depth in (10, 19):
        fitted = fitted_trotter_circuits(chain, 0.75, depth)
        circuits += [(f"fitted Trotter within {depth}", circuit) for circuit in fitted]
    rows = []
    for name, circuit in circuits:
        replaced = dataclasses.replace(result, circuits=(circuit, circuit))
        backend = vqs.Sampled(vqs.virtual_sampler(willow, seed=0), willow, shots=shots, seed=0)
        found = vqs.measure(replaced, observables, backend=backend, times=[0.75])
        errors = np.ravel(list(found.expectations.values())) - true
        rows.append([name, float(np.sqrt(np.mean(errors**2)))])
    table("On noisy Willow", ["circuit", "rms error of ⟨Z⟩"], rows)


SECTIONS = {run.__name__: run for run in (quenches, neutron, unitary, scaling, kernels, noisy)}

if __name__ == "__main__":
    warnings.simplefilter("ignore", vqs.AnsatzWarning)
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
