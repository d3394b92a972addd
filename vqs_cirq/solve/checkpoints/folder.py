"""A folder from which a run goes on. docs/file-formats.md describes it."""

from __future__ import annotations

import contextlib
import dataclasses
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from vqs_cirq.solve.stepping.motion import Snapshot
from vqs_cirq.support.errors import SamplerError, VqsError
from vqs_cirq.support.files import PathLike
from vqs_cirq.support.stored import decode_array, encode_array, stored, write_stored

VERSION = 1
MANIFEST = "checkpoint.json"
_LOCK = "lock"
_WORK = ("steps", "jobs")


class OtherProblemError(VqsError):
    """The checkpoint belongs to another run."""


@dataclasses.dataclass(frozen=True)
class Checkpoint:
    """An open, locked checkpoint."""

    folder: Path

    @property
    def jobs(self) -> Path:
        """Where the counts of finished jobs go."""
        return self.folder / "jobs"

    def _step(self, number: int) -> Path:
        return self.folder / "steps" / f"{number:07d}.json"

    def write(self, number: int, snapshot: Snapshot, state: dict[str, Any]) -> None:
        """Store an output time, with what is needed to go on from it."""
        fields = {name: encode_array(value) for name, value in vars(snapshot).items()}
        write_stored(self._step(number), "step", VERSION, {"snapshot": fields, "state": state})

    def read(self) -> tuple[list[Snapshot], dict[str, Any] | None]:
        """The output times so far, and the state after the last."""
        snapshots: list[Snapshot] = []
        state = None
        while (path := self._step(len(snapshots))).exists():
            with stored(path, "step", VERSION) as content:
                fields: dict[str, Any] = {
                    k: decode_array(a)[()] for k, a in content["snapshot"].items()
                }
                snapshots.append(Snapshot(**fields))
                if not np.isfinite([fields["values"], fields["velocity"]]).all():
                    raise ValueError("a parameter or its velocity is not finite")
                state = content["state"]
        return snapshots, state


@contextlib.contextmanager
def open_checkpoint(
    folder: PathLike | None, identity: dict[str, Any]
) -> Iterator[Checkpoint | None]:
    """Lock `folder` for the run that `identity`, which is plain data, describes."""
    if folder is None:
        yield None
        return
    with _locked(Path(folder)) as root:
        _claim(root, identity)
        try:
            yield Checkpoint(root)
        except VqsError as error:
            # Input that was refused before any work must not stand in the way of its correction.
            if not isinstance(error, SamplerError) and not _holds_work(root):
                (root / MANIFEST).unlink()
            raise


def _holds_work(root: Path) -> bool:
    return any((root / name).exists() for name in _WORK)


def discard_checkpoint(folder: PathLike) -> None:
    """Delete what a checkpoint holds, unless a process is using it."""
    with _locked(Path(folder)) as root:
        for name in _WORK:
            if (root / name).exists():
                shutil.rmtree(root / name)
        (root / MANIFEST).unlink(missing_ok=True)


@contextlib.contextmanager
def _locked(root: Path) -> Iterator[Path]:
    try:
        root.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError) as error:
        raise VqsError(
            f"A file stands where the folder {root} should be. Choose another."
        ) from error
    # The system frees this lock when its process ends, however it ends.
    lock = filelock.FileLock(root / _LOCK, timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout as error:
        raise VqsError(
            f"The checkpoint {root} is in use by another process. Wait, or use another folder."
        ) from error
    try:
        yield root
    finally:
        lock.release()


def _claim(root: Path, identity: dict[str, Any]) -> None:
    if not (root / MANIFEST).exists():
        if _holds_work(root):
            raise VqsError(f"The checkpoint {root} has lost its {MANIFEST}. Use another folder.")
        write_stored(root / MANIFEST, "checkpoint", VERSION, {"identity": identity})
        return
    with stored(root / MANIFEST, "checkpoint", VERSION) as content:
        # What only one of the two records, such as a later release's new setting, cannot differ.
        pairs = {key: (value, identity.get(key)) for key, value in content["identity"].items()}
    differing = [key for key, (old, new) in pairs.items() if None not in (old, new) and old != new]
    if differing:
        raise OtherProblemError(
            f"The checkpoint {root} is from another problem: it differs in {', '.join(differing)}. "
            "Use another folder, or restore those settings."
        )
