"""The list of error mitigations, by the names with which users ask for them."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence

from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.hardware.gates.catalogue import native_gate
from vqs_cirq.scheduler.jobs.rows import Rows
from vqs_cirq.scheduler.mitigation.amplified.amplifier import Amplifier
from vqs_cirq.scheduler.mitigation.amplified.folding import Folding
from vqs_cirq.scheduler.mitigation.amplified.injection import Injection
from vqs_cirq.scheduler.mitigation.amplified.sweeps import AmplifiedSweeps
from vqs_cirq.scheduler.mitigation.base import Mitigation
from vqs_cirq.scheduler.mitigation.coherent.compensation import Compensation
from vqs_cirq.scheduler.mitigation.coherent.decoupling import Decoupling
from vqs_cirq.scheduler.mitigation.coherent.pulses import PulseCorrection
from vqs_cirq.scheduler.mitigation.coherent.twirling import Twirling
from vqs_cirq.scheduler.mitigation.extrapolation import Extrapolation
from vqs_cirq.scheduler.mitigation.readout import ReadoutCorrection
from vqs_cirq.scheduler.mitigation.rescaling import Rescaling
from vqs_cirq.scheduler.mitigation.sweeps import Sweeps
from vqs_cirq.scheduler.mitigation.symmetry import Symmetry
from vqs_cirq.support.checks import choice
from vqs_cirq.support.errors import VqsError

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
    Folding(),
    Injection(),
]


def mitigations_named(
    names: frozenset[str], gains: tuple[float, ...] | None = None
) -> tuple[Mitigation, ...]:
    """Return the mitigations that do the work of these names, in order and not yet calibrated."""
    named = [mitigation for mitigation in MITIGATIONS if mitigation.name in names]
    included = {name for mitigation in named for name in mitigation.includes}
    return tuple(
        dataclasses.replace(mitigation, gains=gains)
        if isinstance(mitigation, Amplifier)
        else mitigation
        for mitigation in named
        if mitigation.name not in included
    )


def amplifier_among(mitigations: Iterable[Mitigation]) -> Amplifier | None:
    """Return the one that amplifies the noise, if there is one."""
    return next((one for one in mitigations if isinstance(one, Amplifier)), None)


def sweeps_under(plan: Plan, mitigations: Sequence[Mitigation], rows: Rows) -> Sweeps:
    """Return what makes the plan's jobs and reads their counts, under these mitigations."""
    amplifier = amplifier_among(mitigations)
    if amplifier is None:
        return Sweeps(plan, mitigations, rows)
    return AmplifiedSweeps(plan, mitigations, rows, amplifier)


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
    resolved = frozenset(_resolve_name(name) for name in listed)
    for mitigation in mitigations_named(resolved):
        for other in sorted(resolved.intersection(mitigation.excludes) - {mitigation.name}):
            raise VqsError(
                f'The mitigation "{mitigation.name}" does the work of "{other}" in its own way, '
                "so they cannot be combined. Leave one of them out."
            )
    return resolved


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
