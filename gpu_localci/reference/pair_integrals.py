"""Fitted three-index integrals of the significant AO pairs: B = (mu nu|P) L^-T, where (P|Q) = L L^T."""

from itertools import pairwise

import numpy as np
from pyscf import gto
from pyscf.gto import moleintor
from scipy.linalg import lapack

from gpu_localci.reference.ao_pairs import AOPairs
from gpu_localci.reference.workers import in_order

PANEL = 128
"""Fitting functions stored together: enough for matrix products, while a shell's rows stay in the cache."""

BATCH = 1536
"""Pairs computed together, to spread the cost of reading the metric."""

DEPENDENT = 1e-10
"""A fitting function that adds less Coulomb self-energy than this to the others is left out."""


def fitted_panels(mol: gto.Mole, auxiliary: gto.Mole, pairs: AOPairs, workers: int) -> list[np.ndarray]:
    """B as panels (pairs, at most PANEL fitting functions), with (mu nu|la si) = sum_Q B B."""
    functions, inverse = _inverse_factor(auxiliary)
    panels = [np.empty((len(pairs), columns.shape[1])) for columns in inverse]
    name, joined = mol._add_suffix("int3c2e"), gto.conc_mol(mol, auxiliary)
    offsets = moleintor.make_loc(joined._bas, name)
    optimizer = moleintor.make_cintopt(joined._atm, joined._bas[: mol.nbas], joined._env, name)

    def integrals(shell: int, start: int, stop: int) -> np.ndarray:
        """(P, nu, mu) for mu in `shell` and nu in a range of shells."""
        ranges = shell, shell + 1, start, stop, mol.nbas, joined.nbas
        return moleintor.getints3c(
            name, joined._atm, joined._bas, joined._env, ranges, ao_loc=offsets, cintopt=optimizer
        ).T[functions]

    def fill(shells: range) -> None:
        blocks = []
        for shell in shells:
            blocks += [integrals(shell, *run).reshape(len(functions), -1) for run in pairs.runs(shell)]
            own = integrals(shell, shell, shell + 1)
            nu, mu = np.triu_indices(own.shape[1])
            blocks.append(own[:, nu, mu])
        raw = np.concatenate(blocks, axis=1)
        rows = slice(pairs.starts[shells.start], pairs.starts[shells.stop])
        for panel, columns in zip(panels, inverse, strict=True):
            np.matmul(raw[: len(columns)].T, columns, out=panel[rows])

    edges = [*np.unique(pairs.starts[:-1] // BATCH, return_index=True)[1].tolist(), mol.nbas]
    list(in_order(fill, [range(*edge) for edge in pairwise(edges)], workers))
    return panels


def _inverse_factor(auxiliary: gto.Mole) -> tuple[np.ndarray, list[np.ndarray]]:
    """The independent fitting functions, and the upper triangle of L^-T over them in panels of columns."""
    factor, pivots, rank, _ = lapack.dpstrf(auxiliary.intor("int2c2e", hermi=1), tol=DEPENDENT, overwrite_a=True)
    inverse = lapack.dtrtri(factor[:rank, :rank], overwrite_c=True)[0]
    return pivots[:rank] - 1, [
        np.triu(inverse[: start + PANEL, start : start + PANEL], -start) for start in range(0, rank, PANEL)
    ]
