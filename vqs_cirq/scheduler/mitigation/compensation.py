"""Compensation compiles for the gate that each coupler is measured to do, not the ideal one.

If a coupler does E·G in place of G, the one-qubit gates around it are solved for again, so that the
product is still the interaction that is wanted.
"""

from __future__ import annotations

import dataclasses
from collections import defaultdict
from collections.abc import Mapping

import cirq
import numpy as np

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.compiler.plan.shape import Shape
from vqs_cirq.compiler.synthesis.retuning import pair_states, retuned
from vqs_cirq.hardware.calibration import GateErrors, PhaseErrors
from vqs_cirq.hardware.device import Pair, pair_of
from vqs_cirq.hardware.gates import su2
from vqs_cirq.hardware.gates.catalogue import native_gate
from vqs_cirq.hardware.gates.native import NativeGate
from vqs_cirq.scheduler.estimation.gate_benchmark import gates_usage, measure_gates
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.mitigation.base import CalibrationSetting, Mitigation
from vqs_cirq.scheduler.mitigation.readout import ReadoutCorrection
from vqs_cirq.scheduler.mitigation.variants import Variant
from vqs_cirq.support.errors import VqsError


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
            alike[len(run), _is_first(shape, run)].append(
                ([*before[run], after[run[-1]]], measured)
            )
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
        saved = setting.saved if setting.saved and setting.saved.gate == setting.plan.gate else None
        from_file = (
            {p: _error(e, saved.phases.get(p)) for p, e in saved.couplers.items()} if saved else {}
        )
        return setting.memory.setdefault(self.name, from_file)

    def calibrated(self, setting: CalibrationSetting, dispatcher: Dispatcher) -> Compensation:
        plan, known = setting.plan, self._known(setting)
        if unknown := [pair for pair in plan.couplers if pair not in known]:
            readout = ReadoutCorrection().calibrated(setting, dispatcher).errors or {}
            found = measure_gates(
                dispatcher, setting.name, unknown, plan.gate, readout, setting.shots, plan.backwards
            )
            known |= {pair: _error(*errors) for pair, errors in found.items()}
        return Compensation(known)

    def calibration_usage(self, setting: CalibrationSetting) -> Usage:
        plan, known = setting.plan, self._known(setting)
        unknown = [pair for pair in plan.couplers if pair not in known]
        if not unknown:
            return Usage()
        known |= dict.fromkeys(unknown, np.eye(4))
        gates = gates_usage(unknown, plan.gate, setting.shots, plan.limits, setting.rows.is_batched)
        return gates.plus(ReadoutCorrection().calibration_usage(setting))


def _error(errors: GateErrors, phases: PhaseErrors | None) -> np.ndarray:
    zeta, gamma = (measured.value for measured in phases) if phases else (0, 0)
    theta, phi = errors.theta.value, errors.phi.value
    return cirq.unitary(cirq.PhasedFSimGate(theta=theta, phi=phi, zeta=zeta, gamma=gamma))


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
