"""The mean of a scan over its cases, as over realisations of disorder, and its standard error.

Each of the n cases gives a value xₖ with a standard error σₖ. The sample variance s² of the xₖ
holds both the scatter of the true values and their noise. So s²/n estimates the variance of the
mean without bias, and adding the noise to it would count that twice. Few cases can agree by chance,
and so the variance is never taken below Σσₖ²/n², which the noise alone is known to cause.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from vqs_cirq.results.bandwidth import HIGHEST_RATE
from vqs_cirq.results.curves import total_shots, weighted_sum
from vqs_cirq.results.ensemble import EnsembleResult
from vqs_cirq.results.gibbs import GibbsState
from vqs_cirq.results.labels import label_text
from vqs_cirq.results.levels import Levels
from vqs_cirq.results.minimum import Minimum, observables_of
from vqs_cirq.results.result import Result
from vqs_cirq.support.errors import VqsError

# Relative difference up to which two output times are the same. It allows for rounding alone.
_SAME_TIME = 1e-9
# The series whose mean says of the mean state what each says of its case's. For the bound, that
# follows from the convexity of the trace distance.
_AVERAGED_SERIES = ("residuals", "error_bounds", "error_estimates", "success_probabilities")


def as_curves(outcome: Any) -> Result | None:
    """Return the observables of any kind of result as a `Result`, or None if it has none."""
    if isinstance(outcome, Result):
        return outcome
    if isinstance(outcome, Minimum):
        return _values_of_levels([outcome])
    if isinstance(outcome, Levels):
        return _values_of_levels(outcome)
    if isinstance(outcome, GibbsState):
        return _thermal_values(outcome.result.select([-1]))
    if isinstance(outcome, EnsembleResult):
        return _mixture(outcome)
    return None


def _values_of_levels(levels: Sequence[Minimum]) -> Result:
    """Return the energy and the user's observables, with a row for each level."""
    shots = sum(level.shots for level in levels)
    rows = [observables_of(level) for level in levels]
    energies = np.array([level.energy for level in levels])
    energy_errors = np.array([level.energy_error for level in levels])

    def join(field: str) -> dict[str, np.ndarray]:
        tables = [getattr(row, field) for row in rows]
        return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}

    return Result.of(
        np.arange(len(levels), dtype=float),
        {"axis": "level"},
        expectations={"energy": energies, **join("expectations")},
        expectation_errors={"energy": energy_errors, **join("expectation_errors")},
        measurement_errors={"energy": energy_errors, **join("measurement_errors")},
        unmitigated={"energy": np.array(list(map(_raw_energy, levels))), **join("unmitigated")},
        shots_by_use={"search": shots} if shots else {},
        warnings=Levels(levels).warnings,
    )


def _raw_energy(level: Minimum) -> float:
    """Return the energy before any correction, or NaN if a sampler's was not kept."""
    if level.result is not None:
        return float(level.result.unmitigated["energy"][-1].real)
    return np.nan if level.shots else level.energy


def _thermal_values(last_row: Result) -> Result:
    return Result.of(
        np.zeros(1),
        {"axis": "state"},
        expectations=last_row.expectations,
        expectation_errors=last_row.expectation_errors,
        measurement_errors=last_row.measurement_errors,
        exact=last_row.exact,
        unmitigated=last_row.unmitigated,
        shots_by_use=last_row.shots_by_use,
        warnings=last_row.warnings,
    )


def _mixture(ensemble: EnsembleResult) -> Result:
    members = ensemble.members
    return Result.of(
        ensemble.times,
        {},
        expectations=ensemble.expectations,
        expectation_errors=ensemble.expectation_errors,
        measurement_errors=weighted_sum(ensemble.weights, members, "measurement_errors"),
        exact=weighted_sum(ensemble.weights, members, "exact"),
        unmitigated=ensemble.unmitigated,
        shots_by_use=total_shots(member.shots_by_use for member in members),
        warnings=ensemble.warnings,
    )


def mean_over_cases(outcomes: Mapping[Hashable, Any]) -> Result:
    """Return the mean of the cases' curves, with its standard errors."""
    runs = _comparable_runs(outcomes)
    weights = np.full(len(runs), 1 / len(runs))
    noise = weighted_sum(weights, runs, "expectation_errors")
    errors = {name: np.maximum(_scatter_of_mean(runs, name), noise[name]) for name in noise}
    series = {
        name: np.mean([getattr(run, name) for run in runs], axis=0) for name in _AVERAGED_SERIES
    }
    return Result.of(
        runs[0].times,
        _metadata_of_mean(runs),
        expectations=weighted_sum(weights, runs, "expectations"),
        expectation_errors=errors,
        measurement_errors=weighted_sum(weights, runs, "measurement_errors"),
        exact=weighted_sum(weights, runs, "exact"),
        unmitigated=weighted_sum(weights, runs, "unmitigated"),
        residual_errors=np.linalg.norm([run.residual_errors for run in runs], axis=0) / len(runs),
        shots_by_use=total_shots(run.shots_by_use for run in runs),
        warnings=tuple(dict.fromkeys(sentence for run in runs for sentence in run.warnings)),
        **series,
    )


def _scatter_of_mean(runs: Sequence[Result], name: str) -> np.ndarray:
    """Return s/√n at each time. One case shows no scatter."""
    curves = np.array([run.expectations[name] for run in runs])
    if len(runs) == 1:
        return np.zeros(curves.shape[1])
    return np.sqrt(curves.var(axis=0, ddof=1) / len(runs))


def _comparable_runs(outcomes: Mapping[Hashable, Any]) -> list[Result]:
    """Return each case's curves, and refuse cases that differ in their times or observables."""
    if not outcomes:
        raise VqsError("This scan holds no case, so it has no mean.")
    runs = {}
    for label, outcome in outcomes.items():
        run = as_curves(outcome)
        if run is None:
            raise VqsError(
                f"The case {label_text(label):.60} has the type {type(outcome).__name__}, with no "
                "observables to average. Take the mean of a column of to_frame()."
            )
        runs[label] = run

    first_label, first = next(iter(runs.items()))
    for label, run in runs.items():
        pair = f"The cases {label_text(first_label):.60} and {label_text(label):.60}"
        if not _have_same_times(run, first):
            raise VqsError(
                f"{pair} differ in their output times, so they have no mean. Give all the same "
                "duration and dt, or group the rows of to_frame()."
            )
        unshared = run.expectations.keys() ^ first.expectations.keys()
        if unshared:
            raise VqsError(
                f"{pair} differ in their observables: only one has {min(unshared)!r:.60}. Give "
                "all the same names."
            )
    return list(runs.values())


def _have_same_times(run: Result, other: Result) -> bool:
    if run.axis != other.axis or len(run.times) != len(other.times):
        return False
    return np.allclose(run.times, other.times, rtol=_SAME_TIME, atol=0)


def _metadata_of_mean(runs: Sequence[Result]) -> dict[str, Any]:
    """Return what is true of every case's problem and backend."""
    metadata: dict[str, Any] = {"method": f"mean of {len(runs)} cases", "cases": len(runs)}
    if "axis" in runs[0].metadata:
        metadata["axis"] = runs[0].axis
    for section in ("problem", "backend"):
        first, *others = (run.metadata.get(section, {}) for run in runs)
        metadata[section] = {
            key: entry
            for key, entry in first.items()
            if all(other.get(key) == entry for other in others)
        }
    # Equal times would be taken for that of the whole scan.
    metadata["backend"].pop("processor_seconds", None)
    if all(HIGHEST_RATE in run.metadata for run in runs):
        metadata[HIGHEST_RATE] = max(run.metadata[HIGHEST_RATE] for run in runs)
    return metadata
