"""Local SDCI against PySCF's CISD, projected onto the same pairs and domains."""

import json
from functools import lru_cache

import pytest

import gpu_localci as gl
from tests.cases import DATA, hartree_fock

WEAK_PAIRS = json.loads((DATA / "weak_pairs_sdci.json").read_text())


@lru_cache(maxsize=1)
def reference(geometry):
    return hartree_fock(geometry, "6-31g**", cart=True)


def parameter(case):
    quick = case["geometry"] == "ethane_staggered.xyz" or (case["geometry"], case["cutoff"]) == ("glyoxal_cis.xyz", 1.5)
    return pytest.param(case, id=f"{case['geometry']}-{case['cutoff']}", marks=[] if quick else [pytest.mark.slow])


@pytest.mark.parametrize("case", [parameter(case) for case in WEAK_PAIRS])
def test_centroid_cutoffs(case):
    local = None if case["cutoff"] is None else gl.Centroids(case["cutoff"])
    ci = gl.MRCI(reference(case["geometry"]), local=local, integrals="exact", conv_tol=1e-8).run()
    assert (ci.pairs["weak"], ci.ncsf) == (case["pairs_cut"], case["ncsf"])
    assert ci.e_ref == pytest.approx(case["e_hf"], abs=1e-6)
    assert ci.e_corr == pytest.approx(case["e_corr"], abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("local", "domain_size", "energy"),
    [(gl.Spheres(truncate_virtuals=False), 93, -0.57079197), (gl.Spheres(), 38.3, -0.56158577)],
    ids=["weak pairs", "domains"],
)
def test_butane_spheres(local, domain_size, energy):
    ci = gl.MRCI(reference("butane.xyz"), local=local, integrals="exact", conv_tol=1e-7).run()
    assert ci.pairs["strong"] == 92
    assert ci.pairs["mean_domain_size"] == pytest.approx(domain_size, abs=0.05)
    assert ci.e_corr == pytest.approx(energy, abs=1e-5)
