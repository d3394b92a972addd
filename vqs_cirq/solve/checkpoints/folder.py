"""A folder from which a run goes on. docs/file-formats.md describes it."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import shutil
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import filelock

from vqs_cirq.support.errors import SamplerError, VqsError
from vqs_cirq.support.files import PathLike
from vqs_cirq.support.stored import stored, write_stored

VERSION = 2
MANIFEST = "checkpoint.json"
_LOCK = "lock"
_WORK = ("steps", "jobs")
_REPLACED = "replaced"


class CheckpointError(VqsError):
    """The checkpoint belongs to another run, or is damaged, so this run cannot go on from it."""


@contextlib.contextmanager
def reading_checkpoint() -> Iterator[None]:
    """Any refusal in the block is the checkpoint's fault, and not the problem's."""
    try:
        yield
    except VqsError as error:
        raise CheckpointError(str(error)) from error


@dataclasses.dataclass(frozen=True)
class Checkpoint:
    """An open, locked checkpoint."""

    folder: Path

    @property
    def jobs(self) -> Path:
        """Where the counts of finished jobs go."""
        return self.folder / "jobs"

    def step(self, number: int) -> Path:
        """The file of an output time."""
        return self.folder / "steps" / f"{number:07d}.json"

    def identity(self) -> dict[str, Any] | None:
        """What describes the run that the folder belongs to, if it belongs to one yet."""
        if not (self.folder / MANIFEST).exists():
            if _holds_work(self.folder):
                raise CheckpointError(
                    f"The checkpoint {self.folder} has lost its {MANIFEST}. Use another folder."
                )
            return None
        with reading_checkpoint(), stored(self.folder / MANIFEST, "checkpoint", VERSION) as content:
            return dict(content["identity"])

    def describe(self, identity: dict[str, Any]) -> None:
        """Give the folder to the run that `identity`, which is plain data, describes."""
        write_stored(self.folder / MANIFEST, "checkpoint", VERSION, {"identity": identity})

    def claim(self, identity: dict[str, Any]) -> None:
        """Give the folder to this run, unless it is another's."""
        self.check(self.identity() or {}, identity)
        self.describe(identity)

    def check(self, old: Mapping[str, Any], new: Mapping[str, Any]) -> None:
        """Refuse another run. What only one of the two records cannot differ."""
        if differing := list(_differences(old, json.loads(json.dumps(new)))):
            raise CheckpointError(
                f"The checkpoint {self.folder} is from another problem: it differs in "
                f"{', '.join(differing)}. Use another folder, or restore those settings."
            )


def _differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    for key, value in old.items():
        other = new.get(key)
        if isinstance(value, dict) and isinstance(other, dict) and value and other:
            # A later release may add a setting. One that both have must match, even if it is unset.
            if any(other.get(name, setting) != setting for name, setting in value.items()):
                yield key
        elif None not in (value, other) and value != other:
            yield key


@contextlib.contextmanager
def open_checkpoint(folder: PathLike | None) -> Iterator[Checkpoint | None]:
    """Lock `folder` for one run."""
    if folder is None:
        yield None
        return
    with locked(Path(folder)) as root:
        was_free = not (root / MANIFEST).exists()
        try:
            yield Checkpoint(root)
        except VqsError as error:
            # Input that was refused before any work must not stand in the way of its correction.
            if was_free and not isinstance(error, SamplerError) and not _holds_work(root):
                (root / MANIFEST).unlink(missing_ok=True)
            raise


@contextlib.contextmanager
def set_aside(folder: PathLike) -> Iterator[None]:
    """Clear the folder for a new run, but keep what it held until `discard_set_aside`.

    If the block fails before it has done any work, all is put back.
    """
    aside = Path(folder, f"{_REPLACED}-{uuid.uuid4().hex[:8]}")
    with locked(Path(folder)) as root:
        _move(root, aside)
    try:
        yield
    except BaseException:
        if not _holds_work(root):
            (root / MANIFEST).unlink(missing_ok=True)
            _move(aside, root)
            aside.rmdir()
        raise


def discard_set_aside(folder: PathLike) -> None:
    """Delete what `set_aside` kept."""
    for aside in Path(folder).glob(f"{_REPLACED}-*"):
        shutil.rmtree(aside)


def _move(source: Path, target: Path) -> None:
    target.mkdir(exist_ok=True)
    for name in (*_WORK, MANIFEST):
        if (source / name).exists():
            (source / name).rename(target / name)


def _holds_work(root: Path) -> bool:
    return any((root / name).exists() for name in _WORK)


def discard_checkpoint(folder: PathLike) -> None:
    """Delete what a checkpoint holds, unless a process is using it."""
    with locked(Path(folder)) as root:
        for name in _WORK:
            if (root / name).exists():
                shutil.rmtree(root / name)
        (root / MANIFEST).unlink(missing_ok=True)


@contextlib.contextmanager
def locked(root: Path, name: str = _LOCK) -> Iterator[Path]:
    """Hold the folder's lock of this name, or refuse at once."""
    try:
        root.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError) as error:
        raise VqsError(
            f"A file stands where the folder {root} should be. Choose another."
        ) from error
    # The system frees this lock when its process ends, however it ends.
    lock = filelock.FileLock(root / name, timeout=0)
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
