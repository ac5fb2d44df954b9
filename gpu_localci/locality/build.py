"""The entry point: from a local scheme and the orbitals to the pairs that are kept and their bases."""

import numpy as np
from pyscf import gto
from pyscf.data.nist import BOHR

from gpu_localci.backend.base import Backend
from gpu_localci.errors import InputError
from gpu_localci.locality.choices import RANKS, Choices
from gpu_localci.locality.domains import with_domains, without_domains
from gpu_localci.locality.localize import centroids
from gpu_localci.locality.paos import ProjectedOrbitals, project_atomic_orbitals
from gpu_localci.locality.populations import main_atoms, mulliken_populations
from gpu_localci.locality.schemes import Centroids, Spheres
from gpu_localci.locality.shapes import Shapes, orbital_shapes
from gpu_localci.locality.truncation import Truncation


def build_truncation(
    scheme: Centroids | Spheres | None,
    mol: gto.Mole,
    *,
    inactive: np.ndarray,
    active: np.ndarray,
    virtual: np.ndarray,
    virtual_energies: np.ndarray,
    backend: Backend,
) -> Truncation:
    """Decide which pairs of holes are kept, and in which virtuals each is correlated.

    Args:
        scheme: None keeps every pair with all virtuals.
        mol: The molecule; not used if `scheme` is None.
        inactive: Localised correlated inactive orbitals, (AOs, inactive), on the host like the other arrays.
        active: (AOs, active). Without active orbitals, all pairs of the last hole are `WEAK`.
        virtual: The correlated virtuals, (AOs, virtuals), which diagonalise the Fock matrix.
        virtual_energies: Its diagonal, (virtuals,), in hartree.
        backend: Holds the bases.
    """
    n_inactive, n_active = inactive.shape[1], active.shape[1]
    # The active space is one hole, whose shape is the union of its orbitals' shapes.
    owns = np.arange(n_inactive + 1)[:, None] == np.minimum(np.arange(n_inactive + n_active), n_inactive)
    if scheme is None:
        exists = owns.any(axis=1)
        return without_domains(np.outer(exists, exists), virtual_energies, backend)
    if not isinstance(scheme, Centroids | Spheres):
        raise InputError(f"Unknown local scheme {scheme!r}; use None, Centroids(cutoff) or Spheres().")

    internal = np.hstack([inactive, active])
    populations = mulliken_populations(mol, internal)
    if isinstance(scheme, Centroids):
        shapes = _centroid_shapes(scheme, mol, internal, populations, n_inactive)
    else:
        shapes = orbital_shapes(
            populations,
            mol.atom_coords(),
            threshold=scheme.pair_population_threshold,
            scale=scheme.pair_scale,
            default_radius=scheme.pair_default_radius,
            capsule_radius=scheme.pair_capsule_radius,
            n_active=n_active,
        )
    # A shape overlaps itself even at zero radius, so diagonal pairs are always strong.
    near = shapes.overlaps(shapes)
    choices = scheme.choices or Choices()
    strong = choices.array("strong", owns @ (near | near.T) @ owns.T)
    if isinstance(scheme, Centroids) or not scheme.truncate_virtuals or virtual.shape[1] == 0:
        return without_domains(strong, virtual_energies, backend)

    paos = project_atomic_orbitals(mol, virtual, whole_shells=scheme.whole_shells)
    # Domains are held by AO, because which PAOs vanish depends on the geometry.
    domains = np.zeros((len(owns), mol.nao), dtype=bool)
    domains[:, paos.functions] = owns @ _orbital_domains(scheme, mol, populations, n_active, paos)
    return with_domains(
        strong,
        choices.array("domains", domains)[:, paos.functions],
        paos.coefficients,
        virtual_energies,
        overlap_threshold=scheme.overlap_threshold,
        ranks=choices.table(RANKS, *strong.shape),
        backend=backend,
    )


def _centroid_shapes(
    scheme: Centroids, mol: gto.Mole, internal: np.ndarray, populations: np.ndarray, n_inactive: int
) -> Shapes:
    """Shapes of radius cutoff / 2 around centroids and active bonds, which overlap within the cutoff."""
    starts = centroids(mol, internal)
    ends = starts.copy()
    for t in range(n_inactive, len(starts)):
        atoms = main_atoms(populations[t], scheme.population_threshold)
        if len(atoms) == 2:
            starts[t], ends[t] = mol.atom_coords()[atoms]
    return Shapes(starts, ends, np.full(len(starts), scheme.cutoff / BOHR / 2))


def _orbital_domains(
    scheme: Spheres, mol: gto.Mole, populations: np.ndarray, n_active: int, paos: ProjectedOrbitals
) -> np.ndarray:
    """Boolean (internal orbitals, PAOs): whether their shapes overlap."""
    holes = orbital_shapes(
        populations,
        mol.atom_coords(),
        threshold=scheme.domain_population_threshold,
        scale=scheme.domain_scale,
        default_radius=scheme.domain_default_radius,
        capsule_radius=scheme.domain_capsule_radius,
        n_active=n_active,
    )
    spheres = orbital_shapes(
        paos.populations,
        mol.atom_coords(),
        threshold=scheme.pao_population_threshold,
        scale=scheme.pao_scale,
        default_radius=scheme.pao_default_radius,
    )
    return holes.overlaps(spheres)[:, paos.groups]
