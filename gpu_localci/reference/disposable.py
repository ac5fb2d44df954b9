"""References that we made ourselves, whose integrals the CI may free. A user's object is never changed."""

from typing import Any

from gpu_localci.reference.orbitals import Reference, innermost_scf
from gpu_localci.reference.screened_df import ScreenedDF


def disposable(source: Any) -> Any:
    """Mark a PySCF object, and so its copies. Whatever needs its integrals after the CI computes them again."""
    source._integral_owner = innermost_scf(source)
    return source


def release_integrals(reference: Reference, *, keep_exact: bool) -> None:
    """Free the integrals that only the reference states needed."""
    owner = getattr(reference.source, "_integral_owner", None)
    if isinstance(fitting := getattr(owner, "with_df", None), ScreenedDF):
        fitting.reset()
    if not keep_exact:
        reference.forget_integrals()
        if owner is not None:
            owner._eri = innermost_scf(reference.source)._eri = None
