"""The speed of the virtual device on Willow. Name some of: qsim, sweeps, ways."""

from __future__ import annotations

import functools
import itertools
import sys
import time
from collections.abc import Callable
from typing import Any

import cirq
import numpy as np

import vqs_cirq as vqs
from benchmarks.measure import table
from vqs_cirq.compiler.plan.shape import Shape, exponent_names
from vqs_cirq.hardware.noise import noise_model
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.job import Job
from vqs_cirq.scheduler.jobs.retry import Retry
from vqs_cirq.simulators.virtual.exact import ExactWays
from vqs_cirq.simulators.virtual.noise_tables import NoiseTables
from vqs_cirq.simulators.virtual.wiring import Wiring
from vqs_cirq.support.kernels import threads

SEED = 11
WILLOW = vqs.load_device("willow_pink")
# The exponents of I, X, Z and Y.
PAULIS = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 0, 0.5]])

Layout = tuple[list[cirq.GridQubit], list[list[tuple[int, int]]]]


def lattice(qubits: list[cirq.GridQubit]) -> Layout:
    """The qubits, and their four layers of neighbouring pairs."""
    layers: list[list[tuple[int, int]]] = [[], [], [], []]
    for (j, a), (k, b) in itertools.combinations(enumerate(qubits), 2):
        if a.is_adjacent(b):
            layers[a.col % 2 if a.row == b.row else 2 + a.row % 2].append((j, k))
    return qubits, layers


def square(side: int) -> Layout:
    """A square in the middle of the chip."""
    return lattice(cirq.GridQubit.square(side, top=4, left=4))


def chain(length: int) -> Layout:
    """A snake through the middle rows, and its two layers."""
    spans = [(3, 3, 9), (4, 9, 2), (5, 2, 10), (6, 10, 2), (7, 2, 10), (8, 10, 3)]
    qubits = [
        cirq.GridQubit(row, column)
        for row, first, last in spans
        for column in np.linspace(first, last, abs(first - last) + 1, dtype=int).tolist()
    ]
    pairs = list(itertools.pairwise(range(length)))
    return qubits[:length], [pairs[::2], pairs[1::2]]


def template(layout: Layout, depth: int, in_a_row: int) -> tuple[cirq.FrozenCircuit, int]:
    """So many layers of CZs, each `in_a_row` times, between open gates; and the gates' count."""
    qubits, kinds = layout
    layers = tuple(tuple(kinds[k // in_a_row % len(kinds)]) for k in range(depth))
    everyone = range(len(qubits))
    idle = tuple(
        (number, qubit)
        for number, layer in enumerate(layers)
        for qubit in everyone
        if not any(qubit in pair for pair in layer)
    )
    shape = Shape(tuple(qubits), layers, tuple(everyone), "cz", idle)
    return shape.template(np.ones(len(shape.sites), bool)), len(shape.sites)


def seconds(function: Callable[..., Any], *arguments: Any, clock: Any = time.process_time) -> float:
    """The processor time of one call, or its time by another clock."""
    start = clock()
    function(*arguments)
    return clock() - start


def qsim() -> None:
    """One circuit of random gates on 4 × 4 qubits and 32 layers, beside qsim at its best fusion."""
    import qsimcirq

    random = np.random.default_rng(SEED)
    rows = []
    for in_a_row in (2, 1):
        symbolic, gates = template(square(4), depth=32, in_a_row=in_a_row)
        values = dict(zip(exponent_names(gates), random.uniform(-1, 1, 3 * gates), strict=True))
        circuit = cirq.resolve_parameters(symbolic.unfreeze(), values)

        # qsim's time to read the circuit is taken off.
        noisy = circuit.with_noise(noise_model(WILLOW))
        peer_times = []
        for fused in (2, 3, 4):
            options = qsimcirq.QSimOptions(max_fused_gate_size=fused, cpu_threads=1)
            peer = qsimcirq.QSimSimulator(options, seed=SEED)
            few, many = (seconds(peer.run, noisy, None, shots) for shots in (20, 320))
            peer_times.append((many - few) / 300)

        sampler = vqs.virtual_sampler(WILLOW, seed=SEED)
        sampler.run(circuit, repetitions=100)  # The kernels are compiled or loaded here.
        with threads.serial():
            alone = seconds(sampler.run, circuit, None, 4000) / 4000
        # Other work on the machine can only lengthen the time by the wall clock.
        run = functools.partial(sampler.run, circuit, repetitions=4000)
        together = min(seconds(run, clock=time.perf_counter) for _ in range(4)) / 4000
        best = min(peer_times)
        rows.append([in_a_row, 1e3 * best, 1e3 * alone, best / alone, 1e3 * together])
    header = ["CZs in a row", "qsim, ms", "ours, ms", "ratio", f"{threads.thread_count()} threads"]
    table("One shot", header, rows)


def sweeps() -> None:
    """Jobs of 100 rows, from the dispatcher to their counts, after the circuit's preparation."""
    random = np.random.default_rng(SEED)
    whole_chip = lattice(sorted(WILLOW.qubits))
    pairs = (whole_chip[0], whole_chip[1][:1])
    cases = [
        ("Chain of 5", chain(5), 180, 6, 1000, "random"),
        ("Chain of 8", chain(8), 180, 6, 1000, "random"),
        ("3 × 3", square(3), 48, 2, 1000, "random"),
        ("Chain of 10", chain(10), 60, 2, 1000, "random"),
        ("Chain of 12", chain(12), 180, 6, 300, "random"),
        ("4 × 4", square(4), 32, 2, 100, "random"),
        ("Chain of 50", chain(50), 18, 2, 300, "random"),
        ("Chain of 50", chain(50), 54, 6, 300, "random"),
        ("105 qubits in pairs", pairs, 32, 1, 1000, "Pauli"),
        ("105 qubits", whole_chip, 60, 1, 1000, "Pauli"),
        ("105 qubits", whole_chip, 60, 1, 1000, "Clifford"),
    ]
    sampler = vqs.virtual_sampler(WILLOW, seed=SEED)
    dispatcher = Dispatcher(sampler, WILLOW.limits, Retry())
    rows = []
    for name, layout, depth, in_a_row, repetitions, kind in cases:
        circuit, gates = template(layout, depth, in_a_row)
        if kind == "Pauli":
            exponents = PAULIS[random.integers(4, size=(100, gates))]
        elif kind == "Clifford":
            exponents = random.integers(4, size=(100, gates, 3)) / 2
        else:
            exponents = random.uniform(-1, 1, (100, gates, 3))
        keys = {"m": len(layout[0])}
        job = Job(circuit, exponent_names(gates), exponents.reshape(100, -1), repetitions, keys)
        with threads.serial():
            preparing = seconds(sampler.seconds, circuit, 100, repetitions, kind != "random")
            estimate = sampler.seconds(circuit, 100, repetitions, clifford=kind != "random")
            taken = seconds(dispatcher.run, "sweep", [job])
        per_shot = 1e6 * taken / job.shots
        figures = [preparing, per_shot, taken / estimate]
        rows.append([name, depth, in_a_row, kind, repetitions, *figures])
    header = ["qubits", "layers", "CZs in a row", "gates", "shots a row", "preparation, s"]
    table("Sweeps on one core", [*header, "µs a shot", "time ÷ estimate"], rows)


def ways() -> None:
    """Each exact way's time over its estimate, to which the estimates' constants are fitted."""
    random = np.random.default_rng(SEED)
    noise = NoiseTables(WILLOW)
    names = ["by_contraction", "by_density", "by_lanes", "by_branches"]
    cases = [(chain(5), 90), (chain(8), 40), (square(3), 40), (square(4), 24), (chain(40), 6)]
    rows = []
    for (layout, depth), repetitions in itertools.product(cases, (100, 2000)):
        circuit, gates = template(layout, depth, in_a_row=2)
        exact = ExactWays(Wiring(circuit, noise))
        exponents = random.uniform(-1, 1, (8, gates, 3))
        row: list[Any] = [len(layout[0]), depth, repetitions]
        for name in names:
            way = getattr(exact, name)(repetitions)
            if way is None or way.work > 1:
                row.append("")
                continue
            with threads.serial():
                way.draw(exponents[:1], 1, random)
                row.append(seconds(way.draw, exponents, repetitions, random) / 8 / way.work)
        rows.append(row)
    table("Time ÷ estimate", ["qubits", "layers", "shots a row", *names], rows)


if __name__ == "__main__":
    for section in sys.argv[1:] or ["qsim", "sweeps", "ways"]:
        globals()[section]()
