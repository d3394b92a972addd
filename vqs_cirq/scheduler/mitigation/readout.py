"""Readout correction measures each qubit's confusion matrix, and inverts it.

It is the tensor-product model p = (⊗ Aₖ⁻¹)·q of Bravyi et al., arXiv 2006.14044.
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
from vqs_cirq.support.errors import VqsError, together

# All zeros, all ones, and both stripes: each qubit is read beside neighbours of both kinds.
_TRIALS = 4
# A simulator has to hold every outcome of the qubits that are read together.
_GROUP = 12
# The trials together take a quarter of an evaluation's shots, within these repetitions.
_SHARE, _REPETITIONS = 0.25, (1_000, 250_000)
# At a sum of 1, the two errors leave nothing to invert.
_WORST_ERRORS = 0.9


@dataclasses.dataclass(frozen=True)
class ReadoutCorrection(Mitigation):
    """This corrects the readout. A qubit is measured once in a period, whichever plans use it."""

    name = "readout"
    synonyms = ("readout_correction",)
    leaves = 0.7
    errors: Mapping[cirq.Qid, ReadoutErrors] | None = None

    def is_automatic(self, gate: NativeGate) -> bool:
        return True

    def _known(self, setting: CalibrationSetting) -> dict[cirq.Qid, ReadoutErrors]:
        saved = dict(setting.saved.readout) if setting.saved else {}
        return setting.memory.setdefault(self.name, saved)

    def calibrated(self, setting: CalibrationSetting, dispatcher: Dispatcher) -> ReadoutCorrection:
        known = self._known(setting)
        unknown = [qubit for qubit in setting.plan.qubits if qubit not in known]
        known |= measure_readout(dispatcher, setting.name, unknown, setting.shots)
        return ReadoutCorrection(known)

    def calibration_usage(self, setting: CalibrationSetting) -> Usage:
        known = self._known(setting)
        unknown = [qubit for qubit in setting.plan.qubits if qubit not in known]
        known |= dict.fromkeys(unknown, ReadoutErrors(Measured(0, 0), Measured(0, 0)))
        total, repetitions = Usage(), _repetitions(setting.shots)
        for start in range(0, len(unknown), _GROUP):
            width = len(unknown[start : start + _GROUP])
            size = Size(2 * width, 2, width, width)
            total = total.plus(size.usage(_TRIALS, repetitions, setting.plan.limits))
        return total

    def corrected_tables(
        self, native: NativeCircuit, tables: FactorTables, checked: Sequence[int]
    ) -> FactorTables:
        if self.errors is None:
            return tables
        errors = [self.errors[native.shape.qubits[qubit]] for _, qubit in native.shape.columns]
        left = np.array(errors)
        survival = np.ones((len(left), 2))
        survival[list(checked)] -= left[list(checked), :, 0]
        left[list(checked)] = 0
        (zero, zero_error), (one, one_error) = np.moveaxis(left, 0, -1)
        inverse = np.linalg.inv(np.array([[1 - zero, one], [zero, 1 - one]]).transpose(2, 0, 1))
        first, second = tables.bits.T
        values = inverse[first].swapaxes(1, 2) @ tables.values @ inverse[second]
        # The derivative of an inverse is −C⁻¹·dC·C⁻¹.
        variations = np.array([[[-1, 0], [1, 0]], [[0, 1], [0, -1]]])[:, None]
        moves = -np.array([zero_error, one_error])[:, :, None, None] * variations @ inverse
        slopes = np.array([moves[:, first].swapaxes(2, 3) @ values, values @ moves[:, second]])
        return FactorTables(tables.bits, values, slopes, survival if checked else None)


class _Through(cirq.Sampler):
    """This lets Cirq's own experiments run with the dispatcher's retries, budget and checkpoint."""

    def __init__(self, dispatcher: Dispatcher, name: str) -> None:
        self._dispatcher, self._name = dispatcher, name

    def run_sweep(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> list[cirq.Result]:
        job = Job.of(cirq.map_operations(program, _as_phased_xz), params, repetitions)
        job = dataclasses.replace(job, keys=dict(sorted(job.keys.items())))
        (counts,) = self._dispatcher.run(self._name, [job])
        return job.results(counts, params)


def _as_phased_xz(operation: cirq.Operation, _: int) -> cirq.Operation:
    if not isinstance(operation.gate, cirq.XPowGate):
        return operation
    turns = operation.gate.exponent
    flip = cirq.PhasedXZGate(x_exponent=turns, z_exponent=0, axis_phase_exponent=0)
    return flip.on(*operation.qubits)


def measure_readout(
    dispatcher: Dispatcher, name: str, qubits: Sequence[cirq.Qid], shots: float
) -> dict[cirq.Qid, ReadoutErrors]:
    """Measure P(1|0) and P(0|1) of each qubit, read in parallel, for evaluations of `shots`.

    The error of the one gate that prepares each state counts as readout error.
    """
    repetitions = _repetitions(shots)
    each_state = repetitions * _TRIALS // 2
    found = {}

    def measure_group(start: int) -> None:
        group = qubits[start : start + _GROUP]
        stripes = np.arange(len(group)) % 2
        result = cirq.experiments.estimate_parallel_single_qubit_readout_errors(
            _Through(dispatcher, f"{name}-readout{start}"),
            qubits=group,
            trials=_TRIALS,
            repetitions=repetitions,
            bit_strings=np.array([0 * stripes, 0 * stripes + 1, stripes, 1 - stripes]),
        )
        for qubit in group:
            errors = float(result.zero_state_errors[qubit]), float(result.one_state_errors[qubit])
            if sum(errors) > _WORST_ERRORS:
                raise VqsError(f"The readout of {qubit} tells 0 from 1 too poorly. Exclude it.")
            chances = (Measured(p, (p * (1 - p) / each_state) ** 0.5) for p in errors)
            found[qubit] = ReadoutErrors(*chances)

    together(functools.partial(measure_group, start) for start in range(0, len(qubits), _GROUP))
    return found


def _repetitions(shots: float) -> int:
    return int(np.clip(shots * _SHARE / _TRIALS, *_REPETITIONS))
