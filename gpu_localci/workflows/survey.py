"""The pass over a path that finds what a local scheme would keep at each point, and the union that is then held."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyscf import gto

from gpu_localci.backend.select import select_backend
from gpu_localci.calculation import Calculation
from gpu_localci.locality.build import build_truncation
from gpu_localci.locality.choices import RANKS, Choices, union
from gpu_localci.locality.schemes import Spheres
from gpu_localci.options import Options
from gpu_localci.reference.carry import Snapshot
from gpu_localci.reference.orbitals import read_reference
from gpu_localci.report import Report
from gpu_localci.workflows.series import Series


@dataclass(frozen=True, eq=False)
class Survey:
    """One point's localised inactive orbitals, (AOs, inactive), and the choices that the thresholds make there."""

    orbitals: np.ndarray
    made: dict[str, np.ndarray]

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {"orbitals": self.orbitals, **self.made}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Survey":
        return cls(arrays["orbitals"], {name: array for name, array in arrays.items() if name != "orbitals"})


def survey_point(series: Series, reference: Any, previous: Snapshot | None) -> tuple[Survey, float]:
    """Define the CI space at one point, without any of the CI's own work.

    Returns:
        The survey, whose orbitals correspond one to one to a neighbour's `previous` ones, and the least of
        their overlaps with those.
    """
    assert series.scheme is not None
    mol: gto.Mole = reference.mol
    choices = Choices(start=None if previous is None or not previous.orbitals.size else previous.carried_to(mol))
    options = replace(Options(**series.keywords), local=series.scheme.choosing(choices))
    # Its warnings will come again with the energy.
    Calculation(read_reference(reference, options.frozen), options, select_backend(options.device), Report(verbose=0))
    assert choices.orbitals is not None
    start = choices.orbitals if choices.start is None else choices.start
    overlaps = np.sum(start * (mol.intor_symmetric("int1e_ovlp") @ choices.orbitals), axis=0)
    return Survey(choices.orbitals, choices.made), float(abs(overlaps).min(initial=1.0))


def choices_to_hold(series: Series, points: Iterable[tuple[Any, Survey]]) -> dict[str, np.ndarray]:
    """The union over each point's reference and survey."""
    points, scheme = list(points), series.scheme
    held = union(survey.made for _, survey in points)
    if held.pop(RANKS, None) is None:
        return held
    # How many of a domain's PAOs are independent is known only once the domain is.
    assert isinstance(scheme, Spheres)
    ranks, backend = [], select_backend(series.keywords.get("device", Options.device))
    for reference, survey in points:
        orbitals, choices = read_reference(reference, series.keywords.get("frozen", 0)), Choices(held)
        build_truncation(
            scheme.choosing(choices),
            orbitals.mol,
            inactive=survey.orbitals,
            active=orbitals.active,
            virtual=orbitals.virtual,
            virtual_energies=np.zeros(orbitals.virtual.shape[1]),
            backend=backend,
        )
        ranks.append({RANKS: choices.made[RANKS]})
    return held | union(ranks)
