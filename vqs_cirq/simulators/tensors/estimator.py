"""Expectations in the state of a circuit on a chain, by contracting a matrix product state.

The cost is linear in the length of the chain, also for a Pauli string that spans all of it. A
truncation that leaves the fidelity 1 − d² moves ⟨O⟩ by up to about 2d·ΔO, for the standard
deviation ΔO. That is reported as the error.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence

import cirq
import networkx as nx
import numpy as np

from vqs_cirq.backend.equation import Observation
from vqs_cirq.backend.protocol import Estimator, Observables
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.circuits.blocks import FusedGate, fuse_gates
from vqs_cirq.model.state import State
from vqs_cirq.simulators.tensors.mps import Mps, Truncation
from vqs_cirq.support.errors import AnsatzWarning, VqsError, warn
from vqs_cirq.support.kernels import threads

# The bond dimensions that are tried in turn on a circuit with no network. Each takes eight times
# as long as the last. The widest is that of a compressed circuit's state, at the default bond.
BONDS = (64, 128, 256)
# The weight that each cut of such a circuit may drop: about fifty times a double's precision.
_CUTOFF = 1e-14
# The infidelity that is worth no wider bond. A judgement: a string then errs by 2·10⁻⁴ at most.
NEGLIGIBLE_LOSS = 1e-8
# The infidelity above which the user is warned. A judgement: a string may then err by 0.02.
LARGE_LOSS = 1e-4
# The infidelity at which a contraction is given up. A judgement: a string may then err by 0.6.
HOPELESS_LOSS = 0.1
# The most sites across a strip that is contracted as a chain, where nothing else fits. A judgement.
_WIDEST_STRIP = 4


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ChainNetwork:
    """A circuit's state as a matrix product state, as `State.network` holds it.

    Attributes:
        order: The circuit's qubits, in the order of the chain.
        truncation: How the bonds are cut when the circuit is contracted.
        mps: The state, or None if the circuit is to be contracted on demand.
    """

    order: tuple[cirq.Qid, ...]
    truncation: Truncation
    mps: Mps | None = None

    def warn_of_loss(self, consequence: str) -> None:
        """Warn if truncation has cost much fidelity."""
        if self.mps is not None and self.mps.lost > LARGE_LOSS:
            warn(
                "The circuit was simulated as a matrix product state, whose truncation to the bond "
                f"dimension {self.mps.bond} leaves a fidelity of about "
                f"{math.exp(-self.mps.lost):.5g}. {consequence}",
                AnsatzWarning,
            )

    def __repr__(self) -> str:
        tensors = "contracted on demand" if self.mps is None else f"at the bond {self.mps.bond}"
        return f"<Matrix product state of {len(self.order)} sites, {tensors}>"


@dataclasses.dataclass(frozen=True, kw_only=True)
class MpsEstimator(Estimator):
    """An estimator for a state with a network, or whose two-qubit gates lie along a chain.

    Attributes:
        max_bond: The largest of `BONDS` that is tried on a state with no network.
        may_cap: Whether a state serves if the limit on its bond has cost it some fidelity.
    """

    max_bond: int = BONDS[-1]
    may_cap: bool = True

    def estimate(self, state: State, observables: Observables) -> Observation:
        """Return the observables, with what truncation may have done to them as their errors."""
        network = self.contract(state)
        if network is None or network.mps is None:
            raise VqsError(
                "No matrix product state holds this circuit: it is no unitary on a chain of "
                "qubits, or it entangles them too much. Use another backend."
            )
        mps = network.mps
        network.warn_of_loss("The error bars show what that may do to each value.")
        site_of = {qubit: site for site, qubit in enumerate(network.order)}
        site_of_wire = {wire: site_of[qubit] for wire, qubit in enumerate(state.ansatz.system)}
        on_chain = {name: o.relabelled(site_of_wire) for name, o in observables.items()}
        with threads.single_blas:
            return self.observe(mps, on_chain, state.time)

    @staticmethod
    def observe(mps: Mps, observables: Observables, time: float) -> Observation:
        """Return observables whose wire k is site k. A string that several have is found once."""
        operators = observables.values()
        strings = list(dict.fromkeys(pauli for operator in operators for pauli in operator.paulis))
        mean_of = dict(zip(strings, mps.copy().expectations(strings), strict=True))
        distance = math.sqrt(-math.expm1(-mps.lost))
        values = []
        errors = []
        for operator in operators:
            coefficients = operator.observed_coefficients(time)
            values.append(coefficients @ [mean_of[pauli] for pauli in operator.paulis])
            # The constant term is exact. The others count as uncorrelated, at the first order.
            sizes = np.abs(coefficients) * [pauli.support > 0 for pauli in operator.paulis]
            errors.append(2 * distance * np.linalg.norm(sizes) + 2 * distance**2 * sizes.sum())
        return Observation(np.array(values), np.array(errors))

    def contract(self, state: State) -> ChainNetwork | None:
        """Return the state's network with its tensors, or None if this estimator cannot hold it."""
        network = state.network
        if not isinstance(network, ChainNetwork):
            return _find_network(state.ansatz, tuple(state.values), self.max_bond, self.may_cap)
        if network.mps is None:
            network = _restore_tensors(state.ansatz, tuple(state.values), network)
        assert network.mps is not None
        is_whole = not network.mps.is_capped or network.mps.lost <= NEGLIGIBLE_LOSS
        return network if is_whole or self.may_cap else None


# The last contractions are cached, since a user asks one state several questions.
@functools.lru_cache(maxsize=2)
def _restore_tensors(
    ansatz: Ansatz, values: tuple[float, ...], network: ChainNetwork
) -> ChainNetwork:
    blocks = fuse_gates(ansatz.resolved(values), network.order)
    mps = _contract_blocks(blocks, len(network.order), network.truncation, most_loss=math.inf)
    return dataclasses.replace(network, mps=mps)


@functools.lru_cache(maxsize=2)
def _find_network(
    ansatz: Ansatz, values: tuple[float, ...], max_bond: int, may_cap: bool
) -> ChainNetwork | None:
    """Return the network of the smallest bond that holds a circuit, if that lies along a chain."""
    bonds = [bond for bond in BONDS if bond <= max_bond]
    if ansatz.postselect or not bonds:
        return None
    circuit = ansatz.resolved(values)
    try:
        blocks = fuse_gates(circuit, ansatz.qubits)
    except VqsError:
        # It has a channel, or a wide gate with no decomposition.
        return None
    path = _path_through(blocks, len(ansatz.qubits))
    last_loss = HOPELESS_LOSS
    if path is None and may_cap:
        # A deep state of a strip is better left to a network on its own graph.
        last_loss = LARGE_LOSS
        path = _path_along_strip(blocks, len(ansatz.qubits))
    if path is None:
        return None
    order = tuple(ansatz.qubits[site] for site in path)
    if order != ansatz.qubits:
        blocks = fuse_gates(circuit, order)
    for bond in bonds:
        truncation = Truncation(bond, _CUTOFF)
        most_loss = last_loss if may_cap and bond == bonds[-1] else NEGLIGIBLE_LOSS
        mps = _contract_blocks(blocks, len(order), truncation, most_loss)
        if mps is not None:
            return ChainNetwork(order, truncation, mps)
    return None


def _path_through(blocks: Sequence[FusedGate], sites: int) -> list[int] | None:
    """Return an order of the sites in which every block joins neighbours, if there is one."""
    graph = nx.empty_graph(sites)
    graph.add_edges_from(block.sites for block in blocks if len(block.sites) == 2)
    if not nx.is_forest(graph) or any(degree > 2 for _, degree in graph.degree):
        return None
    path = []
    for piece in sorted(nx.connected_components(graph), key=min):
        end = min(site for site in piece if graph.degree[site] < 2)
        path += nx.dfs_preorder_nodes(graph, end)
    return path


def _path_along_strip(blocks: Sequence[FusedGate], sites: int) -> list[int] | None:
    """Return Cuthill and McKee's order of the sites, if no block reaches far in that."""
    pairs = [block.sites for block in blocks if len(block.sites) == 2]
    graph = nx.empty_graph(sites)
    graph.add_edges_from(pairs)
    path = list(nx.utils.cuthill_mckee_ordering(graph))
    reach = np.ptp(np.argsort(path)[np.array(pairs)], axis=1).max()
    return path if reach <= _WIDEST_STRIP else None


def _contract_blocks(
    blocks: Sequence[FusedGate], sites: int, truncation: Truncation, most_loss: float
) -> Mps | None:
    """Return what the blocks make of all-zeros, or None as soon as truncation loses too much."""
    mps = Mps.blank(sites, truncation)
    with threads.single_blas:
        for block in blocks:
            mps.apply_gate(block)
            if mps.lost > most_loss:
                return None
    return mps
