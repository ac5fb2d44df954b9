import numpy as np
import pytest
from pyscf import gto, mcscf, scf

import gpu_localci as gl
from gpu_localci.backend.select import select_backend
from gpu_localci.calculation import Calculation
from gpu_localci.options import Options
from gpu_localci.reference.orbitals import read_reference
from gpu_localci.report import Report
from gpu_localci.sigma.active import ActiveHamiltonian
from gpu_localci.solver import preconditioner


def nitrogen(symmetry):
    mol = gto.M(atom="N 0 0 0; N 0 0 1.7", basis="6-31g", symmetry=symmetry, verbose=0)
    return mcscf.CASCI(scf.RHF(mol).run(), 6, 6)


@pytest.mark.parametrize("symmetry", [False, "D2h"])
def test_it_inverts_dyalls_hamiltonian(symmetry):
    backend = select_backend("cpu")
    calculation = Calculation(read_reference(nitrogen(symmetry), 4), Options(), backend, Report(verbose=0))
    layout, state, levels = calculation.layout, calculation.state, calculation.truncation.energies

    def hamiltonian(channels):
        return ActiveHamiltonian(state.couplings, channels, state.active_fock, state.active_eri)

    shift, residual = state.active_energy - 1, np.random.default_rng(0).standard_normal(layout.size)
    update = residual.copy()
    preconditioner.dyall_preconditioner(layout, hamiltonian, np.zeros(6), levels, backend).apply(update, shift, backend)
    for tile in layout.tiles:
        channels, part = tile.block.channels, update[tile.span].reshape(len(tile.rows), -1)
        a, b = np.tril_indices(len(levels[0]), -channels.antisymmetric)
        outside = [np.zeros(1), levels[0], levels[0][a] + levels[0][b]][channels.particles][layout.columns(tile)]
        whole = np.zeros((channels.count, tile.width))
        whole[tile.rows] = part
        image = hamiltonian(channels).apply(whole)[tile.rows] + (outside - shift) * part
        assert image.ravel() == pytest.approx(residual[tile.span], abs=1e-10)


def test_it_saves_iterations_and_changes_no_energy(monkeypatch):
    reference, runs = nitrogen("D2h"), []
    for size in (300, 10, 1):
        monkeypatch.setattr(preconditioner, "DIAGONALISED", size)
        runs.append(gl.MRCI(reference, frozen=4, device="cpu").run())
    assert [run.e_tot for run in runs] == pytest.approx([runs[-1].e_tot] * 3, abs=1e-8)
    assert runs[0].iterations < 0.75 * runs[-1].iterations
