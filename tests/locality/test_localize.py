import numpy as np
import pytest
from pyscf import lo
from scipy.linalg import expm
from scipy.stats import ortho_group

from gpu_localci.errors import ConvergenceError, InputError
from gpu_localci.locality import maximize
from gpu_localci.locality.localize import FUNCTIONALS, centroids, localize

WATER = "O 0 0 0; H 0 0.76 0.59; H 0 -0.76 0.59"
each_method = pytest.mark.parametrize("method", FUNCTIONALS)


def occupied(mf):
    return mf.mo_coeff[:, mf.mo_occ > 0]


def pyscf_localizer(mol, orbitals, method):
    return lo.Boys(mol, orbitals) if method == "boys" else lo.PM(mol, orbitals, pop_method="mulliken")


@each_method
def test_derivatives_match_finite_differences(rhf, method):
    mf, rng, h = rhf(WATER), np.random.default_rng(1), 1e-4
    f = FUNCTIONALS[method](mf.mol, occupied(mf) @ ortho_group.rvs(5, random_state=rng))
    x, y = (k - k.T for k in rng.normal(size=(2, 5, 5)))

    def value(step):
        return f.rotated(expm(h * step)).value

    assert np.vdot(f.gradient(), x) / 2 == pytest.approx((value(x) - value(-x)) / (2 * h), rel=1e-5)
    mixed = (value(x + y) - value(x - y) - value(y - x) + value(-x - y)) / (4 * h * h)
    assert np.vdot(y, f.hessian_times(x)) / 2 == pytest.approx(mixed, rel=1e-5)
    unit = np.zeros((5, 5))
    unit[3, 1], unit[1, 3] = 1, -1
    assert f.hessian_diagonal()[3, 1] == pytest.approx(f.hessian_times(unit)[3, 1])


@each_method
@pytest.mark.parametrize("atom", ["ethane_staggered.xyz", "glyoxal_trans.xyz", "Ar", "N 0 0 0; N 0 0 1.1"])
def test_pyscf_finds_the_result_stable_and_nothing_better(rhf, atom, method):
    mf = rhf(atom)
    rotation = localize(mf.mol, occupied(mf), method)
    n = len(rotation)
    assert np.abs(rotation.T @ rotation - np.eye(n)).max() < 1e-12
    ours = pyscf_localizer(mf.mol, occupied(mf) @ rotation, method)
    # PySCF minimises, so its Hessian must be positive.
    gradient, hessian_times, _ = ours.gen_g_hop(np.eye(n))
    assert np.abs(gradient).max() < 1e-9
    assert np.linalg.eigvalsh([hessian_times(unit) for unit in np.eye(gradient.size)])[0] > -1e-7
    theirs = pyscf_localizer(mf.mol, occupied(mf), method)
    theirs.kernel()
    gain = ours.cost_function(np.eye(n)) - theirs.cost_function(np.eye(n))
    assert (-gain if method == "boys" else gain) > -1e-9


@each_method
def test_a_saddle_point_is_left(rhf, method):
    mf = rhf("He 0 0 0; He 0 0 2")
    f = FUNCTIONALS[method](mf.mol, occupied(mf))
    assert np.abs(f.gradient()).max() < maximize.GRADIENT_TOLERANCE
    rotation = maximize.refine(f, np.eye(2), np.random.default_rng(0))
    assert np.abs(rotation) == pytest.approx(np.sqrt(0.5), abs=1e-10)


@each_method
def test_result_depends_only_on_the_space(rhf, method):
    mf = rhf("glyoxal_trans.xyz")
    first, second = occupied(mf), occupied(mf) @ ortho_group.rvs(15, random_state=2)
    rotation = localize(mf.mol, first, method)
    assert np.array_equal(rotation, localize(mf.mol, first, method))
    assert np.abs(first @ rotation - second @ localize(mf.mol, second, method)).max() < 1e-9


def test_orbitals_are_sorted_along_a_chain(rhf):
    mf = rhf("; ".join(f"He {x} {x} 0" for x in (4, 0, 8, 2, 6)), "6-31g")
    steps = np.diff(centroids(mf.mol, occupied(mf) @ localize(mf.mol, occupied(mf)))[:, 0])
    assert np.all(steps > 0) or np.all(steps < 0)


@pytest.mark.parametrize("n", [0, 1])
def test_nothing_to_rotate(rhf, n):
    mf = rhf(WATER)
    assert np.array_equal(localize(mf.mol, mf.mo_coeff[:, :n]), np.eye(n))


def test_failures_are_raised(rhf, monkeypatch):
    mf = rhf(WATER)
    with pytest.raises(InputError, match="pipek-mezey"):
        localize(mf.mol, occupied(mf), "er")
    monkeypatch.setattr(maximize, "MAX_NEWTON_STEPS", 1)
    with pytest.raises(ConvergenceError, match="gradient"):
        localize(mf.mol, occupied(mf))
