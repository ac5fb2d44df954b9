"""Pictures of what was chosen: the active orbitals, and the strong and weak pairs."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from pyscf import gto
from pyscf.tools import cubegen

from gpu_localci.errors import InputError
from gpu_localci.io.figure import new_figure, write_figure
from gpu_localci.io.molden_out import write_molden
from gpu_localci.io.output import write_atomically
from gpu_localci.locality.pair_map import PairMap
from gpu_localci.reference.orbitals import read_reference

CUBE_SPACING, CUBE_MARGIN = 0.25, 4.5
"""In bohr."""

MAX_CUBE_POINTS = 2_000_000
"""Of 13 bytes each. A larger box gets a coarser grid."""

MAX_NAMED_HOLES = 60


def _active(reference: Any) -> tuple[gto.Mole, np.ndarray, np.ndarray]:
    """The molecule, the active orbitals as they are, and their occupations."""
    orbitals = read_reference(reference, 0)
    source, count = orbitals.source, orbitals.active.shape[1]
    if not count:
        raise InputError("the reference has no active orbitals to draw; name a bond or an active space")
    if not hasattr(source, "ncas"):
        return orbitals.mol, orbitals.active, np.ones(count)
    if source.ci is None:
        raise InputError("the reference has no occupations yet; run it first")
    # A CASCI with several roots has a list of vectors, which only a state-averaged solver takes whole.
    state = source.ci[0] if isinstance(source.ci, list | tuple) and not hasattr(source, "weights") else source.ci
    return orbitals.mol, orbitals.active, np.diag(source.fcisolver.make_rdm1(state, count, source.nelecas))


def write_active_molden(reference: Any, path: str | Path) -> None:
    """Write the active orbitals of a CASSCF, CASCI, GVB or ROHF object, with their occupations."""
    write_molden(path, *_active(reference))


def cube_name(prefix: str | Path, orbital: int) -> Path:
    """The file of an active orbital, counted from 0."""
    return Path(f"{str(prefix).removesuffix('.cube')}-{orbital + 1}.cube")


def write_active_cubes(reference: Any, prefix: str | Path) -> list[Path]:
    """Write each active orbital as <prefix>-1.cube and so on, and return these paths."""
    mol, orbitals, occupations = _active(reference)
    volume = np.prod(np.ptp(mol.atom_coords(), axis=0) + 2 * CUBE_MARGIN)
    cube = cubegen.Cube(mol, resolution=max(CUBE_SPACING, np.cbrt(volume / MAX_CUBE_POINTS)), margin=CUBE_MARGIN)
    points = cube.get_coords()
    batches = np.array_split(points, 1 + len(points) * mol.nao // 10**7)
    values = np.concatenate([mol.eval_gto("GTOval", batch) @ orbitals for batch in batches])
    paths = [cube_name(prefix, number) for number in range(len(occupations))]
    with TemporaryDirectory() as folder:
        for number, path in enumerate(paths):
            title, scratch = f"Active orbital {number + 1}, occupation {occupations[number]:.4f}", Path(folder, "cube")
            cube.write(values[:, number].reshape(cube.nx, cube.ny, cube.nz), str(scratch), title)
            write_atomically(path, scratch.read_text())
    return paths


def plot_pairs(calculation: Any, path: str | Path) -> None:
    """Draw the strong pairs, coloured by their numbers of virtuals, and the weak ones in grey.

    Args:
        calculation: A local `MRCI` that has run, a `Curve` with a local method, or one of its `pair_maps`.
        path: Its suffix gives the format: png, svg or pdf.
    """
    pairs = getattr(calculation, "pair_map", calculation)
    pairs = next(iter(getattr(calculation, "pair_maps", {}).values()), pairs)
    if not isinstance(pairs, PairMap) or not pairs.holes:
        raise InputError("there are no pairs to draw; run a calculation with a local scheme first")
    from matplotlib import colormaps

    count, strong = len(pairs.holes), int(np.tril(pairs.strong).sum())
    side = min(4.0 + 0.1 * count, 10.0)
    figure = new_figure(side + 1.0, side)
    panel = figure.subplots()
    colours = colormaps["viridis"].with_extremes(bad="0.88")
    shown = np.ma.masked_where(~pairs.strong, pairs.virtuals)
    image = panel.imshow(shown, cmap=colours, vmin=0, extent=(0.5, count + 0.5, count + 0.5, 0.5))
    figure.colorbar(image, ax=panel, shrink=0.8, label="virtual orbitals of the pair")
    if count <= MAX_NAMED_HOLES:
        panel.set_xticks(range(1, count + 1), pairs.holes, rotation=90, fontsize=8)
        panel.set_yticks(range(1, count + 1), pairs.holes, fontsize=8)
    else:
        panel.set_xlabel("localised orbital" + ", then the active space" * (pairs.holes[-1] == "active"))
    panel.set_title(f"{strong} strong pairs, and {count * (count + 1) // 2 - strong} weak ones in grey")
    write_figure(path, figure)
