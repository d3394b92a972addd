"""Summaries that print well in a terminal and in a notebook."""

from __future__ import annotations

import html
from typing import Any


class Summarised:
    """Mixin that derives a class's text and HTML forms from its `summary` method."""

    def summary(self) -> tuple[str, dict[str, Any]]:
        """Return a title, and facts by name."""
        raise NotImplementedError

    def __repr__(self) -> str:
        title, facts = self.summary()
        width = max(map(len, facts), default=0)
        rows = [f"  {name:<{width}}  {fact}" for name, fact in facts.items()]
        return "\n".join([title, *rows])

    def _repr_html_(self) -> str:
        title, facts = self.summary()
        rows = "".join(
            f"<tr><th>{html.escape(name)}</th><td>{html.escape(str(fact))}</td></tr>"
            for name, fact in facts.items()
        )
        return f"<table><caption>{html.escape(title)}</caption>{rows}</table>"


def rounded(number: float, digits: int) -> str:
    """Return a number to its significant digits, as 290 and not 2.9e+02 below a million."""
    return f"{float(f'{number:.{digits}g}'):g}"
