"""What a Molden file's coefficients mean. Programs disagree and do not say, but only one reading is orthonormal.

The programs' habits are those catalogued by IOData (Verstraelen et al., J. Comput. Chem. 42, 458 (2021)).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from math import pi, prod, sqrt

import numpy as np
from pyscf import gto
from scipy import linalg, sparse

from gpu_localci.errors import InputError
from gpu_localci.io.molden_text import MoldenText
from gpu_localci.io.stored_basis import Shell, stored_molecule

CARTESIAN_ORDER = {
    2: "xx yy zz xy xz yz",
    3: "xxx yyy zzz xyy xxy xxz xzz yzz yyz xyz",
    4: "xxxx yyyy zzzz xxxy xxxz xyyy yyyz xzzz yzzz xxyy xxzz yyzz xxyz xyyz xyzz",
}
ALL_SPHERICAL = frozenset(range(2, 7))


@dataclass(frozen=True)
class Convention:
    """How a program writes its functions.

    Attributes:
        bare_primitives: The contraction coefficients include the primitives' normalisation.
        normalised: The contractions are normalised, whatever their coefficients say.
        flipped: Spherical functions with |m| = 3 and 4 have the opposite sign.
        cartesian: The squared norm of x^a y^b z^c. With p = (2a-1)!! (2b-1)!! (2c-1)!! and q = (2l-1)!!, it is
            p^i q^j for this (i, j).
    """

    name: str
    bare_primitives: bool = False
    normalised: bool = True
    flipped: bool = False
    cartesian: tuple[int, int] = (0, 0)


ORCA = Convention("ORCA", bare_primitives=True, flipped=True)
CONVENTIONS = (
    Convention("standard"),
    Convention("unnormalised contractions", normalised=False),
    Convention("Psi4 before 1.0", bare_primitives=True),
    ORCA,
    Convention("Psi4 up to 1.3, or GAMESS", cartesian=(1, -1)),
    Convention("Turbomole", cartesian=(0, 1)),
    Convention("CFOUR", cartesian=(1, 0)),
    Convention("CFOUR, unnormalised contractions", cartesian=(1, 0), normalised=False),
)


@dataclass(frozen=True, eq=False)
class Reading:
    """Orbitals in PySCF's AOs. `span` holds the file's functions, if they are fewer than those AOs."""

    convention: Convention
    mol: gto.Mole
    coefficients: np.ndarray
    span: np.ndarray | None
    error: float


def best_reading(text: MoldenText) -> Reading:
    """The reading whose orbitals are closest to orthonormal; the more usual one, if two are about as close."""
    best = None
    for reading in _readings(text):
        if best is None or reading.error < 0.5 * best.error:
            best = reading
        if best.error < 1e-9:
            break
    if best is None:
        orbital = max(text.orbitals, key=lambda orbital: max(orbital.indices))
        raise InputError(
            f"{text.name}, line {orbital.line}: this orbital uses function {max(orbital.indices)}, "
            "but [GTO] defines fewer; the file is damaged, so write it again"
        )
    return _spherical_if_possible(best)


def _readings(text: MoldenText) -> Iterator[Reading]:
    present = frozenset(shell.momentum for shell in text.shells) & ALL_SPHERICAL
    beta = np.array([orbital.beta for orbital in text.orbitals])
    highest = max(max(orbital.indices) for orbital in text.orbitals)
    molecules: dict[tuple[bool, bool], tuple[gto.Mole, list[slice], np.ndarray]] = {}
    # Some programs leave out [5D] or [9G], and some write it regardless.
    for spherical in dict.fromkeys([present & text.spherical, present, frozenset()]):
        size, cart = sum(shell.size(shell.momentum not in spherical) for shell in text.shells), spherical != present
        if size < highest or not present - spherical <= CARTESIAN_ORDER.keys():
            continue
        if max(beta.sum(), (~beta).sum()) > size:
            continue
        written = np.zeros((size, len(beta)))
        for column, orbital in enumerate(text.orbitals):
            written[np.array(orbital.indices) - 1, column] = orbital.values
        for convention in dict.fromkeys([ORCA] * text.from_orca + list(CONVENTIONS)):
            if any(convention.cartesian) and not cart:
                continue
            if (key := (convention.bare_primitives, cart)) not in molecules:
                shells = [_normalised_primitives(shell) for shell in text.shells] if key[0] else text.shells
                mol, places = stored_molecule(text.atoms, shells, cart, text.name)
                molecules[key] = mol, places, mol.intor_symmetric("int1e_ovlp")
            mol, places, overlap = molecules[key]
            functions = _functions(text.shells, places, spherical, cart, convention)
            orbitals = functions @ written
            sets = [orbitals[:, spin] for spin in (~beta, beta) if spin.any()]
            error = max(np.abs(c.T @ overlap @ c - np.eye(c.shape[1])).max() for c in sets)
            yield Reading(convention, mol, orbitals, functions.toarray() if size < mol.nao else None, float(error))


def _normalised_primitives(shell: Shell) -> Shell:
    factors = gto.gto_norm(shell.momentum, shell.exponents)
    return replace(shell, coefficients=shell.coefficients * factors.max() / factors)


def _functions(
    shells: list[Shell], places: list[slice], spherical: frozenset[int], cart: bool, convention: Convention
) -> sparse.csr_array:
    """The file's functions as columns, in PySCF's AOs."""
    blocks = [
        _components(shell.momentum, shell.momentum in spherical, cart, convention)
        * (1.0 if convention.normalised else shell.norm())
        for shell in shells
    ]
    rows = np.concatenate([np.arange(place.start, place.stop) for place in places])
    return sparse.csr_array(sparse.block_diag([sparse.coo_array(block) for block in blocks]))[np.argsort(rows)]


@cache
def _components(momentum: int, spherical: bool, cart: bool, convention: Convention) -> np.ndarray:
    """One shell's components as columns, in PySCF's Cartesian or spherical ones."""
    if momentum < 2:
        return np.eye(2 * momentum + 1)
    if spherical:
        order = np.array([0, *(sign * m for m in range(1, momentum + 1) for sign in (1, -1))])
        signs = np.where(np.isin(np.abs(order), (3, 4)) & convention.flipped, -1.0, 1.0)
        return (gto.cart2sph(momentum) if cart else np.eye(len(order)))[:, momentum + order] * signs
    labels = CARTESIAN_ORDER[momentum].split()
    block, q = np.zeros((len(labels), len(labels))), _odd_factorial(momentum)
    for column, label in enumerate(labels):
        p = prod(_odd_factorial(label.count(axis)) for axis in "xyz")
        wanted = float(p) ** convention.cartesian[0] * float(q) ** convention.cartesian[1]
        # PySCF orders the components alphabetically, and normalises only their radial part.
        block[sorted(labels).index(label), column] = sqrt(wanted * q * (2 * momentum + 1) / (4 * pi * p))
    return block


def _odd_factorial(n: int) -> int:
    """(2n - 1)!!"""
    return prod(range(1, 2 * n, 2))


def _spherical_if_possible(reading: Reading) -> Reading:
    """Molpro, Turbomole and CFOUR write a spherical calculation in Cartesian functions.

    Completing the virtuals in those would enlarge the basis set, and lower the energy.
    """
    mol, orbitals = reading.mol, reading.coefficients
    if not mol.cart:
        return reading
    harmonics = mol.cart2sph_coeff()
    reduced = linalg.solve(harmonics.T @ harmonics, harmonics.T @ orbitals, assume_a="pos")
    outside = np.abs(orbitals - harmonics @ reduced).max(axis=0) / np.abs(orbitals).max(axis=0).clip(1)
    if outside.max() > max(2e-5, min(reading.error, 2e-4)):
        return reading
    pure = mol.copy()
    pure.cart = False
    return replace(reading, mol=pure, coefficients=reduced, span=None)
