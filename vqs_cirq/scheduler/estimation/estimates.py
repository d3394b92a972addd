"""The means of a plan's circuits become results here, with error bars and without bias.

Each circuit's spread gives random draws δ of its error. The formula is evaluated at x + δ and at
x − δ. The odd part is a draw of the result's error. The even part is the bias that a product of
two estimates from the same shots has, and it is subtracted.

That is a parametric bootstrap with antithetic draws.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from vqs_cirq.backend.draws import SparseDraws, unpacked
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.scheduler.estimation.readings import Means
from vqs_cirq.symbolic.formulas.formula import Formula, Outputs

# An error bar from n draws is itself uncertain by 1/√(2n): from 4% to 9%.
_MOST_DRAWS, _FEWEST_DRAWS = 256, 64
# Fewer draws are taken where they would make arrays larger than this.
_MOST_ENTRIES = 4_000_000
# A circuit's share of the shots needs only a rough variance, which is also averaged over steps.
_DRAWS_FOR_A_SHARE = (2, 16)
# An error that is less than this share of the others adds under an eighth to the error bar.
_NOTABLE = 0.5


class Resampled(NamedTuple):
    """A value, its standard error, and draws of its error along a first axis.

    Attributes:
        is_doubted: Whether a guessed damping makes a notable part of any of the errors.
    """

    value: np.ndarray
    error: np.ndarray
    deviations: Any
    is_doubted: bool = False

    @classmethod
    def of(cls, value: np.ndarray, deviations: np.ndarray) -> Resampled:
        """Return the estimate with the error that the draws give."""
        error = np.sqrt(np.mean(np.abs(deviations) ** 2, axis=0))
        return cls(value, np.where(error > 1e-13 * np.abs(value), error, 0.0), deviations)


class Estimator:
    """This sends the means of every circuit of a plan, at one point, through its formula."""

    def __init__(
        self,
        plan: Plan,
        formula: Formula,
        point: tuple[np.ndarray, float],
        circuits: Sequence[Means],
        drift: float = 0.0,
    ) -> None:
        """Take the means, which may all have moved together by the share `drift`."""
        self._plan, self._formula, self._point = plan, formula, point
        self._circuits, self._drift = circuits, drift
        self.shots = np.array([means.shots for means in circuits])
        self._starts = np.cumsum([0, *(len(means.values) for means in circuits)])
        total = self._starts[-1]
        self._means = _joined(means.values for means in circuits)
        unsure = (np.hypot(own.divisor_errors * own.values, own.leftover) for own in circuits)
        self._systematic = _joined(unsure)
        self._doubt = _joined(np.broadcast_to(m.doubt, m.values.shape) for m in circuits)
        divisors = _joined(means.divisors for means in circuits)

        uses = [n.uses + [start, 0] for n, start in zip(plan.natives, self._starts, strict=False)]
        readings, parts = np.vstack([np.zeros((0, 2), int), *uses]).T
        scales = _joined(native.scales for native in plan.natives)
        shots = np.repeat(self.shots, np.diff(self._starts))[readings]
        weights = shots / np.bincount(parts, shots)[parts] if len(parts) else shots
        self._pooling = scipy.sparse.csr_array(
            (weights * scales / divisors[readings], (parts, readings)),
            shape=(len(plan.assembly.part_terms), total),
        )
        entries = len(point[0]) ** 2 if formula.entries is None else len(formula.entries)
        size = max(total, len(plan.assembly.constants), entries)
        self._draws = int(np.clip(_MOST_ENTRIES // size, _FEWEST_DRAWS, _MOST_DRAWS))

    def _results(self, readings: np.ndarray) -> Outputs:
        terms = self._plan.assembly.terms((self._pooling @ readings.T).T)
        return self._formula.packed(terms, *self._point)

    def _shot_noise(self, number: int, draws: int, generator: np.random.Generator) -> np.ndarray:
        spread = self._circuits[number].spread
        return _signs(generator, draws, len(spread)) @ spread

    def estimates(self, generator: np.random.Generator) -> list[Resampled]:
        """Return each of the formula's results."""
        draws = self._draws
        errors = _signs(generator, draws, len(self._means)) * self._systematic
        if self._drift:
            errors += _signs(generator, draws, 1) * (self._drift * self._means)
        # One qubit's readout calibration errs alike in every circuit.
        shared = {qubit: _signs(generator, draws, 2) for qubit in self._plan.qubits}
        for number, native in enumerate(self._plan.natives):
            own = errors[:, self._starts[number] : self._starts[number + 1]]
            own += self._shot_noise(number, draws, generator)
            if self._circuits[number].shifts.any():
                signs = [shared[native.shape.qubits[q]] for _, q in native.shape.columns]
                own += np.hstack(signs) @ self._circuits[number].shifts
        rows = self._means + np.vstack([np.zeros_like(errors[:1]), errors, -errors])
        found = []
        for result in self._results(rows):
            above, below = result[1 : draws + 1], result[draws + 1 :]
            even = (above + below) / 2
            bias = even.mean(axis=0) - result[0]
            # The even part's scatter keeps an error bar alive where the slope happens to vanish.
            deviations = (above - below) / 2 + even - even.mean(axis=0)
            found.append(Resampled.of(result[0] - bias, deviations))
        if self._doubt.any():
            found = self._with_doubt(found, generator)
        if (entries := self._formula.entries) is not None:
            value, error = (unpacked(own, entries, len(found[1].value)) for own in found[0][:2])
            deviations = self._matrices(found[0].deviations, len(value))
            found[0] = Resampled(value, error, deviations, found[0].is_doubted)
        return found

    def _with_doubt(
        self, found: list[Resampled], generator: np.random.Generator
    ) -> list[Resampled]:
        """Add the error of guessed dampings. It is no noise, so it has no bias to subtract."""
        draws = self._draws
        # Guesses err much alike, so that a sum of readings does not average their errors out.
        signs = _signs(generator, draws, 1) + _signs(generator, draws, len(self._doubt))
        errors = signs * self._doubt / np.sqrt(2)
        results = self._results(self._means + np.vstack([errors, -errors]))
        widened = []
        for before, result in zip(found, results, strict=True):
            doubt = Resampled.of(before.value, (result[:draws] - result[draws:]) / 2)
            total = Resampled.of(before.value, before.deviations + doubt.deviations)
            is_doubted = bool((doubt.error > _NOTABLE * before.error).any())
            widened.append(total._replace(is_doubted=is_doubted))
        return widened

    def _matrices(self, draws: np.ndarray, size: int) -> np.ndarray | SparseDraws:
        entries = self._formula.entries
        return draws if entries is None else SparseDraws(draws, entries, size)

    def variances(
        self, loss: Callable[..., np.ndarray], generator: np.random.Generator
    ) -> np.ndarray:
        """Return what one shot of each circuit adds to `loss`, a quadratic form of the errors."""
        count = len(self._circuits)
        draws = int(np.clip(4 * self._draws // count, *_DRAWS_FOR_A_SHARE))
        step = max(2 * self._draws // draws, 1)
        found = []
        for first in range(0, count, step):
            numbers = range(first, min(first + step, count))
            rows = np.tile(self._means, (len(numbers) * draws + 1, 1))
            for k, number in enumerate(numbers):
                first_row = 1 + k * draws
                readings = slice(self._starts[number], self._starts[number + 1])
                own = rows[first_row : first_row + draws, readings]
                own += self._shot_noise(number, draws, generator)
            matrices, vectors = (result[1:] - result[0] for result in self._results(rows)[:2])
            losses = loss(self._matrices(matrices, vectors.shape[1]), vectors)
            found.append(losses.reshape(len(numbers), draws).mean(axis=1))
        return np.concatenate(found) * self.shots


def _joined(arrays: Iterable[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.zeros(0), *arrays])


def _signs(generator: np.random.Generator, rows: int, columns: int) -> np.ndarray:
    bits = np.unpackbits(np.frombuffer(generator.bytes(-(-rows * columns // 8)), np.uint8))
    return 1.0 - 2.0 * bits[: rows * columns].reshape(rows, columns)
