"""From the terms of the Hamiltonian to a plan of block operations."""
