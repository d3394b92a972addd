"""`Result`: the curves of a run, and the analyses of its states."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import cirq
import numpy as np
import pandas as pd

from vqs_cirq.backend.protocol import Estimator
from vqs_cirq.model.ansatz import AnsatzLike
from vqs_cirq.model.state import State
from vqs_cirq.results import analyses, cautions
from vqs_cirq.results.bandwidth import highest_frequency
from vqs_cirq.results.curves import Curves, frame_of
from vqs_cirq.results.extrapolations import plot_extrapolations
from vqs_cirq.results.history import History
from vqs_cirq.results.plotting import plot_results
from vqs_cirq.results.spectrum import Spectrum, spectrum_of
from vqs_cirq.results.stored_curves import decode_curves, encode_curves
from vqs_cirq.results.summary import summarise
from vqs_cirq.simulators.tensors.truth import TrueState, is_of_true_state, true_state_of
from vqs_cirq.support.checks import whole
from vqs_cirq.support.display import Summarised
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import PathLike
from vqs_cirq.support.saving import Saveable, register

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Result(Curves, Summarised, Saveable):
    """The curves of an evolution or a measurement, with a row for each of `times`.

    Attributes:
        times: The output times, from 0. If the rows are states or rounds, their numbers.
        parameters: θ, in the order of `parameter_names`. If a sampler began from other angles for
            the same state, the user's are in `metadata["given_parameters"]`.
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
        unmitigated: What the sampler gave for each of `expectations`, before any correction or
            post-selection. With no sampler, these are the `expectations` themselves. They are NaN
            where they were not kept, as in a file or a checkpoint of an earlier format.
        extrapolations: Where `measure` has extrapolated to zero noise, a mapping for each row
            from an observable's name to its `gains`, with its `values` and `errors` there.

    Its `expectations` and its analyses are those of the circuits. With `of="true"`, an analysis is
    that of the true state which a circuit stands for, or else an error says why that is not known.

    >>> import vqs_cirq as vqs
    >>> ansatz, dynamics = vqs.hamiltonian_ansatz("X0", 1), vqs.RealTime("X0")
    >>> result = vqs.evolve(ansatz, dynamics, [0], duration=1, dt=0.5, observables={"z": "Z0"})
    >>> result.expectations["z"].round(3)  # cos(2t)
    array([ 1.   ,  0.54 , -0.416])
    """

    @property
    def shots(self) -> int:
        """The number of all shots that the run spent."""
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

    def state_of_row(self, row: int) -> State:
        """Return the state of a row. A true state that it does not hold is evolved on demand."""
        state = super().state_of_row(row)
        true = state.true_state
        is_known = true is not None and (true.mps is not None or true.recompute is not None)
        if is_known or self._history is None:
            return state
        recompute = functools.partial(self._history.state_of_row, row % len(self.times))
        return dataclasses.replace(state, true_state=TrueState(recompute=recompute))

    @functools.cached_property
    def _history(self) -> History | None:
        return History.of(self, super().state_of_row(0))

    def state(self, time: float | None = None, *, of: str = "circuit") -> np.ndarray:
        """Simulate the circuit at an output time, by default the last, in Cirq's order of qubits.

        A pure state is a vector, and a mixed one is a density matrix. Either can start a run.
        """
        return analyses.whole_state(self.to_state(time), of)

    def reduced_state(
        self,
        qubits: Any,
        time: float | None = None,
        *,
        of: str = "circuit",
        backend: Estimator | None = None,
    ) -> Any:
        """Return the density matrix of these qubits or numbers, the first most significant.

        With a `backend` it is measured, and the answer is a `value` with its standard `error`. With
        `of="true"` it is the true state's, and not the circuit's. The same holds for `entropy`,
        `overlap` and `density_matrix`.
        """
        return analyses.reduced_state(self.to_state(time), qubits, backend, of).as_answer(backend)

    def entropy(
        self,
        qubits: Any = None,
        time: float | None = None,
        *,
        order: float | None = None,
        of: str = "circuit",
        backend: Estimator | None = None,
    ) -> Any:
        """Return −Tr ρ·ln ρ of these qubits, or Rényi's entropy of another `order` than 1.

        A sampler measures the order 2, which is −ln Tr ρ². After the quench of a long chain, the
        circuit's entropy warns if it is seen to be more than 0.03 from the true state's.
        """
        state = self.to_state(time)
        entropy = analyses.entropy(state, qubits, backend, of, order)
        if self._is_compared_with_truth(state, of, backend):
            true_value = analyses.held_true_entropy(state, qubits, order)
            if true_value is not None:
                cautions.check_entropy_of_circuit(entropy.value, true_value, state.time)
        return entropy.as_answer(backend)

    def _is_compared_with_truth(self, state: State, of: str, backend: Estimator | None) -> bool:
        is_simulated_circuit = backend is None and not is_of_true_state(of, backend)
        return is_simulated_circuit and cautions.is_long_quench(self.metadata, len(state.qubits))

    def overlap(
        self,
        other: AnsatzLike | None = None,
        time: float | None = None,
        *,
        of: str = "circuit",
        backend: Estimator | None = None,
    ) -> Any:
        """Return Tr ρσ, which is |⟨φ|ψ⟩|² for pure states, with another state.

        By default that is the first row's, which makes it the Loschmidt echo. Another `Result` is
        taken at the same time. If the other state is a result's, `of` holds for it too.
        The echo of a long chain warns if it may be off by more than a tenth of itself.
        """
        state = self.to_state(time)
        if other is None:
            return self._echo(state, of, backend)
        if isinstance(other, Result):
            other = other._known_state(other._row_at(time), of)
        return analyses.overlap(state, other, backend, of).as_answer(backend)

    def _echo(self, state: State, of: str, backend: Estimator | None) -> Any:
        start = self._known_state(0, of)
        is_checked = cautions.is_long_quench(self.metadata, len(state.qubits))
        echo = analyses.overlap(state, start, backend, of, is_echo=is_checked)
        if self._is_compared_with_truth(state, of, backend):
            cautions.check_echo_of_circuit(echo.value, self.metadata, state.time)
        return echo.as_answer(backend)

    def _known_state(self, row: int, of: str) -> State:
        """Return a row's state. Unlike a plain circuit's, it may lack the true state asked for."""
        state = self.state_of_row(row)
        if is_of_true_state(of, backend=None) and state.true_state is None:
            # This raises the error that says so.
            true_state_of(state)
        return state

    def density_matrix(
        self,
        particles: int = 1,
        time: float | None = None,
        *,
        of: str = "circuit",
        backend: Estimator | None = None,
    ) -> Any:
        """Return the modes' ⟨a†ₚ a_q⟩, or for two particles ⟨a†ₚ a†_q aᵣ aₛ⟩, as in OpenFermion."""
        count = whole("particles", particles, most=2)
        return analyses.particle_matrix(self.to_state(time), count, backend, of).as_answer(backend)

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
        `"exponential"` or `"none"`. With no names, all curves are taken. Where the result has
        `exact` curves, the spectrum has theirs as its `exact`.

        Outputs `dt` apart show frequencies up to π/`dt`. If a curve can have higher ones, which
        would appear at wrong places, an `InputWarning` says so.
        """
        names = list(self.expectations) if names is None else names
        listed = [names] if isinstance(names, str) else list(names)
        if not listed or not set(listed) <= self.expectations.keys():
            raise VqsError(f"Name some of the observables {list(self.expectations)!r:.200}.")
        curves = np.array([self.expectations[name] for name in listed])
        if len(listed) > 1 and origin is None:
            origin = int(np.argmax(abs(curves[:, 0])))
        has_true_curves = set(listed) <= self.exact.keys()
        return spectrum_of(
            times=self.times,
            curves=curves,
            total_errors=np.array([self.expectation_errors[name] for name in listed]),
            measurement_errors=np.array([self.measurement_errors[name] for name in listed]),
            origin=origin,
            window=window,
            frequencies=frequencies,
            highest_frequency=highest_frequency(self.metadata, listed),
            true_curves=np.array([self.exact[name] for name in listed])
            if has_true_curves
            else None,
        )

    def to_frame(self) -> pd.DataFrame:
        """Return a table by time of the observables, their errors, residual and parameters.

        If the rows are separate states, the first column is their number, under the name `state`.
        """
        if self.has_separate_rows:
            columns = [(self.axis, self.times.astype(int))]
        else:
            columns = [("time", self.times)]
        columns += self.expectations.items()
        columns += [(f"{name}_error", errors) for name, errors in self.expectation_errors.items()]
        columns += [(f"{name}_exact", curve) for name, curve in self.exact.items()]
        if not self.has_separate_rows:
            columns.append(("residual", self.residuals))
        optional = [
            ("error_bound", self.error_bounds),
            ("error_estimate", self.error_estimates),
            ("fidelity", self.fidelities),
        ]
        columns += [(name, column) for name, column in optional if np.isfinite(column).all()]
        if (self.success_probabilities != 1).any():
            columns.append(("success_probability", self.success_probabilities))
        columns += zip(self.parameter_names, self.parameters.T, strict=True)
        return frame_of(columns)

    def _table(self) -> pd.DataFrame:
        return self.in_real_parts("{}_real", "{}_imag").to_frame()

    def plot(self, path: PathLike | None = None) -> Figure:
        """Return a Matplotlib figure of the observables, the residual and the parameters."""
        return plot_results({"": self}, path)

    def plot_extrapolation(
        self,
        names: str | Sequence[str] | None = None,
        time: float | None = None,
        path: PathLike | None = None,
    ) -> Figure:
        """Return a Matplotlib figure of observables against the gain of the noise, with each fit.

        By default it has all observables, at the last time.
        """
        listed = [names] if isinstance(names, str) else names
        return plot_extrapolations(self, self._row_at(time), listed, path)

    def summary(self) -> tuple[str, dict[str, Any]]:
        """Return a title and the facts that describe the run."""
        return summarise(self)


register("result", Result, encode_curves, lambda content: Result(**decode_curves(content)))
