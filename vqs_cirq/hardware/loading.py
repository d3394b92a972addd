"""`load_device`, the one entry for every source of a device."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any

import cirq
import cirq_google

from vqs_cirq.hardware import google, ibm_files, vendors
from vqs_cirq.hardware.calibration.calibration import Calibration, load_calibration
from vqs_cirq.hardware.device import Device, DeviceLike, Pair
from vqs_cirq.hardware.device_file import read_device
from vqs_cirq.hardware.gates.catalogue import NATIVE_GATES
from vqs_cirq.hardware.schema import PUBLISHED, is_ibm_file
from vqs_cirq.model.foreign import is_from
from vqs_cirq.support.checks import choice
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import PathLike


def load_device(
    source: DeviceLike,
    *,
    gate: str | None = None,
    exclude: Iterable[cirq.Qid | Pair | str] = (),
    calibration: Calibration | PathLike | None = None,
) -> Device:
    """Return the `Device` that a name, a file or a vendor's object describes.

    Args:
        source: `"willow_pink"`, `"weber"` or `"rainbow"`; the path of a device file, or of
            IBM's calibration data as JSON or CSV; an Engine processor, whose default configuration
            is read; a Qiskit `BackendV2` or `Target`; IBM's `BackendProperties`; or any
            `cirq.Device` whose metadata lists its qubits and couplers.
        gate: `"cz"`, `"sqrt_iswap"`, `"sycamore"`, `"cx"`, `"ecr"`, `"iswap"`, `"ms"`, or the
            continuous `"cz_pow"` or `"zz"`. By default, the cheapest that the device has.
        exclude: Qubits, and couplers as pairs, that must not be used. A qubit may be named as
            Google does, such as `"3_10"`.
        calibration: A result of `calibrate`, or its file. Its errors replace the published ones.

    Returns:
        The qubits, couplers, errors and limits that the compiler works with.

    >>> import vqs_cirq as vqs
    >>> vqs.load_device("weber", gate="sycamore").gate
    'sycamore'
    """
    if gate:
        gate = choice("gate", gate, NATIVE_GATES)
    device = _from_source(source, gate)
    if calibration is not None:
        device = load_calibration(calibration).applied_to(device)
    parts = [exclude] if isinstance(exclude, str | cirq.Qid) else list(exclude)
    return device.without(parts) if parts else device


def _from_source(source: Any, gate: str | None) -> Device:
    if isinstance(source, str) and source.strip().lower() in PUBLISHED:
        return google.published_device(source.strip().lower(), gate)
    if isinstance(source, cirq_google.GridDevice):
        return google.grid_device("GridDevice", source, calibration=None, wanted=gate)
    if hasattr(source, "get_device") and hasattr(source, "processor_id"):
        return google.processor_device(source, gate)
    if is_from("qiskit", source, "BackendV2", "Target"):
        return vendors.qiskit_device(source, gate)
    if isinstance(source, cirq.Device) and not isinstance(source, Device):
        return vendors.cirq_device(source, gate)
    if is_from("qiskit_ibm_runtime", source, "BackendProperties"):
        return ibm_files.properties_device(source.to_dict(), gate)
    if isinstance(source, str | os.PathLike):
        if is_ibm_file(source):
            return ibm_files.read_ibm_file(source, gate)
        source = read_device(source)
    if not isinstance(source, Device):
        raise VqsError(
            "A device comes from a name, a file, a cirq.Device, an Engine processor, or a Qiskit "
            f"BackendV2 or Target; got {type(source).__name__}."
        )
    if gate not in (None, source.gate):
        raise VqsError(f"The errors of {source.name} are those of {source.gate}, not of {gate}.")
    return source
