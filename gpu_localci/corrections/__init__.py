"""Methods on top of, or beside, the CI: basis-set corrections, MRMP2 and extrapolation."""
