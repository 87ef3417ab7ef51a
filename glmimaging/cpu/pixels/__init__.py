"""Kernels for the step that draws one pixel at a time."""

from glmimaging.cpu.pixels.updates import CpuPixelUpdates, cpu_pixel_updates

__all__ = ["CpuPixelUpdates", "cpu_pixel_updates"]
