"""The methods of `MRCI` that give densities and one-electron properties."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from scipy import linalg

from gpu_localci.backend.base import Backend
from gpu_localci.backend.select import select_backend
from gpu_localci.errors import InputError, InsufficientMemoryError
from gpu_localci.memory import describe, host_limit
from gpu_localci.properties.one_particle import one_particle_density
from gpu_localci.properties.two_particle import TwoParticleDensity
from gpu_localci.properties.wavefunction import Wavefunction

Orbitals = int | slice | Sequence[int] | np.ndarray


class Properties:
    """Densities are over all of the reference's own orbitals, frozen ones included, in PySCF's conventions.

    They are those of the CI vector, without orbital relaxation and without the estimate for truncation. For ACPF
    and its relatives they are those that give the functional's energy. `root` counts from 0.
    """

    device: str
    max_memory: float | None
    e_tot: Any
    _wavefunction: Wavefunction | None
    _densities: dict[Any, Any]

    def _solved(self, *roots: int) -> tuple[Wavefunction, Backend]:
        if self._wavefunction is None:
            raise InputError("there is no converged wave function yet: call run() first")
        count = len(self._wavefunction.roots)
        for root in roots:
            if not isinstance(root, Integral) or not 0 <= root < count:
                raise InputError(f"root {root!r} does not exist: the roots are 0 to {count - 1}; nroots gives more")
        return self._wavefunction, select_backend(self.device)

    def _state_density(self, root: int, *, spin: bool) -> np.ndarray:
        wavefunction, backend = self._solved(root)
        if (root, spin) not in self._densities:
            turn, density = wavefunction.turn, np.diag(2.0 * wavefunction.closed * (not spin))
            for weight, layout, vector in (
                wavefunction.mixture(root) if wavefunction.layout.active.spin or not spin else ()
            ):
                part = one_particle_density(wavefunction, layout, vector, vector, backend, spin=spin)
                density += weight * turn @ part @ turn.T
            self._densities[root, spin] = density
        return self._densities[root, spin].copy()

    def _represented(self, density: np.ndarray, ao_repr: bool) -> np.ndarray:
        orbitals = self._solved()[0].orbitals
        return orbitals @ density @ orbitals.T if ao_repr else density

    def make_rdm1(self, root: int = 0, *, ao_repr: bool = False) -> np.ndarray:
        """The spin-summed one-particle density <q+ p>; with `ao_repr`, in the atomic orbitals."""
        return self._represented(self._state_density(root, spin=False), ao_repr)

    def make_spin_density(self, root: int = 0, *, ao_repr: bool = False) -> np.ndarray:
        """The alpha less the beta density of the component M = S."""
        return self._represented(self._state_density(root, spin=True), ao_repr)

    def make_rdm1s(self, root: int = 0, *, ao_repr: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The alpha and the beta density of the component M = S."""
        charge, spin = self.make_rdm1(root, ao_repr=ao_repr), self.make_spin_density(root, ao_repr=ao_repr)
        return (charge + spin) / 2, (charge - spin) / 2

    def trans_rdm1(self, bra: int, ket: int, *, ao_repr: bool = False) -> np.ndarray:
        """The spin-summed transition density <bra| q+ p |ket>, whose overall sign is arbitrary.

        Roots of ACPF and its relatives overlap a little, and are orthogonalised symmetrically to first order.
        """
        wavefunction, backend = self._solved(bra, ket)
        if bra == ket:
            return self.make_rdm1(bra, ao_repr=ao_repr)
        first, second = (wavefunction.roots[root].vector for root in (bra, ket))
        terms = [(1.0, first, second)]
        if abs(overlap := float(first @ second)) > 1e-10:
            terms += [(-overlap / 2, vector, vector) for vector in (first, second)]
        density = sum(f * one_particle_density(wavefunction, wavefunction.layout, x, y, backend) for f, x, y in terms)
        return self._represented(wavefunction.turn @ np.transpose(density) @ wavefunction.turn.T, ao_repr)

    def rdm2_block(self, p: Orbitals, q: Orbitals, r: Orbitals, s: Orbitals, root: int = 0) -> np.ndarray:
        """`make_rdm2(root)` for the orbitals p, q, r and s, as a four-dimensional array, without the whole."""
        wavefunction, backend = self._solved(root)
        everything = np.arange(len(wavefunction.closed))
        try:
            indices = [everything[list(n) if isinstance(n, tuple | range) else n].ravel() for n in (p, q, r, s)]
        except IndexError as error:
            raise InputError(f"orbitals must be indices from 0 to {len(everything) - 1}, or slices ({error})") from None
        if any(len(set(index.tolist())) < len(index) for index in indices):
            raise InputError("an index of rdm2_block lists an orbital twice: list each once")
        known = self._densities.get("pairs")
        if known is None or known[0] != root:
            known = self._densities["pairs"] = None
            self._fit_pair_density(wavefunction, indices, first=True)
            known = self._densities["pairs"] = root, TwoParticleDensity(wavefunction, root, backend)
        self._fit_pair_density(wavefunction, indices, first=False)
        return known[1].block(*indices)

    def _fit_pair_density(self, wavefunction: Wavefunction, indices: list[np.ndarray], *, first: bool) -> None:
        layout, virtuals = wavefunction.layout, wavefunction.layout.dimensions[0]
        size = 1.5 * np.prod([float(len(index)) for index in indices])
        if first:
            vector = sum(
                len(t.rows) * (t.width if layout.irreps else t.block.channels.width(virtuals)) for t in layout.tiles
            )
            size += 6 * vector + 4 * (layout.inactive + layout.active.orbitals) * virtuals**3
        if 8 * size > (limit := host_limit(self.max_memory)):
            raise InsufficientMemoryError(
                f"this two-particle density needs {describe(8 * size)} of memory, but {describe(limit)} is allowed: "
                "raise max_memory, or take smaller parts with rdm2_block"
            )

    def make_rdm2(self, root: int = 0) -> np.ndarray:
        """The spin-summed two-particle density [p, q, r, s] = <p+ r+ s q>, so that E_2 = 1/2 sum (pq|rs) of it."""
        everything = slice(None)
        return self.rdm2_block(everything, everything, everything, everything, root)

    def natural_orbitals(self, root: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Occupations from the largest down, and the orbitals as columns of AO coefficients."""
        occupations, turn = linalg.eigh(self.make_rdm1(root))
        return occupations[::-1].copy(), self._solved()[0].orbitals @ turn[:, ::-1]

    def _electronic_dipole(self, ao_density: np.ndarray) -> np.ndarray:
        mol = self._solved()[0].mol
        if not mol.natm:
            raise InputError("dipoles need a molecule and a basis set, and this reference has only integrals")
        with mol.with_common_origin((0, 0, 0)):
            return np.asarray(-np.tensordot(mol.intor_symmetric("int1e_r"), ao_density))

    def dipole(self, root: int = 0) -> np.ndarray:
        """The dipole moment (x, y, z) about the origin of the coordinates, in atomic units."""
        electronic, mol = self._electronic_dipole(self.make_rdm1(root, ao_repr=True)), self._solved()[0].mol
        return np.asarray(electronic + mol.atom_charges() @ mol.atom_coords())

    def transition_dipole(self, bra: int, ket: int) -> np.ndarray:
        """<bra| dipole |ket> in atomic units. For two different roots its sign is arbitrary."""
        return self.dipole(bra) if bra == ket else self._electronic_dipole(self.trans_rdm1(bra, ket, ao_repr=True))

    def oscillator_strengths(self, root: int = 0) -> np.ndarray:
        """f = 2/3 (E_n - E_root) |<n| dipole |root>|^2 for every root n; negative for emission."""
        self._solved(root)
        energies = np.atleast_1d(self.e_tot)
        squares = [np.sum(self.transition_dipole(n, root) ** 2) if n != root else 0.0 for n in range(len(energies))]
        return np.asarray(2 / 3 * (energies - energies[root]) * squares)
