"""What a backend returns: an equation M θ̇ = V, or an observation of a state."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse

from vqs_cirq.support.display import Summarised
from vqs_cirq.support.files import PathLike
from vqs_cirq.support.saving import Saveable, record, save_result


@record("equation")
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Equation(Summarised, Saveable):
    """The linear system `matrix @ θ̇ = vector` at one point.

    Inside a run, a wide problem's matrix and its draws may be sparse. Users get them `dense`.

    Attributes:
        matrix_error: The standard error of each entry; zeros on the exact backend. For a complex
            entry it is the root of the variances of both parts together.
        vector_error: The same for the vector.
        shots: The shots of this evaluation's circuits. Those of calibration are left out, though a
            budget pays for them too. A dry run lists both.
        success_probability: The probability of the post-selected outcome, or 1.
        deviations: Draws of the joint error of matrix and vector, along a first axis. Sampled
            backends give them, so that the error can be carried into θ̇.
        scales: The angle by which a unit of each parameter turns the circuit. The default
            regularisers work in those angles, so a parameter's unit makes no difference.
        centre: A guess at θ̇, towards which the default regulariser shrinks a noisy estimate.
        bias: The share by which a device's noise may still falsify what was measured.

    >>> import vqs_cirq as vqs
    >>> ansatz, dynamics = vqs.hamiltonian_ansatz("X0", 1), vqs.RealTime("X0")
    >>> system = vqs.equation(ansatz, dynamics, [0])
    >>> system.matrix, system.vector, system.shots
    (array([[0.25]]), array([0.5]), 0)
    """

    matrix: np.ndarray
    vector: np.ndarray
    matrix_error: np.ndarray
    vector_error: np.ndarray
    shots: int = 0
    success_probability: float = 1.0
    deviations: tuple[Any, np.ndarray] | None = None
    scales: np.ndarray | None = None
    centre: np.ndarray | None = None
    bias: float = 0.0

    where_states_are = "Give its ansatz and its values, as measure(ansatz, ..., values=...) takes."

    @classmethod
    def exact(cls, matrix: np.ndarray, vector: np.ndarray, success: float = 1.0) -> Equation:
        """Return an equation with no error."""
        zeros = np.zeros if isinstance(matrix, np.ndarray) else scipy.sparse.csr_array
        return cls(
            matrix=matrix,
            vector=vector,
            matrix_error=zeros(matrix.shape),
            vector_error=np.zeros(vector.shape),
            success_probability=success,
        )

    @property
    def is_sparse(self) -> bool:
        """Whether the matrix and its errors are SciPy's sparse arrays."""
        return not isinstance(self.matrix, np.ndarray)

    @functools.cached_property
    def _solutions(self) -> dict[float, Any]:
        """The work of `inversion_of`, which the scheduler, the solver and the residual share."""
        return {}

    def dense(self) -> Equation:
        """Return the same equation, in dense arrays alone."""
        draws = self.deviations
        if not self.is_sparse and (draws is None or isinstance(draws[0], np.ndarray)):
            return self
        if draws is not None:
            matrix_draws, vector_draws = draws
            draws = (as_array(matrix_draws), vector_draws)
        return dataclasses.replace(
            self,
            matrix=as_array(self.matrix),
            matrix_error=as_array(self.matrix_error),
            deviations=draws,
        )

    def restricted(self, kept: np.ndarray) -> Equation:
        """Return the dense system of just these parameters, with no prior mean."""
        whole = self.dense()
        block = np.ix_(kept, kept)
        draws = whole.deviations
        if draws is not None:
            matrix_draws, vector_draws = draws
            draws = (matrix_draws[:, *block], vector_draws[:, kept])
        return dataclasses.replace(
            whole,
            matrix=whole.matrix[block],
            vector=whole.vector[kept],
            matrix_error=whole.matrix_error[block],
            vector_error=whole.vector_error[kept],
            deviations=draws,
            scales=None if whole.scales is None else whole.scales[kept],
            centre=None,
        )

    def in_angles(self) -> tuple[Equation, np.ndarray]:
        """Return the system for the velocity of scales·θ, and those scales."""
        if self.scales is None or (self.scales == 1).all():
            return self, np.ones(len(self.vector))
        scales = np.where(self.scales > 0, self.scales, 1)
        draws = self.deviations
        if draws is not None:
            matrix_draws, vector_draws = draws
            draws = (matrix_draws / np.outer(scales, scales), vector_draws / scales)
        scaled = Equation(
            matrix=_divide_both_sides(self.matrix, scales),
            vector=self.vector / scales,
            matrix_error=_divide_both_sides(self.matrix_error, scales),
            vector_error=self.vector_error / scales,
            deviations=draws,
        )
        return scaled, scales

    def to_frame(self) -> pd.DataFrame:
        """Return a table with a row for each parameter: its entry of V and its row of M."""
        whole = self.dense()
        numbers = range(len(whole.vector))
        columns = {
            "parameter": numbers,
            "vector": whole.vector,
            "vector_error": whole.vector_error,
            **{f"matrix_{k}": whole.matrix[:, k] for k in numbers},
            **{f"matrix_{k}_error": whole.matrix_error[:, k] for k in numbers},
        }
        return pd.DataFrame(columns)

    def save(self, folder: PathLike) -> None:
        """Write result.json, which `load_result` reads, and the table as trajectory.csv."""
        save_result(self.dense(), folder, self.to_frame())

    def _check_loaded(self) -> None:
        size = len(self.vector)
        are_square = self.matrix.shape == self.matrix_error.shape == (size, size)
        if not are_square or not self.vector.shape == self.vector_error.shape == (size,):
            raise ValueError("its matrix and its vector differ in size")

    def summary(self) -> tuple[str, dict[str, Any]]:
        """Return a title and the facts that describe the equation."""
        singular = np.linalg.svd(self.matrix, compute_uv=False)
        facts: dict[str, Any] = {
            "parameters": len(self.vector),
            "singular values": f"{singular.min():.3g} to {singular.max():.3g}",
            "|vector|": f"{np.linalg.norm(self.vector):.4g}",
        }
        if self.shots:
            facts["shots"] = f"{self.shots:,}"
            facts["|matrix error|"] = f"{np.linalg.norm(self.matrix_error):.3g}"
            facts["|vector error|"] = f"{np.linalg.norm(self.vector_error):.3g}"
        if self.success_probability != 1:
            facts["success probability"] = f"{self.success_probability:.4g}"
        return "Equation: matrix @ θ̇ = vector", facts


def as_array(matrix: Any) -> np.ndarray:
    """Return a dense or sparse array as a dense one."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def _divide_both_sides(matrix: Any, scales: np.ndarray) -> Any:
    """Divide each row and each column of a matrix by its scale."""
    if isinstance(matrix, np.ndarray):
        return matrix / np.outer(scales, scales)
    row_scales = np.repeat(scales, np.diff(matrix.indptr))
    entries = matrix.data / (row_scales * scales[matrix.indices])
    return scipy.sparse.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape)


class Extrapolation(NamedTuple):
    """Observables at several gains of a device's noise, and the curves fitted through them.

    Attributes:
        values: By (gain, observable), corrected for the readout. `errors` are their standard
            errors.
        curves: By (point, observable), at the `curve_gains`, of which the first is 0.
    """

    gains: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    curve_gains: np.ndarray
    curves: np.ndarray

    def by_name(self, names: Iterable[str]) -> dict[str, Extrapolation]:
        """Return the extrapolation of each observable alone, whose arrays have one axis."""
        return {
            name: self._replace(
                values=self.values[:, column],
                errors=self.errors[:, column],
                curves=self.curves[:, column],
            )
            for column, name in enumerate(names)
        }


@dataclasses.dataclass(frozen=True, eq=False)
class Observation:
    """What a backend measures in one state, apart from the equation.

    Attributes:
        values: The expectation of each observable, with its standard error in `errors`.
        squared_speed: The squared norm of the true velocity: the variance of H, or Tr 𝓛(ρ)². It
            may be 0 unless the residual is wanted. `squared_speed_error` is its standard error.
        energy: ⟨H⟩ of a pure state, likewise.
        success_probability: That of the post-selected outcome, or 1.
        norm: That of a trial state which is not normalised, or its trace.
        bias: The share by which a device's noise may still falsify the values.
        unmitigated: The values before any correction of a device's errors, if there was one.
        extrapolation: What the values were extrapolated from, if they were.
        unmitigated_squared_speed: `squared_speed` before any correction, if there was one.

    >>> import numpy as np, vqs_cirq as vqs
    >>> vqs.Observation(np.array([0.6]), np.zeros(1), 0.64, 0.0, 0.6, 1.0).squared_speed
    0.64
    """

    values: np.ndarray
    errors: np.ndarray
    squared_speed: float = 0.0
    squared_speed_error: float = 0.0
    energy: float = 0.0
    success_probability: float = 1.0
    norm: float = 1.0
    bias: float = 0.0
    unmitigated: np.ndarray | None = None
    extrapolation: Extrapolation | None = None
    unmitigated_squared_speed: float | None = None

    @property
    def raw_values(self) -> np.ndarray:
        """The `unmitigated` values, or the `values` themselves if nothing was corrected."""
        return self.values if self.unmitigated is None else self.unmitigated

    @property
    def raw_squared_speed(self) -> float:
        """The `unmitigated_squared_speed`, or `squared_speed` if nothing was corrected."""
        raw = self.unmitigated_squared_speed
        return self.squared_speed if raw is None else raw
