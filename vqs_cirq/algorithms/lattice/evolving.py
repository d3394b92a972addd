"""Compressed time evolution on a lattice: a circuit C(t) that maximises |⟨ψ(t)|C(t)|0⟩|²."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import cirq
import numpy as np

from vqs_cirq.algorithms.compression.sources import Source
from vqs_cirq.algorithms.evolution.loop import Advancing, run_to_end
from vqs_cirq.algorithms.lattice.compiling import Compiled, Fit, LatticeCompiler
from vqs_cirq.algorithms.lattice.observing import Observer
from vqs_cirq.algorithms.lattice.workbench import Workbench
from vqs_cirq.algorithms.stepping.options import Options
from vqs_cirq.backend.description import Description
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.dynamics import Dynamics, RealTime
from vqs_cirq.model.spin_lattice import NoLatticeError, SpinLattice
from vqs_cirq.results.curves import curves_of, values_at
from vqs_cirq.results.result import Result
from vqs_cirq.support.errors import AnsatzWarning, warn
from vqs_cirq.support.kernels import threads
from vqs_cirq.symbolic.problem import Problem
from vqs_cirq.tasks.callback import Step
from vqs_cirq.tasks.checkpoint import Checkpoint
from vqs_cirq.tasks.context import Context
from vqs_cirq.tasks.identity import Identity
from vqs_cirq.tasks.task import Task

# The digits of a start's Bloch vector that are kept, so that equal sites are seen to be equal.
_DIGITS = 12


def lattice_of(source: Source, dynamics: Dynamics) -> SpinLattice:
    """Return H's lattice, with the start's Bloch vectors. Its sites are the sorted qubits."""
    if not isinstance(dynamics, RealTime):
        raise NoLatticeError("the time is imaginary")
    qubits = sorted(source.qubits)
    lattice = SpinLattice.of(dynamics.hamiltonian.wired(qubits), len(qubits))
    if source.state is not None and source.state.bond == 1:
        kets = [tensor.ravel() for tensor in source.state.tensors]
    elif source.state is None and all(len(block.sites) < 2 for block in source.blocks):
        ket_of = {block.sites: block.matrix[:, 0] for block in source.blocks}
        kets = [ket_of[site,] for site in range(len(qubits))]
    else:
        raise NoLatticeError("the start is no product state")
    zeros, ones = np.array([kets[source.qubits.index(qubit)] for qubit in qubits]).T
    coherences = 2 * zeros.conj() * ones
    vectors = np.column_stack([coherences.real, coherences.imag, abs(zeros) ** 2 - abs(ones) ** 2])
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    return dataclasses.replace(lattice, start=vectors.round(_DIGITS))


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class LatticeEvolution(Task[Result]):
    """The task of `evolve_compressed`, where the circuits follow H's own graph.

    Attributes:
        bond: The largest bond dimension of a matrix product state that gives observables.
        on_a_chain: Makes the task that goes on with a checkpoint whose circuits lie on a chain.
    """

    compiler: LatticeCompiler
    dynamics: Dynamics
    options: Options
    bond: int
    on_a_chain: Callable[[], Task[Result]]

    @functools.cached_property
    def problem(self) -> Problem:
        """The dynamics on the lattice's qubits."""
        return Problem(Ansatz(cirq.Circuit(cirq.I.on_each(self.compiler.qubits))), self.dynamics)

    def resolve(self, earlier: Checkpoint) -> Task[Result]:
        is_of_chain = earlier.verb is not None and earlier.setting("geometry") is None
        return self.on_a_chain() if is_of_chain and self.compiler.depth != "auto" else self

    def identity(self) -> Identity:
        arguments = {
            **self.compiler.settings,
            "start": self.compiler.lattice.fingerprint,
            "bond": self.bond,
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
        return run_to_end(LatticeRun(self, Workbench(context)), context)


class _Output(NamedTuple):
    """The circuit of one output time, its observables with their errors, and the true ones.

    Attributes:
        bond: The bond dimension of the true state, or 0 if that is not followed.
    """

    compiled: Compiled
    values: np.ndarray
    errors: np.ndarray
    true: np.ndarray
    bond: int


class LatticeRun(Advancing):
    """A run that fits a circuit at each output time, from the last one's weights."""

    def __init__(self, task: LatticeEvolution, bench: Workbench) -> None:
        super().__init__(task.options.times)
        self._task = task
        self._bench = bench
        self._observables = task.problem.wired(task.options.observables)
        self._observer = Observer(
            task.compiler,
            task.problem.hamiltonian,
            self._observables,
            bond=task.bond,
            duration=float(task.options.duration),
            max_step=task.options.max_step,
        )
        self._fit: Fit | None = None

    def _add_output(self, number: int, time: float) -> None:
        compiler = self._task.compiler
        with threads.single_blas:
            *_, self._fit = compiler.search(time, self._bench, earlier=self._fit)
            compiled = compiler.conclude(self._fit, self._bench)
        observe = functools.partial(self._observer.observe, compiled)
        rows = self._bench.recall(("observables", compiled.recipe.fingerprint), observe)
        values, errors, true = rows
        bond = self._bench.recall(
            ("bond", time), lambda: np.array([self._observer.true_bond(time)])
        )
        self.outputs.append(_Output(compiled, values, errors.real, true, int(bond.item())))

    def _step_of(self, output: _Output, time: float) -> Step:
        return Step(
            time=time,
            parameters=np.zeros(0),
            parameter_names=(),
            expectations=values_at(self._observables, time, output.values),
            measurement_errors=dict(zip(self._observables, output.errors.tolist(), strict=True)),
            residual=1 - output.compiled.fidelity,
        )

    def result(self) -> Result:
        """Return the result up to the output time that has been reached, and issue its warnings."""
        compiled, values, errors, true, bonds = zip(*self.outputs, strict=True)
        times = self.times[: len(compiled)]
        circuits = tuple(found.circuit for found in compiled)
        fidelities = np.array([found.fidelity for found in compiled])
        metadata = {
            "problem": self._task.problem.in_words(self._observables),
            **self._task.compiler.settings,
            "bond": self._task.bond,
            "depths": [len(circuit) // 2 for circuit in circuits],
            "bonds": list(bonds),
        }
        result = Result.of(
            times,
            metadata,
            expectations=curves_of(self._observables, times, values),
            measurement_errors=dict(zip(self._observables, np.array(errors).T, strict=True)),
            error_estimates=np.sqrt(1 - fidelities),
            exact=curves_of(self._observables, times, true),
            warnings=tuple(warn(sentence, AnsatzWarning) for sentence in self._explain(compiled)),
            circuits=circuits,
            fidelities=fidelities,
        )
        rows = map(result.state_of_row, range(len(times)))
        states = (dataclasses.replace(state, network=self._observer.network) for state in rows)
        return dataclasses.replace(result, states=tuple(states))

    def _explain(self, compiled: tuple[Compiled, ...]) -> list[str]:
        """Return the warnings of the worst circuit that has any, with the time of the first."""
        compiler = self._task.compiler
        poor = [found for found in compiled if compiler.explain(found)]
        if not poor:
            return []
        worst = min(poor, key=lambda found: found.fidelity)
        worst = worst._replace(is_in_doubt=any(found.is_in_doubt for found in poor))
        return compiler.explain(worst, when=f", from about t = {poor[0].recipe.time:.3g} on")
