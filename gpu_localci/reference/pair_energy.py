"""The perfect-pairing energy of an active space, and its derivatives.

The orbitals are ordered strong, open, weak. Pair k is the singlet c_g g^2 + c_u u^2 of the k-th strong and
the k-th weak orbital, with (c_g, c_u) = (cos a_k, -sin a_k), and the open shells have parallel spins. Then

    E = sum_t n_t h[t, t] + sum_tu A[t, u] (tt|uu) + B[t, u] (tu|tu),    n_t = 2 c_t^2.

Within a pair A = 0 and B = c_t c_u; among open shells A = -B = 1/2; otherwise A = -2 B = n_t n_u / 2.
"""

import numpy as np

SWEEPS = 200
"""For the coefficients. The pairs see each other only through their charges, so a few are enough."""


class PairEnergy:
    """The energy expression of `pairs` pairs and `open_shells` unpaired electrons."""

    def __init__(self, pairs: int, open_shells: int) -> None:
        self.strong = np.arange(pairs)
        self.weak = self.strong + pairs + open_shells
        self.owner = np.concatenate([self.strong, np.full(open_shells, -1), self.strong])
        same = self.owner[:, None] == self.owner
        self._apart, self._paired, self._open = ~same, same & (self.owner >= 0), same & (self.owner < 0)
        self.rotations = np.nonzero(np.tril(~self._open, -1))
        """Rows and columns of the rotations that change the energy."""

    def coefficients(self, angles: np.ndarray) -> np.ndarray:
        """c_t, which is the root of 1/2 for an open shell."""
        values = np.full(len(self.owner), 0.5**0.5)
        values[self.strong], values[self.weak] = np.cos(angles), -np.sin(angles)
        return values

    def densities(self, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The spin-summed D[t, u] and G[t, u, v, w], with E = h D + (tu|vw) G / 2."""
        occupations, direct, crossed = self._weights(self.coefficients(angles))
        t, u = np.indices(direct.shape)
        pair_density = np.zeros(direct.shape * 2)
        pair_density[t, t, u, u] += 2 * direct
        pair_density[t, u, t, u] += 2 * crossed * self._paired
        pair_density[t, u, u, t] += 2 * crossed * ~self._paired
        return np.diag(occupations), pair_density

    def best_angles(self, h: np.ndarray, eri: np.ndarray, angles: np.ndarray) -> tuple[float, np.ndarray]:
        """The lowest energy in these orbitals and its angles: each pair is a 2 x 2 problem in the others' field."""
        coulomb, exchange = np.einsum("ttuu->tu", eri), np.einsum("tutu->tu", eri)
        field, angles = (coulomb - exchange / 2) * self._apart, angles.copy()
        for _ in range(SWEEPS):
            before = angles.copy()
            for g, u in zip(self.strong, self.weak, strict=True):
                levels = 2 * (h.diagonal() + field @ (2 * self.coefficients(angles) ** 2)) + exchange.diagonal()
                angles[g] = np.arctan2(2 * abs(exchange[g, u]), levels[u] - levels[g]) / 2
            if np.abs(angles - before).max(initial=0.0) < 1e-12:
                break
        occupations, direct, crossed = self._weights(self.coefficients(angles))
        return float(occupations @ h.diagonal() + np.vdot(direct, coulomb) + np.vdot(crossed, exchange)), angles

    def derivatives(self, h: np.ndarray, eri: np.ndarray, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Gradient and Hessian over `rotations` for the orbitals C exp(X), with the angles kept at their best."""
        c, unit = self.coefficients(angles), np.eye(len(h))
        coulomb, exchange = np.einsum("pquu->upq", eri), np.einsum("puqu->upq", eri)
        rows, columns = self.rotations

        def shell_focks(occupations: np.ndarray, direct: np.ndarray, crossed: np.ndarray) -> np.ndarray:
            two_electron = np.tensordot(direct, coulomb, 1) + np.tensordot(crossed, exchange, 1)
            return occupations[:, None, None] * h + 2 * two_electron

        def antisymmetric(array: np.ndarray) -> np.ndarray:
            return array[rows, columns] - array[columns, rows]

        # First and second derivatives with respect to the elements [p, t] of exp(X).
        _, direct, crossed = weights = self._weights(c)
        focks = shell_focks(*weights)
        first = 2 * np.einsum("tpt->pt", focks)
        second = 2 * np.einsum("tpq,tu->ptqu", focks, unit) + 8 * direct[:, None, :] * eri
        second += 4 * crossed[:, None, :] * (eri.transpose(0, 2, 1, 3) + eri.transpose(0, 2, 3, 1))
        curved = np.einsum("pu,tq->ptqu", first, unit) / 2
        second += curved + curved.transpose(2, 3, 0, 1)
        hessian = antisymmetric(antisymmetric(second).transpose(1, 2, 0))

        # The response of the angles, whose tangents are dc / da.
        tangents = np.zeros((len(angles), len(c)))
        tangents[self.strong, self.strong], tangents[self.strong, self.weak] = -np.sin(angles), -np.cos(angles)
        mixed = np.zeros((len(angles), len(rows)))
        for row, tangent in zip(mixed, tangents, strict=True):
            charges = np.outer(4 * c * tangent, c**2) * self._apart
            within = np.outer(tangent, c) * self._paired - charges / 2
            change = shell_focks(4 * c * tangent, charges + charges.T, within + within.T)
            row[:] = antisymmetric(2 * np.einsum("tpt->pt", change))
        j, k = np.einsum("upp->up", coulomb), np.einsum("upp->up", exchange)
        field = (j - k / 2) * self._apart
        operator = np.diag(4 * (h.diagonal() + field @ (2 * c**2))) + 2 * k * self._paired
        stiffness = tangents @ (operator + 16 * np.outer(c, c) * field) @ tangents.T
        along = c * (operator @ c)
        stiffness -= np.diag(along[self.strong] + along[self.weak])
        return antisymmetric(first), hessian - mixed.T @ np.linalg.solve(stiffness, mixed)

    def _weights(self, c: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """n, A and B."""
        occupations = 2 * c**2
        between = np.outer(occupations, occupations) / 2 * self._apart
        return occupations, between + self._open / 2, np.outer(c, c) * self._paired - between / 2 - self._open / 2
