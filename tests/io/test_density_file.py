"""The density exchange file."""

from functools import cache

import numpy as np
import pytest
from pyscf import fci
from scipy import linalg

from gpu_localci import MRCI, R12, DensitySet, InputError, read_density, write_density
from tests.cases import DATA, hartree_fock, molecule
from tests.corrections.cases import SMALL, lithium_hydride

SAMPLE = (DATA / "hydrogen.density").read_text()


def matrices(density):
    return density.closed, density.open, density.one, density.two(*[np.arange(len(density.open))] * 4)


def assert_same_state(state, expected, tolerance=1e-11):
    assert (state.mol.nelectron, state.mol.spin) == (expected.mol.nelectron, expected.mol.spin)
    pairs = [(s.mol.intor("int1e_nuc"), s.mo_coeff, s.geminals, *matrices(s.density)) for s in (state, expected)]
    for ours, theirs in zip(*pairs, strict=True):
        assert ours == pytest.approx(theirs, abs=tolerance)


def read_text(tmp_path, text, encoding="utf-8"):
    (tmp_path / "state").write_bytes(text.encode(encoding))
    return read_density(tmp_path / "state")


@cache
def correlated():
    return MRCI(lithium_hydride(), frozen=1, device="numpy").run()


@pytest.mark.parametrize(
    ("source", "keywords"),
    [
        (lambda: lithium_hydride()._scf, {}),
        (lambda: hartree_fock("Li", "6-31g", spin=1), {}),
        (lithium_hydride, {"frozen": 1}),
        (correlated, {}),
        (correlated, {"complete": True}),
    ],
)
def test_round_trip_keeps_the_corrections(source, keywords, tmp_path):
    write_density(source := source(), tmp_path / "first", **keywords)
    write_density(read_density(tmp_path / "first"), tmp_path / "second")
    direct = R12(source, keywords.get("frozen", 0), **SMALL).run()
    stored = R12(read_density(tmp_path / "second"), **SMALL).run()
    assert stored.terms == pytest.approx(direct.terms, abs=1e-10)
    assert (stored.e_singles, stored.e_tot) == pytest.approx((direct.e_singles, direct.e_tot), abs=1e-10)


def random_state(seed):
    """Random atoms, basis, orbitals and a CI vector of the highest spin that its determinants can have."""
    rng = np.random.default_rng(seed)
    atoms = [(name, rng.uniform(-0.5, 0.5, 3) + 1.5 * n) for n, name in enumerate(("Be", "H", "ghost-He"))]
    basis, charge, closed = str(rng.choice(["6-31g*", "cc-pvdz"])), int(rng.integers(-1, 2)), int(rng.integers(2))
    inside, size = 5 - charge - 2 * closed, 4
    electrons = (inside + 1) // 2, inside // 2
    mol = molecule(atoms_text(atoms), basis, charge=charge, spin=inside % 2, cart=bool(seed % 2))
    orbitals = linalg.inv(linalg.sqrtm(mol.intor("int1e_ovlp"))) @ np.linalg.qr(rng.normal(size=(mol.nao, 6)))[0]
    vector = rng.normal(size=[fci.cistring.num_strings(size, n) for n in electrons])
    for spin in (mol.spin + 2, mol.spin + 4):
        vector = fci.spin_op.contract_ss(vector, size, electrons) - spin * (spin + 2) / 4 * vector
    one, two = fci.direct_spin1.make_rdm12(vector / np.linalg.norm(vector), size, electrons)
    return DensitySet.from_rdms(mol, orbitals, one, two, ncore=closed, energy=rng.normal())


def atoms_text(atoms):
    return "; ".join(f"{name} {x} {y} {z}" for name, (x, y, z) in atoms)


@pytest.mark.parametrize("seed", range(6))
def test_round_trip_of_random_states(seed, tmp_path):
    state = random_state(seed)
    write_density(state, tmp_path / "state")
    assert_same_state(stored := read_density(tmp_path / "state"), state)
    assert stored.energy == pytest.approx(state.energy, abs=1e-12)


def test_sample_is_the_full_ci_of_hydrogen():
    state = read_density(DATA / "hydrogen.density")
    orbitals, (_, _, one, two) = state.mo_coeff, matrices(state.density)
    core = orbitals.T @ (state.mol.intor("int1e_kin") + state.mol.intor("int1e_nuc")) @ orbitals
    eri = np.einsum("abcd,ap,bq,cr,ds", state.mol.intor("int2e"), *[orbitals] * 4)
    energy = fci.FCI(hartree_fock("H 0 0 0; H 0 0 1.4", "sto-3g", unit="bohr")).kernel()[0]
    assert state.mol.energy_nuc() + np.vdot(core, one) + np.vdot(eri, two) / 2 == pytest.approx(energy, abs=1e-6)
    assert state.energy == pytest.approx(energy, abs=1e-6)


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (lambda text: text.replace("\n", "\r\n"), "utf-8-sig"),
        (lambda text: text.replace("\n", "\r"), "utf-16"),
        (lambda text: text.upper().replace(" ", "\t").rstrip(), "utf-16-be"),
        (lambda text: text.replace("\n", " # 1,4 \u00c5; 'so'\n\n"), "cp1252"),
        (lambda text: text.replace("-0.223994", "\u221222.3994D-02"), "utf-8"),
        (lambda text: text.replace(".", ","), "utf-8"),
        (lambda text: text.replace("\n2 1 2 1", "\n1 2 1 2"), "utf-8"),
        (lambda text: text.replace("\n1 1 1.974590\n2 2 0.025410", ""), "utf-8"),
    ],
)
def test_other_spellings(change, encoding, tmp_path):
    assert change(SAMPLE) != SAMPLE
    assert_same_state(read_text(tmp_path, change(SAMPLE), encoding), read_density(DATA / "hydrogen.density"))


def test_shells_in_any_order(tmp_path):
    """With the second atom's shell first, the antibonding orbital changes its sign."""
    swapped = SAMPLE.replace("shell 1", "shell x").replace("shell 2", "shell 1").replace("shell x", "shell 2")
    assert read_text(tmp_path, swapped).mo_coeff == pytest.approx(read_text(tmp_path, SAMPLE).mo_coeff * [1, -1])


PAIR = "2 1 2 1 -0.223994"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1 1 1 1 1.974590", "1 1 1 1 0.987284", "wrong trace"),
        ("1 1 1.974590\n2 2", "1 1 1.874568\n2 2", "wrong trace"),
        ("charge 0", "charge -2", "wrong trace"),
        (PAIR, "2 2 1 1 -0.223994", "wrong trace"),
        (PAIR, f"{PAIR}\n1 2 1 2 0.223994", r"lines \d+ and \d+.*wrong symmetry"),
        (PAIR, f"{PAIR}\n1 2 0.1\n2 1 -0.1", "wrong symmetry"),
        (PAIR, "2 1 2 1 -0.111997\n2 1 1 2 -0.111997", "wrong symmetry.*eightfold"),
        (PAIR, "elements geminal\n2 1 2 1 -0.111997\n2 1 1 2 -0.111997", "wrong symmetry.*eightfold"),
        ("multiplicity 1", "multiplicity 3", "wrong symmetry"),
        ("multiplicity 1", "multiplicity 2", "cannot have multiplicity"),
        ("unit bohr", "unit angstrom", "not orthonormal"),
        ("unit bohr", "", "no line 'unit'"),
        ("charge 0", "charge 0\ncharge 0", "twice"),
        ("density 1", "density 2", "version 2.*update"),
        ("gpu-localci density 1", "2", "starts a density exchange file"),
        ("[end]", "", "cut short"),
        ("[end]", "[end]\n[state]", "nothing after"),
        ("[basis]", "[gto]", "one of the sections"),
        (PAIR, "1 0 1 0 -0.223994", "counted from 1"),
        (PAIR, "2 1 2 1 nan", "and a number"),
        (PAIR, "3 1 2 1 -0.223994", "not among the open"),
        ("open 1-2", "open 1-3", "orbitals from 1 to 2"),
        ("open 1-2", "open 1-2\nclosed 1", "both closed and open"),
        ("shell 2 s", "shell 3 s", "an atom from 1 to 2"),
        ("2 2 -1.211464", "2 3 -1.211464", "exceeds the 2 functions"),
    ],
)
def test_refusals(old, new, message, tmp_path):
    assert old in SAMPLE
    with pytest.raises(InputError, match=message):
        read_text(tmp_path, SAMPLE.replace(old, new))


@pytest.mark.parametrize("seed", range(4))
def test_a_damaged_file_is_read_or_refused_but_never_crashes(seed, tmp_path):
    rng, refused = np.random.default_rng(seed), 0
    for _ in range(40):
        lines = [line.split() for line in SAMPLE.splitlines() if line and line[0] != "#"]
        line = lines[rng.integers(len(lines))]
        if rng.random() < 0.3:
            line.clear()
        else:
            line[rng.integers(len(line))] = rng.choice(["", "0", "-1", "7", "1e300", "999999999", "x", "1 1", "[end]"])
        try:
            state = read_text(tmp_path, "\n".join(map(" ".join, lines)))
            assert np.trace(state.density.one) == pytest.approx(2, abs=1e-4)
        except InputError:
            refused += 1
    assert refused > 25


def test_geminal_elements_serve_no_other_geminals(tmp_path):
    write_density(correlated(), tmp_path / "state")
    with pytest.raises(InputError, match="lacks the elements for a geminal in orbital 3"):
        R12(read_density(tmp_path / "state"), geminals=[1, 3], **SMALL).run()
    text = (tmp_path / "state").read_text()
    with pytest.raises(InputError, match="needs a complete density"):
        R12(read_text(tmp_path, text[: text.index("[reference density]")] + "[end]"), **SMALL).run()


def test_matrices_from_python_are_checked_too():
    state = random_state(0)
    closed, _, one, two = matrices(state.density)
    noise = 1e-3 * np.random.default_rng(0).normal(size=two.shape)
    for bad, message in ((two / 2, "trace"), (two + noise, "symmetry"), ((two + two.swapaxes(0, 1)) / 2, "eightfold")):
        with pytest.raises(InputError, match=message):
            DensitySet.from_rdms(state.mol, state.mo_coeff, one, bad, ncore=len(closed))
