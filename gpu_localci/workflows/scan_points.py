"""The energy of one point of a scan, computed here or on another rank."""

from dataclasses import dataclass
from io import StringIO
from typing import Any

import numpy as np

from gpu_localci.io.records import Record
from gpu_localci.ranks import portable_error
from gpu_localci.reference.portable import PortableMolecule
from gpu_localci.reference.recipe import Recipe
from gpu_localci.reference.state_casscf import States, restore_for
from gpu_localci.report import Report
from gpu_localci.workflows.methods import run_method


def point_record(method: str, reference: Any, keywords: dict[str, Any], report: Report) -> Record:
    outcome = run_method(method, reference, keywords, report)
    pair_map = getattr(outcome.solver, "pair_map", None)
    holes, arrays = (pair_map.holes, {"virtuals": pair_map.virtuals}) if pair_map else (None, {})
    return Record({"results": outcome.results, "settings": outcome.settings, "holes": holes}, arrays)


@dataclass(frozen=True)
class SentReference:
    """What `restore_for` needs."""

    states: States
    recipe: Recipe
    mol: PortableMolecule
    arrays: dict[str, np.ndarray]


def point_elsewhere(
    method: str, sent: SentReference, keywords: dict[str, Any], verbose: int
) -> tuple[Record | Exception, str]:
    """The record or the cause of the failure, which must not end the other points, and the log."""
    log = StringIO()
    try:
        reference = restore_for(sent.states, sent.recipe, sent.mol.restored(), sent.arrays)
        return point_record(method, reference, keywords, Report(log, verbose)), log.getvalue()
    except Exception as error:
        return portable_error(error), log.getvalue()
