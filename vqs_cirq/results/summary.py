"""The title and the facts that a `Result` shows when it is printed."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np

from vqs_cirq.results.curves import Curves
from vqs_cirq.support.qubits import decode_qubit

# How much a summary shows. Each is a judgement: the summary should fit on one screen.
_MOST_OBSERVABLES = 8
_MOST_QUBITS = 12
_MOST_STATES = 4


def summarise(result: Curves) -> tuple[str, dict[str, Any]]:
    """Return a title, and the facts that describe the run."""
    backend = result.metadata.get("backend", {})
    facts = {
        **_course(result),
        **_observables(result),
        **_accuracy(result),
        **_circuits(backend),
        **_cost(result.shots_by_use, backend),
        **_remarks(result),
    }
    is_sampled = any(result.shots_by_use.values())
    simulator = "a tensor network" if "tensor_network" in backend else "the exact backend"
    if result.metadata.get("of") == "true":
        return f"Result of the true states, method {result.metadata.get('method')}", facts
    where = backend.get("device") or ("a sampler" if is_sampled else simulator)
    return f"Result on {where}, method {result.metadata.get('method')}", facts


def _course(result: Curves) -> dict[str, Any]:
    times = result.times
    metadata = result.metadata
    facts: dict[str, Any] = {}
    if result.has_separate_rows:
        facts[f"{result.axis}s"] = len(times)
    else:
        facts[result.axis] = f"{times[0]:g} to {times[-1]:g}, {len(times)} outputs"
    if result.parameter_names:
        facts["parameters"] = len(result.parameter_names)
    if "given_parameters" in metadata:
        facts["first angles"] = "not the given ones, but better ones for the same state"
    if "hand_over" in metadata:
        facts["simulated classically"] = f"up to {metadata['hand_over']:g}"
    return facts


def _observables(result: Curves) -> dict[str, Any]:
    """Return each observable's last value, or its first few if no row is the final one."""
    facts: dict[str, Any] = {}
    for name, curve in list(result.expectations.items())[:_MOST_OBSERVABLES]:
        errors = result.expectation_errors[name]
        if result.has_separate_rows:
            label = f"⟨{name}⟩"
            text = _first_few(list(map(_with_error, curve, errors)), _MOST_STATES)
        else:
            label = f"final {name}"
            text = _with_error(curve[-1], errors[-1])
        if name in result.exact:
            text += f", at most {np.abs(curve - result.exact[name]).max():.2g} from exact"
        facts[label] = text
    if len(result.expectations) > _MOST_OBSERVABLES:
        facts["further observables"] = len(result.expectations) - _MOST_OBSERVABLES
    return facts


def _with_error(value: complex, error: float) -> str:
    return f"{value:.4f} ± {error:.4f}" if error else f"{value:.8g}"


def _first_few(texts: list[str], most: int) -> str:
    shown = ", ".join(texts[:most])
    return f"{shown}, …" if len(texts) > most else shown


def _accuracy(result: Curves) -> dict[str, Any]:
    metadata = result.metadata
    facts = {}
    if np.isfinite(result.residuals).all():
        facts["largest residual"] = f"{result.residuals.max():.3g}"
    if np.isfinite(result.error_bounds).all():
        facts["error bound"] = f"{result.error_bounds.max():.2g} in trace distance"
    if np.isfinite(result.error_estimates).all():
        facts["error estimate"] = f"{result.error_estimates.max():.2g} in trace distance"
    if np.isfinite(result.fidelities).all():
        facts["least fidelity"] = f"{result.fidelities.min():.6g}"
    if metadata.get("depths"):
        facts["depth"] = f"{max(metadata['depths'])} layers of {metadata.get('gate')}"
    if "converged" in metadata:
        facts["converged"] = "yes" if metadata["converged"] else "no"
    return facts


def _circuits(backend: Mapping[str, Any]) -> dict[str, Any]:
    facts = {}
    if backend.get("device") and backend.get("layout"):
        places = [
            f"{decode_qubit(logical)} on {decode_qubit(physical)}"
            for logical, physical in backend["layout"]
        ]
        facts["layout"] = _first_few(places, _MOST_QUBITS)
    if backend.get("circuits"):
        facts["circuits"] = (
            f"{backend['circuits']:,} for an evaluation, with up to "
            f"{backend.get('two_qubit_gates')} two-qubit gates"
        )
    if backend.get("mitigation_used"):
        facts["mitigation"] = ", ".join(backend["mitigation_used"])
    return facts


def _cost(shots_by_use: Mapping[str, int], backend: Mapping[str, Any]) -> dict[str, Any]:
    facts = {}
    total = sum(shots_by_use.values())
    if total:
        uses = ", ".join(f"{use} {shots:,}" for use, shots in shots_by_use.items())
        facts["shots"] = f"{total:,} ({uses})"
    if backend.get("processor_seconds"):
        duration = datetime.timedelta(seconds=round(backend["processor_seconds"]))
        facts["estimated processor time"] = str(duration)
    if backend.get("share_kept"):
        facts["shots kept by symmetry"] = f"{backend['share_kept']:.1%}"
    return facts


def _remarks(result: Curves) -> dict[str, Any]:
    facts = {}
    if result.warnings:
        facts["warning"] = " ".join(result.warnings)
    notes = [note for note in result.metadata.get("notes", ()) if note not in result.warnings]
    if notes:
        facts["note"] = " ".join(map(str, notes))
    return facts
