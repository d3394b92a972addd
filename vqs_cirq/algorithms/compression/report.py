"""The `Result` of a compressed evolution or ground state, made from its fits."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np

from vqs_cirq.algorithms.compression.compressor import Compressed, Compressor
from vqs_cirq.algorithms.compression.sources import Source
from vqs_cirq.backend.protocol import Observables
from vqs_cirq.model.state import State
from vqs_cirq.results.curves import curves_of
from vqs_cirq.results.result import Result
from vqs_cirq.simulators.tensors.echo import Echo
from vqs_cirq.simulators.tensors.estimator import ChainNetwork, MpsEstimator
from vqs_cirq.simulators.tensors.mps import Mps, Truncation
from vqs_cirq.simulators.tensors.truth import TrueState
from vqs_cirq.support.stored import decode_array, encode_array
from vqs_cirq.symbolic.problem import Problem


class FittedState(NamedTuple):
    """The circuit of one output time, and what is known of its state.

    Attributes:
        values: The observables in the circuit's state.
        true: The same in the target's.
        fit: The part of −log(fidelity) that the circuit is to blame for.
        step_error: The distance from the true state that the time steps have left. It is 1 if
            imaginary time has amplified their errors.
        bond: The target's largest bond dimension.
        mps: The circuit's state, unless it was released or the circuit comes from a checkpoint.
        target: The true state, likewise.
        true_echo: The true state's Loschmidt echo, if the run keeps it.
    """

    circuit: cirq.Circuit
    values: np.ndarray
    true: np.ndarray
    fidelity: float
    fit: float
    step_error: float
    bond: int
    mps: Mps | None = None
    target: Mps | None = None
    true_echo: Echo | None = None

    @classmethod
    def of(
        cls, found: Compressed, target: Mps, error: float, observables: Observables, at: float
    ) -> FittedState:
        """Observe the circuit's state and the target.

        Args:
            error: The distance from the true state that the time steps have left.
            observables: Operators whose wire k is site k.
            at: The time.
        """
        return cls(
            circuit=found.circuit,
            values=MpsEstimator.observe(found.state, observables, at).values,
            true=MpsEstimator.observe(target, observables, at).values,
            fidelity=found.fidelity * max(1 - error**2, 0.0),
            fit=found.fit,
            step_error=error,
            bond=target.bond,
            mps=found.state,
            target=target.copy(),
        )

    def attach_to(self, state: State, compressor: Compressor) -> State:
        """Return the circuit's `state` with its tensor network, and with the true state."""
        order = compressor.source.qubits
        return dataclasses.replace(
            state,
            network=ChainNetwork(order, compressor.circuit_truncation, self.mps),
            true_state=TrueState(order, self.target, self.step_error),
        )

    def facts(self) -> dict[str, Any]:
        """Return all but the circuit and the two states, as plain data."""
        return {
            "fidelity": self.fidelity,
            "fit": self.fit,
            "step_error": self.step_error,
            "bond": self.bond,
            "values": encode_array(self.values),
            "true": encode_array(self.true),
            "true_echo": self.true_echo and list(self.true_echo),
        }

    @classmethod
    def from_facts(cls, facts: Mapping[str, Any], circuit: cirq.Circuit) -> FittedState:
        """Return the output that had these `facts`."""
        return cls(
            circuit=circuit,
            values=decode_array(facts["values"]),
            true=decode_array(facts["true"]),
            fidelity=facts["fidelity"],
            fit=facts["fit"],
            step_error=facts["step_error"],
            bond=facts["bond"],
            true_echo=Echo(*map(float, facts["true_echo"])) if facts.get("true_echo") else None,
        )


def release_old_tensors(outputs: list[FittedState], *, most_bytes: int = 128_000_000) -> None:
    """Drop the tensors of the oldest outputs, in place.

    The newest output always keeps them. So does the first, which every echo needs.

    Args:
        most_bytes: What the circuits' states may take, and the true states as much again. The
            default is a judgement: it holds about twenty states of 50 sites at the bond 64.
    """
    for field in ("mps", "target"):
        held_bytes = 0
        for row in range(len(outputs) - 1, 0, -1):
            mps = getattr(outputs[row], field)
            if mps is None:
                break
            held_bytes += mps.nbytes
            if held_bytes > most_bytes and row < len(outputs) - 1:
                released: dict[str, Any] = {field: None}
                outputs[row] = outputs[row]._replace(**released)


def release_tensors(state: State) -> State:
    """Return the state without its tensors. Those of its circuit are contracted on demand."""
    network = state.network and dataclasses.replace(state.network, mps=None)
    true_state = state.true_state and dataclasses.replace(state.true_state, mps=None)
    return dataclasses.replace(state, network=network, true_state=true_state)


def target_of(compressor: Compressor) -> TrueState:
    """Return what the source makes of all-zeros, which is contracted once it is asked for."""
    contract = functools.partial(_contract_source, compressor.source, compressor.truncation)
    return TrueState(recompute=contract)


@functools.lru_cache(maxsize=1)
def _contract_source(source: Source, truncation: Truncation) -> TrueState:
    return TrueState(source.qubits, next(source.stages(truncation)))


def make_result(
    compressor: Compressor,
    problem: Problem,
    observables: Observables,
    times: np.ndarray,
    outputs: Sequence[FittedState],
) -> Result:
    """Return the result, with a state for each row, and a warning if its fidelity falls."""
    fidelities = np.array([output.fidelity for output in outputs])
    warnings: tuple[str, ...] = ()
    is_low = [compressor.is_low(output.fidelity) for output in outputs]
    if any(is_low):
        when = f", from about t = {times[is_low.index(True)]:.3g} on"
        worst = outputs[int(fidelities.argmin())]
        warnings = (_explain_fall(compressor, worst, problem.imaginary, when),)
    metadata = {
        "problem": problem.in_words(observables),
        **compressor.settings,
        "depths": [len(output.circuit) // 2 for output in outputs],
        "bonds": [output.bond for output in outputs],
    }
    if compressor.is_quench:
        rows = zip(times.tolist(), outputs, strict=True)
        metadata["true_echoes"] = [[time, *row.true_echo] for time, row in rows if row.true_echo]
    result = Result.of(
        times,
        metadata,
        expectations=curves_of(observables, times, [output.values for output in outputs]),
        error_estimates=np.sqrt(1 - fidelities),
        exact=curves_of(observables, times, [output.true for output in outputs]),
        warnings=warnings,
        circuits=tuple(output.circuit for output in outputs),
        fidelities=fidelities,
    )
    states = [
        output.attach_to(result.state_of_row(row), compressor) for row, output in enumerate(outputs)
    ]
    return dataclasses.replace(result, states=tuple(states))


def _explain_fall(compressor: Compressor, worst: FittedState, is_imaginary: bool, when: str) -> str:
    """Return the sentence that blames the fit, the bond or the time steps."""
    is_capped = worst.bond >= compressor.truncation.bond
    are_steps_minor = worst.step_error**2 < worst.fit + 1e-3
    if worst.step_error < 1 and (is_capped or are_steps_minor):
        return compressor.explain_fidelity(worst.fidelity, worst.fit, worst.circuit, when)
    if is_imaginary:
        return (
            f"The state is in doubt{when}. The start has little or no part in some lower level, "
            "as by a symmetry that is weakly broken or whose sector cannot be held here, so "
            "imaginary time amplifies small errors towards that level. Shorten the duration, or "
            "lower tolerance."
        )
    return (
        f"The fidelity falls to {worst.fidelity:.3g}{when}, as the errors of the time steps add "
        "up. Lower tolerance, or shorten the duration."
    )
