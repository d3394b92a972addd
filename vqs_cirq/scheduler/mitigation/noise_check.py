"""A quick test of whether a sampler has any noise."""

from __future__ import annotations

import numpy as np

from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.hardware.gates import su2
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.job import Job
from vqs_cirq.scheduler.mitigation.sweeps import shape_job

_SHOTS = 4000


def noise_test(plan: Plan) -> Job:
    """The largest shape on all-zeros and on all-ones, which every native gate leaves alone."""
    shape = max((native.shape for native in plan.natives), key=lambda shape: len(shape.pairs))
    first = {qubit: k for k, (_, qubit) in reversed(list(enumerate(shape.sites)))}
    gates = np.zeros((2, 2, len(shape.sites)), complex)
    gates[0] = 1
    gates[:, 1, list(first.values())] = np.array(su2.PAULIS["X"])[:, None]
    repetitions = min(_SHOTS // 2, plan.limits.repetitions)
    return shape_job(shape, np.ones(len(shape.sites), bool), gates, repetitions)


def is_noisy(dispatcher: Dispatcher, name: str, plan: Plan) -> bool:
    """Whether any bit of `noise_test` comes back wrong."""
    (counts,) = dispatcher.run(f"{name}-noise", [noise_test(plan)])
    return bool((counts.bits != counts.rows[:, None]).any())
