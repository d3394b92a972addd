"""A quantum state, as every verb takes one and every result gives one."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import cirq
import numpy as np

from vqs_cirq.model.ansatz import Ansatz, AnsatzLike, HasState, as_ansatz
from vqs_cirq.model.operators.forms import named_operators
from vqs_cirq.model.operators.subsystems import Subsystem, check_subsystems
from vqs_cirq.model.operators.sums import Operator, WiredOperator
from vqs_cirq.model.parameters import Values
from vqs_cirq.model.tapering import Taper, undo_tapering
from vqs_cirq.support.errors import VqsError


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class State:
    """A circuit at given parameter values, with the map from the user's qubits to its qubits.

    A result gives one by `to_state()`. A verb that asks for a state or a start takes this, or the
    result itself, or a circuit or a bit string.

    Attributes:
        ansatz: The circuit. After tapering it has fewer qubits than `qubits`.
        values: The values of its parameters.
        time: The time at which a time-dependent observable is taken.
        taper: The map from the user's qubits to the circuit's, if tapering has removed some.
        subsystems: The groups of qubits that stand for one subsystem of more than two levels.
        first_grown: The position of the first parameter that growth has added, if it added any. The
            gate of such a parameter is left out of `circuit()` while its value is 0.
        network: A tensor network of the same state, if the circuit was fitted to one.
        true_state: The state that the circuit stands for, if it was fitted to one. A result's
            analyses read it when they are given `of="true"`.

    >>> import vqs_cirq as vqs
    >>> state = vqs.ground_state(vqs.heisenberg(4), taper=True).to_state()
    >>> len(state.qubits), len(state.circuit().all_qubits())
    (4, 3)
    """

    ansatz: Ansatz
    values: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(0))
    time: float = 0.0
    taper: Taper | None = None
    subsystems: tuple[Subsystem, ...] = ()
    first_grown: int | None = None
    network: Any = None
    true_state: Any = None

    @property
    def qubits(self) -> tuple[cirq.Qid, ...]:
        """The qubits on which the user states operators."""
        return self.taper.qubits if self.taper else self.ansatz.system

    def to_state(self) -> State:
        """Return the state itself, as a result returns its state."""
        return self

    def circuit(self) -> cirq.Circuit:
        """Return the circuit with numbers for its symbols, on the qubits that it needs."""
        circuit = self._resolved_circuit()
        return self.taper.tagged(circuit) if self.taper else circuit

    def to_start(self) -> Ansatz:
        """Return the state as a circuit with no parameters, on the user's qubits."""
        start = self._decode(self._resolved_circuit(), parameters=())
        if self.taper is None:
            resolve = functools.partial(self.ansatz.substituted, values=self.values)
            start.inherit_waits(self.ansatz, resolve)
        return start

    def to_ansatz(self) -> Ansatz:
        """Return the parameterised circuit, on the user's qubits."""
        if self.taper is None and self.subsystems == self.ansatz.subsystems:
            return self.ansatz
        return self._decode(self.ansatz.circuit.unfreeze(), parameters=self.ansatz.parameters)

    def at(self, values: Values) -> State:
        """Return the same circuit's state at other parameter values."""
        checked_values = self.ansatz.values(values)
        return dataclasses.replace(self, values=checked_values, network=None, true_state=None)

    def without_idle_parameters(self, *, drops_grown: bool = False) -> State:
        """Return the same state with each parameter that is 0 fixed, so that it costs no gates.

        Args:
            drops_grown: Whether to leave out the idle gates that growth has added. The circuit is
                then the same however far its run has gone on.
        """
        is_turned = self.values != 0
        if is_turned.all() and not drops_grown:
            return self
        absent = self._idle_grown() if drops_grown else None
        ansatz = _keep_parameters(self.ansatz, tuple(is_turned.tolist()), absent)
        return dataclasses.replace(
            self, ansatz=ansatz, values=self.values[is_turned], first_grown=None
        )

    def wired(self, observables: Any) -> dict[str, WiredOperator]:
        """Return the user's observables, checked, on the wires of the circuit."""
        return named_operators(observables, self._wire)

    def pauli_sum(self, observable: WiredOperator) -> cirq.PauliSum:
        """Return an observable that an estimator was handed, as Cirq's operator on `circuit()`."""
        terms = zip(observable.paulis, observable.coefficients(self.time), strict=True)
        strings = [pauli.on(self.ansatz.system) * weight for pauli, weight in terms]
        return cirq.PauliSum.from_pauli_strings(strings)

    def _wire(self, observable: Operator) -> WiredOperator:
        wired = observable.wired(self.qubits)
        check_subsystems([("The state", self.subsystems), (wired.name, wired.subsystems)])
        if self.taper is None:
            return wired
        return self.taper.operator(observable).wired(self.ansatz.system)

    def _idle_grown(self) -> tuple[str, ...]:
        """Return the names of the parameters that growth has added, and that are 0."""
        first_grown = len(self.values) if self.first_grown is None else self.first_grown
        grown = zip(self.ansatz.names[first_grown:], self.values[first_grown:], strict=True)
        return tuple(name for name, value in grown if value == 0)

    def _resolved_circuit(self) -> cirq.Circuit:
        return self.ansatz.resolved(self.values, without=self._idle_grown())

    def _decode(self, circuit: cirq.Circuit, parameters: Sequence[Any]) -> Ansatz:
        ansatz = Ansatz(
            circuit + self.taper.decoder() if self.taper else circuit,
            parameters=parameters,
            environment=self.ansatz.environment,
            postselect=self.ansatz.postselect,
        )
        ansatz.subsystems = self.subsystems
        return ansatz

    def __repr__(self) -> str:
        return f"<State of {len(self.qubits)} qubits, prepared by {self.ansatz!r}>"


@functools.lru_cache(maxsize=32)
def _keep_parameters(
    ansatz: Ansatz, is_kept: tuple[bool, ...], absent: tuple[str, ...] | None
) -> Ansatz:
    """Return the same object for the same parameters, so that a backend finds its plan again."""
    pairs = zip(ansatz.parameters, is_kept, strict=True)
    return ansatz.keeping((symbol for symbol, keep in pairs if keep), without=absent)


def as_state(
    source: AnsatzLike, values: Values | None = None, qubits: Sequence[cirq.Qid] = ()
) -> State:
    """Return the state of a result, a circuit, a bit string or a vector.

    Args:
        source: Any of those.
        values: The values of its parameters. A result has them already.
        qubits: The qubits that a bit string or a vector belongs to; by default `LineQubit`s.
    """
    if isinstance(source, HasState):
        state = source.to_state()
        return state if values is None else state.at(values)
    ansatz = on_users_qubits(as_ansatz(source, qubits))
    if not ansatz.qubits:
        raise VqsError("The circuit has no qubits. Give each qubit a gate, even cirq.I.")
    if values is None and ansatz.parameters:
        raise VqsError(
            f"The circuit has free parameters, such as {ansatz.names[0]}. Give their values, or "
            "resolve them."
        )
    checked_values = ansatz.values(() if values is None else values)
    return State(ansatz=ansatz, values=checked_values, subsystems=ansatz.subsystems)


def on_users_qubits(ansatz: Ansatz) -> Ansatz:
    """Return the ansatz, followed by the gates that undo its tapering if it was tapered."""
    circuit = undo_tapering(ansatz.circuit, always=True)
    if circuit is ansatz.circuit:
        return ansatz
    return Ansatz(
        circuit,
        parameters=ansatz.parameters,
        environment=ansatz.environment,
        postselect=ansatz.postselect,
    )


def initial_values(ansatz: Any, values: Values | None) -> Values:
    """Return the values at which an ansatz begins. A result's are by default its last."""
    if values is not None:
        return values
    if not isinstance(ansatz, HasState):
        raise VqsError(
            "The first values of the ansatz's parameters are missing. Give one for each."
        )
    return ansatz.to_state().values
