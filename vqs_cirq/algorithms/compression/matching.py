"""The last step of a quench's fit: the circuit is given the true state's echo and entropies."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from vqs_cirq.algorithms.compression.compressor import Compressed, Compressor
from vqs_cirq.simulators.tensors.bricks import Bricks
from vqs_cirq.simulators.tensors.echo import Echo
from vqs_cirq.simulators.tensors.mps import Mps
from vqs_cirq.simulators.tensors.penalties import (
    ROUGH,
    Cuts,
    EchoPenalty,
    EntropyPenalty,
    Penalty,
    refit_with_penalties,
)

# The relative error of an echo and the error of an entropy that are left alone, and the band into
# which an entropy is brought. Judgements: they are below the errors at which a result warns.
_ECHO_SLACK = 0.03
_ENTROPY_SLACK = 0.027
_ENTROPY_BAND = 0.022
# The share by which all this may raise a circuit's loss. A judgement: a few hundredths are usual.
# An echo twenty times too small took a fifth, and entropies that erred by 0.1 a quarter.
_MOST_COST = 1 / 3
# The fidelity below which a circuit is left alone. A judgement: true values would flatter it.
_LEAST_FIDELITY = 0.9
# The iterations that the work limit must allow, and the most that are taken. Of fourteen fits of 40
# and 50 sites, all but one had converged after 40.
_FEWEST_ITERATIONS = 30
_MOST_ITERATIONS = 100


class Matcher:
    """Turns the circuits of one quench, so that their echo and entropies are the true state's."""

    def __init__(self, compressor: Compressor, first_bricks: Bricks) -> None:
        """Take the fit at the time 0. A circuit's echo is its overlap with that time's circuit."""
        self._compressor = compressor
        self._first_state = compressor.choose_circuit(first_bricks, compressor.source_state).state

    def match(
        self, bricks: Bricks, best: Compressed, target: Mps, echo: Echo
    ) -> tuple[Bricks, Compressed]:
        """Return the circuit with the target's values, or as it is if that would cost too much."""
        if best.is_given or best.fidelity < _LEAST_FIDELITY:
            return bricks, best
        penalties: list[Penalty] = []
        is_echo_off = False
        # An echo that truncation or rounding has decided is not worth matching.
        if echo.relative_error <= 1 and self._iterations(self._first_state, bricks):
            loss = max(best.fit, self._compressor.fitter.tolerance)
            penalties.append(EchoPenalty(bricks, self._first_state, echo.value, loss))
            circuit_echo = abs(self._first_state.overlap(best.state)) ** 2
            is_echo_off = abs(circuit_echo / echo.value - 1) > _ECHO_SLACK

        matched = None
        true_entropies = Cuts(target).entropies
        rough_state = best.state.truncated(ROUGH)
        if np.abs(Cuts(rough_state).entropies - true_entropies).max() > _ENTROPY_SLACK:
            both = [*penalties, EntropyPenalty(true_entropies, _ENTROPY_BAND)]
            matched = self._refit(bricks, best, target, both, contracted=rough_state)
        if matched is None and is_echo_off:
            matched = self._refit(bricks, best, target, penalties, contracted=self._first_state)
        return matched or (bricks, best)

    def _refit(
        self,
        bricks: Bricks,
        best: Compressed,
        target: Mps,
        penalties: Sequence[Penalty],
        contracted: Mps,
    ) -> tuple[Bricks, Compressed] | None:
        """Return the circuit refitted, unless that takes too much work or fidelity.

        Args:
            contracted: The widest state that the penalties contract with the circuit.
        """
        fitter = self._compressor.fitter
        cut = fitter.cut_target(target, best.fit)
        iterations = min(self._iterations(cut, bricks), self._iterations(contracted, bricks))
        if not iterations:
            return None
        refitted = refit_with_penalties(bricks, cut, penalties, iterations)
        rated = self._compressor.rated(refitted, target)
        allowed_loss = max((1 + _MOST_COST) * best.fit, fitter.tolerance)
        return (refitted, rated) if rated.fit <= allowed_loss else None

    def _iterations(self, state: Mps, bricks: Bricks) -> int:
        """Return the iterations that may contract the circuit with a state, or 0 if too few."""
        fitter = self._compressor.fitter
        if not fitter.affords(state, len(bricks.kinds), _FEWEST_ITERATIONS):
            return 0
        return min(int(fitter.most_iterations(state, bricks)), _MOST_ITERATIONS)
