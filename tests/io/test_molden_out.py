import numpy as np
import pytest
from pyscf import fci, gto, scf
from pyscf.tools import molden

from gpu_localci import MRCI
from gpu_localci.errors import InputError
from gpu_localci.io.molden_out import write_molden, write_natural_orbitals

SHELLS = [[momentum, [0.9 + 0.1 * momentum, 1.0]] for momentum in range(5)]


def molecule(shells=SHELLS, **options):
    return gto.M(atom="He 0 0 0; He 0.3 0.5 0.9", basis={"He": shells}, verbose=0, **options)


@pytest.mark.parametrize("cart", [False, True])
def test_pyscf_reads_back_what_was_written(tmp_path, cart):
    mol, rng = molecule(cart=cart), np.random.default_rng(0)
    orbitals, occupations, energies = rng.normal(size=(mol.nao, 3)), [1.99999912, 1e-7, 0], [-1.5, 0.25, 3]
    write_molden(tmp_path / "a.molden", mol, orbitals, occupations, energies, labels=["A1", "B 2", "A1"])
    read, read_energies, read_orbitals, read_occupations, labels, _ = molden.load(tmp_path / "a.molden")
    points = rng.normal(size=(20, 3))
    assert read.eval_gto("GTOval", points) @ read_orbitals == pytest.approx(mol.eval_gto("GTOval", points) @ orbitals)
    assert (list(read_occupations), list(read_energies), labels) == (occupations, energies, ["A1", "B_2", "A1"])


def test_what_the_format_cannot_hold_is_refused_and_the_old_file_kept(tmp_path):
    path, mol, large = tmp_path / "a.molden", molecule(), molecule([[0, [1.0, 1.0]], [5, [1.0, 1.0]]])
    path.write_text("old")
    one = np.ones((mol.nao, 1))
    for arguments, message in [
        ((large, np.ones((large.nao, 1)), [2]), "ends at g"),
        ((mol, 1j * one, [2]), "real, finite orbitals"),
        ((mol, one, [np.nan]), "real, finite occupations"),
        ((mol, [one, one], [2]), "one set for both spins"),
        ((mol, one, [2, 0]), "1 orbitals but 2 occupations"),
    ]:
        with pytest.raises(InputError, match=message):
            write_molden(path, *arguments)
    assert path.read_text() == "old"


def test_natural_orbitals_of_two_electrons_give_the_full_ci_density(tmp_path):
    mf = scf.RHF(molecule([SHELLS[0], SHELLS[2]], cart=True, charge=2)).run()
    write_natural_orbitals(tmp_path / "a.molden", MRCI(mf, conv_tol=1e-13).run())
    _, _, orbitals, occupations, *_ = molden.load(tmp_path / "a.molden")
    solver = fci.FCI(mf).run(conv_tol=1e-13)
    expected = mf.mo_coeff @ solver.make_rdm1(solver.ci, mf.mol.nao, 2) @ mf.mo_coeff.T
    np.testing.assert_allclose((orbitals * occupations) @ orbitals.T, expected, atol=1e-6)
    assert list(occupations) == sorted(occupations, reverse=True)
