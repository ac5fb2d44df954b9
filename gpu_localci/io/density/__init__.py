"""The density exchange file, whose format is in docs/basis-set-corrections.md."""
