"""The choices behind the pseudospectral integrals, measured against exact ones.

    python benchmarks/grid_forms.py forms      the non-symmetric Hamiltonian against symmetrised ones
    python benchmarks/grid_forms.py classes    (ij|ab) and (ia|bc) on the grid as well

Names of molecules may follow; the default is ethane_staggered. To keep the comparison apart from the product,
the grid integrals are formed here in full, with NumPy.
"""

import sys
import time
from functools import lru_cache

import numpy as np
from common import KCAL, Results, print_table
from grid_cases import FROZEN, planned, reference_of
from pyscf import ao2mo, ci, lib
from scipy import linalg

from gpu_localci.backend.numpy_executor import pack, unpack
from gpu_localci.backend.operations import packed_size
from gpu_localci.calculation import Calculation
from gpu_localci.integrals.grid_fit import fit_grid
from gpu_localci.sigma.grid_ladder import pair_spans

RESULTS = Results("grid_forms")


@lru_cache(maxsize=1)
def exact_calculation(name: str) -> Calculation:
    calculation = planned(reference_of(name), frozen=FROZEN.get(name, 0), integrals="exact")
    calculation.load()
    return calculation


def solve(calculation: Calculation, change: np.ndarray) -> tuple[float, int]:
    """The energy and the number of products, by non-symmetric Davidson, with `change` added to (ac|bd)."""
    layout, order, problem = calculation.layout, len(change), calculation._eigenproblem(None)
    matrices = {}
    for antisymmetric in (0, 1):
        half = pack(change.transpose(0, 2, 1, 3), antisymmetric)
        matrices[antisymmetric] = pack(half.transpose(2, 0, 1), antisymmetric)
    products = []

    def sigma(vector: np.ndarray) -> np.ndarray:
        products.append(None)
        problem.sigma(vector, out := np.empty(layout.size))
        for antisymmetric, (start, _, rows) in pair_spans(layout)[0].items():
            span = slice(start, start + rows * packed_size(order, antisymmetric))
            out[span] += (vector[span].reshape(rows, -1) @ matrices[antisymmetric]).ravel()
        return out

    start = np.zeros(layout.size)
    start[layout.reference_positions()] = calculation.state.vectors[0]
    converged, energies, _ = lib.davidson_nosym1(
        lambda vectors: [sigma(vector) for vector in vectors],
        [start],
        lambda residual, energy, _: residual / np.maximum(abs(problem.preconditioner.diagonal - energy), 0.01),
        tol=1e-8,
        max_space=30,
    )
    assert converged[0]
    return float(energies[0]), len(products)


def forms(name: str, grid: str) -> dict[str, tuple[float, int]]:
    calculation = exact_calculation(name)
    mol, virtuals = (
        calculation.state.orbitals.mol,
        calculation.orbitals.coefficients[:, calculation.orbitals.internals :],
    )
    order = virtuals.shape[1]
    exact = ao2mo.restore(1, ao2mo.full(mol.intor("int2e", aosym="s8"), virtuals), order)
    (points, q, r), plain = (fit_grid(mol, virtuals, grid, dealias=dealias) for dealias in (True, False))
    potentials = pack(virtuals.T @ np.ascontiguousarray(mol.intor("int1e_grids", grids=points, hermi=1)) @ virtuals, 0)

    def change(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return unpack(np.tensordot(left[:, :, None] * right[:, None], potentials, (0, 0)), order, 0) - exact

    lopsided, x, undealiased = change(q, r), linalg.polar(q + r)[0], linalg.polar(plain.q + r)[0]
    origin = RESULTS.get(f"{name}, exact", solve, calculation, np.zeros_like(exact))[0]
    solutions = {
        "Q R, not symmetric": solve(calculation, lopsided),
        "(Q R + R Q) / 2, twice the work": solve(calculation, (lopsided + lopsided.swapaxes(0, 1)) / 2),
        "X X": solve(calculation, change(x, x)),
        "X X without dealiasing": solve(calculation, change(undealiased, undealiased)),
    }
    return {form: (KCAL * (energy - origin), count) for form, (energy, count) in solutions.items()}


def classes(name: str) -> dict[str, list[float]]:
    """The first-order error of each class in PySCF's CISD, with the internal orbitals on the analytic side."""
    mf = reference_of(name)
    mol, (occupied, virtuals) = mf.mol, np.hsplit(mf.mo_coeff, [mf.mol.nelectron // 2])
    peer = ci.CISD(mf).set(conv_tol=1e-6)
    eris = peer.ao2mo()
    vector = peer.kernel(eris=eris)[1]

    def expectation() -> float:
        return KCAL * ci.cisd.dot(vector, peer.contract(vector, eris), peer.nmo, peer.nocc)

    origin, results = expectation(), {}
    for grid in ("coarse", "medium"):
        points, q, r = fit_grid(mol, virtuals, grid)
        x = linalg.polar(q + r)[0]
        half = occupied.T @ np.ascontiguousarray(mol.intor("int1e_grids", grids=points, hermi=1))
        densities = x[:, :, None] * x[:, None]
        for label, attribute, other, right in (
            ("(ij|ab)", "oovv", occupied, densities),
            ("(ia|bc)", "ovvv", virtuals, lib.pack_tril(densities)),
        ):
            kept, start = getattr(eris, attribute), time.process_time()
            setattr(eris, attribute, np.tensordot(half @ other, right, (0, 0)))
            seconds = time.process_time() - start
            results[f"{label}, {grid}"] = [expectation() - origin, seconds]
            setattr(eris, attribute, kept)
    analytic = planned(mf, integrals="pseudospectral").hamiltonian.integrals.analytic
    start = time.process_time()
    analytic._compute_global()
    return results | {"all analytic classes": [0.0, time.process_time() - start]}


def main(part: str = "forms", *names: str) -> None:
    names = names or ("ethane_staggered",)
    if part == "forms":
        cases = [(name, "coarse") for name in names]
        found = [RESULTS.get(", ".join(case), forms, *case) for case in cases]
        rows = [[form, *("{:.3f} ({})".format(*each[form]) for each in found)] for form in found[0]]
        print_table(["Error / (kcal/mol) (iterations)", *map(", ".join, cases)], rows)
    else:
        found = [RESULTS.get(f"{name}, classes", classes, name) for name in names]
        rows = [
            [label.replace("|", "\\|"), *("{:.3f} ({:.2f})".format(*each[label]) for each in found)]
            for label in found[0]
        ]
        print_table(["Error / (kcal/mol) (CPU seconds)", *names], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
