"""The ansatz: the trial state that a parameterised circuit makes from all-zeros."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias, runtime_checkable

import cirq
import numpy as np
import sympy

from vqs_cirq.model.circuits.cirq_internals import fields_of
from vqs_cirq.model.circuits.from_qiskit import from_qiskit
from vqs_cirq.model.circuits.measurements import dilate_to_unitary
from vqs_cirq.model.circuits.starts import (
    density_matrix_of,
    is_state,
    purification,
    state_circuit,
    subsystems_of_start,
)
from vqs_cirq.model.circuits.waits import has_waits, without_imported
from vqs_cirq.model.foreign import QiskitCircuit, QiskitObject, QutipObject, is_from
from vqs_cirq.model.operators.subsystems import Subsystem
from vqs_cirq.model.parameters import Values, ordered_parameters, value_array
from vqs_cirq.model.tapering import undo_tapering
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.saving import Saveable


class Ansatz:
    """The state U(θ)|0…0⟩, conditioned on `postselect`, with `environment` traced out.

    Final measurements are dropped, with an `InputWarning`. An earlier one is averaged over.

    Args:
        circuit: A Cirq circuit with sympy symbols, on any type of qubit; a Qiskit circuit, whose
            qubit k is `LineQubit(k)`; another `Ansatz`; or a result, which stands for its state.
        parameters: The order of the symbols. By default Qiskit's, or else the natural order of
            their names.
        environment: Qubits to trace out, which makes the state mixed.
        postselect: The outcome, 0 or 1, that is kept on each of these qubits.
        prepare: What comes before the circuit: gates, a bit string with the first qubit at the
            left, a state vector of up to 10 qubits, a result's state, or a density matrix, which
            brings its own environment. A state is that of the system's qubits.

    Attributes:
        system: The remaining qubits, sorted. Operators act on these.
        qubits: The system, then the environment, then the post-selected qubits.

    >>> import cirq, sympy, vqs_cirq as vqs
    >>> turn = cirq.givens(sympy.Symbol("a"))(*cirq.LineQubit.range(2))
    >>> vqs.Ansatz(cirq.Circuit(turn), prepare="10")
    <Ansatz: 1 parameter on 2 qubits>
    """

    parameters: tuple[sympy.Symbol, ...]
    environment: tuple[cirq.Qid, ...]
    postselect: dict[cirq.Qid, int]
    # Those of a start from QuTiP, which must agree with the operators'.
    subsystems: tuple[Subsystem, ...] = ()
    # The circuit as it was written, if that is not `circuit`.
    _written: cirq.FrozenCircuit | None = None

    def __init__(
        self,
        circuit: AnsatzLike,
        *,
        parameters: Iterable[sympy.Symbol | str] | None = None,
        environment: Iterable[cirq.Qid] = (),
        postselect: Mapping[cirq.Qid, int] | None = None,
        prepare: StartLike = (),
    ) -> None:
        traced = [environment] if isinstance(environment, cirq.Qid) else list(environment)
        if not isinstance(postselect, Mapping | None):
            raise VqsError("postselect must map each qubit to the outcome that is kept.")
        outcomes = dict(postselect or {})
        if isinstance(circuit, HasState) or density_matrix_of(circuit) is not None:
            circuit = as_ansatz(circuit)
        self.subsystems = _subsystems_of(prepare) or subsystems_of_start(circuit)
        if isinstance(circuit, Ansatz):
            traced = [*circuit.environment, *traced]
            outcomes = circuit.postselect | outcomes

        body, written_body, order = _read_circuit(circuit)
        taken = [*traced, *outcomes]
        start, start_environment = start_of(prepare, sorted(body.all_qubits() - set(taken)), taken)
        joined = start + body.unfreeze() if start else body
        whole, record_qubits = dilate_to_unitary(undo_tapering(joined))
        self.circuit: cirq.FrozenCircuit = whole.freeze()
        written_start = _written_start(prepare)
        if written_start is not None or written_body is not body:
            written = (written_start or start).unfreeze() + written_body.unfreeze()
            self._written = dilate_to_unitary(undo_tapering(written), warns=False)[0].freeze()
        traced += [*start_environment, *record_qubits]

        used = _symbols_by_name(self.circuit)
        if parameters is None and order is not None:
            unordered = used.keys() - {str(symbol) for symbol in order}
            first = ordered_parameters({name: used[name] for name in unordered}, None)
            parameters = [*first, *order]
        self.parameters = ordered_parameters(used, parameters)
        self.names = tuple(symbol.name for symbol in self.parameters)

        _check_roles(self.circuit.all_qubits(), traced, outcomes)
        self.environment = tuple(sorted(set(traced)))
        self.postselect = {qubit: int(outcomes[qubit]) for qubit in sorted(outcomes)}
        self.system = tuple(sorted(self.circuit.all_qubits() - {*traced, *outcomes}))
        self.qubits = (*self.system, *self.environment, *self.postselect)
        if self.qubits and not self.system:
            raise VqsError("Every qubit is traced out or post-selected. Leave one as the system.")

    @property
    def written(self) -> cirq.FrozenCircuit:
        """The circuit with the barriers and delays of Qiskit or OpenQASM, which `circuit` lacks."""
        return self.circuit if self._written is None else self._written

    @property
    def has_waits(self) -> bool:
        """Whether it has a barrier or a delay, in any form."""
        return has_waits(self.written)

    def inherit_waits(
        self, source: Ansatz, change: Callable[[cirq.FrozenCircuit], cirq.AbstractCircuit]
    ) -> None:
        """Take over the barriers and delays of `source`, from whose circuit `change` made this."""
        if source._written is not None:
            self._written = change(source._written).freeze()

    def rewritten(self, written: cirq.AbstractCircuit) -> Ansatz:
        """Return the ansatz with this circuit for `written`, which differs only in its waits."""
        twin = copy.copy(self)
        twin._written = written.freeze()
        return twin

    def values(self, values: Values) -> np.ndarray:
        """Return `values` as a checked array, in the order of `parameters`."""
        return value_array(self.names, values)

    def substituted(self, circuit: cirq.AbstractCircuit, values: Values) -> cirq.Circuit:
        """Return another circuit of the same symbols, such as `written`, with these values."""
        return _substitute(circuit, dict(zip(self.parameters, self.values(values), strict=True)))

    def resolved(self, values: Values, *, without: Iterable[str] = ()) -> cirq.Circuit:
        """Return the circuit with numbers for its symbols, less the gates of those `without`."""
        return self.substituted(self._without_gates_of(without), values)

    def _without_gates_of(self, names: Iterable[str]) -> cirq.FrozenCircuit:
        absent = set(names)
        if not absent:
            return self.circuit
        kept = [op for op in self.circuit.all_operations() if not symbol_names(op) & absent]
        idle = set(self.qubits).difference(*(operation.qubits for operation in kept))
        return cirq.FrozenCircuit(cirq.I.on_each(sorted(idle)), kept)

    def keeping(
        self, kept: Iterable[sympy.Symbol], *, without: Iterable[str] | None = None
    ) -> Ansatz:
        """Return the ansatz with every other parameter fixed at 0.

        Args:
            without: Parameters whose gates are left out. The other gates are then put in a
                standard order, which keeps no trace of those.
        """
        parameters = list(kept)
        dropped = {symbol: 0.0 for symbol in self.parameters if symbol not in parameters}
        gates = self.circuit
        if without is not None:
            gates = _in_standard_order(self._without_gates_of(without))
        circuit = _substitute(gates, dropped)
        idle = cirq.Circuit(cirq.I.on_each(self.qubits))
        ansatz = Ansatz(
            circuit + idle,
            parameters=parameters,
            environment=self.environment,
            postselect=self.postselect,
        )
        ansatz.inherit_waits(self, lambda written: _substitute(written, dropped))
        return ansatz

    def __repr__(self) -> str:
        extra = f", {len(self.environment)} traced out" if self.environment else ""
        extra += f", {len(self.postselect)} post-selected" if self.postselect else ""
        counts = (len(self.parameters), "parameter"), (len(self.qubits), "qubit")
        size = " on ".join(f"{count} {noun}{'s' * (count != 1)}" for count, noun in counts)
        return f"<Ansatz: {size}{extra}>"


@runtime_checkable
class HasState(Protocol):
    """A `State`, or a result that gives one."""

    def to_state(self) -> Any:
        """Return the `State`."""


StateLike: TypeAlias = str | Sequence[complex] | np.ndarray | QutipObject | QiskitObject
AnsatzLike: TypeAlias = Ansatz | cirq.AbstractCircuit | QiskitCircuit | StateLike | HasState
StartLike: TypeAlias = AnsatzLike | cirq.Operation | Iterable[Any]


class _Source(NamedTuple):
    """A circuit without and with its imported waits, and the order of its symbols if it has one."""

    circuit: cirq.AbstractCircuit
    written: cirq.AbstractCircuit
    order: Sequence[sympy.Symbol | str] | None = None


def _in_standard_order(circuit: cirq.FrozenCircuit) -> cirq.FrozenCircuit:
    """Return the circuit with each gate as early as it can be, and each moment sorted by qubit."""
    moments = cirq.Circuit(circuit.all_operations())
    return cirq.FrozenCircuit.from_moments(
        *(sorted(moment, key=lambda operation: operation.qubits) for moment in moments)
    )


def _read_circuit(source: Any) -> _Source:
    if isinstance(source, Ansatz):
        return _Source(source.circuit, source.written, source.parameters)
    if isinstance(source, cirq.AbstractCircuit):
        return _Source(without_imported(source), source)
    if is_from("qiskit", source, "QuantumCircuit"):
        written, order = from_qiskit(source)
        return _Source(without_imported(written), written, order)
    if is_state(source):
        return _read_circuit(state_circuit(source))
    if isinstance(source, Saveable):
        raise VqsError(f"This {type(source).__name__} is not a state. {source.where_states_are}")
    raise VqsError(
        "An ansatz must be a cirq.Circuit or a qiskit.QuantumCircuit, and a state may also be a "
        "bit string, a vector or a result; got "
        f"{type(source).__name__}. Export any other circuit as OpenQASM 3, for load_circuit."
    )


def _written_start(prepare: Any) -> cirq.AbstractCircuit | None:
    """Return the circuit of a `prepare` argument as it was written, if it has imported waits."""
    if isinstance(prepare, HasState):
        prepare = as_ansatz(prepare)
    if not (isinstance(prepare, Ansatz) or is_from("qiskit", prepare, "QuantumCircuit")):
        return None
    circuit, written, _ = _read_circuit(prepare)
    return None if written is circuit else written


def _pure_start(prepare: Any, qubits: Sequence[cirq.Qid]) -> cirq.Circuit:
    """Return the gates of a `prepare` argument. A state is put on these qubits."""
    if is_state(prepare):
        return state_circuit(prepare, qubits)
    if isinstance(prepare, Ansatz) or is_from("qiskit", prepare, "QuantumCircuit"):
        prepare = _read_circuit(prepare).circuit
    try:
        return undo_tapering(cirq.Circuit(prepare), always=True).unfreeze(copy=False)
    except (TypeError, ValueError) as error:
        raise VqsError(
            "prepare must be Cirq operations such as cirq.X(qubit), a bit string or a state "
            f"vector; got {prepare!r:.60}."
        ) from error


def start_of(
    prepare: Any, qubits: Sequence[cirq.Qid], taken: Iterable[cirq.Qid] = ()
) -> tuple[cirq.Circuit, list[cirq.Qid]]:
    """Return the gates of a `prepare` argument, and the environment that a mixed one brings."""
    if isinstance(prepare, HasState):
        return _result_as_start(as_ansatz(prepare), qubits)
    density_matrix = density_matrix_of(prepare)
    if density_matrix is None:
        return _pure_start(prepare, qubits), []
    return purification(density_matrix, qubits, taken)


def _result_as_start(
    start: Ansatz, qubits: Sequence[cirq.Qid]
) -> tuple[cirq.Circuit, list[cirq.Qid]]:
    if start.postselect:
        raise VqsError(
            "A post-selected state cannot be prepared first. Use Ansatz(postselect=...)."
        )
    if clashing := sorted(set(start.environment) & set(qubits)):
        raise VqsError(
            f"{clashing[0]!r} is in the start's environment, so nothing else may act on it. Use "
            "other qubits."
        )
    return start.circuit.unfreeze(), list(start.environment)


def _subsystems_of(start: Any) -> tuple[Subsystem, ...]:
    return subsystems_of_start(start.to_state() if isinstance(start, HasState) else start)


def as_start(prepare: Any, qubits: Sequence[cirq.Qid]) -> Ansatz:
    """Return a `prepare` argument as an ansatz. A state is put on these qubits."""
    circuit, environment = start_of(prepare, qubits)
    return prepend_start(prepare, circuit, environment)


def prepend_start(prepare: Any, circuit: cirq.Circuit, environment: Iterable[cirq.Qid]) -> Ansatz:
    """Return the ansatz of a circuit that already begins with the gates of `prepare`."""
    ansatz = Ansatz(circuit, environment=environment)
    ansatz.subsystems = _subsystems_of(prepare)
    return ansatz


def symbol_names(operation: cirq.Operation) -> set[str]:
    """Return the symbols of an operation, also where only its decomposition shows them."""
    names = set(cirq.parameter_names(operation))
    inner = operation.untagged
    if isinstance(inner, cirq.CircuitOperation) and not cirq.is_parameterized(inner.repetitions):
        once = inner.replace(repetitions=1, repetition_ids=None).mapped_circuit()
        return names.union(*map(symbol_names, once.all_operations()))
    if isinstance(inner, cirq.ControlledOperation):
        return names | symbol_names(inner.sub_operation)
    # Some gates do not name their symbols: Cirq's PhasedFSimGate and BooleanHamiltonianGate, say.
    names |= {symbol.name for symbol in _field_symbols(operation)}
    if names or type(operation.gate).__module__.startswith("cirq."):
        return names
    return names.union(*map(symbol_names, cirq.decompose_once(operation, default=())))


def _symbols_by_name(circuit: cirq.AbstractCircuit) -> dict[str, sympy.Symbol]:
    """Check each operation, and return the symbols that the circuit uses."""
    symbols: dict[str, sympy.Symbol] = {}
    for operation in circuit.all_operations():
        _check_operation(operation)
        # Cirq reports names only, so a symbol's assumptions are taken from the gate itself.
        declared = {symbol.name: symbol for symbol in _field_symbols(operation)}
        for name in symbol_names(operation):
            symbols.setdefault(name, declared.get(name, sympy.Symbol(name)))
    return symbols


def _field_symbols(operation: cirq.Operation) -> set[sympy.Symbol]:
    fields = fields_of(operation.gate).values()
    items = (item for field in fields for item in (field if type(field) is tuple else [field]))
    return {s for item in items if isinstance(item, sympy.Expr) for s in item.free_symbols}


def resolver_of(numbers: Mapping[Any, float]) -> cirq.ParamResolver:
    """Return a resolver that also turns `sympy.pi` into a number, which an empty one does not."""
    return cirq.ParamResolver(dict(numbers) or {sympy.Dummy(): 0.0})


def _substitute(circuit: cirq.AbstractCircuit, numbers: Mapping[Any, float]) -> cirq.Circuit:
    resolver = resolver_of(numbers)
    return cirq.Circuit(
        cirq.Circuit(_resolve_operation(operation, resolver) for operation in moment).moments
        for moment in circuit
    )


def _resolve_operation(operation: cirq.Operation, resolver: cirq.ParamResolver) -> cirq.OP_TREE:
    """Resolve an operation, through its decomposition if its gate hides its symbols from Cirq."""
    resolved = cirq.resolve_parameters(operation, resolver)
    if symbol_names(resolved).isdisjoint(map(str, resolver.param_dict)):
        return resolved
    return [_resolve_operation(part, resolver) for part in cirq.decompose_once(resolved)]


def _check_operation(operation: cirq.Operation) -> None:
    if cirq.is_measurement(operation) or cirq.control_keys(operation):
        raise VqsError(
            f"The measurement in {operation!s:.80} cannot be deferred. Write it as cirq.measure, "
            "or as a channel with no key."
        )
    if any(qubit.dimension != 2 for qubit in operation.qubits):
        raise VqsError(f"{operation!s:.80} acts on a qudit. Only qubits are supported.")


def _check_roles(
    qubits: frozenset[cirq.Qid], traced: list[cirq.Qid], kept: dict[cirq.Qid, int]
) -> None:
    for qubit in (*traced, *kept):
        if qubit not in qubits:
            raise VqsError(
                f"{qubit!r} is named in environment or postselect, but the circuit lacks it."
            )
        if qubit in traced and qubit in kept:
            raise VqsError(f"{qubit!r} is in both environment and postselect. Choose one.")
    if any(outcome not in (0, 1) for outcome in kept.values()):
        raise VqsError(f"A post-selected outcome must be 0 or 1; got {kept}.")


# The ansätze of the last few bare circuits, by the identity of their frozen copies.
_wrapped: dict[int, Ansatz] = {}
_MOST_WRAPPED = 8


def as_ansatz(source: AnsatzLike, qubits: Sequence[cirq.Qid] = ()) -> Ansatz:
    """Return the ansatz of a bare circuit, of a result's state, or of a state of `qubits`.

    An unchanged circuit gives the same object, so that what was compiled for it is found again.
    """
    if isinstance(source, Ansatz):
        return source
    if isinstance(source, HasState):
        return source.to_state().to_start()
    if is_state(source):
        return as_start(source, qubits)
    if not isinstance(source, cirq.AbstractCircuit):
        return Ansatz(source)
    # Cirq keeps one frozen copy until the circuit changes, and the entry keeps that copy alive.
    frozen = source.freeze()
    ansatz = _wrapped.get(id(frozen)) or Ansatz(frozen)
    if len(_wrapped) >= _MOST_WRAPPED:
        _wrapped.clear()
    _wrapped[id(frozen)] = ansatz
    return ansatz
