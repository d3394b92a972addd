"""Trotter's circuits within a depth, as starts for a fit.

A fit that follows the state through time stays in the basin that it began in. Trotter's circuit
has the structure of H from the outset, and often leads to a better one. It follows the start's own
circuit, or the product of pairs that is nearest to the start: from singlets it also serves a ground
state that no shallow circuit makes.

A state of low energy is no product formula's. But layers of H's own gates on its nearest pairs, the
Hamiltonian variational ansatz, are a good start for it too.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from vqs_cirq.algorithms.compression import brickwork
from vqs_cirq.algorithms.compression.compressor import Compressor
from vqs_cirq.algorithms.compression.products import pair_circuit
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.simulators.tensors.bricks import Bricks, LayerKind
from vqs_cirq.simulators.tensors.fit import Challengers
from vqs_cirq.simulators.tensors.mps import Mps
from vqs_cirq.simulators.tensors.trotter_bricks import (
    Formula,
    NeighbourTerms,
    TrotterBricks,
    formulas_within,
)

# The angle, in radians, below which the layers of a formula are not made finer. A judgement: the
# error of fourth order is then below any tolerance that a fit can be asked for.
_LEAST_ANGLE = 0.005
# The angle, in radians, that half a step starts with where there is no time to follow. Of 0.05,
# 0.15 and 0.3 it did best overall, for ground states of Heisenberg, XXZ, XY and Ising chains.
_ANSATZ_ANGLE = 0.15


class _Opening(NamedTuple):
    """A circuit for the start. Only its first so many `layers` entangle."""

    bricks: Bricks
    layers: int
    is_exact: bool


class TrotterStarts:
    """The circuits of the product formulas for one H and one start."""

    def __init__(self, compressor: Compressor, hamiltonian: WiredOperator) -> None:
        """Take H, whose wire k is site k. The start is the compressor's source."""
        self._compressor = compressor
        self._is_static = hamiltonian.is_static
        self._terms = NeighbourTerms(hamiltonian, len(compressor.source.qubits), compressor.charge)
        self._start_circuit: Bricks | None = None

    def begin_with(self, circuit: Bricks) -> None:
        """Note the circuit that has been found for the start, which the formulas may follow."""
        self._start_circuit = circuit

    def at_time(self, time: float) -> Challengers:
        """Return the challengers for the state that the start becomes in this real time."""
        return functools.partial(self._families_at, time)

    def near(self, state: Mps) -> Challengers:
        """Return the challengers for a state of low energy. There are none if H changes in time."""
        return functools.partial(self._families_near, state)

    def _families_at(self, time: float, affordable: int) -> list[list[TrotterBricks]]:
        if not self._applies(time):
            return []
        families = (
            family
            for openings in self._openings
            for family in self._families_after(openings, time, affordable)
        )
        return list(filter(None, families))

    def _families_near(self, state: Mps, affordable: int) -> list[list[TrotterBricks]]:
        if not self._is_static or not self._applies(1.0):
            return []
        nearest, _ = min(self._pair_circuits(state), key=lambda pair: pair[1])
        opening = _Opening(nearest, 1, is_exact=False)
        kinds = tuple(self._compressor.fitter.kinds[:affordable])
        if self._terms.are_planar(1.0):
            kinds = self._kinds(min(self._most_layers(opening, is_planar=True), affordable))
        half_steps = len(kinds) - 1 - kinds.count(LayerKind.LOCAL)
        if not half_steps:
            return []
        time = half_steps * _ANSATZ_ANGLE / abs(self._terms.couplings(0, 1)).max()
        formula = Formula.leapfrog([1 / half_steps] * half_steps)
        return [[self._trotter(opening, kinds, formula, time)]]

    def _pair_circuits(self, state: Mps) -> list[tuple[Bricks, float]]:
        return [pair_circuit(state, parity, self._compressor.charge) for parity in (0, 1)]

    def deeper_circuits(self, time: float, layers: int) -> Iterator[list[Bricks]]:
        """Yield plain formulas with more than so many layers: twice as many each time."""
        exact = [opening for group in self._openings for opening in group if opening.is_exact]
        if not exact or not self._applies(time):
            return
        opening = exact[0]
        is_planar = self._terms.are_planar(time)
        angle = abs(self._terms.couplings(0, time)).max() + abs(self._terms.fields(0, time)).max()
        most_layers = self._most_layers(opening, is_planar)
        while layers < min(most_layers, opening.layers + angle / _LEAST_ANGLE):
            layers = min(2 * layers, most_layers)
            kinds = self._kinds(layers)
            yield [circuit.plain for circuit in self._formulas([opening], kinds, layers, time)]

    def _applies(self, time: float) -> bool:
        """Tell whether H has bonds between neighbours, and the depth allows gates on them."""
        can_entangle = self._compressor.fitter.kinds[0] is LayerKind.GENERAL
        return can_entangle and bool(self._terms.couplings(0, time).any())

    @functools.cached_property
    def _openings(self) -> list[list[_Opening]]:
        """The circuits for the start, in groups with equally many layers."""
        compressor = self._compressor
        tolerance = compressor.fitter.tolerance
        pairs = self._pair_circuits(compressor.source_state)
        exact = [_Opening(bricks, 1, True) for bricks, loss in pairs if loss <= tolerance]
        if exact:
            return [exact]
        nearest, _ = min(pairs, key=lambda pair: pair[1])
        groups = [[_Opening(nearest, 1, is_exact=False)]]
        circuit = self._start_circuit
        if circuit and set(circuit.kinds) == {LayerKind.GENERAL}:
            layers = len(circuit.kinds)
            if layers < len(compressor.fitter.kinds):
                groups.append([_Opening(circuit, layers, is_exact=True)])
        return groups

    def _families_after(
        self, openings: Sequence[_Opening], time: float, affordable: int
    ) -> Iterator[list[TrotterBricks]]:
        """Yield a family for each arrangement of the layers that suits H."""
        opened = openings[0].layers
        usual = tuple(self._compressor.fitter.kinds[:affordable])
        layers = len(usual)
        if self._terms.are_planar(time):
            yield self._formulas(openings, usual, layers - usual.count(LayerKind.LOCAL), time)
            # Planar gates are shallower, so that more steps may fit.
            more_layers = min(self._most_layers(openings[0], is_planar=True), affordable)
            if more_layers > layers:
                yield self._formulas(openings, self._kinds(more_layers), more_layers, time)
            return
        yield self._formulas(openings, usual, usual.count(LayerKind.GENERAL), time)
        if LayerKind.PLANAR in usual:
            # A planar layer drops a term. That matters least early, if it leaves the start alone.
            kinds = (*usual[:opened], LayerKind.PLANAR, *usual[opened:-1])
            half_steps = layers - opened
            formula = Formula.leapfrog([1 / half_steps] * half_steps)
            axes = [2] if self._compressor.charge else [2, 1, 0]
            yield [
                self._trotter(opening, kinds, formula, time, dropped_axis=axis)
                for opening in openings
                for axis in axes
            ]

    def _formulas(
        self, openings: Sequence[_Opening], kinds: Sequence[LayerKind], layers: int, time: float
    ) -> list[TrotterBricks]:
        """Return each formula that fits into the first so many layers, after each opening."""
        return [
            self._trotter(opening, kinds, formula, time)
            for opening in openings
            for formula in formulas_within(max(layers - opening.layers + 1, 1))
        ]

    def _trotter(
        self,
        opening: _Opening,
        kinds: Sequence[LayerKind],
        formula: Formula,
        time: float,
        dropped_axis: int = 2,
    ) -> TrotterBricks:
        return TrotterBricks(
            opening.bricks.add_idle_layers(kinds),
            self._terms,
            formula,
            time,
            first_layer=opening.layers - 1,
            dropped_axis=dropped_axis,
        )

    def _most_layers(self, opening: _Opening, is_planar: bool) -> int:
        """Return how many layers fit into the depth, if each must hold H's bonds."""
        compressor = self._compressor
        if not is_planar:
            return compressor.fitter.kinds.count(LayerKind.GENERAL)
        depth = compressor.settings["depth"]
        return brickwork.most_layers(depth, compressor.gate, general_layers=opening.layers)

    def _kinds(self, layers: int) -> tuple[LayerKind, ...]:
        compressor = self._compressor
        return brickwork.kinds_of_layers(layers, compressor.settings["depth"], compressor.gate)
