"""Compressed time evolution: a brickwork circuit C(t) that maximises |⟨ψ(t)|C(t)|0⟩|².

The true state ψ(t) is followed by TEBD, as a matrix product state. The circuit is fitted to it
again and again, each time from the last fit. Lin, Dilip, Green, Smith and Pollmann
(arXiv 2008.10322) compress an evolving state in this way.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math

import cirq
import numpy as np

from vqs_cirq.algorithms.compression import costs, stored
from vqs_cirq.algorithms.compression.compressor import Compressor
from vqs_cirq.algorithms.compression.report import FittedState, make_result, release_old_tensors
from vqs_cirq.algorithms.evolution.loop import Advancing, run_to_end
from vqs_cirq.algorithms.stepping.envelopes import Envelopes
from vqs_cirq.algorithms.stepping.options import Options
from vqs_cirq.backend.description import Description
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.dynamics import ImaginaryTime, RealTime
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.results.curves import values_at
from vqs_cirq.results.result import Result
from vqs_cirq.simulators.tensors.dense import SHORT_CHAIN
from vqs_cirq.simulators.tensors.evolution import FIRST_ANGLE, Tebd
from vqs_cirq.simulators.tensors.imaginary import ImaginaryEvolution
from vqs_cirq.simulators.tensors.spectral import SpectralEvolution
from vqs_cirq.support import limits
from vqs_cirq.support.errors import AnsatzWarning, VqsError, warn
from vqs_cirq.support.kernels import threads
from vqs_cirq.symbolic.problem import Problem
from vqs_cirq.tasks.callback import Step
from vqs_cirq.tasks.checkpoint import Checkpoint
from vqs_cirq.tasks.context import Context
from vqs_cirq.tasks.identity import Identity
from vqs_cirq.tasks.task import Task

# The largest angle, in radians, by which the terms on a bond turn between two fits. A longer stride
# saves fits, and starts each further from its answer. The ablations test it on the workload "fits".
_STRIDE = 0.7
# The most fits in one output interval. A judgement: it bounds the time of a long interval.
_MOST_FITS = 24
# The time steps' share of the distance that the tolerance allows. A judgement: their infidelity is
# then a hundredth of the fit's.
_STEP_SHARE = 0.1
# The angle, in radians, past which a short chain is diagonalised and not stepped through real time.
# A judgement of which is quicker.
_LONG_ANGLE = 100
# The intervals in which a time-dependent H is sampled for its strength. A judgement: a pulse is
# strong only for a moment.
_CELLS = 64
# The passes over the terms in one time step: ten for its five stages, and a rough share of checks.
_PASSES = 14
# The bond dimension assumed of imaginary time. A judgement, for the warning of a long job alone.
_COOLED_BOND = 32


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class CompressedEvolution(Task[Result]):
    """The task of `evolve_compressed`."""

    compressor: Compressor
    dynamics: RealTime | ImaginaryTime
    options: Options

    @functools.cached_property
    def problem(self) -> Problem:
        """The dynamics on the chain's qubits."""
        qubits = self.compressor.source.qubits
        return Problem(Ansatz(cirq.Circuit(cirq.I.on_each(qubits))), self.dynamics)

    def identity(self) -> Identity:
        arguments = {
            **self.compressor.settings,
            "start": self.compressor.source.fingerprint,
            "max_step": self.options.max_step,
        }
        return Identity(
            verb="evolve_compressed",
            backend=Description(),
            arguments=arguments,
            problem=self.problem,
            observables=self.problem.wired(self.options.observables),
            times=self.options.times,
            duration=float(self.options.duration),
        )

    def execute(self, context: Context) -> Result:
        return run_to_end(CompressedRun(self, context.checkpoint), context)


class CompressedRun(Advancing):
    """A run that holds the true state, and the circuit that follows it."""

    def __init__(self, task: CompressedEvolution, checkpoint: Checkpoint) -> None:
        super().__init__(task.options.times)
        self.options = task.options
        self._compressor = task.compressor
        self._checkpoint = checkpoint
        self._problem = task.problem
        self._observables = self._problem.wired(self.options.observables)
        # The problem's wires are the sorted qubits, and the chain may have another order.
        chain = self._compressor.source.qubits
        site_of = {self._problem.system.index(qubit): site for site, qubit in enumerate(chain)}
        self._chain_observables = {
            name: observable.relabelled(site_of) for name, observable in self._observables.items()
        }
        duration = float(self.options.duration)
        self._envelopes = Envelopes(self._problem, duration, self.options.longest_step)
        with threads.single_blas:
            self._evolution = self._choose_evolution(self._problem.hamiltonian.relabelled(site_of))
        self._resume()

    def _choose_evolution(self, hamiltonian: WiredOperator) -> Tebd:
        """Return what follows the true state, once the work is seen to be within the limits."""
        compressor = self._compressor
        duration = float(self.options.duration)
        is_imaginary = self._problem.imaginary
        tolerance_rate = _STEP_SHARE * math.sqrt(compressor.fitter.tolerance) / (duration or 1)
        tebd = Tebd(hamiltonian, is_imaginary, tolerance_rate)
        cells = 1 if hamiltonian.is_static else _CELLS
        intervals = itertools.pairwise(np.linspace(0, duration, cells + 1).tolist())
        angle = sum((end - start) * tebd.rate(start, end) for start, end in intervals)
        is_long = angle > _LONG_ANGLE

        is_solvable = hamiltonian.is_static and len(compressor.source.qubits) <= SHORT_CHAIN
        if is_solvable and self.options.max_step is None and (is_imaginary or is_long):
            self._check_work(angle, cuts=0, steps=0)
            amplitudes = compressor.source.amplitudes()
            return SpectralEvolution(hamiltonian, is_imaginary, amplitudes, duration)

        steps = duration / self.options.longest_step
        # Commuting terms have no Trotter error, so their steps keep doubling.
        if is_imaginary or not is_long or not _is_static_and_commuting(hamiltonian):
            steps = max(steps, angle / FIRST_ANGLE)
        self._check_work(angle, cuts=tebd.trotter.cuts, steps=steps)
        if is_imaginary:
            return ImaginaryEvolution(hamiltonian, tolerance_rate, compressor.source_state)
        return tebd

    def _check_work(self, angle: float, cuts: int, steps: float) -> None:
        """Refuse too many time steps, and warn of hours. `angle` is how far a bond turns in all."""
        if steps > limits.STEPS:
            raise VqsError(
                f"The evolution would take about {steps:.0e} time steps, and {limits.STEPS:,} are "
                "the most. Shorten the duration, and check that it is in the inverse of H's unit."
            )
        compressor = self._compressor
        sites = len(compressor.source.qubits)
        needed_bond = _COOLED_BOND if self._problem.imaginary else 2 ** min(2 + angle, 20)
        bond = min(costs.widest_bond(sites, compressor.truncation.bond), needed_bond)
        outputs = len(self.options.times)
        rough_fits = min(angle / _STRIDE, _MOST_FITS * (outputs - 1))
        seconds = steps * _PASSES * cuts * costs.cut_seconds(bond)
        seconds += costs.fit_seconds(sites, compressor.fitter.effort, outputs + rough_fits / 4)
        costs.warn_if_long(seconds, "Shorten the duration, raise dt, or lower bond or effort.")

    def _resume(self) -> None:
        """Read the outputs that the checkpoint has, and the true state after the last of them."""
        compressor = self._compressor
        for path, time in zip(self._checkpoint.steps(), self.times.tolist(), strict=False):
            bricks, facts = compressor.stored(path)
            # A shorter run may have ended between two output times.
            if not math.isclose(facts["time"], time):
                break
            direct = compressor.source_circuit() if facts.get("is_given") else None
            circuit = direct.circuit if direct else compressor.circuit(bricks)
            self.outputs.append(FittedState.from_facts(facts, circuit))
            self._bricks = bricks
            self._evolution.step = facts["step"] or math.inf
            last_path = path
        if 0 < len(self.outputs) < len(self.times):
            self._target = stored.read_target(last_path, compressor.truncation)
            self._evolution.error = self.outputs[-1].step_error

    def _add_output(self, number: int, time: float) -> None:
        with threads.single_blas:
            if number:
                self._follow(self._time(number - 1), time)
            else:
                self._target, self._bricks = self._compressor.first(Checkpoint(None), None)
            best = self._compressor.choose_circuit(self._bricks, self._target)
            step_error = self._evolution.error
            output = FittedState.of(best, self._target, step_error, self._chain_observables, time)
        self.outputs.append(output)
        release_old_tensors(self.outputs)
        self._store(number, {**output.facts(), "time": time, "is_given": best.is_given})

    def _store(self, number: int, facts: dict[str, object]) -> None:
        path = self._checkpoint.step(number)
        if path is None:
            return
        step = self._evolution.step if math.isfinite(self._evolution.step) else None
        stored.write_target(path, self._target)
        stored.write_bricks(path, self._bricks, {**facts, "step": step})
        # The last target but one stays, for a longer run whose output times differ at the end.
        outdated = self._checkpoint.step(number - 2) if number > 1 else None
        if outdated:
            stored.forget_target(outdated)

    def _step_of(self, output: FittedState, time: float) -> Step:
        expectations = values_at(self._observables, time, output.values)
        return Step(
            time=time,
            parameters=np.zeros(0),
            parameter_names=(),
            expectations=expectations,
            measurement_errors=dict.fromkeys(expectations, 0.0),
            residual=1 - output.fidelity,
        )

    def _follow(self, start: float, end: float) -> None:
        """Evolve the true state from one output time to the next, and keep the circuit near it."""
        fitter = self._compressor.fitter
        angle = (end - start) * self._evolution.rate(start, end)
        fits = min(max(math.ceil(angle / _STRIDE), 1), _MOST_FITS)
        for before, after in itertools.pairwise(np.linspace(start, end, fits + 1).tolist()):
            self._evolve_target(before, after)
            self._compressor.check_charge(self._target)
            self._bricks, _ = fitter.fit(self._bricks, self._target, is_rough=after < end)

    def _evolve_target(self, time: float, end: float) -> None:
        longest = self.options.longest_step
        while time < end:
            # A step must not pass over a pulse or a jump.
            stop = self._envelopes.reach(time, end)
            self._target = self._evolution.advance(self._target, time, stop, longest)
            time = stop

    def result(self) -> Result:
        """Return the result up to the output time that has been reached, and issue its warning."""
        outputs = self.outputs[: self.outputs_done]
        times = self.times[: len(outputs)]
        result = make_result(self._compressor, self._problem, self._observables, times, outputs)
        for sentence in result.warnings:
            warn(sentence, AnsatzWarning)
        return result


def _is_static_and_commuting(hamiltonian: WiredOperator) -> bool:
    pairs = itertools.combinations(hamiltonian.paulis, 2)
    return hamiltonian.is_static and all(first.commutes(second) for first, second in pairs)
