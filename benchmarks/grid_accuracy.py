"""Errors of the three grids against exact integrals: total energies, conformer energies, and rotation.

An error is <c|H(grid) - H(exact)|c> for the exact CI vector c, which takes one product for each grid. For the
molecules in SOLVED, or with --solve for all, the medium grid's CI is solved too, which shows the rest to be small.
"""

import sys
from typing import Any
from unittest import mock

import numpy as np
from common import KCAL, Results, print_table
from grid_cases import FROZEN, integrals, planned, reference_of
from pyscf.dft import gen_grid
from scipy.spatial.transform import Rotation

import gpu_localci as gl
from gpu_localci.backend.operations import Operation
from gpu_localci.integrals.grid import GridIntegrals
from gpu_localci.integrals.grid_points import GRIDS
from gpu_localci.integrals.grid_source import PseudospectralIntegrals
from gpu_localci.sigma.grid_ladder import grid_ladder_operations
from gpu_localci.sigma.share import Share

RESULTS = Results("grid_accuracy")
TURNS = {"stretched N2": 2, "ethane_staggered": 2, "glyoxal_trans": 2, "hexatriyne": 1, "glycine": 1}
"""The number of random orientations of the medium grid."""
SOLVED = ("stretched N2",)
CONFORMERS = ("ethane_staggered", "ethane_eclipsed"), ("glyoxal_trans", "glyoxal_cis"), ("glycine", "glycine_0")


def first_order(name: str) -> dict[str, Any]:
    """The exact energy in hartree, and for each grid its error in kcal/mol and its points per atom."""
    calculation = planned(reference_of(name), frozen=FROZEN.get(name, 0), integrals="exact", conv_tol=1e-6)
    calculation.load()
    solution, backend, mol = calculation.solve(), calculation.backend, calculation.state.orbitals.mol
    assert solution.step.converged
    vector, orbitals = solution.results[0].root.vector, calculation.orbitals

    def expectation(operations: list[Operation], kept: dict[Any, np.ndarray]) -> float:
        work = np.concatenate([vector, np.zeros_like(vector)])
        for op in operations:
            backend.bind(op, float)(work, work, kept[op.constant] if kept else op.constant.build())
        return KCAL * vector @ work[len(vector) :]

    program = calculation.hamiltonian.programs.pop()
    exact = expectation([op for op in program.plan.operations if op.label == "(ab|cd)"], program._kept)
    del program

    def error(grid: str) -> tuple[float, int]:
        virtuals, bases = orbitals.coefficients[:, orbitals.internals :], {0: calculation.truncation.bases[0]}
        source = PseudospectralIntegrals(
            calculation.hamiltonian.integrals, GridIntegrals(mol, virtuals, bases, grid, backend)
        )
        operations = grid_ladder_operations(calculation.layout, source, backend, 1 << 24, Share())
        return expectation(operations, {}) - exact, len(source.grid.points) // mol.natm

    def turned(seed: int) -> float:
        """Turning the spheres of points is the same as turning the molecule."""
        turn, sphere = np.eye(4), gen_grid.MakeAngularGrid
        turn[:3, :3] = Rotation.random(random_state=seed).as_matrix()
        with mock.patch.object(gen_grid, "MakeAngularGrid", lambda points: sphere(points) @ turn):
            return error("medium")[0]

    found = {"exact": calculation.state.energy + solution.step.energy, **{grid: error(grid) for grid in GRIDS}}
    return found | {"turned": [turned(seed + 1) for seed in range(TURNS.get(name, 0))]}


def solved(name: str) -> float:
    exact, grid = (
        gl.MRCI(reference_of(name), frozen=FROZEN.get(name, 0), conv_tol=1e-8, **integrals(kind)).run().e_tot
        for kind in ("exact", "medium")
    )
    return KCAL * (grid - exact)


def main(solve_all: bool) -> None:
    rows = []
    for name in TURNS:
        found = RESULTS.get(name, first_order, name)
        whole = f"{RESULTS.get(f'{name}, solved', solved, name):.3f}" if solve_all or name in SOLVED else ""
        spread = np.ptp([found["medium"][0], *found["turned"]])
        rows.append([name, *("{:.3f} ({})".format(*found[grid]) for grid in GRIDS), whole, f"{spread:.3f}"])
    print_table(["Error / (kcal/mol) (points per atom)", *GRIDS, "medium, solved", "medium, rotation"], rows)
    rows = []
    for names in CONFORMERS:
        low, high = (RESULTS.get(name, first_order, name) for name in names)
        errors = (f"{high[grid][0] - low[grid][0]:.3f}" for grid in GRIDS)
        rows.append([" to ".join(names), f"{KCAL * (high['exact'] - low['exact']):.3f}", *errors])
    print_table(["Conformers / (kcal/mol)", "Exact", *(f"Error, {grid}" for grid in GRIDS)], rows)


if __name__ == "__main__":
    main("--solve" in sys.argv)
