"""The mean of many trajectories becomes a result here."""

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
_LIMIT = 0.025


def mean_result(
    found: Sequence[Trajectory],
    times: np.ndarray,
    observables: Observables,
    jump_masks: Sequence[int],
    metadata: dict[str, Any],
) -> Result:
    """Return the mean. Its error is the scatter's, with room for one more jump than was seen.

    Each of `jump_masks` has the wires of one jump operator.
    """
    count, unknown = len(found), np.full(len(times), np.nan)
    curves = np.array([own.expectations for own in found])
    measured = np.linalg.norm([own.measurement_errors for own in found], axis=0) / count
    scatter = curves.std(axis=0, ddof=min(count - 1, 1)) / np.sqrt(count)
    # A small sample may scatter too little by chance. This is the width of Student's distribution.
    scatter *= np.sqrt((count - 1) / (count - 3)) if count > 3 else np.sqrt(3)
    errors = {}
    for k, (name, observable) in enumerate(observables.items()):
        # A jump changes the terms on its own qubits, each by at most twice its coefficient.
        meets = np.array(
            [[bool(p.support & mask) for p in observable.paulis] for mask in jump_masks]
        )
        sizes = [_effect(meets, observable, time) for time in times]
        unseen = np.array(sizes) * (times > 0) / count
        errors[name] = np.hypot(np.maximum(scatter[k], measured[k]), unseen)
    # Growth needs the residual for itself, even where the user has no use for it.
    is_checked, residuals = metadata["residuals"], np.mean([own.residuals for own in found], axis=0)
    distances = np.mean([np.minimum(own.distances, 1) for own in found], axis=0)
    counts = {"parameter_counts": [own.parameters for own in found]}
    return Result.of(
        times,
        metadata | {"jumps": [own.jumps for own in found]} | counts,
        expectations=curves_of(observables, times, curves.mean(axis=0).T),
        expectation_errors=errors,
        measurement_errors=dict(zip(observables, measured, strict=True)),
        residuals=residuals if is_checked else unknown,
        error_estimates=distances if is_checked else unknown,
        shots_by_use=total_shots(own.shots for own in found),
        warnings=_warnings(found),
    )


def _effect(meets: np.ndarray, observable: WiredOperator, time: float) -> float:
    """Return the size of the terms that one jump meets, and at least of any one term."""
    sizes = np.abs(observable.observed_coefficients(time))
    sizes = sizes * [bool(pauli.support) for pauli in observable.paulis]
    return float(max([*sizes, *(sizes @ row for row in meets)], default=0))


def _warnings(found: Sequence[Trajectory]) -> tuple[str, ...]:
    warned = [own for own in found if own.warnings]
    distances = [min(np.nan_to_num(own.distances, nan=1).max(), 1) for own in warned]
    if sum(distances) <= _LIMIT * len(found):
        return ()
    worst = warned[int(np.argmax(distances))]
    return (f"{len(warned)} of {len(found)} trajectories warn. The worst: {worst.warnings[0]}",)
