"""A parametric bootstrap with antithetic draws: from the means of a plan's circuits to results.

It gives each result a standard error, and removes its bias. Each circuit's covariance gives random
draws δ of the error of its means x. The formula f is evaluated at x + δ and at x − δ:

    odd part   (f(x + δ) − f(x − δ))/2           a draw of the result's error
    even part  (f(x + δ) + f(x − δ))/2 − f(x)    a draw of its bias

The bias is that of a product of two estimates from the same shots, and it is subtracted.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from vqs_cirq.backend.draws import SparseDraws, unpack_matrices
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.scheduler.estimation.readings import Means
from vqs_cirq.symbolic.formulas.formula import Formula, Outputs
from vqs_cirq.symbolic.formulas.observation import ObservationFormula

# The most and the fewest draws. A standard error from n draws is itself uncertain by 1/√(2n):
# by 4% with the most,
_MOST_DRAWS = 256
# and by 9% with the fewest.
_FEWEST_DRAWS = 64
# Fewer than the most are taken where they would make arrays of more entries than this. A judgement:
# such an array of real numbers takes 32 MB.
_MOST_ENTRIES = 4_000_000
# The fewest and the most draws for one circuit's share of the shots. A judgement: that needs only
# a rough variance, which is also averaged over steps.
_DRAWS_FOR_A_SHARE = (2, 16)
# An error is notable above this share of the others. A smaller one adds under an eighth to the
# error bar, since √(1 + 0.5²) = 1.118.
_NOTABLE = 0.5
# A standard error below this share of its value is rounding, and is reported as 0.
_ROUNDING = 1e-13


class Resampled(NamedTuple):
    """A value, its standard error, and draws of its error along a first axis.

    Attributes:
        is_doubted: For each entry, whether a guess makes a notable part of its error.
    """

    value: np.ndarray
    error: np.ndarray
    deviations: Any
    is_doubted: np.ndarray | bool = False

    @classmethod
    def of(cls, value: np.ndarray, deviations: np.ndarray) -> Resampled:
        """Return the estimate with the standard error that the draws give."""
        error = np.sqrt(np.mean(np.abs(deviations) ** 2, axis=0))
        error = np.where(error > _ROUNDING * np.abs(value), error, 0.0)
        return cls(value, error, deviations)


class Resampler:
    """The bootstrap of a plan's formula, from the means of all its circuits at one point."""

    def __init__(
        self,
        plan: Plan,
        formula: Formula,
        point: tuple[np.ndarray, float],
        circuits: Sequence[Means],
        drift: float = 0.0,
    ) -> None:
        """Gather the readings of all circuits into one vector.

        Args:
            plan: The plan that was measured.
            formula: What turns its terms into results.
            point: The parameter values and the time.
            circuits: The means of each of the plan's circuits.
            drift: The share by which all the means may have moved together.
        """
        self._plan = plan
        self._formula = formula
        self._point = point
        self._circuits = circuits
        self._drift = drift
        self.shots = np.array([means.shots for means in circuits])
        self._starts = np.cumsum([0, *(len(means.values) for means in circuits)])
        self._means = _concatenate(means.values for means in circuits)
        self._systematic_errors = _concatenate(
            np.hypot(means.divisor_errors * means.values, means.leftover) for means in circuits
        )
        self._doubt = _concatenate(
            np.broadcast_to(means.doubt, means.values.shape) for means in circuits
        )
        self._pooling = self._make_pooling()
        self._draws = self._choose_draws()

    def _make_pooling(self) -> scipy.sparse.csr_array:
        """Return the matrix from readings to the parts of the plan's terms.

        It undoes each reading's damping, and weighs the readings of one part by their shots.
        """
        natives = self._plan.natives
        # Each use is a pair (reading, part), and a circuit counts its readings from 0.
        uses = [native.uses + [self._starts[number], 0] for number, native in enumerate(natives)]
        readings, parts = np.vstack([np.zeros((0, 2), int), *uses]).T
        scales = _concatenate(native.scales for native in natives)
        divisors = _concatenate(means.divisors for means in self._circuits)
        shots = np.repeat(self.shots, np.diff(self._starts))[readings]
        weights = shots / np.bincount(parts, shots)[parts] if len(parts) else shots
        return scipy.sparse.csr_array(
            (weights * scales / divisors[readings], (parts, readings)),
            shape=(len(self._plan.assembly.part_terms), self._starts[-1]),
        )

    def _choose_draws(self) -> int:
        """Return as many draws as the largest array leaves room for."""
        parameters, _ = self._point
        entries = self._formula.entries
        matrix_entries = len(parameters) ** 2 if entries is None else len(entries)
        largest = max(len(self._means), len(self._plan.assembly.constants), matrix_entries)
        return int(np.clip(_MOST_ENTRIES // largest, _FEWEST_DRAWS, _MOST_DRAWS))

    def _readings_of(self, circuit: int) -> slice:
        """Return where a circuit's readings are, among those of all circuits."""
        return slice(self._starts[circuit], self._starts[circuit + 1])

    def _evaluate(self, readings: np.ndarray) -> Outputs:
        """Return the formula's results for each row of readings."""
        parts = (self._pooling @ readings.T).T
        terms = self._plan.assembly.terms(parts)
        parameters, time = self._point
        return self._formula.packed(terms, parameters, time)

    def unmitigated(self) -> list[np.ndarray]:
        """Return the formula's results for the readings as the sampler gave them."""
        readings = [means.unmitigated[None] for means in self._circuits]
        return [result[0] for result in self._results(readings)]

    def first_results(self, readings: Sequence[np.ndarray]) -> np.ndarray:
        """Return the formula's first result for each circuit's rows of readings, as they stand."""
        return self._results(readings)[0]

    def _results(self, readings: Sequence[np.ndarray]) -> Outputs:
        divisors = _concatenate(means.divisors for means in self._circuits)
        rows = np.hstack(readings) if readings else np.zeros((1, 0))
        return self._evaluate(rows * divisors)

    def _draw_shot_noise(
        self, circuit: int, draws: int, generator: np.random.Generator
    ) -> np.ndarray:
        spread = self._circuits[circuit].spread
        return _draw_signs(generator, draws, len(spread)) @ spread

    def _draw_errors(self, generator: np.random.Generator) -> np.ndarray:
        """Draw the errors of all readings, by (draw, reading)."""
        draws = self._draws
        errors = _draw_signs(generator, draws, len(self._means)) * self._systematic_errors
        if self._drift:
            errors += _draw_signs(generator, draws, 1) * (self._drift * self._means)
        # One qubit's readout calibration errs alike in every circuit.
        readout_signs = {qubit: _draw_signs(generator, draws, 2) for qubit in self._plan.qubits}
        for circuit, native in enumerate(self._plan.natives):
            readings = self._readings_of(circuit)
            errors[:, readings] += self._draw_shot_noise(circuit, draws, generator)
            shifts = self._circuits[circuit].shifts
            if shifts.any():
                shape = native.shape
                signs = [readout_signs[shape.qubits[qubit]] for _, qubit in shape.columns]
                errors[:, readings] += np.hstack(signs) @ shifts
        return errors

    def estimates(self, generator: np.random.Generator) -> list[Resampled]:
        """Return each of the formula's results, with its bias removed."""
        draws = self._draws
        errors = self._draw_errors(generator)
        no_error = np.zeros_like(errors[:1])
        estimates = []
        for result in self._evaluate(self._means + np.vstack([no_error, errors, -errors])):
            central = result[0]
            above = result[1 : draws + 1]
            below = result[draws + 1 :]
            even = (above + below) / 2
            even_mean = even.mean(axis=0)
            bias = even_mean - central
            # The even part's scatter keeps an error bar alive where the slope happens to vanish.
            deviations = (above - below) / 2 + even - even_mean
            estimates.append(Resampled.of(central - bias, deviations))
        if self._doubt.any():
            estimates = self._add_doubt(estimates, generator)
        if self._formula.name == ObservationFormula.name:
            estimates[0] = self._add_resolution(estimates[0], generator)
        entries = self._formula.entries
        if entries is not None:
            # The formula gives only those entries of M that can differ from 0.
            matrix, vector = estimates[:2]
            size = len(vector.value)
            estimates[0] = matrix._replace(
                value=unpack_matrices(matrix.value, entries, size),
                error=unpack_matrices(matrix.error, entries, size),
                deviations=SparseDraws(matrix.deviations, entries, size),
            )
        return estimates

    def _add_resolution(self, values: Resampled, generator: np.random.Generator) -> Resampled:
        """Add an error for each reading on which all shots agree, since the next one might not."""
        # One shot of the other sign would move the mean by 2/shots.
        steps = _concatenate(
            ~(np.abs(means.spread) > _ROUNDING).any(axis=0) * 2 / means.shots
            for means in self._circuits
        )
        if not steps.any():
            return values
        errors = _draw_signs(generator, self._draws, len(steps)) * steps
        above, below = np.split(self._evaluate(self._means + np.vstack([errors, -errors]))[0], 2)
        widened = Resampled.of(values.value, values.deviations + (above - below) / 2)
        return widened._replace(is_doubted=values.is_doubted)

    def _add_doubt(
        self, estimates: list[Resampled], generator: np.random.Generator
    ) -> list[Resampled]:
        """Add the error of guessed dampings. It is no noise, so it has no bias to subtract."""
        draws = self._draws
        # Guesses err much alike, so that a sum of readings does not average their errors out.
        common_signs = _draw_signs(generator, draws, 1)
        separate_signs = _draw_signs(generator, draws, len(self._doubt))
        errors = (common_signs + separate_signs) * self._doubt / np.sqrt(2)
        results = self._evaluate(self._means + np.vstack([errors, -errors]))
        widened = []
        for estimate, result in zip(estimates, results, strict=True):
            doubt = Resampled.of(estimate.value, (result[:draws] - result[draws:]) / 2)
            total = Resampled.of(estimate.value, estimate.deviations + doubt.deviations)
            is_doubted = doubt.error > _NOTABLE * estimate.error
            widened.append(total._replace(is_doubted=is_doubted))
        return widened

    def variances(
        self, loss: Callable[..., np.ndarray], generator: np.random.Generator
    ) -> np.ndarray:
        """Return what one shot of each circuit adds to `loss`, a quadratic form of (δM, δV)."""
        count = len(self._circuits)
        fewest, most = _DRAWS_FOR_A_SHARE
        draws = int(np.clip(4 * self._draws // count, fewest, most))
        # A chunk of circuits has as many rows as `estimates` evaluates at once.
        chunk = max(2 * self._draws // draws, 1)
        losses = []
        for first in range(0, count, chunk):
            circuits = range(first, min(first + chunk, count))
            losses.append(self._mean_losses(circuits, draws, loss, generator))
        return np.concatenate(losses) * self.shots

    def _mean_losses(
        self,
        circuits: range,
        draws: int,
        loss: Callable[..., np.ndarray],
        generator: np.random.Generator,
    ) -> np.ndarray:
        """Return the mean loss that the shot noise of each of these circuits causes by itself."""
        # Row 0 has no noise. Then come `draws` rows for each circuit.
        rows = np.tile(self._means, (len(circuits) * draws + 1, 1))
        for place, circuit in enumerate(circuits):
            first_row = 1 + place * draws
            noise = self._draw_shot_noise(circuit, draws, generator)
            rows[first_row : first_row + draws, self._readings_of(circuit)] += noise
        matrices, vectors = self._evaluate(rows)[:2]
        matrix_errors: Any = matrices[1:] - matrices[0]
        vector_errors = vectors[1:] - vectors[0]
        if self._formula.entries is not None:
            matrix_errors = SparseDraws(matrix_errors, self._formula.entries, vectors.shape[1])
        losses = loss(matrix_errors, vector_errors)
        return losses.reshape(len(circuits), draws).mean(axis=1)


def _concatenate(arrays: Iterable[np.ndarray]) -> np.ndarray:
    """Concatenate vectors, of which there may be none."""
    return np.concatenate([np.zeros(0), *arrays])


def _draw_signs(generator: np.random.Generator, rows: int, columns: int) -> np.ndarray:
    """Draw a matrix of independent signs ±1, from one random bit each."""
    count = rows * columns
    random_bytes = np.frombuffer(generator.bytes((count + 7) // 8), np.uint8)
    bits = np.unpackbits(random_bytes)[:count]
    return 1.0 - 2.0 * bits.reshape(rows, columns)
