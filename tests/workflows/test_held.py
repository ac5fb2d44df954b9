"""Pairs, domains and PNO counts held along a path. The slow tests are small versions of the benchmarks."""

from pathlib import Path

import numpy as np
import pytest
from pyscf import gto
from scipy.spatial.transform import Rotation

import gpu_localci as gl
from gpu_localci.locality.choices import CLUSTERS, LINKS, union
from gpu_localci.locality.localize import localize, localize_like

KCAL = 627.509474
GEOMETRIES = Path(__file__).parents[1] / "data/geometries"
COARSE = gl.PNO(occupation_threshold=3e-5, pair_threshold=1e-3, domain_threshold=1e-2)
CHAIN = gto.M(atom="H 0 0 0; H 0.2 0 0.75; H 0 0.3 2.1; H 0 0 2.8; H 0.3 0 4.2; H 0 0.1 4.9", basis="6-31g", verbose=0)
PEROXIDE = gto.M(atom="O 0 0 0; O 0 0 1.45; H 0.92 0 -0.25; H -0.3 0.87 1.7", basis="6-31g", verbose=0)


def both(local):
    return {"held": {"method": "ci", "local": local}, "own": {"method": "ci", "local": local, "hold": False}}


def sizes(curve, label):
    return [point["methods"][label]["ncsf"] for point in curve.points]


def largest_step(curve, label):
    return KCAL * np.abs(curve.steps(label)[1]).max()


def test_union():
    first = {"strong": np.array([True, False]), "pnos": np.array([3, 1]), LINKS: np.array([1, 5]), CLUSTERS: [0, 1]}
    second = {"strong": np.array([False, True]), "pnos": np.array([2, 4]), LINKS: np.array([2, 5]), CLUSTERS: [1, 0]}
    held = {name: list(value) for name, value in union([first, second]).items()}
    assert held == {"strong": [True, True], "pnos": [3, 4], LINKS: [1, 2, 5], CLUSTERS: [0, 1]}


def test_localised_orbitals_take_the_order_and_signs_of_the_start():
    occupied = PEROXIDE.RHF().run().mo_coeff[:, :9]
    wanted = (occupied @ localize(PEROXIDE, occupied))[:, ::-1] * [1, -1, 1, 1, -1, 1, 1, 1, -1]
    start = wanted + 0.02 * np.random.default_rng(0).standard_normal(wanted.shape)
    assert occupied @ localize_like(PEROXIDE, occupied, start) == pytest.approx(wanted, abs=1e-7)


def test_a_pair_that_crosses_the_cutoff_makes_no_step():
    mol = gto.M(atom="H 0 0 0; H 0 0 0.75; H 0 0 2.0; H 0 0 2.75", basis="6-31g", verbose=0)
    methods = both(gl.Centroids(2.1)) | {"nonlocal": {"method": "ci"}}
    curve = gl.scan(
        mol, (1, 2), np.linspace(1.2, 1.45, 6), reference="hf", method=methods, integrals="df", device="cpu"
    )
    assert curve.energies["held"] == pytest.approx(curve.energies["nonlocal"], abs=1e-8)
    jump = (curve.energies["own"] - curve.energies["nonlocal"])[-3:].mean()
    assert largest_step(curve, "own") > 0.5 * KCAL * jump > 0.3
    assert largest_step(curve, "held") < 0.001


@pytest.mark.parametrize("local", [COARSE, pytest.param(gl.Spheres(whole_shells=True), marks=pytest.mark.slow)])
def test_the_ci_space_is_constant_however_the_frames_lie(local):
    settings = {"bonds": [(2, 3, 1)], "method": both(local), "device": "cpu"}
    curve = gl.scan(CHAIN, (2, 3), [0.8, 2.0], **settings)
    assert len(set(sizes(curve, "held"))) == 1 < len(set(sizes(curve, "own")))
    assert sizes(curve, "held")[0] >= max(sizes(curve, "own"))
    # Turning a frame end over end reverses the order in which a fresh localisation lists the orbitals.
    frames = [curve.geometries[0], Rotation.from_rotvec([2.9, 0.4, 0.2]).apply(curve.geometries[1])]
    turned = gl.scan(CHAIN, frames=frames, bonds=[(2, 3, 1)], local=local, device="cpu")
    assert turned.e_tot == pytest.approx(curve.energies["held"], abs=1e-6)


def test_one_point_is_the_single_point_calculation():
    curve = gl.scan(CHAIN, (2, 3), [1.2], local=COARSE, device="cpu")
    single = gl.MRCI(curve.reference(0), local=COARSE, device="cpu").run()
    assert curve.e_tot[0] == pytest.approx(single.e_tot, abs=1e-9)
    assert np.array_equal(curve.pair_maps["ci"].virtuals, single.pair_map.virtuals)


@pytest.mark.parametrize("local", [COARSE, gl.Spheres()])
def test_held_choices_on_the_gpu(gpu, local):
    mol = gto.M(atom="H 0 0 0; H 0.2 0 0.75; H 0 0.3 2.1; H 0 0 2.8", basis="6-31g", verbose=0)
    methods = {device: {"method": "ci", "device": device} for device in ("gpu", "cpu")}
    curve = gl.scan(mol, (1, 2), [1.0, 2.5], reference="hf", method=methods, local=local)
    assert curve.energies["gpu"] == pytest.approx(curve.energies["cpu"], abs=1e-8)


@pytest.mark.slow
def test_peroxide_dissociates_smoothly():
    settings = {"frozen": "auto", "integrals": "df", "conv_tol": 1e-7}
    methods = both(gl.Spheres()) | {"normal": {"method": "ci", "local": "normal"}}
    curve = gl.scan(PEROXIDE, (0, 1), np.linspace(1.8, 2.3, 6), method=methods, **settings)
    assert max(largest_step(curve, "held"), largest_step(curve, "normal")) < 0.03 < largest_step(curve, "own")
    full = [gl.MRCI(curve.reference(index), **settings).kernel() for index in (0, -1)]
    assert KCAL * np.ptp(curve.energies["normal"][[0, -1]] - full) < 0.5


@pytest.mark.slow
def test_the_union_cures_the_glycine_torsion():
    mol = gto.M(atom=str(GEOMETRIES / "glycine.xyz"), basis="3-21g", verbose=0)
    methods = {"held": {"method": "ci", "local": gl.Centroids(1.0)}, "nonlocal": {"method": "ci"}}
    curve = gl.scan(mol, (2, 1, 0, 6), [-58.9, 0.0], method=methods, integrals="df", conv_tol=1e-7)
    assert len(set(sizes(curve, "held"))) == 1
    assert KCAL * curve.non_parallelity("nonlocal")["held"] < 0.5
