"""The flags for the CI and the machine it runs on, shared by the subcommands."""

from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from pyscf import gto

from gpu_localci import options
from gpu_localci.backend.select import select_backend
from gpu_localci.cli import values
from gpu_localci.errors import InputError
from gpu_localci.locality.localize import FUNCTIONALS
from gpu_localci.locality.schemes import PRESETS, Centroids, Spheres
from gpu_localci.reference.basis_sets import check_basis


def _preset(arguments: Namespace) -> Any:
    changes = _given(arguments, "localization", "estimate")
    return replace(PRESETS[arguments.local], **changes) if changes else arguments.local


LOCAL: dict[str, Callable[[Namespace], Any]] = {
    "off": lambda arguments: None,
    "centroids": lambda arguments: Centroids(
        arguments.cutoff or CUTOFF, **_given(arguments, "localization", "estimate")
    ),
    "spheres": lambda arguments: Spheres(**_given(arguments, "localization", "estimate")),
    **dict.fromkeys(PRESETS, _preset),
}
"""Each choice of --local, and how to make the `local` keyword for it."""

DEFAULT_LOCAL = "normal"

CUTOFF = 3.0
"""Default for --local centroids, in angstrom."""

# Flags that go to MRCI under their own names. Those left out take its defaults.
_PASSED_ON = (
    "frozen",
    "references",
    "interacting",
    "method",
    "integrals",
    "auxbasis",
    "cholesky_threshold",
    "device",
    "precision",
    "max_memory",
    "max_device_memory",
    "conv_tol",
    "max_cycle",
)


def add_flags(parser: ArgumentParser, *, local: str = DEFAULT_LOCAL) -> None:
    """Add the groups "correlation" and "machine", with `local` as the default of --local."""
    add = parser.add_argument_group("correlation").add_argument

    def choose(flag: str, choices: Any, text: str, default: str | None = None) -> None:
        first = next(iter(choices))
        add(
            flag,
            type=str.lower,
            choices=list(choices),
            default=default,
            help=f"{text} (default: {default or first})",
        )

    choose("--method", options.METHODS, "energy functional")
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
        help="pp, rci, or occupations such as 20,02 (default: the complete active space)",
    )
    add("--interacting", action="store_true", help="keep only the interacting space")
    choose("--integrals", options.INTEGRALS, "two-electron integrals")
    add("--auxbasis", metavar="NAME", help="fitting set (default: the basis set's own RI set)")
    add(
        "--cholesky-threshold",
        type=values.positive_number,
        metavar="HARTREE",
        help=f"for --integrals cholesky (default: {options.Options.cholesky_threshold})",
    )
    add("--conv-tol", type=values.positive_number, metavar="HARTREE", help="energy tolerance of the CI")
    add("--max-cycle", type=values.positive_integer, metavar="N", help="most CI iterations")

    add = parser.add_argument_group("machine").add_argument
    choose("--device", options.DEVICES, "where the CI runs")
    choose("--precision", options.PRECISIONS, "of the arithmetic")
    add("--max-memory", type=values.memory, metavar="SIZE", help="MB, or such as 8GB (default: what is free)")
    add("--max-device-memory", type=values.memory, metavar="SIZE", help="the same for the GPU")


def keywords(arguments: Namespace) -> dict[str, Any]:
    """The keywords for MRCI, checked as far as is possible without a molecule."""
    if arguments.cutoff is not None and arguments.local != "centroids":
        raise InputError("--cutoff applies only to --local centroids; add that, or leave it out")
    if arguments.local == "off" and (unused := _given(arguments, "localization", "estimate")):
        raise InputError(f"--{next(iter(unused))} has no effect with --local off; leave it out")
    if arguments.cholesky_threshold is not None and arguments.integrals != "cholesky":
        raise InputError("--cholesky-threshold applies only to --integrals cholesky; add that, or leave it out")
    chosen = _given(arguments, *_PASSED_ON) | {"local": LOCAL[arguments.local](arguments)}
    select_backend(options.Options(**chosen).device)
    return chosen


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
