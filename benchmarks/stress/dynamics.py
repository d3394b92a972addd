"""Correlations, spectra, grown evolutions and trajectories of random problems, at default settings.

A curve of an observable of norm 1 is right within 0.05, which is what a run without a warning
promises. The references are matrix exponentials.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
import qutip
import scipy.linalg

import vqs_cirq as vqs
from benchmarks.stress.problems import Model, random_jumps, random_model, random_start
from benchmarks.stress.trial import PROMISE, Trial, heard

_TRAJECTORIES = 12


def _propagation(model: Model, jumps: Sequence[np.ndarray]) -> Callable[..., list[np.ndarray]]:
    """Return the function from a matrix, a step and a count to exp(𝓛t) of it at each time."""
    scaled = [qutip.Qobj(jump / math.sqrt(model.unit)) for jump in jumps]
    liouvillian = qutip.liouvillian(qutip.Qobj(model.matrix / model.unit), scaled).full()

    def states(matrix: np.ndarray, step: float, count: int) -> list[np.ndarray]:
        propagator = scipy.linalg.expm(liouvillian * (step * model.unit))
        columns = [matrix.T.ravel()]
        while len(columns) < count:
            columns.append(propagator @ columns[-1])
        return [column.reshape(matrix.shape).T for column in columns]

    return states


def _observables(model: Model) -> dict[str, object]:
    return {name: model.given(probe) for name, probe in model.probes().items()}


def _curves(model: Model, states: Sequence[np.ndarray]) -> np.ndarray:
    return np.array([[np.vdot(probe, s) for s in states] for probe in model.probes().values()])


def _errors(model: Model, result: vqs.Result, states: Sequence[np.ndarray]) -> np.ndarray:
    return abs(np.array(list(result.expectations.values())) - _curves(model, states))


def _dynamics(model: Model, jumps: Sequence[np.ndarray]) -> object:
    return vqs.Lindblad(model.H, list(map(model.given, jumps))) if jumps else vqs.RealTime(model.H)


def _density(vector: np.ndarray) -> np.ndarray:
    return np.outer(vector, vector.conj())


def grown_evolutions(seed: int) -> Trial:
    """Grow an ansatz in real time, in imaginary time or under a Lindbladian."""
    random = np.random.default_rng([seed, 5])
    kind = ("real", "real", "imaginary", "imaginary", "open")[random.integers(5)]
    model = random_model(random, widest=3 if kind == "open" else 4)
    start = random_start(random, model)
    jumps = random_jumps(random, model, slowest=0.03) if kind == "open" else []
    duration = random.uniform(0.5, 4) / model.unit
    dynamics = vqs.ImaginaryTime(model.H) if kind == "imaginary" else _dynamics(model, jumps)
    with heard() as warnings:
        result = vqs.evolve_adaptive(
            model.given(start),
            dynamics,
            duration=duration,
            dt=duration / 8,
            observables=_observables(model),
        )
    if kind == "imaginary":
        centred = model.matrix - np.mean(model.matrix.diagonal()) * np.eye(len(start))
        vectors = (scipy.linalg.expm(-time * centred) @ start for time in result.times)
        states = [_density(vector / np.linalg.norm(vector)) for vector in vectors]
    else:
        states = _propagation(model, jumps)(_density(start), duration / 8, 9)
    return Trial(_errors(model, result, states).max() / PROMISE, tuple(warnings))


def correlations(seed: int) -> Trial:
    """Correlate every probe with one of them, from a pure or a mixed start, closed or open."""
    random = np.random.default_rng([seed, 6])
    is_open = random.random() < 0.2
    is_mixed = random.random() < 0.3
    model = random_model(random, widest=2 if is_open else 3 if is_mixed else 4)
    start = random_start(random, model)
    density = _density(start)
    if is_mixed:
        start = density = 0.7 * density + 0.3 * _density(random_start(random, model))
    jumps = random_jumps(random, model, slowest=0.03) if is_open else []
    source = list(model.probes().values())[random.integers(3 * len(model.levels))]
    duration = random.uniform(0.5, 4) / model.unit
    with heard() as warnings:
        result = vqs.correlation(
            model.given(start),
            _dynamics(model, jumps),
            model.given(source),
            duration=duration,
            dt=duration / 8,
            observables=_observables(model),
        )
    states = _propagation(model, jumps)(source @ density, duration / 8, 9)
    return Trial(_errors(model, result, states).max() / PROMISE, tuple(warnings))


def spectra(seed: int) -> Trial:
    """Take the spectrum of an excitation of the ground state, with the `dt` that a user would.

    That is half to nine tenths of the longest that H's whole spectrum allows. The spectrum is right
    within 0.05 of a lone peak's height. The same curve at every fourth output is mostly aliased,
    and must then be right too, or warn.
    """
    random = np.random.default_rng([seed, 7])
    model = random_model(random, widest=3)
    energies, vectors = np.linalg.eigh(model.matrix)
    probe = list(model.probes().values())[random.integers(3 * len(model.levels))]
    dt = random.uniform(0.5, 0.9) * np.pi / (energies[-1] - energies[0])
    weights = abs(vectors.conj().T @ probe @ vectors[:, 0]) ** 2
    take = functools.partial(
        vqs.correlation,
        model.given(vectors[:, 0]),
        vqs.RealTime(model.H),
        model.given(probe),
        observables={"probe": model.given(probe)},
        duration=24 * dt,
    )

    def judged(step: float) -> Trial:
        with heard() as warnings:
            spectrum = take(dt=step).spectrum()
        times = np.linspace(0, 24 * dt, 2001)
        curve = weights @ np.exp(-1j * np.outer(energies - energies[0], times))
        windowed = curve * np.cos(np.pi * times / (48 * dt)) ** 2
        waves = np.exp(1j * np.outer(spectrum.frequencies, times))
        true = 2 * np.trapezoid(waves * windowed, times).real
        # Near π/dt a peak's flank wraps around, whatever the method.
        is_inner = abs(spectrum.frequencies) < 0.8 * np.pi / step
        error = abs(spectrum.values - true)[is_inner].max() / (24 * dt)
        return Trial(error / PROMISE, tuple(warnings))

    coarse = judged(4 * dt)
    return coarse if coarse.is_silently_wrong else judged(dt)


def _followed(
    model: Model,
    jumps: Sequence[np.ndarray],
    start: np.ndarray,
    made: Sequence[Sequence[float]],
    times: np.ndarray,
) -> list[np.ndarray]:
    """Return the true states of the trajectory that has these jumps."""
    centred = model.matrix - np.mean(model.matrix.diagonal()) * np.eye(len(start))
    generator = -1j * centred - sum(jump.conj().T @ jump for jump in jumps) / 2
    states = []
    for end in times:
        vector = start
        reached = 0.0
        for time, number in made:
            if time < end:
                vector = (
                    jumps[int(number)] @ scipy.linalg.expm((time - reached) * generator) @ vector
                )
                vector /= np.linalg.norm(vector)
                reached = time
        vector = scipy.linalg.expm((end - reached) * generator) @ vector
        states.append(_density(vector / np.linalg.norm(vector)))
    return states


def compressed_trajectories(seed: int) -> Trial:
    return trajectories(seed, depth=20)


def trajectories(seed: int, **options: int) -> Trial:
    """Judge the mean by the master equation within four error bars, and by its own jumps."""
    random = np.random.default_rng([seed, 8])
    model = random_model(random, widest=3)
    start = random_start(random, model)
    jumps = random_jumps(random, model, slowest=0.03)
    duration = random.uniform(0.5, 2.5) / model.unit
    with heard() as warnings:
        result = vqs.evolve_trajectories(
            model.given(start),
            _dynamics(model, jumps),
            trajectories=_TRAJECTORIES,
            seed=seed,
            duration=duration,
            dt=duration / 4,
            observables=_observables(model),
            **options,
        )
    bars = np.array(list(result.expectation_errors.values()))
    true = _propagation(model, jumps)(_density(start), duration / 4, 5)
    statistical = _errors(model, result, true) / (PROMISE + 4 * bars)
    # A jump at an output time may come before or after what is recorded there.
    systematic = np.inf
    for shift in (-1e-9, 1e-9):
        times = np.maximum(result.times + shift * duration * (result.times > 0), 0)
        runs = [_followed(model, jumps, start, made, times) for made in result.metadata["jumps"]]
        systematic = np.minimum(systematic, _errors(model, result, np.mean(runs, axis=0)))
    return Trial(max(statistical.max(), np.max(systematic) / PROMISE), tuple(warnings))
