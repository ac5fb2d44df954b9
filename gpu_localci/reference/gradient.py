"""Nuclear gradients of a converged RHF, ROHF, CASSCF or GVB.

With fitted integrals, c[p, q, P] = (pq|Q) (Q|P)^-1 and d[p, q, P] = G[p, q, r, s] c[r, s, P] over the occupied
orbitals give

    E' = V_nuc' + D h' - W S' + d[p, q, P] (pq|P)' - c[p, q, P] d[p, q, Q] (P|Q)' / 2,
    W[p, q] = h[p, r] D[r, q] + (pr|P) d[q, r, P].
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pyscf import df, gto, lib
from pyscf.ao2mo.outcore import balance_partition
from scipy import linalg

from gpu_localci.reference.orbitals import fitting_of
from gpu_localci.reference.pair_integrals import DEPENDENT

BATCH = 1 << 22
"""Three-index integrals computed together."""


def nuclear_gradient(reference: Any) -> np.ndarray:
    """dE / dR, of shape (atoms, 3) in hartree per bohr, with the reference's own integrals."""
    fitting = fitting_of(reference)
    if fitting is None:
        return np.asarray(reference.nuc_grad_method().kernel())
    mol, mf = reference.mol, getattr(reference, "_scf", reference)
    auxiliary = fitting.auxmol or df.addons.make_auxmol(mol, fitting.auxbasis)
    orbitals, active_density, pair_density = _occupied(reference)
    density = linalg.block_diag(2 * np.eye(orbitals.shape[1] - len(active_density)), active_density)
    gradient, fock = _two_electron(mol, auxiliary, orbitals, density, pair_density)
    fock += orbitals.T @ mf.get_hcore() @ orbitals @ density

    plain = mf.nuc_grad_method()
    weighted = orbitals @ (fock + fock.T) @ orbitals.T
    gradient -= _by_atom(mol, np.einsum("xmn,mn->mx", plain.get_ovlp(mol), weighted))
    core, ao_density = plain.hcore_generator(mol), orbitals @ density @ orbitals.T
    gradient += [np.tensordot(core(atom), ao_density, 2) for atom in range(mol.natm)]
    return gradient + plain.grad_nuc(mol)


def _occupied(reference: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The inactive and active orbitals, and D and G over the active ones."""
    if hasattr(reference, "ncas"):
        densities = reference.fcisolver.make_rdm12(reference.ci, reference.ncas, reference.nelecas)
        return reference.mo_coeff[:, : reference.ncore + reference.ncas], *densities
    closed, single = (reference.mo_coeff[:, reference.mo_occ == n] for n in (2, 1))
    unit = np.eye(single.shape[1])
    product = np.multiply.outer(unit, unit)
    return np.hstack([closed, single]), unit, product - product.swapaxes(1, 3)


def _two_electron(
    mol: gto.Mole, auxiliary: gto.Mole, orbitals: np.ndarray, density: np.ndarray, pair_density: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The terms of E' and of W that have d."""
    count = orbitals.shape[1]
    raw = np.empty((auxiliary.nao, count, count))
    for functions, block in _integrals(mol, auxiliary, "int3c2e", "s2ij"):
        raw[functions] = orbitals.T @ lib.unpack_tril(block.T) @ orbitals
    inverse = linalg.pinvh(auxiliary.intor("int2c2e", hermi=1), atol=DEPENDENT, rtol=0)
    fitted = np.tensordot(inverse, raw, 1)

    def mean_field(matrix: np.ndarray, factors: np.ndarray) -> np.ndarray:
        return np.multiply.outer(np.tensordot(factors, matrix, 2), matrix) - matrix @ factors @ matrix / 2

    active = slice(count - len(pair_density), None)
    weights, inner = mean_field(density, fitted), fitted[:, active, active]
    weights[:, active, active] += np.tensordot(inner, pair_density, 2) - mean_field(density[active, active], inner)

    # PySCF differentiates with respect to the electron. The three centres' derivatives add up to zero.
    on_aos = np.zeros((mol.nao, 3))
    on_auxiliary = np.einsum(
        "xPQ,PQ->Px", auxiliary.intor("int2c2e_ip1"), np.tensordot(fitted, weights, ((1, 2), (1, 2)))
    )
    for functions, block in _integrals(mol, auxiliary, "int3c2e_ip1", "s1"):
        forces = 2 * np.einsum("xPnm,Pnm->Pmx", block.transpose(0, 3, 2, 1), orbitals @ weights[functions] @ orbitals.T)
        on_aos -= forces.sum(axis=0)
        on_auxiliary[functions] += forces.sum(axis=1)
    return _by_atom(mol, on_aos) + _by_atom(auxiliary, on_auxiliary), np.tensordot(raw, weights, ((0, 2), (0, 2)))


def _integrals(mol: gto.Mole, auxiliary: gto.Mole, name: str, symmetry: str) -> Iterator[tuple[slice, np.ndarray]]:
    """Batches of fitting functions, each with its integrals (..., fitting functions)."""
    offsets = auxiliary.ao_loc
    for start, stop, _ in balance_partition(offsets, max(BATCH // mol.nao**2, int(np.diff(offsets).max()))):
        shells = 0, mol.nbas, 0, mol.nbas, start, stop
        yield slice(offsets[start], offsets[stop]), df.incore.aux_e2(mol, auxiliary, name, symmetry, shls_slice=shells)


def _by_atom(mol: gto.Mole, values: np.ndarray) -> np.ndarray:
    return np.array([values[start:stop].sum(axis=0) for start, stop in mol.aoslice_by_atom()[:, 2:]])
