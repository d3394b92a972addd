"""Random problems against a dense solver: does every wrong curve come with a warning?

`python -m benchmarks.stress.evolution [FIRST_SEED [COUNT]]`. The thresholds were fixed on seeds
below 10,000, and the figures in the manual are from the default seeds, which are not among those.
"""

from __future__ import annotations

import concurrent.futures
import functools
import itertools
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np
import scipy.integrate

import vqs_cirq as vqs
from benchmarks.measure import table
from vqs_cirq.model.builders import bell_pairs, thermal_ansatz

KINDS = ("real time", "imaginary time", "Lindblad", "pulse", "adaptive")
# Each of these is drawn as the kind beside it, and then run in its own way.
WAYS = {
    "grown Lindblad": "Lindblad",
    "grown Gibbs": "imaginary time",
    "grown on a device": "adaptive",
    "trajectories": "Lindblad",
    "truncated cones": "real time",
}
EXACT_LIMIT, SAMPLED_LIMIT, CLOSE = 0.05, 0.1, 0.01


class Outcome(NamedTuple):
    """`miss` is the worst of any Pauli string at any time, beyond three error bars.

    `bound_holds` is None for a run that has an estimate and no bound.
    """

    seed: int
    kind: str
    sampled: bool
    miss: float
    distance: float
    bound_holds: bool | None
    warnings: tuple[str, ...]
    result: Any = None

    @property
    def is_silently_wrong(self) -> bool:
        """Whether it errs by more than it may without a warning."""
        return not self.warnings and self.miss > (SAMPLED_LIMIT if self.sampled else EXACT_LIMIT)


def random_operator(random: np.random.Generator, qubits: Sequence[cirq.Qid]) -> cirq.PauliSum:
    """A spin model, or random strings on one and two sites. Every qubit takes part."""
    sites = len(qubits)
    if sites > 1 and random.random() < 0.4:
        model = vqs.ising if random.random() < 0.6 else vqs.heisenberg
        return model(sites, coupling=random.uniform(0.2, 1.5), field=random.uniform(0.2, 1.5))
    places = [[q] for q in qubits] + [list(pair) for pair in itertools.pairwise(qubits)]
    places += [places[k] for k in random.integers(len(places), size=sites + 1)]
    letters = (cirq.X, cirq.Y, cirq.Z)
    strings = (cirq.PauliString({q: letters[random.integers(3)] for q in on}) for on in places)
    return cirq.PauliSum.from_pauli_strings([string * random.normal() for string in strings])


def random_envelope(
    random: np.random.Generator, duration: float
) -> tuple[Callable[[float], float], list[float]]:
    """A function of time, and the times at which a dense solver has to stop for it."""
    width = duration * 10 ** random.uniform(-2.3, -0.4)
    centre, height = random.uniform(width, duration - width), random.uniform(0.2, 2) / width
    edges, turns = [centre - width / 2, centre + width / 2], random.uniform(1, 30) / duration
    shapes = [
        lambda t: height * (edges[0] < t < edges[1]),
        lambda t: height * np.exp(-(((t - centre) / width * 2) ** 2)),
        lambda t: 2 / duration * (t >= edges[0]),
        lambda t: 3 / duration * np.sin(turns * t),
    ]
    stops = np.clip([centre - 3 * width, *edges, centre + 3 * width], 0, duration)
    return shapes[random.integers(len(shapes))], stops.tolist()


def _density(ansatz: vqs.Ansatz, values: np.ndarray, qubits: Sequence[cirq.Qid]) -> np.ndarray:
    circuit = cirq.resolve_parameters(ansatz.circuit, dict(zip(ansatz.names, values, strict=True)))
    order = [*qubits, *(qubit for qubit in ansatz.qubits if qubit not in qubits)]
    ket = circuit.final_state_vector(qubit_order=order, dtype=complex).reshape(2 ** len(qubits), -1)
    return ket @ ket.conj().T


def _true_states(
    field: Callable[[float, np.ndarray], np.ndarray],
    start: np.ndarray,
    times: np.ndarray,
    stops: Sequence[float],
) -> list[np.ndarray]:
    states, state = {0.0: start}, start
    for first, last in itertools.pairwise(sorted({*times.tolist(), *stops})):
        solution = scipy.integrate.solve_ivp(
            lambda t, flat: field(t, flat.reshape(start.shape)).ravel(),
            (first, last),
            state.ravel(),
            "DOP853",
            rtol=1e-11,
            atol=1e-13,
        )
        state = solution.y[:, -1].reshape(start.shape)
        states[last] = state = state / np.trace(state)
    return [states[time] for time in times.tolist()]


def random_ansatz(
    random: np.random.Generator, kind: str, H: cirq.PauliSum, qubits: Sequence[cirq.Qid]
) -> vqs.Ansatz:
    layers, shared = int(random.integers(1, 4)), random.random() < 0.15
    prepare = [(cirq.I, cirq.I, cirq.X, cirq.H)[random.integers(4)](qubit) for qubit in qubits]
    choice = random.random()
    if kind == "adaptive":
        return vqs.Ansatz(cirq.Circuit(prepare))
    if kind == "Lindblad" or (choice < 0.1 and len(qubits) < 4):
        return vqs.purified_ansatz(H, layers + 1, prepare=prepare)
    if kind == "imaginary time" and choice < 0.3 and len(qubits) < 4:
        return thermal_ansatz(H, min(layers, 2))
    if choice < 0.65:
        return vqs.hamiltonian_ansatz(H, layers + 1, shared=shared, prepare=prepare)
    return vqs.hardware_efficient_ansatz(qubits, layers, shared=shared, prepare=prepare)


def run(seed: int, way: str | None = None) -> Outcome:
    """Draw the problem of this seed, evolve it, in one of `WAYS` if that is given, and compare."""
    random = np.random.default_rng(seed)
    kind = WAYS[way] if way else KINDS[seed % len(KINDS)]
    sampled = way == "grown on a device" if way else kind != "adaptive" and random.random() < 0.25
    widest = 4 - sampled - (kind == "Lindblad" or way == "grown Gibbs")
    fewest = widest if way == "truncated cones" else 1
    qubits = cirq.LineQubit.range(int(random.integers(fewest, widest + 1)))
    H, drive = random_operator(random, qubits), random_operator(random, qubits[:1])
    matrix, driven = H.matrix(qubits), drive.matrix(qubits)
    turn = 10 ** random.uniform(-2, np.log10(5))
    dt = turn / np.linalg.norm(matrix, 2)
    duration = dt * int(random.integers(2, np.clip(4 / turn, 3, 13)))

    envelope, stops, jumps, stated = (lambda t: 0.0), [], [], H
    if kind == "pulse" or (kind == "adaptive" and random.random() < 0.3):
        envelope, stops = random_envelope(random, duration)
        stated = [H, (drive, envelope)]
    imaginary = kind == "imaginary time" or (
        kind == "adaptive" and not stops and random.random() < 0.3
    )
    dynamics = (vqs.ImaginaryTime if imaginary else vqs.RealTime)(stated)
    if kind == "Lindblad":
        for q in qubits:
            shape = ((cirq.X(q) + 1j * cirq.Y(q)) / 2, cirq.PauliSum.wrap(cirq.Z(q)))[
                random.integers(2)
            ]
            jumps.append(shape * 10 ** random.uniform(-1.2, 0))
        dynamics = vqs.Lindblad(H, jumps)

    grows = kind == "adaptive" or way in ("grown Lindblad", "grown Gibbs", "trajectories")
    ansatz = random_ansatz(random, "adaptive" if grows else kind, H + drive if stops else H, qubits)
    if way == "grown Gibbs":
        ansatz = bell_pairs(H)
    size = (0, 0.02, np.pi)[random.integers(3)]
    initial = random.uniform(-size, size, len(ansatz.names))
    strings = itertools.product((cirq.I, cirq.X, cirq.Y, cirq.Z), repeat=len(qubits))
    paulis = [cirq.PauliString(dict(zip(qubits, string, strict=True))) for string in strings][1:]
    options: dict[str, Any] = {
        "duration": duration,
        "dt": dt,
        "observables": dict(enumerate(paulis)),
    }
    if random.random() < 0.25:
        options["method"] = ("euler", "heun", "rk4")[random.integers(3)]
    if sampled:
        sampler = vqs.virtual_sampler("willow_pink", noisy=random.random() < 0.25, seed=seed)
        shots = round(10 ** random.uniform(4.7, 6.3))
        options["backend"] = vqs.Sampled(sampler, "willow_pink", shots=shots, seed=seed)
    if way == "truncated cones":
        options["backend"] = vqs.Exact(method="truncated", cone_width=3)
    verb = vqs.evolve_adaptive if grows else vqs.evolve
    if way == "trajectories":
        verb = functools.partial(vqs.evolve_trajectories, trajectories=20, seed=seed)
    with warnings.catch_warnings(action="ignore"):
        try:
            result = verb(ansatz, dynamics, initial, **options)
        except vqs.VqsError as error:
            if way != "truncated cones":
                raise
            return Outcome(seed, way, sampled, np.inf, np.inf, None, (str(error),))

    losses = [jump.matrix(qubits) for jump in jumps]

    def field(time: float, rho: np.ndarray) -> np.ndarray:
        now = matrix + envelope(time) * driven
        if imaginary:
            return 2 * np.trace(now @ rho) / np.trace(rho) * rho - now @ rho - rho @ now
        change = -1j * (now @ rho - rho @ now)
        for loss in losses:
            drain = loss.conj().T @ loss
            change += loss @ rho @ loss.conj().T - (drain @ rho + rho @ drain) / 2
        return change

    if way == "trajectories":
        curves, matrices = list(result.expectations.values()), [p.matrix(qubits) for p in paulis]
        states = (np.tensordot(curves, matrices, (0, 0)) + np.eye(len(matrix))) / len(matrix)
    else:
        states = np.array([_density(result.ansatz, row, qubits) for row in result.parameters])
    true = np.array(_true_states(field, states[0], result.times, stops))
    distances = np.abs(np.linalg.eigvalsh(states - true)).sum(axis=1) / 2
    misses = [
        np.abs(result.expectations[str(k)] - np.trace(true @ pauli.matrix(qubits), 0, 1, 2).real)
        - 3 * result.expectation_errors[str(k)]
        for k, pauli in enumerate(paulis)
    ]
    return Outcome(
        seed,
        way or kind,
        sampled,
        float(np.max(misses)),
        float(distances.max()),
        bound_holds(result, distances),
        result.warnings,
        result,
    )


def bound_holds(result: vqs.Result, distances: np.ndarray) -> bool | None:
    """Tell whether the true distances are within the result's bound, if it has one."""
    if np.isnan(result.error_bounds).any():
        return None
    return bool((distances <= result.error_bounds + 1e-8).all())


def report(outcomes: Sequence[Outcome]) -> None:
    """Print a row for each kind of problem and backend, and one for all."""
    groups = {
        f"{kind}, {'sampled' if sampled else 'exact'}": [
            o for o in outcomes if (o.kind, o.sampled) == (kind, sampled)
        ]
        for kind, sampled in sorted({(o.kind, o.sampled) for o in outcomes})
    }
    rows = []
    for name, group in (groups | {"all": list(outcomes)}).items():
        close = [outcome for outcome in group if outcome.distance <= CLOSE]
        quiet = [outcome.miss for outcome in group if not outcome.warnings]
        counts = [len(group), len(group) - len(quiet), sum(o.is_silently_wrong for o in group)]
        more = [
            len(close),
            sum(bool(o.warnings) for o in close),
            sum(o.bound_holds is not None for o in group),
            sum(o.bound_holds is False for o in group),
        ]
        rows.append([name, *counts, max([0.0, *quiet]), *more])
    header = ["problems", "runs", "warn", "wrong in silence", "worst silent error", "within 0.01"]
    table("Random problems", [*header, "of those, warn", "have a bound", "broken"], rows)


def _summary(seed: int, way: str | None) -> Outcome:
    return run(seed, way)._replace(result=None)


if __name__ == "__main__":
    first, count = [*map(int, sys.argv[1:]), *(10_000, 600)[len(sys.argv) - 1 :]]
    draws = [(seed, None) for seed in range(first, first + count)]
    draws += itertools.product(range(first, first + count // 30), WAYS)
    with concurrent.futures.ProcessPoolExecutor() as executor:
        report(list(executor.map(_summary, *zip(*draws, strict=True))))
