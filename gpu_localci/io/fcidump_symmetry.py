"""The irreps in an FCIDUMP file, which numbers them as Molpro does, from 1, or as PySCF does, from 0."""

from dataclasses import dataclass

import numpy as np
from pyscf.tools.fcidump import ORBSYM_MAP

from gpu_localci.errors import InputError
from gpu_localci.io.fcidump_integrals import Integrals
from gpu_localci.io.point_groups import group_name

FORBIDDEN = 1e-6
"""The largest size of an integral that symmetry forbids, in hartree."""

_LARGEST_FIRST = {8: "D2h", 4: "C2v", 2: "Cs", 1: "C1"}


@dataclass(frozen=True, eq=False)
class Symmetry:
    """PySCF's irrep ids of the orbitals, and of the state if the file names one that is not totally symmetric."""

    numbering: str
    group: str
    irreps: np.ndarray
    state: int | None


def identify(integrals: Integrals, numbering: str | None, group: str | None, name: str) -> Symmetry:
    """The reading of ORBSYM whose selection rules the integrals obey; Molpro's, if both do."""
    header, labels = integrals.header, np.array(integrals.header.labels)
    if numbering not in (None, "molpro", "pyscf"):
        raise InputError(f"orbsym={numbering!r} is not valid: give 'molpro' or 'pyscf'")
    group = group_name(named) if (named := group or header.group) else None
    if group == "C1":
        return Symmetry("ignored", group, np.zeros_like(labels), None)
    cause = f"ORBSYM has numbers that are no irreps of {group or 'D2h'}"
    for candidate in [numbering] if numbering else ["molpro", "pyscf"]:
        # In both numberings a product of irreps is the exclusive or of these. PySCF's tens are for linear molecules.
        bits = labels - 1 if candidate == "molpro" else labels % 10
        state = header.state_label - 1 if candidate == "molpro" and header.state_label > 1 else None
        highest = max(bits.max(), state or 0)
        chosen = group or next((g for order, g in _LARGEST_FIRST.items() if highest >= order // 2), "D2h")
        if min(bits.min(), labels.min()) < 0 or highest >= len(ORBSYM_MAP[chosen]):
            continue
        if (size := _largest_forbidden(integrals, bits)) > FORBIDDEN:
            cause = f"ORBSYM forbids an integral of size {size:.1e}"
            continue
        if candidate == "pyscf":
            return Symmetry("PySCF", chosen, bits, None)
        ids = np.argsort(ORBSYM_MAP[chosen])
        return Symmetry("Molpro", chosen, ids[bits], None if state is None else int(ids[state]))
    raise InputError(f"{name}: {cause}; correct it, or set the point group to C1 to ignore it")


def _largest_forbidden(integrals: Integrals, bits: np.ndarray) -> float:
    products = bits[:, None] ^ bits
    largest = np.abs(integrals.one_electron[products != 0]).max(initial=0)
    pairs = products[np.tril_indices(len(bits))]
    for row, irrep in enumerate(pairs if pairs.any() else ()):
        values = integrals.two_electron[row * (row + 1) // 2 :][: row + 1]
        largest = np.abs(values[pairs[: row + 1] != irrep]).max(initial=largest)
    return float(largest)
