"""Error propagation for a sampled run: how far the errors of θ̇ have moved each observable.

Nothing here simulates the state. An error δ of the state moves ⟨O⟩ by 2Re⟨(O − ⟨O⟩)ψ|δ⟩, so only
its part along one direction counts. Which one is not known, and so each error is taken per
direction that M resolves. Three independent parts add up to the variance along such a direction.

- Shot noise in θ̇ is new at each step, so it is a random walk.
- The regulariser holds θ̇ back, by the velocity b(t) of `Inversion.shrinkage_bias`. That is much the
  same at the next step, so it first adds up as ∫b dt. But H turns the error made so far away from
  the one now being made, as a spin precesses: at ω = 2·`TimeScale.rate`. Taking their correlation
  to be exp(−∫ω dt) gives the variance of an integrated Ornstein-Uhlenbeck process,

      B(t) = ∫∫ b(s)·b(s′)·exp(−|∫ω dt from s to s′|) ds ds′.

- Adams's method records its prediction of θ, which is off by the correction still to be made.

Where old errors grow or fade at the rate g, the second part follows from Ḃ = 2gB + 2bC and
Ċ = (g − ω)C + b, in which C is the error along the direction that is now being lost.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.special

from vqs_cirq.algorithms.evolution.propagation import Propagation
from vqs_cirq.algorithms.stepping.output import ErrorBudget
from vqs_cirq.model.operators.pauli import IDENTITY
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.symbolic.generator import Generator
from vqs_cirq.symbolic.problem import Problem

# The correlation of two strings' noise, from calibrations and circuits that they share. Matched to
# the scatter of ⟨Z⟩ in Ising quenches of 4 to 20 sites.
_SHARED = 0.2
# The angular frequency of a spin in a field of unit size: under H = Z, X and Y turn at 2.
_PRECESSION = 2


class Drift(NamedTuple):
    """The variances that a run's errors give a Pauli string of mean zero, at each output time.

    Attributes:
        noise: From shot noise in θ̇, and from the last step's correction.
        bias: From the regulariser.
    """

    times: np.ndarray
    noise: np.ndarray
    bias: np.ndarray
    is_mixed: bool

    @classmethod
    def of(
        cls,
        problem: Problem,
        times: np.ndarray,
        budgets: Sequence[ErrorBudget],
        propagation: Propagation,
    ) -> Drift:
        """Return the drift of a run, from the error budget of each interval.

        A step δ along one direction moves ⟨P⟩ by 2δ, or for a mixed state by δ·√Tr P².
        """
        if not any(budget.noise_variance for budget in budgets):
            zeros = np.zeros(len(times))
            return cls(times, noise=zeros, bias=zeros, is_mixed=problem.is_mixed)
        exponents = propagation.exponents if problem.imaginary else _decays(problem, times)
        factor = 2 ** len(problem.system) if problem.is_mixed else 4
        return cls(
            times,
            noise=factor * noise_variances(budgets, exponents),
            bias=factor * bias_variances(budgets, exponents),
            is_mixed=problem.is_mixed,
        )

    @property
    def typical_errors(self) -> np.ndarray:
        """The standard error of such a string."""
        return np.sqrt(self.noise + self.bias)

    def errors(self, observable: WiredOperator, curve: np.ndarray) -> np.ndarray:
        """Return the standard errors of an observable that has been measured as `curve`.

        Its strings share the noise weakly, and all of the bias. In a pure state, the error of a
        string shrinks with its spread √(1 − ⟨P⟩²).
        """
        if not self.noise.any():
            return np.zeros(len(self.times))
        is_identity = np.array([not pauli.support for pauli in observable.paulis], bool)
        coefficients = np.array([observable.observed_coefficients(time) for time in self.times])
        weights = np.abs(coefficients[:, ~is_identity])
        independent = (weights**2).sum(axis=1)
        correlated = weights.sum(axis=1) ** 2
        noise = self.noise * ((1 - _SHARED) * independent + _SHARED * correlated)
        variance = noise + self.bias * correlated
        if not self.is_mixed:
            squares = np.abs(curve - coefficients[:, is_identity].sum(axis=1)) ** 2
            room = np.maximum(1 - squares / (correlated + 1e-300), 0)
            # The true state may have more room than the measured one, by the error itself.
            variance *= np.minimum(room + self.noise + self.bias, 1)
        return np.sqrt(variance)


def noise_variances(budgets: Sequence[ErrorBudget], exponents: np.ndarray) -> np.ndarray:
    """Return the state's variance from shot noise and the pending correction, by output time.

    Each interval multiplies an earlier error by the exponential of its entry in `exponents`.
    """
    walk = 0.0
    variances = [0.0]
    for budget, exponent in zip(budgets, exponents, strict=True):
        added = budget.noise_variance * scipy.special.exprel(2 * exponent)
        walk = walk * np.exp(2 * exponent) + added
        variances.append(walk + budget.pending_variance)
    return np.array(variances)


def bias_variances(budgets: Sequence[ErrorBudget], exponents: np.ndarray) -> np.ndarray:
    """Return B by output time, with b, g and ω taken as constant within each interval."""
    moments = np.array([1.0, 0.0, 0.0])  # 1, C and B.
    variances = [0.0]
    for budget, exponent in zip(budgets, exponents, strict=True):
        lost = budget.shrinkage_bias
        rates = [
            [0, 0, 0],
            [lost, exponent - _PRECESSION * budget.angle, 0],
            [0, 2 * lost, 2 * exponent],
        ]
        moments = scipy.linalg.expm(np.array(rates, float)) @ moments
        variances.append(max(moments[2], 0))
    return np.array(variances)


def _decays(problem: Problem, times: np.ndarray) -> np.ndarray:
    """Return each interval's exponent in real time: dissipation erases errors at its mean rate.

    That is the generator's mean eigenvalue, if it is negative: the weight of 1·ρ·1.
    """
    generator = Generator(problem.dynamics, problem.system) if problem.is_mixed else None
    identity_pair = (IDENTITY, IDENTITY)
    if generator is None or identity_pair not in generator.pairs:
        return np.zeros(len(times) - 1)
    place = generator.pairs.index(identity_pair)
    rates = [generator.weights(time)[place].real for time in times[:-1]]
    return np.minimum(rates, 0) * np.diff(times)
