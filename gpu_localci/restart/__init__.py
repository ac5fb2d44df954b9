"""Checkpoints of one MRCI calculation."""
