"""The mean over trajectories, with its standard error, as a `Result`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from vqs_cirq.algorithms.jumps.trajectory import Trajectory
from vqs_cirq.backend.protocol import Observables
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.results.curves import curves_of, total_shots
from vqs_cirq.results.result import Result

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
    """Return the mean. Its error is the scatter's, with room for one more jump than was seen.

    Each of `jump_masks` has the wires of one jump operator.
    """
    count = len(trajectories)
    curves = np.array([trajectory.expectations for trajectory in trajectories])
    unmitigated = np.mean([trajectory.unmitigated for trajectory in trajectories], axis=0)
    single_errors = [trajectory.measurement_errors for trajectory in trajectories]
    measurement_errors = np.linalg.norm(single_errors, axis=0) / count
    sampling_errors = np.maximum(_standard_errors(curves), measurement_errors)
    errors = {}
    for k, (name, observable) in enumerate(observables.items()):
        missed_jump = np.where(times > 0, _jump_effects(observable, jump_masks, times), 0) / count
        errors[name] = np.hypot(sampling_errors[k], missed_jump)

    # Growth needs the residual for itself, even where the user has no use for it.
    if metadata["residuals"]:
        residuals = np.mean([trajectory.residuals for trajectory in trajectories], axis=0)
        capped = [np.minimum(trajectory.distances, 1) for trajectory in trajectories]
        distances = np.mean(capped, axis=0)
    else:
        residuals = np.full(len(times), np.nan)
        distances = np.full(len(times), np.nan)

    whole_metadata = {
        **metadata,
        "jumps": [trajectory.jumps for trajectory in trajectories],
        "parameter_counts": [trajectory.parameters for trajectory in trajectories],
    }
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


def _standard_errors(curves: np.ndarray) -> np.ndarray:
    """Return the standard error of the mean over the first axis."""
    count = len(curves)
    scatter = curves.std(axis=0, ddof=min(count - 1, 1)) / np.sqrt(count)
    # A small sample may scatter too little by chance. This is the width of Student's distribution.
    student_width = np.sqrt((count - 1) / (count - 3)) if count > 3 else np.sqrt(3)
    return scatter * student_width


def _jump_effects(
    observable: WiredOperator, jump_masks: Sequence[int], times: np.ndarray
) -> np.ndarray:
    """Return, by time, the size of the terms that one jump meets, and at least of any one term.

    A jump changes the terms on its qubits, each by at most twice its coefficient.
    """
    supports = [pauli.support for pauli in observable.paulis]
    is_identity = np.array([not support for support in supports], bool)
    met_terms = [np.array([bool(support & mask) for support in supports]) for mask in jump_masks]
    effects = []
    for time in times:
        sizes = np.where(is_identity, 0, np.abs(observable.observed_coefficients(time)))
        met_sizes = [sizes @ is_met for is_met in met_terms]
        effects.append(float(max([*sizes, *met_sizes], default=0)))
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
