"""One period's calibration: measured for each plan when it is first needed, and then reused."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from vqs_cirq.backend.protocol import Usage
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.hardware.calibration import Calibration
from vqs_cirq.hardware.gates import su2
from vqs_cirq.scheduler.jobs.dispatch import Dispatcher
from vqs_cirq.scheduler.jobs.job import Job, shape_job, usage_of
from vqs_cirq.scheduler.mitigation.base import Bench, Mitigation
from vqs_cirq.scheduler.mitigation.catalogue import automatic, named
from vqs_cirq.scheduler.mitigation.sweeps import Sweeps

# Enough for the noise test to see an error of one part in a thousand, 98 times in 100.
_TEST_SHOTS = 4000
# About how many qubits' errors one reading of a shallow circuit feels.
_CONE_QUBITS = 5


class Mitigator:
    """`names` are the mitigations. For "auto" they are None until a test has looked for noise."""

    def __init__(
        self, names: frozenset[str] | None, saved: Calibration | None, seed: int | None, period: str
    ) -> None:
        self.names, self._period = names, period
        self._saved, self._seed = saved, seed
        self._is_noisy: bool | None = None
        self._memory: dict[str, Any] = {}
        self._ready: dict[Plan, Sweeps] = {}

    def sweeps(self, dispatcher: Dispatcher, plan: Plan, shots: float) -> Sweeps:
        """The sweeps of `plan`, calibrated for evaluations of about `shots`."""
        if not plan.natives:
            return Sweeps(plan, ())
        if plan not in self._ready:
            if self.names is None:
                # On a sampler with no noise, mitigation would only cost shots.
                (counts,) = dispatcher.run(f"{self._name(plan)}-noise", [_noise_test(plan)])
                self._is_noisy = bool((counts.bits != counts.rows[:, None]).any())
                self.names = automatic(plan.gate) if self._is_noisy else frozenset()
            done: tuple[Mitigation, ...] = ()
            for mitigation in named(self.names):
                done += (mitigation.calibrated(self._bench(plan, shots, done), dispatcher),)
            self._ready[plan] = Sweeps(plan, done)
        return self._ready[plan]

    def bias(self, plan: Plan, says_noisy: bool | None) -> float:
        """The share by which the device's noise may still falsify the plan's readings.

        It goes by the device's stated errors, if the sampler is seen or known to have noise.
        A reading feels only its own light cone, so a wide circuit counts as a few qubits of it.
        """
        is_noisy = says_noisy if self._is_noisy is None else self._is_noisy
        if not is_noisy or not plan.natives:
            return 0.0
        widths = np.array([len(native.shape.qubits) for native in plan.natives])
        lost = 1 - np.mean(plan.fidelities ** np.minimum(_CONE_QUBITS / widths, 1))
        return float(lost) * math.prod(m.leaves for m in named(self.names or frozenset()))

    def usage(self, plan: Plan, shots: float) -> Usage:
        """What `sweeps` would cost on a noisy device. Ask one mitigator for this or for that."""
        total = Usage()
        if not plan.natives:
            return total
        if self.names is None:
            total, self.names = usage_of([_noise_test(plan)], plan.limits), automatic(plan.gate)
        mitigations = named(self.names)
        for number, mitigation in enumerate(mitigations):
            bench = self._bench(plan, shots, mitigations[:number])
            total = total.plus(mitigation.calibration_usage(bench))
        return total

    def _name(self, plan: Plan) -> str:
        return f"calibration-{self._period}-{plan.fingerprint[:8]}"

    def _bench(self, plan: Plan, shots: float, earlier: tuple[Mitigation, ...]) -> Bench:
        is_automatic = self.names == automatic(plan.gate)
        name = self._name(plan)
        return Bench(
            plan, name, shots, self._seed, self._saved, is_automatic, self._memory, earlier
        )


def _noise_test(plan: Plan) -> Job:
    """The largest shape on all-zeros and on all-ones, which every native gate leaves alone."""
    shape = max((native.shape for native in plan.natives), key=lambda shape: len(shape.pairs))
    first = {qubit: k for k, (_, qubit) in reversed(list(enumerate(shape.sites)))}
    gates = np.zeros((2, 2, len(shape.sites)), complex)
    gates[0] = 1
    gates[:, 1, list(first.values())] = np.array(su2.PAULIS["X"])[:, None]
    repetitions = min(_TEST_SHOTS // 2, plan.limits.repetitions)
    return shape_job(shape, np.ones(len(shape.sites), bool), gates, repetitions)
