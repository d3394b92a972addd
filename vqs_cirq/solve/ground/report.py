"""The end of a search becomes a `Minimum` here, with its warnings and its rounds."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import cirq
import numpy as np
import scipy.optimize

from vqs_cirq.backend.protocol import Backend, Session
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.dynamics import ImaginaryTime
from vqs_cirq.model.operators.forms import OperatorLike
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.rotations import Axis
from vqs_cirq.solve.ground.descent import End, leader, rivals
from vqs_cirq.solve.ground.measured import with_rotations
from vqs_cirq.solve.ground.search import Search
from vqs_cirq.solve.ground.target import Target
from vqs_cirq.solve.minima.minimum import Minimum
from vqs_cirq.solve.results.callback import curves_of
from vqs_cirq.solve.results.report import versions
from vqs_cirq.solve.results.result import Result
from vqs_cirq.solve.size import affords_residual
from vqs_cirq.support.qubits import encode_layout
from vqs_cirq.symbolic.principles import GRADIENT
from vqs_cirq.symbolic.problem import Problem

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


def doubts(search: Search) -> tuple[str, ...]:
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
        remark = f" for another start, which is at {rival.last.energy:.6g} and may end lower"
        return (_CAUSES[rival.end].format(remark),)
    return ()


def make_minimum(
    target: Target,
    search: Search,
    observables: Mapping[str, OperatorLike],
    backend: Backend,
    session: Session,
    settings: dict[str, Any],
) -> Minimum:
    """Measure the leader's rounds on the backend, so that choosing it does not bias the energy."""
    best, warnings = leader(search.descents), doubts(search)
    rounds = best.rounds if warnings else best.rounds[: best.shortest() + 1]
    axes = [search.pool.axes[k] for k in rounds[-1].picks]
    start, hamiltonian = (
        search.space.preparation(best.start.bits, target.qubits),
        target.operator(target.terms),
    )
    # A backend needs one parameter at least.
    problem = with_rotations(
        Problem(Ansatz(start), ImaginaryTime(hamiltonian), GRADIENT), axes or [Axis.of(Pauli(0, 1))]
    )
    names = problem.ansatz.names
    parameters = np.array([np.pad(r.angles, (0, len(names) - len(r.angles))) for r in rounds])
    wired = problem.wired({"energy": hamiltonian, **target.conserved(), **observables})
    has_variance, evaluator = affords_residual(problem, backend), session.evaluator(problem)
    session.budget.expect(0, len(rounds))
    seen = [evaluator.observe(row, 0.0, wired, has_variance) for row in parameters]
    unknown = np.full(len(rounds), np.nan)
    variances = np.maximum([s.squared_speed for s in seen], 0) if has_variance else unknown
    variance_errors = np.array([s.squared_speed_error for s in seen])
    curves = curves_of(wired, [0.0], [s.values for s in seen])
    errors = dict(zip(wired, np.array([s.errors for s in seen]).T, strict=True))
    errors = {"energy": errors["energy"], "variance": variance_errors} | errors
    layout = dict(zip(target.qubits, search.prices.layout, strict=False))
    result = Result(
        times=np.arange(len(rounds), dtype=float),
        parameters=parameters,
        parameter_names=names,
        expectations={"energy": curves["energy"], "variance": variances} | curves,
        expectation_errors=errors,
        measurement_errors=errors,
        residuals=variances,
        residual_errors=variance_errors,
        error_bounds=unknown,
        success_probabilities=np.ones(len(rounds)),
        exact={},
        shots_by_use=session.shots_by_use(),
        warnings=warnings,
        metadata={"problem": problem.in_words(wired), "notes": [], "versions": versions()}
        | settings
        | {
            "backend": {**backend.describe().settings, **session.provenance()},
            "axis": "round of growth",
        }
        | {"first_grown": 0, "converged": not warnings}
        | ({"layout": encode_layout(layout)} if layout else {}),
        ansatz=problem.ansatz if isinstance(problem.ansatz, Ansatz) else None,
    )
    angles = rounds[-1].angles
    turns = (a.operations(x, target.qubits) for a, x in zip(axes, angles.tolist(), strict=True))
    last = {name: float(curve[-1].real) for name, curve in result.expectations.items()}
    report = scipy.optimize.OptimizeResult(
        x=angles,
        fun=last["energy"],
        nit=len(rounds) - 1,
        success=not warnings,
        message=" ".join(warnings) or f"Converged, with {len(axes)} rotations.",
    )
    return Minimum(
        last["energy"],
        float(errors["energy"][-1]),
        angles,
        start + cirq.Circuit(turns),
        result.shots,
        report,
        converged=not warnings,
        variance=last["variance"],
        warnings=warnings,
        result=result,
        **{name: last[name] for name in target.conserved()},
    )
