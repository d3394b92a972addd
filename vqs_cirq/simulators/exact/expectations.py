"""Exact expectations of Pauli strings in one state, by state vector or by light cones."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.simulators.exact.circuits import whole_circuit
from vqs_cirq.simulators.exact.cones.covariances import Covariances, state_work
from vqs_cirq.simulators.exact.cones.reach import Reach, reach_of
from vqs_cirq.simulators.exact.kernels import machine
from vqs_cirq.simulators.exact.kernels.memory import row_bytes
from vqs_cirq.simulators.exact.kernels.tangents import FEWEST_ROWS, Tangents
from vqs_cirq.simulators.exact.states import States
from vqs_cirq.symbolic.formulas.terms import Point
from vqs_cirq.symbolic.gates.program import Program


class StringMeans(NamedTuple):
    """The expectation of each string, and an estimate of what truncation has done to it."""

    values: np.ndarray
    errors: np.ndarray
    success_probability: float = 1.0


# The means of some strings, as a function of the parameter values.
Simulation = Callable[[np.ndarray], StringMeans]


@functools.lru_cache(maxsize=2)
def simulation_of(
    program: Program,
    strings: tuple[Pauli, ...],
    *,
    method: str,
    memory_limit: int,
    most_wires: int | None,
    thread: int,
) -> Simulation:
    """Return the cheapest simulation of the strings that the `method` of `Exact` allows.

    The last few are kept, but for one `thread` each, since a workspace cannot be shared.
    """
    if program.has_channel or program.postselect:
        return _by_factors(program, strings, memory_limit)
    if method == "state_vector":
        return _by_state_vector(program, strings, memory_limit)
    end = len(program.gates)
    reaches = [reach_of(program, Point(end, string), most_wires) for string in strings]
    vector_fits = FEWEST_ROWS * row_bytes(program.width) <= memory_limit
    if method == "auto" and vector_fits:
        # In the unit of `state_work`: cells of eight amplitudes that one gate passes over.
        vector_work = (end + len(strings)) << max(program.width - 3, 0)
        if vector_work <= sum(map(state_work, reaches)):
            return _by_state_vector(program, strings, memory_limit)
    return _by_light_cones(program, reaches, memory_limit)


def _by_state_vector(program: Program, strings: Sequence[Pauli], memory_limit: int) -> Simulation:
    simulator = Tangents(whole_circuit(program), [[]], memory_limit, meet=False)
    masks = np.array(strings, np.int64).reshape(-1, 2)

    def simulate(values: np.ndarray) -> StringMeans:
        angles, _ = program.angles(values)
        (state,) = simulator.rows(angles, np.zeros(1, complex))
        return StringMeans(machine.expectations(state, masks), np.zeros(len(strings)))

    return simulate


def _by_light_cones(program: Program, reaches: Sequence[Reach], memory_limit: int) -> Simulation:
    cones = Covariances(program, reaches, memory_limit, rows=0)

    def simulate(values: np.ndarray) -> StringMeans:
        angles, _ = program.angles(values)
        moments = cones(angles)
        return StringMeans(moments.means, moments.errors)

    return simulate


def _by_factors(program: Program, strings: Sequence[Pauli], memory_limit: int) -> Simulation:
    """Simulate ρ = ket·bra†, which a channel or a post-selection needs."""
    simulator = States(program, memory_limit, tangents=False)

    def simulate(values: np.ndarray) -> StringMeans:
        state = simulator(values)
        means = [np.vdot(state.bra, string.apply(state.ket)).real for string in strings]
        return StringMeans(np.array(means), np.zeros(len(strings)), state.success)

    return simulate
