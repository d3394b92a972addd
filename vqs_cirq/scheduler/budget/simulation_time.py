"""The time that a run will take on the virtual device, announced before its first job."""

from __future__ import annotations

import math

import numpy as np

from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.hardware.gates import su2
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.mitigation.sweeps import Sweeps
from vqs_cirq.scheduler.mitigator import Mitigator
from vqs_cirq.simulators.virtual.clifford.gates import is_clifford
from vqs_cirq.simulators.virtual.sampler import VirtualSampler

# A run of up to `_NARROW` qubits, with fewer than `MANY_SHOTS` in all, is not priced. Both are
# judgements: such a run is quick, and pricing it would only add to its time.
_NARROW = 10
MANY_SHOTS = 1e9
# How many of a plan's sweeps stand for all. A judgement: each has to be prepared to be priced.
_PRICED_SWEEPS = 4


def announce_run(
    dispatcher: Dispatcher,
    mitigator: Mitigator,
    plan: Plan,
    *,
    shots: float,
    measurements: float,
    gates: np.ndarray | None = None,
) -> bool:
    """Warn of a long run of so many measurements of the plan, and return whether it is one.

    The plan's one-qubit `gates`, as its binder gives them, tell whether Stim can take its circuits.

    Raises:
        VqsError: If the first, with its calibration, is past the virtual device's limit.
    """
    sampler = dispatcher.sampler
    if not isinstance(sampler, VirtualSampler) or not plan.natives:
        return False
    width = max(len(native.shape.qubits) for native in plan.natives)
    if width <= _NARROW and shots * measurements < MANY_SHOTS:
        return False
    # Calibration is counted in measurements of the plan.
    if mitigator.names is None and not sampler.noisy:
        sweeps = Sweeps(plan, (), mitigator.rows)
        calibration = 0.0
    else:
        sweeps = mitigator.expected_sweeps(plan)
        calibration = mitigator.usage([(plan, shots)]).shots / shots
    clifford = None if gates is None else is_clifford(su2.exponents(gates))
    seconds = _seconds_of_one_measurement(sampler, sweeps, shots, clifford)
    return sampler.announce(
        seconds * (measurements + calibration),
        first=0 if dispatcher.executor else seconds * (1 + calibration),
    )


def _seconds_of_one_measurement(
    sampler: VirtualSampler, sweeps: Sweeps, shots: float, clifford: bool | None
) -> float:
    """Estimate the time of all the sweeps from that of a few."""
    plan = sweeps.plan
    jobs = sweeps.outlines(np.full(len(plan.natives), shots / len(plan.natives)))
    stride = math.ceil(len(jobs) / _PRICED_SWEEPS)
    sample = jobs[::stride]
    seconds = 0.0
    for circuit, rows, repetitions in sample:
        # A sweep with more repetitions than a job may have is cut into several.
        pieces = max(repetitions / plan.limits.repetitions, 1)
        piece_seconds = sampler.seconds(circuit, rows, round(repetitions / pieces), clifford)
        seconds += piece_seconds * pieces * len(jobs) / len(sample)
    return seconds
