import importlib
import sys

import numpy as np
import pytest
from pyscf import ci, gto, mcscf, scf

pytest.importorskip("ase")

from ase import Atoms, units
from ase.build import molecule
from ase.io import read, write
from ase.optimize import BFGS

from gpu_localci import PNO, ConvergenceError, InputError
from gpu_localci.ase import LocalCI
from gpu_localci.workflows.forces import Point

FORCE = units.Hartree / units.Bohr


def mean_field(atoms, basis, **keywords):
    pairs = list(zip(atoms.get_chemical_symbols(), atoms.positions, strict=True))
    return scf.RHF(gto.M(atom=pairs, basis=basis, verbose=0, **keywords)).run(conv_tol=1e-12)


def test_forces_equal_the_analytic_gradient():
    atoms = Atoms("H2", [[0, 0, 0], [0.3, 0.4, 0.7]], calculator=LocalCI(basis="sto-3g", method="hf"))
    gradient = mean_field(atoms, "sto-3g").nuc_grad_method().kernel()
    np.testing.assert_allclose(atoms.get_forces(), -gradient * FORCE, atol=1e-3)


@pytest.mark.slow
def test_energy_forces_and_dipole_equal_those_of_pyscf_cisd():
    atoms = Atoms("HeH", [[0, 0, 0], [0.3, 0.4, 0.7]], charges=[1, 0], calculator=LocalCI(basis="6-31g"))
    mf = mean_field(atoms, "6-31g", charge=1)
    cisd = ci.CISD(mf).run(conv_tol=1e-12)
    assert atoms.get_potential_energy() == pytest.approx(cisd.e_tot * units.Hartree, abs=1e-6)
    np.testing.assert_allclose(atoms.get_forces(), -cisd.nuc_grad_method().kernel() * FORCE, atol=1e-3)
    dipole = mf.dip_moment(dm=cisd.make_rdm1(ao_repr=True), unit="au", verbose=0)
    np.testing.assert_allclose(atoms.get_dipole_moment(), dipole * units.Bohr, atol=1e-4)


def test_changes_of_atoms_or_parameters_are_noticed(tmp_path):
    atoms = Atoms("H2", [[0, 0, 0], [0, 0, 0.8]], calculator=LocalCI(basis="sto-3g", method="hf"))
    atoms.get_potential_energy()
    atoms.positions[1, 2] = 0.9
    assert atoms.get_potential_energy() == pytest.approx(mean_field(atoms, "sto-3g").e_tot * units.Hartree)
    atoms.calc.set(basis="6-31g")
    atoms.set_initial_magnetic_moments([1, 1])
    assert atoms.get_potential_energy() == pytest.approx(mean_field(atoms, "6-31g", spin=2).e_tot * units.Hartree)
    atoms.calc.parameters["local"] = PNO()
    write(tmp_path / "a.traj", atoms)
    assert read(tmp_path / "a.traj").get_potential_energy() == atoms.get_potential_energy()


def test_a_jump_in_the_energy_gives_no_forces(monkeypatch):
    atoms = Atoms("H2", [[0, 0, 0], [0, 0, 0.8]], calculator=LocalCI(basis="sto-3g", method="hf"))
    monkeypatch.setattr(Point, "_energy_at", lambda point, coordinates: point.energy - 1e-3)
    with pytest.raises(ConvergenceError, match="the energy jumps"):
        atoms.get_forces()


@pytest.mark.parametrize(
    ("keywords", "pbc", "message"),
    [({}, True, "periodic"), ({"bassis": "sto-3g"}, False, "bassis has no effect"), ({"root": 1}, False, "root 1")],
)
def test_bad_input(keywords, pbc, message):
    with pytest.raises(InputError, match=message):
        Atoms("He", cell=[5, 5, 5], pbc=pbc, calculator=LocalCI(**keywords)).get_potential_energy()


def test_without_ase_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "ase", None)
    monkeypatch.delitem(sys.modules, "gpu_localci.ase")
    with pytest.raises(ModuleNotFoundError, match=r"pip install 'gpu_localci\[ase\]'"):
        importlib.import_module("gpu_localci.ase")


@pytest.mark.slow
def test_a_bond_is_optimised_to_a_zero_of_the_casscf_gradient():
    atoms = Atoms("H2", [[0, 0, 0], [0, 0, 0.8]])
    atoms.calc = LocalCI(basis="6-31g", bonds=[(0, 1, 1)], method="reference")
    assert BFGS(atoms, logfile=None).run(fmax=0.005, steps=6)
    gradient = mcscf.CASSCF(mean_field(atoms, "6-31g"), 2, 2).run().nuc_grad_method().kernel()
    assert np.abs(gradient).max() * FORCE < 0.006


@pytest.mark.slow
def test_local_forces_are_close_to_the_analytic_nonlocal_ones():
    atoms = molecule("H2O")
    atoms.rattle(0.05)
    atoms.calc = LocalCI(basis="6-31g", local="normal")
    expected = -ci.CISD(mean_field(atoms, "6-31g"), frozen=1).run().nuc_grad_method().kernel() * FORCE
    np.testing.assert_allclose(atoms.get_forces(), expected, atol=0.01)
    np.testing.assert_allclose(atoms.get_forces().sum(axis=0), 0, atol=1e-3)
