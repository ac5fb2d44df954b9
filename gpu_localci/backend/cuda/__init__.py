"""The CUDA executor. CuPy is imported when a `Device` is made, and not before."""
