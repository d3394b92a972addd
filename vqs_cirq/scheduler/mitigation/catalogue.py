"""The list of error mitigations, by the names with which users ask for them."""

from __future__ import annotations

from collections.abc import Iterable

from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.hardware.gates.catalogue import native_gate
from vqs_cirq.scheduler.mitigation.base import Mitigation
from vqs_cirq.scheduler.mitigation.coherent.compensation import Compensation
from vqs_cirq.scheduler.mitigation.coherent.decoupling import Decoupling
from vqs_cirq.scheduler.mitigation.coherent.pulses import PulseCorrection
from vqs_cirq.scheduler.mitigation.coherent.twirling import Twirling
from vqs_cirq.scheduler.mitigation.extrapolation import Extrapolation
from vqs_cirq.scheduler.mitigation.readout import ReadoutCorrection
from vqs_cirq.scheduler.mitigation.rescaling import Rescaling
from vqs_cirq.scheduler.mitigation.symmetry import Symmetry
from vqs_cirq.support.checks import choice

# They apply in this order, and each is calibrated with those before it in force.
MITIGATIONS: list[Mitigation] = [
    Symmetry(),
    ReadoutCorrection(),
    Extrapolation(),
    Decoupling(),
    Twirling(),
    Compensation(),
    PulseCorrection(),
    Rescaling(),
]


def mitigations_named(names: frozenset[str]) -> tuple[Mitigation, ...]:
    """Return the mitigations of these names, in order and not yet calibrated."""
    return tuple(mitigation for mitigation in MITIGATIONS if mitigation.name in names)


def automatic_mitigations(gate: str) -> frozenset[str]:
    """Return the names that "auto" stands for, on a noisy device with this native gate."""
    native = native_gate(gate)
    return frozenset(
        mitigation.name for mitigation in MITIGATIONS if mitigation.is_automatic(native)
    )


def suited_names(plan: Plan) -> frozenset[str]:
    """Return the names that "auto" adds for this plan, on a noisy device."""
    return frozenset(mitigation.name for mitigation in MITIGATIONS if mitigation.suits(plan))


def mitigation_set(names: str | Iterable[str] | None) -> frozenset[str] | None:
    """Return the user's names, checked and with synonyms resolved, or None for `"auto"`."""
    listed = [names] if isinstance(names, str) else list(names or ())
    lower_case = [str(name).lower() for name in listed]
    if lower_case == ["auto"]:
        return None
    if lower_case == ["none"]:
        return frozenset()
    return frozenset(_resolve_name(name) for name in listed)


def _resolve_name(name: str) -> str:
    """Return the name of the mitigation that is meant, or refuse an unknown one."""
    spelling = str(name).strip().lower()
    for mitigation in MITIGATIONS:
        if spelling in mitigation.synonyms:
            return mitigation.name
    return choice("mitigation", name, [mitigation.name for mitigation in MITIGATIONS])


def damp_alike(first: Iterable[str], second: Iterable[str]) -> bool:
    """Return whether a damping that was measured under the first names holds under the second."""
    in_only_one = mitigations_named(frozenset(first) ^ frozenset(second))
    return not any(mitigation.changes_damping for mitigation in in_only_one)
