"""A long chain's ground state is found by DMRG here, and a brick circuit is fitted to it."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import cirq
import numpy as np
import scipy.optimize

from vqs_cirq.backend.description import Description
from vqs_cirq.backend.protocol import Backend, Progress
from vqs_cirq.checkpoints.folder import open_checkpoint
from vqs_cirq.checkpoints.identity import Identity
from vqs_cirq.hardware.device import Device
from vqs_cirq.model.ansatz import Ansatz
from vqs_cirq.model.dynamics import ImaginaryTime
from vqs_cirq.model.operators.forms import OperatorLike
from vqs_cirq.solve.compression.compressor import Compressor
from vqs_cirq.solve.compression.report import Output, make_result
from vqs_cirq.solve.compression.sources import Source
from vqs_cirq.solve.ground.target import Target
from vqs_cirq.solve.measure import measure
from vqs_cirq.solve.minima.minimum import Minimum
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.files import PathLike
from vqs_cirq.support.kernels import threads
from vqs_cirq.symbolic.problem import Problem
from vqs_cirq.tensors import dmrg
from vqs_cirq.tensors.mps import Mps

# Beyond so many qubits, a Hamiltonian whose terms span at most the second number is a long chain.
_LONG, _SPAN = 24, 8
DEFAULT_DEPTH = 45
# What a circuit lacks of the ground state lies about this many times H's scale above it.
_EXCITATION = 4
# DMRG ends once a sweep gains less than this share of the tolerance.
_SWEEP_SHARE = 0.01


def is_long_chain(target: Target) -> bool:
    """Tell whether a matrix product state suits the search better than growth does."""
    spans = (max(own.letters) - min(own.letters) for own in target.terms if own.support)
    is_local = np.quantile([0, *spans], 0.9) <= _SPAN and len(target.qubits) > _LONG
    return bool(is_local) and not target.filling


def compressed_minimum(
    target: Target,
    depth: int,
    device: Device | None,
    backend: Backend,
    observables: Mapping[str, OperatorLike],
    checkpoint: PathLike | None,
    progress: Progress | None,
) -> Minimum:
    """Return the circuit of at most this depth that is nearest to the ground state."""
    if target.filling:
        raise VqsError(
            "A search at a given depth takes neither electrons nor spin. Leave depth out, or "
            "choose the filling by a chemical potential."
        )
    hamiltonian, blank = target.operator(target.terms), cirq.Circuit(cirq.I.on_each(target.qubits))
    terms, tolerance = (list(own.letters) for own in target.terms), target.tolerance / target.scale
    compressor = Compressor.of(
        Source.of(blank), terms, depth, device, tolerance=min(tolerance / _EXCITATION, 0.01)
    )
    qubits, problem = (
        compressor.source.qubits,
        Problem(Ansatz(blank), ImaginaryTime(hamiltonian), "mclachlan"),
    )
    sites = {problem.system.index(qubit): site for site, qubit in enumerate(qubits)}
    observed = {"energy": hamiltonian, **observables}
    wired = problem.wired(observed)
    operator = dmrg.operator_tensors(
        ((p.relabelled(sites), c.real) for p, c in target.terms.items()), len(qubits)
    )
    with open_checkpoint(checkpoint) as saved, threads.single_blas:
        saved.claim(Identity("ground_state", Description(), compressor.settings, problem, wired))
        # A random start has a part in every symmetry sector.
        pairs = np.random.default_rng(0).normal(size=(len(qubits), 1, 2, 1, 1))
        true = Mps(
            list(pairs),
            compressor.truncation._replace(cutoff=min(compressor.truncation.cutoff, 1e-9)),
        )
        energies = list(dmrg.sweeps(true, operator, _SWEEP_SHARE * target.tolerance))
        compressor = dataclasses.replace(compressor, source=Source(qubits, state=true))
        fitted, bricks = compressor.first(saved, progress)
        found = compressor.finished(bricks, fitted)
        variance = dmrg.moments(found.state.truncated(compressor.truncation), operator)[1]
        on_chain = {name: own.relabelled(sites) for name, own in wired.items()}
        output = Output.of(found, true, 0.0, on_chain, 0.0)
        saved.finish()
    result = make_result(compressor, problem, wired, np.zeros(1), [output])
    excess = float(output.values[0].real) - energies[-1]
    warnings: tuple[str, ...] = ()
    if excess > target.tolerance or true.lost > 10 * compressor.fitter.tolerance:
        warnings = (
            f"At the depth {len(found.circuit) // 2} the energy lies {excess:.2g} above DMRG's "
            f"{energies[-1]:.8g}, whose bond dimension is {true.bond}, and the fidelity to that "
            f"state is {found.fidelity:.4g}. Raise depth or tolerance.",
        )
    result = dataclasses.replace(
        result, warnings=warnings, metadata=result.metadata | {"converged": not warnings}
    )
    if backend.capabilities.shot_noise:
        jobs = checkpoint and Path(checkpoint, "measured")
        result = measure(result, observed, backend=backend, checkpoint=jobs)
    energy, error = (
        float(result.expectations["energy"][0]),
        float(result.expectation_errors["energy"][0]),
    )
    message = " ".join(warnings) or f"Converged, at the depth {len(found.circuit) // 2}."
    report = scipy.optimize.OptimizeResult(fun=energy, success=not warnings, message=message)
    facts: dict[str, Any] = {
        "converged": not warnings,
        "variance": variance,
        "warnings": warnings,
        "result": result,
    }
    return Minimum(energy, error, np.zeros(0), found.circuit, result.shots, report, **facts)
