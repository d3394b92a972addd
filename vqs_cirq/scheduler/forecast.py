"""The jobs that a plan would send, without sending them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from cirq_google.engine import runtime_estimator

from vqs_cirq.compiler.plan import Plan, job_seconds
from vqs_cirq.scheduler import allocation, known_answers, mitigation, readout
from vqs_cirq.scheduler.jobs import Job
from vqs_cirq.scheduler.sweeps import Request, Sweeps, fewest_shots


class Usage(NamedTuple):
    """Jobs, their shots, and cirq-google's estimate of their time one after another."""

    jobs: int = 0
    shots: int = 0
    seconds: float = 0.0

    def plus(self, other: Usage, times: int = 1) -> Usage:
        """This, and `times` of `other`."""
        jobs, shots = self.jobs + times * other.jobs, self.shots + times * other.shots
        return Usage(jobs, shots, self.seconds + times * other.seconds)


def _usage(plan: Plan, jobs: Iterable[Job]) -> Usage:
    pieces = [piece for job in jobs for piece in job.split(plan.limits)]
    seconds = sum(job_seconds(p.circuit, len(p.values), p.repetitions) for p in pieces)
    return Usage(len(pieces), sum(piece.shots for piece in pieces), seconds)


def _sweep_usage(plan: Plan, names: frozenset[str], shots: np.ndarray, **options: int) -> Usage:
    """`shots` has a row for each circuit, and a column for each point at which it runs."""
    gates = plan.binder(np.zeros(len(plan.angles.expressions)))
    requests = [
        Request(k, gates[:, n.slots], s) for k, n in enumerate(plan.natives) for s in shots[k]
    ]
    batch = Sweeps(plan, names, None).batch(requests, np.random.default_rng(0), **options)
    return _usage(plan, batch.jobs)


def evaluation_usage(plan: Plan, names: frozenset[str], shots: float) -> Usage:
    """One evaluation with even shots."""
    even = allocation.shares(None, len(plan.natives))
    return _sweep_usage(plan, names, allocation.allocate(shots, even, fewest_shots(names))[:, None])


def calibration_usage(plan: Plan, names: frozenset[str], shots: float, first: bool) -> Usage:
    """One calibration. Only the `first` plan of a run pays for the readout errors."""
    total = Usage()
    if first and "readout" in names:
        repetitions = min(mitigation.readout_repetitions(shots), plan.limits.repetitions)
        for start in range(0, len(plan.qubits), readout.GROUP):
            width = len(plan.qubits[start : start + readout.GROUP])
            seconds = runtime_estimator._estimate_run_time_seconds(
                width, 2, readout.TRIALS, repetitions
            )
            total = total.plus(Usage(1, readout.TRIALS * repetitions, seconds))
    if plan.natives and "rescaling" in names:
        each = np.full(
            (len(plan.natives), known_answers.POINTS), mitigation.point_shots(plan, shots)
        )
        total = total.plus(_sweep_usage(plan, names, each, fewest_twirls=known_answers.TWIRLS))
    return total


def noise_test_usage(plan: Plan) -> Usage:
    """The test with which automatic mitigation begins."""
    return _usage(plan, [readout.noise_test(plan)] if plan.natives else [])
