"""Constants, fits and levels against Morse oscillators."""

import json
from dataclasses import replace

import numpy as np
import pytest

from gpu_localci.errors import InputError
from gpu_localci.spectroscopy import (
    analyze_curve,
    analyze_states,
    fit_gaussians,
    spectroscopic_constants,
    vibrational_levels,
)
from gpu_localci.spectroscopy.isotopes import isotope
from tests.spectroscopy.morse import C2, H2, HARTREE, HF, I2

WIDE = HF.re * np.concatenate([np.arange(0.6, 1.3, 0.04), np.geomspace(1.35, 6.5, 16)])


@pytest.mark.parametrize(("morse", "r_min", "r_max"), [(H2, -0.3, 20), (HF, 0.1, 20), (C2, 0.6, 9), (I2, 2.1, 8)])
def test_the_dvr_gives_morse_levels(morse, r_min, r_max):
    levels = vibrational_levels(morse, morse.masses, r_min, r_max)
    # The walls of the grid squeeze only the levels that are bound by less than this.
    exact = morse.levels[morse.levels < morse.depth - 10]
    assert len(exact) > 15
    assert levels[: len(exact)] == pytest.approx(exact, abs=0.01)


def test_rotation_follows_the_constants():
    rest, turning = (vibrational_levels(HF, HF.masses, 0.3, 3.0, j=j)[0] for j in (0, 1))
    assert turning - rest == pytest.approx(2 * (HF.be - HF.alpha_e / 2) - 16 * HF.be**3 / HF.we**2, abs=0.005)


@pytest.mark.parametrize(("morse", "step", "accuracy"), [(HF, 0.005, 1e-4), (H2, 0.02, 1e-6), (C2, 0.1, 2e-3)])
def test_the_constants_of_a_morse_curve(morse, step, accuracy):
    r = morse.re + step * (np.arange(-4, 5) + 0.3)
    found = spectroscopic_constants(r[::-1], morse(r[::-1]), morse.masses)
    for name in "re", "we", "wexe", "be", "alpha_e":
        assert getattr(found, name) == pytest.approx(getattr(morse, name), rel=accuracy), name
    assert found.centrifugal == pytest.approx(4 * morse.be**3 / morse.we**2, rel=accuracy)
    assert found.e_min == pytest.approx(-100, abs=1e-7)
    assert found.zpe_dunham == pytest.approx(morse.levels[0], rel=accuracy)


def test_rounded_energies_are_averaged_or_reported():
    dense, narrow = np.arange(0.7, 1.3, 0.002), 0.9 + 0.005 * np.arange(9)
    assert spectroscopic_constants(dense, HF(dense).round(6), HF.masses).wexe == pytest.approx(HF.wexe, rel=0.01)
    assert any("wexe is uncertain" in note for note in analyze_curve(narrow, HF(narrow).round(7), HF.masses).notes)


@pytest.mark.parametrize("count", [5, 6, 7])
def test_few_points_are_enough_for_constants(count):
    r = 0.86 + 0.025 * np.arange(count)
    spectrum = analyze_curve(r, HF(r), HF.masses)
    assert spectrum.we == pytest.approx(HF.we, abs=1)
    assert abs(spectrum.wexe - HF.wexe) < spectrum.uncertainty["wexe"]
    assert (spectrum.de, spectrum.zpe, spectrum.d0) == (None, None, None)


def test_the_fit_recovers_a_sum_of_even_tempered_gaussians():
    r = np.linspace(0.7, 5, 30)
    energies = -75 + np.exp(-np.outer(r**2, 0.3 * 2.2 ** np.arange(4))) @ [-0.05, -0.4, 0.2, 3.0]
    fit = fit_gaussians(r, energies, terms=4)
    assert (fit.alpha, fit.beta, fit.constant) == pytest.approx((0.3, 2.2, -75), rel=1e-5)
    assert fit(r) == pytest.approx(energies, abs=1e-7)


def test_a_whole_curve_and_its_isotopes():
    spectrum = analyze_curve(WIDE, HF(WIDE), ("H", "F"))
    assert spectrum.notes == ()
    assert spectrum.de == pytest.approx(HF.depth, abs=2)
    assert len(spectrum.levels) >= len(HF.levels) - 2
    assert spectrum.levels == pytest.approx(HF.levels[: len(spectrum.levels)], abs=1)
    assert spectrum.d0 == pytest.approx(HF.depth - HF.levels[0], abs=2)
    heavy, exact = spectrum.with_isotopes(("F", "D")), replace(HF, masses=(2.01410177812, HF.masses[1]))
    assert heavy.atoms == ("19F", "2H")
    assert (heavy.we, heavy.zpe) == pytest.approx((exact.we, exact.levels[0]), abs=0.2)
    assert json.loads(json.dumps(heavy.results(), allow_nan=False))["zpe"] == heavy.zpe
    with pytest.raises(InputError, match="not isotopes of"):
        spectrum.with_isotopes(("H", "Cl"))


def test_part_of_a_curve_gives_only_the_levels_that_it_determines():
    r = np.arange(0.65, 1.6, 0.05)
    spectrum = analyze_curve(r, HF(r), HF.masses)
    assert spectrum.de is None and "still rises" in spectrum.notes[0]
    assert 2 <= len(spectrum.levels) <= 8
    assert spectrum.levels == pytest.approx(HF.levels[: len(spectrum.levels)], abs=0.5)
    assert analyze_curve(r, HF(r), HF.masses, asymptote=HF(99), terms=6).de == pytest.approx(HF.depth, abs=0.1)
    far = analyze_curve([*r, 50], HF([*r, 50]), HF.masses, terms=8)
    assert far.de == pytest.approx(HF.depth, abs=0.1) and far.fit.r_max == r[-1]


def test_a_curve_that_turns_over_has_no_dissociation_energy():
    spectrum = analyze_curve(WIDE, HF(WIDE) - 0.01 * np.maximum(WIDE - 2, 0) ** 3, HF.masses)
    assert spectrum.de is None and "falls again" in spectrum.notes[0]
    assert spectrum.zpe == pytest.approx(HF.levels[0], abs=1)


def test_te_is_between_minima():
    r, upper = np.linspace(1.15, 1.45, 13), replace(C2, re=1.318)
    spectra = analyze_states({"X": (r, C2(r)), "A": (r, upper(r) + 8391 / HARTREE)}, ("C", "C"), terms=3)
    assert (spectra["X"].te, spectra["A"].te) == pytest.approx((0, 8391), abs=0.01)


def test_the_names_of_isotopes():
    assert {isotope(name) for name in ("13C", "C13", "c-13")} == {isotope("13c")}
    assert [isotope(name).mass for name in ("C", "13C", "T", 2.5)] == pytest.approx([12, 13.003355, 3.016049, 2.5])
    for name in "Xx", "X", "99C", "13C13", "", -1.0, None, True:
        with pytest.raises(InputError, match="not an atom"):
            isotope(name)


@pytest.mark.parametrize(
    ("distances", "energies", "message"),
    [
        ([1, 2, 3], [1, 0, 1], "at least 5"),
        ([1, 2, 3, 4, 5], [1, 0, 1], "one length"),
        ([1, 2, 3, 4, 5], [5, 4, 3, 2, 1], "add longer distances"),
        ([1, 2, 3, 4, 5], [0, 0, 0, 0, 0], "no minimum"),
        ([0, 2, 3, 4, 5], [2, 1, 0, 1, 2], "positive"),
        ([1, 2, 2, 4, 5, 6], [2, 1, 0, 1, 2, 3], "different energies at 2"),
        (list("abcde"), [2, 1, 0, 1, 2], "real numbers"),
    ],
)
def test_bad_curves_are_refused(distances, energies, message):
    with pytest.raises(InputError, match=message):
        analyze_curve(distances, energies, (1.0, 1.0))
