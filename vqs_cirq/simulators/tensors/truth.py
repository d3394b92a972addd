"""The true state that a circuit stands for, as a result keeps it beside the circuit."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable

import cirq

from vqs_cirq.backend.equation import Observation
from vqs_cirq.backend.protocol import Estimator, Observables
from vqs_cirq.model.state import State
from vqs_cirq.simulators.tensors.estimator import HOPELESS_LOSS, LARGE_LOSS, MpsEstimator
from vqs_cirq.simulators.tensors.mps import Mps
from vqs_cirq.support.checks import choice
from vqs_cirq.support.errors import AnsatzWarning, VqsError, warn
from vqs_cirq.support.kernels import threads


class TrueStateGoneError(VqsError):
    """Error for a true state that a run has had, and that is neither held nor to be found again."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class TrueState:
    """The state that a circuit stands for, as `State.true_state` holds it.

    Attributes:
        order: The circuit's qubits, with those of its environment, in the order of the chain.
        mps: The state, or None if it is not held.
        error: The distance that time steps have left. What truncation has lost is in `mps`.
        recompute: Finds a state that is not held, if that can be done.
    """

    order: tuple[cirq.Qid, ...] = ()
    mps: Mps | None = None
    error: float = 0.0
    recompute: Callable[[], TrueState] | None = None

    @property
    def loss(self) -> float:
        """An estimate of −log of the fidelity of `mps` to what it stands for."""
        assert self.mps is not None
        return self.mps.lost - math.log1p(-(self.error**2)) if self.error < 1 else math.inf

    def __repr__(self) -> str:
        if self.mps is None:
            return "<True state, not held>"
        return f"<True state of {len(self.order)} sites, at the bond {self.mps.bond}>"


def is_of_true_state(of: object, backend: Estimator | None) -> bool:
    """Check the keyword `of`, and return whether it names the true state."""
    if not isinstance(of, str):
        raise VqsError(f'of must be the text "circuit" or "true"; got {of!r:.40}.')
    is_true = choice("of", of, ("circuit", "true")) == "true"
    if is_true and backend is not None:
        raise VqsError('A backend runs circuits, and of="true" has none. Leave out either.')
    return is_true


def true_state_of(state: State) -> TrueState:
    """Return the true state with its tensors. Warn if it is inexact, and refuse if unknown."""
    true = state.true_state
    if true is None:
        raise VqsError(
            "No true state is known beside this circuit. A result has one if its circuits were "
            "fitted on a chain, as by depth=, or if it evolves a pure state from time 0 under a "
            "constant H with no tapering. Leave out `of` for the circuit's value."
        )
    if true.mps is None and true.recompute is None:
        raise TrueStateGoneError(
            "The true state is gone: it was too large to keep in memory, or this row comes from a "
            "checkpoint or a file that lacks it. Run the call again without a checkpoint, with "
            "fewer outputs if there were many. Or leave out `of` for the circuit's value."
        )
    if true.mps is None:
        with threads.single_blas:
            true = true.recompute()
    if state.taper or not set(state.qubits) <= set(true.order):
        raise VqsError("The true state of a tapered circuit is not known. Leave out `of`.")
    if true.loss > LARGE_LOSS:
        doubt = (
            f"The true state is held at the bond dimension {true.mps.bond}, where truncation and "
            f"time steps leave it a fidelity of about {math.exp(-true.loss):.5g}"
        )
        remedy = "Raise bond, or take an earlier time."
        if true.loss > HOPELESS_LOSS:
            raise VqsError(f"{doubt}, which is too low for its name. {remedy}")
        warn(f"{doubt}. {remedy}", AnsatzWarning)
    return true


@dataclasses.dataclass(frozen=True)
class TrueStateEstimator(Estimator):
    """An estimator that reads the true state beside a circuit, and never the circuit."""

    def estimate(self, state: State, observables: Observables) -> Observation:
        """Return the observables. Their errors are what truncation and time steps may have done."""
        true = true_state_of(state)
        assert true.mps is not None
        mps = true.mps.copy()
        mps.lost = true.loss
        site_of_wire = {wire: true.order.index(qubit) for wire, qubit in enumerate(state.qubits)}
        on_chain = {name: o.relabelled(site_of_wire) for name, o in observables.items()}
        with threads.single_blas:
            return MpsEstimator.observe(mps, on_chain, state.time)
