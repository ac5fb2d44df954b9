"""Fitting basis sets."""

import warnings
from collections.abc import Iterator

from pyscf import df, gto
from pyscf.lib.exceptions import BasisNotFoundError

from gpu_localci.errors import InputError


def fitting_molecule(mol: gto.Mole, name: str | None) -> tuple[gto.Mole, str]:
    """The molecule in the named fitting set, and a description of that set.

    Without a name, each element gets its basis set's RI-MP2 set, or generated even-tempered functions.
    """
    quiet = mol.copy(deep=False)
    quiet.verbose = 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # PySCF advertises another package whenever a set is missing.
        if name is not None:
            try:
                for element in set(mol.elements):
                    gto.format_basis({element: name})
            except (BasisNotFoundError, KeyError, OSError) as error:
                raise InputError(f"fitting basis {name!r} is unknown or lacks {element}: name another") from error
            return df.addons.make_auxmol(quiet, name), name
        basis = df.addons.make_auxbasis(quiet, mp2fit=True)
        names = sorted({entry if isinstance(entry, str) else "even-tempered" for entry in basis.values()})
        return df.addons.make_auxmol(quiet, basis), ", ".join(names)


def shell_batches(mol: gto.Mole, functions: int) -> Iterator[tuple[slice, slice]]:
    """(shells, functions) in batches of at most `functions` functions, or one shell if that has more."""
    starts = mol.ao_loc_nr().tolist()
    first = 0
    for last in range(1, mol.nbas + 1):
        if last == mol.nbas or starts[last + 1] - starts[first] > functions:
            yield slice(first, last), slice(starts[first], starts[last])
            first = last
