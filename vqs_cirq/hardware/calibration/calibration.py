"""`Calibration`, the result of calibration experiments, and its loading from a file."""

from __future__ import annotations

import dataclasses
import datetime
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import cirq
import numpy as np

from vqs_cirq.hardware.calibration import drawing, file, findings
from vqs_cirq.hardware.calibration.applying import apply_values
from vqs_cirq.hardware.calibration.fit import Fitter
from vqs_cirq.hardware.calibration.layer_noise import LayerNoise
from vqs_cirq.hardware.calibration.records import RANGE_CHECKS, Record
from vqs_cirq.hardware.calibration.values import (
    QUANTITIES,
    CouplingErrors,
    Damping,
    GateErrors,
    Measured,
    PhaseErrors,
    QubitErrors,
    ReadoutErrors,
    Values,
    name_part,
    tables_of,
)
from vqs_cirq.hardware.device import Device, Pair, Part, pair_of
from vqs_cirq.support.checks import choice, positive
from vqs_cirq.support.digests import digest
from vqs_cirq.support.display import Summarised, rounded
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import PathLike
from vqs_cirq.support.saving import register_file
from vqs_cirq.support.stored import stored, write_stored

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The quantities whose range the summary shows, after that of the readout errors.
_SUMMARISED = ("error", "over_rotation", "t1", "t2", "pauli", "phi", "zz")
# Outliers that the summary names. A judgement: more would bury the other facts.
_MOST_NAMED = 5


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Calibration(Summarised):
    """The errors that `calibrate` has measured on a device.

    Each has a `value`, a standard `error` and a `time`. `values` gives any of them by name.

    Attributes:
        readout: For each qubit, the chances `zero` that 0 is read as 1, and `one` that 1 is read
            as 0.
        qubits: Its pulses' `error` and `over_rotation`, its `detuning` in kHz, and `t1` and `t2` in
            nanoseconds. What was not measured is None.
        couplers: For each sorted pair, the native gate's total error `pauli`, and the angles
            `theta` and `phi` of the `cirq.PhasedFSimGate` that follows it.
        phases: That gate's `zeta` and `gamma`.
        couplings: Its `chi`; the pair's always-on `zz` in kHz; and its `readout_correlation`.
        damping: The factor by which noise shrinks the readings of each circuit of the plan.
        leftover: The error that mitigation leaves in those readings.
        plan: That plan's `fingerprint`.
        mitigation: The names under which `damping` was measured.
        shots: What all this cost.
        records: The raw counts of each qubit and pair, with the sequences that gave them.
        notes: What was left out and why, and which values are in doubt.
        layers: The Pauli noise of each layer of gates, if the experiment `"layers"` has run. Each
            has the `rates` of its pairs and resting qubits, their `totals`, and any `crosstalk`.

    >>> import vqs_cirq as vqs
    >>> plan = vqs.compile(vqs.hamiltonian_ansatz("X0", 1), vqs.RealTime("Y0"), "weber")
    >>> calibration = vqs.calibrate(vqs.virtual_sampler("weber", seed=1), plan, shots=1e4, seed=1)
    >>> list(calibration.readout) == plan.qubits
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
    qubits: Mapping[cirq.Qid, QubitErrors] = dataclasses.field(default_factory=dict)
    couplings: Mapping[Pair, CouplingErrors] = dataclasses.field(default_factory=dict)
    leftover: Sequence[np.ndarray] = ()
    records: Mapping[Part, Sequence[Record]] = dataclasses.field(default_factory=dict)
    notes: tuple[str, ...] = ()
    layers: tuple[LayerNoise, ...] = ()

    def values(self, quantity: str) -> dict[Part, Measured]:
        """Return one quantity, such as `"t1"` or `"phi"`, for each part that it was measured on."""
        name = choice("quantity", quantity, QUANTITIES)
        table = getattr(self, QUANTITIES[name].table)
        column = {part: getattr(row, name) for part, row in table.items()}
        return {part: measured for part, measured in column.items() if measured}

    @property
    def all_values(self) -> Values:
        """The `values` of every quantity, by its name."""
        return {name: self.values(name) for name in QUANTITIES}

    @property
    def time(self) -> datetime.datetime | None:
        """When its oldest value was measured, if that is known."""
        times = [
            measured.time
            for column in self.all_values.values()
            for measured in column.values()
            if measured.time
        ]
        times += [layer.time for layer in self.layers if layer.time]
        return min(times, default=None)

    @property
    def fingerprint(self) -> str:
        """A digest that tells the calibration from any other."""
        damping = [np.array(of_circuit).tolist() for of_circuit in self.damping]
        optional: list[Any] = [table for table in (self.qubits, self.couplings) if table]
        optional += [layer.totals for layer in self.layers]
        return digest(repr((self.readout, self.couplers, self.phases, damping, *optional)))

    @property
    def broken(self) -> dict[Part, str]:
        """The qubits and couplers that are past use, each with the reason."""
        return findings.broken(self.all_values)

    @property
    def outliers(self) -> list[findings.Finding]:
        """The values that are over four times as bad as the chip's median, their `reference`."""
        return findings.outliers(self.all_values)

    def changes_since(
        self, earlier: Calibration | PathLike, sigmas: float = findings.SIGMAS
    ) -> list[findings.Finding]:
        """Return each value that has moved by more than `sigmas` standard errors, the surest first.

        It has its `part`, its `quantity`, the new `value`, and the earlier one as its `reference`.
        """
        before = self._load_comparable(earlier).all_values
        return findings.changes(self.all_values, before, positive("sigmas", sigmas))

    def updated(self, newer: Calibration | PathLike) -> Calibration:
        """Return this calibration with all that a newer one has measured in place of its own."""
        new = self._load_comparable(newer)
        old_values = self.all_values
        values = {name: {**old_values[name], **new.values(name)} for name in QUANTITIES}
        records = dict(self.records)
        for part, measured_again in new.records.items():
            # A range check holds only for the counts that it was taken with.
            stale = {RANGE_CHECKS.get(record.experiment) for record in measured_again}
            earlier = [record for record in records.get(part, ()) if record.experiment not in stale]
            latest = {record.experiment: record for record in (*earlier, *measured_again)}
            records[part] = list(latest.values())
        return dataclasses.replace(
            new,
            **tables_of(values),
            records=records,
            layers=new.layers or self.layers,
            shots=self.shots + new.shots,
        )

    def _load_comparable(self, source: Calibration | PathLike) -> Calibration:
        other = load_calibration(source)
        if other.gate != self.gate:
            raise VqsError(
                f"One calibration is of the gate {self.gate}, and the other of {other.gate}. Take "
                "two of one device."
            )
        return other

    def analysed(self) -> Calibration:
        """Return the calibration with its values fitted to its `records` again."""
        if not self.records:
            raise VqsError("This calibration holds no raw counts. Calibrate again to get them.")
        values = tables_of(Fitter(self.gate).analyse(self.records).values)
        return self.updated(dataclasses.replace(self, **values, shots=0))

    def applied_to(self, device: Device) -> Device:
        """Return `device` with these errors where they were measured, and without broken parts.

        Placement takes any other part for no better than the measured ones.
        """
        has_qubits = self.readout.keys() <= device.qubits.keys() | device.unusable
        has_gate = not self.couplers or self.gate == device.gate
        if not (has_qubits and has_gate):
            raise VqsError(
                f"This calibration is of {self.device} with the {self.gate} gate, and does not "
                f"fit {device.name} with {device.gate}. Calibrate that device."
            )
        return apply_values(self.all_values, device)

    def save(self, path: PathLike) -> None:
        """Write a JSON file that `load_calibration` reads."""
        write_stored(path, "calibration", file.VERSION, file.encode_fields(vars(self)))

    def plot(self, *quantities: str) -> Figure:
        """Return a Matplotlib figure with a map of the chip for each of these quantities.

        With none, it has them all. A plan's calibration then shows error bars and the damping.
        `"layers"`, by itself, gives a map for each learnt layer.
        """
        values = self.all_values
        title, _ = self.summary()
        if quantities == ("layers",):
            if not self.layers:
                raise VqsError('No layers were learnt. Calibrate with experiments="layers".')
            return drawing.draw_layers(self.layers, title)
        if not quantities and self.plan:
            return drawing.draw_bars(values, self.damping)
        names = [choice("quantity", name, QUANTITIES) for name in quantities]
        for name in names:
            if not values[name]:
                raise VqsError(f"No {name} was measured. Calibrate with its experiment.")
        if not names:
            names = [name for name in QUANTITIES if values[name] and name != "chi"]
        return drawing.draw_maps(values, names, self.broken, title)

    def plot_fit(self, part: Part, quantity: str) -> Figure:
        """Return a Matplotlib figure of the counts behind one value, and of the model's fit."""
        name = choice("quantity", quantity, QUANTITIES)
        part = pair_of(*part) if isinstance(part, tuple | list) else part
        wanted = QUANTITIES[name]
        records = [
            record
            for record in self.records.get(part, ())
            if record.experiment == wanted.experiment
        ]
        if not records:
            raise VqsError(f"This calibration has no counts for the {name} of {name_part(part)}.")
        title = f"{name_part(part)}: {wanted.label} {self.values(name).get(part, 'not resolved')}"
        return drawing.draw_fit(records[0], Fitter(self.gate).fit(part, self.records), title)

    def summary(self) -> tuple[str, dict[str, Any]]:
        """Return a title and the facts that describe the calibration."""
        facts: dict[str, Any] = {
            "qubits": len(self.readout),
            "couplers": len(self.couplers.keys() | self.couplings.keys()),
            **self._ranges(),
        }
        broken = [f"{name_part(part)}: {reason}" for part, reason in self.broken.items()]
        outliers = [str(outlier) for outlier in self.outliers]
        if len(outliers) > _MOST_NAMED:
            outliers[_MOST_NAMED:] = [f"{len(outliers) - _MOST_NAMED} more, in .outliers"]
        for label, lines in (("broken", broken), ("outlier", outliers), ("note", self.notes)):
            for number, line in enumerate(lines, start=1):
                facts[f"{label} {number}"] = line
        facts["shots"] = f"{self.shots:,}"

        time = self.time
        when = f", {time:%Y-%m-%d %H:%M %Z}" if time else ""
        return f"Calibration of {self.device}{when}", facts

    def _ranges(self) -> dict[str, str]:
        """Return the least and the largest value of the main quantities, as text by label."""
        values = self.all_values
        columns = {"readout error": [*values["zero"].values(), *values["one"].values()]}
        for name in _SUMMARISED:
            columns[QUANTITIES[name].label] = list(values[name].values())
        ranges = {}
        for label, column in columns.items():
            numbers = [measured.value for measured in column]
            if not numbers:
                continue
            if label.endswith(("error", "rotation")):
                ranges[label] = f"{min(numbers):z.2%} to {max(numbers):z.2%}"
            else:
                ranges[label] = f"{rounded(min(numbers), 3)} to {rounded(max(numbers), 3)}"
        totals = [total for layer in self.layers for total in layer.totals.values()]
        if totals:
            label = f"error of a pair or a resting qubit, in {len(self.layers)} layers"
            ranges[label] = f"{min(totals):.2%} to {max(totals):.2%}"
        factors = np.concatenate([np.zeros(0), *(damping.factors for damping in self.damping)])
        if len(factors):
            ranges["damping"] = f"{factors.min():.3f} to {factors.max():.3f}"
        return ranges


def load_calibration(source: Calibration | PathLike) -> Calibration:
    """Return the calibration that `Calibration.save` wrote.

    Args:
        source: Its file. A `Calibration` is returned as it is.

    Returns:
        The `Calibration`, for `load_device` or `Sampled`.

    >>> import vqs_cirq as vqs
    >>> plan = vqs.compile(vqs.hamiltonian_ansatz("X0", 1), vqs.RealTime("Y0"), "weber")
    >>> calibration = vqs.calibrate(vqs.virtual_sampler("weber", seed=1), plan, shots=1e4, seed=1)
    >>> calibration.save("calibration.json")
    >>> vqs.load_calibration("calibration.json").shots == calibration.shots
    True
    """
    if isinstance(source, Calibration):
        return source
    with stored(source, "calibration", file.VERSION) as content:
        return Calibration(**file.decode_fields(content))


register_file(
    "calibration",
    Calibration,
    file.VERSION,
    encode=lambda calibration: file.encode_fields(vars(calibration)),
    decode=lambda content: Calibration(**file.decode_fields(content)),
)
