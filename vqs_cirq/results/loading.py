"""`load_result`, which reads every kind of result that `save` has written."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from vqs_cirq.backend.dry_run import DryRun
from vqs_cirq.backend.equation import Equation
from vqs_cirq.compiler.plan.plan import Plan
from vqs_cirq.hardware.calibration.calibration import Calibration
from vqs_cirq.results.compression import Compression
from vqs_cirq.results.correlation import FittedCorrelation
from vqs_cirq.results.ensemble import EnsembleResult
from vqs_cirq.results.gibbs import GibbsState
from vqs_cirq.results.levels import Levels
from vqs_cirq.results.minimum import Minimum
from vqs_cirq.results.result import Result
from vqs_cirq.results.scan import Scan
from vqs_cirq.results.spectrum import Spectrum
from vqs_cirq.results.subspace import SubspaceSpectrum
from vqs_cirq.results.trajectories import TrajectoryMean
from vqs_cirq.support.files import PathLike
from vqs_cirq.support.saving import RESULT_FILE, decode_value, open_result_file

# Each kind registers its decoder as it is imported.
KINDS = (
    Calibration,
    Compression,
    DryRun,
    EnsembleResult,
    Equation,
    FittedCorrelation,
    GibbsState,
    Levels,
    Minimum,
    Plan,
    Result,
    Scan,
    Spectrum,
    SubspaceSpectrum,
    TrajectoryMean,
)


def load_result(folder: PathLike) -> Any:
    """Return the result that its `save`, or the command line, wrote into `folder`.

    Reading a file runs no code from it. An ansatz comes back as an equal circuit in other gates.

    Args:
        folder: The one that holds result.json.

    Returns:
        The whole result, of the kind that was saved: a `Result`, a `Minimum`, a scan and so on.

    >>> import vqs_cirq as vqs
    >>> ansatz, dynamics = vqs.hamiltonian_ansatz("X0", 1), vqs.RealTime("X0")
    >>> result = vqs.evolve(ansatz, dynamics, [0], duration=1, dt=0.5, observables={"z": "Z0"})
    >>> result.save("run")
    >>> vqs.load_result("run").times
    array([0. , 0.5, 1. ])
    """
    path = Path(folder) if Path(folder).is_file() else Path(folder, RESULT_FILE)
    with open_result_file(path) as content:
        return decode_value(content)
