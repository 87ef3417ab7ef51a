"""The reference backend: plain PyTorch, on any device and in either precision."""

from glmimaging.pytorch.backend import TorchBackend

__all__ = ["TorchBackend"]
