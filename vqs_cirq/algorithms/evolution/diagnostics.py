"""The diagnostics tell whether a curve may be wrong, and whose fault that is.

A Pauli expectation errs by at most twice the trace distance. So the limits below keep a run that
does not warn within 0.05 of the truth, or on a sampler within about 0.1 beyond its error bars.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import numpy as np

from vqs_cirq.algorithms.evolution.propagation import Propagation
from vqs_cirq.algorithms.evolution.reference import TrueErrors
from vqs_cirq.algorithms.stepping.error_monitors import RESIDUAL_SIGMAS
from vqs_cirq.algorithms.stepping.events import RunAnsatz
from vqs_cirq.algorithms.stepping.output import ErrorBudget, Output
from vqs_cirq.algorithms.stepping.vector_field import VectorField
from vqs_cirq.backend.protocol import Backend
from vqs_cirq.backend.regularisers import Tikhonov
from vqs_cirq.simulators.exact.locality import local_share

# A run warns beyond these trace distances. Lower ones would warn of more curves that are right.
_EXACT_LIMIT, _SAMPLED_LIMIT = 0.025, 0.05
# What the shots can neither show nor rule out may be this large before the user is told.
_UNCONFIRMED_LIMIT = 0.15
# A measured residual counts once it stands this many standard errors above zero. That is more
# than is usual, since many pools are tried.
_SIGMAS = 3.5
# What shrinking θ̇ loses, and what a device falsifies, may be this many times what is expected.
_DOUBT = 2
# A residual below this share of H's squared scale is rounding, even if no shot disagrees with it.
_ROUNDING = 1e-12
# An estimate of the distance can be too low, so it is held to this share of the limit.
_ESTIMATE_MARGIN = 0.6
# Up to this many sites a system is judged whole, and a wider one by this many of them.
_LOCAL_SITES = 4
# The share of the residual that is local is looked at, at this many times.
_LOOKS = 4
# Readings that a device's noise may falsify by this share are worth a warning in themselves.
_LARGEST_BIAS = 0.1

_SIZE = re.compile(r"a local expectation may be off by \d+(\.\d+)?")
_ANSATZ, _SOLVER, _STEP, _SHOTS, _DEVICE = "ansatz", "solver", "step", "shots", "device"
_UNCONFIRMED, _CONES = "unconfirmed", "cones"


def warnings_of(
    ansatz: RunAnsatz,
    backend: Backend,
    times: np.ndarray,
    outputs: Sequence[Output],
    spread: Propagation,
) -> tuple[str, ...]:
    """Return a sentence for each cause that matters, the first to strike first."""
    field = ansatz.field
    budgets = [output.error_budget for output in outputs[1:]]
    if not budgets:
        return ()
    if backend.capabilities.shot_noise:
        rounding = _ROUNDING * field.time_scale.angle(0) ** 2 / field.time_scale.duration
        added, unconfirmed = _sampled_causes(budgets, spread, rounding)
    else:
        added = _exact_causes(budgets, field.context.residuals)
        unconfirmed = np.zeros(len(budgets))
    is_falsified = max(output.bias for output in outputs) > _LARGEST_BIAS
    if is_falsified:
        added[_DEVICE] += added.pop(_ANSATZ)  # Such a residual says nothing of the ansatz.
    limit = _SAMPLED_LIMIT if backend.capabilities.shot_noise else _EXACT_LIMIT
    limit *= 1 if spread.is_bound else _ESTIMATE_MARGIN
    distances = {cause: spread(lengths) for cause, lengths in added.items()}
    total = np.sum(list(distances.values()), axis=0)
    share = _typical_share(field)
    if total.max() > limit:
        share = _local_share(field, backend, times, outputs) or share

    found = {}
    if share * total.max() > limit:
        first = int(np.argmax(share * total > limit))
        found[max(distances, key=lambda cause: distances[cause][first])] = first
        for cause, distance in distances.items():
            if share * distance.max() > limit:
                found.setdefault(cause, int(np.argmax(share * distance > limit)))
    elif share * (total := total + spread(unconfirmed)).max() > _UNCONFIRMED_LIMIT:
        found[_UNCONFIRMED] = int(np.argmax(share * total > _UNCONFIRMED_LIMIT))
    if is_falsified:
        found.setdefault(_DEVICE, 0)

    size = _size(share * total.max())
    return tuple(
        _sentence(cause, f"from about t = {times[first]:.3g} on", size, ansatz, outputs)
        for cause, first in found.items()
    )


def confirmed(
    warnings: tuple[str, ...], errors: TrueErrors, ansatz: RunAnsatz, times: np.ndarray
) -> tuple[str, ...]:
    """Return the warnings that the run's true errors bear out, or a new one if they call for it."""
    problem = ansatz.field.problem
    share = 1 if problem.is_mixed or problem.unseen else _typical_share(ansatz.field)
    sizes = np.maximum(errors.local, share * errors.distances)
    if sizes.max() <= _EXACT_LIMIT:
        return ()
    first = times[np.argmax(sizes > _EXACT_LIMIT)]
    size = _size(sizes.max())
    return tuple(_SIZE.sub(size, sentence) for sentence in warnings) or (
        f"Imaginary time has blown up a small error, from about t = {first:.3g} on: {size}. Lower "
        f"tolerance. {ansatz.remedy}",
    )


def _size(distance: float) -> str:
    return f"a local expectation may be off by {min(2 * distance, 2):.2g}"


def _exact_causes(budgets: Sequence[ErrorBudget], has_residuals: bool) -> dict[str, np.ndarray]:
    step = np.array([budget.step for budget in budgets])
    if not has_residuals:
        return {_STEP: step}
    rest = np.array([budget.bound for budget in budgets]) - step
    # Of an exact backend's residual, only truncation makes an error.
    cut = np.minimum(rest, [math.sqrt(RESIDUAL_SIGMAS) * budget.error_root for budget in budgets])
    rest = rest - cut
    avoidable = np.array([min(t.avoidable / t.square, 1) if t.square > 0 else 0 for t in budgets])
    return {_ANSATZ: rest * (1 - avoidable), _SOLVER: rest * avoidable, _STEP: step, _CONES: cut}


def _sampled_causes(
    budgets: Sequence[ErrorBudget], spread: Propagation, rounding: float
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Return the length that each cause adds in each interval, and what noise may hide beside them.

    Neighbouring intervals are pooled where their residual stands out of its noise. Within a pool
    the residual is taken to rise and fall with its own error bar, as both do under a drive.
    """
    added = {cause: np.zeros(len(budgets)) for cause in (_ANSATZ, _SHOTS, _DEVICE)}
    rows = np.array([(t.square, t.variance, t.error, t.avoidable, t.device) for t in budgets])
    sums = np.cumsum([0 * rows[0], *rows], axis=0)
    shapes = np.array([t.error_root for t in budgets])
    is_open, start = np.ones(len(budgets), bool), 0
    for end in range(1, len(budgets) + 1):
        pools = sums[end] - sums[start:end]
        errors = np.sqrt(np.maximum(pools[:, 1], rounding**2 or 1e-300))
        best = int(np.argmax(pools[:, 0] / errors))
        (square, _, scale, avoidable, device), error = pools[best], errors[best]
        if square > _SIGMAS * error:
            pool = slice(start + best, end)
            lengths = np.array([budget.root for budget in budgets[pool]])
            if scale > 0:
                lengths = shapes[pool] * math.sqrt((square - error) / scale)
            # What more shots would not mend is the device's fault if it can be, or the ansatz's.
            rest = square - avoidable if square > _DOUBT * avoidable + error else 0
            added[_DEVICE if rest < _DOUBT * device else _ANSATZ][pool] = lengths * rest / square
            added[_SHOTS][pool] = lengths * (1 - rest / square)
            is_open[pool], start = False, end
    square, variance, scale, *_ = rows[is_open].sum(axis=0)
    hidden = math.sqrt((max(square, 0) + math.sqrt(variance)) / scale) if scale > 0 else 0.0
    unconfirmed = is_open * shapes * hidden
    added = {cause: spread.at_end(lengths) for cause, lengths in added.items()}
    added[_STEP] = np.array([budget.step for budget in budgets])
    return added, spread.at_end(unconfirmed)


def _typical_share(field: VectorField) -> float:
    """Return the share of the distance that a local observable shows, for evenly spread errors."""
    sites = len(field.problem.system)
    if field.problem.is_mixed:
        return math.sqrt(2 / 2**sites)
    return math.sqrt(min(_LOCAL_SITES / sites, 1))


def _local_share(
    field: VectorField, backend: Backend, times: np.ndarray, outputs: Sequence[Output]
) -> float | None:
    """Return that share from the backend, which sees an error that sits on a few sites of many."""
    problem, typical = field.problem, _typical_share(field)
    roots = np.cumsum([output.error_budget.root for output in outputs])
    if typical == 1 or not roots[-1] > 0:
        return None
    shares = []
    for k in np.searchsorted(roots, (np.arange(_LOOKS) + 0.5) / _LOOKS * roots[-1]).tolist():
        missing = (0, len(problem.ansatz.names) - len(outputs[k].values))
        values, velocity = (np.pad(a, missing) for a in (outputs[k].values, outputs[k].velocity))
        shares.append(local_share(problem, backend, values, float(times[k]), velocity))
    known = [share for share in shares if share is not None]
    if not known:
        return None
    return float(np.mean(known)) if problem.is_mixed else max(float(np.mean(known)), typical)


def _sentence(
    cause: str, when: str, size: str, ansatz: RunAnsatz, outputs: Sequence[Output]
) -> str:
    field, context = ansatz.field, ansatz.field.context
    if cause == _ANSATZ:
        return f"The ansatz cannot follow the dynamics {when}: {size}. {ansatz.remedy}"
    if cause == _STEP and any(output.error_budget.unpaid_steps for output in outputs):
        return (
            f"The budget cannot pay for steps that are short enough {when}: {size}. Raise the "
            "budget, or shorten the run."
        )
    if cause == _STEP:
        remedy = "tolerance or max_step" if context.is_adaptive else "dt, or use method='auto'"
        return f"The steps are too long {when}: {size}. Lower {remedy}."
    if cause == _CONES:
        return f"The light cones are cut too narrow {when}: {size}. Raise cone_width."
    if cause == _DEVICE:
        bias = max(output.bias for output in outputs)
        return (
            f"The device's noise may falsify what is measured by {bias:.0%}, {when}, and the error "
            "bars do not show that. Use mitigation='auto', better qubits, or a shallower circuit."
        )
    if cause == _UNCONFIRMED:
        return (
            f"There are too few shots to check the path {when}: unseen in the residual's noise, "
            f"{size}. Raise shots, or the budget."
        )
    if cause == _SHOTS and context.solver == Tikhonov() and not field.problem.distance:
        return (
            f"There are too few shots to hold the state on its path {when}: {size}, beyond its "
            "error bars. Raise shots, or the budget."
        )
    more = ", or more shots" if context.capabilities.shot_noise else ""
    return (
        f"The solver's θ̇ is not the best one {when}: {size}. Use the default solver, principle "
        f"and metric{more}."
    )
