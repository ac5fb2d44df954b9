"""Geometry optimisation by geomeTRIC, without its files and its log."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pyscf import gto
from pyscf.data.nist import BOHR

from gpu_localci.errors import ConvergenceError, InputError
from gpu_localci.reference.molecule import moved
from gpu_localci.report import Report

MAX_STEPS = 100

TOLERANCE = 1e-6
"""On the energy change, in hartree. With it, the limits on the gradient are geomeTRIC's own."""


def minimise(
    mol: gto.Mole,
    evaluate: Callable[[gto.Mole], tuple[float, np.ndarray]],
    report: Report,
    *,
    frozen: Sequence[Sequence[int]] = (),
    hessian: np.ndarray | None = None,
    tolerance: float = TOLERANCE,
    max_steps: int = MAX_STEPS,
) -> gto.Mole:
    """The molecule at the nearest minimum, which is the last geometry that `evaluate` was given.

    Args:
        evaluate: Returns the energy and its gradient (atoms, 3), in atomic units.
        frozen: Distances, angles and torsions, as 2, 3 or 4 atoms counted from 0, that keep their values.
        hessian: An estimate (3 atoms, 3 atoms) in atomic units, which saves steps.
        tolerance: The last energy change, in hartree. The gradient must fall with its square root.
    """
    if mol.natm == 1 or (mol.natm == 2 and frozen):
        evaluate(mol)
        return mol
    from geometric import engine, errors, internal, molecule, nifty, optimize, params

    visited = []

    class Engine(engine.Engine):
        def calc(self, coords: np.ndarray, *_: Any, **__: Any) -> dict[str, Any]:
            visited.append(moved(mol, coords.reshape(-1, 3) * BOHR))
            energy, gradient = evaluate(visited[-1])
            report.line(f"  geometry {len(visited):3d}   E = {energy:.8f}")
            return {"energy": energy, "gradient": gradient.ravel()}

    was_disabled, nifty.logger.disabled = nifty.logger.disabled, True
    try:
        frame, start = molecule.Molecule(), mol.atom_coords().ravel()
        frame.elem = [mol.atom_pure_symbol(atom) for atom in range(mol.natm)]
        frame.xyzs = [start.reshape(-1, 3) * nifty.bohr2ang]
        frame.build_topology()
        kinds = {2: internal.Distance, 3: internal.Angle, 4: internal.Dihedral}
        held = [kinds[len(atoms)](*map(int, atoms)) for atoms in frozen]
        constraints = {"constraints": held, "cvals": [one.value(start) for one in held], "conmethod": 1} if held else {}
        system = internal.DelocalizedInternalCoordinates(frame, build=True, **constraints)
        # Displacements do not count: distant fragments drift freely.
        limits = {
            "energy": tolerance,
            "grms": 0.3 * tolerance**0.5,
            "gmax": 0.45 * tolerance**0.5,
            "drms": 1,
            "dmax": 1,
        }
        criteria = {f"convergence_{name}": value for name, value in limits.items()}
        settings = params.OptParams(maxiter=max_steps, enforce=0.1, frequency=False, subfrctor=2, **criteria)
        if hessian is not None:
            settings.hess_data = hessian
        optimize.Optimizer(start, frame, system, Engine(frame), None, settings).optimizeGeometry()
    except errors.GeomOptNotConvergedError:
        raise ConvergenceError(
            f"the geometry did not converge in {max_steps} steps; start nearer to the minimum, or keep it rigid"
        ) from None
    except errors.GeomOptStructureError:
        raise InputError("three atoms of a frozen torsion lie on a line, so it has no value; name others") from None
    finally:
        nifty.logger.disabled = was_disabled
    return visited[-1]
