"""Whether a calculation can use a point group, and which irrep its states have."""

from dataclasses import dataclass, replace

import numpy as np

from gpu_localci.errors import InputError
from gpu_localci.reference.orbitals import Reference
from gpu_localci.reference.point_group import PointGroup, Species, own_wfnsym, point_group
from gpu_localci.report import Report


@dataclass(frozen=True, eq=False)
class Symmetry:
    """A group that the orbitals are adapted to, and the species of the states; None leaves that open."""

    group: PointGroup
    species: Species | None

    def irreps_of(self, orbitals: np.ndarray) -> np.ndarray:
        irreps = self.group.irreps_of(orbitals)
        assert irreps is not None, "the orbitals were adapted"
        return irreps


def give_up(cause: str, required: bool, report: Report) -> None:
    """Say that the point group goes unused, or raise if the settings `required` it."""
    if required:
        raise InputError(f"wfnsym and references='irrep' need a point group, but {cause}")
    report.line(f"  The point group is not used: {cause}")


def find_symmetry(
    orbitals: Reference, wfnsym: str | int | None, report: Report, *, required: bool, fixed_active: bool
) -> tuple[Reference, Symmetry | None]:
    """The orbitals adapted to their molecule's group, if it has one that they and the Hamiltonian obey.

    Without `wfnsym` the species is that of the object's own CI solver. `fixed_active` forbids turning the active
    orbitals among themselves.
    """
    source = orbitals.source
    if (group := point_group(source, orbitals.overlap())) is None:
        if required:
            give_up("the molecule has none: build it with symmetry=True (--symmetry)", required, report)
        return orbitals, None
    wfnsym = own_wfnsym(source) if wfnsym is None else wfnsym
    species = None if wfnsym is None else group.species(wfnsym)
    adapted = {}
    for kind in ("frozen", "inactive", "active", "virtual"):
        turned = group.adapted(getattr(orbitals, kind))
        if turned is None or (kind == "active" and fixed_active and turned is not orbitals.active):
            give_up(f"the {kind} orbitals break {group.name} symmetry", required, report)
            return orbitals, None
        adapted[kind] = turned
    if not group.commutes_with(np.asarray(source.get_hcore()), np.hstack(list(adapted.values()))):
        give_up(f"the core Hamiltonian breaks {group.name} symmetry", required, report)
        return orbitals, None
    return replace(orbitals, **adapted), Symmetry(group, species)  # type: ignore[arg-type]
