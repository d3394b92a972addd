"""An interpreter of OpenQASM 2 and 3 (Cross et al., arXiv 1707.03429 and 2104.14722).

Loops, conditions on constants and gate definitions are unrolled into one Cirq circuit, within
limits on its size. Each `input` becomes a sympy symbol.
"""

from __future__ import annotations

import collections
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import cirq
import sympy
from openqasm3 import ast

from vqs_cirq.formats.circuits.qasm_syntax import (
    deep_recursion,
    parse_statement,
    split_statements,
    version_of,
)
from vqs_cirq.formats.circuits.qasm_values import (
    NUMBERS,
    Scope,
    Variable,
    evaluate_as,
    evaluate_integer,
    evaluate_real,
)
from vqs_cirq.model.ansatz import symbol_names
from vqs_cirq.model.circuits.measurements import without_first_resets
from vqs_cirq.model.circuits.named import GATES, Operations, apply_gate, without_effect
from vqs_cirq.model.circuits.waits import (
    NANOSECONDS,
    circuit_in_order,
    imported_barrier,
    imported_delay,
    is_wait,
)
from vqs_cirq.model.rotations import global_phase
from vqs_cirq.support import limits
from vqs_cirq.support.checks import choice, whole
from vqs_cirq.support.errors import InputWarning, VqsError, warn
from vqs_cirq.support.text.tables import locate_errors
from vqs_cirq.support.text.typography import refuse_decimal_comma

# The most controls of one `ctrl` modifier. A judgement: each doubles the side of a gate's matrix.
_MOST_CONTROLS = 8
# The statements that do nothing to the state, and only keep gates apart.
_Wait = ast.QuantumBarrier | ast.DelayInstruction
# The names of π, which cannot be declared.
_PI = ("pi", "π")
# The attributes under which a node of an expression holds its operands.
_OPERAND_FIELDS = ("lhs", "rhs", "expression", "collection", "argument")

_Registers = Mapping[str, Sequence[cirq.Qid]]


class _Call(NamedTuple):
    """One use of a gate, whose expressions are not yet evaluated.

    Attributes:
        modifiers: Its `ctrl`, `negctrl`, `inv` and `pow`, the outermost first.
        name: The name of its definition, or else one of `GATES`, "gphase" or "delay".
        definition: The file's definition of the gate, or None for a standard gate.
        arguments: The expressions of its angles.
        operands: The expressions of its qubits or registers.
    """

    modifiers: list[ast.QuantumGateModifier]
    name: str
    definition: _Definition | None
    arguments: list[Any]
    operands: list[Any]

    @property
    def size(self) -> int:
        """The number of gates that it unrolls to, powers aside."""
        return self.definition.size if self.definition else 1

    @property
    def angle_count(self) -> int:
        """The number of angles that the gate takes."""
        if self.definition:
            return len(self.definition.angles)
        return GATES[self.name].angles if self.name in GATES else 1


class _Definition(NamedTuple):
    """A gate that the file defines.

    Attributes:
        angles: The names of its parameters.
        qubits: The names of its qubits.
        body: The gates, barriers and delays that it consists of.
        size: The number of gates that it unrolls to, powers aside.
        depth: How many definitions are nested in each other, this one included.
    """

    angles: list[str]
    qubits: list[str]
    body: Sequence[_Call | _Wait]
    size: int
    depth: int


def read_qasm(text: str) -> tuple[cirq.Circuit, list[str]]:
    """Return the circuit, on `LineQubit`s in the order declared, and its `input`s in order."""
    version = version_of(text)
    reader = _Reader(version, most_gates=limits.GATES + text.count(";"))
    with deep_recursion():
        for line, source in split_statements(text, version):
            with locate_errors(f"line {line}"):
                reader.source = source
                reader.execute(parse_statement(source), reader.globals)

    operations = without_first_resets(reader.operations)
    declared = {qubit for register in reader.registers.values() for qubit in register}
    if not declared:
        raise VqsError("The file declares no qubit. Is it empty, or cut short?")
    gates = [operation for operation in operations if not is_wait(operation)]
    used = {name for gate in gates for name in symbol_names(gate)}
    unused = [name for name in reader.inputs if name not in used]
    if unused:
        warn(f"The input {unused[0]} is used by no gate, and has no effect.", InputWarning)
    for name in unused:
        operations += without_effect(sympy.Symbol(name))
    circuit = circuit_in_order(operations)
    busy = {qubit for gate in gates for qubit in gate.qubits}
    circuit.insert(0, cirq.I.on_each(sorted(declared - busy)))
    return circuit, reader.inputs


class _Reader:
    """The state of the interpreter, which executes one statement after another.

    Attributes:
        operations: The gates so far.
        inputs: The names of the inputs, in the order of their declarations.
        registers: The qubits of each register, by its name.
        globals: The outermost scope.
        source: The text of the current statement, for errors to quote.
    """

    def __init__(self, version: int, most_gates: int) -> None:
        self.operations: Operations = []
        self.inputs: list[str] = []
        self.registers: dict[str, Sequence[cirq.Qid]] = {}
        self.globals = Scope(collections.ChainMap(), version)
        self.source = ""
        self._definitions: dict[str, _Definition] = {}
        self._declared_qubits = 0
        self._gates_left = most_gates

    def execute(self, node: Any, scope: Scope) -> None:
        """Carry out one statement, or refuse it if it is not supported."""
        declared_type = getattr(node, "type", None)
        is_real = isinstance(declared_type, ast.FloatType | ast.AngleType)
        is_number = isinstance(declared_type, NUMBERS)
        match node:
            case ast.QuantumGate() | ast.QuantumPhase() | ast.ExpressionStatement():
                self._broadcast(self._read_call(node), scope)
            case ast.QuantumGateDefinition():
                self._define_gate(node)
            case ast.QubitDeclaration():
                self._declare_register(node.qubit.name, node.size, scope)
            case ast.IODeclaration(io_identifier=ast.IOKeyword.input) if is_real:
                self._declare_input(node.identifier.name, scope)
            case (
                ast.QuantumMeasurementStatement(measure=ast.QuantumMeasurement() as measured)
                | ast.ClassicalDeclaration(init_expression=ast.QuantumMeasurement() as measured)
            ):
                self._apply_to_each(cirq.measure, measured.qubit, scope)
            case ast.ConstantDeclaration() | ast.ClassicalDeclaration() if is_number:
                self._declare_variable(node, scope)
            case ast.ClassicalAssignment(lvalue=ast.Identifier(name=name)) if (
                name in scope.variables
            ):
                _assign(node, scope)
            case ast.BranchingStatement() if not _reads_bits(node.condition, scope):
                holds = evaluate_as(node.condition, ast.BoolType(), scope)
                self._execute_block(node.if_block if holds else node.else_block, scope.inner({}))
            case ast.QuantumReset():
                self._apply_to_each(cirq.reset, node.qubits, scope)
            case ast.ForInLoop() if is_number:
                for value in _loop_values(node, scope):
                    counter = {node.identifier.name: Variable(value, node.type)}
                    self._execute_block(node.block, scope.inner(counter))
            case ast.Box():
                self._execute_block(node.body, scope.inner({}))
            case ast.QuantumBarrier() | ast.DelayInstruction():
                self.operations += self._wait(node, self.registers, scope)
            case _ if isinstance(declared_type, ast.BitType):
                pass
            case _:
                raise VqsError(
                    f"{' '.join(self.source.split())[:50]!r} is not supported. A file may have "
                    "qubits, float or angle inputs, variables, gates and their definitions, for "
                    "loops, and measurements. Paste in any include but the standard one."
                )

    def _execute_block(self, body: list[Any], scope: Scope) -> None:
        self._spend(max(len(body), 1))  # Even an empty loop takes time.
        for node in body:
            self.execute(node, scope)

    def _apply_to_each(self, make_operation: Any, operand: Any, scope: Scope) -> None:
        qubits = self._resolve_qubits(operand, self.registers, scope)
        self._spend(len(qubits))
        self.operations += map(make_operation, qubits)

    def _wait(self, node: _Wait, registers: _Registers, scope: Scope) -> Operations:
        """Return a barrier or a delay. With no operand, it is on all the qubits in sight."""
        groups = [self._resolve_qubits(operand, registers, scope) for operand in node.qubits]
        qubits = sorted({qubit for group in groups or registers.values() for qubit in group})
        self._spend(1)
        if not qubits:
            return []
        if isinstance(node, ast.QuantumBarrier):
            return [imported_barrier(qubits)]
        return [imported_delay(qubits, *_evaluate_duration(node.duration, scope))]

    def _spend(self, gates: int) -> None:
        """Count unrolled gates against the limit."""
        self._gates_left -= gates
        if self._gates_left < 0:
            raise VqsError(f"The file unrolls to more gates than the limit of {limits.GATES:,}.")

    # Declarations

    def _check_new_name(self, name: str, scope: Scope) -> None:
        if name in scope.variables.maps[0] or name in self.registers or name in _PI:
            raise VqsError(f"{name} is declared twice. Rename one.")

    def _declare_input(self, name: str, scope: Scope) -> None:
        self._check_new_name(name, scope)
        self.inputs.append(name)
        scope.variables[name] = Variable(sympy.Symbol(name))

    def _declare_variable(self, node: Any, scope: Scope) -> None:
        value = None
        if node.init_expression:
            value = evaluate_as(node.init_expression, node.type, scope)
        kind = node.type if isinstance(node, ast.ClassicalDeclaration) else None
        self._check_new_name(node.identifier.name, scope)
        scope.variables[node.identifier.name] = Variable(value, kind)

    def _declare_register(self, name: str, size: Any, scope: Scope) -> None:
        if any(register.startswith("$") for register in self.registers):
            raise VqsError("The file has both physical qubits such as $0 and declared ones.")
        first = self._declared_qubits
        count = evaluate_integer(
            "A register's size",
            size or ast.IntegerLiteral(1),
            scope,
            least=1,
            most=limits.QUBITS - first,
        )
        self._check_new_name(name, scope)
        self.registers[name] = cirq.LineQubit.range(first, first + count)
        self._declared_qubits += count

    def _define_gate(self, node: ast.QuantumGateDefinition) -> None:
        name = node.name.name
        angles = [angle.name for angle in node.arguments]
        qubits = [qubit.name for qubit in node.qubits]
        if len({*angles, *qubits}) < len(angles) + len(qubits):
            raise VqsError(f"The angles and qubits of the gate {name} must be different names.")
        if name in self._definitions:
            raise VqsError(f"The gate {name} is defined twice. Keep one.")
        body = [
            inner if isinstance(inner, _Wait) else self._read_call(inner) for inner in node.body
        ]
        calls = [call for call in body if isinstance(call, _Call)]
        size = 1 + sum(call.size for call in calls)
        depth = 1 + max((call.definition.depth for call in calls if call.definition), default=0)
        if depth > limits.NESTING or size > limits.GATES:
            raise VqsError(
                f"The gate {name} is beyond the limits of {limits.NESTING} nested definitions or "
                f"{limits.GATES:,} gates."
            )
        self._definitions[name] = _Definition(
            angles=angles,
            qubits=qubits,
            body=body,
            size=size,
            depth=depth,
        )

    # Gates

    def _resolve_qubits(
        self, operand: Any, registers: _Registers, scope: Scope
    ) -> Sequence[cirq.Qid]:
        """Return the qubits of an operand such as `q`, `q[0]`, `q[1:3]` or `$0`."""
        is_indexed = isinstance(operand, ast.IndexedIdentifier)
        name = operand.name.name if is_indexed else operand.name
        if name.startswith("$") and registers is self.registers and not self._declared_qubits:
            number = whole("A physical qubit", int(name[1:20]), least=0, most=limits.QUBITS - 1)
            self.registers[name] = [cirq.LineQubit(number)]
        if name not in registers:
            raise VqsError(f"{name[:40]!r} is no declared qubit. Commas stand between qubits.")
        qubits = registers[name]
        if is_indexed:
            for index in operand.indices:
                qubits = _select_qubits(name, qubits, index, scope)
        return qubits

    def _read_call(self, node: Any) -> _Call:
        """Return the call that a statement makes, with its gate looked up."""
        match node:
            case ast.ExpressionStatement(expression=ast.FunctionCall() as call) if (
                call.name.name.startswith("global_phase")
            ):
                return _phase_call(modifiers=[], arguments=call.arguments, operands=[])
        if not isinstance(node, ast.QuantumGate | ast.QuantumPhase):
            raise VqsError(f"{self.source[:50]!r} needs a gate with its qubits here.")
        whole("The number of modifiers", len(node.modifiers), least=0, most=limits.NESTING)
        if isinstance(node, ast.QuantumPhase):
            return _phase_call(node.modifiers, arguments=[node.argument], operands=node.qubits)

        name = node.name.name
        definition = self._definitions.get(name)
        gate_call = _Call(
            modifiers=node.modifiers,
            name=name if definition else self._find_standard_gate(name),
            definition=definition,
            arguments=node.arguments,
            operands=node.qubits,
        )
        return _restore_argument_order(gate_call)

    def _find_standard_gate(self, name: str) -> str:
        """Return a standard gate's name. Letter case is forgiven if nothing else can be meant."""
        standard = [*GATES, "gphase", "delay"]
        if name in standard or name in ("U", "CX"):
            return name.lower()
        for defined in self._definitions:
            if defined.lower() == name.lower():
                raise VqsError(
                    f"Unknown gate {name!r}. Names are case-sensitive: write {defined!r}."
                )
        return choice("gate", name, [*self._definitions, *standard])

    def _broadcast(self, call: _Call, scope: Scope) -> None:
        """Apply a gate once, or once for each qubit of the whole registers among its operands."""
        operands = [
            self._resolve_qubits(operand, self.registers, scope) for operand in call.operands
        ]
        lengths = {len(qubits) for qubits in operands} - {1}
        if len(lengths) > 1:
            raise VqsError("Whole registers in one gate must have one size.")
        count = max(lengths, default=1)
        self._spend(count * call.size)
        for position in range(count):
            qubits = [operand[position % len(operand)] for operand in operands]
            self.operations += self._expand(call, qubits, scope)

    def _expand(self, call: _Call, qubits: list[cirq.Qid], scope: Scope) -> Operations:
        """Return the operations of one call on these qubits."""
        if len(set(qubits)) < len(qubits):
            raise VqsError(f"{call.name} is given one qubit twice.")
        if call.modifiers:
            return self._expand_modifier(call, qubits, scope)
        if len(call.arguments) != call.angle_count:
            refuse_decimal_comma(self.source)
            raise VqsError(
                f"{call.name} takes {call.angle_count} angles, and has {len(call.arguments)}."
            )
        angles = [evaluate_real(argument, scope) for argument in call.arguments]
        if call.definition:
            return self._expand_definition(call.name, call.definition, angles, qubits)
        if call.name == "gphase":
            return [global_phase(angles[0])]
        if call.name == "delay":
            # Qiskit writes this into version 2, and leaves its unit out.
            return [imported_delay(qubits, angles[0], unit=None)]
        return apply_gate(call.name, GATES[call.name], angles, qubits)

    def _expand_definition(
        self, name: str, definition: _Definition, angles: list[Any], qubits: list[cirq.Qid]
    ) -> Operations:
        if len(qubits) != len(definition.qubits):
            raise VqsError(f"{name} acts on {len(definition.qubits)} qubits, not {len(qubits)}.")
        registers = {label: [qubit] for label, qubit in zip(definition.qubits, qubits, strict=True)}
        variables = dict(zip(definition.angles, map(Variable, angles), strict=True))
        scope = self.globals.inner(variables)
        operations: Operations = []
        for call in definition.body:
            if not isinstance(call, _Call):
                operations += self._wait(call, registers, scope)
                continue
            targets = [
                self._resolve_qubits(operand, registers, scope)[0] for operand in call.operands
            ]
            operations += self._expand(call, targets, scope)
        return operations

    def _expand_modifier(self, call: _Call, qubits: list[cirq.Qid], scope: Scope) -> Operations:
        """Apply the outermost modifier to the rest of the call."""
        outermost, *others = call.modifiers
        kind = outermost.modifier.name
        inner = call._replace(modifiers=others)
        count = -1 if kind == "inv" else 1
        if outermost.argument:
            count = whole(
                "A modifier's count",
                evaluate_real(outermost.argument, scope),
                least=-limits.REPETITIONS,
                most=limits.REPETITIONS,
            )
        if kind in ("inv", "pow"):
            return self._raise_to_power(call.name, self._expand(inner, qubits, scope), count)

        whole("The number of controls", count, most=min(len(qubits), _MOST_CONTROLS))
        controls = qubits[:count]
        control_values = [1 if kind == "ctrl" else 0] * count
        try:
            return [
                operation
                if is_wait(operation)
                else cirq.ControlledOperation(controls, operation, control_values)
                for operation in self._expand(inner, qubits[count:], scope)
            ]
        except ValueError as error:
            raise VqsError(f"{call.name} cannot be controlled: {error}") from error

    def _raise_to_power(self, name: str, operations: Operations, exponent: int) -> Operations:
        """Repeat the operations, or for a negative exponent their inverse."""
        repeated: Any = operations
        if exponent < 0:
            repeated = [
                operation if is_wait(operation) else cirq.inverse(operation, default=None)
                for operation in reversed(operations)
            ]
        if any(operation is None for operation in repeated):
            raise VqsError(f"{name} has no inverse.")
        self._spend(len(operations) * max(abs(exponent) - 1, 0))
        return list(repeated) * abs(exponent)


def _evaluate_duration(node: Any, scope: Scope) -> tuple[Any, str | None]:
    """Return a duration's length and its unit, which is None where only a scheduler could tell."""
    match node:
        case ast.DurationLiteral() if node.unit.name in NANOSECONDS:
            return node.value * NANOSECONDS[node.unit.name], "ns"
        case ast.DurationLiteral():
            return node.value, "dt"
        case ast.BinaryExpression(op=operator) if operator.name in ("+", "-"):
            first, first_unit = _evaluate_duration(node.lhs, scope)
            second, second_unit = _evaluate_duration(node.rhs, scope)
            sign = 1 if operator.name == "+" else -1
            return first + sign * second, first_unit if first_unit == second_unit else None
        case ast.BinaryExpression(op=operator) if operator.name in ("*", "/"):
            length, unit = _evaluate_duration(node.lhs, scope)
            factor = node.rhs
            if unit is None and operator.name == "*":
                length, unit = _evaluate_duration(node.rhs, scope)
                factor = node.lhs
            if unit is not None:
                scaled = ast.BinaryExpression(operator, ast.FloatLiteral(1.0), factor)
                return length * evaluate_real(scaled, scope), unit
    return 0, None


def _phase_call(
    modifiers: list[ast.QuantumGateModifier], *, arguments: list[Any], operands: list[Any]
) -> _Call:
    return _Call(
        modifiers=modifiers,
        name="gphase",
        definition=None,
        arguments=arguments,
        operands=operands,
    )


def _select_qubits(
    name: str, register: Sequence[cirq.Qid], index: Any, scope: Scope
) -> list[cirq.Qid]:
    """Return the qubits that one index picks: a number, a set or a range."""
    size = len(register)
    picks = getattr(index, "values", index)
    if isinstance(picks[0], ast.RangeDefinition):
        positions = _evaluate_range(picks[0], scope, most=size, size=size)
        picks = [ast.IntegerLiteral(position) for position in positions]
    what = f"The index into {name}"
    qubits = [
        register[evaluate_integer(what, pick, scope, least=-size, most=size - 1)] for pick in picks
    ]
    if not qubits:
        raise VqsError(f"The range of {name} is empty.")
    return qubits


def _restore_argument_order(call: _Call) -> _Call:
    """Undo Qiskit's sorting of a composite gate's parameters, which its calls do not share."""
    definition = call.definition
    if definition is None:
        return call
    names = [item.name if isinstance(item, ast.Identifier) else "" for item in call.arguments]
    is_permuted = names != definition.angles and sorted(names) == sorted(definition.angles)
    if not is_permuted:
        return call
    # Its standard gates have the arguments p0, p1, …, and are called rightly.
    is_standard = definition.angles == [f"p{k}" for k in range(len(names))]
    is_from_qiskit = definition.qubits[0] == "_gate_q_0"
    if is_standard or not is_from_qiskit:
        return call
    warn(
        f"Qiskit has exported the arguments of {call.name} in another order than its definition's. "
        "They are matched by name, as in the original circuit. Export its decompose() to be sure.",
        InputWarning,
    )
    arguments = [call.arguments[names.index(angle)] for angle in definition.angles]
    return call._replace(arguments=arguments)


def _assign(node: ast.ClassicalAssignment, scope: Scope) -> None:
    """Carry out `x = value`, or a compound assignment such as `x += value`."""
    name = str(node.lvalue.name)
    sign = node.op.name.removesuffix("=")
    variables = next(level for level in scope.variables.maps if name in level)
    kind = variables[name].kind
    if kind is None or sign == "~":
        raise VqsError(f"{name} is a constant or an input, or the assignment is not supported.")
    expression = node.rvalue
    if sign:
        operator = ast.BinaryOperator[sign]
        expression = ast.BinaryExpression(operator, ast.Identifier(name), expression)
    variables[name] = Variable(evaluate_as(expression, kind, scope), kind)


def _reads_bits(node: Any, scope: Scope) -> bool:
    """Return whether a condition names anything but known numbers, such as a measured bit."""
    if isinstance(node, ast.Identifier):
        return node.name not in scope.variables and node.name not in _PI
    operands = (getattr(node, field, None) for field in _OPERAND_FIELDS)
    return any(_reads_bits(operand, scope) for operand in operands if operand is not None)


def _loop_values(loop: ast.ForInLoop, scope: Scope) -> Iterable[Any]:
    """Return the values of a `for` loop's variable, in its declared type."""
    source = loop.set_declaration
    if isinstance(source, ast.DiscreteSet):
        return [evaluate_as(value, loop.type, scope) for value in source.values]
    if not isinstance(source, ast.RangeDefinition) or not (source.start and source.end):
        raise VqsError("A loop is supported over a set, or over a range with both its ends.")
    values = _evaluate_range(source, scope, most=limits.GATES)
    return (evaluate_as(ast.IntegerLiteral(value), loop.type, scope) for value in values)


def _evaluate_range(node: Any, scope: Scope, *, most: int, size: int = 0) -> range:
    """Return a range that includes both its ends, which are at most `most` in size.

    A negative end counts back from `size`.
    """

    def evaluate_part(expression: Any, default: int) -> int:
        if not expression:
            return default
        return evaluate_integer("A range", expression, scope, least=-most, most=most)

    start = evaluate_part(node.start, default=0)
    step = evaluate_part(node.step, default=1)
    end = evaluate_part(node.end, default=-1)
    if step == 0:
        raise VqsError("The step of a range cannot be 0.")
    if start < 0:
        start += size
    if end < 0:
        end += size
    stop = end + 1 if step > 0 else end - 1
    return range(start, stop, step)
