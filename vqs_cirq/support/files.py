"""Reading text as people save it, and writing files so that a crash leaves no half."""

from __future__ import annotations

import codecs
import json
import os
import uuid
from pathlib import Path
from typing import Any

from vqs_cirq.support import limits
from vqs_cirq.support.errors import VqsError

PathLike = str | os.PathLike[str]

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def beside(folder: Path, text: str) -> Path:
    """The path that a file in `folder` means by `text`, with either kind of slash."""
    return folder / text.replace("\\", "/")


def read_text(path: PathLike, *, max_bytes: int = limits.FILE_BYTES) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, with Unix line ends."""
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            data = file.read(min(size or limits.FILE_BYTES, max_bytes) + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise VqsError(f"Cannot read {path}: {cause}. Check the path.") from error
    if len(data) > max_bytes:
        raise VqsError(f"{path} is larger than the limit of {max_bytes:,} bytes.")
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise VqsError(
            f"{path}, line {line}: the text is neither UTF-8 nor UTF-16, and a legacy code page "
            "cannot be told from the bytes. Save the file as UTF-8."
        ) from error
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def first_bytes(path: PathLike) -> bytes:
    """Enough of a file to tell its kind; or nothing, for `read_text` to say what is wrong."""
    try:
        if Path(path).is_file():
            with open(path, "rb") as file:
                return file.read(16)
    except (OSError, ValueError):
        pass
    return b""


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows as a zero byte beside the first ASCII character.
    if len(data) >= 2 and (data[0] == 0) != (data[1] == 0):
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"


def write_atomically(path: PathLike, data: bytes | str) -> None:
    """Replace `path` in one step, so that a reader finds the old file or the whole new one."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex}.part")
    try:
        with open(draft, "wb") as file:
            file.write(data.encode() if isinstance(data, str) else data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def read_json(path: PathLike, *, max_bytes: int = limits.FILE_BYTES) -> Any:
    """The plain data of a JSON file."""
    text = read_text(path, max_bytes=max_bytes)
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise VqsError(f"{path} is not valid JSON: {error}.") from error
