"""MRMP2 against PySCF's MP2, and against sums over determinants."""

import io
from itertools import pairwise

import numpy as np
import pytest
from pyscf import ao2mo, fci, mcscf, mp
from scipy import linalg

from gpu_localci import GVB, MRMP2, InputError, InsufficientMemoryError
from gpu_localci.corrections.canonical import rotation_generator
from gpu_localci.integrals.source import GlobalSource
from tests.cases import WATER, hartree_fock

HYDROGENS = "H 0 0 0; H 0 0 1.1; H 0 0.9 2.0; H 1.2 0.3 2.4"


def determinant_sum(casci, frozen=0, root=0, shift=0.0, vector=None):
    """(E_ref, E2, the reference's weight) by PySCF's full-CI Hamiltonian, which shares nothing with the CSFs.

    H0 depends on occupations alone, so the sum over determinants is that over CSFs.
    """
    mf, core, active, electrons = casci._scf, casci.ncore, casci.ncas, casci.nelecas
    if vector is None:
        shape = [fci.cistring.num_strings(active, n) for n in electrons]
        absorbed = fci.direct_spin1.absorb_h1e(casci.get_h1eff()[0], casci.get_h2eff(), active, electrons, 0.5)
        units = np.eye(np.prod(shape)).reshape(-1, *shape)
        # The penalty lifts the higher spins.
        matrix = [
            fci.direct_spin1.contract_2e(absorbed, unit, active, electrons).ravel()
            + fci.spin_op.contract_ss(unit, active, electrons).ravel()
            for unit in units
        ]
        vector = np.linalg.eigh(matrix)[1][:, root].reshape(shape).copy()
    orbitals, one = np.array(casci.mo_coeff), fci.direct_spin1.make_rdm1(vector, active, electrons)
    fock = orbitals.T @ casci.get_fock(casdm1=one) @ orbitals
    edges = [0, frozen, core, core + active, len(fock)]
    turns = [np.linalg.eigh(fock[a:b, a:b])[1] for a, b in pairwise(edges)]
    turn = linalg.block_diag(*turns)
    vector, energies = fci.addons.transform_ci(vector, electrons, turns[2]), np.diag(turn.T @ fock @ turn)[frozen:]

    size, closed = len(energies), core - frozen
    whole = mcscf.CASCI(mf, size, tuple(n + closed for n in electrons))
    (h, constant), eri = whole.get_h1eff(orbitals @ turn), ao2mo.full(mf.mol, (orbitals @ turn)[:, frozen:])
    places, levels = [], []
    for n in electrons:
        strings = fci.cistring.make_strings(range(active), n) << closed | (1 << closed) - 1
        places.append(fci.cistring.strs2addr(size, n + closed, strings))
        levels.append(energies[fci.cistring.gen_occslst(range(size), n + closed)].sum(axis=1))
    state, zeroth = np.zeros([len(each) for each in levels]), np.add.outer(*levels)
    state[np.ix_(*places)] = vector
    absorbed = fci.direct_spin1.absorb_h1e(h, eri, size, whole.nelecas, 0.5)
    product = np.array(fci.direct_spin1.contract_2e(absorbed, state, size, whole.nelecas))
    outside = np.ones(state.shape, dtype=bool)
    outside[np.ix_(*places)] = False
    gaps = (zeroth - np.vdot(state**2, zeroth))[outside]
    amplitudes = product[outside] / (gaps + shift / gaps)
    return constant + np.vdot(state, product), -amplitudes @ product[outside], 1 / (1 + amplitudes @ amplitudes)


def ours(reference, **keywords):
    result = MRMP2(reference, **{"device": "cpu"} | keywords).run()
    assert result.e_tot == result.e_ref + result.e_corr
    return result.e_ref, result.e_corr, result.reference_weight


def scrambled(atoms, basis, orbitals, electrons, **keywords):
    """A CASCI whose orbitals are neither optimised nor canonical, so that every class of CSFs contributes."""
    casci = mcscf.CASCI(hartree_fock(atoms, basis, **keywords), orbitals, electrons)
    rng, size, active = np.random.default_rng(1), len(casci.mo_coeff), slice(casci.ncore, casci.ncore + orbitals)
    noise = 0.03 * rng.standard_normal((size, size))
    casci.mo_coeff = np.array(casci.mo_coeff) @ linalg.expm(noise - noise.T)
    casci.mo_coeff[:, active] = casci.mo_coeff[:, active] @ np.linalg.qr(rng.standard_normal((orbitals, orbitals)))[0]
    return casci


@pytest.mark.parametrize("frozen", [0, 1, [0, 11, 12]])
@pytest.mark.parametrize("symmetry", [False, True])
def test_empty_active_space_gives_mp2(frozen, symmetry):
    mf = hartree_fock("O 0 0 0; H 0 0.76 0.59; H 0 -0.76 0.59", "6-31g", symmetry=symmetry).run(conv_tol_grad=1e-9)
    assert ours(mf, frozen=frozen)[:2] == pytest.approx((mf.e_tot, mp.MP2(mf, frozen=frozen).kernel()[0]), abs=1e-9)


@pytest.mark.parametrize(
    ("system", "molecule", "keywords"),
    [
        ((WATER, "sto-3g", 2, 2), {}, {}),
        ((WATER, "sto-3g", 3, 4), {}, {"frozen": 1, "shift": 0.02}),
        ((WATER, "sto-3g", 3, 3), {"charge": 1, "spin": 1}, {"frozen": 1}),
        ((HYDROGENS, "6-31g", 3, 2), {"spin": 2}, {}),
        ((HYDROGENS, "6-31g", 4, 4), {}, {"root": 1}),
        (("Be 0 0 0; H 0 0 1.4; H 0 1.2 -0.8", "6-31g", 3, 2), {}, {}),
    ],
)
def test_against_determinants(system, molecule, keywords):
    casci = scrambled(*system, **molecule)
    assert ours(casci, **keywords) == pytest.approx(determinant_sum(casci, **keywords), abs=1e-9)


def test_rohf_is_the_active_space_of_its_open_shells():
    mf = hartree_fock(HYDROGENS, "6-31g", spin=2)
    assert ours(mf) == pytest.approx(determinant_sum(mcscf.CASCI(mf, 2, 2), vector=np.ones((1, 1))), abs=1e-9)


@pytest.mark.parametrize("symmetry", [False, "D2h"])
def test_degenerate_state_keeps_its_own_fock_matrix(symmetry):
    """In the spherical orbitals of B+, the three components of the atom's 2P level have exactly one energy."""
    casci = mcscf.CASCI(hartree_fock("B", "6-31g", spin=1, symmetry=symmetry), 4, 3)
    casci.mo_coeff = hartree_fock("B", "6-31g", charge=1, symmetry="D2h").mo_coeff
    assert ours(casci, frozen=1) == pytest.approx(determinant_sum(casci, frozen=1), abs=1e-8)


def test_point_group_selects_a_state_and_changes_no_energy():
    casci = mcscf.CASCI(hartree_fock("O 0 0 0; H 0 0.76 0.59; H 0 -0.76 0.59", "6-31g", symmetry=True), 4, 4)
    assert ours(casci) == pytest.approx(ours(casci, use_symmetry=False), abs=1e-10)
    assert ours(casci, wfnsym="B1") == pytest.approx(ours(casci, root=1), abs=1e-10)


def test_gvb_orbitals_get_their_complete_active_space():
    gvb = GVB(hartree_fock(WATER, "sto-3g"), bonds=[(0, 1, 1), (0, 2, 1)]).run()
    casci = mcscf.CASCI(hartree_fock(WATER, "sto-3g"), 4, 4)
    casci.mo_coeff = gvb.mo_coeff
    assert ours(gvb) == pytest.approx(determinant_sum(casci), abs=1e-9)


def test_intruder_is_reported_and_a_shift_tames_it():
    mf, log = hartree_fock("H 0 0 0; H 0 0 10", "sto-3g", symmetry=True), io.StringIO()
    gap, coupling = 2 * np.diff(mf.mo_energy)[0], ao2mo.full(mf.mol, mf.mo_coeff)[1, 1]
    plain = MRMP2(mf, device="numpy", verbose=2, stdout=log).run()
    assert "1 intruder state " in log.getvalue() and "shift=0.02" in log.getvalue()
    assert plain.intruders == [pytest.approx({"denominator": gap, "amplitude": coupling / gap})]
    shifted = MRMP2(mf, shift=1.0, device="numpy").run()
    assert not shifted.intruders and shifted.e_corr == pytest.approx(-(coupling**2) / (gap + 1 / gap), abs=1e-10)
    assert not MRMP2(hartree_fock(WATER, "sto-3g"), device="numpy").run().intruders


@pytest.mark.parametrize("symmetry", [False, True])
def test_no_integral_with_three_or_four_virtuals_is_asked_for(symmetry, monkeypatch):
    casci = mcscf.CASCI(hartree_fock("Li 0 0 0; H 0 0 2", "6-31g", symmetry=symmetry), 2, 2)
    expected = ours(casci)
    for source in GlobalSource.__subclasses__():
        for name in ("_three_virtual", "ladder_rows"):
            monkeypatch.setattr(source, name, None)
    assert ours(casci, integrals="cholesky", cholesky_threshold=1e-10) == pytest.approx(expected, abs=1e-9)


def test_devices_agree(gpu):
    casci = scrambled(WATER, "sto-3g", 2, 2)
    assert ours(casci, device="gpu") == pytest.approx(ours(casci), abs=1e-11)
    assert ours(casci, device="numpy") == pytest.approx(ours(casci), abs=1e-11)


@pytest.mark.parametrize("order", [[1, 0, 3, 2], [1, 2, 0, 3], [0, 1, 2, 3]])
@pytest.mark.parametrize("signs", [[1, 1, 1, 1], [-1, 1, -1, 1], [-1, -1, -1, -1]])
def test_generator_of_turns_by_pi(order, signs):
    rotation = np.eye(4)[order] * signs
    generator = rotation_generator(rotation)
    assert generator == pytest.approx(-generator.T)
    assert linalg.expm(generator) == pytest.approx(rotation, abs=1e-12)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"shift": -0.1}, "shift"),
        ({"shift": float("nan")}, "shift"),
        ({"root": 1}, "root 1 does not exist"),
        ({"frozen": 9}, "cannot freeze"),
        ({"integrals": "pseudospectral"}, "integrals"),
        ({"local": "normal"}, "no setting 'local'"),
    ],
)
def test_bad_input(keywords, message):
    with pytest.raises(InputError, match=message):
        MRMP2(hartree_fock(WATER, "sto-3g"), device="numpy").run(**keywords)


def test_too_little_memory():
    with pytest.raises(InsufficientMemoryError, match="max_memory"):
        MRMP2(hartree_fock(WATER, "sto-3g"), device="numpy", max_memory=0.001).run()
