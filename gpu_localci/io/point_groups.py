"""Point groups named by users and files."""

from pyscf import gto
from pyscf.lib.exceptions import PointGroupSymmetryError

from gpu_localci.errors import InputError

ABELIAN = ("C1", "Cs", "Ci", "C2", "C2v", "C2h", "D2", "D2h")
_OTHERS = {"SO3": "D2h", "Dooh": "D2h", "Coov": "C2v"}


def group_name(text: object) -> str:
    """PySCF's spelling of D2h or one of its subgroups."""
    if (name := str(text).strip().capitalize()) not in ABELIAN:
        raise InputError(f"{str(text)[:20]!r} is not a point group here; use one of {', '.join(ABELIAN)}")
    return name


def set_point_group(mol: gto.Mole, group: str | None, name: str, *, as_subgroup: bool = False) -> None:
    """Give the molecule from the file `name` a point group, or with "auto" its largest one within D2h.

    PySCF may choose other axes for a group that is named than for a subgroup of the one that it detects.
    """
    if group is None:
        return
    automatic = str(group).lower() == "auto"
    try:
        if automatic or as_subgroup:
            mol.build(False, False, symmetry=True)
            subgroup = _OTHERS.get(mol.groupname, mol.groupname) if automatic else group_name(group)
            mol.symmetry_subgroup = subgroup if subgroup != mol.groupname else None
        else:
            mol.symmetry = group_name(group)
        mol.build(False, False)
    except PointGroupSymmetryError:
        raise InputError(f"the molecule in {name} does not have {group} symmetry; name a subgroup, or none") from None


def abelian_subgroup(group: object) -> str:
    """The group that stands in for an atom's or a linear molecule's; any other as it is."""
    return group_name(_OTHERS.get(str(group), group))
