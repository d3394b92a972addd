"""The result of a search for the lowest energy."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import cirq
import numpy as np
import pandas as pd
import scipy.optimize
import scipy.sparse

from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.state import State, as_state
from vqs_cirq.results.curves import frame_of
from vqs_cirq.results.result import Result
from vqs_cirq.results.state_analyses import StateAnalyses, recorded_columns, recorded_facts
from vqs_cirq.support.display import Summarised
from vqs_cirq.support.saving import (
    Content,
    Saveable,
    UnstorableError,
    decode_value,
    encode_value,
    record,
    register,
)


@record("minimum")
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Minimum(StateAnalyses, Summarised, Saveable):
    """The lowest energy that a search has found, and its state.

    On a sampler it is measured afresh, so that it is not biased low.

    Attributes:
        energy: ⟨H⟩ in the circuit's state, with its standard error in `energy_error`.
        parameters: θ there.
        circuit: The circuit at that θ.
        shots: All that were spent.
        optimizer: The optimiser's report, in SciPy's form.
        converged: Whether the search ended at a minimum, and not early or in doubt.
        variance: ⟨H²⟩ − ⟨H⟩², which is 0 in an eigenstate. It is NaN if it was not measured.
        electrons: ⟨N⟩, from `ground_state` on a Hamiltonian of electrons, or else NaN.
        spin_squared: ⟨S²⟩ likewise, if H conserves it.
        warnings: Why the search is in doubt, if it is.
        result: Its rounds of growth as a `Result`, whose last row is this state.
        ansatz: The ansatz that `minimize_energy` was given.

    >>> import vqs_cirq as vqs
    >>> lowest = vqs.minimize_energy(vqs.hamiltonian_ansatz("Y0", 1), "3 X0 + 4 Z0", [0])
    >>> round(lowest.energy, 6), lowest.shots
    (-5.0, 0)
    """

    energy: float
    energy_error: float
    parameters: np.ndarray
    circuit: cirq.Circuit
    shots: int
    optimizer: scipy.optimize.OptimizeResult
    converged: bool = True
    variance: float = math.nan
    electrons: float = math.nan
    spin_squared: float = math.nan
    warnings: tuple[str, ...] = ()
    result: Result | None = None
    ansatz: Ansatz | None = None

    @property
    def true_energy(self) -> float:
        """The energy of the state that DMRG has found and the circuit stands for, or else NaN."""
        return self._recorded("true_energy")

    @property
    def true_energy_error(self) -> float:
        """An estimate of how far `true_energy` lies above the exact level, or else NaN."""
        return self._recorded("true_energy_error")

    @property
    def fidelity(self) -> float:
        """The fidelity of the circuit's state to DMRG's, or else NaN."""
        return math.nan if self.result is None else float(self.result.fidelities[-1])

    def _recorded(self, name: str) -> float:
        value = None if self.result is None else self.result.metadata.get(name)
        return math.nan if value is None else float(value)

    def to_state(self) -> State:
        """Return the `State` of this energy. Every verb takes it."""
        if self.result is not None:
            return self.result.to_state()
        if self.ansatz is not None:
            return as_state(self.ansatz, self.parameters)
        return as_state(self.circuit)

    def to_frame(self) -> pd.DataFrame:
        """Return a table of one row: the energy, its error, and what else is known of the state.

        The search's `observables` follow, each with its error.
        """
        return self._frame_with(observables_of(self))

    def _table(self) -> pd.DataFrame:
        return self._frame_with(observables_of(self).in_real_parts("{}_real", "{}_imag"))

    def _frame_with(self, observed: Result) -> pd.DataFrame:
        known = {
            "energy": self.energy,
            "energy_error": self.energy_error,
            **self._quantities(),
            **self._of_true_state(),
            **recorded_columns(self.result),
            "converged": self.converged,
            "shots": self.shots,
        }
        columns = [(name, [value]) for name, value in known.items()]
        errors = [(f"{name}_error", error) for name, error in observed.expectation_errors.items()]
        return frame_of([*columns, *observed.expectations.items(), *errors])

    def _quantities(self) -> dict[str, float]:
        """Return the variance and the quantum numbers, as far as they are known."""
        optional = {
            "variance": self.variance,
            "electrons": self.electrons,
            "spin_squared": self.spin_squared,
        }
        return {name: value for name, value in optional.items() if not math.isnan(value)}

    def _of_true_state(self) -> dict[str, float]:
        """Return DMRG's energy with its error, and the fidelity, if the circuit was fitted."""
        if math.isnan(self.true_energy):
            return {}
        return {
            "true_energy": self.true_energy,
            "true_energy_error": self.true_energy_error,
            "fidelity": self.fidelity,
        }

    def summary(self) -> tuple[str, dict[str, Any]]:
        """Return a title and the outcome."""
        error = f" ± {self.energy_error:.2g}" if self.energy_error else ""
        facts = {"energy": f"{self.energy:.10g}{error}"}
        optional = {"variance": self.variance, "⟨N⟩": self.electrons, "⟨S²⟩": self.spin_squared}
        for name, value in optional.items():
            if not math.isnan(value):
                facts[name] = f"{value:.4g}"
        if not math.isnan(self.true_energy):
            facts["energy by DMRG"] = f"{self.true_energy:.10g} ± {self.true_energy_error:.2g}"
            facts["fidelity"] = f"{self.fidelity:.4g}"
        facts |= recorded_facts(self.result)
        facts["optimizer"] = self.optimizer.message
        if self.shots:
            facts["shots"] = f"{self.shots:,}"
        if doubts := [text for text in self.warnings if text not in str(self.optimizer.message)]:
            facts["warning"] = " ".join(doubts)
        return "Rayleigh-Ritz minimum", facts


def observables_of(minimum: Minimum) -> Result:
    """Return a result of one row, with the observables that the user gave the search."""
    rounds = minimum.result
    if rounds is None:
        return Result.of(np.zeros(1), {}, expectations={})
    built_in = {"energy", "variance", *minimum._quantities()}
    names = [name for name in rounds.expectations if name not in built_in]
    return Result.of(
        np.zeros(1),
        {},
        expectations={name: rounds.expectations[name][-1:] for name in names},
        expectation_errors={name: rounds.expectation_errors[name][-1:] for name in names},
        measurement_errors={name: rounds.measurement_errors[name][-1:] for name in names},
        unmitigated={name: rounds.unmitigated[name][-1:] for name in names},
        shots_by_use=rounds.shots_by_use,
    )


def _encode_report(report: scipy.optimize.OptimizeResult) -> Content:
    """Return the entries of an optimiser's report. One that no file can hold becomes its text."""
    entries = {}
    for name, entry in report.items():
        try:
            entries[name] = encode_value(entry.toarray() if scipy.sparse.issparse(entry) else entry)
        except UnstorableError:
            entries[name] = repr(entry)
    return {"entries": entries}


def _decode_report(content: Content) -> scipy.optimize.OptimizeResult:
    entries = {name: decode_value(entry) for name, entry in content["entries"].items()}
    return scipy.optimize.OptimizeResult(entries)


def _encode_inverse_hessian(inverse: scipy.optimize.LbfgsInvHessProduct) -> Content:
    """Return the steps, and the changes of the gradient, from which L-BFGS builds the matrix."""
    return {"steps": encode_value(inverse.sk), "changes": encode_value(inverse.yk)}


def _decode_inverse_hessian(content: Content) -> scipy.optimize.LbfgsInvHessProduct:
    steps = decode_value(content["steps"])
    changes = decode_value(content["changes"])
    return scipy.optimize.LbfgsInvHessProduct(steps, changes)


register("optimizer", scipy.optimize.OptimizeResult, _encode_report, _decode_report)
register(
    "inverse hessian",
    scipy.optimize.LbfgsInvHessProduct,
    encode=_encode_inverse_hessian,
    decode=_decode_inverse_hessian,
)
