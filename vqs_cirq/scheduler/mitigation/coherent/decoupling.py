"""Dynamical decoupling: a spin echo in every wait, against slow drifts of a qubit's frequency.

X·exp(−iεZ)·X·exp(−iεZ) is the identity for any ε (Viola and Lloyd, arXiv quant-ph/9803057).
"""

from __future__ import annotations

import bisect
import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np

from vqs_cirq.compiler.plan.shape import Shape, Site
from vqs_cirq.hardware.device import Durations
from vqs_cirq.hardware.gates import su2
from vqs_cirq.scheduler.jobs.job import Job
from vqs_cirq.scheduler.mitigation.base import Mitigation
from vqs_cirq.scheduler.mitigation.variants import Variant


class Decoupling(Mitigation):
    """An echo of one X in the middle of each wait, and a second in the gate that ends the wait."""

    name = "decoupling"
    synonyms = ("dd", "dynamical_decoupling")

    def variants(self, variant: Variant) -> list[Variant]:
        if variant.shape.waits:
            variant = _halve_delays(variant)
        flip = su2.PAULIS["X"]
        extras = dict(variant.extras)
        echo_sites = []
        for qubit, end, middle in _echoes(variant.shape):
            echo_sites.append((middle, qubit))
            extras[middle, qubit] = flip
            extras[end, qubit] = su2.product(extras.get((end, qubit), su2.ONE), flip)
        idle_sites = (*variant.shape.idle_sites, *echo_sites)
        shape = dataclasses.replace(variant.shape, idle_sites=idle_sites)
        return [dataclasses.replace(variant, shape=shape, extras=extras)]

    def adjust_job(
        self, job: Job, shape: Shape, active: np.ndarray, generator: np.random.Generator
    ) -> Job:
        """Mark the echoes, which a sampler with no moments has to hold in place."""
        # The gates before a stated wait are the user's, or are held by its delays on either side.
        stated = {layer for layer, _ in shape.waits}
        echoes = {
            (2 * layer, shape.qubits[qubit])
            for layer, qubit in shape.idle_sites
            if layer not in stated
        }
        return dataclasses.replace(job, echoes=frozenset(echoes))


def _echoes(shape: Shape) -> Iterator[tuple[int, int, int]]:
    """Yield each waiting qubit, the layer that ends its wait, and the layer of its echo."""
    # Only the ratio of a layer of gates to a delay matters, so typical durations serve.
    lengths = np.full(len(shape.layers), Durations().one_qubit_ns + Durations().two_qubit_ns)
    for layer, nanoseconds in shape.waits:
        lengths[layer] = nanoseconds
    clock = np.cumsum([0, *lengths])
    idle_sites = set(shape.idle_sites)
    for qubit, times in shape.times.items():
        for start, end in itertools.pairwise(times):
            if end - start < 2:
                continue
            if not shape.waits:
                yield qubit, end, (start + end + 1) // 2
                continue
            first_idle = start if (start, qubit) in idle_sites else start + 1
            if clock[end] > clock[first_idle]:
                distances = np.abs(clock[start + 1 : end] - (clock[first_idle] + clock[end]) / 2)
                yield qubit, end, start + 1 + int(distances.argmin())


def _halve_delays(variant: Variant) -> Variant:
    """Return the variant with two layers for each delay, so that an echo can stand between them."""
    shape = variant.shape
    delays = [layer for layer, nanoseconds in shape.waits if nanoseconds]

    def move(site: Site) -> Site:
        layer, qubit = site
        return layer + bisect.bisect_left(delays, layer), qubit

    layers = list(shape.layers)
    for layer in reversed(delays):
        layers.insert(layer, ())
    waits = []
    for layer, nanoseconds in shape.waits:
        first = layer + bisect.bisect_left(delays, layer)
        halves = [(first, nanoseconds / 2), (first + 1, nanoseconds / 2)]
        waits += halves if nanoseconds else halves[:1]
    halved = dataclasses.replace(
        shape,
        layers=tuple(layers),
        idle_sites=tuple(map(move, shape.idle_sites)),
        waits=tuple(waits),
    )
    return dataclasses.replace(
        variant,
        shape=halved,
        sources={move(site): source for site, source in variant.sources.items()},
        extras={move(site): gate for site, gate in variant.extras.items()},
    )
