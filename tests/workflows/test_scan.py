"""The path, the carried references, several methods, and failures. Held truncations are in test_held.py."""

import numpy as np
import pytest
from pyscf import ci, fci, gto, mcscf, scf
from scipy.optimize import minimize_scalar
from scipy.spatial.transform import Rotation

from gpu_localci import ConvergenceError, ConvergenceWarning, InputError
from gpu_localci.workflows import path_references
from gpu_localci.workflows.curve import step_heights
from gpu_localci.workflows.geometry import Coordinate
from gpu_localci.workflows.scan import scan


def molecule(atoms, basis="sto-3g"):
    return gto.M(atom=atoms, basis=basis, verbose=0)


def water(length=0.96, angle=104.5, other=0.96):
    x, z = other * np.sin(np.radians(angle)), other * np.cos(np.radians(angle))
    return molecule(f"O 0 0 0; H 0 0 {length}; H {x} 0 {z}")


def test_hydrogen_dissociates_to_full_ci():
    values = [3.0, 0.7, 1.5]
    methods = ["ci", "fci", "mp2", "reference"]
    curve = scan(molecule("H 0 0 0; H 0 0 0.74", "6-31g"), (0, 1), values, method=methods, device="cpu")
    fields = [scf.RHF(molecule(f"H 0 0 0; H 0 0 {value}", "6-31g")).run() for value in values]
    exact = np.array([fci.FCI(mf).kernel()[0] for mf in fields])
    second = np.array([mf.MP2().run().e_tot for mf in fields])
    assert curve.converged and curve.values.tolist() == values
    assert curve.e_tot == pytest.approx(exact, abs=1e-7)
    assert curve.e_ref == pytest.approx([mcscf.CASSCF(mf, 2, 2).run().e_tot for mf in fields], abs=1e-6)
    assert curve.energies["reference"] == pytest.approx(curve.e_ref)
    errors = curve.non_parallelity("fci")
    assert errors["ci"] < 1e-7 and errors["mp2"] == pytest.approx(np.ptp(second - exact), abs=1e-6)
    assert curve.points[0]["natural_occupations"] == pytest.approx([1.2, 0.8], abs=0.1)


def test_an_angle_has_no_active_space():
    curve = scan(water(), (1, 0, 2), [100, 130], device="cpu")
    expected = [ci.CISD(scf.RHF(water(angle=angle)).run()).run().e_tot for angle in (100, 130)]
    assert curve.e_tot == pytest.approx(expected, abs=1e-6)
    assert curve.settings["reference"] == "hf"


def test_a_point_group_changes_no_energy():
    plain, settings = molecule("H 0 0 0; F 0 0 0.92"), {"method": ["ci", "ccsd", "fci"], "frozen": 1, "device": "cpu"}
    curves = [scan(mol, (0, 1), [0.9, 1.5], **settings) for mol in (plain, plain.copy().build(symmetry=True))]
    for label, energies in curves[0].energies.items():
        assert curves[1].energies[label] == pytest.approx(energies, abs=1e-7)
    assert curves[1].points[1]["methods"]["ci"]["irrep"] == "A1"


def test_fitted_references():
    methods = ["ci", "mp2", "ccsd", "fci"]
    mol, settings = molecule("H 0 0 0; H 0 0 0.74", "6-31g"), {"method": methods, "device": "cpu"}
    exact, fitted = (scan(mol, (0, 1), [1.0], scf_integrals=kind, **settings).energies for kind in ("exact", "df"))
    assert all(1e-8 < abs(fitted[name] - exact[name]) < 2e-4 for name in methods)
    with pytest.raises(InputError, match="--scf-integrals exact"):
        scan(mol, (0, 1), [1.0], method="cc2", scf_integrals="df")


def test_frames_may_tumble():
    """The walk starts at the intact bond, and the active orbitals turn with the molecule."""
    lengths = [2.4, 1.7, 1.0]
    turns = Rotation.random(3, random_state=1)
    frames = [turns[n].apply(water(length).atom_coords(unit="angstrom")) for n, length in enumerate(lengths)]
    tumbling = scan(water(), (0, 1), frames=frames, method="reference")
    assert tumbling.values == pytest.approx(lengths)
    assert tumbling.e_tot == pytest.approx(scan(water(), (0, 1), lengths, method="reference").e_tot, abs=1e-7)
    assert tumbling.reference(0).mol.atom_coords(unit="angstrom") == pytest.approx(frames[0])


def test_a_relaxed_angle_is_the_minimum_over_the_bond_lengths():
    curve = scan(water(), (1, 0, 2), [140], relax=True, method="hf")
    best = minimize_scalar(lambda r: scf.RHF(water(r, 140, r)).kernel(), bracket=(0.9, 1.0), tol=1e-4)
    assert curve.e_tot[0] == pytest.approx(best.fun, abs=2e-6)
    assert Coordinate((1, 0, 2)).measure(curve.geometries[0]) == pytest.approx(140, abs=1e-3)


def test_a_ring_opens_only_when_relaxed():
    ring = gto.M(atom="H 0 0 0; H 0.8 0 0; H 0.4 0.69 0", basis="sto-3g", charge=1, verbose=0)
    with pytest.raises(InputError, match="in a ring"):
        scan(ring, (0, 1), [1.1], method="hf")
    curve = scan(ring, (0, 1), [1.1], relax=True, method="hf")

    def energy(height):
        return scf.RHF(ring.set_geom_(f"H 0 0 0; H 1.1 0 0; H 0.55 {height} 0", inplace=False)).kernel()

    assert curve.e_tot[0] == pytest.approx(minimize_scalar(energy, bracket=(0.6, 0.9), tol=1e-4).fun, abs=2e-6)


def test_named_orbitals_are_followed():
    """Sigma is below the pi orbitals of HF at first, and above them when stretched."""
    mol = molecule("H 0 0 0; F 0 0 0.92")
    curve = scan(mol, (0, 1), [0.92, 1.4, 1.9], method="mp2-ccsd2", active=[2, 5], device="cpu")
    direct = scan(mol, (0, 1), [1.9], method="mp2-ccsd2", active=[4, 5], device="cpu")
    assert curve.e_tot[-1] == pytest.approx(direct.e_tot[0], abs=1e-6)


@pytest.mark.parametrize(("failing", "error"), [(1.2, ConvergenceError("lost")), (1.0, np.linalg.LinAlgError("lost"))])
def test_one_failed_point_leaves_the_others(monkeypatch, failing, error):
    values, build = [0.9, 1.0, 1.2, 1.5], path_references.build_for
    expected = scan(water(), (0, 1), values, method="reference").e_tot

    def flawed(states, recipe, mol, *arguments):
        if abs(mol.atom_coords(unit="angstrom")[1, 2] - failing) < 1e-6:
            raise error
        return build(states, recipe, mol, *arguments)

    monkeypatch.setattr(path_references, "build_for", flawed)
    with pytest.warns(ConvergenceWarning, match=f"1 of 4 points failed, at {failing:g}: .*lost"):
        curve = scan(water(), (0, 1), values, method="reference")
    expected[values.index(failing)] = np.nan
    assert curve.e_tot == pytest.approx(expected, abs=1e-7, nan_ok=True)
    assert not curve.converged and list(curve.errors) == [("reference", values.index(failing))]


def test_step_heights_find_a_jump_on_an_uneven_grid():
    x = np.cumsum(np.random.default_rng(0).uniform(0.03, 0.08, 14))
    heights = step_heights(x, np.exp(-2 * x) + 0.01 * (np.arange(14) > 6))
    assert heights[4] == pytest.approx(0.01, abs=1e-5)
    assert np.abs(step_heights(x, np.exp(-2 * x))).max() < 1e-5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "nothing to scan"),
        ({"coordinate": (1, 2)}, r"atoms 2 \(H\) and 3 \(H\) are not bonded.*Python arguments from 0"),
        ({"coordinate": (0, 3)}, "does not exist"),
        ({"coordinate": (0, 1), "values": [1.0, 1.0]}, "twice"),
        ({"coordinate": (0, 1), "values": [np.nan]}, "finite"),
        ({"coordinate": (1, 0, 2), "values": [5]}, r"at 5 degree, atoms 2 \(H\) and 3 \(H\) overlap"),
        ({"frames": np.zeros((2, 4, 3))}, "shape"),
        ({"frames": np.zeros((2, 3, 3)), "relax": True}, "relax cannot apply"),
        ({"coordinate": (0, 1), "lokal": "normal"}, "lokal has no effect"),
        ({"coordinate": (0, 1), "method": {"mine": {}}}, "unknown method 'mine'"),
        ({"coordinate": (0, 1), "reference": "hf", "cas": (2, 2)}, "no active bonds or CAS"),
        ({"coordinate": (0, 1), "bonds": [(0, 1, 2)]}, "share 1"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        scan(water(), **arguments)
