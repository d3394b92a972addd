"""A long chain's ground state is found by DMRG here, and a brick circuit is fitted to it."""

from __future__ import annotations

import dataclasses
from pathlib import Path

import numpy as np

from vqs_cirq.backend.description import Description
from vqs_cirq.checkpoints.folder import open_checkpoint
from vqs_cirq.checkpoints.identity import Identity
from vqs_cirq.solve.compression.compressor import Compressor
from vqs_cirq.solve.compression.report import FittedState, make_result
from vqs_cirq.solve.compression.sources import Source
from vqs_cirq.solve.ground.report import minimum_of
from vqs_cirq.solve.ground.target import SearchOptions, Target
from vqs_cirq.solve.measure import measure
from vqs_cirq.solve.minima.minimum import Minimum
from vqs_cirq.support.errors import VqsError
from vqs_cirq.support.kernels import threads
from vqs_cirq.tensors import dmrg
from vqs_cirq.tensors.mps import Mps

# Beyond so many qubits, a Hamiltonian whose terms span at most the second number is a long chain.
_LONG, _SPAN = 24, 8
_DEPTH = 45
# What a circuit lacks of the ground state lies about this many times H's scale above it.
_EXCITATION = 4
# DMRG ends once a sweep gains less than this share of the tolerance.
_SWEEP_SHARE = 0.01


def is_long_chain(target: Target) -> bool:
    """Tell whether a matrix product state suits the search better than growth does."""
    spans = (max(own.letters) - min(own.letters) for own in target.terms if own.support)
    is_local = np.quantile([0, *spans], 0.9) <= _SPAN and len(target.qubits) > _LONG
    return bool(is_local) and not target.filling


def compressed_minimum(target: Target, options: SearchOptions) -> Minimum:
    """Return the circuit of at most the given depth that is nearest to the ground state."""
    if target.filling:
        raise VqsError(
            "A search at a given depth takes neither electrons nor spin. Leave depth out, or "
            "choose the filling by a chemical potential."
        )
    problem, checkpoint, backend = target.stated, options.checkpoint, options.chosen_backend
    depth = _DEPTH if options.depth is None else options.depth
    tolerance = min(target.tolerance / target.scale / _EXCITATION, 0.01)
    source, terms = Source.of(problem.ansatz), (list(own.letters) for own in target.terms)
    compressor = Compressor.of(source, terms, depth, options.chip, tolerance=tolerance)
    qubits, truncation = compressor.source.qubits, compressor.truncation
    sites = {problem.system.index(qubit): site for site, qubit in enumerate(qubits)}
    observed = {"energy": target.operator(target.terms), **(options.observables or {})}
    strings = ((string.relabelled(sites), c.real) for string, c in target.terms.items())
    wired, operator = problem.wired(observed), dmrg.operator_tensors(strings, len(qubits))
    with open_checkpoint(checkpoint) as saved, threads.single_blas:
        own = compressor.settings | {"energy's tolerance": target.tolerance}
        saved.claim(Identity("ground_state", Description(), own, problem, wired))
        # A random start has a part in every symmetry sector.
        pairs = np.random.default_rng(0).normal(size=(len(qubits), 1, 2, 1, 1))
        true = Mps(list(pairs), truncation._replace(cutoff=min(truncation.cutoff, 1e-9)))
        energies = list(dmrg.sweeps(true, operator, _SWEEP_SHARE * target.tolerance))
        compressor = dataclasses.replace(compressor, source=Source(qubits, state=true))
        fitted, bricks = compressor.first(saved, options.progress)
        found = compressor.finished(bricks, fitted)
        variance = dmrg.moments(found.state.truncated(truncation), operator)[1]
        on_chain = {name: own.relabelled(sites) for name, own in wired.items()}
        output = FittedState.of(found, true, 0.0, on_chain, 0.0)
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
    metadata = result.metadata | {"converged": not warnings}
    result = dataclasses.replace(result, warnings=warnings, metadata=metadata)
    if backend.capabilities.shot_noise:
        jobs = checkpoint and Path(checkpoint, "measured")
        result = measure(result, observed, backend=backend, checkpoint=jobs)
    size = f"at the depth {len(found.circuit) // 2}"
    return minimum_of(result, found.circuit, np.zeros(0), size, variance=variance)
