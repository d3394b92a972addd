"""Compensation of coherent errors: compile for the gate that each coupler is measured to do.

If a coupler does E·G in place of the ideal G, the one-qubit gates around it are solved for again,
so that the product is still the interaction that is wanted. A *run* is the native gates that follow
one another on one pair, and it is solved for as a whole.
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
from vqs_cirq.compiler.synthesis.retuning import pair_states, retune_layers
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

# The angles of `cirq.PhasedFSimGate`, which is the model of a coupler's error.
_ANGLES = ("theta", "phi", "zeta", "gamma", "chi")
# The rows of the survey that share one evaluation's shots. A judgement: more shots would find the
# angles better than the evaluations need.
_ROWS_AN_EVALUATION = 1000
# The fewest shots of a row of the survey,
_FEWEST_REPETITIONS = 100
# and the most.
_MOST_REPETITIONS = 5_000


@dataclasses.dataclass(frozen=True)
class Compensation(Mitigation):
    """Compensation of `errors`, the unitaries that follow the native gate on each sorted pair."""

    name = "compensation"
    leaves = 0.7
    changes_jobs = True
    # In radians: above the conditional phase of any coupler that is worth using.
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
        layers = []
        for layer in shape.layers:
            steps = [tuple(sorted(step, key=lambda qubit: shape.qubits[qubit])) for step in layer]
            layers.append(tuple(steps))
        sorted_shape = dataclasses.replace(shape, layers=tuple(layers))
        return [dataclasses.replace(variant, shape=sorted_shape)]

    def randomises(self, shape: Shape) -> bool:
        return bool(shape.pairs) and not native_gate(shape.gate).is_clifford

    def randomise_circuit(
        self, shape: Shape, gates: np.ndarray, rows: np.ndarray, generator: np.random.Generator
    ) -> np.ndarray:
        """Apply to each Bell pair that is prepared one of its symmetries, at random.

        A gate that swaps too little or too much cannot make one, and no twirl of the gate evens out
        its two halves. That would add to every reading of a probe.
        """
        ideal = cirq.unitary(native_gate(shape.gate).gate)
        before, after = shape.gate_sites
        result = gates.copy()
        for run in _find_runs(shape):
            last_sites = after[run[-1]]
            if not _starts_from_zeros(shape, run) or (last_sites < 0).any():
                continue
            # The state is taken just after the run, before the one-qubit gates that follow it.
            layers = gates[:, :, [*before[run], last_sites]]
            layers[:, :, -1] = np.array(su2.ONE)[:, None, None]
            symmetries = _draw_bell_symmetries(pair_states(layers, ideal), generator)
            result[:, :, last_sites] = su2.product(result[:, :, last_sites], symmetries)
        return result

    def retunes(self, shape: Shape) -> bool:
        return bool(shape.pairs)

    def retune(self, shape: Shape, gates: np.ndarray) -> np.ndarray:
        ideal = cirq.unitary(native_gate(shape.gate).gate)
        rows = gates.shape[1]
        # The site −1, after a qubit's last gate, is a spare one that is dropped at the end.
        result = np.concatenate([gates, gates[:, :, :1]], axis=2)
        for (length, is_first), runs in self._group_runs(shape, ideal).items():
            # By (run, layer, qubit).
            sites = np.array([run_sites for run_sites, _ in runs])
            true_gates = np.array([true_gate for _, true_gate in runs])
            old = result[:, :, sites].reshape(2, -1, length + 1, 2)
            new = retune_layers(old, ideal, np.tile(true_gates, (rows, 1, 1)), is_first)
            old = old.reshape(2, rows, *sites.shape)
            new = new.reshape(2, rows, *sites.shape)
            result[:, :, sites[:, 1:]] = new[:, :, :, 1:]
            # Two runs in a row share a site, so the later one only adds its change there.
            first_sites = sites[:, 0]
            change = su2.product(new[:, :, :, 0], su2.inverse(old[:, :, :, 0]))
            result[:, :, first_sites] = su2.product(change, result[:, :, first_sites])
        return result[:, :, :-1]

    def _group_runs(
        self, shape: Shape, ideal: np.ndarray
    ) -> dict[tuple[int, bool], list[tuple[list[np.ndarray], np.ndarray]]]:
        """Return each run's sites and its coupler's true gate, in groups that are solved together.

        The runs of a group agree in their length, and in whether they start from |00⟩.
        """
        before, after = shape.gate_sites
        groups = defaultdict(list)
        for run in _find_runs(shape):
            _, (first, second) = shape.pairs[run[0]]
            coupler = pair_of(shape.qubits[first], shape.qubits[second])
            true_gate = self.errors[coupler] @ ideal
            sites = [*before[run], after[run[-1]]]
            groups[len(run), _starts_from_zeros(shape, run)].append((sites, true_gate))
        return groups

    def _period_errors(self, setting: CalibrationSetting) -> dict[Pair, np.ndarray]:
        """Return the couplers' errors that the period has so far, starting from the saved ones."""
        if self.name not in setting.memory:
            saved = setting.saved
            if saved and saved.gate == setting.plan.gate:
                setting.memory[self.name] = _error_unitaries(saved.all_values, setting.plan)
            else:
                setting.memory[self.name] = {}
        return setting.memory[self.name]

    def _survey(self, setting: CalibrationSetting) -> Survey:
        unmeasured = set(setting.plan.couplers) - self._period_errors(setting).keys()
        return gate_survey(setting.plan, unmeasured, setting.shots)

    def run_calibration(self, setting: CalibrationSetting, dispatcher: Dispatcher) -> Compensation:
        values = self._survey(setting).values(dispatcher, f"{setting.name}-couplers")
        errors = self._period_errors(setting)
        errors.update(_error_unitaries(values, setting.plan))
        return Compensation(errors)

    def calibration_usage(self, setting: CalibrationSetting) -> Usage:
        survey = self._survey(setting)
        self._period_errors(setting).update(dict.fromkeys(survey.chip.couplers, np.eye(4)))
        return survey.usage(setting.rows.is_batched)


def gate_survey(plan: Plan, couplers: Iterable[Pair], shots: float) -> Survey:
    """Return the survey of these couplers' gates, for evaluations of `shots`."""
    survey = Survey.of(plan, ("gates",), (), couplers)
    repetitions = np.clip(shots / _ROWS_AN_EVALUATION, _FEWEST_REPETITIONS, _MOST_REPETITIONS)
    return survey.fit_to_shots(survey.rows * repetitions)


def _error_unitaries(values: Values, plan: Plan) -> dict[Pair, np.ndarray]:
    """Return each coupler's E, with the ZZ that it gathers during the pulses before its gate."""
    native = native_gate(plan.gate)
    ideal = cirq.unitary(native.gate)
    pairs: Iterable[Any] = values["phi"]
    errors = {}
    for pair in pairs:
        angles = {name: values[name][pair].value for name in _ANGLES if pair in values[name]}
        gate_error = cirq.unitary(cirq.PhasedFSimGate(**angles))
        has_zz = pair in values["zz"] and not native.is_dressed
        zz = values["zz"][pair].value if has_zz else 0
        waiting = cirq.unitary(cirq.FSimGate(theta=0, phi=radians(zz, plan.durations.one_qubit_ns)))
        errors[pair] = gate_error @ ideal @ waiting @ ideal.conj().T
    return errors


def _draw_bell_symmetries(states: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Draw P ⊗ (W⁻¹P†W)ᵀ, which keeps a Bell state W, by (α and β, row, qubit). Others get 1."""
    # As a 2 × 2 matrix, a state has |det| = 1/2 just if it is maximally entangled.
    is_bell = np.abs(np.linalg.det(states)) > 0.5 - 1e-12
    choices = np.where(is_bell, generator.integers(4, size=len(states)), 0)
    paulis = np.array(list(su2.PAULIS.values())).T[:, choices]
    bells = np.where(is_bell[:, None, None], np.sqrt(2) * states, np.eye(2))
    inverse_paulis = np.moveaxis(su2.to_matrix(su2.inverse(paulis)), -1, 0)
    partners = (bells.conj().mT @ inverse_paulis @ bells).mT
    # A matrix's first column is its α and β.
    return np.stack([paulis, partners[:, :, 0].T], axis=-1)


def _starts_from_zeros(shape: Shape, run: list[int]) -> bool:
    """Return whether both of the run's qubits are still in |0⟩ when it begins."""
    layer, step = shape.pairs[run[0]]
    return all(shape.times[qubit][0] == layer for qubit in step)


def _find_runs(shape: Shape) -> list[list[int]]:
    """Return the numbers of the native gates of each run."""
    followers = set(shape.follows.values())
    runs = [[gate] for gate in range(len(shape.pairs)) if gate not in followers]
    for run in runs:
        while run[-1] in shape.follows:
            run.append(shape.follows[run[-1]])
    return runs
