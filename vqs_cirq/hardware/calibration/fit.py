"""Analysis of calibration records: values with standard errors, and doubts about them.

A qubit is fitted first, and what is known of it is the prior of its couplers' fits.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from vqs_cirq.hardware.calibration.echo import fit_lifetimes
from vqs_cirq.hardware.calibration.likelihood import DECISIVE, Fit, fit_records, misfits
from vqs_cirq.hardware.calibration.model import ANGLES, Model
from vqs_cirq.hardware.calibration.neighbours import widen_for_neighbours
from vqs_cirq.hardware.calibration.records import Record
from vqs_cirq.hardware.calibration.values import QUANTITIES, Measured, name_part
from vqs_cirq.hardware.device import Pair, Part, radians

# The parameters that each experiment decides. Without it they are taken as 0.
_DECIDED = {
    "readout": ("zero0", "one0"),
    "over_rotation": ("over_rotation0", "detuning0", "driven0", "idle0"),
    "pulse_error": ("dephasing0", "relaxation0"),
    "t1": ("wait_t1",),
    "t2": ("wait_t2",),
    "zz": ("zz", "zero0", "one0", "zero1", "one1", "readout_correlation"),
    "zz_range": (),
    "gates": (
        *ANGLES,
        "depolarising",
        "phase_noise",
        "gate_dephasing0",
        "gate_dephasing1",
        "gate_relaxation0",
        "gate_relaxation1",
    ),
}
# The parameters of a qubit's pulses, which its couplers' fits take over.
_PULSE_PARAMETERS = (*_DECIDED["over_rotation"], *_DECIDED["pulse_error"])
_LIFETIMES = ("t1", "t2")
# Each stage is the prior of the next. A decay that is not exponential must not spoil the pulses'
# fit, and short sequences of gates cannot tell the always-on ZZ from the gate's own phase.
_STAGES = (
    ("readout", "over_rotation", "pulse_error"),
    _LIFETIMES,
    ("zz", "zz_range"),
    ("gates",),
)
# Standard errors from 0 at which a swap's phase is significant: the usual three.
_PHASE_SIGMAS = 3
# Standard errors from 0 at which a decay rate is significant. A judgement: the lifetime is its
# inverse, whose error bar has no end at two.
_DECAY_SIGMAS = 4
# A detuning of this many radians a pulse tilts the pulses' axis, so that relaxation moves their
# angle. It must then be fitted, even if its own experiment was left out. A judgement: a lower
# threshold spends the counts on rates that hardly matter.
_TILTED = 0.05
# The largest useful standard error of a two-qubit Pauli error. A judgement: a larger one cannot
# tell a good gate from a poor one.
_UNRESOLVED = 0.02
# Whole turns a pulse, either way, up to which a detuning is compared with its aliases. With pulses
# of 25 ns that is nearly 1 GHz.
_MOST_TURNS = 24


class Analysis(NamedTuple):
    """The outcome of fitting a chip's records.

    Attributes:
        values: By quantity and part.
        doubts: A sentence on each part whose values may be wrong, or were out of range.
        undecayed: For `t1` and `t2`, the qubits that have none since no decay showed.
    """

    values: dict[str, dict[Part, Measured]]
    doubts: list[str]
    undecayed: dict[str, list[Part]]


class Fitter:
    """Fitter of one chip's parts. Records of later stages may be added between its calls."""

    def __init__(self, gate: str) -> None:
        self._gate = gate
        self._fits: dict[tuple[Part, tuple[str, ...]], Fit] = {}

    def fit(self, part: Part, records: Mapping[Part, Sequence[Record]]) -> Fit:
        """Return the fit of one qubit or pair."""
        fit = Fit(names=[], values=np.zeros(0), covariance=np.zeros((0, 0)), gate=self._gate)
        if isinstance(part, tuple):
            fit = self._prior_of_pair(part, records, _PULSE_PARAMETERS)
        for stage in _STAGES:
            stage_records = [record for record in records[part] if record.experiment in stage]
            if stage_records and (part, stage) not in self._fits:
                self._fits[part, stage] = _fit_stage(fit, stage_records, records[part])
            fit = self._fits.get((part, stage), fit)
        return fit

    def rough_couplings(self, records: Mapping[Part, Sequence[Record]]) -> dict[Part, Measured]:
        """Return each pair's ZZ in kHz from its range check alone."""
        qubit_parameters = (*_PULSE_PARAMETERS, *_DECIDED["readout"])
        couplings: dict[Part, Measured] = {}
        for part, part_records in records.items():
            for record in part_records:
                if isinstance(part, tuple) and record.experiment == "zz_range":
                    prior = self._prior_of_pair(part, records, qubit_parameters)
                    fit = fit_records([record], ["zz"], prior)
                    couplings[part] = _values(fit, record._replace(experiment="zz"))["zz"]
        return couplings

    def _prior_of_pair(
        self, pair: Pair, records: Mapping[Part, Sequence[Record]], names: Sequence[str]
    ) -> Fit:
        """Return these parameters of both qubits, each named for its place in the pair."""
        halves = []
        for place, qubit in enumerate(pair):
            fit = self.fit(qubit, records)
            indices = [k for k, name in enumerate(fit.names) if name in names]
            half = Fit(
                names=[f"{fit.names[k][:-1]}{place}" for k in indices],
                values=fit.values[indices],
                covariance=fit.covariance[np.ix_(indices, indices)],
                gate=self._gate,
            )
            halves.append(half)
        first, second = halves
        return first.joined(second)

    def analyse(
        self, records: Mapping[Part, Sequence[Record]], done: Callable[[], None] = lambda: None
    ) -> Analysis:
        """Fit all parts. `done` is called after each qubit or pair."""
        analysis = Analysis(values={name: {} for name in QUANTITIES}, doubts=[], undecayed={})
        for part, part_records in records.items():
            _add_part(analysis, part, self.fit(part, records), part_records)
            done()
        widen_for_neighbours(analysis.values, records)
        return analysis


def _fit_stage(prior: Fit, records: Sequence[Record], all_records: Sequence[Record]) -> Fit:
    """Return `prior` with the parameters of one stage, whose `records` are among a part's."""
    names = [name for record in records for name in _DECIDED[record.experiment]]
    if records[0].experiment in _LIFETIMES:
        return fit_lifetimes(records, names, prior)
    fit = fit_records(records, names, prior)
    ran = {record.experiment for record in all_records}
    lacks_decays = "detuning0" in names and "detuning_range" in ran and "pulse_error" not in ran
    if lacks_decays and abs(fit["detuning0"].value) > _TILTED:
        return fit_records(records, [*names, *_DECIDED["pulse_error"]], prior)
    return fit


def _add_part(analysis: Analysis, part: Part, fit: Fit, records: Sequence[Record]) -> None:
    """Add the values of one qubit or pair to the analysis, and any doubts about them."""
    out_of_range: dict[str, str] = {}
    for record in records:
        out_of_range.update(_out_of_range(fit, record))
    for record in records:
        values = _values(fit, record)
        for name in values.keys() - out_of_range.keys():
            analysis.values[name][part] = values[name].at(record.time)
        if record.experiment in _LIFETIMES and record.experiment not in {*values, *out_of_range}:
            analysis.undecayed.setdefault(record.experiment, []).append(part)
    for name, cause in out_of_range.items():
        analysis.doubts.append(f"The {name} of {name_part(part)} is out of range: {cause}")
    total = analysis.values["pauli"].get(part)
    if total and total.error > _UNRESOLVED:
        analysis.doubts.append(
            f"The two-qubit error of {name_part(part)} is hardly resolved: {total}. Take more "
            "shots, or retune its qubits if they are far detuned."
        )
    if fit.unexplained:
        analysis.doubts.append(
            f"The noise model does not describe the counts of {name_part(part)} in "
            f"{', '.join(fit.unexplained)}, so its values may be wrong beyond their error bars. "
            "An error may be out of range, or of another kind: see plot_fit."
        )


def _out_of_range(fit: Fit, record: Record) -> dict[str, str]:
    """Return any quantity that this record shows to be beyond the experiments' reach, and why."""
    if record.experiment == "detuning_range" and _has_whole_turns(fit, record):
        limit_khz = math.pi / radians(khz=1, nanoseconds=record.pulse_ns)
        cause = f"it is beyond ±{limit_khz:,.0f} kHz, half a turn a pulse. Retune the qubit."
        return {"detuning": cause}
    if record.experiment in _LIFETIMES and _decays_too_fast(fit, record):
        cause = (
            f"waits from {2 * min(record.waits_ns):,.0f} ns are too long to resolve it with "
            "these shots. They follow the device's T₁: state a shorter one, or take more shots."
        )
        return {record.experiment: cause}
    return {}


def _decays_too_fast(fit: Fit, record: Record) -> bool:
    """Return whether the signal is lost in shot noise before the waits can resolve its decay."""
    rate = fit[f"wait_{record.experiment}"]  # In units of the inverse of the longest wait.
    first_signal = math.exp(-max(rate.value, 0) * 2 * min(record.waits_ns) / max(record.waits_ns))
    shot_noise = 1 / math.sqrt(record.shots.max())
    is_unresolved = rate.value < _DECAY_SIGMAS * rate.error
    return rate.value > 1 and (first_signal < shot_noise or is_unresolved)


def _has_whole_turns(fit: Fit, record: Record) -> bool:
    """Return whether short waits show that the detuning makes whole turns during a pulse."""
    turns = np.arange(-_MOST_TURNS, _MOST_TURNS + 1)
    trials = np.tile(fit.values, (len(turns), 1))
    trials[:, fit.names.index("detuning0")] += 2 * np.pi * turns
    costs = np.sum(misfits(fit.model(trials), record) ** 2, axis=1)
    # A sampler may skip waits, which is no sign of an alias.
    skipped = record._replace(waits_ns=(0.0,) * len(record.waits_ns))
    cost_in_range = min(costs[_MOST_TURNS], np.sum(misfits(fit.model(), skipped) ** 2))
    # Nor is a misfit that every alias shares.
    return bool(cost_in_range > 2 * costs.min() + DECISIVE)


def _values(fit: Fit, record: Record) -> dict[str, Measured]:
    """Return the values that the record's experiment is there for."""
    radians_per_khz = radians(khz=1, nanoseconds=record.pulse_ns) or math.inf
    match record.experiment:
        case "readout":
            return {"zero": fit["zero0"], "one": fit["one0"]}
        case "over_rotation":
            detuning = fit.measured(lambda model: model["detuning0"] / radians_per_khz)
            return {"over_rotation": fit["over_rotation0"], "detuning": detuning}
        case "pulse_error":
            return {"error": fit.measured(lambda model: model.pulse_error(qubit=0))}
        case "zz":
            zz = fit.measured(lambda model: model["zz"] / radians_per_khz)
            return {"zz": zz, "readout_correlation": fit["readout_correlation"]}
        case "gates":
            return {
                "pauli": fit.measured(Model.gate_error),
                "phi": _wrap(fit["phi"]),
                "zeta": _wrap(fit["zeta"]),
                "gamma": _wrap(fit["gamma"]),
                **_swap_angles(fit),
            }
        case "t1" | "t2":
            rate = fit[f"wait_{record.experiment}"]
            if rate.value > _DECAY_SIGMAS * rate.error:
                return {record.experiment: _lifetime(rate, max(record.waits_ns))}
    return {}


def _lifetime(rate: Measured, unit_ns: float) -> Measured:
    """Return the inverse of a rate. Two of its error bars reach as far up as two of the rate's."""
    lifetime = unit_ns / rate.value
    return Measured(lifetime, lifetime * rate.error / (rate.value - 2 * rate.error))


def _wrap(angle: Measured) -> Measured:
    return Measured(math.remainder(angle.value, 2 * math.pi), angle.error)


def _swap_angles(fit: Fit) -> dict[str, Measured]:
    """Return θ, and χ between ±π/2. Where the counts cannot tell χ from 0, θ is that at χ = 0."""
    along = fit["swap_x"]
    across = fit["swap_y"]
    if abs(across.value) < _PHASE_SIGMAS * across.error:
        # θ = √(x² + y²) would be too large by y's noise alone, and could have either sign.
        hidden = math.hypot(along.value, across.value) - abs(along.value)
        chi_error = math.atan2(math.hypot(across.value, across.error), abs(along.value))
        return {
            "theta": Measured(along.value, math.hypot(along.error, hidden)),
            "chi": Measured(0.0, chi_error),
        }
    sign = math.copysign(1, along.value)
    return {
        "theta": fit.measured(lambda model: sign * np.hypot(model["swap_x"], model["swap_y"])),
        "chi": fit.measured(
            lambda model: np.arctan2(sign * model["swap_y"], sign * model["swap_x"])
        ),
    }
