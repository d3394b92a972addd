"""This module finds the examples and device files that come with the package."""

from __future__ import annotations

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]


def shipped_files(kind: str) -> list[Path]:
    """List the `"examples"` or the `"devices"`, which are inside a wheel or beside a checkout."""
    folder = _PACKAGE / "shipped" / kind
    found = (folder if folder.is_dir() else _PACKAGE.parent / kind).glob("*.*")
    return sorted(path for path in found if path.is_file() and not path.name.startswith("."))
