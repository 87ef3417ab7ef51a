"""The maps of an `AdaptedPrior`, from the image's own spectrum around each place.

A dictionary holds stationary Gaussian priors of many strengths, shapes and directions. Whittle's
likelihood compares each with the local energies in bands. How common each one is in this image is
learned by EM, and a node takes the posterior mean of the logarithms of their precisions.
"""

import math

import numpy as np

from glmimaging.choose.bands import Bands, at_nodes, band_energies
from glmimaging.priors.adapted import directions

# These were chosen on the fluorescence images that are set aside for tuning.
POOLED_PIXELS = 800.0
SLOPE_SHARES = (0.003, 0.1)  # the precision of slopes, for each unit of that of curvatures
ELONGATIONS = (1.0, 2.0, 3.5)  # logarithms of the precision along a direction, over the typical one
LEVELS = 2.0 ** np.arange(-7, 24)  # of the signal's power over the noise's, at the frequency below
REFERENCE_FREQUENCY = 0.26
MODEL_GRIDS = {1: 2048, 2: 128, 3: 32}  # on which spectra are integrated over the bands
EM_STEPS, EM_NODES = 20, 1024
NODES_AT_ONCE = 2048


class Dictionary:
    def __init__(self, axes: int, kernel: np.ndarray | None, stiffest: float) -> None:
        """No entry's precision on a pixel is over `stiffest` times that of the noise."""
        shape = (MODEL_GRIDS[axes],) * axes
        bands, steps = Bands(shape), directions(axes)
        windows = np.stack([band.ravel() for band in bands])
        self.areas = windows.mean(axis=1)
        windows /= np.maximum(windows.sum(axis=1, keepdims=True), 1e-12)
        slopes = np.stack([(2 - 2 * np.cos(bands.along(s))).ravel() / (s @ s) for s in steps])
        responses = np.concatenate([slopes[:axes], slopes**2]) + 1e-12
        shapes = np.array(
            [
                np.concatenate([share * tilt[:axes], tilt])
                for share in SLOPE_SHARES
                for tilt in _tilts(steps)
            ]
        )
        spectra = 1 / (shapes @ responses)
        spectra[:, 0] = 0
        radius = np.sqrt(sum(wave**2 for wave in bands.waves)).ravel()
        near = np.abs(np.log(radius / REFERENCE_FREQUENCY + 1e-9)) < 0.35
        unit = spectra[:, near].mean(axis=1, keepdims=True)
        if kernel is not None:
            spectra *= passed_power(kernel, shape).ravel()
        powers = LEVELS[:, None, None] * (spectra / unit @ windows.T)
        precisions = shapes * unit / LEVELS[:, None, None]
        is_kept = precisions @ responses.mean(axis=1) <= stiffest
        self.energies = 1 + powers[is_kept]
        self.log_precisions = np.log(precisions[is_kept]).astype(np.float32)


def fit_maps(
    plane: np.ndarray, variance: np.ndarray, step: int, dictionary: Dictionary
) -> np.ndarray:
    """Each filter's standard deviation at each node. `variance` is the noise's in each pixel.

    The image is modelled in units of its local noise. With photons, the prior so follows the
    brightness more closely than the pooling alone would let it.
    """
    from scipy.ndimage import gaussian_filter

    noise = at_nodes(variance, step)
    width = max(POOLED_PIXELS ** (1 / plane.ndim) / math.sqrt(4 * math.pi), step / 2)
    width = min(width, 32.0) if plane.ndim == 1 and step <= 32 else width
    pooled = math.prod(min(size, width * math.sqrt(4 * math.pi)) for size in plane.shape)
    energies = band_energies(plane / np.sqrt(noise.mean()), step) * (noise.mean() / noise)
    energies = gaussian_filter(energies, width / step, axes=range(1, energies.ndim))
    energies = energies.reshape(len(energies), -1).T
    halves = pooled * dictionary.areas / 2
    slopes, heights = (halves / dictionary.energies).T, np.log(dictionary.energies) @ halves

    def likelihoods(some: np.ndarray) -> np.ndarray:
        costs = some @ slopes + heights
        costs -= costs.min(axis=1, keepdims=True)
        return np.exp(-np.minimum(costs, 50, dtype=np.float32))

    sample = likelihoods(energies[:: 1 + 2 * (len(energies) // (2 * EM_NODES))])
    shares = np.full(len(heights), 1 / len(heights), np.float32)
    for _ in range(EM_STEPS):
        shares = shares * (sample.T @ (1 / (sample @ shares))) / len(sample) + np.float32(1e-9)
    weighted = shares[:, None] * dictionary.log_precisions
    parts = np.array_split(energies, -(-len(energies) // NODES_AT_ONCE))
    logs = np.concatenate(
        [each @ weighted / (each @ shares)[:, None] for each in map(likelihoods, parts)]
    )
    return np.asarray(np.sqrt(noise / np.exp(logs.T.reshape(-1, *noise.shape))))


def _tilts(steps: np.ndarray) -> list[np.ndarray]:
    """Relative precisions along `steps`: all alike, or drawn out along some direction."""
    axes = steps.shape[1]
    units = steps / np.linalg.norm(steps, axis=1, keepdims=True)
    angles = np.arange(8) * np.pi / 8
    poles = np.stack([np.sin(angles), np.cos(angles)], axis=1) if axes == 2 else units
    # A volume has sheets as well as fibres, and its slices may lie far apart.
    elongations = {1: (), 2: ELONGATIONS, 3: (-3.0, -1.5, 1.5, 3.0)}[axes]
    tilted = [np.exp(e * (2 * (units @ pole) ** 2 - 1)) for e in elongations for pole in poles]
    return [np.ones(len(steps)), *tilted]


def passed_power(kernel: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The kernel may be larger than `shape`, so it is wrapped around."""
    wrapped = np.zeros(shape)
    places = (np.arange(size) % period for size, period in zip(kernel.shape, shape, strict=True))
    np.add.at(wrapped, np.ix_(*places), kernel)
    return np.asarray(np.abs(np.fft.rfftn(wrapped)) ** 2)
