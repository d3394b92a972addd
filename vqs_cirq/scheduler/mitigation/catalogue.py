"""This module lists the mitigations, by the names with which users ask for them."""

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


def named(names: frozenset[str]) -> tuple[Mitigation, ...]:
    """Return the mitigations of these names, in order and not yet calibrated."""
    return tuple(mitigation for mitigation in MITIGATIONS if mitigation.name in names)


def automatic(gate: str) -> frozenset[str]:
    """Return the names that "auto" stands for, on a noisy device with this native gate."""
    return frozenset(m.name for m in MITIGATIONS if m.is_automatic(native_gate(gate)))


def suited(plan: Plan) -> frozenset[str]:
    """Return the names that "auto" adds for this plan, on a noisy device."""
    return frozenset(mitigation.name for mitigation in MITIGATIONS if mitigation.suits(plan))


def mitigation_set(names: str | Iterable[str] | None) -> frozenset[str] | None:
    """Return the checked names, or nothing for `"auto"`."""
    listed = [names] if isinstance(names, str) else list(names or ())
    if [str(name).lower() for name in listed] in (["auto"], ["none"]):
        return None if listed[0].lower() == "auto" else frozenset()
    meant = {synonym: m.name for m in MITIGATIONS for synonym in m.synonyms}
    known = [mitigation.name for mitigation in MITIGATIONS]
    spelt = (meant.get(str(name).strip().lower(), name) for name in listed)
    return frozenset(choice("mitigation", name, known) for name in spelt)


def damp_alike(first: Iterable[str], second: Iterable[str]) -> bool:
    """Tell whether a damping that was measured under the first names holds under the second."""
    return not any(m.changes_damping for m in named(frozenset(first) ^ frozenset(second)))
