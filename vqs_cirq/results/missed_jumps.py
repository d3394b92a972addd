"""The jumps that a sample of trajectories lacks by chance, for which its error bars leave room.

A jump operator L is expected to act Λ = ∫⟨L†L⟩ dt times, summed over the trajectories, and has
acted N times. If N < Λ, the scatter of the sample lacks the variance of Λ − N jumps. What they
would have done is known only from the N that were seen, so the share 1/(N + 1) of them is taken to
have the largest effect that a jump can have. That share vanishes once many jumps have been seen.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np


class MissedJumps(NamedTuple):
    """By time, the standard deviation that is lacking, in halves of one jump's largest effect.

    It is at least 1, since a rare jump may be missing from any sample, and 0 at the start.

    Attributes:
        by_operator: For each jump operator, along a second axis.
        overall: For the jumps of all operators, counted together.
    """

    by_operator: np.ndarray
    overall: np.ndarray

    @classmethod
    def of(cls, metadata: Mapping[str, Any], times: np.ndarray, operators: int) -> MissedJumps:
        """Return those of the mean with this metadata, at some of its times."""
        seen = np.zeros((len(times), operators))
        for jumps in metadata["jumps"]:
            for time, operator in jumps:
                seen[times >= time, int(operator)] += 1
        expected = np.zeros_like(seen)
        if record := metadata.get("expected_jumps"):
            expected = np.array(record["counts"])[np.searchsorted(record["times"], times)]
        has_begun = times > 0
        return cls(
            by_operator=_lacking_deviation(expected, seen) * has_begun[:, None],
            overall=_lacking_deviation(expected.sum(axis=1), seen.sum(axis=1)) * has_begun,
        )


def record_of_expected(times: np.ndarray, each: Sequence[Any]) -> dict[str, Any]:
    """Return `metadata["expected_jumps"]`, from each trajectory's Λ by time and operator."""
    # It has its own times, since a selection of a result's rows keeps the metadata whole.
    return {"times": times.tolist(), "counts": np.sum(each, axis=0).tolist()}


def _lacking_deviation(expected: np.ndarray, seen: np.ndarray) -> np.ndarray:
    unknown = np.maximum(expected - seen, 0) / (seen + 1)
    return np.maximum(2 * np.sqrt(unknown), 1)
