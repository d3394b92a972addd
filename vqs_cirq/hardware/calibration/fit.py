"""The noise model is fitted to the records here, with error bars.

It is a maximum-likelihood fit, as in gate set tomography (Nielsen et al., arXiv 2009.07301). A
qubit is fitted first, and what is known of it is the prior of its couplers' fits. Short sequences
come first, so that a long one cannot lock on to a wrong angle. Where the counts scatter more than
their shots explain, the error bars grow by as much.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.linalg
import scipy.optimize

from vqs_cirq.hardware.calibration.model import ANGLES, Model
from vqs_cirq.hardware.calibration.records import Record
from vqs_cirq.hardware.calibration.values import QUANTITIES, Measured
from vqs_cirq.hardware.device import Part, radians

# The parameters that each experiment decides. Without it they are taken as 0.
_DECIDED = {
    "readout": ("zero0", "one0"),
    "over_rotation": ("over_rotation0", "detuning0", "driven0", "idle0"),
    "pulse_error": ("dephasing0", "relaxation0"),
    "t1": ("wait_t1",),
    "t2": ("wait_t2",),
    "zz": ("zz", "zero0", "one0", "zero1", "one1", "readout_correlation"),
    "gates": (
        *(*ANGLES, "depolarising", "phase_noise"),
        *(f"gate_{name}{qubit}" for name in ("dephasing", "relaxation") for qubit in (0, 1)),
    ),
}
# Each stage is the prior of the next. A decay that is not exponential must not spoil the pulses'
# fit, and short sequences of gates cannot tell the always-on ZZ from the gate's own phase.
_STAGES = (("readout", "over_rotation", "pulse_error"), ("t1", "t2"), ("zz",), ("gates",))
# A prior this wide keeps a fit finite on a dead part, and moves no other. Waits may decay by more.
_WIDTH, _WAIT_WIDTH = 1.0, 100.0
# Until the longest sequences are in, it is this many times narrower. What short ones cannot
# decide then stays small, and does not stray to a wrong minimum.
_EARLY_PULL = 30
# Anscombe's root 2·√(n + 3/8) has unit variance for a count n, even a small one.
_ANSCOMBE = 3 / 8
_STEP = 1e-7
# A fit that has not settled after so many steps is of a dead part, whose figures are rough anyway.
_MOST_STEPS = 25
# A decay counts as seen, and gives a lifetime, once it is this many error bars above none.
_SEEN = 3


@dataclasses.dataclass(frozen=True)
class Fit:
    """A fit has its parameters' names, their values and their covariance."""

    names: list[str]
    values: np.ndarray
    covariance: np.ndarray
    gate: str

    def model(self, trials: np.ndarray | None = None) -> Model:
        """Return the model at the fitted values, or at each row of `trials`."""
        rows = self.values[None] if trials is None else trials
        return Model(dict(zip(self.names, rows.T, strict=True)), self.gate)

    def measured(self, function: Callable[[Model], np.ndarray]) -> Measured:
        """Return a function of the parameters, with the error that they give it."""
        found = function(self.model(_with_steps(self.values)))
        slope = (found[1:] - found[0]) / _STEP
        return Measured(float(found[0]), math.sqrt(max(slope @ self.covariance @ slope, 0)))

    def __getitem__(self, name: str) -> Measured:
        return self.measured(lambda model: model[name])


def fit_of(part: Part, records: Mapping[Part, Sequence[Record]], gate: str) -> Fit:
    """Return the fit of one qubit or pair."""
    return _Fits(records, gate)[part]


def analysed(
    records: Mapping[Part, Sequence[Record]], gate: str, done: Callable[[], None] = lambda: None
) -> dict[str, dict[Part, Measured]]:
    """Return all values that the records give. `done` is called after each qubit or pair."""
    fits = _Fits(records, gate)
    values: dict[str, dict[Part, Measured]] = {name: {} for name in QUANTITIES}
    for part, own in records.items():
        for record in own:
            for name, measured in _values(fits[part], record).items():
                values[name][part] = measured.at(record.time)
        done()
    return values


class _Fits(dict[Part, Fit]):
    """Each part is fitted when it is first asked for."""

    def __init__(self, records: Mapping[Part, Sequence[Record]], gate: str) -> None:
        self._records, self._gate = records, gate

    def __missing__(self, part: Part) -> Fit:
        fit = Fit([], np.zeros(0), np.zeros((0, 0)), self._gate)
        if isinstance(part, tuple):
            first, second = (_pulses(self[qubit], place) for place, qubit in enumerate(part))
            fit = _joined(first, second)
        for stage in _STAGES:
            if own := [record for record in self._records[part] if record.experiment in stage]:
                fit = _fitted(own, fit)
        self[part] = fit
        return fit


def _pulses(fit: Fit, place: int) -> Fit:
    """Return what a qubit's fit says of its pulses, for the qubit at this place of a pair."""
    wanted = (*_DECIDED["over_rotation"], *_DECIDED["pulse_error"])
    kept = [k for k, name in enumerate(fit.names) if name in wanted]
    names = [f"{fit.names[k][:-1]}{place}" for k in kept]
    return Fit(names, fit.values[kept], fit.covariance[np.ix_(kept, kept)], fit.gate)


def _joined(first: Fit, second: Fit) -> Fit:
    covariance = scipy.linalg.block_diag(first.covariance, second.covariance)
    values = np.append(first.values, second.values)
    return Fit(first.names + second.names, values, covariance, first.gate)


def _with_steps(values: np.ndarray) -> np.ndarray:
    return values + _STEP * np.eye(len(values) + 1, len(values), -1)


def _fitted(records: Sequence[Record], known: Fit) -> Fit:
    """Return `known`, extended by the parameters that these records decide."""
    names = [name for record in records for name in _DECIDED[record.experiment]]
    widths = np.array([_WAIT_WIDTH if name.startswith("wait") else _WIDTH for name in names])
    prior = _joined(known, Fit(names, np.zeros(len(names)), np.diag(widths**2), known.gate))
    whitening = np.linalg.inv(np.linalg.cholesky(prior.covariance))

    def misfits(trials: np.ndarray, used: Sequence[Record], pull: np.ndarray) -> np.ndarray:
        model, found = prior.model(trials), [(trials - prior.values) * pull @ whitening.T]
        for record in used:
            expected = model.probabilities(record) * record.shots
            found.append((_root(expected) - _root(record.counts)).reshape(len(trials), -1))
        return np.nan_to_num(np.hstack(found), nan=1e30, posinf=1e30, neginf=-1e30)

    def slopes(values: np.ndarray, *stage: Any) -> np.ndarray:
        found = misfits(_with_steps(values), *stage)
        return (found[1:] - found[0]).T / _STEP

    lengths = sorted({length for record in records for length in record.lengths})
    held = np.append(np.ones(len(known.names)), np.full(len(names), _EARLY_PULL))
    values = prior.values
    for longest, pull in [*((n, held) for n in lengths[:-1]), (lengths[-1], np.ones(len(held)))]:
        with np.errstate(over="ignore", invalid="ignore"):
            solved = scipy.optimize.least_squares(
                lambda x, *stage: misfits(x[None], *stage)[0],
                values,
                slopes,
                method="lm",
                x_scale="jac",
                ftol=1e-3,
                max_nfev=_MOST_STEPS,
                args=([own for r in records if (own := _up_to(r, longest)).lengths], pull),
            )
        values = solved.x
    freedom = sum(record.counts.size - record.shots.size for record in records) - len(names)
    excess = max(2 * solved.cost / max(freedom, 1), 1)
    inverse = np.linalg.inv(np.linalg.qr(solved.jac, mode="r"))
    return dataclasses.replace(prior, values=values, covariance=excess * inverse @ inverse.T)


def _up_to(record: Record, longest: int) -> Record:
    kept = sum(length <= longest for length in record.lengths)
    return record._replace(
        lengths=record.lengths[:kept], waits_ns=record.waits_ns[:kept], counts=record.counts[:kept]
    )


def _root(counts: np.ndarray) -> np.ndarray:
    """Return Anscombe's root. It goes on as a line below 0, where a trial may stray."""
    return 2 * np.sqrt(np.maximum(counts, 0) + _ANSCOMBE) + np.minimum(counts, 0) / _ANSCOMBE**0.5


def _values(fit: Fit, record: Record) -> dict[str, Measured]:
    """Return the values that the record's experiment is there for."""
    unit = radians(1, record.pulse_ns) or math.inf
    match record.experiment:
        case "readout":
            return {"zero": fit["zero0"], "one": fit["one0"]}
        case "over_rotation":
            detuning = fit.measured(lambda model: model["detuning0"] / unit)
            return {"over_rotation": fit["over_rotation0"], "detuning": detuning}
        case "pulse_error":
            return {"error": fit.measured(lambda model: model.pulse_error(0))}
        case "zz":
            zz = fit.measured(lambda model: model["zz"] / unit)
            return {"zz": zz, "readout_correlation": fit["readout_correlation"]}
        case "gates":
            phases = {name: _wrapped(fit[name]) for name in ("phi", "zeta", "gamma")}
            return {"pauli": fit.measured(Model.gate_error), **phases, **_swap(fit)}
    name, longest = f"wait_{record.experiment}", max(record.waits_ns)
    if fit[name].value < _SEEN * fit[name].error:
        return {}
    return {record.experiment: fit.measured(lambda model: longest / model[name])}


def _wrapped(angle: Measured) -> Measured:
    return Measured(math.remainder(angle.value, 2 * math.pi), angle.error)


def _swap(fit: Fit) -> dict[str, Measured]:
    """Return θ, and χ between ±π/2. Where the counts cannot tell χ from 0, θ is that at χ = 0."""
    along, across = fit["swap_x"], fit["swap_y"]
    if abs(across.value) < _SEEN * across.error:
        # θ = √(x² + y²) would be too large by y's noise alone, and could have either sign.
        hidden = math.hypot(along.value, across.value) - abs(along.value)
        chi = math.atan2(math.hypot(*across), abs(along.value))
        return {
            "theta": Measured(along.value, math.hypot(along.error, hidden)),
            "chi": Measured(0.0, chi),
        }
    sign = math.copysign(1, along.value)
    return {
        "theta": fit.measured(lambda model: sign * np.hypot(model["swap_x"], model["swap_y"])),
        "chi": fit.measured(
            lambda model: np.arctan2(sign * model["swap_y"], sign * model["swap_x"])
        ),
    }
