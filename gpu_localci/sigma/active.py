"""The Hamiltonian within the active space, on the host: for the reference state and the preconditioner."""

from collections.abc import Iterator

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from gpu_localci.backend.numpy_executor import pack, unpack
from gpu_localci.sigma.couplings import Couplings, active_index_count
from gpu_localci.sigma.terms import Fragment, spin_couplings
from gpu_localci.space.layout import ChannelSet, Multiplet

DENSE_LIMIT = 500
LIFT = 5.0
"""Hartree added to the states already found, which puts them above any that will be asked for."""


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
    def of_references(
        cls, couplings: Couplings, fock: np.ndarray, eri: np.ndarray, among: np.ndarray | slice = slice(None)
    ) -> "ActiveHamiltonian":
        """On the reference CSFs, or on those that the Boolean `among` selects."""
        multiplet = Multiplet(0, couplings.active.spin, couplings.active.reference_keys[among])
        return cls(couplings, ChannelSet(0, 0, 0, 0, (multiplet,)), fock, eri)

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

    def block(self, channels: np.ndarray) -> np.ndarray:
        """The dense matrix among some channels, from the pairs of coefficients that share a remnant."""
        size = len(channels)
        result = np.zeros(size * size)
        for gather, weights in self._terms:
            if not gather.nnz:
                continue
            entries, remnants = gather[:, channels].tocoo(), gather.shape[0] // len(weights)
            index, remnant = np.divmod(entries.row, remnants)
            by_remnant = sparse.csr_array((entries.data, (np.arange(entries.nnz), remnant)), (entries.nnz, remnants))
            pairs = (by_remnant @ by_remnant.T).tocoo()
            values = pairs.data * weights[index[pairs.row], index[pairs.col]]
            result += np.bincount(entries.col[pairs.row] * size + entries.col[pairs.col], values, size * size)
        return result.reshape(size, size)

    def states(self) -> Iterator[tuple[float, np.ndarray]]:
        """The eigenvalues and eigenvectors from the lowest up, each computed when it is asked for."""
        for energy, vector in self._dense_states() if self.size <= DENSE_LIMIT else self._iterated_states():
            yield float(energy), vector * np.sign(vector[np.abs(vector).argmax()])

    def _dense_states(self) -> Iterator[tuple[float, np.ndarray]]:
        energies, vectors = linalg.eigh(self.apply(np.eye(self.size)))
        return zip(energies, vectors.T, strict=True)

    def _iterated_states(self) -> Iterator[tuple[float, np.ndarray]]:
        """One at a time, with the earlier ones lifted: a single Lanczos run misses degenerate partners."""
        found, random = np.zeros((0, self.size)), np.random.default_rng(0)
        operator = LinearOperator(
            (self.size, self.size), lambda x: self.apply(x) + LIFT * found.T @ (found @ x), dtype=float
        )
        while len(found) < self.size:
            # A random start has a part in every irrep.
            energies, vectors = eigsh(operator, k=1, which="SA", v0=random.standard_normal(self.size), tol=1e-13)
            yield energies[0], vectors[:, 0]
            found = np.vstack([found, vectors.T])

    def lowest_state(self) -> tuple[float, np.ndarray]:
        return next(self.states())

    def squared_norm(self, operator: np.ndarray, vector: np.ndarray) -> float:
        """|sum_tu operator[t, u] t+ u |vector>|^2, spin-summed."""
        if not operator.size:
            return 0.0
        taken = (self._gather(spin_couplings("-+")[0]) @ vector).reshape(operator.size, -1)
        return float(2 * np.sum((operator.T.ravel() @ taken) ** 2))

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

    def covariances(self, vectors: np.ndarray) -> list[np.ndarray]:
        """Covariances of the normalised singlet and triplet operators t+ u, with rows and columns (u, t),
        in one state or in an equal mixture of several."""
        states = np.atleast_2d(vectors)
        density, result = np.mean([self.density(vector) for vector in states], axis=0).ravel(), []
        for fragment in spin_couplings("-+"):
            taken = (self._gather(fragment) @ states.T).reshape(len(density), -1 if len(density) else 0)
            result.append(taken @ taken.T / len(states) - (fragment.spin == 0) * np.outer(density, density) / 2)
        return result

    def density(self, vector: np.ndarray) -> np.ndarray:
        """Spin-summed <t+ u>."""
        gather, fock = self._terms[0]
        taken = (gather @ vector).reshape(len(fock), gather.shape[0] // max(len(fock), 1))
        return np.asarray(taken @ taken.T)
