"""The molecules of the bond-energy benchmarks, their GVB-PP geometries and their references.

The first two atoms are those of the bond. The relaxed geometries are kept in geometries/bonds/; one that is
deleted is made again from the file <name>_start.xyz. Orbitals are kept in results/.
"""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from common import HERE, RESULTS, molecule
from pyscf import gto

import gpu_localci as gl
from gpu_localci.reference.arrays import from_arrays, to_arrays
from gpu_localci.reference.bonds import Bond
from gpu_localci.reference.carry import Snapshot
from gpu_localci.reference.recipe import Recipe, build_reference
from gpu_localci.reference.relax import relax
from gpu_localci.report import Report
from gpu_localci.workflows.bde_fragments import Fragment, assembled, fragment_of, pulled_apart, sides

REPORT = Report()

TOLERANCE = 1e-5
"""In hartree, for the relaxations: 0.006 kcal/mol."""

CI_SETTINGS = {"auxbasis": "def2-svp-ri", "conv_tol": 5e-4, "max_space": 6, "verbose": 3}
"""Each iteration gains about a tenth of what the one before did, so under 0.05 kcal/mol is left."""

MAX_MEMORY = float(os.environ.get("PYSCF_MAX_MEMORY", 12000))


@dataclass(frozen=True)
class Case:
    name: str
    pairs: int
    basis: str = "6-31g**"

    @property
    def recipe(self) -> Recipe:
        return Recipe(kind="gvb-rci", bonds=(Bond(0, 1, self.pairs),), integrals="df")

    def stored(self, stage: str) -> gto.Mole | None:
        name = f"bonds/{self.name}_{stage}"
        return molecule(name, self.basis, cart=True) if (HERE / "geometries" / f"{name}.xyz").exists() else None

    def _reference(self, stage: str, recipe: Recipe, mol: gto.Mole, make: Callable[[], Any]) -> Any:
        """The stored orbitals, else those at the stored geometry, else what `make` relaxes."""
        path = RESULTS / f"{self.name}_{self.basis.replace('*', 's')}_{stage}.npz"
        if not path.exists():
            begin, kept = time.process_time(), self.stored(stage)
            reference = build_reference(recipe, kept, REPORT) if kept and recipe.bonds else make()
            if not kept and recipe.bonds:
                level = "ROHF" if stage == "high_spin" else "GVB-PP"
                _write(
                    reference.mol, f"{self.name}_{stage}", f"{self.name}, {stage}: {level}/{self.basis}, Cartesian d"
                )
            RESULTS.mkdir(exist_ok=True)
            np.savez(path, **to_arrays(reference))
            print(f"{path.stem}: {time.process_time() - begin:.0f} CPU seconds", flush=True)
        return from_arrays(recipe, mol, np.load(path))

    def bound(self) -> Any:
        start = self.stored("start")
        return self._reference(
            "bound", self.recipe, start, lambda: relax(self.recipe, start, REPORT, tolerance=TOLERANCE)
        )

    def apart(self) -> Any:
        """The supermolecule, relaxed at the GVB-PP level as in the papers."""

        def make() -> Any:
            bound = self.bound()
            rigid = build_reference(self.recipe, pulled_apart(bound.mol, Bond(0, 1)), REPORT, Snapshot.of(bound))
            pieces = [fragment_of(rigid, atoms, self.recipe) for atoms in sides(bound.mol, Bond(0, 1))]
            mol = assembled(rigid.mol, [piece.solved(_relaxed(piece)) for piece in pieces])
            if self.pairs == 1:  # A broken single pair is exactly the two ROHF radicals.
                return build_reference(self.recipe, mol, REPORT, Snapshot.of(rigid))
            return relax(self.recipe, mol, REPORT, Snapshot.of(rigid), tolerance=TOLERANCE)

        return self._reference("apart", self.recipe, self.stored("start"), make)

    def high_spin(self) -> Any:
        """The supermolecule with the geometries of its high-spin ROHF fragments, as `bde` makes it."""

        def make() -> Any:
            pieces = [self.fragment(side) for side in (0, 1)]
            mol = assembled(self.apart().mol, [piece.solved(_relaxed(piece)) for piece in pieces])
            return build_reference(self.recipe, mol, REPORT, Snapshot.of(self.apart()))

        return self._reference("high_spin", self.recipe, self.stored("start"), make)

    def fragment(self, side: int) -> Fragment:
        """High-spin, as it is in the supermolecule."""
        return fragment_of(self.apart(), sides(self.bound().mol, Bond(0, 1))[side], self.recipe)

    def state(self, side: int, multiplicity: int) -> Any:
        """The relaxed reference of a fragment on its own."""
        piece = self.fragment(side)
        if multiplicity != piece.mol.spin + 1:
            piece = piece.solved(self.state(side, piece.mol.spin + 1)).with_multiplicity(multiplicity, "gvb-rci")
        return self._reference(f"{side}_{multiplicity}", piece.recipe, piece.mol, lambda: _relaxed(piece))


def correlate(reference: Callable[[], Any], **keywords: Any) -> dict[str, Any]:
    """The results of MRSDCI on the RCI references, with fitted integrals."""
    reference, begin = reference(), time.process_time()
    settings = CI_SETTINGS | {"max_memory": MAX_MEMORY} | keywords
    ci = gl.MRCI(reference, references="rci", integrals="df", **settings).run()
    if not ci.converged:
        raise gl.ConvergenceError("the CI did not converge")
    return ci.results() | {"e_orbitals": reference.e_tot, "cpu_seconds": time.process_time() - begin}


def _relaxed(piece: Fragment) -> Any:
    return relax(piece.recipe, piece.mol, REPORT, piece.start, tolerance=TOLERANCE)


def _write(mol: gto.Mole, name: str, title: str) -> None:
    atoms = zip(mol.elements, mol.atom_coords(unit="angstrom"), strict=True)
    rows = [f"{symbol:2} {x:12.6f} {y:12.6f} {z:12.6f}" for symbol, (x, y, z) in atoms]
    (HERE / "geometries" / "bonds" / f"{name}.xyz").write_text("\n".join([str(mol.natm), title, *rows, ""]))
