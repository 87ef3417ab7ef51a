"""The samplers that glmimaging is compared with. None of them imports glmimaging.

Each module has a function ``draws(posterior, device, seed, **settings)`` that prepares its chains
and returns an endless iterator. The iterator burns them in, then yields NumPy arrays of shape
(chains, height, width).
"""
