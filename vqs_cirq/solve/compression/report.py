"""The fits of a compressed evolution become a `Result` here."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np

from vqs_cirq.backend.protocol import Observables
from vqs_cirq.solve.compression.compressor import Compressed, Compressor
from vqs_cirq.solve.results.curves import curves_of
from vqs_cirq.solve.results.result import Result
from vqs_cirq.support.stored import decode_array, encode_array
from vqs_cirq.symbolic.problem import Problem
from vqs_cirq.tensors.mps import Mps


class FittedState(NamedTuple):
    """This is the circuit of one output time, and what is known of its state.

    Attributes:
        values: The observables in the circuit's state, as `true` has them in the target's.
        fit: The part of −log(fidelity) that the circuit is to blame for.
        step_error: The distance that the time steps have added so far.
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
        values, true = (expectations(own, observables, at) for own in (found.state, target))
        fidelity = found.fidelity * math.exp(-(error**2))
        return cls(found.circuit, values, true, fidelity, found.fit, error, target.bond)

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
    paulis = list({pauli: None for own in observables.values() for pauli in own.paulis})
    means = dict(zip(paulis, state.copy().expectations(paulis), strict=True))
    terms = ((own.observed_coefficients(time), own.paulis) for own in observables.values())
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
    is_low = [bool(compressor.warning(own.fidelity, own.fit, own.circuit)) for own in outputs]
    if any(is_low):
        worst, first = outputs[int(fidelities.argmin())], times[is_low.index(True)]
        when = f", from about t = {first:.3g} on"
        warnings = (compressor.warning(worst.fidelity, worst.fit, worst.circuit, when),)
    metadata = {"problem": problem.in_words(observables), **compressor.settings}
    metadata |= {"depths": [len(own.circuit) // 2 for own in outputs]}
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
