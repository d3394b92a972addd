"""The virtual device's limits of time and memory, and its warning before long work."""

from __future__ import annotations

from vqs_cirq.support.errors import InputWarning, VqsError, warn
from vqs_cirq.support.memory import default_memory_limit, format_bytes

# One core's time for drawing and counting one bit, in seconds. A round figure.
BIT_SECONDS = 5e-9
# Work of this many seconds or more gets a warning first. A judgement of when a wait surprises.
LONG_SECONDS = 120
# A measurement that would take more seconds than this, a day, is refused. A judgement.
MOST_SECONDS = 24 * 3600
# The bytes that a shot takes beside its bits, while it is drawn.
_SHOT_BYTES = 16
# Fewer bytes than this fit any machine, which then need not be asked for its memory.
_FEW_BYTES = 10**8
# The advice in both the warning and the refusal.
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
    """Refuse a sweep whose shots, of so many bits each, would not fit in memory."""
    size = shots * (2 * bits + _SHOT_BYTES)
    if size <= _FEW_BYTES:
        return
    limit = default_memory_limit()
    if size > limit:
        raise VqsError(
            f"{shots:.3g} shots would take {format_bytes(size)}, and {format_bytes(limit)} may be "
            "used. Take fewer repetitions in one call."
        )


def _in_words(seconds: float) -> str:
    """Return a duration in days or hours, to two digits, or else in minutes."""
    for unit, unit_seconds in (("days", 86_400), ("hours", 3600)):
        if seconds >= 2 * unit_seconds:
            rounded = float(f"{seconds / unit_seconds:.2g}")
            return f"{rounded:,.0f} {unit}"
    return f"{seconds / 60:.0f} minutes"
