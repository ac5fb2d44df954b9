"""An independent determinant oracle: PySCF's full-CI sigma, and CSFs written out in determinants.

It shares no spin algebra with the package: its Clebsch-Gordan coefficients come from lowering operators, and
its states from creation operators acting on bit strings. Spins and their projections are doubled.
"""

from collections import defaultdict
from functools import cache
from itertools import product

import numpy as np
from pyscf import fci
from scipy import linalg, sparse

from gpu_localci.space.csf import SPIN_FUNCTION_BITS


def lowering(spin):
    m = np.arange(spin, -spin, -2)
    return np.diag(np.sqrt(spin * (spin + 2) - m * (m - 2)) / 2, -1)


@cache
def coupling_table(first, second, total):
    down = np.kron(lowering(first), np.eye(second + 1)) + np.kron(np.eye(first + 1), lowering(second))
    projections = np.add.outer(np.arange(first, -first - 1, -2), np.arange(second, -second - 1, -2)).ravel()
    state = np.zeros(len(projections))
    top = linalg.null_space(down.T[:, projections == total])[:, 0]
    state[projections == total] = top * np.sign(top[0])
    states = [state]
    for _ in range(total):
        states.append(down @ states[-1] / np.linalg.norm(down @ states[-1]))
    return np.array(states).T.reshape(first + 1, second + 1, total + 1)


def couple(left, right, total):
    """Multiplets are lists, by falling M, of {operator string: coefficient}."""
    table = coupling_table(len(left) - 1, len(right) - 1, total)
    result = [defaultdict(float) for _ in range(total + 1)]
    for i, j, k in np.argwhere(np.abs(table) > 1e-12):
        for (a, x), (b, y) in product(left[i].items(), right[j].items()):
            result[k][a + b] += table[i, j, k] * x * y
    return result


def electron(orbital):
    return [{((orbital, 0, True),): 1.0}, {((orbital, 1, True),): 1.0}]


def hole(orbital):
    return [{((orbital, 1, False),): 1.0}, {((orbital, 0, False),): -1.0}]


def group(make, labels, spin):
    """The normalised multiplet of up to two holes or electrons."""
    if len(labels) < 2:
        return make(labels[0]) if labels else [{(): 1.0}]
    norm = 0.5**0.5 if labels[0] == labels[1] else 1.0
    return couple([{(): norm}], couple(make(labels[0]), make(labels[1]), spin), spin)


def spin_paths(count, spin):
    if count == 0 or spin < 0:
        return [()] if spin == 0 else []
    return [(*path, spin) for parent in (spin - 1, spin + 1) for path in spin_paths(count - 1, parent)]


def active_csf(key, orbitals, spin):
    code, number = divmod(int(key), 1 << SPIN_FUNCTION_BITS)
    occupations = [code // 3**t % 3 for t in range(len(orbitals))]
    path = iter(spin_paths(occupations.count(1), spin)[number])
    state = [{(): 1.0}]
    for orbital, occupation in zip(orbitals, occupations, strict=True):
        if occupation == 1:
            state = couple(state, electron(orbital), next(path))
        elif occupation == 2:
            state = couple(state, [{((orbital, 0, True), (orbital, 1, True)): 1.0}], len(state) - 1)
    return state


class Determinants:
    """The determinants of highest spin projection for a layout without truncated virtuals."""

    def __init__(self, layout):
        self.layout, active = layout, layout.active
        self.internals = layout.inactive + active.orbitals
        self.orbitals = self.internals + layout.dimensions[0]
        electrons = 2 * layout.inactive + active.electrons
        self.electrons = (electrons + active.spin) // 2, (electrons - active.spin) // 2
        strings = [fci.cistring.make_strings(range(self.orbitals), count) for count in self.electrons]
        self.addresses = [{int(string): n for n, string in enumerate(each)} for each in strings]
        self.shape = tuple(map(len, strings))

    def _determinant(self, operators):
        """(address, sign) of an operator string on the closed inactive shell; the sign is 0 if it vanishes."""
        shell = (1 << self.layout.inactive) - 1
        bits, sign = shell | shell << self.orbitals, 1
        for orbital, spin, creates in reversed(operators):
            bit = 1 << (orbital + spin * self.orbitals)
            if bool(bits & bit) == creates:
                return 0, 0
            sign *= (-1) ** (bits & (bit - 1)).bit_count()
            bits ^= bit
        up, down = bits & ((1 << self.orbitals) - 1), bits >> self.orbitals
        return self.addresses[0][up] * self.shape[1] + self.addresses[1][down], sign

    def _virtual_labels(self, channels, size):
        if channels.particles < 2:
            return [(a,) for a in range(size)] if channels.particles else [()]
        return [(a, b) for a in range(size) for b in range(a + (channels.particle_spin == 0))]

    def _block(self, block):
        """The block's CSFs, with all virtuals, as columns."""
        channels, entries, column = block.channels, [], 0
        holes = group(hole, block.holes, channels.hole_spin)
        for outer_spin, active_spin, keys in channels.multiplets:
            outers = [
                couple(
                    holes,
                    group(electron, [self.internals + a for a in labels], channels.particle_spin),
                    outer_spin,
                )
                for labels in self._virtual_labels(channels, self.layout.dimensions[0])
            ]
            for key in keys:
                inner = active_csf(key, range(self.layout.inactive, self.internals), active_spin)
                for outer in outers:
                    for operators, value in couple(outer, inner, self.layout.active.spin)[0].items():
                        address, sign = self._determinant(operators)
                        entries.append((sign * value, address, column))
                    column += 1
        values, rows, columns = zip(*entries, strict=True)
        return sparse.csc_array((values, (rows, columns)), shape=(self.shape[0] * self.shape[1], column))

    def _pair_basis(self, channels, basis):
        """Functions of a block's own basis in terms of those of all virtuals."""
        if channels.particles < 2:
            return basis if channels.particles else np.eye(1)
        sign = 1 if channels.particle_spin == 0 else -1
        old, new = (self._virtual_labels(channels, size) for size in basis.shape)
        return np.array(
            [
                [
                    (basis[a, c] * basis[b, d] + sign * basis[b, c] * basis[a, d])
                    / np.sqrt((1 + (a == b)) * (1 + (c == d)))
                    for c, d in new
                ]
                for a, b in old
            ]
        )

    def embedding(self, bases):
        """The matrix from CI vectors to determinant vectors."""
        if self.layout.irreps is not None:
            stored = [
                np.add.outer(tile.block.offset + tile.rows * tile.block.width, self.layout.columns(tile)).ravel()
                for tile in self.layout.tiles
            ]
            return Determinants(self.layout.whole).embedding(bases)[:, np.concatenate(stored)]
        return sparse.hstack(
            [
                self._block(block)
                @ sparse.kron(
                    sparse.eye_array(block.channels.count),
                    self._pair_basis(block.channels, bases[block.basis]),
                )
                for block in self.layout.blocks
            ]
        ).tocsr()

    def hamiltonian(self, core, eri):
        """The function vector -> H vector."""
        absorbed = fci.direct_spin1.absorb_h1e(core, eri, self.orbitals, self.electrons, 0.5)
        return lambda vector: np.asarray(
            fci.direct_spin1.contract_2e(absorbed, vector.reshape(self.shape), self.orbitals, self.electrons)
        ).ravel()

    def spin_square(self, vector):
        return fci.spin_op.contract_ss(vector.reshape(self.shape), self.orbitals, self.electrons).ravel()
