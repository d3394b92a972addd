"""Probabilistic error amplification (PEA): add each layer's learnt noise again, on purpose.

After a layer with the noise exp 𝓛, Paulis are drawn from exp((g − 1)·𝓛). That makes the gain g, for
any g ≥ 1, with no further gate (Kim et al., Nature 618, 500). Each row holds one draw, so it takes
many more rows than folding.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.hardware.calibration.layer_noise import LayerNoise, Unit
from vqs_cirq.scheduler.calibration.rounds import Chip
from vqs_cirq.scheduler.checks.probe import outdated_warning
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.mitigation.amplified.amplifier import Amplifier, stated_losses
from vqs_cirq.scheduler.mitigation.amplified.layers import LayeredCircuit
from vqs_cirq.scheduler.mitigation.amplified.learning import Learning, Units, layers_to_learn
from vqs_cirq.scheduler.mitigation.amplified.runs import Run
from vqs_cirq.scheduler.mitigation.base import CalibrationSetting

# The loss that the highest gain adds to one bit. Below it the gains lie too close, and above it the
# signal fades: (e^(2x) − 1)/x², the variance of the fitted loss, is least at x = 0.8.
_ADDED_LOSS = 0.8
# The lowest and the highest that the highest gain may be. Judgements: long strings lose far more
# than one bit does, and an exponential holds less well over a long range.
_TOP_GAINS = (2.0, 7.0)
# The share of a measurement's shots that learning takes on top, and that a probe for drift does.
# Judgements: with that, the learnt noise is surer than the rows that draw from it.
_LEARNING_SHARE = 0.25
_PROBE_SHARE = 0.02
# The bases of a probe.
_PROBE_BASES = 3


@dataclasses.dataclass(frozen=True)
class Injection(Amplifier):
    """Zero-noise extrapolation over circuits into which the learnt `noise` is injected."""

    name = "amplification"
    synonyms = ("pea", "probabilistic_error_amplification")
    shot_factor = 1024
    row_factor = 8
    noise: Sequence[LayerNoise] = ()

    def obstacle(self, plan: Plan) -> str:
        if any(nanoseconds for native in plan.natives for _, nanoseconds in native.shape.waits):
            return "the noise of a delay is not learnt"
        return super().obstacle(plan)

    def gains_for(self, plan: Plan) -> np.ndarray:
        if self.gains:
            return np.array(self.gains)
        if self.noise:
            loss = max(map(self._loss_of_a_bit, _circuits_of(plan)), default=0)
        else:
            losses = [stated_losses(plan, k, [1])[0] for k in range(len(plan.natives))]
            loss = max(losses, default=0)
        top = np.clip(1 + _ADDED_LOSS / max(loss, 1e-9), *_TOP_GAINS)
        return np.array([1, (2 + top) / 3, top]).round(2)

    def _loss_of_a_bit(self, circuit: LayeredCircuit) -> float:
        """Return about what one bit loses in the circuit, which has the errors of two qubits."""
        total = sum(rates.sum() for *_, rates in self._generators(circuit))
        return 2 * total / circuit.width

    @property
    def gain_error(self) -> float:
        totals = [total for layer in self.noise for total in layer.totals.values()]
        errors = [error for layer in self.noise for error in layer.errors.values()]
        if not sum(totals):
            return 0.0
        # A reading meets one unit of each layer at least.
        return float(np.linalg.norm(errors) / np.linalg.norm(totals) / np.sqrt(len(self.noise)))

    def draw_errors(
        self, run: Run, gain: float, generator: np.random.Generator
    ) -> np.ndarray | None:
        generators = list(self._generators(run.circuit)) if gain > 1 else []
        if not generators:
            return None
        # For each Pauli of each generator: its layer, and the qubit and the code of its two
        # factors.
        sizes = [len(rates) for *_, rates in generators]
        layers = np.repeat([layer for layer, *_ in generators], sizes)
        qubits = np.repeat([(qubits[0], qubits[-1]) for _, qubits, _ in generators], sizes, axis=0)
        codes = np.column_stack(np.divmod(np.concatenate(list(map(np.arange, sizes))), 4))
        rates = (gain - 1) * np.concatenate([rates for *_, rates in generators])

        # A Pauli that strikes a Poisson number of times, with the mean λ, makes exp λ(P·ρ·P − ρ).
        struck = np.repeat(np.arange(len(rates)), generator.poisson(run.rows * rates))
        rows = generator.integers(run.rows, size=len(struck))
        errors = np.zeros((run.rows, len(run.circuit.layers), run.circuit.width), np.uint8)
        places = (rows[:, None], layers[struck, None], qubits[struck])
        np.bitwise_xor.at(errors, places, codes[struck].astype(np.uint8))
        return errors

    def _generators(self, circuit: LayeredCircuit) -> Iterator[tuple[int, list[int], np.ndarray]]:
        """Yield the layer, the qubits and the rates of each unit and link of the circuit."""
        number_of = {qubit: number for number, qubit in enumerate(circuit.origin.qubits)}
        rates_in = functools.cache(self._rates_in)
        for layer, units in _units_by_layer(circuit).items():
            for part, rates in rates_in(units).items():
                yield layer, [number_of[qubit] for qubit in part], rates

    def _rates_in(self, units: Units) -> dict[Unit, np.ndarray]:
        """Return each unit's rates from the most similar learnt layer that has it.

        A unit that none has gets no noise. Such is a qubit that rests only in a check.
        """
        rates: dict[Unit, np.ndarray] = {}
        for layer in sorted(self.noise, key=lambda layer: -len(units.intersection(layer.rates))):
            taken = sorted(units.intersection(layer.rates) - rates.keys())
            rates |= {unit: layer.rates[unit] for unit in taken}
            qubits = set(itertools.chain(*taken))
            rates |= {link: r for link, r in layer.crosstalk.items() if qubits.issuperset(link)}
        return rates

    def _row_variances(self, gained_losses: np.ndarray, gains: np.ndarray) -> np.ndarray:
        # A drawn error flips a reading's sign, so its square stays while its mean is damped.
        added_losses = gained_losses * (1 - 1 / gains)
        return super()._row_variances(gained_losses / gains, gains) + np.expm1(2 * added_losses)

    def run_calibration(self, setting: CalibrationSetting, dispatcher: Dispatcher) -> Injection:
        pulses = super().run_calibration(setting, dispatcher).pulses
        known = self._period_noise(setting)
        probe, probed = self._probe(setting)
        change = probe.find_change(
            probed, dispatcher, f"{setting.name}-layer-probe", setting.seed, pulses
        )
        if change and setting.saved:
            setting.doubts.append(outdated_warning(setting.saved, change))
        elif probed:
            known += probed
        learning = self._learning(setting, known)
        known += learning.learn(dispatcher, f"{setting.name}-layers", setting.seed, pulses)
        return dataclasses.replace(self, pulses=pulses, noise=tuple(known))

    def calibration_usage(self, setting: CalibrationSetting) -> Usage:
        known = self._period_noise(setting)
        probe, probed = self._probe(setting)
        learning = self._learning(setting, [*known, *probed])
        is_batched = setting.rows.is_batched
        unfitted = (dict.fromkeys(units, np.zeros(1)) for units in learning.layers)
        known += [*probed, *(LayerNoise(rates, {}, {}) for rates in unfitted)]
        of_layers = probe.usage(is_batched).plus(learning.usage(is_batched))
        return super().calibration_usage(setting).plus(of_layers)

    def _period_noise(self, setting: CalibrationSetting) -> list[LayerNoise]:
        """Return the layers that the period has learnt or confirmed so far."""
        return setting.memory.setdefault(self.name, [])

    def _probe(self, setting: CalibrationSetting) -> tuple[Learning, list[LayerNoise]]:
        """Return the probe of the saved layers that the plan needs, and their noise."""
        missing = set().union(*_layers_of(setting.plan)) - _units_of(self._period_noise(setting))
        saved = setting.saved.layers if setting.saved else ()
        probed = [layer for layer in saved if not missing.isdisjoint(layer.rates)]
        probe = Learning(
            chip=Chip.of(setting.plan),
            layers=[frozenset(missing.intersection(layer.rates)) for layer in probed],
            shots=_PROBE_SHARE * setting.shots,
            bases=_PROBE_BASES,
        )
        return probe, probed

    def _learning(self, setting: CalibrationSetting, known: Sequence[LayerNoise]) -> Learning:
        shots = _LEARNING_SHARE * setting.weight * setting.shots
        return learning_of_plan(setting.plan, shots, known)


def learning_of_plan(plan: Plan, shots: float, known: Sequence[LayerNoise] = ()) -> Learning:
    """Return the experiments that learn those of the plan's layers which are not `known`."""
    return Learning(Chip.of(plan), layers_to_learn(_layers_of(plan), _units_of(known)), shots)


def _units_of(noise: Sequence[LayerNoise]) -> set[Unit]:
    return {unit for layer in noise for unit in layer.rates}


def _circuits_of(plan: Plan) -> list[LayeredCircuit]:
    shapes = dict.fromkeys(native.shape for native in plan.natives)
    return list(map(LayeredCircuit.of, shapes))


@functools.lru_cache(maxsize=8)
def _layers_of(plan: Plan) -> list[Units]:
    """Return the units of every layer of the plan's circuits, and of their mirror circuits."""
    circuits = _circuits_of(plan)
    circuits += [circuit.mirror() for circuit in circuits]
    return [units for circuit in circuits for units in _units_by_layer(circuit).values()]


def _units_by_layer(circuit: LayeredCircuit) -> dict[int, Units]:
    """Return the pairs and the resting qubits of each layer that has gates."""
    qubits = circuit.origin.qubits
    layers = {}
    for number, layer in enumerate(circuit.layers):
        if not layer.pairs:
            continue
        is_resting = circuit.is_live[number] & circuit.is_live[number + 1]
        is_resting[np.ravel(layer.pairs)] = False
        pairs = [tuple(sorted(qubits[qubit] for qubit in pair)) for pair in layer.pairs]
        layers[number] = frozenset([*pairs, *((qubits[k],) for k in np.flatnonzero(is_resting))])
    return layers
