import os

import numpy as np
import pytest
from pyscf import gto

from gpu_localci import Centroids, ConvergenceError, ConvergenceWarning, InputError
from gpu_localci.io.records import Records, UnsavedError
from gpu_localci.workflows import path_references, scan_run
from gpu_localci.workflows.scan import scan

MOL = gto.M(atom="H 0 0 0; H 0 0 0.75; H 0 0 2.0; H 0 0 2.75", basis="6-31g", verbose=0)
SCAN = {"coordinate": (1, 2), "values": [1.0, 1.5, 2.0], "reference": "hf", "local": Centroids(1.0), "device": "cpu"}


def watch(monkeypatch, module, name, fail=lambda count: None):
    """Returns the list of calls. `fail` may raise before one, from their number."""
    calls, original = [], getattr(module, name)

    def watched(*arguments):
        calls.append(arguments)
        fail(len(calls))
        return original(*arguments)

    monkeypatch.setattr(module, name, watched)
    return calls


def raising(error, *numbers):
    def fail(count):
        if count in numbers:
            raise error

    return fail


@pytest.mark.parametrize(
    ("stage", "repeated"), [("build_for", (4, 3, 3)), ("survey_point", (3, 4, 3)), ("point_record", (3, 3, 4))]
)
def test_an_interrupted_scan_repeats_nothing_that_was_finished(tmp_path, monkeypatch, stage, repeated):
    expected = scan(MOL, **SCAN).e_tot
    places = {"build_for": path_references, "survey_point": scan_run, "point_record": scan_run}
    calls = [
        watch(monkeypatch, module, name, raising(KeyboardInterrupt, 2 * (name == stage)))
        for name, module in places.items()
    ]
    with pytest.raises(KeyboardInterrupt):
        scan(MOL, **SCAN, checkpoint=tmp_path)
    assert scan(MOL, **SCAN, checkpoint=tmp_path, max_cycle=50).e_tot == pytest.approx(expected, abs=1e-9)
    assert tuple(map(len, calls)) == repeated
    assert len(list(tmp_path.iterdir())) == 1


def test_a_recovered_point_that_widens_the_union_renews_the_others(tmp_path, monkeypatch):
    settings = SCAN | {"values": [2.0, 1.3, 1.0], "local": Centroids(1.9), "checkpoint": tmp_path / "work.h5"}
    # The shortest distance is tried first, and once more after the others.
    watch(monkeypatch, path_references, "build_for", raising(ConvergenceError(), 1, 4))
    with pytest.warns(ConvergenceWarning):
        partial = scan(MOL, **settings)
    whole = scan(MOL, **settings)
    assert np.isnan(partial.e_tot[2]) and whole.converged
    assert partial.pair_maps["ci"].strong.sum() == 2 and whole.pair_maps["ci"].strong.all()
    assert whole.e_tot == pytest.approx(
        scan(MOL, **settings | {"local": None, "integrals": "df", "checkpoint": None}).e_tot, abs=1e-8
    )


def test_other_settings_are_refused(tmp_path):
    path, settings = tmp_path / "work.h5", {"coordinate": (0, 1), "values": [0.7], "method": "mp2"}
    scan(MOL, **settings, checkpoint=path)
    before = path.read_bytes()
    for mol, changes, name in [
        (MOL, {"values": [0.8]}, "geometry"),
        (MOL, {"frozen": 1}, "methods: mp2: frozen"),
        (MOL.copy().build(basis="sto-3g"), {}, "basis"),
    ]:
        with pytest.raises(InputError, match=f"another setting of {name};"):
            scan(mol, **settings | changes, checkpoint=path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data[:-100], "damaged"),
        (lambda data: data[:2000] + bytes([data[2000] ^ 1]) + data[2001:], "damaged"),
        (lambda data: data.replace(b"\n1\n", b"\n2\n", 1), "newer format 2"),
        (lambda data: b"3\nwater\n", "not the checkpoint of a scan"),
    ],
)
def test_a_spoilt_file_is_refused_and_left(tmp_path, spoil, message):
    path = tmp_path / "work.h5"
    Records(path, {}).put("one", {"a": 1}, {"b": np.arange(3.0)})
    assert Records(path, {})["one"].arrays["b"].tolist() == [0, 1, 2]
    path.write_bytes(data := spoil(path.read_bytes()))
    with pytest.raises(InputError, match=message):
        Records(path, {})
    assert path.read_bytes() == data


def test_a_full_disk_leaves_the_last_good_file(tmp_path, monkeypatch):
    records = Records(tmp_path, {})
    records.put("one", {})
    watch(monkeypatch, os, "fsync", raising(OSError(28, "No space left on device"), 1))
    with pytest.raises(UnsavedError, match="No space"):
        records.put("two", {})
    assert list(Records(tmp_path, {})) == ["one"] and len(list(tmp_path.iterdir())) == 1
