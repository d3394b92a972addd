"""The checks on the arguments that `ground_state` and `lowest_states` share."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

from vqs_cirq.algorithms.ground.target import SearchOptions, Target
from vqs_cirq.model.operators.forms import OperatorLike, as_operator, named_operators
from vqs_cirq.model.operators.subsystems import check_subsystems
from vqs_cirq.model.operators.sums import Operator
from vqs_cirq.support.defaults import warn_of_unused
from vqs_cirq.support.errors import InputWarning, warn

# Two operators that differ by less than this share of H's scale differ by rounding alone.
_ROUNDING = 1e-9


def check_search(H: OperatorLike, keywords: Mapping[str, Any]) -> tuple[Target, SearchOptions]:
    """Return what is to be searched for, and the options, once they fit each other."""
    options = SearchOptions(**keywords)
    target = Target.of(
        H, electrons=options.electrons, spin=options.spin, tolerance=options.tolerance
    )
    wired = named_operators(options.observables, lambda operator: operator.wired(target.qubits))
    subsystems = [(observable.name, observable.subsystems) for observable in wired.values()]
    check_subsystems([("The Hamiltonian", target.subsystems), *subsystems])
    observables = _rename_clashes(named_operators(options.observables), target)
    if options.taper and options.depth is None:
        warn_of_unused("on tapered qubits, which compile places", device=options.device)
    return target, dataclasses.replace(options, observables=observables)


def _rename_clashes(observables: Mapping[str, Operator], target: Target) -> dict[str, Operator]:
    """Rename each observable that has the name of one of the search's curves, and is another."""
    reserved = {"energy": target.hamiltonian, "variance": None, **target.conserved()}
    renamed = {}
    for name, observable in observables.items():
        free_name = name
        if name in reserved and not _is_same(observable, reserved[name], target):
            while free_name in observables:
                free_name += "_"
            warn(
                f"The search has a curve {name!r} itself, so yours is named {free_name!r}.",
                InputWarning,
            )
        renamed[free_name] = observable
    return renamed


def _is_same(first: Operator, second: Operator | None, target: Target) -> bool:
    if second is None:
        return False
    difference = as_operator([(first, 1), (second, -1)]).wired(target.qubits)
    return bool(abs(difference.coefficients(0)).sum() <= _ROUNDING * target.scale)
