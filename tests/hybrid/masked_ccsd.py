"""The hybrid methods by their definition: PySCF's full spin-orbital CCSD update, applied under a mask."""

import numpy as np
from pyscf import cc, lib, scf


def tcepa_amplitudes(eris, occupied):
    """Equations 4 to 6 of Bochevarov 2006, each pair by diagonalising its bordered matrix."""
    levels, virtual = eris.fock.diagonal(), len(eris.fock) - occupied
    attraction = np.einsum("iaia->ia", eris.ovov)
    a, b = np.triu_indices(virtual, 1)
    doubles = np.zeros((occupied, occupied, virtual, virtual))
    for i, j in zip(*np.triu_indices(occupied, 1), strict=True):
        particle = levels[occupied:] - attraction[i] - attraction[j]
        diagonal = particle[a] + particle[b] + eris.vvvv[a, b, a, b] + eris.oooo[i, j, i, j] - levels[i] - levels[j]
        coupled = np.abs(eris.oovv[i, j, a, b]) > 1e-12
        matrix = np.diag([0, *diagonal[coupled]])
        matrix[1:, 0] = eris.oovv[i, j, a, b][coupled]
        vector = np.linalg.eigh(matrix)[1][:, 0]
        doubles[i, j, a[coupled], b[coupled]] = vector[1:] / vector[0]
    doubles -= doubles.transpose(1, 0, 2, 3)
    return doubles - doubles.transpose(0, 1, 3, 2)


def mp2_amplitudes(eris, occupied):
    """The first-order amplitudes of orbitals that need not be canonical."""
    low, holes = np.linalg.eigh(eris.fock[:occupied, :occupied])
    high, particles = np.linalg.eigh(eris.fock[occupied:, occupied:])
    gaps = low[:, None] - high
    canonical = np.einsum("ijab,ik,jl,ac,bd->klcd", eris.oovv, holes, holes, particles, particles, optimize=True)
    canonical /= gaps[:, None, :, None] + gaps[None, :, None, :]
    return np.einsum("klcd,ik,jl,ac,bd->ijab", canonical, holes, holes, particles, particles, optimize=True)


def masked_ccsd(mf, base, level, active, frozen=(), orbitals=None):
    """The total energy. `active` and `frozen` index the columns of `orbitals`, by default the SCF's."""
    orbitals = mf.mo_coeff if orbitals is None else orbitals
    nao, total = orbitals.shape
    general = scf.GHF(mf.mol)
    general.mo_coeff, general.mo_occ = np.zeros((2 * nao, 2 * total)), np.repeat(mf.mo_occ / 2, 2)
    general.mo_coeff[:nao, ::2] = general.mo_coeff[nao:, 1::2] = orbitals
    general.mo_coeff = lib.tag_array(general.mo_coeff, orbspin=np.tile([0, 1], total))
    general._eri = mf._eri
    solver = cc.gccsd.GCCSD(general, frozen=[2 * index + spin for index in frozen for spin in (0, 1)] or None)
    eris, occupied = solver.ao2mo(), solver.nocc
    doubles = (mp2_amplitudes if base == "mp2" else tcepa_amplitudes)(eris, occupied)
    singles = np.zeros(doubles.shape[1:3])

    restricted = np.repeat([index not in active for index in range(total) if index not in frozen], 2).astype(int)
    outside = restricted[:occupied, None] + restricted[occupied:]
    masks = outside <= (-1, 0, 2)[level], outside[:, None, :, None] + outside[None, :, None, :] <= level - 1
    solver.level_shift = 0.2  # moves no solution
    diis = lib.diis.DIIS(incore=True)
    diis.space = 12
    for _ in range(300 if level else 0):
        updated = solver.update_amps(singles, doubles, eris)
        old = np.concatenate([singles[masks[0]], doubles[masks[1]]])
        new = np.concatenate([updated[0][masks[0]], updated[1][masks[1]]])
        if np.linalg.norm(new - old) < 1e-10:
            break
        # PySCF's DIIS drops errors below an absolute threshold, hence the scale.
        singles[masks[0]], doubles[masks[1]] = np.split(diis.update(new, 1e5 * (new - old)), [masks[0].sum()])
    else:
        assert not level, "the oracle did not converge"
    return mf.e_tot + solver.energy(singles, doubles, eris)
