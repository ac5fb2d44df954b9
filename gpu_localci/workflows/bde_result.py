"""What `bde` returns."""

from dataclasses import asdict, dataclass
from typing import Any

from gpu_localci.spectroscopy.units import KILOCALORIE, KILOJOULE

_ENERGIES = ("de", "d0", "enthalpy", "de_diabatic", "de_reference")


@dataclass(frozen=True, kw_only=True)
class Species:
    """The molecule or a fragment. Energies are in hartree.

    Attributes:
        atoms: Its atoms in the molecule, counted from 0.
        coordinates: At which its electronic energy was computed, in angstrom.
        splitting: For a fragment of a supermolecule, how far its state there lies above this one.
        zero_point, thermal_enthalpy: Above the bottom of the well; the second includes the first.
        frequencies: At the thermal level, in 1/cm.
    """

    formula: str
    atoms: list[int]
    charge: int
    multiplicity: int
    coordinates: list[list[float]]
    splitting: float = 0.0
    zero_point: float | None = None
    thermal_enthalpy: float | None = None
    frequencies: list[float] | None = None

    @property
    def name(self) -> str:
        return f"{self.formula} (multiplicity {self.multiplicity})"


@dataclass(frozen=True, kw_only=True)
class BondEnergy:
    """The energy of breaking a bond, in hartree.

    Attributes:
        de: From the bottom of the well to the `fragments`.
        d0, enthalpy: With zero-point energies, and at the temperature; None without a thermal level.
        de_diabatic: To the supermolecule, before any splittings are subtracted; None for separate fragments.
        de_reference: `de` from the reference energies alone.
        calculations: The results of each correlated calculation, by name.
    """

    de: float
    d0: float | None
    enthalpy: float | None
    de_diabatic: float | None
    de_reference: float
    molecule: Species
    fragments: list[Species]
    calculations: dict[str, dict[str, Any]]
    settings: dict[str, Any]
    timings: dict[str, float]

    @property
    def kcal_per_mol(self) -> dict[str, float | None]:
        """The five energies in kcal/mol, by name."""
        return {name: None if (value := getattr(self, name)) is None else value * KILOCALORIE for name in _ENERGIES}

    def results(self) -> dict[str, Any]:
        """Ready for JSON, without the settings, and with atoms counted from 1."""
        values = asdict(self)
        del values["settings"]
        for species in (values["molecule"], *values["fragments"]):
            species["atoms"] = [atom + 1 for atom in species["atoms"]]
        return {"converged": True, "kcal_per_mol": self.kcal_per_mol, **values}

    def table(self) -> str:
        """For people."""
        settings = self.settings
        rows: list[tuple[str, float | None]] = [("De of the reference", self.de_reference)]
        if split := [fragment for fragment in self.fragments if fragment.splitting]:
            rows.append(("De to the high-spin fragments", self.de_diabatic))
            rows += [(f"Splitting of {fragment.formula}", fragment.splitting) for fragment in split]
        rows.append(("De", self.de))
        geometry = "relaxed" if settings["relax"] else "rigid"
        levels = f"{settings['method']} on {settings['reference']}, {settings['approach']} approach, {geometry}"
        if settings["thermal"]:
            rows += [("D0", self.d0), (f"Enthalpy at {settings['temperature']:g} K", self.enthalpy)]
            levels += f"; frequencies from {settings['thermal']}, scaled by {settings['frequency_scale']:g}"
        lines = [f"{self.molecule.name} -> {' + '.join(fragment.name for fragment in self.fragments)}", levels]
        lines.append(f"{'':<30} {'hartree':>12} {'kcal/mol':>10} {'kJ/mol':>10}")
        lines += [
            f"{name:<30} {value:12.6f} {value * KILOCALORIE:10.2f} {value * KILOJOULE:10.2f}"
            for name, value in rows
            if value is not None
        ]
        return "\n".join(lines)
