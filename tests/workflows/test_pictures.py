import numpy as np
import pytest
from pyscf import gto, mcscf, scf
from pyscf.tools import cubegen, molden

from gpu_localci import MRCI, Centroids, InputError
from gpu_localci.cli.main import main
from gpu_localci.workflows.pictures import plot_pairs, write_active_cubes, write_active_molden

CHAIN = "; ".join(f"H 0 0 {z}" for z in (0, 0.75, 2.5, 3.25, 5.0, 6.2))


@pytest.fixture(scope="module")
def mc():
    return mcscf.CASSCF(scf.RHF(gto.M(atom=CHAIN, basis="6-31g", verbose=0)).run(), 2, 2).run()


def test_molden_holds_the_active_orbitals(mc, tmp_path):
    write_active_molden(mc, tmp_path / "a.molden")
    _, _, orbitals, occupations, *_ = molden.load(str(tmp_path / "a.molden"))
    assert orbitals == pytest.approx(mc.mo_coeff[:, 2:4], abs=1e-9)
    assert occupations == pytest.approx(np.diag(mc.fcisolver.make_rdm1(mc.ci, 2, 2)))


def test_cubes_integrate_to_orthonormal_orbitals(mc, tmp_path):
    paths = write_active_cubes(mc, tmp_path / "a.cube")
    assert [path.name for path in paths] == ["a-1.cube", "a-2.cube"]
    values = np.array([cubegen.Cube(mc.mol).read(str(path)).ravel() for path in paths])
    voxel = np.linalg.det(np.loadtxt(paths[0], skiprows=3, max_rows=3)[:, 1:])
    assert values @ values.T * voxel == pytest.approx(np.eye(2), abs=2e-3)


def test_the_map_names_the_weak_pair(mc, tmp_path):
    ci = MRCI(mc, local=Centroids(3.0), device="numpy").run()
    holes = ci.pair_map.holes
    assert sorted(holes) == ["H1-H2", "H3-H4", "active"]
    assert [{holes[i], holes[j]} for i, j in np.argwhere(np.tril(~ci.pair_map.strong))] == [{"H1-H2", "active"}]
    assert set(ci.pair_map.virtuals.ravel()) == {-1, 8}
    plot_pairs(ci, tmp_path / "pairs.svg")
    assert "5 strong pairs, and 1 weak" in (tmp_path / "pairs.svg").read_text()


def test_nothing_to_draw(mc, tmp_path):
    with pytest.raises(InputError, match="local scheme"):
        plot_pairs(MRCI(mc), tmp_path / "pairs.png")
    with pytest.raises(InputError, match="no active orbitals"):
        write_active_molden(mc._scf, tmp_path / "a.molden")


def test_flags_of_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "h2.xyz").write_text("H 0 0 0\nH 0 0 0.74\n")
    flags = "--break-bond 1-2 --reference gvb-pp --active-molden a.molden --active-cubes a --pair-map p.pdf"
    assert main(["run", "h2.xyz", "--basis", "6-31g", "--device", "numpy", *flags.split()]) == 0
    assert {path.name for path in tmp_path.iterdir()} == {"h2.xyz", "a.molden", "a-1.cube", "a-2.cube", "p.pdf"}
    assert molden.load("a.molden")[3] == pytest.approx([1.98, 0.02], abs=0.01)
