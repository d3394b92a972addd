"""`vqs-cirq examples` lists the examples, or copies one out."""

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
    examples, devices = shipped_files("examples"), shipped_files("devices")
    listed = {"Examples": [p for p in examples if p.suffix in _COMMANDS], "Devices": devices}
    if options.name is None:
        _print_list(listed)
        return
    source = _named(options.name, [*listed["Examples"], *examples, *devices])
    needed = set(re.findall(r'"([\w.-]+)"', read_text(source)))
    sources = [source, *(p for p in examples if p.name in needed and p != source)]
    folder = Path(options.out)
    if folder.is_file():
        raise VqsError(f"{folder} is a file. Name a folder with --out.")
    for path in sources:
        target = folder / path.name
        if target.exists() and target.read_bytes() != path.read_bytes() and not options.overwrite:
            raise VqsError(
                f"{target} exists and differs. Choose another --out, or add --overwrite."
            )
    for path in sources:
        write_atomically(folder / path.name, path.read_bytes())
        print(f"Wrote {folder / path.name}")
    command = "vqs-cirq devices {path}" if source in devices else _COMMANDS.get(source.suffix)
    if command:
        print("Next:", command.format(path=folder / source.name, name=source.stem))


def _named(word: str, paths: list[Path]) -> Path:
    wanted = Path(word).name.lower().replace("-", "_")
    for path in paths:
        if wanted in (path.name, path.stem):
            return path
    names = dict.fromkeys(path.stem for path in paths)
    raise VqsError(f"There is no example {word!r}. {suggestion(Path(wanted).stem, names)}")


def _print_list(listed: dict[str, list[Path]]) -> None:
    width = max((len(path.name) for paths in listed.values() for path in paths), default=0)
    for heading, paths in listed.items():
        print(f"{heading}:")
        for path in paths:
            print(f"  {path.name:{width}}  {_description(path)}")
    print("Copy one with: vqs-cirq examples NAME")


def _description(path: Path) -> str:
    if path.suffix == ".fcidump":
        return "A molecule's integrals. Running the file finds its ground state."
    text = read_text(path)
    if path.suffix == ".ipynb":
        text = "".join(json.loads(text)["cells"][0]["source"])
    return re.split(r"[.:] |[.:]?\n", text.lstrip('#" '), maxsplit=1)[0] + "."
