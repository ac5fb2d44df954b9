"""The flags that describe the molecule and its reference, shared by the subcommands."""

from argparse import ArgumentParser, Namespace
from typing import Any

from pyscf import gto

from gpu_localci.cli import values
from gpu_localci.io.xyz import Geometry
from gpu_localci.memory import MB, host_limit
from gpu_localci.reference.molecule import build_molecule, looks_like_bohr
from gpu_localci.reference.recipe import KINDS, Recipe
from gpu_localci.reference.scf import INTEGRALS, MAX_EXACT_AOS, resolve_integrals
from gpu_localci.reference.state_casscf import States, build_for
from gpu_localci.report import Report
from gpu_localci.workflows.methods import NO_ACTIVE_SPACE, choose_recipe

DEFAULT_BASIS = "cc-pvdz"

REFERENCE_SHARE = {"exact": 0.5, "df": 0.75}
"""Of the memory, for the SCF and CASSCF. The integrals that they keep must leave room for the CI.

Exact integrals are recomputed if they exceed their share. Fitted ones cannot be, so they get more.
"""


def add_flags(parser: ArgumentParser) -> None:
    """Add the groups "molecule" and "active space"."""
    group = parser.add_argument_group("molecule")
    group.add_argument("--basis", metavar="NAME", help=f"basis set (default: {DEFAULT_BASIS})")
    group.add_argument("--cart", action="store_true", help="Cartesian d and f functions")
    group.add_argument("--charge", type=int, metavar="Q", help="total charge (default: 0)")
    group.add_argument("--multiplicity", type=values.positive_integer, metavar="M", help="2S+1 (default: 1 or 2)")
    group.add_argument(
        "--scf-integrals",
        choices=INTEGRALS,
        default="auto",
        help=f"for the SCF and CASSCF (default: auto, which is df above {MAX_EXACT_AOS} basis functions)",
    )
    group = parser.add_argument_group("active space (default: the open shells)")
    group.add_argument(
        "--reference",
        type=str.lower,
        choices=[*KINDS, NO_ACTIVE_SPACE],
        help="how the orbitals of --break-bond are optimised, and which configurations are references "
        "(default: casscf)",
    )
    choice = group.add_mutually_exclusive_group()
    choice.add_argument("--cas", type=values.active_space, metavar="NELEC,NORB", help="a CASSCF of this size")
    choice.add_argument(
        "--break-bond",
        type=values.bond,
        action="append",
        default=[],
        metavar="BOND",
        help="a CASSCF for this bond: 2-3, 2=3 or 2#3, atoms counted from 1; may be repeated",
    )
    choice.add_argument(
        "--active",
        type=values.orbitals,
        metavar="LIST",
        help="for the hybrid methods and stored orbitals: the active orbitals, counted from 1, such as 3,6",
    )


def molecule(arguments: Namespace, geometry: Geometry, report: Report) -> gto.Mole:
    """The molecule, checked against the flags for the active space."""
    memory = host_limit(arguments.max_memory) / MB
    mol = build_molecule(
        geometry.symbols,
        geometry.coordinates,
        basis=DEFAULT_BASIS if arguments.basis is None else arguments.basis,
        cart=arguments.cart,
        charge=arguments.charge or 0,
        multiplicity=arguments.multiplicity,
    )
    mol.max_memory = REFERENCE_SHARE[resolve_integrals(mol, arguments.scf_integrals)] * memory
    recipe(arguments).check(mol)
    states(arguments).group(mol)
    # A diatomic, or a molecule with all its bonds named, may well be stretched this far on purpose.
    if mol.natm > 2 and len(arguments.break_bond) < mol.natm - 1 and looks_like_bohr(mol):
        report.warn("no atoms are within bonding distance; if the coordinates are in bohr, convert to angstrom")
    return mol


def recipe(arguments: Namespace) -> Recipe:
    """The reference that the flags ask for."""
    return choose_recipe(arguments.reference or "casscf", arguments.break_bond, arguments.cas, arguments.scf_integrals)


def reference_keywords(arguments: Namespace) -> dict[str, Any]:
    """The same as keywords of `scan`."""
    chosen = recipe(arguments)
    bonds = [(bond.first, bond.second, bond.pairs) for bond in chosen.bonds]
    kind = arguments.reference or chosen.kind
    return {"reference": kind, "bonds": bonds or None, "cas": chosen.cas, "scf_integrals": chosen.integrals}


def states(arguments: Namespace) -> States:
    """The states that the reference is for. A subcommand without the flags of `state_flags` gets the lowest."""
    given = {name: value for name, value in vars(arguments).items() if value is not None}
    return States.of(given, given.get("symmetry", False))


def active_size(arguments: Namespace, mol: gto.Mole) -> tuple[int, int]:
    """Electrons and orbitals of the active space."""
    return recipe(arguments).active_size(mol)


def reference(arguments: Namespace, mol: gto.Mole, report: Report, *, scf_only: bool = False) -> Any:
    """The converged RHF, ROHF, CASSCF or GVB; with `scf_only`, one of the first two whatever the active space."""
    announce_fitting(arguments, mol, report)
    chosen = Recipe(integrals=arguments.scf_integrals) if scf_only else recipe(arguments)
    return build_for(states(arguments), chosen, mol, report)


def announce_fitting(arguments: Namespace, mol: gto.Mole, report: Report) -> None:
    """Say so if the reference's integrals are not exact."""
    if resolve_integrals(mol, arguments.scf_integrals) == "df":
        reason = f" above {MAX_EXACT_AOS} basis functions" * (arguments.scf_integrals == "auto")
        report.line(f"The reference uses density fitting{reason}; --scf-integrals exact turns it off")


def describe(mol: gto.Mole) -> str:
    """The molecule in one line."""
    potentials = f", core potentials on {', '.join(mol.ecp)}" if mol.ecp else ""
    return (
        f"{mol.natm} atoms, {mol.nelectron} electrons, charge {mol.charge}, multiplicity {mol.spin + 1}; "
        f"{mol.basis}, {mol.nao} {'Cartesian' if mol.cart else 'spherical'} functions{potentials}"
    )


def settings(arguments: Namespace, geometry: Geometry, mol: gto.Mole) -> dict[str, Any]:
    """What was used, ready for JSON. Coordinates are in angstrom."""
    return {
        "symbols": list(geometry.symbols),
        "coordinates": geometry.coordinates.tolist(),
        "basis": mol.basis,
        "ecp": dict(mol.ecp),
        "cart": bool(mol.cart),
        "charge": mol.charge,
        "multiplicity": mol.spin + 1,
        "symmetry": states(arguments).symmetry,
        "scf_integrals": resolve_integrals(mol, arguments.scf_integrals),
        "reference": recipe(arguments).kind if arguments.cas or arguments.break_bond else NO_ACTIVE_SPACE,
        "cas": list(active_size(arguments, mol)) if arguments.cas or arguments.break_bond else None,
        "break_bond": [str(bond) for bond in arguments.break_bond],
    }
