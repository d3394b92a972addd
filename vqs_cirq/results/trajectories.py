"""The result of `evolve_trajectories` at a given depth: a mean that keeps its circuits."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from vqs_cirq.model.state import State
from vqs_cirq.results.analyses import Estimate, checked_order, entropy_of
from vqs_cirq.results.combined import CombinedResult
from vqs_cirq.results.missed_jumps import MissedJumps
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

        A small sample's entropy is too low, which the jackknife corrects to first order. That
        correction counts as an error too: near the greatest entropy the first order of the scatter
        vanishes, and the second, which is all that is left, is as large as the bias.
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
        corrected = float(pseudovalues.mean())

        # A jump that the sample lacks may lead to any state, or purify it as a decay does.
        missed = self._missed_jumps(time)
        likeliest = np.linalg.eigh(total).eigenvectors[:, -1]
        raised = entropy_of_sum(total + missed * np.eye(dimension) / dimension)
        lowered = entropy_of_sum(total + missed * np.outer(likeliest, likeliest.conj()))
        unseen = max(raised - of_all, of_all - lowered)

        scatter = standard_error_of_mean(pseudovalues) + abs(corrected - of_all)
        error = math.hypot(scatter, unseen)
        return Estimate(float(np.clip(corrected, 0, math.log(dimension))), error)

    def _missed_jumps(self, time: float | None) -> float:
        """Return the room for jumps of any operator that the sample lacks, as in the curves."""
        missed = MissedJumps.of(self.metadata, self.times, len(self.metadata["jump_wires"]))
        return float(missed.overall[self._row_at(time)])

    def _mean_of(
        self,
        analysis: Callable[..., Any],
        subject: Any,
        time: float | None,
        keywords: Mapping[str, Any],
    ) -> Estimate:
        """Return the mean of numbers up to 1, with room for the jumps that the sample lacks."""
        samples = self._of_each(analysis, subject, time, keywords)
        # Half of the most that one trajectory can change, as in the curves' errors.
        missed_jump = 0.5 * self._missed_jumps(time) / len(samples)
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
