"""The jobs that a plan would send, without sending them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import cirq
import numpy as np

from vqs_cirq.compiler.plan.plan import Plan, job_seconds
from vqs_cirq.hardware.calibration import Calibration
from vqs_cirq.scheduler.estimation import allocation
from vqs_cirq.scheduler.jobs.job import Job
from vqs_cirq.scheduler.mitigation import known_answers, readout
from vqs_cirq.scheduler.mitigation.catalogue import automatic
from vqs_cirq.scheduler.mitigation.mitigator import saved_damping
from vqs_cirq.scheduler.mitigation.noise_check import noise_test
from vqs_cirq.scheduler.mitigation.sweeps import Request, Sweeps, fewest_shots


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


def calibration_usage(
    plans: Sequence[tuple[Plan, float]], wanted: frozenset[str] | None, saved: Calibration | None
) -> Usage:
    """One period's calibration, on a noisy device, of each plan for evaluations of its size."""
    first = plans[0][0]
    names = automatic(first.gate) if wanted is None else wanted
    total = _usage(first, [noise_test(first)] if wanted is None and first.natives else [])
    read = set(saved.readout if saved else ())
    for plan, shots in plans:
        if "readout" in names:
            total = total.plus(_readout_usage(plan, sorted(set(plan.qubits) - read), shots))
            read.update(plan.qubits)
        if plan.natives and "rescaling" in names and not saved_damping(saved, plan, names):
            size = (len(plan.natives), known_answers.POINTS)
            each = np.full(size, known_answers.point_shots(plan, shots))
            total = total.plus(_sweep_usage(plan, names, each, fewest_twirls=known_answers.TWIRLS))
    return total


def _readout_usage(plan: Plan, qubits: Sequence[cirq.Qid], shots: float) -> Usage:
    repetitions = min(readout.readout_repetitions(shots), plan.limits.repetitions)
    total = Usage()
    for start in range(0, len(qubits), readout.GROUP):
        group = qubits[start : start + readout.GROUP]
        circuit = cirq.Circuit(cirq.X.on_each(group), cirq.measure_each(*group))
        seconds = job_seconds(circuit, readout.TRIALS, repetitions)
        total = total.plus(Usage(1, readout.TRIALS * repetitions, seconds))
    return total
