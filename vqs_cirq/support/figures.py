"""Making and saving Matplotlib figures, in which the user's names stay plain text."""

from __future__ import annotations

import contextlib
import io
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import PathLike, write_atomically

_STYLE = {
    "text.parse_math": False,
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}


@contextlib.contextmanager
def new_figure(width: float, height: float) -> Iterator[Any]:
    """Yield a figure. Text that is added in the block is never read as mathematics or as TeX."""
    import matplotlib.pyplot as plt

    with plt.rc_context(_STYLE):  # type: ignore[arg-type]
        yield plt.figure(figsize=(width, height), layout="constrained")


def axis_label(quantity: str, has_errors: bool) -> str:
    """Return a label that states the width of the bars, which is twice that of a printed ±."""
    return f"{quantity} ± 2 standard errors" if has_errors else quantity


def save_figure(figure: Any, path: PathLike | None) -> Any:
    """Write and close the figure, if there is a path. Its suffix gives the format."""
    import matplotlib.pyplot as plt

    if path is not None:
        kind = Path(path).suffix.lstrip(".").lower() or "png"
        if kind not in ("png", "pdf", "svg"):
            raise VqsError(f"Cannot write a figure as {kind!r}. Use .png, .pdf or .svg.")
        data = io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure.savefig(data, format=kind, dpi=130)
        plt.close(figure)
        write_atomically(path, data.getvalue())
    return figure
