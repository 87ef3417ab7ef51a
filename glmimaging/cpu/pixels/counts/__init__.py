"""Kernels for the latents of blurred counts."""
