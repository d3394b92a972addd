"""Molecules in STO-3G from PySCF, as FCIDUMP files in three orders, with their full CI."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pyscf import ao2mo, fci, gto, mcscf, scf
from pyscf.tools import fcidump

ORDERS = ("energy", "symmetry", "shuffled")


class Molecule(NamedTuple):
    """`frozen` orbitals are filled, and the next `active` ones are kept. `ms2` is the file's."""

    name: str
    atoms: str
    frozen: int = 0
    active: int = 6
    charge: int = 0
    spin: int = 0
    ms2: int | None = None


def _chain(symbols: Sequence[str], bond: float) -> str:
    return "; ".join(f"{symbol} 0 0 {k * bond}" for k, symbol in enumerate(symbols))


def _ring(count: int, side: float) -> str:
    points = side / 2 / np.sin(np.pi / count) * np.exp(2j * np.pi * np.arange(count) / count)
    return "; ".join(f"H {point.real:.10f} {point.imag:.10f} 0" for point in points)


def _bent(centre: str, bond: float, degrees: float) -> str:
    y, z = bond * np.sin(np.radians(degrees / 2)), bond * np.cos(np.radians(degrees / 2))
    return f"{centre} 0 0 0; H 0 {y} {z}; H 0 {-y} {z}"


def _linear(symbols: str, *bonds: float, note: str = "", **fields: int) -> list[Molecule]:
    atoms = symbols.split()
    name = f"H{len(atoms)}" if set(atoms) == {"H"} else "".join(atoms)
    return [Molecule(f"{name}{note} {bond} Å", _chain(atoms, bond), **fields) for bond in bonds]


# Every third one, from the first, was used to choose the constants.
MOLECULES = [
    *_linear("H H", 0.74, 3.0),
    *_linear("H H", 1.06, note="+", charge=1, spin=1),
    *_linear("H H H", 1.0, 2.2, spin=1),
    *_linear("H H H H", 0.9, 2.0, 3.0),
    *(Molecule(f"H4 square {side} Å", _ring(4, side)) for side in (1.0, 1.5, 2.5)),
    *_linear("H H H H H", 1.0, 2.0, spin=1),
    *_linear("H H H H H H", 0.9, 1.5, 2.5, 3.0),
    *(Molecule(f"H6 ring {side} Å", _ring(6, side)) for side in (1.0, 2.0)),
    *_linear("Li H", 1.6, 3.0, 4.5),
    *_linear("Be H", 1.34, 2.8, spin=1),
    *_linear("H Be H", 1.33, 3.0, frozen=1),
    *_linear("B H", 1.23, 3.0),
    *_linear("N H", 1.04, 2.2, note=", MS2=0", spin=2, ms2=0),
    *_linear("O H", 0.97, 2.0, spin=1),
    *_linear("F H", 0.92, 2.5),
    *(Molecule(f"H2O {r} Å", _bent("O", r, 104.5), frozen=1) for r in (0.96, 1.8, 2.6)),
    *(
        Molecule(f"CH2, MS2=0 {r} Å", _bent("C", r, 134), frozen=1, spin=spin, ms2=0)
        for r, spin in ((1.08, 0), (1.9, 2))
    ),
    Molecule("NH2 1.02 Å", _bent("N", 1.02, 103), frozen=1, spin=1),
    *_linear("N N", 1.1, 1.6, 2.0, 2.8, frozen=4),
    *_linear("O O", 1.21, 2.0, frozen=4, spin=2),
    *_linear("O O", 1.21, note=", MS2=0", frozen=4, spin=2, ms2=0),
    *_linear("C C", 1.24, 2.0, frozen=3),
    *_linear("C O", 1.13, 2.2, frozen=4),
]
LARGER = [
    *(Molecule(f"H2O, 14 qubits {r} Å", _bent("O", r, 104.5), active=7) for r in (0.96, 2.0)),
    *_linear("N N", 1.1, 2.0, note=", 16 qubits", frozen=2, active=8),
]


def write(molecule: Molecule, order: str, path: Path) -> float:
    """Write the FCIDUMP, and return the lowest root of full CI over all symmetries."""
    options = {"charge": molecule.charge, "spin": molecule.spin, "symmetry": True, "verbose": 0}
    system = gto.M(atom=molecule.atoms, basis="sto-3g", **options)
    mean_field = scf.RHF(system).run()
    count = min(molecule.active, system.nao - molecule.frozen)
    electrons = system.nelectron - 2 * molecule.frozen
    space = mcscf.CASCI(mean_field, count, electrons)
    (one, core), two = space.get_h1eff(), ao2mo.restore(1, space.get_h2eff(), count)
    kinds = np.broadcast_to(getattr(mean_field.mo_coeff, "orbsym", 0), system.nao)
    places = {
        "energy": np.arange(count),
        "symmetry": np.argsort(kinds[molecule.frozen :][:count] % 10, kind="stable"),
        "shuffled": np.random.default_rng(list(molecule.name.encode())).permutation(count),
    }[order]
    one, two = one[np.ix_(places, places)], two[np.ix_(*[places] * 4)]
    ms2 = molecule.spin if molecule.ms2 is None else molecule.ms2
    fcidump.from_integrals(str(path), one, two, count, electrons, core, ms2)
    # Davidson's method keeps its guess's symmetry, so the whole matrix is diagonalised.
    filling = (electrons + ms2) // 2, (electrons - ms2) // 2
    matrix = fci.direct_spin1.pspace(one, two, count, filling, np=10**6)[1]
    return float(np.linalg.eigvalsh(matrix)[0] + core)
