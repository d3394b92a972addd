"""Readout error mitigation: measure each qubit's confusion matrix, and invert it.

With the confusion matrices Aₖ and the measured distribution q, the corrected one is

    p = (⊗ Aₖ⁻¹)·q

That is the tensor-product model of Bravyi et al., arXiv 2006.14044. The inverses are applied to the
tables of the readings' factors, so no distribution is ever formed.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping, Sequence

import cirq
import numpy as np

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.compiler.plan.native import NativeCircuit
from vqs_cirq.hardware.calibration.values import Measured, ReadoutErrors
from vqs_cirq.hardware.gates.native import NativeGate
from vqs_cirq.scheduler.estimation.readings import FactorTables
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.job import Job
from vqs_cirq.scheduler.jobs.sizes import Size
from vqs_cirq.scheduler.mitigation.base import CalibrationSetting, Mitigation
from vqs_cirq.support.errors import VqsError, run_together

# The number of states that are prepared: all zeros, all ones, and both stripes. So each qubit is
# read beside neighbours of both kinds.
_TRIALS = 4
# The most qubits that are read together. A judgement: a simulator has to hold all their outcomes.
_GROUP = 12
# The share of an evaluation's shots that the trials take together. A judgement: more would shrink
# the error of the correction, which every evaluation of the period shares.
_SHARE = 0.25
# The fewest shots of one trial,
_FEWEST_REPETITIONS = 1_000
# and the most.
_MOST_REPETITIONS = 250_000
# The largest P(1|0) + P(0|1) of a usable qubit. At a sum of 1 there is nothing left to invert.
_WORST_ERRORS = 0.9
# The derivatives of a confusion matrix, by (error, bit that is read, true bit).
_CONFUSION_SLOPES = np.array(
    [
        [[-1, 0], [1, 0]],  # By P(1|0).
        [[0, 1], [0, -1]],  # By P(0|1).
    ]
)


@dataclasses.dataclass(frozen=True)
class ReadoutCorrection(Mitigation):
    """Correction of readout `errors`. A qubit is measured once in a period, for all plans."""

    name = "readout"
    synonyms = ("readout_correction",)
    leaves = 0.7
    errors: Mapping[cirq.Qid, ReadoutErrors] | None = None

    def is_automatic(self, gate: NativeGate) -> bool:
        return True

    def _period_errors(self, setting: CalibrationSetting) -> dict[cirq.Qid, ReadoutErrors]:
        """Return the qubits' errors that the period has so far, starting from the saved ones."""
        saved = dict(setting.saved.readout) if setting.saved else {}
        return setting.memory.setdefault(self.name, saved)

    def run_calibration(
        self, setting: CalibrationSetting, dispatcher: Dispatcher
    ) -> ReadoutCorrection:
        errors = self._period_errors(setting)
        unmeasured = [qubit for qubit in setting.plan.qubits if qubit not in errors]
        errors.update(measure_readout(dispatcher, setting.name, unmeasured, setting.shots))
        return ReadoutCorrection(errors)

    def calibration_usage(self, setting: CalibrationSetting) -> Usage:
        errors = self._period_errors(setting)
        unmeasured = [qubit for qubit in setting.plan.qubits if qubit not in errors]
        errors.update(dict.fromkeys(unmeasured, ReadoutErrors(Measured(0, 0), Measured(0, 0))))
        repetitions = _trial_repetitions(setting.shots)
        total = Usage()
        for start in range(0, len(unmeasured), _GROUP):
            width = len(unmeasured[start : start + _GROUP])
            size = Size(operations=2 * width, moments=2, symbols=width, width=width)
            total = total.plus(size.usage(_TRIALS, repetitions, setting.plan.limits))
        return total

    def correct_tables(
        self, native: NativeCircuit, tables: FactorTables, checked: Sequence[int]
    ) -> FactorTables:
        if self.errors is None:
            return tables
        shape = native.shape
        # By (column, true bit, value or standard error).
        errors = np.array([self.errors[shape.qubits[qubit]] for _, qubit in shape.columns])
        survival = None
        if checked:
            # A misread of these bits discards the shot, and so leaves no error to correct.
            columns = list(checked)
            survival = np.ones((len(errors), 2))
            survival[columns] -= errors[columns, :, 0]
            errors[columns] = 0

        misread_zero, misread_one = errors[:, :, 0].T
        confusion = np.array([[1 - misread_zero, misread_one], [misread_zero, 1 - misread_one]])
        inverse = np.linalg.inv(confusion.transpose(2, 0, 1))
        first, second = tables.bits.T
        values = inverse[first].swapaxes(1, 2) @ tables.values @ inverse[second]

        # The derivative of an inverse is −A⁻¹·dA·A⁻¹, and `values` already holds one A⁻¹.
        standard_errors = errors[:, :, 1].T[:, :, None, None]
        changes = -standard_errors * _CONFUSION_SLOPES[:, None] @ inverse
        by_first_bit = changes[:, first].swapaxes(2, 3) @ values
        by_second_bit = values @ changes[:, second]
        return FactorTables(
            bits=tables.bits,
            values=values,
            slopes=np.array([by_first_bit, by_second_bit]),
            survival=survival,
        )


class _DispatchingSampler(cirq.Sampler):
    """A sampler that gives Cirq's experiments the dispatcher's retries, budget and checkpoint."""

    def __init__(self, dispatcher: Dispatcher, name: str) -> None:
        self._dispatcher = dispatcher
        self._name = name

    def run_sweep(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> list[cirq.Result]:
        job = Job.of(cirq.map_operations(program, _as_phased_xz), params, repetitions)
        job = dataclasses.replace(job, keys=dict(sorted(job.keys.items())))
        (counts,) = self._dispatcher.run(self._name, [job])
        return job.results(counts, params)


def _as_phased_xz(operation: cirq.Operation, _: int) -> cirq.Operation:
    """Write a power of X as a `PhasedXZGate`, like every other one-qubit gate that is sent."""
    if not isinstance(operation.gate, cirq.XPowGate):
        return operation
    exponent = operation.gate.exponent
    flip = cirq.PhasedXZGate(x_exponent=exponent, z_exponent=0, axis_phase_exponent=0)
    return flip.on(*operation.qubits)


def measure_readout(
    dispatcher: Dispatcher, name: str, qubits: Sequence[cirq.Qid], shots: float
) -> dict[cirq.Qid, ReadoutErrors]:
    """Measure P(1|0) and P(0|1) of each qubit, read in parallel, for evaluations of `shots`.

    The error of the one gate that prepares each state counts as readout error.
    """
    repetitions = _trial_repetitions(shots)
    tests_order = getattr(dispatcher.sampler, "tests_bit_order", False)

    def measure_group(start: int) -> dict[cirq.Qid, ReadoutErrors]:
        sampler = _DispatchingSampler(dispatcher, f"{name}-readout{start}")
        return _measure_together(sampler, qubits[start : start + _GROUP], repetitions, tests_order)

    starts = range(0, len(qubits), _GROUP)
    errors = {}
    for group_errors in run_together(functools.partial(measure_group, start) for start in starts):
        errors.update(group_errors)
    return errors


def _measure_together(
    sampler: cirq.Sampler, qubits: Sequence[cirq.Qid], repetitions: int, tests_order: bool
) -> dict[cirq.Qid, ReadoutErrors]:
    """Measure the readout errors of one group of qubits, with their binomial standard errors."""
    stripes = np.arange(len(qubits)) % 2
    if tests_order:
        # The bits go in the order of the keys. An odd number of stripes is its own mirror image.
        by_key = sorted(range(len(qubits)), key=lambda number: repr(qubits[number]))
        if (stripes[by_key] == stripes[by_key[::-1]]).all():
            stripes[by_key[-1]] ^= 1
    result = cirq.experiments.estimate_parallel_single_qubit_readout_errors(
        sampler,
        qubits=qubits,
        trials=_TRIALS,
        repetitions=repetitions,
        bit_strings=np.array([np.zeros_like(stripes), np.ones_like(stripes), stripes, 1 - stripes]),
    )
    shots_per_state = repetitions * _TRIALS // 2

    def with_error(chance: float) -> Measured:
        return Measured(chance, (chance * (1 - chance) / shots_per_state) ** 0.5)

    errors = {}
    for qubit in qubits:
        misread_zero = float(result.zero_state_errors[qubit])
        misread_one = float(result.one_state_errors[qubit])
        if misread_zero + misread_one > _WORST_ERRORS:
            raise VqsError(f"The readout of {qubit} tells 0 from 1 too poorly. Exclude it.")
        errors[qubit] = ReadoutErrors(with_error(misread_zero), with_error(misread_one))
    return errors


def _trial_repetitions(shots: float) -> int:
    """Return the shots of each trial, for evaluations of `shots`."""
    return int(np.clip(shots * _SHARE / _TRIALS, _FEWEST_REPETITIONS, _MOST_REPETITIONS))
