"""The annotations of a verb's arguments, taken apart so that a file's values can be read by them.

They are the package's source text, such as `Iterable[OperatorLike] | str | None`. That is parsed
and never evaluated, since an alias such as `OperatorLike` says more than the union behind it.
"""

from __future__ import annotations

import ast
import inspect
from typing import NamedTuple, TypeAlias


class Alternative(NamedTuple):
    """One member of a union, such as `str` or `Mapping[str, OperatorLike]`.

    Attributes:
        name: Its name, with no module. A constant, as in a `Literal`, has that of its type.
        inner: What stands in its square brackets.
    """

    name: str
    inner: tuple[Annotation, ...] = ()


Annotation: TypeAlias = tuple[Alternative, ...]


def annotation_of(parameter: inspect.Parameter) -> Annotation:
    """Return the alternatives that an argument may be. One with no annotation has none."""
    if parameter.annotation is parameter.empty:
        return ()
    text = parameter.annotation
    if not isinstance(text, str):
        text = inspect.formatannotation(text)
    return _alternatives(ast.parse(text, mode="eval").body)


def names_in(annotation: Annotation) -> set[str]:
    """Return the names of the alternatives."""
    return {alternative.name for alternative in annotation}


def _alternatives(node: ast.expr) -> Annotation:
    if isinstance(node, ast.BinOp):
        return _alternatives(node.left) + _alternatives(node.right)
    if isinstance(node, ast.Constant):
        return (Alternative(type(node.value).__name__),)
    if not isinstance(node, ast.Subscript):
        return (Alternative(_bare_name(node)),)
    members = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
    inner = tuple(map(_alternatives, members))
    name = _bare_name(node.value)
    if name == "Literal":
        return sum(inner, ())
    return (Alternative(name, inner),)


def _bare_name(node: ast.expr) -> str:
    return ast.unparse(node).rpartition(".")[2]
