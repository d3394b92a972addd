"""A fit whose layers have one native gate each, for a state that a very shallow circuit makes.

A general gate takes three CZs, so the usual fit has only one entangling layer at the depth 2. A
cluster state needs two layers, but only one CZ in each.
"""

from __future__ import annotations

import dataclasses
import itertools
import math

import cirq
import numpy as np

from vqs_cirq.compiler.synthesis.native_blocks import first_layer_depth
from vqs_cirq.hardware.gates.catalogue import native_gate
from vqs_cirq.simulators.tensors.bricks import Bricks, LayerKind
from vqs_cirq.simulators.tensors.fit import Fitter
from vqs_cirq.simulators.tensors.mps import Mps, Truncation

# The most layers that are tried. A judgement: fits of more fixed gates nearly always end in a local
# optimum.
_MOST_LAYERS = 4
# The random starts for each arrangement of the layers. A judgement: more take longer.
_STARTS = 4
# The share of a fit's work that each start gets. A judgement: a good start converges quickly.
_WORK_SHARE = 0.1


def fit_single_gates(fitter: Fitter, target: Mps, depth: int, gate: str) -> Bricks | None:
    """Return a circuit within the depth whose loss is below the tolerance, if one is found."""
    native = native_gate(gate)
    most_layers = min(depth - first_layer_depth(native) + 1, _MOST_LAYERS)
    matrix = cirq.unitary(native.gate)
    # A gate multiplies the Schmidt rank of its bond by at most its operator-Schmidt rank.
    by_site = matrix.reshape(2, 2, 2, 2).swapaxes(1, 2).reshape(4, 4)
    rank = int(np.linalg.matrix_rank(by_site))
    random = np.random.default_rng(0)
    for layers in range(2, most_layers + 1):
        widest = Truncation(rank ** math.ceil(layers / 2), cutoff=0.0)
        if target.truncated(widest).lost > fitter.tolerance:
            continue
        kinds = (LayerKind.GENERAL,) + (LayerKind.FIXED,) * (layers - 1)
        for _, parity in itertools.product(range(_STARTS), (0, 1)):
            idle = Bricks.idle(len(target), kinds, parity, charge=None)
            start = _random_start(idle, matrix, random)
            bricks, loss = fitter.refine(start, target, expected_loss=1.0, work_share=_WORK_SHARE)
            if loss <= fitter.tolerance:
                return bricks
    return None


def _random_start(idle: Bricks, matrix: np.ndarray, random: np.random.Generator) -> Bricks:
    """Return the circuit with this gate in all layers but the first, between random gates."""
    factors = idle.factors.copy()
    is_after_first_layer = [layer > 0 for layer, _ in idle.places]
    factors[is_after_first_layer, 1] = matrix
    fixed = dataclasses.replace(idle, factors=factors)
    scrambled, _ = fixed.rotate(random.normal(size=fixed.parameter_count))
    return scrambled
