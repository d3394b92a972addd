"""The result of `evolve_trajectories` at a given depth: a mean that keeps its circuits."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from vqs_cirq.model.state import State
from vqs_cirq.results.analyses import Estimate, checked_order, entropy_of
from vqs_cirq.results.combined import CombinedResult
from vqs_cirq.results.result import Result
from vqs_cirq.results.stored_curves import decode_curves, encode_curves
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.saving import Content, decode_value, encode_value, register


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class TrajectoryMean(CombinedResult):
    """The mean over trajectories, each of which has a circuit for every time.

    Its state is their mixture, which `measure` takes. The analyses of that state return a `value`
    with its standard `error`, since the trajectories are a sample.

    Attributes:
        members: A `Result` for each trajectory, as `evolve_compressed` gives one.
        fit_errors: By how much the fits have shifted each curve from `exact`, which is the mean of
            the same trajectories' true states. They are a part of `expectation_errors`.
    """

    def state_of_row(self, row: int) -> State:
        """Refuse, since no one circuit prepares the mixture."""
        raise VqsError(
            "This result is a mean over trajectories, and no one circuit prepares its state. "
            "measure takes it whole. For anything else, give one of its .members."
        )

    def reduced_state(self, qubits: Any, time: float | None = None, **keywords: Any) -> Estimate:
        """Return the mixture's density matrix of some qubits, as `Result.reduced_state` does."""
        return self._mean_of(Result.reduced_state, qubits, time, keywords)

    def density_matrix(
        self, particles: int = 1, time: float | None = None, **keywords: Any
    ) -> Estimate:
        """Return the mixture's particle correlations, as `Result.density_matrix` does."""
        return self._mean_of(Result.density_matrix, particles, time, keywords)

    def overlap(self, other: Any = None, time: float | None = None, **keywords: Any) -> Estimate:
        """Return Tr ρσ of the mixture with the start or another state, as `Result.overlap` does."""
        return self._mean_of(Result.overlap, other, time, keywords)

    def entropy(
        self,
        qubits: Any = None,
        time: float | None = None,
        *,
        order: float | None = None,
        **keywords: Any,
    ) -> Estimate:
        """Return the entropy of a few qubits in the mixture, with the jackknife's error.

        A small sample's entropy is too low, which the jackknife corrects to first order.
        """
        order = checked_order(order)
        matrices = self._of_each(Result.reduced_state, qubits, time, keywords)
        count, dimension, _ = matrices.shape
        if count <= dimension:
            raise VqsError(
                f"{count} trajectories are too few for the entropy of a mixture of {dimension} "
                "levels. Name fewer qubits, or ask each of the .members for its entanglement."
            )

        def entropy_of_sum(matrix: np.ndarray) -> float:
            return entropy_of(np.linalg.eigvalsh(matrix / np.trace(matrix)), order)

        total = matrices.sum(axis=0)
        of_all = entropy_of_sum(total)
        without_one = np.array([entropy_of_sum(total - matrix) for matrix in matrices])
        pseudovalues = count * of_all - (count - 1) * without_one
        # A jump that the sample lacks may lead to any state.
        with_any_state = entropy_of_sum(total + np.eye(dimension) / dimension)
        missed_jump = with_any_state - of_all if self._may_have_jumped(time) else 0
        error = np.hypot(standard_error_of_mean(pseudovalues), missed_jump)
        return Estimate(float(pseudovalues.mean()), float(error))

    def _may_have_jumped(self, time: float | None) -> bool:
        return bool(self.times[self._row_at(time)] > 0)

    def _mean_of(
        self,
        analysis: Callable[..., Any],
        subject: Any,
        time: float | None,
        keywords: Mapping[str, Any],
    ) -> Estimate:
        """Return the mean of numbers up to 1, with room for one more jump than was seen."""
        samples = self._of_each(analysis, subject, time, keywords)
        # Half of the most that one trajectory can change, as in the curves' errors.
        missed_jump = 0.5 / len(samples) if self._may_have_jumped(time) else 0
        error = np.hypot(standard_error_of_mean(samples), missed_jump)
        # One sample tells nothing of its error.
        return Estimate(samples.mean(axis=0), error if len(samples) > 1 else error + np.nan)

    def _of_each(
        self,
        analysis: Callable[..., Any],
        subject: Any,
        time: float | None,
        keywords: Mapping[str, Any],
    ) -> np.ndarray:
        answers = [analysis(member, subject, time, **keywords) for member in self.members]
        # The scatter of measured values holds their shot noise already.
        return np.array([a.value if isinstance(a, Estimate) else a for a in answers])


def standard_error_of_mean(samples: np.ndarray) -> np.ndarray:
    """Return the standard error of the mean over the first axis."""
    count = len(samples)
    scatter = samples.std(axis=0, ddof=min(count - 1, 1)) / np.sqrt(count)
    # A small sample may scatter too little by chance. This is the width of Student's distribution.
    student_width = np.sqrt((count - 1) / (count - 3)) if count > 3 else np.sqrt(3)
    return scatter * student_width


def _encode(mean: TrajectoryMean) -> Content:
    return {
        **encode_curves(mean),
        "members": encode_value(list(mean.members)),
        "fit_errors": encode_value(dict(mean.fit_errors)),
    }


def _decode(content: Content) -> TrajectoryMean:
    mean = TrajectoryMean(
        **decode_curves(content),
        members=tuple(decode_value(content["members"])),
        fit_errors=dict(decode_value(content["fit_errors"])),
    )
    if not mean.has_whole_members:
        raise ValueError("a trajectory is missing")
    return mean


register("mean of trajectories", TrajectoryMean, _encode, _decode)
