"""The lowest levels of a long chain, by DMRG (White, Phys. Rev. Lett. 69, 2863) and compression.

DMRG minimises ⟨φ|H|φ⟩ over matrix product states φ, each orthogonal to those before. A circuit U is
fitted to each, until the energy of U|0⟩ is within the tolerance of φ's or its depth is used up.
Both steps are classical, and the folder `chain` has them. A sampler only measures the circuits.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from vqs_cirq.algorithms.compression.compressor import Compressed
from vqs_cirq.algorithms.compression.report import FittedState, make_result
from vqs_cirq.algorithms.ground.chain import doubts
from vqs_cirq.algorithms.ground.chain.fitting import FittedLevel
from vqs_cirq.algorithms.ground.chain.problem import ChainProblem
from vqs_cirq.algorithms.ground.chain.search import ChainSearch
from vqs_cirq.algorithms.ground.report import minimum_of, warn_of_doubts
from vqs_cirq.algorithms.ground.target import SearchOptions, Target
from vqs_cirq.algorithms.measuring import Measurement
from vqs_cirq.backend.description import Description
from vqs_cirq.backend.dry_run import DryRun
from vqs_cirq.results.minimum import Minimum
from vqs_cirq.results.result import Result
from vqs_cirq.simulators.default import checked_backend
from vqs_cirq.simulators.tensors import mpo
from vqs_cirq.support.defaults import is_default, warn_of_unused
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.kernels import threads
from vqs_cirq.tasks.context import Context, Controls
from vqs_cirq.tasks.driver import price_task, run_task
from vqs_cirq.tasks.identity import Identity
from vqs_cirq.tasks.task import Task

# The checkpoint of the measurement on a sampler, within that of the search.
_MEASURED_FOLDER = "measured"


class _Facts(NamedTuple):
    """What is known classically of one level, beside its row of the result."""

    warnings: tuple[str, ...]
    variance: float
    spin_squared: float
    metadata: dict[str, Any]


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class LevelsByDmrg(Task[list[Minimum]]):
    """The task of `ground_state` and `lowest_states` at a given depth, or on a long chain."""

    target: Target
    options: SearchOptions
    count: int = 1

    @classmethod
    def of(cls, target: Target, options: SearchOptions, count: int = 1) -> LevelsByDmrg:
        """Return the task, once the options are checked."""
        _check_options(options)
        return cls(target=target, options=options, count=count)

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the fields alone. Another process works out the rest again."""
        return {"target": self.target, "options": self.options, "count": self.count}

    def identity(self) -> Identity:
        target = self.target
        arguments = self._problem.compressor.settings | {"energy's tolerance": target.tolerance}
        if target.filling:
            arguments["filling"] = list(target.filling.values())
            arguments["spin"] = "any" if target.spin is None else float(target.spin)
        if self.count > 1:
            arguments["count"] = self.count
        # The backend has no part in finding the circuit. Its measurement has a checkpoint apart.
        return Identity(
            verb="lowest_states" if self.count > 1 else "ground_state",
            backend=Description(),
            arguments=arguments,
            problem=target.stated,
            observables=self._problem.observables,
        )

    def cost(self, share: float) -> DryRun:
        if not self._is_sampled:
            return DryRun({})
        # The circuits cost no shots to find, and their measurement cannot be priced without them.
        rows, _ = self._find_circuits(Context())
        return price_task(self._measurement(rows), share)

    def execute(self, context: Context) -> list[Minimum]:
        rows, facts = self._find_circuits(context)
        if self._is_sampled:
            # The counts of a stopped search's circuit would stand in the way of a whole search.
            folder = None if context.is_cut_short else context.subfolder(_MEASURED_FOLDER)
            controls = Controls(checkpoint=folder, executor=context.take_executor())
            # All levels are measured in one layout, so that a gap compares the same qubits.
            rows = run_task(self._measurement(rows), controls, context.share)
        minima = [self._minimum(rows.select([row]), known) for row, known in enumerate(facts)]
        warn_of_doubts(minima)
        return minima

    @property
    def _is_sampled(self) -> bool:
        return self.options.chosen_backend.capabilities.shot_noise

    @functools.cached_property
    def _problem(self) -> ChainProblem:
        return ChainProblem(self.target, self.options)

    def _measurement(self, rows: Result) -> Measurement:
        return Measurement.of_run(rows, self._problem.reported, self.options.chosen_backend)

    def _find_circuits(self, context: Context) -> tuple[Result, list[_Facts]]:
        """Find the levels and their circuits, and observe those classically, in a row for each."""
        problem = self._problem
        search = ChainSearch(problem, self.count, context)
        with threads.single_blas:
            found = search.run()
            levels = sorted(found, key=lambda level: level.search.energy)
            outputs = [self._observe(level) for level in levels]
            facts = []
            for number, (level, output) in enumerate(zip(levels, outputs, strict=True)):
                is_stopped = search.is_stopped and level is found[-1]
                facts.append(self._facts(levels[: number + 1], output, is_stopped))
        if not search.is_stopped and self._is_out_of_order(found):
            facts[-1] = facts[-1]._replace(warnings=(*facts[-1].warnings, doubts.MISSED))
        times = np.zeros(len(levels))
        rows = make_result(
            problem.compressor, self.target.stated, problem.observables, times, outputs
        )
        # A level is judged by its energy: the fidelity to one of a degenerate set says little.
        return dataclasses.replace(rows, warnings=()), facts

    def _observe(self, level: FittedLevel) -> FittedState:
        problem = self._problem
        true_state = level.search.state
        on_chain = {name: o.relabelled(problem.sites) for name, o in problem.observables.items()}
        fit = level.state.lost - math.log(max(abs(true_state.overlap(level.state)) ** 2, 1e-300))
        fitted = Compressed(
            circuit=problem.compressor.circuit(level.bricks),
            state=level.state,
            fidelity=math.exp(-max(fit, 0.0) - true_state.lost),
            fit=max(fit, 0.0),
        )
        return FittedState.of(fitted, true_state, 0.0, on_chain, 0.0)

    def _facts(
        self, levels: Sequence[FittedLevel], output: FittedState, is_stopped: bool
    ) -> _Facts:
        """Return the facts of the last of these levels."""
        problem = self._problem
        search = levels[-1].search
        state = levels[-1].state.truncated(search.state.truncation._replace(cutoff=1e-14))
        depth = len(output.circuit) // 2
        warnings = [doubts.STOPPED]
        if not is_stopped:
            warnings = list(doubts.doubts_of_dmrg(search, len(levels) - 1, self.target.tolerance))
        warnings += doubts.doubts_of_circuit(
            problem,
            levels,
            depth=depth,
            fidelity=output.fidelity,
            dmrg_error=0.0 if warnings else search.error,
        )
        spin_squared = problem.spin_squared
        return _Facts(
            warnings=tuple(warnings),
            variance=mpo.variance(state, problem.hamiltonian),
            spin_squared=math.nan if spin_squared is None else mpo.mean(state, spin_squared),
            metadata={
                "depths": [depth],
                "bonds": [output.bond],
                "starts": search.starts,
                "true_energy": float(output.true[0].real),
                # After one sweep nothing is known of the error, and a file can hold no infinity.
                "true_energy_error": search.error if math.isfinite(search.error) else None,
            },
        )

    def _is_out_of_order(self, found: Sequence[FittedLevel]) -> bool:
        pairs = itertools.pairwise(level.search for level in found)
        margin = self.target.tolerance
        return any(later.energy < first.energy - first.error - margin for first, later in pairs)

    def _minimum(self, row: Result, facts: _Facts) -> Minimum:
        """Return a level, from its row of the result and what else is known of it."""
        metadata = row.metadata | facts.metadata | {"converged": not facts.warnings}
        result = dataclasses.replace(row, warnings=facts.warnings + row.warnings, metadata=metadata)
        circuit = result.circuits[-1]
        electrons = result.expectations["electrons"][-1] if self.target.has_electrons else math.nan
        return minimum_of(
            result,
            circuit=circuit,
            angles=np.zeros(0),
            size=f"at the depth {len(circuit) // 2}",
            variance=facts.variance,
            electrons=float(electrons.real),
            spin_squared=facts.spin_squared,
        )


def _check_options(options: SearchOptions) -> None:
    """Refuse, or warn of, each option that only a grown circuit can keep."""
    if options.taper:
        raise VqsError("Tapering would make a chain's terms long. Leave out taper or depth.")
    route = "on a long chain, whose state comes from DMRG"
    if not is_default(options.max_parameters):
        if options.depth is not None:
            raise VqsError(
                "max_parameters limits a grown circuit, and depth a fitted one. Leave out either."
            )
        warn_of_unused(f"{route} and whose size depth sets", max_parameters=options.max_parameters)
    backend = options.chosen_backend
    if not backend.capabilities.shot_noise and backend != checked_backend(None):
        warn_of_unused(f"{route}, unless it is a sampler", backend=backend)
