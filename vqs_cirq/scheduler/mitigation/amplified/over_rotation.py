"""A measurement of over-rotation that no other coherent error can mislead.

An over-rotation is the one error that twirls do not turn into damping, so it has to be corrected,
and in a deep circuit a false correction does as much harm as none. A train of n quarter turns about
±X gives

    ⟨Z⟩ = cos(n·(1 + ε)·π/2 ± δ)

where δ is the sum of all stray rotations about X, which do not change sign with the pulses. The
product of the two signs' phases therefore holds ε alone. A short train tells which turn of its
phase a long one is on, as in robust phase estimation (Kimmel, Low and Yoder, arXiv 1502.02677).
Where a gate is two fixed quarter turns, the train is made of half turns, in which both add up.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import cirq
import numpy as np
import sympy

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.hardware.calibration.values import Measured
from vqs_cirq.hardware.device import Limits
from vqs_cirq.hardware.gates.bases import plays_fixed_pulses
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.job import Counts, Job
from vqs_cirq.scheduler.jobs.sizes import Size
from vqs_cirq.scheduler.mitigation.coherent.pulses import PulseCorrection

# The quarter turns of the short, the middle and the long trains. Four lengths in a row give a
# phase. The short ones tell an ε of up to 15%, and a qubit that is worth using outlives the long
# ones.
_LENGTHS = np.array([[5, 6, 7, 8], [19, 20, 21, 22], [63, 64, 65, 66]])
# The exponents of the pulses' axis, for +X and −X.
_AXES = (0, 1)
# The standard errors from which an ε is corrected, or a turn is taken as known. Among a hundred
# qubits, three would be chance.
_SIGMAS = 4
# The fewest shots of all trains. With them, a wrong turn would take eight standard errors.
_FEWEST_SHOTS = 1600
# From these shots on the middle trains are left out, since a wrong turn would take six without
# them.
_SHOTS_FOR_TWO_LENGTHS = 6000


def measure_over_rotations(
    dispatcher: Dispatcher, name: str, qubits: Sequence[cirq.Qid], shots: float
) -> dict[cirq.Qid, Measured]:
    """Measure ε on all these qubits at once."""
    if not qubits:
        return {}
    lengths = _lengths(shots)
    if plays_fixed_pulses(dispatcher.sampler):
        # Only whole half turns add up the error. Trains from an even length on have them in pairs.
        lengths = lengths - 1
        adding_up = lengths - lengths % 2
        job = _trains_of_fixed_pulses(qubits, lengths, shots)
    else:
        adding_up = lengths
        job = _trains_of_pulses(qubits, shots)
    (counts,) = dispatcher.run(f"{name}-trains", [job])
    measured = _fit_over_rotations(job, counts, lengths, adding_up)
    return dict(zip(qubits, measured, strict=True))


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
    return size.usage(len(_AXES) * _lengths(shots).size, _repetitions(shots), limits)


def correct_pulses(measured: Mapping[cirq.Qid, Measured], sampler: object) -> PulseCorrection:
    """Return the correction of those over-rotations that are surely there."""
    return PulseCorrection.of(measured, _SIGMAS, sampler)


def _lengths(shots: float) -> np.ndarray:
    """Return those rows of `_LENGTHS` that are measured with so many shots."""
    return _LENGTHS if shots < _SHOTS_FOR_TWO_LENGTHS else _LENGTHS[[0, -1]]


def _repetitions(shots: float) -> int:
    return int(max(shots, _FEWEST_SHOTS) / (len(_AXES) * _lengths(shots).size))


def _trains_of_pulses(qubits: Sequence[cirq.Qid], shots: float) -> Job:
    """Return the job, with a row for each axis and length. A shorter train begins with rests."""
    longest = _LENGTHS.max()
    names = [f"x{place}" for place in range(longest)]
    axis = sympy.Symbol("axis")
    pulses = [
        cirq.PhasedXZGate(x_exponent=sympy.Symbol(name), z_exponent=0, axis_phase_exponent=axis)
        for name in names
    ]
    is_turned = np.arange(longest) >= longest - _lengths(shots).reshape(-1, 1)
    rows = [[*row, axis_exponent] for axis_exponent in _AXES for row in is_turned / 2]
    return _job_of(pulses, qubits, names=[*names, axis.name], rows=rows, shots=shots)


def _trains_of_fixed_pulses(qubits: Sequence[cirq.Qid], lengths: np.ndarray, shots: float) -> Job:
    """Return the same trains as one quarter turn if their length is odd, and then half turns."""
    longest = lengths.max() // 2
    names = [f"x{place}" for place in range(longest)]
    odd, axis, crossed = sympy.symbols("odd axis crossed")
    pulses = [cirq.PhasedXZGate(x_exponent=odd, z_exponent=0, axis_phase_exponent=axis)]
    # A half turn about Y and one about Z make one about X, whose two pulses are about X as well.
    for half_turn in map(sympy.Symbol, names):
        pulses.append(
            cirq.PhasedXZGate(
                x_exponent=half_turn, z_exponent=half_turn, axis_phase_exponent=crossed
            )
        )
    rows = []
    for axis_exponent in _AXES:
        for length in lengths.ravel():
            is_turned = np.arange(longest) >= longest - length // 2
            rows.append([*is_turned, length % 2 / 2, axis_exponent, 0.5 - axis_exponent])
    names += [odd.name, axis.name, crossed.name]
    return _job_of(pulses, qubits, names=names, rows=rows, shots=shots)


def _job_of(
    pulses: Sequence[cirq.Gate],
    qubits: Sequence[cirq.Qid],
    names: Sequence[str],
    rows: Sequence[Sequence[float]],
    shots: float,
) -> Job:
    """Return the job that plays the pulses on every qubit, and measures each by itself."""
    moments = [cirq.Moment(pulse.on_each(qubits)) for pulse in pulses]
    keys = {f"m{number}": 1 for number in range(len(qubits))}
    keyed = zip(qubits, keys, strict=True)
    moments.append(cirq.Moment(cirq.measure(qubit, key=key) for qubit, key in keyed))
    return Job(
        circuit=cirq.FrozenCircuit.from_moments(*moments),
        names=names,
        values=np.array(rows, float),
        repetitions=_repetitions(shots),
        keys=keys,
    )


def _fit_over_rotations(
    job: Job, counts: Counts, lengths: np.ndarray, adding_up: np.ndarray
) -> list[Measured]:
    """Return each qubit's ε from the counts of trains of these lengths.

    Args:
        adding_up: How many of each train's quarter turns add their error to its angle.
    """
    ones = np.zeros((len(job.values), job.bit_count))
    np.add.at(ones, counts.rows, counts.bits * counts.counts[:, None])
    # By (axis, row of the lengths, length, qubit).
    z = (1 - 2 * ones / job.repetitions).reshape(len(_AXES), *lengths.shape, -1)
    phasors = (z * np.exp(-0.5j * np.pi * lengths)[:, :, None]).sum(axis=2)
    phases = np.angle(phasors.prod(axis=0))
    slopes = np.pi * adding_up.mean(axis=1)
    # Each of a phasor's two parts holds two values of z, whose variance is at most 1/shots.
    sizes = np.maximum(np.abs(phasors), 1 / job.repetitions)
    phase_errors = np.sqrt((2 / job.repetitions / sizes**2).sum(axis=0))

    values = phases[0] / slopes[0]
    errors = phase_errors[0] / slopes[0]
    for phase, phase_error, slope in zip(phases[1:], phase_errors[1:], slopes[1:], strict=True):
        # Where the shorter trains cannot tell the turn, their own value stands.
        is_turn_sure = _SIGMAS * errors * slope < np.pi
        turns = np.round((values * slope - phase) / (2 * np.pi))
        values = np.where(is_turn_sure, (phase + 2 * np.pi * turns) / slope, values)
        errors = np.where(is_turn_sure, phase_error / slope, errors)
    return list(map(Measured, values.tolist(), errors.tolist()))
