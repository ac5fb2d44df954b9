"""Density matrices of a CI wave function, and what follows from them."""
