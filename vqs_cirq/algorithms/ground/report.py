"""The end of a search becomes a `Minimum` here, with its warnings and its rounds."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from typing import Any

import cirq
import numpy as np
import sympy
from scipy.optimize import OptimizeResult

from vqs_cirq.algorithms.evolution.size import affords_residual
from vqs_cirq.algorithms.ground.descent import End, leader, rivals
from vqs_cirq.algorithms.ground.search import Search
from vqs_cirq.algorithms.ground.sectors.synthesis import Writing
from vqs_cirq.algorithms.ground.target import SearchOptions, Target
from vqs_cirq.backend.equation import Observation
from vqs_cirq.backend.protocol import Evaluator, Session
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.dynamics import ImaginaryTime
from vqs_cirq.model.operators.forms import named_operators
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.operators.subsystems import encoded_subsystems
from vqs_cirq.model.rotations import Axis
from vqs_cirq.results.curves import observed_curves
from vqs_cirq.results.minimum import Minimum
from vqs_cirq.results.result import Result
from vqs_cirq.simulators.exact.backend import Exact
from vqs_cirq.support.errors import BudgetError
from vqs_cirq.support.qubits import encode_layout
from vqs_cirq.symbolic.principles import GRADIENT
from vqs_cirq.symbolic.problem import Problem

# Within this distance in angles, a device errs in a state much as it does in its start.
_NEAR = 1.0
# The two are measured in turn, at least and at most so often.
_FEWEST_PAIRS, _MOST_PAIRS = 8, 40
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


def doubts(search: Search, offset: float) -> tuple[str, ...]:
    """Say why the leader may not be the ground state. With nothing to say, it has converged."""
    best = leader(search.descents)
    if best.end is End.STALLED and math.isnan(best.last.variance):
        return (_UNCHECKED,)
    if best.end is not End.CONVERGED:
        spread = math.sqrt(max(best.last.variance, 0))
        size = f" by {spread:.2g} or more" if spread > best.tolerance else ""
        return (_CAUSES[best.end].format(f", and the energy may be too high{size}"),)
    if others := rivals(search.descents, best):
        rival = min(others, key=lambda descent: descent.floor)
        energy = rival.last.energy + offset
        remark = f" for another start, which is at {energy:.6g} and may end lower"
        return (_CAUSES[rival.end].format(remark),)
    return ()


def _against_start(
    evaluator: Evaluator, problem: Problem, angles: np.ndarray, seen: Observation, tolerance: float
) -> Observation:
    """Return `seen` with the energy E(θ) − E(0) + E₀ if that is surer, for the start's known E₀.

    This is the reference-state error mitigation of Lolur et al., arXiv 2203.14756.
    """
    energy, zeros = {"energy": problem.hamiltonian}, 0 * angles
    falls: list[float] = []
    while len(falls) < _MOST_PAIRS:
        here, start = (evaluator.observe(own, 0.0, energy, False) for own in (angles, zeros))
        falls.append(here.values[0] - start.values[0])
        scatter = np.std(falls) / math.sqrt(max(len(falls) - 1, 1))
        if len(falls) >= _FEWEST_PAIRS and scatter < tolerance:
            break
    # At a minimum the fall is a gain of twice its size, less a cost. Both err by the terms' share.
    terms = problem.weights(0)[[bool(pauli.support) for pauli in problem.hamiltonian.paulis]]
    error = math.hypot(scatter, 3 * abs(np.mean(falls)) * seen.errors[0] / np.linalg.norm(terms))
    if error >= seen.errors[0]:
        return seen
    known = Exact().prepare(problem).observe(zeros, 0.0, energy, False).values[0]
    values, errors = seen.values.copy(), seen.errors.copy()
    values[0], errors[0] = known + np.mean(falls), error
    return dataclasses.replace(seen, values=values, errors=errors)


def make_minimum(
    target: Target, search: Search, options: SearchOptions, session: Session, settings: dict
) -> Minimum:
    """Measure the leader's rounds on the backend, so that choosing it does not bias the energy."""
    best, warnings, backend = (
        leader(search.descents),
        doubts(search, target.offset),
        options.chosen_backend,
    )
    rounds = best.rounds if warnings else best.shortened()
    writing = Writing(search.space, target.qubits, best.start.bits, search.tapers)
    picked = [search.pool.axes[k] for k in rounds[-1].picks]
    hamiltonian = writing.operator(target.operator(target.terms))
    conserved = target.conserved()
    stated = target.with_energy({**conserved, **(options.observables or {})})
    problem = writing.problem(ImaginaryTime(hamiltonian), GRADIENT, picked)
    if not picked:  # A backend needs one parameter at least.
        problem = problem.extended({sympy.Symbol("g0"): Axis.of(Pauli(0, 1))})
    names = problem.ansatz.names
    parameters = np.array([np.pad(r.angles, (0, len(names) - len(r.angles))) for r in rounds])
    wired = problem.wired(named_operators(stated, writing.operator))
    has_variance, evaluator = affords_residual(problem, backend), session.evaluator(problem)
    session.budget.expect(0, len(rounds))
    seen = [evaluator.observe(row, 0.0, wired, has_variance) for row in parameters]
    if backend.capabilities.shot_noise and 0 < np.linalg.norm(angles := parameters[-1]) < _NEAR:
        with contextlib.suppress(BudgetError):
            seen[-1] = _against_start(evaluator, problem, angles, seen[-1], target.tolerance)
    unknown = np.full(len(rounds), np.nan)
    variances = np.maximum([s.squared_speed for s in seen], 0) if has_variance else unknown
    variance_errors = np.array([s.squared_speed_error for s in seen])
    curves, errors, _ = observed_curves(wired, [0.0], seen).values()
    layout = dict(zip(target.qubits, search.prices.layout, strict=False))
    metadata = {
        "problem": problem.in_words(wired) | encoded_subsystems(target.subsystems),
        "notes": [],
        **settings,
    }
    metadata["backend"] = {**backend.describe().settings, **session.provenance()}
    metadata |= {"axis": "round of growth", "first_grown": 0, "converged": not warnings}
    metadata |= {"layout": encode_layout(layout)} if layout else {}
    metadata |= {"taper": writing.taper.encoded()} if writing.taper else {}
    result = Result.of(
        np.arange(len(rounds), dtype=float),
        metadata,
        parameters=parameters,
        parameter_names=names,
        expectations={"energy": curves["energy"], "variance": variances} | curves,
        measurement_errors={"energy": errors["energy"], "variance": variance_errors} | errors,
        residuals=variances,
        residual_errors=variance_errors,
        shots_by_use=session.shots_by_use(),
        warnings=warnings,
        ansatz=problem.ansatz if isinstance(problem.ansatz, Ansatz) else None,
    )
    angles = rounds[-1].angles
    facts = {name: float(result.expectations[name][-1].real) for name in ("variance", *conserved)}
    circuit = writing.circuit(picked, angles.tolist())
    circuit = writing.taper.tagged(circuit) if writing.taper else circuit
    return minimum_of(result, circuit, angles, f"with {len(picked)} rotations", **facts)


def minimum_of(
    result: Result, circuit: cirq.Circuit, angles: np.ndarray, size: str, **facts: Any
) -> Minimum:
    """Return the result's last row as a `Minimum`. `size` says how large the circuit is."""
    energy, error = result.expectations["energy"][-1].real, result.expectation_errors["energy"][-1]
    message = " ".join(result.warnings) or f"Converged, {size}."
    converged, steps = result.metadata["converged"], len(result.times) - 1
    report = OptimizeResult(x=angles, fun=energy, nit=steps, success=converged, message=message)
    facts |= {"converged": converged, "warnings": result.warnings, "result": result}
    return Minimum(float(energy), float(error), angles, circuit, result.shots, report, **facts)
