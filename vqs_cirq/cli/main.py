"""The commands' arguments and the exit status. Cirq is imported only once a command runs."""

from __future__ import annotations

import argparse
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence

from vqs_cirq.cli.arguments import check_arguments
from vqs_cirq.support.errors import InputWarning, SamplerError, VqsError
from vqs_cirq.version import VERSION

# The exit statuses.
_DONE = 0
_FAILED = 1
_BAD_INPUT = 2

_STATE_HELP = "the folder of a saved result, a circuit file, or a bit string"
_DRY_RUN_HELP = "print jobs, shots and time; send none"
_GATE_HELP = "the native gate, such as cz or sqrt_iswap"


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
            command = importlib.import_module(f"vqs_cirq.cli.commands.{options.command}")
            command.execute(options)
    except (VqsError, OSError, MemoryError) as error:
        print(f"vqs-cirq: {str(error) or 'out of memory'}", file=sys.stderr)
        _show_notes(error)
        is_bad_input = isinstance(error, VqsError) and not isinstance(error, SamplerError)
        return _BAD_INPUT if is_bad_input else _FAILED
    except KeyboardInterrupt as interruption:
        print("vqs-cirq: interrupted. The same command goes on from here.", file=sys.stderr)
        _show_notes(interruption)
        return _FAILED
    return _DONE


def _show_notes(error: BaseException) -> None:
    """Print the notes of an exception, which name the jobs that still run."""
    for note in getattr(error, "__notes__", ()):
        print(f"vqs-cirq: {note}", file=sys.stderr)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"vqs-cirq: warning: {message}", file=sys.stderr, flush=True)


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

    _define_examples(command("examples", "list the examples and device files, or copy one to edit"))
    _define_run(command("run", "solve a problem file or molecule, or resume a run that broke off"))
    _define_measure(command("measure", "measure a problem's observables in a state or a saved run"))
    _define_compile(command("compile", "print what one evaluation or state costs on a device"))
    _define_compress(command("compress", "fit a shallow circuit to a deep one"))
    _define_calibrate(command("calibrate", "measure the errors of a device, or a problem's qubits"))
    _define_devices(command("devices", "list devices, or describe and draw one"))
    _define_plot(command("plot", "redraw saved results, overlaid if there are several"))
    return parser


# The arguments of each command


def _define_examples(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="as the list has it")
    parser.add_argument("--out", metavar="FOLDER", default=".", help="by default the current one")
    parser.add_argument("--overwrite", action="store_true", help="replace files that differ")


def _define_run(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", metavar="PROBLEM.toml")
    _add_problem_options(parser)
    group = _add_sampling_options(parser)
    group.add_argument("--target-error", metavar="X", help="in place of --shots")
    _add_budget_options(group)
    group.add_argument("--plan", metavar="FILE", help="a plan saved by the compile command")
    group = parser.add_argument_group("time, overriding the file")
    group.add_argument("--duration", metavar="T")
    group.add_argument("--dt")
    group.add_argument("--max-step", metavar="T", help="no step is longer")
    group.add_argument("--method", help="auto, euler, heun, rk4, rk45 or adams")
    parser.add_argument("--dry-run", action="store_true", help=_DRY_RUN_HELP)


def _define_measure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", metavar="PROBLEM.toml", help="with the observables and backend")
    parser.add_argument("state", metavar="STATE", help=_STATE_HELP)
    _add_problem_options(parser)
    parser.add_argument("--times", metavar="T,T", help="some of a run's output times")
    parser.add_argument(
        "--values",
        metavar="X,X",
        action="append",
        help="a row of parameter values, or NAME=X,NAME=X; give it once for each row",
    )
    parser.add_argument("--circuits", metavar="FILE", help="write the native ones as Cirq JSON")
    _add_budget_options(_add_sampling_options(parser))
    group = parser.add_argument_group("the tensor network, overriding the file")
    group.add_argument("--bond", metavar="N", help="the largest bond dimension")
    group.add_argument("--tolerance", metavar="ERROR", help="that of one Pauli string")
    group.add_argument("--max-seconds", metavar="T", help="the most work on one state")
    parser.add_argument("--dry-run", action="store_true", help=_DRY_RUN_HELP)


def _define_compile(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", metavar="PROBLEM.toml", help="a state needs none")
    parser.add_argument("state", nargs="?", metavar="STATE", help=_STATE_HELP)
    _add_problem_options(parser)
    parser.add_argument("--shots", metavar="N", help="for the estimate of device time")
    parser.add_argument("--circuits", "--out", metavar="FILE", help="write them as Cirq JSON")
    parser.add_argument("--save", metavar="FILE", help="write the plan")
    parser.add_argument("--overwrite", action="store_true", help="replace those files")


def _whole_or_auto(text: str) -> int | str:
    if text != "auto" and not text.strip().lstrip("+-").isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is no whole number, and not auto")
    return text if text == "auto" else int(text)


def _define_compress(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "circuit", metavar="CIRCUIT", help="OpenQASM, Cirq JSON, gates, or a saved result"
    )
    parser.add_argument(
        "--depth", metavar="N", type=_whole_or_auto, required=True, help="layers of CZs, or auto"
    )
    parser.add_argument(
        "--duration", metavar="T", type=float, help="the file is a Hamiltonian: fit exp(-iHT)"
    )
    parser.add_argument("--unitary", action="store_true", help="fit it on every input")
    parser.add_argument("--device", help="count the depth in its native gate")
    parser.add_argument("--conserve", help="number or parity")
    parser.add_argument("--bond", metavar="N", type=int, help="the largest bond dimension")
    parser.add_argument("--tolerance", metavar="X", type=float, help="stop at this infidelity")
    parser.add_argument("--effort", metavar="X", type=float, help="a factor on the work")
    parser.add_argument("--out", metavar="FILE", required=True, help="Cirq JSON, or a .qasm")
    parser.add_argument("--overwrite", action="store_true", help="replace that file")


def _define_calibrate(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", nargs="?", metavar="DEVICE|PROBLEM.toml")
    _add_problem_options(parser)
    _add_sampling_options(parser)
    parser.add_argument("--experiments", metavar="A,B", help="such as readout,t1,gates")
    parser.add_argument("--dry-run", action="store_true", help=_DRY_RUN_HELP)


def _define_devices(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", nargs="?", metavar="DEVICE", help="a name, a file or a folder")
    parser.add_argument("--gate", help=_GATE_HELP)
    parser.add_argument("--calibration", metavar="FILE", help="a saved calibration")
    parser.add_argument("--problem", metavar="PROBLEM.toml", help="show its layout")
    parser.add_argument("--out", metavar="FILE", help="draw into a .png, .pdf or .svg file")


def _define_plot(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folders", nargs="+", metavar="FOLDER")
    parser.add_argument("--out", metavar="FILE", help="by default, a PNG in the first folder")


# The options that commands share


def _add_problem_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        dest="settings",
        metavar="KEY=VALUE",
        action="append",
        help="override a key such as hamiltonian.field, or an argument of the verb, with TOML",
    )
    group = parser.add_argument_group("device, overriding the file")
    group.add_argument("--device", help="willow_pink, weber, rainbow, a device file, or none")
    group.add_argument("--gate", help=_GATE_HELP)
    group.add_argument("--strategy", help="auto, direct or hadamard")
    group.add_argument("--calibration", metavar="FILE", help="a saved calibration")
    group = parser.add_argument_group("Google's Quantum Engine")
    group.add_argument("--project", metavar="ID", help="the Google Cloud project")
    group.add_argument("--processor", metavar="ID")
    group.add_argument("--run-name", metavar="NAME")
    group.add_argument("--snapshot", metavar="ID")
    group.add_argument("--device-config", metavar="NAME")


def _add_sampling_options(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    parser.add_argument("--out", metavar="FOLDER", help="where the results go")
    parser.add_argument("--overwrite", action="store_true", help="replace what is in the folder")
    group = parser.add_argument_group("sampling, overriding the file")
    group.add_argument(
        "--backend",
        dest="kind",
        help="exact, tensor_network, virtual (noisy), noiseless, engine or offline",
    )
    group.add_argument("--offline", metavar="FOLDER", help="write jobs there, and read counts")
    group.add_argument("--format", help="that of those jobs: qasm3, qasm2 or cirq")
    group.add_argument("--bit-zero", metavar="SIDE", help="in their counts: left or right")
    group.add_argument("--shots", metavar="N", help="for one evaluation, such as 1e6")
    group.add_argument("--seed", metavar="N")
    group.add_argument("--job-shots", metavar="N", help="the most shots in one job")
    group.add_argument("--job-minutes", metavar="T", help="the longest that one job may take")
    group.add_argument("--circuit-microseconds", metavar="T", help="the longest circuit")
    group.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler to simulate on")
    return group


def _add_budget_options(group: argparse._ArgumentGroup) -> None:
    group.add_argument("--budget", metavar="N", help="the most shots for the whole run")
    group.add_argument("--time-budget", metavar="SECONDS", help="the most processor time, likewise")
    group.add_argument("--mitigation", help="auto, none, or a list such as readout,twirling")
