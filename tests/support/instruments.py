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


# Each has a density, a centre (x, y), two half-axes and a tilt. Lengths are shares of the radius.
ELLIPSES = (
    (1.0, 0.03, -0.02, 0.82, 0.7, 0.3),
    (-0.5, -0.3, 0.2, 0.3, 0.15, 1.0),
    (0.7, 0.4, -0.25, 0.12, 0.2, -0.4),
    (-0.8, 0.1, 0.45, 0.08, 0.08, 0.0),
)


def _on_unit_disk(x, y, ellipse, radius, *, is_point):
    _, x0, y0, a, b, tilt = ellipse
    z = (x + 1j * y - is_point * radius * (x0 + 1j * y0)) * np.exp(-1j * tilt) / radius
    return z.real / a + 1j * z.imag / b


def ellipse_image(side, ellipses=ELLIPSES, subpixels=6):
    """The mean density of each pixel. x runs along the rows, and y up the columns."""
    fine = (np.arange(side * subpixels) + 0.5) / subpixels - 0.5 - side // 2
    disks = (_on_unit_disk(fine, -fine[:, None], e, side / 2, is_point=True) for e in ellipses)
    image = sum(e[0] * (np.abs(z) < 1) for e, z in zip(ellipses, disks, strict=True))
    return image.reshape(side, subpixels, side, subpixels).mean(axis=(1, 3))


def ellipse_sinogram(side, angles, positions, source_distance=1e7, ellipses=ELLIPSES):
    """Exact integrals from the source to `positions` on a flat detector through the axis."""
    turns = np.exp(1j * np.deg2rad(angles))
    points = np.asarray(positions)[:, None] * turns
    directions = points + 1j * source_distance * turns
    directions /= np.abs(directions)
    total = 0
    for ellipse in ellipses:
        p = _on_unit_disk(points.real, points.imag, ellipse, side / 2, is_point=True)
        d = _on_unit_disk(directions.real, directions.imag, ellipse, side / 2, is_point=False)
        miss = (p * d.conj()).imag / np.abs(d)
        total = total + ellipse[0] * 2 * np.sqrt(np.maximum(1 - miss**2, 0)) / np.abs(d)
    return total


def head(side):
    """Ellipses in air, with a smooth phase."""
    rows, columns = np.ogrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    return 100 * ellipse_image(side) * np.exp(1j * (2 * rows + 1.5 * columns**2))


def coil_kspace(side, coils=6, sigma=2.0):
    """Of `head`, and the covariance of its noise, whose mean variance is ``sigma**2``."""
    mixing = np.eye(coils) + complex_noise((coils, coils), 0.3 / np.sqrt(coils), seed=1)
    mixing *= sigma * np.sqrt(coils) / np.linalg.norm(mixing)
    clean = centred_fft(head(side) * coil_maps(coils, (side, side)))
    return clean + np.tensordot(mixing, complex_noise(clean.shape, 1), 1), mixing @ mixing.conj().T


def detector_sinogram(side, angles, detectors, axis, source_distance=None):
    """Of ellipses in an image of `side`, averaged over the width of each detector."""
    points = (np.arange(4 * detectors) - 1.5) / 4 - axis
    fine = ellipse_sinogram(side, angles, points, source_distance or 1e7)
    return fine.reshape(detectors, 4, -1).mean(axis=1)


def camera_counts(sinogram, photons=5000, gain=3.0, seed=0):
    """Counts, flats and darks of an uneven detector. The angles lie along the first axis."""
    rng = np.random.default_rng(seed)
    beam = photons * rng.uniform(0.7, 1.3, sinogram.shape[1:])
    expected = beam * np.exp(-sinogram), beam + np.zeros((8, *beam.shape)), 0 * beam[None]
    return [100 + gain * rng.poisson(each) for each in expected]


def radial(spokes, shape, oversampling=2, turn=None):
    """Spokes through the centre, spread over half a turn or each `turn` radians after the last."""
    angles = np.arange(spokes)[:, None] * (turn or np.pi / spokes)
    along = np.arange(count := oversampling * max(shape)) / count - 0.5
    return np.stack([np.cos(angles) * along, np.sin(angles) * along], -1) * shape


def spiral(arms, shape, turns, power=2.0, samples=400):
    """Arms that wind outwards, the more densely near the centre the higher the `power`."""
    along = np.linspace(0, 1, samples, endpoint=False)
    places = (
        along**power / 2 * np.exp(2j * np.pi * (turns * along + np.arange(arms)[:, None] / arms))
    )
    return np.stack([places.real, places.imag], -1) * shape


def exact_sum(images, trajectory):
    """The transform along as many of the last axes as `trajectory` has coordinates."""
    grid = images.shape[-trajectory.shape[-1] :]
    places = trajectory.reshape(-1, len(grid)).T
    waves = [
        np.exp(-2j * np.pi * np.outer(line, np.arange(side) - side // 2) / side)
        for line, side in zip(places, grid, strict=True)
    ]
    sums = images @ waves[-1].T
    for wave in waves[-2::-1]:
        sums = np.sum(sums * wave.T, axis=-2)
    return sums.reshape(*images.shape[: -len(grid)], *trajectory.shape[:-1]) / np.prod(grid) ** 0.5
