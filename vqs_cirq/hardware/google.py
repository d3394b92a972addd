"""Google's processors become devices here: published ones, a `GridDevice`, or the Engine's."""

from __future__ import annotations

import dataclasses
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
    QubitData,
    pair_of,
)
from vqs_cirq.hardware.gates.catalogue import native_gate
from vqs_cirq.support.errors import InputWarning, VqsError, warn

_LIMITS = Limits(microseconds=40.0)
# A processor with several calibrated gates gets the first of them.
_GATES = ("cz_pow", "cz", "sqrt_iswap", "sycamore")

# Each metric under the name that Google uses today, and then under its older ones.
_ONE_QUBIT_ERROR = ("sq_rb_pauli_error", "single_qubit_rb_pauli_error_per_gate")
_ZERO_ERROR = ("zero_error", "single_qubit_p00_error", "parallel_p00_error")
_ONE_ERROR = ("one_error", "single_qubit_p11_error", "parallel_p11_error")


@functools.cache
def published_device(name: str, gate: str | None) -> Device:
    """Return a processor whose description and median calibration ship with cirq-google."""
    return grid_device(
        name,
        virtual_engine_factory.create_device_from_processor_id(name),
        virtual_engine_factory.load_median_device_calibration(name),
        gate,
        virtual_engine_factory.load_device_noise_properties(name),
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
    of_qubits = (_ONE_QUBIT_ERROR, _ZERO_ERROR, _ONE_ERROR)
    for metric in (m for m in calibration if "_pauli" in m or any(m in own for own in of_qubits)):
        if bad := [part for part, own in calibration[metric].items() if not _is_number(own)]:
            warn(
                f"The calibration of {name} has no number for {metric} on {len(bad)} parts, such "
                f"as {bad[0]}. They count as not calibrated.",
                InputWarning,
            )
            break
    if missing := [names[0] for names in of_qubits if not _metric(calibration, *names)]:
        warn(
            f"The calibration of {name} lacks {', '.join(missing)}, so placement takes those "
            f"errors for zero. It has: {', '.join(sorted(calibration))}.",
            InputWarning,
        )


def _metric(calibration: Any, *names: str) -> dict[tuple[cirq.Qid, ...], float]:
    """Return the first of these metrics that the calibration has, keyed by sorted qubits.

    A value that is no number counts as not measured, so a part with such an error is not used.
    """
    for name in names:
        if calibration is not None and name in calibration and calibration[name]:
            entries = calibration[name].items()
            return {tuple(sorted(key)): float(own[0]) for key, own in entries if _is_number(own)}
    return {}


def _is_number(values: Any) -> bool:
    return bool(values) and isinstance(values[0], numbers.Real) and math.isfinite(values[0])


def _gate_errors(calibration: Any, gate: str) -> dict[tuple[cirq.Qid, ...], float]:
    """Return the error of one gate, or under the older names the slightly larger one of a cycle."""
    gate = gate.removesuffix("_pow")  # CZ^t is rated by its largest angle.
    tail = f"{gate}_gate_xeb_pauli_error_per_cycle"
    names = f"{gate}_inferred_gate_error_pauli", f"two_qubit_parallel_{tail}", f"two_qubit_{tail}"
    return _metric(calibration, *names)


def _native_gate(name: str, specification: Any, calibration: Any, wanted: str | None) -> str:
    gateset = specification.metadata.gateset
    accepted = [key for key in _GATES if native_gate(key).emitted(0.3) in gateset]
    # An accepted gate with no calibration would look free of error, so a calibrated one wins.
    usable = [key for key in accepted if _gate_errors(calibration, key)] or accepted
    if not _gate_errors(calibration, "cz") and wanted != "cz_pow":
        usable = [key for key in usable if key != "cz_pow"]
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
    gate = _native_gate(name, specification, calibration, wanted)
    kind = type(native_gate(gate).emitted())
    times = calibration_to_noise_properties.DEFAULT_GATE_NS | (
        noise.gate_times_ns if noise else _stated_times(metadata)
    )
    durations = Durations(times[cirq.PhasedXZGate], times[kind], times[cirq.MeasurementGate])

    one_qubit = _metric(calibration, *_ONE_QUBIT_ERROR)
    zeros = _metric(calibration, *_ZERO_ERROR)
    ones = _metric(calibration, *_ONE_ERROR)
    lifetimes = _metric(calibration, "single_qubit_idle_t1_micros")
    qubits = {
        qubit: QubitData(
            one_qubit.get((qubit,), 0.0),
            zeros.get((qubit,), 0.0),
            ones.get((qubit,), 0.0),
            1000 * lifetimes.get((qubit,), 0.0) or FOREVER_NS,
            noise.tphi_ns.get(qubit, FOREVER_NS) if noise else FOREVER_NS,
        )
        for qubit in sorted(metadata.qubit_set)
        if all((qubit,) in table for table in (one_qubit, zeros, ones) if table)
    }

    errors = _gate_errors(calibration, gate)
    prefix = f"two_qubit_parallel_{gate.removesuffix('_pow')}_gate_xeb_entangler"
    angles = [_metric(calibration, f"{prefix}_{a}_error_per_cycle") for a in ("theta", "phi")]
    couplers = {}
    for pair in sorted(pair_of(*pair) for pair in metadata.qubit_pairs):
        if (pair in errors or not errors) and all(qubit in qubits for qubit in pair):
            coherent = noise.fsim_errors.get(OpIdentifier(kind, *pair)) if noise else None
            measured = [table.get(pair, 0.0) for table in angles]
            if coherent is not None:
                measured = [coherent.theta, coherent.phi, coherent.zeta, coherent.gamma]
            couplers[pair] = CouplerData(errors.get(pair, 0.0), *measured)
    unusable = frozenset(metadata.qubit_set - set(qubits))
    device = Device(name, qubits, couplers, gate, durations, _LIMITS, unusable=unusable)
    return dataclasses.replace(device, specification=specification, published_noise=noise)


def _stated_times(metadata: Any) -> dict[type, float]:
    examples = [
        *(native_gate(name).emitted() for name in _GATES),
        cirq.PhasedXZGate(x_exponent=0.3, z_exponent=0.2, axis_phase_exponent=0.1),
        cirq.MeasurementGate(1, key="m"),
    ]
    return {
        type(gate): duration.total_nanos()
        for family, duration in (metadata.gate_durations or {}).items()
        for gate in examples
        if gate in family and duration.total_nanos()
    }
