"""The reference wave function: building it, and reading it from PySCF objects."""
