"""Random operators of QuTiP and OpenFermion, against those libraries' own matrices."""

import itertools

import cirq
import numpy as np
import openfermion
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st

import vqs_cirq as vqs
from tests.model.operators.test_operators import dense
from tests.zoo import q
from vqs_cirq.model.dynamics import at_output_times

SEEDS = st.integers(0, 10**6)
TIMES = np.linspace(0, 1, 7)
FUNCTIONS = (
    "sin np.cos erf tanh np.exp abs real conj norm spe.erfc np.sinc np.sign np.floor np.square"
)
TEXTS = st.recursive(
    st.sampled_from(
        ["t", "0.25", "2", "pi", "np.pi", "1e-1", "0.5j", "(t > 0.5)", "(0.2 < t <= 0.6)"]
    ),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner),
        st.builds("{}(real({}))".format, st.sampled_from(FUNCTIONS.split()), inner),
        st.builds("-{}**2".format, inner),
        st.builds("{}/4*t".format, inner),
        st.builds("({} if t < 0.4 or t > 0.8 else {})".format, inner, inner),
        st.builds("np.where(t % 0.3 > 0.1, {}, np.heaviside(t - 0.5, 1))".format, inner),
    ),
    max_leaves=5,
)
COEFFICIENTS = st.one_of(
    TEXTS,
    st.sampled_from([0.5, 2j, np.sin, lambda t: 1 + t, lambda t, args: t * t, np.cos(5 * TIMES)]),
)


@pytest.fixture(autouse=True)
def no_compiler(monkeypatch):
    monkeypatch.setitem(qutip.settings.compile.options, "use_cython", False)


def random_qobj(random):
    return qutip.Qobj(
        random.normal(size=(4, 4)) + 1j * random.normal(size=(4, 4)), dims=[[2, 2]] * 2
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::FutureWarning")
@settings(max_examples=150)
@given(SEEDS, st.lists(st.one_of(st.none(), COEFFICIENTS), min_size=1, max_size=3), st.booleans())
def test_qutips_lists(seed, coefficients, is_bare):
    random = np.random.default_rng(seed)
    stated = [random_qobj(random) if c is None else [random_qobj(random), c] for c in coefficients]
    stated = stated[0] if is_bare else stated
    theirs = qutip.QobjEvo(stated, tlist=TIMES)
    for source in (stated, theirs):
        (ours,) = at_output_times(vqs.Lindblad(0, [source]), TIMES).jump_operators
        for time in (0.0, 0.33, 0.57, 0.9):
            expected = theirs(time).full()
            np.testing.assert_allclose(
                dense(ours, q[:2], time), expected, atol=1e-9 * (1 + abs(expected).max())
            )


@settings(max_examples=10)
@given(SEEDS, st.sampled_from(["cos(t)", "0.5", "np.sqrt(1 + t)"]), st.booleans())
def test_qutips_superoperators(seed, text, as_list):
    random = np.random.default_rng(seed)
    H, drive = (o + o.dag() for o in (random_qobj(random), random_qobj(random)))
    jump, state = random_qobj(random), qutip.rand_dm([2, 2], seed=seed)
    stated = qutip.liouvillian(qutip.QobjEvo([H, [drive, text]]), [qutip.QobjEvo([jump, text])])
    if as_list:
        stated = [qutip.liouvillian(H), [qutip.lindblad_dissipator(jump), text]]
    expected = qutip.vector_to_operator(
        qutip.QobjEvo(stated)(0.7) * qutip.operator_to_vector(state)
    )
    triples = vqs.expand_generator(vqs.Superoperator(stated), 0.7)
    found = sum(
        g * s.matrix(q[:2]) @ state.full() @ t.matrix(q[:2]).conj().T for g, s, t in triples
    )
    np.testing.assert_allclose(found, expected.full(), atol=1e-10)


def test_constant_texts_and_arrays_evolve_as_in_qutip():
    options = {"duration": 1, "dt": 0.25, "observables": {"z": qutip.sigmaz()}, "threshold": 1e-5}
    times = np.linspace(0, 1, 5)
    for start, dynamics, last in [
        ("0", vqs.RealTime([qutip.sigmax(), "0.25"]), np.cos(0.5)),
        ("0", vqs.RealTime([[qutip.sigmax(), times**2]]), np.cos(2 / 3)),
        ("0", vqs.RealTime([[qutip.sigmax(), (2 * times, 4 * times**2)]]), np.cos(2 / 3)),
        ("0", vqs.RealTime([qutip.sigmax(), "(t > 0.5)"]), np.cos(1)),
        ("1", vqs.Lindblad(None, [[qutip.destroy(2), "0.5"]]), 1 - 2 * np.exp(-0.25)),
    ]:
        assert vqs.evolve_adaptive(start, dynamics, **options).expectations["z"][
            -1
        ] == pytest.approx(last, abs=2e-3)


@pytest.mark.parametrize(
    "text",
    [
        "cos(w*t)",
        "__import__('os')",
        "np.load('x')",
        "t.__class__",
        "np.sin(t, t)",
        "9**9**9**t * (t > -1)",
        "[t]",
    ],
)
def test_a_coefficient_is_never_run(text):
    with pytest.raises(vqs.VqsError):
        dense([qutip.sigmax(), text], q[:1], 1.0)


def test_a_bra_and_a_vectorised_state_as_starts():
    ket = (qutip.basis(2, 0) + 1j * qutip.basis(2, 1)).unit()
    options = {"duration": 0, "dt": 1, "observables": {"y": "Y0"}}
    assert vqs.evolve_adaptive(ket.dag(), vqs.RealTime("Z0"), **options).expectations[
        "y"
    ] == pytest.approx([1])
    with pytest.raises(vqs.VqsError, match="operator-ket"):
        vqs.Ansatz(qutip.operator_to_vector(ket.proj()))


def fermionic(kind, random):
    """An operator on three modes, whose entries are near 1."""
    seed = int(random.integers(10**6))
    if kind == "Interaction":
        return openfermion.random_interaction_operator(3, real=bool(seed % 2), seed=seed)
    if kind == "lopsided":
        return openfermion.InteractionOperator(
            1j, random.normal(size=(3, 3)), random.normal(size=(3,) * 4)
        )
    if kind == "Quadratic":
        return openfermion.random_quadratic_hamiltonian(3, bool(seed % 2), seed=seed)
    if kind == "Coulomb":
        return openfermion.random_diagonal_coulomb_hamiltonian(3, seed=seed)
    total = openfermion.FermionOperator("2^ 2")
    for length in random.integers(0, 5, 6):
        ladders = tuple(
            zip(
                random.integers(3, size=length).tolist(),
                random.integers(2, size=length).tolist(),
                strict=True,
            )
        )
        total += openfermion.FermionOperator(ladders, complex(*random.normal(size=2)))
    return openfermion.get_majorana_operator(total) if kind == "Majorana" else total


@pytest.mark.slow
@settings(max_examples=120)
@given(
    st.sampled_from(
        ["Fermion", "text", "Interaction", "lopsided", "Quadratic", "Coulomb", "Majorana"]
    ),
    st.integers(-12, 12),
    SEEDS,
)
def test_fermions_at_any_scale(kind, decades, seed):
    source, scale = fermionic(kind, np.random.default_rng(seed)), 10.0**decades
    expected = openfermion.get_sparse_operator(
        openfermion.get_fermion_operator(source) if kind not in ("Fermion", "text") else source, 3
    )
    scaled = source * scale
    if kind == "text":
        scaled = " +\n".join(
            f"{c} [{' '.join(str(k) + '^' * up for k, up in key)}]"
            for key, c in scaled.terms.items()
        )
        scaled += " +\n0 [0^ 0]"
    np.testing.assert_allclose(dense(scaled) / scale, expected.toarray(), atol=1e-7)


@pytest.mark.parametrize(("tunneling", "coulomb"), itertools.product((1e-9, 1e9), repeat=2))
def test_hubbard_at_any_scale(tunneling, coulomb):
    found = vqs.fermi_hubbard(2, tunneling=tunneling, coulomb=coulomb)
    hops, repulsions = (
        openfermion.jordan_wigner(openfermion.fermi_hubbard(2, 1, *own)) for own in ((1, 0), (0, 1))
    )
    expected = {
        key: factor * c
        for own, factor in ((hops, tunneling), (repulsions, coulomb))
        for key, c in own.terms.items()
    }
    terms = {tuple(sorted((k.x, str(gate)) for k, gate in s.items())): s.coefficient for s in found}
    assert terms == pytest.approx(expected, rel=1e-12, abs=0) and isinstance(found, cirq.PauliSum)


def test_a_tensor_that_is_not_hermitian_is_no_hamiltonian():
    with pytest.raises(vqs.VqsError, match="not Hermitian"):
        vqs.RealTime(fermionic("lopsided", np.random.default_rng(0)) + (-1j))
