"""The last step of a fit in real time: the circuit is given the true state's Loschmidt echo."""

from __future__ import annotations

from vqs_cirq.algorithms.compression.compressor import Compressed, Compressor
from vqs_cirq.simulators.tensors.bricks import Bricks
from vqs_cirq.simulators.tensors.echo import Echo, match_echo
from vqs_cirq.simulators.tensors.mps import Mps

# The relative error of a circuit's echo that is left alone. A judgement: it is well below that at
# which `overlap` warns.
_SLACK = 0.03
# The share by which the right echo may raise a circuit's loss. A judgement: a few hundredths are
# usual, and an echo twenty times too small took a fifth.
_MOST_COST = 0.5
# The iterations that the work limit must allow, and the most that are taken. Of fourteen fits of 40
# and 50 sites, all but one had converged after 40.
_FEWEST_ITERATIONS = 30
_MOST_ITERATIONS = 120
# The fidelity below which a circuit is left alone. A judgement: a true echo would flatter it.
_LEAST_FIDELITY = 0.9


class EchoKeeper:
    """Turns the circuits of one evolution, so that their echo is that of the true state."""

    def __init__(self, compressor: Compressor, first_bricks: Bricks) -> None:
        """Take the fit at the time 0. A circuit's echo is its overlap with that time's circuit."""
        self._compressor = compressor
        self._first_state = compressor.choose_circuit(first_bricks, compressor.source_state).state

    def restore(
        self, bricks: Bricks, best: Compressed, target: Mps, true_echo: Echo
    ) -> tuple[Bricks, Compressed]:
        """Return the circuit with the target's echo, or as it is if that is costly or pointless."""
        compressor = self._compressor
        echo = true_echo.value
        error = self._error(best, echo)
        if best.is_given or best.fidelity < _LEAST_FIDELITY or error <= _SLACK * echo:
            return bricks, best
        # An echo that truncation or rounding has decided is not worth matching.
        if true_echo.relative_error > 1:
            return bricks, best
        fitter = compressor.fitter
        cut = fitter.cut_target(target, best.fit)
        widest = max(cut, self._first_state, key=lambda state: state.bond)
        if not fitter.affords(widest, len(bricks.kinds), _FEWEST_ITERATIONS):
            return bricks, best
        iterations = min(int(fitter.most_iterations(widest, bricks)), _MOST_ITERATIONS)
        matched = match_echo(bricks, cut, self._first_state, echo, iterations)
        rated = compressor.rated(matched, target)
        allowed_loss = max((1 + _MOST_COST) * best.fit, fitter.tolerance)
        if rated.fit > allowed_loss or self._error(rated, echo) > error:
            return bricks, best
        return matched, rated

    def _error(self, found: Compressed, echo: float) -> float:
        return abs(abs(self._first_state.overlap(found.state)) ** 2 - echo)
