"""A first job that only measures the processor's speed, by the time that is billed for it.

A calibration is sized before any job has run, and can take most of a time budget. On a processor
that is slower than its tariff says, nothing would be left for the measurement itself.
"""

from __future__ import annotations

import dataclasses

import cirq
import numpy as np

from vqs_cirq.hardware.device import Device
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.job import Job
from vqs_cirq.scheduler.options import SamplingOptions

# The job's name, which puts it down to calibration.
NAME = "calibration-timing"
# Its shots take this share of the budget, and at least this many times a job's overhead, which
# would hide their time. Both are judgements: more would tell the speed better, and measure nothing.
_SHARE = 0.02
_OVER_OVERHEAD = 2
# It is left out of a budget of which it would take more than this share.
_LARGEST_SHARE = 0.1


def timing_job(
    options: SamplingOptions, dispatcher: Dispatcher, device: Device | None
) -> Job | None:
    """Return the job, if the run still needs it. One whose shots have another limit does not."""
    has_other_limit = options.shots or options.budget or options.target_error
    if has_other_limit or not dispatcher.bills_time or NAME in dispatcher.counted:
        return None
    qubit = min(device.qubits) if device else cirq.LineQubit(0)
    circuit = cirq.FrozenCircuit(cirq.measure(qubit, key="m"))
    job = Job(circuit, names=[], values=np.zeros((1, 0)), repetitions=1, keys={"m": 1})
    runtime = dispatcher.tariff.model(job.size)
    seconds = max(_SHARE * dispatcher.time_budget, _OVER_OVERHEAD * runtime.job)
    if runtime.job + seconds > _LARGEST_SHARE * dispatcher.time_budget:
        return None
    return dataclasses.replace(job, repetitions=round(seconds / runtime.lone_shot))
