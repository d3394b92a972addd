"""This fails if a new openqasm3 or ANTLR has changed a private part that the reader relies on."""

import antlr4
import openqasm3
import pytest
from openqasm3 import parser

from vqs_cirq.formats.circuits.openqasm_internals import statement_of


def tokens(source):
    return parser.qasm3Lexer(antlr4.InputStream(source)).getAllTokens()


@pytest.mark.parametrize("mode", [antlr4.PredictionMode.SLL, antlr4.PredictionMode.LL])
@pytest.mark.parametrize("source", ["input float a;", "gate g(a) p { ctrl @ rx(a / 2) p, r; }"])
def test_a_statement_is_that_of_the_public_parser(source, mode):
    assert [statement_of(tokens(source), mode)] == openqasm3.parse(source).statements
    assert statement_of(tokens(source.replace(";", "")), mode) is None
