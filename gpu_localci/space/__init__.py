"""Configuration state functions, their couplings and their place in the CI vector."""
