"""The match of a plan, perhaps from a file, to the problem that it was compiled for."""

from __future__ import annotations

from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.compiler.strategies import selection
from vqs_cirq.support.digests import digest
from vqs_cirq.support.errors import VqsError
from vqs_cirq.symbolic.formulas.formula import EquationFormula, Formula
from vqs_cirq.symbolic.formulas.mixed import OneCopyFormula, TwoCopyFormula
from vqs_cirq.symbolic.formulas.pure import PostselectedFormula, PureFormula
from vqs_cirq.symbolic.problem import Problem

_PURE: tuple[type[EquationFormula], ...] = (PureFormula, PostselectedFormula, OneCopyFormula)
_MIXED: tuple[type[EquationFormula], ...] = (OneCopyFormula, TwoCopyFormula)


def formula_digest(formula: Formula) -> str:
    """Return a digest of what a plan depends on: the gates, and the terms in their order."""
    terms = [(type(term).__name__, *vars(term).values()) for term in formula.table.index]
    return digest((formula.program.fingerprint, formula.name, terms))


def formula_for(plan: Plan, problem: Problem) -> Formula:
    """Return the formula with which `plan` gives the equation of `problem`."""
    prune = plan.method not in (selection.HADAMARD, selection.NETWORK)
    for kind in _MIXED if problem.is_mixed else _PURE:
        if kind.name == plan.formula_name:
            formula = kind(problem, prune)
            if formula_digest(formula) == plan.problem:
                return formula
    raise VqsError(
        "The plan was compiled for another ansatz, dynamics, principle or metric. Compile again."
    )
