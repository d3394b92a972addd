"""A test for noise, which decides whether a sampler needs error mitigation at all.

A sampler counts as noiseless only if circuits with a certain outcome always give that outcome.
"""

from __future__ import annotations

import cirq
import numpy as np
import sympy

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.catalogue import native_gate
from vqs_cirq.scheduler.calibration.rounds import Chip
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.job import Job, shape_job

# The shots of the test for bit flips. They see an error of one part in a thousand 98 times in 100,
# since 1 − 0.999⁴⁰⁰⁰ = 0.98. The tests for phase errors share half as many.
_SHOTS = 4000
# The power at which every native two-qubit gate is the identity.
_GATES_TO_IDENTITY = 24
# The quarter turns of each qubit in a test for phase errors. They too make the identity.
_QUARTER_TURNS = 16


def detect_noise(dispatcher: Dispatcher, name: str, plan: Plan) -> bool:
    """Return whether a bit comes back wrong. Most chips fail the first test, the cheaper one."""
    (counts,) = dispatcher.run(f"{name}-noise", [flip_test(plan)])
    # Row 0 prepares all zeros, and row 1 all ones.
    if (counts.bits != counts.rows[:, None]).any():
        return True
    phase_counts = dispatcher.run(f"{name}-phases", _phase_tests(plan))
    return any(layer_counts.bits.any() for layer_counts in phase_counts)


def usage_to_find_none(plan: Plan) -> Usage:
    """Return what it costs to find no noise."""
    usage = Usage()
    for job in (flip_test(plan), *_phase_tests(plan)):
        usage = usage.plus(job.size.usage(len(job.values), job.repetitions, plan.limits))
    return usage


def flip_test(plan: Plan) -> Job:
    """Return the job that runs the largest shape on all zeros and on all ones.

    Every native gate leaves these two states alone.
    """
    shape = max((native.shape for native in plan.natives), key=lambda shape: len(shape.pairs))
    first_sites = [shape.sites.index((times[0], qubit)) for qubit, times in shape.times.items()]
    # By (α and β, row, site). All are the identity, but for an X that starts each qubit in row 1.
    gates = np.zeros((2, 2, len(shape.sites)), complex)
    gates[0] = 1
    gates[:, 1, first_sites] = np.array(su2.PAULIS["X"])[:, None]
    active = np.ones(len(shape.sites), bool)
    return shape_job(shape, active, gates, repetitions=_SHOTS // 2)


def _phase_tests(plan: Plan) -> list[Job]:
    """Return a job for each layer of couplers, which runs its gates on superpositions.

    There dephasing and wrong angles add up. With no noise, every bit is 0.
    """
    chip = Chip.of(plan)
    layers = chip.layers or [()]
    gate = native_gate(plan.gate).emit()
    pulse = cirq.PhasedXZGate(x_exponent=sympy.Symbol("x"), z_exponent=0, axis_phase_exponent=0)
    quarter_turn = cirq.Moment(pulse.on_each(chip.qubits))
    jobs = []
    for pairs in layers:
        paired = {qubit for pair in pairs for qubit in pair}
        unpaired = [(qubit,) for qubit in chip.qubits if qubit not in paired]
        read_together = {f"m{number}": unit for number, unit in enumerate([*pairs, *unpaired])}
        measurements = [cirq.measure(*unit, key=key) for key, unit in read_together.items()]

        moments = [quarter_turn]
        if pairs:
            oriented = [pair[::-1] if pair in chip.backwards else pair for pair in pairs]
            moments += [cirq.Moment(gate(*pair) for pair in oriented)] * _GATES_TO_IDENTITY
        moments += [quarter_turn] * (_QUARTER_TURNS - 1)
        moments.append(cirq.Moment(measurements))

        job = Job(
            circuit=cirq.FrozenCircuit.from_moments(*moments),
            names=["x"],
            values=np.array([[0.5]]),
            repetitions=_SHOTS // (2 * len(layers)) + 1,
            keys={key: len(unit) for key, unit in read_together.items()},
        )
        jobs.append(job)
    return jobs
