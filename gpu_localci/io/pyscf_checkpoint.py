"""A reference from a PySCF checkpoint file.

PySCF's own loader evaluates the molecule's text as Python. Here only its arrays of numbers are read.
"""

import json
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, TextIO

import h5py
import numpy as np

from gpu_localci.errors import InputError
from gpu_localci.io.occupations import Request
from gpu_localci.io.orthonormal import ROUNDING
from gpu_localci.io.point_groups import set_point_group
from gpu_localci.io.pyscf_molecule import dumped_molecule
from gpu_localci.io.spin_orbitals import spin_free
from gpu_localci.io.stored_reference import StoredOrbitals, stored_reference
from gpu_localci.reference.molecule import MAX_FUNCTIONS
from gpu_localci.reference.point_group import SUBGROUPS
from gpu_localci.report import PROGRESS, Report

_ARRAYS = ("mo_coeff", "mo_occ", "mo_energy", "e_tot", "ncore", "ncas", "nelecas")


def read_checkpoint(
    path: str | Path,
    *,
    key: str | None = None,
    charge: int | None = None,
    multiplicity: int | None = None,
    cas: Sequence[int] | None = None,
    active: Sequence[int] | None = None,
    point_group: str | None = None,
    integrals: str = "exact",
    verbose: int = PROGRESS,
    stdout: TextIO | None = None,
) -> Any:
    """A PySCF RHF, ROHF or CASCI object with the orbitals in a PySCF `chkfile`, ready for `MRCI`.

    `key` is "mcscf" or "scf"; by default the first of these that the file has. The other keywords are those of
    `read_molden`, and override what is stored.
    """
    request, report, name = Request(charge, multiplicity, cas, active), Report(stdout, verbose), str(path)
    try:
        dump, arrays = _load(name, key)
        stored = _stored(dump, arrays, request, name, report)
        if "ncas" in arrays and not request.names_space:
            first = int(arrays["ncore"])
            request = replace(request, active=range(first, first + int(arrays["ncas"])))
        group = str(dump["groupname"]) if dump.get("symmetry") else None
    except InputError:
        raise
    except (OSError, LookupError, TypeError, ValueError, OverflowError, RuntimeError, AttributeError) as error:
        cause = " ".join(str(error).split())[:100]
        raise InputError(f"cannot read {name} as a PySCF checkpoint ({cause}); check the file") from None
    detected = not point_group and (dump.get("symmetry") != group or group in SUBGROUPS)
    set_point_group(stored.mol, point_group or group, name, detected=detected)
    reference = stored_reference(stored, request, integrals, report)
    energy = arrays.get("e_tot", np.zeros(0))
    if energy.size == 1 and (charge, multiplicity, cas, active) == (None,) * 4 and integrals == "exact":
        # The file does not store its Hamiltonian, such as X2C. MRCI warns if it cannot reproduce this energy.
        reference.e_tot = energy.item()
    return reference


def _load(name: str, key: str | None) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    with h5py.File(name, "r") as file:
        keys = [k for k in ([key] if key else ["mcscf", "scf"]) if _datasets(file, f"{k}/mo_coeff")]
        if "mol" not in file or not keys:
            raise InputError(f"{name} holds no PySCF molecule with {key or 'SCF or CASSCF'} orbitals; check the file")
        arrays = {}
        for entry in _ARRAYS:
            parts = _datasets(file, f"{keys[0]}/{entry}")
            if any(
                x.dtype.kind not in "iuf" or x.size > 2 * MAX_FUNCTIONS**2 or not np.isfinite(x).all() for x in parts
            ):
                raise InputError(f"{name}: {keys[0]}/{entry} must hold real, finite numbers; use a real reference")
            if parts:
                arrays[entry] = np.array(parts if len(parts) > 1 else parts[0], dtype=float)
        return dict(json.loads(file["mol"][()])), arrays


def _datasets(file: h5py.File, path: str) -> list[h5py.Dataset]:
    """The array at `path`, or the two of a pair such as alpha and beta orbitals, which PySCF stores as a group."""
    found = [file[path]] if path in file else list(islice(file.get(f"{path}__from_list__", {}).values(), 2))
    return [item for item in found if isinstance(item, h5py.Dataset)]


def _stored(
    dump: dict[str, Any], arrays: dict[str, np.ndarray], request: Request, name: str, report: Report
) -> StoredOrbitals:
    mol, rows = dumped_molecule(dump, name)
    orbitals = arrays["mo_coeff"]
    shape = (*orbitals.shape[:-2], orbitals.shape[-1])
    if shape[:-1] not in ((), (2,)) or orbitals.shape[-2] != mol.nao or not 0 < shape[-1] <= mol.nao:
        raise InputError(
            f"{name}: orbitals of shape {orbitals.shape} do not fit its {mol.nao} basis functions; "
            "use a restricted calculation, with a checkpoint file of its own"
        )
    orbitals = orbitals[..., np.argsort(rows), :].clip(-1e8, 1e8)
    if "ncas" in arrays:
        return _cas(mol, orbitals, arrays, abs(int(dump.get("spin", 0))), int(dump.get("charge", 0)), name)
    occupations, spin = arrays["mo_occ"].reshape(shape), abs(int(dump.get("spin", 0)))
    energies = arrays.get("mo_energy", np.zeros(shape)).reshape(shape)
    if orbitals.ndim == 3:
        sets = list(zip(orbitals, occupations, energies, strict=True))
        orbitals, occupations, energies, spin = spin_free(mol, sets, request, name, ROUNDING, report)
    return StoredOrbitals(name, mol, orbitals, occupations, energies, round(float(occupations.sum())), spin)


def _cas(
    mol: Any, orbitals: np.ndarray, arrays: dict[str, np.ndarray], spin: int, charge: int, name: str
) -> StoredOrbitals:
    """The stored active space decides, since an active orbital may be full or empty."""
    closed, count, total = int(arrays["ncore"]), int(arrays["ncas"]), orbitals.shape[-1]
    if orbitals.ndim == 3 or min(closed, count - 1) < 0 or closed + count > total:
        raise InputError(f"{name}: the active space is unrestricted, or does not fit the orbitals; use a CASSCF file")
    inside = int(mol.atom_charges().sum()) - charge - 2 * closed
    if "nelecas" in arrays:  # Older versions of PySCF do not store it.
        up, down = (int(number) for number in arrays["nelecas"])
        inside, spin = up + down, abs(up - down)
    occupations = np.zeros(total)
    occupations[:closed], occupations[closed : closed + count] = 2, inside / count
    if arrays.get("mo_occ", np.zeros(0)).shape == (total,):
        occupations[closed : closed + count] = arrays["mo_occ"][closed : closed + count]
    energies = arrays.get("mo_energy", np.zeros(total)).reshape(total)
    return StoredOrbitals(name, mol, orbitals, occupations, energies, 2 * closed + inside, spin)
