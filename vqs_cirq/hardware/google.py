"""Devices from Google's processors: a published one, a `GridDevice`, or the Engine's."""

from __future__ import annotations

import functools
import math
import numbers
from typing import Any

import cirq
import cirq_google
from cirq.devices.noise_utils import OpIdentifier
from cirq_google.engine import calibration_to_noise_properties, virtual_engine_factory

from vqs_cirq.hardware.device import (
    FOREVER_NS,
    CouplerData,
    Device,
    Durations,
    Limits,
    Pair,
    QubitData,
    pair_of,
)
from vqs_cirq.hardware.gates.catalogue import native_gate
from vqs_cirq.hardware.gates.native import GENERIC_EXPONENT
from vqs_cirq.hardware.unknown import UNKNOWN, guess_unknown_errors
from vqs_cirq.support.errors import InputWarning, VqsError, warn

# Google's processors state that a circuit may last 40 µs.
_LIMITS = Limits(microseconds=40.0)
# A processor with several calibrated gates gets the first of them.
_GATES = ("cz_pow", "cz", "sqrt_iswap", "sycamore")

# Each metric under the name that Google uses today, and then under its older ones.
_ONE_QUBIT_ERROR = ("sq_rb_pauli_error", "single_qubit_rb_pauli_error_per_gate")
_ZERO_ERROR = ("zero_error", "single_qubit_p00_error", "parallel_p00_error")
_ONE_ERROR = ("one_error", "single_qubit_p11_error", "parallel_p11_error")
_QUBIT_METRICS = (_ONE_QUBIT_ERROR, _ZERO_ERROR, _ONE_ERROR)


@functools.cache
def published_device(name: str, gate: str | None) -> Device:
    """Return a processor whose description and median calibration ship with cirq-google."""
    return grid_device(
        name,
        specification=virtual_engine_factory.create_device_from_processor_id(name),
        calibration=virtual_engine_factory.load_median_device_calibration(name),
        wanted=gate,
        noise=virtual_engine_factory.load_device_noise_properties(name),
    )


def processor_device(processor: Any, gate: str | None) -> Device:
    """Return a processor as its default configuration has it.

    A simulated one has no configurations.
    """
    name = processor.processor_id
    if isinstance(processor, cirq_google.EngineProcessor):
        return configured_device(name, configuration(processor), gate)
    calibration = processor.get_current_calibration()
    if calibration:
        _check_metrics(name, calibration)
    return grid_device(name, processor.get_device(), calibration, gate)


def configuration(processor: Any, revision: Any = None, name: str = "") -> Any:
    """Return the `ProcessorConfig` of this run or snapshot and name, or else the default one."""
    config = processor.get_config(revision, name)
    if config is None:
        which = f"configuration {name!r} in {revision}" if name else "default configuration"
        raise VqsError(f"{processor.processor_id} has no {which}. Name one that it lists.")
    return config


def configured_device(name: str, config: Any, gate: str | None) -> Device:
    """Return the qubits and the calibration of a `ProcessorConfig`."""
    _check_metrics(name, config.calibration)
    return grid_device(name, config.effective_device, config.calibration, gate)


def _check_metrics(name: str, calibration: Any) -> None:
    """Refuse a live chip whose errors cannot be read, lest it pass for a perfect one."""
    if not any(_gate_errors(calibration, gate) for gate in _GATES):
        raise VqsError(
            f"The calibration of {name} has no known metric of its couplers, such as "
            f"cz_inferred_gate_error_pauli. It has: {', '.join(sorted(calibration)) or 'nothing'}. "
            "Upgrade vqs-cirq, or state the chip's errors in a device file."
        )
    _warn_of_invalid_numbers(name, calibration)
    missing = [names[0] for names in _QUBIT_METRICS if not _metric(calibration, *names)]
    if missing:
        warn(
            f"The calibration of {name} lacks {', '.join(missing)}, so placement takes those "
            f"errors for zero. It has: {', '.join(sorted(calibration))}.",
            InputWarning,
        )


def _warn_of_invalid_numbers(name: str, calibration: Any) -> None:
    """Warn of the first error metric that has something other than a number for some part."""
    for metric in calibration:
        is_error = "_pauli" in metric or any(metric in names for names in _QUBIT_METRICS)
        if not is_error:
            continue
        invalid = [part for part, values in calibration[metric].items() if not _is_number(values)]
        if invalid:
            warn(
                f"The calibration of {name} has no number for {metric} on {len(invalid)} parts, "
                f"such as {invalid[0]}. They count as not calibrated.",
                InputWarning,
            )
            return


def _metric(calibration: Any, *names: str) -> dict[tuple[cirq.Qid, ...], float]:
    """Return the first of these metrics that the calibration has, keyed by sorted qubits.

    A value that is no number counts as not measured, so a part with such an error is not used.
    """
    for name in names:
        if calibration is not None and name in calibration and calibration[name]:
            return {
                tuple(sorted(qubits)): float(values[0])
                for qubits, values in calibration[name].items()
                if _is_number(values)
            }
    return {}


def _is_number(values: Any) -> bool:
    return bool(values) and isinstance(values[0], numbers.Real) and math.isfinite(values[0])


def _gate_errors(calibration: Any, gate: str) -> dict[tuple[cirq.Qid, ...], float]:
    """Return the error of one gate, or under the older names the slightly larger one of a cycle."""
    gate = gate.removesuffix("_pow")  # CZ^t is rated by its largest angle.
    return _metric(
        calibration,
        f"{gate}_inferred_gate_error_pauli",
        f"two_qubit_parallel_{gate}_gate_xeb_pauli_error_per_cycle",
        f"two_qubit_{gate}_gate_xeb_pauli_error_per_cycle",
    )


def _choose_gate(name: str, specification: Any, calibration: Any, wanted: str | None) -> str:
    """Return the `wanted` two-qubit gate if it is usable, or with none the first usable one."""
    gateset = specification.metadata.gateset
    accepted = [gate for gate in _GATES if native_gate(gate).emit(GENERIC_EXPONENT) in gateset]
    # An accepted gate with no calibration would look free of error, so a calibrated one wins.
    usable = [gate for gate in accepted if _gate_errors(calibration, gate)] or accepted
    if not _gate_errors(calibration, "cz") and wanted != "cz_pow":
        usable = [gate for gate in usable if gate != "cz_pow"]
    if not usable or (wanted is not None and wanted not in usable):
        raise VqsError(
            f"{name} has no calibrated {wanted or ' or '.join(_GATES)} gate. "
            f"Its usable two-qubit gates: {', '.join(usable) or 'none'}."
        )
    return wanted or usable[0]


def grid_device(
    name: str,
    specification: Any,
    calibration: Any,
    wanted: str | None,
    noise: cirq_google.GoogleNoiseProperties | None = None,
) -> Device:
    """Return the device of a `GridDevice`. With no calibration, every part is taken as perfect."""
    metadata = specification.metadata
    gate = _choose_gate(name, specification, calibration, wanted)
    qubits = _read_qubits(metadata, calibration, noise)
    pairs = sorted(pair_of(*pair) for pair in metadata.qubit_pairs)
    usable_pairs = [pair for pair in pairs if all(qubit in qubits for qubit in pair)]
    device = Device(
        name=name,
        qubits=qubits,
        couplers=_read_couplers(usable_pairs, gate, calibration, noise),
        gate=gate,
        durations=_read_durations(metadata, gate, noise),
        limits=_LIMITS,
        unusable=frozenset(metadata.qubit_set - set(qubits)),
        specification=specification,
        published_noise=noise,
    )
    return guess_unknown_errors(device)


def _read_qubits(
    metadata: Any, calibration: Any, noise: cirq_google.GoogleNoiseProperties | None
) -> dict[cirq.Qid, QubitData]:
    """Return the errors of each qubit that is in all the error metrics which were measured."""
    gate_errors = _metric(calibration, *_ONE_QUBIT_ERROR)
    zero_errors = _metric(calibration, *_ZERO_ERROR)
    one_errors = _metric(calibration, *_ONE_ERROR)
    t1_micros = _metric(calibration, "single_qubit_idle_t1_micros")
    measured = [metric for metric in (gate_errors, zero_errors, one_errors) if metric]
    qubits = {}
    for qubit in sorted(metadata.qubit_set):
        key = (qubit,)
        if all(key in metric for metric in measured):
            qubits[qubit] = QubitData(
                gate_error=gate_errors.get(key, UNKNOWN),
                readout_error_0=zero_errors.get(key, UNKNOWN),
                readout_error_1=one_errors.get(key, UNKNOWN),
                t1_ns=1000 * t1_micros.get(key, 0.0) or UNKNOWN,
                tphi_ns=noise.tphi_ns.get(qubit, FOREVER_NS) if noise else FOREVER_NS,
            )
    return qubits


def _read_couplers(
    pairs: list[Pair], gate: str, calibration: Any, noise: cirq_google.GoogleNoiseProperties | None
) -> dict[Pair, CouplerData]:
    """Return the errors of the calibrated pairs, or of them all if none is calibrated."""
    gate_type = type(native_gate(gate).emit())
    errors = _gate_errors(calibration, gate)
    prefix = f"two_qubit_parallel_{gate.removesuffix('_pow')}_gate_xeb_entangler"
    theta_errors = _metric(calibration, f"{prefix}_theta_error_per_cycle")
    phi_errors = _metric(calibration, f"{prefix}_phi_error_per_cycle")
    couplers = {}
    for pair in pairs:
        if errors and pair not in errors:
            continue
        data = CouplerData(
            gate_error=errors.get(pair, UNKNOWN),
            theta_error=theta_errors.get(pair, 0.0),
            phi_error=phi_errors.get(pair, 0.0),
        )
        coherent = noise.fsim_errors.get(OpIdentifier(gate_type, *pair)) if noise else None
        if coherent is not None:
            data = data._replace(
                theta_error=coherent.theta,
                phi_error=coherent.phi,
                zeta_error=coherent.zeta,
                gamma_error=coherent.gamma,
            )
        couplers[pair] = data
    return couplers


def _read_durations(
    metadata: Any, gate: str, noise: cirq_google.GoogleNoiseProperties | None
) -> Durations:
    """Return the stated durations, with cirq-google's defaults for any that are missing."""
    stated = noise.gate_times_ns if noise else _stated_times(metadata)
    times = calibration_to_noise_properties.DEFAULT_GATE_NS | stated
    return Durations(
        one_qubit_ns=times[cirq.PhasedXZGate],
        two_qubit_ns=times[type(native_gate(gate).emit())],
        measurement_ns=times[cirq.MeasurementGate],
    )


def _stated_times(metadata: Any) -> dict[type, float]:
    """Return the nanoseconds that a `GridDevice` states for each type of gate."""
    examples = [
        *(native_gate(name).emit() for name in _GATES),
        cirq.PhasedXZGate(x_exponent=0.3, z_exponent=0.2, axis_phase_exponent=0.1),
        cirq.MeasurementGate(1, key="m"),
    ]
    return {
        type(gate): duration.total_nanos()
        for family, duration in (metadata.gate_durations or {}).items()
        for gate in examples
        if gate in family and duration.total_nanos()
    }
