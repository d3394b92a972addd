"""Calibration, and bars on faulty chips. Name some of: coverage, apart, drift, willow, xeb."""

from __future__ import annotations

import dataclasses
import sys
import time
import warnings
from collections.abc import Iterable
from typing import Any

import cirq
import numpy as np
from cirq.experiments import random_quantum_circuit_generation as generation
from cirq.experiments import xeb_fitting, xeb_sampling

import vqs_cirq as vqs
from benchmarks import chips, workloads
from benchmarks.measure import table, timed
from vqs_cirq.hardware.calibration.values import QUANTITIES

# The constants were tuned on the chips from 1000 on.
CHIPS = range(100)
SHARES = ["within one", "within two", "beyond three"]
WORKLOADS = (workloads.ising(3, 2), workloads.ising(4, 2), workloads.hardware_efficient(3, 2))


def scores(workload: workloads.Workload, backend: vqs.Sampled, seed: int) -> np.ndarray:
    """The error of each measured entry of M and V, in error bars."""
    found, exact = (
        vqs.equation(*workload, workload.angles(seed), backend=b) for b in (backend, None)
    )
    upper = np.triu_indices(len(exact.vector))
    errors = np.append((found.matrix - exact.matrix)[upper], found.vector - exact.vector)
    bars = np.append(found.matrix_error[upper], found.vector_error)
    return np.abs(errors[bars > 0]) / bars[bars > 0]


def shares(found: Iterable[np.ndarray]) -> list[float]:
    """The shares within one and two error bars, and beyond three."""
    joined = np.concatenate(list(found))
    return [float(np.mean(own)) for own in (joined <= 1, joined <= 2, joined > 3)]


def coverage(seeds: Iterable[int] = CHIPS) -> None:
    """M and V on random virtual chips, whose errors the compiler is not told."""
    found: dict[tuple[str, float], list[np.ndarray]] = {}
    for seed in seeds:
        gate, shots = "sqrt_iswap" if seed % 5 == 4 else "cz", (1e6, 1e7)[seed % 2]
        sampler = vqs.virtual_sampler(chips.random_chip(seed, gate=gate), seed=seed)
        backend = vqs.Sampled(sampler, chips.clean_chip(gate=gate), shots=shots, seed=seed)
        found.setdefault((gate, shots), []).append(scores(WORKLOADS[seed % 3], backend, seed))
    rows = [[*key, len(own), *shares(own)] for key, own in sorted(found.items())]
    every = [own for group in found.values() for own in group]
    rows.append(["all", "", len(every), *shares(every)])
    table("Entries of M and V on random chips", ["gate", "shots", "chips", *SHARES], rows)


def apart(seeds: Iterable[int] = range(20)) -> None:
    """The same on Cirq's density matrix, which shares no code with the virtual device."""
    found = [
        scores(
            workloads.ising(2, 2),
            vqs.Sampled(chips.Faulty.random(seed), chips.clean_chip(1, 3), shots=1e6, seed=seed),
            seed,
        )
        for seed in seeds
    ]
    table("Entries of M and V on Cirq's density matrix", SHARES, [shares(found)])


def drift(seeds: Iterable[int] = range(5)) -> None:
    """A quench of 20 steps on chips whose errors grow, as ⟨Z⟩ against the state at the same θ."""
    workload, rows = workloads.ising(3, 2), []
    observables = {f"z{k}": f"Z{k}" for k in range(3)}
    for growth in (0, 0.02, 0.1):
        found, again, named, blamed = [], 0, 0, 0
        for seed in seeds:
            chip = dataclasses.replace(chips.random_chip(seed), drift=growth)
            backend = vqs.Sampled(
                vqs.virtual_sampler(chip, seed=seed), chips.clean_chip(), shots=1e6, seed=seed
            )
            options = {"duration": 0.5, "dt": 0.025, "method": "euler", "observables": observables}
            result = vqs.evolve(*workload, workload.zeros, backend=backend, **options)
            true = vqs.measure(result, observables, backend=vqs.Exact()).expectations
            found += [
                abs(result.expectations[k] - true[k]) / result.measurement_errors[k] for k in true
            ]
            again += result.metadata["backend"].get("recalibrations", 0)
            named += any("drifted" in sentence for sentence in result.warnings)
            blamed += any("ansatz" in sentence for sentence in result.warnings)
        rows.append([growth, *shares(found), again, named, blamed])
    header = ["growth per 10⁶ shots", *SHARES, "recalibrations", "drift named", "ansatz blamed"]
    table("⟨Z⟩ on chips that drift", header, rows)


def misses(found: vqs.Calibration, chip: vqs.Device, name: str) -> np.ndarray:
    """Each value of a quantity less the chip's own, and its error bar, as two columns."""
    rows = [
        [value - chips.true_value(chip, name, part), error]
        for part, (value, error) in found.values(name).items()
    ]
    return np.array(rows).T


def willow() -> None:
    """All of Willow, with planted errors, in 2,000,000 shots."""
    published = vqs.load_device("willow_pink")
    chip = chips.planted(published, 0)
    found = vqs.calibrate(vqs.virtual_sampler(chip, seed=0), published, shots=2e6)
    rows = []
    for name in (
        "phi",
        "theta",
        "zeta",
        "gamma",
        "pauli",
        "zz",
        "over_rotation",
        "error",
        "t1",
        "t2",
        "one",
    ):
        errors, bars = misses(found, chip, name)
        rows.append(
            [
                QUANTITIES[name].label,
                float(np.sqrt(np.mean(errors**2))),
                *shares([abs(errors) / bars]),
            ]
        )
    title = f"Willow in {found.shots:,} shots; the analysis takes {timed(found.analysed)[1]:.0f} s"
    table(title, ["quantity", "rms error", *SHARES], rows)


def xeb(count: int = 3) -> None:
    """Cirq's XEB fit on some of those couplers. Each has a layer's quarter of all shots."""
    chip = chips.planted(vqs.load_device("willow_pink"), 0)
    library = generation.generate_library_of_2q_circuits(
        10, cirq.CZ, max_cycle_depth=60, random_state=0
    )
    depths, errors, start = np.array([3, 10, 30, 60]), [], time.perf_counter()
    options = xeb_fitting.XEBPhasedFSimCharacterizationOptions(
        characterize_chi=False,
        theta_default=0,
        zeta_default=0,
        chi_default=0,
        gamma_default=0,
        phi_default=np.pi,
    )
    for pair in sorted(chip.couplers)[:: len(chip.couplers) // count][:count]:
        circuits: Any = [
            own.transform_qubits(dict(zip(cirq.LineQubit.range(2), pair, strict=True)))
            for own in library
        ]
        sampler = vqs.virtual_sampler(chip, seed=0)
        sampled = xeb_sampling.sample_2q_xeb_circuits(
            sampler, circuits, depths, repetitions=12_500, progress_bar=None
        )
        free = [
            xeb_fitting.parameterize_circuit(own, options, cirq.GateFamily(cirq.CZ))
            for own in circuits
        ]
        fit = xeb_fitting.characterize_phased_fsim_parameters_with_xeb(
            sampled, free, depths, options, xatol=3e-4, fatol=1e-4, verbose=False
        )
        errors.append(fit.final_params[pair]["phi"] - np.pi - chip.couplers[pair].phi_error)
    row = [count, float(np.sqrt(np.mean(np.square(errors)))), (time.perf_counter() - start) / count]
    table("Cirq's XEB fit", ["couplers", "rms error of φ", "seconds for each"], [row])


SECTIONS = {"coverage": coverage, "apart": apart, "drift": drift, "willow": willow, "xeb": xeb}

if __name__ == "__main__":
    warnings.simplefilter("ignore", vqs.AnsatzWarning)
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
