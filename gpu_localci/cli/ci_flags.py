"""The flags for the CI and the machine it runs on, shared by the subcommands."""

from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction, Namespace
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from pyscf import gto

from gpu_localci import options
from gpu_localci.backend.select import select_backend
from gpu_localci.cli import values
from gpu_localci.errors import InputError
from gpu_localci.locality.localize import FUNCTIONALS
from gpu_localci.locality.schemes import PRESETS, Centroids, Spheres
from gpu_localci.reference.basis_sets import check_basis
from gpu_localci.workflows.methods import METHODS, check_methods


def _preset(name: str, arguments: Namespace) -> Any:
    changes = _given(arguments, "localization", "estimate")
    return replace(PRESETS[name], **changes) if changes else name


LOCAL: dict[str, Callable[[Namespace], Any]] = {
    "off": lambda arguments: None,
    "centroids": lambda arguments: Centroids(
        arguments.cutoff or CUTOFF, **_given(arguments, "localization", "estimate")
    ),
    "spheres": lambda arguments: Spheres(**_given(arguments, "localization", "estimate")),
    **{name: partial(_preset, name) for name in PRESETS},
}
"""Each choice of --local, and how to make the `local` keyword for it."""

DEFAULT_LOCAL = "normal"

CUTOFF = 3.0
"""Default for --local centroids, in angstrom."""

DEFAULT_METHOD = options.Options.method


def add_flags(parser: ArgumentParser, *, local: str = DEFAULT_LOCAL, several: bool = False) -> None:
    """Add the groups "correlation" and "machine", with `local` as the default of --local.

    With `several`, --method takes a list.
    """
    parser.set_defaults(default_local=local)
    add = parser.add_argument_group("correlation").add_argument

    def choose(flag: str, choices: Any, text: str, default: str | None = None) -> None:
        first = next(iter(choices))
        add(
            flag,
            type=str.lower,
            choices=list(choices),
            help=f"{text} (default: {default or first})",
        )

    if several:
        text = f"one or more of {', '.join(METHODS)}; acpf/off is acpf with --local off (default: {DEFAULT_METHOD})"
        add("--method", type=method_list, metavar="LIST", help=text)
    else:
        choose("--method", METHODS, "how the energy is computed")
    add("--frozen", type=values.frozen, default="auto", metavar="N", help="core orbitals (default: auto)")
    choose("--local", LOCAL, "truncation", local)
    add(
        "--cutoff",
        type=values.positive_number,
        metavar="ANGSTROM",
        help=f"for --local centroids: pairs farther apart are dropped (default: {CUTOFF})",
    )
    choose("--localization", FUNCTIONALS, "of the inactive orbitals")
    add(
        "--estimate",
        action=BooleanOptionalAction,
        help="add the second-order energy that truncation leaves out (default: only with a PNO preset)",
    )
    add(
        "--references",
        type=values.references,
        metavar="LIST",
        help="pp, rci, irrep, or occupations such as 20,02 (default: the complete active space)",
    )
    add("--interacting", action="store_true", default=None, help="keep only the interacting space")
    add("--shift", type=values.positive_number, metavar="B", help="for mrmp2: against intruder states; try 0.02")
    choose("--integrals", options.INTEGRALS, "two-electron integrals")
    add("--auxbasis", metavar="NAME", help="fitting set (default: the basis set's own RI set)")
    add(
        "--cholesky-threshold",
        type=values.positive_number,
        metavar="HARTREE",
        help=f"for --integrals cholesky (default: {options.Options.cholesky_threshold})",
    )
    add(
        "--grid",
        type=str.lower,
        choices=list(options.GRIDS),
        help=f"for --integrals pseudospectral (default: {options.Options.grid})",
    )
    add("--conv-tol", type=values.positive_number, metavar="HARTREE", help="energy tolerance of the CI")
    add("--max-cycle", type=values.positive_integer, metavar="N", help="most CI iterations")

    add = parser.add_argument_group("machine").add_argument
    choose("--device", options.DEVICES, "where the CI runs")
    choose("--precision", options.PRECISIONS, "of the arithmetic")
    add("--max-memory", type=values.memory, metavar="SIZE", help="MB, or such as 8GB (default: what is free)")
    add("--max-device-memory", type=values.memory, metavar="SIZE", help="the same for the GPU")
    add("--scratch", metavar="FOLDER", help="for integrals that do not fit in memory (default: PySCF's)")


def method_list(text: str) -> list[str]:
    """Methods separated by commas. Each may name its own truncation, as in acpf/off."""
    labels = text.lower().replace(",", " ").split()
    for label in labels or [""]:
        name, slash, local = label.partition("/")
        if name not in METHODS:
            raise ArgumentTypeError(f"invalid choice: {name!r} (choose from {', '.join(METHODS)})")
        if slash and local not in LOCAL:
            raise ArgumentTypeError(f"invalid truncation in {label!r} (choose from {', '.join(LOCAL)})")
        if labels.count(label) > 1:
            raise ArgumentTypeError(f"{label} is named twice")
    return labels


def keywords(arguments: Namespace) -> dict[str, Any]:
    """The method's keywords, checked as far as is possible without a molecule.

    A flag is passed on if it was given and some method has a keyword of its name. The keyword "method" is a
    name, or for a list of methods a mapping from each label to what is its own.
    """
    listed = isinstance(arguments.method, list)
    labels = arguments.method if listed else [arguments.method or DEFAULT_METHOD]
    names, _, truncations = zip(*(label.partition("/") for label in labels), strict=True)
    known = {keyword for method in METHODS.values() for keyword in method.keywords}
    chosen = _given(arguments, *sorted(known & vars(arguments).keys() - {"local", "checkpoint"}))

    can_be_local = any("local" in METHODS[name].keywords for name in names)
    local = arguments.local or (arguments.default_local if can_be_local else "off")
    _check_truncation_flags(arguments, {local, *truncations} - {""})
    if can_be_local or local != "off":
        chosen["local"] = LOCAL[local](arguments)
    check_methods(list(dict.fromkeys(names)), chosen)
    select_backend(chosen.get("device", options.Options.device))
    if not listed:
        return chosen | _given(arguments, "method")
    own = [{"local": LOCAL[truncation](arguments)} if truncation else {} for truncation in truncations]
    series = {label: {"method": name} | more for label, name, more in zip(labels, names, own, strict=True)}
    return chosen | {"method": series}


def _check_truncation_flags(arguments: Namespace, truncations: set[str]) -> None:
    if arguments.cutoff is not None and "centroids" not in truncations:
        raise InputError("--cutoff applies only to --local centroids; add that, or leave it out")
    if truncations == {"off"} and (unused := _given(arguments, "localization", "estimate")):
        raise InputError(f"--{next(iter(unused))} has no effect with --local off; leave it out")
    if arguments.cholesky_threshold is not None and arguments.integrals != "cholesky":
        raise InputError("--cholesky-threshold applies only to --integrals cholesky; add that, or leave it out")
    if arguments.grid is not None and arguments.integrals != "pseudospectral":
        raise InputError("--grid applies only to --integrals pseudospectral; add that, or leave it out")


def check_against(arguments: Namespace, mol: gto.Mole, electrons: int, orbitals: int) -> None:
    """Raise InputError for flags that do not suit the molecule and its active space."""
    inactive = (mol.nelectron - electrons) // 2
    if arguments.frozen != "auto" and arguments.frozen > inactive:
        raise InputError(f"--frozen {arguments.frozen} exceeds the {inactive} inactive orbitals; freeze fewer")
    if arguments.references is not None and not orbitals:
        raise InputError("--references needs an active space; add --break-bond or --cas")
    if isinstance(arguments.references, list):
        for string in arguments.references:
            if len(string) != orbitals or sum(map(int, string)) != electrons:
                raise InputError(
                    f"reference {string} does not fit CAS({electrons},{orbitals}); "
                    f"write {orbitals} digits that add up to {electrons}"
                )
    if arguments.auxbasis is not None:
        check_basis(arguments.auxbasis, mol.elements, kind="fitting set")


def _given(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names if getattr(arguments, name) is not None}
