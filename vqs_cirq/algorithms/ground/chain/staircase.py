"""A start for an excited state whose particle is spread over many sites.

A few layers U that make the ground state also dress a bare particle. So for an excited state ψ,

    U†|ψ⟩ ≈ Σₓ f(x)·|0…0 1ₓ 0…0⟩,

which has the bond dimension 2, as a spread domain wall has too. A staircase of gates makes any such
state exactly (Schön et al., quant-ph/0501096). It goes outwards from the middle, one site a layer
on either side. One input of each gate is |0⟩, so two CZs make it (Shende, Markov and Bullock,
quant-ph/0308033). Where the depth does not reach the chain's ends, the particle is confined.
"""

from __future__ import annotations

import cirq
import numpy as np
import scipy.linalg

from vqs_cirq.algorithms.ground.chain.layers import Allowance
from vqs_cirq.simulators.tensors.bricks import Bricks, LayerKind
from vqs_cirq.simulators.tensors.mps import Mps, Truncation
from vqs_cirq.simulators.tensors.variational import Trial

# The weight outside its largest Schmidt value from which on a bond counts as crossed by the
# particle. A judgement: the flaws of U stay below it.
_CROSSED = 0.02
# The truncation of U†|ψ⟩ on the way. A judgement: only its two largest Schmidt values are used.
_ROUGH = Truncation(bond=32, cutoff=1e-8)
# The index that exchanges the two qubits of a 4 × 4 matrix.
_SWAPPED = np.ix_([0, 2, 1, 3], [0, 2, 1, 3])
_XX, _YY, _ZZ = (cirq.unitary(gate) for gate in (cirq.XX, cirq.YY, cirq.ZZ))


def dressed_staircase(target: Mps, dressing: Bricks, allowance: Allowance) -> Trial | None:
    """Return the staircase with the `dressing` U after it, unless there is no room or no need."""
    sites = len(target)
    bare = _undo(dressing, target)
    weights = _entangled_weights(bare)
    if weights.max() < _CROSSED:
        return None
    middle = int(np.searchsorted(np.cumsum(weights), weights.sum() / 2))
    steps = max(middle + 1, sites - 1 - middle)
    # The dressing must begin on its own kind of bond. If no further step can see to that, the
    # middle moves.
    steps += (middle + steps + dressing.parity) % 2
    while steps and not allowance.holds(steps * (LayerKind.PLANAR,) + dressing.kinds):
        steps -= 1
    if (middle + steps + dressing.parity) % 2:
        middle += 1 if middle < sites // 2 - 1 or not middle else -1
    if steps < 2 or middle > sites - 2:
        return None

    window = range(max(middle + 1 - steps, 0), min(middle + 1 + steps, sites))
    inside, turns = _confine(bare, window)
    stairs = _stairs(inside, middle - window.start)
    factors_at = {(layer, window.start + left): gate for (layer, left), gate in stairs.items()}
    bricks = Bricks.idle(sites, steps * (LayerKind.PLANAR,) + dressing.kinds, middle % 2, None)
    early_places = [place for place in bricks.places if place[0] < steps]
    for number, place in enumerate(early_places):
        bricks.factors[number] = factors_at.get(place, np.eye(4))
    bricks.factors[len(early_places) :] = dressing.after(turns).factors
    return Trial.of(bricks, frozen=frozenset(early_places) - factors_at.keys())


def _undo(bricks: Bricks, target: Mps) -> Mps:
    """Return U†|ψ⟩."""
    state = target.truncated(_ROUGH)
    for (_, left), gate in zip(bricks.places[::-1], bricks.gates[::-1], strict=True):
        state.apply(gate.conj().T, left, rightwards=False)
    return state


def _entangled_weights(state: Mps) -> np.ndarray:
    """Return for each bond the weight outside its largest Schmidt value."""
    weights = []
    for site in range(len(state) - 1):
        state.move_to(site)
        tensor = state.tensors[site]
        weights.append(1 - np.linalg.norm(tensor.reshape(2 * len(tensor), -1), ord=2) ** 2)
    return np.array(weights)


def _confine(state: Mps, window: range) -> tuple[Mps, list[tuple[int, np.ndarray]]]:
    """Project each site outside the window on its likeliest state.

    Returns:
        The state in the window, and for each other site a gate that makes its state.
    """
    state = state.copy()
    turns = []
    outside = [*range(window.start), *range(len(state) - 1, window.stop - 1, -1)]
    for site in outside:
        state.move_to(site)
        tensor = state.tensors[site][:, :, 0]
        gate = np.linalg.svd(tensor.swapaxes(0, 1).reshape(2, -1)).U
        projector = np.outer(gate[:, 0], gate[:, 0].conj())
        state.tensors[site] = (projector @ tensor)[:, :, None]
        turns.append((site, gate))
    # The sites outside are now a product, so the window's outer bonds have one state each.
    narrow = state.truncated(Truncation(bond=2, cutoff=1e-12))
    narrow.move_to(window.start)
    tensors = narrow.tensors[window.start : window.stop]
    return Mps(tensors, narrow.truncation), turns


def _stairs(state: Mps, middle: int) -> dict[tuple[int, int], np.ndarray]:
    """Return the factors of the gates that make a state of bond 2, by their layer and left site.

    The first gate is on `middle` and the next site. Each later one turns the qubit that holds a
    bond into its site's state, and hands the next bond on.
    """
    state = state.copy()
    state.move_to(middle)
    tensors = [tensor[:, :, 0] for tensor in state.tensors]
    centre = tensors[middle]
    left, values, right = np.linalg.svd(centre.reshape(2 * len(centre), -1), full_matrices=False)
    tensors[middle] = left.reshape(len(centre), 2, -1)
    left_arm = [tensor.T for tensor in tensors[middle::-1]]
    right_arm = tensors[middle + 1 :]
    pair = values[:, None] * right
    # An arm's last tensor is a one-qubit gate, which joins the gate before it.
    left_end = left_arm.pop()[:, :, 0]
    right_end = right_arm.pop()[:, :, 0]
    if left_arm:
        left_arm[-1] = left_arm[-1] @ left_end
    else:
        pair = left_end.T @ pair
    if right_arm:
        right_arm[-1] = right_arm[-1] @ right_end
    else:
        pair = pair @ right_end

    factors = {(0, middle): _planar_factors(pair[None])}
    for layer, isometry in enumerate(right_arm, 1):
        factors[layer, middle + layer] = _planar_factors(isometry)
    for layer, isometry in enumerate(left_arm, 1):
        mirrored = [factor[_SWAPPED] for factor in _planar_factors(isometry)]
        factors[layer, middle - layer] = np.array(mirrored)
    return factors


def _planar_factors(isometry: np.ndarray) -> np.ndarray:
    """Return the factors of a planar gate that takes |a, 0⟩ to Σ isometry[a, b, c]·|b, c⟩."""
    count, first, second = isometry.shape
    padded = np.zeros((count, 2, 2), complex)
    padded[:, :first, :second] = isometry
    images = padded.reshape(count, 4)
    rows = np.vstack([images, scipy.linalg.null_space(images.conj()).T])
    # The inputs |0, 0⟩ and |1, 0⟩ are the columns 0 and 2.
    gate = rows[[0, 2, 1, 3]].T
    gate = gate / np.linalg.det(gate) ** 0.25
    # A gate U takes two CZs if Tr(U·YY·Uᵀ·YY) is real. A phase on |0, 1⟩ and |1, 1⟩ makes it so.
    plain = np.trace(gate @ _YY @ gate.T @ _YY)
    turned = np.trace(gate @ _ZZ @ _YY @ gate.T @ _YY)
    angle = np.arctan2(-plain.imag, turned.real)
    parts = cirq.kak_decomposition(gate * np.exp(1j * angle * np.array([0, -1, 0, 1])))
    xx, yy, _ = parts.interaction_coefficients
    return np.array(
        [
            np.kron(*parts.single_qubit_operations_after),
            scipy.linalg.expm(1j * (xx * _XX + yy * _YY)),
            np.kron(*parts.single_qubit_operations_before),
        ]
    )
