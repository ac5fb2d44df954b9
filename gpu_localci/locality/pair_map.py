"""Which pairs of holes a local calculation kept, in a form to look at."""

from dataclasses import dataclass

import numpy as np
from pyscf import gto

from gpu_localci.locality.populations import main_atoms, mulliken_populations
from gpu_localci.locality.truncation import WEAK, Truncation

NAMED_POPULATION = 0.8
"""An orbital is named after the fewest atoms that hold this much of it."""


@dataclass(frozen=True, eq=False)
class PairMap:
    """The localised inactive orbitals, and the active space if there is one, as holes.

    Attributes:
        holes: Their names, such as "C1-H5", with atoms counted from 1, and "active".
        virtuals: Shape (holes, holes): the number of virtual orbitals of each pair, and -1 for a weak one.
    """

    holes: list[str]
    virtuals: np.ndarray

    @property
    def strong(self) -> np.ndarray:
        """Boolean, (holes, holes)."""
        return self.virtuals != WEAK

    @classmethod
    def of(cls, mol: gto.Mole, inactive: np.ndarray, truncation: Truncation) -> "PairMap":
        """From the orbitals (AOs, inactive) that the truncation refers to."""
        holes = [
            "-".join(f"{mol.atom_pure_symbol(atom)}{atom + 1}" for atom in main_atoms(row, NAMED_POPULATION).tolist())
            for row in mulliken_populations(mol, inactive)
        ]
        holes += ["active"] * bool(truncation.pair_basis[-1, -1] != WEAK)
        bases = truncation.pair_basis[: len(holes), : len(holes)]
        return cls(holes, np.where(bases == WEAK, WEAK, np.array(truncation.dimensions)[bases]))
