import re
from io import StringIO

import numpy as np
import pytest
from pyscf import ci, gto, mcscf, scf
from pyscf.data import nist
from pyscf.tools import molden
from scipy.stats import ortho_group

from gpu_localci import MRCI
from gpu_localci.errors import InputError
from gpu_localci.io.molden import read_molden
from tests.io.damage import SAVED, save, survivors
from tests.io.molden_writer import molden_text


def text_of(mf, columns=slice(None), **habits):
    return molden_text(mf.mol, mf.mo_coeff[:, columns], mf.mo_occ[columns], mf.mo_energy[columns], **habits)


def energy(reference):
    if hasattr(reference, "ncas"):
        return reference.kernel()[0]
    return reference.energy_tot(reference.make_rdm1())


@pytest.fixture
def read(tmp_path):
    return lambda content, **keywords: read_molden(save(tmp_path / "a.molden", content), **{"verbose": 0} | keywords)


@pytest.fixture(scope="module")
def hydride():
    return scf.RHF(gto.M(atom="Li 0 0 0; H 0 0 1.6", basis="sto-3g", verbose=0)).run(conv_tol=1e-12)


@pytest.fixture(scope="module")
def clean(hydride):
    return text_of(hydride)


def test_shuffled_orbitals_without_virtuals_give_pyscf_cisd(read, water):
    log = StringIO()
    reference = read(text_of(water, [4, 2, 0, 3, 1]), verbose=3, stdout=log)
    assert "8 missing virtual orbitals" in log.getvalue()
    assert reference.mol.basis_name == "6-31g"
    expected = ci.CISD(water, frozen=1).run(conv_tol=1e-11).e_tot
    assert MRCI(reference, frozen="auto", verbose=0).run().e_tot == pytest.approx(expected, abs=1e-8)


def test_active_space_from_occupations_or_given(read, water, water_cas):
    text = text_of(water_cas)
    inferred = read(text)
    assert (inferred.ncore, inferred.ncas, inferred.nelecas) == (3, 4, (2, 2))
    assert energy(inferred) == pytest.approx(water_cas.e_tot, abs=1e-9)
    assert energy(read(text_of(water), cas=(4, 4))) == pytest.approx(water_cas.e_tot, abs=1e-9)
    chosen = mcscf.CASCI(water, 2, 2)
    chosen.kernel(chosen.sort_mo([2, 6], base=0))
    assert energy(read(text_of(water), active=np.array([2, 6]))) == pytest.approx(chosen.e_tot, abs=1e-9)
    ion = read(text_of(water), charge=1, cas=(3, 4))
    assert (ion.mol.charge, ion.ncore, ion.nelecas) == (1, 3, (2, 1))


def test_spin_is_asked_for_if_the_occupations_allow_several(read, methylene):
    text = text_of(methylene)
    with pytest.raises(InputError, match="allow 1 or 3; give the multiplicity"):
        read(text)
    assert energy(read(text, multiplicity=3)) == pytest.approx(methylene.e_tot, abs=1e-9)
    assert read(text, multiplicity=1).nelecas == (1, 1)


def test_charge_and_spin_of_a_radical_ion_are_inferred(read, water):
    mol = read(text_of(water).replace("Occup= 2", "Occup= 1", 1)).mol
    assert (mol.charge, mol.spin) == (1, 1)


def both_spins(mol, alpha, beta):
    count = alpha.shape[1]
    occupations = np.concatenate([np.arange(count) < electrons for electrons in mol.nelec])
    return molden_text(mol, np.hstack([alpha, beta]), occupations, spins=["Alpha"] * count + ["Beta"] * count)


@pytest.mark.parametrize("mixed", [False, True])
def test_rohf_orbitals_written_for_each_spin(read, methylene, mixed):
    beta = methylene.mo_coeff[:, np.argsort(-methylene.mo_occ, kind="stable")]
    alpha = beta.copy()
    if mixed:  # as semicanonical orbitals are
        alpha[:, :5] = alpha[:, :5] @ ortho_group.rvs(5, random_state=0)
    reference = read(both_spins(methylene.mol, alpha, beta))
    assert reference.mol.spin == 2
    assert energy(reference) == pytest.approx(methylene.e_tot, abs=1e-9)


def test_uhf_orbitals_serve_only_as_natural_orbitals(read, methylene):
    uhf = scf.UHF(methylene.mol).run()
    text = both_spins(uhf.mol, *uhf.mo_coeff)
    with pytest.raises(InputError, match="different orbitals for the two spins"):
        read(text)
    expected = mcscf.CASCI(methylene, 6, 6).kernel(np.asarray(mcscf.addons.make_natural_orbitals(uhf)[1]))[0]
    assert energy(read(text, cas=(6, 6))) == pytest.approx(expected, abs=1e-8)


def test_core_is_found_among_mixed_closed_shells_without_energies(read, water):
    orbitals = np.array(water.mo_coeff)
    orbitals[:, :5] = orbitals[:, :5] @ ortho_group.rvs(5, random_state=0)
    core = read(molden_text(water.mol, orbitals, water.mo_occ)).mo_coeff[:, 0]
    assert abs(core @ water.get_ovlp() @ water.mo_coeff[:, 0]) == pytest.approx(1, abs=1e-10)


def test_occupations_of_one_spin_or_none(read, tmp_path, water, methylene):
    for mf, keywords in ((water, {}), (methylene, {"charge": 0})):
        molden.from_mo(mf.mol, tmp_path / "b", mf.mo_coeff)
        assert energy(read((tmp_path / "b").read_text(), **keywords)) == pytest.approx(mf.e_tot, abs=1e-9)
    text = text_of(water).replace("Occup= 2", "Occup= 0")
    with pytest.raises(InputError, match="give the charge"):
        read(text)
    assert energy(read(text, charge=0)) == pytest.approx(water.e_tot, abs=1e-9)


@pytest.mark.parametrize("decimals", [4, 6])
def test_rounding_is_repaired(read, water, decimals):
    reference = read(text_of(water, decimals=decimals))
    metric = reference.mo_coeff.T @ reference.get_ovlp() @ reference.mo_coeff
    np.testing.assert_allclose(metric, np.eye(13), atol=1e-12)
    assert energy(reference) == pytest.approx(water.e_tot, abs=100 * 10.0 ** (-2 * decimals) + 1e-9)


def test_a_larger_error_is_refused_with_its_size(read, water):
    orbitals = np.array(water.mo_coeff)
    orbitals[:, 7] += 0.002 * orbitals[:, 2]
    with pytest.raises(InputError, match=r"overlap of orbitals 3 and 8 is off by 2\.0e-03"):
        read(molden_text(water.mol, orbitals, water.mo_occ))


def test_mixed_orbitals_are_sorted_into_irreps_with_the_core_first(read, water):
    orbitals = np.array(water.mo_coeff)
    orbitals[:, 1:5] = orbitals[:, 1:5] @ ortho_group.rvs(4, random_state=0)
    reference = read(molden_text(water.mol, orbitals, water.mo_occ, water.mo_energy), point_group="C2v")
    np.testing.assert_allclose(np.abs(reference.mo_coeff), np.abs(water.mo_coeff), atol=1e-6)
    assert list(reference.mo_coeff.orbsym) == list(water.get_orbsym())


def test_point_group(read, water):
    for columns in (slice(None), slice(5)):
        reference = read(text_of(water, columns, decimals=6), point_group="auto")
        assert reference.mol.groupname == "C2v"
        assert list(reference.mo_coeff.orbsym[:5]) == list(water.get_orbsym()[:5])
        assert sorted(reference.get_orbsym(np.array(reference.mo_coeff))) == sorted(water.get_orbsym())
    with pytest.raises(InputError, match="does not have D2h symmetry"):
        read(text_of(water), point_group="D2h")


@pytest.mark.parametrize(("basis", "keywords"), [("def2-svp", {}), ("lanl2dz", {"ecp": "lanl2dz"})])
def test_core_potentials(read, tmp_path, basis, keywords):
    mf = scf.RHF(gto.M(atom="I 0 0 0; H 0 0 1.6", basis=basis, ecp={"I": basis}, verbose=0)).run(max_cycle=0)
    molden.from_scf(mf, tmp_path / "b")
    declared = (tmp_path / "b").read_text()
    silent = re.sub(r"\[core\]\n.*\n", "", re.sub(r"(?m)^I +1 +\d+", "I 1 53", declared))
    for text in (declared, silent):
        np.testing.assert_allclose(read(text, **keywords).get_hcore(), mf.get_hcore(), atol=1e-9)
        if keywords:
            with pytest.raises(InputError, match=r"atom 1 \(I\) has a core potential"):
                read(text)


def test_ghost_atoms(read):
    mf = scf.RHF(gto.M(atom="He 0 0 0; ghost-He 0 0 1", basis="6-31g", verbose=0)).run()
    assert energy(read(text_of(mf))) == pytest.approx(mf.e_tot, abs=1e-9)


def in_angstrom(text):
    return re.sub(
        r"(?m)^(H 2 1 \S+ \S+) (\S+)", lambda m: f"{m[1]} {float(m[2]) * nist.BOHR}", text.replace("AU", "(Angs)")
    )


def sp_shells(text):
    pattern = r"s 3 1.00\n((?:.*\n){3})p 3 1.00\n((?:.*\n){3})"
    rows = zip(*(block.splitlines() for block in re.search(pattern, text).groups()), strict=True)
    return re.sub(pattern, "sp 3\n" + "".join(f"{s} {p.split()[1]}\n" for s, p in rows), text)


FORMS = SAVED | {
    "angstrom": in_angstrom,
    "sp shells": sp_shells,
    "no first line": lambda text: text.replace("[Molden Format]\n", ""),
    "labels": lambda text: text.replace("Li 1", "LI1 1").replace("H 2", "HA 2"),
    "atomic numbers": lambda text: text.replace("Li 1", "3 1").replace("H 2", "1 2"),
    "dummy atom": lambda text: text.replace("[GTO]", "X 3 0 1.0 0.0 0.0\n[GTO]"),
    "extra columns": lambda text: re.sub(r"(?m)^(\d+ -?\d+\.\d{12}|H 2 .*)$", r"\1 0.5 note", text),
    "zeros left out": lambda text: re.sub(r"(?m)^\d+ -?0\.0{12}\n", "", text),
    "underflow": lambda text: re.sub(r"-?0\.0{12}", "0.12345-105", text),
    "touching fields": lambda text: re.sub(r"(?m)^(\d+) -", r"\1-", text),
    "no labels or spins": lambda text: re.sub(r"(Sym|Spin)=.*\n", "", text),
    "other sections": lambda text: "[Title]\n1 2 3\n" + text + "[FREQ]\n1400.0\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_saved_forms_give_the_same_reference(read, hydride, clean, form):
    assert FORMS[form](clean) != clean
    reference = read(FORMS[form](clean))
    np.testing.assert_allclose(reference.mo_coeff, hydride.mo_coeff, atol=1e-8)
    np.testing.assert_allclose(reference.get_hcore(), hydride.get_hcore(), atol=1e-8)


@pytest.mark.parametrize(
    ("pattern", "replacement", "message"),
    [
        (r"(?s)\[MO\].*", "", r"no \[MO\] section"),
        (" AU", "", "line 2: the unit is missing"),
        (" AU", " Angs", "not orthonormal"),
        ("Li 1 3", "Li 1 9", "line 3: 'Li' cannot have atomic number 9"),
        ("Li 1 3 0.0000000000", "Li 1 3 nan", "line 3: expected three coordinates"),
        ("Li 1 3 0.0000000000", "Li 1 3 __import__('os')", "line 3: expected three coordinates"),
        (r"3\.0235\d+", "0.01", "atoms 1 and 2 overlap"),
        (r"H 2 1.*\n", "", r"\[Atoms\] has no atom '2'"),
        ("s 3", "s 4", "line 11: expected an exponent"),
        ("GTO", "STO", "line 5: Slater"),
        ("Occup= 2", "Occup= 3", "occupation 3 is not between"),
        (r"\n6 ", "\n60 ", "uses function 60"),
        (r"\n6 ", "\n5 ", "two for one function"),
        (r"\n6 ", "\nsix ", "cannot read 'six"),
        (r"(?s)(Sym=.*?)Sym=.*", r"\1", "add up to 2 electrons.*give the charge"),
        (r"(?s).*", r"\g<0>\g<0>", r"a second \[atoms\]"),
    ],
)
def test_faults_are_named(read, clean, pattern, replacement, message):
    with pytest.raises(InputError, match=message):
        read(re.sub(pattern, replacement, clean, count=1))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"charge": 1}, "orbitals for 4 electrons, but charge 1 makes 3"),
        ({"multiplicity": 3}, "cannot have multiplicity 3"),
        ({"multiplicity": 0}, "not valid"),
        ({"cas": 2}, "not valid"),
        ({"cas": (3, 2)}, "do not fill closed shells"),
        ({"cas": (2, 9)}, "does not fit"),
        ({"active": [1, 6]}, "has 6 orbitals"),
        ({"ecp": "x\n__import__('os')"}, "not the name of a basis set"),
    ],
)
def test_bad_requests_are_named(read, clean, keywords, message):
    with pytest.raises(InputError, match=message):
        read(clean, **keywords)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_damaged_files_give_orthonormal_orbitals_or_our_error(tmp_path, clean):
    results = list(survivors(clean, tmp_path / "a", lambda path: read_molden(path, verbose=0), 150))
    assert 10 < len(results) < 140
    for reference in results:
        orbitals, overlap = reference.mo_coeff, reference.mol.intor("int1e_ovlp")
        np.testing.assert_allclose(orbitals.T @ overlap @ orbitals, np.eye(len(overlap)), atol=1e-10)
