"""Small workloads for each tuned method. Each takes a case's number, and gives figures by name.

Every figure is positive, and lower is better. An error has a floor, below which nobody would care.
"""

from __future__ import annotations

import functools
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import cirq
import numpy as np

import vqs_cirq as vqs
from benchmarks import chips, deep_states, molecules, quenches, workloads
from benchmarks.cooling import Cooling
from benchmarks.shots import sampled
from benchmarks.stress import evolution as stress

Figures = dict[str, float]


class Merit(NamedTuple):
    """A workload, and how many cases of it are run."""

    figures: Callable[[int], Figures]
    cases: int


def _rms(values: Any) -> float:
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))


def _curves(result: vqs.Result) -> Figures:
    """The error of the curves, its size in error bars, and the error bars' own."""
    errors = np.array([(own - result.exact[n])[1:] for n, own in result.expectations.items()])
    bars = np.array([own[1:] for own in result.expectation_errors.values()])
    return {"error": _rms(errors), "error in bars": _rms(errors / bars), "bar": _rms(bars)}


def _evolved(ansatz: Any, dynamics: Any, sites: int, verb: Any = vqs.evolve, **options: Any) -> Any:
    observables = {f"{p}{k}": f"{p}{k}" for p in "XZ" for k in range(sites)}
    zeros = np.zeros(len(ansatz.names))
    options = {"duration": 1, "dt": 0.1, "observables": observables, "reference": True} | options
    return verb(ansatz, dynamics, zeros, **options)


def _noiseless(seed: int, **options: Any) -> vqs.Sampled:
    return vqs.Sampled(
        vqs.virtual_sampler("willow_pink", noisy=False, seed=seed),
        "willow_pink",
        seed=seed,
        mitigation=(),
        **options,
    )


@functools.cache
def _quench(kind: int) -> quenches.Quench:
    kinds = (quenches.ising, 4, 3), (quenches.heisenberg, 4, 2), (quenches.driven, 3, 2)
    return kinds[kind][0](*kinds[kind][1:])


def shots(case: int) -> Figures:
    """Three quenches with shot noise alone, on two budgets."""
    quench, backend = _quench(case % 3), _noiseless(case, budget=(5e5, 5e6)[case % 2])
    result = _evolved(quench.ansatz, quench.dynamics, len(quench.start), backend=backend)
    last = result.circuit().final_state_vector(qubit_order=quench.qubits, dtype=complex)
    infidelity = 1 - abs(np.vdot(quench.true_states()[-1], last)) ** 2
    return {"infidelity": infidelity} | _curves(result)


def decay(case: int) -> Figures:
    """Imaginary time and dissipation with shot noise alone."""
    backend = _noiseless(case, budget=(2e5, 2e6)[case // 2 % 2])
    if case % 2:
        return _curves(_evolved(*workloads.open_ising(), 2, backend=backend, duration=6, dt=0.5))
    cooling = Cooling(3)
    options = {"backend": backend, "duration": 2, "dt": 0.25, "keep_angles": True}
    return _curves(_evolved(cooling.ansatz, cooling.dynamics, 3, **options))


def steps(case: int) -> Figures:
    """Long output intervals, where the control sizes the steps, and runs that starve of shots."""
    cooling, driven, damped = Cooling(3), _quench(2), workloads.open_ising()
    problem, sites, duration, dt, spending = [
        (workloads.ising(3, 2), 3, 1, 1, {"shots": 1e6}),
        ((driven.ansatz, driven.dynamics), 3, 0.6, 0.6, {"shots": 1e5}),
        ((cooling.ansatz, cooling.dynamics), 3, 3, 3, {"shots": 3e5}),
        (damped, 2, 8, 4, {"shots": 3e5}),
        (damped, 2, 8, 4, {"budget": 1e5}),
    ][case % 5]
    options = {"backend": _noiseless(case, **spending), "duration": duration, "dt": dt}
    result = _evolved(*problem, sites, keep_angles=True, **options)
    return _curves(result) | {"shots": result.shots}


def timed(case: int) -> Figures:
    """Ising quenches on Willow within a budget of processor time."""
    backend = sampled(True, case, time_budget=(400, 1500)[case % 2])
    return _curves(_evolved(*workloads.ising(3, 2), 3, backend=backend, dt=0.05))


def mitigated(case: int) -> Figures:
    """M and V on random faulty chips."""
    gate, workload = ("cz", "cz", "sqrt_iswap")[case % 3], workloads.ising(3, 2)
    sampler = vqs.virtual_sampler(chips.random_chip(case, gate=gate), seed=case)
    options = {"shots": (1e5, 3e6)[case % 2], "seed": case}
    backend = vqs.Sampled(sampler, chips.clean_chip(gate=gate), **options)
    found, exact = (
        vqs.equation(*workload, workload.angles(case), backend=b) for b in (backend, None)
    )
    errors = np.append(found.matrix - exact.matrix, found.vector - exact.vector)
    bars = np.append(found.matrix_error, found.vector_error)
    cost = vqs.dry_run(*workload, duration=0, dt=1, backend=backend).total
    figures = {"error": _rms(errors), "error in bars": _rms(errors[bars > 0] / bars[bars > 0])}
    return figures | {"bar": _rms(bars), "processor time": cost.seconds}


def _cnots(circuit: cirq.Circuit) -> float:
    return 1 + sum(len(operation.qubits) - 1 for operation in circuit.all_operations())


def _grown(start: Any, dynamics: Any, sites: int, **options: Any) -> Figures:
    result = _evolved(vqs.Ansatz(start), dynamics, sites, vqs.evolve_adaptive, **options)
    errors = [own - result.exact[name] for name, own in result.expectations.items()]
    circuit = result.circuit()
    return {"error": _rms(errors) + 1e-3, "gates": _cnots(circuit), "depth": len(circuit)}


def growth(case: int) -> Figures:
    """Growth on the exact backend: real time, a drive, imaginary time, dissipation, fermions."""
    driven, tilted = quenches.driven(5, 1), deep_states.tilted(12).dynamics
    random = stress.random_operator(np.random.default_rng(case), cirq.LineQubit.range(4))
    named = [
        ("000000", vqs.RealTime(vqs.ising(6)), {"duration": 1.5}),
        ("010101", vqs.RealTime(vqs.heisenberg(6)), {"duration": 0.6, "threshold": 0.01}),
        (driven.start, driven.dynamics, {"threshold": 0.1, "dt": 0.5}),
        ("00000", Cooling(5).dynamics, {"duration": 3, "dt": 0.5}),
        ("00", workloads.open_ising().dynamics, {"duration": 3, "dt": 0.5}),
        ("100110", vqs.RealTime(vqs.fermi_hubbard(3)), {"threshold": 0.01}),
        ("0" * 12, tilted, {"duration": 0.8, "threshold": 0.01}),
    ]
    drawn = (
        "0110",
        (vqs.RealTime, vqs.ImaginaryTime)[case % 2](random),
        {"dt": 0.25 * (1 + case % 4)},
    )
    start, dynamics, options = named[case] if case < len(named) else drawn
    return _grown(start, dynamics, len(start), **options)


def wide_growth(case: int) -> Figures:
    """Growth by light cones, where no reference fits, and growth over long output intervals."""
    start, H, pool = workloads.gauge(25)
    start, dynamics, options = [
        (start, vqs.ImaginaryTime(H), {"threshold": 0.01, "pool": pool}),
        ("0" * 30, vqs.RealTime(vqs.ising(30)), {"duration": 0.8}),
        ("01" * 12, vqs.RealTime(vqs.heisenberg(24)), {"duration": 0.2, "threshold": 0.1}),
        ("0" * 6, vqs.RealTime(vqs.ising(6)), {"duration": 2, "dt": 2}),
        ("0101", quenches.driven(4, 1).dynamics, {"duration": 3, "dt": 3, "threshold": 0.01}),
    ][case]
    result = vqs.evolve_adaptive(start, dynamics, **{"duration": 1, "dt": 0.1} | options)
    distance, circuit = np.fmax(result.error_bounds, result.error_estimates)[-1], result.circuit()
    return {"distance": distance + 1e-3, "gates": _cnots(circuit), "depth": len(circuit)}


def measured_growth(case: int) -> Figures:
    """Growth under shot noise."""
    start, H = [("000", vqs.ising(3)), ("010", vqs.heisenberg(3, coupling=0.5))][case % 2]
    return _grown(start, vqs.RealTime(H), 3, backend=_noiseless(case, shots=1e5), duration=0.6)


def jumps(case: int) -> Figures:
    """Trajectories of two damped qubits."""
    options = {"trajectories": 4, "seed": case, "duration": 2, "dt": 0.5}
    dynamics = workloads.open_ising().dynamics
    result = _evolved(vqs.Ansatz("10"), dynamics, 2, vqs.evolve_trajectories, **options)
    counts = result.metadata["parameter_counts"]
    return {"distance": result.error_estimates[-1] + 1e-3, "rotations": float(np.mean(counts))}


def first_angles(case: int) -> Figures:
    """Hardware-efficient circuits from zeros, whose first angles are chosen anew."""
    sites, backend = 3, _noiseless(case, budget=3e6)
    H = vqs.ising(sites, field=0.6 + case / 15)
    ansatz = vqs.hardware_efficient_ansatz(sites, 2 + case % 2, axes="XZ" if case % 2 else "YZ")
    dynamics = (vqs.ImaginaryTime, vqs.RealTime)[case % 2](H)
    return _curves(_evolved(ansatz, dynamics, sites, backend=backend))


def warnings(case: int) -> Figures:
    """Random problems on the exact backend. A wrong verdict doubles its figure."""
    # A problem's first random number says whether it is sampled.
    seeds = [seed for seed in range(20_000, 20_200) if np.random.default_rng(seed).random() > 0.25]
    found = stress.run(seeds[case])
    bounds = np.fmax(found.result.error_bounds, found.result.error_estimates)
    return {
        "silent error": 1 + found.is_silently_wrong,
        "needless warning": 1 + (bool(found.warnings) and found.miss < 0.02),
        "broken bound": 1 + (found.bound_holds is False),
        "bound": float(np.nan_to_num(bounds, nan=1).max().clip(1e-3, 1)),
        "distance": found.distance + 1e-3,
    }


@functools.cache
def _molecule(number: int) -> tuple[Any, float]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "molecule.fcidump")
        energy = molecules.write((molecules.MOLECULES + molecules.LARGER)[number], "shuffled", path)
        return vqs.load_operator(path), energy


def _lowest(H: Any, true: float, floor: float, **options: Any) -> Figures:
    found = vqs.ground_state(H, **options)
    error = abs(found.energy - true) + floor
    return {"error": error, "gates": _cnots(found.circuit), "warns": 2 - found.converged}


def ground(case: int) -> Figures:
    """Molecules that the search was not tuned on, and spin chains."""
    numbers, chains = (4, 7, 8, 10, 11, 19, 20, 23, 26, 28, 29, 35, 37, 40, 43, 53), (6, 7)
    if case < len(numbers):
        return _lowest(*_molecule(numbers[case]), 1.6e-3)
    H = (vqs.ising, vqs.heisenberg)[case % 2](chains[case % 2])
    return _lowest(H, np.linalg.eigvalsh(H.matrix())[0], 1e-3)


def measured_ground(case: int) -> Figures:
    """Ground states under shot noise."""
    H = (vqs.ising, vqs.heisenberg)[case % 2](3, field=0.5 + case / 20)
    return _lowest(H, np.linalg.eigvalsh(H.matrix())[0], 1e-2, backend=_noiseless(case, shots=3e4))


def minimum(case: int) -> Figures:
    """The natural gradient under shot noise, from random angles."""
    H = (vqs.ising, vqs.heisenberg)[case % 2](3 + case // 2 % 2)
    ansatz = vqs.hardware_efficient_ansatz(3 + case // 2 % 2, 2, axes="Y")
    start = np.random.default_rng(case).uniform(-1, 1, len(ansatz.names))
    found = vqs.minimize_energy(ansatz, H, start, backend=_noiseless(case, shots=1e5))
    ket, matrix = found.circuit.final_state_vector(dtype=complex), H.matrix()
    excess = np.vdot(ket, matrix @ ket).real - np.linalg.eigvalsh(matrix)[0]
    return {"error": excess + 1e-3, "shots": found.shots}


def fits(case: int) -> Figures:
    """Brick circuits for quenches and for a ground state."""
    if case == 3:
        found = vqs.ground_state(vqs.heisenberg(12), depth=7).result
    else:
        chain = deep_states.neel(16), deep_states.tilted(16), deep_states.neel(8)
        options = {"duration": (0.5, 1.2, 0.8)[case], "depth": (10, 7, 16)[case], "effort": 0.3}
        found = vqs.evolve_compressed(chain[case].start, chain[case].dynamics, dt=2, **options)
    return {"infidelity": 1 - found.fidelities[-1] + 1e-4}


def _plan(workload: workloads.Workload, device: Any, **options: Any) -> Figures:
    plan = vqs.compile(*workload, device, **options)
    loss = float(np.mean(-np.log(plan.fidelities))) + 1e-9
    return {"gates": plan.cost.two_qubit_gates, "layers": plan.layers, "loss": loss}


def plans(case: int) -> Figures:
    """Plans that need routing, on Google's grids and on a heavy-hex lattice."""
    hexagons = str(workloads.EXAMPLES.parent / "devices" / "heavy_hex.toml")
    H = vqs.heisenberg(5, "ring")
    ring = workloads.Workload(vqs.hamiltonian_ansatz(H, 2), vqs.RealTime(H))
    cases = [
        (workloads.lattice(3, 3, 2), "weber", "auto"),
        (workloads.lattice(2, 3, 2), hexagons, "auto"),
        (ring, "willow_pink", "auto"),
        (ring, hexagons, "auto"),
        (workloads.ising(4, 1), "willow_pink", "hadamard"),
        (workloads.open_ising(), "rainbow", "hadamard"),
        (workloads.ising(20, 2), "rainbow", "auto"),
        (workloads.lattice(4, 5, 1), "willow_pink", "auto"),
    ]
    return _plan(*cases[case][:2], strategy=cases[case][2])


def wide_plans(case: int) -> Figures:
    """Plans that fill most of a device, which may have no errors to choose its qubits by."""
    cases = [
        (workloads.lattice(5, 6, 2), "willow_pink"),
        (workloads.ising(48, 2), "weber"),
        (workloads.lattice(6, 7, 1), workloads.grid(7)),
        (workloads.lattice(3, 4, 2), workloads.grid(7)),
    ]
    return _plan(*cases[case])


def networks(case: int) -> Figures:
    """Plans of fermions, whose strings are long."""
    workload = workloads.molecule(4 * case) if case else workloads.hubbard()
    return _plan(workload, ("willow_pink", "weber")[case % 2])


MERITS = {
    "shots": Merit(shots, 24),
    "decay": Merit(decay, 20),
    "steps": Merit(steps, 10),
    "timed": Merit(timed, 10),
    "mitigated": Merit(mitigated, 18),
    "growth": Merit(growth, 15),
    "wide growth": Merit(wide_growth, 5),
    "measured growth": Merit(measured_growth, 12),
    "jumps": Merit(jumps, 4),
    "first angles": Merit(first_angles, 8),
    "warnings": Merit(warnings, 60),
    "ground": Merit(ground, 18),
    "measured ground": Merit(measured_ground, 10),
    "minimum": Merit(minimum, 16),
    "fits": Merit(fits, 4),
    "plans": Merit(plans, 8),
    "wide plans": Merit(wide_plans, 4),
    "networks": Merit(networks, 7),
}
