"""The `Minimum` that a grown search ends in, with its rounds and its warnings.

The leader's rounds are measured afresh, since having chosen it by its energy biases that energy
low. On a sampler, a state near its start gets the reference-state error mitigation of Lolur et al.,
arXiv 2203.14756: E = E₀ + [E(θ) − E(0)], where the start's E₀ is known and the bracket is measured.
"""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np
from scipy.optimize import OptimizeResult

from vqs_cirq.algorithms.evolution.size import affords_residual
from vqs_cirq.algorithms.ground.descent import End, Round, leader, rivals
from vqs_cirq.algorithms.ground.search import Search
from vqs_cirq.algorithms.ground.sectors.synthesis import Writing
from vqs_cirq.algorithms.ground.target import SearchOptions, Target
from vqs_cirq.backend.equation import Observation
from vqs_cirq.backend.protocol import Evaluator, Observables, Session
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.dynamics import ImaginaryTime
from vqs_cirq.model.operators.forms import named_operators
from vqs_cirq.model.operators.subsystems import encode_subsystems
from vqs_cirq.model.rotations import Axis
from vqs_cirq.results.curves import observed_curves
from vqs_cirq.results.minimum import Minimum
from vqs_cirq.results.result import Result
from vqs_cirq.simulators.exact.backend import Exact
from vqs_cirq.support.errors import AnsatzWarning, BudgetError, warn
from vqs_cirq.support.qubits import encode_layout
from vqs_cirq.symbolic.principles import GRADIENT
from vqs_cirq.symbolic.problem import Problem
from vqs_cirq.tasks.legacy import SearchRules

# Within this norm of the angles, in radians, a device errs in a state much as it does in its
# start. A judgement: further out, the start's error says little about the state's.
_NEAR = 1.0
# The state and its start are measured in turn at least so often, for their scatter to be known.
_FEWEST_PAIRS = 8
# They are measured at most so often. A judgement: more would cost more than a round of growth.
MOST_PAIRS = 40
# The warning for each way in which a descent can end unconverged. None is for no end at all.
_CAUSES = {
    None: "The search was stopped early{}. Let it run to its end.",
    End.FULL: "Growth has reached max_parameters{}. Raise that, or the tolerance.",
    End.UNPAID: "The budget ran out before growth had converged{}. Raise the budget.",
    End.STALLED: "No further rotation lowers the energy measurably{}. On a sampler, raise shots or "
    "use better qubits. Otherwise raise the tolerance, or leave out the device.",
}
_UNCHECKED = (
    "Nothing has checked that this is an eigenstate, since H has too many pairs of terms to "
    "measure its variance. Compare with a run on the exact backend."
)


class Level(NamedTuple):
    """The outcome of one search.

    Attributes:
        problem: The minimisation of ⟨H⟩ over the angles of the circuit that was found.
        writing: The map from the user's qubits to that circuit's.
    """

    minimum: Minimum
    search: Search
    problem: Problem
    writing: Writing

    def with_doubt(self, sentence: str) -> Level:
        """Return the level as one that has not converged, for this reason."""
        return self._replace(minimum=with_doubt(self.minimum, sentence))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Reporter:
    """The maker of each search's `Level`.

    Attributes:
        count: The number of levels that are to be found.
        settings: What the result records of how it was made.
    """

    target: Target
    options: SearchOptions
    count: int
    session: Session
    settings: Mapping[str, Any]
    rules: SearchRules

    def measure_level(self, search: Search) -> Level:
        """Measure the rounds of the search's leader, and return its state."""
        target = self.target
        best = leader(search.descents)
        warnings = _doubts(search, target.offset)
        rounds = best.rounds if warnings else best.shortened()
        writing = Writing(search.space, target.qubits, best.start.bits, search.tapers)
        axes = [search.pool.axes[pick] for pick in rounds[-1].picks]
        problem = self.rules.problem_of_energy(energy_problem(target, writing, axes))
        observables = problem.wired(reported_observables(target, self.options, writing))

        # The metadata follow the measurements, since they record what those have cost.
        fields = self._measure_rounds(problem, observables, rounds)
        metadata = self._metadata(search, writing, problem.in_words(observables), not warnings)
        result = Result.of(
            np.arange(len(rounds), dtype=float),
            metadata,
            shots_by_use=self.session.shots_by_use(),
            warnings=warnings,
            ansatz=problem.ansatz if isinstance(problem.ansatz, Ansatz) else None,
            **fields,
        )

        angles = rounds[-1].angles
        circuit = writing.circuit(axes, angles.tolist())
        if writing.taper:
            circuit = writing.taper.tagged(circuit)
        names = ("variance", *target.conserved())
        final_values = {name: float(result.expectations[name][-1].real) for name in names}
        size = f"with {len(axes)} rotations"
        minimum = minimum_of(result, circuit=circuit, angles=angles, size=size, **final_values)
        return Level(minimum=minimum, search=search, problem=problem, writing=writing)

    def _measure_rounds(
        self, problem: Problem, observables: Observables, rounds: Sequence[Round]
    ) -> dict[str, Any]:
        """Return the fields of a result that has a row for each round."""
        backend = self.options.chosen_backend
        names = problem.ansatz.names
        parameters = np.zeros((len(rounds), len(names)))
        for row, round_ in zip(parameters, rounds, strict=True):
            row[: len(round_.angles)] = round_.angles

        has_variance = affords_residual(problem, backend)
        evaluator = self.session.evaluator(problem)
        self.session.budget.expect(evaluations=0, observations=len(rounds))
        if not names and self.count == 1:
            # A bit string has no equation by whose circuits a time budget could size its shots.
            self.session.check(problem, observables, has_variance)
        observations = [
            evaluator.observe(row, 0.0, observables, has_variance) for row in parameters
        ]
        if backend.capabilities.shot_noise and 0 < np.linalg.norm(parameters[-1]) < _NEAR:
            with contextlib.suppress(BudgetError):
                observations[-1] = _measure_against_start(
                    evaluator,
                    problem,
                    angles=parameters[-1],
                    direct=observations[-1],
                    tolerance=self.target.tolerance,
                )

        # In imaginary time, the squared speed of a state is the variance of H.
        variances = np.full(len(rounds), np.nan)
        raw_variances = variances
        if has_variance:
            raw_variances = np.maximum([entry.raw_squared_speed for entry in observations], 0)
            variances = np.maximum([entry.squared_speed for entry in observations], 0)
        variance_errors = np.array([entry.squared_speed_error for entry in observations])
        observed = observed_curves(observables, [0.0], observations)
        curves = observed["expectations"]
        errors = observed["measurement_errors"]
        return {
            "parameters": parameters,
            "parameter_names": names,
            "expectations": {"energy": curves["energy"], "variance": variances, **curves},
            "measurement_errors": {
                "energy": errors["energy"],
                "variance": variance_errors,
                **errors,
            },
            "unmitigated": {"variance": raw_variances, **observed["unmitigated"]},
            "residuals": variances,
            "residual_errors": variance_errors,
        }

    def _metadata(
        self, search: Search, writing: Writing, problem_in_words: dict[str, Any], converged: bool
    ) -> dict[str, Any]:
        backend = self.options.chosen_backend
        metadata = {
            "problem": problem_in_words | encode_subsystems(self.target.subsystems),
            "notes": [],
            **self.settings,
            "backend": {**backend.describe().settings, **self.session.provenance()},
            "axis": "round of growth",
            "first_grown": 0,
            "converged": converged,
        }
        layout = dict(zip(self.target.qubits, search.prices.layout, strict=False))
        if layout:
            metadata["layout"] = encode_layout(layout)
        if writing.taper:
            metadata["taper"] = writing.taper.encoded()
        return metadata


def energy_problem(target: Target, writing: Writing, axes: Sequence[Axis]) -> Problem:
    """Return the minimisation of ⟨H⟩, with no penalty, over rotations about these axes."""
    hamiltonian = writing.operator(target.operator(target.terms))
    return writing.problem(ImaginaryTime(hamiltonian), GRADIENT, axes)


def reported_observables(
    target: Target, options: SearchOptions, writing: Writing
) -> Mapping[str, Any]:
    """Return H, the conserved quantities and the user's observables, on the circuit's qubits."""
    others = {**target.conserved(), **(options.observables or {})}
    return named_operators(target.with_energy(others), writing.operator)


def _doubts(search: Search, offset: float) -> tuple[str, ...]:
    """Return why the leader may not be the ground state. With no reason, it has converged."""
    best = leader(search.descents)
    if best.end is End.STALLED and math.isnan(best.last.variance):
        return (_UNCHECKED,)
    if best.end is not End.CONVERGED:
        spread = math.sqrt(max(best.last.variance, 0))
        size = f" by {spread:.2g} or more" if spread > best.tolerance else ""
        return (_CAUSES[best.end].format(f", and the energy may be too high{size}"),)
    others = rivals(search.descents, best)
    if not others:
        return ()
    rival = min(others, key=lambda descent: descent.floor)
    energy = rival.last.energy + offset
    remark = f" for another start, which is at {energy:.6g} and may end lower"
    return (_CAUSES[rival.end].format(remark),)


def _measure_against_start(
    evaluator: Evaluator,
    problem: Problem,
    *,
    angles: np.ndarray,
    direct: Observation,
    tolerance: float,
) -> Observation:
    """Return the `direct` observation with the energy E₀ + E(θ) − E(0), if that is surer."""
    energy = {"energy": problem.hamiltonian}
    zeros = 0 * angles
    falls: list[float] = []
    while len(falls) < MOST_PAIRS:
        in_state = evaluator.observe(angles, 0.0, energy, False)
        in_start = evaluator.observe(zeros, 0.0, energy, False)
        falls.append(in_state.values[0] - in_start.values[0])
        standard_error = np.std(falls) / math.sqrt(max(len(falls) - 1, 1))
        if len(falls) >= _FEWEST_PAIRS and standard_error < tolerance:
            break

    # At a minimum the fall is a gain of twice its size, less a cost of once its size. Both have
    # the relative error of H's terms.
    is_measured = [bool(pauli.support) for pauli in problem.hamiltonian.paulis]
    size_of_terms = np.linalg.norm(problem.weights(0)[is_measured])
    systematic_error = 3 * abs(np.mean(falls)) * direct.errors[0] / size_of_terms
    error = math.hypot(standard_error, systematic_error)
    if error >= direct.errors[0]:
        return direct

    start_energy = Exact().prepare(problem).observe(zeros, 0.0, energy, False).values[0]
    values = direct.values.copy()
    values[0] = start_energy + np.mean(falls)
    errors = direct.errors.copy()
    errors[0] = error
    return dataclasses.replace(direct, values=values, errors=errors)


def minimum_of(
    result: Result, *, circuit: cirq.Circuit, angles: np.ndarray, size: str, **fields: Any
) -> Minimum:
    """Return the result's last row as a `Minimum`. `size` says how large the circuit is."""
    energy = result.expectations["energy"][-1].real
    converged = result.metadata["converged"]
    report = OptimizeResult(
        x=angles,
        fun=energy,
        nit=len(result.times) - 1,
        success=converged,
        message=" ".join(result.warnings) or f"Converged, {size}.",
    )
    return Minimum(
        energy=float(energy),
        energy_error=float(result.expectation_errors["energy"][-1]),
        parameters=angles,
        circuit=circuit,
        shots=result.shots,
        optimizer=report,
        converged=converged,
        warnings=result.warnings,
        result=result,
        **fields,
    )


def with_doubt(minimum: Minimum, sentence: str) -> Minimum:
    """Return the minimum as one that has not converged, for this reason."""
    return dataclasses.replace(minimum, converged=False, warnings=(*minimum.warnings, sentence))


def warn_of_doubts(minima: Sequence[Minimum]) -> None:
    """Issue each distinct warning of these minima once."""
    sentences = (sentence for minimum in minima for sentence in minimum.warnings)
    for sentence in dict.fromkeys(sentences):
        warn(sentence, AnsatzWarning)
