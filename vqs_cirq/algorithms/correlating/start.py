"""The start of a correlation as a pure state on a chain. A mixed one brings its environment."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import Any

import cirq
import numpy as np

from vqs_cirq.algorithms.compression.compressor import Compressor
from vqs_cirq.algorithms.compression.networks import WHOLE, read_network
from vqs_cirq.algorithms.compression.sources import Source, SourceLike
from vqs_cirq.algorithms.evolution.cautions import in_spare_levels
from vqs_cirq.algorithms.growth.growth import with_all_qubits
from vqs_cirq.compiler.layout import chains
from vqs_cirq.model.ansatz import Ansatz, HasState
from vqs_cirq.model.circuits.starts import (
    density_matrix_of,
    is_state,
    named_partners,
    state_qubits,
)
from vqs_cirq.model.dynamics import RealTime
from vqs_cirq.model.foreign import is_from
from vqs_cirq.results.compression import Compression
from vqs_cirq.results.result import Result
from vqs_cirq.simulators.tensors.mps import Mps
from vqs_cirq.support.errors import InputWarning, VqsError, warn
from vqs_cirq.support.kernels import threads
from vqs_cirq.symbolic.problem import Problem

# The sites that a term may span before a chain with an environment is folded. A judgement, as for
# a thermal state.
_REACH = 4
# The infidelity of a fitted start from which its circuit is not simply taken for its true state.
# A judgement: a local observable then errs by about 0.01.
_NOTABLE_INFIDELITY = 1e-3


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class ChainStart:
    """A start, with the fitter of circuits on its chain.

    Attributes:
        system: The qubits that the user's operators act on.
        environment: The others. Entry k is the partner of `system[k]`, as far as both go.
        compressor: Its source is the start's state, on the chain.
        circuit: A circuit that makes the state, or comes near it, if one is known.
        is_fitted: Whether that circuit only stands for the state, which it was fitted to.
        warnings: The doubts that come with the start.
    """

    system: tuple[cirq.Qid, ...]
    environment: tuple[cirq.Qid, ...] = ()
    compressor: Compressor
    circuit: cirq.AbstractCircuit | None = None
    is_fitted: bool = False
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, start: SourceLike, dynamics: RealTime, **settings: Any) -> ChainStart:
        """Read any state. The `settings` are the keywords of `Compressor.of`."""
        network = read_network(start)
        if network is not None and _is_purification(start, network, dynamics):
            system = tuple(state_qubits(len(network) // 2, dynamics.qubits()))
            environment = tuple(named_partners(system))
            source = Source(_interleave(system, environment), state=network)
            compressor = _compressor_of(source, settings)
            return cls(system=system, environment=environment, compressor=compressor)
        if network is not None or _is_vector(start):
            source = Source.of(start if network is None else network, dynamics.hamiltonian)
            return cls(system=source.qubits, compressor=_compressor_of(source, settings))
        return cls._of_circuit(start, dynamics, settings)

    @classmethod
    def _of_circuit(cls, start: Any, dynamics: RealTime, settings: dict[str, Any]) -> ChainStart:
        ansatz = with_all_qubits(start, dynamics)
        if ansatz.parameters:
            raise VqsError("The start has free parameters. Resolve them.")
        notes = in_spare_levels(Problem(ansatz, dynamics), np.zeros(0), "The start")
        source = _true_source(start, ansatz)
        is_fitted = source is not None
        if source is None:
            notes += _doubts_of_circuit(start)
            as_circuit = Source(_chain_of(ansatz, dynamics, settings), ansatz.circuit)
            source = _as_state(as_circuit, settings)
        inherited = (f"Of the start: {sentence}" for sentence in getattr(start, "warnings", ()))
        return cls(
            system=ansatz.system,
            environment=ansatz.environment,
            compressor=_compressor_of(source, settings),
            circuit=ansatz.circuit,
            is_fitted=is_fitted,
            warnings=(*(warn(note, InputWarning) for note in notes), *inherited),
        )

    @property
    def chain(self) -> tuple[cirq.Qid, ...]:
        """All qubits, in the order of the chain."""
        return self.compressor.source.qubits

    @property
    def fingerprint(self) -> str:
        """A digest that tells the start from any other. Unlike tensors, gates have no gauge."""
        if self.circuit is None:
            return self.compressor.source.fingerprint
        prefix = "the target of " if self.is_fitted else ""
        return prefix + Source(self.chain, self.circuit).fingerprint


def _is_vector(start: Any) -> bool:
    return is_state(start) and not isinstance(start, str) and density_matrix_of(start) is None


def _is_purification(start: Any, network: Mps, dynamics: RealTime) -> bool:
    """Tell whether it is TeNPy's thermal state, and H is stated on its sites alone."""
    qubits = dynamics.qubits()
    width = max([len(qubits), *(q.x + 1 for q in qubits if isinstance(q, cirq.LineQubit))])
    return is_from("tenpy", start, "PurificationMPS") and 2 * width <= len(network)


def _interleave(
    sites: Sequence[cirq.Qid], partners: Sequence[cirq.Qid | None]
) -> tuple[cirq.Qid, ...]:
    pairs = itertools.zip_longest(sites, partners)
    return tuple(qubit for pair in pairs for qubit in pair if qubit is not None)


def _compressor_of(source: Source, settings: dict[str, Any]) -> Compressor:
    if len(source.qubits) < 2:
        raise VqsError("A chain needs two qubits at least. For one, leave depth out.")
    return Compressor.of(source, (), **settings)


def _true_source(start: Any, ansatz: Ansatz) -> Source | None:
    """Return the state that the start's circuit was fitted to, if that can be had."""
    true = start.to_state().true_state if isinstance(start, HasState) else None
    if true is not None and true.mps is None and true.recompute and _fidelity_of(start) < 1:
        with threads.single_blas:
            true = true.recompute()
    if true is None or true.mps is None or set(true.order) != set(ansatz.qubits):
        return None
    state = true.mps.copy()
    state.lost = true.loss
    return Source(true.order, state=state)


def _fidelity_of(start: Any) -> float:
    """Return the fidelity of a fitted start's circuit, and NaN for any other start."""
    run = getattr(start, "result", start)
    if isinstance(run, Result):
        return float(run.fidelities[-1])
    return start.fidelity if isinstance(start, Compression) else math.nan


def _doubts_of_circuit(start: Any) -> list[str]:
    """Return a warning if the circuit of a fitted start differs from the state it stands for."""
    fidelity = _fidelity_of(start)
    if not 1 - fidelity > _NOTABLE_INFIDELITY:
        return []
    return [
        f"The start's circuit has the fidelity {fidelity:.3g} to its true state, which is not at "
        "hand. So exact and the error bars are those of the circuit's state. For the true state's, "
        "find the start again on all of H's qubits, and pass it on without a file or a checkpoint."
    ]


def _chain_of(ansatz: Ansatz, dynamics: RealTime, settings: dict[str, Any]) -> tuple[cirq.Qid, ...]:
    """Return the order of the qubits that suits H, with each partner after its site."""
    system = ansatz.system
    terms = [list(pauli.letters) for pauli in dynamics.hamiltonian.wired(system).paulis]
    if len(ansatz.qubits) < 2:
        return system
    if not ansatz.environment:
        return Compressor.of(Source(system, ansatz.circuit), terms, **settings).source.qubits
    sites = chains.order_of(system, terms, _REACH, device=None)
    partner_of = dict(zip(system, ansatz.environment, strict=False))
    partners = [*map(partner_of.get, sites), *ansatz.environment[len(system) :]]
    return _interleave(sites, partners)


def _as_state(source: Source, settings: dict[str, Any]) -> Source:
    """Return the state that a circuit makes, truncated as the true states will be."""
    blank = Source(source.qubits, state=Mps.blank(len(source.qubits), WHOLE))
    truncation = _compressor_of(blank, settings).truncation
    return Source(source.qubits, state=next(source.stages(truncation)))
