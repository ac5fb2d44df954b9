"""Molden files with the habits of other programs.

The coefficients are fitted to the orbitals' values at points, with the file's functions written out as
polynomials. So no ordering or normalisation is taken from PySCF's writer or from the reader under test.
"""

from math import pi, prod

import numpy as np
from pyscf import gto
from scipy import linalg
from scipy.special import gamma, lpmv

CARTESIAN = [
    [""],
    ["x", "y", "z"],
    ["xx", "yy", "zz", "xy", "xz", "yz"],
    ["xxx", "yyy", "zzz", "xyy", "xxy", "xxz", "xzz", "yzz", "yyz", "xyz"],
    ["xxxx", "yyyy", "zzzz", "xxxy", "xxxz", "yyyx", "yyyz", "zzzx",
     "zzzy", "xxyy", "xxzz", "yyzz", "xxyz", "yyxz", "zzxy"],
]  # fmt: skip


def odd_factorial(n):
    return prod(range(1, 2 * n, 2))


def powers(label):
    return prod(odd_factorial(label.count(axis)) for axis in "xyz")


def radial_norm(momentum, exponents):
    return np.sqrt(2 * (2 * exponents) ** (momentum + 1.5) / gamma(momentum + 1.5))


def angular(momentum, xyz, spherical, flipped, scale):
    """r^l times each normalised angular function, in the format's order."""
    if momentum < 2 or not spherical:
        return [
            prod((xyz[:, "xyz".index(axis)] for axis in label), start=np.ones(len(xyz)))
            * np.sqrt(odd_factorial(momentum + 1) / (4 * pi * powers(label)))
            * scale(label)
            for label in CARTESIAN[momentum]
        ]
    r, phi, functions = linalg.norm(xyz, axis=1), np.arctan2(xyz[:, 1], xyz[:, 0]), []
    for m in range(momentum + 1):
        norm = np.sqrt(
            (2 - (m == 0)) * (2 * momentum + 1) / (4 * pi) * gamma(momentum - m + 1) / gamma(momentum + m + 1)
        )
        polar = (-1) ** (m + (flipped and m in (3, 4))) * norm * r**momentum * lpmv(m, momentum, xyz[:, 2] / r)
        functions += [polar * np.cos(m * phi), polar * np.sin(m * phi)][: 1 + (m > 0)]
    return functions


def molden_text(
    mol,
    orbitals,
    occupations,
    energies=None,
    *,
    spins=None,
    spherical=range(2, 7),
    flags="[5D]\n[9G]",
    bare=False,
    flipped=False,
    scale=lambda label: 1,
    stretch=1,
    reverse=False,
    decimals=12,
):
    """`bare` puts the primitives' norms in the coefficients; `stretch` is each contraction's norm."""
    lines = ["[Molden Format]", "[Atoms] AU"]
    for atom, xyz in enumerate(mol.atom_coords()):
        symbol = mol.atom_pure_symbol(atom).removeprefix("GHOST-")
        number = gto.charge(symbol) if mol.atom_charge(atom) else 0
        lines.append(f"{symbol} {atom + 1} {number} " + " ".join(f"{x:.10f}" for x in xyz))
    rng, step = np.random.default_rng(1), -1 if reverse else 1
    count = 6 * mol.nao_cart()
    offsets = rng.normal(size=(count, 3)) * 10 ** rng.uniform(-1.3, 0.3, (count, 1))
    points = mol.atom_coords()[rng.integers(mol.natm, size=count)] + offsets
    lines, functions = [*lines, "[GTO]"], []
    for atom in range(mol.natm)[::step]:
        lines.append(f"{atom + 1} 0")
        xyz = points - mol.atom_coord(atom)
        for shell in mol.atom_shell_ids(atom)[::step]:
            momentum, exponents = mol.bas_angular(shell), mol.bas_exp(shell)
            for contraction in stretch * mol.bas_ctr_coeff(shell).T:
                full = contraction * radial_norm(momentum, exponents)
                lines.append(f"{'spdfgh'[momentum]} {len(exponents)} 1.00")
                lines += [f"{a:.10e} {c:.10e}" for a, c in zip(exponents, full if bare else contraction, strict=True)]
                radial = np.exp(-np.outer((xyz**2).sum(axis=1), exponents)) @ full
                functions += [radial * f for f in angular(momentum, xyz, momentum in spherical, flipped, scale)]
        lines.append("")
    written = linalg.lstsq(np.array(functions).T, mol.eval_gto("GTOval", points) @ orbitals)[0]
    lines += [flags, "[MO]"]
    for index, column in enumerate(written.T):
        lines += ["Sym= A", f"Ene= {0 if energies is None else energies[index]:.6f}"]
        lines += [f"Spin= {spins[index] if spins else 'Alpha'}", f"Occup= {occupations[index]:.6f}"]
        lines += [f"{row} {value:.{decimals}f}" for row, value in enumerate(column, 1)]
    return "\n".join(lines) + "\n"
