"""The time that a run will take on the virtual device, announced before its first job."""

from __future__ import annotations

import math

import numpy as np

from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.mitigation.sweeps import Sweeps
from vqs_cirq.scheduler.mitigator import Mitigator
from vqs_cirq.simulators.virtual.sampler import VirtualSampler

# A run is not priced if it has fewer than `MANY_SHOTS` in all, and if the density matrices of its
# circuits have fewer than `_MANY_ENTRIES`, summed over their gates and the measurements. Both are
# judgements: such a run is quick even with a thousand twirls, and pricing it would add to its time.
MANY_SHOTS = 1e9
_MANY_ENTRIES = 400_000_000
# How many of a plan's sweeps stand for all. A judgement: each has to be prepared to be priced.
_PRICED_SWEEPS = 6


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
    shapes = [native.shape for native in plan.natives]
    entries = sum((len(shape.pairs) + 1) * 4 ** len(shape.qubits) for shape in shapes)
    if entries * math.ceil(measurements) < _MANY_ENTRIES and shots * measurements < MANY_SHOTS:
        return False
    # Calibration is counted in measurements of the plan.
    if mitigator.names is None and not sampler.noisy:
        sweeps = Sweeps(plan, (), mitigator.rows)
        calibration = 0.0
    else:
        sweeps = mitigator.expected_sweeps(plan)
        calibration = mitigator.usage([(plan, shots)]).shots / shots
    clifford = None
    if gates is not None:
        deepest = max(plan.natives, key=lambda native: len(native.shape.pairs))
        clifford = sampler.is_clifford(deepest.circuit(gates))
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
    # Jobs of about one size go together, and the largest of them stands for them all.
    sizes = np.array(
        [sum(map(len, circuit)) * rows * repetitions for circuit, rows, repetitions in jobs], float
    )
    seconds = 0.0
    for group in np.array_split(np.argsort(sizes), min(_PRICED_SWEEPS, len(jobs))):
        largest = group[-1]
        circuit, rows, repetitions = jobs[largest]
        # A sweep with more repetitions than a job may have is cut into several.
        pieces = max(repetitions / plan.limits.repetitions, 1)
        piece_seconds = sampler.seconds(circuit, rows, round(repetitions / pieces), clifford)
        seconds += piece_seconds * pieces * sizes[group].sum() / max(sizes[largest], 1)
    return float(seconds)
