"""Spectator errors: what a qubit's resting neighbours may have put into its measured values.

While a qubit is measured its neighbours rest in 0, but two in three of their own errors flip them.
From then on their ZZ detunes the qubit. Flips at the rate r, after which the qubit turns faster by
x over a whole sequence, add r·(1 − sin x / x) to its rate of dephasing and r·(1 − cos x)/x to its
frequency. The noise model has no neighbours, so these count as systematic errors.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from vqs_cirq.hardware.calibration.records import Record
from vqs_cirq.hardware.calibration.values import Measured, Values
from vqs_cirq.hardware.device import Part, radians

# The share of Pauli errors that flip a qubit: X and Y, but not Z.
_FLIPPING_SHARE = 2 / 3


def widen_for_neighbours(
    values: dict[str, dict[Part, Measured]], records: Mapping[Part, Sequence[Record]]
) -> None:
    """Add the neighbours' part to the error bars of pulse errors, detunings and over-rotations."""
    biases: dict[tuple[str, Part], float] = defaultdict(float)
    for pair, zz in values["zz"].items():
        assert isinstance(pair, tuple)
        for qubit, neighbour in itertools.permutations(pair):
            for record in records[qubit]:
                if record.experiment == "pulse_error" and record.pulse_ns:
                    flips = _FLIPPING_SHARE * max(values["error"][neighbour].value, 0)
                    for name, bias in _biases(values, qubit, record, zz.value).items():
                        biases[name, qubit] += flips * bias
    for (name, part), bias in biases.items():
        if measured := values[name].get(part):
            widened = Measured(measured.value, math.hypot(measured.error, bias))
            values[name][part] = widened.at(measured.time)


def notes_on_unknown_couplings(
    values: Values, records: Mapping[Part, Sequence[Record]]
) -> list[str]:
    """Say what neighbours may add to the qubits' values, if no ZZ was measured and it matters."""
    if values["zz"] or len(values["detuning"]) < 2:
        return []
    pulse_ns = max(record.pulse_ns for qubit in values["detuning"] for record in records[qubit])
    if not pulse_ns:
        return []
    # The shift is largest for a ZZ that turns a whole sequence by two radians.
    largest_shift = _frequency_shift(np.array([2.0]))
    shift = _FLIPPING_SHARE * 1e-3 * largest_shift / radians(khz=1, nanoseconds=pulse_ns)
    if shift < 2 * min(detuning.error for detuning in values["detuning"].values()):
        return []
    return [
        "No ZZ was measured, so the error bars leave out what a neighbour's ZZ can add: to a "
        f"detuning, up to {shift:.2g} kHz for each 0.1% of that neighbour's one-qubit error. Add "
        "'zz' to experiments."
    ]


def _biases(values: Values, qubit: Part, record: Record, zz_khz: float) -> dict[str, float]:
    """Return the bias of each quantity, for one flip of the neighbour a pulse."""
    radians_per_khz = radians(khz=1, nanoseconds=record.pulse_ns)
    pulses_per_cycle = record.pulses.shape[1] - 2
    pulses = np.array(record.lengths) * pulses_per_cycle
    zz_phases = radians_per_khz * zz_khz * pulses

    # The angle of a quarter turn and its detuning together, with the neighbour in 0 and in 1.
    detuning_khz = values["detuning"].get(qubit, Measured(0, 0)).value
    detunings = radians_per_khz * (detuning_khz + np.array([0, zz_khz]))
    resting, flipped = 2 * np.arccos(np.cos(detunings / 2) / math.sqrt(2))
    return {
        "error": float(1 - np.sinc(np.abs(zz_phases).max() / np.pi)) / 2,
        "detuning": _frequency_shift(zz_phases) / radians_per_khz,
        "over_rotation": _frequency_shift((flipped - resting) * pulses) / (math.pi / 2),
    }


def _frequency_shift(phases: np.ndarray) -> float:
    """Return the envelope of (1 − cos x)/x, at its largest over the sequences."""
    return float(np.max(2 * np.abs(phases) / np.hypot(4, phases**2)))
