"""Calibration of small chips with planted errors, awkward ones too.

The rule: every quantity of the experiments that were asked for is there, and within five of its
error bars of the planted value. A bar counts only up to a cap, so that a useless one is no excuse.
A qubit that does not decay must get no lifetime, and the note that says so is then the answer. Any
other note, a broken part and a Python warning each count as a warning.
"""

from __future__ import annotations

import dataclasses
import math

import cirq
import numpy as np

import vqs_cirq as vqs
from benchmarks.chips import clean_chip, true_value
from benchmarks.stress.trial import Trial, heard
from vqs_cirq.hardware.calibration.values import QUANTITIES
from vqs_cirq.hardware.device import FOREVER_NS, CouplerData, Part, QubitData

_ERROR_BARS = 5
# The largest error bar that counts. For a lifetime it is a share of the planted value.
_CAPS = {
    **dict.fromkeys(("zero", "one", "error", "over_rotation", "pauli"), 0.01),
    **dict.fromkeys(("theta", "phi", "zeta", "gamma"), 0.02),
    **dict.fromkeys(("detuning", "zz"), 50.0),
    **dict.fromkeys(("t1", "t2"), 0.3),
    "readout_correlation": 0.01,
}
_SHAPES = ((1, 1), (1, 2), (1, 2), (1, 3), (2, 2))
_GATES = ("cz", "cz", "cz", "sqrt_iswap", "sycamore", "ecr")
_EXPERIMENTS = (None, None, None, None, "over_rotation", "t1", "t2", "zz")


def calibrations(seed: int) -> Trial:
    """Calibrate a random chip, of which the user's device file knows only the layout and T₁."""
    random = np.random.default_rng(seed)
    shape = _SHAPES[random.integers(len(_SHAPES))]
    clean = clean_chip(*shape, gate=str(random.choice(_GATES)))
    chip = _plant_errors(clean, random)
    stale = 2 ** random.uniform(-1, 1)
    stated = {q: QubitData(t1_ns=stale * data.t1_ns) for q, data in chip.qubits.items()}
    decays = min(data.t1_ns for data in chip.qubits.values()) < FOREVER_NS
    device = dataclasses.replace(clean, qubits=stated) if decays else clean
    experiment = _EXPERIMENTS[random.integers(len(_EXPERIMENTS))]
    experiment = None if experiment == "zz" and not chip.couplers else experiment
    with heard() as warnings:
        found = vqs.calibrate(
            vqs.virtual_sampler(chip, seed=seed),
            device,
            shots=random.choice([1e5, 3e5, 1e6]),
            experiments=experiment,
        )
    notes = [note for note in found.notes if decays or "no decay showed" not in note]
    misses = [
        _miss(found, chip, name, part)
        for name in _CAPS
        if experiment in (None, QUANTITIES[name].experiment)
        for part in (chip.qubits if _is_of_qubits(name) else chip.couplers)
    ]
    return Trial(max(misses), (*warnings, *notes, *found.broken.values()))


def _is_of_qubits(name: str) -> bool:
    return QUANTITIES[name].table in ("readout", "qubits")


def _miss(found: vqs.Calibration, chip: vqs.Device, name: str, part: Part) -> float:
    planted = true_value(chip, name, part)
    measured = found.values(name).get(part)
    is_lifetime = name in ("t1", "t2")
    if is_lifetime and planted > FOREVER_NS / 10:
        return 0.0 if measured is None else math.inf
    if measured is None:
        return math.inf
    bar = min(measured.error, _CAPS[name] * (planted if is_lifetime else 1))
    return abs(measured.value - planted) / (_ERROR_BARS * bar)


def _plant_errors(clean: vqs.Device, random: np.random.Generator) -> vqs.Device:
    """Return the chip with everyday errors or none, and each awkward one now and then."""
    is_noiseless = random.random() < 0.2
    reads_perfectly = is_noiseless or random.random() < 0.25
    usual_t1_ns = 10 ** random.uniform(3.5, 6)

    def fault(usual: float, largest: float) -> float:
        kind = random.choice(["none", "usual", "large"], p=[0.25, 0.5, 0.25])
        if kind == "large":
            return random.uniform(-largest, largest)
        return random.normal(0, usual) if kind == "usual" else 0.0

    def qubit() -> QubitData:
        data = QubitData(over_rotation=fault(0.01, 0.15), detuning_khz=fault(50, 18_000))
        if not reads_perfectly:
            zero, one = random.uniform([0.001, 0.005], [0.03, 0.08])
            data = data._replace(readout_error_0=zero, readout_error_1=one)
        if is_noiseless:
            return data
        t1_ns = usual_t1_ns * 2 ** random.uniform(-1, 1)
        data = data._replace(t1_ns=t1_ns, tphi_ns=t1_ns * 2 ** random.uniform(-1, 2))
        decay = _decay_error(data, clean.durations.one_qubit_ns)
        return data._replace(gate_error=decay + random.uniform(1e-4, 1.5e-3))

    qubits = {name: qubit() for name in clean.qubits}

    def coupler(pair: tuple[cirq.Qid, cirq.Qid]) -> CouplerData:
        theta, phi = fault(0.01, 0.2), fault(0.03, 0.4)
        zeta, gamma = fault(0.015, 0.2), fault(0.015, 0.1)
        unitary = cirq.unitary(cirq.PhasedFSimGate(theta, zeta, 0, gamma, phi))
        # A device states the whole error, so it must hold the coherent part and the decay.
        error = 1 - abs(np.trace(unitary)) ** 2 / 16
        if not is_noiseless:
            error += sum(_decay_error(qubits[q], clean.durations.two_qubit_ns) for q in pair)
            error += random.uniform(0.001, 0.01)
        return CouplerData(error, theta, phi, zeta, gamma, zz_khz=fault(60, 8_000))

    couplers = {pair: coupler(pair) for pair in clean.couplers}
    return dataclasses.replace(clean, qubits=qubits, couplers=couplers)


def _decay_error(data: QubitData, nanoseconds: float) -> float:
    return cirq.qis.decoherence_pauli_error(data.t1_ns, data.tphi_ns, nanoseconds)
