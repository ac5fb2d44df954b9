"""What R12 takes, and what must not change its result."""

import io
import json
import tracemalloc
from functools import partial

import numpy as np
import pytest
from pyscf import gto, mcscf, scf
from scipy import linalg

from gpu_localci import GVB, MRCI, MRMP2, R12, DensitySet, InputError, InsufficientMemoryError
from gpu_localci.corrections import basis_defaults, budget
from tests.cases import hartree_fock, molecule
from tests.corrections.cases import SMALL, converged, full_ci, lithium_hydride


def parts(wavefunction, **keywords):
    result = R12(wavefunction, **SMALL | keywords).run()
    assert result.e_tot == pytest.approx(result.e_uncorrected + result.e_r12 + result.e_singles, abs=1e-12, nan_ok=True)
    return {**result.terms, "singles": result.e_singles}


def same(values, tolerance=1e-10):
    return pytest.approx(values, abs=tolerance)


def all_open(mc, vector=None):
    """The state with its closed shells inside the density matrices, where no shortcut applies to them."""
    one, two = mc.fcisolver.make_rdm12(mc.ci if vector is None else vector, mc.ncas, mc.nelecas)
    size = mc.ncore + mc.ncas
    return DensitySet.from_rdms(mc.mol, mc.mo_coeff, *mcscf.addons._make_rdm12_on_mo(one, two, mc.ncore, mc.ncas, size))


@pytest.mark.parametrize("keywords", [{}, {"frozen": 1, "singles": "fock"}])
def test_closed_shells_and_rotations_of_the_orbitals_change_nothing(keywords):
    state, first = all_open(lithium_hydride()), keywords.get("frozen", 0)
    turn = linalg.block_diag(np.eye(first), np.linalg.qr(np.random.default_rng(0).normal(size=(3 - first,) * 2))[0])
    two = np.einsum("pqrs,pi,qj,rk,sl", state.density.two(*[np.arange(3)] * 4), turn, turn, turn, turn)
    turned = DensitySet.from_rdms(state.mol, state.mo_coeff[:, :3] @ turn, turn.T @ state.density.one @ turn, two)
    assert parts(turned, **keywords) == same(parts(lithium_hydride(), **keywords))


def test_rohf_is_its_determinant():
    mf = hartree_fock("Li 0 0 0; H 0 0 2", "sto-3g", spin=2)
    assert parts(mf) == same(parts(all_open(mcscf.CASCI(mf, 2, 2).run())))
    assert R12(mf, **SMALL).run().e_uncorrected == same(mf.e_tot)


@pytest.mark.slow
def test_each_root_has_its_own_density():
    mf = lithium_hydride()._scf
    averaged = mcscf.CASSCF(mf, 2, 2).fix_spin_(ss=0).state_average_([0.5, 0.5]).run()
    plain = mcscf.CASCI(mf, 2, 2)
    plain.mo_coeff = averaged.mo_coeff
    expected = parts(all_open(plain, averaged.ci[1]), singles="fock")
    assert parts(averaged, root=1, singles="fock") == same(expected)
    assert R12(averaged, root=1, **SMALL).run().e_uncorrected == same(averaged.e_states[1])
    assert parts(MRMP2(averaged, root=1, device="numpy").run(), singles="fock") == same(expected, 1e-8)
    ci = MRCI(averaged, nroots=2, device="numpy").run()
    assert parts(ci, root=1, density="reference", singles="fock") == same(expected, 1e-8)
    assert R12(ci, root=1, **SMALL).run().e_uncorrected == ci.e_tot[1]


def test_mrci_uses_its_own_density_for_the_geminals_and_the_reference_for_the_singles():
    mc = lithium_hydride()
    ci = MRCI(mc, frozen=1, device="numpy", conv_tol=1e-14).run()
    expected = parts(full_ci(mc._scf, mc.mo_coeff, ncore=1), geminals=[1, 2], singles=None)
    assert parts(ci) == same(expected | {"singles": parts(mc)["singles"]}, 1e-8)
    assert abs(expected["V"] - parts(mc, frozen=1)["V"]) > 1e-5


def test_mrmp2_and_local_mrci_use_the_reference_density():
    mc, log = lithium_hydride(), io.StringIO()
    expected, second = parts(mc, frozen=1), MRMP2(mc, frozen=1, device="numpy").run()
    assert parts(second) == same(expected, 1e-8)
    assert R12(second, **SMALL).run().e_uncorrected == second.e_tot
    local = MRCI(mc, frozen=1, local="normal", device="numpy").run()
    assert parts(local, verbose=2, stdout=log) == same(expected, 1e-8)
    assert "the MRCI is local" in log.getvalue()
    assert abs(parts(local, density="ci")["V"] - expected["V"]) > 1e-5


def test_one_gvb_pair_is_the_casscf():
    gvb = GVB(lithium_hydride()._scf, bonds=[(0, 1, 1)]).run()
    assert parts(gvb) == same(parts(lithium_hydride()), 1e-6)


def test_choices_of_geminals():
    mc = lithium_hydride()
    expected = parts(mc, frozen=1)
    assert parts(mc, geminals="active") == same(expected) and parts(mc, geminals=np.array([2, 1])) == same(expected)
    assert abs(parts(mc)["V"]) > 2 * abs(expected["V"])


def test_one_electron_has_no_pairs():
    result = parts(hartree_fock("H", "6-31g", spin=1))
    assert [result[name] for name in ("V", "X", "B0")] == same([0, 0, 0])
    assert abs(result["Delta"]) < 1e-6  # it lacks the three-particle cumulant that would cancel it


def test_distant_molecules_add_up():
    """The small sets miss some of each atom's charge, which the other atom feels as 1 / R."""
    single, double = (hartree_fock(atoms, "6-31g") for atoms in ("He", "He 0 0 0; He 0 0 3000"))
    assert parts(double) == same({name: 2 * value for name, value in parts(single).items()})


def test_cartesian_functions():
    """The orbital basis has no d shell, so it spans the same either way, while the other sets do have them."""
    assert parts(lithium_hydride(cart=True)) == same(parts(lithium_hydride()), 1e-8)


def test_ghost_atoms_carry_a_cabs():
    alone, ghosted = (hartree_fock(atoms, "6-31g") for atoms in ("He", "He 0 0 0; ghost-He 0 0 3000"))
    assert parts(ghosted) == same(parts(alone))


@pytest.mark.parametrize("keywords", [{}, {"integrals": "exact", "cabs": "6-31g", "auxbasis": None, "jkbasis": None}])
def test_devices_agree(gpu, keywords):
    source = (
        converged(mcscf.CASSCF(hartree_fock("H 0 0 0; H 0 0 1", "sto-3g"), 2, 2)) if keywords else lithium_hydride()
    )
    source = source if keywords else MRCI(source, device="numpy").run()
    assert parts(source, device="gpu", **keywords) == same(parts(source, **keywords))
    assert parts(source._scf if keywords else source.reference._scf, device="gpu", **keywords)["Delta"] == 0


def test_smallest_batches_give_the_same_within_the_memory_allowed(monkeypatch):
    """The budget counts arrays. With a smaller CABS Python's uncollected objects would decide the test."""
    corrections, plans = partial(parts, MRCI(lithium_hydride(), device="numpy").run(), cabs="cc-pvtz"), []
    expected, plan_memory = corrections(), budget.plan_memory
    with pytest.raises(InsufficientMemoryError, match=r"at least (\S+) MB.*max_memory") as refusal:
        corrections(max_memory=0.01)
    least = float(str(refusal.value).split("at least ")[1].split()[0])
    monkeypatch.setattr(
        "gpu_localci.corrections.r12.plan_memory", lambda *a: plans.append(plan_memory(*a)) or plans[-1]
    )
    tracemalloc.start()
    result = corrections(max_memory=least)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result == same(expected)
    assert peak < least * 1e6
    monkeypatch.setattr("gpu_localci.corrections.r12.plan_memory", lambda *a: plans[0]._replace(batch=1, step=1))
    assert corrections() == same(expected)


@pytest.mark.parametrize(
    ("basis", "gamma", "cabs"),
    [
        ("aug-cc-pVDZ", 1.1, ["aug-cc-pvdz-optri"] * 2),
        ("augccpvqz", 1.4, ["aug-cc-pvqz-optri"] * 2),
        ("cc-pvtz-f12-nz", 1.0, ["cc-pvtz-f12-optri"] * 2),
        (
            {"H": "aug-cc-pvdz", "F": gto.basis.load("aug-cc-pvtz", "F")},
            1.2,
            ["aug-cc-pvdz-optri", "aug-cc-pvtz-optri"],
        ),
    ],
)
def test_defaults_follow_the_basis_set(basis, gamma, cabs):
    mol = molecule("H 0 0 0; F 0 0 1", basis)
    assert (basis_defaults.default_gamma(mol), basis_defaults.cabs_names(mol, None)) == (gamma, cabs)


def test_settings_and_results_suit_json_and_the_source_is_unchanged():
    mc = lithium_hydride()
    before, result = (
        (mc.mo_coeff.copy(), mc.ci.copy()),
        R12(mc, np.int64(1), **SMALL | {"cabs": {"Li": "cc-pvdz", "H": "6-31g"}}),
    )
    assert result.results()["e_tot"] is None and result.kernel() == result.e_tot
    document = json.loads(json.dumps(result.settings() | result.results()))
    assert (document["gamma"], document["geminals"], document["cabs"]) == (1.0, [1, 2], "cc-pvdz, 6-31g")
    assert np.array_equal(mc.mo_coeff, before[0]) and np.array_equal(mc.ci, before[1])
    assert (result.to_gpu().device, result.device) == ("gpu", "numpy")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"cabs": None}, "no CABS exists for the basis set on Li"),
        ({"cabs": "aug-cc-pvdz-optri"}, "no functions for Li"),
        ({"cabs": "sto-3g"}, "adds nothing"),
        ({"cabs": 3}, "cabs"),
        ({"auxbasis": "nonsense"}, "unknown fitting set"),
        ({"gamma": 0}, "gamma"),
        ({"gamma": float("nan")}, "gamma"),
        ({"gaussians": 0}, "gaussians"),
        ({"singles": "dyal"}, "singles"),
        ({"integrals": "exact"}, "no use"),
        ({"geminals": [4]}, "orbital 4 is empty"),
        ({"geminals": []}, "no orbital is left"),
        ({"geminals": 2}, "geminals"),
        ({"density": "ci"}, "only the reference's density"),
        ({"root": 1}, "root 1 does not exist"),
        ({"frozen": 2}, "cannot freeze"),
        ({"exponent": 1.0}, "no setting"),
    ],
)
def test_bad_keywords(keywords, message):
    with pytest.raises(InputError, match=message):
        R12(lithium_hydride(), **SMALL).run(**keywords)


def test_bad_sources():
    mol = molecule("Li 0 0 0; H 0 0 2", "sto-3g")
    for source, message in (
        (scf.UHF(mol), "two spins"),
        (scf.RHF(mol), "run it first"),
        (scf.RHF(mol).x2c().run(), "nonrelativistic"),
        (MRCI(lithium_hydride()), "run it first"),
        (MRMP2(lithium_hydride()), "run it first"),
    ):
        with pytest.raises(InputError, match=message):
            R12(source, **SMALL).run()
    with pytest.raises(InputError, match="no CABS exists for Li in aug-cc-pvdz"):
        basis_defaults.cabs_names(molecule("Li 0 0 0; H 0 0 2", "aug-cc-pvdz"), None)
