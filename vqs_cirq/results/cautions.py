"""Warnings of a quench's echo and entropy, which a high fidelity does not vouch for.

They are for chains of more than ten sites. On a shorter one the echo is not exponentially small,
and the run itself warns at a higher fidelity.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from vqs_cirq.results.networks import SystemOnChain
from vqs_cirq.simulators.tensors.dense import SHORT_CHAIN
from vqs_cirq.simulators.tensors.echo import Echo
from vqs_cirq.support.errors import AnsatzWarning, warn

# The relative error of an echo above which the user is warned. A judgement.
_LARGE_ECHO_ERROR = 0.1
# The error of an entropy above which the user is warned. A judgement: the effective number of
# Schmidt states is then 3% off.
_LARGE_ENTROPY_ERROR = 0.03


def is_long_quench(metadata: Mapping[str, Any], sites: int) -> bool:
    """Tell whether a run is of the kind that gets these warnings."""
    # Any other dynamics may leave the start's sector, and then its echo rightly vanishes.
    return metadata.get("problem", {}).get("dynamics") == "RealTime" and sites > SHORT_CHAIN


def check_truncation(later: SystemOnChain, start: SystemOnChain, time: float) -> None:
    """Warn if what truncation and time steps have lost leaves the echo of two states in doubt."""
    is_pure = len(later.mps) == len(start.mps) == len(later.sites)
    if is_pure and later.sites == start.sites:
        echo = Echo.between(later.mps, start.mps, losses=(later.loss, start.loss))
        if echo.relative_error > _LARGE_ECHO_ERROR:
            _warn_of_range(echo, time)


def check_echo_of_circuit(value: float, metadata: Mapping[str, Any], time: float) -> None:
    """Warn unless the circuit's echo is known to be near the true one, if the run has that."""
    recorded = {at: Echo(*numbers) for at, *numbers in metadata.get("true_echoes", ())}
    true = recorded.get(time)
    if true is None:
        return
    if true.relative_error > _LARGE_ECHO_ERROR:
        _warn_of_range(true, time)
    elif abs(value - true.value) > _LARGE_ECHO_ERROR * true.value:
        warn(
            f"At t = {time:.3g} the circuit's echo is {value:.3g}, and that of the true state "
            f'{true.value:.3g}. Give of="true" for the latter, or raise depth.',
            AnsatzWarning,
        )


def check_entropy_of_circuit(value: float, true_value: float, time: float) -> None:
    """Warn if the circuit's entropy is far from the true state's."""
    if abs(value - true_value) > _LARGE_ENTROPY_ERROR:
        warn(
            f"At t = {time:.3g} the circuit's entropy is {value:.4g}, and that of the true state "
            f'{true_value:.4g}. Give of="true" for the latter, or raise depth.',
            AnsatzWarning,
        )


def _warn_of_range(echo: Echo, time: float) -> None:
    least = max(echo.amplitude - echo.error, 0) ** 2
    most = (echo.amplitude + echo.error) ** 2
    warn(
        f"At t = {time:.3g} the echo may be anything from about {least:.2g} to {most:.2g}, since "
        "the Schmidt values that were cut from the state matter to so small a number. Lower the "
        "run's tolerance, or raise its bond.",
        AnsatzWarning,
    )
