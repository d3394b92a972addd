"""Symmetry verification discards the shots that break what the ansatz conserves.

An outcome that a circuit cannot give for any θ must be an error. Such outcomes are found with no
noise at a few random angles, which owe nothing to the state that is being evolved. That covers
particle numbers and parities alike, in whatever basis and frame a circuit happens to show them.

The method is that of Bonet-Monroig et al., arXiv 1807.10050.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping

import numpy as np

from vqs_cirq.compiler.plan.native import NativeCircuit
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.scheduler.estimation.ideal import ideal_outcomes
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.job import Counts
from vqs_cirq.scheduler.mitigation.base import CalibrationSetting, Mitigation
from vqs_cirq.symbolic.formulas.observation import ObservationFormula

# The most qubits of a circuit whose outcomes are all listed, and the random points that are tried.
_WIDEST, _POINTS = 16, 3
# A probability below this is rounding.
_NEVER = 1e-22


@dataclasses.dataclass(frozen=True)
class Symmetry(Mitigation):
    """This discards shots by `allowed`, which flags each circuit's outcomes if some are not."""

    name = "symmetry"
    synonyms = ("symmetry_verification", "postselection")
    leaves = 0.8
    discards = True
    allowed: Mapping[NativeCircuit, np.ndarray] = dataclasses.field(default_factory=dict)

    def suits(self, plan: Plan) -> bool:
        # Observables gain by it, and M and V do not: docs/benchmarks.md has the comparison.
        return isinstance(plan.origin, ObservationFormula) and bool(_allowed(plan))

    @property
    def ties_angles(self) -> bool:
        return bool(self.allowed)

    def calibrated(self, setting: CalibrationSetting, dispatcher: Dispatcher) -> Symmetry:
        return Symmetry(_allowed(setting.plan))

    def checked_columns(self, native: NativeCircuit) -> list[int]:
        if (allowed := self.allowed.get(native)) is None:
            return []
        table = allowed.reshape((2,) * len(native.shape.columns))
        return [k for k in range(table.ndim) if not (table & np.flip(table, k)).any()]

    def kept(self, native: NativeCircuit, counts: Counts) -> Counts:
        if (allowed := self.allowed.get(native)) is None:
            return counts
        is_kept = allowed[counts.bits @ (1 << np.arange(counts.bits.shape[1])[::-1])]
        # With hardly a shot left there would be no error bar.
        return Counts(*(c[is_kept] for c in counts)) if counts.counts[is_kept].sum() > 1 else counts


@functools.lru_cache(maxsize=8)
def _allowed(plan: Plan) -> dict[NativeCircuit, np.ndarray]:
    generator = np.random.default_rng(0)
    gates = np.stack([plan.binder(plan.angles.generic(generator)) for _ in range(_POINTS)], axis=1)
    found = {}
    for native in plan.natives:
        if len(native.shape.qubits) <= _WIDEST and len(native.shape.columns) <= _WIDEST:
            allowed = ideal_outcomes(native.shape, gates[:, :, native.slots]).max(axis=0) > _NEVER
            if not allowed.all():
                found[native] = allowed
    return found
