"""The `Result` of a compressed evolution, made from its fits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np

from vqs_cirq.algorithms.compression.compressor import Compressed, Compressor
from vqs_cirq.backend.protocol import Observables
from vqs_cirq.results.curves import curves_of
from vqs_cirq.results.result import Result
from vqs_cirq.simulators.tensors.mps import Mps
from vqs_cirq.support.stored import decode_array, encode_array
from vqs_cirq.symbolic.problem import Problem


class FittedState(NamedTuple):
    """The circuit of one output time, and what is known of its state.

    Attributes:
        values: The observables in the circuit's state, as `true` has them in the target's.
        fit: The part of −log(fidelity) that the circuit is to blame for.
        step_error: The distance from the true state that the time steps have left. It is 1 if
            imaginary time has amplified their errors.
    """

    circuit: cirq.Circuit
    values: np.ndarray
    true: np.ndarray
    fidelity: float
    fit: float
    step_error: float
    bond: int

    @classmethod
    def of(
        cls, found: Compressed, target: Mps, error: float, observables: Observables, at: float
    ) -> FittedState:
        """Observe the circuit's state and the target at a time. `error` is that of the steps."""
        return cls(
            circuit=found.circuit,
            values=expectations(found.state, observables, at),
            true=expectations(target, observables, at),
            fidelity=found.fidelity * max(1 - error**2, 0.0),
            fit=found.fit,
            step_error=error,
            bond=target.bond,
        )

    def facts(self) -> dict[str, Any]:
        """Return all but the circuit, as plain data."""
        arrays = {"values": encode_array(self.values), "true": encode_array(self.true)}
        return {name: getattr(self, name) for name in self._fields[3:]} | arrays

    @classmethod
    def restored(cls, facts: Mapping[str, Any], circuit: cirq.Circuit) -> FittedState:
        """Return the output that had these `facts`."""
        arrays = decode_array(facts["values"]), decode_array(facts["true"])
        return cls(circuit, *arrays, *(facts[name] for name in cls._fields[3:]))


def expectations(state: Mps, observables: Observables, time: float) -> np.ndarray:
    """Return each observable, whose wire k is site k. A string that several have is found once."""
    operators = observables.values()
    paulis = list(dict.fromkeys(pauli for operator in operators for pauli in operator.paulis))
    means = dict(zip(paulis, state.copy().expectations(paulis), strict=True))
    terms = ((operator.observed_coefficients(time), operator.paulis) for operator in operators)
    return np.array([weights @ [means[p] for p in strings] for weights, strings in terms])


def make_result(
    compressor: Compressor,
    problem: Problem,
    observables: Observables,
    times: np.ndarray,
    outputs: Sequence[FittedState],
) -> Result:
    """Return the result, with a warning if its fidelity falls."""
    fidelities = np.array([output.fidelity for output in outputs])
    warnings: tuple[str, ...] = ()
    is_low = [compressor.is_low(output.fidelity) for output in outputs]
    if any(is_low):
        when = f", from about t = {times[is_low.index(True)]:.3g} on"
        warnings = (_cause(compressor, outputs[int(fidelities.argmin())], problem.imaginary, when),)
    metadata = {"problem": problem.in_words(observables), **compressor.settings}
    metadata |= {"depths": [len(output.circuit) // 2 for output in outputs]}
    return Result.of(
        times,
        metadata | {"bonds": [output.bond for output in outputs]},
        expectations=curves_of(observables, times, [output.values for output in outputs]),
        error_estimates=np.sqrt(1 - fidelities),
        exact=curves_of(observables, times, [output.true for output in outputs]),
        warnings=warnings,
        circuits=tuple(output.circuit for output in outputs),
        fidelities=fidelities,
    )


def _cause(compressor: Compressor, worst: FittedState, is_imaginary: bool, when: str) -> str:
    is_capped = worst.bond >= compressor.truncation.bond
    if worst.step_error < 1 and (is_capped or worst.step_error**2 < worst.fit + 1e-3):
        return compressor.warning(worst.fidelity, worst.fit, worst.circuit, when)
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
