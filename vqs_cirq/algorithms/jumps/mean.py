"""The mean over trajectories, with its standard error, as a `Result`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from vqs_cirq.algorithms.jumps.trajectory import Trajectory
from vqs_cirq.backend.protocol import Observables
from vqs_cirq.model.operators.pauli import mask_of
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.results.curves import curves_of, total_shots, weighted_sum
from vqs_cirq.results.missed_jumps import MissedJumps, record_of_expected
from vqs_cirq.results.result import Result
from vqs_cirq.results.trajectories import TrajectoryMean, standard_error_of_mean

# Trajectories that warn matter once they add this much to the mean distance from the true state.
# A judgement: it is the distance at which a single run with no shot noise warns.
_LIMIT = 0.025


def mean_result(
    trajectories: Sequence[Trajectory],
    times: np.ndarray,
    observables: Observables,
    jump_masks: Sequence[int],
    metadata: dict[str, Any],
) -> Result:
    """Return the mean of variational runs. Each of `jump_masks` has one jump operator's wires."""
    curves = np.array([trajectory.expectations for trajectory in trajectories])
    unmitigated = np.mean([trajectory.unmitigated for trajectory in trajectories], axis=0)
    single_errors = [trajectory.measurement_errors for trajectory in trajectories]
    measurement_errors = np.linalg.norm(single_errors, axis=0) / len(trajectories)
    expected_jumps = [trajectory.expected_jumps for trajectory in trajectories]
    whole_metadata = {
        **metadata,
        "jumps": [trajectory.jumps for trajectory in trajectories],
        "expected_jumps": record_of_expected(times, expected_jumps),
        "parameter_counts": [trajectory.parameters for trajectory in trajectories],
    }
    missed = MissedJumps.of(whole_metadata, times, len(jump_masks))
    errors = {}
    for k, (name, observable) in enumerate(observables.items()):
        unseen = _effect_of_missed(missed, observable, jump_masks, times)
        errors[name] = _sampling_errors(curves[:, k], measurement_errors[k], unseen)

    # Growth needs the residual for itself, even where the user has no use for it.
    if metadata["residuals"]:
        residuals = np.mean([trajectory.residuals for trajectory in trajectories], axis=0)
        capped = [np.minimum(trajectory.distances, 1) for trajectory in trajectories]
        distances = np.mean(capped, axis=0)
    else:
        residuals = np.full(len(times), np.nan)
        distances = np.full(len(times), np.nan)

    return Result.of(
        times,
        whole_metadata,
        expectations=curves_of(observables, times, curves.mean(axis=0).T),
        unmitigated=curves_of(observables, times, unmitigated.T),
        expectation_errors=errors,
        measurement_errors=dict(zip(observables, measurement_errors, strict=True)),
        residuals=residuals,
        error_estimates=distances,
        shots_by_use=total_shots(trajectory.shots for trajectory in trajectories),
        warnings=_warnings(trajectories),
    )


def mean_of_members(
    members: Sequence[Result],
    observables: Observables,
    *,
    fit_errors: Mapping[str, np.ndarray],
    metadata: dict[str, Any],
    warnings: tuple[str, ...],
) -> TrajectoryMean:
    """Return the mean of trajectories that have circuits, and keep them in it.

    Args:
        fit_errors: The fits' shift of those curves for which it is known.
        metadata: Its `"jump_wires"` has the wires of each jump operator.
    """
    times = members[0].times
    weights = np.full(len(members), 1 / len(members))
    jump_masks = [mask_of(wires) for wires in metadata["jump_wires"]]
    noise = weighted_sum(weights, members, "measurement_errors")
    missed = MissedJumps.of(metadata, times, len(jump_masks))
    errors = {}
    for name, observable in observables.items():
        curves = np.array([member.expectations[name] for member in members])
        unseen = _effect_of_missed(missed, observable, jump_masks, times)
        sampling_errors = _sampling_errors(curves, noise[name], unseen)
        errors[name] = np.hypot(sampling_errors, fit_errors.get(name, 0))
    return TrajectoryMean.of(
        times,
        metadata,
        expectations=weighted_sum(weights, members, "expectations"),
        unmitigated=weighted_sum(weights, members, "unmitigated"),
        exact=weighted_sum(weights, members, "exact"),
        expectation_errors=errors,
        measurement_errors=noise,
        error_estimates=weights @ [member.error_estimates for member in members],
        fidelities=weights @ [member.fidelities for member in members],
        shots_by_use=total_shots(member.shots_by_use for member in members),
        warnings=warnings,
        members=tuple(members),
        fit_errors=fit_errors,
    )


def _sampling_errors(curves: np.ndarray, shot_noise: np.ndarray, unseen: np.ndarray) -> np.ndarray:
    """Return the standard error of the curves' mean, if their sum lacks the deviation `unseen`."""
    scatter = np.maximum(standard_error_of_mean(curves), shot_noise)
    return np.hypot(scatter, unseen / len(curves))


def _effect_of_missed(
    missed: MissedJumps, observable: WiredOperator, jump_masks: Sequence[int], times: np.ndarray
) -> np.ndarray:
    """Return, by time, what the jumps that the sample lacks may do to the sum of its curves.

    A jump changes the terms on its qubits, each by at most twice its coefficient. In time it may
    reach any other term.
    """
    supports = [pauli.support for pauli in observable.paulis]
    is_identity = np.array([not support for support in supports], bool)
    met_terms = [np.array([bool(support & mask) for support in supports]) for mask in jump_masks]
    effects = []
    for row, time in enumerate(times):
        sizes = np.where(is_identity, 0, np.abs(observable.observed_coefficients(time)))
        met_sizes = np.array([sizes @ is_met for is_met in met_terms])
        on_any_term = sizes * missed.overall[row]
        on_met_terms = met_sizes * missed.by_operator[row]
        effects.append(float(max([*on_any_term, *on_met_terms], default=0)))
    return np.array(effects)


def _warnings(trajectories: Sequence[Trajectory]) -> tuple[str, ...]:
    """Return one warning for all trajectories, if those that warn matter to the mean."""
    warned = [trajectory for trajectory in trajectories if trajectory.warnings]
    distances = [min(np.nan_to_num(trajectory.distances, nan=1).max(), 1) for trajectory in warned]
    if sum(distances) <= _LIMIT * len(trajectories):
        return ()
    worst = warned[int(np.argmax(distances))]
    return (
        f"{len(warned)} of {len(trajectories)} trajectories warn. The worst: {worst.warnings[0]}",
    )
