"""The warnings of a long chain's Loschmidt echo, which is too small for a fidelity to vouch for."""

from __future__ import annotations

import math

from vqs_cirq.model.state import State
from vqs_cirq.results.networks import SystemOnChain
from vqs_cirq.simulators.tensors.dense import SHORT_CHAIN
from vqs_cirq.simulators.tensors.echo import amplitude_error
from vqs_cirq.support.errors import AnsatzWarning, warn

# The relative error of an echo above which the user is warned. A judgement.
_LARGE_ERROR = 0.1


def warn_of_truncation(later: SystemOnChain, start: SystemOnChain, time: float) -> None:
    """Warn if what truncation and time steps have lost leaves the echo in doubt."""
    is_pure = len(later.mps) == len(start.mps) == len(later.sites)
    if not is_pure or later.sites != start.sites or len(later.sites) <= SHORT_CHAIN:
        return
    amplitude = abs(start.mps.overlap(later.mps))
    error = math.hypot(
        amplitude_error(later.mps, start.mps, later.loss),
        amplitude_error(start.mps, later.mps, start.loss),
    )
    if 2 * error > _LARGE_ERROR * amplitude:
        warn(
            f"At t = {time:.3g} the echo {amplitude**2:.3g} may be anything from about "
            f"{max(amplitude - error, 0) ** 2:.2g} to {(amplitude + error) ** 2:.2g}, since the "
            "Schmidt values that were cut from the state matter to so small a number. Lower the "
            "run's tolerance, or raise its bond.",
            AnsatzWarning,
        )


def warn_if_not_true(echo: float, later: State, start: State) -> None:
    """Warn if the circuit's echo is not that of the true state, where a result holds that."""
    if later.true_state is None or start.true_state is None or len(later.qubits) <= SHORT_CHAIN:
        return
    if later.true_state.mps is None or start.true_state.mps is None:
        return
    true_echo = abs(start.true_state.mps.overlap(later.true_state.mps)) ** 2
    if abs(echo - true_echo) > _LARGE_ERROR * true_echo:
        warn(
            f"At t = {later.time:.3g} the circuit's echo is {echo:.3g}, and that of the true state "
            f'{true_echo:.3g}. Give of="true" for the latter, or raise depth.',
            AnsatzWarning,
        )
