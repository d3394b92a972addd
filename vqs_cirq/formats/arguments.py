"""The table [arguments], whose values are read by the annotations in the verb's signature.

So a new verb, or a new keyword of one, is within a file's reach as soon as it is exported. Only a
new *type* of argument needs an entry in `_READERS`. No text of a file is evaluated or imported.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from vqs_cirq.backend.regularisers import Cutoff, Tikhonov
from vqs_cirq.formats.annotations import Alternative, Annotation, annotation_of, names_in
from vqs_cirq.formats.backend import BackendPart, BackendSpec
from vqs_cirq.formats.call import keywords_of
from vqs_cirq.formats.executors import ExecutorSpec
from vqs_cirq.formats.operators import as_complex, names_hamiltonian, read_operator
from vqs_cirq.formats.overrides import plain_key
from vqs_cirq.formats.schema import COUNTS, SECTIONS, SIMULATORS, device_source
from vqs_cirq.formats.scope import Scope, read_trial_state
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import beside
from vqs_cirq.support.qubits import decode_qubit
from vqs_cirq.support.text.tables import Table, as_real, locate_errors

SOLVERS = {"tikhonov": Tikhonov, "cutoff": Cutoff}
# The annotations that ask for a state, and for an equation of motion.
STATE_TYPES = frozenset({"AnsatzLike", "SourceLike", "StartLike", "Ansatz", "State"})
DYNAMICS_TYPES = frozenset({"Dynamics", "RealTime", "ImaginaryTime", "Lindblad", "Superoperator"})
_LIST_TYPES = ("Iterable", "Sequence", "Collection", "list", "tuple")
_MAPPING_TYPES = ("Mapping", "dict")


def read_arguments(
    content: Mapping[str, Any], verb: Callable[..., Any], scope: Scope, place: str = "arguments"
) -> dict[str, Any]:
    """Return the keywords of `verb` that a table of a file gives. `place` is the table's name."""
    parameters = {
        plain_key(name): parameter
        for name, parameter in keywords_of(verb).items()
        if annotation_of(parameter)
    }
    for name in keywords_of(verb):
        if plain_key(name) in set(map(plain_key, content)) - parameters.keys():
            raise VqsError(
                f"{place}.{name} cannot be read, since {verb.__name__} does not state its type. "
                "Annotate that argument, or give it from Python."
            )
    table = Table(content, parameters, place)
    arguments = {}
    for key in table:
        parameter = parameters[key]
        annotation = annotation_of(parameter)
        if not can_state(annotation):
            raise VqsError(f"{table.path(key)} cannot be stated in a file. Give it from Python.")
        if key in COUNTS and not _is_none(table.get(key)):
            arguments[parameter.name] = table.count(key)
        else:
            arguments[parameter.name] = _read(table.get(key), annotation, table.path(key), scope)
    return arguments


def can_state(annotation: Annotation) -> bool:
    """Return whether a file can give an argument of this annotation a value other than None."""
    return any(map(_is_readable, annotation))


def _is_readable(alternative: Alternative) -> bool:
    if alternative.name in (*_LIST_TYPES, *_MAPPING_TYPES):
        return all(map(can_state, _members_of(alternative)))
    return alternative.name in _READERS


def _members_of(container: Alternative) -> list[Annotation]:
    """Return what stands in a container's brackets, but for the dots of `tuple[int, ...]`."""
    members = [member for member in container.inner if names_in(member) != {"ellipsis"}]
    return members or [(Alternative("object"),)]


def _is_none(value: Any) -> bool:
    """Return whether the value is the word for None, which TOML lacks."""
    return isinstance(value, str) and value.strip().lower() == "none"


def _read(value: Any, annotation: Annotation, name: str, scope: Scope) -> Any:
    if "NoneType" in names_in(annotation) and _is_none(value):
        return None
    if isinstance(value, str) and _is_list_of_states(annotation):
        # The path of saved levels, which are such a list.
        return _read_state(value, name, scope)
    alternative = _choose(value, annotation, name)
    if alternative.name in _LIST_TYPES:
        return _read_list(value, alternative, name, scope)
    if alternative.name in _MAPPING_TYPES:
        member = _members_of(alternative)[-1]
        return {key: _read(entry, member, f"{name}.{key}", scope) for key, entry in value.items()}
    return _READERS[alternative.name].read(value, name, scope)


def _is_list_of_states(annotation: Annotation) -> bool:
    return all(
        alternative.name in _LIST_TYPES and names_in(_members_of(alternative)[0]) <= STATE_TYPES
        for alternative in annotation
    )


def _choose(value: Any, annotation: Annotation, name: str) -> Alternative:
    """Return the alternative that a value has the form of. The earliest in `_READERS` prevails."""
    by_name = {member.name: member for member in annotation if _is_readable(member)}
    wanted = []
    for type_names, form, description in (
        (_LIST_TYPES, list, "a list in square brackets"),
        (_MAPPING_TYPES, dict, "a table"),
    ):
        for type_name in filter(by_name.__contains__, type_names):
            if isinstance(value, form):
                return by_name[type_name]
            wanted.append(description)
    for type_name in filter(by_name.__contains__, _READERS):
        if _READERS[type_name].fits(value):
            return by_name[type_name]
        wanted.append(_READERS[type_name].description)
    raise VqsError(f"{name} must be {', or '.join(dict.fromkeys(wanted))}; got {value!r:.60}.")


def _read_list(entries: list[Any], container: Alternative, name: str, scope: Scope) -> Any:
    members = _members_of(container)
    if len(members) == 1:
        members = [members[0] for _ in entries]
    elif len(members) != len(entries):
        kinds = ", ".join(_description_of(member) for member in members)
        raise VqsError(f"{name} must be a list of {len(members)}: {kinds}.")
    values = [
        _read(entry, member, f"{name}[{number}]", scope)
        for number, (entry, member) in enumerate(zip(entries, members, strict=True))
    ]
    return tuple(values) if container.name == "tuple" else values


def _description_of(annotation: Annotation) -> str:
    reader = _READERS.get(annotation[0].name)
    return reader.description if reader else "a list"


# The reader of each type


def _read_as_it_is(value: Any, name: str, scope: Scope) -> Any:
    """Return a word, a flag or any other value of TOML in Python's plain types."""
    if isinstance(value, dict):
        return {key: _read_as_it_is(entry, name, scope) for key, entry in value.items()}
    if isinstance(value, list):
        return [_read_as_it_is(entry, name, scope) for entry in value]
    return float(value) if isinstance(value, float) else value


def _read_real(value: Any, name: str, scope: Scope) -> float:
    with locate_errors(name):
        return as_real(value)


def _read_integer(value: Any, name: str, scope: Scope) -> int:
    number = value if isinstance(value, int) else _read_real(value, name, scope)
    if number != int(number):
        raise VqsError(f"{name} must be a whole number; got {value!r:.60}.")
    return int(number)


def _read_values(value: Any, name: str, scope: Scope) -> Any:
    """Read numbers, alone or in lists and tables. Those of a trial state may be complex."""
    if isinstance(value, dict):
        return {key: _read_values(entry, f"{name}.{key}", scope) for key, entry in value.items()}
    if isinstance(value, list):
        return [_read_values(entry, name, scope) for entry in value]
    with locate_errors(name):
        number = as_complex(value)
    return number if number.imag else number.real


def _read_path(value: str, name: str, scope: Scope) -> Any:
    return beside(scope.folder, value)


def _read_operator(value: Any, name: str, scope: Scope) -> Any:
    if names_hamiltonian(value) and scope.hamiltonian:
        return scope.hamiltonian
    return read_operator(value, name, scope.folder)


def _read_state(value: Any, name: str, scope: Scope) -> Any:
    return scope.read_state(value, name)


def _read_trial_state(value: dict[str, Any], name: str, scope: Scope) -> Any:
    return read_trial_state(value, name)


def _read_dynamics(value: Any, name: str, scope: Scope) -> Any:
    return scope.read_dynamics(_table_with_kind(value, SECTIONS["dynamics"], name))


def _read_device(value: str, name: str, scope: Scope) -> Any:
    return device_source(value, scope.folder)


def _read_backend(value: Any, name: str, scope: Scope) -> BackendSpec:
    return BackendSpec.read(_table_with_kind(value, SECTIONS["backend"], name), scope.folder, {})


def _read_sampler(value: Any, name: str, scope: Scope) -> BackendPart:
    backend = _read_backend(value, name, scope)
    if backend.kind in SIMULATORS:
        raise VqsError(
            f"{name} is the {backend.kind} backend, which has no sampler. Name a device."
        )
    return BackendPart(backend, "sampler")


def _read_executor(value: str, name: str, scope: Scope) -> ExecutorSpec:
    return ExecutorSpec(value)


def _read_solver(value: Any, name: str, scope: Scope) -> Any:
    table = _table_with_kind(value, ("kind", "regularisation"), name)
    solver = SOLVERS[table.choice("kind", SOLVERS, "tikhonov")]
    return solver(table.real("regularisation", None))


def _read_layout(value: Any, name: str, scope: Scope) -> Any:
    """Read the device's qubits in the ansatz's order, or a table from the ansatz's to those."""
    with locate_errors(name):
        if isinstance(value, list):
            return list(map(decode_qubit, value))
        return {
            decode_qubit(int(key) if key.isdecimal() else key): decode_qubit(place)
            for key, place in value.items()
        }


def _read_plan(value: str, name: str, scope: Scope) -> Any:
    # Not at the top: an exact run does not need the compiler.
    from vqs_cirq.compiler.plan.plan import load_plan

    return load_plan(beside(scope.folder, value))


def _table_with_kind(value: Any, keys: tuple[str, ...], name: str) -> Table:
    """Return a table, for which a word stands if that is all its `kind`."""
    return Table({"kind": value} if isinstance(value, str) else value, keys, name)


class _Reader(NamedTuple):
    """How a file writes one type of argument.

    Attributes:
        description: What is wanted, for a message.
        fits: Whether a value has the form of this type, and not of another in the union.
        read: Makes the argument from the value, the name of its key, and the scope.
    """

    description: str
    fits: Callable[[Any], bool]
    read: Callable[[Any, str, Scope], Any]


def _is_a(*forms: type) -> Callable[[Any], bool]:
    def fits(value: Any) -> bool:
        # Python takes a flag for a number, and a file does not.
        return bool in forms if isinstance(value, bool) else isinstance(value, forms)

    return fits


def _is_trial_state(value: Any) -> bool:
    return isinstance(value, dict) and "entries" in map(plain_key, value)


def _is_json_file(value: Any) -> bool:
    return isinstance(value, str) and value.lower().endswith(".json")


_STATE = _Reader("a state", _is_a(str, dict, int), _read_state)
_DYNAMICS = _Reader("a table like [dynamics]", _is_a(str, dict), _read_dynamics)
_BACKEND = _Reader("a table like [backend]", _is_a(str, dict), _read_backend)
_DEVICE = _Reader("a device's name or file", _is_a(str), _read_device)
_OPERATOR = _Reader("an operator", _is_a(str, dict, list, int, float), _read_operator)
_AS_IT_IS = _Reader("any value", lambda value: True, _read_as_it_is)

# By the name of each type. Where a union has several that fit a value, the earliest prevails.
_READERS = {
    "bool": _Reader("true or false", _is_a(bool), _read_as_it_is),
    "str": _Reader("text in quotes", _is_a(str), _read_as_it_is),
    "float": _Reader("a number", _is_a(int, float, str), _read_real),
    "int": _Reader("a whole number", _is_a(int, float, str), _read_integer),
    "complex": _Reader("a number", _is_a(int, float, str), _read_values),
    "Values": _Reader("parameter values", _is_a(list, dict, int, float, str), _read_values),
    "TrialState": _Reader("a table with entries", _is_trial_state, _read_trial_state),
    **dict.fromkeys(sorted(STATE_TYPES), _STATE),
    **dict.fromkeys(sorted(DYNAMICS_TYPES), _DYNAMICS),
    "OperatorLike": _OPERATOR,
    "Operator": _OPERATOR,
    "Plan": _Reader("a plan's JSON file", _is_json_file, _read_plan),
    "DeviceLike": _DEVICE,
    "Device": _DEVICE,
    "PathLike": _Reader("a path", _is_a(str), _read_path),
    "Backend": _BACKEND,
    "Estimator": _BACKEND,
    "Sampler": _Reader("a table like [backend]", _is_a(str, dict), _read_sampler),
    "Executor": _Reader("the address of a Dask scheduler", _is_a(str), _read_executor),
    "Solver": _Reader("tikhonov or cutoff", _is_a(str, dict), _read_solver),
    "Layout": _Reader("a list of qubits", _is_a(list, dict), _read_layout),
    "object": _AS_IT_IS,
    "Any": _AS_IT_IS,
}
