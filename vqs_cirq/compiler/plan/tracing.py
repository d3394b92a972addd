"""Tracing: which circuits each entry of M and V depends on, found by finite differences."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from vqs_cirq.compiler.plan.native import NativeCircuit
from vqs_cirq.support.errors import VqsError
from vqs_cirq.symbolic.formulas.formula import Formula
from vqs_cirq.symbolic.gates.angles import GENERIC_VALUES

# Keyed by (row, column) for the matrix and by (row,) for the vector.
Sources = Mapping[tuple[int, ...], Sequence[int]]
# Circuits that are perturbed together. A judgement: each holds a whole matrix in memory.
_BATCH = 32


def trace_sources(
    formula: Formula, natives: Sequence[NativeCircuit], assembly: Callable[[np.ndarray], np.ndarray]
) -> Sources:
    """Perturb each circuit's readings at a generic point, and see which entries move."""
    generator = np.random.default_rng(0)
    count = 1 + max((int(native.uses[:, 1].max()) for native in natives), default=-1)
    # Small values keep a post-selection's probability, which starts from a constant, positive.
    base = generator.uniform(0.001, 0.01, count)
    values, time = _generic_point(formula, assembly(base[None]), generator)
    sources = defaultdict(list)
    for start in range(0, len(natives), _BATCH):
        batch = natives[start : start + _BATCH]
        parts = np.tile(base, (len(batch) + 1, 1))
        for row, native in enumerate(batch, start=1):
            parts[row, native.uses[:, 1]] += generator.uniform(0.001, 0.01, len(native.uses))
        matrix, vector, *_ = formula(assembly(parts), values, time)
        for output in (matrix, vector):
            moved = np.abs(output[1:] - output[0]) > 1e-11 * np.abs(output[0])
            for number, *entry in np.argwhere(moved).tolist():
                sources[tuple(entry)].append(start + number)
    return dict(sources)


def _generic_point(
    formula: Formula, terms: np.ndarray, generator: np.random.Generator
) -> tuple[np.ndarray, float]:
    """Return values and a time at which every angle and coefficient is defined."""
    failure = VqsError()
    for centre in GENERIC_VALUES:
        values = centre + generator.uniform(-0.1, 0.1, len(formula.program.angles.names))
        try:
            formula(terms, values, abs(centre))
        except VqsError as error:
            failure = error
        else:
            return values, abs(centre)
    raise failure
