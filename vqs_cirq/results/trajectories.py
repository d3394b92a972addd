"""The result of `evolve_trajectories` at a given depth: a mean that keeps its circuits."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self

import numpy as np
import scipy.special

from vqs_cirq.model.state import State
from vqs_cirq.results.analyses import Estimate
from vqs_cirq.results.result import Result
from vqs_cirq.results.stored_curves import decode_curves, encode_curves
from vqs_cirq.support.checks import positive
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.saving import Content, decode_value, encode_value, register


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class TrajectoryMean(Result):
    """The mean over trajectories, each of which has a circuit for every time.

    Its state is their mixture, which `measure` takes. The analyses of that state return a `value`
    with its standard `error`, since the trajectories are a sample.

    Attributes:
        members: A `Result` for each trajectory, as `evolve_compressed` gives one.
        fit_errors: By how much the fits have shifted each curve from `exact`, which is the mean of
            the same trajectories' true states. They are a part of `expectation_errors`.
    """

    members: tuple[Result, ...] = ()
    fit_errors: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)

    def select(self, rows: Iterable[int]) -> Self:
        """Return the result with just these rows, in each trajectory too."""
        rows = list(rows)
        return dataclasses.replace(
            super().select(rows),
            members=tuple(member.select(rows) for member in self.members),
            fit_errors={name: errors[rows] for name, errors in self.fit_errors.items()},
        )

    def state_of_row(self, row: int) -> State:
        """Refuse, since no one circuit prepares the mixture."""
        raise VqsError(
            "This result is a mean over trajectories, and no one circuit prepares its state. "
            "measure takes it whole. For anything else, give one of its .members."
        )

    def reduced_state(self, *arguments: Any, **keywords: Any) -> Estimate:
        """Return the mixture's density matrix of some qubits, as `Result.reduced_state` does."""
        return _mean_of(self._of_each(Result.reduced_state, arguments, keywords))

    def density_matrix(self, *arguments: Any, **keywords: Any) -> Estimate:
        """Return the mixture's particle correlations, as `Result.density_matrix` does."""
        return _mean_of(self._of_each(Result.density_matrix, arguments, keywords))

    def overlap(self, *arguments: Any, **keywords: Any) -> Estimate:
        """Return Tr ρσ of the mixture with the start or another state, as `Result.overlap` does."""
        return _mean_of(self._of_each(Result.overlap, arguments, keywords))

    def entropy(
        self, qubits: Any = None, *arguments: Any, order: float | None = None, **keywords: Any
    ) -> Estimate:
        """Return the entropy of a few qubits in the mixture, with the jackknife's error.

        A small sample's entropy is too low, which the jackknife corrects to first order.
        """
        order = 1.0 if order is None else positive("order", order)
        matrices = self._of_each(Result.reduced_state, (qubits, *arguments), keywords)
        count, dimension, _ = matrices.shape
        if count <= dimension:
            raise VqsError(
                f"{count} trajectories are too few for the entropy of a mixture of {dimension} "
                "levels. Name fewer qubits, or ask each of the .members for its entanglement."
            )
        total = matrices.sum(axis=0)
        without_one = _entropies((total - matrices) / (count - 1), order)
        value = count * _entropies(total / count, order) - (count - 1) * without_one.mean()
        return Estimate(float(value), float(without_one.std() * np.sqrt(count - 1)))

    def _of_each(
        self, analysis: Callable[..., Any], arguments: tuple[Any, ...], keywords: Mapping[str, Any]
    ) -> np.ndarray:
        answers = [analysis(member, *arguments, **keywords) for member in self.members]
        # The scatter of measured values holds their shot noise already.
        return np.array([a.value if isinstance(a, Estimate) else a for a in answers])


def standard_error_of_mean(samples: np.ndarray) -> np.ndarray:
    """Return the standard error of the mean over the first axis."""
    count = len(samples)
    scatter = samples.std(axis=0, ddof=min(count - 1, 1)) / np.sqrt(count)
    # A small sample may scatter too little by chance. This is the width of Student's distribution.
    student_width = np.sqrt((count - 1) / (count - 3)) if count > 3 else np.sqrt(3)
    return scatter * student_width


def _mean_of(samples: np.ndarray) -> Estimate:
    """Return the mean. One sample tells nothing of its error."""
    error = standard_error_of_mean(samples)
    return Estimate(samples.mean(axis=0), error if len(samples) > 1 else error + np.nan)


def _entropies(matrices: np.ndarray, order: float) -> np.ndarray:
    weights = np.maximum(np.linalg.eigvalsh(matrices), 0)
    if order == 1:
        return scipy.special.entr(weights).sum(axis=-1)
    return np.log((weights**order).sum(axis=-1)) / (1 - order)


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
    has_all_times = (
        isinstance(member, Result) and np.array_equal(member.times, mean.times)
        for member in mean.members
    )
    if not mean.members or not all(has_all_times):
        raise ValueError("a trajectory is missing")
    return mean


register("mean of trajectories", TrajectoryMean, _encode, _decode)
