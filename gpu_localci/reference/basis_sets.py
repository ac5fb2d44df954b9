"""Basis sets by name, and the core potentials that go with them."""

import os
import re
import warnings
from collections.abc import Iterable

from pyscf import gto
from pyscf.lib.exceptions import BasisNotFoundError

from gpu_localci.errors import InputError

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9+*(),_ -]{0,63}")

# Families whose core potentials PySCF files under another name than the basis set's.
_POTENTIALS = (
    (r"(aug)?ccp(wc)?v.zpp", "cc-pvdz-pp"),
    (r"(ma)?def2.*", "def2-svp"),
    (r"(ccecp(?:he|reg|28|36)?).*", r"\1"),
    (r"bfd.*", "bfd-pp"),
    (r"qavgvszps", "ecp-q-vszp"),
)


def check_basis(name: str, symbols: Iterable[str], *, kind: str = "basis set") -> None:
    """Raise InputError unless `name` is a set in PySCF's library that covers the elements.

    PySCF evaluates basis text, and files named as the basis, as Python: only bare names pass.
    """
    if not _NAME.fullmatch(name):
        raise InputError(f"{name[:64]!r} is not the name of a {kind}; give a name such as cc-pvdz, not a file")
    for spelling in (name, _contracted(name)):
        if os.path.isfile(spelling):
            raise InputError(f"the file {spelling!r} in this folder hides the {kind} of that name; rename it")
    if "gth" in name.lower():
        raise InputError(f"{kind} {name!r} is for periodic pseudopotentials; choose one such as def2-svp")
    missing = [symbol for symbol in dict.fromkeys(symbols) if not _shells(name, symbol)]
    if not missing:
        return
    if not any(_shells(name, symbol) for symbol in ("H", "C", "Cu", "Sr", "I")):
        raise InputError(f"unknown {kind} {name!r}; use a name that PySCF knows, such as cc-pvdz or def2-svp")
    raise InputError(f"{kind} {name!r} has no functions for {', '.join(missing)}; choose another, such as a def2 set")


def core_potentials(name: str, symbols: Iterable[str]) -> dict[str, str]:
    """The name of the effective core potential for each element whose basis was made for one."""
    key = re.sub(r"[-_ ]", "", _contracted(name).lower())
    family = next((m.expand(to) for pattern, to in _POTENTIALS if (m := re.fullmatch(pattern, key))), key)
    potentials = {}
    for symbol in dict.fromkeys(symbols):
        if _has_potential(family, symbol):
            potentials[symbol] = family
        elif not _describes_core(name, symbol):
            raise InputError(
                f"basis set {name!r} has no core functions for {symbol} and no core potential is known "
                "for it; choose another, such as def2-svp"
            )
    return potentials


def _contracted(name: str) -> str:
    """The set that PySCF loads for a name with its prefix for uncontracted sets."""
    return name[3:] if name.lower().startswith("unc") else name


def _shells(name: str, symbol: str) -> list:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return gto.format_basis({symbol: name})[symbol]
        # Names that only begin like a Pople set fail in PySCF's parser, in several ways.
        except (BasisNotFoundError, LookupError, OSError, ValueError):
            return []


def _has_potential(family: str, symbol: str) -> bool:
    source = gto.basis.ALIAS.get(re.sub(r"-", "", family))
    if not (isinstance(source, str) and source.endswith(".dat")):
        return False
    if os.path.isfile(family):
        raise InputError(f"the file {family!r} in this folder hides the core potential of that name; rename it")
    try:
        return bool(gto.basis.load_ecp(family, symbol))
    except BasisNotFoundError:
        return False


def _describes_core(name: str, symbol: str) -> bool:
    """Whether an s exponent reaches Z^2 / 2, as it does even in STO-3G, and does not in a valence set."""
    exponents = [
        primitive[0]
        for shell in _shells(name, symbol)
        if shell[0] == 0
        for primitive in shell[1:]
        if not isinstance(primitive, int)
    ]
    return max(exponents, default=0.0) >= 0.5 * gto.charge(symbol) ** 2
