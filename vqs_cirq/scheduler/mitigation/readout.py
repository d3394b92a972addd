"""Readout calibration."""

from __future__ import annotations

from collections.abc import Sequence

import cirq
import numpy as np

from vqs_cirq.hardware.calibration import Measured, ReadoutErrors
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.job import Job
from vqs_cirq.support.errors import VqsError

TRIALS = 4
# A simulator has to hold every outcome of the qubits that are read together.
GROUP = 12
_READOUT_REPETITIONS = (1_000, 250_000)


class _Through(cirq.Sampler):
    """Lets Cirq's own experiments run with the dispatcher's retries, budget and checkpoint."""

    def __init__(self, dispatcher: Dispatcher, name: str) -> None:
        self._dispatcher, self._name = dispatcher, name

    def run_sweep(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> list[cirq.Result]:
        resolvers = list(cirq.to_resolvers(params))
        names = sorted(cirq.parameter_names(program))
        values = np.array([[resolver.value_of(n) for n in names] for resolver in resolvers], float)
        keys = dict.fromkeys(sorted(program.all_measurement_key_names()), 1)
        native = cirq.map_operations(program, _as_phased_xz).freeze()
        (counts,) = self._dispatcher.run(
            self._name, [Job(native, names, values, repetitions, keys)]
        )
        bits = counts.bits.repeat(counts.counts, axis=0).reshape(len(values), repetitions, -1, 1)
        return [
            cirq.ResultDict(
                params=point, measurements={key: row[:, k] for k, key in enumerate(keys)}
            )
            for point, row in zip(resolvers, bits.astype(np.int8), strict=True)
        ]


def _as_phased_xz(operation: cirq.Operation, _: int) -> cirq.Operation:
    if not isinstance(operation.gate, cirq.XPowGate):
        return operation
    flip = operation.gate.exponent
    return cirq.PhasedXZGate(x_exponent=flip, z_exponent=0, axis_phase_exponent=0)(
        *operation.qubits
    )


def measure_readout(
    dispatcher: Dispatcher, name: str, qubits: Sequence[cirq.Qid], repetitions: int
) -> dict[cirq.Qid, ReadoutErrors]:
    """P(1|0) and P(0|1) of each qubit, read in parallel, with `TRIALS` preparations.

    The error of the one gate that prepares each state counts as readout error.
    """
    repetitions = min(repetitions, dispatcher.limits.repetitions)
    shots = repetitions * TRIALS // 2
    found = {}
    for start in range(0, len(qubits), GROUP):
        group = qubits[start : start + GROUP]
        stripes = np.arange(len(group)) % 2
        result = cirq.experiments.estimate_parallel_single_qubit_readout_errors(
            _Through(dispatcher, f"{name}-readout{start}"),
            qubits=group,
            trials=TRIALS,
            repetitions=repetitions,
            bit_strings=np.array([0 * stripes, 0 * stripes + 1, stripes, 1 - stripes]),
        )
        for qubit in group:
            errors = float(result.zero_state_errors[qubit]), float(result.one_state_errors[qubit])
            if sum(errors) > 0.9:
                raise VqsError(f"The readout of {qubit} tells 0 from 1 too poorly. Exclude it.")
            found[qubit] = ReadoutErrors(
                *(Measured(p, (p * (1 - p) / shots) ** 0.5) for p in errors)
            )
    return found


def readout_repetitions(shots: float) -> int:
    """The repetitions of each readout trial, for evaluations of this size."""
    return int(np.clip(shots / 16, *_READOUT_REPETITIONS))
