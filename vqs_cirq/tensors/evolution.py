"""A matrix product state is evolved here by a product formula of fourth order.

A step of second order applies the exponential of each block of terms from left to right, and then
back. Five such steps make one of fourth order (Suzuki, Physics Letters A 146, 319). Unlike the
projection of TDVP, that is right for terms of any range from any start.
"""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np
import scipy.linalg

from vqs_cirq.model.operators.pauli import MATRICES
from vqs_cirq.model.operators.sums import WiredOperator
from vqs_cirq.tensors.mps import Mps

# Terms on so many neighbouring sites are exponentiated together. A longer one is applied alone.
_WIDEST_BLOCK = 3
_OUTER = 1 / (4 - 4 ** (1 / 3))
_STAGES = (_OUTER, _OUTER, 1 - 4 * _OUTER, _OUTER, _OUTER)
# The first step turns a block by about this angle. Its error then sizes the later ones.
_FIRST_ANGLE = 0.5
# A step grows by at most this factor, and is this much shorter than its error would allow.
_GROWTH, _SAFETY = 2.0, 0.85
# Under a constant H, so many steps follow each one whose error is measured, at a third of its cost.
_UNCHECKED = 6


class Evolution:
    """This applies exp(−iHt) or exp(−Ht), with steps whose errors add up to about `tolerance`.

    Attributes:
        step: The length of the next step.
        error: The estimated distance that the steps have added so far.
    """

    def __init__(
        self, hamiltonian: WiredOperator, is_imaginary: bool, tolerance_rate: float
    ) -> None:
        self._hamiltonian, self._tolerance_rate = hamiltonian, tolerance_rate
        self._factor = -1 if is_imaginary else -1j
        sites = {k: pauli.letters for k, pauli in enumerate(hamiltonian.paulis) if pauli.support}
        spans = {k: (min(own), max(own)) for k, own in sites.items()}
        short = {span for span in spans.values() if 0 < span[1] - span[0] < _WIDEST_BLOCK}
        groups = defaultdict(list)
        for k, (first, last) in spans.items():
            starts = range(last - _WIDEST_BLOCK + 1, first + 1)
            wider = [(a, b) for a in starts for b in range(last, a + _WIDEST_BLOCK)]
            hosts = [span for span in wider if span in short]
            host = max(hosts, key=lambda span: span[1] - span[0], default=(first, last))
            groups[*host, k if last - first >= _WIDEST_BLOCK else -1].append(k)
        self._blocks = [
            (
                first,
                own,
                None
                if alone >= 0
                else np.array([hamiltonian.paulis[k].matrix(range(first, last + 1)) for k in own]),
            )
            for (first, last, alone), own in sorted(groups.items())
        ]
        self.step, self.error = math.inf, 0.0

    def rate(self, start: float, end: float) -> float:
        """Return about how fast the strongest block turns between these times."""
        times = np.linspace(start, end, 1 if self._hamiltonian.is_static else 5).tolist()
        sizes = np.abs([self._hamiltonian.real_coefficients(time) for time in times]).max(axis=0)
        return max([0.0, *(float(sizes[own].sum()) for _, own, _ in self._blocks)])

    def advance(self, state: Mps, start: float, end: float, longest: float = math.inf) -> Mps:
        """Return the state at `end`. Some steps are done again in halves, for their error."""
        time, is_due, rate, unchecked = start, True, 0.0, 0
        if math.isinf(self.step):
            self.step = _FIRST_ANGLE / max(self.rate(start, end), 1e-300)
        while end - time > 1e-12 * abs(end):
            length = (end - time) / math.ceil((end - time) / min(self.step, longest) - 1e-9)
            moved = self._stepped(state, time, length)
            if is_due:
                half = self._stepped(state, time, length / 2)
                halves = self._stepped(half, time + length / 2, length / 2)
                # What the two differ by through truncation is no error of the step.
                squared = 1 - abs(halves.overlap(moved)) ** 2
                squared -= 2 * (halves.lost + moved.lost - 2 * state.lost)
                rate, moved = math.sqrt(max(squared, 0)) / length, halves
                room = (self._tolerance_rate / max(rate, 1e-300)) ** 0.25
                self.step = min(_SAFETY * room * length, _GROWTH * max(length, self.step / _GROWTH))
                # The halves err a sixteenth as much as the whole step.
                if rate > 16 * self._tolerance_rate:
                    continue
                self.error += rate * length / 16
                rate, unchecked = rate / length**4, 0
            else:
                self.error += rate * length**5
                unchecked += 1
            is_due = unchecked >= _UNCHECKED or not self._hamiltonian.is_static
            state, time = moved, time + length
        return state

    def _stepped(self, state: Mps, time: float, length: float) -> Mps:
        state = state.copy()
        for share in _STAGES:
            coefficients = self._hamiltonian.real_coefficients(time + share * length / 2)
            scaled, time = self._factor * share * length / 2 * coefficients, time + share * length
            blocks = [(first, own, _exponential(scaled[own], m)) for first, own, m in self._blocks]
            for rightwards, order in ((True, blocks), (False, blocks[::-1])):
                for first, own, gate in order:
                    if gate is not None:
                        state.apply(gate, first, rightwards)
                    elif angle := scaled[own[0]]:
                        letters = self._hamiltonian.paulis[own[0]].letters
                        string = {site: MATRICES[letter] for site, letter in letters.items()}
                        string[first] = np.sinh(angle) * string[first]
                        state.apply_sum([{first: np.cosh(angle) * MATRICES["I"]}, string])
        return state


def _exponential(coefficients: np.ndarray, matrices: np.ndarray | None) -> np.ndarray | None:
    return None if matrices is None else scipy.linalg.expm(np.tensordot(coefficients, matrices, 1))
