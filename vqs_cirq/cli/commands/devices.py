"""`vqs-cirq devices`: list the devices, or describe one."""

from __future__ import annotations

import argparse
from pathlib import Path

from vqs_cirq.cli.commands.shared import plan_of, print_layout, problem_from
from vqs_cirq.formats.problem import call_of
from vqs_cirq.hardware.drawing import draw_device
from vqs_cirq.hardware.loading import load_device
from vqs_cirq.hardware.schema import PUBLISHED
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.shipped import shipped_files
from vqs_cirq.support.text.tables import locate_errors


def execute(options: argparse.Namespace) -> None:
    """List the published devices and a folder's files, or describe and draw one device."""
    if options.source is None or Path(options.source).is_dir():
        _list_devices(options)
    else:
        _describe_device(options)


def _list_devices(options: argparse.Namespace) -> None:
    if options.out or options.problem or options.gate or options.calibration:
        raise VqsError("Name one device to use these options on, such as willow_pink.")
    files = sorted(Path(options.source or "devices").glob("*.toml"))
    _print_table([*PUBLISHED, *map(str, files)])
    if not files:
        names = ", ".join(path.stem for path in shipped_files("devices"))
        print(f"For a device file to edit: vqs-cirq examples NAME, with one of {names}")


def _describe_device(options: argparse.Namespace) -> None:
    device = load_device(options.source, gate=options.gate, calibration=options.calibration)
    print(device)
    plan = None
    if options.problem:
        problem = problem_from(options, device=options.source, kind="virtual")
        with locate_errors(options.problem), problem.backend.sampled() as backend:
            plan = plan_of(call_of(problem), backend)
        print_layout(plan)
    if not options.out:
        print("Add --out FILE.png to draw it.")
        return
    layout = dict(plan.layout) if plan else {}
    used_qubits = plan.qubits if plan else []
    draw_device(device, layout, used_qubits, options.out)
    print(f"Wrote {options.out}")


def _print_table(sources: list[str]) -> None:
    columns = ("qubits", "couplers", "native gate", "median two-qubit error")
    rows = [["device", *columns]]
    for source in sources:
        _, facts = load_device(source).summary()
        rows.append([source, *(str(facts[column]) for column in columns)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
