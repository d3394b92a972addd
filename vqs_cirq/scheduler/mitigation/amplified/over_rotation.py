"""A measurement of over-rotation that no other coherent error can mislead.

An over-rotation is the one error that twirls do not turn into damping, so it has to be corrected,
and in a deep circuit a false correction does as much harm as none. A train of n quarter turns about
±X gives

    ⟨Z⟩ = cos(n·(1 + ε)·π/2 ± δ)

where δ is the sum of all stray rotations about X, which do not change sign with the pulses. The
product of the two signs' phases therefore holds ε alone. A short train tells which turn of its
phase a long one is on, as in robust phase estimation (Kimmel, Low and Yoder, arXiv 1502.02677).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import cirq
import numpy as np
import sympy

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.hardware.calibration.values import Measured
from vqs_cirq.hardware.device import Limits
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.job import Counts, Job
from vqs_cirq.scheduler.jobs.sizes import Size
from vqs_cirq.scheduler.mitigation.coherent.pulses import PulseCorrection

# The quarter turns of the short trains and of the long ones. Four lengths in a row give a phase.
# The short ones tell an ε of up to 15%, and a qubit that is worth using outlives the long ones.
_LENGTHS = np.array([[5, 6, 7, 8], [63, 64, 65, 66]])
# The exponents of the pulses' axis, for +X and −X.
_AXES = (0, 1)
_ROWS = len(_AXES) * _LENGTHS.size
# The standard errors from which an ε is corrected. Among a hundred qubits, three would be chance.
_SIGMAS = 4
# The fewest shots of a train, with which the short ones still tell the long ones' turn.
_FEWEST_REPETITIONS = 100


def measure_over_rotations(
    dispatcher: Dispatcher, name: str, qubits: Sequence[cirq.Qid], shots: float
) -> dict[cirq.Qid, Measured]:
    """Measure ε on all these qubits at once."""
    if not qubits:
        return {}
    job = _trains_of_pulses(qubits, shots)
    (counts,) = dispatcher.run(f"{name}-trains", [job])
    return dict(zip(qubits, _fit_over_rotations(job, counts), strict=True))


def usage_of_trains(qubits: Sequence[cirq.Qid], shots: float, limits: Limits) -> Usage:
    """Return what `measure_over_rotations` costs."""
    if not qubits:
        return Usage()
    longest = int(_LENGTHS.max())
    size = Size(
        operations=(longest + 1) * len(qubits),
        moments=longest + 1,
        symbols=longest + 1,
        width=len(qubits),
    )
    return size.usage(_ROWS, _repetitions(shots), limits)


def correct_pulses(measured: Mapping[cirq.Qid, Measured]) -> PulseCorrection:
    """Return the correction of those over-rotations that are surely there."""
    return PulseCorrection.of(measured, _SIGMAS)


def _repetitions(shots: float) -> int:
    return max(int(shots / _ROWS), _FEWEST_REPETITIONS)


def _trains_of_pulses(qubits: Sequence[cirq.Qid], shots: float) -> Job:
    """Return the job, with a row for each axis and length. A shorter train begins with rests."""
    longest = _LENGTHS.max()
    names = [f"x{place}" for place in range(longest)]
    axis = sympy.Symbol("axis")
    moments = []
    for name in names:
        x = sympy.Symbol(name)
        pulse = cirq.PhasedXZGate(x_exponent=x, z_exponent=0, axis_phase_exponent=axis)
        moments.append(cirq.Moment(pulse.on_each(qubits)))
    keys = {f"m{number}": 1 for number in range(len(qubits))}
    keyed = zip(qubits, keys, strict=True)
    moments.append(cirq.Moment(cirq.measure(qubit, key=key) for qubit, key in keyed))

    is_turned = np.arange(longest) >= longest - _LENGTHS.reshape(-1, 1)
    rows = [[*row, axis_exponent] for axis_exponent in _AXES for row in is_turned / 2]
    return Job(
        circuit=cirq.FrozenCircuit.from_moments(*moments),
        names=[*names, axis.name],
        values=np.array(rows),
        repetitions=_repetitions(shots),
        keys=keys,
    )


def _fit_over_rotations(job: Job, counts: Counts) -> list[Measured]:
    """Return each qubit's ε from the counts of `_trains_of_pulses`."""
    ones = np.zeros((len(job.values), job.bit_count))
    np.add.at(ones, counts.rows, counts.bits * counts.counts[:, None])
    # By (axis, short or long, length, qubit).
    z = (1 - 2 * ones / job.repetitions).reshape(len(_AXES), *_LENGTHS.shape, -1)
    phasors = (z * np.exp(-0.5j * np.pi * _LENGTHS)[:, :, None]).sum(axis=2)
    short_phase, long_phase = np.angle(phasors.prod(axis=0))
    short_slope, long_slope = np.pi * _LENGTHS.mean(axis=1)

    turns = np.round((short_phase * long_slope / short_slope - long_phase) / (2 * np.pi))
    values = (long_phase + 2 * np.pi * turns) / long_slope
    # Each of a phasor's two parts holds two values of z, whose variance is at most 1/shots.
    sizes = np.maximum(np.abs(phasors), 1 / job.repetitions)
    short_error, long_error = np.sqrt((2 / job.repetitions / sizes**2).sum(axis=0))
    # Where the short trains cannot tell the turn, the value is no surer than they are.
    is_turn_sure = 3 * short_error * long_slope / short_slope < 2 * np.pi
    errors = np.where(is_turn_sure, long_error / long_slope, short_error / short_slope)
    return list(map(Measured, values.tolist(), errors.tolist()))
