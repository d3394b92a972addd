"""`vqs-cirq compress`: fit a shallow circuit to the one in a file, or to a Hamiltonian's."""

from __future__ import annotations

import argparse
import shutil
from pathlib import Path

import cirq

from vqs_cirq.algorithms.compression.sources import SourceLike
from vqs_cirq.cli.commands.shared import progress_bar, refuse_overwrite
from vqs_cirq.formats.call import taken_by
from vqs_cirq.formats.hamiltonians.files import load_operator
from vqs_cirq.formats.scope import load_state
from vqs_cirq.model.dynamics import RealTime
from vqs_cirq.support.files import write_atomically
from vqs_cirq.verbs.compress import compress


def execute(options: argparse.Namespace) -> None:
    """Compress, and write the circuit. The same command goes on after an interruption."""
    refuse_overwrite(options, options.out)
    checkpoint = Path(f"{options.out}.checkpoint")
    flags = {name: value for name, value in vars(options).items() if value is not None}
    target: SourceLike | RealTime
    if options.duration is None:
        target = load_state(options.circuit, Path())
    else:
        target = RealTime(load_operator(options.circuit))
        flags["unitary"] = True
    with progress_bar("compress") as progress:
        compression = compress(
            target, checkpoint=checkpoint, progress=progress, **taken_by(compress, flags)
        )
    if options.out.lower().endswith(".qasm"):
        write_atomically(options.out, compression.circuit.to_qasm())
    else:
        write_atomically(options.out, cirq.to_json(compression.circuit))
    shutil.rmtree(checkpoint)
    print(f"Wrote {options.out}: depth {compression.depth}, fidelity {compression.fidelity:.8g}")
