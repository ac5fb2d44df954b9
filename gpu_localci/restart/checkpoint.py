"""The checkpoint of an MRCI: what identifies it, and when it is written.

Its records are "state", "orbitals" and "pairs", each written when its stage ends, and "vectors". The integrals are
not kept: they are many times as large.
"""

import json
import os
import signal
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from pyscf import gto

from gpu_localci.errors import InputError
from gpu_localci.io.records import Records, UnsavedError
from gpu_localci.options import Options
from gpu_localci.reference.orbitals import Reference, fitting_of
from gpu_localci.report import Report
from gpu_localci.restart.stages import KINDS, Arrays

FREE_SETTINGS = frozenset(
    {
        "device",
        "precision",
        "max_memory",
        "max_device_memory",
        "conv_tol",
        "max_cycle",
        "max_space",
        "checkpoint",
        "scratch",
    }
)
"""Those that do not change the converged result, and so may differ when a calculation is resumed."""

SAME_ORBITALS = 1e-3
"""The overlap by which a repeated SCF or CASSCF may miss the stored orbitals. Those are then used."""

WORK_PER_WRITE = 20
"""The vectors are saved once the iterations have taken so many times as long as the last saving."""


class _Terminated(BaseException):
    """SIGTERM."""


def open_records(path: str | os.PathLike[str], mol: gto.Mole) -> Records:
    """The records of a run on this molecule; InputError if the file is damaged, or that of another."""
    shells = [[int(mol.bas_angular(n)), *mol.bas_exp(n).tolist()] for n in range(mol.nbas)]
    identity = {
        "atoms": mol.atom_charges().tolist(),
        # An odd offset keeps typed coordinates away from the edges of the rounding.
        "geometry": np.floor(mol.atom_coords() * 1e7 + 0.4321).astype(int).tolist(),
        "basis": [shells, bool(mol.cart)],
        "charge": int(mol.nelectron),
    }
    return Records(path, identity, kind="run")


def keep(records: Records, name: str, notes: dict[str, Any], arrays: Arrays, report: Report) -> bool:
    """Save a record. A full disk costs only the checkpoint's progress, so it is a warning."""
    try:
        records.put(name, notes, arrays)
    except UnsavedError as error:
        report.warn(f"the checkpoint keeps its earlier state: {error}")
        return False
    return True


def check_settings(records: Records, stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> None:
    """Refuse settings that differ from the stored ones."""
    for name, value in json.loads(json.dumps(wanted)).items():
        if stored.get(name, value) != value:
            raise InputError(
                f"the checkpoint {records.path} was made with {name} = {stored[name]}, not {value}; "
                "repeat its settings to resume it, or name another checkpoint"
            )


class Checkpoint:
    """Opening one refuses a file that belongs to another calculation, and writes nothing."""

    def __init__(self, options: Options, settings: Mapping[str, Any], reference: Reference, report: Report) -> None:
        assert options.checkpoint is not None
        self._records, self._report = open_records(options.checkpoint, reference.mol), report
        self._settings = {name: value for name, value in settings.items() if name not in FREE_SETTINGS} | {
            "frozen": reference.left_out,
            "multiplicity": reference.spin + 1,
            "active space": [reference.electrons, reference.active.shape[1]],
            "GVB pairs": reference.pairs,
            "fitted reference": fitting_of(reference.source) is not None,
        }
        self._given = {f"given {kind}": getattr(reference, kind) for kind in KINDS}
        self._given["core"] = np.asarray(reference.source.get_hcore())
        self._unsaved: tuple[dict[str, Any], Arrays] | None = None
        self._next_write = 0.0
        if "state" in self._records:
            notes, arrays = self._records["state"]
            check_settings(self._records, notes, self._settings)
            self._check_orbitals(arrays, reference, isinstance(options.references, list))
            report.line(f"Resuming from {self._records.path}")

    def _check_orbitals(self, stored: Arrays, reference: Reference, listed: bool) -> None:
        cause, overlap = None, reference.overlap()
        if any(stored[name].shape != given.shape for name, given in self._given.items()):
            cause = "other orbitals"
        elif not np.allclose(stored["core"], self._given["core"], rtol=0, atol=1e-8):
            cause = "another core Hamiltonian"
        for kind in () if cause else KINDS:
            turn = stored[f"given {kind}"].T @ overlap @ getattr(reference, kind)
            # Occupation strings and GVB pairs name single orbitals; otherwise only the span counts.
            singly = kind == "active" and (listed or reference.pairs is not None)
            cosines = np.abs(np.diag(turn)) if singly else np.linalg.svd(turn, compute_uv=False)
            if (1 - cosines**2 > SAME_ORBITALS**2).any():
                cause = cause or f"other {kind} orbitals"
        if cause:
            raise InputError(
                f"the checkpoint {self._records.path} was made with {cause}; "
                "give the same reference to resume it, or name another checkpoint"
            )

    def stored(self, name: str) -> Arrays | None:
        return self._records[name].arrays if name in self._records else None

    def notes(self, name: str) -> dict[str, Any]:
        return self._records[name].notes if name in self._records else {}

    def save(self, name: str, arrays: Arrays) -> None:
        """Record a finished stage."""
        first = name == "state"
        keep(
            self._records, name, self._settings if first else {}, arrays | (self._given if first else {}), self._report
        )

    def offer_vectors(self, notes: dict[str, Any], arrays: Arrays) -> None:
        """Hold the latest vectors, and save them if that is cheap beside the work that they cost."""
        self._unsaved = notes, arrays
        if time.perf_counter() >= self._next_write:
            self._flush()

    def _flush(self) -> bool:
        if self._unsaved is None:
            return True
        start = time.perf_counter()
        saved = keep(self._records, "vectors", *self._unsaved, self._report)
        self._unsaved, self._next_write = None, start + (1 + WORK_PER_WRITE) * (time.perf_counter() - start)
        return saved

    @contextmanager
    def saving_at_exit(self) -> Iterator[None]:
        """Save the latest vectors however the block ends. SIGTERM is delayed for that, unless it has a handler."""

        def terminate(*_: object) -> None:
            raise _Terminated

        ours = threading.current_thread() is threading.main_thread()
        if ours := ours and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
            signal.signal(signal.SIGTERM, terminate)
        try:
            try:
                yield
                self._flush()
            finally:
                if ours:
                    signal.signal(signal.SIGTERM, signal.SIG_DFL)
        except BaseException as error:
            if self._flush():
                self._report.line(f"Saved in {self._records.path}; the same call resumes")
            if isinstance(error, _Terminated):
                signal.raise_signal(signal.SIGTERM)
            raise
