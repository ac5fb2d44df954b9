"""The flags for the basis-set corrections and the extrapolation, and the work that they add to a run."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import Any

import numpy as np
from pyscf import gto

from gpu_localci import options
from gpu_localci.cli import molecule_flags, values
from gpu_localci.cli.input_files import Source
from gpu_localci.corrections import basis_defaults
from gpu_localci.corrections.r12 import R12
from gpu_localci.corrections.r12_options import check_gamma
from gpu_localci.corrections.singles import HAMILTONIANS
from gpu_localci.errors import InputError, InsufficientMemoryError
from gpu_localci.io.density.writer import write_density
from gpu_localci.io.xyz import Geometry
from gpu_localci.report import Report
from gpu_localci.workflows.basis_limit import Scheme, basis_limit
from gpu_localci.workflows.methods import METHODS
from gpu_localci.workflows.task import Outcome

WITH_DENSITY = (*options.METHODS, "mrmp2", "reference", "hf")
"""The methods that the corrections apply to."""

R12_FLAGS = ("gamma", "cabs", "geminals", "gaussians", "singles")


def _geminals(text: str) -> str | list[int]:
    return "active" if text.lower() == "active" else values.orbitals(text)


def _scheme(text: str) -> Scheme:
    try:
        return Scheme.of(text)
    except InputError as error:
        raise ArgumentTypeError(str(error)) from None


def add_r12_flags(group: Any) -> None:
    """Add the settings of `R12` to an argument group."""
    add = group.add_argument
    add("--gamma", type=values.positive_number, metavar="X", help="geminal exponent in 1/bohr (default: by basis set)")
    add("--cabs", metavar="NAME", help="complementary auxiliary basis set (default: the basis set's OptRI set)")
    add("--geminals", type=_geminals, metavar="LIST", help="active, or orbitals from 1 (default: inactive and active)")
    add("--gaussians", type=int, choices=range(1, 10), metavar="N", help="fit the geminal (default: exact Slater)")
    add("--singles", type=str.lower, choices=[*HAMILTONIANS, "none"], help="Hamiltonian of [2]_S (default: dyall)")


def add_flags(parser: ArgumentParser) -> None:
    """Add the group "basis-set corrections"."""
    group = parser.add_argument_group("basis-set corrections")
    group.add_argument("--r12", action="store_true", help="add [2]_R12 and [2]_S; for aug-cc-pVXZ basis sets")
    add_r12_flags(group)
    group.add_argument(
        "--extrapolate",
        type=_scheme,
        metavar="SCHEME",
        help="cbs:dtq for the limit from these cardinal numbers, or star:q for the reference energy in that one",
    )
    group.add_argument("--write-density", metavar="PATH", help="write a density exchange file")


def r12_keywords(arguments: Namespace) -> dict[str, Any]:
    """The keywords of `R12` whose flags were given."""
    names = *R12_FLAGS, "device", "max_memory", "max_device_memory"
    given = {name: getattr(arguments, name) for name in names if getattr(arguments, name) is not None}
    return given | {"singles": None} if arguments.singles == "none" else given


def check(arguments: Namespace, source: Source, method: str, keywords: dict[str, Any]) -> dict[str, Any]:
    """Raise InputError now, and not after the CI, for flags that do not suit the input or the method.

    Returns the file that will be written, by its flag.
    """
    mol = source.mol
    unused = [name for name in R12_FLAGS if getattr(arguments, name) is not None]
    if not arguments.r12 and (unused := [n for n in unused if n != "geminals" or not arguments.write_density]):
        raise InputError(f"--{unused[0]} applies only to --r12; add that, or leave it out")
    if flag := "--r12" if arguments.r12 else arguments.write_density and "--write-density":
        if method not in WITH_DENSITY:
            raise InputError(f"{flag} does not apply to {method}; choose from {', '.join(WITH_DENSITY)}")
        if method == "reference" and keywords.get("references") is not None:
            raise InputError(f"{flag} with --method reference needs a CASSCF or GVB, and no list of references")
        if mol.has_ecp() or not mol.nbas:
            raise InputError(f"{flag} needs an all-electron basis set, without core potentials; choose one")
    if isinstance(arguments.geminals, list) and max(arguments.geminals) >= mol.nao:
        raise InputError(f"--geminals names orbital {max(arguments.geminals) + 1}, but there are only {mol.nao}")
    if arguments.r12:
        check_gamma(arguments.gamma)
        basis_defaults.cabs_names(mol, arguments.cabs)
        for kind in basis_defaults.WIDE_SETS:
            basis_defaults.fitting_names(mol, None, kind)
    if keywords.get("nroots", 1) > 1 and (arguments.extrapolate or arguments.write_density):
        raise InputError("--extrapolate and --write-density are for one state; leave out --nroots")
    if arguments.extrapolate:
        if source.stored is not None:
            raise InputError("--extrapolate needs orbitals in other basis sets; give an XYZ file")
        arguments.extrapolate.basis_sets(mol)
    return {"--write-density": arguments.write_density}


def _corrected(arguments: Namespace, outcome: Outcome, report: Report) -> tuple[dict[str, Any], dict[str, Any]]:
    """The settings and results of `R12`, the latter as lists if there are several roots."""
    energies = np.ravel(outcome.results["e_tot"])
    log: dict[str, Any] = {"verbose": report.verbose, "stdout": report.stream}
    try:
        with report.stage("R12"):
            runs = [
                R12(outcome.solver, arguments.frozen, root=root, **r12_keywords(arguments) | log).run()
                for root in range(len(energies))
            ]
    except (InputError, InsufficientMemoryError) as error:
        uncorrected = " ".join(f"{energy:.8f}" for energy in energies)
        raise type(error)(f"{error}. Without --r12, e_tot = {uncorrected}") from None
    results = {name: [getattr(run, name) for run in runs] for name in R12.RESULTS if name != "timings"}
    results["r12_terms"] = results.pop("terms")
    return runs[0].settings(), {name: each if len(runs) > 1 else each[0] for name, each in results.items()}


def apply(
    arguments: Namespace, mol: gto.Mole, outcome: Outcome, method: str, keywords: dict[str, Any], report: Report
) -> Outcome:
    """The outcome of `method` with what the flags add to it."""

    def reference_in(basis: str) -> Any:
        other = Namespace(**vars(arguments) | {"basis": basis})
        rebuilt = molecule_flags.molecule(
            other, Geometry(tuple(mol.elements), mol.atom_coords(unit="angstrom")), report
        )
        return molecule_flags.reference(other, rebuilt, report, scf_only=METHODS[method].single_reference)

    settings, results = dict(outcome.settings), dict(outcome.results)
    if arguments.write_density:
        write_density(outcome.solver, arguments.write_density, frozen=arguments.frozen, geminals=arguments.geminals)
    if arguments.r12:
        settings["r12"], corrected = _corrected(arguments, outcome, report)
        results |= corrected
    if scheme := arguments.extrapolate:
        limit = basis_limit(scheme, mol, outcome, results.get("e_r12", 0.0), reference_in, method, keywords, report)
        settings["extrapolate"] = str(scheme)
        results |= {"e_extrapolated": limit["e_tot"], "extrapolation": limit}
    return Outcome(results, settings, outcome.solver)
