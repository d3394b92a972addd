"""Sampling: bit strings b with the probabilities ⟨b|ρ|b⟩, in a product of Pauli bases."""

from __future__ import annotations

import dataclasses
import secrets

import numpy as np

from vqs_cirq.backend.dry_run import DryRun
from vqs_cirq.backend.protocol import Estimator, Workload
from vqs_cirq.compiler.plan.charges import BitCharge
from vqs_cirq.model.circuits.waits import describe_waits
from vqs_cirq.model.operators.pauli import Pauli
from vqs_cirq.model.state import State
from vqs_cirq.support.digests import stream
from vqs_cirq.support.errors import AnsatzWarning, VqsError, warn
from vqs_cirq.symbolic.charges.finding import charges_at
from vqs_cirq.symbolic.gates.program import program_of
from vqs_cirq.tasks.checkpoint import Checkpoint
from vqs_cirq.tasks.context import Context
from vqs_cirq.tasks.identity import Identity
from vqs_cirq.tasks.task import Task

_WORKLOAD = Workload(evaluations=1, observations=1)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Sampling(Task[np.ndarray]):
    """The task of `sample`.

    Attributes:
        state: The state, on the user's qubits.
        basis: The letter of each wire of the system.
        charges: Only the shots that have all of these are kept.
    """

    state: State
    basis: Pauli
    shots: int
    backend: Estimator
    seed: int | None = None
    charges: tuple[BitCharge, ...] = ()

    def resolve(self, earlier: Checkpoint) -> Sampling:
        seeds = (self.seed, earlier.choice("seed"), self.backend.describe().settings.get("seed"))
        seed = next((seed for seed in seeds if seed is not None), secrets.randbits(63))
        return dataclasses.replace(self, seed=seed)

    def identity(self) -> Identity:
        # Post-selection comes after the jobs, so one checkpoint serves with and without it.
        names = ("state", "basis", "shots", "backend", "seed")
        arguments = {name: getattr(self, name) for name in names}
        arguments["barriers and delays"] = describe_waits(self.state.ansatz.written)
        identity = Identity.of_arguments("sample", arguments)
        return dataclasses.replace(identity, choices={"seed": self.seed})

    def cost(self, share: float) -> DryRun:
        session = self.backend.session(_WORKLOAD._replace(share=share))
        return DryRun(session.cost_of_sampling(self.state, self.basis, self.shots))

    def execute(self, context: Context) -> np.ndarray:
        session = context.session(self.backend, _WORKLOAD)
        bits = session.sample(self.state, self.basis, self.shots, stream(self.seed, "samples"))
        for charge in self.charges:
            bits = bits[charge.is_kept(bits)]
        if not len(bits):
            warn(
                f"Post-selection has left none of the {self.shots:,} shots. Take more, or use a "
                "shallower circuit.",
                AnsatzWarning,
            )
        context.report(1, 1)
        return bits


def known_charges(state: State, basis: Pauli) -> tuple[BitCharge, ...]:
    """Return the charges that the state's bits have in this basis, or refuse if there are none."""
    program = program_of(state.ansatz)
    angles, _ = program.angles(state.values)
    charges = charges_at(program, angles, basis)
    if not charges:
        raise VqsError(
            "postselect=True has nothing to check: the circuit's gates fix no number of ones and "
            "no parity in this basis. Leave it out, or use a circuit that conserves one, as "
            'conserve="number" or "parity" gives in the basis Z.'
        )
    return tuple(BitCharge(*charge) for charge in charges)
