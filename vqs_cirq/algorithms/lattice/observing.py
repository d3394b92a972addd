"""The observables of a lattice's circuits, and those of the true state where that can be held."""

from __future__ import annotations

import dataclasses
import functools
import importlib.util
import math
from collections.abc import Mapping

import networkx as nx
import numpy as np

from vqs_cirq.algorithms.lattice.compiling import Compiled, LatticeCompiler
from vqs_cirq.algorithms.lattice.fidelity import MOST_SITES
from vqs_cirq.algorithms.lattice.gates import preparation_gates
from vqs_cirq.algorithms.lattice.probes import judging_probe
from vqs_cirq.backend.protocol import Estimator, Observables
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.model.state import as_state
from vqs_cirq.simulators.exact.backend import Exact
from vqs_cirq.simulators.graphs.backend import TensorNetwork
from vqs_cirq.simulators.tensors.estimator import ChainNetwork, MpsEstimator
from vqs_cirq.simulators.tensors.evolution import Tebd
from vqs_cirq.simulators.tensors.mps import Mps, Truncation

# The most sites whose circuit is simulated as a state vector. A judgement: it takes 256 MB.
_MOST_DENSE_SITES = 24
# The furthest that a bond may reach along a chain through the lattice, for a matrix product state
# to hold it. A judgement: that is a ladder of up to three legs.
_NARROW = 4
# The weight that each cut may drop, and the distance from the true state that its time steps may
# add in all. Judgements: both are far below a useful fit's error.
_CUTOFF = 1e-10
_STEP_ERROR = 3e-4
# The infidelity above which a truncated state no longer counts as the true one. A judgement.
_MOST_LOST = 1e-4


class Observer:
    """What finds the observables at the output times of one run. Wire k is site k."""

    def __init__(
        self,
        compiler: LatticeCompiler,
        hamiltonian: WiredOperator,
        observables: Observables,
        *,
        bond: int,
        duration: float,
        max_step: float | None,
    ) -> None:
        self._lattice = compiler.lattice
        self._observables = observables
        order = list(nx.utils.cuthill_mckee_ordering(self._lattice.graph))
        self._place_of = {site: place for place, site in enumerate(order)}
        places = np.argsort(order)[self._lattice.bonds]
        self._is_narrow = np.ptp(places, axis=1).max() <= _NARROW
        self._is_dense = len(order) <= (MOST_SITES if self._is_narrow else _MOST_DENSE_SITES)
        self._truncation = Truncation(bond, _CUTOFF)
        chain = tuple(compiler.qubits[site] for site in order)
        # A wide lattice fills any bond, and twice the bond would take eight times as long.
        circuit_bond = 2 * bond if self._is_narrow else bond
        self._network = ChainNetwork(chain, Truncation(circuit_bond, _CUTOFF))
        self._hamiltonian = hamiltonian
        self._duration = duration
        self._longest_step = max_step or math.inf
        self._true_state: tuple[float, Mps] | None = None

    @property
    def network(self) -> ChainNetwork | None:
        """The chain on which the circuits are contracted, if they are too wide for a vector."""
        return None if self._is_dense else self._network

    def observe(self, compiled: Compiled) -> np.ndarray:
        """Return as rows the circuit's observables, their errors, and the true state's or NaN."""
        time = compiled.recipe.time
        if not self._observables:
            return np.zeros((3, 0))
        if self._lattice.sites <= MOST_SITES:
            probe = judging_probe(self._lattice, time)
            vector = compiled.recipe.apply(self._lattice, probe.start)
            values = _observe_vector(vector, self._observables, time)
            true = _observe_vector(probe.target, self._observables, time)
            return np.array([values, np.zeros(len(values)), true])
        state = dataclasses.replace(as_state(compiled.circuit), time=time, network=self.network)
        observation = self._estimator.estimate(state, self._observables)
        return np.array([observation.values, observation.errors, self._true_values(time)])

    def true_bond(self, time: float) -> int:
        """Return the bond dimension of the true state last observed, or 0 if it is not followed.

        That of a state vector is its Schmidt rank between the halves of the sites.
        """
        if self._lattice.sites > MOST_SITES:
            return self._true_state[1].bond if self._true_state else 0
        halves = judging_probe(self._lattice, time).target.reshape(
            2 ** (self._lattice.sites // 2), -1
        )
        weights = np.linalg.eigvalsh(halves @ halves.conj().T)
        return min(int(np.count_nonzero(weights.cumsum() > _CUTOFF)), self._truncation.bond)

    @functools.cached_property
    def _estimator(self) -> Estimator:
        if self._is_dense:
            return Exact()
        if self._is_narrow or importlib.util.find_spec("quimb") is None:
            return MpsEstimator()
        return TensorNetwork()

    @functools.cached_property
    def _evolution(self) -> Tebd:
        hamiltonian = self._hamiltonian.relabelled(self._place_of)
        return Tebd(hamiltonian, False, _STEP_ERROR / (self._duration or 1))

    def _true_values(self, time: float) -> np.ndarray:
        """Follow the true state of a narrow lattice as a matrix product state, while that holds."""
        unknown = np.full(len(self._observables), math.nan)
        if not self._is_narrow:
            return unknown
        reached, state = self._true_state or (0.0, self._start_state())
        if state.lost <= _MOST_LOST:
            state = self._evolution.advance(state, reached, time, self._longest_step)
            self._true_state = (time, state)
        if state.lost > _MOST_LOST:
            return unknown
        on_chain = {name: o.relabelled(self._place_of) for name, o in self._observables.items()}
        return MpsEstimator.observe(state, on_chain, time).values

    def _start_state(self) -> Mps:
        assert self._lattice.start is not None
        state = Mps.blank(self._lattice.sites, self._truncation)
        for site, gate in enumerate(preparation_gates(self._lattice.start)):
            state.turn(gate, self._place_of[site])
        return state


def _observe_vector(
    vector: np.ndarray, observables: Mapping[str, WiredOperator], time: float
) -> list[complex]:
    strings = {pauli for operator in observables.values() for pauli in operator.paulis}
    mean_of = {pauli: np.vdot(vector, pauli.apply(vector)).real for pauli in strings}
    return [
        operator.observed_coefficients(time) @ [mean_of[pauli] for pauli in operator.paulis]
        for operator in observables.values()
    ]
