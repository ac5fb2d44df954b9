"""Small CI problems with random integrals."""

import numpy as np
from pyscf import ao2mo

from gpu_localci.integrals.blocks import ReferenceField
from gpu_localci.integrals.exact import ExactIntegrals
from gpu_localci.locality.truncation import ALL_VIRTUALS, WEAK, Truncation
from gpu_localci.sigma.couplings import Couplings
from gpu_localci.sigma.plan import build_plan
from gpu_localci.space.configurations import complete_references, listed_references
from gpu_localci.space.irreps import Irreps, configuration_irreps
from gpu_localci.space.layout import ActiveSpace, build_layout


def active_space(orbitals, electrons, spin, references=None):
    shape = orbitals, electrons, spin
    return ActiveSpace(*shape, listed_references(references, *shape) if references else complete_references(*shape))


def random_irreps(seed, inactive, active, virtuals, order):
    """Random irreps for the orbitals, and for the state that of a reference configuration."""
    rng = np.random.default_rng(seed)
    labels = [rng.integers(order, size=count) for count in (inactive, active.orbitals, virtuals)]
    state = int(rng.choice(configuration_irreps(active.references, labels[1])))
    return Irreps(labels[0], labels[1], np.sort(labels[2]), state)


def random_truncation(rng, inactive, virtuals, kind):
    """`kind` is None, "pairs" for weak pairs alone, or "domains" for those and a random basis per pair."""
    pair_basis, bases = np.full((inactive + 1, inactive + 1), ALL_VIRTUALS), [np.eye(virtuals)]
    pairs = list(zip(*np.tril_indices(inactive + 1), strict=True))
    for i, j in pairs if kind == "domains" else ():
        if rng.random() < 0.2:
            pair_basis[i, j] = pair_basis[j, i] = rng.integers(len(bases))
        else:
            pair_basis[i, j] = pair_basis[j, i] = len(bases)
            size = rng.choice([0, 1, virtuals - 1], p=[0.05, 0.15, 0.8])
            bases.append(np.linalg.qr(rng.standard_normal((virtuals, virtuals)))[0][:, :size].copy())
    if kind and inactive > 1:
        pair_basis[0, inactive - 1] = pair_basis[inactive - 1, 0] = WEAK
        pair_basis[0, inactive] = pair_basis[inactive, 0] = WEAK
    return Truncation(pair_basis, bases, [np.zeros(b.shape[1]) for b in bases], [b.shape[1] for b in bases])


class RandomModel:
    """Random one- and two-electron integrals over orthonormal orbitals, and a CI space in them."""

    def __init__(self, seed, inactive, active, virtuals, *, truncate=None, interacting=False, irreps=None):
        self.rng = rng = np.random.default_rng(seed)
        self.internals = inactive + active.orbitals
        total = self.internals + virtuals
        pairs = total * (total + 1) // 2
        self.packed = rng.standard_normal(pairs * (pairs + 1) // 2)
        labels = np.concatenate([irreps.inactive, irreps.active, irreps.virtual]) if irreps else np.zeros(total, int)
        products = labels[:, None] ^ labels
        self.eri = eri = ao2mo.restore(1, self.packed, total) * np.equal.outer(products, products)
        self.packed = ao2mo.restore(8, eri, total)
        self.core = rng.standard_normal((total, total)) * (products == 0)
        self.core += self.core.T
        t = slice(inactive, self.internals)
        density = np.diag(2.0 * (np.arange(total) < inactive))

        def fock():
            return self.core + np.einsum("pqrs,rs", eri, density) - 0.5 * np.einsum("prsq,rs", eri, density)

        self.core_energy = 0.5 * np.vdot(density, self.core + fock())
        # Any active density must do: with exact integrals it cancels.
        noise = rng.standard_normal((active.orbitals, active.orbitals))
        density[t, t] = (noise + noise.T) * (products[t, t] == 0)
        self.field = ReferenceField(fock(), density[t, t], eri[t, t, t, t])
        self.truncation = random_truncation(rng, inactive, virtuals, truncate)
        dimensions = tuple(basis.shape[1] for basis in self.truncation.bases)
        self.layout = build_layout(
            active, self.truncation.pair_basis, dimensions, interacting=interacting, irreps=irreps
        )

    def sigma(self, backend):
        """The function c -> H c, by the package."""
        orbitals = np.eye(len(self.core))
        integrals = ExactIntegrals(lambda: self.packed, orbitals, self.field, self.internals, self.truncation, backend)
        plan = build_plan(self.layout, Couplings(self.layout.active), self.truncation, integrals, backend)
        program = backend.load(plan, np.float64)
        program._work[:] = np.nan  # any read of unwritten scratch then shows

        def apply(vector):
            out = np.empty_like(vector)
            program.apply(vector, out)
            return out + self.core_energy * vector

        return apply

    def classes(self):
        """(holes, particles) -> mask of the CI vector."""
        masks = {}
        for tile in self.layout.tiles:
            block = tile.block
            mask = masks.setdefault((block.channels.holes, block.channels.particles), np.zeros(self.layout.size, bool))
            mask[tile.span] = True
        return masks
