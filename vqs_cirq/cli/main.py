"""The arguments and the exit status are settled here. Cirq is imported once a command runs."""

from __future__ import annotations

import argparse
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from vqs_cirq.cli.arguments import check_arguments
from vqs_cirq.support.errors import InputWarning, SamplerError, VqsError
from vqs_cirq.version import VERSION


def _problem_options(parser: argparse.ArgumentParser, **positional: Any) -> None:
    parser.add_argument("problem", metavar=positional.pop("metavar", "PROBLEM.toml"), **positional)
    group = parser.add_argument_group("device, overriding the file")
    group.add_argument("--device", help="willow_pink, weber, rainbow, a device file, or none")
    group.add_argument("--gate", help="the native gate, such as cz or sqrt_iswap")
    group.add_argument("--strategy", help="auto, direct or hadamard")
    group.add_argument("--calibration", metavar="FILE", help="a saved calibration")
    group = parser.add_argument_group("Google's Quantum Engine")
    group.add_argument("--project", metavar="ID", help="the Google Cloud project")
    group.add_argument("--processor", metavar="ID")
    group.add_argument("--run-name", metavar="NAME")
    group.add_argument("--snapshot", metavar="ID")
    group.add_argument("--device-config", metavar="NAME")


def _sampling_options(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    parser.add_argument("--out", metavar="FOLDER", help="where the results go")
    parser.add_argument("--overwrite", action="store_true", help="replace what is in the folder")
    group = parser.add_argument_group("sampling, overriding the file")
    group.add_argument(
        "--backend", dest="kind", help="exact, virtual (noisy), noiseless, engine or offline"
    )
    group.add_argument("--offline", metavar="FOLDER", help="write jobs there, and read counts")
    group.add_argument("--format", help="that of those jobs: qasm3, qasm2 or cirq")
    group.add_argument("--shots", metavar="N", help="for one evaluation, such as 1e6")
    group.add_argument("--seed", metavar="N")
    group.add_argument("--job-shots", metavar="N", help="the most shots in one job")
    group.add_argument("--job-minutes", metavar="T", help="the longest that one job may take")
    group.add_argument("--circuit-microseconds", metavar="T", help="the longest circuit")
    group.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler to simulate on")
    return group


def _budget_options(group: argparse._ArgumentGroup) -> None:
    group.add_argument("--budget", metavar="N", help="the most shots for the whole run")
    group.add_argument("--time-budget", metavar="SECONDS", help="the most processor time, likewise")
    group.add_argument("--mitigation", help="auto, none, or a list such as readout,twirling")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="vqs-cirq",
        description="Variational quantum simulation on Cirq.",
        epilog="Exit status: 0 done, 2 bad input, 1 anything else.",
    )
    parser.add_argument("--version", action="version", version=f"vqs-cirq {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text.capitalize() + ".")

    examples = command("examples", "list the examples and device files, or copy one out to edit")
    examples.add_argument("name", nargs="?", metavar="NAME", help="as the list has it")
    examples.add_argument("--out", metavar="FOLDER", default=".", help="by default the current one")
    examples.add_argument("--overwrite", action="store_true", help="replace files that differ")

    run = command("run", "solve a problem file or a molecule, or resume a run that broke off")
    _problem_options(run)
    group = _sampling_options(run)
    group.add_argument("--target-error", metavar="X", help="in place of --shots")
    _budget_options(group)
    group.add_argument("--plan", metavar="FILE", help="a plan saved by the compile command")
    group = run.add_argument_group("time, overriding the file")
    group.add_argument("--duration", metavar="T")
    group.add_argument("--dt")
    group.add_argument("--max-step", metavar="T", help="no step is longer")
    group.add_argument("--method", help="auto, euler, heun, rk4, rk45 or adams")
    run.add_argument("--dry-run", action="store_true", help="print jobs, shots and time; send none")

    measuring = command("measure", "measure a problem's observables in the states of a saved run")
    _problem_options(measuring)
    measuring.add_argument("run", metavar="RUN", help="the folder of the run")
    measuring.add_argument("--times", metavar="T,T", help="some of its output times")
    measuring.add_argument("--circuits", metavar="FILE", help="write the native ones as Cirq JSON")
    _budget_options(_sampling_options(measuring))

    compiling = command("compile", "print what one evaluation costs on a device")
    _problem_options(compiling)
    compiling.add_argument("--shots", metavar="N", help="for the estimate of device time")
    compiling.add_argument("--circuits", "--out", metavar="FILE", help="write them as Cirq JSON")
    compiling.add_argument("--save", metavar="FILE", help="write the plan")
    compiling.add_argument("--overwrite", action="store_true", help="replace those files")

    compressing = command("compress", "fit a shallow circuit to a deep one")
    compressing.add_argument("circuit", metavar="CIRCUIT", help="OpenQASM, Cirq JSON or gates")
    compressing.add_argument("--depth", metavar="N", type=int, required=True, help="layers of CZs")
    compressing.add_argument("--unitary", action="store_true", help="fit it on every input")
    compressing.add_argument("--device", help="count the depth in its native gate")
    compressing.add_argument("--conserve", help="number or parity")
    compressing.add_argument("--bond", metavar="N", type=int, help="the largest bond dimension")
    compressing.add_argument("--tolerance", metavar="X", type=float, help="stop at this infidelity")
    compressing.add_argument("--effort", metavar="X", type=float, help="a factor on the work")
    compressing.add_argument("--out", metavar="FILE", required=True, help="Cirq JSON, or a .qasm")
    compressing.add_argument("--overwrite", action="store_true", help="replace that file")

    calibrating = command("calibrate", "measure the errors of a device, or of a problem's qubits")
    _problem_options(calibrating, metavar="DEVICE|PROBLEM.toml", nargs="?")
    _sampling_options(calibrating)
    calibrating.add_argument("--experiments", metavar="A,B", help="such as readout,t1,gates")
    calibrating.add_argument("--dry-run", action="store_true", help="print the cost; send nothing")

    devices = command("devices", "list devices, or describe and draw one")
    devices.add_argument("source", nargs="?", metavar="DEVICE", help="a name, a file or a folder")
    devices.add_argument("--gate", help="the native gate, such as cz or sqrt_iswap")
    devices.add_argument("--calibration", metavar="FILE", help="a saved calibration")
    devices.add_argument("--problem", metavar="PROBLEM.toml", help="show its layout")
    devices.add_argument("--out", metavar="FILE", help="draw into a .png, .pdf or .svg file")

    plot = command("plot", "redraw saved runs, overlaid if there are several")
    plot.add_argument("folders", nargs="+", metavar="FOLDER")
    plot.add_argument("--out", metavar="FILE", help="by default, a PNG in the first folder")
    return parser


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"vqs-cirq: warning: {message}", file=sys.stderr, flush=True)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status."""
    options = _parser().parse_args(arguments)
    os.environ.setdefault("MPLBACKEND", "Agg")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", InputWarning)
            warnings.showwarning = _show_warning
            check_arguments(options)
            importlib.import_module(f"vqs_cirq.cli.commands.{options.command}").execute(options)
    except (VqsError, OSError, MemoryError) as error:
        print(f"vqs-cirq: {error or 'out of memory'}", file=sys.stderr)
        return 2 if isinstance(error, VqsError) and not isinstance(error, SamplerError) else 1
    except KeyboardInterrupt:
        print("vqs-cirq: interrupted. The same command goes on from here.", file=sys.stderr)
        return 1
    return 0
