"""Pair natural orbitals, pair screening, and the second-order estimate of what truncation leaves out."""
