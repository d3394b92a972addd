"""What MkDocs adds to the pages: the README as the front page, MathML, and the reference."""

from __future__ import annotations

import inspect
import re
from pathlib import Path
from typing import Any

import griffe
from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

import vqs_cirq as vqs

_README = Path(__file__).parents[2] / "README.md"
_DISPLAYED = re.compile(r"^```math\n(.*?)^```$", re.MULTILINE | re.DOTALL)
_EXAMPLE = re.compile(r"^>>> .*(?:\n.+)*", re.MULTILINE)


def on_files(files: Files, config: Any) -> Files:
    """Add the front page."""
    text = _README.read_text(encoding="utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=text))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Render the equations, and append the reference to its page."""
    markdown = _DISPLAYED.sub(lambda found: convert(found[1], display="block"), markdown)
    if page.file.src_uri != "api.md":
        return markdown
    # The tables name the methods and properties that are part of the interface.
    listed = set(re.findall(r"`(\w+)[`(]", markdown))
    entries = []
    for name in sorted(vqs.__all__, key=str.lower):
        own = vars(getattr(vqs, name))
        members = [key for key in own if key in listed and hasattr(own[key], "__get__")]
        entries.append(f"::: vqs_cirq.{name}\n    options:\n      members: {members}\n")
    return "\n".join([markdown, "## Reference\n", *entries])


class RuntimeDocstrings(griffe.Extension):
    """Shows what `help` shows, since the evolutions get their shared options at import."""

    def on_package(self, *, pkg: griffe.Module, **_: Any) -> None:
        """Replace each exported name's docstring, with its example set as code."""
        for name in vqs.__all__:
            text = inspect.getdoc(getattr(vqs, name)) or ""
            pkg[name].docstring.value = _EXAMPLE.sub(r"```pycon\n\g<0>\n```", text)
