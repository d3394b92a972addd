"""What a compression may cost: the limits past which it is refused, and the warning of hours.

The times are rough, for two cores. They are counted and not measured, so that a call warns on every
machine or on none.
"""

from __future__ import annotations

from vqs_cirq.support.errors import InputWarning, VqsError, warn
from vqs_cirq.support.memory import default_memory_limit, format_bytes

# The largest depth, in layers. It guards against a slip: no fit can use a thousandth of it.
MOST_DEPTH = 1_000_000
# The largest effort, likewise.
MOST_EFFORT = 1_000_000
# The copies of a state that are held at once. A judgement, from a time step with its checks.
_COPIES = 8
# The size of a complex double.
_BYTES_PER_ENTRY = 16
# The hours above which a job is warned of. A judgement.
_LONG_HOURS = 2


def check_size(sites: int, *, depth: int, bond: int, effort: float, is_operator: bool) -> None:
    """Refuse settings that could only exhaust the machine."""
    check_limits(depth=depth, effort=effort)
    entries_per_site = (4 if is_operator else 2) * widest_bond(sites, bond, is_operator) ** 2
    size = _BYTES_PER_ENTRY * _COPIES * sites * entries_per_site
    if size > default_memory_limit():
        raise VqsError(f"A bond of {bond} may take {format_bytes(size)} of memory. Lower it.")


def check_limits(*, depth: int, effort: float) -> None:
    """Refuse a depth or an effort that can only be a slip."""
    if depth > MOST_DEPTH:
        raise VqsError(
            f"The depth {depth:,} is past the limit of {MOST_DEPTH:,}. Give the depth that the "
            "device can run, such as 40."
        )
    if effort > MOST_EFFORT:
        raise VqsError(
            f"The effort {effort:g} is past the limit of {MOST_EFFORT:,}. It is a factor on the "
            "time of each fit: try 2 or 4."
        )


def widest_bond(sites: int, bond: int, is_operator: bool = False) -> int:
    """Return the largest bond dimension that a chain can reach under this limit."""
    return min(bond, 2 ** (sites if is_operator else sites // 2))


def fit_seconds(sites: int, effort: float, fits: float) -> float:
    """Return the time of so many fits, if none ends early."""
    return 0.5 * sites * effort * fits


def cut_seconds(bond: float) -> float:
    """Return the time of applying one gate and truncating its bond."""
    return 1e-4 + 1e-8 * bond**3


def sweep_seconds(sites: int, bond: int, operator_bond: int) -> float:
    """Return the time of one sweep of DMRG."""
    return sites * (3e-3 + 1e-7 * bond**2 * operator_bond * (bond + 2 * operator_bond))


def warn_if_long(seconds: float, remedy: str) -> bool:
    """Warn of a job that may take hours, and tell whether this is one."""
    hours = seconds / 3600
    if hours > _LONG_HOURS:
        warn(f"This is a long job: up to about {hours:,.0f} hours. {remedy}", InputWarning)
    return hours > _LONG_HOURS
