"""Simulated scanners, written with NumPy alone."""

import numpy as np


def centred_fft(images):
    plane = (-2, -1)
    return np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(images, plane), norm="ortho"), plane)


def complex_noise(shape, sigma, seed=0):
    real, imaginary = np.random.default_rng(seed).normal(0, sigma, (2, *shape))
    return real + 1j * imaginary


def coil_maps(count, shape):
    """Of loops on a circle around the image. Their squares sum to one at each pixel."""
    rows, columns = (np.linspace(-1, 1, size) for size in shape[-2:])
    turns = np.exp(2j * np.pi * np.arange(count) / count)[:, None, None]
    maps = 1 / (columns + 1j * rows[:, None] - 1.6 * turns)
    maps /= np.linalg.norm(maps, axis=0)
    return np.stack([np.broadcast_to(each, shape) for each in maps])


def two_disks(side):
    rows, columns = (np.indices((side, side)) - side // 2) * 24 / side
    return 0.5 * (np.hypot(rows, columns) < 8) + 0.4 * (np.hypot(rows + 3, columns - 2) < 3)
