"""Calculations of several steps: curves, bond energies, and the methods they can use."""
