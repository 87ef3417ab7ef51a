"""Kernels for mixtures on patches: each patch's component, and the edges that those give."""
