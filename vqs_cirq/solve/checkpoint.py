"""A folder from which a run goes on. docs/file-formats.md describes it."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock

from vqs_cirq.solve.motion import Snapshot
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import PathLike, stored, write_stored
from vqs_cirq.symbolic.storage import decode_array, encode_array

VERSION = 1
MANIFEST = "checkpoint.json"
_LOCK = "lock"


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
    root = Path(folder)
    if root.exists() and not root.is_dir():
        raise VqsError(f"The checkpoint {root} is a file. Give a folder.")
    root.mkdir(parents=True, exist_ok=True)
    # The system frees this lock when its process ends, however it ends.
    lock = filelock.FileLock(root / _LOCK, timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout as error:
        raise VqsError(
            f"The checkpoint {root} is in use by another process. Wait for it, or use another folder."
        ) from error
    try:
        _claim(root, identity)
        yield Checkpoint(root)
    finally:
        lock.release()


def _claim(root: Path, identity: dict[str, Any]) -> None:
    if not (root / MANIFEST).exists():
        if any((root / name).exists() for name in ("steps", "jobs")):
            raise VqsError(f"The checkpoint {root} has lost its {MANIFEST}. Use another folder.")
        write_stored(root / MANIFEST, "checkpoint", VERSION, {"identity": identity})
        return
    with stored(root / MANIFEST, "checkpoint", VERSION) as content:
        # A later release may record more; what the checkpoint does record must match.
        differing = [
            key for key, value in content["identity"].items() if identity.get(key) != value
        ]
    if differing:
        raise VqsError(
            f"The checkpoint {root} is from another problem: it differs in {', '.join(differing)}. "
            "Use another folder, or restore those settings."
        )
