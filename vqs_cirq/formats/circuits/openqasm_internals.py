"""Every use of a private part of openqasm3 or ANTLR. setup.cfg lists the versions tried.

`openqasm3.parse` is ten times as slow as its own grammar in ANTLR's SLL mode, and keeps the tree of
a whole file. No public function parses one statement, or in that mode.
"""

from __future__ import annotations

from typing import Any

import antlr4
from antlr4.error.Errors import ParseCancellationException
from antlr4.ListTokenSource import ListTokenSource
from openqasm3 import ast, parser

from vqs_cirq.support.errors import VqsError


def statement_of(tokens: list[Any], mode: Any) -> ast.Statement | None:
    """Return the one statement that these tokens make in this prediction mode, if they make one."""
    stream = antlr4.CommonTokenStream(ListTokenSource(tokens))
    grammar = parser.qasm3Parser(stream)
    grammar.removeErrorListeners()
    grammar._errHandler = antlr4.BailErrorStrategy()
    grammar._interp.predictionMode = mode
    try:
        tree = grammar.statement()
        if stream.LA(1) != antlr4.Token.EOF:
            return None
        visitor = parser.QASMNodeVisitor()
        with visitor._push_context(parser.qasm3Parser.ProgramContext(grammar)):
            return visitor.visit(tree)
    except ParseCancellationException:
        return None
    except (parser.QASM3ParsingError, ValueError) as error:
        raise VqsError(f"This is not valid OpenQASM: {error!s:.120}.") from error
