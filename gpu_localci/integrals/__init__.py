"""Sources of two-electron integrals over the correlated orbitals."""
