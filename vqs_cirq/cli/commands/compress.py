"""`vqs-cirq compress` fits a shallow circuit to the one in a file."""

from __future__ import annotations

import argparse
import shutil
from pathlib import Path

import cirq

from vqs_cirq.cli.commands.shared import progress_bar, refuse_overwrite
from vqs_cirq.formats.circuits.files import load_circuit
from vqs_cirq.support.files import write_atomically
from vqs_cirq.verbs.compress import compress

_OPTIONS = ("depth", "unitary", "device", "conserve", "bond", "tolerance", "effort")


def execute(options: argparse.Namespace) -> None:
    """Compress, and write the circuit. The same command goes on after an interruption."""
    refuse_overwrite(options, options.out)
    deep, checkpoint = load_circuit(options.circuit), Path(f"{options.out}.checkpoint")
    settings = {key: value for key in _OPTIONS if (value := vars(options)[key]) is not None}
    with progress_bar("compress") as progress:
        found = compress(deep, checkpoint=checkpoint, progress=progress, **settings)
    circuit, is_qasm = found.circuit, options.out.lower().endswith(".qasm")
    write_atomically(options.out, circuit.to_qasm() if is_qasm else cirq.to_json(circuit))
    shutil.rmtree(checkpoint)
    print(f"Wrote {options.out}: depth {found.depth}, fidelity {found.fidelity:.8g}")
