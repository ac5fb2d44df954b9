"""The stages before the integrals, as named host arrays. These names are the checkpoint's format: keep them readable.

Matrices of differing widths are stored side by side, with a list of the widths.
"""

from dataclasses import replace

import numpy as np

from gpu_localci.backend.base import Backend
from gpu_localci.integrals.active_field import ActiveField
from gpu_localci.integrals.blocks import ReferenceField
from gpu_localci.locality.truncation import HoleLinks, Neighbourhoods, Region, Truncation
from gpu_localci.problem import CorrelatedOrbitals, LocalSpace
from gpu_localci.reference.orbitals import Reference
from gpu_localci.reference.point_group import Species, point_group
from gpu_localci.sigma.couplings import Couplings
from gpu_localci.space.irreps import Irreps
from gpu_localci.space.layout import ActiveSpace
from gpu_localci.states import ReferenceState
from gpu_localci.symmetry import Symmetry

Arrays = dict[str, np.ndarray]

KINDS = ("frozen", "inactive", "active", "virtual")
_STATE = ("active_energies", "vectors", "density", "active_fock", "active_eri", "fock")
_LINKS = ("holes", "direct", "exchange", "fock", "fluctuating")
_SHARED = ("fock", "coulomb", "exchange")


def state_arrays(state: ReferenceState) -> Arrays:
    arrays = {name: getattr(state.orbitals, name) for name in KINDS} | {name: getattr(state, name) for name in _STATE}
    arrays |= {"references": state.couplings.active.references, "core_energy": np.array(state.core_energy)}
    if state.symmetry and (species := state.symmetry.species):
        arrays["species"] = np.array([species.irrep, -1 if species.axial is None else species.axial, state.skipped])
    return arrays


def stored_state(arrays: Arrays, reference: Reference, roots: int) -> ReferenceState:
    symmetry, skipped = None, False
    if "species" in arrays and (group := point_group(reference.source, reference.overlap())):
        irrep, axial, skipped = arrays["species"].tolist()
        symmetry = Symmetry(group, Species(irrep, None if axial < 0 else axial))
    active = ActiveSpace(reference.active.shape[1], reference.electrons, reference.spin, arrays["references"])
    return ReferenceState(
        orbitals=replace(reference, **{name: arrays[name] for name in KINDS}),  # type: ignore[arg-type]
        couplings=Couplings(active),
        core_energy=float(arrays["core_energy"]),
        roots=roots,
        symmetry=symmetry,
        skipped=bool(skipped),
        **{name: arrays[name] for name in _STATE},
    )


def orbital_arrays(orbitals: CorrelatedOrbitals) -> Arrays:
    arrays = {"coefficients": orbitals.coefficients}
    if irreps := orbitals.irreps:
        arrays["irreps"] = np.concatenate([irreps.inactive, irreps.active, irreps.virtual, [irreps.state]])
    return arrays


def stored_orbitals(arrays: Arrays, state: ReferenceState) -> CorrelatedOrbitals:
    coefficients, inactive = arrays["coefficients"], state.orbitals.inactive.shape[1]
    internals, irreps = inactive + len(state.density), None
    if "irreps" in arrays:
        closed, active, virtual, own = np.split(arrays["irreps"], [inactive, internals, coefficients.shape[1]])
        irreps = Irreps(closed, active, virtual, int(own[0]))
    field = ReferenceField(coefficients.T @ state.fock @ coefficients, state.density, state.active_eri)
    return CorrelatedOrbitals(coefficients, inactive, internals, field, irreps)


def pair_arrays(local: LocalSpace, backend: Backend) -> Arrays:
    truncation = local.truncation
    arrays = {
        "pair_basis": truncation.pair_basis,
        "bases": np.hstack([backend.to_host(basis) for basis in truncation.bases]),
        "energies": np.concatenate([backend.to_host(energies) for energies in truncation.energies]),
        "dimensions": truncation.dimensions,
        "domain_sizes": truncation.domain_sizes,
        "single_basis": truncation.single_basis,
        "neglected": local.neglected,
    }
    if near := truncation.neighbourhoods:
        arrays |= {f"links {name}": getattr(near.links, name) for name in _LINKS}
        arrays |= {"partners": near.partners, "common_basis": near.common_basis}
        arrays["region sites"] = [np.isin(np.arange(len(near.partners)), region.sites) for region in near.regions]
        arrays["region atoms"] = [region.atoms for region in near.regions]
        arrays["region basis"] = [region.basis for region in near.regions]
    if local.shared:
        arrays |= {f"shared {name}": backend.to_host(getattr(local.shared, name)) for name in _SHARED}
    return {name: np.asarray(values) for name, values in arrays.items() if values is not None}


def stored_pairs(arrays: Arrays, internals: int, backend: Backend) -> LocalSpace:
    edges = np.cumsum(arrays["dimensions"])[:-1]
    bases, energies = (
        [backend.to_device(np.ascontiguousarray(part)) for part in np.split(arrays[name], edges, axis=-1)]
        for name in ("bases", "energies")
    )
    near = shared = None
    if "partners" in arrays:
        listed = zip(*(arrays[f"region {name}"] for name in ("sites", "atoms", "basis")), strict=True)
        regions = [Region(np.flatnonzero(sites), atoms, int(basis)) for sites, atoms, basis in listed]
        links = HoleLinks(*(arrays[f"links {name}"] for name in _LINKS))
        near = Neighbourhoods(arrays["partners"], arrays["common_basis"].tolist(), regions, links)
    if "shared fock" in arrays:
        fock, coulomb, exchange = (backend.to_device(arrays[f"shared {name}"]) for name in _SHARED)
        shared = ActiveField(fock, coulomb, exchange, internals, [None, *bases[1:]], backend)
    singles = arrays["single_basis"].tolist() if "single_basis" in arrays else None
    truncation = Truncation(arrays["pair_basis"], bases, energies, arrays["domain_sizes"].tolist(), singles, near)
    return LocalSpace(truncation, arrays.get("neglected"), shared)
