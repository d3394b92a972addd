"""Tell how long a run will take on the virtual device, before its first job."""

from __future__ import annotations

import numpy as np

from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.mitigation.sweeps import Sweeps
from vqs_cirq.scheduler.mitigator import Mitigator
from vqs_cirq.simulators.virtual.sampler import VirtualSampler

# Up to this width, with fewer shots than this in all, circuits are not worth pricing.
_NARROW = 10
MANY_SHOTS = 1e9
# So many of a plan's sweeps stand for all, since each has to be prepared to be priced.
_PRICED = 4


def announce_run(
    dispatcher: Dispatcher, mitigator: Mitigator, plan: Plan, shots: float, measurements: float
) -> bool:
    """Warn of a long run of so many measurements of the plan, and return whether it is one.

    Raises:
        VqsError: If the first, with its calibration, is past the virtual device's limit.
    """
    sampler = dispatcher.sampler
    if not isinstance(sampler, VirtualSampler) or not plan.natives:
        return False
    width = max(len(native.shape.qubits) for native in plan.natives)
    if width <= _NARROW and shots * measurements < MANY_SHOTS:
        return False
    if mitigator.names is None and not sampler.noisy:
        sweeps, calibration = Sweeps(plan, (), mitigator.rows), 0.0
    else:
        sweeps = mitigator.expected_sweeps(plan)
        calibration = mitigator.usage([(plan, shots)]).shots / shots
    jobs = sweeps.outlines(np.full(len(plan.natives), shots / len(plan.natives)))
    priced = jobs[:: -(-len(jobs) // _PRICED)]
    seconds = 0.0
    for circuit, rows, repetitions in priced:
        # A sweep with more repetitions than a job may have is cut into several.
        pieces = max(repetitions / plan.limits.repetitions, 1)
        each = sampler.seconds(circuit, rows, round(repetitions / pieces))
        seconds += each * pieces * len(jobs) / len(priced)
    return sampler.announce(
        seconds * (measurements + calibration),
        first=0 if dispatcher.executor else seconds * (1 + calibration),
    )
