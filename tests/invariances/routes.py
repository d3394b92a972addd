"""Each route through each verb, as a function from a view to its answer and the true one."""

import dataclasses
from typing import Any, NamedTuple

import cirq
import numpy as np
import scipy.linalg

import vqs_cirq as vqs
from benchmarks import chips
from vqs_cirq.hardware.device import CouplerData, QubitData

ROUTES = {}
TIME = 0.6
# A sampled route takes a shorter time, and its answers are held to this many error bars more.
SHORT_TIME = 0.2
SIGMAS = 4
CHIP = chips.clean_chip(2, 4)


class Answer(NamedTuple):
    """Numbers in the system's own terms, and a `Result` whose last state has the probes' means.

    `curves` is the verb's outcome, if that holds observables. `view` is the one that the route has
    put in the place of the given one, if any.
    """

    found: Any
    true: Any
    tolerance: Any
    result: vqs.Result | None = None
    starts: tuple[Any, ...] = ()
    curves: Any = None
    view: Any = None


def route(verb, name, **variants):
    """Enter the function in the table: once, or once for each variant with its keywords."""

    def enter(function):
        for variant, keywords in (variants or {"": {}}).items():
            label = f"{name} {variant}".strip()
            ROUTES[verb.__name__, label] = lambda view, k=keywords: function(view, **k)
        return function

    return enter


def sampler(shots=40_000, **options):
    virtual = vqs.virtual_sampler(CHIP, noisy=False, seed=1)
    return vqs.Sampled(virtual, CHIP, shots=shots, seed=1, mitigation=(), **options)


def last(result, field="expectations"):
    return np.array([curve[-1] for name, curve in getattr(result, field).items() if name[0] == "o"])


def curve(result, true, tolerance=0.01):
    bars = last(result, "expectation_errors")
    assert bars.max() < 0.2
    is_state = isinstance(result, vqs.Result) and (result.ansatz or result.circuits)
    return Answer(
        last(result), true, tolerance + SIGMAS * bars, result if is_state else None, curves=result
    )


def zeros(ansatz):
    return np.zeros(len(ansatz.parameters))


def problem(view, kind, time=TIME):
    """Return the dynamics, and the probes' true means at this time."""
    system = view.system
    if kind == "imaginary":
        return vqs.ImaginaryTime(view.H), system.means(system.cooled(time))
    dynamics = view.lindblad if kind == "open" else vqs.RealTime(view.H)
    return dynamics, system.means(system.evolved(time, is_open=kind == "open"))


CLOSED = {"in real time": {"kind": "real"}, "in imaginary time": {"kind": "imaginary"}}


@route(vqs.evolve, "fixed", **CLOSED)
def _(view, kind):
    dynamics, true = problem(view, kind)
    return curve(vqs.evolve(view.ansatz, dynamics, zeros(view.ansatz), **view.times(TIME)), true)


@route(vqs.evolve, "sampled")
def _(view):
    dynamics, true = problem(view, "real", SHORT_TIME)
    ansatz = vqs.hamiltonian_ansatz(view.H, 1, prepare=view.start)
    options = view.times(SHORT_TIME) | {"backend": sampler(), "keep_angles": True}
    return curve(vqs.evolve(ansatz, dynamics, zeros(ansatz), **options), true, 0.03)


@route(vqs.evolve_adaptive, "grown", **CLOSED, open={"kind": "open"})
def _(view, kind):
    dynamics, true = problem(view, kind)
    return curve(vqs.evolve_adaptive(view.start, dynamics, **view.times(TIME)), true, 0.03)


@route(vqs.evolve_adaptive, "tapered", **CLOSED)
def _(view, kind):
    dynamics, true = problem(view, kind)
    result = vqs.evolve_adaptive(view.start, dynamics, taper=True, **view.times(TIME))
    return curve(result, true, 0.03)


@route(vqs.evolve_adaptive, "sampled")
def _(view):
    dynamics, true = problem(view, "real", SHORT_TIME)
    result = vqs.evolve_adaptive(view.start, dynamics, backend=sampler(), **view.times(SHORT_TIME))
    return curve(result, true, 0.03)


@route(vqs.evolve_compressed, "compressed", **CLOSED)
def _(view, kind):
    dynamics, true = problem(view, kind)
    return curve(vqs.evolve_compressed(view.start, dynamics, depth=9, **view.times(TIME)), true)


@route(vqs.evolve_compressed, "compressed on a lattice")
def _(view):
    star = view.on_star()
    dynamics, true = problem(star, "real")
    result = vqs.evolve_compressed(star.start, dynamics, depth=18, **star.times(TIME))
    assert result.metadata["geometry"] == "lattice"
    assert np.allclose(last(result, "exact"), true, atol=1e-4)
    return curve(result, true)._replace(view=star)


@route(vqs.evolve_ensemble, "", fixed={}, sampled={"is_sampled": True})
def _(view, is_sampled=False):
    time = SHORT_TIME if is_sampled else TIME
    dynamics, true = problem(view, "real", time)
    ansatz = planned(view)[0] if is_sampled else view.ansatz
    options = {"backend": sampler(), "keep_angles": True} if is_sampled else {}
    members = [(weight, ansatz, zeros(ansatz)) for weight in (0.3, 0.7)]
    return curve(vqs.evolve_ensemble(members, dynamics, **options | view.times(time)), true, 0.03)


@route(vqs.evolve_trajectories, "sampled")
def _(view):
    """The time is too short for a jump to be likely."""
    options = view.times(SHORT_TIME / 2) | {"backend": sampler(), "trajectories": 1, "seed": 1}
    result = vqs.evolve_trajectories(view.start, view.lindblad, **options)
    true = view.system.means(followed(view, result.metadata["jumps"][0], SHORT_TIME / 2))
    return Answer(
        last(result), true, 0.03 + SIGMAS * last(result, "measurement_errors"), curves=result
    )


@route(vqs.steady_state, "sampled")
def _(view):
    """One step is taken."""
    options = view.times(SHORT_TIME / 2) | {"backend": sampler(), "residuals": False}
    result = vqs.steady_state(view.lindblad, start=view.start, method="euler", **options)
    true = view.system.means(view.system.evolved(SHORT_TIME / 2, is_open=True))
    return Answer(
        last(result), true, 0.1 + SIGMAS * last(result, "measurement_errors"), curves=result
    )


def followed(view, made, duration):
    """Return the true state of the trajectory with these jumps."""
    system = view.system
    damped = -1j * system.H - sum(jump.conj().T @ jump for jump in system.jumps) / 2
    vector = system.start
    reached = 0
    for time, number in made:
        vector = (
            system.jumps[number] @ scipy.linalg.expm((time * view.unit - reached) * damped) @ vector
        )
        reached = time * view.unit
    vector = scipy.linalg.expm((duration - reached) * damped) @ vector
    return np.outer(vector, vector.conj()) / np.vdot(vector, vector)


@route(
    vqs.evolve_trajectories,
    "",
    grown={},
    fixed={"grows": False},
    compressed={"depth": 12, "tolerance": 1e-5},
)
def _(view, grows=True, **options):
    """With few trajectories the mean is rough, so it is judged by the jumps that were drawn."""
    stated = (view.start, view.lindblad) if grows else (view.ansatz, view.lindblad)
    options |= {} if grows else {"threshold": None, "initial": zeros(view.ansatz)}
    result = vqs.evolve_trajectories(*stated, trajectories=3, seed=3, **options, **view.times(1))
    assert any(result.metadata["jumps"])
    states = [followed(view, made, 1) for made in result.metadata["jumps"]]
    return Answer(last(result), view.system.means(np.mean(states, axis=0)), 0.03)


@route(
    vqs.correlation,
    "",
    grown={},
    fixed={"layers": 3},
    mixed={"mixing": 0.3},
    open={"is_open": True},
    sampled={"is_sampled": True},
)
def _(view, layers=None, mixing=0, is_open=False, is_sampled=False):
    system, start, density = view.system, view.start, view.system.density
    if mixing:
        density = (1 - mixing) * density + mixing * np.diag(np.eye(len(density))[0])
        start = view.density(density)
    options = {"backend": sampler(), "evolved_on": vqs.Exact()} if is_sampled else {}
    result = vqs.correlation(
        start,
        view.lindblad if is_open else vqs.RealTime(view.H),
        view.operator(system.probes[0]),
        layers=layers,
        **options | view.times(SHORT_TIME if is_open else TIME),
    )
    matrix = system.probes[0] @ density
    true = system.evolved(SHORT_TIME if is_open else TIME, matrix, is_open)
    return curve(result, system.means(true), 0.02)


@route(vqs.steady_state, "", fitted={}, grown={"method": "rk45", "duration": 1})
def _(view, duration=None, **options):
    """The evolution is only begun, and says that it has not come to rest."""
    options |= view.times(duration) if duration else {"observables": view.observables}
    result = vqs.steady_state(view.lindblad, start=view.start, **options)
    true = view.system.evolved(duration or 200, is_open=True)
    return curve(result, view.system.means(true), 0.02 if duration else 1e-3)


@route(
    vqs.gibbs_state,
    "",
    fixed={},
    grown={"threshold": 1e-4},
    sampled={"is_sampled": True},
    compressed={"depth": 24, "tolerance": 1e-4},
)
def _(view, threshold=None, is_sampled=False, **options):
    temperature = 4 if is_sampled else 1
    options |= {"threshold": threshold * view.unit**2} if threshold else {}
    options |= (
        {"backend": sampler(), "layers": 1, "steps": 1, "residuals": False} if is_sampled else {}
    )
    found = vqs.gibbs_state(
        view.H, temperature * view.unit, observables=view.observables, **options
    )
    energies = view.all_levels
    true = view.system.cooled(0.5 / temperature, np.eye(len(view.system.H)))
    # A level that the user has added is a true one, and takes its share.
    share = np.exp(-view.levels / temperature).sum() / np.exp(-energies / temperature).sum()
    answer = curve(found.result, share * view.system.means(true), 0.03)
    return answer._replace(starts=(found.circuit, found.density_matrix()), curves=found)


SEARCHES = {"grown": {}, "tapered": {"taper": True}, "sampled": {"is_sampled": True}}


def minimum(view, found, true):
    error = found.energy_error / view.unit
    assert error < 0.05
    tolerance = 0.02 + SIGMAS * error if error else 1e-3
    return Answer(
        view.energy(found.energy),
        true,
        tolerance,
        found.result,
        (found.circuit,),
        curves=found.result,
    )


@route(vqs.ground_state, "", **SEARCHES, compressed={"depth": 9})
def _(view, is_sampled=False, **options):
    options |= {"backend": sampler()} if is_sampled else {}
    found = vqs.ground_state(view.H, observables=view.observables, **options)
    return minimum(view, found, view.levels[0])


@route(vqs.lowest_states, "", **SEARCHES, compressed={"depth": 9})
def _(view, is_sampled=False, **options):
    options |= {"backend": sampler()} if is_sampled else {}
    count = 1 if "depth" in options else 2 if is_sampled else 3
    found = vqs.lowest_states(view.H, count, observables=view.observables, **options)
    answers = [minimum(view, level, None) for level in found]
    energies, _, tolerances, *_ = zip(*answers, strict=True)
    return answers[-1]._replace(
        found=energies, true=view.levels[:count], tolerance=tolerances, curves=found
    )


@route(vqs.minimize_energy, "", fixed={}, natural={"method": "natural"}, sampled={"shots": 20_000})
def _(view, shots=None, **options):
    options |= {"backend": sampler(shots), "options": {"maxiter": 12}} if shots else {}
    found = vqs.minimize_energy(view.ansatz, view.H, zeros(view.ansatz), **options)
    return minimum(view, found, view.levels[0])


@route(vqs.subspace_spectrum, "exact")
def _(view):
    size = len(view.system.H)
    vectors = np.linalg.qr(np.vander(np.arange(size), size))[0]
    empty = cirq.Circuit(cirq.I.on_each(view.qubits))
    basis = [vqs.Ansatz(empty, prepare=view.state(vector)) for vector in vectors]
    energies = vqs.subspace_spectrum(basis, view.H).energies
    return Answer(view.energy(energies), np.linalg.eigvalsh(view.system.H), 1e-4)


@route(vqs.compress, "compressed")
def _(view):
    circuit = vqs.compress(view.start_circuit, depth=9).circuit
    state = circuit.final_state_vector(qubit_order=view.qubits, dtype=np.complex128)
    true = view.on_all_qubits(view.system.start, np.array([1, 0]))
    return Answer(abs(np.vdot(true, state)), 1, 1e-5, starts=(circuit,))


@route(vqs.compress, "compressed on a lattice")
def _(view):
    star = view.on_star()
    found = vqs.compress(vqs.RealTime(star.H), duration=TIME / star.unit, depth=18, unitary=True)
    true = star.on_all_qubits(scipy.linalg.expm(-1j * TIME * star.system.H), np.eye(2))
    fidelity = abs(np.vdot(true, found.circuit.unitary(star.qubits)) / len(true)) ** 2
    return Answer([fidelity, found.fidelity], [1, fidelity], [1e-5, 1e-8])


@route(vqs.product_formula, "of order", two={"order": 2}, four={"order": 4})
def _(view, order):
    dynamics, true = problem(view, "real")
    circuit = vqs.product_formula(dynamics, duration=TIME / view.unit, steps=8, order=order)
    return curve(vqs.measure(view.start_circuit + circuit, view.observables), true)


@route(vqs.measure, "", exact={"shots": None}, sampled={"shots": 40_000})
def _(view, shots):
    dynamics, true = problem(view, "real")
    run = vqs.evolve_adaptive(view.start, dynamics, **view.times(TIME))
    observables = view.observables | {"H": view.H}
    result = vqs.measure(run, observables, backend=sampler(shots) if shots else vqs.Exact())
    energy = view.energy(result.expectations["H"][-1])
    answer = curve(result, true, 0.03)
    conserved = np.trace(view.system.H @ view.system.density)
    assert abs(energy - conserved) < 0.03 + SIGMAS * result.expectation_errors["H"][-1] / view.unit
    return answer


@route(vqs.measure, "", **{"exact circuit": {"shots": None}, "sampled circuit": {"shots": 40_000}})
def _(view, shots):
    backend = sampler(shots) if shots else None
    result = vqs.measure([view.start_circuit], view.observables, backend=backend)
    return curve(result, view.system.means(view.system.density), 1e-6)


@route(vqs.measure, "on a tensor network")
def _(view):
    dynamics, true = problem(view, "real")
    run = vqs.evolve_adaptive(view.start, dynamics, **view.times(TIME))
    backend = vqs.TensorNetwork(bond=16)
    return curve(
        vqs.measure(run, view.observables, backend=backend, times=run.times[-1:]), true, 0.03
    )


@route(vqs.sample, "", exact={"is_sampled": False}, sampled={"is_sampled": True})
def _(view, is_sampled):
    dynamics = vqs.RealTime(view.H)
    run = vqs.evolve_adaptive(view.start, dynamics, taper=True, **view.times(TIME))
    shots = 10_000
    bits = vqs.sample(run, shots=shots, backend=sampler() if is_sampled else None, seed=1)
    outcomes = bits @ (1 << np.arange(len(view.qubits))[::-1])
    shares = np.bincount(outcomes, minlength=2 ** len(view.qubits)) / shots
    vector = scipy.linalg.expm(-1j * TIME * view.system.H) @ view.system.start
    true = np.abs(view.on_all_qubits(vector, np.array([1, 0]))) ** 2
    return Answer(shares, true, 0.02 + SIGMAS * np.sqrt(true / shots))


@route(vqs.measure, "sampled", folded={"way": "folding"}, injected={"way": "amplification"})
def _(view, way):
    chip = dataclasses.replace(CHIP, couplers=dict.fromkeys(CHIP.couplers, CouplerData(0.01)))
    backend = vqs.Sampled(vqs.virtual_sampler(chip, seed=1), chip, shots=1e5, mitigation=way)
    result = vqs.measure([view.start_circuit], view.observables, backend=backend)
    return curve(result, view.system.means(view.system.density), 1e-6)


@route(vqs.scan, "", exact={"shots": None}, sampled={"shots": 40_000})
def _(view, shots):
    dynamics, true = problem(view, "real")
    run = vqs.evolve_adaptive(view.start, dynamics, **view.times(TIME))
    cases = {"run": {"result": run, "times": run.times[-1:]}, "state": {"result": run.to_state()}}
    backend = sampler(shots) if shots else None
    scanned = vqs.scan(vqs.measure, cases, observables=view.observables, backend=backend)
    answers = [curve(result, true, 0.03) for result in scanned.values()]
    found, trues, tolerances, *_ = zip(*answers, strict=True)
    return answers[0]._replace(found=found, true=trues, tolerance=tolerances)


def speed(view, equation):
    """McLachlan's motion is the true one here, whose squared speed is the variance of H."""
    velocity = np.linalg.pinv(equation.matrix, 0.05) @ equation.vector
    H, density = view.system.H, view.system.density
    variance = np.trace(H @ H @ density) - np.trace(H @ density) ** 2
    tolerance = 0.1 * variance if equation.shots else 1e-4
    return Answer(velocity @ equation.vector / view.unit**2, variance, tolerance)


@route(vqs.equation, "", exact={"shots": None}, sampled={"shots": 400_000})
def _(view, shots):
    backend = sampler(shots) if shots else None
    stated = view.ansatz, vqs.RealTime(view.H), zeros(view.ansatz)
    return speed(view, vqs.equation(*stated, backend=backend))


def planned(view):
    ansatz = vqs.hamiltonian_ansatz(view.H, 1, prepare=view.start)
    return ansatz, vqs.RealTime(view.H)


@route(vqs.compile, "sampled")
def _(view):
    ansatz, dynamics = planned(view)
    plan = vqs.compile(ansatz, dynamics, CHIP)
    backend = sampler(400_000, plan=plan)
    measured = vqs.equation(ansatz, dynamics, zeros(ansatz), backend=backend)
    exact = vqs.equation(ansatz, dynamics, zeros(ansatz))
    errors = SIGMAS * measured.vector_error / view.unit + 1e-6
    assert errors.max() < 0.1
    return Answer(measured.vector / view.unit, exact.vector / view.unit, errors)


@route(vqs.compile, "sampled state")
def _(view):
    plan = vqs.compile(view.start_circuit, device=CHIP, observables=view.observables)
    result = vqs.measure(view.start_circuit, view.observables, backend=sampler(plan=plan))
    return curve(result, view.system.means(view.system.density), 1e-6)


@route(vqs.dry_run, "sampled")
def _(view):
    options = view.times(TIME) | {"backend": sampler(), "method": "euler", "keep_angles": True}
    ansatz, dynamics = planned(view)
    forecast = vqs.dry_run(ansatz, dynamics, **options).parts["equation"].shots
    return Answer(forecast, 2 * 40_000, 0.2 * 40_000)


@route(vqs.calibrate, "sampled")
def _(view):
    errors = {q: QubitData(readout_error_1=0.01 * (k + 1)) for k, q in enumerate(CHIP.qubits)}
    chip = dataclasses.replace(CHIP, qubits=errors)
    plan = vqs.compile(*planned(view), chip)
    virtual = vqs.virtual_sampler(chip, seed=1)
    calibration = vqs.calibrate(virtual, plan, shots=400_000, experiments="readout", seed=1)
    found = calibration.values("one")
    true = [chip.qubits[qubit].readout_error_1 for qubit in found]
    tolerances = [SIGMAS * fit.error for fit in found.values()]
    return Answer([fit.value for fit in found.values()], true, tolerances)
