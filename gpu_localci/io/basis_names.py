"""What a stored basis set does not say: its name, which selects the fitting set, and its core potentials."""

import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from pyscf import gto
from pyscf.lib.exceptions import BasisNotFoundError

from gpu_localci.errors import InputError
from gpu_localci.io.stored_basis import Atom, Shell
from gpu_localci.reference.basis_sets import check_basis, core_potentials

COMMON_SETS = (
    *(f"{prefix}cc-pv{zeta}z" for zeta in "dtq5" for prefix in ("", "aug-")),
    *(f"def2-{size}" for size in ("svp", "svpd", "tzvp", "tzvpd", "tzvpp", "tzvppd", "qzvp", "qzvpp")),
    *(f"6-31{split}g{stars}" for split in ("", "+", "++", "1", "1+", "1++") for stars in ("", "*", "**")),
    "sto-3g",
    "3-21g",
)


def recognise(atoms: Sequence[Atom], shells: Sequence[Shell]) -> str | None:
    """The common basis set that has the same exponents and as many contractions on every atom, if one does."""
    primitives: list[list[tuple[int, Iterable[float]]]] = [[] for _ in atoms]
    for shell in shells:
        primitives[shell.atom].append((shell.momentum, shell.exponents))
    kinds = {(atom.symbol, _signature(own)) for atom, own in zip(atoms, primitives, strict=True)}
    return next((name for name in COMMON_SETS if all(_matches(name, *kind) for kind in kinds)), None)


def _signature(contractions: list[tuple[int, Iterable[float]]]) -> tuple[tuple[int, ...], tuple[tuple, ...]]:
    exponents = {(momentum, float(exponent)) for momentum, exponents in contractions for exponent in exponents}
    return tuple(sorted(momentum for momentum, _ in contractions)), tuple(sorted(exponents))


def _matches(name: str, symbol: str, signature: tuple) -> bool:
    # PySCF would evaluate a file of that name in the working folder.
    if os.path.isfile(name):
        return False
    momenta, exponents = _library_signature(name, symbol)
    if momenta != signature[0] or len(exponents) != len(signature[1]):
        return False
    return np.allclose(exponents, signature[1], rtol=1e-4, atol=0)


@cache
def _library_signature(name: str, symbol: str) -> tuple:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # PySCF advertises another package whenever a set is missing.
        try:
            library = gto.basis.load(name, symbol)
        except (BasisNotFoundError, LookupError, OSError):
            library = []
    return _signature([(shell[0], [row[0] for row in shell[1:]]) for shell in library for _ in shell[1][1:]])


def with_potentials(
    atoms: Sequence[Atom], shells: Sequence[Shell], basis: str | None, name: str
) -> tuple[list[Atom], list[str]]:
    """The atoms with the core potentials of the basis set called `basis`, and the elements that have one.

    Raises InputError if an atom shows signs of a potential that is not among them.
    """
    nuclei = [atom.symbol for atom in atoms if atom.charge]
    potentials = core_potentials(basis, nuclei) if basis else {}
    result = []
    for index, atom in enumerate(atoms):
        full = gto.charge(atom.symbol)
        if atom.charge and atom.symbol in potentials:
            potential = gto.basis.load_ecp(potentials[atom.symbol], atom.symbol)
            if atom.charge not in (full, full - potential[0]):
                raise InputError(
                    f"{name}: atom {index + 1} lacks {full - atom.charge} core electrons, but the potential of "
                    f"{basis} replaces {potential[0]}; set ecp to the basis set that the file was made with"
                )
            atom = replace(atom, charge=full - potential[0], potential=potential)
        elif atom.charge and (atom.charge < full or (full > 2 and _steepest(shells, index) < 0.5 * full**2)):
            raise InputError(
                f"{name}: atom {index + 1} ({atom.symbol}) has a core potential, which a Molden file does not store; "
                "set ecp to the basis set that it belongs to, such as def2-svp or cc-pvdz-pp"
            )
        result.append(atom)
    return result, list(potentials)


def check_potential_name(ecp: str, atoms: Sequence[Atom]) -> None:
    """Raise InputError unless `ecp` names a basis set for the heaviest element."""
    check_basis(str(ecp), [max((atom.symbol for atom in atoms), key=gto.charge)])


def _steepest(shells: Sequence[Shell], atom: int) -> float:
    """The largest s exponent. It reaches Z^2 / 2 in every all-electron set."""
    return max((shell.exponents.max() for shell in shells if (shell.atom, shell.momentum) == (atom, 0)), default=np.inf)
