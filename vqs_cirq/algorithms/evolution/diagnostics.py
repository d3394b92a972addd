"""The warnings of a finished run: whether a curve may be wrong, and what has caused that.

A Pauli expectation errs by at most twice the trace distance. So the limits below keep a run that
does not warn within 0.05 of the truth, or on a sampler within about 0.1 beyond its error bars.
"""

from __future__ import annotations

import enum
import math
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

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

# The local trace distance beyond which a run with no shot noise warns. A judgement: a lower one
# would warn of more curves that are right.
_EXACT_LIMIT = 0.025
# The same on a sampler.
_SAMPLED_LIMIT = 0.05
# The distance that the shots may leave neither shown nor ruled out, before the user is told. A
# judgement: a lower one would warn of most runs with few shots, and a higher one lets poor ansätze
# of two qubits pass.
_UNCONFIRMED_LIMIT = 0.15
# A residual that the regulariser does not explain is suspected from this many standard errors on:
# the usual two.
_SUSPECT_SIGMAS = 2
# A measured residual counts once it stands this many standard errors above zero. A judgement: more
# than is usual, since many pools of intervals are tried.
_SIGMAS = 3.5
# What shrinking θ̇ loses, and what a device falsifies, may be this many times what is expected. A
# judgement: a lower factor blames the ansatz more often.
_DOUBT = 2
# A residual below this share of H's squared scale is rounding, even if no shot disagrees with it.
_ROUNDING = 1e-12
# An estimate of the distance can be too low, so it is held to this share of the limit. Checked by
# the ablation "warnings".
_ESTIMATE_MARGIN = 0.6
# Up to this many sites a system is judged whole, and a wider one by this many of them. A judgement:
# few observables have longer strings.
_LOCAL_SITES = 4
# The number of times at which the local share of the residual is computed. A judgement: each costs
# about an evaluation.
_LOOKS = 4
# Readings that a device's noise may falsify by this share are worth a warning in themselves. A
# judgement: it is about the error that a sampled run may have without one.
_LARGEST_BIAS = 0.1

# What `_size_in_words` returns.
_SIZE = re.compile(r"a local expectation may be off by \d+(\.\d+)?")


class _Cause(enum.Enum):
    """What has taken a run off the true dynamics."""

    ANSATZ = enum.auto()
    SOLVER = enum.auto()
    STEP = enum.auto()
    SHOTS = enum.auto()
    DEVICE = enum.auto()
    CONES = enum.auto()
    # Nothing is shown to have, but the shots are too few to rule it out.
    UNCONFIRMED = enum.auto()


class _Hidden(NamedTuple):
    """The residual that shot noise may hide.

    Attributes:
        lengths: What it would add to the distance in each interval.
        is_suspected: Whether the measurements hint that it is there.
    """

    lengths: np.ndarray
    is_suspected: bool = False


def diagnose(
    ansatz: RunAnsatz,
    backend: Backend,
    times: np.ndarray,
    outputs: Sequence[Output],
    propagation: Propagation,
) -> tuple[str, ...]:
    """Return a sentence for each cause that matters, the first to strike first."""
    field = ansatz.field
    budgets = [output.error_budget for output in outputs[1:]]
    if not budgets:
        return ()
    if backend.capabilities.shot_noise:
        limit = _SAMPLED_LIMIT
        rounding = _ROUNDING * field.time_scale.angle(0) ** 2 / field.time_scale.duration
        added, hidden = _sampled_causes(budgets, propagation, rounding)
    else:
        limit = _EXACT_LIMIT
        added = _exact_causes(budgets, field.context.residuals)
        hidden = _Hidden(np.zeros(len(budgets)))
    if not propagation.is_bound:
        limit *= _ESTIMATE_MARGIN
    is_falsified = max(output.bias for output in outputs) > _LARGEST_BIAS
    if is_falsified:
        # Such a residual says nothing of the ansatz.
        added[_Cause.DEVICE] += added.pop(_Cause.ANSATZ)

    distances = {cause: propagation(lengths) for cause, lengths in added.items()}
    total = np.sum(list(distances.values()), axis=0)
    share = _typical_share(field)
    if total.max() > limit:
        share = _local_share(field, backend, times, outputs) or share

    onsets = _onsets(distances, total, share, limit)
    local = share * total
    if not onsets:
        hidden_share = share if hidden.is_suspected else _site_share(field)
        local = local + hidden_share * propagation(hidden.lengths)
        if local.max() > _UNCONFIRMED_LIMIT:
            onsets[_Cause.UNCONFIRMED] = int(np.argmax(local > _UNCONFIRMED_LIMIT))
    if is_falsified:
        onsets.setdefault(_Cause.DEVICE, 0)

    size = _size_in_words(local.max())
    return tuple(
        _sentence(cause, f"from about t = {times[onset]:.3g} on", size, ansatz, outputs)
        for cause, onset in onsets.items()
    )


def _onsets(
    distances: Mapping[_Cause, np.ndarray], total: np.ndarray, share: float, limit: float
) -> dict[_Cause, int]:
    """Return the output time from which on each cause matters, if the total passes the limit.

    The cause that is largest where the total first does so always matters. Any other has to pass
    the limit alone.
    """
    if not share * total.max() > limit:
        return {}
    first = int(np.argmax(share * total > limit))
    main_cause = max(distances, key=lambda cause: distances[cause][first])
    onsets = {main_cause: first}
    for cause, distance in distances.items():
        if share * distance.max() > limit:
            onsets.setdefault(cause, int(np.argmax(share * distance > limit)))
    return onsets


def confirm_warnings(
    warnings: tuple[str, ...], errors: TrueErrors, ansatz: RunAnsatz, times: np.ndarray
) -> tuple[str, ...]:
    """Return the warnings that the run's true errors bear out, or a new one if they call for it."""
    problem = ansatz.field.problem
    share = 1 if problem.is_mixed or problem.unseen else _typical_share(ansatz.field)
    sizes = np.maximum(errors.local, share * errors.distances)
    if sizes.max() <= _EXACT_LIMIT:
        return ()
    size = _size_in_words(sizes.max())
    if warnings:
        return tuple(_SIZE.sub(size, sentence) for sentence in warnings)
    first = times[np.argmax(sizes > _EXACT_LIMIT)]
    return (
        f"Imaginary time has blown up a small error, from about t = {first:.3g} on: {size}. Lower "
        f"tolerance. {ansatz.remedy}",
    )


def _size_in_words(distance: float) -> str:
    return f"a local expectation may be off by {min(2 * distance, 2):.2g}"


def _exact_causes(budgets: Sequence[ErrorBudget], has_residuals: bool) -> dict[_Cause, np.ndarray]:
    """Return the length that each cause adds in each interval, where there is no shot noise."""
    step = np.array([budget.step for budget in budgets])
    if not has_residuals:
        return {_Cause.STEP: step}
    rest = np.array([budget.bound for budget in budgets]) - step
    # Of an exact backend's residual, only truncation makes an error.
    cut = np.minimum(rest, [math.sqrt(RESIDUAL_SIGMAS) * budget.error_root for budget in budgets])
    rest = rest - cut
    avoidable = np.array([_avoidable_share(budget) for budget in budgets])
    return {
        _Cause.ANSATZ: rest * (1 - avoidable),
        _Cause.SOLVER: rest * avoidable,
        _Cause.STEP: step,
        _Cause.CONES: cut,
    }


def _avoidable_share(budget: ErrorBudget) -> float:
    return min(budget.avoidable / budget.square, 1) if budget.square > 0 else 0


def _sampled_causes(
    budgets: Sequence[ErrorBudget], propagation: Propagation, rounding: float
) -> tuple[dict[_Cause, np.ndarray], _Hidden]:
    """Return the length that each cause adds in each interval, and what noise may hide beside them.

    Neighbouring intervals are pooled where their residual stands out of its noise. Within a pool
    the residual is taken to rise and fall with its error bar, as both do under a drive. No fault of
    the ansatz can hide where M has shown that it moves the state in every direction.
    """
    count = len(budgets)
    added = {cause: np.zeros(count) for cause in (_Cause.ANSATZ, _Cause.SHOTS, _Cause.DEVICE)}
    integrals = np.array(
        [
            (budget.square, budget.variance, budget.error, budget.avoidable, budget.device)
            for budget in budgets
        ]
    )
    running_sums = np.cumsum([np.zeros_like(integrals[0]), *integrals], axis=0)
    roots = np.array([budget.root for budget in budgets])
    shapes = np.array([budget.error_root for budget in budgets])

    is_unpooled = np.ones(count, bool)
    start = 0
    for end in range(1, count + 1):
        # Of the pools that end here, the one whose residual is the most significant.
        pools = running_sums[end] - running_sums[start:end]
        errors = np.sqrt(np.maximum(pools[:, 1], rounding**2 or 1e-300))
        best = int(np.argmax(pools[:, 0] / errors))
        square, _, scale, avoidable, device = pools[best]
        error = errors[best]
        if not square > _SIGMAS * error:
            continue

        pool = slice(start + best, end)
        lengths = shapes[pool] * math.sqrt((square - error) / scale) if scale > 0 else roots[pool]
        # What more shots would not mend is the device's fault if it can be, or the ansatz's.
        rest = square - avoidable if square > _DOUBT * avoidable + error else 0
        culprit = _Cause.DEVICE if rest < _DOUBT * device else _Cause.ANSATZ
        added[culprit][pool] = lengths * rest / square
        added[_Cause.SHOTS][pool] = lengths * (1 - rest / square)
        is_unpooled[pool] = False
        start = end

    square, variance, scale, _, _ = integrals[is_unpooled].sum(axis=0)
    height = math.sqrt((max(square, 0) + math.sqrt(variance)) / scale) if scale > 0 else 0.0
    unspanned = 1 - np.array([budget.spanned_share for budget in budgets])
    hidden = _Hidden(
        lengths=propagation.at_end(np.where(is_unpooled, unspanned * shapes * height, 0)),
        is_suspected=bool(added[_Cause.ANSATZ].any()) or _hints_at_residual(budgets),
    )
    added = {cause: propagation.at_end(lengths) for cause, lengths in added.items()}
    added[_Cause.STEP] = np.array([budget.step for budget in budgets])
    return added, hidden


def _hints_at_residual(budgets: Sequence[ErrorBudget]) -> bool:
    """Return whether the whole run's residual stands out, beyond what the regulariser explains."""
    unexplained = sum(budget.square - budget.avoidable for budget in budgets)
    error = math.sqrt(sum(budget.variance for budget in budgets))
    return unexplained > _SUSPECT_SIGMAS * error


def _site_share(field: VectorField) -> float:
    """Return the share of an evenly spread distance that one site shows.

    A residual of which there is no sign is judged so, and not by the worst string of a few sites.
    """
    if field.problem.is_mixed:
        return _typical_share(field)
    return 1 / math.sqrt(len(field.problem.system))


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
    problem = field.problem
    typical = _typical_share(field)
    roots = np.cumsum([output.error_budget.root for output in outputs])
    if typical == 1 or not roots[-1] > 0:
        return None
    # Each of these times stands for an equal part of the error.
    quantiles = (np.arange(_LOOKS) + 0.5) / _LOOKS * roots[-1]
    shares = []
    for k in np.searchsorted(roots, quantiles).tolist():
        padding = (0, len(problem.ansatz.names) - len(outputs[k].values))
        values = np.pad(outputs[k].values, padding)
        velocity = np.pad(outputs[k].velocity, padding)
        share = local_share(problem, backend, values, float(times[k]), velocity)
        if share is not None:
            shares.append(share)
    if not shares:
        return None
    mean_share = float(np.mean(shares))
    return mean_share if problem.is_mixed else max(mean_share, typical)


def _sentence(
    cause: _Cause, when: str, size: str, ansatz: RunAnsatz, outputs: Sequence[Output]
) -> str:
    """Return the warning of one cause, with its remedy."""
    field = ansatz.field
    context = field.context
    if cause is _Cause.ANSATZ:
        return f"The ansatz cannot follow the dynamics {when}: {size}. {ansatz.remedy}"
    if cause is _Cause.STEP and any(output.error_budget.unpaid_steps for output in outputs):
        return (
            f"The budget cannot pay for steps that are short enough {when}: {size}. Raise the "
            "budget, or shorten the run."
        )
    if cause is _Cause.STEP:
        remedy = "tolerance or max_step" if context.is_adaptive else "dt, or use method='auto'"
        return f"The steps are too long {when}: {size}. Lower {remedy}."
    if cause is _Cause.CONES:
        return f"The light cones are cut too narrow {when}: {size}. Raise cone_width."
    if cause is _Cause.DEVICE:
        bias = max(output.bias for output in outputs)
        return (
            f"The device's noise may falsify what is measured by {bias:.0%}, {when}, and the error "
            "bars do not show that. Use mitigation='auto', better qubits, or a shallower circuit."
        )
    if cause is _Cause.UNCONFIRMED:
        return (
            f"There are too few shots to check the path {when}: unseen in the residual's noise, "
            f"{size}. Raise shots, or the budget."
        )
    if cause is _Cause.SHOTS and context.solver == Tikhonov() and not field.problem.distance:
        return (
            f"There are too few shots to hold the state on its path {when}: {size}, beyond its "
            "error bars. Raise shots, or the budget."
        )
    more = ", or more shots" if context.capabilities.shot_noise else ""
    return (
        f"The solver's θ̇ is not the best one {when}: {size}. Use the default solver, principle "
        f"and metric{more}."
    )
