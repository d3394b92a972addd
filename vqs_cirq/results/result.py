"""A result holds a run's curves, and has its files."""

from __future__ import annotations

import contextlib
import csv
import dataclasses
import datetime
import io
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cirq
import numpy as np
import pandas as pd

from vqs_cirq.backend.protocol import Estimator
from vqs_cirq.model.ansatz import Ansatz, AnsatzLike
from vqs_cirq.model.state import State, as_state
from vqs_cirq.results import analyses
from vqs_cirq.results.bandwidth import highest_frequency
from vqs_cirq.results.curves import CURVES, SERIES, Curves
from vqs_cirq.results.plotting import plot_results
from vqs_cirq.results.spectrum import Spectrum, spectrum_of
from vqs_cirq.support.checks import whole
from vqs_cirq.support.display import Summarised
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import PathLike, write_atomically
from vqs_cirq.support.qubits import decode_qubit
from vqs_cirq.support.stored import decode_array, encode_array, stored, write_stored
from vqs_cirq.symbolic.gates.storage import decode_ansatz, encode_ansatz

if TYPE_CHECKING:
    from matplotlib.figure import Figure

VERSION = 3
RESULT_FILE, TABLE_FILE = "result.json", "trajectory.csv"
_SUMMARISED_CURVES, _SUMMARISED_QUBITS = 8, 12


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Result(Curves, Summarised):
    """This is what `evolve` returns. Every array has an entry, or a row, for each of `times`.

    Attributes:
        times: The output times, from 0.
        parameters: θ, in the order of `parameter_names`. If a sampler began from other angles for
            the same state, the user's own are in `metadata["given_parameters"]`.
        expectations: ⟨O⟩ for each observable's name. It is complex unless O is Hermitian, and its
            error is then the root of the variances of both parts together.
        expectation_errors: The standard error of each curve: that of its measurement, together
            with an estimate of how far shot noise has moved the state.
        measurement_errors: The first of those two alone, which is the error at the recorded θ.
        residuals: The squared McLachlan distance.
        error_bounds: At least the trace distance to the true state, in real time and under a
            Lindblad equation; NaN otherwise. It covers the ansatz, the solver and the steps. A
            Pauli string errs by at most twice this, and a fidelity is at least 1 − bound².
        error_estimates: An estimate of that distance, where there is no bound: in imaginary time,
            and for a `Superoperator`. NaN otherwise.
        success_probabilities: The probability of the post-selected outcome, or 1.
        exact: The true curves, if `evolve` was asked for a reference.
        shots_by_use: The shots spent on the equation, observables, calibration and so on.
        metadata: The problem, the backend's settings and seed, the layout and package versions.
            After a hand-over, `"hand_over"` is the last time that was simulated classically.
        circuits: A circuit for each time, where no one `ansatz` serves them all; or else none.
        fidelities: Those of the circuits to the true state, from `evolve_compressed`; or else NaN.
        states: The `State` of each row, where `ansatz` or `circuits` cannot tell all of it.

    >>> import vqs_cirq as vqs
    >>> ansatz, dynamics = vqs.hamiltonian_ansatz("X0", 1), vqs.RealTime("X0")
    >>> result = vqs.evolve(ansatz, dynamics, [0], duration=1, dt=0.5, observables={"z": "Z0"})
    >>> result.expectations["z"].round(3)  # cos(2t)
    array([ 1.   ,  0.54 , -0.416])
    """

    @property
    def shots(self) -> int:
        """This counts every shot that the run spent."""
        return sum(self.shots_by_use.values())

    def row(self, time: float) -> int:
        """Return the position of an output time in `times`."""
        row = int(np.abs(self.times - time).argmin())
        spacing = np.diff(self.times).min(initial=1)
        rounding = max(1e-9 * self.times[row], min(1e-9, 1e-4 * spacing))
        if not abs(self.times[row] - time) <= rounding:
            raise VqsError(f"{time} is no output time. The nearest is {self.times[row]:.10g}.")
        return row

    def circuit(self, time: float | None = None) -> cirq.Circuit:
        """Return the circuit that prepares the state at an output time; by default the last.

        Of a grown ansatz, it has only the rotations that were there at that time.
        """
        row = self._row_at(time)
        if self.circuits:
            return self.circuits[row].copy()
        return self.state_of_row(row).circuit()

    def to_state(self, time: float | None = None) -> State:
        """Return the `State` at an output time; by default the last. Every verb takes it."""
        return self.state_of_row(self._row_at(time))

    def _row_at(self, time: float | None) -> int:
        return len(self.times) - 1 if time is None else self.row(time)

    def state(self, time: float | None = None) -> np.ndarray:
        """Simulate the circuit at an output time, by default the last, in Cirq's order of qubits.

        A pure state is a vector, and a mixed one is a density matrix. Either can start a run.
        """
        columns = analyses.factor(self.to_state(time))
        if columns.shape[1] == 1:
            return columns[:, 0]
        analyses.check_density_matrix(len(columns).bit_length() - 1)
        return columns @ columns.conj().T

    def reduced_state(
        self, qubits: Any, time: float | None = None, *, backend: Estimator | None = None
    ) -> Any:
        """Return the density matrix of these qubits or numbers, the first most significant.

        Here and below, a `backend` measures it, and the answer is then a `value` with its `error`.
        """
        return _answer(analyses.reduced_state(self.to_state(time), qubits, backend), backend)

    def entropy(
        self, qubits: Any = None, time: float | None = None, *, backend: Estimator | None = None
    ) -> Any:
        """Return −Tr ρ·ln ρ of these qubits; on a sampler, Rényi's second entropy −ln Tr ρ²."""
        return _answer(analyses.entropy(self.to_state(time), qubits, backend), backend)

    def overlap(
        self,
        other: AnsatzLike | None = None,
        time: float | None = None,
        *,
        backend: Estimator | None = None,
    ) -> Any:
        """Return Tr ρσ, which is |⟨φ|ψ⟩|² for pure states, with the start or another state."""
        if other is None:
            theirs = self.state_of_row(0)
        elif isinstance(other, Result):
            theirs = other.to_state(time)
        else:
            theirs = as_state(other, qubits=self.to_state(time).qubits)
        return _answer(analyses.overlap(self.to_state(time), theirs, backend), backend)

    def density_matrix(
        self, particles: int = 1, time: float | None = None, *, backend: Estimator | None = None
    ) -> Any:
        """Return the modes' ⟨a†ₚ a_q⟩, or for two particles ⟨a†ₚ a†_q aᵣ aₛ⟩, as in OpenFermion."""
        count = whole("particles", particles, most=2)
        return _answer(analyses.particle_matrix(self.to_state(time), count, backend), backend)

    def spectrum(
        self,
        names: str | Sequence[str] | None = None,
        *,
        window: str = "hann",
        frequencies: Sequence[float] | np.ndarray | None = None,
        origin: float | None = None,
    ) -> Spectrum:
        """Return S(ω) = 2·Re ∫₀ᵀ w(t)·C(t)·exp(iωt) dt of the curve C with this name.

        The names of a row of sites j give S(q, ω) = Σ exp(−iq·(j − origin))·Sⱼ(ω), whose origin is
        by default the site that starts largest. The window w is `"hann"`, `"gaussian"`,
        `"exponential"` or `"none"`. With no names, all curves are taken.

        Outputs `dt` apart show frequencies up to π/`dt`. If a curve can have higher ones, which
        would appear at wrong places, an `InputWarning` says so.
        """
        names = list(self.expectations) if names is None else names
        listed = [names] if isinstance(names, str) else list(names)
        if not listed or not set(listed) <= self.expectations.keys():
            raise VqsError(f"Name some of the observables {list(self.expectations)!r:.200}.")
        groups = self.expectations, self.expectation_errors, self.measurement_errors
        rows: Any = [tuple(group[name] for group in groups) for name in listed]
        if len(rows) > 1 and origin is None:
            origin = int(np.argmax([abs(curve[0]) for curve, *_ in rows]))
        highest = highest_frequency(self.metadata, listed)
        return spectrum_of(self.times, rows, origin, window, frequencies, highest)

    def to_frame(self) -> pd.DataFrame:
        """Return a table by time of the observables, their errors, residual and parameters."""
        columns = [
            ("time", self.times),
            *self.expectations.items(),
            *((f"{name}_error", errors) for name, errors in self.expectation_errors.items()),
            *((f"{name}_exact", curve) for name, curve in self.exact.items()),
            ("residual", self.residuals),
        ]
        known = {"error_bound": self.error_bounds, "error_estimate": self.error_estimates}
        known |= {"fidelity": self.fidelities}
        columns += [(name, column) for name, column in known.items() if np.isfinite(column).all()]
        if (self.success_probabilities != 1).any():
            columns.append(("success_probability", self.success_probabilities))
        table: dict[str, np.ndarray] = {}
        for name, column in [*columns, *zip(self.parameter_names, self.parameters.T, strict=True)]:
            while name in table:
                name += "_"
            table[name] = column
        return pd.DataFrame(table)

    def save(self, folder: PathLike) -> None:
        """Write result.json, which `load_result` reads, and trajectory.csv."""
        content = {name: encode_array(getattr(self, name)) for name in SERIES}
        for name in CURVES:
            content[name] = {key: encode_array(a) for key, a in getattr(self, name).items()}
        for name in ("parameter_names", "shots_by_use", "warnings", "metadata"):
            content[name] = getattr(self, name)
        content["circuits"] = [encode_ansatz(Ansatz(circuit)) for circuit in self.circuits]
        content["ansatz"] = None
        with contextlib.suppress(VqsError):  # The numbers matter more; `circuit` explains.
            content["ansatz"] = self.ansatz and encode_ansatz(self.ansatz)
        table = self.in_real_parts("{}_real", "{}_imag").to_frame()
        write_atomically(Path(folder, TABLE_FILE), _csv_text(table))
        write_stored(Path(folder, RESULT_FILE), "result", VERSION, content)

    def plot(self, path: PathLike | None = None) -> Figure:
        """Return a Matplotlib figure of the observables, the residual and the parameters."""
        return plot_results({"": self}, path)

    def summary(self) -> tuple[str, dict[str, Any]]:
        """Return a title and the facts that describe the run."""
        span = f"{self.times[0]:g} to {self.times[-1]:g}, {len(self.times)} outputs"
        facts: dict[str, Any] = {self.metadata.get("axis", "time"): span}
        if self.parameter_names or not self.circuits:
            facts["parameters"] = len(self.parameter_names)
        if "given_parameters" in self.metadata:
            facts["first angles"] = "not the given ones, but better ones for the same state"
        if "hand_over" in self.metadata:
            facts["simulated classically"] = f"up to {self.metadata['hand_over']:g}"
        for name, curve in list(self.expectations.items())[:_SUMMARISED_CURVES]:
            error = self.expectation_errors[name][-1]
            text = f"{curve[-1]:.4f} ± {error:.4f}" if error else f"{curve[-1]:.8g}"
            if name in self.exact:
                text += f", at most {np.abs(curve - self.exact[name]).max():.2g} from exact"
            facts[f"final {name}"] = text
        if (more := len(self.expectations) - _SUMMARISED_CURVES) > 0:
            facts["further observables"] = more
        if np.isfinite(self.residuals).all():
            facts["largest residual"] = f"{self.residuals.max():.3g}"
        if np.isfinite(self.error_bounds).all():
            facts["error bound"] = f"{self.error_bounds.max():.2g} in trace distance"
        if np.isfinite(self.error_estimates).all():
            facts["error estimate"] = f"{self.error_estimates.max():.2g} in trace distance"
        if np.isfinite(self.fidelities).all():
            facts["least fidelity"] = f"{self.fidelities.min():.6g}"
        if depths := self.metadata.get("depths"):
            facts["depth"] = f"{max(depths)} layers of {self.metadata.get('gate')}"
        if "converged" in self.metadata:
            facts["converged"] = "yes" if self.metadata["converged"] else "no"
        backend = self.metadata.get("backend", {})
        if backend.get("device") and backend.get("layout"):
            places = [" on ".join(str(decode_qubit(q)) for q in pair) for pair in backend["layout"]]
            further = ["…"] * (len(places) > _SUMMARISED_QUBITS)
            facts["layout"] = ", ".join(places[:_SUMMARISED_QUBITS] + further)
        if backend.get("circuits"):
            facts["circuits"] = (
                f"{backend['circuits']:,} for an evaluation, with up to "
                f"{backend.get('two_qubit_gates')} two-qubit gates"
            )
        if used := backend.get("mitigation_used"):
            facts["mitigation"] = ", ".join(used)
        if self.shots:
            uses = ", ".join(f"{use} {shots:,}" for use, shots in self.shots_by_use.items())
            facts["shots"] = f"{self.shots:,} ({uses})"
        if seconds := backend.get("processor_seconds"):
            facts["estimated processor time"] = str(datetime.timedelta(seconds=round(seconds)))
        if kept := backend.get("share_kept"):
            facts["shots kept by symmetry"] = f"{kept:.1%}"
        if self.warnings:
            facts["warning"] = " ".join(self.warnings)
        if notes := [n for n in self.metadata.get("notes", ()) if n not in self.warnings]:
            facts["note"] = " ".join(map(str, notes))
        where = backend.get("device") or ("a sampler" if self.shots else "the exact backend")
        return f"Result on {where}, method {self.metadata.get('method')}", facts


def _answer(found: analyses.Estimate, backend: Estimator | None) -> Any:
    return found.value if backend is None else found


def _csv_text(frame: pd.DataFrame) -> str:
    # A spreadsheet would run a name that starts like a formula.
    header = [f"'{name}" if name.lstrip()[:1] in tuple("=+-@") else name for name in frame.columns]
    text = io.StringIO()
    # Column by column, or one complex parameter would make the times complex too.
    rows = zip(*(frame[name].tolist() for name in frame.columns), strict=True)
    csv.writer(text).writerows([header, *rows])
    return text.getvalue()


def load_result(folder: PathLike) -> Result:
    """Return the result that `Result.save`, or `vqs-cirq run`, wrote into `folder`.

    Args:
        folder: The one that holds result.json.

    Returns:
        The whole `Result`, with its ansatz.

    >>> import vqs_cirq as vqs
    >>> ansatz, dynamics = vqs.hamiltonian_ansatz("X0", 1), vqs.RealTime("X0")
    >>> result = vqs.evolve(ansatz, dynamics, [0], duration=1, dt=0.5, observables={"z": "Z0"})
    >>> result.save("run")
    >>> vqs.load_result("run").times
    array([0. , 0.5, 1. ])
    """
    path = Path(folder) if Path(folder).is_file() else Path(folder, RESULT_FILE)
    with stored(path, "result", VERSION) as content:
        for name, version in (("error_estimates", 2), ("fidelities", 3)):
            if content["version"] < version:
                content[name] = [None] * len(content["times"])
        circuits = [decode_ansatz(own).resolved([]) for own in content.get("circuits", ())]
        if circuits and len(circuits) != len(content["times"]):
            raise ValueError("a time lacks its circuit")
        series = {name: decode_array(content[name]) for name in SERIES}
        curves = {n: {key: decode_array(a) for key, a in content[n].items()} for n in CURVES}
        names = tuple(map(str, content["parameter_names"]))
        arrays = [*series.values(), *(a for group in curves.values() for a in group.values())]
        if len(set(map(len, arrays))) > 1 or series["parameters"].shape[1] != len(names):
            raise ValueError("its columns differ in length")
        if not np.isfinite(series["times"]).all() or not len(series["times"]):
            raise ValueError("a time is missing")
        if any(curves[name].keys() != curves["expectations"].keys() for name in CURVES[:3]):
            raise ValueError("an observable lacks its errors")
        fields: dict[str, Any] = series | curves
        return Result(
            **fields,
            parameter_names=names,
            shots_by_use={use: int(shots) for use, shots in content["shots_by_use"].items()},
            warnings=tuple(content["warnings"]),
            metadata=dict(content["metadata"]),
            ansatz=content["ansatz"] and decode_ansatz(content["ansatz"]),
            circuits=tuple(circuits),
        )
