"""The statements of OpenQASM 2 and 3 act on a state here, within limits on what they unroll to."""

from __future__ import annotations

import collections
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import cirq
import sympy
from openqasm3 import ast

from vqs_cirq.formats.circuits.qasm_syntax import deep_recursion, parsed, statements, version_of
from vqs_cirq.formats.circuits.qasm_values import NUMBERS, Scope, Variable, converted, integer, real
from vqs_cirq.model.ansatz import symbol_names
from vqs_cirq.model.circuits.measurements import without_first_resets
from vqs_cirq.model.circuits.named import GATES, Operations, apply_gate, without_effect
from vqs_cirq.model.rotations import global_phase
from vqs_cirq.support import limits
from vqs_cirq.support.checks import choice, whole
from vqs_cirq.support.errors import InputWarning, VqsError, warn
from vqs_cirq.support.text.tables import located
from vqs_cirq.support.text.typography import refuse_decimal_comma

_MOST_CONTROLS = 8
_INERT = ast.QuantumBarrier | ast.DelayInstruction
_Registers = Mapping[str, Sequence[cirq.Qid]]


class _Call(NamedTuple):
    """A call's `name` is that of a definition, or else one of `GATES`, "gphase" or "delay"."""

    modifiers: list[ast.QuantumGateModifier]
    name: str
    definition: _Definition | None
    arguments: list[Any]
    operands: list[Any]


class _Definition(NamedTuple):
    """A gate's definition unrolls to `size` gates, powers aside, and nests `depth` deep."""

    angles: list[str]
    qubits: list[str]
    body: list[_Call]
    size: int
    depth: int


def read_qasm(text: str) -> tuple[cirq.Circuit, list[str]]:
    """Return the circuit, on `LineQubit`s in the order declared, and its `input`s in order."""
    reader = _Reader(version_of(text), limits.GATES + text.count(";"))
    with deep_recursion():
        for line, source in statements(text, reader.globals.version):
            with located(f"line {line}"):
                reader.source = source
                reader.take(parsed(source), reader.globals)
    operations = without_first_resets(reader.operations)
    declared = {qubit for register in reader.registers.values() for qubit in register}
    if not declared:
        raise VqsError("The file declares no qubit. Is it empty, or cut short?")
    used = set().union(*map(symbol_names, operations))
    if unused := [name for name in reader.inputs if name not in used]:
        warn(f"The input {unused[0]} is used by no gate, and has no effect.", InputWarning)
        operations += [op for name in unused for op in without_effect(sympy.Symbol(name))]
    circuit = cirq.Circuit(operations)
    circuit.insert(0, cirq.I.on_each(sorted(declared - circuit.all_qubits())))
    return circuit, reader.inputs


class _Reader:
    def __init__(self, version: int, most_gates: int) -> None:
        self.operations: Operations = []
        self.inputs: list[str] = []
        self.registers: dict[str, Sequence[cirq.Qid]] = {}
        self.globals = Scope(collections.ChainMap(), version)
        self.source = ""
        self._definitions: dict[str, _Definition] = {}
        self._width, self._room = 0, most_gates

    def take(self, node: Any, scope: Scope) -> None:
        match node:
            case ast.QuantumGate() | ast.QuantumPhase() | ast.ExpressionStatement():
                self._broadcast(self._call(node), scope)
            case ast.QuantumGateDefinition():
                self._define(node)
            case ast.QubitDeclaration():
                self._register(node.qubit.name, node.size, scope)
            case ast.IODeclaration(io_identifier=ast.IOKeyword.input) if isinstance(
                node.type, ast.FloatType | ast.AngleType
            ):
                self.inputs.append(self._new(node.identifier.name, scope))
                scope.variables[self.inputs[-1]] = Variable(sympy.Symbol(self.inputs[-1]))
            case (
                ast.QuantumMeasurementStatement(measure=ast.QuantumMeasurement() as measured)
                | ast.ClassicalDeclaration(init_expression=ast.QuantumMeasurement() as measured)
            ):
                self._on_each(cirq.measure, measured.qubit, scope)
            case ast.ConstantDeclaration() | ast.ClassicalDeclaration() if isinstance(
                node.type, NUMBERS
            ):
                value = node.init_expression and converted(node.init_expression, node.type, scope)
                kind = node.type if isinstance(node, ast.ClassicalDeclaration) else None
                scope.variables[self._new(node.identifier.name, scope)] = Variable(value, kind)
            case ast.ClassicalAssignment(lvalue=ast.Identifier(name=name)) if (
                name in scope.variables
            ):
                _assign(node, scope)
            case ast.BranchingStatement() if not _reads_bits(node.condition, scope):
                holds = converted(node.condition, ast.BoolType(), scope)
                self._block(node.if_block if holds else node.else_block, scope.inner({}))
            case ast.QuantumReset():
                self._on_each(cirq.reset, node.qubits, scope)
            case ast.ForInLoop() if isinstance(node.type, NUMBERS):
                for value in _loop_values(node, scope):
                    own = {node.identifier.name: Variable(value, node.type)}
                    self._block(node.block, scope.inner(own))
            case ast.Box():
                self._block(node.body, scope.inner({}))
            case _ if not (
                isinstance(node, _INERT) or isinstance(getattr(node, "type", 0), ast.BitType)
            ):
                raise VqsError(
                    f"{' '.join(self.source.split())[:50]!r} is not supported. A file may have "
                    "qubits, float or angle inputs, variables, gates and their definitions, for "
                    "loops, and measurements. Paste in any include but the standard one."
                )

    def _block(self, body: list[Any], scope: Scope) -> None:
        self._unroll(max(len(body), 1))
        for node in body:
            self.take(node, scope)

    def _on_each(self, make: Any, operand: Any, scope: Scope) -> None:
        qubits = self._qubits(operand, self.registers, scope)
        self._unroll(len(qubits))
        self.operations += map(make, qubits)

    def _new(self, name: str, scope: Scope) -> str:
        if name in scope.variables.maps[0] or name in self.registers or name in ("pi", "π"):
            raise VqsError(f"{name} is declared twice. Rename one.")
        return name

    def _register(self, name: str, size: Any, scope: Scope) -> None:
        if any(known.startswith("$") for known in self.registers):
            raise VqsError("The file has both physical qubits such as $0 and declared ones.")
        room = limits.QUBITS - self._width
        count = integer("A register's size", size or ast.IntegerLiteral(1), scope, 1, room)
        self.registers[self._new(name, scope)] = cirq.LineQubit.range(
            self._width, self._width + count
        )
        self._width += count

    def _qubits(self, operand: Any, registers: _Registers, scope: Scope) -> Sequence[cirq.Qid]:
        is_indexed = isinstance(operand, ast.IndexedIdentifier)
        name = operand.name.name if is_indexed else operand.name
        if name.startswith("$") and registers is self.registers and not self._width:
            number = whole("A physical qubit", int(name[1:20]), least=0, most=limits.QUBITS - 1)
            self.registers[name] = [cirq.LineQubit(number)]
        if name not in registers:
            raise VqsError(f"{name[:40]!r} is no declared qubit. Commas stand between qubits.")
        qubits = registers[name]
        for index in operand.indices if is_indexed else ():
            size, picks = len(qubits), getattr(index, "values", index)
            if isinstance(picks[0], ast.RangeDefinition):
                picks = list(map(ast.IntegerLiteral, _range(picks[0], scope, size, size)))
            what = f"The index into {name}"
            qubits = [qubits[integer(what, pick, scope, -size, size - 1)] for pick in picks]
            if not qubits:
                raise VqsError(f"The range of {name} is empty.")
        return qubits

    def _call(self, node: Any) -> _Call:
        match node:
            case ast.ExpressionStatement(expression=ast.FunctionCall() as call) if (
                call.name.name.startswith("global_phase")
            ):
                return _Call([], "gphase", None, call.arguments, [])
        if not isinstance(node, ast.QuantumGate | ast.QuantumPhase):
            raise VqsError(f"{self.source[:50]!r} needs a gate with its qubits here.")
        whole("The number of modifiers", len(node.modifiers), least=0, most=limits.NESTING)
        if isinstance(node, ast.QuantumPhase):
            return _Call(node.modifiers, "gphase", None, [node.argument], node.qubits)
        name = node.name.name
        if name not in self._definitions:
            return _Call(node.modifiers, self._standard(name), None, node.arguments, node.qubits)
        definition = self._definitions[name]
        return _unpermuted(_Call(node.modifiers, name, definition, node.arguments, node.qubits))

    def _standard(self, name: str) -> str:
        """Find a standard gate. Another letter case is forgiven if nothing else can be meant."""
        known = [*GATES, "gphase", "delay"]
        if name in known or name in ("U", "CX"):
            return name.lower()
        if alike := [own for own in self._definitions if own.lower() == name.lower()]:
            raise VqsError(f"Unknown gate {name!r}. Names are case-sensitive: write {alike[0]!r}.")
        return choice("gate", name, [*self._definitions, *known])

    def _unroll(self, count: int) -> None:
        self._room -= count
        if self._room < 0:
            raise VqsError(f"The file unrolls to more gates than the limit of {limits.GATES:,}.")

    def _define(self, node: ast.QuantumGateDefinition) -> None:
        name = node.name.name
        angles, qubits = ([item.name for item in items] for items in (node.arguments, node.qubits))
        if len({*angles, *qubits}) < len(angles) + len(qubits):
            raise VqsError(f"The angles and qubits of the gate {name} must be different names.")
        if name in self._definitions:
            raise VqsError(f"The gate {name} is defined twice. Keep one.")
        body = [inner for inner in node.body if not isinstance(inner, _INERT)]
        calls = [self._call(inner) for inner in body]
        size = 1 + sum(call.definition.size if call.definition else 1 for call in calls)
        depth = max((call.definition.depth for call in calls if call.definition), default=0)
        if depth >= limits.NESTING or size > limits.GATES:
            raise VqsError(
                f"The gate {name} is beyond the limits of {limits.NESTING} nested definitions or "
                f"{limits.GATES:,} gates."
            )
        self._definitions[name] = _Definition(angles, qubits, calls, size, depth + 1)

    def _broadcast(self, call: _Call, scope: Scope) -> None:
        operands = [self._qubits(operand, self.registers, scope) for operand in call.operands]
        lengths = {len(qubits) for qubits in operands} - {1}
        if len(lengths) > 1:
            raise VqsError("Whole registers in one gate must have one size.")
        count = max(lengths, default=1)
        self._unroll(count * (call.definition.size if call.definition else 1))
        for k in range(count):
            qubits = [operand[k % len(operand)] for operand in operands]
            self.operations += self._expand(call, qubits, scope)

    def _expand(self, call: _Call, qubits: list[cirq.Qid], scope: Scope) -> Operations:
        if len(set(qubits)) < len(qubits):
            raise VqsError(f"{call.name} is given one qubit twice.")
        if call.modifiers:
            return self._modified(call, qubits, scope)
        definition = call.definition
        wanted = len(definition.angles) if definition else GATES.get(call.name, GATES["p"]).angles
        if len(call.arguments) != wanted:
            refuse_decimal_comma(self.source)
            raise VqsError(f"{call.name} takes {wanted} angles, and has {len(call.arguments)}.")
        angles = [real(argument, scope) for argument in call.arguments]
        if definition is None and call.name not in GATES:
            return [global_phase(angles[0])] if call.name == "gphase" else []
        if definition is None:
            return apply_gate(call.name, GATES[call.name], angles, qubits)
        if len(qubits) != len(definition.qubits):
            raise VqsError(
                f"{call.name} acts on {len(definition.qubits)} qubits, not {len(qubits)}."
            )
        local = {name: [qubit] for name, qubit in zip(definition.qubits, qubits, strict=True)}
        bound = self.globals.inner(dict(zip(definition.angles, map(Variable, angles), strict=True)))
        return [
            operation
            for inner in definition.body
            for operation in self._expand(
                inner, [self._qubits(o, local, bound)[0] for o in inner.operands], bound
            )
        ]

    def _modified(self, call: _Call, qubits: list[cirq.Qid], scope: Scope) -> Operations:
        modifier, argument = call.modifiers[0].modifier.name, call.modifiers[0].argument
        inner, most = call._replace(modifiers=call.modifiers[1:]), limits.REPETITIONS
        count = -1 if modifier == "inv" else 1
        if argument:
            count = whole("A modifier's count", real(argument, scope), least=-most, most=most)
        if modifier in ("inv", "pow"):
            operations = self._expand(inner, qubits, scope)
            inverse: Any = cirq.inverse(operations, None) if count < 0 else operations
            if inverse is None:
                raise VqsError(f"{call.name} has no inverse.")
            self._unroll(len(operations) * max(abs(count) - 1, 0))
            return list(inverse) * abs(count)
        whole("The number of controls", count, most=min(len(qubits), _MOST_CONTROLS))
        states = [int(modifier == "ctrl")] * count
        try:
            operations = self._expand(inner, qubits[count:], scope)
            return [cirq.ControlledOperation(qubits[:count], op, states) for op in operations]
        except ValueError as error:
            raise VqsError(f"{call.name} cannot be controlled: {error}") from error


def _unpermuted(call: _Call) -> _Call:
    """Undo Qiskit's sorting of a composite gate's parameters, which its calls do not share."""
    definition = call.definition
    given = [item.name if isinstance(item, ast.Identifier) else "" for item in call.arguments]
    if (
        definition is None
        or given == definition.angles
        or sorted(given) != sorted(definition.angles)
    ):
        return call
    # Its standard gates have the arguments p0, p1, …, and are called rightly.
    is_standard = definition.angles == [f"p{k}" for k in range(len(given))]
    if is_standard or definition.qubits[0] != "_gate_q_0":
        return call
    warn(
        f"Qiskit has exported the arguments of {call.name} in another order than its definition's. "
        "They are matched by name, as in the original circuit. Export its decompose() to be sure.",
        InputWarning,
    )
    return call._replace(arguments=[call.arguments[given.index(n)] for n in definition.angles])


def _assign(node: ast.ClassicalAssignment, scope: Scope) -> None:
    name, sign = str(node.lvalue.name), node.op.name.removesuffix("=")
    home = next(own for own in scope.variables.maps if name in own)
    if home[name].kind is None or sign == "~":
        raise VqsError(f"{name} is a constant or an input, or the assignment is not supported.")
    value = node.rvalue
    if sign:
        value = ast.BinaryExpression(ast.BinaryOperator[sign], ast.Identifier(name), value)
    home[name] = home[name]._replace(value=converted(value, home[name].kind, scope))


def _reads_bits(node: Any, scope: Scope) -> bool:
    """Tell whether a condition names anything but known numbers, such as a measured bit."""
    if isinstance(node, ast.Identifier):
        return node.name not in scope.variables and node.name not in ("pi", "π")
    parts = (
        getattr(node, name, None) for name in ("lhs", "rhs", "expression", "collection", "argument")
    )
    return any(_reads_bits(part, scope) for part in parts if part is not None)


def _loop_values(loop: ast.ForInLoop, scope: Scope) -> Iterable[Any]:
    source = loop.set_declaration
    if isinstance(source, ast.DiscreteSet):
        return [converted(value, loop.type, scope) for value in source.values]
    if not isinstance(source, ast.RangeDefinition) or not (source.start and source.end):
        raise VqsError("A loop is supported over a set, or over a range with both its ends.")
    values = _range(source, scope, limits.GATES)
    return (converted(ast.IntegerLiteral(value), loop.type, scope) for value in values)


def _range(node: Any, scope: Scope, most: int, size: int = 0) -> range:
    """Return a range with both its ends. A negative one counts from the end of `size` entries."""
    parts = zip((node.start, node.step, node.end), (0, 1, -1), strict=True)
    start, step, end = (integer("A range", p, scope, -most, most) if p else d for p, d in parts)
    if not step:
        raise VqsError("The step of a range cannot be 0.")
    start, end = (start + size * (start < 0), end + size * (end < 0))
    return range(start, end + (1 if step > 0 else -1), step)
