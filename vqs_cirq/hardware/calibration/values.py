"""The quantities that a calibration measures, and the forms in which it holds them."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from vqs_cirq.hardware.device import Part
from vqs_cirq.support.display import rounded


class _ValueAndError(NamedTuple):
    value: float
    error: float


class Measured(_ValueAndError):
    """A pair of a measured value and its standard error.

    Attributes:
        time: When its shots were taken, if that is known.
    """

    time: datetime.datetime | None = None

    def at(self, time: datetime.datetime | None) -> Measured:
        """Return the same pair, with this time."""
        dated = Measured(*self)
        dated.time = time
        return dated

    def __str__(self) -> str:
        return f"{rounded(self.value, 4)} ± {rounded(self.error, 2)}"


class ReadoutErrors(NamedTuple):
    """A qubit's readout errors, P(1|0) and P(0|1)."""

    zero: Measured
    one: Measured


class QubitErrors(NamedTuple):
    """A qubit's errors other than readout. One that was not measured is None.

    Attributes:
        error: The Pauli error of a pulse, without its coherent part.
        over_rotation: The share by which a pulse turns too far.
        detuning: In kHz.
        t1: In nanoseconds.
        t2: In nanoseconds, measured with a Hahn echo.
    """

    error: Measured | None = None
    over_rotation: Measured | None = None
    detuning: Measured | None = None
    t1: Measured | None = None
    t2: Measured | None = None


class GateErrors(NamedTuple):
    """The total Pauli error of the native gate, and the FSim angles that follow it."""

    pauli: Measured
    theta: Measured
    phi: Measured


class PhaseErrors(NamedTuple):
    """The Z rotations that follow the native gate, as a `PhasedFSimGate` on the sorted pair."""

    zeta: Measured
    gamma: Measured


class CouplingErrors(NamedTuple):
    """A coupler's further errors. One that was not measured is None.

    Attributes:
        chi: The fifth angle of that `PhasedFSimGate`, which is the phase of its swap.
        zz: The always-on coupling, in kHz.
        readout_correlation: The chance that both qubits are misread together.
    """

    chi: Measured | None = None
    zz: Measured | None = None
    readout_correlation: Measured | None = None


class Damping(NamedTuple):
    """The factors by which noise shrinks each reading of one circuit, and their standard errors."""

    factors: np.ndarray
    errors: np.ndarray


class Quantity(NamedTuple):
    """Where one measured quantity comes from, and where it goes.

    Attributes:
        table: The attribute of a `Calibration` that holds it.
        field: The field of a device's `QubitData` or `CouplerData` that it replaces.
        experiment: The experiment that decides it.
        label: Its name in summaries and figures.
    """

    table: str
    field: str
    experiment: str
    label: str


TABLES: dict[str, Any] = {
    "readout": ReadoutErrors,
    "qubits": QubitErrors,
    "couplers": GateErrors,
    "phases": PhaseErrors,
    "couplings": CouplingErrors,
}
QUANTITIES = {
    "zero": Quantity("readout", "readout_error_0", "readout", "P(1|0)"),
    "one": Quantity("readout", "readout_error_1", "readout", "P(0|1)"),
    "error": Quantity("qubits", "gate_error", "pulse_error", "one-qubit error"),
    "over_rotation": Quantity("qubits", "over_rotation", "over_rotation", "over-rotation"),
    "detuning": Quantity("qubits", "detuning_khz", "over_rotation", "detuning in kHz"),
    "t1": Quantity("qubits", "t1_ns", "t1", "T₁ in ns"),
    "t2": Quantity("qubits", "tphi_ns", "t2", "T₂ in ns"),
    "pauli": Quantity("couplers", "gate_error", "gates", "two-qubit error"),
    "theta": Quantity("couplers", "theta_error", "gates", "swap angle θ"),
    "phi": Quantity("couplers", "phi_error", "gates", "conditional phase φ"),
    "zeta": Quantity("phases", "zeta_error", "gates", "phase ζ"),
    "gamma": Quantity("phases", "gamma_error", "gates", "phase γ"),
    "chi": Quantity("couplings", "chi_error", "gates", "swap's phase χ"),
    "zz": Quantity("couplings", "zz_khz", "zz", "always-on ZZ in kHz"),
    "readout_correlation": Quantity(
        "couplings", "readout_correlation", "zz", "readout correlation"
    ),
}

# The values of each quantity, by qubit or coupler.
Values = Mapping[str, Mapping[Part, Measured]]


def tables_of(values: Values) -> dict[str, Any]:
    """Return the values as a calibration holds them, with a named tuple for each part."""
    tables = {}
    for table, row_type in TABLES.items():
        columns = [values.get(name, {}) for name in row_type._fields]
        parts = dict.fromkeys(part for column in columns for part in column)
        tables[table] = {
            part: row_type._make(column.get(part) for column in columns) for part in parts
        }
    return tables


def name_part(part: Part) -> str:
    """Return a short name for a qubit or a coupler."""
    return "–".join(map(str, part)) if isinstance(part, tuple) else str(part)
