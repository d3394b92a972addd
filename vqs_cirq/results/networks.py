"""A state's matrix product state, as the analyses read it: the circuit's, or the true state's."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from vqs_cirq.model.state import State, as_state
from vqs_cirq.simulators.tensors.entanglement import Subchain
from vqs_cirq.simulators.tensors.estimator import (
    HOPELESS_LOSS,
    LARGE_LOSS,
    NEGLIGIBLE_LOSS,
    ChainNetwork,
    MpsEstimator,
)
from vqs_cirq.simulators.tensors.mps import Mps
from vqs_cirq.simulators.tensors.truth import true_state_of
from vqs_cirq.support.errors import AnsatzWarning, VqsError, warn


class SystemOnChain(NamedTuple):
    """A matrix product state, with the place in it of the user's qubits.

    Attributes:
        sites: The site of each of the system's wires. Any other site is the environment's.
        loss: An estimate of −log of the fidelity to the state that it stands for.
    """

    mps: Mps
    sites: list[int]
    loss: float

    @classmethod
    def of_true_state(cls, state: State) -> SystemOnChain:
        """Return the true state, or raise an error that says why it is not known."""
        true = true_state_of(state)
        assert true.mps is not None
        return cls(true.mps, list(map(true.order.index, state.qubits)), true.loss)

    @classmethod
    def of_circuit(cls, state: State) -> SystemOnChain | None:
        """Return the circuit's state, or None if no matrix product state holds it."""
        decoded = as_state(state.to_start()) if state.taper else state.without_idle_parameters()
        network = MpsEstimator().contract(decoded)
        if network is None or network.mps is None or network.mps.lost > HOPELESS_LOSS:
            return None
        network.warn_of_loss("The answer is that of the truncated state.")
        return cls(network.mps, list(map(network.order.index, state.qubits)), network.mps.lost)

    def part(self, wires: Iterable[int]) -> Subchain:
        """Return the state of these wires."""
        return Subchain(self.mps, [self.sites[wire] for wire in wires])

    def factor(self) -> np.ndarray:
        """Return an A with ρ = A·A†, in Cirq's order. A pure state has one column."""
        amplitudes = self.mps.dense().reshape((2,) * len(self.mps))
        in_order = np.moveaxis(amplitudes, self.sites, range(len(self.sites)))
        return in_order.reshape(2 ** len(self.sites), -1)


def has_exact_tensors(state: State) -> bool:
    """Return whether the circuit's matrix product state is at hand, and has lost nothing."""
    network = state.network
    is_held = isinstance(network, ChainNetwork) and network.mps is not None
    return is_held and network.mps.lost <= NEGLIGIBLE_LOSS


def distance_of(loss: float) -> float:
    """Return √(1 − fidelity) for this −log(fidelity)."""
    return math.sqrt(-math.expm1(-loss))


def checked_overlap(first: Subchain, second: Subchain) -> tuple[float, float]:
    """Return Tr ρσ with the loss of its contraction. Warn of that loss, or refuse it."""
    value, loss = first.overlap(second)
    doubt = (
        "Tr ρσ of states that are mixed, or lie along different chains, needs a wider bond than "
        f"fits. Cutting it leaves a fidelity of about {math.exp(-loss):.5g}"
    )
    if loss > HOPELESS_LOSS:
        raise VqsError(f"{doubt}. Compare the reduced states of a few qubits instead.")
    if loss > LARGE_LOSS:
        warn(f"{doubt}, and the answer is that of the cut states.", AnsatzWarning)
    return max(value, 0.0), loss
