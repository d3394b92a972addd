"""Whatever is to be compressed, or to be evolved from, becomes a `Source` here."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import itertools
from collections.abc import Iterator
from typing import Any, Protocol, TypeAlias

import cirq
import numpy as np

from vqs_cirq.model.ansatz import AnsatzLike, as_ansatz
from vqs_cirq.model.circuits.blocks import FusedGate, blocks_of
from vqs_cirq.model.circuits.starts import is_state, state_qubits, state_vector
from vqs_cirq.model.dynamics import RealTime
from vqs_cirq.model.foreign import is_from
from vqs_cirq.model.operators.sums import Operator
from vqs_cirq.solve.growth.growth import with_all_qubits
from vqs_cirq.support.errors import VqsError
from vqs_cirq.tensors.mps import Mps, Truncation


class TensorNetwork(Protocol):
    """This is quimb's `MatrixProductState`, or TeNPy's `MPS`."""

    @property
    def L(self) -> int: ...


SourceLike: TypeAlias = AnsatzLike | TensorNetwork
_WHOLE = Truncation(1 << 12, 1e-15)


@dataclasses.dataclass(frozen=True, eq=False)
class Source:
    """A source is a circuit on `qubits`, or else a `state` whose site k is the k-th of them."""

    qubits: tuple[cirq.Qid, ...]
    circuit: cirq.AbstractCircuit | None = None
    state: Mps | None = None

    @classmethod
    def of(cls, given: Any, hamiltonian: Operator | None = None) -> Source:
        """Read it. A state belongs to the qubits of H, and a circuit gains those that it lacks."""
        state, named = _state_of(given), hamiltonian.qubits() if hamiltonian else []
        if state is not None:
            return cls(tuple(state_qubits(len(state), named)), state=state)
        ansatz = as_ansatz(given, named)
        if ansatz.parameters or ansatz.environment or ansatz.postselect:
            raise VqsError(
                "Only a pure state with no free parameter can be compressed. Resolve the circuit's "
                "symbols, and drop its environment and its measurements in mid-circuit."
            )
        if hamiltonian:
            ansatz = with_all_qubits(ansatz, RealTime(hamiltonian))
        return cls(ansatz.system, ansatz.circuit)

    @functools.cached_property
    def blocks(self) -> list[FusedGate]:
        """These are the circuit's gates, fused."""
        return [] if self.circuit is None else blocks_of(self.circuit, self.qubits)

    @property
    def fingerprint(self) -> str:
        """This digest tells it from any other."""
        arrays = self.state.tensors if self.state else [block.matrix for block in self.blocks]
        sites, shapes = [block.sites for block in self.blocks], [a.shape for a in arrays]
        text = repr((self.qubits, sites, shapes))
        numbers = b"".join((own.round(10) + 0j).tobytes() for own in arrays)
        return hashlib.sha256(text.encode() + numbers).hexdigest()[:16]

    def stages(
        self, truncation: Truncation, count: int = 1, is_operator: bool = False
    ) -> Iterator[Mps]:
        """Yield the state at up to `count` even stages of the circuit. The last is the whole."""
        if self.state is not None:
            yield self.state.truncated(truncation)
            return
        state = Mps.blank(len(self.qubits), truncation, is_operator)
        layers = max(block.layer for block in self.blocks) + 1
        for _, blocks in itertools.groupby(
            self.blocks, lambda b: max(b.layer, 0) * count // max(layers, 1)
        ):
            for block in blocks:
                _apply(state, block)
            yield state.copy()


def _apply(state: Mps, block: FusedGate) -> None:
    first, last = block.sites[0], block.sites[-1]
    if first == last:
        state.turn(block.matrix, first)
    elif last == first + 1:
        state.apply(block.matrix, first, block.layer % 2 == 0)
    else:
        by_site = block.matrix.reshape(2, 2, 2, 2).swapaxes(1, 2).reshape(4, 4)
        left, weights, right = np.linalg.svd(by_site)
        parts = zip((left * weights).T[weights > 1e-14], right, strict=False)
        state.apply_sum([{first: a.reshape(2, 2), last: b.reshape(2, 2)} for a, b in parts])


def _state_of(given: Any) -> Mps | None:
    if isinstance(given, Mps):
        return given
    if is_from("quimb", given, "MatrixProductState"):
        if given.cyclic:
            raise VqsError("The matrix product state is periodic. Give one with open ends.")
        return _checked([_quimb_tensor(given, site) for site in range(given.L)])
    if is_from("tenpy", given, "MPS"):
        if given.bc != "finite":
            raise VqsError(f"The matrix product state is {given.bc}. Give a finite one.")
        return _checked([_tenpy_tensor(given, site) for site in range(given.L)])
    if is_state(given) and not isinstance(given, str):
        return Mps.of_vector(state_vector(given), _WHOLE)
    return None


def _quimb_tensor(state: Any, site: int) -> np.ndarray:
    neighbours = site - 1, site + 1
    bonds = [[state.bond(site, other)] if 0 <= other < state.L else [] for other in neighbours]
    data = np.asarray(state[site].transpose(*bonds[0], state.site_ind(site), *bonds[1]).data)
    return data.reshape(data.shape[0] if bonds[0] else 1, -1, data.shape[-1] if bonds[1] else 1)


def _tenpy_tensor(state: Any, site: int) -> np.ndarray:
    """TeNPy sorts a site's states by their charge. 0 is spin up, or an empty mode."""
    data = state.get_B(site, "B").transpose(["vL", "p", "vR"]).to_ndarray()
    labels = state.sites[site].state_labels
    zero = next((labels[name] for name in ("up", "empty", "vac") if name in labels), 0)
    return data[:, ::-1] if zero else data


def _checked(tensors: list[np.ndarray]) -> Mps:
    if wrong := [own.shape[1] for own in tensors if own.shape[1] != 2]:
        raise VqsError(f"The matrix product state has a site of {wrong[0]} levels. Give qubits.")
    with np.errstate(all="ignore"):
        # Each is normalised first, since the norm of a long chain may overflow.
        state = Mps([own[:, :, None] / np.linalg.norm(own) for own in tensors], _WHOLE)
    if not all(np.isfinite(own).all() for own in state.tensors):
        raise VqsError("The matrix product state is zero, or not finite. Give one with a norm.")
    return state
