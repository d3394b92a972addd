"""A sampler counts as noiseless only if circuits with a certain outcome always give it."""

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

# Enough for a test to see an error of one part in a thousand, 98 times in 100.
_SHOTS = 4000
# So many of any native gate make the identity, as so many quarter turns do.
_GATES, _QUARTERS = 24, 16


def finds_noise(dispatcher: Dispatcher, name: str, plan: Plan) -> bool:
    """Tell whether a bit comes back wrong. Most chips fail the first test, which is the cheaper."""
    (counts,) = dispatcher.run(f"{name}-noise", [flip_test(plan)])
    if (counts.bits != counts.rows[:, None]).any():
        return True
    return any(own.bits.any() for own in dispatcher.run(f"{name}-phases", _phase_tests(plan)))


def usage_to_find_none(plan: Plan) -> Usage:
    """Return what it costs to find no noise."""
    usage = Usage()
    for job in (flip_test(plan), *_phase_tests(plan)):
        usage = usage.plus(job.size.usage(len(job.values), job.repetitions, plan.limits))
    return usage


def flip_test(plan: Plan) -> Job:
    """Test the largest shape on all-zeros and all-ones, which every native gate leaves alone."""
    shape = max((native.shape for native in plan.natives), key=lambda shape: len(shape.pairs))
    first = [shape.sites.index((times[0], qubit)) for qubit, times in shape.times.items()]
    gates = np.zeros((2, 2, len(shape.sites)), complex)
    gates[0] = 1
    gates[:, 1, first] = np.array(su2.PAULIS["X"])[:, None]
    return shape_job(shape, np.ones(len(shape.sites), bool), gates, _SHOTS // 2)


def _phase_tests(plan: Plan) -> list[Job]:
    """Test each layer of couplers on superpositions, where dephasing and wrong angles add up."""
    chip, jobs = Chip.of(plan), []
    layers, gate = chip.layers or [()], native_gate(plan.gate).emitted()
    pulse = cirq.PhasedXZGate(x_exponent=sympy.Symbol("x"), z_exponent=0, axis_phase_exponent=0)
    quarter = cirq.Moment(pulse.on_each(chip.qubits))
    for pairs in layers:
        units = [*pairs, *((q,) for q in chip.qubits if not any(q in pair for pair in pairs))]
        gates = cirq.Moment(gate(*(p[::-1] if p in chip.backwards else p)) for p in pairs)
        read = cirq.Moment(cirq.measure(*unit, key=f"m{k}") for k, unit in enumerate(units))
        moments = [quarter, *[gates] * (_GATES * bool(pairs)), *[quarter] * (_QUARTERS - 1), read]
        keys = {f"m{k}": len(unit) for k, unit in enumerate(units)}
        circuit = cirq.FrozenCircuit.from_moments(*moments)
        jobs.append(Job(circuit, ["x"], np.array([[0.5]]), _SHOTS // (2 * len(layers)) + 1, keys))
    return jobs
