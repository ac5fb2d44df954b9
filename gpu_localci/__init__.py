"""Local multireference configuration interaction on GPUs and CPUs."""
