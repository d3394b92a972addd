"""These digests are the same in every process."""

from __future__ import annotations

import hashlib
from typing import Any


def digest(data: Any) -> str:
    """Return a short digest of nested lists of text and numbers. Stored files hold these."""
    return hashlib.sha256(repr(data).encode()).hexdigest()[:32]
