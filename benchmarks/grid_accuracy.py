"""Errors of the three grids against exact integrals: total energies, conformer energies, and rotation.

An error is <c|H(grid) - H(exact)|c> for the exact CI vector c, which takes one product for each grid. For the
molecules in SOLVED, or with --solve for all, the medium grid's CI is solved too, which shows the rest to be small.
"""

import sys
from dataclasses import replace
from typing import Any
from unittest import mock

import numpy as np
from common import KCAL, Results, print_table
from grid_cases import FROZEN, integrals, planned, reference_of
from pyscf.dft import gen_grid
from scipy.spatial.transform import Rotation

import gpu_localci as gl
from gpu_localci.hamiltonian import Hamiltonian, Task
from gpu_localci.integrals.grid_points import GRIDS
from gpu_localci.sources import DIRECT, Sources

RESULTS = Results("grid_accuracy")
TURNS = {"stretched N2": 2, "ethane_staggered": 2, "glyoxal_trans": 2, "hexatriyne": 1, "glycine": 1}
"""The number of random orientations of the medium grid."""
SOLVED = "stretched N2", "ethane_staggered", "glyoxal_trans"
CONFORMERS = ("ethane_staggered", "ethane_eclipsed"), ("glyoxal_trans", "glyoxal_cis"), ("glycine", "glycine_0")


def first_order(name: str) -> dict[str, Any]:
    """The exact energy in hartree, and for each grid its error in kcal/mol and its points per atom."""
    calculation = planned(reference_of(name), frozen=FROZEN.get(name, 0), integrals="exact", conv_tol=1e-6)
    calculation.load()
    solution, exact = calculation.solve(), calculation.hamiltonian
    assert solution.step.converged
    vector, sources = solution.results[0].root.vector, exact.sources

    def expectation(hamiltonian: Hamiltonian) -> float:
        hamiltonian.apply(vector, image := np.empty_like(vector))
        hamiltonian.programs.clear()
        return KCAL * vector @ image

    origin = expectation(exact)

    def error(grid: str) -> tuple[float, int]:
        options = replace(sources.options, **integrals(grid))
        other = Hamiltonian(
            exact.problem, Sources(sources.mol, sources.stored, options, sources.backend, sources.report)
        )
        other.arrange(Task(DIRECT, from_references=False, only_in_memory=False), {0: 2})
        points = len(other.integrals.grid.points) // sources.mol.natm
        other.load()
        return expectation(other) - origin, points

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
