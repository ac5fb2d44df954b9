"""CI and its size-extensive variants, (H - E_ref) c = E_corr G c, and the corrections to plain CI."""

from math import sqrt
from typing import NamedTuple

from gpu_localci.backend.base import Backend
from gpu_localci.backend.operations import Array
from gpu_localci.space.layout import Layout


class Shifts(NamedTuple):
    """g outside the references, for CSFs with fewer than two virtual electrons and for the rest."""

    singles: float
    pairs: float


def _meissner_factor(electrons: int) -> float:
    return (electrons - 2) * (electrons - 3) / (electrons * (electrons - 1)) if electrons > 1 else 0.0


def method_shifts(method: str, electrons: int) -> Shifts:
    """g for `electrons` correlated electrons. With one electron CI is exact, and ACPF and AQCC equal it."""
    acpf, aqcc = 2 / max(electrons, 2), 1 - _meissner_factor(electrons)
    shifts = {"ci": (1, 1), "acpf": (acpf, acpf), "acpf2": (aqcc, acpf), "aqcc": (aqcc, aqcc), "cepa0": (0, 0)}
    return Shifts(*shifts[method])


def metric_diagonal(layout: Layout, shifts: Shifts, backend: Backend) -> Array:
    """G as a vector of the back end, or None if it is the identity."""
    if shifts == (1, 1):
        return None
    metric = backend.xp.empty(layout.size)
    pairs = next((tile.offset for tile in layout.tiles if tile.block.channels.particles == 2), layout.size)
    metric[:pairs], metric[pairs:] = shifts
    metric[backend.to_device(layout.reference_positions())] = 1.0
    return metric


def ci_corrections(correlation: float, weight: float, electrons: int) -> dict[str, float]:
    """Size-extensivity corrections in hartree, from the references' weight in the normalised CI vector.

    The weight must be above one half, where the Davidson-Silver and Pople formulas have a pole.
    """
    excess = 2 * weight - 1
    root = sqrt(1 + 8 * weight * (1 - weight) / (max(electrons, 1) * excess**2))
    factors = {
        "davidson": 1 - weight,
        "renormalized_davidson": (1 - weight) / weight,
        "davidson_silver": (1 - weight) / excess,
        "meissner": (1 - weight) / weight * _meissner_factor(electrons),
        "pople": 2 * weight / (excess * (1 + root)) - 1,
    }
    return {name: factor * correlation for name, factor in factors.items()}
