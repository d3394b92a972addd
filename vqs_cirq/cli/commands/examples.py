"""`vqs-cirq examples`: list the examples, or copy one out."""

from __future__ import annotations

import argparse
import json
import re
from pathlib import Path

from vqs_cirq.support.checks import suggestion
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import read_text, write_atomically
from vqs_cirq.support.shipped import shipped_files

# How to use a file of each kind. Any other file comes with the example that names it.
_COMMANDS = {
    ".toml": "vqs-cirq run {path} --out {name}",
    ".fcidump": "vqs-cirq run {path} --out {name}",
    ".py": "python {path}",
    ".ipynb": "jupyter lab {path}",
}


def execute(options: argparse.Namespace) -> None:
    """List the files, or copy one and those that it names."""
    examples = shipped_files("examples")
    devices = shipped_files("devices")
    runnable = [path for path in examples if path.suffix in _COMMANDS]
    if options.name is None:
        _print_list({"Examples": runnable, "Devices": devices})
        return
    source = _find(options.name, [*runnable, *examples, *devices])
    quoted_names = set(re.findall(r'"([\w.-]+)"', read_text(source)))
    companions = [path for path in examples if path.name in quoted_names and path != source]
    folder = Path(options.out)
    _copy([source, *companions], folder, options.overwrite)
    command = "vqs-cirq devices {path}" if source in devices else _COMMANDS.get(source.suffix)
    if command:
        print("Next:", command.format(path=folder / source.name, name=source.stem))


def _copy(paths: list[Path], folder: Path, overwrite: bool) -> None:
    """Copy all the files, or none if one of them would replace an edited one."""
    if folder.is_file():
        raise VqsError(f"{folder} is a file. Name a folder with --out.")
    for path in paths:
        target = folder / path.name
        if target.exists() and target.read_bytes() != path.read_bytes() and not overwrite:
            raise VqsError(
                f"{target} exists and differs. Choose another --out, or add --overwrite."
            )
    for path in paths:
        write_atomically(folder / path.name, path.read_bytes())
        print(f"Wrote {folder / path.name}")


def _find(word: str, paths: list[Path]) -> Path:
    wanted = Path(word).name.lower().replace("-", "_")
    for path in paths:
        if wanted in (path.name, path.stem):
            return path
    names = dict.fromkeys(path.stem for path in paths)
    raise VqsError(f"There is no example {word!r}. {suggestion(Path(wanted).stem, names)}")


def _print_list(paths_by_heading: dict[str, list[Path]]) -> None:
    width = max(
        (len(path.name) for paths in paths_by_heading.values() for path in paths), default=0
    )
    for heading, paths in paths_by_heading.items():
        print(f"{heading}:")
        for path in paths:
            print(f"  {path.name:{width}}  {_description(path)}")
    print("Copy one with: vqs-cirq examples NAME")


def _description(path: Path) -> str:
    """Return the first sentence of a file's opening comment, docstring or cell."""
    if path.suffix == ".fcidump":
        return "A molecule's integrals. Running the file finds its ground state."
    text = read_text(path)
    if path.suffix == ".ipynb":
        text = "".join(json.loads(text)["cells"][0]["source"])
    return re.split(r"[.:] |[.:]?\n", text.lstrip('#" '), maxsplit=1)[0] + "."
