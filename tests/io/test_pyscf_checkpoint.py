import json
import random
import shutil

import h5py
import numpy as np
import pytest
from pyscf import gto, mcscf, scf

from gpu_localci import MRCI
from gpu_localci.errors import InputError
from gpu_localci.io.pyscf_checkpoint import read_checkpoint


def dump(mf, path):
    scf.chkfile.dump_scf(mf.mol, str(path), mf.e_tot, mf.mo_energy, mf.mo_coeff, mf.mo_occ)
    return path


def edit(path, change):
    with h5py.File(path, "a") as file:
        molecule = json.loads(file["mol"][()])
        change(molecule)
        del file["mol"]
        file["mol"] = json.dumps(molecule)


def test_casscf_is_preferred_and_gives_the_same_mrci(tmp_path):
    mf = scf.RHF(gto.M(atom="Li 0 0 0; H 0 0 2.5", basis="6-31g", verbose=0))
    mf.chkfile = str(tmp_path / "a.chk")
    mc = mcscf.CASSCF(mf.run(), 2, 2).run(chkfile=mf.chkfile)
    reference = read_checkpoint(mf.chkfile, verbose=0)
    assert reference.e_tot == pytest.approx(mc.e_tot, abs=1e-10)
    assert MRCI(reference, frozen=1).run().e_tot == pytest.approx(MRCI(mc, frozen=1).run().e_tot, abs=1e-8)
    np.testing.assert_allclose(read_checkpoint(mf.chkfile, key="scf", verbose=0).mo_coeff, mf.mo_coeff, atol=1e-10)
    assert read_checkpoint(mf.chkfile, cas=(4, 4), verbose=0).ncas == 4


def test_spin_and_point_group_are_kept(tmp_path, methylene):
    reference = read_checkpoint(dump(methylene, tmp_path / "a"), verbose=0)
    assert (reference.mol.spin, reference.mol.groupname) == (2, "C2v")
    assert reference.get_wfnsym() == methylene.get_wfnsym()
    assert reference.energy_tot(reference.make_rdm1()) == pytest.approx(methylene.e_tot, abs=1e-10)


@pytest.mark.parametrize(
    "keywords",
    [
        {"atom": "I 0 0 0; H 0 0 1.6", "basis": "lanl2dz", "ecp": {"I": "lanl2dz"}},
        {"atom": "O 0 0 0; H 0 0.3 0.9", "basis": "cc-pvdz", "cart": True, "charge": -1},
        {"atom": "H1 0 0 0; H@2 0 0 0.7; X-He 0 1 0", "basis": {"H1": "6-31g", "default": "sto-3g"}},
        {"atom": "N 0 0 0; N 0.6 0.6 0.6", "basis": "sto-3g", "symmetry": True},
    ],
)
def test_the_molecule_is_rebuilt(tmp_path, keywords):
    mf = scf.RHF(gto.M(**keywords, verbose=0)).run(max_cycle=1)
    reference = read_checkpoint(dump(mf, tmp_path / "a"), verbose=0)
    assert (reference.mol.charge, reference.mol.groupname) == (mf.mol.charge, mf.mol.groupname)
    np.testing.assert_allclose(reference.get_hcore(), mf.get_hcore(), atol=1e-10)
    np.testing.assert_allclose(reference.make_rdm1(), mf.make_rdm1(), atol=1e-10)


def test_no_text_is_evaluated(tmp_path, water):
    path, mark = dump(water, tmp_path / "a"), tmp_path / "mark"
    code = f"open({str(mark)!r}, 'w')"
    edit(path, lambda molecule: molecule.update(dict.fromkeys(("atom", "basis", "ecp", "pseudo", "_basis"), code)))
    np.testing.assert_allclose(read_checkpoint(path, verbose=0).make_rdm1(), water.make_rdm1(), atol=1e-10)
    with h5py.File(path, "a") as file:
        del file["mol"]
        file["mol"] = code
    with pytest.raises(InputError, match="as a PySCF checkpoint"):
        read_checkpoint(path)
    assert not mark.exists()


def test_faults_are_named(tmp_path, water, methylene):
    with pytest.raises(InputError, match="cannot read"):
        read_checkpoint(tmp_path / "absent")
    with pytest.raises(InputError, match="different orbitals for the two spins"):
        read_checkpoint(dump(scf.UHF(methylene.mol).run(), tmp_path / "uhf"))
    path = dump(water, tmp_path / "a")
    with pytest.raises(InputError, match="no PySCF molecule with mcscf orbitals"):
        read_checkpoint(path, key="mcscf")
    scf.chkfile.save_mol(water.mol.set_geom_(1.1 * water.mol.atom_coords(), "bohr", inplace=False), str(path))
    with pytest.raises(InputError, match="not orthonormal"):
        read_checkpoint(path)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(InputError, match="cannot read"):
        read_checkpoint(path)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_damaged_files_give_a_reference_or_our_error(tmp_path, water):
    rng, accepted = random.Random(5), 0
    original, path = dump(water, tmp_path / "original"), tmp_path / "a"
    values = [None, "text", -1, 0, 3, 10**12, 1e300, float("nan"), [], {}, [[1]], True]

    def damage(node):
        if isinstance(node, dict):
            key = rng.choice(["_atom", "_atm", "_bas", "_bas", "_env", "_ecp", "cart", "spin", "groupname"])
        else:
            key = rng.randrange(len(node))
        if isinstance(node.get(key) if isinstance(node, dict) else node[key], list) and rng.random() < 0.9:
            damage(node[key])
        else:
            node[key] = rng.choice(values)

    for _ in range(60):
        shutil.copy(original, path)
        if rng.random() < 0.7:
            edit(path, damage)
        else:
            with h5py.File(path, "a") as file:
                entry = "scf/" + rng.choice(["mo_coeff", "mo_occ", "mo_energy", "e_tot", "ncas", "ncore"])
                file.pop(entry, None)
                file[entry] = rng.choice(["text", 2, np.nan, np.ones(13), np.ones((13, 13)), np.ones((2, 13, 13)), 1j])
        try:
            reference = read_checkpoint(path, verbose=0)
        except InputError as error:
            assert "\n" not in str(error)
            continue
        accepted += 1
        assert np.isfinite(reference.mo_coeff).all()
    assert 3 < accepted < 48
