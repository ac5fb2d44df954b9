"""The two passes of a scan.

The first walks along the path. It computes each reference, the energies that need nothing else, and the survey of
each local scheme. The second computes the local energies, with the union of the surveys held.
"""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpu_localci import ranks
from gpu_localci.errors import DeviceError, InputError, LocalCIError
from gpu_localci.io.records import Record, Records, UnsavedError
from gpu_localci.locality.choices import Choices
from gpu_localci.reference.carry import Snapshot
from gpu_localci.report import Report
from gpu_localci.workflows.methods import METHODS
from gpu_localci.workflows.path_references import PathReferences
from gpu_localci.workflows.scan_points import point_elsewhere, point_record
from gpu_localci.workflows.series import Series
from gpu_localci.workflows.survey import Survey, choices_to_hold, survey_point

MATCHED = 0.75
"""A localised orbital that overlaps less with its neighbour's has become another: an even mixture of two has 0.71."""


class _Point(NamedTuple):
    """An energy to compute, and the digest of the choices that are held for it."""

    series: Series
    place: int
    keywords: dict[str, Any]
    held: str | None


def _returned(result: Record | Exception) -> Record:
    if isinstance(result, Exception):
        raise result
    return result


class ScanRun:
    """`report` takes a line for each step, and `details` the log of the calculations themselves.

    Attributes:
        energies, errors: The record or the exception of each (series, point) that has been dealt with.
        clock: Has the seconds of each kind of work.
    """

    def __init__(
        self, references: dict[Series, PathReferences], records: Records, report: Report, details: Report
    ) -> None:
        self.references, self.records, self.report, self.details = references, records, report, details
        self.series, self.path = list(references), next(iter(references.values())).path
        self.energies: dict[tuple[Series, int], Record] = {}
        self.errors: dict[tuple[Series, int], Exception] = {}
        self.clock = Report(verbose=0)
        self._queue: list[_Point] = []
        self._notify: Callable[[], None] = lambda: None

    def run(self, notify: Callable[[], None]) -> None:
        """Compute what the records lack. `notify` is called after each new energy."""
        self._notify = notify
        for series in self.series:
            if not series.held:
                self._recall(series, None)
        for references in dict.fromkeys(self.references.values()):
            unaided = []
            for index in self.path.order:
                alone = not references.finished()
                if not self._visit(references, index) and alone:
                    unaided.append(index)
            # What failed from scratch may succeed from a neighbour.
            for index in reversed(unaided if references.finished() else []):
                self._visit(references, index)
        for series in self.series:
            if series.held:
                self._local_energies(series)
        self._flush()

    def _key(self, kind: str, series: Series, index: int) -> str:
        # Methods with the same keywords have the same CI space, and share a survey.
        alike = (other for other in self.series if other.held and other.keywords == series.keywords)
        return f"{kind} {self.series.index(next(alike) if kind == 'survey' else series)} {index}"

    def _recorded(self, kind: str, series: Series) -> dict[int, Record]:
        keys = {index: self._key(kind, series, index) for index in self.path.order}
        return {index: self.records[key] for index, key in keys.items() if key in self.records}

    def _recall(self, series: Series, held: str | None) -> None:
        """Take up the stored energies, unless a point that has joined the path since has changed what is held."""
        for index, record in self._recorded("energy", series).items():
            if record.notes["held"] == held:
                self.energies[series, index] = record

    @contextmanager
    def _attempt(self, affected: list[Series], index: int) -> Iterator[None]:
        """Record a failure and go on, unless it is one that every point would meet."""
        for series in affected:
            self.errors.pop((series, index), None)
        try:
            yield
        except (DeviceError, UnsavedError, BrokenPipeError):
            raise
        except Exception as error:
            if isinstance(error, InputError) and index == self.path.first:
                raise
            # The frames of a traceback would keep the calculation's arrays alive.
            error.__traceback__ = error.__context__ = error.__cause__ = None
            self.errors |= {(series, index): error for series in affected}
            labels = ", ".join(series.label for series in affected)
            self.report.warn(f"no energy for {labels} at {self.path.name(index)}: {describe_error(error)}")

    def _visit(self, references: PathReferences, index: int) -> bool:
        """The first pass at one point. False if it has no reference."""
        users = [series for series in self.series if self.references[series] is references]
        reference, new = None, index not in references
        with self._attempt(users, index), self.clock.stage("references"):
            reference = references.obtain(index, self.details)
        if reference is None:
            return False
        if new:
            occupations = "".join(f" {number:.3f}" for number in references.occupations(index))
            text = f"reference {references.name} {reference.e_tot:.8f}" + f"   occupations{occupations}" * bool(
                occupations
            )
            self._line(index, text)
        for series in users:
            if series.held and self._key("survey", series, index) not in self.records:
                with self._attempt([series], index), self.clock.stage("survey"):
                    self._survey(series, index, reference)
            elif not series.held and (series, index) not in self.energies:
                self._energy(series, index, reference, {}, None)
        return True

    def _survey(self, series: Series, index: int, reference: Any) -> None:
        done, previous = self._recorded("survey", series), None
        if (neighbour := self.path.nearest(index, done)) is not None:
            orbitals = Survey.from_arrays(done[neighbour].arrays).orbitals
            previous = Snapshot(self.references[series].coordinates(neighbour), orbitals)
        survey, overlap = survey_point(series, reference, previous)
        self.records.put(self._key("survey", series, index), {"overlap": overlap}, survey.to_arrays())
        if neighbour is not None and overlap < MATCHED:
            self.report.warn(
                f"the localised orbitals change their character between {self.path.name(neighbour)} and "
                f"{self.path.name(index)} (overlap {overlap:.2f}), so {series.label} may have a step there"
            )

    def _local_energies(self, series: Series) -> None:
        references, surveyed = self.references[series], self._recorded("survey", series)
        surveys = {index: Survey.from_arrays(record.arrays) for index, record in surveyed.items()}
        with self.clock.stage("survey"):
            held = choices_to_hold(series, ((references.stored(index), each) for index, each in surveys.items()))
        digest = hashlib.sha256(b"".join(held[name].tobytes() for name in sorted(held))).hexdigest()
        self._recall(series, digest)
        assert series.scheme is not None
        for index, survey in surveys.items():
            if (series, index) not in self.energies:
                local = series.scheme.choosing(Choices(held, survey.orbitals))
                self._energy(series, index, references.stored(index), {"local": local}, digest)

    def _followed(self, series: Series, index: int, reference: Any) -> dict[str, Any]:
        """The keywords of a method that names orbitals, as they are at this point."""
        if (follow := METHODS[series.method].follow) is None:
            return {}
        done, previous = self._recorded("followed", series), None
        if index not in done:
            if (neighbour := self.path.nearest(index, done)) is not None:
                before = self.references[series].stored(neighbour)
                previous = before.mol, before.mo_coeff, done[neighbour].notes
            keywords = follow(reference, series.keywords, previous)
            done[index] = self.records.put(self._key("followed", series, index), keywords)
        return done[index].notes

    def _energy(self, series: Series, index: int, reference: Any, changes: dict[str, Any], held: str | None) -> None:
        """Queue a point. The queue is worked off as soon as every rank has one."""
        with self._attempt([series], index):
            keywords = series.keywords | changes | self._followed(series, index, reference)
        if (series, index) in self.errors:
            return
        # "auto" depends on the free memory, and must not change its mind along the curve.
        earlier: dict[str, Any] = next(
            (each.notes["settings"] for (owner, _), each in self.energies.items() if owner is series), {}
        )
        automatic = keywords.get("integrals", "auto") == "auto" and "integrals" in METHODS[series.method].keywords
        if automatic and earlier.get("integrals"):
            keywords["integrals"] = earlier["integrals"]
        point = _Point(series, index, keywords, held)
        if ranks.count() == 1 or (automatic and not earlier and series.scheme is None):
            self._compute([point], reference)
            return
        self._queue.append(point)
        if len(self._queue) == ranks.count():
            self._flush()

    def _flush(self) -> None:
        points, self._queue = self._queue, []
        if points:
            self._compute(points)
        # What does not fit on one rank may fit on all.
        for point in points if len(points) > 1 else ():
            if isinstance(self.errors.get((point.series, point.place)), MemoryError):
                self._compute([point])

    def _compute(self, points: list[_Point], reference: Any = None) -> None:
        """One point on each rank. All ranks share a point that is alone."""
        (series, index, keywords, _), *others = points

        def own() -> None:
            stored = self.references[series].stored
            self._keep(
                points[0], lambda: point_record(series.method, reference or stored(index), keywords, self.details)
            )

        sent = [
            (p.series.method, self.references[p.series].sent(p.place), p.keywords, self.details.verbose) for p in others
        ]
        with self.clock.stage("energies"):
            for point, (result, log) in zip(others, ranks.call(own, point_elsewhere, sent)[1:], strict=True):
                self.details.stream.write(log)
                self._keep(point, partial(_returned, result))

    def _keep(self, point: _Point, compute: Callable[[], Record]) -> None:
        series, index, _, held = point
        with self._attempt([series], index):
            notes, arrays = compute()
            key = self._key("energy", series, index)
            self.energies[series, index] = self.records.put(key, notes | {"held": held}, arrays)
        if (record := self.energies.get((series, index))) is not None:
            energies = " ".join(f"{energy:.8f}" for energy in np.ravel(record.notes["results"]["e_tot"]))
            self._line(index, f"E({series.label}) = {energies}")
            self._notify()

    def _line(self, index: int, text: str) -> None:
        self.report.line(f"[{self.path.order.index(index) + 1}/{len(self.path.order)}] {self.path.name(index)}: {text}")


def describe_error(error: Exception) -> str:
    """Our own messages stand by themselves."""
    return str(error) if isinstance(error, LocalCIError) else f"{type(error).__name__}: {error}"
