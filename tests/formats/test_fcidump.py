"""Random FCIDUMP files, against PySCF's reader and its full CI."""

import itertools
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import ao2mo, fci
from pyscf.tools import fcidump

import vqs_cirq as vqs

SEEDS = st.integers(0, 10**6)


def integrals(random, count):
    one, factors = (
        a + a.swapaxes(-1, -2)
        for a in (random.normal(size=(count, count)), random.normal(size=(3, count, count)))
    )
    return one, np.einsum("aij,akl->ijkl", factors, factors) / 8


def levels(operator):
    """The spectrum of the operator's matrix among the states with its electrons."""
    matrix = operator.pauli_sum().matrix(operator.qubits())
    bits = np.array(list(itertools.product((0, 1), repeat=len(operator.qubits()))))
    kept = (bits.reshape(len(bits), -1, 2).sum(axis=1) == operator.electrons).all(axis=1)
    return np.linalg.eigvalsh(matrix[np.ix_(kept, kept)])


def line(value, *orbitals):
    return f"{value:.14e} " + " ".join(str(k + 1) for k in (*orbitals, -1, -1, -1, -1)[:4])


def listed(table):
    return [line(table[tuple(k)], *k) for k in np.argwhere(abs(table) > 1e-12)]


def loaded(folder, header, lines, **options):
    (folder / "f").write_text("\n".join([header, *lines]) + "\n")
    return vqs.load_operator(folder / "f", **options)


@settings(max_examples=30)
@given(SEEDS, st.integers(-9, 6))
def test_a_file_is_read_as_pyscf_reads_it(tmp_path, seed, decades):
    random, path = np.random.default_rng(seed), str(tmp_path / "f")
    count, scale = int(random.integers(1, 4)), 10.0**decades
    up, down = sorted(random.integers(0, count + 1, 2).tolist(), reverse=True)
    one, two = (scale * table for table in integrals(random, count))
    packed = ao2mo.restore((1, 4, 8)[seed % 3], two, count)
    fcidump.from_integrals(path, one, packed, count, up + down, scale, up - down, tol=0)
    theirs = fcidump.read(path, verbose=False)
    matrix = fci.direct_spin1.pspace(theirs["H1"], theirs["H2"], count, (up, down), np=99)[1]
    header, body = (tmp_path / "f").read_text().split("&END\n")
    if seed % 2:
        header = "! From a run / with comments\n" + header.lower().replace(",\n", " ! note\n")
        rows = [row.split() for row in body.replace("e", "D").splitlines()]
        turned = [
            [v, j, i, *rest] if j != "0" and random.random() < 0.5 else [v, i, j, *rest]
            for v, i, j, *rest in rows
        ]
        body = "\n".join(", ".join(turned[k]) for k in random.permutation(len(rows)))
    found = levels(loaded(tmp_path, header + "/", [body]))
    np.testing.assert_allclose(
        found, np.linalg.eigvalsh(matrix) + theirs["ECORE"], atol=1e-6 * scale
    )


@pytest.mark.parametrize("writer", ["Molpro", "Psi4"])
@pytest.mark.parametrize("frozen", [False, True])
def test_unrestricted_orbitals_give_the_same_levels(writer, frozen, tmp_path):
    random, count = np.random.default_rng(2), 3
    one, two = integrals(random, count)
    one += np.diag([-30, 0, 0])
    header = "&FCI NORB={},NELEC=5,MS2=1,{} &END"
    options = {"frozen": [0]} if frozen else {}
    expected = levels(
        loaded(tmp_path, header.format(3, ""), [*listed(two), *listed(one), line(0.5)], **options)
    )
    turns = [np.eye(count), np.eye(count)]
    for turn in turns:
        turn[frozen:, frozen:] = np.linalg.qr(random.normal(size=(count - frozen,) * 2))[0]
    ones = [turn.T @ one @ turn for turn in turns]
    twos = {
        (s, t): np.einsum("pqrs,pi,qj,rk,sl", two, *[turns[s]] * 2, *[turns[t]] * 2)
        for s, t in ((0, 0), (1, 1), (0, 1))
    }
    if writer == "Molpro":
        lines = [row for table in (*twos.values(), *ones) for row in (*listed(table), line(0))]
        found = loaded(tmp_path, header.format(3, "IUHF=1"), [*lines, line(0.5)], **options)
    else:
        wide_one, wide_two = np.zeros((6, 6)), np.zeros((6,) * 4)
        for (s, t), table in twos.items():
            wide_one[s::2, s::2], wide_two[s::2, s::2, t::2, t::2] = ones[s], table
        found = loaded(
            tmp_path,
            header.format(6, "UHF=.TRUE."),
            [*listed(wide_two), *listed(wide_one), line(0.5)],
            **options,
        )
    np.testing.assert_allclose(levels(found), expected, atol=1e-7)


@pytest.mark.parametrize("sites", [3, 4])
@pytest.mark.parametrize("is_packed", [False, True])
def test_complex_orbitals_are_refused(sites, is_packed, tmp_path):
    waves = np.exp(2j * np.pi * np.outer(range(sites), range(sites)) / sites) / np.sqrt(sites)
    two = 4 * np.einsum("si,sj,sk,sl->ijkl", waves.conj(), waves, waves.conj(), waves).real
    for i, j, k, m in np.ndindex(two.shape):
        two[i, j, k, m] *= not is_packed or (i, j, k, m) >= max(
            (j, i, m, k), (k, m, i, j), (m, k, j, i)
        )
    one = np.diag(-2 * np.cos(2 * np.pi * np.arange(sites) / sites))
    with pytest.raises(vqs.VqsError, match="complex"):
        loaded(tmp_path, f"&FCI NORB={sites},NELEC=2 /", [*listed(two), *listed(one), line(0)])


def test_a_file_with_no_core_energy_may_be_cut_short(tmp_path):
    lines = [line(4, k, k, k, k) for k in (0, 1)] + [line(-1, 1, 0)]
    with pytest.warns(vqs.InputWarning, match="cut short"):
        found = loaded(tmp_path, "&FCI NORB=2,NELEC=2 /", lines)
    assert levels(found)[0] == pytest.approx(2 - np.sqrt(8))
    with pytest.raises(vqs.VqsError, match="cut short"):
        loaded(tmp_path, "&FCI NORB=2,NELEC=2 /", lines[:2])


@pytest.mark.slow
def test_a_large_file_takes_the_memory_of_its_active_space(tmp_path):
    count, random = 44, np.random.default_rng(0)
    one, two = integrals(random, count)
    one, two = one / 10 + np.diag(np.arange(count)), two / 100
    fcidump.from_integrals(
        str(tmp_path / "f"), one, ao2mo.restore(8, two, count), count, 6, 0.0, float_format=" %.22e"
    )
    assert (tmp_path / "f").stat().st_size > 21e6
    vqs.fermi_hubbard(2), vqs.load_operator("examples/lih.fcidump", frozen=[0], active=[1])
    tracemalloc.start()
    found = vqs.load_operator(tmp_path / "f", frozen=[0, 1], active=[2, 3, 7])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    core, kept = slice(2), np.ix_(*[[2, 3, 7]] * 4)
    field = 2 * np.einsum("ijcc->ij", two[:, :, core, core]) - np.einsum(
        "iccj->ij", two[:, core, core]
    )
    matrix = fci.direct_spin1.pspace(
        (one + field)[np.ix_(*[[2, 3, 7]] * 2)], two[kept], 3, (1, 1), np=99
    )[1]
    np.testing.assert_allclose(
        levels(found),
        np.linalg.eigvalsh(matrix) + np.trace((2 * one + field)[core, core]),
        atol=1e-6,
    )
    assert peak < 8 * (2 * count) ** 4 / 10


def test_the_filled_orbitals_need_not_come_first(tmp_path):
    lines = [*listed(np.diag([0.5, -1, 2, -3])), line(0)]
    assert loaded(tmp_path, "&FCI NORB=4,NELEC=3,MS2=1 /", lines).hartree_fock == [2, 6, 7]
    assert loaded(
        tmp_path, "&FCI NORB=4,NELEC=4 /", lines, frozen=[3], active=[0, 1]
    ).hartree_fock == [2, 3]
