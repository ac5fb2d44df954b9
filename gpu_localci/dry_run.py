"""A reference with the right numbers of orbitals and no SCF. A nonlocal calculation's size depends on nothing else."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from pyscf import gto, mcscf
from scipy import linalg

from gpu_localci.backend.operations import packed_size
from gpu_localci.memory import DOUBLE, MB
from gpu_localci.options import Options
from gpu_localci.reference.orbitals import Reference, read_reference
from gpu_localci.reference.recipe import Recipe
from gpu_localci.reference.scf import is_fitted, mean_field


@dataclass(frozen=True, eq=False)
class _WithoutIntegrals(Reference):
    """Its electrons feel no mean field, and repel each other only within the active space."""

    def mean_field_of(self, orbitals: np.ndarray, occupations: np.ndarray) -> np.ndarray:
        return np.zeros((len(orbitals), len(orbitals)))

    def active_eri(self) -> np.ndarray:
        return np.einsum("pq,rs->pqrs", *[np.full((self.active.shape[1],) * 2, 0.01)] * 2)


def needs_orbitals(options: Options, *, symmetric: bool) -> bool:
    """Whether the size depends on the orbitals themselves: through pairs or irreps."""
    return options.local is not None or symmetric


def sketch_reference(mol: gto.Mole, recipe: Recipe, options: Options) -> Reference:
    """In the orbitals of the bare nuclei."""
    mf, (electrons, orbitals) = mean_field(mol, "exact"), recipe.active_size(mol)
    source: Any = mcscf.CASCI(mf, orbitals, electrons)
    source.mo_coeff = linalg.eigh(mf.get_hcore(), mf.get_ovlp())[1]
    reference = read_reference(source, options.frozen)
    parts = {field.name: getattr(reference, field.name) for field in fields(Reference)}
    if recipe.paired:
        parts["pairs"] = [(n, orbitals - 1 - n) for n in range((orbitals - mol.spin) // 2)]
    return _WithoutIntegrals(**parts)


def reference_bytes(mol: gto.Mole, recipe: Recipe) -> float:
    """What the SCF or CASSCF adds to the process."""
    if is_fitted(mf := mean_field(mol, recipe.integrals)):
        return float(mf.with_df.bytes_needed())
    pairs, active = packed_size(mol.nao, 0), recipe.active_size(mol)[1] * bool(recipe.bonds or recipe.cas)
    stored = DOUBLE * packed_size(pairs, 0)
    # PySCF's CASSCF transforms two indices of its integrals over all occupied orbitals.
    transformed = DOUBLE * pairs * mol.nao * (mol.nelectron // 2 + active) * bool(active)
    return float(min(stored + transformed, mol.max_memory * MB)) if stored < mol.max_memory * MB else 0.0
