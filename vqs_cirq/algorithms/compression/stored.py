"""A brickwork circuit and its target in a checkpoint: NumPy archives beside a step's file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from vqs_cirq.simulators.tensors.bricks import Bricks, LayerKind
from vqs_cirq.simulators.tensors.mps import Mps, Truncation
from vqs_cirq.support.stored import stored_arrays, write_arrays, write_stored
from vqs_cirq.tasks.checkpoint import Checkpoint, as_checkpoint_error

# The version of the format of a fit's file. Before the fourth it did not name the layers' kinds.
_VERSION = 4


def write_bricks(path: Path, bricks: Bricks, facts: Mapping[str, Any]) -> None:
    """Store a circuit. The step's own file comes last, so that one which is there is whole."""
    _write_archive(path.with_suffix(".gates.npz"), [bricks.factors])
    shape = {"kinds": [kind.value for kind in bricks.kinds], "parity": bricks.parity}
    write_stored(path, "fit", _VERSION, {**facts, **shape})


def read_bricks(
    path: Path, sites: int, kinds: Sequence[LayerKind], charge: str | None
) -> tuple[Bricks, dict[str, Any]]:
    """Return the circuit that `write_bricks` stored, and its facts.

    Args:
        kinds: The usual layers, of which an older file gives only a count.
    """
    with Checkpoint.read(path, "fit", _VERSION) as facts:
        kinds = (
            list(map(LayerKind, facts["kinds"])) if "kinds" in facts else kinds[: facts["layers"]]
        )
        bricks = Bricks.idle(sites, kinds, facts["parity"], charge)
        bricks.factors[:] = _read_archive(path.with_suffix(".gates.npz"))[0]
        return bricks, facts


def write_target(path: Path, target: Mps) -> None:
    """Store the true state beside a step's file."""
    facts = np.array([target.centre, target.lost])
    _write_archive(path.with_suffix(".state.npz"), [facts, *target.tensors])


def read_target(path: Path, truncation: Truncation) -> Mps:
    """Return the state that `write_target` stored, bit for bit."""
    (centre, lost), *tensors = _read_archive(path.with_suffix(".state.npz"))
    target = Mps.blank(len(tensors), truncation)
    target.tensors = tensors
    target.centre = int(centre)
    target.lost = float(lost)
    return target


def kept_target(path: Path, truncation: Truncation) -> Mps | None:
    """Return the state that `write_target` stored, unless it has been deleted since."""
    return read_target(path, truncation) if path.with_suffix(".state.npz").exists() else None


def forget_target(path: Path) -> None:
    """Delete a target that no run will go on from, since it is large."""
    path.with_suffix(".state.npz").unlink(missing_ok=True)


def _write_archive(path: Path, arrays: Sequence[np.ndarray]) -> None:
    write_arrays(path, {f"arr_{k}": array for k, array in enumerate(arrays)})


def _read_archive(path: Path) -> list[np.ndarray]:
    with as_checkpoint_error(), stored_arrays(path, "Use another folder.") as archive:
        return [archive[f"arr_{k}"] for k in range(len(archive))]
