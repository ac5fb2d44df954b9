"""The nonlocal Hamiltonian in blocks of one irrep: for point groups, and for the two-particle density."""
