"""The true state of long_range(24) at t = 0.5 and the bond 32, beside TeNPy's two-site TDVP.

`python -m benchmarks.long_range`. Each method starts from H's couplings and from all-zeros, and is
timed in seconds of one processor. The reference is the whole vector of 2²⁴ amplitudes, evolved by
Suzuki's formula of fourth order. That takes 1.5 GB and about a minute.
"""

from __future__ import annotations

import functools
import itertools
import logging
import time
from collections.abc import Callable

import cirq
import numpy as np
import scipy.linalg
import tenpy
import threadpoolctl
from tenpy.tools.fit import fit_with_sum_of_exp

import vqs_cirq as vqs
from benchmarks.measure import table
from vqs_cirq.algorithms.compression.compressor import ECHO_CUTOFF_SHARE
from vqs_cirq.algorithms.compression.true_state import tolerance_rate
from vqs_cirq.simulators.tensors.integrators import real_time_integrator
from vqs_cirq.simulators.tensors.mps import Mps, Truncation

SITES = 24
EXPONENT = 1.5
DURATION = 0.5
BOND = 32

Tensors = list[np.ndarray]


def by_vqs(tolerance: float = 1e-5) -> Tensors:
    """Evolve the state as `evolve_compressed` does at this tolerance, with no fit."""
    model = vqs.ising(SITES, coupling=-1, field=-1, exponent=EXPONENT)
    hamiltonian = vqs.RealTime(model).hamiltonian.wired(cirq.LineQubit.range(SITES))
    evolution = real_time_integrator(hamiltonian, SITES, tolerance_rate(tolerance, DURATION))
    start = Mps.blank(SITES, Truncation(BOND, cutoff=ECHO_CUTOFF_SHARE * tolerance))
    return [tensor[:, :, 0] for tensor in evolution.advance(start, 0, DURATION).tensors]


def by_tenpy(steps: int, exponentials: int, least_value: float) -> Tensors:
    """Evolve it by TeNPy, with the power law as a sum of exponentials, which narrows H's bond."""
    site = tenpy.SpinHalfSite(conserve=None)
    lattice = tenpy.Chain(SITES, site, bc="open", bc_MPS="finite")
    terms = tenpy.CouplingModel(lattice)
    terms.add_onsite(-1, 0, "Sigmax")
    decays, weights = fit_with_sum_of_exp(lambda r: r**-EXPONENT, exponentials, SITES - 1)
    for decay, weight in zip(decays, weights, strict=True):
        terms.add_exponentially_decaying_coupling(-weight, decay, "Sigmaz", "Sigmaz")
    state = tenpy.MPS.from_lat_product_state(lattice, [["up"]])
    options = {
        "dt": DURATION / steps,
        "N_steps": steps,
        "trunc_params": {"chi_max": BOND, "svd_min": least_value, "trunc_cut": None},
        "lanczos_params": {"P_tol": 1e-12},
    }
    tenpy.TwoSiteTDVPEngine(state, tenpy.MPOModel(lattice, terms.calc_H_MPO()), options).run()
    tensors = [state.get_B(k, form="B") for k in range(SITES)]
    return [tensor.transpose(["vL", "p", "vR"]).to_ndarray() for tensor in tensors]


def reference(steps: int = 8) -> np.ndarray:
    """Return the state vector. The couplings are diagonal, and the field is a product of gates."""
    energies = np.zeros(1)
    for site in range(SITES):
        field = np.zeros(1)
        for distance in range(site, 0, -1):
            field = np.add.outer(field, np.array([-1, 1]) / distance**EXPONENT).ravel()
        energies = np.stack([energies + field, energies - field], axis=1).ravel()

    def turned(vector: np.ndarray, length: float) -> np.ndarray:
        gate = scipy.linalg.expm(1j * length * cirq.unitary(cirq.X))
        four_gates = functools.reduce(np.kron, [gate] * 4)
        for _ in range(SITES // 4):
            vector = vector.reshape(16, -1).T @ four_gates
        return vector.ravel()

    outer = 1 / (4 - 4 ** (1 / 3))
    lengths = [share * DURATION / steps for share in (outer, outer, 1 - 4 * outer, outer, outer)]
    phases = {length: np.exp(-1j * length * energies) for length in set(lengths)}
    vector = np.zeros(2**SITES, complex)
    vector[0] = 1
    for before, length in itertools.pairwise([0, *lengths * steps]):
        vector = turned(vector, (before + length) / 2)
        vector *= phases[length]
    return turned(vector, lengths[-1] / 2)


def amplitudes(tensors: Tensors) -> np.ndarray:
    """Return the vector of a matrix product state, from its two halves."""
    join = functools.partial(np.tensordot, axes=1)
    halves = (tensors[: SITES // 2], tensors[SITES // 2 :])
    return join(*(functools.reduce(join, half) for half in halves)).ravel()


def magnetisations(vector: np.ndarray) -> np.ndarray:
    """Return ⟨Z⟩ of the left half's sites. The right half mirrors them."""
    weights = (abs(vector.reshape(2 ** (SITES // 2), -1)) ** 2).sum(axis=1)
    return np.array(
        [weights.reshape(2**k, 2, -1).sum(axis=(0, 2)) @ [1, -1] for k in range(SITES // 2)]
    )


def compare(methods: dict[str, Callable[[], Tensors]], true: np.ndarray) -> None:
    """Print each method's time and errors."""
    rows = []
    for name, method in methods.items():
        began = time.process_time()
        tensors = method()
        seconds = time.process_time() - began
        vector = amplitudes(tensors)
        error = abs(magnetisations(vector) - magnetisations(true)).max()
        distance = np.sqrt(abs(1 - abs(np.vdot(true, vector)) ** 2))
        rows.append([name, seconds, max(map(len, tensors)), f"{error:.1e}", f"{distance:.1e}"])
    table("long_range(24)", ["method", "seconds", "bond", "largest error of ⟨Z⟩", "distance"], rows)


# TeNPy's steps, exponentials and least Schmidt value: the quickest of a scan at each accuracy.
SETTINGS = [(3, 4, 1e-7), (5, 5, 1e-8), (10, 6, 1e-6)]

if __name__ == "__main__":
    logging.disable(logging.WARNING)
    runs: dict[str, Callable[[], Tensors]] = {
        "vqs-cirq, default": by_vqs,
        "vqs-cirq, tolerance=1e-7": functools.partial(by_vqs, 1e-7),
    }
    for setting in SETTINGS:
        label = "TeNPy, {} steps, {} exponentials, svd_min={:g}".format(*setting)
        runs[label] = functools.partial(by_tenpy, *setting)
    with threadpoolctl.threadpool_limits(1):
        compare(runs, reference())
