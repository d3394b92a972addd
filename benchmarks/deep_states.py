"""Compression at 50 sites. Name some of: quenches, neutron, unitary, scaling, kernels, noisy."""

from __future__ import annotations

import dataclasses
import itertools
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np
import quimb.tensor
import scipy.linalg

import vqs_cirq as vqs
from benchmarks.measure import in_new_process, table, timed
from vqs_cirq.model.operators.pauli import MATRICES
from vqs_cirq.simulators.tensors.evolution import Tebd
from vqs_cirq.simulators.tensors.mps import Mps, Truncation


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
        terms = [f"{c} {p}{k} {p}{k + 1}" for p, c in self.bonds.items() for k in sites[:-1]]
        return vqs.RealTime(
            " + ".join(terms + [f"{c} {p}{k}" for p, c in self.fields.items() for k in sites])
        )

    @property
    def matrices(self) -> tuple[np.ndarray, np.ndarray]:
        """The term of one bond, and that of one site."""
        bond = sum(c * np.kron(MATRICES[p], MATRICES[p]) for p, c in self.bonds.items())
        return bond, sum((c * MATRICES[p] for p, c in self.fields.items()), np.zeros((2, 2)))


def neel(sites: int, coupling: float = 1.0) -> Chain:
    """The Heisenberg chain from 1010…."""
    return Chain(dict.fromkeys("XYZ", coupling), {}, "10" * (sites // 2))


def tilted(sites: int) -> Chain:
    """ΣZZ + 0.75 ΣX + 0.6 ΣZ from all-zeros."""
    return Chain({"Z": 1}, {"X": 0.75, "Z": 0.6}, "0" * sites)


def trotter(
    chain: Chain, duration: float, shares: Sequence[float], parity: int = 0
) -> cirq.Circuit:
    """Layers on the even and odd bonds in turn, each for its share of the time, with no start.

    Where a bond has one term, a layer is split around the fields, so that it takes two CZs.
    """
    (bond, field), qubits, moments = chain.matrices, chain.qubits, []
    turn = [cirq.MatrixGate(scipy.linalg.expm(-0.5j * duration * s * field)) for s in shares]
    for layer, share in enumerate(shares):
        gate = cirq.MatrixGate(scipy.linalg.expm(-1j * duration * share * bond))
        pairs = [gate(*qubits[k : k + 2]) for k in range((layer + parity) % 2, len(qubits) - 1, 2)]
        fields = [turn[layer].on_each(qubits)] * bool(chain.fields)
        moments += [*fields, pairs] if layer % 2 == 0 else [pairs, *fields]
    return cirq.Circuit(moments)


def trotter_circuits(chain: Chain, duration: float, depth: int) -> Iterator[cirq.Circuit]:
    """The deepest formulas of first and second order that fit, from either kind of bond.

    The first layer acts on a product state, and is counted as one CZ, as ours is.
    """
    layers = 1 + (depth - 1) // (2 if len(chain.bonds) == 1 else 3)
    first, second = layers // 2, (layers - 1) // 2
    formulas = [[1 / first] * 2 * first]
    if not chain.fields:
        formulas.append([0.5 / second, *[1 / second] * (2 * second - 1), 0.5 / second])
    for shares, parity in itertools.product(formulas, (0, 1)):
        yield vqs.Ansatz(chain.start).circuit.unfreeze() + trotter(chain, duration, shares, parity)


def quimb_states(
    chain: Chain, times: Sequence[float], start: Any = None, dt: float = 0.025
) -> list[Any]:
    """The true states, by quimb's TEBD."""
    start = (
        quimb.tensor.MPS_computational_state(chain.start, dtype="complex128")
        if start is None
        else start
    )
    hamiltonian = quimb.tensor.LocalHam1D(len(chain.start), *chain.matrices)
    solver = quimb.tensor.TEBD(
        start, hamiltonian, dt=dt, progbar=False, split_opts={"cutoff": 1e-10}
    )
    return [state / state.norm() for state in solver.at_times(times, order=4)]


def quimb_state(circuit: cirq.Circuit) -> Any:
    """The circuit's state, in quimb."""
    state = quimb.tensor.CircuitMPS(len(circuit.all_qubits()), max_bond=256, cutoff=1e-10)
    for operation in cirq.merge_k_qubit_unitaries(circuit, k=2).all_operations():
        state.apply_gate_raw(cirq.unitary(operation), [qubit.x for qubit in operation.qubits])
    return state.psi


def fidelity(circuit: cirq.Circuit, state: Any) -> float:
    """The circuit's fidelity to a state of quimb's, by quimb."""
    return float(abs(state.H @ quimb_state(circuit)) ** 2)


QUENCHES = {"neel(50), t = 0.75": (neel(50), 0.75), "tilted Ising, t = 3": (tilted(50), 3.0)}


def quenches() -> None:
    """Depth 18 against Trotter, with all fidelities from quimb."""
    rows = []
    for name, (chain, duration) in QUENCHES.items():
        options = {"duration": duration, "dt": duration / 3, "depth": 18}
        result, seconds = timed(
            lambda c=chain, o=options: vqs.evolve_compressed(c.start, c.dynamics, **o)
        )
        (true,) = quimb_states(chain, [duration])
        best = [
            min(1 - fidelity(own, true) for own in trotter_circuits(chain, duration, d))
            for d in (18, 21)
        ]
        rows.append(
            [name, 1 - result.fidelities[-1], 1 - fidelity(result.circuit(), true), seconds, *best]
        )
    table(
        "Infidelity",
        ["workload", "reported", "by quimb", "seconds", "Trotter, 18", "Trotter, 21"],
        rows,
    )


def kicked_ground_state(sites: int = 50) -> Any:
    """The neutron workload's start, by quimb's DMRG."""
    solver = quimb.tensor.DMRG2(
        quimb.tensor.MPO_ham_heis(sites), bond_dims=[16, 32, 64], cutoffs=1e-10
    )
    solver.solve(tol=1e-7)
    return solver.state.gate(cirq.unitary(cirq.rz(np.pi / 2)), sites // 2 - 1, contract=True)


def neutron() -> None:
    """Ten steps of 0.6 at depth 45, from quimb's ground state."""
    chain, start = neel(50, 0.25), kicked_ground_state()
    result, seconds = timed(
        lambda: vqs.evolve_compressed(start, chain.dynamics, duration=6, dt=0.6, depth=45)
    )
    (true,) = quimb_states(chain, [6], start, 0.2)
    row = [
        result.metadata["depths"][-1],
        *result.fidelities[[0, -1]],
        fidelity(result.circuit(), true),
        seconds,
    ]
    table("neutron", ["depth", "fidelity at t = 0", "at t = 6", "by quimb", "seconds"], [row])


def unitary(sites: int = 50, steps: int = 20) -> None:
    """The tilted chain's unitary at t = 2, from a formula of fourth order with `steps` steps."""
    (bond, field), qubits, outer = (
        tilted(sites).matrices,
        cirq.LineQubit.range(sites),
        1 / (4 - 4 ** (1 / 3)),
    )
    moments = []
    for share in [outer, outer, 1 - 4 * outer, outer, outer] * steps:
        half = cirq.MatrixGate(scipy.linalg.expm(-1j * share / steps * field)).on_each(qubits)
        gate = cirq.MatrixGate(scipy.linalg.expm(-2j * share / steps * bond))
        moments += [
            half,
            *([gate(*qubits[k : k + 2]) for k in range(p, sites - 1, 2)] for p in (0, 1)),
            half,
        ]
    deep = cirq.Circuit.from_moments(*map(cirq.Moment, moments))
    found, seconds = timed(lambda: vqs.compress(deep, depth=27, unitary=True))
    table(
        "The unitary",
        ["depth", "1 − |Tr U†C|²/4ⁿ", "seconds"],
        [[found.depth, 1 - found.fidelity, seconds]],
    )


def scaling() -> None:
    """neel(n) to t = 0.5 at depth 18, each in a process of its own."""
    code = "H = vqs.RealTime(vqs.heisenberg(2 * {0}))\n"
    code += "vqs.evolve_compressed('10' * {0}, H, duration=0.5, dt=0.5, depth=18)"
    rows = [[sites, *in_new_process(code.format(sites // 2))] for sites in (50, 100, 200)]
    table("Time and memory", ["sites", "seconds", "megabytes"], rows)


def kernels() -> None:
    """The true state of neel(50) at t = 0.75, and one gradient at depth 16, beside quimb."""
    from vqs_cirq.algorithms.compression.sources import Source
    from vqs_cirq.simulators.tensors.bricks import Bricks, LayerKind
    from vqs_cirq.simulators.tensors.contraction import BrickOverlap

    chain = neel(50)
    start = next(Source.of(chain.start).stages(Truncation(128, 1e-10)))
    evolution = Tebd(chain.dynamics.hamiltonian.wired(chain.qubits), False, 1e-3)
    state: Mps
    state, ours = timed(lambda: evolution.advance(start, 0, 0.75))
    (true,), theirs = timed(lambda: quimb_states(chain, [0.75], dt=evolution.step))
    idle = Bricks.idle(50, [LayerKind.GENERAL] * 6, 0, None)
    bricks = idle.turned(np.random.default_rng(0).normal(0, 0.3, idle.parameter_count))[0]
    overlap = BrickOverlap(state.truncated(Truncation(32, 0)), 6, 0)
    network = quimb.tensor.Circuit(50)
    for (_, site), gate in zip(bricks.places, bricks.gates, strict=True):
        network.apply_gate_raw(gate, (site, site + 1))
    true.compress(max_bond=32)
    closed = true.H & network.psi
    tree = closed.contraction_tree(optimize="auto-hq")
    slow = timed(lambda: closed.contract(optimize=tree))[1]
    rows = [
        ["evolution", theirs / ours],
        ["their overlap, our overlap and gradient", slow / timed(lambda: overlap(bricks.gates))[1]],
    ]
    table("quimb's time over ours", ["task", "ratio"], rows)


def noisy(shots: float = 2e5) -> None:
    """⟨Z⟩ of neel(50) at t = 0.75 on noisy Willow, at depth 18 and by every Trotter circuit."""
    chain, willow = neel(50), vqs.load_device("willow_pink")
    observables = {f"z{k}": f"Z{k}" for k in range(50)}
    result = vqs.evolve_compressed(
        chain.start, chain.dynamics, duration=0.75, dt=0.75, depth=18, device=willow
    )
    true = [2 * own.real for own in map(quimb_states(chain, [0.75])[0].magnetization, range(50))]
    circuits = [
        result.circuit(),
        *(own for d in (10, 18) for own in trotter_circuits(chain, 0.75, d)),
    ]
    rows = []
    for circuit in circuits:
        own = dataclasses.replace(result, circuits=(circuit, circuit))
        backend = vqs.Sampled(vqs.virtual_sampler(willow, seed=0), willow, shots=shots, seed=0)
        found = vqs.measure(own, observables, backend=backend, times=[0.75])
        misses = np.ravel(list(found.expectations.values())) - true
        rows.append(["Trotter" if rows else "compressed", float(np.sqrt(np.mean(misses**2)))])
    table("On noisy Willow", ["circuit", "rms error of ⟨Z⟩"], rows)


SECTIONS = {own.__name__: own for own in (quenches, neutron, unitary, scaling, kernels, noisy)}

if __name__ == "__main__":
    warnings.simplefilter("ignore", vqs.AnsatzWarning)
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
