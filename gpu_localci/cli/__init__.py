"""The gpu-localci command."""
