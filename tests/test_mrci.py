"""The MRCI object: the references it takes, its options, and what it says when something is wrong."""

import io
import json
from functools import cache

import numpy as np
import pytest
from pyscf import ao2mo, ci, df, dft, fci, gto, mcscf, scf

import gpu_localci as gl
from tests.cases import WATER, hartree_fock, molecule, stored_casci


@cache
def water(basis="6-31g"):
    return hartree_fock(WATER, basis)


@pytest.mark.parametrize("frozen", [0, 1, "auto", [0, 2, 11, 12]])
def test_sdci_equals_pyscf(frozen):
    expected = ci.CISD(water(), frozen=1 if frozen == "auto" else frozen).run(conv_tol=1e-11)
    assert gl.MRCI(water(), frozen=frozen).run().e_tot == pytest.approx(expected.e_tot, abs=1e-8)


@pytest.mark.parametrize(
    "make",
    [
        lambda: scf.RHF(molecule(WATER, "6-31g")).x2c(),
        lambda: scf.RHF(molecule("O 0 0 0; H 0 .76 .59; H 0 -.76 .59", "6-31g*", symmetry=True, cart=True)),
        lambda: scf.RHF(molecule("Cl 0 0 0; H 0 0 1.3", "lanl2dz", ecp={"Cl": "lanl2dz"})),
    ],
    ids=["x2c", "symmetry and Cartesian d", "ecp"],
)
def test_uses_the_objects_own_hamiltonian(make):
    mean_field = make().run(conv_tol=1e-11)
    expected = ci.CISD(mean_field).run(conv_tol=1e-11).e_tot
    assert gl.MRCI(mean_field).run().e_tot == pytest.approx(expected, abs=1e-8)


def test_cas_8_8_with_every_excitation_equals_full_ci():
    """With one virtual and no inactive orbital, singles and doubles reach every configuration."""
    basis = {"H": "sto-3g", "ghost-H": "sto-3g"}
    atoms = "; ".join(f"H 0 {0.3 * (n % 3)} {1.1 * n}" for n in range(8)) + "; ghost-H 0 1.5 3"
    mean_field = hartree_fock(atoms, basis)
    expected = fci.FCI(mean_field).kernel()[0]
    assert gl.MRCI(mcscf.CASCI(mean_field, 8, 8)).run().e_tot == pytest.approx(expected, abs=1e-8)


def test_fitted_integrals_equal_pyscf_with_the_exact_fock_matrix():
    mean_field = water("cc-pvdz")
    solver = ci.CISD(mean_field, frozen=1)
    exact = solver.ao2mo()
    fitted = mean_field.copy()
    fitted._eri = ao2mo.restore(8, df.DF(mean_field.mol, "cc-pvdz-ri").get_eri(), mean_field.mol.nao)
    integrals = ci.CISD(fitted, frozen=1).ao2mo()
    integrals.fock = exact.fock
    solver.conv_tol = 1e-11
    expected = solver.kernel(eris=integrals)[0]
    ours = gl.MRCI(mean_field, frozen=1, integrals="df").run()
    assert ours.settings()["auxbasis"] == "cc-pvdz-ri"
    assert ours.e_ref == pytest.approx(mean_field.e_tot, abs=1e-9)
    assert ours.e_corr == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("local", [None, gl.Spheres(domain_scale=0.2)], ids=["nonlocal", "domains"])
def test_a_complete_fitting_set_gives_the_exact_energy(local):
    """Products of s functions on one centre are s functions: fitting in all of them is exact."""
    exponents = [0.1, 0.4, 1.5, 6.0, 30.0]
    mol = gto.M(atom="Be", basis={"Be": [[0, [e, 1.0]] for e in exponents]}, verbose=0)
    casci = mcscf.CASCI(scf.RHF(mol).run(), 2, 2)
    products = {"Be": [[0, [a + b, 1.0]] for n, a in enumerate(exponents) for b in exponents[: n + 1]]}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(df, "autoaux", lambda _: products)
        fitted = gl.MRCI(casci, local=local, integrals="df").run()
    assert fitted.e_tot == pytest.approx(gl.MRCI(casci, local=local, integrals="exact").run().e_tot, abs=1e-6)


def test_fitted_reference_keeps_its_energy():
    casscf = mcscf.CASSCF(scf.RHF(molecule(WATER, "cc-pvdz")).density_fit().run(), 2, 2).run(conv_tol=1e-10)
    for integrals in ("exact", "df"):
        assert gl.MRCI(casscf, integrals=integrals).run().e_ref == pytest.approx(casscf.e_tot, abs=1e-8)


@pytest.mark.parametrize(("kind", "configurations"), [("pp", 0), ("rci", 1)])
def test_pairs_are_found_in_scrambled_active_orbitals(kind, configurations):
    """Two distant, unequal H2 molecules: pairing each bond with its own antibond is exact for the reference."""
    mean_field = hartree_fock("H 0 0 0; H 0 0 1.0; H 0 30 0; H 0 30 1.6", "6-31g")
    casscf = mcscf.CASSCF(mean_field, 4, 4).run(conv_tol=1e-11)
    scrambled = mcscf.CASCI(mean_field, 4, 4)
    scrambled.mo_coeff = casscf.mo_coeff.copy()
    scrambled.mo_coeff[:, :4] = casscf.mo_coeff[:, :4] @ np.linalg.qr(np.random.default_rng(0).random((4, 4)))[0]
    result = gl.MRCI(scrambled, references=kind).run()
    listed = ["2200", "2020", "0202", "0022"] + configurations * ["1111", "2110", "0112", "1201", "1021"]
    assert result.e_ref == pytest.approx(casscf.e_tot, abs=1e-7)
    assert result.ncsf == gl.MRCI(scrambled, references=listed).run().ncsf


def test_fix_spin_selects_the_spin():
    mean_field = hartree_fock("C 0 0 0; H 0 0.99 0.425; H 0 -0.99 0.425", "6-31g")
    low_projection = mcscf.CASCI(mean_field, 2, (1, 1)).fix_spin_(ss=2)
    expected = gl.MRCI(mcscf.CASCI(mean_field, 2, (2, 0))).run().e_tot
    assert gl.MRCI(low_projection).run().e_tot == pytest.approx(expected, abs=1e-9)


def test_the_reference_is_not_changed():
    casci = stored_casci("water_one_bond")
    orbitals, attributes = casci.mo_coeff.copy(), (dict(vars(casci)), dict(vars(casci._scf)))
    gl.MRCI(casci, local=gl.Spheres(), references="pp").run()
    np.testing.assert_array_equal(casci.mo_coeff, orbitals)
    for before, after in zip(attributes, (vars(casci), vars(casci._scf)), strict=True):
        assert before.keys() == after.keys()
        assert all(before[name] is after[name] for name in before)


@pytest.mark.parametrize("keywords", [{"device": "numpy"}, {"max_space": 3}, {"precision": "mixed"}])
@pytest.mark.parametrize("method", ["ci", "acpf2"])
def test_settings_that_leave_the_energy_alone(keywords, method):
    casci = stored_casci("water_one_bond")
    expected = gl.MRCI(casci, method=method, frozen=3).run().e_tot
    assert gl.MRCI(casci, method=method, frozen=3, **keywords).run().e_tot == pytest.approx(expected, abs=1e-8)


def test_results_repeat_and_serialise():
    first, second = (gl.MRCI(water(), local=gl.Spheres()).run() for _ in range(2))
    assert first.e_tot == pytest.approx(second.e_tot, abs=1e-12)
    stored = json.loads(json.dumps(first.results() | {"settings": first.settings()}, allow_nan=False))
    assert stored["e_tot"] == first.e_tot
    assert stored["settings"]["local"]["scheme"] == "spheres"
    parts = [seconds for name, seconds in first.timings.items() if name.startswith("sigma ")]
    assert first.timings["sigma"] == pytest.approx(sum(parts))
    assert "sigma (ab|cd)" in first.timings


def test_an_unconverged_run_says_so_and_gives_no_energy():
    log = io.StringIO()
    with pytest.warns(gl.ConvergenceWarning, match="did not converge in 2 iterations"):
        result = gl.MRCI(water(), max_cycle=2, verbose=3, stdout=log).run()
    assert not result.converged
    assert np.isnan([result.e_tot, result.e_corr]).all()
    assert result.results()["e_tot"] is None
    assert "Total energy" not in log.getvalue()


def test_too_little_memory_is_refused_with_the_size():
    with pytest.raises(gl.InsufficientMemoryError, match=r"needs at least [\d.]+ MB of memory"):
        gl.MRCI(water("cc-pvdz"), max_memory=0.5).run()


def warnings_of(reference, **keywords):
    log = io.StringIO()
    return gl.MRCI(reference, verbose=2, stdout=log, **keywords).run(), log.getvalue()


def methylene(**keywords):
    return hartree_fock("C 0 0 0; H 0 0.99 0.425; H 0 -0.99 0.425", "sto-3g", **keywords)


@pytest.mark.parametrize("references", [None, "rci", ["20", "02"]])
def test_warns_if_the_objects_state_is_not_the_lowest(references):
    casci = mcscf.CASCI(methylene(symmetry=True), 2, 2).fix_spin_(ss=0)
    assert warnings_of(casci.run(), references=references)[1] == ""
    casci.fcisolver.wfnsym, casci.ci = "B1", None
    casci.run().fcisolver.wfnsym = None
    assert "MRCI correlates the former" in warnings_of(casci, references=references)[1]


def test_spin_of_an_averaged_object():
    solver = fci.direct_spin1.FCI(methylene().mol).set(spin=2)
    casscf = mcscf.CASSCF(methylene(), 2, 2)
    mcscf.state_average_mix_(casscf, [solver], [1.0])
    result, log = warnings_of(casscf.run())
    assert (result.e_ref, log) == (pytest.approx(casscf.e_tot, abs=1e-6), "")


def test_warns_if_the_references_hardly_count():
    result, log = warnings_of(hartree_fock("H 0 0 0; H 0 0 2.5; H 0 4 0; H 0 4 2.5", "6-31g"))
    assert "do not describe this state" in log
    assert result.corrections == {}


@pytest.mark.parametrize("method", ["acpf", "cepa0"])
def test_size_extensive_even_where_size_alone_makes_the_weight_low(method):
    (one, _), (many, log) = (
        warnings_of(
            hartree_fock("; ".join(f"H {50 * n} 0 {z}" for n in range(count) for z in (0, 1.5)), "sto-3g"),
            method=method,
        )
        for count in (1, 12)
    )
    assert many.reference_weight < 0.5
    assert many.e_corr == pytest.approx(12 * one.e_corr, abs=1e-6)
    assert log == ""


def test_warns_if_there_are_no_electron_pairs():
    singlet_oxygen = mcscf.CASCI(hartree_fock("O 0 0 0; O 0 0 1.2", "sto-3g", spin=2), 6, (4, 4))
    assert "do not form electron pairs" in warnings_of(singlet_oxygen, references="pp", frozen=4)[1]


def test_generated_fitting_set():
    mean_field = hartree_fock("H 0 0 0; H 0 0 .74; H 0 2 0; H 0 2 .8", {"H": gto.basis.load("6-31g", "H")})
    fitted, log = warnings_of(mean_field, integrals="df")
    assert "no fitting set" in log
    assert fitted.e_corr == pytest.approx(gl.MRCI(mean_field).run().e_corr, rel=1e-3)


def test_an_active_core_orbital_is_not_replaced_by_a_frozen_valence_one():
    casci = mcscf.CASCI(water(), 2, 2)
    assert gl.MRCI(casci, frozen="auto").run().settings()["frozen"] == [0]
    casci.mo_coeff = casci.sort_mo([1, 6])
    assert gl.MRCI(casci, frozen="auto").run().settings()["frozen"] == []


@pytest.mark.parametrize(
    "make",
    [
        lambda mol: dft.RKS(mol, xc="pbe").density_fit(),
        lambda mol: scf.RHF(mol).density_fit(only_dfj=True),
        lambda mol: scf.RHF(mol).newton().density_fit(),
    ],
    ids=["Kohn-Sham", "Coulomb only", "Hessian only"],
)
def test_fitting_that_does_not_define_the_energy_is_not_used(make):
    mean_field = make(molecule("Li 0 0 0; H 0 0 1.6", "def2-svp")).run()
    result, log = warnings_of(mean_field)
    assert (result.e_ref, log) == (
        pytest.approx(scf.RHF(mean_field.mol).energy_tot(mean_field.make_rdm1()), abs=1e-9),
        "",
    )


def test_settings_are_plain_and_current():
    result = gl.MRCI(water(), frozen=np.array(1), interacting=np.True_, max_cycle=np.int64(50))
    json.dumps(result.run().settings())
    assert result.to_gpu().settings()["device"] == "gpu"
    result.nroots = 0
    with pytest.raises(gl.InputError, match="nroots"):
        result.run()


def impossible(orbitals, electrons):
    casci = mcscf.CASCI(water(), 2, 2)
    casci.ncas, casci.nelecas = orbitals, electrons
    return casci


def with_skewed_orbitals():
    mean_field = water().copy()
    mean_field.mo_coeff = 1.01 * mean_field.mo_coeff
    return mean_field


@pytest.mark.parametrize(
    ("make", "keywords", "message"),
    [
        (lambda: scf.UHF(water().mol).run(), {}, "UHF.*ROHF"),
        (lambda: mcscf.UCASCI(scf.UHF(water().mol).run(), 2, 2), {}, "two spins"),
        (lambda: scf.RHF(water().mol), {}, "run it first"),
        (lambda: water().mol, {}, "RHF, ROHF, CASCI or CASSCF"),
        (with_skewed_orbitals, {}, "not orthonormal"),
        (lambda: impossible(2, (3, 1)), {}, "cannot have multiplicity 3"),
        (lambda: impossible(12, (1, 1)), {}, "does not fit"),
        (lambda: mcscf.CASCI(water(), 2, 2).fix_spin_(ss=6), {}, "impossible"),
        (lambda: mcscf.CASCI(water(), 2, 2), {"references": ["21"]}, "holds 3 electrons"),
        (lambda: mcscf.CASCI(water(), 2, 2), {"references": ["200"]}, "3 digits"),
        (lambda: mcscf.CASCI(water(), 2, 2), {"references": ["2x"]}, "not an occupation string"),
        (lambda: mcscf.CASCI(water(), 2, (2, 0)), {"references": ["20"]}, "cannot carry multiplicity 3"),
        (lambda: mcscf.CASCI(water(), 2, 2), {"frozen": [4]}, "active"),
        (water, {"references": "20"}, "references="),
        (water, {"frozen": 6}, "only 5"),
        (water, {"frozen": -1}, "frozen="),
        (water, {"frozen": [99]}, "does not exist"),
        (water, {"method": "ccsd"}, "method="),
        (water, {"local": 2.0}, "local="),
        (water, {"integrals": "df", "auxbasis": "no-such-set"}, "no-such-set"),
    ],
)
def test_bad_input_names_the_cause(make, keywords, message):
    with pytest.raises(gl.InputError, match=message):
        gl.MRCI(make(), **keywords).run()
