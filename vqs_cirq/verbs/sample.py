"""The verb `sample`: bit strings of any state, on any backend."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from vqs_cirq.algorithms.sampling import Sampling, known_charges
from vqs_cirq.backend.protocol import Estimator
from vqs_cirq.model.ansatz import AnsatzLike
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.parameters import Values
from vqs_cirq.model.state import State, as_state
from vqs_cirq.results.result import Result
from vqs_cirq.simulators.default import checked_estimator
from vqs_cirq.support.checks import whole
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.memory import default_memory_limit
from vqs_cirq.tasks.context import ControlKeywords
from vqs_cirq.tasks.task import Task
from vqs_cirq.tasks.verb import verb

# The bytes that a shot takes beside its bits, while it is drawn or shuffled: three 64-bit numbers.
_SHOT_BYTES = 24


@verb(without=("callback",))
def sample(
    state: AnsatzLike,
    *,
    shots: float,
    backend: Estimator | None = None,
    time: float | None = None,
    basis: str | Sequence[str] = "Z",
    postselect: bool = False,
    values: Values | None = None,
    seed: int | None = None,
    **controls: Unpack[ControlKeywords],
) -> Task[np.ndarray]:
    """Measure every qubit of a state, shot after shot, and return the bits.

    On a sampler the bits are raw, and come in random order. The whole circuit runs, with its
    barriers and delays. None of the backend's mitigations applies, and nothing is calibrated.

    Args:
        state: A Cirq or Qiskit circuit, a bit string, a vector, an `Ansatz`, a `Result`, a
            `Minimum`, a `Compression` or a `GibbsState`. A tapered state is sampled on all the
            user's qubits.
        shots: How many times the state is measured. It stands in for the backend's `shots`, and
            its budgets still hold.
        backend: `Exact()` by default, which takes a state vector, or a matrix product state for a
            long chain.
        time: One of a `Result`'s output times. By default, the last.
        basis: "X", "Y" or "Z" for all qubits, or one letter for each. A 0 stands for +1.
        postselect: Whether to leave out the shots that break a charge which the state is known to
            have in this basis: a number of ones, or a parity. It is refused if there is none.
        values: The values of the circuit's parameters.
        seed: Seeds the exact backend's draws, and the order of a sampler's shots.

    Returns:
        An array of 0 and 1, with a row for each shot that is kept and a column for each qubit in
        sorted order.

    >>> import cirq, vqs_cirq as vqs
    >>> vqs.sample("1+", shots=2, basis="ZX").tolist()
    [[1, 0], [1, 0]]
    >>> a, b = cirq.LineQubit.range(2)
    >>> bits = vqs.sample(cirq.Circuit(cirq.H(a), cirq.CNOT(a, b)), shots=100, seed=1)
    >>> bits.shape, bool((bits[:, 0] == bits[:, 1]).all())
    ((100, 2), True)
    """
    chosen = _chosen_state(state, time, values)
    width = len(chosen.qubits)
    letters = _basis_of(basis, width)
    if not isinstance(postselect, bool | np.bool_):
        raise VqsError(
            f"postselect must be True or False; got {postselect!r:.40}. To keep one outcome of a "
            "qubit, use Ansatz(circuit, postselect={qubit: 0})."
        )
    most_shots = default_memory_limit() // (2 * width + _SHOT_BYTES)
    return Sampling(
        state=chosen,
        basis=letters,
        shots=whole("shots, whose bits must fit in memory,", shots, most=most_shots),
        backend=checked_estimator(backend),
        seed=None if seed is None else whole("seed", seed, least=0),
        charges=known_charges(chosen, letters) if postselect else (),
    )


def _chosen_state(source: AnsatzLike, time: float | None, values: Values | None) -> State:
    """Return the state that is meant, by a circuit on all the user's qubits."""
    if isinstance(source, Result):
        source = source.to_state(time)
    elif time is not None:
        raise VqsError("time chooses among the states of a run's Result. Leave it out here.")
    state = as_state(source, values)
    if state.taper is not None:
        state = State(ansatz=state.to_ansatz(), values=state.values, time=state.time)
    return state.without_idle_parameters()


def _basis_of(basis: Any, width: int) -> Pauli:
    letters = [str(letter).upper() for letter in basis] if isinstance(basis, Sequence) else []
    if len(letters) == 1:
        letters *= width
    if len(letters) != width or not set(letters) <= set("XYZ"):
        raise VqsError(
            f'basis must be "X", "Y" or "Z", or one of those for each of the {width} qubits; got '
            f"{basis!r:.60}."
        )
    return Pauli.of(dict(enumerate(letters)))
