"""The verb `measure`: observables of any state, on any backend."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Unpack

from vqs_cirq.algorithms.correlating.measured import MeasuredCorrelation
from vqs_cirq.algorithms.jumps.measured import MeasuredTrajectories
from vqs_cirq.algorithms.measuring import Measurement
from vqs_cirq.backend.protocol import Estimator
from vqs_cirq.model.ansatz import AnsatzLike
from vqs_cirq.model.operators.forms import OperatorLike
from vqs_cirq.model.parameters import Values
from vqs_cirq.results.correlation import FittedCorrelation
from vqs_cirq.results.result import Result
from vqs_cirq.results.trajectories import TrajectoryMean
from vqs_cirq.simulators.default import checked_estimator
from vqs_cirq.simulators.tensors.truth import TrueStateEstimator, is_of_true_state
from vqs_cirq.support.errors import InputWarning, VqsError, warn
from vqs_cirq.support.files import PathLike
from vqs_cirq.tasks.context import ControlKeywords
from vqs_cirq.tasks.task import Task
from vqs_cirq.tasks.verb import verb


@verb()
def measure(
    result: AnsatzLike | Iterable[AnsatzLike],
    observables: Mapping[str, OperatorLike],
    *,
    backend: Estimator | None = None,
    values: Iterable[Values] | Values | None = None,
    times: Iterable[float] | None = None,
    circuits: PathLike | None = None,
    of: str = "circuit",
    **controls: Unpack[ControlKeywords],
) -> Task[Result]:
    """Measure ⟨O⟩ = Tr ρO in one state or in many, with no equation of motion.

    The observables are on the user's qubits, whatever tapering lies behind a state. The error bars
    are those of this measurement. For the `Result` of a run, every output time is measured, and the
    bound, the residuals and the warnings stay the run's. A gate whose parameter is 0 at some time
    is left out there, so the early states of a grown ansatz are cheap.

    For a `correlation` at a given depth, each observable A gives ⟨A(t)·B(0)⟩. For trajectories at a
    given depth, it gives the mean over their circuits.

    On a device all circuits begin in one layout, which `metadata["layout"]` records. A state's
    barriers and delays are kept, and then the whole of its circuit runs.

    Args:
        result: A state, or a list of states: a Cirq or Qiskit circuit, a bit string, a vector, an
            `Ansatz`, a `Result`, a `Minimum`, a `Compression` or a `GibbsState`. In a list, a
            `Result` stands for its last state.
        observables: A name for each operator.
        backend: `Exact()` by default. On a sampler, each state gets `shots`, or its share of the
            budgets.
        values: A row of parameter values for each row of the result, or a Cirq sweep. The circuit
            is compiled and calibrated once for all rows. A list of states takes a row for each.
        times: Some of a run's output times. By default, all.
        circuits: A file for the native circuits, as Cirq JSON: a list for each state. The tags
            of each measurement say which bit is which qubit, in which basis.
        of: With `"true"`, the values are those of the true states that the circuits stand for, and
            `metadata["of"]` says so. That takes no `backend`, `values` or `circuits`.

    Returns:
        A `Result` with a row for each state. Unless they are a run's, its `times` count the rows.

    >>> import cirq, sympy, vqs_cirq as vqs
    >>> vqs.measure(["01", "1+"], {"z": "Z0"}).expectations["z"]
    array([ 1., -1.])
    >>> turn = cirq.Circuit(cirq.rx(sympy.Symbol("a"))(cirq.LineQubit(0)))
    >>> vqs.measure(turn, {"y": "Y0"}, values=[[0.5], [1]]).expectations["y"].round(3)
    array([-0.479, -0.841])
    """
    if not isinstance(observables, Mapping) or not observables:
        raise VqsError(
            "measure takes a state or a Result, and then observables such as {'z': 'Z0'}."
        )
    estimator = checked_estimator(backend)
    if is_of_true_state(of, backend):
        if values is not None or circuits is not None:
            raise VqsError('values and circuits are for circuits. Leave them out beside of="true".')
        if isinstance(result, FittedCorrelation):
            raise VqsError(
                "This result is a sum over several states. Its true curves are in its exact, and "
                "in that of its measurement. Leave out `of`."
            )
        if isinstance(result, TrajectoryMean):
            result = dataclasses.replace(result, fit_errors={})
        estimator = TrueStateEstimator()
    _warn_of_unused_settings(estimator)
    task: Measurement | MeasuredCorrelation
    if isinstance(result, TrajectoryMean):
        if values is not None or circuits is not None:
            raise VqsError("values and circuits are for one run. Give one of the mean's .members.")
        return MeasuredTrajectories.of_run(result, observables, estimator, _rows_at(result, times))
    if isinstance(result, FittedCorrelation) and values is None:
        task = MeasuredCorrelation.of_run(result, observables, estimator, _rows_at(result, times))
    elif isinstance(result, Result) and values is None:
        task = Measurement.of_run(result, observables, estimator, _rows_at(result, times))
    elif times is None:
        task = Measurement.of_states(result, observables, estimator, values)
    else:
        raise VqsError("times chooses among the states of one run's Result. Leave it out here.")
    return dataclasses.replace(task, circuits_file=circuits)


def _rows_at(run: Result, times: Iterable[float] | None) -> list[int] | None:
    if times is None:
        return None
    rows = sorted({run.row(time) for time in times})
    if not rows:
        raise VqsError("times is empty. Name some of the run's output times, or leave it out.")
    return rows


def _warn_of_unused_settings(backend: Estimator) -> None:
    """Warn of a target error, which is that of an equation."""
    description = backend.describe()
    settings = {**description.settings, **description.adjustable}
    # With nothing but a target error, the session refuses.
    limits = ("shots", "observable_shots", "budget", "time_budget")
    if settings.get("target_error") and any(settings.get(limit) for limit in limits):
        warn(
            "The backend's target_error has no effect on measure, since it is that of M and V. "
            "Each state gets shots, or its share of the budgets.",
            InputWarning,
        )
