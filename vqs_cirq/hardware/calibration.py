"""A calibration is the result of calibration experiments, and has a file."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import cirq
import numpy as np

from vqs_cirq.hardware.device import Device, Pair
from vqs_cirq.hardware.drawing import draw_calibration
from vqs_cirq.support.digests import digest
from vqs_cirq.support.display import Summarised
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import PathLike
from vqs_cirq.support.qubits import decode_qubit, encode_qubit
from vqs_cirq.support.stored import stored, write_stored

if TYPE_CHECKING:
    from matplotlib.figure import Figure

VERSION = 2
# What mitigation="auto" stood for on each gate, when a file of version 1 was written.
VERSION_1_MITIGATIONS: dict[str, tuple[str, ...]] = {"cz": ("readout", "twirling", "rescaling")}
VERSION_1_MITIGATIONS |= dict.fromkeys(
    ("sqrt_iswap", "sycamore"), (*VERSION_1_MITIGATIONS["cz"], "zne")
)


class Measured(NamedTuple):
    """This is a measured value with its standard error."""

    value: float
    error: float


class ReadoutErrors(NamedTuple):
    """These are a qubit's readout errors, P(1|0) and P(0|1)."""

    zero: Measured
    one: Measured


class GateErrors(NamedTuple):
    """These are the total Pauli error of the native gate, and the FSim angles that follow it."""

    pauli: Measured
    theta: Measured
    phi: Measured


class PhaseErrors(NamedTuple):
    """These Z rotations follow the native gate, as a `PhasedFSimGate` on the sorted pair."""

    zeta: Measured
    gamma: Measured


class Damping(NamedTuple):
    """Noise shrinks each reading of one circuit by these factors, which have standard errors."""

    factors: np.ndarray
    errors: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Calibration(Summarised):
    """A calibration holds the errors that `calibrate` has measured on a device.

    Attributes:
        readout: For each qubit, the chances that 0 is read as 1 and that 1 is read as 0.
        couplers: For each pair of qubits, the errors of its native gate.
        phases: For each pair, the gate's coherent angles.coherent angles.
        damping: The factor by which noise shrinks the readings of each circuit of the plan.
        plan: That plan's `fingerprint`.
        mitigation: The names under which `damping` was measured.
        shots: What all this cost.

    >>> import vqs_cirq as vqs
    >>> plan = vqs.compile(vqs.hamiltonian_ansatz("X0", 1), vqs.RealTime("Y0"), "weber")
    >>> found = vqs.calibrate(vqs.virtual_sampler("weber", seed=1), plan, shots=1e4, seed=1)
    >>> list(found.readout) == plan.qubits
    True
    """

    device: str
    gate: str
    readout: Mapping[cirq.Qid, ReadoutErrors]
    couplers: Mapping[Pair, GateErrors]
    plan: str
    damping: Sequence[Damping]
    shots: int
    phases: Mapping[Pair, PhaseErrors] = dataclasses.field(default_factory=dict)
    mitigation: frozenset[str] | None = None

    @property
    def fingerprint(self) -> str:
        """This digest tells the calibration from any other."""
        damping = [np.array(own).tolist() for own in self.damping]
        return digest(repr((self.readout, self.couplers, self.phases, damping)))

    def applied_to(self, device: Device) -> Device:
        """Return `device` with these errors in place of its own, where they were measured."""
        if not self.readout.keys() <= device.qubits.keys() | device.unusable or (
            self.couplers and self.gate != device.gate
        ):
            raise VqsError(
                f"This calibration is of {self.device} with the {self.gate} gate, and does not "
                f"fit {device.name} with {device.gate}. Calibrate that device."
            )
        qubits, couplers = dict(device.qubits), dict(device.couplers)
        for qubit in self.readout.keys() & qubits.keys():
            zero, one = self.readout[qubit]
            qubits[qubit] = qubits[qubit]._replace(
                readout_error_0=zero.value, readout_error_1=one.value
            )
        for pair in self.couplers.keys() & couplers.keys():
            pauli, theta, phi = (measured.value for measured in self.couplers[pair])
            couplers[pair] = couplers[pair]._replace(
                gate_error=float(np.clip(pauli, 0, 0.9)), theta_error=theta, phi_error=phi
            )
        for pair in self.phases.keys() & couplers.keys():
            zeta, gamma = (measured.value for measured in self.phases[pair])
            couplers[pair] = couplers[pair]._replace(zeta_error=zeta, gamma_error=gamma)
        return dataclasses.replace(device, qubits=qubits, couplers=couplers, published_noise=None)

    def save(self, path: PathLike) -> None:
        """Write a JSON file that `load_calibration` reads."""
        content = {
            "device": self.device,
            "gate": self.gate,
            "shots": self.shots,
            "readout": [[encode_qubit(q), *errors] for q, errors in self.readout.items()],
            "couplers": [[*map(encode_qubit, p), *errors] for p, errors in self.couplers.items()],
            "phases": [[*map(encode_qubit, p), *errors] for p, errors in self.phases.items()],
            "mitigation": None if self.mitigation is None else sorted(self.mitigation),
            "plan": self.plan,
            "damping": [[part.tolist() for part in damping] for damping in self.damping],
        }
        write_stored(path, "calibration", VERSION, content)

    def plot(self) -> Figure:
        """Return a Matplotlib figure of the readout errors, the gate errors and the damping."""
        return draw_calibration(self.readout, self.couplers, self.damping)

    def summary(self) -> tuple[str, dict[str, Any]]:
        """Return a title and the facts that describe the calibration."""
        readout = [error.value for pair in self.readout.values() for error in pair]
        factors = np.concatenate([np.zeros(0), *(damping.factors for damping in self.damping)])
        gates = [errors.pauli.value for errors in self.couplers.values()]
        facts: dict[str, Any] = {"qubits": len(self.readout), "couplers": len(self.couplers)}
        for name, values in (("readout error", readout), ("two-qubit error", gates)):
            if values:
                facts[name] = f"{min(values):.2%} to {max(values):.2%}"
        if len(factors):
            facts["damping"] = f"{factors.min():.3f} to {factors.max():.3f}"
        return f"Calibration of {self.device}", facts | {"shots": f"{self.shots:,}"}


def _measured(pairs: Sequence[Sequence[float]]) -> list[Measured]:
    if not np.isfinite(np.array(pairs, float)).all():
        raise ValueError("a value is not finite")
    return [Measured(float(value), float(error)) for value, error in pairs]


def load_calibration(source: Calibration | PathLike) -> Calibration:
    """Return the calibration that `Calibration.save` wrote.

    Args:
        source: Its file. A `Calibration` is returned as it is.

    Returns:
        The `Calibration`, for `load_device` or `Sampled`.

    >>> import vqs_cirq as vqs
    >>> plan = vqs.compile(vqs.hamiltonian_ansatz("X0", 1), vqs.RealTime("Y0"), "weber")
    >>> found = vqs.calibrate(vqs.virtual_sampler("weber", seed=1), plan, shots=1e4, seed=1)
    >>> found.save("calibration.json")
    >>> vqs.load_calibration("calibration.json").shots == found.shots
    True
    """
    if isinstance(source, Calibration):
        return source
    with stored(source, "calibration", VERSION) as content:
        if content["version"] == 1:
            content |= {"phases": [], "mitigation": None}
        return Calibration(
            str(content["device"]),
            str(content["gate"]),
            {decode_qubit(q): ReadoutErrors(*_measured(rest)) for q, *rest in content["readout"]},
            {
                (decode_qubit(a), decode_qubit(b)): GateErrors(*_measured(rest))
                for a, b, *rest in content["couplers"]
            },
            str(content["plan"]),
            [Damping(*np.array(parts, float)) for parts in content["damping"]],
            int(content["shots"]),
            {
                (decode_qubit(a), decode_qubit(b)): PhaseErrors(*_measured(rest))
                for a, b, *rest in content["phases"]
            },
            frozenset(map(str, content["mitigation"] or VERSION_1_MITIGATIONS[content["gate"]])),
        )
