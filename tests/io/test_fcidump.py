import re

import numpy as np
import pytest
from pyscf import ao2mo, ci, fci, gto, scf
from pyscf.tools import fcidump

from gpu_localci import MRCI
from gpu_localci.errors import InputError, InsufficientMemoryError
from gpu_localci.io import text as text_module
from gpu_localci.io.fcidump import read_fcidump
from tests.io.damage import SAVED, save, survivors


def text_of(mf, folder, order=slice(None), molpro=False):
    orbitals, irreps = np.array(mf.mo_coeff)[:, order], np.array(mf.get_orbsym())[order]
    labels = [fcidump.ORBSYM_MAP[mf.mol.groupname][irrep] for irrep in irreps] if molpro else irreps
    core, eri = orbitals.T @ mf.get_hcore() @ orbitals, ao2mo.full(mf.mol, orbitals)
    fcidump.from_integrals(
        folder / "b", core, eri, len(irreps), mf.mol.nelec, mf.energy_nuc(), orbsym=labels, tol=1e-12
    )
    return (folder / "b").read_text()


@pytest.fixture
def read(tmp_path):
    return lambda content, **keywords: read_fcidump(save(tmp_path / "FCIDUMP", content), verbose=0, **keywords)


@pytest.fixture(scope="module")
def hydrogen():
    return scf.RHF(gto.M(atom="H 0 0 0; H 0 0 0.8", basis="6-31g", symmetry="D2h", verbose=0)).run()


@pytest.fixture(scope="module")
def clean(hydrogen, tmp_path_factory):
    return text_of(hydrogen, tmp_path_factory.mktemp("fcidump"), molpro=True)


@pytest.mark.parametrize("molpro", [False, True])
def test_both_conventions_give_pyscf_cisd_and_irreps(read, tmp_path, water, molpro):
    order = np.argsort(water.get_orbsym(), kind="stable") if molpro else slice(None)
    reference = read(text_of(water, tmp_path, order, molpro))
    assert reference.mol.groupname == "C2v"
    assert list(reference.mo_coeff.orbsym) == list(water.get_orbsym())
    expected = ci.CISD(water, frozen=1).run(conv_tol=1e-11).e_tot
    assert MRCI(reference, frozen=1).run().e_tot == pytest.approx(expected, abs=1e-8)


def test_two_electrons_give_full_ci(read, hydrogen, clean):
    reference = read(clean, active=[0, 1])
    assert (reference.mol.groupname, list(reference.mo_coeff.orbsym)) == ("D2h", [0, 5, 0, 5])
    assert MRCI(reference, frozen="auto").run().e_tot == pytest.approx(fci.FCI(hydrogen).kernel()[0], abs=1e-8)


def test_active_space(read, tmp_path, water, water_cas):
    assert read(text_of(water_cas._scf, tmp_path), cas=(4, 4)).kernel()[0] == pytest.approx(water_cas.e_tot, abs=1e-9)
    order = np.argsort(water.get_orbsym(), kind="stable")
    text, active = text_of(water, tmp_path, order, True), sorted(np.argsort(order)[3:7].tolist())
    with pytest.raises(InputError, match="by irrep.* would be " + ",".join(str(index + 1) for index in active)):
        read(text, cas=(4, 4))
    assert read(text, active=active).kernel()[0] == pytest.approx(water_cas.e_tot, abs=1e-9)


def test_open_shells_are_found_in_any_order_and_follow_isym(read, tmp_path, methylene):
    text = text_of(methylene, tmp_path, np.random.default_rng(0).permutation(13), True)
    reference = read(text)
    assert reference.energy_tot(reference.make_rdm1()) == pytest.approx(methylene.e_tot, abs=1e-9)
    other = read(text.replace("ISYM=1", "ISYM=4"))
    assert np.bitwise_xor.reduce(other.mo_coeff.orbsym[other.mo_occ == 1]) == 1  # A2


def test_the_integrals_tell_the_convention_without_a_totally_symmetric_orbital(read):
    text = "&FCI NORB=4,NELEC=2,ORBSYM=1,2,4,7 /\n-1.0 1 1 0 0\n0.0 0 0 0 0\n"
    assert list(read(text).mo_coeff.orbsym) == [0, 7, 1, 3]  # Molpro's Ag, B3u, B1g, B3g
    assert list(read(text, orbsym="pyscf").mo_coeff.orbsym) == [1, 2, 4, 7]
    assert list(read(text + "0.1 1 2 3 4\n").mo_coeff.orbsym) == [1, 2, 4, 7]


FORMS = SAVED | {
    "slash": lambda text: text.replace("&END", "/"),
    "no end": lambda text: text.replace("&END", ""),
    "no start": lambda text: text.replace("&FCI", ""),
    "dollars": lambda text: text.replace("&", "$"),
    "one line": lambda text: text.replace("\n", " ", 3),
    "one key a line": lambda text: text.replace(",", ",\n").replace("ISYM", "UHF=.FALSE.,\nPNTGRP=D2H\nISYM"),
    "repeat counts": lambda text: text.replace("=1,5", "=1*1 1*5"),
    "commas": lambda text: re.sub(r" +(\d+)(?=[ \n])", r",\1", text),
    "semicolons": lambda text: re.sub(r" +(\d+)(?=[ \n])", r";\1", text),
    "orbital energies": lambda text: text + "-0.5 1 0 0 0\n",
    "any order": lambda text: "\n".join(text.splitlines()[:4] + text.splitlines()[:3:-1]),
}


@pytest.mark.parametrize("form", FORMS)
def test_saved_forms_give_the_same_hamiltonian(read, tmp_path, clean, form, monkeypatch):
    monkeypatch.setattr(text_module, "BLOCK", 300)
    expected = fcidump.read(save(tmp_path / "clean", clean), verbose=False)
    reference = read(FORMS[form](clean))
    np.testing.assert_allclose(reference._eri, expected["H2"], atol=1e-13)
    np.testing.assert_allclose(reference.get_hcore(), expected["H1"], atol=1e-13)
    assert reference.energy_nuc() == pytest.approx(expected["ECORE"], abs=1e-13)
    assert list(reference.mo_coeff.orbsym) == [0, 5, 0, 5]


@pytest.mark.parametrize(
    ("pattern", "replacement", "message"),
    [
        (r"(?s).*&END", "", "no FCIDUMP header"),
        ("NELEC= 2,", "", "lacks NELEC"),
        ("NELEC= 2", "NELEC=9", "line 1: NELEC=9 does not fit"),
        ("MS2=0", "MS2=1", "cannot have multiplicity 2"),
        ("MS2=0", "MS2=0,UHF=.TRUE.", "line 1: UHF is set"),
        ("1,5,1,5", "1,5,1", "line 2: ORBSYM should be 4"),
        ("1,5,1,5", "1,5,5,1", r"ORBSYM forbids an integral of size \d"),
        ("ISYM=1", "ISYM=5", "no high-spin determinant has the symmetry ISYM"),
        ("&END\n", "&END\nnan 1 1 1 1\n", "line 5: expected a real integral"),
        ("&END\n", "&END\n0.1 1 1 5 1\n", "line 5: .*numbers up to 4"),
        ("&END\n", "&END\n0.1 0.0 1 1 1 1\n", "line 5: expected a real integral"),
        ("&END\n", "&END\nsome text\n", "line 5: expected a real integral"),
        ("&END\n", "&END\n0.1 1 1 1 1\n", "line 5: this integral has another value"),
        (r".* 0 +0 +0 +0\n", "", "cut short"),
    ],
)
def test_faults_are_named(read, clean, pattern, replacement, message):
    with pytest.raises(InputError, match=message):
        read(re.sub(pattern, replacement, clean, count=1))


def test_wrong_labels_can_be_ignored_and_huge_files_are_refused(read, clean):
    assert not read(clean.replace("1,5,1,5", "1,5,5,1"), point_group="C1").mo_coeff.orbsym.any()
    with pytest.raises(InsufficientMemoryError, match="9000 orbitals"):
        read("&FCI NORB=9000,NELEC=2 /\n")


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_damaged_files_give_a_hamiltonian_or_our_error(tmp_path, clean):
    results = list(survivors(clean, tmp_path / "a", lambda path: read_fcidump(path, verbose=0), 400))
    assert 40 < len(results) < 360
    for reference in results:
        assert np.isfinite(reference._eri).all()
        assert reference.mo_occ.sum() == reference.mol.nelectron


@pytest.mark.parametrize(
    "keywords", [{"local": "normal"}, {"integrals": "df"}, {"integrals": "cholesky"}, {"integrals": "pseudospectral"}]
)
def test_approximations_that_need_a_basis_set_are_refused(read, clean, keywords):
    with pytest.raises(InputError, match="needs atoms and a basis set"):
        MRCI(read(clean), **keywords).run()
