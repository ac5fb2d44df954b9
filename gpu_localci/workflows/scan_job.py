"""A scan's checked input, and the way from it to a `Curve`."""

import hashlib
import json
import os
from collections.abc import Callable, Mapping
from typing import Any, cast

import numpy as np
from pyscf import gto

from gpu_localci.errors import InputError
from gpu_localci.io.records import Records
from gpu_localci.locality.pair_map import PairMap
from gpu_localci.reference.molecule import moved
from gpu_localci.reference.recipe import Recipe
from gpu_localci.reference.scf import resolve_integrals
from gpu_localci.reference.state_casscf import States
from gpu_localci.report import PROGRESS, WARNINGS, Report
from gpu_localci.workflows.curve import Curve
from gpu_localci.workflows.methods import NO_ACTIVE_SPACE, recipe_keywords
from gpu_localci.workflows.path import ScanPath
from gpu_localci.workflows.path_references import PathReferences
from gpu_localci.workflows.scan_run import ScanRun, describe_error
from gpu_localci.workflows.series import make_series


class ScanJob:
    """Making one checks the input. `method` and `keywords`, which include "hold", are those of `scan`."""

    def __init__(self, mol: gto.Mole, path: ScanPath, recipe: Recipe, method: Any, keywords: Mapping[str, Any]) -> None:
        self.mol, self.path = mol, path
        self.series = make_series(method, keywords, recipe_keywords(recipe), spin=mol.spin)
        self.scf = Recipe(integrals=recipe.integrals)
        self.recipe = self.scf if all(series.single_reference for series in self.series) else recipe
        self.recipe.check(mol)
        self.states = States.of(keywords, mol.symmetry)
        if path.frames is not None:
            self.states.group(moved(mol, path.frames[path.first]))
        elif self.states.decide_orbitals(self.recipe):
            raise InputError("a relaxed scan follows the lowest state, so it takes no nroots or wfnsym; keep it rigid")

    @property
    def kind(self) -> str:
        return NO_ACTIVE_SPACE if self.recipe == self.scf else self.recipe.kind

    def settings(self) -> dict[str, Any]:
        """Ready for JSON, with atoms counted from 1."""
        mol, path, coordinate = self.mol, self.path, self.path.coordinate
        return {
            "symbols": list(path.origin.symbols),
            "cart": bool(mol.cart),
            "charge": int(mol.charge),
            "multiplicity": int(mol.spin) + 1,
            "symmetry": self.states.symmetry,
            "scf_integrals": resolve_integrals(mol, self.recipe.integrals),
            "reference": self.kind,
            "cas": None if self.recipe == self.scf else list(self.recipe.active_size(mol)),
            "break_bond": [str(bond) for bond in self.recipe.bonds],
            "coordinate": coordinate
            and {"kind": coordinate.kind, "atoms": [atom + 1 for atom in coordinate.atoms], "unit": coordinate.unit},
            "relax": path.frames is None,
            "methods": {series.label: series.settings() for series in self.series},
        }

    def _identity(self) -> dict[str, Any]:
        """Everything that the stored work depends on."""
        frames = self.path.origin.coordinates if self.path.frames is None else self.path.frames
        return self.settings() | {
            "states": [self.states.roots, str(self.states.wfnsym)],
            "basis": digest([self.mol._basis, self.mol._ecp, self.mol.nucmod]),
            "values": (self.path.values.round(7) + 0.0).tolist(),
            # The last digits of a rotated fragment may differ between machines.
            "geometry": digest(frames.round(7) + 0.0),
            "methods": {series.label: series.identity() | {"place": n} for n, series in enumerate(self.series)},
        }

    def run(
        self,
        report: Report,
        checkpoint: str | os.PathLike[str] | None = None,
        callback: Callable[[Curve], None] | None = None,
    ) -> Curve:
        records = Records(checkpoint, self._identity())
        if records.path is not None:
            report.line(f"{'Resuming from' if records else 'Finished points are kept in'} {records.path}")
        main = scf = PathReferences(self.kind, self.recipe, self.states, self.mol, self.path, records)
        if self.recipe != self.scf:
            leader = main if self.path.frames is None else None
            scf = PathReferences(NO_ACTIVE_SPACE, self.scf, self.states, self.mol, self.path, records, leader)
        references = {series: scf if series.single_reference else main for series in self.series}
        details = report
        if report.verbose <= PROGRESS:
            details = Report(cast(Any, _EachLineOnce(report.stream)), min(report.verbose, WARNINGS))
        run = ScanRun(references, records, report, details)
        run.run(lambda: callback(self._curve(run, main)) if callback else None)
        return self._curve(run, main)

    def _curve(self, run: ScanRun, main: PathReferences) -> Curve:
        path, settings, pair_maps = self.path, self.settings(), {}
        geometries = np.full((len(path.values), self.mol.natm, 3), np.nan) if path.frames is None else path.frames
        for index in main.finished() if path.frames is None else ():
            geometries[index] = main.coordinates(index)
        for series in self.series:
            record = next(
                (run.energies[series, index] for index in path.order if (series, index) in run.energies), None
            )
            if record is not None:
                settings["methods"][series.label] |= {
                    name: value for name, value in record.notes["settings"].items() if name != "local"
                }
            if record is not None and record.notes["holes"] is not None:
                pair_maps[series.label] = PairMap(record.notes["holes"], record.arrays["virtuals"])

        def reference(index: int) -> Any:
            if not -len(path.values) <= index < len(path.values) or index % len(path.values) not in main:
                raise InputError(f"point {index} has no reference; choose from {sorted(main.finished())}")
            return main.stored(index % len(path.values))

        return Curve(
            coordinate=path.coordinate,
            values=path.values,
            symbols=path.origin.symbols,
            geometries=geometries,
            points=[self._point(run, main, index, frame) for index, frame in enumerate(geometries)],
            errors={(series.label, index): error for (series, index), error in run.errors.items()},
            pair_maps=pair_maps,
            reference=reference,
            settings=settings,
            timings=dict(run.clock.seconds),
            checkpoint=run.records.path,
        )

    def _point(self, run: ScanRun, main: PathReferences, index: int, frame: np.ndarray) -> dict[str, Any]:
        methods = {}
        for series in self.series:
            record, error = run.energies.get((series, index)), run.errors.get((series, index))
            cause = "not computed yet" if error is None else describe_error(error)
            methods[series.label] = record.notes["results"] if record else {"converged": False, "error": cause}
        return {
            "value": float(self.path.values[index]),
            "converged": all(results["converged"] for results in methods.values()),
            "coordinates": frame.tolist() if np.isfinite(frame).all() else None,
            "natural_occupations": main.occupations(index) if index in main else None,
            "methods": methods,
        }


class _EachLineOnce:
    """A stream for warnings, most of which every point would repeat."""

    def __init__(self, stream: Any) -> None:
        self._stream, self._seen = stream, {""}

    def write(self, text: str) -> None:
        for line in text.splitlines():
            if line not in self._seen:
                self._seen.add(line)
                print(line, file=self._stream)

    def flush(self) -> None:
        self._stream.flush()


def digest(value: Any) -> str:
    """A checksum of nested lists, mappings and arrays."""
    text = json.dumps(value, sort_keys=True, default=lambda array: np.asarray(array).tolist())
    return hashlib.sha256(text.encode()).hexdigest()
