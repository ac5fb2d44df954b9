"""The eigensolver and its preconditioner."""
