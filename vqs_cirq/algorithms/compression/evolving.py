"""Compressed time evolution: a brickwork circuit C(t) that maximises |⟨ψ(t)|C(t)|0⟩|².

The true state ψ(t) is followed by TEBD, as a matrix product state. The circuit is fitted to it
again and again, each time from the last fit. Lin, Dilip, Green, Smith and Pollmann
(arXiv 2008.10322) compress an evolving state in this way. At each output time Trotter's circuit
challenges that fit, and the better one goes on. In the quench of a long chain, the circuit that is
handed out is then turned a little, so that it has the true state's echo and entropies.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from pathlib import Path

import cirq
import numpy as np

from vqs_cirq.algorithms.compression import costs, stored
from vqs_cirq.algorithms.compression.compressor import Compressed, Compressor, loss_between
from vqs_cirq.algorithms.compression.matching import Matcher
from vqs_cirq.algorithms.compression.report import FittedState, make_result, release_old_tensors
from vqs_cirq.algorithms.compression.trotter_starts import TrotterStarts
from vqs_cirq.algorithms.compression.true_state import choose_evolution
from vqs_cirq.algorithms.evolution.loop import Advancing, run_to_end
from vqs_cirq.algorithms.stepping.envelopes import Envelopes
from vqs_cirq.algorithms.stepping.options import Options
from vqs_cirq.backend.description import Description
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.dynamics import HamiltonianDynamics, ImaginaryTime, RealTime
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.results.curves import values_at
from vqs_cirq.results.result import Result
from vqs_cirq.simulators.tensors.bricks import Bricks
from vqs_cirq.simulators.tensors.dense import SHORT_CHAIN
from vqs_cirq.simulators.tensors.echo import Echo
from vqs_cirq.simulators.tensors.evolution import Tebd
from vqs_cirq.simulators.tensors.fit import Challengers
from vqs_cirq.simulators.tensors.mps import Mps
from vqs_cirq.simulators.tensors.truth import TrueState
from vqs_cirq.support.errors import AnsatzWarning, warn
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


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class CompressedEvolution(Task[Result]):
    """The task of `evolve_compressed`."""

    compressor: Compressor
    dynamics: HamiltonianDynamics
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
        hamiltonian = self._problem.hamiltonian.relabelled(site_of)
        self._dynamics = task.dynamics
        self._trotter = TrotterStarts(self._compressor, hamiltonian)
        with threads.single_blas:
            self._evolution = self._choose_evolution(hamiltonian)
        self._resume()

    def _choose_evolution(self, hamiltonian: WiredOperator) -> Tebd:
        """Return what follows the true state. Wire k of H is site k."""
        return choose_evolution(
            hamiltonian,
            self._compressor,
            self.options,
            is_imaginary=self._problem.imaginary,
            fit_seconds=self._fit_seconds,
        )

    def _first(self) -> tuple[Mps, Bricks]:
        """Return the true state at the time 0, and its circuit."""
        challengers = self._trotter.near(self._compressor.source_state)
        return self._compressor.first(Checkpoint(None), None, challengers=challengers)

    def _fit_seconds(self, angle: float) -> float:
        """Return about how long all fits take, if a bond turns by this angle in all."""
        compressor = self._compressor
        outputs = len(self.options.times)
        rough_fits = min(angle / _STRIDE, _MOST_FITS * (outputs - 1))
        sites = len(compressor.source.qubits)
        return costs.fit_seconds(sites, compressor.fitter.effort, outputs + rough_fits / 4)

    def _resume(self) -> None:
        """Read the outputs that the checkpoint has, and the true state after the last of them."""
        compressor = self._compressor
        for path, time in zip(self._checkpoint.steps(), self.times.tolist(), strict=False):
            bricks, facts = compressor.stored(path)
            # A shorter run may have ended between two output times.
            if not math.isclose(facts["time"], time):
                break
            if not self.outputs:
                self._begin_with(bricks)
            direct = compressor.source_circuit() if facts.get("is_given") else None
            chosen = compressor.stored(_chosen_path(path))[0] if facts.get("has_chosen") else bricks
            circuit = direct.circuit if direct else compressor.circuit(chosen)
            target = stored.kept_target(path, compressor.truncation)
            self.outputs.append(FittedState.from_facts(facts, circuit)._replace(target=target))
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
                self._target, self._bricks = self._first()
                self._begin_with(self._bricks)
            best = self._compressor.choose_circuit(self._bricks, self._target)
            chosen, best = self._try_deeper_trotter(best, time)
            echo = self._true_echo() if number and self._compressor.is_quench else None
            if echo and len(self._target) > SHORT_CHAIN:
                chosen, best = self._matcher.match(chosen, best, self._target, echo)
            step_error = self._evolution.error
            output = FittedState.of(best, self._target, step_error, self._chain_observables, time)
        output = output._replace(true_echo=echo)
        self.outputs.append(output)
        release_old_tensors(self.outputs)
        facts = {**output.facts(), "time": time, "is_given": best.is_given}
        path = self._checkpoint.step(number)
        if path and chosen is not self._bricks:
            stored.write_bricks(_chosen_path(path), chosen, facts={})
            facts["has_chosen"] = True
        self._store(number, facts)

    def _begin_with(self, bricks: Bricks) -> None:
        """Note the circuit that has been fitted to the start."""
        self._first_bricks = bricks
        self._trotter.begin_with(bricks)

    def _true_echo(self) -> Echo:
        start = self._compressor.source_state
        true = TrueState(mps=self._target, error=self._evolution.error)
        return Echo.between(self._target, start, losses=(true.loss, start.lost))

    @functools.cached_property
    def _matcher(self) -> Matcher:
        return Matcher(self._compressor, self._first_bricks)

    def _try_deeper_trotter(self, best: Compressed, time: float) -> tuple[Bricks, Compressed]:
        """Try Trotter's circuits with more layers than the fit could afford, as they are.

        Returns:
            The bricks of one that beats `best`, or else those of the fit, and the best circuit.
        """
        compressor = self._compressor
        # Against a target that is itself in doubt, a smaller loss would mean nothing.
        goal = max(compressor.fitter.tolerance, self._target.lost)
        if not isinstance(self._dynamics, RealTime) or best.fit <= goal:
            return self._bricks, best
        chosen = self._bricks
        least_loss = best.fit
        fitted_layers = compressor.fitter.affordable_layers(self._bricks, self._target, best.fit)
        for circuits in self._trotter.deeper_circuits(time, fitted_layers):
            for bricks in circuits:
                loss = loss_between(bricks.state(compressor.truncation), self._target)
                if loss < least_loss:
                    chosen = bricks
                    least_loss = loss
            if least_loss <= goal:
                break
        return chosen, best if chosen is self._bricks else compressor.rated(chosen, self._target)

    def _store(self, number: int, facts: dict[str, object]) -> None:
        path = self._checkpoint.step(number)
        if path is None:
            return
        step = self._evolution.step if math.isfinite(self._evolution.step) else None
        stored.write_target(path, self._target)
        stored.write_bricks(path, self._bricks, {**facts, "step": step})
        # The last target but one stays, for a longer run whose output times differ at the end.
        # So does the first, from which the others can be evolved again.
        outdated = self._checkpoint.step(number - 2) if number > 2 else None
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
            is_rough = after < end
            challengers = None if is_rough else self._challengers(end)
            self._bricks, _ = fitter.fit(self._bricks, self._target, is_rough, challengers)

    def _challengers(self, time: float) -> Challengers | None:
        """Return the other starts for the fit at an output time. An open system has none."""
        if isinstance(self._dynamics, RealTime):
            return self._trotter.at_time(time)
        if isinstance(self._dynamics, ImaginaryTime):
            return self._trotter.near(self._target)
        return None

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


def _chosen_path(step: Path) -> Path:
    """Return the file for a step's circuit, if that is not the fit from which the run goes on."""
    return step.with_suffix(".chosen.json")
