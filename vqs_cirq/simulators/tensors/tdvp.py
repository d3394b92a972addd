"""TDVP, the time-dependent variational principle, on bonds that are expanded before each step.

    d|ψ⟩/dt = −i·P·H|ψ⟩,    P = the projector on the tangent space of the matrix product states.

A sweep evolves each site forwards and each bond backwards (Haegeman and others, arXiv 1408.5056).
Its cost follows the bond of H as a matrix product operator, and not the number of H's terms.

P alone would lose what a distant term does, since the bonds on its way lack the states that it
leads to. From a product state that is all of it. So each step first adds those states with no
weight, as Yang and White (arXiv 2005.06104) do, and at its end cuts what has stayed empty.

If H depends on time, the two sweeps of a step are the two factors of the commutator-free Magnus
formula of fourth order (Blanes and Moan, Applied Numerical Mathematics 56, 1519).
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np
import scipy.linalg

from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.simulators.tensors import mpo
from vqs_cirq.simulators.tensors.evolution import RESOLUTION, Tebd
from vqs_cirq.simulators.tensors.mps import Mps

# Gauss's two points in a step, and the weights of H there in the first factor of the formula.
_NODES = (0.5 - math.sqrt(3) / 6, 0.5 + math.sqrt(3) / 6)
_WEIGHTS = np.array([0.5 + math.sqrt(3) / 3, 0.5 - math.sqrt(3) / 3])
# The share of the allowed error that goes to the compression of H, and as much to the Lanczos
# exponentials. A judgement: both converge exponentially, so a small share costs little.
_MINOR_SHARE = 0.03
# The most Lanczos vectors, beyond which an exponential is taken in halves. A judgement.
_MOST_VECTORS = 24
# The states that a bond may gain in a step, as a share of those that it has. A judgement: each
# tenth makes a step a third slower. It may always gain as many as H's own bond has.
_SPARE_SHARE = 0.25
# The least weight that a cut drops: a few times a double's precision.
_ROUNDING = 1e-15
# The rate at which a leak fades with the angle of the terms across its bond. Measured on five
# chains that were cut hard: with it they reported 1.1 to 1.5 times their true distance.
_FADING = 2.0


class Tdvp(Tebd):
    """The map exp(−iHt) or exp(−Ht) for an H of long range, under TEBD's control of the steps."""

    order = 2

    def __init__(
        self, hamiltonian: WiredOperator, is_imaginary: bool, tolerance_rate: float
    ) -> None:
        super().__init__(hamiltonian, is_imaginary, tolerance_rate)
        self._operators: dict[int, mpo.DrivenOperator] = {}

    def operator(self, sites: int) -> mpo.DrivenOperator:
        """Return H as a matrix product operator on a chain of so many sites."""
        if sites not in self._operators:
            tolerance = _MINOR_SHARE * self._tolerance_rate
            self._operators[sites] = mpo.DrivenOperator(self._hamiltonian, sites, tolerance)
        return self._operators[sites]

    def _take_step(self, state: Mps, time: float, length: float, parts: int = 1) -> Mps:
        """Return the state after so many steps, which share the length."""
        for part in range(parts):
            state = self.sweep_twice(state, time + part * length / parts, length / parts)
        return state

    def sweep_twice(self, state: Mps, time: float, length: float) -> Mps:
        """Return the state after one step: an expansion, a sweep each way, and a truncation."""
        operator = self.operator(len(state))
        times = [time + node * length for node in _NODES]
        first = operator.combination(times, _WEIGHTS)
        second = operator.combination(times, _WEIGHTS[::-1])
        allowed = max(self._tolerance_rate * length, RESOLUTION)
        accuracy = _MINOR_SHARE * allowed / len(state)
        # A weak coupling fills a new state only over many short steps, which must not cut it.
        cutoff = max(min(allowed**2 / len(state), state.truncation.cutoff), _ROUNDING)

        state = state.copy()
        state.move_to(0)
        # An operator's input joins its qubit's axis, and H leaves it alone.
        tensors = [tensor.reshape(len(tensor), -1, tensor.shape[-1]) for tensor in state.tensors]
        chain = _Chain(tensors, _beside_inputs(first, state.inputs))
        chain.expand(length, cutoff)
        chain.sweep(self._factor * length / 2, accuracy)
        if second is not first:
            chain.set_operator(_beside_inputs(second, state.inputs))
        chain.sweep(self._factor * length / 2, accuracy)

        state.tensors = [
            tensor.reshape(len(tensor), 2, state.inputs, -1) for tensor in chain.tensors
        ]
        state.centre = len(state) - 1
        state.leaks[:-1] *= np.exp(-_FADING * length * mpo.couplings(first))
        state.compress(cutoff)
        return state


class _Chain:
    """A state's tensors (left, qubit, right), with H's environments on the left of each.

    All work goes rightwards. For the way back, the chain is mirrored.
    """

    def __init__(self, tensors: list[np.ndarray], operator: list[np.ndarray]) -> None:
        self.tensors = tensors
        self._operator = operator
        self._environments = [np.ones((1, 1, 1), complex)] * len(tensors)

    def expand(self, length: float, cutoff: float) -> None:
        """Move the centre from the first site to the last, and add what H leads to on each bond."""
        tensors = self.tensors
        for site, norms in enumerate(mpo.right_norms(self._operator)):
            centre = tensors[site]
            factor = self._operator[site]
            frame, rest = scipy.linalg.qr(centre.reshape(-1, centre.shape[-1]), check_finite=False)
            rank = min(rest.shape)
            images = _half_product(self._environments[site], _as_matrix(factor), centre)
            images = images.reshape(len(frame), len(norms), -1) * (length * norms[:, None])
            outside = frame[:, rank:].conj().T @ images.reshape(len(frame), -1)
            weights, vectors = np.linalg.eigh(outside @ outside.conj().T)
            wanted = int(np.count_nonzero(weights > cutoff))
            added = min(wanted, max(len(norms), int(_SPARE_SHARE * rank)))
            spare = frame[:, rank:] @ vectors[:, len(weights) - added :]
            isometry = np.hstack([frame[:, :rank], spare])
            self._pass(site, isometry)
            padded = np.vstack([rest[:rank], np.zeros((added, rest.shape[1]))])
            tensors[site + 1] = np.tensordot(padded, tensors[site + 1], 1)

    def set_operator(self, operator: list[np.ndarray]) -> None:
        """Take another H, between the sweep back and the sweep there."""
        self._operator = _mirror(operator)
        for site, tensor in enumerate(self.tensors[:-1]):
            self._pass(site, tensor)

    def sweep(self, exponent: complex, accuracy: float) -> None:
        """Mirror the chain, whose centre is at its end, and apply exp(exponent·P·H) along it."""
        on_the_right = self._environments[::-1]
        self._operator = _mirror(self._operator)
        self.tensors = tensors = [np.ascontiguousarray(tensor.T) for tensor in self.tensors[::-1]]
        for site, factor in enumerate(self._operator):
            right = on_the_right[site].reshape(len(on_the_right[site]), -1).T
            on_site = functools.partial(
                _site_product, self._environments[site], _as_matrix(factor), right
            )
            centre = _exponential(on_site, tensors[site], exponent, accuracy)
            if site == len(tensors) - 1:
                tensors[site] = centre
                return
            isometry, rest = scipy.linalg.qr(
                centre.reshape(-1, centre.shape[-1]), mode="economic", check_finite=False
            )
            self._pass(site, isometry)
            on_bond = functools.partial(_bond_product, self._environments[site + 1], right)
            rest = _exponential(on_bond, rest, -exponent, accuracy)
            tensors[site + 1] = np.tensordot(rest, tensors[site + 1], 1)

    def _pass(self, site: int, isometry: np.ndarray) -> None:
        """Leave an isometry on this site, and take it into the next site's environment."""
        width = isometry.shape[-1]
        tensor = isometry.reshape(*self.tensors[site].shape[:2], width)
        half = _half_product(self._environments[site], _as_matrix(self._operator[site]), tensor)
        bra = tensor.reshape(-1, width).conj().T
        self.tensors[site] = tensor
        self._environments[site + 1] = (bra @ half).reshape(width, -1, width)


def _beside_inputs(operator: list[np.ndarray], inputs: int) -> list[np.ndarray]:
    identity = np.eye(inputs)[None, :, :, None]
    return operator if inputs == 1 else [np.kron(factor, identity) for factor in operator]


def _mirror(operator: list[np.ndarray]) -> list[np.ndarray]:
    return [factor.transpose(3, 1, 2, 0) for factor in operator[::-1]]


def _as_matrix(factor: np.ndarray) -> np.ndarray:
    """Return a tensor of H by ((out, right), (left, in))."""
    return factor.transpose(1, 3, 0, 2).reshape(-1, factor.shape[0] * factor.shape[2])


def _half_product(left: np.ndarray, factor: np.ndarray, tensor: np.ndarray) -> np.ndarray:
    """Return the left half of H times a tensor, by ((left, qubit), (H's bond, right))."""
    width, levels, _ = tensor.shape
    carried = left.reshape(-1, width) @ tensor.reshape(width, -1)
    return (factor @ carried.reshape(width, -1, tensor.shape[-1])).reshape(width * levels, -1)


def _site_product(
    left: np.ndarray, factor: np.ndarray, right: np.ndarray, tensor: np.ndarray
) -> np.ndarray:
    return _half_product(left, factor, tensor) @ right


def _bond_product(left: np.ndarray, right: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return (left.reshape(-1, len(matrix)) @ matrix).reshape(len(matrix), -1) @ right


def _exponential(
    apply: Callable[[np.ndarray], np.ndarray], start: np.ndarray, exponent: complex, accuracy: float
) -> np.ndarray:
    """Return exp(exponent·H)·start, normalised, by Lanczos's method for the Hermitian map H."""
    basis = np.empty((_MOST_VECTORS + 1, start.size), complex)
    basis[0] = start.ravel() / np.linalg.norm(start)
    projected = np.zeros((_MOST_VECTORS + 1, _MOST_VECTORS + 1))
    # The first term of Taylor's series that the basis leaves out, if H's mean is taken off.
    omitted = 1.0
    for last in range(_MOST_VECTORS):
        known = basis[: last + 1]
        fresh = apply(known[last].reshape(start.shape)).ravel()
        parts = (known @ fresh.conj()).conj()
        fresh -= parts @ known
        size = math.sqrt(np.vdot(fresh, fresh).real)
        projected[last, last] = parts[last].real
        omitted *= abs(exponent) * size / (last + 1)
        if omitted <= accuracy or last + 1 == start.size:
            energies, levels = np.linalg.eigh(projected[: last + 1, : last + 1])
            powers = exponent * energies
            amplitudes = levels @ (np.exp(powers - powers.real.max()) * levels[0])
            amplitudes /= np.linalg.norm(amplitudes)
            # In imaginary time the last vector may have grown beyond what Taylor's term says.
            residual = abs(exponent * amplitudes[last]) * size / (last + 1)
            if residual <= 2 * accuracy or last + 1 == start.size:
                return (amplitudes @ known).reshape(start.shape)
        projected[last + 1, last] = size
        basis[last + 1] = fresh / size
    halfway = _exponential(apply, start, exponent / 2, accuracy)
    return _exponential(apply, halfway, exponent / 2, accuracy)
