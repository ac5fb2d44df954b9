"""Sparse maps: the atoms that each hole reaches, and clusters of holes that are treated together."""

from dataclasses import dataclass

import numpy as np
from pyscf import gto
from scipy import linalg

from gpu_localci.locality.choices import CLUSTERS, Choices
from gpu_localci.locality.localize import centroids

CLUSTER_SIZE = 8
"""Holes that share one set of atoms. Larger clusters repeat less work but have wider domains."""

NEARLY_ALL = 0.85
"""A set with more than this share of the AOs becomes the whole molecule, whose integrals clusters can share."""


def lowdin_populations(mol: gto.Mole, orbitals: np.ndarray) -> np.ndarray:
    """(AOs, n) -> (n, atoms). Unlike Mulliken's they are never negative, so they can measure a tail."""
    overlap = mol.intor_symmetric("int1e_ovlp")
    norms = np.sqrt(np.diag(overlap))
    values, vectors = linalg.eigh(overlap / np.outer(norms, norms))
    weights = (vectors @ (np.sqrt(values.clip(0))[:, None] * (vectors.T @ (norms[:, None] * orbitals)))) ** 2
    return np.stack([weights[first:end].sum(axis=0) for first, end in mol.aoslice_by_atom()[:, 2:]], axis=1)


def reached_atoms(populations: np.ndarray, tail: float) -> np.ndarray:
    """Boolean (n, atoms): the fewest atoms that leave no more than `tail` of each orbital outside."""
    ranked = np.sort(populations, axis=1)
    smallest_kept = np.take_along_axis(ranked, (np.cumsum(ranked, axis=1) > tail).argmax(axis=1)[:, None], axis=1)
    # The margin keeps atoms that symmetry makes equal together.
    return populations >= 0.999 * smallest_kept


def rounded_up(mol: gto.Mole, atoms: np.ndarray) -> np.ndarray:
    sizes = np.diff(mol.aoslice_by_atom()[:, 2:]).ravel()
    return np.ones_like(atoms) if sizes[atoms].sum() > NEARLY_ALL * sizes.sum() else atoms


def _bisect(points: np.ndarray, members: np.ndarray) -> list[np.ndarray]:
    if len(members) <= CLUSTER_SIZE:
        return [np.sort(members)] if len(members) else []
    centred = points[members] - points[members].mean(axis=0)
    ordered = members[np.argsort(centred @ linalg.eigh(centred.T @ centred)[1][:, -1], kind="stable")]
    parts = -(-len(members) // CLUSTER_SIZE)
    cut = len(members) * (parts // 2) // parts
    return _bisect(points, ordered[:cut]) + _bisect(points, ordered[cut:])


@dataclass(frozen=True, eq=False)
class Cluster:
    """Holes, the atoms whose PAOs correlate them, and the atoms whose functions describe their densities."""

    holes: np.ndarray
    domain: np.ndarray
    support: np.ndarray


@dataclass(frozen=True, eq=False)
class Maps:
    """`domain` is Boolean (holes, atoms). The active space is the last hole, and a cluster of its own."""

    clusters: list[Cluster]
    domain: np.ndarray


def build_maps(
    mol: gto.Mole,
    inactive: np.ndarray,
    active: np.ndarray,
    *,
    domain_tail: float,
    support_tail: float,
    choices: Choices,
) -> Maps:
    """A tail of zero takes the whole molecule."""
    count, populations = inactive.shape[1], lowdin_populations(mol, np.hstack([inactive, active]))
    domain, support = (
        np.vstack([reached[:count], reached[count:].any(axis=0)])
        for reached in (reached_atoms(populations, tail) | (tail == 0) for tail in (domain_tail, support_tail))
    )
    domain, support = choices.array("domain atoms", domain), choices.array("fitting atoms", support)
    labels = np.zeros(count, dtype=int)
    for label, holes in enumerate(_bisect(centroids(mol, inactive), np.arange(count))):
        labels[holes] = label
    labels = choices.array(CLUSTERS, labels)
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    merged: dict[bytes, Cluster] = {}
    for holes in [*groups, *[np.array([count])] * (active.size > 0)]:
        atoms = [rounded_up(mol, each[holes].any(axis=0)) for each in (domain, support)]
        name = np.append(atoms, holes[0] == count).tobytes()
        merged[name] = Cluster(np.union1d(merged[name].holes, holes) if name in merged else holes, *atoms)
    return Maps(list(merged.values()), domain)
