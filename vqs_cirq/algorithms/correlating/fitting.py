"""Correlations by compression: a compressed evolution of each superposition of ψ and Bψ.

They differ from ψ only near B, so each first fit begins from one circuit for ψ.
"""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any

import cirq
import numpy as np

from vqs_cirq.algorithms.compression.compressor import Compressor
from vqs_cirq.algorithms.compression.evolving import CompressedEvolution, CompressedRun
from vqs_cirq.algorithms.compression.report import make_result
from vqs_cirq.algorithms.compression.restarts import improve_by_restarts
from vqs_cirq.algorithms.compression.sources import Source
from vqs_cirq.algorithms.correlating.environment import string_partners, times_zs, with_environment
from vqs_cirq.algorithms.correlating.start import ChainStart
from vqs_cirq.algorithms.correlating.sums import (
    error_from_distances,
    size_of,
    sum_curves,
    sum_steps,
)
from vqs_cirq.algorithms.correlating.superpositions import superpositions
from vqs_cirq.algorithms.evolution.correlation import fix_qubits, strings_of
from vqs_cirq.algorithms.evolution.loop import Advancing, run_to_end
from vqs_cirq.algorithms.stepping.options import Options
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.dynamics import RealTime
from vqs_cirq.model.operators.forms import OperatorLike, as_operator, named_operators
from vqs_cirq.results.correlation import FittedCorrelation
from vqs_cirq.results.curves import weighted_sum
from vqs_cirq.results.result import Result
from vqs_cirq.simulators.tensors.bricks import Bricks
from vqs_cirq.simulators.tensors.mps import Mps
from vqs_cirq.support.digests import digest
from vqs_cirq.support.errors import AnsatzWarning, warn
from vqs_cirq.support.kernels import threads
from vqs_cirq.symbolic.problem import Problem
from vqs_cirq.tasks.callback import Step
from vqs_cirq.tasks.checkpoint import Checkpoint, open_checkpoint
from vqs_cirq.tasks.context import Context
from vqs_cirq.tasks.identity import Identity
from vqs_cirq.tasks.lists import Member, choose_executor, run_members
from vqs_cirq.tasks.task import Task

# The error above which the user is warned, as a share of the sizes of A and of Bψ. It is what the
# package promises of any run that does not warn.
_LARGE_ERROR = 0.05
# The key of a member's metadata for how far its true states may be from the truth, at each time.
_DISTANCES = "true_state_errors"


class _FirstCircuit:
    """The circuit for ψ, which is fitted once for all superpositions, and only if one needs it."""

    def __init__(self, start: ChainStart) -> None:
        self._start = start

    @functools.cached_property
    def bricks(self) -> Bricks:
        """The start's own circuit if that is within the depth, or else a fit."""
        start = self._start
        compressor = start.compressor
        if start.circuit is not None:
            of_circuit = dataclasses.replace(compressor, source=Source(start.chain, start.circuit))
            if not start.is_fitted or of_circuit.native_source is not None:
                compressor = of_circuit
        _, bricks = compressor.first(Checkpoint(None), None)
        return bricks


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class _SuperpositionEvolution(CompressedEvolution):
    """The compressed evolution of one superposition.

    Attributes:
        label: What tells its state from any other.
    """

    first_circuit: _FirstCircuit
    label: str

    def identity(self) -> Identity:
        identity = super().identity()
        arguments = {**identity.arguments, "start": self.label}
        return dataclasses.replace(identity, verb="correlation", arguments=arguments)

    def execute(self, context: Context) -> Result:
        return run_to_end(_SuperpositionRun(self, context.checkpoint), context)


class _SuperpositionRun(CompressedRun):
    """A run that begins from the circuit for ψ, and leaves it to the correlation to warn."""

    def __init__(self, task: _SuperpositionEvolution, checkpoint: Checkpoint) -> None:
        self._first_circuit = task.first_circuit
        super().__init__(task, checkpoint)

    def _first(self) -> tuple[Mps, Bricks]:
        fitter = self._compressor.fitter
        target = self._compressor.source_state.copy()
        bricks, loss = fitter.fit(self._first_circuit.bricks, target)
        return target, improve_by_restarts(fitter, bricks, loss, target)

    def result(self) -> Result:
        outputs = self.outputs[: self.outputs_done]
        times = self.times[: len(outputs)]
        result = make_result(self._compressor, self._problem, self._observables, times, outputs)
        # What the fit is not to blame for is the true state's own error.
        kept = [min(output.fidelity * math.exp(output.fit), 1.0) for output in outputs]
        distances = [math.sqrt(1 - fidelity) for fidelity in kept]
        return dataclasses.replace(result, metadata=result.metadata | {_DISTANCES: distances})


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class CompressedCorrelation(Task[Result]):
    """The task of `correlation` at a given depth.

    Attributes:
        evolutions: That of each superposition, whose expectations have these `weights`.
        zs: The qubits of the environment on which every observable has a Z.
    """

    start: ChainStart
    evolutions: Sequence[_SuperpositionEvolution]
    weights: Sequence[complex]
    zs: tuple[cirq.Qid, ...]

    @classmethod
    def of(
        cls, start: ChainStart, dynamics: RealTime, operator: OperatorLike, options: Options
    ) -> CompressedCorrelation:
        """Return the task for B = `operator`, once the operators are checked."""
        system = start.system
        stated = Problem(Ansatz(cirq.Circuit(cirq.I.on_each(system))), dynamics)
        stated.wired({**(options.observables or {}), "B": operator})  # It refuses dims that differ.
        zs = string_partners(start, strings_of(operator, system))
        on_chain = functools.partial(times_zs, system=system, zs=zs)
        strings = strings_of(on_chain(as_operator(operator)), start.chain)
        observables = named_operators(options.observables, on_chain)
        with threads.single_blas:
            hamiltonian = with_environment(fix_qubits(dynamics, system).hamiltonian, start, zs)
            parts = superpositions(start.compressor.source_state, strings)

        first_circuit = _FirstCircuit(start)
        label = digest([start.fingerprint, [(str(p), f"{w:.10g}") for p, w in strings.items()]])
        evolutions = [
            _SuperpositionEvolution(
                compressor=dataclasses.replace(
                    start.compressor, source=Source(start.chain, state=part.state)
                ),
                dynamics=RealTime(hamiltonian),
                options=dataclasses.replace(options, observables=observables, backend=None),
                first_circuit=first_circuit,
                label=label,
            )
            for part in parts
        ]
        weights = [part.weight for part in parts]
        return cls(start=start, evolutions=evolutions, weights=weights, zs=zs)

    def identity(self) -> Identity:
        identity = self.evolutions[0].identity()
        arguments = dict(identity.arguments)
        arguments["start or operator"] = arguments.pop("start")
        return dataclasses.replace(identity, arguments=arguments)

    def execute(self, context: Context) -> Result:
        members = [
            Member(evolution, folder=f"superposition{number}", share=1.0)
            for number, evolution in enumerate(self.evolutions)
        ]
        executor = choose_executor(context)
        if executor is not None:
            outcomes = dict(run_members(members, context, executor))
            return self.combine([outcomes[number] for number in range(len(members))])
        with contextlib.ExitStack() as stack:
            runs = []
            for member, evolution in zip(members, self.evolutions, strict=True):
                checkpoint = stack.enter_context(open_checkpoint(context.subfolder(member.folder)))
                if checkpoint.folder is not None:
                    checkpoint.claim(evolution.identity())
                runs.append(_SuperpositionRun(evolution, checkpoint))
            return run_to_end(_RunsInStep(self, runs), context)

    def combine(self, members: Sequence[Result]) -> Result:
        """Return the correlation, from the result of each evolution, and issue its warning."""
        first = self.evolutions[0]
        observables = first.problem.wired(first.options.observables)
        times = members[0].times
        values = weighted_sum(self.weights, members, "expectations")
        exact = weighted_sum(self.weights, members, "exact")
        distances = [member.metadata[_DISTANCES] for member in members]
        shifts = {name: abs(values[name] - exact[name]) for name in observables}
        doubts = {
            name: error_from_distances(self.weights, distances, observable, times)
            for name, observable in observables.items()
        }
        # The weights' sizes add up to twice the norm of Bψ, or to that norm if there is one.
        norm = np.abs(self.weights).sum() / min(len(self.weights), 2)
        sizes = {name: norm * size_of(o, times).max() for name, o in observables.items()}
        sentences = _explain_error(times, shifts, doubts, sizes, first.compressor)

        fidelities = np.min([member.fidelities for member in members], axis=0)
        fit_errors = {name: shifts[name] + doubts[name] for name in observables}
        return FittedCorrelation.of(
            times,
            self._metadata(members),
            **sum_curves(self.weights, members, fit_errors),
            exact=exact,
            fidelities=fidelities,
            error_estimates=np.sqrt(1 - fidelities),
            warnings=(*self.start.warnings, *(warn(text, AnsatzWarning) for text in sentences)),
            weights=tuple(self.weights),
            system=self.start.system,
            zs=self.zs,
        )

    def _metadata(self, members: Sequence[Result]) -> dict[str, Any]:
        metadata = dict(members[0].metadata)
        del metadata[_DISTANCES]
        for key in ("depths", "bonds"):
            metadata[key] = np.max([member.metadata[key] for member in members], axis=0).tolist()
        return metadata | {"start": "true state" if self.start.is_fitted else "as given"}


class _RunsInStep(Advancing):
    """The runs of all superpositions, advanced together so that a callback sees the correlation."""

    def __init__(self, task: CompressedCorrelation, runs: Sequence[_SuperpositionRun]) -> None:
        super().__init__(runs[0].times)
        self._task = task
        self._runs = runs

    def _add_output(self, number: int, time: float) -> None:
        self.outputs.append(sum_steps(self._task.weights, [run.advance() for run in self._runs]))

    def _step_of(self, output: Step, time: float) -> Step:
        return output

    def result(self) -> Result:
        return self._task.combine([run.result() for run in self._runs])


def _explain_error(
    times: np.ndarray,
    shifts: dict[str, np.ndarray],
    doubts: dict[str, np.ndarray],
    sizes: dict[str, float],
    compressor: Compressor,
) -> list[str]:
    """Return a warning that names the cause, if any curve's error is large beside its size.

    Args:
        shifts: By how much the fits have moved each curve.
        doubts: By how much the true states' own errors may have.
    """
    # An error of two bars is still likely.
    errors = {name: shifts[name] + 2 * doubts[name] for name in sizes if sizes[name]}
    shares = {name: curve / sizes[name] for name, curve in errors.items()}
    is_large = np.any([share > _LARGE_ERROR for share in shares.values()], axis=0)
    if not is_large.any():
        return []
    name = max(shares, key=lambda name: shares[name].max())
    row = shares[name].argmax()
    opening = (
        f"The correlation errs by up to {errors[name][row]:.2g}, in {name} at t = "
        f"{times[row]:.3g}, and by over {_LARGE_ERROR:.0%} of its size from t = "
        f"{times[is_large.argmax()]:.3g} on."
    )
    if shifts[name][row] < 2 * doubts[name][row]:
        return [
            f"{opening} That is an estimate, since the true states are in doubt too. Raise bond "
            f"above {compressor.truncation.bond}, or lower tolerance."
        ]
    return [
        f"{opening} The circuits within the depth {compressor.settings['depth']} fall short of the "
        "true states, whose values are in exact. Raise depth or effort."
    ]
