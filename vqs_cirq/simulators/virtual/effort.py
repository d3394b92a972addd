"""Estimate how long the virtual device will take, say so first, and refuse what is past a limit."""

from __future__ import annotations

from vqs_cirq.support.errors import InputWarning, VqsError, warn
from vqs_cirq.support.memory import default_memory_limit, format_bytes

# One core's time for an amplitude in one step of a shot, and for drawing and counting a bit.
AMPLITUDE_SECONDS = 1.5e-9
BIT_SECONDS = 1e-8
# Work from this length is announced, and one measurement may take no longer than the second.
LONG_SECONDS = 120
MOST_SECONDS = 24 * 3600
# What a shot takes in memory beside its bits, while it is drawn.
_SHOT_BYTES = 16
# Less than this fits any machine, which then need not be asked.
_FEW_BYTES = 10**8
_REMEDY = "Take fewer shots, fewer layers or a narrower strip of the device"


def check_seconds(seconds: float) -> None:
    """Refuse one measurement that would take longer than the limit."""
    if seconds > MOST_SECONDS:
        raise VqsError(
            f"The virtual device would take about {_in_words(seconds)} for one measurement, and "
            f"its limit is {_in_words(MOST_SECONDS)}. {_REMEDY}, or give an executor."
        )


def warn_of_seconds(seconds: float) -> None:
    """Say how long the work will take."""
    warn(
        f"This is a long job: the virtual device will take about {_in_words(seconds)} on this "
        f"machine's threads. {_REMEDY}, to shorten it.",
        InputWarning,
    )


def check_memory(shots: int, bits: int) -> None:
    """Refuse a sweep whose shots would not fit in memory."""
    size = shots * (2 * bits + _SHOT_BYTES)
    if size > _FEW_BYTES and size > (limit := default_memory_limit()):
        raise VqsError(
            f"{shots:.3g} shots would take {format_bytes(size)}, and {format_bytes(limit)} may be "
            "used. Take fewer repetitions in one call."
        )


def _in_words(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3600)):
        if seconds >= 2 * length:
            return f"{float(f'{seconds / length:.2g}'):,.0f} {unit}"
    return f"{seconds / 60:.0f} minutes"
