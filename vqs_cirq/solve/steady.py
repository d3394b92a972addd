"""A steady state is where a Lindblad equation has come to rest."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Unpack

import cirq
import numpy as np
import scipy.linalg

from vqs_cirq.hardware.device import DeviceLike
from vqs_cirq.model.ansatz import AnsatzLike
from vqs_cirq.model.dynamics import Lindblad, check_dynamics
from vqs_cirq.solve.adaptive import grown
from vqs_cirq.solve.growth.growth import GrowthOptions, with_all_qubits
from vqs_cirq.solve.results.result import Result
from vqs_cirq.solve.stepping.options import Keywords, Options, takes_options
from vqs_cirq.support.errors import AnsatzWarning, VqsError, warn

# Up to so many qubits the Lindbladian's rates are computed, which takes seconds.
_WIDEST = 5
# The run lasts this many times the slowest decay, which leaves a part in 400 of the start.
_LIFETIMES = 6
_OUTPUTS = 20
# A rate below this share of the largest is rounding.
_ZERO = 1e-9


@takes_options()
def steady_state(
    lindblad: Lindblad,
    *,
    start: AnsatzLike | None = None,
    threshold: float = 1e-4,
    device: DeviceLike | None = None,
    max_parameters: int = 1000,
    **options: Unpack[Keywords],
) -> Result:
    """Find the ρ with 𝓛(ρ) = 0, by evolving a growing ansatz until the slowest decay is over.

    On up to five qubits, the eigenvalues of 𝓛 give the default `duration`, and tell whether the
    steady state is unique. If it is not, an `AnsatzWarning` says so, and the result is the one that
    `start` leads to. Wider systems need a `duration`, and are said to be unchecked.

    Args:
        lindblad: The equation, which must not depend on time.
        start: By default all-zeros.
        threshold: As in `evolve_adaptive`.
        device: Likewise.
        max_parameters: Likewise.

    Returns:
        A `Result` whose last row is the steady state's.

    >>> import vqs_cirq as vqs
    >>> driven = vqs.Lindblad("X0 / 2", ["(X0 + 1j Y0) / 2"])
    >>> print(vqs.steady_state(driven, observables={"z": "Z0"}).expectations["z"][-1].round(2))
    0.33
    """
    check_dynamics(lindblad)
    if not isinstance(lindblad, Lindblad) or not all(o.is_constant for o in lindblad.operators()):
        raise VqsError("A steady state needs a Lindblad that does not depend on time. Give one.")
    begun = with_all_qubits(cirq.Circuit() if start is None else start, lindblad)
    rates = _rates(lindblad, begun.system) if 0 < len(begun.system) <= _WIDEST else None
    doubt, settings = "", options.copy()
    if rates is None:
        doubt = "Nothing has checked that this steady state is unique, or reached. Try two starts."
    elif (lasting := int(np.sum(rates <= _ZERO * max(rates[-1], _ZERO)))) > 1:
        doubt = (
            f"The steady state is not unique: {lasting} modes of the Lindbladian never decay, so "
            "the result depends on the start. Choose that by start=."
        )
    if "duration" not in settings:
        if rates is None or lasting == len(rates):
            raise VqsError("The slowest decay is unknown here, or there is none. Give a duration.")
        settings["duration"] = float(f"{_LIFETIMES / rates[lasting]:.3g}")
    own = Options.of({"dt": settings["duration"] / _OUTPUTS or 1, **settings})
    growth = GrowthOptions(threshold, None, device, max_parameters)
    result = grown("steady_state", begun, lindblad, (), own, growth)
    if rates is not None and not doubt and (left := math.exp(-rates[1] * result.times[-1])) > 0.02:
        doubt = f"The slowest mode has only decayed to {left:.2g}. Raise duration, or leave it out."
    warnings = (warn(doubt, AnsatzWarning),) if doubt else ()
    return dataclasses.replace(result, warnings=(*warnings, *result.warnings))


def _rates(lindblad: Lindblad, system: Sequence[cirq.Qid]) -> np.ndarray:
    """Return the rates at which the modes decay, slowest first.

    Basis states that no operator touches, as the spare levels of a cavity, are left out.
    """
    wires, found = range(len(system)), []
    for wired in (operator.wired(system) for operator in lindblad.operators()):
        terms = zip(wired.paulis, wired.coefficients(0), strict=True)
        found.append(sum((c * p.matrix(wires) for p, c in terms), np.zeros((2 ** len(wires),) * 2)))
    sizes = np.abs(found).sum(axis=0)
    used = np.flatnonzero(sizes.sum(axis=0) + sizes.sum(axis=1) > _ZERO * sizes.max())
    is_padded = any(own.is_padded for own in lindblad.operators())
    hamiltonian, *jumps = (own[np.ix_(used, used)] if is_padded else own for own in found)
    damped = -1j * hamiltonian - sum(own.conj().T @ own for own in jumps) / 2
    unit = np.eye(len(hamiltonian))
    matrix = np.kron(damped, unit) + np.kron(unit, damped.conj())
    matrix += sum(np.kron(own, own.conj()) for own in jumps)
    return np.sort(np.abs(scipy.linalg.eigvals(matrix).real))
