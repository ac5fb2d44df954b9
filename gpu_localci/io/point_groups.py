"""Point groups named by users and files."""

from pyscf import gto
from pyscf.lib.exceptions import PointGroupSymmetryError

from gpu_localci.errors import InputError
from gpu_localci.reference.point_group import SUBGROUPS

ABELIAN = ("C1", "Cs", "Ci", "C2", "C2v", "C2h", "D2", "D2h")


def group_name(text: object) -> str:
    """PySCF's spelling of D2h or one of its subgroups."""
    if (name := str(text).strip().capitalize()) not in ABELIAN:
        raise InputError(f"{str(text)[:20]!r} is not a point group here; use one of {', '.join(ABELIAN)}")
    return name


def set_point_group(mol: gto.Mole, group: str | None, name: str, *, detected: bool = False) -> None:
    """Give the molecule from the file `name` a point group, or with "auto" its largest one within D2h.

    `detected` says that PySCF itself once arrived at `group`. It may then choose other axes than for a named one.
    """
    if group is None:
        return
    automatic = str(group).lower() == "auto"
    try:
        if automatic or detected:
            mol.build(False, False, symmetry=True)
            if automatic:
                group = SUBGROUPS.get(mol.groupname, mol.groupname)
            if group != mol.groupname:
                mol.build(False, False, symmetry_subgroup=group if group in SUBGROUPS else group_name(group))
        else:
            mol.build(False, False, symmetry=group_name(group))
    except PointGroupSymmetryError:
        raise InputError(f"the molecule in {name} does not have {group} symmetry; name a subgroup, or none") from None
