"""The shape of a native circuit: where its two-qubit gates and measurements are."""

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

# The key of the measurement at the end of a circuit.
FINAL_KEY = "m"
# The tag of the waits of a layer, which a provider with no moments must fence with barriers.
ALL_WAIT = "all qubits wait"

# The qubits of a step. One qubit is a mid-circuit measurement, and two are a native gate.
Placed = tuple[int, ...]
# The (layer, qubit) of a one-qubit gate. A negative qubit marks the angle of a continuous gate.
Site = tuple[int, int]


def angle_site(layer: int, pair: Placed) -> Site:
    """Return the site whose Rz(θ) stands for the angle of the continuous gate on this pair."""
    return layer, ~min(pair)


@dataclasses.dataclass(frozen=True)
class Shape:
    """A native circuit apart from its one-qubit gates.

    A *site* (layer, qubit) is the place of a one-qubit gate, just before that layer. There is one
    before each step's qubits, one before each final measurement, and those of `idle_sites`.
    Circuits of one shape differ only in those gates, so that one sweep runs them all.

    Attributes:
        qubits: The qubits, which layers and sites refer to by index.
        layers: The steps of each layer: native gates and mid-circuit measurements.
        measured: The qubits that are measured at the end.
        gate: The name of the native two-qubit gate.
        idle_sites: Further sites, on qubits that have no step in that layer.
        backwards: The sorted pairs on which a directed gate has the second qubit for its control.
        waits: The (layer, nanoseconds) of each layer with no steps, in which all the qubits wait.
            One of no time is a barrier. The one-qubit gates before it stand at `idle_sites`.
    """

    qubits: tuple[cirq.Qid, ...]
    layers: tuple[tuple[Placed, ...], ...]
    measured: tuple[int, ...]
    gate: str
    idle_sites: tuple[Site, ...] = ()
    backwards: frozenset[Pair] = frozenset()
    waits: tuple[tuple[int, float], ...] = ()

    @functools.cached_property
    def sites(self) -> list[Site]:
        """The places of one-qubit gates in order of time, and then `angle_sites`."""
        before_steps = [(layer, qubit) for layer, step in self._steps() for qubit in step]
        return sorted([*before_steps, *self._final_sites(), *self.idle_sites]) + self.angle_sites

    @functools.cached_property
    def angle_sites(self) -> list[Site]:
        """The sites that hold the angle of each native gate, if that is continuous."""
        if not native_gate(self.gate).is_continuous:
            return []
        return [angle_site(layer, pair) for layer, pair in self.pairs]

    @property
    def site_numbers(self) -> dict[Site, int]:
        """The position of each site in `sites`."""
        return {site: number for number, site in enumerate(self.sites)}

    @property
    def times(self) -> dict[int, list[int]]:
        """The layers of each qubit's sites."""
        times = defaultdict(list)
        for layer, qubit in self.sites:
            if qubit >= 0:
                times[qubit].append(layer)
        return times

    @functools.cached_property
    def pairs(self) -> list[tuple[int, Placed]]:
        """The layer and the qubits of each native gate."""
        return [(layer, step) for layer, step in self._steps() if len(step) == 2]

    @functools.cached_property
    def columns(self) -> list[Site]:
        """Where each bit of an outcome is measured: first in mid-circuit, and then at the end."""
        mid_circuit = [(layer, step[0]) for layer, step in self._steps() if len(step) == 1]
        return mid_circuit + self._final_sites()

    @property
    def keys(self) -> dict[str, int]:
        """The measurement keys in the order of `columns`, with their numbers of bits."""
        mid_circuit_count = len(self.columns) - len(self.measured)
        keys = {f"probe{k}": 1 for k in range(mid_circuit_count)}
        keys[FINAL_KEY] = len(self.measured)
        return keys

    @property
    def depth(self) -> int:
        """The number of moments."""
        return 2 * len(self.layers) + 2

    @functools.cached_property
    def runtime(self) -> RuntimeModel:
        """What a sweep of this shape costs in processor time."""
        return runtime_model(len(self.times), self.depth)

    def nanoseconds(self, durations: Durations) -> float:
        """Return how long one shot lasts, up to its final measurement."""
        step_ns = {1: durations.measurement_ns, 2: durations.two_qubit_ns}

        def layer_ns(layer: tuple[Placed, ...]) -> float:
            return max((step_ns[len(step)] for step in layer), default=0)

        one_qubit_moments = len(self.layers) + 1
        gates_ns = sum(map(layer_ns, self.layers)) + one_qubit_moments * durations.one_qubit_ns
        return gates_ns + sum(nanoseconds for _, nanoseconds in self.waits)

    @functools.cached_property
    def gate_sites(self) -> tuple[np.ndarray, np.ndarray]:
        """The numbers of the sites before and after each native gate, by (gate, qubit), or −1."""
        number_of = self.site_numbers
        next_number = {}
        for qubit, layers in self.times.items():
            for layer, next_layer in itertools.pairwise(layers):
                next_number[layer, qubit] = number_of[next_layer, qubit]
        sites = [(layer, qubit) for layer, pair in self.pairs for qubit in pair]
        before = np.array([number_of[site] for site in sites], int)
        after = np.array([next_number.get(site, -1) for site in sites], int)
        return before.reshape(-1, 2), after.reshape(-1, 2)

    @functools.cached_property
    def follows(self) -> dict[int, int]:
        """The successor of each native gate that one gate follows on both its qubits."""
        before, after = self.gate_sites
        gate_after = {(first, second): gate for gate, (first, second) in enumerate(before.tolist())}
        return {
            gate: gate_after[first, second]
            for gate, (first, second) in enumerate(after.tolist())
            if (first, second) in gate_after
        }

    def alternating(self, active: np.ndarray) -> np.ndarray:
        """Return `active`, with an identity wherever a one-qubit moment would be empty."""
        if self._is_dressed():
            return np.ones_like(active)
        layers = np.array([layer for layer, _ in self.sites])
        empty_layers = np.setdiff1d(layers, layers[active])
        filled = active.copy()
        filled[np.searchsorted(layers, empty_layers)] = True
        return filled

    def exponents(self, active: np.ndarray, gates: np.ndarray) -> np.ndarray:
        """Return what the chip does at each active site, by (row, site, x z axis).

        The axes of `gates` are (α and β, row, site). An angle's site has its exponent for its x.
        """
        if self._is_dressed():
            return self._dressed_exponents(gates)
        return su2.exponents(gates[:, :, active])

    def circuit(self, active: np.ndarray, exponents: Iterable[Sequence[Any]]) -> cirq.Circuit:
        """Return the circuit with a `PhasedXZGate` of (x, z, axis) at each active site."""
        one_qubit_layers: list[list[cirq.Operation]] = [[] for _ in range(len(self.layers) + 1)]
        gate_exponents = {}
        for site, (x, z, axis) in zip(np.flatnonzero(active).tolist(), exponents, strict=True):
            layer, qubit = self.sites[site]
            if qubit < 0:
                gate_exponents[layer, qubit] = x
            else:
                gate = cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=axis)
                one_qubit_layers[layer].append(cirq.GateOperation(gate, (self.qubits[qubit],)))

        step_moments = self._moments(gate_exponents) if gate_exponents else self._fixed_moments
        moments = []
        for operations, step_moment in zip(one_qubit_layers, step_moments, strict=True):
            moments += [cirq.Moment.from_ops(*operations), step_moment]
        return cirq.Circuit.from_moments(*moments)

    def template(self, active: np.ndarray) -> cirq.FrozenCircuit:
        """Return the circuit with the plain symbols of `exponent_names` for its exponents."""
        symbols = list(map(sympy.Symbol, exponent_names(int(active.sum()))))
        triples = (symbols[k : k + 3] for k in range(0, len(symbols), 3))
        return self.circuit(active, triples).freeze()

    def _steps(self) -> list[tuple[int, Placed]]:
        """Return every step with its layer, in order of time."""
        return [(layer, step) for layer, steps in enumerate(self.layers) for step in steps]

    def _final_sites(self) -> list[Site]:
        return [(len(self.layers), qubit) for qubit in self.measured]

    def _is_dressed(self) -> bool:
        """Tell whether the chip runs another two-qubit gate than the one that was compiled for."""
        return bool(self.pairs) and native_gate(self.gate).is_dressed

    def _dressed_exponents(self, gates: np.ndarray) -> np.ndarray:
        """Return the exponents at all sites, with each native gate's dressing multiplied in."""
        first_angle = len(self.sites) - len(self.angle_sites)
        # Rz(θ) has α = exp(−iθ/2).
        angles = -2 * np.angle(gates[0, :, first_angle:])
        dressing = native_gate(self.gate).dressing(angles)

        # A dressing has the control first.
        order = np.array([list(map(self._oriented(pair).index, pair)) for _, pair in self.pairs])
        before, after = (np.take_along_axis(sites, order, axis=1) for sites in self.gate_sites)
        dressed = gates.astype(complex)
        dressed[:, :, before] = su2.product(dressing.before, dressed[:, :, before])
        has_site = after >= 0
        following = after[has_site]
        undressing = np.broadcast_to(dressing.after, (*gates.shape[:2], *after.shape))
        dressed[:, :, following] = su2.product(dressed[:, :, following], undressing[:, :, has_site])

        exponents = su2.exponents(dressed)
        exponents[:, first_angle:] = dressing.exponents[..., None] * [1, 0, 0]
        return exponents

    def _oriented(self, pair: Placed) -> Placed:
        """Return the pair with the control first, if the gate has one."""
        if not native_gate(self.gate).is_directed:
            return pair
        is_backwards = pair_of(*(self.qubits[k] for k in pair)) in self.backwards
        return tuple(sorted(pair, key=self.qubits.__getitem__, reverse=is_backwards))

    @functools.cached_property
    def _fixed_moments(self) -> list[cirq.Moment]:
        """The moments of the steps, where no native gate has an angle."""
        return self._moments(gate_exponents={})

    def _moments(self, gate_exponents: dict[Site, Any]) -> list[cirq.Moment]:
        """Return the moments of the native gates and the measurements."""
        keys = iter(self.keys)
        native = native_gate(self.gate)

        def measurement(step: Placed) -> cirq.Operation:
            return cirq.measure(*(self.qubits[k] for k in step), key=next(keys))

        def operation(layer: int, step: Placed) -> cirq.Operation:
            if len(step) == 1:
                return measurement(step)
            gate = native.emit(gate_exponents.get(angle_site(layer, step)))
            return gate.on(*(self.qubits[k] for k in self._oriented(step)))

        moments = []
        for layer, steps in enumerate(self.layers):
            moments.append(cirq.Moment(operation(layer, step) for step in steps))
        for layer, nanoseconds in self.waits:
            assert not self.layers[layer], "A change of the layers must move the waits too."
            wait = cirq.WaitGate(cirq.Duration(nanos=nanoseconds))
            moments[layer] = cirq.Moment(wait(qubit).with_tags(ALL_WAIT) for qubit in self.qubits)
        moments.append(cirq.Moment(measurement(self.measured)))
        return moments


@functools.cache
def exponent_names(gates: int) -> list[str]:
    """Return the names of the three exponents of each one-qubit gate of a template."""
    return [f"{letter}{k}" for k in range(gates) for letter in "xza"]
