"""The data of a `Result`, and the ways in which its curves are made and combined."""

from __future__ import annotations

import collections
import dataclasses
import functools
import importlib.metadata
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any, Self

import cirq
import numpy as np
import pandas as pd

from vqs_cirq.backend.equation import Extrapolation, Observation
from vqs_cirq.backend.protocol import Observables
from vqs_cirq.model.ansatz import Ansatz, as_ansatz
from vqs_cirq.model.operators.subsystems import decode_subsystems
from vqs_cirq.model.state import State, on_users_qubits
from vqs_cirq.model.tapering import Taper
from vqs_cirq.support.errors import VqsError
from vqs_cirq.version import VERSION

# The fields that hold a curve for each observable's name.
CURVES = ("expectations", "expectation_errors", "measurement_errors", "exact", "unmitigated")
# The axes whose rows stand side by side, and do not follow from each other.
_SEPARATE_ROWS = ("state", "level")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Curves:
    """The data of a `Result`, whose docstring describes each field."""

    times: np.ndarray
    parameters: np.ndarray
    parameter_names: tuple[str, ...]
    expectations: Mapping[str, np.ndarray]
    expectation_errors: Mapping[str, np.ndarray]
    measurement_errors: Mapping[str, np.ndarray]
    residuals: np.ndarray
    residual_errors: np.ndarray
    error_bounds: np.ndarray
    success_probabilities: np.ndarray
    exact: Mapping[str, np.ndarray]
    shots_by_use: Mapping[str, int]
    warnings: tuple[str, ...]
    metadata: dict[str, Any]
    ansatz: Ansatz | None
    error_estimates: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(0))
    circuits: tuple[cirq.Circuit, ...] = ()
    fidelities: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(0))
    states: tuple[State, ...] = ()
    unmitigated: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)
    extrapolations: tuple[Mapping[str, Extrapolation], ...] = ()

    def __post_init__(self) -> None:
        unmitigated = self.expectations
        if any(self.shots_by_use.values()):
            unmitigated = {
                name: self.unmitigated.get(name, curve * np.nan)
                for name, curve in self.expectations.items()
            }
        object.__setattr__(self, "unmitigated", unmitigated)
        for name in ("error_estimates", "fidelities"):
            if len(getattr(self, name)) != len(self.times):
                object.__setattr__(self, name, np.full(len(self.times), np.nan))

    @classmethod
    def of(cls, times: np.ndarray, metadata: dict[str, Any], **known: Any) -> Self:
        """Return a result with the `known` fields. The others say that nothing is known of them."""
        count = len(times)
        no_errors = dict.fromkeys(known["expectations"], np.zeros(count))
        errors = known.get("measurement_errors", no_errors)
        blank: dict[str, Any] = {
            "parameters": np.zeros((count, 0)),
            "parameter_names": (),
            "expectation_errors": errors,
            "measurement_errors": errors,
            "residuals": np.full(count, np.nan),
            "residual_errors": np.zeros(count),
            "error_bounds": np.full(count, np.nan),
            "success_probabilities": np.ones(count),
            "exact": {},
            "shots_by_use": {},
            "warnings": (),
            "ansatz": None,
        }
        return cls(times, metadata=metadata | {"versions": _versions()}, **(blank | known))

    @classmethod
    def of_states(cls, states: Sequence[State], warnings: tuple[str, ...] = ()) -> Self:
        """Return a result with no curves yet, whose rows are these states, counted from 0."""
        first = states[0]
        fields: dict[str, Any] = {}
        if first.ansatz.parameters and all(state.ansatz is first.ansatz for state in states):
            fields["ansatz"] = first.to_ansatz()
            fields["parameter_names"] = first.ansatz.names
            fields["parameters"] = np.array([state.values for state in states])
        else:
            fields["circuits"] = tuple(state.circuit() for state in states)
        return cls.of(
            np.arange(len(states), dtype=float),
            {"axis": "state", "method": "measure"},
            expectations={},
            states=tuple(states),
            warnings=warnings,
            **fields,
        )

    @property
    def axis(self) -> str:
        """What `times` counts: "time", or else "state", "round of growth" and the like."""
        return str(self.metadata.get("axis", "time"))

    @property
    def has_separate_rows(self) -> bool:
        """Whether the rows are a list of states, and no steps of one run."""
        return self.axis in _SEPARATE_ROWS

    def select(self, rows: Iterable[int]) -> Self:
        """Return the result with just these rows."""
        rows = list(rows)
        fields: dict[str, Any] = {name: getattr(self, name)[rows] for name in SERIES}
        for group in CURVES:
            fields[group] = {name: curve[rows] for name, curve in getattr(self, group).items()}
        for name in ("circuits", "states", "extrapolations"):
            entries = getattr(self, name)
            if entries:
                fields[name] = tuple(entries[row] for row in rows)
        return dataclasses.replace(self, **fields)

    def state_of_row(self, row: int) -> State:
        """Return the state of a row, with the map from the user's qubits to its circuit's."""
        if self.states:
            return self.states[row]
        time = float(self.times[row])
        taper = Taper.decoded(self.metadata["taper"]) if "taper" in self.metadata else None
        subsystems = tuple(decode_subsystems(self.metadata.get("problem", {})))
        if self.circuits:
            ansatz = on_users_qubits(as_ansatz(self.circuits[row]))
            return State(ansatz=ansatz, time=time, subsystems=subsystems)
        return State(
            ansatz=self.checked_ansatz(),
            values=self.parameters[row],
            time=time,
            taper=taper,
            subsystems=subsystems,
            first_grown=self.metadata.get("first_grown"),
        )

    def checked_ansatz(self) -> Ansatz:
        """Return `ansatz`, or raise an error that says why there is none."""
        if self.ansatz is None:
            raise VqsError(
                "This result holds no circuit: it is a mean over several runs, its trial state was "
                "none, or an angle could not be stored. For a mean, give the observables to the "
                "verb that makes the runs. Else resolve your ansatz with a row of "
                "result.parameters."
            )
        return self.ansatz

    def in_real_parts(self, *patterns: str) -> Self:
        """Return the result with each complex curve as two, whose names the `patterns` make.

        Each part gets the error of both together.
        """
        real_pattern, imaginary_pattern = patterns
        expectations = {}
        errors = {}
        exact = {}
        unmitigated = {}
        for name, curve in self.expectations.items():
            parts: dict[str, Any] = {name: np.real}
            if np.iscomplexobj(curve):
                parts = {
                    unused_name(real_pattern.format(name), self.expectations): np.real,
                    unused_name(imaginary_pattern.format(name), self.expectations): np.imag,
                }
            for part_name, part_of in parts.items():
                expectations[part_name] = part_of(curve)
                errors[part_name] = self.expectation_errors[name]
                if name in self.exact:
                    exact[part_name] = part_of(self.exact[name])
                unmitigated[part_name] = part_of(self.unmitigated[name])
        return dataclasses.replace(
            self,
            expectations=expectations,
            expectation_errors=errors,
            exact=exact,
            unmitigated=unmitigated,
        )


# The arrays that have an entry, or a row, for each time.
SERIES = [field.name for field in dataclasses.fields(Curves) if field.type == "np.ndarray"]


def unused_name(name: str, taken: Container[str]) -> str:
    """Return the name, with as many trailing underscores as set it apart from those taken."""
    while name in taken:
        name += "_"
    return name


def frame_of(columns: Iterable[tuple[str, Any]]) -> pd.DataFrame:
    """Return a table of these named columns. A repeated name gets a trailing underscore."""
    table: dict[str, Any] = {}
    for name, column in columns:
        table[unused_name(name, table)] = column
    return pd.DataFrame(table)


def curves_of(
    observables: Observables, times: Iterable[float], rows: Sequence[np.ndarray] | np.ndarray
) -> dict[str, np.ndarray]:
    """Return each observable's column of the rows. That of a Hermitian one is real."""
    all_times = list(times)
    curves = {}
    for (name, observable), curve in zip(observables.items(), np.array(rows).T, strict=True):
        probed_times = all_times[:1] if observable.is_static else all_times
        is_real = all(map(observable.is_hermitian, probed_times))
        curves[name] = curve.real if is_real else curve.astype(complex)
    return curves


def values_at(observables: Observables, time: float, row: np.ndarray) -> dict[str, Any]:
    """Return each observable's value at one time, as a plain number."""
    return {name: curve.item() for name, curve in curves_of(observables, [time], [row]).items()}


@functools.cache
def _versions() -> dict[str, str]:
    """Return the versions of the packages that a result depends on."""
    packages = ("cirq-core", "cirq-google", "numba", "numpy", "scipy", "sympy")
    return {"vqs-cirq": VERSION} | {name: importlib.metadata.version(name) for name in packages}


def observed_curves(
    observables: Observables, times: Iterable[float], observations: Sequence[Observation]
) -> dict[str, Any]:
    """Return the fields of a result that one observation at each time gives."""
    error_rows = np.array([observation.errors for observation in observations])
    errors = dict(zip(observables, error_rows.T, strict=True))
    all_times = list(times)
    values = [observation.values for observation in observations]
    raw_values = [observation.raw_values for observation in observations]
    extrapolations = [
        observation.extrapolation.by_name(observables) if observation.extrapolation else {}
        for observation in observations
    ]
    return {
        "expectations": curves_of(observables, all_times, values),
        "expectation_errors": errors,
        "measurement_errors": errors,
        "unmitigated": curves_of(observables, all_times, raw_values),
        "extrapolations": tuple(extrapolations) if any(extrapolations) else (),
    }


def weighted_sum(weights: Any, runs: Sequence[Curves], field: str) -> dict[str, np.ndarray]:
    """Add up one of `CURVES` over independent runs, as far as all go. Errors add in quadrature."""
    count = min(len(run.times) for run in runs)
    tables = [getattr(run, field) for run in runs]
    add = np.linalg.norm if field.endswith("errors") else np.sum
    sums = {}
    for name in tables[0]:
        if all(name in table for table in tables):
            pairs = zip(weights, tables, strict=True)
            sums[name] = add([weight * table[name][:count] for weight, table in pairs], axis=0)
    return sums


def total_shots(accounts: Iterable[Mapping[str, int]]) -> dict[str, int]:
    """Add up the shots of several runs, use by use."""
    total = collections.Counter[str]()
    for account in accounts:
        total += collections.Counter(account)
    return dict(total)
