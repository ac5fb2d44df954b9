"""Localised orbitals, weak pairs and virtual domains."""
