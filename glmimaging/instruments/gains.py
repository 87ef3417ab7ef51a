"""The errors of the detectors' gains, which are stripes in a sinogram and rings in its image.

After the logarithm, each detector adds an offset to its views, which may drift as the beam does.
The offsets are Gaussian, and are summed out of a fit by an image of flat regions. What that leaves
of the data then gives them. Sinograms here have the shape (detectors, angles), and no gaps.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from glmimaging._base.products import length
from glmimaging.instruments.stripes import Stripes
from glmimaging.operators import Operator

# These were chosen on the scenes of `recipes/scanners.py --cases tuning`.
ITERATIONS, PLAIN_ITERATIONS, REWEIGHTING = 80, 10, 5
STEP, STEP_FOR_RINGS = 0.3, 1.1e-3  # of the image, in units of its noise
LONGEST_PERIOD = 24.0  # detectors; slower stripes leave only faint shading, like an object's own
SLOW_SHARE = 0.03  # of their variance, which lets the fit take those that no image explains
RING_FORCE, RING_EDGE = 10.0, 1.5  # in units of what stripes need, and of the rings that they make
SHARPENING = 0.17  # times the Laplacian
LEFT_OVER = 0.15  # the error of a gain that was found, for each unit of the gains' spread
ERRORS = 32


class Gains(NamedTuple):
    offsets: np.ndarray  # of each ray
    errors: np.ndarray  # (ERRORS, detectors): draws of what may be left of the stripes


def find_gains(
    sinogram: np.ndarray, stripes: Stripes, operator: Operator, start: np.ndarray, axis: float
) -> Gains:
    """`start` is a first image.

    It takes primal-dual steps (Chambolle and Pock) under a total variation that is reweighted
    towards a logarithm. The rays' dual variable is held in cosines, where both the ramp that
    preconditions it and the offsets' covariance are diagonal.
    """
    (detectors, views), level = sinogram.shape, stripes.level
    noise = max(stripes.noise, level / 4)  # the steps needed grow with the ratio of the two
    unit = 0.5 * noise / math.sqrt(views)  # roughly the noise of a back-projection
    y, x = ((each / unit).astype(np.float32) for each in (sinogram - stripes.in_air, start))
    frequencies = (np.arange(detectors) + 0.5) / (2 * detectors)
    passed = 1 / (1 + (LONGEST_PERIOD * frequencies) ** -8)
    of_offsets = stripes.spectrum / unit**2
    of_offsets[:, 0] *= np.maximum(passed, SLOW_SHARE)
    if len(x) <= detectors:  # or else the matter beyond the view looks like slow stripes
        of_offsets[:, 0] = of_offsets[:, 0].clip(views * (level / unit) ** 2)
    step = STEP + STEP_FOR_RINGS * min(level / unit, 50) ** 2
    operator = operator @ _Sharpening(operator.in_shape)
    stiffness = step / 0.6 / _ramp_for(operator, frequencies)
    variances = (stiffness + (noise / unit) ** 2 + of_offsets).astype(np.float32)
    circles = _Circles(len(x), level / unit, frequencies, passed, axis)

    ahead, rays, edges = x, np.zeros_like(y), np.zeros((2, *x.shape), np.float32)
    limits = np.float32(1)
    for index in range(ITERATIONS):
        if index % REWEIGHTING == 0:
            slopes = _slopes(x)
            circles.follow(slopes, _waves(of_offsets[:, 0] * rays[:, 0]) / math.sqrt(views))
            limits = 1 / (1 + _sizes(slopes)) if index >= PLAIN_ITERATIONS else limits
        rays = (stiffness * rays + _cosines(operator(ahead) - y)) / variances
        edges += _slopes(ahead) * (0.05 / step)
        edges /= np.maximum(_sizes(edges) / limits, 1)
        circles.limit(edges)
        change = step * (operator.H(_waves(rays)) + _slopes_adjoint(edges))
        x = x - change
        ahead = x - change

    slow, fine, hidden = np.random.default_rng(0).standard_normal((3, ERRORS, detectors))
    slow *= np.sqrt((1 - passed) * stripes.spectrum[:, 0] / views)
    # A ring is the same stripe on both sides of the axis.
    radii = np.rint(np.abs(np.arange(detectors) - axis)).astype(int)
    fine = LEFT_OVER * fine + circles.share_of_edges(radii) * hidden[:, radii] / math.sqrt(2)
    errors = scipy.fft.idct(slow, norm="ortho") + level * fine
    return Gains(stripes.in_air - unit * _waves(of_offsets * rays), errors)


class _Sharpening(Operator):
    """The projector blurs pixel means, and the gains would make up for that at a tube's wall."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        super().__init__(shape, shape)

    def apply(self, x: np.ndarray) -> np.ndarray:
        return np.stack([each + SHARPENING * _slopes_adjoint(_slopes(each)) for each in x])

    def apply_adjoint(self, y: np.ndarray) -> np.ndarray:
        return self.apply(y)


class _Circles:
    """Limits the force with which the prior flattens each circle about the axis.

    Total variation counts a circular edge once for each of its pixels, and so would rather blame
    the gains for the wall of a tube. Here it counts as one edge, and a clear one costs nothing.
    """

    def __init__(
        self, side: int, level: float, frequencies: np.ndarray, passed: np.ndarray, axis: float
    ) -> None:
        rows, columns = np.indices((side, side), np.float32) - side // 2
        radii = np.stack([np.hypot(rows + 0.5, columns), np.hypot(rows, columns + 0.5)])
        self._outwards = np.stack([rows + 0.5, columns + 0.5]) / radii
        self._circle, self._level, self._axis = radii.astype(np.intp).ravel(), level, axis
        self._lengths = np.bincount(self._circle, self._outwards.ravel() ** 2) + 1e-3
        # Stripes of the angular frequency k give a whole circle's slopes the power k**3 / 2.
        powers = (2 * np.pi * frequencies) ** 3 / 2
        self._rings = level * np.sqrt(np.mean(powers * np.sinc(frequencies) ** 4) / self._lengths)
        self._force = RING_FORCE * np.sqrt(np.mean(passed / powers) / self._lengths) / level
        self._shares = self._limits = np.ones_like(self._force)

    def follow(self, slopes: np.ndarray, offsets: np.ndarray) -> None:
        """No object differs between the two sides of the axis, so that shows stronger stripes."""
        from scipy.ndimage import gaussian_filter1d

        radii, places = np.arange(len(self._lengths)) + 0.5, np.arange(len(offsets)) - self._axis
        sides = (np.interp(each, places, offsets, np.nan, np.nan) for each in (radii, -radii))
        odd = gaussian_filter1d(np.nan_to_num(np.subtract(*sides)) ** 2 / 2, 1.5)
        excess = np.sqrt(np.maximum(odd / self._level**2, 1))
        self._shares = 1 / (1 + (self._means(slopes) / (RING_EDGE * excess * self._rings)) ** 2)
        self._limits = excess * self._force * self._shares**2

    def limit(self, edges: np.ndarray) -> None:
        means = self._means(edges)
        beyond = (means - means.clip(-self._limits, self._limits)).astype(np.float32)
        edges -= beyond[self._circle].reshape(edges.shape) * self._outwards

    def share_of_edges(self, radii: np.ndarray) -> np.ndarray:
        """Near 1 where the image has a circular edge, which hides any stripe."""
        return np.interp(radii, np.arange(len(self._shares)) + 0.5, 1 - self._shares, right=0)

    def _means(self, slopes: np.ndarray) -> np.ndarray:
        return np.bincount(self._circle, (slopes * self._outwards).ravel()) / self._lengths


def _ramp_for(operator: Operator, frequencies: np.ndarray) -> np.ndarray:
    """A filter S for which AᵀSA has the norm 1. It levels off where the views stop overlapping."""
    side, views = operator.in_shape[0], operator.out_shape[1]
    ramp = np.minimum(np.pi * frequencies / views, 1 / side).astype(np.float32)[:, None]
    probe = np.random.default_rng(0).standard_normal(operator.in_shape, np.float32)
    for _ in range(6):
        probe = operator.H(_waves(ramp * _cosines(operator(probe / float(length(probe))))))
    return ramp / float(length(probe))


def _cosines(views: np.ndarray) -> np.ndarray:
    return scipy.fft.dctn(views, norm="ortho")


def _waves(cosines: np.ndarray) -> np.ndarray:
    return scipy.fft.idctn(cosines, norm="ortho")


def _slopes(x: np.ndarray) -> np.ndarray:
    slopes = np.zeros((2, *x.shape), x.dtype)
    np.subtract(x[1:], x[:-1], out=slopes[0, :-1])
    np.subtract(x[:, 1:], x[:, :-1], out=slopes[1, :, :-1])
    return slopes


def _slopes_adjoint(slopes: np.ndarray) -> np.ndarray:
    x, down, right = np.zeros_like(slopes[0]), slopes[0, :-1], slopes[1, :, :-1]
    x[1:] += down
    x[:-1] -= down
    x[:, 1:] += right
    x[:, :-1] -= right
    return x


def _sizes(slopes: np.ndarray) -> np.ndarray:
    return np.sqrt(slopes[0] ** 2 + slopes[1] ** 2)
