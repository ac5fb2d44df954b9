"""The Hamiltonian within the active space, on the host: for the reference state and the preconditioner."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from gpu_localci.backend.numpy_executor import pack, unpack
from gpu_localci.sigma.couplings import Couplings, active_index_count
from gpu_localci.sigma.terms import Fragment, spin_couplings
from gpu_localci.space.layout import ChannelSet, Multiplet

DENSE_LIMIT = 500


class ActiveHamiltonian:
    """H = sum f_tu t+ u + 1/2 sum (tu|vw) t+ v+ w u = sum G^T W G, on the channels of one set.

    `fock` is the inactive Fock matrix among the active orbitals, and `eri` is (tu|vw).
    """

    def __init__(self, couplings: Couplings, channels: ChannelSet, fock: np.ndarray, eri: np.ndarray) -> None:
        self.size, self._couplings, self._channels = channels.count, couplings, channels
        self._terms: list[tuple[sparse.csr_array, np.ndarray]] = []
        for fragment in (*spin_couplings("-"), *spin_couplings("--")):
            weights = fock
            if fragment.operators == "--":
                antisymmetric = fragment.antisymmetric("-")
                weights = 0.5 * pack(pack(eri.transpose(0, 2, 1, 3), antisymmetric).transpose(2, 0, 1), antisymmetric)
            self._terms.append((self._gather(fragment), weights))

    def _gather(self, fragment: Fragment) -> sparse.csr_array:
        """G as the matrix [(active index, remnant), channel]."""
        couplings, channels = self._couplings, self._channels
        index, remnant, channel, value = couplings.coefficients(channels, fragment, channels.particle_spin)
        remnants, row = np.unique(remnant, return_inverse=True)
        shape = active_index_count(fragment, couplings.active.orbitals) * len(remnants), self.size
        return sparse.csr_array((value, (index * len(remnants) + row, channel)), shape)

    @classmethod
    def of_references(cls, couplings: Couplings, fock: np.ndarray, eri: np.ndarray) -> "ActiveHamiltonian":
        active = couplings.active
        return cls(couplings, ChannelSet(0, 0, 0, 0, (Multiplet(0, active.spin, active.reference_keys),)), fock, eri)

    def apply(self, vectors: np.ndarray) -> np.ndarray:
        result = np.zeros(vectors.shape)
        for gather, weights in self._terms:
            if gather.nnz:
                taken = gather @ vectors
                result += gather.T @ (weights @ taken.reshape(len(weights), -1)).reshape(taken.shape)
        return result

    def diagonal(self) -> np.ndarray:
        """A channel and a remnant fix the orbitals that were emptied, so only W's diagonal contributes."""
        result = np.zeros(self.size)
        for gather, weights in self._terms:
            if gather.nnz:
                result += gather.power(2).T @ np.repeat(np.diag(weights), gather.shape[0] // len(weights))
        return result

    def lowest_state(self) -> tuple[float, np.ndarray]:
        if self.size <= DENSE_LIMIT:
            energies, vectors = linalg.eigh(self.apply(np.eye(self.size)), subset_by_index=(0, 0))
        else:
            # A random start has a part in every irrep.
            start = np.random.default_rng(0).standard_normal(self.size)
            operator = LinearOperator((self.size, self.size), self.apply, dtype=float)
            energies, vectors = eigsh(operator, k=1, which="SA", v0=start, tol=1e-13)
        vector = vectors[:, 0]
        return float(energies[0]), vector * np.sign(vector[np.abs(vector).argmax()])

    def lagrangian(self, vector: np.ndarray) -> np.ndarray:
        """X[t, u] = <t+ [u, H]>, spin-summed: the matrix of the extended Koopmans theorem."""
        fock = self._terms[0][1]
        result = self.density(vector) @ fock
        for (gather, weights), fragment in zip(self._terms[1:], spin_couplings("--"), strict=True):
            if gather.nnz:
                taken = (gather @ vector).reshape(len(weights), -1)
                pairs, acted = (unpack(x.T, len(fock), fragment.antisymmetric("-")) for x in (taken, weights @ taken))
                result += 2 * np.einsum("ntv,nuv->tu", pairs, acted, optimize=True)
        return result

    def covariances(self, vector: np.ndarray) -> list[np.ndarray]:
        """Covariances of the normalised singlet and triplet operators t+ u, with rows and columns (u, t)."""
        density, result = self.density(vector).ravel(), []
        for fragment in spin_couplings("-+"):
            taken = (self._gather(fragment) @ vector).reshape(len(density), -1 if len(density) else 0)
            result.append(taken @ taken.T - (fragment.spin == 0) * np.outer(density, density) / 2)
        return result

    def density(self, vector: np.ndarray) -> np.ndarray:
        """Spin-summed <t+ u>."""
        gather, fock = self._terms[0]
        taken = (gather @ vector).reshape(len(fock), gather.shape[0] // max(len(fock), 1))
        return np.asarray(taken @ taken.T)
