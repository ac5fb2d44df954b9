"""The flags for pictures of the active orbitals and of the pairs, shared by `run` and `scan`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from pyscf import gto

from gpu_localci.errors import InputError
from gpu_localci.io.figure import figure_format
from gpu_localci.io.molden_out import check_molden_basis
from gpu_localci.workflows.pictures import cube_name, write_active_cubes, write_active_molden


def add_flags(parser: ArgumentParser) -> None:
    """Add the group "pictures"."""
    add = parser.add_argument_group("pictures").add_argument
    add("--active-molden", metavar="PATH", help="write the reference's active orbitals as a Molden file")
    add("--active-cubes", metavar="PREFIX", help="write them as PREFIX-1.cube, PREFIX-2.cube and so on")
    add("--pair-map", metavar="PATH", help="draw the strong and weak pairs: .png, .svg or .pdf")


def check(arguments: Namespace, mol: gto.Mole, *, active: int, local: bool) -> dict[str, str | Path | None]:
    """Raise InputError for a picture of nothing. Returns each flag's file, for `output_flags.check_destination`."""
    cubes = arguments.active_cubes
    files = {"--active-molden": arguments.active_molden, "--active-cubes": cubes and cube_name(cubes, 0)}
    for flag, path in files.items():
        if path is not None and not active:
            raise InputError(f"{flag} needs an active space; add --break-bond or --cas, with a multireference method")
    if arguments.active_molden is not None:
        check_molden_basis(mol)
    if arguments.pair_map is not None:
        figure_format(arguments.pair_map)
        if not local:
            raise InputError("--pair-map needs a local CI method, since any other keeps all pairs; leave it out")
    return files | {"--pair-map": arguments.pair_map}


def write_orbitals(arguments: Namespace, reference: Any, tag: str = "") -> None:
    """Write the orbital files that were asked for, with `tag` before the suffix."""
    if arguments.active_molden is not None:
        path = Path(arguments.active_molden)
        write_active_molden(reference, path.with_stem(path.stem + tag))
    if arguments.active_cubes is not None:
        write_active_cubes(reference, arguments.active_cubes.removesuffix(".cube") + tag)
