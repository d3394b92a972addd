"""The examples and device files that come with the package."""

from __future__ import annotations

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]


def shipped_files(kind: str) -> list[Path]:
    """List the `"examples"` or the `"devices"`, which are inside a wheel or beside a checkout."""
    folder = _PACKAGE / "shipped" / kind
    if not folder.is_dir():
        folder = _PACKAGE.parent / kind
    paths = folder.glob("*.*")
    return sorted(path for path in paths if path.is_file() and not path.name.startswith("."))
