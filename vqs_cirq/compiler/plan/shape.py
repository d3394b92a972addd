"""A shape says where a native circuit's two-qubit gates and measurements are."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import cirq
import numpy as np
import sympy

from vqs_cirq.hardware.device import Durations, Pair, pair_of
from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.catalogue import native_gate
from vqs_cirq.hardware.runtime import RuntimeModel, runtime_model

FINAL_KEY = "m"

# One qubit is a measurement in mid-circuit, and two are a native gate.
Placed = tuple[int, ...]
Site = tuple[int, int]


def angle_site(layer: int, pair: Placed) -> Site:
    """Return the site whose Rz(θ) stands for the angle of the continuous gate on this pair."""
    return layer, ~min(pair)


@dataclasses.dataclass(frozen=True)
class Shape:
    """A shape has layers of steps on indices into `qubits`, and then measures `measured`.

    A *site* (layer, qubit) is the place of a one-qubit gate, just before that layer. There is one
    before each step's qubits, one before each final measurement, and those of `idle_sites`.
    Circuits of one shape differ only in those gates, so that one sweep runs them all.

    Attributes:
        backwards: The sorted pairs on which a directed gate has the second qubit for its control.
    """

    qubits: tuple[cirq.Qid, ...]
    layers: tuple[tuple[Placed, ...], ...]
    measured: tuple[int, ...]
    gate: str
    idle_sites: tuple[Site, ...] = ()
    backwards: frozenset[Pair] = frozenset()

    @functools.cached_property
    def sites(self) -> list[Site]:
        """These are the places of one-qubit gates in order of time, and then `angle_sites`."""
        steps = [(k, q) for k, layer in enumerate(self.layers) for step in layer for q in step]
        finals = [(len(self.layers), qubit) for qubit in self.measured]
        return sorted([*steps, *finals, *self.idle_sites]) + self.angle_sites

    @functools.cached_property
    def angle_sites(self) -> list[Site]:
        """These hold the angle of each native gate, if that is continuous."""
        is_continuous = native_gate(self.gate).is_continuous
        return [angle_site(*pair) for pair in self.pairs if is_continuous]

    @property
    def site_numbers(self) -> dict[Site, int]:
        """This is the position of each site in `sites`."""
        return {site: k for k, site in enumerate(self.sites)}

    @property
    def times(self) -> dict[int, list[int]]:
        """These are the layers of each qubit's sites."""
        times = defaultdict(list)
        for layer, qubit in self.sites:
            if qubit >= 0:
                times[qubit].append(layer)
        return times

    @functools.cached_property
    def pairs(self) -> list[tuple[int, Placed]]:
        """These are the native gates, each with its layer."""
        return [(k, step) for k, own in enumerate(self.layers) for step in own if len(step) == 2]

    @functools.cached_property
    def columns(self) -> list[Site]:
        """This says where each bit is measured: first in mid-circuit, and then at the end."""
        peeks = [(k, s[0]) for k, layer in enumerate(self.layers) for s in layer if len(s) == 1]
        return peeks + [(len(self.layers), qubit) for qubit in self.measured]

    @property
    def keys(self) -> dict[str, int]:
        """These are the measurement keys in the order of `columns`, with their numbers of bits."""
        peeks = len(self.columns) - len(self.measured)
        return {f"probe{k}": 1 for k in range(peeks)} | {FINAL_KEY: len(self.measured)}

    @property
    def depth(self) -> int:
        """This is the number of moments."""
        return 2 * len(self.layers) + 2

    @functools.cached_property
    def runtime(self) -> RuntimeModel:
        """This is what a sweep of this shape costs in processor time."""
        return runtime_model(len(self.times), self.depth)

    def nanoseconds(self, durations: Durations) -> float:
        """Return how long one shot lasts, up to its final measurement."""
        by_width = {1: durations.measurement_ns, 2: durations.two_qubit_ns}
        steps = sum(max((by_width[len(s)] for s in layer), default=0) for layer in self.layers)
        return steps + (len(self.layers) + 1) * durations.one_qubit_ns

    @functools.cached_property
    def gate_sites(self) -> tuple[np.ndarray, np.ndarray]:
        """These are the sites before and after each native gate, by (gate, qubit), or −1."""
        number = self.site_numbers
        following = {
            (start, qubit): number[end, qubit]
            for qubit, times in self.times.items()
            for start, end in itertools.pairwise(times)
        }
        sites = [(layer, qubit) for layer, pair in self.pairs for qubit in pair]
        before, after = [number[s] for s in sites], [following.get(s, -1) for s in sites]
        return np.array(before, int).reshape(-1, 2), np.array(after, int).reshape(-1, 2)

    @functools.cached_property
    def follows(self) -> dict[int, int]:
        """This gives each native gate's successor on both its qubits, if it has one."""
        before, after = (list(map(tuple, sites.tolist())) for sites in self.gate_sites)
        gate_at = {sites: k for k, sites in enumerate(before)}
        return {k: gate_at[sites] for k, sites in enumerate(after) if sites in gate_at}

    def alternating(self, active: np.ndarray) -> np.ndarray:
        """Return `active`, with an identity wherever a one-qubit moment would be empty."""
        if self.pairs and native_gate(self.gate).is_dressed:
            return np.ones_like(active)
        layers = np.array([layer for layer, _ in self.sites])
        filled = active.copy()
        filled[np.searchsorted(layers, np.setdiff1d(layers, layers[active]))] = True
        return filled

    def exponents(self, active: np.ndarray, gates: np.ndarray) -> np.ndarray:
        """Return what the chip does at each active site, by (row, site, x z axis).

        The axes of `gates` are (α and β, row, site). An angle's site has its exponent for its x.
        """
        native = native_gate(self.gate)
        if not (self.pairs and native.is_dressed):
            return su2.exponents(gates[:, :, active])
        first_angle = len(self.sites) - len(self.angle_sites)
        dressing = native.dressing(-2 * np.angle(gates[0, :, first_angle:]))
        order = np.array([[self._oriented(p).index(q) for q in p] for _, p in self.pairs])
        before, after = (np.take_along_axis(sites, order, axis=1) for sites in self.gate_sites)
        dressed, kept = gates.astype(complex), after >= 0
        dressed[:, :, before] = su2.product(dressing.before, dressed[:, :, before])
        undoing = np.broadcast_to(dressing.after, (*gates.shape[:2], *after.shape))[:, :, kept]
        dressed[:, :, after[kept]] = su2.product(dressed[:, :, after[kept]], undoing)
        exponents = su2.exponents(dressed)
        exponents[:, first_angle:] = dressing.exponents[..., None] * [1, 0, 0]
        return exponents

    def _oriented(self, pair: Placed) -> Placed:
        """Return the pair with the control first, if the gate has one."""
        if not native_gate(self.gate).is_directed:
            return pair
        is_backwards = pair_of(*(self.qubits[k] for k in pair)) in self.backwards
        return tuple(sorted(pair, key=self.qubits.__getitem__, reverse=is_backwards))

    def circuit(self, active: np.ndarray, exponents: Iterable[Sequence[Any]]) -> cirq.Circuit:
        """Return the circuit with a `PhasedXZGate` of (x, z, axis) at each active site."""
        turns: list[list[cirq.Operation]] = [[] for _ in range(len(self.layers) + 1)]
        powers = {}
        for site, (x, z, axis) in zip(np.flatnonzero(active).tolist(), exponents, strict=True):
            layer, qubit = self.sites[site]
            if qubit < 0:
                powers[layer, qubit] = x
            else:
                gate = cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=axis)
                turns[layer].append(cirq.GateOperation(gate, (self.qubits[qubit],)))
        pairs = zip(turns, self._moments(powers) if powers else self._fixed_moments, strict=True)
        return cirq.Circuit.from_moments(
            *(moment for gates, fixed in pairs for moment in (cirq.Moment.from_ops(*gates), fixed))
        )

    def template(self, active: np.ndarray) -> cirq.FrozenCircuit:
        """Return the circuit with the plain symbols of `exponent_names` for its exponents."""
        symbols = list(map(sympy.Symbol, exponent_names(int(active.sum()))))
        triples = (symbols[k : k + 3] for k in range(0, len(symbols), 3))
        return self.circuit(active, triples).freeze()

    @functools.cached_property
    def _fixed_moments(self) -> list[cirq.Moment]:
        return self._moments({})

    def _moments(self, powers: dict[Site, Any]) -> list[cirq.Moment]:
        """Return the moments of the native gates and the measurements."""
        keys, native = iter(self.keys), native_gate(self.gate)

        def measurement(step: Placed) -> cirq.Operation:
            return cirq.measure(*(self.qubits[k] for k in step), key=next(keys))

        def operation(layer: int, step: Placed) -> cirq.Operation:
            if len(step) == 1:
                return measurement(step)
            gate = native.emitted(powers.get(angle_site(layer, step)))
            return gate.on(*(self.qubits[k] for k in self._oriented(step)))

        moments = [cirq.Moment(operation(k, s) for s in own) for k, own in enumerate(self.layers)]
        return [*moments, cirq.Moment(measurement(self.measured))]


@functools.cache
def exponent_names(gates: int) -> list[str]:
    """Return the names of the three exponents of each one-qubit gate of a template."""
    return [f"{letter}{k}" for k in range(gates) for letter in "xza"]
