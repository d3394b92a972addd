"""Reading text as people save it, and writing files so that a crash leaves no half of one."""

from __future__ import annotations

import codecs
import contextlib
import itertools
import json
import os
import re
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from vqs_cirq.support import limits
from vqs_cirq.support.checks import near_miss
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.text.fences import is_fence, strip_fence
from vqs_cirq.support.text.kinds import MARKDOWN, binary_kind, text_kind

PathLike = str | os.PathLike[str]

# Byte order marks. UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Bytes read from a pipe or a device, which has no size and may never end.
_STREAM_BYTES = 20_000_000
# Bytes from which a binary file's kind is told.
_FIRST_BYTES = 16
# Lines from which a text's kind is told.
_FIRST_LINES = 200
# Characters read at once, so that a file with no line ends cannot fill the memory.
_LINE_CHARACTERS = 100_000


def beside(folder: Path, text: str) -> Path:
    """Return the path that a file in `folder` means by `text`, with either kind of slash."""
    return folder / text.replace("\\", "/")


def read_text(path: PathLike) -> str:
    """Return the text of a file in Unicode, or with Windows-1252 accents.

    Its line ends become Unix's, and a Markdown code fence around it is left out.
    """
    data = _read_text_bytes(path)
    try:
        text = _decode(data)
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise VqsError(
            f"{path}, line {line}: the text is neither UTF-8 nor UTF-16, and its code page cannot "
            "be told from the bytes. Save the file as UTF-8."
        ) from error
    # Drop a byte order mark, and DOS's end-of-file character.
    text = text.lstrip("\ufeff").rstrip("\x1a")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return strip_fence(text)


def _read_text_bytes(path: PathLike) -> bytes:
    """Return a file's bytes, but refuse a known binary format and a file that is too large."""
    try:
        with open(os.fspath(path), "rb") as file:
            size = os.fstat(file.fileno()).st_size
            data = file.read(size or _STREAM_BYTES) if size <= limits.FILE_BYTES else b""
            is_cut = bool(file.read(1))
    except (OSError, TypeError, ValueError) as error:
        raise unreadable(path, getattr(error, "strerror", None) or error) from error
    if kind := binary_kind(data):
        raise VqsError(f"{path} is {kind}")
    if is_cut:
        limit = limits.FILE_BYTES if size else _STREAM_BYTES
        raise VqsError(f"{path} is larger than the limit of {limit:,} bytes.")
    return data


def text_lines(path: PathLike) -> Iterator[str]:
    """Yield the lines of a file of any size. A byte that is not Unicode becomes a placeholder.

    The lines of a code fence are yielded as empty ones.
    """
    try:
        with open(path, encoding=_encoding(first_bytes(path)), errors="replace") as file:
            while line := file.readline(_LINE_CHARACTERS):
                line = line.strip("\ufeff\x1a")
                yield "\n" if line[:1] in "`~" and is_fence(line) else line
    except OSError as error:
        raise unreadable(path, error.strerror or error) from error


def first_text(path: PathLike) -> str:
    """Return enough of a file's text to tell its kind, or nothing if it is no regular file."""
    if not first_bytes(path):
        return ""
    return "".join(itertools.islice(text_lines(path), _FIRST_LINES))


def check_exists(path: PathLike) -> None:
    """Refuse a path at which there is nothing."""
    if not os.path.exists(path):
        raise unreadable(path, "No such file or directory")


def unreadable(path: PathLike, cause: object) -> VqsError:
    """Return the error for a file that does not open.

    It names a neighbour that is spelt nearly alike.
    """
    hint = ""
    with contextlib.suppress(OSError, TypeError, ValueError):
        if not os.path.lexists(path):
            hint = near_miss(Path(path).name, os.listdir(Path(path).parent))
    return VqsError(f"Cannot read {path}: {cause}. {hint}Check the path.")


@contextlib.contextmanager
def explain_foreign_text(text: str, expected_kind: str) -> Iterator[None]:
    """Say what kind of text the block was given, if it refuses one that is not of its kind.

    `expected_kind` is a pattern for the start of what `text_kind` says of the block's format.
    """
    try:
        yield
    except VqsError as error:
        kind = text_kind(text)
        if kind and not re.match(expected_kind, kind):
            raise VqsError(f"This is {kind}") from error
        raise


def _decode(data: bytes) -> str:
    """Decode Unicode, and read stray bytes in UTF-8 as Windows-1252 accents."""
    encoding = _encoding(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        # Accents stand alone. Whole words of other bytes are some other script's.
        escaped = data.decode(errors="surrogateescape")
        if encoding != "utf-8" or re.search("[\udc80-\udcff]{4}|\0", escaped):
            raise
        return re.sub("[\udc80-\udcff]", _decode_accent, escaped)


def _decode_accent(escaped: re.Match[str]) -> str:
    return escaped.group().encode(errors="surrogateescape").decode("cp1252")


def first_bytes(path: PathLike) -> bytes:
    """Return enough of a file to tell its kind, or nothing if it cannot be read."""
    try:
        if Path(path).is_file():
            with open(path, "rb") as file:
                return file.read(_FIRST_BYTES)
    except (OSError, TypeError, ValueError):
        pass
    return b""


def _encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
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


def read_json(path: PathLike) -> Any:
    """Return the plain data of a JSON file."""
    return parse_json(read_text(path), path)


def parse_json(text: str, name: object = "This") -> Any:
    """Return the plain data that the text spells."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        if text_kind(text) == MARKDOWN:
            raise VqsError(f"{name} is {MARKDOWN}") from error
        raise VqsError(f"{name} is not valid JSON: {error}.") from error
