"""Thermal states of a chain by purification, compressed into a shallow circuit.

Each site has a partner beside it in the chain, and each pair begins as a Bell pair |Φ⟩. Once the
partners are traced out, exp(−H/2T)|Φ⟩ is the state exp(−H/T)/Z (Verstraete, García-Ripoll and
Cirac, cond-mat/0406426). That purification is evolved as a matrix product state, and the circuit
is fitted to it. By Uhlmann's theorem, the fidelity of the two purifications is a lower bound on
that of the two mixed states.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import cirq

from vqs_cirq.algorithms.compression.compressor import Compressor
from vqs_cirq.algorithms.compression.evolving import CompressedEvolution
from vqs_cirq.algorithms.compression.networks import WHOLE
from vqs_cirq.algorithms.compression.sources import Source
from vqs_cirq.algorithms.stepping.options import Options
from vqs_cirq.compiler.layout import chains
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.circuits.starts import named_partners, partners
from vqs_cirq.model.dynamics import ImaginaryTime

# The sites that a term may span before the chain is folded. A judgement: with their partners
# between them, that is as far as the layers of a usual depth reach.
_REACH = 4


def with_named_partners(bell_pairs: Ansatz) -> Ansatz:
    """Return the Bell pairs with an environment that no device has, so that it is placed freely."""
    system = bell_pairs.system
    renamed = dict(zip(partners(system), named_partners(system), strict=True))
    circuit = bell_pairs.circuit.unfreeze().transform_qubits(renamed)
    return Ansatz(circuit, environment=renamed.values())


def compressed_cooling(
    bell_pairs: Ansatz, dynamics: ImaginaryTime, options: Options, **settings: Any
) -> CompressedEvolution:
    """Return the cooling of these pairs, on a chain in which each partner follows its site.

    Args:
        bell_pairs: What `with_named_partners` has returned.
        settings: The keywords of `Compressor.of`.
    """
    chain = _interleaved_chain(bell_pairs.system, dynamics)
    source = Source(chain, bell_pairs.circuit)
    # The qubits of a state keep their order, whereas those of a circuit would be arranged anew.
    as_state = Source(chain, state=next(source.stages(WHOLE)))
    compressor = dataclasses.replace(Compressor.of(as_state, (), **settings), source=source)
    return CompressedEvolution(compressor=compressor, dynamics=dynamics, options=options)


def _interleaved_chain(system: Sequence[cirq.Qid], dynamics: ImaginaryTime) -> tuple[cirq.Qid, ...]:
    terms = [list(pauli.letters) for pauli in dynamics.hamiltonian.wired(system).paulis]
    partner_of = dict(zip(system, named_partners(system), strict=True))
    sites = chains.order_of(system, terms, _REACH, device=None)
    return tuple(qubit for site in sites for qubit in (site, partner_of[site]))
