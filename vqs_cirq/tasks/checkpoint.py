"""Checkpoints: the folders from which a task goes on. docs/file-formats.md describes them."""

from __future__ import annotations

import contextlib
import itertools
import shutil
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import filelock

from vqs_cirq.support.errors import InputWarning, SamplerError, TooFewShotsError, VqsError, warn
from vqs_cirq.support.files import PathLike, write_atomically
from vqs_cirq.support.stored import stored, write_stored
from vqs_cirq.tasks import legacy
from vqs_cirq.tasks.identity import Identity
from vqs_cirq.tasks.legacy import VERSION

# A difference in these does not make another run. The result keeps the warning.
DEVICE_ERRORS = "device errors"
MANIFEST = "checkpoint.json"
_LOCK = "lock"
_WORK = ("steps", "jobs")
_REPLACED = "replaced"
# The key of a manifest whose call was refused for too few shots, and the backend's settings that
# the next call may then change.
_LACKS_SHOTS = "lacks_shots"
_SHOTS = ("shots", "observable_shots", "target_error")


class CheckpointError(VqsError):
    """The checkpoint belongs to another run, or is damaged, so this run cannot go on from it."""


class Checkpoint:
    """A locked folder that belongs to one call. With no folder it keeps nothing.

    Attributes:
        changes: The warning for each advisory part in which this call differs from the first.
    """

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self._identity: Identity | None = None
        self.changes: dict[str, str] = {}
        self._manifest = self._read_manifest(folder) if folder else {}

    @classmethod
    def peek(cls, folder: PathLike | None) -> Checkpoint:
        """Read what a folder says of its call, without locking it."""
        return cls(None if folder is None else Path(folder))

    def _read_manifest(self, folder: Path) -> dict[str, Any]:
        if not (folder / MANIFEST).exists():
            if _holds_work(folder):
                raise CheckpointError(
                    f"The checkpoint {folder} has lost its {MANIFEST}. Use another folder."
                )
            return {}
        with self.read(folder / MANIFEST, "checkpoint", VERSION) as content:
            if content["version"] < VERSION:
                return legacy.upgrade_manifest(content)
            return {
                **{key: content[key] for key in ("version", "verb", "duration", "finished")},
                **{key: dict(content[key]) for key in ("identity", "advisory", "choices")},
                _LACKS_SHOTS: content.get(_LACKS_SHOTS, False),
            }

    @staticmethod
    @contextlib.contextmanager
    def read(path: Path, kind: str, version: int) -> Iterator[dict[str, Any]]:
        """Open one of its files. Any fault in that is the checkpoint's, and not the problem's."""
        with as_checkpoint_error(), stored(path, kind, version) as content:
            yield content

    @property
    def verb(self) -> str | None:
        """The verb that the folder belongs to, if it belongs to one yet."""
        return self._manifest.get("verb")

    @property
    def jobs(self) -> Path | None:
        """The folder for the counts of finished jobs."""
        return self.folder and self.folder / "jobs"

    def step(self, number: int) -> Path | None:
        """Return the file of an output time, a trajectory or a round."""
        return self.folder and self.folder / "steps" / f"{number:07d}.json"

    def steps(self) -> list[Path]:
        """Return the files of `step` that are there, up to the first that is missing."""
        if self.folder is None:
            return []
        paths = filter(None, map(self.step, itertools.count()))
        return list(itertools.takewhile(Path.exists, paths))

    def choice(self, name: str) -> Any:
        """Return what an argument that is left open stood for when the work was begun."""
        return self._manifest.get("choices", {}).get(name)

    def setting(self, name: str) -> Any:
        """Return one of the settings with which the work was begun, or None."""
        return self._manifest.get("identity", {}).get(name)

    def claim(self, identity: Identity) -> None:
        """Give the folder to this call, unless it holds the work of another."""
        if self.folder is None:
            return
        old = self._manifest
        self._identity = identity
        if old:
            self._check(old, identity)
        self._manifest = {
            "verb": identity.verb,
            "identity": identity.marks(identity.times),
            "duration": identity.duration,
            "advisory": {**identity.backend.advisory, **old.get("advisory", {})},
            "choices": {
                **legacy.sampling_choices(self),
                **identity.choices,
                **old.get("choices", {}),
            },
            "finished": old.get("finished"),
        }
        write_stored(self.folder / MANIFEST, "checkpoint", VERSION, self._manifest)

    def finish(self) -> None:
        """Note that no work is left, so that another budget or seed cannot get this result."""
        if self.folder and self._identity:
            self._manifest["finished"] = _record_of_finish(self._identity)
            write_stored(self.folder / MANIFEST, "checkpoint", VERSION, self._manifest)

    def _check(self, old: dict[str, Any], identity: Identity) -> None:
        if old["verb"] != identity.verb and not legacy.may_be_from(old, identity.verb):
            raise CheckpointError(
                f"The checkpoint {self.folder} is from another problem: {old['verb']} began it, "
                f"and {identity.verb} cannot go on with it. Use another folder."
            )
        if old["version"] < VERSION:
            with as_checkpoint_error():
                old = legacy.complete_manifest(old, identity, self.steps())
        is_longer = (old["duration"] or 0) < (identity.duration or 0)
        times = identity.shortened(old["duration"] or 0) if is_longer else identity.times
        marks = identity.marks(times)
        accepted = old["identity"]
        if old.get(_LACKS_SHOTS):
            accepted = _with_shots_of(marks, accepted)
        differing = _differences(accepted, marks)
        if _leaves_no_work(old["finished"], identity):
            differing += _differences(old["finished"]["adjustable"], identity.backend.adjustable)
        if differing:
            raise CheckpointError(
                f"The checkpoint {self.folder} is from another problem: it differs in "
                f"{', '.join(differing)}. Use another folder, or restore those settings."
            )
        if old["version"] < VERSION and self.folder:
            with as_checkpoint_error():
                legacy.upgrade_steps(sorted(self.folder.glob("steps/*.json")), times, old)
        advisory = {key: identity.backend.advisory.get(key) for key in old["advisory"]}
        changed = _differences(old["advisory"], advisory)
        # Counts are found by their job's content, so only finished steps can be of other shots.
        if accepted != old["identity"] and self.steps():
            changed.append("shots")
        for key in changed:
            sentence = (
                f"The {key} have changed since this checkpoint was begun, and what it holds was "
                "measured under the old ones. Use another folder to measure that again."
            )
            self.changes[key] = warn(sentence, InputWarning)


def _with_shots_of(marks: Mapping[str, Any], earlier: Mapping[str, Any]) -> dict[str, Any]:
    """Return the `earlier` marks of a call, with the shots that these `marks` have."""
    shots = {name: value for name, value in marks["backend"].items() if name in _SHOTS}
    return {**earlier, "backend": {**earlier["backend"], **shots}}


def _leaves_no_work(finished: Mapping[str, Any] | None, identity: Identity) -> bool:
    """Tell whether the work that was finished is all that this call asks for."""
    if finished is None:
        return False
    return finished["duration"] == identity.duration and finished["repeats"] >= identity.repeats


def _record_of_finish(identity: Identity) -> dict[str, Any]:
    adjustable = dict(identity.backend.adjustable)
    return {"duration": identity.duration, "repeats": identity.repeats, "adjustable": adjustable}


def _differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    return [key for key in dict.fromkeys([*old, *new]) if old.get(key) != new.get(key)]


@contextlib.contextmanager
def as_checkpoint_error(remedy: str = "") -> Iterator[None]:
    """Blame the checkpoint, and not the problem, for a fault in using what it holds."""
    try:
        yield
    except (VqsError, AttributeError, LookupError, TypeError, ValueError) as error:
        damage = f"The checkpoint is damaged ({error}). {remedy or 'Use another folder.'}"
        is_explained = isinstance(error, VqsError) and not remedy
        raise CheckpointError(str(error) if is_explained else damage) from error


@contextlib.contextmanager
def open_checkpoint(folder: PathLike | None) -> Iterator[Checkpoint]:
    """Lock `folder` for one run."""
    if folder is None:
        yield Checkpoint(None)
        return
    with locked(Path(folder)) as root:
        checkpoint = Checkpoint(root)
        manifest = root / MANIFEST
        earlier_manifest = manifest.read_bytes() if manifest.exists() else None
        earlier_work = _work_in(root)
        try:
            yield checkpoint
        except VqsError as error:
            # Input that was refused before any work must not stand in the way of its correction.
            if not isinstance(error, SamplerError) and _work_in(root) == earlier_work:
                if earlier_manifest is None:
                    manifest.unlink(missing_ok=True)
                else:
                    write_atomically(manifest, earlier_manifest)
            if isinstance(error, TooFewShotsError):
                _allow_other_shots(root)
            raise


def _allow_other_shots(root: Path) -> None:
    """Let the next call raise the shots, in this checkpoint and in those of its parts.

    How many are needed may show only after a calibration, or once the ansatz has grown.
    """
    for path in list(root.rglob(MANIFEST)):
        if any(part.startswith(_REPLACED) for part in path.relative_to(root).parts):
            continue
        with Checkpoint.read(path, "checkpoint", VERSION) as content:
            write_stored(path, "checkpoint", content["version"], content | {_LACKS_SHOTS: True})


def _work_in(root: Path) -> set[Path]:
    """Return the files that hold work. A part that was refused leaves only empty ones."""
    paths = (path for name in _WORK for path in (root / name).rglob("*"))
    return set(filter(_has_content, paths))


def _has_content(path: Path) -> bool:
    try:
        return path.is_file() and path.stat().st_size > 0
    except FileNotFoundError:  # A part that is still at work has renamed it.
        return True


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
        if not _holds_work(root) and not _member_folders(root):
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
    for name in (*_WORK, MANIFEST, *_member_folders(source)):
        if (source / name).exists():
            # A member that was refused before any work leaves a folder with nothing but its lock.
            shutil.rmtree(target / name, ignore_errors=True)
            (source / name).rename(target / name)


def _member_folders(root: Path) -> list[str]:
    """Return the names of the folders that hold the checkpoints of a task's parts."""
    folders = (path for path in root.iterdir() if not path.name.startswith(_REPLACED))
    return [folder.name for folder in folders if any(folder.rglob(MANIFEST))]


def _holds_work(root: Path) -> bool:
    return bool(_work_in(root))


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
