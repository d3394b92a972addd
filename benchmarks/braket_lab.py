"""Braket's local simulator answers the jobs of an offline folder with its own result files.

It runs by itself, in an environment that has `amazon-braket-sdk`: python braket_lab.py FOLDER.
"""

import json
import sys
from pathlib import Path

import numpy as np
from braket.default_simulator import StateVectorSimulator
from braket.ir.openqasm import Program


def main(folder: Path) -> None:
    """Write the result of each job that the manifest lists."""
    np.random.seed(1)  # The simulator draws from NumPy's global generator.
    for job in json.loads((folder / "manifest.json").read_text())["jobs"]:
        program = Program(source=(folder / job["circuit"]).read_text())
        result = StateVectorSimulator().run(program, shots=job["shots"])
        (folder / job["counts"]).write_text(result.json())


if __name__ == "__main__":
    main(Path(sys.argv[1]))
