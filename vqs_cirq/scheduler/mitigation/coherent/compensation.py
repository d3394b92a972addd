"""Compensation compiles for the gate that each coupler is measured to do, not the ideal one.

If a coupler does E·G in place of G, the one-qubit gates around it are solved for again, so that the
product is still the interaction that is wanted.
"""

from __future__ import annotations

import dataclasses
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import cirq
import numpy as np

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.compiler.plan.shape import Shape
from vqs_cirq.compiler.synthesis.retuning import pair_states, retuned
from vqs_cirq.hardware.calibration.values import Values
from vqs_cirq.hardware.device import Pair, pair_of, radians
from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.catalogue import native_gate
from vqs_cirq.hardware.gates.native import NativeGate
from vqs_cirq.scheduler.calibration.survey import Survey
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.mitigation.base import CalibrationSetting, Mitigation
from vqs_cirq.scheduler.mitigation.variants import Variant
from vqs_cirq.support.errors import VqsError

_ANGLES = ("theta", "phi", "zeta", "gamma", "chi")
# So many rows of the survey share one evaluation's shots, within these repetitions. More shots
# would find the angles better than the evaluations need.
_ROWS_AN_EVALUATION, _REPETITIONS = 1000, (100, 5_000)


@dataclasses.dataclass(frozen=True)
class Compensation(Mitigation):
    """This compensates `errors`, the unitaries that follow the native gate on each sorted pair."""

    name = "compensation"
    leaves = 0.7
    changes_jobs = True
    # Above the conditional phase of any coupler that is worth using.
    least_angle = 0.25
    errors: Mapping[Pair, np.ndarray] = dataclasses.field(default_factory=dict)

    def is_automatic(self, gate: NativeGate) -> bool:
        # Balanced twirls already cancel a Clifford gate's coherent error, with no benchmark to pay.
        return not (gate.is_clifford or gate.is_continuous)

    def variants(self, variant: Variant) -> list[Variant]:
        """Return the shape in which each gate takes its qubits in the order that was measured."""
        shape = variant.shape
        if native_gate(shape.gate).is_continuous:
            raise VqsError(
                f"The gate {shape.gate} errs differently at each angle, so one measured error "
                'cannot be compensated. Leave out "compensation".'
            )
        layers = tuple(
            tuple(tuple(sorted(step, key=shape.qubits.__getitem__)) for step in layer)
            for layer in shape.layers
        )
        return [dataclasses.replace(variant, shape=dataclasses.replace(shape, layers=layers))]

    def randomises(self, shape: Shape) -> bool:
        return bool(shape.pairs) and not native_gate(shape.gate).is_clifford

    def randomise_circuit(
        self, shape: Shape, gates: np.ndarray, rows: np.ndarray, generator: np.random.Generator
    ) -> np.ndarray:
        """Give each Bell pair that is prepared one of its own symmetries, at random.

        A gate that swaps too little or too much cannot make one, and no twirl of the gate evens out
        its two halves. That would add to every reading of a probe.
        """
        ideal, (before, after) = cirq.unitary(native_gate(shape.gate).gate), shape.gate_sites
        result = gates.copy()
        for run in _runs(shape):
            last = after[run[-1]]
            if _is_first(shape, run) and (last >= 0).all():
                layers = gates[:, :, [*before[run], last]]
                layers[:, :, -1] = np.array(su2.ONE)[:, None, None]
                symmetries = _bell_symmetries(pair_states(layers, ideal), generator)
                result[:, :, last] = su2.product(result[:, :, last], symmetries)
        return result

    def retunes(self, shape: Shape) -> bool:
        return bool(shape.pairs)

    def retuned(self, shape: Shape, gates: np.ndarray) -> np.ndarray:
        ideal, (before, after) = cirq.unitary(native_gate(shape.gate).gate), shape.gate_sites
        # The site −1, after a qubit's last gate, is a spare one that is dropped at the end.
        result = np.concatenate([gates, gates[:, :, :1]], axis=2)
        # Runs that are alike are solved together.
        alike = defaultdict(list)
        for run in _runs(shape):
            _, step = shape.pairs[run[0]]
            measured = self.errors[pair_of(*(shape.qubits[k] for k in step))] @ ideal
            around = [*before[run], after[run[-1]]]
            alike[len(run), _is_first(shape, run)].append((around, measured))
        # Two runs in a row share a site, so the later one only adds its change there.
        for (length, is_first), runs in alike.items():
            sites, matrices = (np.array(column) for column in zip(*runs, strict=True))
            old = result[:, :, sites].reshape(2, -1, length + 1, 2)
            new = retuned(old, ideal, np.tile(matrices, (gates.shape[1], 1, 1)), is_first)
            shaped = (2, gates.shape[1], *sites.shape)
            old, new = old.reshape(shaped), new.reshape(shaped)
            result[:, :, sites[:, 1:]] = new[:, :, :, 1:]
            added = su2.product(new[:, :, :, 0], su2.inverse(old[:, :, :, 0]))
            result[:, :, sites[:, 0]] = su2.product(added, result[:, :, sites[:, 0]])
        return result[:, :, :-1]

    def _known(self, setting: CalibrationSetting) -> dict[Pair, np.ndarray]:
        if self.name not in setting.memory:
            saved, plan = setting.saved, setting.plan
            fits = saved and saved.gate == plan.gate
            setting.memory[self.name] = _errors(saved.all_values, plan) if saved and fits else {}
        return setting.memory[self.name]

    def _survey(self, setting: CalibrationSetting) -> Survey:
        unknown = set(setting.plan.couplers) - self._known(setting).keys()
        return gate_survey(setting.plan, unknown, setting.shots)

    def calibrated(self, setting: CalibrationSetting, dispatcher: Dispatcher) -> Compensation:
        found = self._survey(setting).values(dispatcher, f"{setting.name}-couplers")
        self._known(setting).update(_errors(found, setting.plan))
        return Compensation(self._known(setting))

    def calibration_usage(self, setting: CalibrationSetting) -> Usage:
        survey = self._survey(setting)
        self._known(setting).update(dict.fromkeys(survey.chip.couplers, np.eye(4)))
        return survey.usage(setting.rows.is_batched)


def gate_survey(plan: Plan, couplers: Iterable[Pair], shots: float) -> Survey:
    """Return the survey of these couplers' gates, for evaluations of `shots`."""
    survey = Survey.of(plan, ("gates",), (), couplers)
    return survey.sized(survey.rows * np.clip(shots / _ROWS_AN_EVALUATION, *_REPETITIONS))


def _errors(values: Values, plan: Plan) -> dict[Pair, np.ndarray]:
    """Return each coupler's E, with the ZZ that it gathers during the pulses before its gate."""
    native, found = native_gate(plan.gate), {}
    ideal = cirq.unitary(native.gate)
    pairs: Iterable[Any] = values["phi"]
    for pair in pairs:
        angles = {name: values[name][pair].value for name in _ANGLES if pair in values[name]}
        zz = values["zz"][pair].value if pair in values["zz"] and not native.is_dressed else 0
        waiting = cirq.unitary(cirq.FSimGate(0, radians(zz, plan.durations[0])))
        found[pair] = cirq.unitary(cirq.PhasedFSimGate(**angles)) @ ideal @ waiting @ ideal.conj().T
    return found


def _bell_symmetries(states: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Draw P ⊗ (W⁻¹P†W)ᵀ, which keeps a Bell state W, by (α and β, row, qubit). Others get 1."""
    is_bell = np.abs(np.linalg.det(states)) > 0.5 - 1e-12
    choices = generator.integers(4, size=len(states)) * is_bell
    paulis = np.array(list(su2.PAULIS.values())).T[:, choices]
    bells = np.where(is_bell[:, None, None], np.sqrt(2) * states, np.eye(2))
    partners = (bells.conj().mT @ np.moveaxis(su2.to_matrix(su2.inverse(paulis)), -1, 0) @ bells).mT
    return np.stack([paulis, partners[:, :, 0].T], axis=-1)


def _is_first(shape: Shape, run: list[int]) -> bool:
    """Tell whether both its qubits are still in 0."""
    layer, step = shape.pairs[run[0]]
    return all(shape.times[qubit][0] == layer for qubit in step)


def _runs(shape: Shape) -> list[list[int]]:
    """Return the native gates that follow one another on one pair."""
    later = set(shape.follows.values())
    runs = [[gate] for gate in range(len(shape.pairs)) if gate not in later]
    for run in runs:
        while run[-1] in shape.follows:
            run.append(shape.follows[run[-1]])
    return runs
