"""Whole calculations with pseudospectral integrals."""

import json
import tracemalloc
from functools import cache

import numpy as np
import pytest
from pyscf import ao2mo, ci, mcscf, scf
from scipy import linalg
from scipy.spatial.transform import Rotation

import gpu_localci as gl
from gpu_localci.backend.cpu_executor import CpuBackend
from gpu_localci.backend.operations import GridProduct
from gpu_localci.cli.main import main
from gpu_localci.integrals import direct, exact, factors
from gpu_localci.integrals.grid_fit import fit_grid, significant
from gpu_localci.integrals.grid_points import GRIDS
from gpu_localci.options import METHODS
from tests.cases import DATA, WATER, hartree_fock, molecule, stored_casci
from tests.sigma.test_plan import planned

KCAL = 627.509474
GRID = {"integrals": "pseudospectral"}


@cache
def water(active=False):
    mf = hartree_fock(WATER, "6-31g*")
    return mcscf.CASCI(mf, 2, 2).run() if active else mf


@cache
def chain(molecules=4):
    return hartree_fock("; ".join(f"H {n % 2} {2.4 * n} {z}" for n in range(molecules) for z in (0, 0.8)), "6-31g**")


def error(reference, grid="medium", **settings):
    """Against exact integrals, in kcal/mol."""
    on_grid = gl.MRCI(reference, **GRID, grid=grid, **settings).run()
    return KCAL * (on_grid.e_tot - gl.MRCI(reference, integrals="exact", **settings).run().e_tot)


def coarse_integrals(mol, orbitals, internals):
    """(pq|rs) over `orbitals`, in which those with three or four virtual indices are formed from the grid."""
    virtuals, v = orbitals[:, internals:], slice(internals, None)
    points, q, r = fit_grid(mol, virtuals, "coarse")
    kept = significant(((q + r) ** 2).sum(axis=1) / 4, GRIDS["coarse"].threshold)
    x = linalg.polar((q + r)[kept])[0]
    potentials = orbitals.T @ mol.intor("int1e_grids", grids=points[kept]) @ orbitals
    on_grid = np.einsum("ga,gc,gpq->acpq", x, x, potentials, optimize=True)
    on_grid[:, :, v, v] = (on_grid[:, :, v, v] + on_grid[:, :, v, v].transpose(2, 3, 0, 1)) / 2
    integrals = ao2mo.restore(1, ao2mo.full(mol, orbitals), mol.nao)
    on_grid[:, :, :internals, :internals] = integrals[v, v, :internals, :internals]
    integrals[v, v], integrals[:, :, v, v] = on_grid, on_grid.transpose(2, 3, 0, 1)
    return integrals


def with_coarse_integrals(mf, internals):
    """A copy of `mf` whose stored AO integrals give `coarse_integrals`."""
    duals = mf.mo_coeff.T @ mf.get_ovlp()
    integrals = ao2mo.restore(8, coarse_integrals(mf.mol, mf.mo_coeff, internals), len(duals))
    return mf.copy().set(_eri=ao2mo.restore(8, ao2mo.full(integrals, duals), len(duals)))


def test_the_energy_is_that_of_pyscf_with_the_same_integrals():
    ours = gl.MRCI(water(), **GRID, grid="coarse", conv_tol=1e-11).run()
    peer = ci.CISD(with_coarse_integrals(water(), 5)).run(conv_tol=1e-11)
    assert ours.e_corr == pytest.approx(peer.e_corr, abs=1e-8)
    assert abs(ours.e_corr - ci.CISD(water()).run().e_corr) > 1e-6


@pytest.mark.parametrize(("spin", "local"), [(0, None), (2, gl.Centroids(0.5))])
def test_several_references_get_the_energy_of_the_same_integrals_stored(spin, local):
    mf, settings = scf.RHF(molecule(WATER, "6-31g", spin=spin)).run(), {"local": local, "conv_tol": 1e-11}
    ours = gl.MRCI(mcscf.CASCI(mf, 3, 4), **GRID, grid="coarse", **settings).run()
    stored = gl.MRCI(mcscf.CASCI(with_coarse_integrals(mf, 6), 3, 4), integrals="exact", **settings).run()
    assert ours.e_tot == pytest.approx(stored.e_tot, abs=1e-9, rel=0)
    assert bool(ours.pairs["weak"]) == bool(local)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_with_several_references(method):
    assert abs(error(water(active=True), method=method, frozen=1)) < 0.03


def test_several_roots_of_an_open_shell_irrep():
    mf = scf.ROHF(molecule("C 0 0 0; H 0 0.99 0.42; H 0 -0.99 0.42", "6-31g", spin=2, symmetry=True)).run()
    assert abs(error(mcscf.CASCI(mf, 4, 4).run(), frozen=1, nroots=2, wfnsym="B1")).max() < 0.03


@pytest.mark.parametrize("local", [gl.Centroids(3.0), gl.Spheres()], ids=["weak pairs", "domains"])
def test_truncation(local):
    assert abs(error(chain(), local=local)) < 0.03


def test_pair_natural_orbitals_with_their_own_points():
    settings = {"local": "normal", "auxbasis": "cc-pvqz-ri"}
    grid = planned(chain(), **GRID, **settings).hamiltonian.integrals.grid
    assert np.mean([len(kept.points) for kept in grid.pair_grids.values()]) < 0.7 * len(grid.points)
    fitted, on_grid = (gl.MRCI(chain(), integrals=kind, **settings).run() for kind in ("df", "pseudospectral"))
    assert abs(on_grid.e_tot - fitted.e_tot) * KCAL < 0.03


@pytest.mark.parametrize("auxbasis", [None, "cc-pvdz-ri"])
def test_the_hamiltonian_is_symmetric_and_has_no_three_or_four_virtual_integrals(monkeypatch, auxbasis):
    monkeypatch.delattr(exact.ExactIntegrals, "ladder_rows")
    monkeypatch.delattr(exact.ExactIntegrals, "_ovvv")
    monkeypatch.delattr(factors.Factors, "ladder_rows")
    monkeypatch.delattr(factors.Factors, "three_virtual")
    calculation = planned(water(active=True), **GRID, grid="coarse", auxbasis=auxbasis)
    assert {type(op) for op in calculation.hamiltonian.plan.operations if op.label == "(ab|cd)"} == {GridProduct}
    calculation.load()
    x, y, hx, hy = np.random.default_rng(0).standard_normal((4, calculation.layout.size))
    calculation.hamiltonian.apply(x, hx)
    calculation.hamiltonian.apply(y, hy)
    assert y @ hx == pytest.approx(x @ hy, rel=1e-11)


@pytest.mark.parametrize("local", [None, gl.Spheres()])
def test_ao_integrals_need_not_be_stored(monkeypatch, local):
    monkeypatch.setattr(direct, "BATCH", 1)
    lean = water().copy().set(_eri=None, max_memory=0)
    calculation = planned(lean, **GRID)
    assert (
        calculation.hamiltonian.integrals.analytic._direct
        and not planned(water(), **GRID).hamiltonian.integrals.analytic._direct
    )
    direct_energy, stored_energy = (gl.MRCI(mf, **GRID, grid="coarse", local=local).kernel() for mf in (lean, water()))
    assert direct_energy == pytest.approx(stored_energy, abs=1e-10)


@pytest.mark.parametrize("precision", ["double", "mixed"])
def test_potentials_are_stored_or_recomputed_within_the_estimate(precision):
    reference, backend = hartree_fock("H 0 0 0; H 0 0 1.1", "aug-cc-pvtz"), CpuBackend(threads=1)
    backend.batch_size = 20_000
    settings = GRID | {"grid": "fine", "auxbasis": "cc-pvtz-ri", "precision": precision}
    expected = gl.MRCI(reference, **settings).run().e_corr
    roomy = planned(reference, backend, **settings)
    cramped = planned(reference, backend, **settings, max_memory=0.7e-6 * roomy.hamiltonian.placement.host)
    assert cramped.hamiltonian.placement.recomputed and not roomy.hamiltonian.placement.recomputed
    peaks = []
    for calculation in roomy, cramped:
        tracemalloc.start()
        try:
            calculation.load()
            assert calculation.solve().step.energy == pytest.approx(expected, abs=1e-9)
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
        assert peaks[-1] < calculation.hamiltonian.placement.host
    sizes = [constant.size for constant in cramped.hamiltonian.placement.recomputed]
    rebuilding = 8 * (cramped.hamiltonian.integrals.footprint().ladder + max(sizes))
    assert peaks[0] - peaks[1] > (12 if precision == "mixed" else 8) * sum(sizes) - rebuilding > 0


def test_the_grid_grows_no_faster_than_the_cube():
    sizes = []
    for molecules in (3, 6):
        operations = planned(chain(molecules), **GRID, grid="coarse").hamiltonian.plan.operations
        sizes.append(sum(op.constant.size for op in operations if op.label == "(ab|cd)"))
    assert 2.5 < np.log2(sizes[1] / sizes[0]) < 3.05


def test_rotation_changes_little():
    mol = water().mol
    turned = mol.set_geom_(Rotation.random(random_state=1).apply(mol.atom_coords()), unit="bohr", inplace=False)
    energies = [gl.MRCI(mf, **GRID).run().e_tot for mf in (water(), scf.RHF(turned).run(conv_tol=1e-11))]
    assert abs(energies[1] - energies[0]) * KCAL < 0.05


@pytest.mark.parametrize(("atoms", "basis", "spin"), [("He", "sto-3g", 0), ("H", "cc-pvdz", 1), ("He", "6-31g", 0)])
def test_no_pairs_or_a_single_virtual(atoms, basis, spin):
    assert abs(error(scf.RHF(molecule(atoms, basis, spin=spin)).run())) < 0.03


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (GRID | {"grid": "dense"}, "'coarse', 'medium', 'fine'"),
        (GRID | {"grid": [3]}, "one of"),
        ({"grid": "fine"}, "no use"),
    ],
)
def test_bad_grids(settings, message):
    with pytest.raises(gl.InputError, match=message):
        gl.MRCI(water(), **settings)


def test_command_line(tmp_path, capsys):
    (tmp_path / "h2.xyz").write_text("H 0 0 0\nH 0 0 0.8\n")
    command = ["run", str(tmp_path / "h2.xyz"), "--basis", "6-31g", "--local", "off", "--grid", "coarse", "--json", "-"]
    assert main(command) == 2
    assert "--integrals pseudospectral" in capsys.readouterr().err
    assert main([*command, "--integrals", "pseudospectral"]) == 0
    out, log = capsys.readouterr()
    assert (json.loads(out)["settings"]["integrals"], json.loads(out)["settings"]["grid"]) == (
        "pseudospectral",
        "coarse",
    )
    assert "on a coarse grid" in log


@pytest.mark.slow
@pytest.mark.parametrize(("grid", "tolerance"), [("medium", 0.3), ("fine", 0.03)])
def test_conformers_and_a_stretched_bond(grid, tolerance):
    cases = json.loads((DATA / "weak_pairs_sdci.json").read_text())
    errors = []
    for case in (case for case in cases if case["cutoff"] is None):
        mf = hartree_fock(case["geometry"], "6-31g**", cart=True)
        errors.append(KCAL * (gl.MRCI(mf, **GRID, grid=grid).run().e_corr - case["e_corr"]))
    assert abs(np.diff(errors)[::2]).max() < min(tolerance, 0.1)
    assert abs(np.array([*errors, error(stored_casci("n2_stretched"), grid, frozen=2)])).max() < tolerance
